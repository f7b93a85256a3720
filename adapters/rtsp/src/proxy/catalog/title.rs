//! One version of a stored stream, while players or fetches use it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use mocha_cache::Stream;
use mocha_rtp_model::{Entry, Landmark, Landmarks, Recorder};
use parking_lot::{Mutex, MutexGuard};

use super::remote::changed;
use super::{Outline, Record, Remote};
use crate::proxy::fill::{Feeds, Upstream};
use crate::proxy::layered::Wants;
use crate::proxy::origin::Link;
use crate::proxy::{Context, Key};
use crate::server::Refusal;

#[derive(Debug)]
pub(crate) struct Title {
    pub(crate) context: Context,
    pub(crate) outline: Arc<Outline>,
    pub(crate) remote: Remote,
    pub(crate) stream: Stream<Key>,
    pub(crate) feeds: Feeds,
    /// Takes the place of `feeds` if the outline has a layout.
    pub(crate) wants: Wants,
    /// Held by whoever checks the content against the origin.
    pub(super) checking: tokio::sync::Mutex<()>,
    /// Its lock also orders changes to the stream's description.
    pub(super) record: Mutex<Record>,
    landmarks: Vec<Mutex<Landmarks>>,
    players: AtomicUsize,
}

/// Counts a viewer as playing for as long as it lives.
#[derive(Debug)]
pub(crate) struct Playing(Arc<Title>);

impl Drop for Playing {
    fn drop(&mut self) {
        self.0.players.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Title {
    /// `None` if the stream is gone or its meta is in another format.
    pub(super) fn new(context: Context, stream: Stream<Key>) -> Option<Self> {
        let (record, outline) = Record::decode(&stream.description()?.meta)?;
        let outline = Arc::new(outline);
        let mut landmarks = vec![Landmarks::default(); outline.formats.len()];
        if let Some(fingerprint) = record.opening {
            landmarks[outline.lead].insert(Landmark::new(0, fingerprint, Entry::Closed));
        }
        Some(Self {
            remote: Remote::new(
                context.clone(),
                stream.key(),
                outline.clone(),
                record.protection,
            ),
            context,
            outline,
            stream,
            feeds: Feeds::default(),
            wants: Wants::default(),
            checking: tokio::sync::Mutex::new(()),
            record: Mutex::new(record),
            landmarks: landmarks.into_iter().map(Mutex::new).collect(),
            players: AtomicUsize::new(0),
        })
    }

    pub(crate) fn path(&self) -> &str {
        self.remote.path()
    }

    pub(crate) fn start_playing(self: &Arc<Self>) -> Playing {
        self.players.fetch_add(1, Ordering::Relaxed);
        Playing(self.clone())
    }

    pub(crate) fn is_playing(&self) -> bool {
        self.players.load(Ordering::Relaxed) > 0
    }

    /// Fails once this version has been purged.
    pub(crate) fn check_current(&self) -> Result<(), Refusal> {
        self.stream.description().map(drop).ok_or_else(changed)
    }

    /// Drops this version, because the origin has another.
    pub(crate) fn changed(&self) -> Refusal {
        if self.stream.purge(self.context.now()) {
            tracing::info!(stream = self.path(), "changed at the origin, and purged");
        }
        changed()
    }

    /// A session with the origin that plays from `from`.
    pub(crate) async fn play_upstream(
        &self,
        from: Duration,
    ) -> Result<(Upstream, Vec<Recorder>), Refusal> {
        let playing = self.remote.play(from).await;
        self.absorb();
        playing
    }

    /// A connection on which the origin has described this version.
    pub(crate) async fn describe(&self) -> Result<Link, Refusal> {
        let link = self.remote.describe().await;
        self.absorb();
        link
    }

    /// Brings the cache in line with what a request to the origin has shown.
    pub(super) fn absorb(&self) {
        if self.remote.is_outdated() {
            self.changed();
        }
        let protection = self.remote.protection();
        if self.record.lock().protection != protection {
            self.edit_record(|record| record.protection = protection);
        }
    }

    pub(super) fn age(&self) -> Duration {
        self.record.lock().age()
    }

    pub(super) fn edit_record(&self, edit: impl FnOnce(&mut Record)) {
        let mut record = self.record.lock();
        edit(&mut record);
        self.stream.set_meta(record.encode(), self.context.now());
    }

    pub(crate) fn set_opening(&self, fingerprint: u64) {
        if self.record.lock().opening.is_none() {
            self.edit_record(|record| record.opening = Some(fingerprint));
        }
    }

    pub(crate) fn landmarks(&self, track: usize) -> MutexGuard<'_, Landmarks> {
        self.landmarks[track].lock()
    }
}

/// The cache's axis starts at 0, though a first frame may be shown earlier.
pub(crate) fn unsigned(position: i64) -> u64 {
    position.max(0).unsigned_abs()
}
