//! Taking back what is kept for writers and viewers who have fallen silent.
//!
//! A client that stops reading says nothing. Its viewer dozes once it is overdue: it loses its
//! window and its fetches until it is heard of again.

use std::ops::Range;
use std::time::Duration;

use super::Locked;
use super::seats::Seat;
use crate::Payload;
use crate::store::LayerId;

/// How long a viewer may be overdue while the pass-through budget has room.
const GRACE: Duration = Duration::from_secs(10);

/// No viewer is expected to be silent for longer than this while it plays.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

impl<K, P: Payload> Locked<'_, K, P> {
    /// Has [`check_silence`](Self::check_silence) called after at most `time`.
    pub(super) fn check_within(&mut self, time: Duration) {
        let (id, new) = (self.active.id, self.now.saturating_add(time));
        if self.state.check_at.is_none_or(|old| new < old) {
            let old = self.state.check_at.replace(new);
            self.fetches(|desk| {
                old.inspect(|old| _ = desk.checks.remove(&(*old, id)));
                desk.checks.insert((new, id));
            });
        }
    }

    /// How long a viewer may be overdue now.
    fn grace(&mut self) -> Duration {
        let is_pressed = self.passing_bytes() >= self.common.limits.pass_through_bytes / 4 * 3;
        self.common
            .period
            .saturating_add(if is_pressed { Duration::ZERO } else { GRACE })
    }

    /// A viewer is due when it has played what it was handed, or at twice its usual interval.
    fn is_overdue(&self, seat: &Seat, grace: Duration) -> bool {
        let track = self.state.description.track(seat.course.track);
        let handed = seat.course.read_to.saturating_sub(seat.course.position);
        let handed = handed.div_ceil(track.map_or(1, |track| track.units_per_second));
        let expected = Duration::from_secs(handed).max(seat.pace.saturating_mul(2));
        let silence = self.now.saturating_sub(seat.heard_at());
        seat.course.waiting == 0 && silence >= expected.min(LONGEST_SILENCE).saturating_add(grace)
    }

    /// Whether any of `span` is in the window of a viewer who is not about to doze.
    pub(super) fn is_wanted_awake(&mut self, at: LayerId, span: &Range<u64>) -> bool {
        let grace = self.grace();
        (self.state.seats.near(span))
            .any(|(_, seat)| seat.wants(at, span) && !self.is_overdue(seat, grace))
    }

    pub(crate) fn check_silence(&mut self) {
        let (now, patience) = (self.now, self.common.limits.fetch_timeout);
        self.state.check_at = None;
        self.fail_segments(|draft| draft.active_at.saturating_add(patience) <= now);
        if let Some(active_at) = self.state.drafts.least_active() {
            self.check_within(active_at.saturating_add(patience) - now);
        }
        if self.state.handoff.unstored_bytes() == 0 {
            return;
        }
        let (grace, everywhere) = (self.grace(), 0..u64::MAX);
        let overdue = self
            .state
            .seats
            .near(&everywhere)
            .filter(|(_, seat)| self.is_overdue(seat, grace));
        for index in overdue.map(|(index, _)| index).collect::<Vec<_>>() {
            self.doze(index);
        }
        if self.state.handoff.unstored_bytes() > 0
            && self.state.seats.near(&everywhere).next().is_some()
        {
            self.check_within(self.common.period);
        }
    }

    pub(crate) fn doze(&mut self, index: usize) {
        let seat = &mut self.state.seats[index];
        let position = seat.position();
        seat.take_beacon();
        (seat.course.position, seat.course.waiting, seat.is_dozing) = (position, 0, true);
        self.close_window(index);
        self.note_change();
    }
}
