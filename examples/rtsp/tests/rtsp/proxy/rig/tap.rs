//! A player that notes which of a [`Script`](super::Script)'s frames come, and how.

use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::onvif::ReplayHeader;
use mocha_rtp_model::{ClockTime, Packet, RtpInfo, SenderStatus};
use mocha_rtsp::client::{Client, Error, Event, Options};
use mocha_rtsp::wire::{Response, Sdp};
use tokio::time::{Instant, timeout};

use super::{PATIENCE, at};

pub(crate) struct Tap {
    pub(crate) client: Client,
    pub(crate) sdp: Sdp,
    pub(crate) tracks: Vec<Seen>,
}

/// What has come in one track since the last PLAY.
#[derive(Debug, Default)]
pub(crate) struct Seen {
    pub(crate) shots: Vec<Shot>,
    /// When the `rtptime` was, by the latest sender report.
    pub(crate) zero: Option<ClockTime>,
    pub(crate) ended: bool,
    rate: u32,
    rtptime: u32,
    sequence: Option<u16>,
    /// How often a sequence number was left out.
    pub(crate) gaps: usize,
}

/// The packets with one timestamp.
#[derive(Debug)]
pub(crate) struct Shot {
    /// Seconds after the `rtptime`.
    pub(crate) time: f64,
    pub(crate) payloads: Vec<Bytes>,
    pub(crate) replay: Option<ReplayHeader>,
    pub(crate) came: Instant,
}

impl Shot {
    pub(crate) fn number(&self) -> u32 {
        u32::from_be_bytes(*self.payloads.last().unwrap().last_chunk().unwrap()) & !(1 << 31)
    }
}

impl Tap {
    pub(crate) async fn open(url: &str) -> Self {
        Self::try_open(url).await.unwrap()
    }

    pub(crate) async fn try_open(url: &str) -> Result<Self, Error> {
        let options = Options {
            timeout: PATIENCE,
            ..Options::default()
        };
        Self::over(Client::connect(&url.parse().unwrap(), options).await?).await
    }

    pub(crate) async fn over(mut client: Client) -> Result<Self, Error> {
        let (described, mut tracks) = (client.describe(&[]).await?, Vec::new());
        for media in &described.sdp.media {
            client.setup(&described.control(media)).await?;
            tracks.push(Seen {
                rate: media.rtpmap().unwrap().clock_rate,
                ..Seen::default()
            });
        }
        Ok(Self {
            client,
            sdp: described.sdp,
            tracks,
        })
    }

    /// Plays a range of `url` to its end.
    pub(crate) async fn watch(url: &str, range: &str) -> Self {
        let mut tap = Self::open(url).await;
        tap.play(range).await;
        tap.finish().await;
        tap
    }

    /// The status with which opening or playing `url` is refused.
    pub(crate) async fn refusal(url: &str, range: &str) -> Option<u16> {
        let outcome = async {
            Self::try_open(url)
                .await?
                .request("PLAY", &[("Range", range)])
                .await
        };
        outcome.await.err()?.status()
    }

    /// Returns the reply's range.
    pub(crate) async fn play(&mut self, range: &str) -> String {
        let reply = self.request("PLAY", &[("Range", range)]).await.unwrap();
        reply.headers.get("Range").unwrap().to_owned()
    }

    pub(crate) async fn request(
        &mut self,
        method: &str,
        headers: &[(&str, &str)],
    ) -> Result<Response, Error> {
        let request = self.client.aggregate_request(method);
        self.client.send(
            headers
                .iter()
                .fold(request, |request, (name, value)| request.with(name, value)),
        )?;
        let response = loop {
            if let Some(response) = self.step().await {
                break response;
            }
        };
        if !response.is_success() {
            return Err(Error::Status {
                method: method.into(),
                response: response.into(),
            });
        }
        let info = RtpInfo::parse(response.headers.get("RTP-Info").unwrap_or_default());
        for (track, info) in self.tracks.iter_mut().zip(info.tracks) {
            *track = Seen {
                rate: track.rate,
                rtptime: info.timestamp.unwrap(),
                ..Seen::default()
            };
        }
        Ok(response)
    }

    /// The numbers of a track's frames.
    pub(crate) fn numbers(&self, track: usize) -> Vec<u32> {
        self.tracks[track].shots.iter().map(Shot::number).collect()
    }

    /// Asserts that the first two tracks, or the only one, had these frames 40 ms apart.
    #[track_caller]
    pub(crate) fn assert_frames(&self, expected: impl IntoIterator<Item = u32>) {
        let expected: Vec<_> = expected.into_iter().collect();
        for (track, seen) in self.tracks.iter().enumerate().take(2) {
            assert_eq!(runs(&self.numbers(track)), runs(&expected), "track {track}");
            for pair in seen.shots.windows(2) {
                let step = pair[1].time - pair[0].time;
                assert!(
                    (step - 0.04).abs() < 0.001,
                    "track {track} steps by {step} at {}",
                    pair[1].number()
                );
            }
            assert_eq!(seen.gaps, 0);
        }
    }

    pub(crate) async fn read(&mut self, frames: usize) {
        while self.tracks[0].shots.len() < frames {
            assert!(
                !self.tracks[0].ended,
                "it ended after {:?}",
                runs(&self.numbers(0))
            );
            self.step().await;
        }
    }

    pub(crate) async fn read_for(&mut self, time: Duration) {
        let _ = timeout(time, async {
            loop {
                self.step().await;
            }
        })
        .await;
    }

    pub(crate) async fn finish(&mut self) {
        while !self.tracks.iter().all(|track| track.ended) {
            self.step().await;
        }
    }

    async fn step(&mut self) -> Option<Response> {
        let seconds = |seen: &Seen, timestamp: u32| {
            f64::from(timestamp.wrapping_sub(seen.rtptime) as i32) / f64::from(seen.rate)
        };
        match timeout(PATIENCE, self.client.next())
            .await
            .expect("the proxy is silent")
            .unwrap()
        {
            Event::Reply { response, .. } => return Some(response),
            Event::Rtp { track, packet } => {
                let (seen, packet) = (&mut self.tracks[track], Packet::parse(&packet).unwrap());
                let expected = seen.sequence.replace(packet.sequence.wrapping_add(1));
                seen.gaps += usize::from(expected.is_some_and(|number| number != packet.sequence));
                let time = seconds(seen, packet.timestamp);
                match seen.shots.last_mut().filter(|shot| shot.time == time) {
                    Some(shot) => shot.payloads.push(packet.payload),
                    None => seen.shots.push(Shot {
                        time,
                        payloads: vec![packet.payload],
                        replay: packet.replay,
                        came: Instant::now(),
                    }),
                }
            }
            Event::Rtcp { track, packet } => {
                let (seen, status) = (
                    &mut self.tracks[track],
                    SenderStatus::parse(&packet).unwrap(),
                );
                let (timestamp, ntp) = status.timing.unwrap();
                let since = (seconds(seen, timestamp) * 1e9) as i64;
                seen.zero = Some(ClockTime::from_ntp(ntp, at(1e9)).offset(-since));
                seen.ended |= status.ended;
            }
        }
        None
    }
}

/// The first and last of each run of consecutive numbers.
pub(crate) fn runs(numbers: &[u32]) -> Vec<(u32, u32)> {
    let runs = numbers.chunk_by(|a, b| a + 1 == *b);
    runs.map(|run| (run[0], run[run.len() - 1])).collect()
}
