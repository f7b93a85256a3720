//! Who may have a reply, case by case. `mocha-tower` checks the same rules with random clients.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Version};
use mocha_http_model::object::{Head, Kind};
use mocha_http_model::rules::range;
use mocha_http_model::sharing::{self, Access, Identity, Outage, Source};
use mocha_http_model::{ClientRequest, Plan, Route};

const NOW: Duration = Duration::from_secs(1_800_000_000);

/// Headers from `name: value` lines.
fn headers(lines: &str) -> HeaderMap {
    let fields = lines.lines().filter_map(|line| line.split_once(": "));
    let field = |(name, value): (&str, &str)| -> (HeaderName, HeaderValue) {
        (name.parse().unwrap(), value.parse().unwrap())
    };
    fields.map(field).collect()
}

fn request_on(route: Route, target: &str, lines: &str) -> ClientRequest {
    let line = (Method::GET, &target.parse().unwrap(), Version::HTTP_11);
    ClientRequest::new(line, headers(lines), None, Arc::new(route), 1)
}

fn request(lines: &str) -> ClientRequest {
    request_on(Route::default(), "/a", lines)
}

fn reply(to: &ClientRequest, status: u16, control: &str) -> Head {
    let status = StatusCode::from_u16(status).unwrap();
    let headers = headers(&format!("cache-control: {control}"));
    sharing::head_for(to, (status, headers), NOW..NOW, true).0
}

#[test]
fn one_who_waited_gets_anothers_reply_only_if_the_origin_would_not_tell_them_apart() {
    let (ann, agent) = ("cookie: ann", "user-agent: b");
    for (status, control, first, second, asked_since, shared) in [
        (200, "max-age=9", ann, "", false, true),
        (200, "max-age=9", "", "authorization: x", true, false),
        (200, "max-age=9, public", "", "authorization: x", true, true),
        (200, "no-cache", ann, ann, true, true),
        (200, "no-cache", ann, ann, false, false),
        (200, "no-cache", ann, "", true, false),
        (200, "no-cache", "", agent, true, false),
        (200, "no-cache", "x-a: 1", "x-a: 2", true, false),
        (
            200,
            "no-cache",
            "",
            "accept: */*\nrange: bytes=0-",
            true,
            true,
        ),
        (200, "max-age=9", "", "cache-control: no-cache", true, true),
        (
            200,
            "max-age=9",
            "",
            "cache-control: no-cache",
            false,
            false,
        ),
        (
            200,
            "max-age=9",
            ann,
            "cache-control: no-cache",
            true,
            false,
        ),
        (404, "", "", agent, false, true),
        (404, "", "", "cache-control: no-cache", false, false),
        (404, "", "", "cache-control: max-age=0", false, false),
        (404, "no-cache", "", agent, true, false),
        (404, "max-age=9", ann, "", true, false),
        (404, "max-age=9", "referer: http://a/1", "", true, false),
        (
            404,
            "max-age=9",
            "referer: http://a/1",
            "referer: http://a/2",
            true,
            true,
        ),
        (404, "max-age=9", "x-a: 1", "", true, false),
        (404, "max-age=9, public", ann, "", true, true),
        (503, "s-maxage=9", ann, "", true, true),
        (403, "max-age=9", "", "", true, true),
        (403, "max-age=9, public", "", agent, true, false),
        (302, "", "", agent, true, false),
    ] {
        let by = &Identity::of(&request(first));
        let (head, source) = (
            reply(&request(first), status, control),
            Source::Flight { by, asked_since },
        );
        let found = sharing::access(&request(second), &head, source, NOW);
        assert_eq!(
            found == Access::Granted,
            shared,
            "{status} {control} / {first} / {second}"
        );
    }
}

#[test]
fn the_viewers_of_a_channel_share_a_blocking_reload_wherever_they_are() {
    for (target, second, shared) in [
        ("/a.m3u8?_HLS_msn=5", "user-agent: b", true),
        ("/a.m3u8?_HLS_msn=5", "cookie: b", false),
        ("/a.m3u8", "user-agent: b", false),
    ] {
        let first = request_on(Route::default(), target, "");
        let mut head = reply(&first, 200, "no-cache");
        head.kind = Kind::LiveManifest;
        let source = Source::Flight {
            by: &Identity::of(&first),
            asked_since: false,
        };
        let found = sharing::access(
            &request_on(Route::default(), target, second),
            &head,
            source,
            NOW,
        );
        assert_eq!(found == Access::Granted, shared, "{target} {second}");
    }
}

