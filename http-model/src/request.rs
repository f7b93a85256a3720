//! A client's request, kept for as long as anything is fetched on its behalf.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};

use http::uri::{PathAndQuery, Scheme};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version, header};

use crate::manifest::{self, Location};
use crate::object::Head;
use crate::rules::conditional::CONDITIONS;
use crate::rules::directives::Directives;
use crate::rules::fields::{self, FORWARDED_FOR, FORWARDED_HOST, FORWARDED_PROTO};
use crate::rules::hint::{Hint, Unit};
use crate::rules::vary::{self, Selector};
use crate::rules::{cmcd, key};
use crate::{MOCHA_SEGMENT, Route};

/// The most members of a client's `Via` that go with a fetch which others share.
const SHARED_HOPS: usize = 8;

/// What a server knows of the connection that a request came on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// The client's address.
    pub address: IpAddr,
    /// Whether the connection has TLS, if that is known.
    pub secure: Option<bool>,
}

impl Peer {
    /// A client at `address`, on a connection with or without TLS.
    pub fn new(address: IpAddr, secure: bool) -> Self {
        Self {
            address,
            secure: Some(secure),
        }
    }
}

impl From<IpAddr> for Peer {
    fn from(address: IpAddr) -> Self {
        Self {
            address,
            secure: None,
        }
    }
}

/// A request without its body.
#[derive(Clone, Debug)]
pub struct ClientRequest {
    /// Its method.
    pub method: Method,
    /// The protocol that it came in.
    pub version: Version,
    /// The path and query.
    pub target: PathAndQuery,
    /// Its end-to-end fields, with the authority as `Host`.
    pub headers: HeaderMap,
    /// The client's address, if it is known.
    pub address: Option<IpAddr>,
    /// What a cache nearer the viewer says of it.
    pub hint: Option<Hint>,
    /// What this cache says of the viewer in turn.
    pub viewer: OnceLock<Hint>,
    /// The operator's settings for it.
    pub route: Arc<Route>,
    /// Whether it came over TLS, if that is known.
    pub secure: Option<bool>,
    from_tier: bool,
    /// The key, where it differs from the target.
    key: Option<String>,
    newcomer: u64,
}

impl ClientRequest {
    /// Takes in a request. `random` is an unforeseeable number, which names its viewer if that is new.
    pub fn new(
        (method, uri, version): (Method, &Uri, Version),
        mut headers: HeaderMap,
        peer: Option<Peer>,
        route: Arc<Route>,
        random: u64,
    ) -> Self {
        // HTTP/2 has the host in the URI, which also overrides `Host` (RFC 9112, 3.2.2).
        let host = uri.authority().and_then(|host| host.as_str().parse().ok());
        let host = host.or_else(|| headers.get(header::HOST).cloned());
        fields::remove_hop_by_hop(&mut headers);
        if let Some(host) = host {
            headers.insert(header::HOST, host);
        }
        let target = uri
            .path_and_query()
            .cloned()
            .unwrap_or(PathAndQuery::from_static("/"));
        let by_scheme = uri.scheme().map(|scheme| *scheme == Scheme::HTTPS);
        Self {
            method,
            version,
            key: match route.key(host_in(&headers), target.as_str()) {
                Cow::Borrowed(_) => None,
                Cow::Owned(key) => Some(key),
            },
            target,
            hint: Hint::take(&mut headers),
            viewer: OnceLock::new(),
            from_tier: headers.remove(&MOCHA_SEGMENT).is_some(),
            headers,
            address: peer.map(|peer| peer.address),
            secure: peer.and_then(|peer| peer.secure).or(by_scheme),
            route,
            newcomer: random,
        }
    }

    /// The plain GET that the same client would send for `target` on the same host, under `route`.
    pub fn sibling(&self, target: &str, route: Arc<Route>) -> Option<Self> {
        let mut sibling = self.clone();
        sibling.forget_occasion();
        for name in &CONDITIONS {
            sibling.headers.remove(name);
        }
        sibling.method = Method::GET;
        sibling.target = route
            .keys
            .with_tokens_of(target, self.target.as_str())
            .parse()
            .ok()?;
        sibling.key = Some(route.key(self.host(), target).into_owned());
        sibling.route = route;
        Some(sibling)
    }

    /// The same request for a fetch that all viewers share, and that `viewer` needs first.
    pub fn shared_with(&self, viewer: Option<Hint>) -> Self {
        let mut shared = self.clone();
        shared.forget_occasion();
        if let Some(viewer) = viewer {
            shared.viewer = viewer.into();
        }
        // Or one client could claim so many hops that a parent refuses what the others wait for.
        let hops: Vec<_> = fields::members(&self.headers, header::VIA).collect();
        if hops.len() > SHARED_HOPS {
            let last = hops[hops.len() - SHARED_HOPS..].join(&b", "[..]);
            shared.headers.remove(header::VIA);
            shared
                .headers
                .extend(HeaderValue::from_bytes(&last).map(|last| (header::VIA, last)));
        }
        shared
    }

    /// Takes out what the client said of one request, which is untrue of others in its name.
    fn forget_occasion(&mut self) {
        self.headers.remove(header::CACHE_CONTROL);
        self.headers.remove(header::PRAGMA);
        cmcd::remove_fields(&mut self.headers);
        self.key = Some(self.key().to_owned());
        self.target = self.target_without_cmcd();
    }

