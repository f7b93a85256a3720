//! Variants with one strong validator share their bytes, and keep their own headers.

use crate::support::{File, KIB, MIB, Origin, Proxy, Reply, Request, content, scripted};

const LIST: &str = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXT-X-ENDLIST\n";

/// As S3 does, it says nothing of CORS to a request without `Origin`, or from a site that it bars.
fn with_cors(reply: Reply, request: &Request) -> Reply {
    match request
        .headers
        .get("origin")
        .filter(|site| *site != "barred")
    {
        Some(site) => reply
            .with("Access-Control-Allow-Origin", site)
            .with("Vary", "Origin"),
        None => reply,
    }
}

#[test]
fn each_of_forty_sites_gets_its_own_headers_and_all_share_one_body() {
    for (target, length) in [
        ("/film.mp4", MIB),
        ("/0.ts", MIB),
        ("/small.mp4", KIB),
        ("/a.m3u8", 0),
    ] {
        let (list, file) = (File::of(LIST), File::new(length));
        let body = if length == 0 {
            list.body()
        } else {
            file.body()
        };
        let (origin, proxy) = scripted("", move |request| match &*request.target {
            "/a.m3u8" => with_cors(list.answer(request), request),
            _ => with_cors(file.answer(request), request),
        });
        proxy.get("/a.m3u8");
        proxy.get(target).expect(200, &body);
        proxy.get_with(target, "Origin: barred").expect(200, &body);
        let stored = proxy.stat("stored_bytes");
        for round in 0..2 {
            for site in (0..40).map(|number| format!("https://{number}.example")) {
                let response = proxy
                    .get_with(target, &format!("Origin: {site}"))
                    .expect(200, &body);
                assert_eq!(response.header("access-control-allow-origin"), site);
                assert_eq!(response.is_hit(), round == 1, "{target} {site}");
            }
        }
        assert_eq!(
            proxy.get(target).headers.get("access-control-allow-origin"),
            None
        );
        assert_eq!(proxy.stat("stored_bytes"), stored, "{target}");
        assert!(origin.sent() <= length + 42 * KIB, "{target}");
    }
}

#[test]
fn a_body_that_is_never_coded_is_stored_once() {
    let file = File::new(MIB).with("Vary", "Accept-Encoding");
    let (origin, proxy) = scripted("", move |request| file.answer(request));
    for codings in ["gzip", "br", "identity", "gzip, br", "zstd"] {
        let response = proxy.get_with("/a", &format!("Accept-Encoding: {codings}"));
        response.expect(200, content(1, MIB));
    }
    assert_eq!(origin.sent(), MIB + 4 * KIB);
}

#[test]
fn a_tag_that_two_bodies_have_by_mistake_does_not_make_them_one() {
    for (field, length) in [
        ("Accept-Language", KIB),
        ("Accept-Language", MIB),
        ("Origin", MIB),
    ] {
        let (_origin, proxy) = scripted("", move |request| {
            let seed = request.headers.get(field).unwrap().parse().unwrap();
            File::of(content(seed, length))
                .with("Vary", field)
                .answer(request)
        });
        for seed in [1, 2, 1, 2] {
            proxy
                .get_with("/a", &format!("{field}: {seed}"))
                .expect(200, content(seed, length));
        }
    }
}

#[test]
fn a_variant_that_shares_a_body_follows_its_change_and_its_purge() {
    let file = File::new(MIB).with("Vary", "Origin");
    let served = file.clone();
    let (_origin, proxy) = scripted("", move |request| served.answer(request));
    let get = |fields| proxy.get_with("/a", fields).expect(200, file.body());
    get("Origin: a");
    get("Origin: b");
    file.change(2);
    get("Origin: b\nCache-Control: no-cache");
    file.change(3);
    proxy.admin("DELETE /streams?key=/a");
    get("Origin: a");
    get("Origin: b");
}

#[cfg(unix)]
#[test]
fn what_another_origin_supplied_is_checked_before_it_is_served() {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--dir {}", folder.path().display());
    // Every origin has the same tags. The second has another `/changed`.
    let origins = [1, 2].map(|seed| {
        Origin::start(move |request| {
            let seed = if request.target == "/changed" {
                seed
            } else {
                1
            };
            File::of(content(seed, MIB)).answer(request)
        })
    });
    for (origin, seed) in origins.iter().zip([1, 2]) {
        let proxy = Proxy::start(&origin.url(), &flags);
        proxy.get("/same").expect(200, content(1, MIB));
        assert_eq!(origin.sent(), if seed == 1 { MIB } else { KIB });
        proxy.get("/changed").expect(200, content(seed, MIB));
        let response = proxy.get("/same");
        assert!(response.is_hit() && response.headers.get("host").is_none());
        proxy.stop();
    }
}
