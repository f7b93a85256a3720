//! Several folders, and ranges that are read straight from them.

use std::fs;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use mocha_cache::{Description, Track};
use mocha_host::{Host, RangeReader, Settings, StartError};
use tempfile::tempdir;

const LENGTH: u64 = 200_000;
const FILMS: u32 = 24;

async fn try_open(folders: &[PathBuf]) -> Result<Host<u32>, StartError> {
    let mut settings = Settings::new(32 << 20);
    (settings.dirs, settings.memory) = (folders.to_vec(), 1 << 20);
    Host::open(&settings, |builder| builder).await
}

async fn open(folders: &[PathBuf]) -> Host<u32> {
    let host = try_open(folders).await.unwrap();
    crate::client::until(|| !host.cache().disk().unwrap().stats().disk.loading).await;
    host
}

fn content(key: u32) -> Bytes {
    format!("film {key:>2}").repeat(LENGTH as usize / 7 + 1)[..LENGTH as usize]
        .to_owned()
        .into()
}

/// Two folders that hold all the films.
async fn filled(parent: &Path) -> [PathBuf; 2] {
    let folders = ["a", "b"].map(|name| parent.join(name));
    let host = open(&folders).await;
    for key in 0..FILMS {
        let shape = Description::new("v1", vec![Track::bytes(LENGTH)]);
        let film = host.cache().open(key, shape, host.now()).unwrap();
        film.insert(0, 0, 0..LENGTH, content(key), host.now())
            .unwrap();
    }
    host.shutdown().await;
    folders
}

/// The films that are held, each of which is checked in one range.
async fn held(host: &Host<u32>) -> Vec<u32> {
    let mut held = Vec::new();
    for film in (0..FILMS).filter_map(|key| host.cache().stream(&key)) {
        let mut viewer = film.viewer_until(0, 0..0, 1, host.now());
        let read = RangeReader::default()
            .read(host, &mut viewer, 70_000..80_000)
            .await;
        assert!(read.unwrap() == (content(*film.key()).slice(70_000..80_000), true));
        held.push(*film.key());
    }
    held
}

#[tokio::test]
async fn ranges_are_read_from_both_folders_whatever_the_page_cache_has() {
    let parent = tempdir().unwrap();
    let folders = filled(parent.path()).await;
    let host = open(&folders).await;
    let stats = || host.cache().disk().unwrap().stats();
    let before = stats().disk.read_bytes;
    #[cfg(target_os = "linux")]
    for folder in &folders {
        let records = fs::File::open(folder.join("mocha.records")).unwrap();
        rustix::fs::fadvise(records, 0, None, rustix::fs::Advice::DontNeed).unwrap();
    }
    for pass in 1..3 {
        assert_eq!(held(&host).await.len(), FILMS as usize);
        assert_eq!(
            stats().disk.read_bytes - before,
            (pass * u64::from(FILMS)) << 16
        );
    }
    assert_eq!(stats().memory_bytes, 0);
}

#[tokio::test]
async fn folder_that_cannot_be_used_loses_its_share_and_brings_no_purged_film_back() {
    let parent = tempdir().unwrap();
    let (folders, aside) = (filled(parent.path()).await, parent.path().join("aside"));
    fs::rename(&folders[1], &aside).unwrap();
    fs::write(&folders[1], "no folder").unwrap();
    let host = open(&folders).await;
    let left = held(&host).await;
    assert!((5..20).contains(&left.len()), "{left:?}");
    assert_eq!(host.cache().disk().unwrap().stats().disks_out, 1);
    for key in (0..FILMS).filter(|key| *key != left[0]) {
        host.cache().purge(&key, host.now());
    }
    host.shutdown().await;

    fs::remove_file(&folders[1]).unwrap();
    fs::rename(&aside, &folders[1]).unwrap();
    assert_eq!(held(&open(&folders).await).await, left[..1]);
}

#[tokio::test]
async fn folders_may_come_in_any_order_and_beside_a_new_one() {
    let parent = tempdir().unwrap();
    let [a, b] = filled(parent.path()).await;
    for folders in [
        vec![b.clone(), a.clone()],
        vec![parent.path().join("c"), a, b],
    ] {
        let host = open(&folders).await;
        assert_eq!(held(&host).await.len(), FILMS as usize);
        host.shutdown().await;
    }
}

#[tokio::test]
async fn folder_that_is_named_twice_is_refused() {
    let parent = tempdir().unwrap();
    let error = try_open(&[parent.path().join("a"), parent.path().join("a/../a")])
        .await
        .unwrap_err();
    assert!(format!("{error:?}").contains("named twice"), "{error:?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 3)]
async fn readers_get_no_wrong_byte_while_their_chunks_are_evicted_and_overwritten() {
    let parent = tempdir().unwrap();
    let host = open(&filled(parent.path()).await).await;
    let writer = tokio::spawn({
        let host = host.clone();
        async move {
            for key in (0..FILMS).cycle().take(150) {
                host.cache().evict(1, host.now());
                let shape = Description::new("v1", vec![Track::bytes(LENGTH)]);
                let film = host.cache().open(key, shape, host.now()).unwrap();
                film.insert(0, 0, 0..LENGTH, content(key), host.now())
                    .unwrap();
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            }
        }
    });
    let (mut verified, mut old) = (0, Vec::new());
    while !writer.is_finished() {
        for film in (0..FILMS).filter_map(|key| host.cache().stream(&key)) {
            let viewer = film.viewer_until(0, 0..0, 1, host.now());
            old.extend(
                viewer
                    .ticket(0, 70_000..80_000)
                    .map(|ticket| (*film.key(), ticket)),
            );
        }
        // Some are fresh, and some have outlived their chunk.
        for (key, ticket) in old.iter().rev().step_by(1 + old.len() / 20) {
            if let Some(bytes) = host.read_ticket(ticket).await {
                assert!(bytes == content(*key).slice(70_000..80_000));
                verified += 1;
            }
        }
    }
    writer.await.unwrap();
    assert!(verified > 0);
}
