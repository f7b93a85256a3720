//! Requests and responses that pass through untouched by the cache.

use std::sync::Arc;

use http::{HeaderMap, Method, StatusCode, header};

use super::{Proxy, Response, refusal};
use crate::body::Source;
use crate::inbound::Inbound;
use crate::origin::{Ask, Reply, Upload};
use crate::rules::cache_status::{CacheStatus, Forward};
use crate::rules::fields;

impl Proxy {
    /// Sends the request on as it is, and its response back.
    pub(super) async fn pass_on(
        self: &Arc<Self>,
        inbound: Arc<Inbound>,
        body: Option<Upload>,
        reason: Forward,
    ) -> Response {
        let traces = inbound.method == Method::OPTIONS || inbound.method == Method::TRACE;
        if traces && fields::max_forwards(&inbound.headers) == Some(0) {
            // The request is for this hop (RFC 9110, 7.6.2), which echoes no headers.
            return match inbound.method == Method::OPTIONS {
                true => refusal::text(StatusCode::OK, "OK"),
                false => refusal::text(
                    StatusCode::METHOD_NOT_ALLOWED,
                    "this proxy echoes no requests",
                ),
            };
        }
        let reply = match body {
            Some(body) => self.origin.upload(&inbound, body).await,
            None => self.origin.get(&inbound, &Ask::Verbatim).await,
        };
        match reply {
            Ok(reply) => {
                if !inbound.method.is_safe() && reply.status.as_u16() < 400 {
                    self.invalidate_named(&inbound, &reply.headers);
                }
                self.relay(reply, reason)
            }
            Err(error) => self.failure(&inbound, error.status(), &error),
        }
    }

    /// Hands the origin's reply to the client.
    pub(super) fn relay(self: &Arc<Self>, reply: Reply, reason: Forward) -> Response {
        let mut response =
            Response::new(Source::Relayed(Box::new(reply.body), self.counters.clone()));
        (*response.status_mut(), *response.headers_mut()) = (reply.head.status, reply.head.headers);
        let status = CacheStatus {
            origin_status: Some(reply.head.status),
            ..CacheStatus::forwarded(reason)
        };
        status.add_to(response.headers_mut());
        response
    }

    /// Drops what an unsafe method may have changed (RFC 9111, 4.4).
    fn invalidate_named(&self, inbound: &Inbound, response: &HeaderMap) {
        self.invalidate(inbound.key());
        for name in [header::LOCATION, header::CONTENT_LOCATION] {
            let Some(url) = response.get(name).and_then(|url| url.to_str().ok()) else {
                continue;
            };
            let ours = inbound.location().join(url).target();
            let target = ours.as_deref().or_else(|| inbound.route.target_of(url));
            if let Some(key) = target.and_then(|target| self.naming.key_of(inbound, target)) {
                self.invalidate(&key);
            }
        }
    }
}
