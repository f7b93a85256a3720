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
use std::time::Duration;

use http::{HeaderMap, StatusCode, header};

use super::arrival::Arrival;
use super::flights::Hold;
use super::found::Found;
use super::probe::{Led, Probe};
use super::respond::Answer;
use super::sweep::Sink;
use crate::manifest;
use crate::object::{GRAIN, Head, Stored};
use crate::origin::{OriginError, Reply, Transfer};
use crate::rules::cache_status::CacheStatus;
use crate::rules::freshness::Freshness;
use crate::rules::range::Spec;
use crate::sharing::{self, Echoes, SUPPLIER};
use mocha_http_model::{Plan, ReplyHead};

/// The longest text, other than a manifest, that is searched for a client's tokens and host.
const MAX_TEXT_BYTES: u64 = 256 << 10;
/// For so long, others may start on a body of unknown length that is no segment.
const JOINING_TIME: Duration = Duration::from_secs(2);

impl Probe {
    /// Takes the reply to a request for the span `asked`, or for everything.
    pub(super) async fn ingest(mut self, reply: Reply, asked: Option<Range<u64>>) {
        let (proxy, keep) = (self.proxy.clone(), self.may_keep(&reply));
        if !keep {
            self.displace(reply.status);
        }
        if !keep && !reply.is_object() {
            return self.tell(Led::Relay(Box::new(reply)));
        }
        let is_manifest = self.is_manifest(&reply.headers);
        let settled = is_manifest.then(|| {
            let (route, exchange) = (&self.inbound.route, reply.exchange.clone());
            let reusable = sharing::may_store(&self.inbound, reply.status, &reply.headers);
            route.freshness(&reply.headers, exchange, reusable)
        });
        let timing = (reply.exchange.clone(), reply.stated_age());
        let mut arrival = self.take_apart(reply, asked.as_ref(), keep);
        let echoes = Echoes::of(&self.inbound);
        if keep && (is_manifest || echoes.may_be_in(&arrival.head.headers)) {
            if let Err(error) = self.screen(&mut arrival, &echoes, is_manifest).await {
                return self.fail(error);
            } else if !arrival.keep {
                self.stale = None;
            }
        }
        // Only an object of the same variant and origin can keep its chunks.
        let (keep, new) = (arrival.keep, &arrival.head);
        let supplier = |head: &Head| head.headers.get(&SUPPLIER).cloned();
        if self.stale.as_ref().is_some_and(|stale| {
            let moved = supplier(&stale.head).is_some_and(|old| Some(old) != supplier(new));
            stale.stored.is_none() || stale.is_alias || stale.head.selector != new.selector || moved
        }) {
            self.forget_stale();
        }
        // What the manifest itself says comes later, and leaves this as it is.
        let settled = settled.map(|settled| Freshness {
            never_stale: new.freshness.never_stale,
            ..settled
        });

        if let Some(settled) = settled
            && self.can_gather(&arrival, |length| length <= manifest::MAX_BYTES)
        {
            match self.read_manifest(&mut arrival, settled, timing).await {
                Ok(Some(body)) => return self.publish_manifest(arrival, body),
                Ok(None) => {}
                Err(error) => return self.fail(error),
            }
        }
        let gatherable = self.can_gather(&arrival, |length| proxy.spools.has_room(length));
        let place = self.place.take().filter(|_| gatherable);
        if keep && (place.is_some() || arrival.head.length.is_none()) {
            self.forget_stale();
            if place.is_none() {
                self.close_to_latecomers(&arrival.head);
            }
            return self.sweep(arrival, Sink::Whole(place)).await;
        }
        self.store_object(arrival, asked).await;
    }

    /// Reads a text, to see whether the origin has written into it what the key leaves out. A long
    /// one that is no manifest is taken for a file.
    async fn screen(
        &self,
        arrival: &mut Arrival,
        echoes: &Echoes,
        is_manifest: bool,
    ) -> Result<(), OriginError> {
        let most = if is_manifest {
            manifest::MAX_BYTES
        } else {
            MAX_TEXT_BYTES
        };
        if !self.can_gather(arrival, |length| length <= most) {
            let is_file = !is_manifest && arrival.head.length > Some(most);
            arrival.keep = is_file || !echoes.has_clients_words();
            return Ok(());
        }
        let mut body = Vec::new();
        while body.len() as u64 <= most
            && let Some(piece) = arrival.transfer.next().await?
        {
            body.extend_from_slice(&piece);
        }
        arrival.keep = echoes.key_body(&mut arrival.head.headers, &body);
        arrival.head.selector = self.inbound.selector(&arrival.head.headers);
        arrival.transfer.put_back(body.into());
        Ok(())
    }

