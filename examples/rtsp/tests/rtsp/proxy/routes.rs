//! Several origins, redirects, and a source in the same process.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use mocha_rtp_model::{Entry, Frame, Piece};
use mocha_rtsp::server::{Piped, Refusal, Source};
use mocha_rtsp::wire::{Headers, Request, Response};
use mocha_rtsp_proxy::Route;

use super::rig::{Axis, Script, Scripted, Tap, TestProxy, seconds, stage, stage_with, unit};

const ALL: &str = "npt=0-";

fn to(origin: &Scripted) -> Route {
    Route::to(origin.url().parse().unwrap())
}

fn redirecting(location: String) -> Script {
    Script::new(Axis::File, 9)
        .hooked(move |_: &Request| Some(Response::new(302).with("Location", &location)))
}

#[tokio::test(start_paused = true)]
async fn origins_share_one_cache_by_host_and_prefix() {
    let mut origins = Vec::new();
    for length in 1..=3 {
        origins.push(Scripted::start(Script::new(Axis::File, length)).await);
    }
    let proxy = TestProxy::built(|builder| {
        let builder =
            builder
                .route(None, "/cam/", to(&origins[0]))
                .route(None, "/cam/b/", to(&origins[1]));
        builder.route(Some("localhost"), "/cam/", to(&origins[2]))
    })
    .await;
    let named = proxy.url("/cam/a").replace("127.0.0.1", "localhost");
    for _ in ["miss", "hit"] {
        for (url, frames) in [
            (proxy.url("/cam/a"), 25),
            (proxy.url("/cam/b/a"), 50),
            (named.clone(), 75),
        ] {
            Tap::watch(&url, ALL).await.assert_frames(0..frames);
        }
    }
    assert!(origins.iter().all(|origin| origin.state().plays == 1));
    assert!(origins[1].state().requests[0].url.ends_with("/cam/b/a"));
    assert_eq!(Tap::refusal(&proxy.url("/other"), ALL).await, Some(404));
}

#[tokio::test(start_paused = true)]
async fn a_redirect_is_followed_only_to_a_server_that_the_operator_named() {
    let edge = Scripted::start(Script::new(Axis::File, 1)).await;
    let script = redirecting(format!("{}/moved", edge.url()));
    let (front, _proxy, url) = stage(script.clone()).await;
    assert_eq!(Tap::refusal(&url, ALL).await, Some(502));
    assert!(edge.state().requests.is_empty());

    let (_front, _proxy, url) = stage_with(script, |route| {
        route.redirect_to(edge.url().parse().unwrap())
    })
    .await;
    Tap::watch(&url, ALL).await.assert_frames(0..25);
    let routed =
        TestProxy::built(|builder| builder.origin(to(&front)).route(None, "/edge/", to(&edge)))
            .await;
    Tap::watch(&routed.url("/a"), ALL)
        .await
        .assert_frames(0..25);

    let (circle, _proxy, url) = stage(redirecting("/again".into())).await;
    assert_eq!(
        (Tap::refusal(&url, ALL).await, circle.state().requests.len()),
        (Some(502), 6)
    );
}

/// Two seconds of sound, and a count of the plays.
struct Counted(Arc<AtomicUsize>);

impl Source for Counted {
    type Presentation = Piped;

    async fn open(&self, _: &str, _: &Headers) -> Result<Piped, Refusal> {
        let plays = self.0.clone();
        Piped::new(
            "m=audio 0 RTP/AVP 0",
            Some(seconds(2)),
            move |from, pipe| {
                plays.fetch_add(1, Ordering::Relaxed);
                tokio::spawn(async move {
                    for number in from.as_millis() as u32 / 40..50 {
                        let pieces = vec![Piece {
                            layer: 0,
                            payload: unit(&[], number).into(),
                        }];
                        let _ = pipe
                            .send((0, Frame::new((number * 320).into(), Entry::Closed, pieces)))
                            .await;
                    }
                });
            },
        )
    }
}

#[tokio::test(start_paused = true)]
async fn a_source_in_the_same_process_is_played_once() {
    crate::clock::step_gently();
    let plays = Arc::new(AtomicUsize::new(0));
    let proxy =
        TestProxy::built(|builder| builder.origin(Route::over(Counted(plays.clone())))).await;
    for _ in ["miss", "hit"] {
        Tap::watch(&proxy.url("/a"), ALL).await.assert_frames(0..50);
    }
    assert_eq!(plays.load(Ordering::Relaxed), 1);
}
