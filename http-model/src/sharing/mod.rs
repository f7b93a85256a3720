//! Who may have a reply. Hits, collapsed requests, revalidations and prefetches all ask here.
//!
//! Ann asks with her cookie, and Bob asks without one while her request is on its way. If the reply
//! is fresh for a minute, the origin has said that it is for anybody, and Bob gets it. If it says
//! `no-cache`, the origin wants to see each request, so Bob has to ask for himself.

mod echo;
mod identity;

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use xxhash_rust::xxh3::xxh3_64;

pub use self::echo::Echoes;
pub use self::identity::Identity;
use crate::ClientRequest;
use crate::object::{self, Head, Kind};
use crate::rules::directives::Directives;
use crate::rules::freshness::Verdict;
use crate::rules::{fields, storable, vary};

/// Holds, in a stored head, a hash of the origin that supplied it. It is never sent. No response
/// needs this field, and a standard name costs each hit less than one of our own.
pub static SUPPLIER: HeaderName = header::HOST;

/// Marks, in the same way, a stored head that was fetched with credentials or from a page.
pub static GUARDED: HeaderName = header::COOKIE;

/// How long past its lifetime a reply is served while the origin cannot be reached, if neither the
/// origin nor the operator says. It covers an origin's restart.
const GRACE: Duration = Duration::from_secs(30);

/// Where a reply comes from that a client did not ask for itself.
#[derive(Clone, Copy, Debug)]
pub enum Source<'a> {
    /// The cache's store, which does not know who asked.
    Store,
    /// A redirect or an error that was kept, with who got it.
    Kept(&'a Identity),
    /// Another client's request, which this one has waited for.
    Flight {
        /// Who asked.
        by: &'a Identity,
        /// That request left after this one came.
        asked_since: bool,
    },
}

/// What a client may do with a reply that it did not ask for itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Have it.
    Granted,
    /// Have it, while the cache revalidates it in the background.
    WhileRevalidating,
    /// Have it if the origin confirms it for this client, since it is stale.
    Stale,
    /// The same, since the request asks for fresher.
    Refused,
    /// The same, since another origin supplied it.
    Foreign,
    /// Nothing. It is for other clients.
    Denied,
}

/// How the origin failed a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outage {
    /// It gave no response.
    Unreachable,
    /// It answered with a server error.
    Failing,
}

/// Decides whether the client of `request` may have the reply `head`, which is of its variant.
pub fn access(request: &ClientRequest, head: &Head, source: Source<'_>, now: Duration) -> Access {
    let freshness = &head.freshness;
    if !freshness.allow_authorized && request.headers.contains_key(header::AUTHORIZATION) {
        return Access::Denied;
    } else if is_foreign(request, head) {
        return Access::Foreign;
    }
    let wants = request.wants();
    let stored = match freshness.verdict(&wants, now) {
        Verdict::Usable => Access::Granted,
        Verdict::UsableWhileRevalidating => Access::WhileRevalidating,
        Verdict::Stale => Access::Stale,
        Verdict::Refused => Access::Refused,
    };
    let (by, asked_since) = match source {
        Source::Store => return stored,
        Source::Kept(by) => (by, None),
        Source::Flight { by, asked_since } => (by, Some(asked_since)),
    };
    if head.status.is_success() && stored == Access::Granted {
        return stored;
    }
    let own = Identity::of(request);
    if !head.status.is_success() && !concerns(head, by, &own) {
        return Access::Denied;
    }
    let Some(asked_since) = asked_since.filter(|_| stored != Access::Granted) else {
        return stored;
    };
    // It cannot be reused as it is, so it will do only if it is as good as this client's own.
    let (insists, is_live) = (
        wants.no_cache || wants.max_age.is_some(),
        head.kind == Kind::LiveManifest,
    );
    let is_checked = match head.status.as_u16() {
        404 | 410 | 500.. if freshness.guessed => true,
        ..300 if !freshness.lifetime.is_zero() => own.is_like(by),
        // A channel's viewers are at many addresses, and ask for each playlist at one moment.
        ..300 if freshness.guessed || is_live => own.asks_as(by),
        _ => own == *by,
    };
    // A blocking reload names the version that it waits for.
    let is_recent = asked_since
        || (!insists && !head.status.is_success())
        || (is_live && request.key().contains("_HLS_msn="));
    match is_checked && is_recent {
        true => Access::Granted,
        false => stored,
    }
}

/// Whether a redirect or an error that one client got is also the answer for another. A bad token,
/// cookie or field must not hide a film from those who sent none.
fn concerns(head: &Head, by: &Identity, own: &Identity) -> bool {
    let blames_client = head.status.is_client_error() && !matches!(head.status.as_u16(), 404 | 410);
    let is_public = || {
        let directives = Directives::of_response(&head.headers);
        (directives.public || directives.s_maxage.is_some()) && own.tokens == by.tokens
    };
    match blames_client {
        true => own.is_like(by) && own.place == by.place,
        false => (own.is_like(by) && own.site == by.site) || is_public(),
    }
}

