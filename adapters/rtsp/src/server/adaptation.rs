//! Fits the layers of a stock player's video to its link.

use std::collections::VecDeque;
use std::time::Duration;

use mocha_rtp_model::{BacklogEstimator, Entry, Frame, Link, LossEstimator, QualityAdapter};
use tokio::time::Instant;

use super::output::{Output, Route};
use super::track_sender::TrackSender;
use crate::wire::{Headers, Request};

/// What a stock player is taken to buffer.
const ALLOWANCE: Duration = Duration::from_secs(3);
/// Layer ids have three bits in every codec.
const MAX_LAYERS: u8 = 8;
/// The interleaved framing and RTP header of each packet.
const PACKET_OVERHEAD: u64 = 16;
/// Upper layers below this share of the bytes, as temporal ones are, do little for a slow link, and
/// a player that is only busy would miss them. Over TCP they stay until its buffer has been empty
/// for as long again as it lasts.
const SMALL_SHARE: f64 = 0.4;
const MEASURE_PERIOD: Duration = Duration::from_millis(100);
const PING_PERIOD: Duration = Duration::from_millis(300);
const MAX_PINGS: usize = 64;
/// A player that has answered none of so many is judged by the socket alone.
const TRIAL_PINGS: usize = 12;
/// Players that are known to answer a server's OPTIONS between packets.
const ANSWERS_PINGS: [&str; 2] = ["Lavf", "GStreamer"];

enum Estimator {
    Tcp(BacklogEstimator),
    Udp(LossEstimator),
}

/// The adaptation of one session, which acts on its lead track.
pub(super) struct Adaptation {
    quality: QualityAdapter,
    estimator: Estimator,
    ssrc: u32,
    epoch: Instant,
    last_due: Option<i64>,
    /// The most layers in a frame since the last entry, and ever. Until that is two, there is
    /// nothing to adapt.
    seen: (u8, u8),
    /// The bytes of the upper layers, and of all, in the frames that were sent whole.
    bytes: (u64, u64),
    /// When the player last had something buffered.
    buffered_at: Duration,
    measured_at: Duration,
    pings: Option<Pings>,
}

/// Requests sent in line with the media. An answer proves that all before it has been read, even
/// where a tunnel or the player's kernel holds seconds of it that the socket counts as delivered.
#[derive(Default)]
struct Pings {
    cseq: u32,
    due_at: Duration,
    /// Each unanswered one, and the bytes queued up to its end.
    open: VecDeque<(u32, u64)>,
    answered: bool,
}

impl Adaptation {
    pub(super) fn new(lead: &TrackSender, play: &Headers) -> Self {
        let agent = play.get("User-Agent").unwrap_or_default();
        let answers = ANSWERS_PINGS.iter().any(|name| agent.starts_with(name));
        let tcp = matches!(lead.route, Route::Interleaved(..));
        Self {
            quality: QualityAdapter::new(lead.selection.layers.min(MAX_LAYERS), ALLOWANCE),
            estimator: Estimator::new(tcp),
            ssrc: lead.restamper.ssrc(),
            epoch: Instant::now(),
            last_due: None,
            seen: (0, 0),
            bytes: (0, 0),
            buffered_at: Duration::ZERO,
            measured_at: Duration::ZERO,
            pings: (tcp && answers).then(Pings::default),
        }
    }

    /// Forgets the link's state but not the layers, as a pause or seek says nothing about either.
    pub(super) fn restart(&mut self) {
        self.estimator = Estimator::new(matches!(self.estimator, Estimator::Tcp(_)));
        self.last_due = None;
        if let Some(pings) = &mut self.pings {
            pings.open.clear();
        }
    }

    /// The most layers that the link carries of the lead track's next frame.
    pub(super) fn layers_for(&mut self, frame: &Frame, track: &TrackSender) -> u8 {
        let since = self.last_due.replace(frame.due).unwrap_or(frame.due);
        let elapsed = track.format.clock.time(frame.due.saturating_sub(since));
        let in_group = if frame.entry == Entry::None {
            self.seen.0
        } else {
            0
        };
        self.seen = (
            in_group.max(frame.layers()),
            self.seen.1.max(frame.layers()),
        );
        // A layer that the source has not got, or not yet, has not shrunk to nothing.
        let withheld = self.seen.0..self.seen.1;
        for layer in (0..self.quality.layers()).filter(|layer| !withheld.contains(layer)) {
            self.quality
                .on_media(layer, wire_bytes(frame, layer), elapsed);
        }
        if self.seen.1 < 2 {
            return u8::MAX;
        }
        let now = self.epoch.elapsed();
        let link = match &self.estimator {
            Estimator::Tcp(estimator) => estimator.link(now),
            Estimator::Udp(estimator) => estimator.link(now),
        };
        let before = self.quality.layers();
        if before >= self.seen.1 && self.is_patient(frame, link, now) {
            return before;
        }
        let layers = self.quality.choose(link, frame.entry != Entry::None, now);
        if layers != before {
            tracing::debug!(?link, "a player's link now carries {layers} layers");
        }
        layers
    }

