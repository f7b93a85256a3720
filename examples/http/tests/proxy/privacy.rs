//! One client's response never reaches another whom it was not meant for.

use crate::support::*;

/// An origin whose body is the value of the request's field `name`.
fn echoing(name: &'static str, fields: &'static [(&str, &str)]) -> (Origin, Proxy) {
    scripted("", move |request| {
        let file = File::of(format!(
            "for {}",
            request.headers.get(name).unwrap_or("anyone")
        ));
        fields
            .iter()
            .fold(file, |file, (name, value)| file.with(name, value))
            .answer(request)
    })
}

#[test]
fn vary_keeps_variants_apart_and_a_purge_takes_them_all() {
    let (origin, proxy) = echoing("origin", &[("Vary", "Origin")]);
    for status in [
        ["fwd=uri-miss", "fwd=vary-miss", "fwd=vary-miss"],
        ["hit"; 3],
    ] {
        for ((fields, body), status) in [
            ("Origin: a", "for a"),
            ("Origin: b", "for b"),
            ("", "for anyone"),
        ]
        .into_iter()
        .zip(status)
        {
            assert!(
                proxy
                    .get_with("/a", fields)
                    .expect(200, body)
                    .header("cache-status")
                    .contains(status)
            );
        }
    }
    assert_eq!(origin.requests().len(), 3);
    proxy.admin("DELETE /streams?key=/a");
    assert_eq!(proxy.stat("stored_bytes"), 0);
}

#[test]
fn the_missing_part_of_a_variant_is_fetched_as_that_variant() {
    let (_origin, proxy) = scripted("--run-size 64KiB", |request| {
        let seed = request.headers.get("x-seed").unwrap().parse().unwrap();
        File::of(content(seed, 200 * KIB))
            .with("Vary", "X-Seed")
            .answer(request)
    });
    for seed in [1, 2] {
        proxy.get_with("/a", &format!("X-Seed: {seed}\nRange: bytes=0-9"));
    }
    for seed in [1, 2] {
        proxy
            .get_with("/a", &format!("X-Seed: {seed}"))
            .expect(200, content(seed, 200 * KIB));
    }
}

#[test]
fn endless_variants_take_bounded_room() {
    let (_origin, proxy) = echoing("user-agent", &[("Vary", "User-Agent")]);
    for agent in 0..40 {
        proxy
            .get_with("/a", &format!("User-Agent: {agent}"))
            .expect(200, format!("for {agent}"));
    }
    assert_eq!(proxy.stream("/a")["tracks"].as_array().unwrap().len(), 32);
    assert!(proxy.get_with("/a", "User-Agent: 0").is_hit());
}

#[test]
fn a_coded_body_goes_only_to_those_who_accept_it_even_without_vary() {
    let (_origin, proxy) = scripted("", |request| match request.headers.get("accept-encoding") {
        Some("gzip") => File::of("coded")
            .with("Content-Encoding", "gzip")
            .answer(request),
        _ => File::of("plain").answer(request),
    });
    for hit in [false, true] {
        let coded = proxy
            .get_with("/a", "Accept-Encoding: gzip")
            .expect(200, "coded");
        assert_eq!(
            (coded.header("content-encoding"), coded.is_hit()),
            ("gzip", hit)
        );
        assert_eq!(proxy.get("/a").expect(200, "plain").is_hit(), hit);
    }
}

#[test]
fn private_responses_are_never_stored() {
    for fields in [
        &[("Cache-Control", "private, max-age=60")],
        &[("Cache-Control", "no-store, max-age=60")],
        &[("Vary", "*")],
        &[("Set-Cookie", "id=1")],
    ] {
        let (origin, proxy) = echoing("x-user", fields);
        proxy.get_with("/a", "X-User: ann").expect(200, "for ann");
        let second = proxy
            .get_with("/a", "X-User: bob\nRange: bytes=4-")
            .expect(206, "bob");
        assert_eq!(
            second.header("cache-status"),
            "mocha; fwd=uri-miss; fwd-status=206"
        );
        assert_eq!(second.header(fields[0].0), fields[0].1);
        assert_eq!(
            (proxy.stat("stored_bytes"), origin.requests().len()),
            (0, 2)
        );
    }
}

#[test]
fn a_long_private_body_arrives_whole() {
    for tag in ["\"1\"", ""] {
        let file = File::new(300 * KIB)
            .with("Cache-Control", "private")
            .with("ETag", tag);
        let (_origin, proxy) = serving(&file, "--run-size 64KiB");
        proxy.get("/a").expect(200, file.body());
        proxy
            .range("/a", 5..200 * KIB)
            .expect(206, &file.body()[5..200 * KIB]);
        assert_eq!(proxy.stat("stored_bytes"), 0);
    }
}

