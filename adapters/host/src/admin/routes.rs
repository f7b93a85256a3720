//! Which request gets which reply.

use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderValue, Method, Response, StatusCode, Uri};
use mocha_cache::Key;
use serde::Serialize;
use serde_json::json;

use super::purging::Scope;
use super::streams::{self, Selection};
use super::{Admin, NOT_HELD, PurgeError, figures, notices, sample};

type Reply = Response<Bytes>;

/// The page runs only its own script, talks only to this server, and cannot be framed.
const PAGE_POLICY: &str = "default-src 'none'; \
                           script-src 'self' 'sha256-0nQV4uUaoVT7pesdAmpFKy9AD7vCDpBVoAbeuEdezfc='; \
                           style-src 'self'; connect-src 'self'; \
                           img-src data:; base-uri 'none'; frame-ancestors 'none'";

pub(super) fn answer<K: Key>(admin: &Admin<K>, method: &Method, uri: &Uri) -> Reply {
    let (path, query) = (uri.path(), uri.query().unwrap_or(""));
    if (method, path) == (&Method::DELETE, "/streams") {
        return purge(admin, query);
    }
    let get: fn(&Admin<K>, &str) -> Reply = match path {
        "/stats" => |admin, _| json_reply(&figures::json(&figures::gather(&admin.host))),
        "/metrics" => |admin, _| reply("text/plain; version=0.0.4; charset=utf-8", admin.metrics()),
        "/streams" => |admin, query| match Selection::parse(query) {
            Ok(selection) => json_reply(&streams::list(admin, &selection)),
            Err(cause) => error(StatusCode::BAD_REQUEST, &cause),
        },
        "/health" => |admin, _| health(admin),
        "/overview" => |admin, _| {
            let history = admin.history.lock().until(sample(&admin.host));
            json_reply(&json!({ "history": history, "notices": notices::gather(&admin.host) }))
        },
        "/" => |_, _| reply("text/html; charset=utf-8", include_str!("page.html")),
        "/page.css" => |_, _| reply("text/css; charset=utf-8", include_str!("page.css")),
        "/page.js" => |_, _| reply("text/javascript; charset=utf-8", include_str!("page.js")),
        _ => {
            return error(
                StatusCode::NOT_FOUND,
                "the routes are /, /stats, /streams, /metrics, /overview and /health",
            );
        }
    };
    if matches!(*method, Method::GET | Method::HEAD) {
        return get(admin, query);
    }
    let allowed = if path == "/streams" {
        "GET, HEAD, DELETE"
    } else {
        "GET, HEAD"
    };
    let mut reply = error(
        StatusCode::METHOD_NOT_ALLOWED,
        &format!("{path} takes {allowed}"),
    );
    reply
        .headers_mut()
        .insert(ALLOW, HeaderValue::from_static(allowed));
    reply
}

/// A failing disk is no reason to turn viewers away: they are served from memory and the origin.
fn health<K: Key>(admin: &Admin<K>) -> Reply {
    match admin.host.shared.is_draining.load(Relaxed) || admin.host.is_stopped() {
        true => error(StatusCode::SERVICE_UNAVAILABLE, "the proxy is stopping"),
        false => json_reply(&json!({ "status": "ok" })),
    }
}

fn purge<K: Key>(admin: &Admin<K>, query: &str) -> Reply {
    let mut keys = form_urlencoded::parse(query.as_bytes())
        .filter(|(name, _)| name == "key" || name == "prefix");
    let (Some((parameter, key)), None) = (keys.next(), keys.next()) else {
        return error(StatusCode::BAD_REQUEST, "give one ?key= or one ?prefix=");
    };
    let scope = if parameter == "key" {
        Scope::Key
    } else {
        Scope::Prefix
    };
    // Keys are URLs, and are easily pasted in without escaping their `%`, `+` and `&`.
    let pasted = query.strip_prefix(&format!("{parameter}="));
    let pasted = pasted.filter(|pasted| *pasted != key);
    let names: Vec<_> = [&*key].into_iter().chain(pasted).collect();
    match admin.purge_first(scope, &names) {
        Ok(true) => json_reply(&json!({ "purged": true })),
        Ok(false) => error(StatusCode::NOT_FOUND, NOT_HELD),
        Err(cause @ PurgeError::EmptyPrefix) => error(StatusCode::BAD_REQUEST, &cause.to_string()),
        Err(cause) => error(StatusCode::SERVICE_UNAVAILABLE, &cause.to_string()),
    }
}

pub(super) fn failure() -> Reply {
    error(
        StatusCode::INTERNAL_SERVER_ERROR,
        "the reply could not be made",
    )
}

fn error(status: StatusCode, cause: &str) -> Reply {
    let mut reply = json_reply(&json!({ "error": cause }));
    *reply.status_mut() = status;
    reply
}

fn json_reply(value: &impl Serialize) -> Reply {
    let text = serde_json::to_string(value).expect("replies have only text for keys");
    reply("application/json", text + "\n")
}

fn reply(content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut reply = Response::new(body.into());
    let headers = [
        (CONTENT_TYPE, content_type),
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CONTENT_SECURITY_POLICY, PAGE_POLICY),
    ];
    reply
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    reply
}
