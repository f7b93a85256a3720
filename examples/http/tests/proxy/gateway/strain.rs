//! Derived segments under crowds, credentials, changes and failing encoders.

use std::thread;

use super::*;

const DERIVE: &str = "--derive 90p:200k";

fn fetches(origin: &Origin, path: &str) -> usize {
    let requests = origin.requests();
    requests
        .iter()
        .filter(|request| request.method == "GET" && request.target == path)
        .count()
}

#[test]
#[ignore = "needs ffmpeg"]
fn fifty_viewers_cause_one_fetch_and_one_encode_a_segment() {
    for (packaging, extension) in [(TS, "ts"), (FMP4, "m4s")] {
        let title = Title::small(packaging);
        let (origin, proxy) = title.serve(DERIVE);
        let watch = |viewer: usize| -> Vec<_> {
            let session = format!("CMCD-Session: sid=\"{viewer}\"");
            let get = |segment: &String| proxy.get_with(segment, &session).body;
            targets(&lowest(&proxy)).iter().map(get).collect()
        };
        let seen: Vec<_> = thread::scope(|scope| {
            let viewers: Vec<_> = (0..50)
                .map(|viewer| scope.spawn(move || watch(viewer)))
                .collect();
            viewers
                .into_iter()
                .map(|viewer| viewer.join().unwrap())
                .collect()
        });
        assert!(seen.iter().all(|film| *film == seen[0]));
        assert_eq!(title.encodes().len(), 4);
        for (number, made) in seen[0].iter().enumerate() {
            let name = format!("s{number}.{extension}");
            assert_eq!(fetches(&origin, &format!("/{name}")), 1, "{name}");
            assert!((15_000..35_000).contains(&made.len()));
        }
        assert_eq!(proxy.stat("origin_bytes"), origin.sent());
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn segments_are_made_ahead_of_the_viewer_and_belong_to_the_title() {
    let title = Title::small(TS);
    let (_origin, proxy) = title.serve(DERIVE);
    let segments = targets(&lowest(&proxy));
    assert!(!proxy.get(&segments[0]).is_hit());
    eventually("the next is made", || title.encodes().len() == 2);
    proxy.settle();
    assert!(proxy.get(&segments[1]).is_hit());
    assert_eq!(proxy.stat("viewers"), 1);
    eventually("one more is made", || title.encodes().len() >= 3);
    proxy.settle();
    for purged in ["/s1.ts", "/film.m3u8"] {
        proxy.admin(&format!("DELETE /streams?key={purged}"));
        assert!(!proxy.get(&segments[1]).is_hit(), "{purged}");
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_derived_segment_goes_only_to_those_who_may_have_its_source() {
    for rule in [
        "Cache-Control: max-age=60",
        "Cache-Control: private",
        "Cache-Control: public, no-cache",
        "Vary: Authorization",
    ] {
        let title = Title::small(TS);
        let (_origin, proxy) = title.serve_as(
            &format!("{DERIVE} --prefetch-segments 0"),
            move |request, reply| {
                let (name, value) = rule.split_once(": ").unwrap();
                match request.headers.get("authorization") {
                    _ if !request.target.contains(".ts") => reply,
                    Some("Bearer paid") => reply.with(name, value),
                    _ => Reply::new(403, "no"),
                }
            },
        );
        let master = text(proxy.get_with("/film.m3u8", "Authorization: Bearer paid"));
        let segment = &targets(&text(proxy.get(&targets(&master)[1])))[1];
        for _ in 0..2 {
            let made = proxy.get_with(segment, "Authorization: Bearer paid");
            assert!(made.status == 200 && made.body.len() < 35_000, "{rule}");
            proxy.get(segment).expect(403, "no");
            proxy
                .get_with(segment, "Authorization: Bearer other")
                .expect(403, "no");
        }
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_stale_segment_is_made_again_only_if_its_source_has_changed() {
    let title = Title::small(TS);
    let flags = format!("{DERIVE} --prefetch-segments 0 --ignore-query token");
    let (origin, proxy) =
        title.serve_as(&flags, |_, reply| reply.with("Cache-Control", "max-age=0"));
    let segment = format!("{}&token=--marker", targets(&lowest(&proxy))[1]);
    let first = proxy.get(&segment).body;
    proxy.get(&segment).expect(200, &first);
    assert_eq!(title.encodes().len(), 1);
    fs::copy(title.path("s2.ts"), title.path("s1.ts")).unwrap();
    assert!(proxy.get(&segment).body != first);
    assert_eq!(title.encodes().len(), 2);
    assert_eq!(origin.targets().pop().unwrap(), "/s1.ts?token=--marker");
    let clean = |line: &String| {
        !line.contains("marker")
            && !line.contains("s1")
            && line.contains("-protocol_whitelist pipe ")
    };
    assert!(title.encodes().iter().all(clean));
}

#[test]
#[ignore = "needs ffmpeg"]
fn the_source_stands_in_when_the_encoder_fails_hangs_or_runs_out_of_memory() {
    let title = Title::small(TS);
    let source = |number: usize| fs::read(title.path(&format!("s{number}.ts"))).unwrap();
    let mut cases = vec![
        ("exit 1", ""),
        ("echo noise", ""),
        ("sleep 20", "--derive-timeout 100ms"),
    ];
    if cfg!(target_os = "linux") {
        cases.push(("sleep 0.2; exec ffmpeg \"$@\"", "--derive-memory 4MiB"));
    }
    for (command, flags) in cases {
        title.encode_with(command);
        let (_origin, proxy) = title.serve(&format!("{DERIVE} {flags}"));
        let before = title.encodes().len();
        for (number, segment) in targets(&lowest(&proxy)).iter().enumerate() {
            for _ in 0..2 {
                let response = proxy.get(segment).expect(200, source(number));
                assert_eq!(response.header("cache-control"), "no-store");
            }
        }
        assert_eq!(title.encodes().len() - before, 4, "{command}");
        assert_eq!(heights(&text(proxy.get("/film.m3u8"))), [180], "{command}");
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn an_overloaded_encoder_holds_up_neither_hits_nor_other_segments() {
    let title = Title::small(TS);
    let gate = title.path("gate");
    title.encode_with(&format!(
        "until [ -e {} ]; do sleep 0.05; done; exec ffmpeg \"$@\"",
        gate.display()
    ));
    let (_origin, proxy) = title.serve(&format!(
        "{DERIVE} --derive-jobs 1 --prefetch-segments 0 --threads 1"
    ));
    let segments = targets(&lowest(&proxy));
    let mut waiting = proxy.connect();
    waiting.ask(&format!("GET {}", segments[0]), "");
    eventually("the encoder starts", || title.encodes().len() == 1);
    assert!(proxy.get("/s0.ts").is_hit());
    for (number, segment) in segments.iter().enumerate().skip(1) {
        proxy
            .get(segment)
            .expect(200, proxy.get(&format!("/s{number}.ts")).body);
    }
    assert_eq!(heights(&text(proxy.get("/film.m3u8"))), [180]);
    assert_eq!(title.encodes().len(), 1);
    fs::write(gate, "").unwrap();
    assert!(waiting.response().body.len() < 35_000);
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_live_title_is_derived_as_its_window_moves() {
    let title = Title::small(FMP4);
    let publish = |first: usize| {
        let segments: String = (first..first + 2)
            .map(|number| format!("#EXTINF:1,\ns{number}.m4s\n"))
            .collect();
        let head = format!(
            "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n#EXT-X-MAP:URI=\"init.mp4\""
        );
        let parts = "#EXT-X-PART-INF:PART-TARGET=0.5\n#EXT-X-PART:DURATION=0.5,URI=\"part.m4s\"";
        fs::write(
            title.path("film.m3u8"),
            format!("{head}\n{segments}{parts}\n"),
        )
        .unwrap();
    };
    publish(0);
    let (_origin, proxy) = title.serve(DERIVE);
    for first in 0..3 {
        publish(first);
        eventually("the window moves", || {
            lowest(&proxy).contains(&format!("SEQUENCE:{first}\n"))
        });
        let playlist = lowest(&proxy);
        assert!(!playlist.contains("PART"));
        for segment in targets(&playlist) {
            assert!((15_000..35_000).contains(&proxy.get(&segment).body.len()));
        }
    }
    assert_eq!(title.encodes().len(), 4);
}
