//! `Cache-Status` (RFC 9211).

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use super::fields;

/// The field's name.
pub static CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

/// Why a request went to the origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forward {
    /// A cache does not answer its method.
    Method,
    /// Nothing is stored for its key.
    UriMiss,
    /// Only other variants are stored.
    VaryMiss,
    /// The request's own fields ruled out what is stored.
    Request,
    /// What is stored has to be revalidated.
    Stale,
    /// Some of the bytes asked for are not held.
    Partial,
}

/// How the cache handled one request. The default is a hit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CacheStatus {
    /// Why it went to the origin, if it did.
    pub forward: Option<Forward>,
    /// What the origin answered, if that was known before the response began.
    pub origin_status: Option<StatusCode>,
    /// The response was offered to the cache.
    pub stored: bool,
    /// It shared another request's fetch.
    pub collapsed: bool,
    /// Seconds past its lifetime, for a response that is served stale.
    pub stale_by: Option<u64>,
}

impl CacheStatus {
    /// The status of a request that went to the origin for `reason`.
    pub fn forwarded(reason: Forward) -> Self {
        Self {
            forward: Some(reason),
            ..Self::default()
        }
    }

    /// Adds this cache's member after those of caches nearer the origin.
    pub fn add_to(&self, headers: &mut HeaderMap) {
        let member = match *self == Self::default() {
            true => HeaderValue::from_static("mocha; hit"),
            false => fields::value(self.to_string()),
        };
        fields::push_member(headers, CACHE_STATUS.clone(), member);
    }
}

impl fmt::Display for CacheStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.forward {
            None => "mocha; hit",
            Some(Forward::Method) => "mocha; fwd=method",
            Some(Forward::UriMiss) => "mocha; fwd=uri-miss",
            Some(Forward::VaryMiss) => "mocha; fwd=vary-miss",
            Some(Forward::Request) => "mocha; fwd=request",
            Some(Forward::Stale) => "mocha; fwd=stale",
            Some(Forward::Partial) => "mocha; fwd=partial",
        })?;
        if let Some(status) = self.origin_status {
            write!(f, "; fwd-status={}", status.as_u16())?;
        }
        if let Some(seconds) = self.stale_by {
            write!(f, "; ttl=-{}", seconds.max(1))?;
        }
        f.write_str(if self.stored { "; stored" } else { "" })?;
        f.write_str(if self.collapsed { "; collapsed" } else { "" })
    }
}
