//! The proxy with `--dir`, through kills, damage and a full disk.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use tempfile::tempdir;

use crate::support::{File, KIB, MIB, Origin, Proxy, content, eventually};

fn flags(folder: &Path, capacity: usize) -> String {
    format!(
        "--dir {} --capacity {capacity} --memory 1MiB",
        folder.display()
    )
}

/// The larger of what `du` and `du --apparent-size` say.
fn usage(folder: &Path) -> usize {
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().metadata().unwrap());
    let all = files.chain(fs::metadata(folder));
    all.map(|file| file.len().max(file.blocks() * 512) as usize)
        .sum()
}

fn origin_of(files: &[File]) -> Origin {
    let files = files.to_vec();
    Origin::start(move |request| {
        files[request.target[1..].parse::<usize>().unwrap()].answer(request)
    })
}

fn films(count: u64, length: usize) -> Vec<File> {
    (0..count)
        .map(|film| File::of(content(film, length)))
        .collect()
}

/// Waits until a new start would find `bytes`, without disturbing the proxy.
fn wait_until_written(proxy: &Proxy, folder: &Path) {
    proxy.settle();
    eventually("a copy of the folder is as warm", || {
        let (stored, copy) = (proxy.stat("stored_bytes"), tempdir().unwrap());
        for name in ["mocha.records", "mocha.index"] {
            let _ = fs::copy(folder.join(name), copy.path().join(name));
        }
        loaded(&proxy.url(), &flags(copy.path(), 64 * MIB)).stat("stored_bytes") == stored
    });
}

fn loaded(origin: &str, flags: &str) -> Proxy {
    let proxy = Proxy::start(origin, flags);
    eventually("the disk is loaded", || proxy.stat("disk_loading") == 0);
    proxy
}

#[test]
fn after_a_kill_a_film_plays_with_its_headers_and_no_origin() {
    let (folder, files) = (tempdir().unwrap(), films(1, 5 * MIB));
    let origin = origin_of(&files);
    let (url, flags) = (origin.url(), flags(folder.path(), 16 * MIB));
    let proxy = loaded(&url, &flags);
    proxy.get("/0").expect(200, files[0].body());
    wait_until_written(&proxy, folder.path());
    drop((proxy, origin));

    let proxy = loaded(&url, &flags);
    let reply = proxy.get("/0").expect(200, files[0].body());
    assert!(reply.is_hit());
    assert_eq!(
        (reply.header("etag"), reply.header("content-type")),
        ("\"1\"", "video/mp4")
    );
    assert_eq!(
        (proxy.stat("hit_bytes"), proxy.stat("origin_bytes")),
        (5 * MIB, 0)
    );
}

#[test]
fn ten_kills_during_fills_and_then_damage_give_no_wrong_byte_within_the_capacity() {
    const CAPACITY: usize = 8 * MIB;
    let (folder, files) = (tempdir().unwrap(), films(12, 1500 * KIB));
    let origin = origin_of(&files);
    let start = || loaded(&origin.url(), &flags(folder.path(), CAPACITY));
    let check_all = |proxy: &Proxy| {
        for (film, file) in files.iter().enumerate() {
            proxy.get(&format!("/{film}")).expect(200, file.body());
        }
    };
    let crashes = || {
        let first = start();
        check_all(&first);
        wait_until_written(&first, folder.path());
        drop(first);
        for kill in 0..10 {
            let proxy = start();
            assert!(
                proxy.stat("stored_bytes") > CAPACITY / 4,
                "start {kill} is cold"
            );
            let wanted = (0..3).map(|viewer| (kill * 5 + viewer) % files.len());
            let mut viewers: Vec<_> = wanted
                .chain([11 - kill])
                .map(|film| (film, proxy.connect()))
                .collect();
            for (film, connection) in &mut viewers {
                connection.ask(&format!("GET /{film}"), "");
            }
            for (film, connection) in &mut viewers {
                assert_eq!(connection.head().status, 200);
                let length = (1 + kill) * 90 * KIB;
                assert!(connection.bytes(length) == files[*film].body()[..length]);
            }
            drop(proxy);
        }
        let proxy = start();
        // First, since a pass over all the films may evict what is held before it gets there.
        let held = (0..files.len()).find_map(|film| {
            let stream = proxy.stream(&format!("/{film}"));
            let span = &stream["tracks"][0]["layers"][0]["spans"][0];
            Some((film, span[0].as_u64()? as usize..span[1].as_u64()? as usize))
        });
        let (film, span) = held.expect("something survives");
        let response = proxy.range(&format!("/{film}"), span.clone());
        response.expect(206, &files[film].body()[span]);
        check_all(&proxy);
        assert!(proxy.stat("hit_bytes") > 0);
        assert!(proxy.stop().success());

        for (name, flips) in [("mocha.records", 40), ("mocha.index", 3)] {
            let file = fs::File::options()
                .write(true)
                .open(folder.path().join(name))
                .unwrap();
            let length = file.metadata().unwrap().len();
            for noise in content(flips, flips as usize * 8).as_chunks().0 {
                file.write_all_at(noise, u64::from_be_bytes(*noise) % (length - 8))
                    .unwrap();
            }
        }
        let proxy = start();
        assert!(proxy.stat("stored_bytes") > 0);
        check_all(&proxy);
        assert!(proxy.stat("origin_bytes") > 0);
    };
    thread::scope(|scope| {
        let crashes = scope.spawn(crashes);
        let mut most = 0;
        while !crashes.is_finished() {
            most = most.max(usage(folder.path()));
            thread::sleep(Duration::from_millis(1));
        }
        assert!((CAPACITY * 8 / 10..=CAPACITY).contains(&most), "{most}");
    });
}

