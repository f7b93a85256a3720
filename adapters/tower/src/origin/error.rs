//! How an exchange with the origin fails.

use std::error::Error;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use mocha_http_model::ClientRequest;

use crate::sharing::Identity;

/// Why the origin's bytes did not come.
#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum OriginError {
    #[error("the origin gave no response: {0}")]
    Unreachable(Arc<str>),
    #[error("the origin sent nothing for too long")]
    Timeout,
    #[error("the origin cut a body short")]
    CutShort,
    #[error("the origin sent {0}")]
    Invalid(&'static str),
    #[error("the origin answered {0}")]
    Status(StatusCode),
    #[error("the origin is busy, and answered {0}")]
    Busy(StatusCode, Option<Duration>),
    #[error("the origin sent a reply that is for one client alone")]
    Personal,
    #[error("the load balancer reaches no parent, and still answers {0}")]
    NoParent(StatusCode),
    #[error("the object changed at the origin")]
    Changed,
    #[error("the origin sent a whole object for a range")]
    IgnoresRanges,
}

impl OriginError {
    /// The inner service's error. It names the innermost cause, which says what to mend.
    pub(crate) fn of_service(error: &(dyn Error + 'static)) -> Self {
        let causes = || std::iter::successors(Some(error), |&error| error.source());
        let mut io_errors = causes().filter_map(|cause| cause.downcast_ref::<io::Error>());
        match io_errors.any(|cause| cause.kind() == io::ErrorKind::TimedOut) {
            true => Self::Timeout,
            false => Self::Unreachable(causes().last().unwrap_or(error).to_string().into()),
        }
    }

    /// Whether another try, or another parent behind a load balancer, may do better.
    pub(super) fn is_transient(&self) -> bool {
        match self {
            Self::Unreachable(_) | Self::CutShort => true,
            Self::Status(status) => is_server_failure(*status),
            _ => false,
        }
    }

    /// Whether the origin may well give another client what it did not give this one.
    pub(crate) fn is_refusal(&self) -> bool {
        matches!(self, Self::Status(_) | Self::Personal)
    }

    /// What the client is told.
    pub(crate) fn status(&self) -> StatusCode {
        match self {
            Self::Timeout => StatusCode::GATEWAY_TIMEOUT,
            Self::NoParent(status) => *status,
            _ => StatusCode::BAD_GATEWAY,
        }
    }
}

/// Whether `status` may mean that a signature in `request` covers its range, which was changed.
pub(crate) fn may_refuse_range(request: &ClientRequest, status: StatusCode) -> bool {
    matches!(status.as_u16(), 400 | 401 | 403)
        && (request.target.query().is_some() || Identity::of(request).has_secret_field())
}

/// The statuses that count as errors for `stale-if-error` (RFC 5861, 4).
pub(crate) fn is_server_failure(status: StatusCode) -> bool {
    matches!(status.as_u16(), 500 | 502..=504)
}
