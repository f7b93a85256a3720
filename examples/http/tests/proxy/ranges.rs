//! Byte ranges over partly held objects.

use crate::support::*;

#[test]
fn only_the_missing_part_of_a_range_is_fetched() {
    let file = File::new(3 * MIB);
    let (origin, proxy) = serving(&file, "");
    let first = proxy
        .range("/a", MIB..2 * MIB)
        .expect(206, &file.body()[MIB..2 * MIB]);
    assert_eq!(
        first.header("cache-status"),
        "mocha; fwd=uri-miss; fwd-status=206; stored"
    );
    assert_eq!(
        first.header("content-range"),
        "bytes 1048576-2097151/3145728"
    );
    assert_eq!(origin.sent(), MIB);

    let whole = proxy.get("/a").expect(200, file.body());
    assert_eq!(whole.header("cache-status"), "mocha; fwd=partial");
    assert!(
        proxy
            .range("/a", 7..3 * MIB - 7)
            .expect(206, &file.body()[7..3 * MIB - 7])
            .is_hit()
    );
    assert_eq!(origin.sent(), 3 * MIB);
    assert_eq!(proxy.stat("origin_bytes"), 3 * MIB);
    assert_eq!(proxy.stat("stored_bytes"), 3 * MIB);
    assert_eq!(proxy.stat("served_bytes"), 7 * MIB - 14);
    assert_eq!(proxy.stat("hit_bytes"), 4 * MIB - 14);
}

#[test]
fn every_form_of_range_is_right_on_a_miss_and_on_a_hit() {
    let (file, length) = (File::new(200_000), 200_000);
    let (_origin, proxy) = serving(&file, "--run-size 64KiB");
    for (range, span) in [
        ("0-0", 0..1),
        ("70000-", 70_000..length),
        ("-300", length - 300..length),
        ("-999999", 0..length),
        ("199999-99999999999999999999999", length - 1..length),
        ("300000-,5-9", 5..10),
    ] {
        for pass in 0..2 {
            let response = proxy.get_with(&format!("/{range}"), &format!("Range: bytes={range}"));
            let response = response.expect(206, &file.body()[span.clone()]);
            assert_eq!(response.is_hit(), pass == 1, "{range}");
        }
    }
}

#[test]
fn a_range_is_a_hit_while_the_rest_of_its_fetch_is_still_on_its_way() {
    let (file, rest) = (File::new(MIB), Gate::default());
    let (body, gate) = (file.body(), rest.clone());
    let (_origin, proxy) = scripted("", move |request| {
        file.answer(request).pause_after(2000, &gate)
    });
    // The first is fetched with the head, and the second for a viewer.
    for span in [100..1000, 512 * KIB..512 * KIB + 1000] {
        for is_hit in [false, true] {
            let response = proxy.range("/a", span.clone());
            assert_eq!(response.expect(206, &body[span.clone()]).is_hit(), is_hit);
        }
    }
    rest.open();
}

#[test]
fn several_ranges_make_a_multipart_206() {
    let file = File::new(20 * MIB);
    let (origin, proxy) = serving(&file, "");
    let response = proxy.get_with("/a", "Range: bytes=9000000-9000099, 10-19, -5");
    let boundary = response
        .header("content-type")
        .strip_prefix("multipart/byteranges; boundary=")
        .unwrap();
    let mut expected = Vec::new();
    for span in [9_000_000..9_000_100, 10..20, 20 * MIB - 5..20 * MIB] {
        let range = format!("bytes {}-{}/{}", span.start, span.end - 1, 20 * MIB);
        expected.extend(
            format!("--{boundary}\r\nContent-Type: video/mp4\r\nContent-Range: {range}\r\n\r\n")
                .bytes(),
        );
        expected.extend([&file.body()[span], b"\r\n"].concat());
    }
    expected.extend(format!("--{boundary}--\r\n").bytes());
    response.expect(206, expected);
    assert!(origin.sent() <= 3 * 64 * KIB);
}

#[test]
fn a_download_resumes_only_on_the_same_validator() {
    let date = "Tue, 02 Jan 2024 00:00:00 GMT";
    let file = File::new(1000).with("Last-Modified", date);
    let (_origin, proxy) = serving(&file, "");
    let earlier = "Mon, 01 Jan 2024 00:00:00 GMT";
    let cases = [
        ("\"1\"", 600),
        (date, 600),
        ("\"0\"", 0),
        ("W/\"1\"", 0),
        (earlier, 0),
    ];
    for (index, (validator, start)) in cases.into_iter().enumerate() {
        for _ in ["miss", "hit"] {
            let response = proxy.get_with(
                &format!("/{index}"),
                &format!("Range: bytes=600-\nIf-Range: {validator}"),
            );
            response.expect(if start == 0 { 200 } else { 206 }, &file.body()[start..]);
        }
    }
}

#[test]
fn a_range_past_the_end_gets_416_with_the_length() {
    let (_origin, proxy) = serving(&File::new(1000), "");
    for range in ["1000-", "-0", "99999999999999999999999-"] {
        for _ in ["miss", "hit"] {
            let response = proxy
                .get_with(&format!("/{range}"), &format!("Range: bytes={range}"))
                .expect(416, "");
            assert_eq!(response.header("content-range"), "bytes */1000");
            assert_eq!(response.headers.get("cache-control"), None);
        }
    }
}