    /// The path and query that the origin is asked for. A manifest is asked for without CMCD, which
    /// some origins copy into its URLs.
    pub fn target_as_sent(&self) -> PathAndQuery {
        match self.is_read() && manifest::is_named(self.target.path()) {
            true => self.target_without_cmcd(),
            false => self.target.clone(),
        }
    }

    fn target_without_cmcd(&self) -> PathAndQuery {
        match key::without(self.target.as_str(), cmcd::is_parameter) {
            Cow::Owned(target) => target.parse().unwrap_or_else(|_| self.target.clone()),
            Cow::Borrowed(_) => self.target.clone(),
        }
    }

    /// The query parameters that the origin sees, and the key does not have.
    pub fn left_out(&self) -> impl Iterator<Item = &str> {
        let is_whole = self.key().ends_with(self.target.as_str());
        let in_key = |parameter: &str| key::parameters(self.key()).any(|kept| kept == parameter);
        key::parameters(self.target.as_str()).filter(move |each| !is_whole && !in_key(each))
    }

    /// Adds the fields that tell the origin about the client. One that a proxy nearer the client
    /// has set for the host or scheme stays.
    pub(crate) fn add_forwarded(&self, headers: &mut HeaderMap) {
        if let Some(address) = self.address {
            let address = fields::value(address.to_string());
            fields::push_member(headers, FORWARDED_FOR.clone(), address);
        }
        if let Some(host) = self.headers.get(header::HOST) {
            headers.entry(&FORWARDED_HOST).or_insert(host.clone());
        }
        if let Some(secure) = self.secure {
            let scheme = HeaderValue::from_static(if secure { "https" } else { "http" });
            headers.entry(&FORWARDED_PROTO).or_insert(scheme);
        }
    }

    /// Which variant it asks for, among replies that vary as `response` does. That goes by the
    /// request as the origin would see it.
    pub fn selector(&self, response: &HeaderMap) -> Selector {
        // Some origins, such as S3, name `Origin` in `Vary` only when they grant access to it.
        let by_site = self.headers.contains_key(header::ORIGIN)
            && (response.get(header::ACCESS_CONTROL_ALLOW_ORIGIN)).is_none_or(|site| site != "*")
            && !vary::names(response).any(|name| name == header::ORIGIN)
            && !self.route.ignored_vary.contains(&header::ORIGIN);
        let unnamed = by_site.then_some(header::ORIGIN);
        let added = [&FORWARDED_FOR, &FORWARDED_HOST, &FORWARDED_PROTO];
        if !vary::names(response).any(|name| added.contains(&&name)) {
            return vary::selector_with(&self.headers, response, unnamed);
        }
        let mut sent = self.headers.clone();
        self.add_forwarded(&mut sent);
        vary::selector_with(&sent, response, unnamed)
    }

    /// Whether `head` is the variant that it asks for.
    pub fn selects(&self, head: &Head) -> bool {
        self.selector(&head.headers) == head.selector
    }

    /// Its cache directives, less those that the route ignores.
    pub fn wants(&self) -> Directives {
        let mut wants = Directives::of(&self.headers);
        if self.route.ignores_no_cache {
            (wants.no_cache, wants.max_age, wants.min_fresh) = (false, None, None);
        }
        wants
    }

    /// Whether it names a part in a field of the origin's own, such as Azure's `x-ms-range`.
    pub fn has_foreign_range(&self) -> bool {
        let is_range = |name: &HeaderName| name.as_str().ends_with("-range");
        (self.headers.keys()).any(|name| is_range(name) && name != header::IF_RANGE)
    }

    /// The viewer behind the request. Until the object is known, that is a new one at byte `start`.
    pub fn viewer_or_newcomer(&self, start: u64) -> Hint {
        *self.viewer.get_or_init(|| {
            let (from, unit) = self
                .hint
                .map_or((start, Unit::Bytes), |hint| (hint.from, hint.unit));
            Hint {
                id: self.newcomer,
                from,
                unit,
            }
        })
    }

    /// The id for a viewer who comes with this request: the one that the origin was told, if any.
    pub fn viewer_id(&self) -> u64 {
        self.viewer.get().map_or(self.newcomer, |viewer| viewer.id)
    }

    /// The key of the object that it asks for.
    pub fn key(&self) -> &str {
        self.key.as_deref().unwrap_or(self.target.as_str())
    }

    /// Replaces the route's key.
    pub fn set_key(&mut self, key: String) {
        self.key = Some(key);
    }

    /// The host and port that the client asked, or nothing.
    pub fn host(&self) -> &str {
        host_in(&self.headers)
    }

    /// The address as the client sees it.
    pub fn location(&self) -> Location {
        Location::new(self.host(), self.target.as_str())
    }

    /// Whether it is a GET or a HEAD, the methods that a cache answers.
    pub fn is_read(&self) -> bool {
        self.method == Method::GET || self.method == Method::HEAD
    }

    /// Whether it comes from a cache nearer the viewer, which reads ahead for itself.
    pub fn is_from_tier(&self) -> bool {
        self.from_tier
    }
}

fn host_in(headers: &HeaderMap) -> &str {
    let host = headers
        .get(header::HOST)
        .and_then(|host| host.to_str().ok());
    host.unwrap_or_default()
}
