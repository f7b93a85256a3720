//! What the proxy's tests are made of.

mod clip;
mod origin;
mod player;
#[cfg(target_os = "linux")]
mod program;
mod script;
mod scripted;
mod session;
mod tap;

use std::net::SocketAddr;
use std::time::Duration;

pub(super) use clip::{Clip, FRAME_TICKS, Unit};
use mocha_host::Host;
use mocha_rtsp::proxy::{Proxy, Settings};
use mocha_rtsp_proxy::{Builder, Route};
pub(super) use origin::{Auth, Fault, Origin, Quirks};
pub(super) use player::{Player, Watched};
#[cfg(target_os = "linux")]
pub(super) use program::Program;
pub(super) use script::{Axis, Script, Track, at, unit};
pub(super) use scripted::Scripted;
pub(super) use tap::{Tap, runs};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

/// Long enough for a loaded machine. No passing test waits for it.
pub(super) const PATIENCE: Duration = Duration::from_secs(30);

/// A proxy in this process, which stops when dropped.
pub(super) struct TestProxy {
    pub(super) address: SocketAddr,
    pub(super) host: Host<String>,
    running: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl TestProxy {
    pub(super) async fn start(origin: &str, configure: impl FnOnce(&mut Settings)) -> Self {
        let mut settings = Settings::new(origin);
        configure(&mut settings);
        Self::serve(Proxy::start(&settings).await.unwrap())
    }

    /// A proxy with one route to `origin`.
    pub(super) async fn routed(origin: &str, route: impl FnOnce(Route) -> Route) -> Self {
        Self::built(|builder| builder.origin(route(Route::to(origin.parse().unwrap())))).await
    }

    pub(super) async fn built(configure: impl FnOnce(Builder) -> Builder) -> Self {
        let settings = Settings::new("");
        let builder = configure(settings.builder().unwrap());
        Self::serve(Proxy::with(&settings, builder).await.unwrap())
    }

    fn serve(proxy: Proxy) -> Self {
        let (address, host) = (proxy.address, proxy.host.clone());
        let (running, stop) = oneshot::channel();
        let task = tokio::spawn(proxy.serve(stop));
        Self {
            address,
            host,
            running,
            task,
        }
    }

    pub(super) async fn stop(self) {
        drop(self.running);
        self.task.await.unwrap();
    }

    pub(super) fn url(&self, target: &str) -> String {
        format!("rtsp://{}{target}", self.address)
    }

    /// Plays a stream from start to end over TCP.
    pub(super) async fn watch(&self, target: &str) -> Watched {
        Player::open(&self.url(target)).await.watch("npt=0-").await
    }

    /// The frames of a video layer that are held, as runs.
    pub(super) fn held(&self, target: &str, layer: u8) -> Vec<(u64, u64)> {
        let runs = self
            .host
            .cache()
            .stream(target)
            .map(|stream| stream.held(0, layer));
        let frame = |ticks: u64| ticks.div_ceil(FRAME_TICKS.into());
        runs.into_iter()
            .flatten()
            .map(|run| (frame(run.start), frame(run.end)))
            .collect()
    }

    /// Drops a layer of a track from `start` to `end` milliseconds, as eviction would.
    pub(super) fn evict(&self, target: &str, track: u16, layer: u8, start: u64, end: u64) {
        let stream = self.host.cache().stream(target).unwrap();
        let rate = stream.description().unwrap().tracks[usize::from(track)].units_per_second;
        stream.remove(
            track,
            layer,
            start * rate / 1000..end * rate / 1000,
            self.host.now(),
        );
    }
}

/// An origin with `clip` under every name, and a proxy with default settings in front of it.
pub(super) async fn rig(clip: Clip, quirks: Quirks) -> (Origin, TestProxy) {
    rig_with(clip, quirks, |_| {}).await
}

pub(super) async fn rig_with(
    clip: Clip,
    quirks: Quirks,
    configure: impl FnOnce(&mut Settings),
) -> (Origin, TestProxy) {
    let origin = Origin::start(clip, quirks).await;
    let proxy = TestProxy::start(&origin.url(), configure).await;
    (origin, proxy)
}

/// A scripted origin, a proxy with default settings in front of it, and a stream's URL there.
pub(super) async fn stage(script: Script) -> (Scripted, TestProxy, String) {
    stage_with(script, |route| route).await
}

pub(super) async fn stage_with(
    script: Script,
    route: impl FnOnce(Route) -> Route,
) -> (Scripted, TestProxy, String) {
    let origin = Scripted::start(script).await;
    let proxy = TestProxy::routed(&origin.url(), route).await;
    let url = proxy.url("/a");
    (origin, proxy, url)
}

pub(super) const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(super) fn with_user(url: &str, userinfo: &str) -> String {
    url.replacen("//", &format!("//{userinfo}@"), 1)
}

pub(super) async fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let wait = async {
        while !holds() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    assert!(
        timeout(PATIENCE, wait).await.is_ok(),
        "it never happened that {what}"
    );
}
