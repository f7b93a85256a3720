//! Origins that change, lie, ignore ranges or break off.

use crate::support::*;

const SMALL_RUNS: &str = "--run-size 64KiB --read-ahead 0";

#[test]
fn a_change_between_two_slices_never_mixes_versions() {
    let file = File::new(300 * KIB);
    let (_origin, proxy) = serving(&file, SMALL_RUNS);
    proxy.range("/begun", 0..64 * KIB);
    proxy.range("/unbegun", 0..64 * KIB);
    let old = file.body();
    file.change(2);

    let broken = proxy.get("/begun");
    assert!(!broken.whole && old.starts_with(&broken.body), "{broken:?}");
    assert_eq!(
        proxy.get("/begun").expect(200, file.body()).header("etag"),
        "\"2\""
    );
    // Before the first byte there is still time to start again.
    proxy
        .range("/unbegun", 100 * KIB..200 * KIB)
        .expect(206, &file.body()[100 * KIB..200 * KIB]);
    proxy.get("/unbegun").expect(200, file.body());
}

#[test]
fn a_new_length_or_date_is_a_new_version() {
    let dated = |length, day| {
        File::new(length)
            .with("ETag", "")
            .with("Last-Modified", day)
    };
    let (monday, tuesday) = (
        "Mon, 01 Jan 2024 00:00:00 GMT",
        "Tue, 02 Jan 2024 00:00:00 GMT",
    );
    for new in [dated(200 * KIB, tuesday), dated(201 * KIB, monday)] {
        new.change(2);
        let (old, body) = (dated(200 * KIB, monday), new.body());
        let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
            if request.number == 0 { &old } else { &new }.answer(request)
        });
        proxy.range("/a", 0..10);
        assert!(!proxy.get("/a").whole);
        proxy.get("/a").expect(200, body);
    }
}

#[test]
fn parts_without_a_strong_validator_are_never_joined() {
    for (tag, capacity) in [("", "1MiB"), ("W/\"1\"", "1MiB"), ("", "100KiB")] {
        let file = File::new(300 * KIB).with("ETag", tag);
        let (_origin, proxy) = scripted(
            &format!("{SMALL_RUNS} --capacity {capacity}"),
            move |request| {
                file.change(request.number as u64);
                file.answer(request)
            },
        );
        for span in [10..20, 100 * KIB..250 * KIB, 0..300 * KIB] {
            let response = proxy.range("/a", span.clone());
            let is_version = |version| content(version, 300 * KIB)[span.clone()] == response.body;
            assert!(response.whole && (0..9).any(is_version), "{response:?}");
        }
    }
}

#[test]
fn a_range_deaf_file_is_fetched_once() {
    for tag in ["\"1\"", ""] {
        let file = File::new(6 * MIB).with("ETag", tag);
        let body = file.body();
        let (origin, proxy) = scripted("", move |request| file.answer(&request.with("range", "")));
        for span in [MIB..MIB + 100, 5 * MIB..6 * MIB, 0..10, 3 * MIB..5 * MIB] {
            proxy.range("/a", span.clone()).expect(206, &body[span]);
        }
        assert!(proxy.get("/a").expect(200, &body).is_hit());
        assert_eq!((origin.requests().len(), origin.sent()), (1, 6 * MIB));
    }
}

#[test]
fn a_file_that_comes_only_whole_is_fetched_once_into_a_full_cache() {
    for deaf in [true, false] {
        let popular = File::new(MIB);
        let file = File::new(3 * MIB).with("ETag", if deaf { "\"1\"" } else { "" });
        let body = file.body();
        let (origin, proxy) = scripted("--capacity 8MiB", move |request| match &*request.target {
            "/a" if deaf => file.answer(&request.with("range", "")),
            "/a" => file.answer(request),
            _ => popular.answer(request),
        });
        for turn in 0..24 {
            proxy.get(&format!("/popular{}", turn % 8));
        }
        let before = origin.requests().len();
        for start in (0..3 * MIB).step_by(256 * KIB) {
            let span = start..start + 256 * KIB;
            proxy.range("/a", span.clone()).expect(206, &body[span]);
        }
        // An origin that serves ranges shows only in its first reply that it has no validator.
        assert_eq!(origin.requests().len() - before, if deaf { 1 } else { 2 });
    }
}

