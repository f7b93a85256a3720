//! Lets a benchmark time the engine's locks. Without the `lock-probe` feature this compiles to nothing.

/// The engine's locks, in the order in which they may be nested.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
#[cfg_attr(not(feature = "lock-probe"), allow(unreachable_pub))]
pub enum LockKind {
    /// The room and the policy. There is one.
    Ledger,
    /// One of 64 tables of the streams that are in use.
    Registry,
    /// The viewers of one stream.
    Stream,
    /// A prefetcher that threads cannot share.
    Prefetcher,
    /// The fetches and timers. There is one.
    Fetches,
    /// The reports of one thread.
    Inbox,
    /// The pieces of one segment.
    Segment,
}

#[cfg(feature = "lock-probe")]
static PROBE: std::sync::OnceLock<fn(LockKind, bool)> = std::sync::OnceLock::new();

/// Has `probe` called with `true` after any cache has taken a lock, and with `false` before it
/// releases it. Only the first call has an effect.
#[cfg(feature = "lock-probe")]
pub fn set_probe(probe: fn(LockKind, bool)) {
    PROBE.get_or_init(|| probe);
}

/// Lives while a lock is held.
pub(crate) struct Held(LockKind);

impl Held {
    #[inline]
    pub(crate) fn new(kind: LockKind) -> Self {
        tell(kind, true);
        Self(kind)
    }
}

impl Drop for Held {
    #[inline]
    fn drop(&mut self) {
        tell(self.0, false);
    }
}

#[inline]
fn tell(kind: LockKind, is_taken: bool) {
    #[cfg(feature = "lock-probe")]
    PROBE.get().inspect(|probe| probe(kind, is_taken));
    #[cfg(test)]
    crate::interleavings::check_order(kind, is_taken);
    let _ = (kind, is_taken);
}
