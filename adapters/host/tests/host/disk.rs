//! A host with real files.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;

use bytes::Bytes;
use mocha_cache::{Description, Read, Stream, Track};
use mocha_host::{Admin, Host, Options};
use tempfile::tempdir;

use crate::client::{ask, until};

const CHUNK: u64 = 50_000;

async fn try_start(folder: &Path, capacity: u64) -> anyhow::Result<Host<String>> {
    let mut options = Options::new(capacity);
    (options.dir, options.memory) = (Some(folder.into()), 4 * CHUNK);
    options.admin = Some(([127, 0, 0, 1], 0).into());
    Host::start(&options, |builder| builder).await
}

async fn start(folder: &Path, capacity: u64) -> Host<String> {
    let host = try_start(folder, capacity).await.unwrap();
    until(|| !host.cache().disk().unwrap().stats().disk.loading).await;
    host
}

fn content(number: u64) -> Bytes {
    vec![number as u8; CHUNK as usize].into()
}

fn store(host: &Host<String>, key: &str, chunks: u64) -> Stream<String> {
    let shape = Description::new("v1", vec![Track::bytes(chunks * CHUNK)]).with_meta("headers");
    let stream = host
        .cache()
        .open(key.to_owned(), shape, host.now())
        .unwrap();
    for number in 0..chunks {
        let span = number * CHUNK..(number + 1) * CHUNK;
        stream
            .insert(0, 0, span, content(number), host.now())
            .unwrap();
    }
    stream
}

/// The larger of what `du` and `du --apparent-size` say.
fn usage(folder: &Path) -> u64 {
    let files = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().metadata().unwrap());
    let all = files.chain(fs::metadata(folder));
    all.map(|file| file.len().max(file.blocks() * 512)).sum()
}

fn contents(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    let read = |entry: fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            fs::read(entry.path()).unwrap(),
        )
    };
    let mut contents: Vec<_> = entries.map(read).collect();
    contents.sort();
    contents
}

#[tokio::test]
async fn what_was_stored_before_a_shutdown_plays_without_an_origin() {
    let parent = tempdir().unwrap();
    let folder = parent.path().join("made/on/demand");
    let host = start(&folder, 16 << 20).await;
    store(&host, "film", 40);
    host.shutdown().await;

    let host = start(&folder, 16 << 20).await;
    let film = host.cache().stream("film").unwrap();
    assert_eq!(film.description().unwrap().meta, "headers");
    assert_eq!(
        *host.peek(&film, 0, 0, 39 * CHUNK).await.unwrap().payload(),
        content(39)
    );
    let mut viewer = film.viewer(0, 0, 1, host.now());
    for number in 0..40 {
        let read = host.read(&mut viewer, 0, number * CHUNK).await;
        assert!(
            matches!(read, Read::Ready { chunk, hit: true } if *chunk.payload() == content(number))
        );
    }
    host.shutdown().await;
}

#[tokio::test]
async fn real_use_stays_within_the_capacity_and_follows_it_down() {
    let folder = tempdir().unwrap();
    let host = start(folder.path(), 4 << 20).await;
    for film in 0..30 {
        let stream = store(&host, &film.to_string(), 10);
        let _pin = stream.pin(0, 0, 0..CHUNK);
        until(|| {
            assert!(usage(folder.path()) <= 4 << 20);
            host.cache().disk().unwrap().stats().unwritten_bytes == 0
        })
        .await;
    }
    host.shutdown().await;
    assert!(usage(folder.path()) > 3_800_000);

    let host = start(folder.path(), 1 << 20).await;
    until(|| usage(folder.path()) <= 1 << 20).await;
    assert!((800_000..1 << 20).contains(&host.cache().stats().stored_bytes));
    host.shutdown().await;
}

#[tokio::test]
async fn second_host_is_kept_out_of_the_folder_until_the_first_has_stopped() {
    let folder = tempdir().unwrap();
    let first = start(folder.path(), 1 << 20).await;
    let error = try_start(folder.path(), 1 << 20)
        .await
        .unwrap_err()
        .to_string();
    assert!(error.contains("another process"), "{error}");
    first.shutdown().await;
    start(folder.path(), 1 << 20).await.shutdown().await;
}

