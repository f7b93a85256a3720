//! A response that a direct request would have finished is finished.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant, UNIX_EPOCH};

use parking_lot::Mutex;

use crate::support::{
    File, Framing, Gate, KIB, MIB, Reply, content, eventually, scripted, serving,
};

const SMALL_RUNS: &str = "--run-size 256KiB --read-ahead 256KiB";

fn in_seconds(seconds: u64) -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs() + seconds
}

#[test]
fn a_url_about_to_expire_is_fetched_in_one_request_and_stored() {
    for (control, held, start) in [
        ("max-age=60", 0, 0),
        ("max-age=60", 128, 70_001),
        ("private", 0, 5),
    ] {
        let (file, body) = (
            File::new(2 * MIB).with("Cache-Control", control),
            content(1, 2 * MIB),
        );
        let signed = AtomicUsize::new(0);
        let flags = format!("{SMALL_RUNS} --ignore-query Expires");
        // The signature is good for one request.
        let (_origin, proxy) = scripted(&flags, move |request| {
            match request.target.contains("Expires") && signed.fetch_add(1, SeqCst) > 0 {
                true => Reply::new(403, "expired"),
                false => file.answer(request),
            }
        });
        if held > 0 {
            proxy.get_with(
                "/a",
                &format!("Range: bytes=0-{}\nUser-Agent: other", held * KIB - 1),
            );
            proxy.settle();
        }
        let (target, range) = (
            format!("/a?Expires={}", in_seconds(5)),
            format!("Range: bytes={start}-"),
        );
        proxy.get_with(&target, &range).expect(206, &body[start..]);
        let again = proxy.get_with("/a", &range).expect(206, &body[start..]);
        assert_eq!(again.is_hit(), control != "private");
    }
}

#[test]
fn a_paused_download_opens_one_request_before_its_url_expires() {
    let (file, body, expired) = (File::new(32 * MIB), content(1, 32 * MIB), Gate::default());
    let refuses = expired.clone();
    let (origin, proxy) = scripted(SMALL_RUNS, move |request| match refuses.is_open() {
        true => Reply::new(403, "expired"),
        false => file.answer(request),
    });
    let mut download = proxy.connect();
    // A URL counts as expired a minute early.
    let response = download
        .ask(&format!("GET /a?exp={}", in_seconds(62)), "")
        .head();
    eventually("the rest is asked for", || {
        let mut ranges = origin.requests().into_iter().filter_map(|it| it.range());
        ranges.any(|range| range.end == body.len() && range.len() > 256 * KIB)
    });
    eventually("it is answered", || !origin.is_idle());
    expired.open();
    download.finish(response).expect(200, &body);
}

#[test]
fn a_signed_range_is_asked_for_as_it_came() {
    for (query, held) in [
        ("X-Amz-SignedHeaders=host%3Brange", false),
        ("sig=1", false),
        ("sig=1", true),
    ] {
        let (file, body) = (File::new(MIB), content(1, MIB));
        let flags = format!("{SMALL_RUNS} --ignore-query sig");
        let (_origin, proxy) = scripted(&flags, move |request| {
            match request.headers.get("range") != Some("bytes=100-700000")
                && request.target.contains('?')
            {
                true => Reply::new(403, "bad signature"),
                false => file.answer(request),
            }
        });
        if held {
            proxy.get_with("/a", "Range: bytes=0-65535\nUser-Agent: other");
        }
        let get = || {
            proxy
                .range(&format!("/a?{query}"), 100..700_001)
                .expect(206, &body[100..700_001])
        };
        get();
        eventually("it is stored", || get().is_hit());
    }
}

#[test]
fn a_signed_range_past_the_end_gets_the_origins_416() {
    let file = File::new(KIB);
    let (origin, proxy) = scripted("", move |request| match request.headers.get("range") {
        Some("bytes=5000-5009") => file.answer(request),
        _ => Reply::new(403, "bad signature"),
    });
    proxy.range("/a?sig=1", 5000..5010).expect(416, "");
    assert_eq!(origin.requests().len(), 2);
}

#[test]
fn a_busy_origin_is_waited_for_as_long_as_it_asks() {
    for (status, retry_after, wait) in [(503, "1", 1000), (429, "", 0)] {
        let (file, body) = (File::new(MIB), content(1, MIB));
        let times = Arc::new(Mutex::new(Vec::new()));
        let asked = times.clone();
        let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
            let mut asked = asked.lock();
            if request.range().unwrap().start == 512 * KIB {
                asked.push(Instant::now());
                if asked[0].elapsed() < Duration::from_millis(900) {
                    return Reply::new(status, "busy").with("Retry-After", retry_after);
                }
            }
            file.answer(request)
        });
        proxy.get("/a").expect(200, &body);
        let times = times.lock().clone();
        assert!(times[1] - times[0] >= Duration::from_millis(wait));
        assert!(proxy.get("/a").is_hit());
    }
}

