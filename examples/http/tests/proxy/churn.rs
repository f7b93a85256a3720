//! Files and titles change and are purged while 64 viewers read them through a full cache.
//!
//! `MOCHA_SOAK_ROUNDS` makes the run longer.

use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::{env, thread};

use bytes::Bytes;
use parking_lot::RwLock;

use crate::support::*;

const VIEWERS: usize = 64;
/// Works 0 to 3 are files, 4 and 5 are HLS titles, and 6 is a DASH title.
const WORKS: usize = 7;
const FILE: usize = 1200 * KIB;
const SEGMENTS: usize = 12;
const SEGMENT: usize = 100 * KIB;
const MAX_VERSIONS: usize = 1 << 10;

/// What the origin has, and what the cache has been told.
struct Library {
    noise: Bytes,
    /// Each work's version at the origin.
    current: [AtomicUsize; WORKS],
    /// The version that each had when its last purge was confirmed.
    least: [AtomicUsize; WORKS],
}

/// The URL that a player starts with, and that an operator purges.
fn entry(work: usize) -> String {
    match work {
        0..4 => format!("/{work}/0.mp4"),
        4 => "/4/list.m3u8".into(),
        5 => "/5/master.m3u8".into(),
        _ => "/6/film.mpd".into(),
    }
}

fn manifest(name: &str) -> Option<String> {
    let segments = (0..SEGMENTS).map(|number| format!("#EXTINF:2,\n{number}.ts\n"));
    Some(match name {
        "master.m3u8" => "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=400000\nlist.m3u8\n".into(),
        "list.m3u8" => format!(
            "#EXTM3U\n#EXT-X-TARGETDURATION:2\n{}#EXT-X-ENDLIST\n",
            segments.collect::<String>()
        ),
        "film.mpd" => format!(
            r#"<MPD type="static" mediaPresentationDuration="PT{}S"><Period>
               <AdaptationSet mimeType="video/mp2t"><Representation id="v" bandwidth="400000">
               <SegmentTemplate media="$Number$.ts" duration="2" startNumber="0"/>
               </Representation></AdaptationSet></Period></MPD>"#,
            2 * SEGMENTS
        ),
        _ => return None,
    })
}

impl Library {
    /// No two parts or versions have the same eight bytes at one offset.
    fn body(&self, work: usize, part: usize, version: usize) -> Bytes {
        let start = 8 * ((work * SEGMENTS + part) * MAX_VERSIONS + version);
        let length = if work < 4 { FILE } else { SEGMENT };
        self.noise.slice(start..start + length)
    }

    fn answer(&self, request: &Request) -> Reply {
        let (work, name) = request.target[1..].split_once('/').unwrap();
        if let Some(text) = manifest(name) {
            return File::of(text).with("Content-Type", "").answer(request);
        }
        let work: usize = work.parse().unwrap();
        let part = name.split('.').next().unwrap().parse().unwrap();
        let version = self.current[work].load(SeqCst);
        let file = File::of(self.body(work, part, version));
        file.with("ETag", &format!("\"{version}\"")).answer(request)
    }
}

struct Run {
    library: Arc<Library>,
    /// Nothing only during a restart, so that no viewer connects to a port that has been given up.
    proxy: RwLock<Option<Proxy>>,
    restarts: AtomicUsize,
    replies: AtomicUsize,
    hits: AtomicUsize,
    is_over: AtomicBool,
}

/// Ends the run when any thread ends, even by a panic.
struct Ending<'a>(&'a AtomicBool);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

impl Run {
    /// The response, and whether a restart came in between.
    fn get(&self, viewer: usize, target: &str, fields: &str) -> (Response, bool) {
        let proxy = self.proxy.read();
        let mut connection = proxy.as_ref().unwrap().connect();
        let restarts = self.restarts.load(SeqCst);
        drop(proxy);
        let fields = format!("CMCD-Session: sid=\"{viewer}\"\n{fields}");
        let response = connection.ask(&format!("GET {target}"), &fields).response();
        (response, self.restarts.load(SeqCst) != restarts)
    }

