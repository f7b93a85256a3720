//! Configuring a cache.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::common::{Common, Limits};
use crate::fetches::Fetches;
use crate::ledger::{Advisers, Ledger, Marker};
use crate::policies::{Policy, default_policy};
use crate::prefetch::{Prefetcher, SlidingWindow};
use crate::segmenter::{Hotspots, Pyramid, Segmenter};
use crate::shared::Links;
use crate::store::Store;
use crate::store::disk::DiskError;
use crate::sync::Padded;
use crate::tier::{Account, DiskSettings, MAX_DISKS};
use crate::{Cache, Key, Payload, Track};

/// Configures a [`Cache`]. Only the capacity has no default.
#[derive(Debug)]
#[must_use]
pub struct Builder<K, P = Bytes> {
    limits: Limits,
    policy: Box<dyn Policy>,
    segmenter: Box<dyn Segmenter>,
    marker: Marker<K>,
    prefetcher: Box<dyn Prefetcher>,
    disk: Option<DiskSettings<P>>,
    content: PhantomData<fn() -> (K, P)>,
}

impl<K: Key, P: Payload> Builder<K, P> {
    pub(crate) fn new(capacity: u64) -> Self {
        Self {
            limits: Limits {
                capacity,
                max_chunks: usize::try_from(capacity >> 11)
                    .unwrap_or(usize::MAX)
                    .max(1 << 16),
                metadata_bytes: (capacity / 8).max(32 << 20),
                pass_through_bytes: 64 << 20,
                chunk_bytes: 256 << 10,
                consolidated_bytes: 32 << 10,
                fetch_timeout: Duration::from_secs(30),
                offline_bytes_per_second: 0,
                seed: 0,
            },
            policy: default_policy(),
            segmenter: Box::new(Pyramid::default()),
            marker: Marker(None),
            prefetcher: Box::new(SlidingWindow::default()),
            disk: None,
            content: PhantomData,
        }
    }

    /// What is worth keeping. The default is [`default_policy`].
    pub fn policy(mut self, policy: Box<dyn Policy>) -> Self {
        self.policy = policy;
        self
    }

    /// Where streams are cut, for policies that decide on segments. The default is [`Pyramid`].
    pub fn segmenter(mut self, segmenter: Box<dyn Segmenter>) -> Self {
        self.segmenter = segmenter;
        self
    }

    /// Where the provider's marks come from. `marks` is asked for each track whenever a stream is
    /// opened, and must not call into the cache.
    ///
    /// A marked track is cut at its hotspots rather than by the segmenter, and the policy is told
    /// of them. [`Stream::hotspots`](crate::Stream::hotspots) has them for fast-forward and rewind.
    pub fn hotspots(
        mut self,
        marks: impl Fn(&K, &Track) -> Option<Hotspots> + Send + 'static,
    ) -> Self {
        self.marker = Marker(Some(Box::new(marks)));
        self
    }

    /// What is fetched ahead of each viewer. The default is [`SlidingWindow`].
    pub fn prefetcher(mut self, prefetcher: Box<dyn Prefetcher>) -> Self {
        self.prefetcher = prefetcher;
        self
    }

    /// Lets the cache complete popular streams while no viewer needs the origin, at up to this
    /// average rate. The default of 0 turns that off.
    pub fn offline_budget(mut self, bytes_per_second: u64) -> Self {
        self.limits.offline_bytes_per_second = bytes_per_second;
        self
    }

    /// The memory, beside the capacity, for chunks that are on their way to viewers and not
    /// stored. The default is 64 MiB.
    ///
    /// When it is used up, prefetching pauses. A viewer still gets the chunk that it waits for.
    /// One who has fallen silent gives its share back: within seconds if the budget is short.
    pub fn pass_through_bytes(mut self, bytes: u64) -> Self {
        self.limits.pass_through_bytes = bytes;
        self
    }

    /// The size at which a [`Writer`](crate::Writer) closes a chunk. The default is 256 KiB.
    pub fn chunk_bytes(mut self, bytes: u64) -> Self {
        self.limits.chunk_bytes = bytes;
        self
    }

    /// Neighbouring chunks of a segment are joined while the result has at most this size.
    /// The default is 32 KiB; 0 turns consolidation off.
    pub fn consolidated_bytes(mut self, bytes: u64) -> Self {
        self.limits.consolidated_bytes = bytes;
        self
    }

    /// The most chunks held, which bounds the index when chunks are tiny. The default is one per
    /// 2 KiB of capacity, and at least 65,536.
    pub fn max_chunks(mut self, chunks: usize) -> Self {
        self.limits.max_chunks = chunks;
        self
    }

