//! Live HLS and DASH.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::UNIX_EPOCH;

use parking_lot::Mutex;
use serde_json::json;

use crate::support::hls::*;
use crate::support::*;

/// An origin whose manifest a test rewrites. Nothing of it is reused, so each request reads it.
struct Channel {
    origin: Origin,
    proxy: Proxy,
    manifest: Arc<Mutex<String>>,
}

impl Channel {
    fn start(flags: &str, media: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let manifest = Arc::<Mutex<String>>::default();
        let text = manifest.clone();
        let (origin, proxy) = scripted(flags, move |request| {
            match request.target.starts_with("/live.m") {
                true => Reply::new(200, text.lock().clone()).with("Cache-Control", "no-cache"),
                false => media(request),
            }
        });
        Self {
            origin,
            proxy,
            manifest,
        }
    }

    fn of_segments(flags: &str) -> Self {
        Self::start(flags, |request| {
            File::of(segment(&request.target)).answer(request)
        })
    }

    fn publish(&self, target: &str, text: String) {
        *self.manifest.lock() = text.clone();
        self.proxy.get(target).expect(200, text);
    }

    fn held(&self, title: &str) -> serde_json::Value {
        self.proxy.stream(&format!("{title}#media"))["tracks"][0]["layers"][0]["spans"].clone()
    }

    fn media_requests(&self) -> Vec<String> {
        let all = self.origin.requests().into_iter();
        let media = all.filter(|request| !request.target.starts_with("/live.m"));
        let ranges = media.map(|it| it.headers.get("range").unwrap_or("all").to_owned());
        ranges.collect()
    }
}

#[test]
fn a_delta_update_drops_nothing_that_it_skips() {
    let channel = Channel::of_segments("--prefetch-segments 0");
    channel.publish("/live.m3u8", playlist(0..100, ""));
    let hits = || ["/1.ts", "/50.ts", "/99.ts"].map(|path| play(&channel.proxy, path));
    hits();
    let delta = playlist(94..101, "").replace(":94\n", ":1\n#EXT-X-SKIP:SKIPPED-SEGMENTS=93\n");
    channel.publish("/live.m3u8?_HLS_skip=YES", delta);
    assert_eq!(hits(), [true; 3]);
    play(&channel.proxy, "/100.ts");
    channel.publish("/live.m3u8", playlist(1..102, ""));
    assert_eq!(hits(), [true; 3]);
    let expected = json!([[2000, 4000], [100_000, 102_000], [198_000, 202_000]]);
    assert_eq!(channel.held("/live.m3u8"), expected);
}

#[test]
fn what_has_long_left_the_window_is_freed_and_an_event_is_kept_to_its_end() {
    for (first, is_kept) in [(60, false), (0, true)] {
        let channel = Channel::of_segments("--prefetch-segments 0");
        channel.publish("/live.m3u8", playlist(0..6, ""));
        play(&channel.proxy, "/0.ts");
        channel.publish("/live.m3u8", playlist(first / 12..40, ""));
        channel.publish("/live.m3u8", playlist(first / 2..70, ""));
        play(&channel.proxy, "/69.ts");
        channel.publish("/live.m3u8", playlist(first..72, ENDED));
        let kept = channel.proxy.stat("stored_bytes") / (100 * KIB);
        assert_eq!(kept, 1 + usize::from(is_kept));
        assert_eq!(play(&channel.proxy, "/0.ts"), is_kept);
        assert!(play(&channel.proxy, "/69.ts"));
    }
}

#[test]
fn a_broadcast_that_starts_again_gives_its_new_bytes_under_the_old_names() {
    for (old, ending) in [(0..6, ""), (2..6, ""), (0..2, ENDED)] {
        let run = Arc::new(AtomicU64::new(1));
        let version = run.clone();
        let channel = Channel::start("", move |request| {
            let file = File::new(1000);
            file.change(version.load(SeqCst));
            file.answer(request)
        });
        let listed = |numbers, end| {
            playlist(numbers, end).replacen("#EXTINF", "#EXT-X-MAP:URI=\"init\"\n#EXTINF", 1)
        };
        let expect = |target: &str| {
            let response = channel.proxy.get(target);
            channel.proxy.settle();
            response.expect(200, content(run.load(SeqCst), 1000))
        };
        channel.publish("/live.m3u8", listed(old.clone(), ""));
        expect("/init");
        old.clone()
            .for_each(|number| _ = expect(&format!("/{number}.ts")));
        channel.publish("/live.m3u8", listed(old, ending));

        run.store(2, SeqCst);
        for end in 2..8 {
            channel.publish("/live.m3u8", listed(0..end, ""));
            expect("/init");
            (0..end).for_each(|number| _ = expect(&format!("/{number}.ts")));
        }
        assert!(expect("/0.ts").is_hit() && expect("/6.ts").is_hit());
    }
}