#[tokio::test]
async fn other_files_are_left_alone_even_behind_a_link_with_our_name() {
    let folder = tempdir().unwrap();
    let notes = folder.path().join("notes.txt");
    fs::write(&notes, "mine").unwrap();
    let host = start(folder.path(), 1 << 20).await;
    store(&host, "film", 40);
    host.shutdown().await;

    let index = folder.path().join("mocha.index");
    fs::remove_file(&index).unwrap();
    symlink(&notes, &index).unwrap();
    let error = try_start(folder.path(), 1 << 20).await.unwrap_err();
    assert!(format!("{error:#}").ends_with("mocha.index: it is not a plain file"));
    assert_eq!(fs::read(notes).unwrap(), b"mine");
}

#[tokio::test]
async fn newer_format_stops_the_start_and_is_left_untouched() {
    let folder = tempdir().unwrap();
    fs::write(
        folder.path().join("mocha.records"),
        b"MochaDsk\x07\0\0\0 and who knows what",
    )
    .unwrap();
    let before = contents(folder.path());
    let error = try_start(folder.path(), 1 << 20)
        .await
        .unwrap_err()
        .to_string();
    assert!(
        error.ends_with("has format 7, newer than format 1 of this release"),
        "{error}"
    );
    assert_eq!(contents(folder.path()), before);
}

#[tokio::test]
async fn purge_is_on_disk_when_the_admin_server_answers() {
    let (folder, copy) = (tempdir().unwrap(), tempdir().unwrap());
    let host = start(folder.path(), 16 << 20).await;
    store(&host, "purged", 5);
    store(&host, "kept", 5);
    host.shutdown().await;

    let host = start(folder.path(), 16 << 20).await;
    let address = Admin::new(&host).start().unwrap().unwrap();
    // A loaded machine can take longer over a sync than the server waits.
    while ask(address, "DELETE /streams?key=purged").await.status == 503 {}
    fs::copy(
        folder.path().join("mocha.records"),
        copy.path().join("mocha.records"),
    )
    .unwrap();
    let stats = ask(address, "GET /stats").await.json();
    assert!(stats["disk_bytes"].as_u64() > Some(5 * CHUNK) && stats["disk_errors"] == 0);
    host.shutdown().await;

    let crashed = start(copy.path(), 16 << 20).await;
    let keys: Vec<_> = crashed
        .cache()
        .streams()
        .iter()
        .map(|stream| stream.key().clone())
        .collect();
    assert_eq!(keys, ["kept"]);
    crashed.shutdown().await;
}

#[tokio::test]
async fn folder_that_takes_no_files_leaves_a_cache_in_memory_and_counts_errors() {
    let folder = tempdir().unwrap();
    let host = start(folder.path(), 16 << 20).await;
    host.shutdown().await;
    // The index is made only when it is first written, by which time its name is taken.
    let index = folder.path().join("mocha.index");
    fs::remove_file(&index).unwrap();
    let cache = mocha_cache::Cache::<String>::builder(16 << 20)
        .disk(1 << 20, 1)
        .build()
        .unwrap();
    let (port, clock) = (cache.disk().unwrap(), mocha_host::Clock::new());
    let now = move || {
        let _ = fs::create_dir(&index);
        clock.now()
    };
    let driver = mocha_host::DiskDriver::start(port, folder.path(), now).unwrap();
    let shape = Description::new("v1", vec![Track::bytes(CHUNK)]);
    let film = cache.open("film".to_owned(), shape, clock.now()).unwrap();
    film.insert(0, 0, 0..CHUNK, content(1), clock.now())
        .unwrap();
    until(|| driver.stats().degraded && driver.stats().disk.errors > 0).await;
    assert_eq!(
        *film.get(0, 0, 0, clock.now()).unwrap().payload(),
        content(1)
    );
    assert!(!driver.flush());
}