#[test]
fn damaged_chunk_is_fetched_again_and_counted() {
    let (folder, files) = (tempdir().unwrap(), films(1, 3 * MIB));
    let origin = origin_of(&files);
    let start = || loaded(&origin.url(), &flags(folder.path(), 16 * MIB));
    let proxy = start();
    proxy.get("/0").expect(200, files[0].body());
    proxy.settle();
    assert!(proxy.stop().success());
    let records = fs::File::options()
        .write(true)
        .open(folder.path().join("mocha.records"))
        .unwrap();
    records.write_all_at(b"damage", 2_000_000).unwrap();

    let proxy = start();
    proxy.get("/0").expect(200, files[0].body());
    assert_eq!(proxy.stat("damaged_records"), 1);
    assert!((1..=MIB).contains(&proxy.stat("origin_bytes")));
}

#[test]
fn purge_survives_a_kill_straight_after_its_answer() {
    let (folder, files) = (tempdir().unwrap(), films(2, 300 * KIB));
    let origin = origin_of(&files);
    let start = || loaded(&origin.url(), &flags(folder.path(), 16 * MIB));
    let proxy = start();
    proxy.get("/0").expect(200, files[0].body());
    proxy.get("/1").expect(200, files[1].body());
    proxy.settle();
    assert!(proxy.stop().success());

    let proxy = start();
    eventually("the purge is confirmed", || {
        proxy.admin("DELETE /streams?key=/0").status != 503
    });
    drop(proxy);
    let proxy = start();
    assert_eq!(
        [proxy.get("/0").is_hit(), proxy.get("/1").is_hit()],
        [false, true]
    );
}

#[test]
fn purged_segment_stays_away_after_a_kill_and_after_a_scan() {
    let origin = Origin::start(|request| match &*request.target {
        "/list.m3u8" => File::of("#EXTM3U\n#EXTINF:2,\n0.ts\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n")
            .answer(request),
        target => File::of(target.repeat(1000)).answer(request),
    });
    for loses_index in [false, true] {
        let folder = tempdir().unwrap();
        let flags = flags(folder.path(), 16 * MIB) + " --prefetch-segments 0";
        let proxy = loaded(&origin.url(), &flags);
        for target in ["/list.m3u8", "/0.ts", "/1.ts"] {
            proxy.get(target);
        }
        wait_until_written(&proxy, folder.path());
        eventually("the purge is confirmed", || {
            proxy.admin("DELETE /streams?key=/1.ts").status != 503
        });
        drop(proxy);
        if loses_index {
            fs::remove_file(folder.path().join("mocha.index")).unwrap();
        }
        let proxy = loaded(&origin.url(), &flags);
        proxy.get("/list.m3u8");
        let before = origin.requests().len();
        for target in ["/0.ts", "/1.ts"] {
            proxy.get(target).expect(200, target.repeat(1000));
        }
        assert_eq!(origin.targets()[before..], ["/1.ts"]);
    }
}

