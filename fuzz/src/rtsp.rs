//! RTSP messages, and the URLs, headers and session descriptions in them.

use std::fmt::{Debug, Display};

use bytes::BytesMut;
use mocha_rtp_model::{ClockRange, ClockTime, LayerRanges, NptRange, RtpInfo, Terms, TimeQuery};
use mocha_rtsp::extension::Layout;
use mocha_rtsp::server::TrackFormat;
use mocha_rtsp::wire::{self, Headers, Message, Sdp, Transport, Url};

/// `input` is what one side of a connection sends.
pub fn run(input: &[u8]) {
    let messages = receive(input, input.len().max(1));
    assert_eq!(
        messages,
        receive(input, 1 + input.len() / 7),
        "packet boundaries changed the messages"
    );
    for message in messages {
        let mut written = BytesMut::new();
        match &message {
            Message::Request(request) => {
                url(&request.url);
                headers(&request.headers);
                request.encode(&mut written);
            }
            Message::Response(response) => {
                headers(&response.headers);
                description(&response.body);
                response.encode(&mut written);
            }
            Message::Data { channel, payload } => {
                assert!(wire::encode_data(*channel, &[payload], &mut written))
            }
        }
        assert!(
            wire::parse(&mut written).is_ok_and(|again| again.is_some())
                || written.len() > wire::MAX_HEAD
        );
        assert!(
            written.is_empty() || written.len() > wire::MAX_HEAD,
            "one message became two"
        );
    }
}

fn receive(input: &[u8], packet_size: usize) -> Vec<Message> {
    let (mut buffer, mut messages) = (BytesMut::new(), Vec::new());
    for packet in input.chunks(packet_size) {
        buffer.extend_from_slice(packet);
        loop {
            match wire::parse(&mut buffer) {
                Ok(Some(message)) => messages.push(message),
                Ok(None) => break,
                Err(error) => {
                    assert!(error.status() >= 400);
                    return messages;
                }
            }
        }
    }
    messages
}

/// What is written can be read, and is written the same way again.
fn round_trip<T: Display + Debug>(value: &T, parse: impl Fn(&str) -> Option<T>) {
    let text = value.to_string();
    assert_eq!(
        parse(&text).map(|again| again.to_string()),
        Some(text),
        "{value:?}"
    );
}

fn url(text: &str) {
    let Ok(url) = text.parse::<Url>() else { return };
    round_trip(&url, |text| text.parse().ok());
    let origin: Url = "rtsp://origin:8554/films".parse().unwrap();
    let upstream: Url = origin.append(url.target()).to_string().parse().unwrap();
    assert_eq!(
        (upstream.host(), upstream.port()),
        ("origin", 8554),
        "a request chose the host"
    );
    if let Ok(Some(query)) = TimeQuery::parse(url.target(), "from", "to") {
        let (target, range) = query.with(query.range());
        let again = TimeQuery::parse(&target, "from", "to").unwrap().unwrap();
        assert_eq!(
            (again.range(), again.without_times()),
            (range, query.without_times())
        );
    }
}

fn headers(headers: &Headers) {
    let _ = (
        headers.cseq(),
        headers.session(),
        headers.lists("Supported", "mocha.layers"),
    );
    Terms::default().read(headers.iter(), ClockTime::UNIX_EPOCH);
    headers.all("Content-Base").for_each(url);
    headers.all("Range").for_each(range);
    for transport in headers.all("Transport").flat_map(Transport::parse) {
        round_trip(&transport, |text| Transport::parse(text).next());
    }
    for info in headers.all("RTP-Info").map(RtpInfo::parse) {
        let _ = (info.track("rtsp://origin/film/stream=0"), info.to_string());
    }
}

fn range(text: &str) {
    if let Ok(range) = text.parse::<NptRange>() {
        round_trip(&range, |text| text.parse().ok());
    }
    if let Ok(range) = text.parse::<ClockRange>() {
        round_trip(&range, |text| text.parse().ok());
    }
    if let Ok(ranges) = text.parse::<LayerRanges>() {
        round_trip(&ranges, |text| text.parse().ok());
        let clamped = ranges.clamp(|_, _| Some(90_000));
        for range in clamped.iter().flat_map(LayerRanges::as_slice) {
            assert!(!range.span.is_empty() && range.span.end <= 90_000);
        }
    }
}

fn description(body: &[u8]) {
    let Ok(sdp) = Sdp::parse(body) else { return };
    round_trip(&sdp, |text| Sdp::parse(text.as_bytes()).ok());
    sdp.attributes.get("range").into_iter().for_each(range);
    let base: Url = "rtsp://origin/film?a=%20".parse().unwrap();
    for media in &sdp.media {
        let _ = (TrackFormat::of(media), media.parameter("config"));
        let control = wire::join_control(&base, media.attributes.get("control"));
        round_trip(&control, |text| text.parse().ok());
    }
    if let Some(layout) = Layout::read(&sdp) {
        let mut again = sdp.clone();
        layout.withdraw(&mut again);
        layout.offer(&mut again);
        assert_eq!(Layout::read(&again), Some(layout));
    }
}
