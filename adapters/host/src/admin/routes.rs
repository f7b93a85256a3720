//! Which request gets which reply.

use std::time::Duration;

use bytes::Bytes;
use http::header::{
    ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS,
};
use http::request::Parts;
use http::{HeaderValue, Method, Response, StatusCode};
use http_body_util::Full;
use mocha_cache::Key;
use serde::Serialize;
use serde_json::json;

use super::streams::{self, Selection};
use super::{Admin, NOT_HELD, figures};

type Reply = Response<Full<Bytes>>;

/// How long a purge waits for the disk to load, and then to sync.
const DISK_WAIT: Duration = Duration::from_secs(4);

/// The page runs only its own script, talks only to this server, and cannot be framed.
const PAGE_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
                           img-src data:; base-uri 'none'; frame-ancestors 'none'";

pub(super) fn answer<K: Key>(admin: &Admin<K>, request: &Parts) -> Reply {
    let (path, query) = (request.uri.path(), request.uri.query().unwrap_or(""));
    if (&request.method, path) == (&Method::DELETE, "/streams") {
        return purge(admin, query);
    }
    let get: fn(&Admin<K>, &str) -> Reply = match path {
        "/stats" => |admin, _| json_reply(&figures::json(&figures::gather(&admin.host))),
        "/metrics" => |admin, _| {
            let text = figures::prometheus(&figures::gather(&admin.host));
            reply("text/plain; version=0.0.4; charset=utf-8", text)
        },
        "/streams" => |admin, query| match Selection::parse(query) {
            Ok(selection) => json_reply(&streams::list(admin, &selection)),
            Err(cause) => error(StatusCode::BAD_REQUEST, &cause),
        },
        "/" => |_, _| reply("text/html; charset=utf-8", include_str!("page.html")),
        "/page.css" => |_, _| reply("text/css; charset=utf-8", include_str!("page.css")),
        "/page.js" => |_, _| reply("text/javascript; charset=utf-8", include_str!("page.js")),
        _ => {
            return error(
                StatusCode::NOT_FOUND,
                "the routes are /, /stats, /streams and /metrics",
            );
        }
    };
    if matches!(request.method, Method::GET | Method::HEAD) {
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

fn purge<K: Key>(admin: &Admin<K>, query: &str) -> Reply {
    let mut keys = form_urlencoded::parse(query.as_bytes())
        .filter(|(name, _)| name == "key" || name == "prefix");
    let (Some((parameter, key)), None) = (keys.next(), keys.next()) else {
        return error(StatusCode::BAD_REQUEST, "give one ?key= or one ?prefix=");
    };
    let purge = match &*parameter {
        "key" => streams::purge,
        // A script's unset variable must not empty the cache.
        _ if key.is_empty() => return error(StatusCode::BAD_REQUEST, "the prefix is empty"),
        _ => streams::purge_prefix,
    };
    // Keys are URLs, and are easily pasted in without escaping their `%`, `+` and `&`.
    let pasted = query.strip_prefix(&format!("{parameter}="));
    let pasted = pasted.filter(|pasted| *pasted != key);
    // Streams are found by name, so they must be known first. And the reply promises that no crash
    // brings them back.
    let disk = admin.host.disk();
    let is_loaded = disk
        .as_ref()
        .is_none_or(|disk| disk.wait_for_load(DISK_WAIT));
    let found = [&*key]
        .into_iter()
        .chain(pasted)
        .find(|key| purge(admin, key));
    if !is_loaded || disk.is_some_and(|disk| !disk.wait_for_purges(DISK_WAIT)) {
        let cause = "the disk is loading or failing, so the purge may not last: repeat it";
        error(StatusCode::SERVICE_UNAVAILABLE, cause)
    } else if let Some(key) = found {
        let key = streams::without_credentials(key.to_owned());
        tracing::info!("purged the {parameter} {key:?}");
        json_reply(&json!({ "purged": true }))
    } else {
        error(StatusCode::NOT_FOUND, NOT_HELD)
    }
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
    let mut reply = Response::new(Full::new(body.into()));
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
