//! Sends requests to the origin.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use http::request::Parts;
use http::{HeaderMap, header};
use mocha_host::Counters;
use mocha_http_model::Hop;
use tokio::time::timeout;

use super::failover::Failover;
use super::placement::Placement;
use super::{Ask, Exchange, OriginError, Reply, Upload};
use crate::builder::Options;
use crate::gateway::Gateway;
use crate::inbound::Inbound;
use crate::notes::Notes;
use crate::rules::{fields, signed};
use crate::{random, wall_time};

/// The most proxies that a request may have passed.
const MAX_HOPS: usize = 16;
/// A signed URL counts as expired this much earlier, since the origin's clock may be ahead.
const EXPIRY_MARGIN: Duration = Duration::from_secs(60);

/// What all requests to origins have in common.
#[derive(Debug)]
pub(crate) struct Origin {
    pub(super) timeout: Duration,
    pub(super) counters: Counters,
    /// This cache's name in `Via`.
    name: String,
    placement: Placement,
    failover: Failover,
    pub(super) run: u64,
    /// Answers for derived objects, if any are made.
    pub(crate) gateway: Option<Arc<Gateway>>,
    pub(super) notes: Arc<Notes>,
}

impl Origin {
    pub(crate) fn new(options: &Options, counters: Counters, notes: Arc<Notes>) -> Self {
        Self {
            notes,
            timeout: options.origin_timeout,
            gateway: options
                .derive
                .as_ref()
                .map(|derive| Arc::new(Gateway::new(derive, &counters))),
            counters,
            name: format!("mocha-{:016x}", random()),
            placement: Placement::new(&options.host.segmenter),
            failover: Failover::new(options.failover_timeout),
            run: options.run_size,
        }
    }

    /// As much of the start of `span` as lies in one run.
    pub(crate) fn within_run(&self, span: Range<u64>) -> Range<u64> {
        let run_end = (span.start - span.start % self.run).saturating_add(self.run);
        span.start..span.end.min(run_end)
    }

    /// How long the URL of `inbound` can be counted on, if it shows its expiry.
    pub(crate) fn time_left(inbound: &Inbound) -> Option<Duration> {
        let expiry = signed::expiry(inbound.target.as_str())?;
        Some(expiry.saturating_sub(wall_time() + EXPIRY_MARGIN))
    }

    /// Whether a second request for the same object could fail, where the first has worked.
    pub(crate) fn needs_one_request(&self, inbound: &Inbound) -> bool {
        Self::time_left(inbound) == Some(Duration::ZERO) || self.notes.is_flapping(inbound.key())
    }

    /// Logs what went wrong with a request.
    pub(crate) fn warn(&self, inbound: &Inbound, what: fmt::Arguments<'_>) {
        tracing::warn!(key = inbound.key(), "{what}");
    }

    /// Whether a request with these headers has been here before, or through too many proxies.
    pub(crate) fn is_loop(&self, headers: &HeaderMap) -> bool {
        fields::members(headers, header::VIA)
            .enumerate()
            .any(|(hops, member)| hops >= MAX_HOPS || member.ends_with(self.name.as_bytes()))
    }

    /// Sends a request without a body. One that gets no response is sent once more, since the
    /// origin may have closed a pooled connection just then.
    pub(crate) async fn get(
        self: &Arc<Self>,
        inbound: &Inbound,
        ask: &Ask<'_>,
    ) -> Result<Reply, OriginError> {
        let once = || {
            timeout(
                self.timeout,
                self.send(inbound, ask, |parts| {
                    match self
                        .gateway
                        .as_ref()
                        .and_then(|gateway| gateway.answer(inbound, &parts))
                    {
                        Some(exchange) => exchange,
                        None => super::slicing::send(inbound, parts),
                    }
                }),
            )
        };
        let twice = || async move {
            match once().await {
                Ok(Err(OriginError::Unreachable(_))) => once().await,
                outcome => outcome,
            }
            .unwrap_or(Err(OriginError::Timeout))
        };
        let reply = self.failover.ride_out(twice).await;
        // The engine counts the fetches that it asked for itself.
        let failed = (reply.as_ref()).map_or(true, |reply| reply.status.is_server_error());
        if failed && !matches!(ask, Ask::More { .. }) {
            self.counters.fetch_failed();
        }
        let is_silent = matches!(reply, Err(OriginError::Timeout));
        self.notes
            .set_silent(inbound, is_silent.then(|| 2 * self.timeout));
        reply
    }

    /// Sends a request with its body, once. Only the inner service can tell whether that stalls.
    pub(crate) async fn upload(
        self: &Arc<Self>,
        inbound: &Inbound,
        upload: Upload,
    ) -> Result<Reply, OriginError> {
        self.send(inbound, &Ask::Verbatim, upload).await
    }

    async fn send(
        self: &Arc<Self>,
        inbound: &Inbound,
        ask: &Ask<'_>,
        call: impl FnOnce(Parts) -> Exchange,
    ) -> Result<Reply, OriginError> {
        let place =
            |start: u64, viewer| self.placement.name(inbound.key(), start / self.run, viewer);
        let headers = ask.headers(
            inbound,
            Hop {
                name: &self.name,
                place: &place,
            },
        );
        let sent = wall_time();
        let response = call(inbound.to_parts(headers)).await;
        let response = response.map_err(|error| OriginError::of_service(&*error))?;
        tracing::debug!(key = inbound.key(), ?ask, status = %response.status(), "origin answered");
        let mut reply = Reply::new(self.clone(), &inbound.method, response, sent..wall_time())?;
        if inbound.is_read() {
            (inbound.route).overrule(reply.head.status, &mut reply.head.headers);
        }
        Ok(reply)
    }
}