#[test]
fn servers_that_disagree_on_a_tag_do_not_break_a_download() {
    let (file, body) = (File::new(MIB), content(1, MIB));
    let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
        let tag = format!("\"server-{}\"", request.number % 2);
        file.answer(request).with("ETag", &tag)
    });
    for fields in ["", "Cache-Control: no-cache", "Cache-Control: no-cache"] {
        proxy.get_with("/a", fields).expect(200, &body);
    }
}

#[test]
fn tags_that_never_repeat_break_one_download_at_most() {
    let (file, body) = (File::new(MIB), content(1, MIB));
    let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
        file.answer(request)
            .with("ETag", &format!("\"{}\"", request.number))
    });
    proxy.get("/a");
    proxy.get("/a").expect(200, &body);
}

#[test]
fn a_range_past_the_known_end_asks_the_origin() {
    let (length, body) = (Arc::new(AtomicUsize::new(1000)), content(1, 4000));
    let grown = length.clone();
    let (_origin, proxy) = scripted("", move |request| {
        let length = grown.load(SeqCst);
        File::of(content(1, length))
            .with("ETag", &format!("\"{length}\""))
            .answer(request)
    });
    proxy.range("/a", 0..1000).expect(206, &body[..1000]);
    proxy.range("/a", 1000..2000).expect(416, "");
    assert!(proxy.range("/a", 0..1000).is_hit());
    length.store(2500, SeqCst);
    proxy.range("/a", 1000..2000).expect(206, &body[1000..2000]);
    length.store(4000, SeqCst);
    proxy.range("/a", 2000..3000).expect(206, &body[2000..3000]);
}

#[test]
fn a_part_of_a_growing_segment_is_passed_on_at_once() {
    let (_origin, proxy) = scripted("", |request| match request.range() {
        Some(_) => Reply::new(206, content(1, 1000))
            .with("Content-Range", "bytes 0-999/*")
            .with("Cache-Control", "max-age=60"),
        None => Reply::new(500, "the whole is not there yet"),
    });
    let part = proxy.range("/a", 0..1000).expect(206, content(1, 1000));
    assert_eq!(part.header("content-range"), "bytes 0-999/*");
}

#[test]
fn parts_that_were_compressed_one_by_one_are_never_joined() {
    // Each body stands for the compressed form of what was asked for.
    let file = File::new(MIB);
    let (_origin, proxy) = scripted(SMALL_RUNS, move |request| {
        let mut reply = file.answer(request).framed(Framing::Chunked);
        reply.body = format!("gzip of {:?}", request.range()).into();
        reply.with("Content-Encoding", "gzip")
    });
    for target in ["/a.mpd", "/a.mpd", "/a.json", "/a.json"] {
        proxy
            .get_with(target, "Accept-Encoding: gzip")
            .expect(200, "gzip of None");
    }
    let part = proxy.get_with("/b.json", "Accept-Encoding: gzip\nRange: bytes=5-9");
    part.expect(206, "gzip of Some(5..10)");
}

#[test]
fn a_second_viewer_of_an_endless_response_starts_at_the_live_edge() {
    let gate = Gate::default();
    let held = gate.clone();
    let (_origin, proxy) = scripted("", move |request| {
        Reply::new(200, content(request.number as u64, 2 * KIB))
            .with("Content-Type", "video/MP2T")
            .with("Cache-Control", "public")
            .framed(Framing::Chunked)
            .pause_after(KIB, &held)
    });
    let mut viewers = [proxy.connect(), proxy.connect()];
    let heads = viewers
        .each_mut()
        .map(|viewer| viewer.ask("GET /channel", "").head());
    gate.open();
    for ((viewer, head), number) in viewers.iter_mut().zip(heads).zip(0..) {
        viewer.finish(head).expect(200, content(number, 2 * KIB));
    }
}

#[test]
fn the_origin_decides_whether_a_weak_tag_matches() {
    let file = File::new(KIB).with("ETag", "W/\"v1\"");
    let (_origin, proxy) = serving(&file, "");
    for _ in ["miss", "held"] {
        let response = proxy.get_with("/a", "Range: bytes=5-\nIf-Match: \"v1\"");
        response.expect(206, &file.body()[5..]);
        proxy.get("/a");
    }
}
