//! Lifetimes, revalidation and conditional requests. `Age` makes responses old without a wait.

use crate::support::*;

/// A film that has been stale for 40 s when it first arrives.
fn stale(length: usize, directives: &str) -> File {
    File::new(length)
        .with("Cache-Control", &format!("max-age=60{directives}"))
        .with("Age", "100")
}

#[test]
fn a_304_keeps_every_chunk_and_updates_the_headers() {
    let file = stale(MIB, "");
    let (origin, proxy) = serving(&file, "");
    proxy.get("/a").expect(200, file.body());
    let file = file
        .with("Age", "")
        .with("X-New", "1")
        .with("Content-Length", "5");
    let revalidated = proxy.range("/a", 5..10).expect(206, &file.body()[5..10]);
    assert_eq!(
        revalidated.header("cache-status"),
        "mocha; fwd=stale; fwd-status=304"
    );
    let hit = proxy.get("/a").expect(200, file.body());
    assert!(hit.is_hit() && hit.header("x-new") == "1");
    assert_eq!(
        origin.requests()[1].headers.get("if-none-match"),
        Some("\"1\"")
    );
    assert_eq!((origin.requests().len(), origin.sent()), (2, MIB));
}

#[test]
fn a_date_alone_revalidates_too() {
    let file = stale(1000, "")
        .with("ETag", "")
        .with("Last-Modified", "Tue, 02 Jan 2024 00:00:00 GMT");
    let (origin, proxy) = serving(&file, "");
    proxy.get("/a").expect(200, file.body());
    proxy.get("/a").expect(200, file.body());
    assert_eq!((origin.requests().len(), origin.sent()), (2, 1000));
}

#[test]
fn a_stale_object_that_changed_or_went_is_replaced() {
    let file = stale(200 * KIB, "");
    let (served, gone) = (file.clone(), Gate::default());
    let is_gone = gone.clone();
    let (_origin, proxy) = scripted("", move |request| match is_gone.is_open() {
        true => Reply::new(404, "gone"),
        false => served.answer(request),
    });
    proxy.get("/a");
    file.change(2);
    proxy.range("/a", 0..10).expect(206, &file.body()[..10]);
    proxy.get("/a").expect(200, file.body());
    gone.open();
    proxy.get("/a").expect(404, "gone");
    assert_eq!(proxy.stat("stored_bytes"), 0);
}

#[test]
fn a_304_for_another_version_confirms_nothing() {
    let file = stale(1000, "");
    let served = file.clone();
    let (_origin, proxy) = scripted("", move |request| {
        match request.headers.get("if-none-match") {
            Some(_) => Reply::new(304, "").with("ETag", "\"2\""),
            None => served.answer(request),
        }
    });
    proxy.get("/a");
    file.change(2);
    proxy.get("/a").expect(200, file.body());
}

#[test]
fn an_object_goes_stale_as_time_passes() {
    let (origin, proxy) = serving(&File::new(10).with("Cache-Control", "max-age=1"), "");
    let started = std::time::Instant::now();
    proxy.get("/a");
    eventually("it is revalidated", || !proxy.get("/a").is_hit());
    assert!(started.elapsed().as_secs() >= 1);
    assert_eq!(origin.requests().len(), 2);
}

#[test]
fn a_hit_states_its_age_and_keeps_its_date() {
    let (_origin, proxy) = serving(&File::new(10).with("Age", "1000"), "");
    let (miss, hit) = (proxy.get("/a"), proxy.get("/a"));
    assert!((1000..1060).contains(&hit.header("age").parse::<u32>().unwrap()));
    assert_eq!(miss.header("date"), hit.header("date"));
}