#[test]
fn an_origin_that_lags_for_a_moment_costs_a_revalidation_and_no_bytes() {
    let channel = Channel::of_segments("--prefetch-segments 0");
    channel.publish("/live.m3u8", playlist(10..20, ""));
    channel.publish("/live.m3u8", playlist(11..21, ""));
    play(&channel.proxy, "/15.ts");
    channel.publish("/live.m3u8", playlist(10..20, ""));
    let sent = channel.origin.sent();
    let hits = [(); 2].map(|()| play(&channel.proxy, "/15.ts"));
    assert_eq!((hits, channel.origin.sent()), ([false, true], sent));
}

#[test]
fn a_playlist_without_cache_headers_lives_for_half_its_target_duration() {
    let (origin, proxy) = scripted("", |_| {
        Reply::new(
            200,
            playlist(0..3, "").replace("DURATION:2", "DURATION:600"),
        )
    });
    let hits = (0..50).filter(|_| proxy.get("/live.m3u8").is_hit());
    assert_eq!((hits.count(), origin.requests().len()), (49, 1));
    let asks_for =
        |seconds| proxy.get_with("/live.m3u8", &format!("Cache-Control: min-fresh={seconds}"));
    assert!(asks_for(250).is_hit() && !asks_for(301).is_hit());
}

const LOW_LATENCY: &str =
    "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n#EXT-X-PART-INF:PART-TARGET=0.5\n";

#[test]
fn blocking_reloads_share_one_request_whatever_their_cookies() {
    for (control, cookies) in [("public, max-age=12", true), ("no-cache", false)] {
        let gate = Gate::default();
        let released = gate.clone();
        let text = playlist(
            0..3,
            &format!("{LOW_LATENCY}#EXT-X-PART:DURATION=0.5,URI=\"3.0.ts\"\n"),
        );
        let reply = Reply::new(200, text.clone()).with("Cache-Control", control);
        let (origin, proxy) = scripted("", move |_| {
            released.wait();
            reply.clone()
        });
        let reload = |viewer: usize| {
            let cookie = cookies.then(|| format!("Cookie: viewer={viewer}"));
            let target = "/live.m3u8?_HLS_msn=3&_HLS_part=0";
            proxy
                .get_with(target, &cookie.unwrap_or_default())
                .expect(200, &text)
        };
        thread::scope(|scope| {
            (0..30).for_each(|viewer| _ = scope.spawn(move || reload(viewer)));
            eventually("all wait", || proxy.stat("collapsed_requests") == 29);
            gate.open();
        });
        assert_eq!(origin.requests().len(), 1, "{control}");
        assert_eq!(reload(30).is_hit(), cookies, "a latecomer, under {control}");
    }
}

#[test]
fn parts_and_blocking_reloads_are_dropped_soon_after_the_edge_has_passed() {
    let channel = Channel::of_segments("--prefetch-segments 0");
    for end in 1..40 {
        let part = format!("{LOW_LATENCY}#EXT-X-PART:DURATION=0.5,URI=\"{end}.0.ts\"\n");
        channel.publish(
            &format!("/live.m3u8?_HLS_msn={end}"),
            playlist(0..end, &part),
        );
        play(&channel.proxy, &format!("/{end}.0.ts"));
    }
    // Eight target durations, and the present one.
    assert_eq!(channel.proxy.stat("stored_bytes") / (100 * KIB), 9);
    assert!(play(&channel.proxy, "/31.0.ts"));
}

#[test]
fn a_full_cache_keeps_the_newest_parts_and_follows_their_viewers() {
    let channel = Channel::of_segments("--capacity 1MiB --viewer-timeout 10m");
    for _round in 0..4 {
        (0..10).for_each(|film| _ = channel.proxy.get(&format!("/{film}.mp4")));
    }
    for end in 5..7 {
        let part = format!("{LOW_LATENCY}#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"{end}.0.ts\"\n");
        channel.publish("/live.m3u8", playlist(0..end, &part));
        for viewer in ["ann", "bob", "cy"] {
            let name = format!("User-Agent: {viewer}");
            channel.proxy.get_with(&format!("/{end}.0.ts"), &name);
        }
    }
    assert_eq!(segments_fetched(&channel.origin), ["/5.0.ts", "/6.0.ts"]);
    let track = &channel.proxy.stream("/live.m3u8#media")["tracks"][0];
    let viewers = track["viewers"].as_array().unwrap().iter();
    assert_eq!(
        Vec::from_iter(viewers.map(|it| &it["position"])),
        [12_000; 3]
    );
}