/// Whether the stored `head` may answer `request` although the origin has failed it.
pub fn stands_in(request: &ClientRequest, head: &Head, outage: Outage, now: Duration) -> bool {
    let (freshness, wants) = (&head.freshness, request.wants());
    match access(request, head, Source::Store, now) {
        Access::Granted => return true,
        Access::Denied | Access::Foreign => return false,
        _ => {}
    }
    let allowed = request.route.stale_if_error;
    // A cache that is cut off may go on with what it has (RFC 9111, 4.2.4).
    let cut_off = outage == Outage::Unreachable
        && head.kind != Kind::LiveManifest
        && wants == Directives::default();
    let default = match cut_off {
        true if freshness.guessed => Duration::MAX,
        true if allowed.is_zero() => GRACE,
        _ => allowed,
    };
    // A player that reloads would rather have what is held than an error.
    let wants = Directives {
        no_cache: false,
        ..wants
    };
    freshness.covers_error(&wants, default, now)
}

/// Whether the reply to `request` may be kept for other clients.
pub fn may_store(request: &ClientRequest, status: StatusCode, response: &HeaderMap) -> bool {
    let without_cookie;
    let mut response = response;
    if request.route.ignores_set_cookie && response.contains_key(header::SET_COOKIE) {
        let mut headers = response.clone();
        headers.remove(header::SET_COOKIE);
        without_cookie = headers;
        response = &without_cookie;
    }
    // A date does not tell one client's body from another's, so a 304 could confirm the wrong one.
    let unconfirmable = || {
        !response.contains_key(header::ETAG)
            && response.contains_key(header::LAST_MODIFIED)
            && Directives::of_response(response).needs_each_request()
            && Identity::of(request).has_credentials()
    };
    storable::storable(&request.headers, status, response)
        && !unconfirmable()
        && !Echoes::of(request).taints(response)
}

/// Whether a reply may go to those who wait for it, even if it may not be stored.
pub fn may_collapse(request: &ClientRequest, response: &HeaderMap) -> bool {
    storable::shareable(&request.headers, response)
        && (request.route.ignores_set_cookie || !response.contains_key(header::SET_COOKIE))
        && !Echoes::of(request).taints(response)
}

/// Whether a reply that is not stored shows that what is stored is no longer the object. A server
/// error may be passing, and what one client gets for its own credentials says nothing of others.
/// Nor does the refusal of a client that lacks those with which `stored` was fetched.
pub fn displaces(request: &ClientRequest, status: StatusCode, stored: &Head) -> bool {
    matches!(status.as_u16(), ..400 | 404 | 410)
        && identity::is_impersonal(request)
        && !stored.headers.contains_key(&GUARDED)
}

/// The head under which a reply to `request` is shared, and the fields that are for its client
/// alone. One that is not `settled` may be a live manifest. It has no length yet.
pub fn head_for(
    request: &ClientRequest,
    (status, mut headers): (StatusCode, HeaderMap),
    exchange: Range<Duration>,
    settled: bool,
) -> (Head, HeaderMap) {
    let (route, is_object) = (&request.route, status.is_success());
    let mut freshness = route.freshness(&headers, exchange, settled && is_object);
    if freshness.guessed && !is_object {
        freshness.lifetime = freshness.lifetime.min(route.default_ttl);
    }
    // No `max-stale` or outage may give a stranger what the origin checks each time.
    freshness.never_stale |= !freshness.guessed
        && freshness.lifetime.is_zero()
        && Identity::of(request).has_credentials();
    let (cookies, echoes) = (object::strip(&mut headers), Echoes::of(request));
    let mut personal = echoes.take_personal(&mut headers);
    for cookie in cookies {
        personal.append(header::SET_COOKIE, cookie);
    }
    echoes.key_links(&mut headers);
    if !identity::is_impersonal(request) {
        headers.insert(&GUARDED, HeaderValue::from_static(""));
    }
    headers.remove(&SUPPLIER);
    headers.extend(supplier(request).map(|id| (SUPPLIER.clone(), HeaderValue::from(id))));
    let head = Head {
        status,
        selector: request.selector(&headers),
        headers,
        length: None,
        freshness,
        indivisible: true,
        kind: Kind::Plain,
    };
    (head, personal)
}

/// Whether two variants may share one body, given that their validators agree. Those of different
/// users or hosts never do, since a mistake in the origin's tags would then be a leak.
pub fn may_share_body(one: &Head, other: &Head) -> bool {
    let is_personal = |head: &Head| {
        let name = |name: HeaderName| {
            identity::is_secret(&name)
                || name == fields::FORWARDED_FOR
                || fields::tells_of_url(&name)
        };
        vary::names(&head.headers).any(name)
    };
    one.same_body(other) && !is_personal(one) && !is_personal(other)
}

/// Whether the other variants of `head` most likely have its body: they differ only by the site
/// that asks, or by a coding that media is never given.
pub fn varies_in_headers_only(head: &Head) -> bool {
    head.kind == Kind::Plain
        && !head.headers.contains_key(header::CONTENT_ENCODING)
        && vary::names(&head.headers).all(|name| {
            name == header::ORIGIN
                || name == header::ACCEPT_ENCODING
                || name.as_str().starts_with("access-control-")
        })
}

fn supplier(request: &ClientRequest) -> Option<u64> {
    let origin = request.route.origin.as_deref()?;
    Some(xxh3_64(origin.trim_end_matches('/').as_bytes()))
}

/// A head that names no supplier is taken for the present origin's.
fn is_foreign(request: &ClientRequest, head: &Head) -> bool {
    let stored = head.headers.get(&SUPPLIER);
    stored.is_some_and(|stored| fields::number(stored.as_bytes()) != supplier(request))
}
