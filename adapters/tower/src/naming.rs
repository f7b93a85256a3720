//! Gives each request its route, key and viewer, through the embedder's hooks where it has any.

use std::fmt;
use std::sync::Arc;

use http::request::Parts;
use http::{Extensions, header};
use mocha_http_model::{ClientRequest, split_key};

use crate::inbound::Inbound;
use crate::origin::Upstream;
use crate::{Route, random, router};

type Hook<T> = Box<dyn Fn(&Parts) -> T + Send + Sync>;
type Routes = Box<dyn Fn(&str, &str) -> Option<Arc<Route>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Naming {
    /// The route of all requests, unless there are `routes`.
    pub(crate) route: Arc<Route>,
    pub(crate) routes: Option<Routes>,
    pub(crate) key: Option<Hook<String>>,
    pub(crate) viewer: Option<Hook<Option<String>>>,
}

impl Naming {
    pub(crate) fn route_of(&self, request: &Parts) -> Option<Arc<Route>> {
        self.route(authority(request), request.uri.path())
    }

    fn route(&self, host: &str, target: &str) -> Option<Arc<Route>> {
        match &self.routes {
            Some(routes) => routes(host, target.split('?').next().unwrap_or(target)),
            None => Some(self.route.clone()),
        }
    }

    pub(crate) fn inbound(&self, parts: Parts, route: Arc<Route>, upstream: Upstream) -> Inbound {
        let key = self.key.as_ref().map(|hook| supplied(hook, &parts));
        let name = self.viewer.as_ref().and_then(|name| name(&parts));
        let peer = router::peer(&parts.extensions);
        let is_routed = router::is_routed(&parts.extensions);
        if is_routed {
            upstream.note(parts.uri.path());
        }
        let line = (parts.method, &parts.uri, parts.version);
        let mut request = ClientRequest::new(line, parts.headers, peer, route, random());
        key.into_iter().for_each(|key| request.set_key(key));
        Inbound {
            request,
            upstream,
            uri: parts.uri,
            extensions: parts.extensions,
            is_routed,
            name,
            is_own: false,
        }
    }

    /// A GET that no client is behind, as when the cache completes a popular stream. `key` has
    /// the host, if that counts.
    pub(crate) fn unattended(&self, key: &str, upstream: Upstream) -> Option<Inbound> {
        let (host, target) = split_key(key);
        let (mut parts, ()) = http::Request::get(target).body(()).ok()?.into_parts();
        if !host.is_empty() {
            parts.headers.insert(header::HOST, host.parse().ok()?);
        }
        let route = self.route_of(&parts)?;
        Some(self.inbound(parts, route, upstream))
    }

    /// The request with which the client of `inbound` would ask for the object `key`, if the
    /// inner service can be asked for that.
    pub(crate) fn sibling(&self, inbound: &Inbound, key: &str) -> Option<Inbound> {
        let target = split_key(key).1;
        inbound.upstream.mount.below(target)?;
        let request = inbound.sibling(target, self.route(inbound.host(), target)?)?;
        // Extensions such as a router's path parameters describe the other URL.
        let mut sibling = inbound.with(request, Extensions::new());
        if let Some(hook) = &self.key {
            let mut parts = sibling.to_parts(sibling.headers.clone());
            parts.extensions = inbound.extensions.clone();
            sibling.request.set_key(supplied(hook, &parts));
        }
        let can_ask = !inbound.is_routed || inbound.upstream.reads_paths();
        (can_ask && sibling.key() == key).then_some(sibling)
    }

    /// The key that the client of `inbound` would get for `address`, which is a path and query on
    /// its own host, or else a full URL.
    pub(crate) fn key_of(&self, inbound: &Inbound, address: &str) -> Option<String> {
        let (host, target) = split_url(address).unwrap_or((inbound.host(), address));
        let route = self.route(host, target)?;
        if !address.starts_with('/') && !route.joins_titles {
            return None;
        }
        let Some(hook) = &self.key else {
            return Some(route.key(host, target).into_owned());
        };
        let mut other = inbound.clone();
        other.request.target = target.parse().ok()?;
        Some(supplied(hook, &other.to_parts(inbound.headers.clone())))
    }

    /// The key of a URL that an operator gives.
    pub(crate) fn key_of_url(&self, host: &str, target: &str) -> Option<String> {
        let route = self.route(host, target)?;
        let Some(hook) = &self.key else {
            return Some(route.key(host, target).into_owned());
        };
        let request = http::Request::get(target)
            .header(header::HOST, host)
            .body(())
            .ok()?;
        Some(supplied(hook, &request.into_parts().0))
    }
}

/// The embedder's key. A `#` is escaped, since keys with one name titles.
fn supplied(hook: &Hook<String>, request: &Parts) -> String {
    hook(request).replace('#', "%23")
}

/// The host that a request names, or nothing.
pub(crate) fn authority(request: &Parts) -> &str {
    let field = || request.headers.get(header::HOST)?.to_str().ok();
    request
        .uri
        .authority()
        .map(|host| host.as_str())
        .or_else(field)
        .unwrap_or_default()
}

/// The host and the rest of an `http` or `https` URL.
pub(crate) fn split_url(url: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = url.split_once("://")?;
    ["http", "https"]
        .iter()
        .any(|known| scheme.eq_ignore_ascii_case(known))
        .then(|| split_key(rest))
}

impl fmt::Debug for Naming {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Naming")
            .field("route", &self.route)
            .finish_non_exhaustive()
    }
}
