//! What one client's request has shaped reaches no other client.

use std::io::Write;

use crate::support::{File, Gate, KIB, Reply, content, eventually, scripted, serving};

fn playlist(segment: &str) -> String {
    format!("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{segment}\n#EXT-X-ENDLIST\n")
}

fn cacheable(body: impl Into<Vec<u8>>, kind: &str) -> Reply {
    Reply::new(200, body.into())
        .with("Cache-Control", "max-age=3600")
        .with("Content-Type", kind)
}

#[test]
fn a_reply_that_needs_revalidation_is_shared_with_no_unchecked_request() {
    for (control, field) in [
        ("public, no-cache", "Authorization"),
        ("max-age=0, must-revalidate", "Authorization"),
        ("no-cache", "Cookie"),
        ("no-cache", "X-Tenant"),
    ] {
        let gates = [Gate::default(), Gate::default()];
        let held = gates.clone();
        let (origin, proxy) = scripted("", move |request| {
            held.get(request.number).map(Gate::wait);
            let user = request.headers.get(field).unwrap_or("nobody");
            Reply::new(200, format!("for {user}"))
                .with("Cache-Control", control)
                .with("ETag", &format!("\"{user}\""))
        });
        let mut clients = [proxy.connect(), proxy.connect(), proxy.connect()];
        clients[0].ask("GET /a", "");
        eventually("the first asks", || origin.requests().len() == 1);
        clients[1].ask("GET /a", &format!("{field}: ann"));
        eventually("Ann waits", || proxy.stat("collapsed_requests") == 1);
        clients[2].ask("GET /a", "");
        eventually("both wait", || proxy.stat("collapsed_requests") == 2);
        gates[0].open();
        // One of the two now asks, and the other waits for it.
        eventually("a second round", || {
            proxy.stat("collapsed_requests") >= 3 || origin.requests().len() >= 3
        });
        gates[1].open();
        for (client, user) in clients.iter_mut().zip(["nobody", "ann", "nobody"]) {
            client.response().expect(200, format!("for {user}"));
        }
    }
}

#[test]
fn a_reply_that_is_checked_for_each_user_never_stands_in_for_another() {
    let (_origin, proxy) = scripted("--stale-if-error 1h", |request| match request.number {
        0 => cacheable("for ann", "video/mp4")
            .with("Cache-Control", "max-age=0")
            .with("ETag", "\"a\""),
        _ => Reply::hang_up(),
    });
    proxy.get_with("/a", "Cookie: ann").expect(200, "for ann");
    for fields in ["", "Cache-Control: max-stale"] {
        assert_eq!(proxy.get_with("/a", fields).status, 504);
    }
}

#[test]
fn a_variant_is_chosen_by_the_request_as_it_was_sent() {
    let (_origin, proxy) = scripted("", |request| {
        let language = request.headers.get("accept-language").unwrap_or("default");
        cacheable(language, "video/mp4").with("Vary", "Accept-Language")
    });
    let hidden = "Accept-Language: de\nConnection: Accept-Language";
    proxy.get_with("/a", hidden).expect(200, "default");
    proxy
        .get_with("/a", "Accept-Language: de")
        .expect(200, "de");
    assert!(proxy.get("/a").expect(200, "default").is_hit());
}

#[test]
fn a_token_that_the_origin_repeats_reaches_no_other_viewer() {
    fn gzip(text: String) -> Vec<u8> {
        let mut coder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
        coder.write_all(text.as_bytes()).unwrap();
        coder.finish().unwrap()
    }
    let (_origin, proxy) = scripted("--ignore-query token", |request| {
        let (path, query) = request
            .target
            .split_once('?')
            .unwrap_or((&request.target, ""));
        let (list, hls) = (
            playlist(&format!("1.ts?{query}")),
            "application/vnd.apple.mpegurl",
        );
        match path {
            "/a.m3u8" | "/typed" => cacheable(list, hls),
            "/coded.m3u8" => cacheable(gzip(list), hls).with("Content-Encoding", "gzip"),
            "/a.json" => cacheable(format!("{{\"next\": \"/b?{query}\"}}"), "application/json"),
            "/link" => cacheable("film", "video/mp4").with("Link", &format!("</b?{query}>")),
            "/bare" => cacheable("film", "video/mp4").with("X-For", &query.replace('=', ":")),
            _ => Reply::new(302, "")
                .with("Cache-Control", "public, max-age=3600")
                .with("Location", &format!("/b?{query}")),
        }
    });
    for parameter in ["token=", "CMCD=sid%3D%22"] {
        let end = if parameter == "token=" { "" } else { "%22" };
        for path in [
            "/a.m3u8",
            "/typed",
            "/coded.m3u8",
            "/a.json",
            "/link",
            "/bare",
            "/moved",
        ] {
            let get = |user| {
                let target = format!("{path}?{parameter}{user}{end}");
                let mut response = proxy.get_with(&target, "Accept-Encoding: gzip");
                if path == "/coded.m3u8" {
                    let mut decoder = flate2::write::GzDecoder::new(Vec::new());
                    decoder.write_all(&response.body).unwrap();
                    response.body = decoder.finish().unwrap();
                }
                format!("{response:?} {}", String::from_utf8_lossy(&response.body))
            };
            let first = get("first-viewer");
            assert!(
                parameter != "token=" || first.contains("first-viewer"),
                "{first}"
            );
            let second = get("second-viewer");
            assert!(!second.contains("first-viewer"), "{path} {second}");
            proxy.admin(&format!("DELETE /streams?key={path}"));
        }
    }
}