#[test]
fn a_range_deaf_file_larger_than_the_cache_still_plays() {
    let (file, body) = (File::new(3 * MIB), content(1, 3 * MIB));
    let (origin, proxy) = scripted("--capacity 1MiB --run-size 64KiB", move |request| {
        file.answer(&request.with("range", ""))
    });
    proxy.range("/a", MIB..3 * MIB).expect(206, &body[MIB..]);
    assert_eq!(origin.requests().len(), 1);
}

#[test]
fn an_origin_that_turns_deaf_is_read_once_more() {
    let (file, body) = (File::new(300 * KIB), content(1, 300 * KIB));
    let (origin, proxy) = scripted(SMALL_RUNS, move |request| match request.number {
        0 => file.answer(request),
        _ => file.answer(&request.with("range", "")),
    });
    proxy.range("/a", 0..10);
    proxy
        .range("/a", 200 * KIB..300 * KIB)
        .expect(206, &body[200 * KIB..]);
    assert!(proxy.get("/a").expect(200, &body).is_hit());
    assert_eq!(origin.requests().len(), 3);
}

#[test]
fn a_redirect_or_error_for_a_range_is_passed_on_and_never_followed() {
    let elsewhere = Origin::start(|_| Reply::new(200, "never asked"));
    let location = elsewhere.url();
    for status in [302, 307, 403, 500] {
        let (file, healed) = (File::new(200 * KIB), Gate::default());
        let (body, open) = (file.body(), healed.clone());
        let odd = Reply::new(status, "odd").with("Location", &location);
        let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
            match request.number == 1 || open.is_open() {
                true => file.answer(request),
                false => odd.clone(),
            }
        });
        assert_eq!(
            proxy
                .range("/a", 0..10)
                .expect(status, "odd")
                .header("location"),
            location
        );
        proxy.range("/a", 0..10).expect(206, &body[..10]);
        proxy
            .range("/a", 100 * KIB..101 * KIB)
            .expect(status, "odd");
        healed.open();
        proxy.get("/a").expect(200, &body);
    }
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn another_range_than_was_asked_for_never_gives_a_wrong_byte() {
    type Lie = fn(&File, &Request, usize) -> Reply;
    fn from(file: &File, request: &Request, range: String) -> Reply {
        file.answer(&request.with("range", &format!("bytes={range}")))
    }
    let lies: [Lie; 8] = [
        |file, request, _| {
            let mut reply = file.answer(request).framed(Framing::Chunked);
            reply.body = file.body();
            reply
        },
        |file, request, start| from(file, request, format!("{}-", start / 2)),
        |file, request, start| from(file, request, format!("{start}-{}", start + 9999)),
        |file, request, start| from(file, request, format!("{}-", start + 1)),
        |file, request, _| from(file, request, "0-99".into()),
        |file, request, _| file.answer(request).with("Content-Range", ""),
        |file, request, start| {
            file.answer(request)
                .with("Content-Range", &format!("bytes {start}-{start}/204800"))
        },
        |file, request, _| {
            let mut reply = file.answer(request);
            reply.status = 200;
            reply
        },
    ];
    for (index, lie) in lies.into_iter().enumerate() {
        let (file, body) = (File::new(200 * KIB), content(1, 200 * KIB));
        let (_origin, proxy) = scripted(SMALL_RUNS, move |request| match request.range() {
            Some(range) if request.headers.get("honest").is_none() => {
                lie(&file, request, range.start)
            }
            _ => file.answer(request),
        });
        eprintln!("lie {index}");
        proxy.get_with("/begun", "Range: bytes=0-9\nHonest: yes");
        for target in ["/new", "/begun"] {
            proxy
                .range(target, 70 * KIB..150 * KIB)
                .expect(206, &body[70 * KIB..150 * KIB]);
            proxy.get_with(target, "Honest: yes").expect(200, &body);
        }
    }
}

