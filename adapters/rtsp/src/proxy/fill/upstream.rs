//! One playing session with a stock origin, read as frames.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{ClockTime, Frame, NptRange, Recorder, RtpInfo, Start, TrackInfo};
use tokio::time::{Instant, timeout_at};

use super::intake::Intake;
use super::prepared::{Asked, Prepared};
use crate::client::{Client, Event};
use crate::proxy::Context;
use crate::proxy::catalog::Outline;
use crate::proxy::origin::{Link, stalled};
use crate::server::{Refusal, TrackFormat};
use crate::wire::{Headers, Url};

/// An origin that says no BYE has finished when it is silent for this long after its last frame.
const FINAL_SILENCE: Duration = Duration::from_secs(3);
/// An origin that sends only reports gets this many time-outs, since frames can be far apart.
const REPORTS_ONLY_FACTOR: u32 = 3;

/// What a session brings. Frames still have the origin's timestamps.
#[derive(Debug)]
pub(crate) enum Arrival {
    Frame(usize, Frame),
    /// The track is over. `whole` is false if its last packets may be lost.
    Ended {
        track: usize,
        whole: bool,
    },
    /// A sender report says that a track's `time` was at `clock`.
    Report {
        track: usize,
        time: i64,
        clock: ClockTime,
    },
    /// Nothing has come for a while, which at the end of a stream stands for BYE.
    Silence,
}

pub(crate) struct Upstream {
    context: Context,
    client: Client,
    /// The stream as this session has it.
    pub(crate) outline: Outline,
    /// The headers of the reply to PLAY, and each track's entry in its RTP-Info.
    pub(crate) reply: Headers,
    pub(crate) hints: Vec<TrackInfo>,
    /// The origin was asked to send as fast as it can, and did not refuse.
    pub(crate) is_hurried: bool,
    /// A track is missing that another session may have.
    pub(crate) is_unlucky: bool,
    challenged: bool,
    from: Duration,
    /// The outline's track for each of the client's.
    tracks: Vec<usize>,
    intakes: Vec<Intake>,
    arrivals: VecDeque<Arrival>,
    media_at: Instant,
    report_at: Instant,
    silent: bool,
}

impl Upstream {
    pub(super) fn new(prepared: Prepared, asked: Asked, reply: Headers, is_hurried: bool) -> Self {
        let Prepared {
            context,
            link,
            tracks,
            is_unlucky,
            ..
        } = prepared;
        let Link {
            client,
            outline,
            controls,
            challenged,
            ..
        } = link;
        let info = RtpInfo::parse(reply.get("RTP-Info").unwrap_or_default());
        let hint = |control: &Url| {
            info.track(&control.to_string())
                .cloned()
                .unwrap_or_default()
        };
        let hints: Vec<_> = controls.iter().map(hint).collect();
        let from = match asked {
            Asked::From(time) => time,
            Asked::Clock(_) => Duration::MAX,
        };
        let beginning = from.is_zero() && outline.duration.is_some();
        let intake = |track: usize| {
            let hint = beginning.then(|| hints[track].clone());
            let raw = outline.is_transport_stream(track);
            Intake::new(outline.formats[track], client.is_lossy(), hint, raw)
        };
        let now = Instant::now();
        Self {
            intakes: tracks.iter().copied().map(intake).collect(),
            context,
            client,
            outline,
            reply,
            hints,
            is_hurried,
            is_unlucky,
            challenged,
            from,
            tracks,
            arrivals: VecDeque::new(),
            media_at: now,
            report_at: now,
            silent: false,
        }
    }

    /// Where the reply to PLAY says that a file starts.
    pub(crate) fn landed(&self) -> Option<Duration> {
        self.reply.get("Range")?.parse::<NptRange>().ok()?.start
    }

