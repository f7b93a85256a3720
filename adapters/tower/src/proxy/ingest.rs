//! Decides where the body of a probe's reply goes.
//!
//! | The reply | Its body |
//! |---|---|
//! | may not be stored | goes to its own client alone |
//! | is a manifest | is read whole, then stored |
//! | is a segment of a title, or has no length | is spooled, then stored whole |
//! | cannot be fetched in parts | is spooled and stored as it comes |
//! | is anything else | goes into the cache, as any later fetch does |

use std::ops::Range;

use http::{HeaderValue, StatusCode};

use super::arrival::Arrival;
use super::flights::Hold;
use super::found::Found;
use super::probe::{Led, Probe};
use super::respond::Answer;
use super::sweep::Sink;
use crate::manifest;
use crate::object::{Head, Stored};
use crate::origin::{Reply, Transfer};
use crate::rules::cache_status::CacheStatus;
use crate::rules::range::Spec;
use mocha_http_model::Plan;

impl Probe {
    /// Takes the reply to a request for the span `asked`, or for everything.
    pub(super) async fn ingest(mut self, reply: Reply, asked: Option<Range<u64>>) {
        let (proxy, keep) = (self.proxy.clone(), self.may_keep(&reply));
        if !keep && reply.replaces_stored() {
            self.forget_stale();
        }
        if !keep && !reply.is_object() {
            return self.tell(Led::Relay(Box::new(reply)));
        }
        let settled = self.is_manifest(&reply.headers).then(|| {
            self.inbound
                .route
                .freshness(&reply.headers, reply.exchange.clone(), true)
        });
        let mut arrival = self.take_apart(reply, asked.as_ref(), keep);
        // Only an object of the same variant can keep its chunks.
        let selector = arrival.head.selector;
        if self
            .stale
            .as_ref()
            .is_some_and(|stale| stale.stored.is_none() || stale.head.selector != selector)
        {
            self.forget_stale();
        }

        if let Some(settled) = settled
            && self.can_gather(&arrival, |length| length <= manifest::MAX_BYTES)
        {
            match self.read_manifest(&mut arrival, settled).await {
                Ok(Some(body)) => return self.publish_manifest(arrival, body),
                Ok(None) => {}
                Err(error) => return self.fail(error),
            }
        }
        let gatherable = self.can_gather(&arrival, |length| proxy.spools.has_room(length));
        let place = self.place.take().filter(|_| gatherable);
        if keep && (place.is_some() || arrival.head.length.is_none()) {
            self.forget_stale();
            return self.sweep(arrival, Sink::Whole(place)).await;
        }
        self.store_object(arrival, asked).await;
    }

    /// Stores a body of known length as a stream of its own, if it may and can be.
    async fn store_object(mut self, arrival: Arrival, asked: Option<Range<u64>>) {
        let (proxy, head) = (&self.proxy, &arrival.head);
        let length = head.length.unwrap_or(u64::MAX);
        // Part of a body that cannot be fetched in parts is of little use.
        let useful =
            !head.indivisible || (arrival.is_whole() && length <= proxy.options.host.capacity);
        let store = || {
            proxy
                .catalog
                .store(&self.ticket.key, head, proxy.clock.now())
        };
        match ((arrival.keep && useful).then(store).flatten(), asked) {
            (None, _) => self.pass_through(arrival),
            (stored, _) if length == 0 => {
                let found = Found::new(arrival.head, stored);
                drop(self.publish(found, arrival.origin_status, arrival.cookies));
            }
            (Some(stored), Some(asked)) if !head.indivisible => {
                self.adopt(arrival, stored, asked.start..asked.end.min(length));
            }
            (Some(stored), asked) => {
                // An origin that ignores ranges is read to the end once, rather than again for
                // each of them. So is a whole that was fetched for the sake of a part.
                let is_open =
                    |spec: &Spec| matches!(spec, Spec::Span(span) if span.end == u64::MAX);
                let to_the_end = asked.is_some() || !self.specs.iter().all(is_open);
                self.sweep(arrival, Sink::Object { stored, to_the_end })
                    .await;
            }
        }
    }

    /// Serves the client that asked, and stores nothing.
    pub(super) fn pass_through(&mut self, arrival: Arrival) {
        let Arrival { head, carried, .. } = &arrival;
        self.forget_stale();
        let plan = Plan::new(&self.inbound, &self.specs, head);
        let carries = |span: &Range<u64>| carried.start <= span.start && span.end <= carried.end;
        if !head.resumable() && !plan.spans.iter().all(carries) {
            return self.tell(Led::Verbatim);
        }
        let transfer = Some(arrival.transfer);
        self.keep_private(
            arrival.head,
            arrival.origin_status,
            arrival.cookies,
            transfer,
        );
    }

    /// Makes the reply a fetch of the cache's own, which viewers share and can cancel.
    fn adopt(mut self, arrival: Arrival, stored: Stored, span: Range<u64>) {
        let Arrival {
            head,
            origin_status,
            cookies,
            mut transfer,
            ..
        } = arrival;
        let proxy = self.proxy.clone();
        let fetch = stored
            .stream
            .adopt(stored.track, 0, span.clone(), proxy.clock.now());
        let seated = self.publish(
            Found::new(head, Some(stored.clone())),
            origin_status,
            cookies,
        );
        transfer.seek(span.clone());
        if let Some(fetch) = fetch {
            self.proxy.host.run_adopted(fetch, async move {
                seated.await;
                proxy
                    .fill(stored, transfer.without_skipping(), span.start)
                    .await
            });
        }
    }

    /// Gives the answer to everyone who waits. The result ends when they have taken their places.
    pub(super) fn publish(
        &mut self,
        found: Found,
        origin_status: StatusCode,
        cookies: Vec<HeaderValue>,
    ) -> impl Future<Output = ()> + use<> {
        let (hold, seated) = Hold::new();
        self.ticket.share(&found, &hold);
        let stored = origin_status != StatusCode::NOT_MODIFIED;
        let status = CacheStatus {
            origin_status: Some(origin_status),
            stored,
            ..CacheStatus::default()
        };
        self.tell(Led::Answer(Box::new(Answer {
            cookies,
            hold: Some(hold),
            ..Answer::new(found, status)
        })));
        seated
    }

    /// Gives the answer to the client that asked, and to no other.
    pub(super) fn keep_private(
        &mut self,
        head: Head,
        origin_status: StatusCode,
        cookies: Vec<HeaderValue>,
        transfer: Option<Transfer>,
    ) {
        let status = CacheStatus {
            origin_status: Some(origin_status),
            ..CacheStatus::default()
        };
        let answer = Answer::new(Found::new(head, None), status);
        self.tell(Led::Answer(Box::new(Answer {
            cookies,
            transfer: transfer.map(Box::new),
            ..answer
        })));
    }
}