    /// A body without a length may be a broadcast, which a latecomer wants from its live edge.
    fn close_to_latecomers(&self, head: &Head) {
        let path = self.inbound.target.path();
        if ReplyHead::may_be_endless(&head.headers) {
            self.ticket.close_after(Duration::ZERO);
        } else if ![".m4s", ".cmfv", ".cmfa"]
            .iter()
            .any(|end| path.ends_with(end))
        {
            self.ticket.close_after(JOINING_TIME);
        }
    }

    /// Stores a body of known length as a stream of its own, if it may and can be.
    async fn store_object(mut self, arrival: Arrival, asked: Option<Range<u64>>) {
        let (proxy, head) = (&self.proxy, &arrival.head);
        let length = head.length.unwrap_or(u64::MAX);
        // Part of a body that cannot be fetched in parts is of little use.
        let useful =
            !head.indivisible || (arrival.is_whole() && length <= proxy.options.host.capacity);
        // What there is so far of a segment would later be taken for all of it.
        let useful = useful && !proxy.titles.library.has_parts(&self.ticket.key);
        let store = || (self.ticket).while_valid(|| proxy.store_head(&self.ticket.key, head))?;
        let stored = (arrival.keep && useful).then(store).flatten();
        if let Some(Stored { stream, track, .. }) = &stored {
            stream.report_latency(
                *track,
                arrival.carried.clone(),
                arrival.latency,
                proxy.clock.now(),
            );
        }
        match (stored, asked) {
            (None, _) => self.pass_through(arrival),
            (stored, _) if length == 0 => {
                let found = Found::new(arrival.head, stored);
                drop(self.publish(found, arrival.origin_status, arrival.cookies));
            }
            (Some(stored), Some(asked)) if !head.indivisible => {
                let span = asked.start..asked.end.min(length);
                let is_one_fetch = proxy.origin.within_run(span.clone()) == span
                    && (span.end == length || span.end.is_multiple_of(GRAIN));
                match self.in_one_request && !is_one_fetch {
                    true => self.hand_over(arrival, stored),
                    false => self.adopt(arrival, stored, span),
                }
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
        // A part that is of no use by itself may still be of the version that is held.
        self.stale.take_if(|Found { head: old, .. }| {
            let same = |name| old.headers.get(&name) == head.headers.get(&name);
            old.length == head.length
                && same(header::ETAG)
                && same(header::LAST_MODIFIED)
                && !arrival.is_whole()
        });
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

    /// Gives the reply to the client that asked, who stores it as it reads.
    fn hand_over(&mut self, arrival: Arrival, stored: Stored) {
        let found = Found::new(arrival.head, Some(stored));
        let mut answer = self.share(found, arrival.origin_status).0;
        (answer.cookies, answer.transfer) = (arrival.cookies, Some(Box::new(arrival.transfer)));
        self.tell(Led::Answer(answer));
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
        cookies: HeaderMap,
    ) -> impl Future<Output = ()> + use<> {
        self.proxy.flights.notes.withdraw_notices(&self.ticket.key);
        let (mut answer, seated) = self.share(found, origin_status);
        answer.cookies = cookies;
        self.tell(Led::Answer(answer));
        seated
    }

    /// The same, but it returns the answer for the client that asked.
    pub(super) fn share(
        &self,
        mut found: Found,
        origin_status: StatusCode,
    ) -> (Box<Answer>, impl Future<Output = ()> + use<>) {
        let (hold, seated) = Hold::new();
        found.by = Some(self.by.clone());
        self.ticket.share(&found, &hold);
        let stored = origin_status != StatusCode::NOT_MODIFIED;
        let status = CacheStatus {
            origin_status: Some(origin_status),
            stored,
            ..CacheStatus::default()
        };
        let mut answer = Box::new(Answer::new(found, status));
        answer.hold = Some(hold);
        (answer, seated)
    }

    /// Gives the answer to the client that asked, and to no other.
    pub(super) fn keep_private(
        &mut self,
        head: Head,
        origin_status: StatusCode,
        cookies: HeaderMap,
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
