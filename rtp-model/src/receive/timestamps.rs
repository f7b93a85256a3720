//! One axis for the timestamps of a sender that may restart.

use super::Unwrapper;

/// Undoes wrap-around, and has a sender with a new SSRC go on one frame after the last.
#[derive(Debug, Default)]
pub(super) struct Timestamps {
    unwrapper: Unwrapper<32>,
    offset: i64,
    ssrc: Option<u32>,
    /// The latest time, and the step by which it last rose.
    latest: (i64, i64),
}

impl Timestamps {
    pub(super) fn is_restart(&self, ssrc: u32) -> bool {
        self.ssrc.is_some_and(|known| known != ssrc)
    }

    pub(super) fn extend(&mut self, ssrc: u32, timestamp: u32) -> i64 {
        let (extended, (latest, step)) = (self.unwrapper.extend(timestamp), self.latest);
        if self.is_restart(ssrc) {
            self.offset = latest.wrapping_add(step).wrapping_sub(extended);
        }
        let time = extended.wrapping_add(self.offset);
        if self.ssrc.replace(ssrc).is_none() {
            self.latest = (time, 1);
        } else if time > latest {
            self.latest = (time, time.wrapping_sub(latest));
        }
        time
    }

    pub(super) fn time_of(&self, timestamp: u32) -> i64 {
        { self.unwrapper }
            .extend(timestamp)
            .wrapping_add(self.offset)
    }
}
