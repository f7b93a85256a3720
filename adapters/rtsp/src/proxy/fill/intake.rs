//! One track of a session: packets in, frames and the track's end out.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use mocha_rtp_model::{
    Assembler, Entry, Frame, Packet, Reorderer, Restamper, SenderStatus, TrackInfo,
};
use tokio::time::Instant;

use super::upstream::Arrival;
use crate::server::TrackFormat;

/// How long a packet that was overtaken, by another or by BYE, is waited for.
const PATIENCE: Duration = Duration::from_millis(150);

#[derive(Debug)]
pub(super) struct Intake {
    format: TrackFormat,
    /// Packets come as datagrams.
    lossy: bool,
    /// RTP-Info's entry, if the session plays from the beginning. After a seek its `seq` is off.
    hint: Option<TrackInfo>,
    epoch: Instant,
    reorderer: Reorderer,
    assembler: Assembler,
    /// Makes the headers for a transport stream that comes without RTP.
    raw: Option<Restamper>,
    first_sequence: Option<u16>,
    /// The last two timestamps, and when each first came.
    recent: [(u32, Instant); 2],
    tally: Tally,
    has_frames: bool,
    has_loss: bool,
    /// When the track ends, and how many packets the origin says that it sent.
    bye: Option<(Instant, Option<u32>)>,
    ended: bool,
}

impl Intake {
    pub(super) fn new(
        format: TrackFormat,
        lossy: bool,
        hint: Option<TrackInfo>,
        may_be_raw: bool,
    ) -> Self {
        Self {
            format,
            lossy,
            hint,
            epoch: Instant::now(),
            reorderer: Reorderer::new(PATIENCE),
            assembler: Assembler::wary(format.codec),
            raw: may_be_raw.then(|| Restamper::new(format.payload_type, 0, 0, 0)),
            first_sequence: None,
            recent: [(0, Instant::now()); 2],
            tally: Tally::default(),
            has_frames: false,
            has_loss: false,
            bye: None,
            ended: false,
        }
    }

    /// Returns the size of the payload, unless the packet is malformed. `report_waits` says that
    /// RTCP which is yet to be read may be older than the packet.
    pub(super) fn on_rtp(&mut self, datagram: &Bytes, report_waits: bool) -> Option<usize> {
        // The sync byte of a transport stream cannot start an RTP packet.
        let wrapped = self
            .raw
            .as_mut()
            .filter(|_| datagram.starts_with(&[0x47]))
            .map(|raw| {
                let time = self.format.clock.ticks(self.epoch.elapsed());
                Bytes::from([&raw.header(time, true, datagram.len())[..], datagram].concat())
            });
        let mut packet = Packet::parse(wrapped.as_ref().unwrap_or(datagram))
            .ok()
            .filter(|_| !self.ended)?;
        let size = packet.payload.len();
        // A format that players were not offered, such as comfort noise, is no loss either.
        if packet.payload_type != self.format.payload_type {
            packet.payload.clear();
        }
        if packet.timestamp != self.recent[0].0 {
            self.recent = [(packet.timestamp, Instant::now()), self.recent[0]];
        }
        self.tally.on_packet(report_waits);
        self.reorderer.push(packet, self.epoch.elapsed());
        Some(size)
    }

    /// Returns a sender report's time in the track, and its NTP time.
    pub(super) fn on_rtcp(&mut self, datagram: &[u8]) -> Option<(i64, u64)> {
        let status = SenderStatus::parse(datagram).unwrap_or_default();
        if status.ended {
            let wait = if self.lossy { PATIENCE } else { Duration::ZERO };
            self.bye
                .get_or_insert((Instant::now() + wait, status.packets));
        } else if let Some(sent) = status.packets {
            self.tally.on_report(sent);
        }
        let (timestamp, ntp) = status.timing.filter(|_| !status.ended)?;
        Some((self.assembler.time_of(timestamp), ntp))
    }

