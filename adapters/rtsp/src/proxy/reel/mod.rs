//! What live streams and recordings share: all tracks on one 90 kHz axis, cut into slices.
//!
//! A session with the origin writes frames to a [`Tape`] as they come, and puts whole slices on a
//! [`Shelf`] in the cache. A viewer reads either into its [`Outbox`].

mod outbox;
mod shelf;
mod tape;

use mocha_rtp_model::{ClockRate, Frame, Landmark};
pub(crate) use outbox::Outbox;
pub(crate) use shelf::{Found, Shelf, ShelfReader};
pub(crate) use tape::{Lease, Mark, State, Stop, Tape};

/// The ticks of the axis in a second.
pub(crate) const SECOND: i64 = 90_000;
/// Times this close are the same: sessions round them differently.
pub(crate) const ROUNDING: i64 = SECOND / 500;

/// Where a viewer goes on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Spot {
    /// At the last key frame at or before this position.
    KeyBefore(i64),
    /// With the slice that starts here.
    At(Landmark),
}

impl Spot {
    pub(crate) fn position(self) -> i64 {
        match self {
            Self::KeyBefore(position) => position,
            Self::At(first) => first.position,
        }
    }
}

/// `ticks` of the clock `from` in those of `to`, rounded.
pub(crate) fn rescale(ticks: i64, from: ClockRate, to: ClockRate) -> i64 {
    const LIMIT: i128 = 1 << 60;
    let (from, to) = (i128::from(from.get()), i128::from(to.get()));
    let scaled = match from == to {
        true => ticks.into(),
        false => (i128::from(ticks) * to + from / 2).div_euclid(from),
    };
    scaled.clamp(-LIMIT, LIMIT) as i64
}

/// Moves a frame that is in the ticks of `clock` to `position` on the axis.
pub(crate) fn move_to(frame: &mut Frame, clock: ClockRate, position: i64) {
    let early = rescale(
        frame.time.saturating_sub(frame.due),
        clock,
        ClockRate::VIDEO,
    );
    (frame.time, frame.due) = (position, position - early.clamp(0, 2 * SECOND));
}
