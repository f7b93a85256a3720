//! A response's reading of a stored object, which is paused for it if its client stops taking bytes.

use std::ops::Range;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;

use super::reading::{CHUNK, Reading};
use crate::inbound::Inbound;
use crate::object::{Head, Stored};
use crate::proxy::Proxy;

/// A client that has taken nothing for this long loses its read-ahead when memory is short.
const IDLE: Duration = Duration::from_millis(200);

/// Memory is short when this part of the pass-through budget is in use.
const SHORT: u64 = 4;

#[derive(Debug)]
pub(crate) struct Cached {
    pub(super) stored: Stored,
    reading: Arc<Mutex<Reading>>,
    is_listed: bool,
}

/// The responses that have had something fetched. A body is not polled while its client is paused,
/// so they are looked at from outside. Hits are never listed.
#[derive(Debug, Default)]
pub(crate) struct Fetchers(Mutex<Vec<Weak<Mutex<Reading>>>>);

impl Cached {
    /// Prepares to read `spans`, of which there is at least one.
    pub(crate) fn new(
        proxy: &Arc<Proxy>,
        inbound: &Arc<Inbound>,
        stored: Stored,
        head: &Head,
        spans: &[Range<u64>],
    ) -> Self {
        let reading = Reading::new(proxy, inbound, stored.clone(), head, spans);
        Self {
            stored,
            reading: Arc::new(Mutex::new(reading)),
            is_listed: false,
        }
    }

    /// About `most` bytes from the start of `span`, and whether they are a hit. `None`
    /// if they cannot be had.
    pub(super) fn poll(
        &mut self,
        span: &Range<u64>,
        most: u64,
        cx: &mut Context<'_>,
    ) -> Poll<Option<(Bytes, bool)>> {
        let mut reading = self.reading.lock();
        let piece = reading.poll(span, most, cx);
        if reading.has_fetched && !std::mem::replace(&mut self.is_listed, true) {
            (reading.proxy.fetchers.0.lock()).push(Arc::downgrade(&self.reading));
        }
        piece
    }

    /// Tells the cache what is about to be read.
    pub(super) fn slide(&mut self, span: &Range<u64>, now: Duration) {
        self.reading.lock().slide(span, now);
    }

    /// Says that the client got the bytes up to `position` from elsewhere.
    pub(super) fn pass(&mut self, position: u64) {
        self.reading.lock().pass(position);
    }
}

impl Fetchers {
    /// Pauses the idle ones, if what they hold is needed. Otherwise they keep it: a player that
    /// reads in bursts would have it fetched twice.
    pub(crate) fn sweep(&self, proxy: &Proxy) {
        let (mut all, now) = (std::mem::take(&mut *self.0.lock()), proxy.clock.now());
        all.retain(|reading| reading.strong_count() > 0);
        let is_idle = |reading: &Reading| reading.idle_for(now).is_some_and(|time| time >= IDLE);
        let mut idle: Vec<_> = all.iter().filter_map(Weak::upgrade).collect();
        idle.retain(|reading| reading.try_lock().is_some_and(|reading| is_idle(&reading)));
        self.0.lock().append(&mut all);
        // Each may have a chunk in hand beside its window.
        let held = || proxy.host.cache().stats().pass_through_bytes + idle.len() as u64 * CHUNK;
        if !idle.is_empty() && held() > proxy.options.host.pass_through / SHORT {
            for mut reading in idle.iter().filter_map(|reading| reading.try_lock()) {
                if is_idle(&reading) {
                    reading.pause(now);
                }
            }
        }
    }
}
