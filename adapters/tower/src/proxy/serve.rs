//! Answers a GET or HEAD from the cache, or finds out why it cannot.

use std::sync::Arc;

use http::{Method, StatusCode, header};
use mocha_http_model::Plan;

use super::flights::Role;
use super::found::Found;
use super::probe::Probe;
use super::respond::Answer;
use super::segment::Following;
use super::{Proxy, Response};
use crate::inbound::Inbound;
use crate::object::{Head, Kind};
use crate::origin::OriginError;
use crate::rules::cache_status::{CacheStatus, Forward};
use crate::rules::directives::Directives;
use crate::rules::range::Spec;
use crate::rules::signed;
use crate::rules::vary::Selector;
use crate::sharing::{self, Access, Outage, Source};
use crate::wall_time;

/// How often a request looks again, after waiting for a flight that did not suit it.
const SHARED_ROUNDS: usize = 3;

/// One request on its way to a response.
pub(super) struct Serving<'a> {
    pub(super) proxy: &'a Arc<Proxy>,
    pub(super) inbound: Arc<Inbound>,
    pub(super) specs: Vec<Spec>,
    pub(super) wants: Directives,
    /// Its viewer, if it asks for a segment of a title.
    pub(super) following: Option<Box<Following>>,
    /// The stored body failed to give its first bytes.
    pub(super) unreadable: bool,
    /// Other requests' flights are of no use to it.
    pub(super) alone: bool,
}

/// What a look at the cache comes to.
enum Lookup {
    Answered(Response),
    /// What was found has gone meanwhile.
    Again,
    Miss(Box<Miss>),
}

/// Why the cache cannot answer by itself.
pub(super) struct Miss {
    pub(super) reason: Forward,
    pub(super) selector: Selector,
    /// What is stored, for the origin to confirm or replace.
    pub(super) stale: Option<Found>,
    /// Whether a 304 would be enough to answer.
    pub(super) confirmable: bool,
    /// What another variant or origin has stored, which may turn out to be the same bytes.
    pub(super) twin: Option<Found>,
    /// The request is for bytes past the end of `stale`.
    pub(super) past_end: bool,
}

impl Miss {
    pub(super) fn new(reason: Forward, selector: Selector) -> Box<Self> {
        Box::new(Self {
            reason,
            selector,
            stale: None,
            confirmable: false,
            twin: None,
            past_end: false,
        })
    }
}

impl Proxy {
    pub(crate) async fn serve(
        self: &Arc<Self>,
        inbound: Arc<Inbound>,
        specs: Vec<Spec>,
    ) -> Response {
        if inbound.has_foreign_range() {
            return Box::pin(self.pass_on(inbound, None, Forward::Request)).await;
        }
        let mut serving = Serving {
            proxy: self,
            wants: inbound.wants(),
            following: Following::new(self, &inbound),
            unreadable: false,
            alone: inbound.method == Method::HEAD,
            inbound,
            specs,
        };
        let (arrival, mut rounds) = (self.flights.last_id(), 0);
        loop {
            let epoch = self.flights.epoch();
            let response = match serving.answer_from_cache().await {
                Lookup::Answered(response) => return response,
                Lookup::Again => None,
                Lookup::Miss(_) if rounds == 0 && epoch != self.flights.epoch() => None,
                // Boxed, so that the future of a hit stays small.
                Lookup::Miss(miss) => Box::pin(serving.forward(*miss, arrival)).await,
            };
            if let Some(response) = response {
                return response;
            }
            rounds += 1;
            serving.alone |= rounds >= SHARED_ROUNDS;
        }
    }
}

