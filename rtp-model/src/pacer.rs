//! When frames are due, judged without seeing those that follow.

/// The most frames that H.264 and HEVC may send before one that is shown earlier.
const MAX_DEPTH: usize = 16;

/// Turns presentation times in decode order into times that never go back.
///
/// If at most d frames overtake any other, no frame to come is shown before the d + 1st latest of
/// those so far. d is the most that has been seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pacer {
    /// The latest times, latest first.
    latest: Vec<i64>,
    depth: usize,
    due: Option<i64>,
    /// Makes up for the times' jumps backwards.
    offset: i64,
}

impl Pacer {
    pub(crate) fn due(&mut self, time: i64) -> i64 {
        let overtakers = self.latest.partition_point(|&other| other > time);
        if overtakers > MAX_DEPTH {
            self.offset = self
                .offset
                .saturating_add(self.latest[0].saturating_sub(time));
            self.latest = vec![time];
        } else {
            self.depth = self.depth.max(overtakers);
            self.latest.insert(overtakers, time);
            self.latest.truncate(MAX_DEPTH + 1);
        }
        let due = self.latest[self.depth.min(self.latest.len() - 1)].saturating_add(self.offset);
        *self.due.insert(self.due.map_or(due, |last| last.max(due)))
    }
}
