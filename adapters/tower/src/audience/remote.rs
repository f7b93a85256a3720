//! The viewers at edges, as a parent pieces them together from hints.
//!
//! A parent is asked for only some runs of a film, at long intervals and at times for two at once.
//! Taken by themselves, those requests would be many short visits. So each reads through a viewer
//! that the policy is not told of, and moves a stand-in that reads nothing. The policy sees one
//! viewer who joins once, and plays on through what the edge and the other parents serve.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use mocha_cache::store::StreamId;
use mocha_host::{Counters, Counting};
use parking_lot::Mutex;

use super::Start;
use crate::rules::hint::Hint;
use crate::{Stream, Viewer};

/// The most viewers that are known. The limit is their own, so that hints crowd out no other viewer.
const MAX_REMOTES: usize = 100_000;
/// The time between a viewer's visits is geometric, so it exceeds this many means once in e⁶ = 403.
const PATIENCE_IN_GAPS: u32 = 6;
/// A viewer who has been silent for this long is forgotten.
const MEMORY: Duration = Duration::from_secs(600);
/// About so many gaps make up the mean.
const GAPS_IN_MEAN: u32 = 64;

#[derive(Debug, Default)]
pub(super) struct Remotes {
    table: Mutex<Table>,
    /// The mean time for which a viewer plays elsewhere, and how many gaps that rests on. It grows
    /// with the number of parents.
    gap: Mutex<(Duration, u32)>,
}

/// By stream, and by the edge's id for the viewer.
type Table = HashMap<(StreamId, u64), Arc<Remote>>;

/// One viewer at an edge.
#[derive(Debug)]
pub(super) struct Remote {
    /// Its id towards the origin, so that none of a client's choosing goes further.
    pub(super) id: u64,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// It prefetches nothing and holds nothing. No edge says when a viewer leaves, so it goes when
    /// it is overdue. The rest is remembered, in case that was too soon.
    stand_in: Option<(Viewer, Option<Counting>)>,
    /// The track, and the start of what it has played there without a jump.
    stretch: Option<(u16, u64)>,
    position: u64,
    seen: Duration,
    longest_gap: Duration,
    /// How long one of the proxy's own viewers would be waited for. Zero at the stream's end.
    linger: Duration,
}

/// A request of a viewer at an edge.
#[derive(Clone, Copy, Debug)]
pub(super) struct Visit<'a> {
    pub(super) stream: &'a Stream,
    pub(super) start: Start,
    /// Where the viewer joined or last jumped to.
    pub(super) from: u64,
    pub(super) speed: f64,
    /// Where it counts as a viewer, if it does.
    pub(super) counters: Option<&'a Counters>,
}

impl Remotes {
    /// The viewer that `hint` names, made with `id` if it is new. `None` if there is no room.
    pub(super) fn find(&self, stream: StreamId, hint: Hint, id: u64) -> Option<Arc<Remote>> {
        let (mut table, key) = (self.table.lock(), (stream, hint.id));
        let state = Mutex::default();
        (table.len() < MAX_REMOTES || table.contains_key(&key)).then(|| {
            let remote = table.entry(key);
            remote
                .or_insert_with(|| Arc::new(Remote { id, state }))
                .clone()
        })
    }

    /// Brings the stand-in to the start of a request, by way of what was played elsewhere.
    pub(super) fn arrive(&self, remote: &Remote, visit: Visit<'_>, now: Duration) {
        let (
            Start {
                track, position, ..
            },
            state,
        ) = (visit.start, &mut *remote.state.lock());
        let plays_on = state.stretch.replace((track, visit.from)) == Some((track, visit.from));
        if plays_on {
            let gap = now.saturating_sub(state.seen).min(MEMORY);
            state.longest_gap = state.longest_gap.max(gap);
            if position > state.position {
                let (mean, count) = &mut *self.gap.lock();
                *count = GAPS_IN_MEAN.min(*count + 1);
                *mean = (*mean * (*count - 1) + gap) / *count;
            }
        } else {
            state.position = visit.from;
        }

        let catches_up = !plays_on || state.stand_in.is_none();
        if let Some((viewer, _)) = state.stand_in.as_mut().filter(|_| !plays_on) {
            viewer.set_limit(0, now);
            viewer.set_track(track, visit.from, now);
        }
        let (viewer, _) = state.stand_in.get_or_insert_with(|| {
            let viewer = visit.stream.viewer_until(track, state.position..0, 1, now);
            (viewer, visit.counters.map(Counters::viewer))
        });
        if catches_up {
            // That takes no time, which must not be taken for its pace.
            viewer.set_speed(0.0, now);
        }
        // An edge's requests may overtake each other.
        (state.position, state.seen) = (state.position.max(position), now);
        play_to(viewer, state.position, now);
        viewer.set_speed(visit.speed, now);
    }

    /// Lets go of the stand-ins that are overdue, and forgets viewers.
    ///
    /// One that stays too long keeps chunks for a viewer who will not come. That costs more than
    /// one that has to join again, so the wait follows the gaps that are measured.
    pub(super) fn sweep(&self, now: Duration) {
        let (mean, count) = *self.gap.lock();
        let usual = (count > 0).then(|| mean * PATIENCE_IN_GAPS);
        let (mut table, mut gone) = (self.table.lock(), Vec::new());
        let has_room = table.len() < MAX_REMOTES / 2;
        table.retain(|_, remote| {
            let Some(state) = Arc::get_mut(remote).map(|idle| idle.state.get_mut()) else {
                return true;
            };
            let silence = now.saturating_sub(state.seen);
            let is_over = state.linger.is_zero() || silence >= MEMORY;
            if is_over || silence > usual.unwrap_or(state.linger).max(state.longest_gap * 2) {
                gone.extend(state.stand_in.take());
            }
            state.stand_in.is_some() || (has_room && !is_over)
        });
        drop(table);
        gone.into_iter().for_each(|(viewer, _)| viewer.leave(now));
    }
}

impl Remote {
    /// Moves the stand-in to where a response in the stretch `from` has `reached`.
    pub(super) fn depart(&self, from: u64, reached: u64, linger: Duration, now: Duration) {
        let state = &mut *self.state.lock();
        if let Some((viewer, _)) = &mut state.stand_in
            && state.stretch.is_some_and(|(_, start)| start == from)
            && reached >= state.position
        {
            play_to(viewer, reached, now);
            (state.position, state.seen, state.linger) = (reached, now, linger);
        }
    }
}

/// Moving the limit along tells the policy at once, where a step alone would wait for the next.
fn play_to(viewer: &mut Viewer, position: u64, now: Duration) {
    viewer.advance(position, now);
    viewer.set_limit(position, now);
}
