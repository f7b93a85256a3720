//! What an operator says about the requests for one origin.

use std::borrow::Cow;
use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, HeaderName, StatusCode, header};

use crate::rules::directives::{CDN_CACHE_CONTROL, Directives};
use crate::rules::freshness::Freshness;
use crate::rules::key::Keys;
use crate::rules::{fields, vary};

/// How the requests for one origin are keyed, and how long its replies live.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Route {
    /// What stands before the path in each key.
    pub scope: Scope,
    /// The query parameters that are left out of keys.
    pub keys: Keys,
    /// The origin's base URL, such as `https://bucket.example/films`. What was stored under
    /// another is revalidated before it is served.
    pub origin: Option<String>,
    /// The least lifetime of a reply that has a validator and states no lifetime.
    pub default_ttl: Duration,
    /// The longest lifetime, whatever the origin states.
    pub max_ttl: Duration,
    /// How long a stale reply may stand in for a failing origin that does not say.
    pub stale_if_error: Duration,
    /// Manifests from other hosts may list this route's segments as part of their titles.
    pub joins_titles: bool,
    /// The lifetimes of replies by their status, in place of what the origin states. That of 200
    /// holds for 206 too. A reply that says `private` or `no-store` is still not stored.
    pub ttl_by_status: Vec<(StatusCode, Duration)>,
    /// A reply that sets a cookie is shared all the same, without the cookie.
    pub ignores_set_cookie: bool,
    /// Fields that the origin names in `Vary`, although they do not choose the content.
    pub ignored_vary: Vec<HeaderName>,
    /// A client's `no-cache`, `max-age` and `min-fresh` send no request to the origin.
    pub ignores_no_cache: bool,
}

/// Which requests for one path are requests for one object.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// Those with the same host and port. A key is `video.example/film.mp4`.
    Authority,
    /// All, whatever their host. A key is this name, which has no `/` or `#`, and then the path.
    Fixed(String),
}

impl Default for Route {
    fn default() -> Self {
        Self {
            scope: Scope::Authority,
            keys: Keys::default(),
            origin: None,
            default_ttl: Duration::from_secs(60),
            max_ttl: Duration::MAX,
            stale_if_error: Duration::ZERO,
            joins_titles: false,
            ttl_by_status: Vec::new(),
            ignores_set_cookie: false,
            ignored_vary: Vec::new(),
            ignores_no_cache: false,
        }
    }
}

impl Route {
    /// The key of `target`, a path and query, as it is asked of `host`.
    pub fn key<'a>(&self, host: &str, target: &'a str) -> Cow<'a, str> {
        let target = self.keys.of(target);
        let mut key = match &self.scope {
            Scope::Fixed(name) if name.is_empty() => return target,
            Scope::Fixed(name) => name.clone(),
            Scope::Authority => host.to_ascii_lowercase(),
        };
        key.push_str(&target);
        Cow::Owned(key)
    }

    /// Judges a reply. One that is not `settled` may be a live manifest, and gets no least lifetime.
    pub fn freshness(
        &self,
        headers: &HeaderMap,
        exchange: Range<Duration>,
        settled: bool,
    ) -> Freshness {
        let least_guess = if settled {
            self.default_ttl
        } else {
            Duration::ZERO
        };
        let mut freshness = Freshness::of(headers, exchange, least_guess);
        freshness.lifetime = freshness.lifetime.min(self.max_ttl);
        freshness
    }

    /// Rewrites the headers of a reply with the operator's word on lifetimes and `Vary`.
    pub fn overrule(&self, status: StatusCode, headers: &mut HeaderMap) {
        let status = match status {
            StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED => StatusCode::OK,
            other => other,
        };
        if let Some((_, lifetime)) = self.ttl_by_status.iter().find(|(of, _)| *of == status) {
            let stated = Directives::of_response(headers);
            if !stated.private && !stated.no_store {
                // A lifetime of the operator's does not stand in for the origin's check of a user.
                let public = stated.allow_authorized() && !stated.needs_each_request();
                let public = if public { ", public" } else { "" };
                let value = format!("max-age={}{public}", lifetime.as_secs().min(1 << 31));
                headers.insert(&CDN_CACHE_CONTROL, fields::value(value));
            }
        }
        if vary::names(headers).any(|name| self.ignored_vary.contains(&name)) {
            let mut kept: Vec<_> = vary::names(headers).collect();
            kept.retain(|name| !self.ignored_vary.contains(name));
            headers.remove(header::VARY);
            for name in kept {
                fields::push_member(headers, header::VARY, name.into());
            }
        }
    }

    /// The path and query under which `url` is served, if that is on the origin.
    pub fn target_of<'a>(&self, url: &'a str) -> Option<&'a str> {
        let base = self.origin.as_deref()?.trim_end_matches('/');
        url.strip_prefix(base)
            .filter(|target| target.starts_with('/'))
    }
}

/// A key's scope, and its path and query.
pub fn split_key(key: &str) -> (&str, &str) {
    key.split_at(key.find('/').unwrap_or(key.len()))
}
