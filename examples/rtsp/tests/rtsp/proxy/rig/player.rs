//! A player that asserts what every receiver relies on, and rebuilds the frames.

use std::time::Duration;

use mocha_rtp_model::{NptRange, Packet, RtpInfo, SenderStatus};
use mocha_rtsp::client::{Client, Error, Event, Options, Protocol};
use mocha_rtsp::wire::Response;
use tokio::time::timeout;

use super::{Clip, PATIENCE, Unit};

const RATES: [u32; 2] = [90_000, 8000];

pub(crate) struct Player {
    pub(crate) client: Client,
    /// The `Scale` header of each PLAY.
    pub(crate) scale: Option<&'static str>,
    tracks: Vec<Track>,
    pub(crate) watched: Watched,
}

#[derive(Default)]
struct Track {
    ssrc: u32,
    sequence: u16,
    /// RTP-Info's `rtptime`, and the media time that it stands for.
    zero: (u32, i64),
    /// No packet has come since the last PLAY.
    fresh: bool,
    fragments: Vec<u8>,
    ended: bool,
}

/// The frames that came, at the media times that `Range` and RTP-Info give them.
#[derive(Debug, Default)]
pub(crate) struct Watched {
    pub(crate) video: Vec<Unit>,
    pub(crate) audio: Vec<Unit>,
    pub(crate) largest_packet: usize,
    /// How often a sequence number was left out, which tells of a loss.
    pub(crate) gaps: usize,
    /// For each sender report: its track, and its wall-clock time less its media time, in seconds.
    pub(crate) reports: Vec<(usize, f64)>,
}

#[track_caller]
fn assert_same(got: &[Unit], expected: &[Unit]) {
    if got != expected {
        let at = got.iter().zip(expected).take_while(|(a, b)| a == b).count();
        let show = |units: &[Unit]| {
            (
                units.len(),
                units
                    .get(at)
                    .map(|(time, unit)| (*time, unit[..8].to_vec())),
            )
        };
        panic!(
            "(count, frame {at}) is {:?} and should be {:?}",
            show(got),
            show(expected)
        );
    }
}

impl Watched {
    #[track_caller]
    pub(crate) fn assert_video(&self, expected: &[Unit]) {
        assert_same(&self.video, expected);
        assert_eq!(self.gaps, 0);
    }

    #[track_caller]
    pub(crate) fn assert_whole(&self, clip: &Clip) {
        self.assert_video(&clip.video());
        assert_same(&self.audio, &clip.audio());
    }

    /// Asserts the frames from `first` on, whose times may all be off by up to 4 ms.
    #[track_caller]
    pub(crate) fn assert_from(&self, clip: &Clip, first: usize) {
        assert_eq!(self.gaps, 0);
        for (got, all, rate) in [
            (&self.video, clip.video(), RATES[0]),
            (&self.audio, clip.audio(), RATES[1]),
        ] {
            let expected = &all[first.min(all.len())..];
            let offset = got
                .first()
                .zip(expected.first())
                .map_or(0, |(got, expected)| got.0 - expected.0);
            assert!(
                offset.abs() <= i64::from(rate / 250),
                "the times are off by {offset} ticks"
            );
            let moved: Vec<_> = got
                .iter()
                .map(|(time, unit)| (time - offset, unit.clone()))
                .collect();
            assert_same(&moved, expected);
        }
    }
}

impl Player {
    pub(crate) async fn open(url: &str) -> Self {
        Self::try_open(url, Protocol::Tcp).await.unwrap()
    }

    pub(crate) async fn try_open(url: &str, protocol: Protocol) -> Result<Self, Error> {
        let options = Options {
            protocol,
            timeout: PATIENCE,
        };
        let mut client = Client::connect(&url.parse().unwrap(), options).await?;
        let described = client.describe(&[]).await?;
        let mut tracks = Vec::new();
        for media in &described.sdp.media {
            let (_, transport) = client.setup(&described.control(media)).await?;
            tracks.push(Track {
                ssrc: transport.ssrc.unwrap(),
                ..Track::default()
            });
        }
        Ok(Self {
            client,
            scale: None,
            tracks,
            watched: Watched::default(),
        })
    }

    /// The status with which the proxy refuses to open or to play `url`.
    pub(crate) async fn refusal(url: &str) -> Option<u16> {
        let outcome = async {
            Self::try_open(url, Protocol::Tcp)
                .await?
                .try_play(Some("npt=0-"))
                .await
        };
        outcome.await.err()?.status()
    }

