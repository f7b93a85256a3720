//! Serves a peer that supports the extension, with an RTP session for each layer.

use std::io;
use std::task::{Context, Poll};
use std::time::{Duration, SystemTime};

use mocha_rtp_model::{LayerRanges, LayerSender, NptRange, TrackPlan, Wanted};
use tokio::time::Instant;

use super::output::{Flow, Output, Route};
use super::sender::Wait;
use super::track_sender::{TrackSender, random};
use super::{Chunks, Refusal};
use crate::extension::{BUFFER_HEADER, Layout};
use crate::wire::{Headers, Response};

/// Requests get a turn after this many bytes.
const BATCH_BYTES: usize = 64 << 10;
/// What a player may ask to have buffered, in seconds, and what it gets unasked.
const BUFFER: (f64, f64) = (2.0, 120.0);
const DEFAULT_BUFFER: f64 = 20.0;

struct Section {
    track: u16,
    layer: u8,
    route: Route,
    plan: TrackPlan,
}

pub(super) struct Layered {
    sender: LayerSender,
    chunks: Box<dyn Chunks>,
    layout: Layout,
    sections: Vec<Section>,
    epoch: Instant,
    /// A play of whole tracks ends with BYE. A list of ranges does not.
    owes_bye: bool,
}

impl Layered {
    pub(super) fn new(layout: Layout, tracks: &[TrackSender], chunks: Box<dyn Chunks>) -> Self {
        let udp = tracks.iter().any(|t| matches!(t.route, Route::Udp(_)));
        let mut sender = match udp {
            true => LayerSender::unreliable(random()),
            false => LayerSender::reliable(random()),
        };
        let section = |set_up: &TrackSender| {
            let (track, layer) = layout.sections().nth(set_up.selection.track)?;
            sender.add_session(track, layer, set_up.restamper.clone());
            let plan = TrackPlan::new(
                track,
                set_up.format.clock,
                layout.tracks[usize::from(track)].layers(),
                0..layout.length(track, layer)?,
            );
            let route = set_up.route.clone();
            Some(Section {
                track,
                layer,
                route,
                plan,
            })
        };
        Self {
            sections: tracks.iter().filter_map(section).collect(),
            sender,
            chunks,
            layout,
            epoch: Instant::now(),
            owes_bye: false,
        }
    }

    /// Answers a PLAY, which replaces the one before unless it is refused.
    pub(super) fn play(&mut self, headers: &Headers) -> Result<Response, Refusal> {
        let range = headers.get("Range").unwrap_or("npt=0-");
        if LayerRanges::is_unit_of(range) {
            let set_up = |track, layer| self.sender.session(track, layer).is_some();
            let length = |track, layer| {
                self.layout
                    .length(track, layer)
                    .filter(|_| set_up(track, layer))
            };
            let ranges = range.parse::<LayerRanges>().and_then(|r| r.clamp(length));
            let ranges = ranges.map_err(|error| Refusal::new(457, error))?;
            self.chunks.announce(ranges.as_slice());
            self.sender.request(&ranges);
            self.owes_bye = false;
            return Ok(Response::new(200));
        }
        let range: NptRange = range.parse().map_err(|error| Refusal::new(457, error))?;
        let plans = self.plans(range);
        if plans.is_empty() {
            return Err(Refusal::new(457, format!("{range} is outside the stream")));
        }
        let asked = headers
            .get(BUFFER_HEADER)
            .and_then(|text| text.parse().ok());
        let seconds = asked
            .filter(|s: &f64| !s.is_nan())
            .unwrap_or(DEFAULT_BUFFER);
        let buffer = Duration::from_secs_f64(seconds.clamp(BUFFER.0, BUFFER.1));
        self.chunks.announce_play(&plans);
        self.sender.play(plans, buffer, self.epoch.elapsed());
        self.owes_bye = true;
        Ok(Response::new(200).with("Range", range))
    }

    fn plans(&self, range: NptRange) -> Vec<TrackPlan> {
        let bases = self.sections.iter().filter(|section| section.layer == 0);
        bases
            .filter_map(|base| base.plan.clone().within(range))
            .collect()
    }

    pub(super) fn pause(&mut self) {
        self.chunks.announce(&[]);
        self.sender.request(&LayerRanges::default());
        self.owes_bye = false;
    }

    pub(super) fn on_rtcp(&mut self, packet: &[u8]) {
        if let Err(forged) = self.sender.on_rtcp(packet, self.epoch.elapsed()) {
            tracing::debug!("{forged}");
        }
    }

    /// Queues what may leave now, up to a batch. Fails once the peer has been silent for `patience`.
    pub(super) fn fill(
        &mut self,
        output: &mut Output,
        patience: Duration,
        cx: &mut Context<'_>,
    ) -> io::Result<Wait> {
        let now = self.epoch.elapsed();
        let silence = self.sender.silence(now);
        if silence >= patience {
            let cause = format!("nothing was acknowledged for {patience:?}");
            return Err(io::Error::new(io::ErrorKind::TimedOut, cause));
        }
        loop {
            if output.queued() >= BATCH_BYTES {
                return Ok(Wait::Output);
            }
            let supplied = self.sender.poll_wanted(now);
            let supplied = supplied.is_some_and(|wanted| self.supply(wanted, now, output, cx));
            match self.sender.poll_transmit(now) {
                Some(packet) => {
                    let parts = [&packet.header[..], &packet.payload];
                    self.send((packet.track, packet.layer), Flow::Rtp, &parts, output);
                }
                None if supplied => {}
                None => break,
            }
        }
        if self.owes_bye && self.sender.is_finished() {
            self.finish(output);
        }
        let wake = self.sender.poll_timeout().unwrap_or(Duration::MAX);
        let wake = wake.min(now + (patience - silence).min(Duration::from_secs(60)));
        Ok(Wait::Until(self.epoch + wake))
    }

    /// Says BYE on every track.
    pub(super) fn finish(&mut self, output: &mut Output) {
        self.pause();
        for base in self.sections.iter().filter(|section| section.layer == 0) {
            self.bye((base.track, 0), output);
        }
    }

    /// Returns whether the sender can go on to the next chunk.
    fn supply(
        &mut self,
        wanted: Wanted,
        now: Duration,
        output: &mut Output,
        cx: &mut Context<'_>,
    ) -> bool {
        let cause = match self.chunks.poll_chunk(wanted, cx) {
            Poll::Pending => return false,
            Poll::Ready(Ok(chunk)) => match self.sender.supply(chunk, now) {
                true => return true,
                false => "the source gave another chunk".to_owned(),
            },
            Poll::Ready(Err(refusal)) => refusal.cause,
        };
        tracing::warn!(
            wanted.track,
            wanted.layer,
            wanted.position,
            "a chunk is left out: {cause}"
        );
        self.sender.skip(now);
        if !self.owes_bye {
            self.bye((wanted.track, wanted.layer), output);
        }
        true
    }

    fn bye(&self, (track, layer): (u16, u8), output: &mut Output) {
        let wall_clock = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        if let Some(session) = self.sender.session(track, layer) {
            self.send(
                (track, layer),
                Flow::Rtcp,
                &[&session.bye(0, wall_clock)],
                output,
            );
        }
    }

    fn send(&self, place: (u16, u8), flow: Flow, parts: &[&[u8]], output: &mut Output) {
        if let Some(section) = self.sections.iter().find(|s| (s.track, s.layer) == place) {
            output.packet(&section.route, flow, parts);
        }
    }
}
