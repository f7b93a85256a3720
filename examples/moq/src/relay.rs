//! Offers subscribers each broadcast that publishers announce, with a past.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use moq_net::track::Subscription;
use moq_net::{Hop, broadcast, cache, origin, track};
use tokio::task::{AbortHandle, JoinSet};

use crate::{Host, Stream, record, rewind};

/// `moq-net` keeps the groups near the edge by itself, for this long.
const EDGE_TIME: Duration = Duration::from_secs(5);
const MAX_BROADCASTS: usize = 1024;
const MAX_TRACKS: usize = 64;

/// How much of which tracks is kept.
#[derive(Clone, Debug)]
pub struct Shift {
    /// How far subscribers can go back, in media time. An ended broadcast stays this long too.
    pub window: Duration,
    /// The tracks that are recorded from the start. Others are from their first subscriber on.
    pub tracks: Vec<String>,
    /// About the most that `moq-net` keeps in its own cache.
    pub edge_bytes: u64,
}

/// The two sides of a relay. Give both to each session.
pub struct Relay {
    /// Where publishers' broadcasts arrive.
    pub ingest: origin::Producer,
    /// What subscribers see.
    pub egress: origin::Consumer,
}

impl Relay {
    /// Starts a relay whose tasks run until `host` stops.
    pub fn start(host: &Host, shift: Shift) -> Self {
        let bounds = cache::Config::default().with_capacity(shift.edge_bytes);
        let pool = cache::Pool::new(bounds.with_expiry(EDGE_TIME));
        let [ingest, egress] = [(); 2].map(|()| {
            let mut config = origin::Config::new(Hop::random());
            (config.pool, config.cache_duration) = (pool.clone(), EDGE_TIME);
            let (origin, driver) = origin::Producer::new(config);
            host.spawn(async move { _ = moq_net::time::run(driver).await });
            origin
        });
        // Nothing is fetched, but the driver also keeps the cache's time.
        host.run_fetches(|_| async { Err("a pushed track is never fetched") });
        let (from, to) = (ingest.consume(), egress.consume());
        host.spawn(follow(from, egress, host.clone(), Arc::new(shift)));
        Self { ingest, egress: to }
    }
}

impl std::fmt::Debug for Relay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Relay").finish_non_exhaustive()
    }
}

async fn follow(from: origin::Consumer, to: origin::Producer, host: Host, shift: Arc<Shift>) {
    let (mut announced, mut tasks) = (from.announced(), JoinSet::new());
    let mut running = HashMap::<String, (broadcast::Consumer, AbortHandle)>::new();
    while let Some(update) = announced.next().await {
        while tasks.try_join_next().is_some() {}
        running.retain(|_, (_, task)| !task.is_finished());
        let path = update.prefix.to_string();
        let is_relayed = running.get(&path).is_some_and(|it| !it.0.is_closed());
        if !update.kind.is_active() || is_relayed {
            continue;
        } else if running.len() >= MAX_BROADCASTS {
            tracing::warn!(
                path,
                "not relayed: the limit is {MAX_BROADCASTS} broadcasts"
            );
            continue;
        }
        running.remove(&path).inspect(|(_, ended)| ended.abort());
        if let Ok(source) = from.request_broadcast(&path).await
            && let Ok(out) = to.create_broadcast(&path)
        {
            let relayed = Relayed {
                path: path.clone(),
                source: source.clone(),
                host: host.clone(),
                shift: shift.clone(),
            };
            running.insert(path, (source, tasks.spawn(relayed.run(out))));
        }
    }
}

/// One broadcast.
#[derive(Clone)]
struct Relayed {
    path: String,
    source: broadcast::Consumer,
    host: Host,
    shift: Arc<Shift>,
}

impl Relayed {
    async fn run(self, out: broadcast::Producer) {
        let (mut requests, mut tracks) = (out.dynamic(), JoinSet::new());
        for name in &self.shift.tracks {
            if let Ok(request) = out.reserve_track(name.as_str()) {
                tracks.spawn(self.clone().track(request));
            }
        }
        if out.announce(origin::Route::default()).is_err() {
            return;
        }
        let serve = async {
            while let Ok(request) = requests.requested_track().await {
                while tracks.try_join_next().is_some() {}
                match tracks.len() < MAX_TRACKS {
                    true => _ = tracks.spawn(self.clone().track(request)),
                    false => request.reject(moq_net::Error::NotFound),
                }
            }
        };
        let linger = async {
            self.source.closed().await;
            tokio::time::sleep(self.shift.window).await;
        };
        tokio::select! {
            () = serve => {}
            () = linger => {}
        }
    }

    async fn track(self, request: track::Request) {
        let wanted = Subscription::default().with_max_age(EDGE_TIME);
        let subscribe = async { self.source.track(request.name())?.subscribe(wanted).await };
        let source = match subscribe.await {
            Ok(source) => source,
            Err(error) => return request.reject(error),
        };
        let key = format!("{}#{}", self.path, request.name());
        let Ok(stream) = record::open(&self.host, key) else {
            return request.reject(moq_net::Error::NotFound);
        };
        let recording = Recording(self.host.clone(), stream.clone());
        let fetches = rewind::serve(request.dynamic(), self.host.clone(), stream);
        let live = request.accept(source.info().clone());
        let record = async {
            record::record(
                source,
                &live,
                (&recording.0, &recording.1),
                self.shift.window,
            )
            .await;
            let _ = live.finish();
        };
        tokio::join!(record, fetches);
    }
}

/// Frees a track's groups when nobody can reach them any more.
struct Recording(Host, Stream);

impl Drop for Recording {
    fn drop(&mut self) {
        self.1.purge(self.0.now());
    }
}
