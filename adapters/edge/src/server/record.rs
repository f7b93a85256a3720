//! What the metrics and the access log learn of a request.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, Version, header};
use mocha_host::Access;
use mocha_http_model::rules::cache_status::CACHE_STATUS;
use mocha_tower::Peer;

use crate::guard::split_signature;
use crate::route::Route;
use crate::{Edge, wall_time};

/// nginx's status for a client that left before the response began.
const LEFT: u16 = 499;

/// It is counted and logged when it is dropped.
#[derive(Debug)]
pub(super) struct Record {
    edge: Edge,
    route: Option<Arc<Route>>,
    began: Instant,
    first_byte: Option<Duration>,
    status: u16,
    cache: &'static str,
    pub(super) bytes: u64,
    /// Kept only while there is a log.
    details: Option<Details>,
}

#[derive(Debug)]
struct Details {
    client: IpAddr,
    version: Version,
    method: Method,
    uri: Uri,
    host: Option<HeaderValue>,
    range: Option<HeaderValue>,
    user_agent: Option<HeaderValue>,
    content_range: Option<HeaderValue>,
}

impl Record {
    pub(super) fn begin(
        edge: &Edge,
        route: Option<&Arc<Route>>,
        peer: Peer,
        request: &Parts,
    ) -> Self {
        let field = |name| request.headers.get(name).cloned();
        Self {
            edge: edge.clone(),
            route: route.cloned(),
            began: Instant::now(),
            first_byte: None,
            status: LEFT,
            cache: "none",
            bytes: 0,
            details: edge.0.log.is_on().then(|| Details {
                client: peer.address,
                version: request.version,
                method: request.method.clone(),
                uri: request.uri.clone(),
                host: field(header::HOST),
                range: field(header::RANGE),
                user_agent: field(header::USER_AGENT),
                content_range: None,
            }),
        }
    }

    pub(super) fn route(&self) -> Option<&Route> {
        self.route.as_deref()
    }

    pub(super) fn respond(&mut self, status: StatusCode, headers: &HeaderMap) {
        (self.status, self.cache) = (status.as_u16(), cache_result(headers));
        self.first_byte = Some(self.began.elapsed());
        if let Some(details) = &mut self.details {
            details.content_range = headers.get(header::CONTENT_RANGE).cloned();
        }
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let (mut access, route) = (Access::default(), self.route.as_deref());
        (access.status, access.cache, access.bytes) = (self.status, self.cache, self.bytes);
        access.duration = self.began.elapsed();
        access.first_byte = self.first_byte.unwrap_or(access.duration);
        let meter = route.and_then(|route| route.meter.get());
        meter.unwrap_or(&self.edge.0.unrouted).record(&access);
        let Some(details) = &self.details else { return };
        access.time = wall_time().saturating_sub(access.duration);
        access.client = Some(details.client);
        access.protocol = match details.version {
            Version::HTTP_10 => "HTTP/1.0",
            Version::HTTP_2 => "HTTP/2.0",
            _ => "HTTP/1.1",
        };
        access.method = details.method.as_str();
        access.host =
            (details.uri.authority()).map_or_else(|| text(&details.host), |host| host.as_str());
        let target = details.uri.path_and_query();
        access.path = split_signature(target.map_or("", |target| target.as_str())).1;
        access.range = text(&details.range);
        access.content_range = text(&details.content_range);
        access.route = route.map_or("", |route| &route.name);
        access.user_agent = text(&details.user_agent);
        self.edge.0.log.write(&access);
    }
}

fn text(field: &Option<HeaderValue>) -> &str {
    field
        .as_ref()
        .and_then(|field| str::from_utf8(field.as_bytes()).ok())
        .unwrap_or("")
}

/// This cache's member of `Cache-Status`, in a word.
fn cache_result(headers: &HeaderMap) -> &'static str {
    let last = headers.get_all(&CACHE_STATUS).iter().next_back();
    let member = match last.map(HeaderValue::as_bytes) {
        Some(field) if field.ends_with(b"mocha; hit") => return "hit",
        Some(field) => field.rsplit(|&byte| byte == b',').next().unwrap_or(field),
        None => return "none",
    };
    let member = String::from_utf8_lossy(member);
    let words = [
        ("; ttl=-", "stale"),
        ("; hit", "hit"),
        ("fwd=method", "pass"),
        ("fwd=partial", "partial"),
        ("fwd-status=304", "revalidated"),
    ];
    words
        .iter()
        .find(|(mark, _)| member.contains(mark))
        .map_or("miss", |(_, word)| word)
}