    /// Reads a segment of a title, or as much of a file.
    fn read(&self, viewer: usize, work: usize, step: usize) {
        let (target, part, start, fields) = if work < 4 {
            let start = step * SEGMENT;
            let range = format!("Range: bytes={start}-{}", start + SEGMENT - 1);
            (entry(work), 0, start, range)
        } else {
            (format!("/{work}/{step}.ts"), step, 0, String::new())
        };
        let least = self.library.least[work].load(SeqCst);
        let (response, restarted) = self.get(viewer, &target, &fields);
        let current = self.library.current[work].load(SeqCst);
        if !response.whole || ![200, 206].contains(&response.status) {
            assert!(restarted || current > least, "{target}: {response:?}");
        }
        if let (200 | 206, Some(tag)) = (response.status, response.headers.get("etag")) {
            let version: usize = tag.trim_matches('"').parse().unwrap();
            assert!(
                version >= least,
                "{target} was purged at {least}: {response:?}"
            );
            let body = self.library.body(work, part, version);
            assert!(
                body[start..].starts_with(&response.body),
                "{target}: {response:?}"
            );
            if response.whole {
                assert_eq!(response.body.len(), SEGMENT);
                // A cache that is shutting down passes requests on, and gives no status.
                let is_hit = !restarted && response.is_hit();
                self.hits.fetch_add(is_hit.into(), SeqCst);
                self.replies.fetch_add(1, SeqCst);
            }
        }
    }

    fn watch(&self, viewer: usize) {
        let (_ending, mut dice) = (Ending(&self.is_over), DefaultHasher::new());
        let mut roll = |sides: usize| {
            dice.write_usize(viewer);
            dice.finish() as usize % sides
        };
        while !self.is_over.load(SeqCst) {
            let work = roll(WORKS);
            if work >= 4 {
                self.get(viewer, &entry(work), "");
            }
            if work == 5 {
                self.get(viewer, "/5/list.m3u8", "");
            }
            let steps = (roll(SEGMENTS)..SEGMENTS).take(1 + roll(8));
            for step in steps.take_while(|_| !self.is_over.load(SeqCst)) {
                self.read(viewer, work, step);
            }
        }
    }

    fn change_and_purge(&self, work: usize, by_prefix: bool) {
        let version = self.library.current[work].fetch_add(1, SeqCst) + 1;
        assert!(version < MAX_VERSIONS);
        let line = match by_prefix {
            true => format!("DELETE /streams?prefix=/{work}/"),
            false => format!("DELETE /streams?key={}", entry(work)),
        };
        // 503 means that the disk has not confirmed it yet.
        eventually("the purge is confirmed", || {
            let status = self.proxy.read().as_ref().unwrap().admin(&line).status;
            assert!([200, 404, 503].contains(&status));
            status != 503
        });
        self.library.least[work].store(version, SeqCst);
    }
}

/// Restarts after every `period` purges, cleanly and by a kill in turn.
fn churn(flags: &str, period: usize) {
    let rounds = env::var("MOCHA_SOAK_ROUNDS").map_or(28, |rounds| rounds.parse().unwrap());
    let library = Arc::new(Library {
        noise: content(1, 8 * WORKS * SEGMENTS * MAX_VERSIONS + FILE).into(),
        current: Default::default(),
        least: Default::default(),
    });
    let served = library.clone();
    let (origin, proxy) = scripted(flags, move |request| served.answer(request));
    let run = &Run {
        library,
        proxy: RwLock::new(Some(proxy)),
        restarts: AtomicUsize::new(0),
        replies: AtomicUsize::new(0),
        hits: AtomicUsize::new(0),
        is_over: AtomicBool::new(false),
    };
    let mut evictions = 0;
    thread::scope(|scope| {
        let _ending = Ending(&run.is_over);
        for viewer in 0..VIEWERS {
            scope.spawn(move || run.watch(viewer));
        }
        let let_viewers_read = || {
            let goal = run.replies.load(SeqCst) + VIEWERS;
            eventually("viewers read on", || {
                run.replies.load(SeqCst) >= goal || run.is_over.load(SeqCst)
            });
        };
        for round in (1..=rounds).take_while(|_| !run.is_over.load(SeqCst)) {
            let_viewers_read();
            run.change_and_purge(round % WORKS, round % 5 == 0);
            if round % period == 0 {
                let mut proxy = run.proxy.write();
                let old = proxy.take().unwrap();
                evictions += old.stat("evictions");
                match run.restarts.fetch_add(1, SeqCst) % 2 {
                    0 => drop(old),
                    _ => assert!(old.stop().success()),
                }
                *proxy = Some(Proxy::start(&origin.url(), flags));
            }
        }
        let_viewers_read();
    });
    let (replies, hits) = (run.replies.load(SeqCst), run.hits.load(SeqCst));
    println!("{replies} replies, {hits} hits, {evictions} evictions, {rounds} purges");
    assert!(
        hits > replies / 10 && evictions > 0,
        "the cache was not in use"
    );
}

#[test]
fn no_reply_after_a_purge_has_old_bytes() {
    churn("--capacity 4MiB", 14);
}

#[test]
fn no_reply_after_a_purge_has_old_bytes_from_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path().display();
    churn(&format!("--capacity 6MiB --memory 2MiB --dir {folder}"), 7);
}