#[test]
fn a_stale_reply_stands_in_for_as_long_as_somebody_allows() {
    use Outage::{Failing, Unreachable};
    // The reply is fresh for 10 s.
    for (outage, allowed, asked, age, stands_in) in [
        (Unreachable, 0, "", 39, true),
        (Unreachable, 0, "", 40, false),
        (Unreachable, 5, "", 15, false),
        (Unreachable, 0, "cache-control: max-age=5", 11, false),
        (Failing, 0, "", 11, false),
        (Failing, 5, "", 14, true),
        (Failing, 5, "cache-control: no-cache", 1, true),
        (Failing, 5, "authorization: x", 1, false),
    ] {
        let mut route = Route::default();
        route.stale_if_error = Duration::from_secs(allowed);
        let (head, now) = (
            reply(&request(""), 200, "max-age=10"),
            NOW + Duration::from_secs(age),
        );
        let found = sharing::stands_in(&request_on(route, "/a", asked), &head, outage, now);
        assert_eq!(found, stands_in, "{outage:?} {allowed} {asked} {age}");
    }
}

#[test]
fn only_a_refusal_that_anybody_would_get_drops_what_is_stored() {
    for (status, target, lines, drops) in [
        (404, "/a", "user-agent: a", true),
        (302, "/a?v=1", "", true),
        (403, "/a", "", false),
        (500, "/a", "", false),
        (404, "/a?CMCD=bs", "", false),
        (404, "/a", "cookie: a", false),
        (404, "/a", "x-a: 1", false),
        (404, "/a", "referer: a", false),
        (404, "/a", "origin: a", false),
        (404, "/a", "x-forwarded-for: a", false),
        (404, "/a", "x-forwarded-for: a\nmocha-segment: a", true),
    ] {
        let request = request_on(Route::default(), target, lines);
        let code = StatusCode::from_u16(status).unwrap();
        let [open, guarded] =
            ["", "cookie: b"].map(|by| reply(&self::request(by), 200, "max-age=9"));
        assert!(!sharing::displaces(&request, code, &guarded));
        let found = sharing::displaces(&request, code, &open);
        assert_eq!(found, drops, "{status} {target} {lines}");
    }
}

#[test]
fn a_reply_is_foreign_under_another_origin_unless_it_names_none() {
    let from = |origin: Option<&str>| {
        let mut route = Route::default();
        route.origin = origin.map(str::to_owned);
        request_on(route, "/a", "")
    };
    for (stored, present, access) in [
        (Some("http://a"), Some("http://a/"), Access::Granted),
        (Some("http://a"), Some("http://b"), Access::Foreign),
        (None, Some("http://b"), Access::Granted),
    ] {
        let head = reply(&from(stored), 200, "max-age=9");
        assert_eq!(
            sharing::access(&from(present), &head, Source::Store, NOW),
            access
        );
    }
}

#[test]
fn only_a_range_that_knows_of_more_passes_the_end() {
    let settled =
        "last-modified: Thu, 01 Jan 1970 00:00:00 GMT\ndate: Thu, 01 Jan 1970 00:10:00 GMT";
    for (asked, dates, passes) in [
        ("10-999", "", false),
        ("10-1000", "", true),
        ("10-1000", settled, false),
        ("1000-", settled, true),
        ("0-1000", "", false),
        ("10-4095", "", false),
        ("10-", "", false),
    ] {
        let request = request(&format!("range: bytes={asked}"));
        let mut head = reply(&request, 200, "max-age=9");
        (head.length, head.headers) = (Some(1000), headers(dates));
        let specs = range::requested(&request.headers).unwrap();
        let found = Plan::new(&request, &specs, &head).passes_end(&specs, &head);
        assert_eq!(found, passes, "{asked} {dates}");
    }
}
