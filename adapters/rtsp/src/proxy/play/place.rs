//! The group that a viewer needs next, and how to find it in a feed.

use std::time::Duration;

use mocha_rtp_model::{Codec, Landmark};

use crate::proxy::catalog::Title;
use crate::proxy::fill::{Lane, Plan, Take};

/// How far a session that is not anchored may be off about a frame's time.
const SLACK: Duration = Duration::from_millis(500);
/// A key frame this shortly after a seek's target counts as at it, as it does for the origin.
const SEEK_SLACK: Duration = Duration::from_millis(20);

#[derive(Clone, Copy, Debug)]
pub(super) enum Place {
    /// The last key frame at or before a position.
    KeyBefore(i64),
    /// Whatever group holds a position. 0 is the beginning.
    At(i64),
    /// The group that starts with this frame, whose position may be only roughly known.
    Group { first: Landmark, exact: bool },
}

/// What a lane says about a place.
pub(super) enum Search<'a> {
    Found(&'a Take),
    NotYet,
    /// The track ends before it.
    End,
    /// The session has passed it, or will not bring it.
    Lost,
}

impl Place {
    pub(super) fn key_before(position: i64) -> Self {
        if position > 0 {
            Self::KeyBefore(position)
        } else {
            Self::At(0)
        }
    }

    pub(super) fn position(self) -> i64 {
        match self {
            Self::KeyBefore(position) | Self::At(position) => position,
            Self::Group { first, .. } => first.position,
        }
    }

    /// How a new session would get here.
    pub(super) fn plan(self, title: &Title, track: usize) -> Plan {
        match self {
            Self::Group { first, exact: true } => Plan::fill(title, track, first.position),
            _ => Plan::seek(
                title,
                title.outline.formats[track].clock.time(self.position()),
            ),
        }
    }

    pub(super) fn search(self, lane: &Lane) -> Search<'_> {
        let (clock, position) = (lane.format.clock, self.position());
        let found = match self {
            Self::KeyBefore(_) => lane
                .entry_at(position.saturating_add(clock.ticks(SEEK_SLACK)))
                .or(lane.takes.front()),
            Self::Group { first, exact } if lane.format.codec != Codec::Opaque => {
                return search_picture(lane, first, exact);
            }
            _ if !lane.is_empty() && !lane.covers(position, Duration::MAX) => return Search::Lost,
            _ => {
                let take = lane.takes.iter().find(|take| !take.is_before(position));
                // Frames that may be of another version wait until that would have shown.
                let exact = matches!(self, Self::Group { exact: true, .. });
                let proven = lane.is_over() || lane.latest > position + 2 * clock.ticks(SLACK);
                let take = take.filter(|take| take.anchored || !exact || proven);
                take.filter(|take| take.end.is_some() || lane.latest >= position)
            }
        };
        match found {
            Some(take) => Search::Found(take),
            None if lane.is_over() => Search::End,
            None => Search::NotYet,
        }
    }
}

/// Pictures are matched by content, so that a viewer is never led into another version.
fn search_picture(lane: &Lane, first: Landmark, exact: bool) -> Search<'_> {
    let slack = lane.format.clock.ticks(SLACK);
    let distance = |take: &&Take| take.first.position.abs_diff(first.position);
    let same = lane
        .takes
        .iter()
        .filter(|take| take.first.fingerprint == first.fingerprint);
    let near = same.filter(|take| {
        distance(take)
            <= if exact && take.anchored {
                2
            } else {
                slack.unsigned_abs()
            }
    });
    if let Some(take) = near.min_by_key(distance) {
        return Search::Found(take);
    }
    if lane.is_empty()
        || (lane.from <= first.position + slack && lane.latest <= first.position + 2 * slack)
    {
        return if lane.is_over() {
            Search::Lost
        } else {
            Search::NotYet
        };
    }
    // A session that was anchored before the key frame, and still is, has merely lost that frame.
    let before = lane
        .takes
        .iter()
        .rfind(|take| take.first.position < first.position);
    match lane
        .takes
        .iter()
        .find(|take| take.first.position > first.position)
    {
        _ if lane.estranged || !before.is_some_and(|before| before.anchored) => Search::Lost,
        Some(next) => Search::Found(next),
        None if lane.is_over() => Search::End,
        None => Search::NotYet,
    }
}