    /// The memory, beside the capacity, for streams' keys and descriptions. Opening a stream
    /// beyond it evicts others. The default is an eighth of the capacity, and at least 32 MiB.
    pub fn metadata_bytes(mut self, bytes: u64) -> Self {
        self.limits.metadata_bytes = bytes;
        self
    }

    /// How long a fetch may bring nothing before it is cancelled and its viewers are told.
    /// The default is 30 s.
    pub fn fetch_timeout(mut self, timeout: Duration) -> Self {
        self.limits.fetch_timeout = timeout;
        self
    }

    /// The seed for hashing keys. Pass a random one where strangers choose the keys.
    pub fn seed(mut self, seed: u64) -> Self {
        self.limits.seed = seed;
        self
    }

    /// The cache.
    ///
    /// # Errors
    ///
    /// If the capacity, the chunk size, the number of chunks or the fetch time-out is zero,
    /// or the capacity is too small for a disk.
    pub fn build(self) -> Result<Cache<K, P>, BuildError> {
        let mut limits = self.limits;
        if self.disk.is_some() {
            // Joining would rewrite chunks that are safe on disk already.
            limits.consolidated_bytes = 0;
        }
        let disks = self.disk.as_ref().map_or(1, |disk| disk.disks);
        if disks > MAX_DISKS {
            return Err(BuildError::TooManyDisks(disks));
        }
        let zeros = [
            ("number of disks", disks == 0),
            ("capacity", limits.capacity == 0),
            ("chunk size", limits.chunk_bytes == 0),
            ("number of chunks", limits.max_chunks == 0),
            ("fetch time-out", limits.fetch_timeout.is_zero()),
        ];
        if let Some((setting, _)) = zeros.into_iter().find(|(_, zero)| *zero) {
            return Err(BuildError::Zero(setting));
        }
        let tier = self
            .disk
            .map(|disk| Account::new(limits.capacity, disk))
            .transpose()?;
        // A start may find more on disk than fits. It is entered first, for the policy to choose from.
        let room = tier.as_ref().map_or(limits.capacity, |_| u64::MAX);
        let store = Store::with_seed(room, limits.seed);
        let common = Arc::new(Common {
            limits,
            reader: store.reader().clone(),
            tier: tier.as_ref().map(|account| Arc::clone(&account.shared)),
            // The memory in front of a disk is kept by recency, whatever the policy.
            marks_hits: tier.is_some() || self.policy.needs_hits_of_viewers(),
            reports_at_once: self.policy.needs_viewers_at_once(),
            period: self.prefetcher.period(),
            prefetcher: self.prefetcher.into(),
            keeps_for_windows: false.into(),
            removals: Default::default(),
            clock: Default::default(),
            totals: Default::default(),
            registry: Default::default(),
            inbox: Default::default(),
            fetches: Padded(Fetches::new(&limits)),
        });
        let advisers = Advisers {
            policy: self.policy,
            segmenter: self.segmenter,
            marker: self.marker,
        };
        let ledger = Ledger::new(Arc::clone(&common), store, tier, advisers);
        Ok(Cache::new(Links::new(common, ledger)))
    }
}

impl<K: Key> Builder<K> {
    /// Stores on disk, with `memory_bytes` of chunks in memory. The capacity then bounds the real
    /// use of the disk. The host does the I/O through [`Cache::disk`].
    ///
    /// `seed` must be random, secret and new at each start: it keeps payloads from passing for
    /// records. Chunks that wait to be written may exceed the memory by half of the
    /// [pass-through budget](Self::pass_through_bytes). Chunks are not consolidated.
    pub fn disk(self, memory_bytes: u64, seed: u64) -> Self {
        self.disks(1, memory_bytes, seed)
    }

    /// As [`disk`](Self::disk), with the capacity shared evenly among up to 64 disks. Each has its
    /// own files and its own port in [`Cache::disks`], and one that is lost takes only its chunks.
    pub fn disks(mut self, disks: usize, memory_bytes: u64, seed: u64) -> Self {
        self.disk = Some(DiskSettings {
            disks,
            memory_bytes,
            seed,
            to_bytes: Bytes::clone,
            from_bytes: |bytes| bytes,
        });
        self
    }
}

/// Why a cache cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The named setting is zero.
    #[error("the cache's {0} must be more than zero")]
    Zero(&'static str),
    /// There are more than 64 disks.
    #[error("a cache takes at most {MAX_DISKS} disks, not {0}")]
    TooManyDisks(usize),
    /// The capacity does not suit a disk.
    #[error(transparent)]
    Disk(#[from] DiskError),
}
