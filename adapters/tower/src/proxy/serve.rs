//! Answers a GET or HEAD: from the cache, from a shared flight, or from the origin.

use std::sync::Arc;

use http::{Method, StatusCode, header};

use super::flights::{Outcome, Role};
use super::found::Found;
use super::probe::{Led, Probe};
use super::respond::Answer;
use super::segment::Following;
use super::{Proxy, Response, refusal};
use crate::inbound::Inbound;
use crate::object::{Head, Kind};
use crate::origin::{OriginError, is_server_failure};
use crate::rules::cache_status::{CacheStatus, Forward};
use crate::rules::directives::Directives;
use crate::rules::freshness::Verdict;
use crate::rules::range::Spec;
use crate::rules::vary::Selector;
use crate::wall_time;
use mocha_http_model::Plan;

/// How often a request looks again, after waiting for a flight that did not suit it.
const SHARED_ROUNDS: usize = 3;

/// One request on its way to a response.
struct Serving<'a> {
    proxy: &'a Arc<Proxy>,
    inbound: Arc<Inbound>,
    specs: Vec<Spec>,
    wants: Directives,
    /// Its viewer, if it asks for a segment of a title.
    following: Option<Box<Following>>,
    /// The stored body failed to give its first bytes.
    unreadable: bool,
    /// Other requests' flights are of no use to it.
    alone: bool,
}

/// Why the cache cannot answer by itself.
struct Miss {
    reason: Forward,
    selector: Selector,
    /// What is stored, for the origin to confirm or replace.
    stale: Option<Found>,
    /// Whether a 304 would be enough to answer.
    confirmable: bool,
}

