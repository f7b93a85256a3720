//! Dropped caches leave nothing behind. This is a program of its own because it counts all memory.

#[expect(dead_code, reason = "the other tests use the rest")]
#[path = "embedder/support.rs"]
mod support;

use std::alloc::System;
use std::path::Path;

use cap::Cap;
use mocha_tower::HttpCache;
use tower::{Layer, ServiceExt};

use crate::support::*;

#[global_allocator]
static MEMORY: Cap<System> = Cap::new(System, usize::MAX);

/// Leaves a cache with a file, a title, viewers who are expected back, and fetches under way.
async fn use_and_drop(folder: Option<&Path>) {
    let cache = HttpCache::builder(64 << 20).run_size(64 << 10);
    let cache = folder.into_iter().fold(cache, |it, folder| it.dir(folder));
    let cache = cache.build().await.unwrap();
    cache.fill_from::<_, (), _>(Origin::new("a"));
    let service = cache.layer(Origin::new("a"));
    for path in ["/list.m3u8", "/0.ts"] {
        let url = format!("http://a.example{path}");
        get(&service, &url).await.of("a", path);
    }
    let film = request("http://a.example/film").body(()).unwrap();
    assert_eq!(service.oneshot(film).await.unwrap().status(), 200);
}

/// The open files, where the system lists them.
fn files() -> usize {
    std::fs::read_dir("/proc/self/fd").map_or(0, Iterator::count)
}

#[tokio::test]
async fn a_thousand_caches_leave_no_memory_task_or_file() {
    let folders = tempfile::tempdir().unwrap();
    let tasks = || {
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks()
    };
    let (tasks_before, files_before) = (tasks(), files());
    let rounds = async |numbers: std::ops::Range<usize>| {
        for number in numbers {
            let folder = folders.path().join(number.to_string());
            use_and_drop((number % 50 == 0).then_some(&*folder)).await;
        }
        eventually("the tasks end", || tasks() == tasks_before).await;
        eventually("the files close", || files() == files_before).await;
    };
    // The runtime's queues and threads grow once.
    rounds(0..10).await;
    let before = MEMORY.allocated();
    rounds(10..1010).await;
    // A leak of 16 bytes a cache would exceed this.
    eventually("the memory is freed", || {
        MEMORY.allocated() < before + 16_000
    })
    .await;
}
