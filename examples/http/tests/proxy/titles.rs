//! HLS and DASH presentations as streams.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use serde_json::json;

use crate::support::hls::*;
use crate::support::*;

const MASTER: &str = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/list.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhigh/list.m3u8\n";
const MPD: &str = r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" mediaPresentationDuration="PT20S"><Period>
    <SegmentTemplate media="$RepresentationID$/$Number$.ts" startNumber="0" duration="2"/>
    <AdaptationSet contentType="video"><Representation id="low"/><Representation id="high"/></AdaptationSet>
    <AdaptationSet contentType="audio"><Representation id="sound"/></AdaptationSet></Period></MPD>"#;

/// The files of a title of ten segments of 2 s, in two renditions.
fn file(request: &Request) -> File {
    match request.target.split('?').next().unwrap() {
        "/master.m3u8" => File::of(MASTER),
        "/film.mpd" => File::of(MPD),
        path if path.ends_with(".m3u8") => File::of(playlist(0..10, "#EXT-X-ENDLIST\n")),
        path => File::of(segment(path)),
    }
}

fn open_hls(proxy: &Proxy) {
    for target in ["/master.m3u8", "/low/list.m3u8", "/high/list.m3u8"] {
        assert_eq!(proxy.get(target).status, 200);
    }
}

#[test]
fn renditions_are_tracks_of_one_stream_and_the_next_segments_are_prefetched() {
    for manifest in ["/master.m3u8", "/film.mpd"] {
        let (origin, proxy) = scripted("--viewer-timeout 10m", |request| {
            file(request).answer(request)
        });
        match manifest {
            "/master.m3u8" => open_hls(&proxy),
            _ => _ = proxy.get(manifest).expect(200, MPD),
        }
        let hits =
            ["/low/0.ts", "/low/1.ts", "/high/2.ts", "/high/3.ts"].map(|path| play(&proxy, path));
        // The switch wastes `/low/2.ts`, so the next read-ahead has yet to be earned.
        assert_eq!(hits, [false, true, false, false]);
        let expected = ["/low/0", "/low/1", "/low/2", "/high/2", "/high/3"];
        assert_eq!(
            segments_fetched(&origin),
            expected.map(|name| format!("{name}.ts"))
        );

        let tracks = &proxy.stream(&format!("{manifest}#media"))["tracks"];
        assert_eq!(tracks[0]["layers"][0]["spans"], json!([[0, 6000]]));
        assert_eq!(tracks[1]["layers"][0]["spans"], json!([[4000, 8000]]));
        assert!(tracks[1]["name"].as_str().unwrap().contains("high"));
        assert_eq!(
            (&tracks[0]["viewers"], &tracks[1]["viewers"][0]["position"]),
            (&json!([]), &json!(8000))
        );
        assert_eq!(proxy.stat("viewers"), 1);
    }
}

#[test]
fn sound_and_picture_are_followed_side_by_side_as_one_viewer() {
    let (_origin, proxy) = scripted("--viewer-timeout 10m", |request| {
        file(request).answer(request)
    });
    proxy.get("/film.mpd");
    let hits =
        ["/low/0.ts", "/sound/0.ts", "/low/1.ts", "/sound/1.ts"].map(|path| play(&proxy, path));
    assert_eq!(
        (hits, proxy.stat("viewers")),
        ([false, false, true, true], 1)
    );
}

#[test]
fn cmcd_tells_viewers_of_a_title_apart_and_prefetches_carry_their_tokens() {
    let (origin, proxy) = scripted("--ignore-query token --viewer-timeout 10m", |request| {
        file(request).answer(request)
    });
    open_hls(&proxy);
    proxy.get("/low/2.ts?token=a&CMCD=sid%3D%22ann%22");
    proxy.settle();
    proxy.get_with("/low/8.ts?token=b", "CMCD-Session: sid=\"bob\"");
    proxy.settle();
    assert_eq!(
        segments_fetched(&origin)[1..],
        [
            "/low/3.ts?token=a",
            "/low/8.ts?token=b",
            "/low/9.ts?token=b"
        ]
    );
    assert_eq!(proxy.stat("viewers"), 2);
}

#[test]
fn a_prefetch_that_the_cache_has_no_room_for_still_reaches_its_viewer() {
    let (origin, proxy) = scripted("--capacity 50KiB --viewer-timeout 10m", |request| {
        file(request).answer(request)
    });
    open_hls(&proxy);
    (0..10).for_each(|number| _ = play(&proxy, &format!("/low/{number}.ts")));
    assert_eq!(segments_fetched(&origin).len(), 10);
}