#[test]
fn a_request_can_forbid_storing() {
    let (_origin, proxy) = serving(&File::new(10), "");
    proxy
        .get_with("/a", "Cache-Control: no-store")
        .expect(200, content(1, 10));
    assert!(!proxy.get("/a").is_hit());
}

#[test]
fn a_range_that_may_not_be_stored_comes_run_by_run_and_spares_what_is_held() {
    let file = File::new(200 * KIB);
    let (origin, proxy) = serving(&file, "--run-size 64KiB");
    proxy.range("/a", 0..64 * KIB);
    proxy.settle();
    proxy
        .get_with("/a", "Cache-Control: no-store\nRange: bytes=70000-")
        .expect(206, &file.body()[70_000..]);
    let requests = origin.requests();
    let runs = requests
        .iter()
        .map(|each| each.headers.get("mocha-segment"));
    assert!(runs.eq(["/a#0", "/a#1", "/a#2", "/a#3"].map(Some)));
    assert_eq!(proxy.stat("stored_bytes"), 64 * KIB);
    assert!(proxy.range("/a", 0..64 * KIB).is_hit());
}

#[test]
fn authorized_responses_are_shared_only_if_the_origin_says_so() {
    let (_origin, proxy) = echoing("authorization", &[]);
    for _ in 0..2 {
        proxy
            .get_with("/a", "Authorization: ann")
            .expect(200, "for ann");
        proxy.get("/a").expect(200, "for anyone");
        proxy
            .get_with("/a", "Authorization: bob")
            .expect(200, "for bob");
    }
    let (_origin, proxy) = echoing("authorization", &[("Cache-Control", "public, max-age=60")]);
    proxy.get_with("/a", "Authorization: ann");
    assert!(proxy.get_with("/a", "Authorization: bob").is_hit());
}

#[test]
fn an_authorized_request_leaves_the_public_copy_alone() {
    let (_origin, proxy) = echoing("authorization", &[]);
    proxy.get("/a");
    proxy.get_with("/a", "Authorization: ann");
    assert!(proxy.get("/a").is_hit());
}

#[test]
fn a_cookie_goes_only_to_the_client_that_it_was_set_for() {
    let (_origin, proxy) = echoing(
        "x",
        &[
            ("Cache-Control", "public, max-age=60"),
            ("Set-Cookie", "id=1"),
        ],
    );
    assert_eq!(proxy.get("/a").header("set-cookie"), "id=1");
    let hit = proxy.get("/a");
    assert!(hit.is_hit() && hit.headers.get("set-cookie").is_none());
    assert_eq!(
        proxy
            .get_with("/a", "Cache-Control: no-cache")
            .header("set-cookie"),
        "id=1"
    );
    assert_eq!(proxy.get("/a").headers.get("set-cookie"), None);
}

#[test]
fn hop_by_hop_fields_stop_at_the_proxy() {
    let hops = &[
        ("Connection", "x-hop"),
        ("X-Hop", "1"),
        ("Keep-Alive", "timeout=5"),
        ("Proxy-Authenticate", "Basic"),
        ("X-End", "1"),
    ];
    let (origin, proxy) = echoing("x", hops);
    let fields =
        "Connection: x-hop\nX-Hop: 1\nTE: trailers\nUpgrade: x\nProxy-Authorization: x\nX-End: 1";
    for line in ["GET /a", "GET /a", "POST /b"] {
        let response = proxy.connect().ask(line, fields).response();
        let left: Vec<_> = hops
            .iter()
            .filter(|(name, value)| response.headers.get(name) == Some(value))
            .collect();
        assert_eq!(left, [&("X-End", "1")]);
    }
    for request in origin.requests() {
        let names = [
            "connection",
            "x-hop",
            "te",
            "upgrade",
            "proxy-authorization",
            "x-end",
        ];
        let left: Vec<_> = names
            .into_iter()
            .filter(|name| request.headers.get(name).is_some())
            .collect();
        assert_eq!(left, ["x-end"]);
        assert!(
            request
                .headers
                .get("via")
                .unwrap()
                .starts_with("1.1 mocha-")
        );
    }
}

#[test]
fn an_object_that_begins_to_vary_replaces_the_one_that_matched_everything() {
    let (_origin, proxy) = scripted("", |request| match request.number {
        0 => File::of("plain").with("Age", "9999").answer(request),
        _ => File::of("coded")
            .with("ETag", "\"2\"")
            .with("Content-Encoding", "gzip")
            .answer(request),
    });
    proxy.get("/a");
    let hits = [1, 2].map(|_| {
        proxy
            .get_with("/a", "Accept-Encoding: gzip")
            .expect(200, "coded")
            .is_hit()
    });
    assert_eq!(hits, [false, true]);
}