    /// When the frame that has just come out began to arrive. It may have waited for the next.
    pub(super) fn came_at(&self, frame: &Frame) -> Option<Instant> {
        let is_it =
            |(timestamp, _): &&(u32, Instant)| self.assembler.time_of(*timestamp) == frame.time;
        self.recent.iter().find(is_it).map(|(_, time)| *time)
    }

    pub(super) fn end(&mut self) {
        self.bye.get_or_insert((Instant::now(), None));
    }

    /// When [`drain`](Self::drain) will have something even if nothing arrives.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let gap = self.reorderer.poll_timeout().map(|time| self.epoch + time);
        let end = self.bye.filter(|_| !self.ended).map(|(time, _)| time);
        gap.into_iter().chain(end).min()
    }

    /// Queues what is complete. With `flush`, nothing more is waited for.
    pub(super) fn drain(&mut self, track: usize, flush: bool, arrivals: &mut VecDeque<Arrival>) {
        let ends = !self.ended
            && self
                .bye
                .is_some_and(|(time, _)| flush || time <= Instant::now());
        loop {
            let hurry = flush || ends || (self.first_sequence.is_none() && !self.lossy);
            let Some(packet) = self.reorderer.poll(if hurry {
                Duration::MAX
            } else {
                self.epoch.elapsed()
            }) else {
                break;
            };
            self.first_sequence.get_or_insert(packet.sequence);
            for frame in self.assembler.push(packet) {
                arrivals.push_back(Arrival::Frame(track, self.check(frame)));
            }
        }
        if flush
            && !ends
            && let Some(frame) = self.assembler.flush()
        {
            arrivals.push_back(Arrival::Frame(track, self.check(frame)));
        }
        if ends {
            self.ended = true;
            if let Some(frame) = self.assembler.finish() {
                arrivals.push_back(Arrival::Frame(track, self.check(frame)));
            }
            arrivals.push_back(Arrival::Ended {
                track,
                whole: self.has_tail(),
            });
        }
    }

    /// Notes a loss before the first packet, which no gap shows. RTP-Info's `seq` alone is too
    /// rough for that, so the frame must look out of place as well.
    fn check(&mut self, mut frame: Frame) -> Frame {
        if let (false, Some(hint), Some(first)) = (self.has_frames, &self.hint, self.first_sequence)
        {
            let skipped = hint.sequence.is_some_and(|sequence| sequence != first);
            let late = hint
                .timestamp
                .is_some_and(|timestamp| timestamp != frame.time as u32);
            frame.after_loss |= skipped
                && (frame.entry == Entry::None || (late && self.lossy && !self.format.video));
        }
        self.has_frames = true;
        self.has_loss |= frame.after_loss;
        frame
    }

    /// Whether the last packets arrived, which no gap shows either.
    fn has_tail(&self) -> bool {
        if self.assembler.has_loss() || !self.lossy {
            return !self.assembler.has_loss();
        }
        let sent = self.bye.and_then(|(_, sent)| sent);
        match (
            sent.map(|sent| sent.saturating_sub(self.tally.received)),
            self.tally.surplus,
        ) {
            (Some(0), _) => true,
            (Some(short), Some(surplus)) => short <= surplus && !self.has_loss,
            // Without an earlier report the count proves nothing after a seek.
            (short, _) => !self.has_loss && (short.is_none() || self.hint.is_none()),
        }
    }
}

/// Compares the packets received with the origin's count of them.
#[derive(Debug, Default)]
struct Tally {
    received: u32,
    /// The packets that surely came before the next report. Reports are read last, so the packets
    /// of a backlog may be younger.
    settled: u32,
    /// The most by which the origin's count can be too high. GStreamer counts the packets that it
    /// prepares, and then flushes at the first PLAY.
    surplus: Option<u32>,
}

impl Tally {
    fn on_packet(&mut self, report_waits: bool) {
        self.received = self.received.saturating_add(1);
        if !report_waits {
            self.settled = self.received;
        }
    }

    fn on_report(&mut self, sent: u32) {
        let surplus = sent.saturating_sub(self.settled);
        self.surplus = Some(self.surplus.map_or(surplus, |least| least.min(surplus)));
    }
}
