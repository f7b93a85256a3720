use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use anyhow::bail;
use bytes::Bytes;
use mocha_cache::{Description, Read, Stream, Track};
use mocha_host::{Counter, Counters, Host, Options};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::client::{PATIENCE, host, until};

fn film(host: &Host<String>) -> Stream<String> {
    let shape = Description::new("v1", vec![Track::bytes(1000)]);
    host.cache()
        .open("film".to_owned(), shape, host.now())
        .unwrap()
}

async fn read_at(host: Host<String>, position: u64) -> Read {
    let mut viewer = film(&host).viewer(0, position, 1, host.now());
    timeout(PATIENCE, host.read(&mut viewer, 0, position))
        .await
        .unwrap()
}

/// Drives `host` with fetches that never end, and counts those that are alive.
fn drive_stalled(host: &Host<String>) -> Counters {
    let alive = Counters::default();
    let counted = alive.clone();
    host.drive(move |_| {
        let fetch = counted.viewer();
        async move {
            let _fetch = fetch;
            pending().await
        }
    });
    alive
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn viewers_who_miss_together_share_one_fetch() {
    let (host, fetches) = (host().await, Arc::new(AtomicU64::new(0)));
    let (origin, counted) = (host.clone(), Arc::clone(&fetches));
    host.drive(move |fetch| {
        counted.fetch_add(1, Relaxed);
        let host = origin.clone();
        async move {
            until(|| host.cache().stats().misses == 8).await;
            fetch
                .stream
                .insert(0, 0, 0..1000, vec![5; 1000].into(), host.now())?;
            Ok(())
        }
    });
    let viewers: JoinSet<_> = (0..8).map(|_| read_at(host.clone(), 0)).collect();
    for read in viewers.join_all().await {
        assert!(matches!(read, Read::Ready { chunk, .. } if chunk.payload()[..] == [5; 1000]));
    }
    assert_eq!(fetches.load(Relaxed), 1);
}

#[tokio::test]
async fn a_fetch_that_fails_panics_or_brings_nothing_fails_its_viewer() {
    for ending in ["error", "panic", "nothing"] {
        let host = host().await;
        host.drive(move |_| async move {
            match ending {
                "error" => bail!("the origin is down"),
                "panic" => panic!("a fault in the host"),
                _ => Ok(()),
            }
        });
        let started = host.now();
        assert!(
            matches!(read_at(host.clone(), 0).await, Read::Failed),
            "{ending}"
        );
        assert!(
            host.now() - started < Duration::from_secs(29),
            "only the time-out ended it"
        );
    }
}

#[tokio::test]
async fn a_fetch_that_breaks_off_keeps_its_pieces_and_only_the_rest_is_asked_for() {
    let (host, asked) = (host().await, Counter::default());
    let (clock, counted) = (host.clock(), asked.clone());
    host.drive(move |fetch| {
        let span = fetch.parts[0].span.clone();
        counted.add(span.end - span.start);
        async move {
            let mut writer = fetch.stream.writer(0, 0);
            writer.push(
                span.start..span.start + 500,
                vec![1; 500].into(),
                clock.now(),
            )?;
            bail!("the connection broke")
        }
    });
    let mut viewer = film(&host).viewer(0, 0, 1, host.now());
    for position in [0, 500] {
        assert!(matches!(
            host.read(&mut viewer, 0, position).await,
            Read::Ready { .. }
        ));
    }
    assert_eq!(asked.get(), 1000 + 500);
}

#[tokio::test]
async fn a_fetch_is_dropped_when_its_last_viewer_leaves() {
    let host = host().await;
    let alive = drive_stalled(&host);
    let viewer = tokio::spawn(read_at(host.clone(), 0));
    until(|| alive.viewers() == 1).await;
    viewer.abort();
    until(|| alive.viewers() == 0).await;
    assert_eq!(host.cache().stats().fetches, 0);
}

#[tokio::test]
async fn a_stalled_fetch_is_dropped_at_the_time_out() {
    let options = Options::new(1 << 20);
    let host = Host::start(&options, |builder| {
        builder.fetch_timeout(Duration::from_millis(20))
    });
    let host = host.await.unwrap();
    let alive = drive_stalled(&host);
    assert!(matches!(read_at(host.clone(), 0).await, Read::Failed));
    until(|| alive.viewers() == 0).await;
}

#[tokio::test]
async fn an_adopted_fetch_serves_viewers_in_place_of_a_new_one() {
    let host = host().await;
    let others = drive_stalled(&host);
    let (stream, origin) = (film(&host), host.clone());
    let id = stream.adopt(0, 0, 0..1000, host.now()).unwrap();
    host.adopt(id, async move {
        until(|| origin.cache().stats().misses == 1).await;
        stream.insert(0, 0, 0..1000, Bytes::from(vec![1; 1000]), origin.now())?;
        Ok(())
    });
    assert!(matches!(read_at(host.clone(), 0).await, Read::Ready { .. }));
    assert_eq!(others.viewers(), 0);
}

#[tokio::test]
async fn a_fetch_cancelled_before_its_adoption_is_dropped() {
    let (host, alive) = (host().await, Counters::default());
    let id = film(&host).adopt(0, 0, 0..1000, host.now()).unwrap();
    host.cache().purge("film", host.now());
    while host.cache().poll_action(host.now()).is_some() {}
    let fetch = alive.viewer();
    host.adopt(id, async move {
        let _fetch = fetch;
        pending().await
    });
    until(|| alive.viewers() == 0).await;
}

#[tokio::test]
async fn shutdown_returns_after_the_fetches_are_gone() {
    let host = host().await;
    let alive = drive_stalled(&host);
    let _viewer = tokio::spawn(read_at(host.clone(), 0));
    until(|| alive.viewers() == 1).await;
    host.shutdown().await;
    assert_eq!(alive.viewers(), 0);
}

#[tokio::test]
async fn the_clock_counts_from_the_unix_epoch() {
    let now = host().await.now();
    assert!(now.abs_diff(SystemTime::UNIX_EPOCH.elapsed().unwrap()) < PATIENCE);
}

#[test]
fn a_counter_loses_nothing_between_threads() {
    let counter = Counter::default();
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| (0..1000).for_each(|_| counter.add(3)));
        }
    });
    assert_eq!(counter.get(), 60_000);
}
