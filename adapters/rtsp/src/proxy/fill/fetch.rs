//! Carries out the cache's fetches with sessions of a stock origin.
//!
//! Such an origin sends all layers and tracks in real time, so a fetch only keeps a session
//! running that passes through what it wants. The session stores whatever comes.

use std::sync::Arc;
use std::time::Duration;

use mocha_cache::Fetch;
use tokio::time::sleep;

use super::plan::{MAX_RUN_UP, Plan};
use crate::proxy::Key;
use crate::proxy::catalog::Title;

/// A session this far behind a hole is used for it: about the length of the prefetch window.
const REACH: Duration = Duration::from_secs(11);
/// A fetch from the middle of a group is served if the group's start is at most this far back.
const RUN_UP: Duration = Duration::from_secs(2);
const POLL_PERIOD: Duration = Duration::from_millis(200);

/// Returns when the session has passed all that `fetch` wants, or cannot bring it.
pub(crate) async fn fetch(title: Arc<Title>, fetch: Fetch<Key>) {
    let track = usize::from(fetch.track);
    let starts = fetch.parts.iter().map(|part| part.span.start);
    let ends = fetch.parts.iter().map(|part| part.span.end);
    let (Some(start), Some(end), Some(format)) =
        (starts.min(), ends.max(), title.outline.formats.get(track))
    else {
        return;
    };
    let [start, end] = [start, end].map(|position| i64::try_from(position).unwrap_or(i64::MAX));
    title.load_all_around(format.clock.time(start)).await;
    let plan = || {
        // What cannot be anchored would not be stored, so it is left to the viewer to relay.
        let group = title
            .landmarks(track)
            .back_from(start)
            .next()
            .map_or(0, |mark| mark.position);
        let within_held = title.holds_layer(track, 0, start) && title.holds_layer(track, 0, group);
        let run_up = if within_held { MAX_RUN_UP } else { RUN_UP };
        (format.clock.time(start - group) <= run_up).then(|| Plan::fill(&title, track, group))
    };
    let Some(lease) = title.feeds.lease(&title, track, start, REACH, plan) else {
        return;
    };
    let until = format.clock.time(end);
    lease.feed().lock().want_until(until);
    while title.context.cache().is_pending(fetch.id) {
        sleep(POLL_PERIOD).await;
        let state = lease.feed().lock();
        if state.outcome.is_some() || state.lanes[track].complete_until() >= until {
            break;
        }
    }
}
