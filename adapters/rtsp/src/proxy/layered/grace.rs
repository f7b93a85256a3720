//! How long a stock player waits for upper layers that are on their way from the origin.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use mocha_rtp_model::LayerSpan;
use tokio::time::{Instant, Sleep, sleep};

use crate::proxy::catalog::Title;

/// All that a viewer waits in one play. On a clear link it spends a little, at the start.
pub(super) const GRACE: Duration = Duration::from_secs(2);
/// How much of the upper layers is hurried after the group that is next.
const LEAD: Duration = Duration::from_secs(3);

/// Has the origin send the first `layers` of the group at `position` next, and then of those after it.
pub(crate) fn hurry(title: &Title, track: u16, layers: u8, position: u64) {
    let lead = title.outline.formats[usize::from(track)].clock.ticks(LEAD);
    let layers = layers.min(title.layers(track.into()));
    let soon = position..position.saturating_add(lead.unsigned_abs());
    let lacks = |layer| {
        title
            .stream
            .missing(track, layer, soon.clone())
            .next()
            .is_some()
    };
    if !(0..layers).any(lacks) {
        return;
    }
    for length in [1, lead.unsigned_abs()] {
        for layer in 0..layers {
            let span = position..position.saturating_add(length);
            title.wants.hurry(LayerSpan { track, layer, span });
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Grace {
    spent: Duration,
    wait: Option<(Instant, Pin<Box<Sleep>>)>,
}

impl Grace {
    /// Starts or goes on with a wait. Ready once the grace is used up.
    pub(crate) fn poll_expired(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let left = GRACE.saturating_sub(self.spent);
        let start = || (Instant::now(), Box::pin(sleep(left)));
        self.wait.get_or_insert_with(start).1.as_mut().poll(cx)
    }

    pub(crate) fn end_wait(&mut self) {
        if let Some((since, _)) = self.wait.take() {
            self.spent += since.elapsed();
        }
    }
}