#[test]
fn full_disk_leaves_a_proxy_that_serves_and_caches_in_memory() {
    let folder = tempdir().unwrap();
    let files = [
        File::of(content(0, 4 * MIB)),
        File::of(content(1, 300 * KIB)),
    ];
    let origin = origin_of(&files);
    let unlimited = Proxy::command(&origin.url(), &flags(folder.path(), 16 * MIB));
    let mut limited = Command::new("sh");
    limited
        .args(["-c", "ulimit -f 64 && exec \"$@\"", "sh"])
        .arg(unlimited.get_program())
        .args(unlimited.get_args());
    let proxy = Proxy::spawn(limited);

    proxy.get("/0").expect(200, files[0].body());
    eventually("the failure is counted", || {
        proxy.stat("disk_errors") > 0 && proxy.stat("disk_degraded") == 1
    });
    eventually("memory caches a film", || {
        proxy.get("/1").expect(200, files[1].body()).is_hit()
    });
    proxy.get("/0").expect(200, files[0].body());
    assert!(proxy.stat("memory_bytes") < 2 * MIB);
    assert!(proxy.stop().success());
}

/// A title of one large segment, which is in `folder` and not in the memory of the proxy.
fn with_segment_on_disk(folder: &Path, segment: &File) -> (Origin, Proxy) {
    let (list, segment) = (
        File::of("#EXTM3U\n#EXTINF:2,\n0.ts\n#EXT-X-ENDLIST\n"),
        segment.clone(),
    );
    let origin = Origin::start(move |request| match &*request.target {
        "/list.m3u8" => list.answer(request),
        _ => segment.answer(request),
    });
    let flags = flags(folder, 16 * MIB);
    let proxy = loaded(&origin.url(), &flags);
    proxy.get("/list.m3u8");
    proxy.get("/0.ts");
    proxy.settle();
    assert!(proxy.stop().success());
    let proxy = loaded(&origin.url(), &flags);
    proxy.get("/list.m3u8");
    (origin, proxy)
}

#[test]
fn range_of_a_segment_reads_its_head_and_its_own_frame() {
    let (folder, segment) = (tempdir().unwrap(), File::new(2 * MIB));
    let (origin, proxy) = with_segment_on_disk(folder.path(), &segment);
    let (sent, read) = (origin.sent(), proxy.stat("disk_read_bytes"));
    let span = MIB + 1000..MIB + 2000;
    let reply = proxy.range("/0.ts", span.clone());
    assert!(reply.expect(206, segment.body().slice(span)).is_hit());
    assert_eq!(proxy.stat("disk_read_bytes") - read, 128 * KIB);
    assert!(proxy.get("/0.ts").expect(200, segment.body()).is_hit());
    assert_eq!(origin.sent(), sent);
    assert!(proxy.stat("memory_bytes") < 64 * KIB);
}

#[test]
fn segment_that_is_damaged_half_way_is_finished_from_the_origin_and_stored_again() {
    let (folder, segment) = (tempdir().unwrap(), File::new(2 * MIB));
    let (origin, proxy) = with_segment_on_disk(folder.path(), &segment);
    let records = fs::File::options()
        .write(true)
        .open(folder.path().join("mocha.records"));
    records
        .unwrap()
        .write_all_at(b"damage", 1500 * KIB as u64)
        .unwrap();
    let sent = origin.sent();
    proxy.get("/0.ts").expect(200, segment.body());
    assert!((500 * KIB..MIB).contains(&(origin.sent() - sent)));
    eventually("the damage is counted", || {
        proxy.stat("damaged_records") == 1
    });
    proxy.get("/0.ts").expect(200, segment.body());
    proxy.settle();
    assert!(proxy.get("/0.ts").expect(200, segment.body()).is_hit());
}

#[test]
fn deleting_one_of_two_folders_loses_only_the_films_in_it() {
    let (folders, files) = (
        [tempdir().unwrap(), tempdir().unwrap()],
        films(20, 100 * KIB),
    );
    let (origin, lost) = (origin_of(&files), folders[1].path());
    let flags = format!(
        "{} --dir {}",
        flags(folders[0].path(), 16 * MIB),
        lost.display()
    );
    let hits = |proxy: &Proxy| {
        let get =
            |(film, file): (usize, &File)| proxy.get(&format!("/{film}")).expect(200, file.body());
        files
            .iter()
            .enumerate()
            .map(get)
            .filter(|reply| reply.is_hit())
            .count()
    };
    let proxy = loaded(&origin.url(), &flags);
    assert_eq!(hits(&proxy), 0);
    proxy.settle();
    assert!(proxy.stop().success());
    let in_lost = usage(lost) / (100 * KIB);
    fs::remove_dir_all(lost).unwrap();
    assert!((1..20).contains(&in_lost));
    assert_eq!(hits(&loaded(&origin.url(), &flags)), 20 - in_lost);
}