impl Serving<'_> {
    pub(super) fn plan(&self, head: &Head) -> Plan {
        Plan::new(&self.inbound, &self.specs, head)
    }

    async fn answer_from_cache(&mut self) -> Lookup {
        let found = match self.look_up().await {
            Ok(found) => found,
            Err(miss) => return Lookup::Miss(miss),
        };
        let (head, now) = (&found.head, wall_time());
        let mut access = sharing::access(&self.inbound, head, Source::Store, now);
        if access == Access::Denied {
            self.alone = true;
            return Lookup::Miss(Miss::new(Forward::Request, head.selector));
        }
        let plan = self.plan(head);
        let held = !self.unreadable && found.holds(&plan.spans);
        let may_fill = !self.wants.no_store && !self.wants.only_if_cached;
        let readable = held || (!self.unreadable && may_fill && self.can_fill(head));
        // One request has waited for a silent origin in vain. The next ones need not.
        if access == Access::Stale
            && self.proxy.flights.notes.is_silent(&self.inbound)
            && sharing::stands_in(&self.inbound, head, Outage::Unreachable, now)
        {
            access = Access::WhileRevalidating;
        }
        let past_end = may_fill && plan.passes_end(&self.specs, head);
        let reason = match access {
            Access::Stale | Access::Foreign => Forward::Stale,
            Access::Refused | Access::Denied => Forward::Request,
            Access::WhileRevalidating if !held => Forward::Stale,
            _ if past_end => Forward::Request,
            _ if !readable || (!held && self.proxy.is_arriving(self.inbound.key())) => {
                Forward::Partial
            }
            Access::Granted | Access::WhileRevalidating => {
                if access == Access::WhileRevalidating && may_fill {
                    self.revalidate_in_background(&found);
                }
                let status = CacheStatus {
                    forward: (!held).then_some(Forward::Partial),
                    ..CacheStatus::default()
                };
                let response = self.respond(plan, Answer::new(found, status)).await;
                self.unreadable = response.is_err();
                return response.map_or(Lookup::Again, Lookup::Answered);
            }
        };
        let mut miss = Miss::new(reason, head.selector);
        // A file may grow within the second that a date resolves.
        (miss.confirmable, miss.past_end) = (readable && !past_end, past_end);
        if access == Access::Foreign {
            // Two origins' dates say nothing of each other, and their tags may agree by chance.
            miss.twin = (readable && head.resumable()).then(|| found.clone());
            miss.confirmable &= miss.twin.is_none() && head.headers.contains_key(header::ETAG);
        }
        miss.stale = Some(found);
        Lookup::Miss(miss)
    }

    /// Whether the missing parts of `head` can be fetched for this request, run by run.
    pub(super) fn can_fill(&self, head: &Head) -> bool {
        let inbound = &self.inbound;
        !head.indivisible
            && !self.proxy.flights.notes.is_flapping(inbound.key())
            && !signed::covers_range(inbound.target.as_str(), &inbound.headers)
    }

    fn revalidate_in_background(&self, found: &Found) {
        let (proxy, selector) = (self.proxy, Some(found.head.selector));
        if let Role::Lead(ticket) = proxy.flights.enter(self.inbound.key(), selector, |_| true) {
            let mut probe = Probe::new(
                proxy.clone(),
                self.inbound.clone(),
                self.specs.clone(),
                ticket,
            );
            let record = found.record.as_ref().filter(|_| !found.is_alias);
            probe.place = record.map(|(place, _)| place.clone());
            (probe.stale, probe.confirmable) = (Some(found.clone()), true);
            drop(probe.start());
        }
    }

    pub(super) async fn respond(
        &mut self,
        plan: Plan,
        answer: Answer,
    ) -> Result<Response, OriginError> {
        // Only the origin can say that a precondition fails (RFC 9111, 4.3.2).
        if plan.status == StatusCode::PRECONDITION_FAILED && !self.wants.only_if_cached {
            drop(answer);
            let inbound = self.inbound.clone();
            return Ok(Box::pin(self.proxy.pass_on(inbound, None, Forward::Request)).await);
        }
        let found = &answer.found;
        if let Some(following) = &mut self.following {
            let cacheable = answer.transfer.is_none() && found.head.status == StatusCode::OK;
            following
                .go_on(cacheable && self.inbound.method == Method::GET && !self.wants.no_store);
        }
        if found.head.kind != Kind::Plain && found.memory.is_none() {
            Box::pin(self.proxy.read_again(&self.inbound, found)).await;
        }
        self.proxy
            .respond(&self.inbound, &self.specs, plan, answer)
            .await
    }
}