#[test]
fn a_segment_of_several_runs_is_one_span_and_serves_ranges() {
    let (origin, proxy) = scripted("--run-size 32KiB --prefetch-segments 0", |request| {
        file(request).answer(request).cut_after(20 * KIB)
    });
    open_hls(&proxy);
    let body = segment("/low/4.ts");
    proxy
        .range("/low/4.ts", 99 * KIB..100 * KIB)
        .expect(206, &body[99 * KIB..]);
    assert!(
        proxy
            .range("/low/4.ts", 5..10)
            .expect(206, &body[5..10])
            .is_hit()
    );
    assert!(
        origin
            .requests()
            .iter()
            .all(|request| request.range().unwrap().len() <= 32 * KIB)
    );
    assert_eq!(
        proxy.stream("/master.m3u8#media")["tracks"][0]["layers"][0]["spans"],
        json!([[8000, 10000]])
    );
}

#[test]
fn segments_obey_the_rules_of_any_object() {
    let changing = File::new(1000).with("Age", "9999");
    let served = changing.clone();
    let (origin, proxy) = scripted("--prefetch-segments 0", move |request| {
        match &*request.target {
            "/low/0.ts" => served.answer(request),
            "/low/1.ts" => file(request)
                .with("Cache-Control", "private")
                .answer(request),
            "/low/2.ts" => File::of(request.headers.get("origin").unwrap().to_owned())
                .with("Vary", "Origin")
                .answer(request),
            "/low/3.ts" => file(request)
                .answer(&request.with("range", ""))
                .framed(Framing::Chunked),
            _ => file(request).answer(request),
        }
    });
    open_hls(&proxy);
    proxy.get("/low/0.ts");
    changing.change(2);
    proxy.get("/low/0.ts").expect(200, changing.body());
    let (changing, sent) = (changing.with("Age", ""), origin.sent());
    assert!(
        proxy
            .get("/low/0.ts")
            .expect(200, changing.body())
            .header("cache-status")
            .ends_with("fwd-status=304")
    );
    assert!(proxy.get("/low/0.ts").expect(200, changing.body()).is_hit());
    assert_eq!(origin.sent(), sent);

    assert!(!play(&proxy, "/low/1.ts") && !play(&proxy, "/low/1.ts"));
    assert!(!play(&proxy, "/low/3.ts") && play(&proxy, "/low/3.ts"));
    for hit in [false, true] {
        for site in ["a", "b"] {
            assert_eq!(
                proxy
                    .get_with("/low/2.ts", &format!("Origin: {site}"))
                    .expect(200, site)
                    .is_hit(),
                hit
            );
        }
    }
}

#[test]
fn a_failed_prefetch_is_not_remembered() {
    let ready = Gate::default();
    let is_ready = ready.clone();
    let (_origin, proxy) = scripted("", move |request| match &*request.target {
        "/low/1.ts" if !is_ready.is_open() => {
            Reply::new(404, "").with("Cache-Control", "max-age=60")
        }
        _ => file(request).answer(request),
    });
    open_hls(&proxy);
    play(&proxy, "/low/0.ts");
    ready.open();
    play(&proxy, "/low/1.ts");
}

#[test]
fn a_purge_takes_a_segment_a_rendition_or_a_title() {
    let (_origin, proxy) = scripted("--prefetch-segments 0", |request| {
        file(request).answer(request)
    });
    open_hls(&proxy);
    let hits = || ["/low/0.ts", "/low/1.ts", "/high/0.ts"].map(|path| play(&proxy, path));
    hits();
    for (key, expected) in [
        ("/low/1.ts", [true, false, true]),
        ("/low/list.m3u8", [false, false, true]),
        ("/master.m3u8", [false; 3]),
    ] {
        assert_eq!(
            proxy.admin(&format!("DELETE /streams?key={key}")).status,
            200
        );
        assert_eq!(hits(), expected, "{key}");
    }
}

#[test]
fn a_prefix_takes_segments_out_of_a_title_that_lies_elsewhere() {
    let (_origin, proxy) = scripted("--prefetch-segments 0", |request| {
        file(request).answer(request)
    });
    open_hls(&proxy);
    let hits = || ["/low/0.ts", "/low/1.ts", "/high/0.ts"].map(|path| play(&proxy, path));
    hits();
    for (prefix, status, expected) in [
        ("/low/1", 200, [true, false, true]),
        ("/low/2", 404, [true; 3]),
        ("/low/", 200, [false, false, true]),
        ("/", 200, [false; 3]),
    ] {
        let reply = proxy.admin(&format!("DELETE /streams?prefix={prefix}"));
        assert_eq!((reply.status, hits()), (status, expected), "{prefix}");
    }
}

#[test]
fn work_ahead_sets_how_far_segments_are_prefetched() {
    let flags = "--work-ahead 5s --prefetch-segments 9 --viewer-timeout 10m";
    let (origin, proxy) = scripted(flags, |request| file(request).answer(request));
    open_hls(&proxy);
    play(&proxy, "/low/0.ts");
    // Those that begin within 5 s of its end.
    let last = || origin.targets().pop().unwrap();
    eventually("three are fetched", || last() == "/low/3.ts");
    proxy.settle();
    assert_eq!(last(), "/low/3.ts");
}

