//! Makes the response to one request from a head and the sources of its body.

use std::sync::Arc;

use http::{HeaderMap, header};

use super::flights::Hold;
use super::found::Found;
use super::{Proxy, Response};
use crate::body::{Cached, Feed, Source, Spans};
use crate::inbound::Inbound;
use crate::origin::{OriginError, Transfer};
use crate::rules::cache_status::CacheStatus;
use crate::rules::range::Spec;
use crate::sharing::{GUARDED, SUPPLIER};
use crate::wall_time;
use mocha_http_model::Plan;

/// What one request is answered with.
#[derive(Debug)]
pub(super) struct Answer {
    pub(super) found: Found,
    pub(super) status: CacheStatus,
    /// The body, if it is this client's alone.
    pub(super) transfer: Option<Box<Transfer>>,
    /// The cookies that the origin set, and other fields that are for this client alone.
    pub(super) cookies: HeaderMap,
    pub(super) hold: Option<Hold>,
}

impl Answer {
    pub(super) fn new(found: Found, status: CacheStatus) -> Self {
        Self {
            found,
            status,
            transfer: None,
            cookies: HeaderMap::new(),
            hold: None,
        }
    }
}

impl Proxy {
    /// The response, once its first bytes are at hand. `plan` is for the answer's head.
    pub(super) async fn respond(
        self: &Arc<Self>,
        inbound: &Arc<Inbound>,
        specs: &[Spec],
        mut plan: Plan,
        answer: Answer,
    ) -> Result<Response, OriginError> {
        let Answer {
            found,
            mut status,
            transfer,
            cookies,
            hold,
        } = answer;
        let Found {
            mut head,
            stored,
            memory,
            filed,
            spool,
            ..
        } = found;
        let mut feed = Feed::new(self.clone(), inbound.clone());
        if let Some(first) = plan.spans.first() {
            feed.spool = spool.map(|spool| spool.reader(first.start));
            feed.cached =
                stored.map(|stored| Cached::new(self, inbound, stored, &head, &plan.spans));
            (feed.memory, feed.filed, feed.transfer) = (memory, filed, transfer);
            feed.head =
                (feed.spool.is_some() || feed.filed.is_some()).then(|| Arc::new(head.clone()));
            // If the origin has just spoken, asking it again what the object is would not help.
            feed.may_transfer = status.origin_status.is_some() || feed.filed.is_some();
            feed.plan_for_expiry(&head, &plan.spans);
            feed.prepare(first);
        }
        drop(hold);

        // A range needs the length. A player that asks for everything may be at an endless stream.
        let wants_part = !specs.is_empty() && *specs != [Spec::Span(0..u64::MAX)];
        if let Some(spool) = feed
            .spool
            .as_ref()
            .filter(|_| head.length.is_none() && wants_part)
        {
            head.length = spool.length().await;
            plan = Plan::new(inbound, specs, &head);
        }

        let (now, mut headers) = (wall_time(), head.headers);
        let age = head.freshness.age(now).as_secs();
        let is_first_hand = status
            .origin_status
            .is_some_and(|status| status.as_u16() < 500 || status == head.status);
        if !is_first_hand {
            status.stale_by = head.freshness.staleness(now).map(|time| time.as_secs());
        }
        if !head.indivisible {
            // It came in answer to a range, and they were those of that part.
            Plan::remove_digests(&mut headers);
        }
        let multipart = plan.describe(&mut headers, head.length, crate::random);
        if !is_first_hand || status.collapsed || age > 0 {
            headers.insert(header::AGE, age.into());
        }
        headers.remove(&SUPPLIER);
        headers.remove(&GUARDED);
        if !cookies.is_empty() {
            headers.extend(cookies);
        }
        status.add_to(&mut headers);

        let mut response = Response::new(match plan.spans.is_empty() {
            true => Source::Text(None),
            false => Spans::begin(feed, plan.spans, multipart).await?,
        });
        (*response.status_mut(), *response.headers_mut()) = (plan.status, headers);
        Ok(response)
    }
}