/// A file of which `length` bytes have been written. Its tag changes as it grows.
fn growing(length: &Arc<AtomicU64>, tells_length: bool) -> impl Fn(&Request) -> Reply + use<> {
    let length = length.clone();
    move |request| {
        let length = length.load(SeqCst) as usize;
        let file = File::of(content(1, length)).with("ETag", &format!("\"{length}\""));
        let reply = file.answer(request);
        match reply
            .headers
            .get("content-range")
            .and_then(|it| it.split_once('/'))
        {
            Some((range, _)) if !tells_length && length < 3000 => {
                reply.clone().with("Content-Range", &format!("{range}/*"))
            }
            _ => reply,
        }
    }
}

#[test]
fn the_segments_of_one_growing_file_are_a_track_and_outlast_its_changes() {
    let length = Arc::new(AtomicU64::new(0));
    let channel = Channel::start("--viewer-timeout 10m", growing(&length, true));
    let get = |number: usize| {
        let span = number * 1000..(number + 1) * 1000;
        let response = channel.proxy.range("/all.ts", span.clone());
        let range = format!("bytes {}-{}/", span.start, span.end - 1);
        assert!(response.header("content-range").starts_with(&range));
        assert_eq!(response.headers.get("mocha-file-length"), None);
        channel.proxy.settle();
        response.expect(206, &content(1, 6000)[span]).is_hit()
    };
    for end in [2, 4, 6] {
        length.store(end * 1000, SeqCst);
        let entry = |at| format!("#EXTINF:2,\n#EXT-X-BYTERANGE:1000@{}\nall.ts\n", at * 1000);
        channel.publish(
            "/live.m3u8",
            playlist(0..0, &(0..end).map(entry).collect::<String>()),
        );
        assert_eq!(
            [get(end as usize - 2), get(end as usize - 1)],
            [false, true]
        );
    }
    assert!((0..6).all(get));
    assert_eq!(channel.media_requests().len(), 6);
    assert_eq!(channel.held("/live.m3u8"), json!([[0, 12_000]]));

    assert_eq!(
        channel.proxy.admin("DELETE /streams?key=/all.ts").status,
        200
    );
    assert!(!get(5));
}

#[test]
fn the_bytes_of_parts_are_not_fetched_again_as_their_segment() {
    // A file may end in bytes that are in no part.
    for (tells_length, trailer) in [(true, 0), (false, 0), (true, 50)] {
        let length = Arc::new(AtomicU64::new(0));
        let channel = Channel::start("", growing(&length, tells_length));
        let mut tail = LOW_LATENCY.to_owned();
        for part in 0..3 {
            tail +=
                &format!("#EXT-X-PART:DURATION=0.5,URI=\"1.ts\",BYTERANGE=\"1000@{part}000\"\n");
            tail += if part == 2 { "#EXTINF:2,\n1.ts\n" } else { "" };
            length.store(part * 1000 + 1000 + part / 2 * trailer, SeqCst);
            channel.publish("/live.m3u8", playlist(0..1, &tail));
            let span = part as usize * 1000..part as usize * 1000 + 1000;
            // The join fetches the last part. A viewer who asks just as that ends may ask again.
            if part == 2 {
                channel.proxy.get("/1.ts");
            }
            for _viewer in 0..3 {
                let response = channel.proxy.range("/1.ts", span.clone());
                response.expect(206, &content(1, 3000)[span.clone()]);
            }
        }
        let whole = content(1, 3000 + trailer as usize);
        channel.proxy.get("/1.ts").expect(200, &whole);
        assert!(channel.proxy.get("/1.ts").expect(200, &whole).is_hit());
        let expected = ["0-999", "1000-1999", "2000-2999", "2999-"];
        let expected = expected.map(|range| format!("bytes={range}"));
        assert_eq!(
            channel.media_requests(),
            expected[..3 + usize::from(trailer > 0)]
        );
    }
}

