//! What is left out for a player that reads too slowly.

use std::time::Duration;

use crate::{Entry, Frame};

/// A player this far behind gets only the base layer.
const THIN_AFTER: Duration = Duration::from_secs(2);
/// A player this far behind gets nothing until a key frame that is on time.
const SKIP_AFTER: Duration = Duration::from_secs(4);
/// A player this close has caught up.
const ON_TIME: Duration = Duration::from_millis(500);

/// Decides how many layers of each frame of a track are sent.
///
/// Layers go at any frame, and come back only at a key frame, so that all that is sent decodes.
#[derive(Debug)]
pub struct Shedder {
    cap: u8,
    layers: u8,
    /// The layers that the player has of the frames so far.
    previous: u8,
    /// The latest open key frame's time, and the layers of the group before it. The frames shown
    /// before that key frame need that group.
    open_key: Option<(i64, u8)>,
}

impl Shedder {
    /// `mid_stream` says that the player lacks the group before the first frame.
    pub fn new(cap: u8, mid_stream: bool) -> Self {
        let previous = if mid_stream { 0 } else { cap };
        Self {
            cap,
            layers: cap,
            previous,
            open_key: None,
        }
    }

    /// The layers that the player takes now, at least the base.
    pub fn wanted(&self) -> u8 {
        self.layers.max(1)
    }

    /// How many layers to send of `frame`, which is `late`, over a link that carries `carried`.
    /// None drops it.
    pub fn layers_for(&mut self, frame: &Frame, late: Duration, carried: u8) -> u8 {
        if late > SKIP_AFTER {
            self.layers = 0;
        } else if late > THIN_AFTER {
            self.layers = self.layers.min(1);
        } else if late < ON_TIME && frame.entry != Entry::None {
            self.layers = self.cap;
        }
        self.layers = self.layers.min(carried);
        let previous = std::mem::replace(&mut self.previous, self.layers);
        if frame.entry != Entry::None {
            self.open_key = (frame.entry == Entry::Open).then_some((frame.time, previous));
        }
        match self.open_key {
            Some((key, layers)) if frame.time < key => self.layers.min(layers),
            _ => self.layers,
        }
    }
}
