//! What a viewer has had of its current group, so that a change of source leaves no seam.

use std::time::Duration;

use mocha_rtp_model::{Codec, Entry, Frame, Landmark};

use super::place::Place;
use crate::server::TrackFormat;

/// Sessions round a frame's time differently by up to this many ticks.
const ROUNDING: i64 = 2;

#[derive(Debug)]
pub(super) struct Progress {
    format: TrackFormat,
    /// The layers taken of the current group.
    pub(super) layers: u8,
    /// Frames that are shown before an open key frame need the layers of the group before it.
    previous_layers: u8,
    key_time: i64,
    /// The frames delivered of it, and how many are yet to be passed over as it is read again.
    delivered: usize,
    repeats: usize,
    /// Sessions cut opaque frames into different groups, so those resume by time instead.
    floor: i64,
    latest: i64,
    /// Added to every time, so that the player sees no jump when the timeline moves.
    skew: i64,
}

impl Progress {
    pub(super) fn new(format: TrackFormat) -> Self {
        Self {
            format,
            layers: u8::MAX,
            previous_layers: u8::MAX,
            key_time: i64::MIN,
            delivered: 0,
            repeats: 0,
            floor: i64::MIN,
            latest: i64::MIN,
            skew: 0,
        }
    }

    pub(super) fn is_mid_group(&self) -> bool {
        self.delivered > 0
    }

    /// Starts on the group at `place`, on a timeline that has moved by `shift`.
    pub(super) fn next_group(&mut self, place: Place, layers: u8, shift: i64) {
        let by_time = self.format.codec == Codec::Opaque
            && place.position() > 0
            && !matches!(place, Place::KeyBefore(_));
        if by_time {
            // After a rewind, the player may have had the start of this group too.
            self.floor = self.floor.max(place.position() - ROUNDING);
        }
        self.previous_layers = self.layers;
        (self.delivered, self.repeats, self.layers) = (0, 0, layers);
        self.skew -= shift;
    }

    /// Prepares to read the current group again from its start.
    pub(super) fn rewind(&mut self) {
        if self.format.codec != Codec::Opaque {
            self.repeats = self.delivered;
        } else if self.delivered > 0 {
            self.floor = self.latest + self.format.clock.ticks(Duration::from_millis(1));
        }
    }

    /// Notes that the search for `sought` ended at the group that starts with `found`.
    pub(super) fn arrive(&mut self, sought: Place, found: Landmark) {
        // Upper layers refer back to their own frames, so they come back only at a key frame.
        if found.entry == Entry::None {
            self.layers = self.layers.min(self.previous_layers);
        }
        self.key_time = if found.entry == Entry::Open {
            found.position
        } else {
            i64::MIN
        };
        match sought {
            Place::Group { first, .. } if self.format.codec != Codec::Opaque => {
                if first.fingerprint == found.fingerprint {
                    self.skew += first.position - found.position;
                } else {
                    (self.delivered, self.repeats) = (0, 0);
                }
            }
            _ => {}
        }
    }

    /// A frame without packets, at the time that the player would have for `position`.
    pub(super) fn stand_in(&self, position: i64) -> Frame {
        Frame::new(
            position.saturating_add(self.skew.max(0) + 1),
            Entry::None,
            Vec::new(),
        )
    }

    /// The frame as the player is to get it, unless it has had it or does not take its layer.
    pub(super) fn deliver(&mut self, mut frame: Frame) -> Option<Frame> {
        let leads = frame.time < self.key_time;
        frame.keep_layers(if leads {
            self.layers.min(self.previous_layers)
        } else {
            self.layers
        });
        if frame.pieces.is_empty() || frame.time < self.floor {
            return None;
        }
        if self.repeats > 0 {
            self.repeats -= 1;
            return None;
        }
        self.floor = i64::MIN;
        self.delivered += 1;
        self.latest = self.latest.max(frame.time);
        frame.time = frame.time.saturating_add(self.skew);
        frame.due = frame.due.saturating_add(self.skew);
        Some(frame)
    }
}
