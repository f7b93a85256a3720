//! The client against scripted servers.

use std::time::Duration;

use mocha_rtsp::client::{Client, Error, Event, Options, Protocol};
use mocha_rtsp::wire::{Delivery, Message, Reader, Request, Response, Url, Writer};
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::mpsc;

const SDP: &str = "v=0\r\nm=video 0 RTP/AVP 96\r\na=control:t0\r\n";

/// Serves one connection. `answer` may put a packet on channel 6 before its reply, or stay silent.
async fn server(
    userinfo: &str,
    answer: fn(&Request) -> Option<(bool, Response)>,
) -> (Url, mpsc::UnboundedReceiver<Request>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("rtsp://{userinfo}{}/a", listener.local_addr().unwrap());
    let (log, requests) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let (read, write) = listener.accept().await.unwrap().0.into_split();
        let (mut reader, mut writer) = (Reader::new(read), Writer::new(write));
        while let Ok(Some(Message::Request(request))) = reader.next().await {
            if let Some((packet_first, response)) = answer(&request) {
                if packet_first {
                    writer.data(6, &[b"early"]);
                }
                writer.response(&response.with("CSeq", request.headers.cseq().unwrap()));
                writer.flush().await.unwrap();
            }
            let _ = log.send(request);
        }
    });
    (url.parse().unwrap(), requests)
}

fn odd_origin(request: &Request) -> Option<(bool, Response)> {
    let ok = Response::new(200);
    let response = match &*request.method {
        "DESCRIBE" => ok.with("Content-Base", "::").with_body("a/sdp", SDP),
        "SETUP" => ok
            .with("Session", "s1;timeout=1")
            .with("Transport", "RTP/AVP/TCP;interleaved=6-7"),
        "OPTIONS" => ok.with("Public", "PLAY, GET_PARAMETER"),
        "GET_PARAMETER" => Response::new(501),
        _ => ok,
    };
    Some((request.method == "PLAY", response))
}

async fn playing(url: &Url) -> Client {
    let mut client = Client::connect(url, Options::default()).await.unwrap();
    let described = client.describe(&[]).await.unwrap();
    let control = described.control(&described.sdp.media[0]);
    assert_eq!(control.target(), "/a/t0", "a bad Content-Base is ignored");
    client.setup(&control).await.unwrap();
    client.play("npt=0-").await.unwrap();
    client
}

#[tokio::test]
async fn a_packet_before_the_reply_arrives_on_the_channel_that_the_origin_chose() {
    let (url, _) = server("", odd_origin).await;
    let (track, packet) = (0, "early".into());
    let event = playing(&url).await.next().await.unwrap();
    assert_eq!(event, Event::Rtp { track, packet });
}

#[tokio::test]
async fn a_report_that_a_backlog_of_datagrams_overtakes_is_known_to_wait() {
    let (url, _) = server("", |request| {
        Some((
            false,
            Response::new(200).with("Transport", request.headers.get("Transport")?),
        ))
    })
    .await;
    let options = Options {
        protocol: Protocol::Udp,
        ..Options::default()
    };
    let mut client = Client::connect(&url, options).await.unwrap();
    let (track, transport) = client.setup(&url).await.unwrap();
    let Delivery::Udp {
        client: Some((rtp, rtcp)),
        ..
    } = transport.delivery
    else {
        panic!("{transport}");
    };
    let sender = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    for (ports, waits) in [(&[rtp][..], false), (&[rtcp, rtp], true)] {
        for port in ports {
            sender
                .send_to(b"packet", ("127.0.0.1", *port))
                .await
                .unwrap();
        }
        assert!(matches!(client.next().await.unwrap(), Event::Rtp { .. }));
        assert_eq!(client.may_have_rtcp(track), waits);
    }
}

#[tokio::test]
async fn keep_alive_falls_back_to_options() {
    let (url, mut requests) = server("", odd_origin).await;
    let mut client = playing(&url).await;
    tokio::spawn(async move { while client.next().await.is_ok() {} });
    for method in ["DESCRIBE", "SETUP", "PLAY", "OPTIONS", "GET_PARAMETER"] {
        assert_eq!(requests.recv().await.unwrap().method, method);
    }
    let ping = requests.recv().await.unwrap();
    assert_eq!(ping.method, "OPTIONS");
    assert_eq!(ping.headers.session(), Some("s1"));
}

#[tokio::test]
async fn digest_is_preferred_and_matches_rfc_2069() {
    let (url, mut requests) = server("Mufasa:CircleOfLife@", |_| {
        let mut refusal = Response::new(401).with("WWW-Authenticate", "Basic realm=\"r\"");
        let digest = "Digest realm=\"testrealm@host.com\", \
                      nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\"";
        refusal.headers.append("WWW-Authenticate", digest);
        Some((false, refusal))
    })
    .await;
    let mut client = Client::connect(&url, Options::default()).await.unwrap();
    let refused = client.request(Request::new("GET", "/dir/index.html")).await;
    assert_eq!(refused.unwrap_err().status(), Some(401), "one retry only");
    requests.recv().await.unwrap();
    let second = requests.recv().await.unwrap();
    let answer = second.headers.get("Authorization").unwrap();
    // md5(md5(user:realm:password):nonce:md5(method:uri)), by md5sum.
    assert!(answer.contains("1949323746fe6a43ef61f9606e7febea"));
}

#[tokio::test]
async fn a_silent_server_times_out() {
    let (url, _requests) = server("", |_| None).await;
    let options = Options {
        timeout: Duration::from_millis(500),
        ..Options::default()
    };
    let mut client = Client::connect(&url, options).await.unwrap();
    assert!(matches!(client.describe(&[]).await, Err(Error::Timeout(_))));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn datagrams_are_taken_from_the_source_that_the_server_names_and_from_no_stranger() {
    let (url, mut requests) = server("", |request| match &*request.method {
        "SETUP" => Some((
            false,
            Response::new(200).with("Transport", "RTP/AVP;unicast;source=127.0.0.2"),
        )),
        _ => odd_origin(request),
    })
    .await;
    let options = Options {
        protocol: Protocol::Udp,
        ..Options::default()
    };
    let mut client = Client::connect(&url, options).await.unwrap();
    client.setup(&url).await.unwrap();
    let setup = requests.recv().await.unwrap();
    let offer = mocha_rtsp::wire::Transport::parse(setup.headers.get("Transport").unwrap()).next();
    let Delivery::Udp {
        client: Some((port, _)),
        ..
    } = offer.unwrap().delivery
    else {
        panic!("{setup:?}");
    };
    for from in ["127.0.0.3", "127.0.0.2"] {
        let socket = UdpSocket::bind((from, 0)).await.unwrap();
        socket
            .send_to(from.as_bytes(), ("127.0.0.1", port))
            .await
            .unwrap();
    }
    assert_eq!(
        client.next().await.unwrap(),
        Event::Rtp {
            track: 0,
            packet: "127.0.0.2".into()
        }
    );
}