    /// Sends PLAY. With a range, what was watched so far is forgotten.
    pub(crate) async fn try_play(&mut self, range: Option<&str>) -> Result<Response, Error> {
        let mut request = self.client.aggregate_request("PLAY");
        range.inspect(|range| request.headers.set("Range", range));
        self.scale
            .inspect(|scale| request.headers.set("Scale", scale));
        let id = self.client.send(request)?;
        let response = self.reply(id).await?;
        if !response.is_success() {
            return Err(Error::Status {
                method: "PLAY".into(),
                response: response.into(),
            });
        }
        if range.is_some() {
            self.watched = Watched::default();
        }
        let start = response
            .headers
            .get("Range")
            .unwrap()
            .parse::<NptRange>()
            .unwrap()
            .start;
        let info = RtpInfo::parse(response.headers.get("RTP-Info").unwrap());
        for ((track, info), rate) in self.tracks.iter_mut().zip(&info.tracks).zip(RATES) {
            let start = (start.unwrap_or_default().as_secs_f64() * f64::from(rate)).round() as i64;
            (track.sequence, track.zero) =
                (info.sequence.unwrap(), (info.timestamp.unwrap(), start));
            (track.fresh, track.ended) = (true, false);
        }
        Ok(response)
    }

    pub(crate) async fn play(&mut self, range: &str) -> Response {
        self.try_play(Some(range)).await.unwrap()
    }

    /// Makes a request without a body, and takes the packets that come before its reply.
    pub(crate) async fn request(&mut self, method: &str) -> Response {
        let id = self
            .client
            .send(self.client.aggregate_request(method))
            .unwrap();
        self.reply(id).await.unwrap()
    }

    pub(crate) async fn watch(mut self, range: &str) -> Watched {
        self.play(range).await;
        self.finish().await
    }

    /// Reads until there are so many video frames.
    pub(crate) async fn read(&mut self, frames: usize) {
        while self.watched.video.len() < frames {
            assert!(
                !self.tracks[0].ended,
                "the video ended after {} frames",
                self.watched.video.len()
            );
            self.step().await.unwrap();
        }
    }

    /// Reads for `time`, or until the proxy hangs up.
    pub(crate) async fn read_for(&mut self, time: Duration) {
        let _ = timeout(time, async { while self.step().await.is_ok() {} }).await;
    }

    /// Whether nothing arrives for `time`.
    pub(crate) async fn is_quiet_for(&mut self, time: Duration) -> bool {
        timeout(time, self.client.next()).await.is_err()
    }

    /// Reads until every track has had its BYE.
    pub(crate) async fn finish(mut self) -> Watched {
        while !self.tracks.iter().all(|track| track.ended) {
            self.step().await.unwrap();
        }
        self.client.teardown().await;
        self.watched
    }

    async fn reply(&mut self, id: u32) -> Result<Response, Error> {
        loop {
            if let Some((_, response)) = self.step().await?.filter(|(replied, _)| *replied == id) {
                return Ok(response);
            }
        }
    }

    async fn step(&mut self) -> Result<Option<(u32, Response)>, Error> {
        match timeout(PATIENCE, self.client.next())
            .await
            .expect("the proxy is silent")?
        {
            Event::Reply { id, response } => return Ok(Some((id, response))),
            Event::Rtp { track, packet } => {
                self.watched.largest_packet = self.watched.largest_packet.max(packet.len());
                self.on_rtp(track, &Packet::parse(&packet).unwrap());
            }
            Event::Rtcp { track, packet } => {
                self.tracks[track].ended |= SenderStatus::parse(&packet).unwrap().ended;
                let word = |at: usize| u32::from_be_bytes(packet[at..at + 4].try_into().unwrap());
                let wall = f64::from(word(8)) + f64::from(word(12)) / 2_f64.powi(32);
                let media = self.tracks[track].time(word(16)) as f64 / f64::from(RATES[track]);
                self.watched.reports.push((track, wall - media));
            }
        }
        Ok(None)
    }

    fn on_rtp(&mut self, index: usize, packet: &Packet) {
        let track = &mut self.tracks[index];
        if !track.fresh && packet.sequence == track.sequence.wrapping_add(1) {
            (track.sequence, self.watched.gaps) = (packet.sequence, self.watched.gaps + 1);
        }
        assert_eq!(
            (packet.ssrc, packet.sequence),
            (track.ssrc, track.sequence),
            "track {index}"
        );
        track.sequence = track.sequence.wrapping_add(1);
        let time = track.time(packet.timestamp);
        assert!(
            !std::mem::take(&mut track.fresh) || time >= track.zero.1,
            "a packet is earlier than rtptime"
        );
        match packet.payload[..] {
            _ if index == 1 => self.watched.audio.push((time, packet.payload.to_vec())),
            [0x67, ..] => assert!(!packet.marker),
            [indicator, flags, ref part @ ..] if indicator & 0x1f == 28 => {
                assert_eq!(
                    flags & 0x80 != 0,
                    track.fragments.is_empty(),
                    "part of a frame is missing"
                );
                if track.fragments.is_empty() {
                    track.fragments.push(indicator & 0xe0 | flags & 0x1f);
                }
                track.fragments.extend_from_slice(part);
                assert_eq!(flags & 0x40 != 0, packet.marker);
                if packet.marker {
                    self.watched
                        .video
                        .push((time, std::mem::take(&mut track.fragments)));
                }
            }
            _ => self.watched.video.push((time, packet.payload.to_vec())),
        }
    }
}

impl Track {
    fn time(&self, timestamp: u32) -> i64 {
        self.zero.1 + i64::from(timestamp.wrapping_sub(self.zero.0) as i32)
    }
}