    /// A recorder for each track of a file.
    pub(crate) fn recorders(&self) -> Vec<Recorder> {
        let recorder = |(format, hint): (&TrackFormat, &TrackInfo)| {
            let (position, timestamp) = (
                format.clock.ticks(self.landed().unwrap_or(self.from)),
                hint.timestamp,
            );
            let start = match self.from.is_zero() {
                true => Start::Beginning { timestamp },
                false => Start::Near {
                    position,
                    timestamp,
                },
            };
            Recorder::new(format.codec, format.clock, start)
        };
        self.outline
            .formats
            .iter()
            .zip(&self.hints)
            .map(recorder)
            .collect()
    }

    /// The tracks that the origin would not set up.
    pub(crate) fn dead_tracks(&self) -> Vec<usize> {
        (0..self.outline.formats.len())
            .filter(|track| !self.tracks.contains(track))
            .collect()
    }

    pub(crate) fn was_challenged(&self) -> bool {
        self.challenged || self.client.was_challenged()
    }

    /// Whether the origin can be held back by not reading.
    pub(crate) fn may_wait(&self) -> bool {
        !self.client.is_lossy()
    }

    /// The next arrival. Safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Arrival, Refusal> {
        loop {
            if let Some(arrival) = self.arrivals.pop_front() {
                return Ok(arrival);
            }
            let patience = self.context.origin.route.options.timeout;
            let stall = (self.media_at.max(self.report_at) + patience)
                .min(self.media_at + patience * REPORTS_ONLY_FACTOR);
            let silence = (!self.silent).then(|| self.media_at + FINAL_SILENCE.min(patience / 2));
            let waits = self.intakes.iter().filter_map(Intake::deadline);
            let alarm = waits.chain(silence).fold(stall, Instant::min);
            match timeout_at(alarm, self.client.next()).await {
                Ok(Ok(Event::Rtp { track, packet })) => self.on_rtp(track, &packet),
                Ok(Ok(Event::Rtcp { track, packet })) => {
                    self.report_at = Instant::now();
                    if let Some((time, ntp)) = self.intakes[track].on_rtcp(&packet) {
                        let (track, clock) = (
                            self.tracks[track],
                            ClockTime::from_ntp(ntp, self.context.clock()),
                        );
                        self.arrivals
                            .push_back(Arrival::Report { track, time, clock });
                    }
                }
                Ok(Ok(Event::Reply { .. })) => {}
                Ok(Err(error)) => {
                    self.drain(true);
                    if self.arrivals.is_empty() {
                        return Err(self.context.origin.refusal(error));
                    }
                }
                Err(_) if alarm == stall => return Err(stalled(patience)),
                Err(_) if Some(alarm) == silence => {
                    self.silent = true;
                    self.arrivals.push_back(Arrival::Silence);
                }
                Err(_) => {}
            }
            self.drain(false);
        }
    }

    /// When the frame that has just been returned began to arrive.
    pub(crate) fn came_at(&self, track: usize, frame: &Frame) -> Instant {
        let mut intakes = self.tracks.iter().zip(&self.intakes);
        let own = intakes.find(|(other, _)| **other == track);
        own.and_then(|(_, intake)| intake.came_at(frame))
            .unwrap_or_else(Instant::now)
    }

    /// Ends every track, as the origin's BYE would.
    pub(crate) fn end_tracks(&mut self) {
        self.intakes.iter_mut().for_each(Intake::end);
        self.drain(true);
    }

    /// Does not count the time for which the caller has chosen not to read.
    pub(crate) fn excuse_silence(&mut self) {
        self.media_at = Instant::now();
    }

    pub(crate) async fn teardown(self) {
        self.client.teardown().await;
    }

    fn on_rtp(&mut self, track: usize, packet: &Bytes) {
        let report_waits = self.client.may_have_rtcp(track);
        if let Some(size) = self.intakes[track].on_rtp(packet, report_waits) {
            (self.media_at, self.silent) = (Instant::now(), false);
            self.context.host.counters().fetched(size as u64);
        }
    }

    fn drain(&mut self, flush: bool) {
        for (&track, intake) in self.tracks.iter().zip(&mut self.intakes) {
            intake.drain(track, flush, &mut self.arrivals);
        }
    }
}
