//! What a host is built from.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mocha_cache::prefetch::{InvalidPrefetcher, OnDemand, Prefetcher, SlidingWindow, WorkAhead};
use mocha_cache::{Builder, Cache, Key, policies, segmenter};

use crate::lists::Marks;
use crate::{FileError, StartError, machine, preload};

/// The settings of a [`Host`](crate::Host). Start from [`new`](Self::new), and set fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The most bytes that are stored: in memory, or in all folders together, overhead included.
    pub capacity: u64,
    /// Folders to store in, which are made if need be. With none, the cache is in memory.
    pub dirs: Vec<PathBuf>,
    /// With folders, the bytes of memory in front of them: 256 MiB.
    pub memory: u64,
    /// What is worth keeping, [by name](policies::names): `demand`.
    pub policy: String,
    /// Where streams are cut, [by name](segmenter::names): `pyramid`.
    pub segmenter: String,
    /// An operator has named the segmenter, though it may be the default.
    pub(crate) names_segmenter: bool,
    /// A file of the scenes that the provider marks, with lines such as `/film.mp4 90s-2m`.
    pub hotspots: Option<PathBuf>,
    /// A catalogue for [`Host::run_preload`](crate::Host::run_preload). Each line has a path, a
    /// duration, requests an hour, and `KBITS:SHARE:REVENUE` for each layer.
    pub preload: Option<PathBuf>,
    /// The share of the capacity that the preload plan fills: 0.5.
    pub preload_share: f64,
    /// The bytes per second of the link to the origin, for the preload plan: 12.5 MB.
    pub preload_link: u64,
    /// The plan keeps the part of each second above a cut-off rate, in place of whole titles. It
    /// needs the feature `research`, and files whose [timing](mocha_cache::Timing) is known.
    pub preload_peaks: bool,
    /// How far ahead of a viewer the prefetch window starts: 2 s.
    pub prefetch_ahead: Duration,
    /// The length of that window: 8 s. With 0, only what a viewer waits for is fetched.
    pub prefetch_window: Duration,
    /// How often the window slides, at most its length: 1 s.
    pub prefetch_period: Duration,
    /// In place of the window, fetch at a steady pace up to this far ahead of a viewer.
    pub work_ahead: Option<Duration>,
    /// That pace, as a multiple of the rate of play: 1.1.
    pub work_ahead_pace: f64,
    /// Memory, beside the capacity, for what is on its way to viewers and not stored: 64 MiB.
    pub pass_through: u64,
    /// Bytes per second for completing popular streams while no viewer needs the origin: 0.
    pub offline_budget: u64,
    /// The most bytes that are stored in any 24 hours: no limit.
    pub write_budget: Option<u64>,
    /// Fetch ahead of need while the origin sends fewer bytes per second than this, or with 0 than a
    /// rate that is learnt: never.
    pub off_peak: Option<u64>,
}

impl Settings {
    /// The defaults that the fields name, with room for `capacity` bytes in memory.
    pub fn new(capacity: u64) -> Self {
        Self {
            capacity,
            dirs: Vec::new(),
            memory: 256 << 20,
            policy: "demand".to_owned(),
            segmenter: "pyramid".to_owned(),
            names_segmenter: false,
            hotspots: None,
            preload: None,
            preload_share: 0.5,
            preload_link: 12_500_000,
            preload_peaks: false,
            prefetch_ahead: Duration::from_secs(2),
            prefetch_window: Duration::from_secs(8),
            prefetch_period: Duration::from_secs(1),
            work_ahead: None,
            work_ahead_pace: 1.1,
            pass_through: 64 << 20,
            offline_budget: 0,
            write_budget: None,
            off_peak: None,
        }
    }

    /// Checks all that [`Host::open`](crate::Host::open) would, and logs the same warnings, but
    /// neither makes nor locks a folder.
    ///
    /// # Errors
    ///
    /// If a setting is impossible, or a file that it names is wrong.
    pub fn check(&self) -> Result<(), StartError> {
        preload::plan(self)?;
        self.builder::<String>(self.marks()?)?.build()?;
        for dir in &self.dirs {
            if dir
                .ancestors()
                .find(|nearest| nearest.exists())
                .is_some_and(|nearest| !nearest.is_dir())
            {
                let what = format!("cannot make the folder {}", dir.display());
                return Err(crate::FolderError::new(
                    what,
                    std::io::ErrorKind::NotADirectory.into(),
                )
                .into());
            }
        }
        machine::shortfalls(self)
            .iter()
            .for_each(|line| tracing::warn!("{line}"));
        Ok(())
    }

    pub(crate) fn marks(&self) -> Result<Option<Arc<Marks>>, FileError> {
        Ok(self
            .hotspots
            .as_deref()
            .map(Marks::read)
            .transpose()?
            .map(Arc::new))
    }

    pub(crate) fn builder<K: Key>(
        &self,
        marks: Option<Arc<Marks>>,
    ) -> Result<Builder<K>, StartError> {
        let mut builder = Cache::builder(self.capacity);
        if !self.dirs.is_empty() {
            builder = builder.disks(
                self.dirs.len(),
                self.memory,
                RandomState::new().hash_one(()),
            );
        }
        let mut policy = policies::by_name(&self.policy)?;
        if let Some(bytes) = self.write_budget {
            policy = Box::new(policies::WriteBudget::new(policy, bytes));
        }
        Ok(builder
            .hotspots(move |key, track| marks.as_ref()?.of(key, track))
            .policy(policy)
            .segmenter(segmenter::by_name(&self.segmenter)?)
            .prefetcher(self.prefetcher()?)
            .pass_through_bytes(self.pass_through)
            .offline_budget(self.offline_budget)
            // Strangers choose the keys, so they must not know the hash.
            .seed(RandomState::new().hash_one(())))
    }

    fn prefetcher(&self) -> Result<Box<dyn Prefetcher>, InvalidPrefetcher> {
        if let Some(buffer) = self.work_ahead {
            let paced = WorkAhead::new(self.work_ahead_pace, buffer)?;
            #[cfg(feature = "research")]
            let paced = mocha_cache::prefetch::Smoothed::from(paced);
            return Ok(Box::new(paced));
        }
        if self.prefetch_window.is_zero() {
            return Ok(Box::new(OnDemand));
        }
        let period = self.prefetch_period.min(self.prefetch_window);
        Ok(Box::new(SlidingWindow::new(
            self.prefetch_ahead,
            self.prefetch_window,
            period,
        )?))
    }
}