    /// Whether a player that gets every layer keeps them, whatever its link seems to carry.
    fn is_patient(&mut self, frame: &Frame, link: Link, now: Duration) -> bool {
        let all: u64 = (0..frame.layers())
            .map(|layer| wire_bytes(frame, layer))
            .sum();
        self.bytes = (
            self.bytes.0 + all - wire_bytes(frame, 0),
            self.bytes.1 + all,
        );
        if !link.buffered.is_zero() {
            self.buffered_at = now;
        }
        matches!(self.estimator, Estimator::Tcp(_))
            && (self.bytes.0 as f64) < SMALL_SHARE * self.bytes.1 as f64
            && now < self.buffered_at + ALLOWANCE
    }

    /// Counts a frame of another track, which shares a TCP connection with the base layer.
    pub(super) fn on_other_frame(&mut self, frame: &Frame) {
        if matches!(self.estimator, Estimator::Tcp(_)) {
            self.quality
                .on_media(0, wire_bytes(frame, 0), Duration::ZERO);
        }
    }

    /// Notes the packets of a frame of the lead track: those from `first` up to `next`.
    pub(super) fn on_packets(&mut self, first: u16, next: u16, bytes: usize) {
        if let (Estimator::Udp(estimator), true) = (&mut self.estimator, self.seen.1 > 1) {
            let (count, now) = (next.wrapping_sub(first), self.epoch.elapsed());
            let each = bytes / usize::from(count.max(1)) + PACKET_OVERHEAD as usize;
            (0..count).for_each(|n| estimator.on_send(first.wrapping_add(n), each, now));
        }
    }

    /// Asks the socket how much has arrived, unless pings tell. Call it before a batch.
    pub(super) fn measure(&mut self, output: &Output) {
        let now = self.epoch.elapsed();
        self.pings
            .take_if(|pings| !pings.answered && pings.open.len() >= TRIAL_PINGS);
        if let Estimator::Tcp(estimator) = &mut self.estimator
            && self.seen.1 > 1
            && self.pings.is_none()
            && now >= self.measured_at + MEASURE_PERIOD
        {
            self.measured_at = now;
            // Once all has arrived, the time since the last write is the source's delay, not the link's.
            let delivered = output.delivered();
            let drained = delivered == output.total();
            let idle = if drained {
                output.written_at.elapsed()
            } else {
                Duration::ZERO
            };
            estimator.on_received(delivered, now.saturating_sub(idle));
        }
    }

    /// Notes a batch that has been queued, and follows it with a ping if one is due.
    pub(super) fn on_batch(&mut self, url: &str, output: &mut Output) {
        let (Estimator::Tcp(estimator), true) = (&mut self.estimator, self.seen.1 > 1) else {
            return;
        };
        let now = self.epoch.elapsed();
        if let Some(pings) = &mut self.pings {
            if now < pings.due_at || pings.open.len() >= MAX_PINGS {
                return;
            }
            (pings.cseq, pings.due_at) = (pings.cseq.wrapping_add(1), now + PING_PERIOD);
            output.request(&Request::new("OPTIONS", url).with("CSeq", pings.cseq));
            pings.open.push_back((pings.cseq, output.total()));
        }
        estimator.on_written(output.total(), now);
    }

    pub(super) fn on_reply(&mut self, cseq: u32) {
        let (Some(pings), Estimator::Tcp(estimator)) = (&mut self.pings, &mut self.estimator)
        else {
            return;
        };
        if let Some(at) = pings.open.iter().position(|&(open, _)| open == cseq) {
            estimator.on_received(pings.open[at].1, self.epoch.elapsed());
            pings.open.drain(..=at);
            pings.answered = true;
        }
    }

    pub(super) fn on_rtcp(&mut self, packet: &[u8]) {
        if let Estimator::Udp(estimator) = &mut self.estimator {
            estimator.on_rtcp(packet, self.ssrc, self.epoch.elapsed());
        }
    }
}

impl Estimator {
    fn new(tcp: bool) -> Self {
        match tcp {
            true => Self::Tcp(BacklogEstimator::new(ALLOWANCE)),
            false => Self::Udp(LossEstimator::new(ALLOWANCE)),
        }
    }
}

fn wire_bytes(frame: &Frame, layer: u8) -> u64 {
    let pieces = frame.pieces.iter().filter(|piece| piece.layer == layer);
    pieces
        .map(|piece| piece.payload.len() as u64 + PACKET_OVERHEAD)
        .sum()
}