#[test]
fn a_part_of_a_playlist_is_not_stored_with_a_token_in_it() {
    let (_origin, proxy) = scripted("--ignore-query token --prefetch-segments 0", |request| {
        File::of(playlist(&request.target)).answer(request)
    });
    proxy.get_with(
        "/a.m3u8?token=first-viewer",
        "Range: bytes=1-\nMocha-Segment: x",
    );
    let target = "/a.m3u8?token=other-viewer";
    proxy
        .get_with(target, "Range: bytes=1-")
        .expect(206, &playlist(target)[1..]);
}

#[test]
fn a_live_playlist_without_cache_headers_is_not_shared_if_a_cookie_chose_it() {
    let live = |user: &str| playlist(user).replace("#EXT-X-ENDLIST\n", "");
    let (_origin, proxy) = scripted("--prefetch-segments 0", move |request| {
        Reply::new(200, live(request.headers.get("cookie").unwrap_or("nobody")))
    });
    proxy
        .get_with("/a.m3u8", "Cookie: ann")
        .expect(200, live("ann"));
    proxy.get("/a.m3u8").expect(200, live("nobody"));
}

#[test]
fn a_playlist_is_asked_for_without_cmcd_and_so_stays_shared() {
    let (origin, proxy) = scripted("--prefetch-segments 0", |request| {
        cacheable(
            playlist(&format!("1.ts?from={}", request.target)),
            "text/plain",
        )
    });
    proxy.get("/a.m3u8?CMCD=sid%3D%22first-viewer%22");
    assert!(proxy.get("/a.m3u8?CMCD=sid%3D%22other-viewer%22").is_hit());
    assert_eq!(origin.targets(), ["/a.m3u8"]);
}

#[test]
fn a_token_that_spells_a_header_takes_that_header_from_nobody() {
    let file = File::new(10).with("X-Content-Type-Options", "nosniff");
    let (_origin, proxy) = serving(&file, "");
    for target in ["/a?CMCD=nosniff", "/a"] {
        assert_eq!(
            proxy.get(target).header("x-content-type-options"),
            "nosniff"
        );
    }
}

#[test]
fn urls_that_the_origin_builds_from_the_host_are_keyed_on_it() {
    let (_origin, proxy) = scripted("--prefetch-segments 0", |request| {
        let host = request.headers.get("x-forwarded-host").unwrap();
        let scheme = request.headers.get("x-forwarded-proto").unwrap_or("http");
        cacheable(playlist(&format!("{scheme}://{host}/1.ts")), "text/plain")
    });
    for round in 0..2 {
        for (fields, base) in [
            (
                "Host: one.example\r\nX-Forwarded-Host: evil.example",
                "http://evil.example",
            ),
            (
                "Host: one.example\r\nX-Forwarded-Proto: ftp",
                "ftp://one.example",
            ),
            ("Host: one.example", "http://one.example"),
            ("Host: two.example:8080", "http://two.example:8080"),
        ] {
            let request = format!("GET /a.m3u8 HTTP/1.1\r\n{fields}\r\n\r\n");
            let response = proxy.connect().send(request).response();
            let response = response.expect(200, playlist(&format!("{base}/1.ts")));
            assert_eq!(response.is_hit(), round == 1, "{fields}");
        }
    }
}

#[test]
fn a_clients_claim_of_a_url_stays_its_own_through_a_revalidation() {
    for (field, claim) in [
        ("X-Forwarded-Host", "//evil"),
        ("Forwarded", "host=//evil"),
        ("X-Forwarded-Prefix", "/evil"),
    ] {
        let (_origin, proxy) = scripted("--prefetch-segments 0", move |request| {
            let said = request
                .headers
                .get(field)
                .filter(|said| said.contains("evil"));
            File::of(playlist(said.unwrap_or("1.ts")))
                .with("Vary", "Origin")
                .answer(request)
        });
        for fields in ["", "Cache-Control: no-cache"] {
            proxy
                .get_with("/a.m3u8", &format!("{field}: {claim}\n{fields}"))
                .expect(200, playlist(claim));
        }
        proxy.get("/a.m3u8").expect(200, playlist("1.ts"));
    }
}

#[test]
fn cdn_cache_control_overrules_cache_control() {
    for (targeted, control, shared) in [
        ("no-store", "max-age=3600", false),
        ("private", "public, max-age=3600", false),
        ("max-age=0", "max-age=3600", false),
        ("max-age=3600", "no-store", true),
    ] {
        let file = File::new(10).with("Cache-Control", control);
        let (_origin, proxy) = serving(&file.with("CDN-Cache-Control", targeted), "");
        proxy.get("/a");
        let response = proxy.get("/a");
        assert_eq!(
            (response.is_hit(), response.header("cache-control")),
            (shared, control)
        );
    }
}

#[test]
fn the_digest_of_one_part_is_not_sent_with_another() {
    let file = File::new(200 * KIB);
    let (_origin, proxy) = scripted("", move |request| {
        let part = format!("{:?}", request.range());
        file.answer(request)
            .with("Content-Digest", &part)
            .with("Content-MD5", &part)
    });
    for response in [
        proxy.range("/a", 0..10),
        proxy.range("/a", 5..9),
        proxy.get("/a"),
    ] {
        assert_eq!(response.headers.get("content-digest"), None);
        assert_eq!(response.headers.get("content-md5"), None);
    }
}

#[test]
fn a_range_in_a_field_of_the_origins_own_is_left_to_the_origin() {
    let (file, body) = (File::new(KIB), content(1, KIB));
    let (_origin, proxy) = scripted("", move |request| match request.headers.get("x-ms-range") {
        Some(range) => file.answer(&request.with("range", range)),
        None => file.answer(request),
    });
    for _ in ["miss", "held"] {
        proxy
            .get_with("/a", "x-ms-range: bytes=5-9")
            .expect(206, &body[5..10]);
        proxy.get("/a").expect(200, &body);
    }
}
