//! Waiting for a load balancer to turn away from a dead parent.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use http::HeaderName;
use tokio::time::{Instant, sleep};

use super::{OriginError, Reply};
use crate::rules::cache_status::CACHE_STATUS;
use crate::rules::fields;

/// Marks an error that a proxy words itself (RFC 9209).
pub(crate) static PROXY_STATUS: HeaderName = HeaderName::from_static("proxy-status");

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Tells a balancer's errors from an origin's. Only the first are worth waiting out.
#[derive(Debug)]
pub(super) struct Failover {
    patience: Duration,
    /// A Mocha proxy has answered, so whatever does not come from one comes from a balancer.
    has_parents: AtomicBool,
}

impl Failover {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            patience,
            has_parents: AtomicBool::new(false),
        }
    }

    /// Repeats `request` for as long as the balancer says that it reaches no parent.
    pub(super) async fn ride_out<F>(&self, request: impl Fn() -> F) -> Result<Reply, OriginError>
    where
        F: Future<Output = Result<Reply, OriginError>>,
    {
        let (mut deadline, mut pause) = (None, FIRST_PAUSE);
        loop {
            let reply = request().await?;
            if self.patience.is_zero() || !self.is_balancers_error(&reply) {
                return Ok(reply);
            }
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.patience);
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(OriginError::NoParent(reply.status));
            }
            drop(reply);
            sleep(pause.min(left)).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    fn is_balancers_error(&self, reply: &Reply) -> bool {
        let from_parent = [&CACHE_STATUS, &PROXY_STATUS]
            .into_iter()
            .flat_map(|name| fields::members(&reply.headers, name))
            .any(|member| member.split(|&byte| byte == b';').next() == Some(b"mocha"));
        let has_parents = self.has_parents.fetch_or(from_parent, Relaxed);
        has_parents && !from_parent && matches!(reply.status.as_u16(), 502..=504)
    }
}
