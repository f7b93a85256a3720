//! The locks and atomics. Unit tests get shuttle's, which explores their interleavings.

#[cfg(test)]
mod model;

#[cfg(not(test))]
pub(crate) use std::{sync::atomic, thread_local};

#[cfg(not(test))]
use parking_lot::Mutex;
#[cfg(test)]
pub(crate) use shuttle::{sync::atomic, thread_local};

#[cfg(test)]
use self::model::Mutex;
use crate::probe::{Held, LockKind};

/// Data behind a lock, which is held for the length of a closure.
pub(crate) struct Lock<T> {
    data: Mutex<T>,
    kind: LockKind,
}

impl<T> Lock<T> {
    pub(crate) fn new(kind: LockKind, data: T) -> Self {
        let data = Mutex::new(data);
        Self { data, kind }
    }

    #[inline]
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mut data = self.data.lock();
        let _held = Held::new(self.kind);
        work(&mut data)
    }

    /// Does nothing if another thread has the lock.
    #[inline]
    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        let mut data = self.data.try_lock()?;
        let _held = Held::new(self.kind);
        Some(work(&mut data))
    }
}

/// Keeps a value in cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);

/// How many threads can use a cache before two share what is kept by thread.
pub(crate) const LANES: usize = 64;

/// The calling thread's number below [`LANES`].
#[inline]
pub(crate) fn lane() -> usize {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local! {
        static LANE: usize = THREADS.fetch_add(1, Relaxed) % LANES;
    }
    LANE.try_with(|lane| *lane).unwrap_or(0)
}