#[test]
fn what_the_origin_says_decides_whether_the_second_request_reaches_it() {
    let (past, future) = (
        "Mon, 01 Jan 2024 00:00:00 GMT",
        "Fri, 01 Jan 2100 00:00:00 GMT",
    );
    let cases = [
        ("no-cache", "Expires", future, false),
        ("max-age=0", "", "", false),
        ("max-age=3600, s-maxage=0", "", "", false),
        ("max-age=0, s-maxage=3600", "", "", true),
        ("max-age=3600", "Date", past, false),
        ("", "Expires", future, true),
        ("", "Expires", "0", false),
        ("", "Last-Modified", past, true),
        ("", "Pragma", "no-cache", false),
        ("", "ETag", "", false),
    ];
    let (_origin, proxy) = scripted("", move |request| {
        let (control, name, value, _) = cases[request.target[1..].parse::<usize>().unwrap()];
        File::new(10)
            .with("Cache-Control", control)
            .with(name, value)
            .answer(request)
    });
    for (index, case) in cases.iter().enumerate() {
        proxy.get(&format!("/{index}"));
        assert_eq!(
            proxy
                .get(&format!("/{index}"))
                .expect(200, content(1, 10))
                .is_hit(),
            case.3,
            "{case:?}"
        );
    }
}

#[test]
fn a_request_states_the_age_that_it_accepts() {
    let fresh = File::new(10)
        .with("Cache-Control", "max-age=1000")
        .with("Age", "500");
    let (old, strict) = (stale(10, ""), stale(10, ", must-revalidate"));
    let (_origin, proxy) = scripted("", move |request| match &*request.target {
        "/fresh" => fresh.answer(request),
        "/stale" => old.answer(request),
        _ => strict.answer(request),
    });
    for (target, fields, status) in [
        ("/fresh", "Cache-Control: max-age=600", "hit"),
        (
            "/fresh",
            "Cache-Control: max-age=400",
            "fwd=request; fwd-status=304",
        ),
        ("/fresh", "Cache-Control: min-fresh=400", "hit"),
        (
            "/fresh",
            "Cache-Control: min-fresh=600",
            "fwd=request; fwd-status=304",
        ),
        (
            "/fresh",
            "Cache-Control: no-cache",
            "fwd=request; fwd-status=304",
        ),
        ("/fresh", "Pragma: no-cache", "fwd=request; fwd-status=304"),
        ("/stale", "Cache-Control: max-stale=200", "hit; ttl=-"),
        ("/stale", "Cache-Control: max-stale=20", "fwd=stale"),
        ("/strict", "Cache-Control: max-stale", "fwd=stale"),
    ] {
        proxy.get(target);
        let response = proxy.get_with(target, fields).expect(200, content(1, 10));
        assert!(
            response
                .header("cache-status")
                .starts_with(&format!("mocha; {status}")),
            "{fields}: {response:?}"
        );
    }
}

#[test]
fn only_if_cached_never_reaches_the_origin() {
    let (origin, proxy) = serving(&File::new(MIB), "");
    let only = "Cache-Control: only-if-cached";
    assert_eq!(proxy.get_with("/a", only).status, 504);
    proxy.range("/a", 0..10);
    assert_eq!(proxy.get_with("/a", only).status, 504);
    assert_eq!(
        proxy
            .get_with("/a", &format!("{only}\nRange: bytes=0-9"))
            .status,
        206
    );
    assert_eq!(origin.requests().len(), 1);
}

#[test]
fn conditions_are_answered_alike_on_a_miss_and_on_a_hit() {
    let (early, date) = (
        "Mon, 01 Jan 2024 00:00:00 GMT",
        "Tue, 02 Jan 2024 00:00:00 GMT",
    );
    let file = File::new(10).with("Last-Modified", date);
    let served = file.clone();
    let (_origin, proxy) = scripted("", move |request| {
        let has = |name, value| request.headers.get(name) == Some(value);
        match has("if-match", "\"0\"") || has("if-unmodified-since", early) {
            true => Reply::new(412, "").with("ETag", "\"1\""),
            false => served.answer(request),
        }
    });
    let cases = [
        ("If-None-Match: \"0\", W/\"1\"".to_owned(), 304),
        ("If-None-Match: *\nRange: bytes=0-1".to_owned(), 304),
        (
            format!("If-None-Match: \"0\"\nIf-Modified-Since: {date}"),
            200,
        ),
        (format!("If-Modified-Since: {date}"), 304),
        (format!("If-Modified-Since: {early}"), 200),
        ("If-Match: \"1\"".to_owned(), 200),
        ("If-Match: \"0\"".to_owned(), 412),
        (format!("If-Unmodified-Since: {early}"), 412),
    ];
    for (index, (fields, status)) in cases.into_iter().enumerate() {
        for _ in ["miss", "hit"] {
            let body = if status == 200 {
                file.body()
            } else {
                "".into()
            };
            let response = proxy
                .get_with(&format!("/{index}"), &fields)
                .expect(status, body);
            assert_eq!(response.header("etag"), "\"1\"");
        }
        proxy.get(&format!("/{index}")).expect(200, file.body());
    }
}

