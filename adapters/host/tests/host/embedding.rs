//! What a library that embeds a host needs: plain settings, typed errors, and a stop from `Drop`.

use std::sync::Arc;

use clap::Parser;
use http::{Request, StatusCode};
use mocha_cache::{Description, Track};
use mocha_host::{Admin, Host, Options, PurgeError, Settings, StartError};

async fn open(settings: &Settings) -> Result<Host<String>, StartError> {
    Host::open(settings, |builder| builder).await
}

#[test]
fn flags_and_settings_have_the_same_defaults() {
    assert_eq!(Options::new(5).settings(), Settings::new(5));
}

#[test]
fn dir_may_be_repeated_and_the_flags_may_be_optional() {
    #[derive(Parser)]
    struct Cli {
        #[command(flatten)]
        options: Option<Options>,
    }
    let options = Cli::parse_from(["", "--dir", "a", "--dir=b"]).options;
    let options = options.unwrap();
    assert_eq!(options.dir, Some("a".into()));
    assert_eq!(
        options.settings().dirs,
        ["a", "b"].map(std::path::Path::new)
    );
    assert!(Cli::parse_from([""]).options.is_none());
}

#[tokio::test]
async fn a_thousand_stopped_hosts_leave_no_task_and_no_cache() {
    let (alive, metrics) = (Arc::new(()), tokio::runtime::Handle::current().metrics());
    for _ in 0..1000 {
        let held_by_cache = Arc::clone(&alive);
        let host: Host<String> = Host::open(&Settings::new(1 << 20), |builder| {
            builder.hotspots(move |_, _| {
                let _ = &held_by_cache;
                None
            })
        })
        .await
        .unwrap();
        host.run_fetches(|_| std::future::pending::<Result<(), String>>());
        let shape = Description::new("v1", vec![Track::bytes(1000)]);
        let film = host.cache().open("/a".to_owned(), shape, host.now());
        let mut viewer = film.unwrap().viewer(0, 0, 1, host.now());
        let _ = viewer.read(0, 0, host.now());
        while metrics.num_alive_tasks() < 2 {
            tokio::task::yield_now().await;
        }
        host.stop();
        drop((viewer, host));
        tokio::task::yield_now().await;
        tokio::task::yield_now().await;
        assert_eq!(metrics.num_alive_tasks(), 0);
    }
    assert_eq!(Arc::strong_count(&alive), 1);
}

#[cfg(unix)]
#[test]
fn a_stop_outside_the_runtime_frees_the_folder() {
    let (folder, mut settings) = (tempfile::tempdir().unwrap(), Settings::new(64 << 20));
    settings.dirs.push(folder.path().into());
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let host = runtime.block_on(open(&settings)).unwrap();
    let Err(StartError::Folder(error)) = runtime.block_on(open(&settings)) else {
        panic!("the folder is in use");
    };
    assert_eq!(error.kind(), std::io::ErrorKind::ResourceBusy);
    host.stop();
    runtime.block_on(open(&settings)).unwrap();
}

#[tokio::test]
async fn admin_answers_and_purges_without_a_server() {
    let host = open(&Settings::new(1 << 20)).await.unwrap();
    for key in ["/a/1", "/a/2", "/b"] {
        let shape = Description::new("v1", vec![Track::bytes(10)]);
        host.cache().open(key.into(), shape, host.now()).unwrap();
    }
    let admin = Admin::new(&host);
    let (request, ()) = Request::get("/stats").body(()).unwrap().into_parts();
    assert_eq!(admin.answer(&request).await.status(), StatusCode::OK);
    assert_eq!(admin.purge_prefix("").await, Err(PurgeError::EmptyPrefix));
    assert_eq!(admin.purge("/a").await, Ok(false));
    assert_eq!(admin.purge_prefix("/a/").await, Ok(true));
    assert!(admin.metrics().contains("\nmocha_streams 1\n"));
    assert_eq!(admin.purge("/b").await, Ok(true));
}
