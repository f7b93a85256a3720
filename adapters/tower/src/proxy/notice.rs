//! Shares redirects and errors, so that a crowd that asks for one costs the origin one request.
//!
//! They are kept beside the cache and never in it: one bad moment must not cost a film its chunks.

use std::time::Duration;

use http::{StatusCode, header};

use super::found::Found;
use super::probe::{Led, Probe};
use crate::object::Kind;
use crate::origin::{OriginError, Reply};
use crate::sharing::{self, Echoes};

/// The longest body that is shared.
const MAX_BYTES: usize = 64 << 10;
/// How long a 404 without a lifetime is kept, once it is in demand. The next segment of a live
/// channel is such a 404 until it is made, so this has to be short.
const MISSING_TIME: Duration = Duration::from_secs(1);
/// So many requests within that time are a demand.
const DEMAND: u32 = 4;

impl Probe {
    /// Takes a reply that is no version of the object.
    pub(super) async fn take_notice(mut self, mut reply: Reply) {
        self.displace(reply.status);
        let Some((found, keep)) = self.notice(&mut reply).await else {
            let error = OriginError::Status(reply.status);
            self.tell(Led::Relay(Box::new(reply)));
            return self.ticket.fail(&error);
        };
        if let (true, Some((body, _))) = (keep, &found.memory) {
            let (notes, by) = (&self.proxy.flights.notes, self.by.clone());
            let add = || notes.add_notice(&self.ticket.key, &found.head, body, by);
            self.ticket.while_valid(add);
        }
        let mut answer = self.share(found, reply.status).0;
        answer.status.stored = keep;
        for cookie in reply.headers.get_all(header::SET_COOKIE) {
            answer.cookies.append(header::SET_COOKIE, cookie.clone());
        }
        self.tell(Led::Answer(answer));
    }

    /// The whole reply and whether to keep it, if anybody else may have it and is likely to ask.
    async fn notice(&self, reply: &mut Reply) -> Option<(Found, bool)> {
        let (inbound, status) = (&self.inbound, reply.status);
        let stated = sharing::may_store(inbound, status, &reply.headers);
        // These answer the request's own ranges or conditions, or begin an exchange with it.
        let is_its_own = matches!(status.as_u16(), 401 | 407 | 412 | 416);
        if self.speculative
            || is_its_own
            || reply.unframed
            || !(stated || sharing::may_collapse(inbound, &reply.headers))
        {
            return None;
        }
        let has_waiters = self.ticket.has_waiters();
        let in_demand = status == StatusCode::NOT_FOUND && !stated && {
            let notes = &self.proxy.flights.notes;
            notes.count_missing(inbound.key(), 2 * MISSING_TIME) >= DEMAND
        };
        if !stated && !has_waiters && !in_demand {
            return None;
        }
        let body = reply.body.peek(MAX_BYTES + 1).await;
        let body = body.filter(|body| body.len() <= MAX_BYTES)?;
        let mut headers = reply.headers.clone();
        let is_impersonal = Echoes::of(inbound).key_body(&mut headers, &body);
        let (mut head, personal) =
            self.head_of(status, headers, reply.exchange.clone(), Kind::Plain);
        if !is_impersonal || personal.keys().any(|name| name != header::SET_COOKIE) {
            return None;
        }
        head.length = Some(body.len() as u64);
        let freshness = &mut head.freshness;
        if freshness.guessed && !stated {
            let is_missing = status == StatusCode::NOT_FOUND && !freshness.never_stale;
            freshness.lifetime = match is_missing && (in_demand || has_waiters) {
                true => freshness.age(reply.exchange.end) + MISSING_TIME,
                false => Duration::ZERO,
            };
        } else if !stated {
            freshness.lifetime = Duration::ZERO;
        }
        let keep = freshness.staleness(reply.exchange.end).is_none();
        let found = Found {
            memory: Some((body, false)),
            ..Found::new(head, None)
        };
        Some((found, keep))
    }
}