#[test]
fn stale_stands_in_for_an_error_only_where_allowed() {
    for (directives, flags, failure, status) in [
        (", stale-if-error=600", "", 503, 200),
        (", stale-if-error=600", "", 0, 200),
        (", stale-if-error=600", "", 403, 403),
        (", stale-if-error=10", "", 503, 503),
        ("", "", 0, 502),
        ("", "--stale-if-error 10m", 500, 200),
        (", must-revalidate", "--stale-if-error 10m", 0, 504),
    ] {
        let file = stale(10, directives);
        let (_origin, proxy) = scripted(flags, move |request| match request.number {
            0 => file.answer(request),
            _ => Reply::new(failure, "failed"),
        });
        proxy.get("/a");
        let response = proxy.get("/a");
        assert_eq!(response.status, status, "{directives} {flags} {failure}");
        if status == 200 {
            let response = response.expect(200, content(1, 10));
            assert!(
                response
                    .header("cache-status")
                    .starts_with("mocha; fwd=stale")
            );
            assert!(response.header("cache-status").contains("ttl=-"));
        }
    }
}

#[test]
fn a_guessed_lifetime_does_not_end_while_the_origin_is_away() {
    let file = File::new(10).with("Cache-Control", "");
    let (origin, proxy) = serving(&file, "--default-ttl 0");
    proxy.get("/a");
    drop(origin);
    assert!(!proxy.get("/a").expect(200, file.body()).is_hit());
}

#[test]
fn stale_while_revalidate_answers_first_and_asks_after() {
    let file = stale(10, ", stale-while-revalidate=600");
    let (_origin, proxy) = serving(&file, "");
    proxy.get("/a");
    file.change(2);
    assert!(proxy.get("/a").expect(200, content(1, 10)).is_hit());
    eventually("the new version is served", || {
        proxy.get("/a").body == file.body()
    });
}

#[test]
fn head_freshens_or_drops_what_is_stale() {
    let file = stale(1000, "");
    let (origin, proxy) = serving(&file, "");
    proxy.get("/same");
    proxy.get("/changed");
    let file = file.with("Age", "");
    assert_eq!(
        proxy
            .connect()
            .ask("HEAD /same", "")
            .head()
            .header("content-length"),
        "1000"
    );
    assert!(proxy.get("/same").is_hit());
    file.change(2);
    assert_eq!(
        proxy
            .connect()
            .ask("HEAD /changed", "")
            .head()
            .header("etag"),
        "\"2\""
    );
    assert_eq!((proxy.stat("stored_bytes"), origin.sent()), (1000, 2000));
}

#[test]
fn a_404_or_301_is_cached_only_with_a_stated_lifetime() {
    let (_origin, proxy) = scripted("", |request| {
        let (status, control) = request.target[1..].split_once('/').unwrap();
        Reply::new(status.parse().unwrap(), "words")
            .with("Cache-Control", control)
            .with("ETag", "\"1\"")
    });
    for (status, control, hit) in [
        (404, "max-age=60", true),
        (301, "max-age=60", true),
        (404, "", false),
    ] {
        let target = format!("/{status}/{control}");
        proxy.get(&target);
        let second = proxy.get_with(&target, "Range: bytes=0-1\nIf-None-Match: \"1\"");
        assert_eq!(second.expect(status, "words").is_hit(), hit);
    }
}
