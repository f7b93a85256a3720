//! Answers a request that missed: from a kept error, a shared flight, or one of its own.

use std::sync::Arc;

use http::{Method, StatusCode};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::flights::{Awaited, Outcome, Role, Ticket};
use super::found::Found;
use super::probe::{Led, Probe};
use super::respond::Answer;
use super::segment::Following;
use super::serve::{Miss, Serving};
use super::{Response, refusal};
use crate::origin::{OriginError, is_server_failure};
use crate::rules::cache_status::{CacheStatus, Forward};
use crate::sharing::{self, Access, Identity, Outage, Source};
use crate::wall_time;

/// A request waits for one with other credentials for this part of the origin's time-out, in case
/// it is those that the origin is stuck on.
const STRANGERS_PATIENCE: u32 = 6;

impl Serving<'_> {
    /// Gets the origin's word. Flights after the id `arrival` left after this request came.
    /// `None` means to look again.
    pub(super) async fn forward(&mut self, mut miss: Miss, arrival: u64) -> Option<Response> {
        let (proxy, inbound, reason) = (self.proxy, self.inbound.clone(), miss.reason);
        if let Some(found) = self.kept_notice() {
            let answer = Answer::new(found, CacheStatus::default());
            return self.answer(answer, &miss).await.ok();
        } else if self.wants.only_if_cached {
            return Some(refusal::text(
                StatusCode::GATEWAY_TIMEOUT,
                "the cache does not hold this",
            ));
        } else if self.wants.no_store && !self.specs.is_empty() {
            // Its ranges are still fetched run by run, and what is stored is left as it is.
            (self.alone, miss) = (true, *Miss::new(reason, 0));
        } else if self.wants.no_store || (inbound.method == Method::HEAD && miss.stale.is_none()) {
            return Some(proxy.pass_on(inbound, None, reason).await);
        }
        let own = Arc::new(Identity::of(&inbound));
        let selector = (!self.alone).then_some(miss.selector);
        let suits = |found: &Found| self.suits(found, false, true);
        let role = (proxy.flights).enter_as(Some(own.clone()), inbound.key(), selector, suits);
        let (found, hold) = match role {
            Role::Lead(ticket) => return Some(self.lead(ticket, miss).await),
            Role::Join(found) => {
                proxy.collapsed.add(1);
                (found, None)
            }
            Role::Wait(flight, outcome) => {
                proxy.collapsed.add(1);
                let is_like = flight.by.as_ref().is_some_and(|by| by.is_like(&own));
                match self.wait(&flight, is_like, outcome).await? {
                    Outcome::Shared(found, hold) => {
                        let suits = self.suits(&found, flight.id > arrival, false);
                        (suits.then_some(found)?, Some(hold))
                    }
                    // What went wrong may be the other client's doing.
                    Outcome::Failed(_) if !is_like => return None,
                    Outcome::Failed(OriginError::Status(_)) => {
                        self.alone = true;
                        return None;
                    }
                    Outcome::Failed(error) => return Some(self.fail(&miss, &error).await),
                }
            }
        };
        let status = CacheStatus {
            collapsed: true,
            ..CacheStatus::forwarded(reason)
        };
        let mut answer = Answer::new(*found, status);
        answer.hold = hold;
        let response = self.answer(answer, &miss).await;
        self.unreadable |= response.is_err();
        response.ok()
    }

    /// The outcome of another's flight, unless this request has to look again.
    async fn wait(
        &mut self,
        flight: &Awaited,
        is_like: bool,
        outcome: oneshot::Receiver<Outcome>,
    ) -> Option<Outcome> {
        let (proxy, key) = (self.proxy, self.inbound.key());
        // A blocking reload is slow by design.
        let outcome = if is_like || flight.by.is_none() || key.contains("_HLS_") {
            outcome.await
        } else {
            let patience = proxy.options.origin_timeout / STRANGERS_PATIENCE;
            let outcome = timeout(patience, outcome).await;
            outcome
                .inspect_err(|_| proxy.flights.pass_over(key, flight.id))
                .ok()?
        };
        self.alone |= outcome.is_err();
        outcome.ok()
    }

    /// Whether another request's answer will do. One that is `late` has not waited for it.
    fn suits(&self, found: &Found, asked_since: bool, late: bool) -> bool {
        let (head, plan) = (&found.head, self.plan(&found.head));
        let source = match found.by.as_deref() {
            Some(by) if late => Source::Kept(by),
            Some(by) => Source::Flight { by, asked_since },
            None => Source::Store,
        };
        self.inbound.selects(head)
            && sharing::access(&self.inbound, head, source, wall_time()) == Access::Granted
            && (asked_since || !plan.passes_end(&self.specs, head))
            && found.can_serve(&plan.spans)
    }

    /// A redirect or an error that the origin gave a moment ago, and that holds for this client.
    fn kept_notice(&self) -> Option<Found> {
        let (inbound, now) = (&self.inbound, wall_time());
        let notice = self.proxy.flights.notes.notice(inbound.key(), |notice| {
            let access = sharing::access(inbound, &notice.head, Source::Kept(&notice.by), now);
            inbound.selects(&notice.head) && access == Access::Granted
        })?;
        Some(Found {
            memory: Some((notice.body.clone(), true)),
            ..Found::new(notice.head.clone(), None)
        })
    }

    async fn lead(&mut self, ticket: Ticket, miss: Miss) -> Response {
        let (proxy, inbound) = (self.proxy, self.inbound.clone());
        let mut probe = Probe::new(proxy.clone(), inbound, self.specs.clone(), ticket);
        let is_object = (miss.stale.as_ref()).is_some_and(|stale| stale.stored.is_some());
        let vacancy = self.following.as_deref().and_then(Following::vacancy);
        probe.place = vacancy.filter(|_| !is_object);
        (probe.stale, probe.confirmable) = (miss.stale.clone(), miss.confirmable);
        (probe.twin, probe.past_end) = (miss.twin.clone(), miss.past_end);
        let error = match probe.start().await {
            Ok(Led::Answer(mut answer)) => {
                answer.status.forward = Some(miss.reason);
                match self.answer(*answer, &miss).await {
                    Ok(response) => return response,
                    Err(error) => error,
                }
            }
            Ok(Led::Relay(reply)) => {
                let stale = self.stand_in(&miss, Some(reply.status)).await;
                return stale.unwrap_or_else(|| proxy.relay(*reply, miss.reason));
            }
            Ok(Led::Verbatim) => {
                return proxy.pass_on(self.inbound.clone(), None, miss.reason).await;
            }
            Ok(Led::Failed(error)) => error,
            Err(_) => OriginError::CutShort,
        };
        self.fail(&miss, &error).await
    }

    /// Responds with `answer`, unless it is an error for which the stale response stands in.
    async fn answer(&mut self, answer: Answer, miss: &Miss) -> Result<Response, OriginError> {
        match self.stand_in(miss, Some(answer.found.head.status)).await {
            Some(stale) => Ok(stale),
            None => self.respond(self.plan(&answer.found.head), answer).await,
        }
    }

    async fn fail(&mut self, miss: &Miss, error: &OriginError) -> Response {
        if let Some(response) = self.stand_in(miss, None).await {
            self.proxy
                .origin
                .warn(&self.inbound, format_args!("serving a stale copy: {error}"));
            return response;
        }
        // RFC 9111, 5.2.2.2.
        let barred = (miss.stale.as_ref()).is_some_and(|stale| stale.head.freshness.never_stale)
            && miss.reason == Forward::Stale;
        let status = if barred {
            StatusCode::GATEWAY_TIMEOUT
        } else {
            error.status()
        };
        self.proxy.failure(&self.inbound, status, error)
    }

    /// The stale response, if the origin has failed by this status or by none, and it may stand in.
    async fn stand_in(
        &mut self,
        miss: &Miss,
        origin_status: Option<StatusCode>,
    ) -> Option<Response> {
        let outage = match origin_status {
            None => Outage::Unreachable,
            Some(status) => is_server_failure(status).then_some(Outage::Failing)?,
        };
        let found = miss.stale.as_ref()?;
        let plan = self.plan(&found.head);
        if !sharing::stands_in(&self.inbound, &found.head, outage, wall_time())
            || !found.holds(&plan.spans)
        {
            return None;
        }
        let status = CacheStatus {
            origin_status,
            ..CacheStatus::forwarded(miss.reason)
        };
        let answer = Answer::new(found.clone(), status);
        self.respond(plan, answer).await.ok()
    }
}
