//! After a purge is confirmed, no old byte of a title is served, wherever a copy lay.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tempfile::TempDir;

use crate::support::hls::*;
use crate::support::*;

const MASTER: &str = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow/list.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhigh/list.m3u8\n";
const SIZE: usize = 20 * KIB;

/// Titles under any path, whose media all change when the version does.
#[derive(Clone, Default)]
struct Films(Arc<AtomicU64>);

impl Films {
    fn answer(&self, request: &Request) -> Reply {
        let media =
            playlist(0..10, ENDED).replacen("#EXTINF", "#EXT-X-MAP:URI=\"init\"\n#EXTINF", 1);
        let file = match request.target.split('?').next().unwrap() {
            path if path.ends_with("/ranges/list.m3u8") => File::of(playlist(
                0..0,
                &format!("#EXTINF:2,\n#EXT-X-BYTERANGE:9@0\nall\n{ENDED}"),
            )),
            path if path.ends_with("list.m3u8") => File::of(media),
            path if path.ends_with(".m3u8") => File::of(MASTER),
            _ => {
                let version = self.0.load(SeqCst);
                File::of(version.to_le_bytes().repeat(SIZE / 8))
                    .with("ETag", &format!("\"{version}\""))
            }
        };
        file.answer(request)
    }

    fn origin(&self) -> Origin {
        let films = self.clone();
        Origin::start(move |request| films.answer(request))
    }

    fn change(&self) -> u64 {
        self.0.fetch_add(1, SeqCst) + 1
    }
}

fn version(proxy: &Proxy, target: &str) -> u64 {
    let response = proxy.get(target);
    let version = u64::from_le_bytes(response.body[..8].try_into().unwrap());
    response.expect(200, version.to_le_bytes().repeat(SIZE / 8));
    version
}

fn purge(proxy: &Proxy, what: &str) -> u16 {
    proxy.admin(&format!("DELETE /streams?{what}")).status
}

fn get_all(proxy: &Proxy, targets: &[&str]) {
    for target in targets {
        assert_eq!(proxy.get(target).status, 200, "{target}");
        proxy.settle();
    }
}

#[test]
fn a_segment_that_was_fetched_ahead_but_not_kept_goes_too() {
    for what in ["key=/low/1.ts", "key=/low/list.m3u8", "prefix=/low/1"] {
        let films = Films::default();
        let origin = films.origin();
        let proxy = Proxy::start(&origin.url(), "--capacity 10KiB --viewer-timeout 10m");
        get_all(&proxy, &["/low/list.m3u8", "/low/0.ts"]);
        assert!(origin.targets().contains(&"/low/1.ts".to_owned()));
        films.change();
        assert_eq!(purge(&proxy, what), 200, "{what}");
        assert_eq!(version(&proxy, "/low/1.ts"), 1, "{what}");
    }
}

#[test]
fn a_master_takes_all_that_it_leads_to_however_that_was_first_reached() {
    let media = ["/low/init", "/low/0.ts", "/high/9.ts"];
    let lists = ["/low/list.m3u8", "/high/list.m3u8"];
    for order in [
        [&["/other.m3u8", "/master.m3u8"][..], &lists, &media],
        [&["/master.m3u8?session=0"], &lists, &media],
        [&lists, &media, &["/master.m3u8"]],
        [&media, &["/master.m3u8"], &lists],
        [
            &["/master.m3u8", "/low/list.m3u8?s=1", "/high/list.m3u8?s=1"],
            &media,
            &lists,
        ],
    ] {
        for restarts in [false, true] {
            let (films, folder) = (Films::default(), TempDir::new().unwrap());
            let origin = films.origin();
            let flags = format!("--dir {} --capacity 64MiB", folder.path().display());
            let mut proxy = Proxy::start(&origin.url(), &flags);
            get_all(&proxy, &order.concat());
            if restarts {
                proxy.stop();
                proxy = Proxy::start(&origin.url(), &flags);
            }
            films.change();
            assert_eq!(purge(&proxy, "key=/master.m3u8"), 200, "{order:?}");
            if restarts {
                drop(proxy);
                proxy = Proxy::start(&origin.url(), &flags);
            }
            assert!(!proxy.get(lists[0]).is_hit());
            assert_eq!(
                media.map(|it| version(&proxy, it)),
                [1; 3],
                "{order:?} {restarts}"
            );
        }
    }
}

#[test]
fn a_playlist_takes_the_file_whose_ranges_it_lists_and_no_other_title() {
    let films = Films::default();
    let origin = films.origin();
    let proxy = Proxy::start(&origin.url(), "");
    get_all(
        &proxy,
        &[
            "/ranges/list.m3u8",
            "/ranges/all",
            "/low/list.m3u8",
            "/low/0.ts",
        ],
    );
    films.change();
    assert_eq!(purge(&proxy, "key=/ranges/list.m3u8"), 200);
    assert_eq!(
        ["/ranges/all", "/low/0.ts"].map(|it| version(&proxy, it)),
        [1, 0]
    );
}

#[test]
fn a_segment_that_is_on_its_way_when_its_title_is_purged_is_not_stored() {
    let (films, gate) = (Films::default(), Gate::default());
    let (served, held) = (films.clone(), gate.clone());
    let (origin, proxy) = scripted("", move |request| match &*request.target {
        "/low/1.ts" if served.0.load(SeqCst) == 0 => served.answer(request).pause_after(KIB, &held),
        _ => served.answer(request),
    });
    for target in ["/master.m3u8", "/low/list.m3u8", "/low/0.ts"] {
        proxy.get(target);
    }
    let mut early = proxy.connect();
    let head = early.ask("GET /low/1.ts", "").head();
    films.change();
    purge(&proxy, "key=/master.m3u8");
    assert_eq!(version(&proxy, "/low/1.ts"), 1);
    gate.open();
    early.finish(head);
    eventually("the old fill ends", || origin.is_idle());
    assert_eq!(version(&proxy, "/low/1.ts"), 1);
}

#[test]
fn segments_that_were_stored_without_their_manifest_go_with_it() {
    let films = Films::default();
    let origin = films.origin();
    let proxy = Proxy::start(&origin.url(), "");
    get_all(&proxy, &["/low/3.ts", "/other/3.ts"]);
    films.change();
    assert_eq!(purge(&proxy, "key=/master.m3u8"), 200);
    let versions = ["/low/3.ts", "/other/3.ts"].map(|it| version(&proxy, it));
    assert_eq!(versions, [1, 0]);
}
