//! What an edge tells its parents about viewers, and what clients cannot do with that.

use std::ops::Range;

use serde_json::{Value, json};

use crate::support::*;

const RUN: usize = 64 * KIB;

fn range(runs: Range<usize>) -> String {
    format!("Range: bytes={}-{}", runs.start * RUN, runs.end * RUN - 1)
}

/// Asks for runs as an edge does, for a viewer who has played from run `from` on.
fn as_edge(id: u64, from: usize, runs: Range<usize>) -> String {
    let hint = format!("id={id:x}, from-byte={}", from * RUN);
    format!("{}\nMocha-Segment: x\nMocha-Viewer: {hint}", range(runs))
}

/// The id and the start in each hint that came.
fn hints(origin: &Origin) -> Vec<(String, String)> {
    let hint = |request: &Request| {
        let (id, from) = request.headers.get("mocha-viewer")?.split_once(", ")?;
        Some((id.to_owned(), from.to_owned()))
    };
    origin.requests().iter().filter_map(hint).collect()
}

fn positions(proxy: &Proxy, key: &str) -> Value {
    let stream = proxy.stream(key);
    let viewers = stream["tracks"][0]["viewers"].as_array().unwrap().iter();
    viewers.map(|viewer| viewer["position"].clone()).collect()
}

#[test]
fn each_fetch_names_the_viewer_who_needs_it_and_where_that_one_began() {
    let flags = "--run-size 64KiB --prefetch-window 0 --viewer-timeout 10m";
    let (parents, edge) = serving(&File::new(64 * RUN), flags);
    let play = |name: &str, runs| {
        edge.get_with(
            "/a",
            &format!("{}\nCMCD-Session: sid=\"{name}\"", range(runs)),
        );
    };
    play("ann", 0..1);
    play("bob", 10..11);
    play("ann", 1..2);
    play("bob", 11..12);
    play("ann", 30..31);
    // The edge serves two runs itself.
    play("cy", 0..3);
    let (ids, starts): (Vec<_>, Vec<_>) = hints(&parents).into_iter().unzip();
    let first_seen = |id| ids.iter().position(|other| other == id).unwrap();
    let viewers: Vec<_> = ids.iter().map(first_seen).collect();
    assert_eq!(viewers, [0, 1, 0, 1, 0, 5]);
    let expected = [0, 10, 0, 10, 30, 0].map(|run| format!("from-byte={}", run * RUN));
    assert_eq!(starts, expected);
}

#[test]
fn a_viewer_who_is_overdue_is_let_go_and_is_the_same_if_it_returns() {
    let (origin, parent) = serving(&File::new(64 * RUN), "--viewer-timeout 10m");
    for run in [0, 5, 10] {
        parent.get_with("/a", &as_edge(7, 0, run..run + 1));
    }
    eventually("it is let go", || parent.stat("viewers") == 0);
    parent.get_with("/a", &as_edge(7, 0, 20..21));
    let onward = hints(&origin);
    assert_eq!(onward[3], onward[0]);
}

#[test]
fn a_viewer_of_a_title_is_followed_by_time() {
    let list: String = (0..9).map(|n| format!("#EXTINF:2.0,\n{n}.ts\n")).collect();
    let list = File::of(format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n{list}#EXT-X-ENDLIST\n"
    ));
    let (origin, parent) = scripted("", move |request| match &*request.target {
        "/a.m3u8" => list.answer(request),
        _ => File::new(KIB).answer(request),
    });
    let edge = Proxy::start(&parent.url(), "--prefetch-segments 0");
    for target in ["/a.m3u8", "/2.ts", "/3.ts"] {
        assert_eq!(edge.get(target).status, 200);
    }
    let onward = hints(&origin);
    assert_eq!((&onward[1], &*onward[1].1), (&onward[2], "from-ms=4000"));
    eventually("the parent has one viewer", || {
        positions(&parent, "/a.m3u8#media") == json!([8000])
    });
}

#[test]
fn a_clients_hint_selects_no_variant_and_never_reaches_the_origin() {
    let file = File::new(RUN).with("Vary", "Mocha-Viewer, Mocha-Segment");
    let (origin, proxy) = serving(&file, "");
    let long = "9".repeat(8 * KIB);
    for hint in [
        "id=bad0bad0bad0bad0, from-byte=99999999999999999999999",
        "id=bad0bad0bad0bad0, from-ms=5",
        "id=bad0bad0bad0bad0",
        &format!("id=bad0bad0bad0bad0, from-byte={long}"),
        "",
    ] {
        let fields = format!("Mocha-Viewer: {hint}\nMocha-Segment: /other#{}", hint.len());
        proxy.get_with("/a", &fields).expect(200, file.body());
        proxy.connect().ask("POST /b", &fields).response();
    }
    assert!(proxy.get("/a").expect(200, file.body()).is_hit());
    assert_eq!(origin.targets().iter().filter(|it| *it == "/a").count(), 1);
    let seen = format!("{:?}", origin.requests());
    assert!(
        !seen.contains("bad0bad0") && !seen.contains("other"),
        "{seen}"
    );
}

#[test]
fn hinted_viewers_fetch_nothing_and_hold_nothing() {
    let file = File::new(16 * RUN);
    let origin = Origin::start(move |request| file.answer(request));
    let proxy = Proxy::in_memory(&origin.url(), "--capacity 1MiB --viewer-timeout 10m");
    proxy.get("/junk");
    for id in 0..200 {
        proxy.get_with("/junk", &as_edge(id % 2, 0, 14..15));
    }
    proxy.get_with("/absent", &as_edge(9, 0, 14..15));
    proxy.settle();
    assert_eq!(origin.sent(), 17 * RUN);
    assert_eq!(
        (proxy.stat("pins"), proxy.stat("pass_through_bytes")),
        (0, 0)
    );

    // They are still there, and a film that people do watch takes all the room.
    eventually("the popular film is held", || {
        proxy.get("/popular").is_hit()
    });
    assert_eq!(positions(&proxy, "/junk"), json!([15 * RUN, 15 * RUN]));
}

#[test]
fn a_client_that_claims_many_hops_does_not_spoil_a_shared_fetch() {
    let file = File::new(2 * RUN);
    let (_origin, parent) = serving(&file, "");
    let edge = Proxy::start(&parent.url(), "");
    edge.get_with("/a", &range(0..1));
    let via = format!("Via: {}", ["1.1 far"; 16].join(", "));
    edge.get_with("/a", &via).expect(200, file.body());
    assert_eq!(edge.stat("failed_fetches"), 0);
}