#[test]
fn a_fetch_that_breaks_is_resumed_unnoticed() {
    for (flags, deaf) in [("", false), ("--capacity 10KiB", false), ("", true)] {
        let (file, body) = (File::new(MIB), content(1, MIB));
        let (origin, proxy) = scripted(flags, move |request| match (request.number, deaf) {
            (1, _) => Reply::hang_up(),
            (2, _) => Reply::new(503, ""),
            (0, true) => file.answer(&request.with("range", "")).cut_after(300_000),
            (_, true) => file.answer(&request.with("range", "")),
            (_, false) => file.answer(request).cut_after(300_000),
        });
        proxy.get("/a").expect(200, &body);
        assert_eq!(origin.sent(), if deaf { MIB + 300_000 } else { MIB });
    }
}

#[test]
fn a_body_that_is_cut_short_is_never_whole_and_the_next_request_heals_it() {
    for (tag, framing, control) in [
        ("\"1\"", Framing::Length, "max-age=60"),
        ("", Framing::Length, "max-age=60"),
        ("\"1\"", Framing::Chunked, "max-age=60"),
        ("", Framing::Chunked, "no-store"),
    ] {
        let (file, healed) = (
            File::new(MIB)
                .with("ETag", tag)
                .with("Cache-Control", control),
            Gate::default(),
        );
        let (body, open) = (file.body(), healed.clone());
        let (_origin, proxy) = scripted("", move |request| {
            let reply = file.answer(&request.with("range", "")).framed(framing);
            if open.is_open() {
                reply
            } else {
                reply.cut_after(400_000)
            }
        });
        let cut = proxy.get("/a");
        assert!(!cut.whole && body.starts_with(&cut.body), "{cut:?}");
        healed.open();
        proxy.get("/a").expect(200, &body);
    }
}

#[test]
fn a_client_of_http_1_0_is_told_of_a_broken_body_by_a_reset() {
    for control in ["max-age=60", "no-store"] {
        let (_origin, proxy) = scripted("", move |_| {
            let reply = Reply::new(200, content(1, MIB)).with("Cache-Control", control);
            reply.framed(Framing::Chunked).cut_after(400_000)
        });
        let cut = proxy.connect().send("GET /b HTTP/1.0\r\n\r\n").response();
        assert!(cut.status == 200 && !cut.whole, "{cut:?}");
    }
}

#[test]
fn a_body_that_only_the_connection_ends_is_not_stored() {
    let file = File::new(1000);
    let (_origin, proxy) = scripted("", move |request| {
        let reply = file
            .answer(&request.with("range", ""))
            .framed(Framing::Close);
        reply.cut_after(if request.number == 0 { 400 } else { 1000 })
    });
    proxy.get("/a");
    proxy.get("/a").expect(200, content(1, 1000));
}

#[test]
fn an_absurd_length_passes_through_and_takes_no_room() {
    let (_origin, proxy) = scripted("", |_| {
        let reply = Reply::new(206, "0123456789")
            .with("ETag", "\"1\"")
            .with("Cache-Control", "max-age=60");
        reply.with("Content-Range", "bytes 0-9/18000000000000000000")
    });
    assert_eq!(
        proxy
            .range("/a", 2..5)
            .expect(206, "234")
            .header("content-range"),
        "bytes 2-4/18000000000000000000"
    );
    assert_eq!(proxy.stat("streams"), 0);
}

#[test]
fn an_origin_that_is_silent_gone_or_garbled_gives_a_gateway_error() {
    let gate = Gate::default();
    let held = gate.clone();
    let (_origin, proxy) = scripted("--origin-timeout 2s", move |request| {
        match &*request.target {
            "/silent" => Reply::new(200, "late").pause_after(0, &held),
            "/304" => Reply::new(304, ""),
            "/lengths" => Reply::new(200, "x").with("Content-Length", "1, 2"),
            "/huge" => Reply::new(200, "x").with("X-Big", &"x".repeat(70 * KIB)),
            _ => Reply::hang_up(),
        }
    });
    assert_eq!(proxy.get("/silent").status, 504);
    for target in ["/304", "/lengths", "/huge", "/gone"] {
        assert_eq!(proxy.get(target).status, 502, "{target}");
    }
    gate.open();
}
