//! Frames: the unit that is sent or dropped whole.

use bytes::Bytes;

use crate::onvif::ReplayHeader;

/// Whether a decoder can start at a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Entry {
    /// The frame needs earlier ones.
    None,
    /// A key frame of an open group. Frames that follow it but are shown before it may need the
    /// previous group.
    Open,
    /// A key frame across which nothing refers, or a frame of an opaque payload.
    Closed,
}

/// The payload of one RTP packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    /// The layer, from 0. The pieces of a frame differ in layer only with spatial scalability.
    pub layer: u8,
    /// What follows the RTP header.
    pub payload: Bytes,
}

/// The packets of one picture, or one packet of audio, without their RTP headers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// Presentation time in ticks. With B-frames it does not rise in decode order.
    pub time: i64,
    /// When to send the frame. It never goes back in decode order. A stored frame is due at the
    /// earliest `time` of it and of those that follow it. One that has just arrived is due at an
    /// estimate of that, from how far frames have been reordered so far.
    pub due: i64,
    /// Whether a decoder can start here.
    pub entry: Entry,
    /// Whether the last packet carries the marker bit.
    pub marker: bool,
    /// Whether packets went missing since the frame before.
    pub after_loss: bool,
    /// The payloads, in sending order.
    pub pieces: Vec<Piece>,
    /// What a recorder said about the frame. It is not stored.
    pub replay: Option<ReplayHeader>,
}

impl Frame {
    /// A frame that is due at its presentation time and ends with a marker.
    pub fn new(time: i64, entry: Entry, pieces: Vec<Piece>) -> Self {
        Self {
            time,
            due: time,
            entry,
            marker: true,
            after_loss: false,
            pieces,
            replay: None,
        }
    }

    /// Payload bytes.
    pub fn size(&self) -> usize {
        self.pieces.iter().map(|piece| piece.payload.len()).sum()
    }

    /// The number of layers that it takes to hold every piece.
    pub fn layers(&self) -> u8 {
        let top = self.pieces.iter().map(|piece| piece.layer).max();
        top.map_or(0, |layer| layer.saturating_add(1))
    }

    /// Drops the pieces above the first `layers` layers, which may leave none.
    pub fn keep_layers(&mut self, layers: u8) {
        self.pieces.retain(|piece| piece.layer < layers);
    }
}
