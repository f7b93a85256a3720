//! A stream's running sessions, shared by whoever needs the same span.

use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;

use super::feed::{Feed, Lease};
use super::filler;
use super::plan::Plan;
use crate::proxy::catalog::Title;

#[derive(Debug, Default)]
pub(crate) struct Feeds(Mutex<Vec<Weak<Feed>>>);

impl Feeds {
    /// A lease on a feed that has `position` or is within `reach` of it. If there is none, one is
    /// started, provided that `plan` gives a way.
    pub(crate) fn lease(
        &self,
        title: &Arc<Title>,
        track: usize,
        position: i64,
        reach: Duration,
        plan: impl FnOnce() -> Option<Plan>,
    ) -> Option<Lease> {
        // Where a new session would be stored, one that only relays for a seek is passed over.
        let anchors = track == title.outline.lead && title.landmarks(track).get(position).is_some();
        let mut feeds = self.0.lock();
        feeds.retain(|feed| feed.strong_count() > 0);
        let covers = |reach| {
            feeds.iter().filter_map(Weak::upgrade).find_map(|feed| {
                feed.lease_if(|state| {
                    let lane = &state.lanes[track];
                    (state.outcome.is_none() || lane.keeps(position))
                        && !lane.estranged
                        && !(anchors && lane.floated_past(position))
                        && lane.covers(position, reach)
                })
            })
        };
        covers(Duration::ZERO)
            .or_else(|| covers(reach))
            .or_else(|| Some(start(&mut feeds, title, plan()?)))
    }

    /// A lease on a new feed.
    pub(crate) fn start(&self, title: &Arc<Title>, plan: Plan) -> Lease {
        start(&mut self.0.lock(), title, plan)
    }
}

fn start(feeds: &mut Vec<Weak<Feed>>, title: &Arc<Title>, plan: Plan) -> Lease {
    tracing::debug!(
        stream = title.path(),
        ?plan,
        "starting a session with the origin"
    );
    let feed = Feed::new(&title.outline, plan.from);
    let lease = feed.lease();
    feeds.push(Arc::downgrade(&feed));
    title
        .context
        .host
        .spawn(filler::run(title.clone(), feed, plan));
    lease
}