#[test]
fn a_manifest_that_changes_never_gives_another_segments_bytes() {
    let (_origin, proxy) = scripted("", |request| match &*request.target {
        "/list.m3u8" => {
            let first = if request.number == 0 { 0 } else { 50 };
            Reply::new(200, playlist(first..first + 3, "#EXT-X-ENDLIST\n"))
                .with("Cache-Control", "no-store")
        }
        _ => file(request).answer(request),
    });
    for first in [0, 50] {
        proxy.get("/list.m3u8");
        (first..first + 3).for_each(|number| _ = play(&proxy, &format!("/{number}.ts")));
    }
    assert!(play(&proxy, "/50.ts"));
    play(&proxy, "/0.ts");
}

#[test]
fn a_live_playlist_stays_fresh_whatever_its_headers_say() {
    for control in ["", "max-age=3600"] {
        let edge = Arc::new(AtomicUsize::new(3));
        let newest = edge.clone();
        let (origin, proxy) = scripted("", move |request| match newest.load(SeqCst) {
            // The tag never changes, as when a file is written twice in one second.
            end if request.target == "/live.m3u8" => File::of(playlist(end - 3..end, ""))
                .with("Cache-Control", control)
                .answer(request),
            _ => file(request).answer(request),
        });
        for end in 3..6 {
            edge.store(end, SeqCst);
            eventually("it moves", || {
                proxy.get("/live.m3u8").body == playlist(end - 3..end, "").as_bytes()
            });
            play(&proxy, &format!("/{}.ts", end - 2));
        }
        assert_eq!(
            segments_fetched(&origin),
            ["/1.ts", "/2.ts", "/3.ts", "/4.ts"]
        );
        assert_eq!(
            proxy.stream("/live.m3u8#media")["tracks"][0]["layers"][0]["spans"],
            json!([[2000, 10000]])
        );
    }
}

#[test]
fn a_gzipped_manifest_is_read_and_passed_on_as_it_is() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder
        .write_all(playlist(0..3, "#EXT-X-ENDLIST").as_bytes())
        .unwrap();
    let coded = encoder.finish().unwrap();
    let reply = Reply::new(200, coded.clone())
        .with("Content-Encoding", "gzip")
        .framed(Framing::Chunked);
    let (origin, proxy) = scripted("", move |request| match &*request.target {
        "/list.m3u8" => reply.clone(),
        _ => file(request).answer(request),
    });
    proxy
        .get_with("/list.m3u8", "Accept-Encoding: br, gzip")
        .expect(200, coded);
    assert_eq!(
        origin.requests()[0].headers.get("accept-encoding"),
        Some("gzip")
    );
    assert_eq!(
        [play(&proxy, "/0.ts"), play(&proxy, "/1.ts")],
        [false, true]
    );
}

#[test]
fn a_broken_or_oversized_manifest_is_a_plain_object() {
    let long = playlist(0..3, &"# padding\n".repeat(500_000));
    for (body, framing) in [
        (b"\xff\xfe no list".to_vec(), Framing::Length),
        (MPD[..90].into(), Framing::Length),
        (long.into(), Framing::Chunked),
    ] {
        let file = File::of(body.clone());
        let (_origin, proxy) = scripted("", move |request| {
            file.answer(&request.with("range", "")).framed(framing)
        });
        proxy.get("/a.m3u8").expect(200, &body);
        assert!(proxy.get("/a.m3u8").expect(200, &body).is_hit());
    }
}

#[test]
fn no_manifest_leads_to_another_host() {
    let elsewhere = Origin::start(|_| Reply::new(200, "never asked"));
    let url = elsewhere.url();
    let foreign = format!(
        "#EXTINF:2,\n{url}/1.ts\n#EXTINF:2,\n{}/2.ts\n#EXTINF:2,\n3.ts\n",
        &url[5..]
    );
    let (origin, proxy) = scripted("", move |request| match &*request.target {
        "/list.m3u8" => Reply::new(200, playlist(0..1, &foreign)),
        _ => file(request).answer(request),
    });
    proxy.get("/list.m3u8");
    play(&proxy, "/0.ts");
    assert_eq!(segments_fetched(&origin), ["/0.ts", "/3.ts"]);
    assert!(elsewhere.requests().is_empty());
}

#[test]
fn a_parent_prefetches_no_segments_for_an_edge() {
    let (origin, proxy) = scripted("", |request| file(request).answer(request));
    open_hls(&proxy);
    proxy.get_with(
        "/low/0.ts",
        "Range: bytes=0-4194303\nMocha-Segment: /low/0.ts#0",
    );
    proxy.settle();
    assert_eq!(segments_fetched(&origin), ["/low/0.ts"]);
}