impl Proxy {
    pub(super) async fn serve(
        self: &Arc<Self>,
        inbound: Arc<Inbound>,
        specs: Vec<Spec>,
    ) -> Response {
        let mut serving = Serving {
            proxy: self,
            wants: Directives::of(&inbound.headers),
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
                Ok(response) => response,
                Err(_) if rounds == 0 && epoch != self.flights.epoch() => None,
                // Boxed, so that the future of a hit stays small.
                Err(miss) => Box::pin(serving.forward(*miss, arrival)).await,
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
    /// The stored response that matches the request, or else the selector that it would have.
    async fn look_up(&mut self) -> Result<Found, Option<Selector>> {
        let object = self
            .proxy
            .catalog
            .find(self.inbound.key(), &self.inbound.headers);
        match (object, &mut self.following) {
            (Ok((head, stored)), _) => Ok(Found::new(head, Some(stored))),
            (Err(selector), Some(following)) => {
                following.read().await.map_err(|other| other.or(selector))
            }
            (Err(selector), None) => Err(selector),
        }
    }

    fn plan(&self, head: &Head) -> Plan {
        Plan::new(&self.inbound, &self.specs, head)
    }

    /// Whether a response that others can get is meant for this client too.
    fn may_see(&self, head: &Head) -> bool {
        head.freshness.allow_authorized || !self.inbound.headers.contains_key(header::AUTHORIZATION)
    }

    /// `Ok(None)` means to look again.
    async fn answer_from_cache(&mut self) -> Result<Option<Response>, Box<Miss>> {
        let miss = |reason, selector| {
            Box::new(Miss {
                reason,
                selector,
                stale: None,
                confirmable: false,
            })
        };
        let found = self.look_up().await.map_err(|selector| match selector {
            Some(selector) => miss(Forward::VaryMiss, selector),
            None => miss(Forward::UriMiss, 0),
        })?;
        if !self.may_see(&found.head) {
            self.alone = true;
            return Err(miss(Forward::Request, found.head.selector));
        }
        let plan = self.plan(&found.head);
        let held = !self.unreadable && found.holds(&plan.spans);
        let may_fill = !self.wants.no_store && !self.wants.only_if_cached;
        let readable = held || (!self.unreadable && !found.head.indivisible && may_fill);
        let verdict = found.head.freshness.verdict(&self.wants, wall_time());
        let reason = match verdict {
            Verdict::Stale => Forward::Stale,
            Verdict::Refused => Forward::Request,
            Verdict::UsableWhileRevalidating if !held => Forward::Stale,
            // Only the origin can say that a precondition fails (RFC 9111, 4.3.2).
            _ if plan.status == StatusCode::PRECONDITION_FAILED => Forward::Request,
            _ if !readable => Forward::Partial,
            _ => {
                if verdict == Verdict::UsableWhileRevalidating && may_fill {
                    self.revalidate_in_background(&found);
                }
                let status = CacheStatus {
                    forward: (!held).then_some(Forward::Partial),
                    ..CacheStatus::default()
                };
                let response = self.respond(plan, Answer::new(found, status)).await;
                self.unreadable = response.is_err();
                return Ok(response.ok());
            }
        };
        Err(Box::new(Miss {
            reason,
            selector: found.head.selector,
            stale: Some(found),
            confirmable: readable,
        }))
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
            probe.place = found.record.as_ref().map(|(place, _)| place.clone());
            (probe.stale, probe.confirmable) = (Some(found.clone()), true);
            drop(probe.start());
        }
    }

    /// Gets the origin's word. Flights after the id `arrival` left after this request came.
    /// `None` means to look again.
    async fn forward(&mut self, mut miss: Miss, arrival: u64) -> Option<Response> {
        let (proxy, inbound, reason) = (self.proxy, self.inbound.clone(), miss.reason);
        if self.wants.only_if_cached {
            return Some(refusal::text(
                StatusCode::GATEWAY_TIMEOUT,
                "the cache does not hold this",
            ));
        } else if self.wants.no_store && !self.specs.is_empty() {
            // Its ranges are still fetched run by run, and what is stored is left as it is.
            (self.alone, miss.stale, miss.confirmable) = (true, None, false);
        } else if self.wants.no_store || (inbound.method == Method::HEAD && miss.stale.is_none()) {
            return Some(proxy.pass_on(inbound, None, reason).await);
        }
        let selector = (!self.alone).then_some(miss.selector);
        let role = proxy
            .flights
            .enter(inbound.key(), selector, |found| self.suits(found, false));
        if !matches!(role, Role::Lead(_)) {
            proxy.collapsed.add(1);
        }
        let (found, hold) = match role {
            Role::Lead(ticket) => {
                let mut probe = Probe::new(proxy.clone(), inbound, self.specs.clone(), ticket);
                let is_object = miss
                    .stale
                    .as_ref()
                    .is_some_and(|stale| stale.stored.is_some());
                probe.place = self
                    .following
                    .as_deref()
                    .and_then(Following::vacancy)
                    .filter(|_| !is_object);
                (probe.stale, probe.confirmable) = (miss.stale.clone(), miss.confirmable);
                return Some(self.lead(probe, miss).await);
            }
            Role::Join(found) => (found, None),
            Role::Wait(id, outcome) => match outcome.await {
                Ok(Outcome::Shared(found, hold)) if self.suits(&found, id > arrival) => {
                    (found, Some(hold))
                }
                Ok(Outcome::Shared(..)) => return None,
                Ok(Outcome::Failed(error)) => return Some(self.fail(miss, &error).await),
                Err(_) => {
                    self.alone = true;
                    return None;
                }
            },
        };
        let status = CacheStatus {
            collapsed: true,
            ..CacheStatus::forwarded(reason)
        };
        let plan = self.plan(&found.head);
        let response = self
            .respond(
                plan,
                Answer {
                    hold,
                    ..Answer::new(*found, status)
                },
            )
            .await;
        self.unreadable |= response.is_err();
        response.ok()
    }

    /// Whether another request's answer will do. One that was asked for after this request came
    /// is as good as its own, unless the origin wants to see each client's credentials.
    fn suits(&self, found: &Found, asked_since: bool) -> bool {
        let (head, headers) = (&found.head, &self.inbound.headers);
        let anonymous =
            !headers.contains_key(header::AUTHORIZATION) && !headers.contains_key(header::COOKIE);
        let fresh = matches!(
            head.freshness.verdict(&self.wants, wall_time()),
            Verdict::Usable
        );
        head.matches(headers)
            && self.may_see(head)
            && (fresh || (asked_since && anonymous))
            && found.can_serve(&self.plan(head).spans)
    }

    async fn lead(&mut self, probe: Probe, miss: Miss) -> Response {
        let error = match probe.start().await {
            Ok(Led::Answer(mut answer)) => {
                answer.status.forward = Some(miss.reason);
                match self.respond(self.plan(&answer.found.head), *answer).await {
                    Ok(response) => return response,
                    Err(error) => error,
                }
            }
            Ok(Led::Relay(reply)) => {
                if is_server_failure(reply.status)
                    && let Some(response) = self.stand_in(&miss, Some(reply.status)).await
                {
                    return response;
                }
                return self.proxy.relay(*reply, miss.reason);
            }
            Ok(Led::Verbatim) => {
                return self
                    .proxy
                    .pass_on(self.inbound.clone(), None, miss.reason)
                    .await;
            }
            Ok(Led::Failed(error)) => error,
            Err(_) => OriginError::CutShort,
        };
        self.fail(miss, &error).await
    }

    async fn fail(&mut self, miss: Miss, error: &OriginError) -> Response {
        if let Some(response) = self.stand_in(&miss, None).await {
            tracing::warn!(key = self.inbound.key(), "serving a stale copy: {error}");
            return response;
        }
        // RFC 9111, 5.2.2.2.
        let barred = miss
            .stale
            .is_some_and(|stale| stale.head.freshness.never_stale)
            && miss.reason == Forward::Stale;
        let status = if barred {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            error.status()
        };
        refusal::failure(&self.inbound, status, error)
    }

    /// The stale response, if it may stand in for the origin's error or silence.
    async fn stand_in(
        &mut self,
        miss: &Miss,
        origin_status: Option<StatusCode>,
    ) -> Option<Response> {
        let found = miss.stale.as_ref()?;
        let (freshness, plan) = (&found.head.freshness, self.plan(&found.head));
        // A lifetime that was only guessed is no reason to go dark with the origin (RFC 9111, 4.2.4).
        let unlimited = origin_status.is_none()
            && freshness.guessed
            && found.head.kind != Kind::LiveManifest
            && self.wants == Directives::default();
        let default = if unlimited {
            std::time::Duration::MAX
        } else {
            self.inbound.route.stale_if_error
        };
        if !freshness.covers_error(&self.wants, default, wall_time()) || !found.holds(&plan.spans) {
            return None;
        }
        let status = CacheStatus {
            origin_status,
            ..CacheStatus::forwarded(miss.reason)
        };
        self.respond(plan, Answer::new(found.clone(), status))
            .await
            .ok()
    }

    async fn respond(&mut self, plan: Plan, answer: Answer) -> Result<Response, OriginError> {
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