#[test]
fn an_empty_body_is_cached() {
    let (origin, proxy) = serving(&File::new(0), "");
    proxy.get("/a").expect(200, "");
    let asked = origin.requests().len();
    assert!(proxy.get("/a").expect(200, "").is_hit());
    proxy.get_with("/a", "Range: bytes=0-").expect(416, "");
    proxy.get_with("/a", "Range: bytes=-1").expect(200, "");
    assert_eq!(origin.requests().len(), asked);
}

#[test]
fn a_body_of_unknown_length_is_cached_and_ranged() {
    let (file, body) = (File::new(3 * MIB), content(1, 3 * MIB));
    let (origin, proxy) = scripted("", move |request| {
        file.answer(&request.with("range", ""))
            .framed(Framing::Chunked)
    });
    proxy.get("/a").expect(200, &body);
    assert!(proxy.range("/a", 5..10).expect(206, &body[5..10]).is_hit());
    proxy
        .get_with("/b", "Range: bytes=-10")
        .expect(206, &body[3 * MIB - 10..]);
    assert!(proxy.get("/b").expect(200, &body).is_hit());
    assert_eq!(origin.requests().len(), 2);
}

#[test]
fn a_body_of_unknown_length_that_outgrows_the_spool_passes_through() {
    let body = bytes::Bytes::from(content(1, MIB).repeat(66));
    let reply = Reply::new(200, body.clone())
        .with("Cache-Control", "max-age=60")
        .framed(Framing::Chunked);
    let (_origin, proxy) = scripted("", move |_| reply.clone());
    proxy.get_with("/a", "Range: bytes=5-9").expect(200, &body);
    assert_eq!(proxy.stat("stored_bytes"), 0);
}

#[test]
fn head_describes_the_object_without_its_body() {
    let file = File::new(5000);
    let (origin, proxy) = serving(&file, "");
    let mut connection = proxy.connect();
    let miss = connection.ask("HEAD /a", "").head();
    assert_eq!(
        (miss.status, miss.header("content-length"), origin.sent()),
        (200, "5000", 0)
    );
    connection
        .ask("GET /a", "")
        .response()
        .expect(200, file.body());
    let hit = connection.ask("HEAD /a", "Range: bytes=0-9").head();
    assert_eq!(
        (hit.status, hit.header("content-length"), hit.is_hit()),
        (200, "5000", true)
    );
    connection
        .ask("GET /a", "")
        .response()
        .expect(200, file.body());
    assert_eq!(origin.requests().len(), 2);
}

#[test]
fn a_purge_takes_all_of_a_partly_held_object() {
    let file = File::new(9 * MIB);
    let (origin, proxy) = serving(&file, "--ignore-query token");
    proxy.range("/a", 5 * MIB..5 * MIB + 10);
    proxy.range("/a", 8 * MIB..9 * MIB);
    proxy.settle();
    assert_eq!(
        proxy.admin("DELETE /streams?key=%2Fa%3Ftoken%3D1").status,
        200
    );
    assert_eq!(proxy.stat("stored_bytes"), 0);
    let before = origin.sent();
    proxy.get("/a").expect(200, file.body());
    assert_eq!(origin.sent() - before, 9 * MIB);
}

#[test]
fn a_purge_does_not_cut_a_response_under_way() {
    let (file, gate) = (File::new(MIB), Gate::default());
    let (body, held) = (file.body(), gate.clone());
    let (_origin, proxy) = scripted("", move |request| match request.number {
        0 => file.answer(request).pause_after(1000, &held),
        _ => file.answer(request),
    });
    let mut connection = proxy.connect();
    let head = connection.ask("GET /a", "").head();
    assert_eq!(proxy.admin("DELETE /streams?key=/a").status, 200);
    connection.finish(head).expect(200, body);
    assert_eq!(proxy.stat("stored_bytes"), 0);
    gate.open();
}

#[test]
fn a_burst_larger_than_the_cache_passes_through() {
    let file = File::new(3 * MIB);
    let (origin, proxy) = serving(&file, "--capacity 1MiB");
    std::thread::scope(|scope| {
        for film in 0..6 {
            let (proxy, file) = (&proxy, &file);
            scope.spawn(move || {
                proxy.get(&format!("/{film}")).expect(200, file.body());
                assert!(proxy.stat("stored_bytes") <= MIB);
            });
        }
    });
    assert_eq!(origin.sent(), 6 * 3 * MIB);
}

#[test]
fn named_query_keys_and_cmcd_stay_out_of_the_key() {
    let (origin, proxy) = serving(&File::new(200 * KIB), "--ignore-query token,expires");
    assert!(!proxy.range("/a?v=1&token=x", 0..64 * KIB).is_hit());
    assert!(
        proxy
            .range("/a?expires=9&v=1&CMCD=bl%3D100", 0..10)
            .is_hit()
    );
    assert!(!proxy.range("/a?v=2&token=x", 0..10).is_hit());
    proxy.range("/a?v=1&token=y", 150 * KIB..151 * KIB);
    assert_eq!(
        origin.targets(),
        ["/a?v=1&token=x", "/a?v=2&token=x", "/a?v=1&token=y"]
    );
}
