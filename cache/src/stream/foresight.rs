//! What a host can tell the policy about the future, and ask of it.

use std::ops::Range;
use std::time::Duration;

use crate::inbox::Report;
use crate::policies::Worth;
use crate::shared::Urgency;
use crate::sync::lane;
use crate::{Key, Payload, Stream};

impl<K: Key, P: Payload> Stream<K, P> {
    /// Says who is starting this stream, so that the policy can learn which follows which. `person`
    /// is any number that stays the same from one stream to the next, such as a hash of an account.
    pub fn watched_by(&self, person: u64) {
        let report = Report::Person(self.id(), person);
        (self.shared()).report(lane(), Urgency::Steady, |outbox| outbox.offer(report));
    }

    /// What a chunk of `span` would be worth, if the policy can tell.
    pub(crate) fn appraise(
        &self,
        track: u16,
        layer: u8,
        span: Range<u64>,
        now: Duration,
    ) -> Option<Worth> {
        let at = self.id().layer(track, layer);
        self.shared().at(now, |ledger| ledger.appraise(at, span))
    }
}