#[test]
fn a_segment_that_was_asked_for_while_it_grew_is_whole_when_it_is_finished() {
    let length = Arc::new(AtomicU64::new(1000));
    let channel = Channel::start("", growing(&length, true));
    let (whole, mut tail) = (content(1, 3000), LOW_LATENCY.to_owned());
    channel.proxy.get("/1.ts").expect(200, &whole[..1000]);
    let mut publish = |part: u64| {
        tail += &format!("#EXT-X-PART:DURATION=0.5,URI=\"1.ts\",BYTERANGE=\"1000@{part}000\"\n");
        tail += if part == 2 { "#EXTINF:2,\n1.ts\n" } else { "" };
        length.store(part * 1000 + 1000, SeqCst);
        channel.publish("/live.m3u8", playlist(0..1, &tail));
    };
    publish(0);
    (channel.proxy.range("/1.ts", 0..1000)).expect(206, &whole[..1000]);
    publish(1);
    // A browser names the version that brought it the part before.
    let again = |tag: &str| {
        let fields = format!("Range: bytes=1000-1999\nIf-None-Match: {tag}");
        channel.proxy.get_with("/1.ts", &fields)
    };
    again("\"1000\"").expect(206, &whole[1000..2000]);
    assert_eq!(again("\"2000\"").status, 304);
    publish(2);
    channel.proxy.get("/1.ts").expect(200, &whole);
    assert_eq!(
        channel.media_requests()[1..],
        ["bytes=0-999", "bytes=1000-1999", "bytes=2000-2999"]
    );
}

#[test]
fn what_there_is_so_far_of_a_segment_in_parts_is_not_stored_as_the_segment() {
    let length = Arc::new(AtomicU64::new(1000));
    let channel = Channel::start("", growing(&length, true));
    let part = "#EXT-X-PART:DURATION=0.5,URI=\"1.ts\",BYTERANGE=\"1000@0\"\n";
    channel.publish(
        "/live.m3u8",
        playlist(0..1, &format!("{LOW_LATENCY}{part}")),
    );
    for end in [1000, 2000] {
        length.store(end, SeqCst);
        channel
            .proxy
            .get("/1.ts")
            .expect(200, content(1, end as usize));
    }
}

#[test]
fn a_listed_range_of_an_origin_that_ignores_ranges_is_still_that_range() {
    let channel = Channel::start("", |request| {
        File::new(3000).answer(&request.with("range", ""))
    });
    channel.publish(
        "/live.m3u8",
        playlist(0..0, "#EXTINF:2,\n#EXT-X-BYTERANGE:500@1000\nall.ts\n"),
    );
    (channel.proxy.range("/all.ts", 1000..1500)).expect(206, &content(1, 3000)[1000..1500]);
}

/// A presentation that began with 1970, in segments of 1,000 s, and the number of the last that
/// has ended.
fn since_1970(template: &str) -> (String, u64) {
    let text = format!(
        "<MPD type='dynamic' availabilityStartTime='1970-01-01T00:00:00Z' minimumUpdatePeriod='PT500S' \
         timeShiftBufferDepth='PT10000S'><Period start='PT0S'><AdaptationSet><Representation id='v'>\
         {template}</Representation></AdaptationSet></Period></MPD>"
    );
    (text, UNIX_EPOCH.elapsed().unwrap().as_secs() / 1000)
}

#[test]
fn a_live_template_is_prefetched_as_far_as_the_clock_has_come() {
    for template in [
        "<SegmentTemplate media='$Number$.ts' duration='1000'/>",
        "<SegmentTemplate media='$Number$.ts'><SegmentTimeline><S t='0' d='1000' r='-1'/></SegmentTimeline></SegmentTemplate>",
    ] {
        let channel = Channel::of_segments("--prefetch-segments 5 --prefetch-ahead 2h");
        let (text, last) = since_1970(template);
        channel.publish("/live.mpd", text);
        play(&channel.proxy, &format!("/{}.ts", last - 2));
        let fetched = segments_fetched(&channel.origin);
        let ended = last - 2..=since_1970("").1;
        assert!(
            fetched.len() >= 3
                && ended
                    .map(|it| format!("/{it}.ts"))
                    .take(fetched.len())
                    .eq(fetched)
        );
    }
}

#[test]
fn a_chunked_segment_reaches_its_viewers_as_it_is_made_and_is_then_held() {
    let gate = Gate::default();
    let reply = Reply::new(200, content(1, 5000)).with("Cache-Control", "max-age=60");
    let reply = reply.framed(Framing::Chunked).pause_after(1000, &gate);
    let channel = Channel::start("", move |_| reply.clone());
    let (text, last) = since_1970("<SegmentTemplate media='$Number$.m4s' duration='1000'/>");
    channel.publish("/live.mpd", text);
    let target = format!("/{}.m4s", last + 1);
    let viewers = [(); 3].map(|()| {
        let mut connection = channel.proxy.connect();
        let head = connection.ask(&format!("GET {target}"), "").head();
        (connection, head)
    });
    gate.open();
    for (mut connection, head) in viewers {
        connection.finish(head).expect(200, content(1, 5000));
    }
    assert!(channel.proxy.get(&target).is_hit());
    assert_eq!(channel.media_requests().len(), 1);
    let start = last * 1_000_000;
    assert_eq!(
        channel.held("/live.mpd"),
        json!([[start, start + 1_000_000]])
    );
}
