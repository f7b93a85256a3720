//! One playing session with a stock origin, read as frames.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{Frame, NptRange, Recorder, RtpInfo, Start};
use tokio::time::{Instant, timeout_at};

use super::intake::Intake;
use crate::client::{Client, Event, Protocol};
use crate::proxy::Context;
use crate::proxy::origin::{Link, stalled};
use crate::server::Refusal;

/// A range's end cuts by presentation time, so the proxy asks for this much past the stream's.
const OVERSHOOT: Duration = Duration::from_secs(1);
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
    /// Nothing has come for a while, which at the end of a stream stands for BYE.
    Silence,
}

pub(crate) struct Upstream {
    context: Context,
    client: Client,
    intakes: Vec<Intake>,
    arrivals: VecDeque<Arrival>,
    media_at: Instant,
    report_at: Instant,
    silent: bool,
}

impl Upstream {
    /// Sets up every track and plays from `from`. Returns a recorder for each track too.
    ///
    /// Every seek has a session of its own, so no packet from before a seek can follow it.
    pub(crate) async fn play(
        context: &Context,
        link: Link,
        from: Duration,
    ) -> Result<(Self, Vec<Recorder>), Refusal> {
        let Link {
            mut client,
            outline,
            controls,
        } = link;
        let refusal = |error| context.origin.refusal(error);
        for control in &controls {
            client.setup(control).await.map_err(refusal)?;
        }
        // Without an end, GStreamer keeps that of an earlier range.
        let range = |extra| NptRange {
            start: Some(from),
            end: outline.duration.map(|end| end + extra),
        };
        let reply = match client.play(range(OVERSHOOT)).await {
            Err(error) if matches!(error.status(), Some(400 | 457)) => {
                client.play(range(Duration::ZERO)).await
            }
            reply => reply,
        };
        let headers = reply.map_err(refusal)?.headers;
        let landed = headers
            .get("Range")
            .and_then(|range| range.parse::<NptRange>().ok()?.start);
        let info = RtpInfo::parse(headers.get("RTP-Info").unwrap_or_default());
        let beginning = from.is_zero() && outline.duration.is_some();
        let lossy = context.origin.route.options.protocol == Protocol::Udp;

        let (mut intakes, mut recorders) = (Vec::new(), Vec::new());
        for (format, control) in outline.formats.iter().zip(&controls) {
            let hint = info
                .track(&control.to_string())
                .cloned()
                .unwrap_or_default();
            let timestamp = hint.timestamp;
            let position = format
                .clock
                .ticks(outline.duration.and(landed).unwrap_or(from));
            let start = if beginning {
                Start::Beginning { timestamp }
            } else {
                Start::Near {
                    position,
                    timestamp,
                }
            };
            recorders.push(Recorder::new(format.codec, format.clock, start));
            intakes.push(Intake::new(*format, lossy, beginning.then_some(hint)));
        }
        let now = Instant::now();
        let arrivals = VecDeque::new();
        let context = context.clone();
        Ok((
            Self {
                context,
                client,
                intakes,
                arrivals,
                media_at: now,
                report_at: now,
                silent: false,
            },
            recorders,
        ))
    }

    pub(crate) fn was_challenged(&self) -> bool {
        self.client.was_challenged()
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
                    self.intakes[track].on_rtcp(&packet);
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
        for (track, intake) in self.intakes.iter_mut().enumerate() {
            intake.drain(track, flush, &mut self.arrivals);
        }
    }
}
