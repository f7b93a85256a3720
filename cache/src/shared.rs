//! What every handle shares: the store's reader for hits, and the engine behind a lock for the rest.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use crate::engine::Engine;
use crate::store::Reader;
use crate::tier::Tier;
use crate::{Key, Payload};

pub(crate) struct Shared<K, P> {
    pub(crate) reader: Reader<K, P>,
    pub(crate) tier: Option<Arc<Tier>>,
    pub(crate) chunk_bytes: u64,
    /// Whether viewers mark the chunks that they hit, or only count them.
    pub(crate) marks_hits: bool,
    engine: Mutex<Engine<K, P>>,
}

impl<K: Key, P: Payload> Shared<K, P> {
    pub(crate) fn new(engine: Engine<K, P>) -> Self {
        Self {
            reader: engine.reader().clone(),
            tier: engine.disks().map(|account| Arc::clone(&account.shared)),
            chunk_bytes: engine.limits().chunk_bytes,
            marks_hits: engine.needs_hits_of_viewers(),
            engine: Mutex::new(engine),
        }
    }

    /// Runs `work` on the engine at time `now`.
    pub(crate) fn at<T>(&self, now: Duration, work: impl FnOnce(&mut Engine<K, P>) -> T) -> T {
        run(self.engine.lock(), now, work)
    }

    /// Runs `work` at the latest time that the engine was given.
    pub(crate) fn with<T>(&self, work: impl FnOnce(&mut Engine<K, P>) -> T) -> T {
        self.at(Duration::ZERO, work)
    }

    /// As [`at`](Self::at), unless another thread has the engine.
    pub(crate) fn try_at<T>(
        &self,
        now: Duration,
        work: impl FnOnce(&mut Engine<K, P>) -> T,
    ) -> Option<T> {
        self.engine.try_lock().map(|engine| run(engine, now, work))
    }
}

fn run<K: Key, P: Payload, T>(
    mut engine: MutexGuard<'_, Engine<K, P>>,
    now: Duration,
    work: impl FnOnce(&mut Engine<K, P>) -> T,
) -> T {
    engine.set_time(now);
    let result = work(&mut engine);
    // A waker may call back into the cache, so it runs after the lock is released.
    let wakers = engine.take_wakers();
    let dead = (!engine.dead.is_empty()).then(|| std::mem::take(&mut engine.dead));
    drop(engine);
    wakers.into_iter().flatten().for_each(Waker::wake);
    drop(dead);
    result
}
