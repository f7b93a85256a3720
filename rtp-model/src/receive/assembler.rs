//! Gathering packets into frames.

use super::markers::Markers;
use super::timestamps::Timestamps;
use crate::codec::{Inspector, Traits};
use crate::pacer::Pacer;
use crate::{Codec, Entry, Frame, Packet, Piece};

const MAX_FRAME_BYTES: usize = 16 << 20;
const MAX_FRAME_PACKETS: usize = u16::MAX as usize;

/// Turns one track's packets, in order, into whole frames with their layers.
///
/// A frame ends at a marker or a new timestamp. One that lacks a packet, or has more than 16 MiB
/// or 65,535 packets, is dropped, and the next says so in [`Frame::after_loss`]. A frame's time
/// is its RTP timestamp with wrap-around undone. If the sender restarts under a new SSRC, the times
/// go on one frame after the last.
///
/// Once a picture has gone on after a marker, only the start of the next picture ends one.
#[derive(Debug)]
pub struct Assembler {
    codec: Codec,
    inspector: Inspector,
    timestamps: Timestamps,
    pacer: Pacer,
    markers: Markers,
    /// A picture has ended without a marker.
    unmarked: bool,
    /// The time of the last frame, if a marker ended it.
    marked: Option<i64>,
    next_sequence: Option<u16>,
    partial: Option<Partial>,
    lost: bool,
}

#[derive(Debug)]
struct Partial {
    frame: Frame,
    size: usize,
    /// The lowest layer of its picture data.
    layer: Option<u8>,
    essential: bool,
    broken: bool,
    /// The last packet stops in the middle of a unit.
    unfinished: bool,
}

impl Assembler {
    /// An assembler for payloads of `codec`.
    pub fn new(codec: Codec) -> Self {
        Self {
            codec,
            inspector: Inspector::new(codec),
            timestamps: Timestamps::default(),
            pacer: Pacer::default(),
            markers: Markers::Trusted,
            unmarked: false,
            marked: None,
            next_sequence: None,
            partial: None,
            lost: false,
        }
    }

    /// An assembler that splits not even the first picture of a sender that marks every slice. In
    /// return, the first eight H.264 or HEVC pictures each come out only with the next packet.
    pub fn wary(codec: Codec) -> Self {
        let markers = match codec.has_slices() {
            true => Markers::OnTrial(0),
            false => Markers::Trusted,
        };
        Self {
            markers,
            ..Self::new(codec)
        }
    }

    /// Takes the next packet and returns the frames that it completes, at most two.
    pub fn push(&mut self, packet: Packet) -> impl Iterator<Item = Frame> + use<> {
        let following = packet.sequence.wrapping_add(1);
        let expected = self.next_sequence.replace(following);
        let gap = expected.is_some_and(|sequence| sequence != packet.sequence)
            || self.timestamps.is_restart(packet.ssrc) && !packet.payload.is_empty();
        let mut previous = None;
        if gap {
            let same_time = |frame: &Frame| frame.time == self.timestamps.time_of(packet.timestamp);
            if !self.partial.as_ref().is_some_and(|p| same_time(&p.frame)) {
                previous = self.flush();
            }
            self.lose();
            self.inspector = Inspector::new(self.codec);
        }
        // A packet of padding alone belongs to no frame.
        if packet.payload.is_empty() {
            return [previous, None].into_iter().flatten();
        }
        let time = self.timestamps.extend(packet.ssrc, packet.timestamp);
        let traits = self.inspector.inspect(&packet.payload);
        let goes_on = self.codec.has_slices() && traits.layer.is_some() && !traits.starts;
        if self.marked.take() == Some(time) && goes_on {
            self.markers = Markers::False;
        }
        if let Some(partial) = &self.partial {
            let at_marker = partial.frame.marker && (partial.broken || partial.layer.is_some());
            if partial.frame.time != time || at_marker && traits.starts {
                self.unmarked |= !at_marker && !partial.broken && partial.layer.is_some();
                previous = self.close();
            } else if at_marker && goes_on {
                self.markers = Markers::False;
            }
        }
        let headless = (self.lost || expected.is_none()) && !traits.starts;
        let partial = self.partial.get_or_insert_with(|| Partial {
            frame: Frame::new(time, Entry::None, Vec::new()),
            size: 0,
            layer: None,
            essential: false,
            broken: headless,
            unfinished: false,
        });
        let ends = packet.marker && self.markers == Markers::Trusted;
        partial.frame.time = time;
        partial.add(packet, traits);
        let current = if ends { self.close() } else { None };
        self.marked = current.as_ref().map(|frame| frame.time);
        [previous, current].into_iter().flatten()
    }

    /// Gives up waiting for the packet after a marker, as when the sender has fallen silent.
    /// Returns the frame that a [wary](Self::wary) assembler held back.
    pub fn flush(&mut self) -> Option<Frame> {
        let at_marker = self.partial.as_ref().is_some_and(|p| p.frame.marker);
        (at_marker && self.markers != Markers::False).then(|| self.close())?
    }

    /// Ends the track. Returns the last frame, if no marker could be expected to end it.
    pub fn finish(&mut self) -> Option<Frame> {
        let is_cut_short = |partial: &Partial| {
            partial.unfinished || partial.layer.is_some() && !partial.frame.marker && !self.unmarked
        };
        if self.codec != Codec::Opaque && self.partial.as_ref().is_some_and(is_cut_short) {
            self.lose();
        }
        self.close()
    }

    /// The time that a frame with this RTP timestamp would have now, as for a sender report.
    pub fn time_of(&self, timestamp: u32) -> i64 {
        self.timestamps.time_of(timestamp)
    }

    /// Whether anything went missing after the last frame returned.
    pub fn has_loss(&self) -> bool {
        self.lost
    }

    fn lose(&mut self) {
        self.lost = true;
        if let Some(partial) = &mut self.partial {
            partial.broken = true;
        }
    }

    fn close(&mut self) -> Option<Frame> {
        // Parameter sets that come with a timestamp or marker of their own join the next picture.
        let partial = self
            .partial
            .take_if(|partial| partial.broken || partial.layer.is_some())?;
        if partial.broken {
            self.lost = true;
            return None;
        }
        let mut frame = partial.frame;
        frame.due = self.pacer.due(frame.time);
        self.markers.on_picture(frame.entry != Entry::None);
        frame.after_loss = std::mem::take(&mut self.lost);
        frame.marker |= self.codec != Codec::Opaque;
        if !matches!(self.codec, Codec::Vp9 | Codec::Av1) {
            let layer = partial.layer.filter(|_| !partial.essential).unwrap_or(0);
            frame
                .pieces
                .iter_mut()
                .for_each(|piece| piece.layer = layer);
        }
        Some(frame)
    }
}

impl Partial {
    fn add(&mut self, packet: Packet, traits: Traits) {
        self.size = self.size.saturating_add(packet.payload.len());
        self.broken |= self.size > MAX_FRAME_BYTES || self.frame.pieces.len() >= MAX_FRAME_PACKETS;
        (self.frame.marker, self.unfinished) = (packet.marker, traits.unfinished);
        if self.broken {
            self.frame.pieces = Vec::new();
            return;
        }
        self.layer = self.layer.into_iter().chain(traits.layer).min();
        self.essential |= traits.essential;
        if traits.entry != Entry::None {
            self.frame.entry = traits.entry;
        }
        self.frame.replay = self.frame.replay.or(packet.replay);
        self.frame.pieces.push(Piece {
            layer: traits.layer.unwrap_or(0),
            payload: packet.payload,
        });
    }
}
