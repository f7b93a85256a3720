//! One version of a stored stream, while players or fetches use it.

use std::sync::Arc;
use std::time::Duration;

use mocha_cache::Stream;
use mocha_rtp_model::{ClockRange, Entry, Landmark, Landmarks, Sharing};
use parking_lot::{Mutex, MutexGuard};
use slab::Slab;

use super::remote::{Kind, changed};
use super::{Outline, Record, Remote};
use crate::proxy::fill::{Feeds, Order, Upstream};
use crate::proxy::layered::Wants;
use crate::proxy::origin::Link;
use crate::proxy::replay::Tapes;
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
    /// Takes their place for a recording.
    pub(crate) tapes: Tapes,
    /// Held by whoever checks the content against the origin.
    pub(super) checking: tokio::sync::Mutex<()>,
    /// Its lock also orders changes to the stream's description.
    pub(super) record: Mutex<Record>,
    landmarks: Vec<Mutex<Landmarks>>,
    /// Where the play of each viewer ends.
    players: Mutex<Slab<Duration>>,
}

/// Counts a viewer as playing for as long as it lives.
#[derive(Debug)]
pub(crate) struct Playing(Arc<Title>, usize);

impl Drop for Playing {
    fn drop(&mut self) {
        self.0.players.lock().remove(self.1);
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
                if record.is_recording {
                    Kind::Recording
                } else {
                    Kind::File
                },
                record.standing.clone(),
            ),
            context,
            outline,
            stream,
            feeds: Feeds::default(),
            wants: Wants::default(),
            checking: tokio::sync::Mutex::new(()),
            record: Mutex::new(record),
            landmarks: landmarks.into_iter().map(Mutex::new).collect(),
            players: Mutex::default(),
            tapes: Tapes::default(),
        })
    }

    pub(crate) fn path(&self) -> &str {
        self.remote.path()
    }

    pub(crate) fn start_playing(self: &Arc<Self>, until: Duration) -> Playing {
        Playing(self.clone(), self.players.lock().insert(until))
    }

    pub(crate) fn is_playing(&self) -> bool {
        !self.players.lock().is_empty()
    }

    /// Where the longest play ends, if anybody plays.
    pub(crate) fn played_until(&self) -> Option<Duration> {
        self.players.lock().iter().map(|(_, until)| *until).max()
    }

    pub(crate) fn is_recording(&self) -> bool {
        self.remote.kind == Kind::Recording
    }

    /// Whether its sessions are shared by its viewers, and fill the cache group by group.
    pub(crate) fn is_cached_file(&self) -> bool {
        !self.is_recording() && self.remote.sharing() == Sharing::Stored
    }

    pub(crate) fn has_validator(&self) -> bool {
        self.remote.standing().has_validator()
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
    pub(crate) async fn play_upstream(&self, from: Duration) -> Result<Upstream, Refusal> {
        let order = Order {
            for_the_cache: true,
            ..Order::from_time(from)
        };
        let playing = self.remote.play_as(&self.remote.asker(), &order).await;
        self.absorb();
        match self.remote.sharing() {
            Sharing::Stored => playing,
            _ => playing.and(Err(super::remote::unshared())),
        }
    }

    /// A connection on which the origin has described this version.
    pub(crate) async fn describe(&self) -> Result<Link, Refusal> {
        let link = self.remote.describe_as(&self.remote.asker()).await;
        self.absorb();
        link
    }

    /// Brings the cache in line with what a request to the origin has shown.
    pub(crate) fn absorb(&self) {
        if self.remote.is_outdated() {
            self.changed();
        }
        let standing = self.remote.standing();
        if self.record.lock().standing == standing {
            return;
        }
        let is_stored = standing.sharing() == Sharing::Stored;
        self.edit_record(|record| record.standing = standing);
        for track in (0..self.outline.formats.len()).filter(|_| !is_stored) {
            for layer in 0..self.layers(track) {
                self.stream
                    .remove(track as u16, layer, 0..u64::MAX, self.context.now());
            }
        }
    }

    pub(super) fn age(&self) -> Duration {
        self.record.lock().age(&self.context)
    }

    /// Whether it is another origin's, or has outlived what its origin allows.
    pub(super) fn is_void(&self) -> bool {
        self.age() == Duration::MAX || self.record.lock().standing.has_expired(self.context.now())
    }

    /// Whether the origin must be asked before it plays again.
    pub(super) fn is_stale(&self) -> bool {
        self.age() >= self.context.origin.route.revalidate_after || self.is_void()
    }

    /// The times by which the origin last described a recording.
    pub(super) fn recorded(&self) -> Option<ClockRange> {
        self.record.lock().recorded()
    }

    pub(super) fn set_recorded(&self, range: Option<ClockRange>) {
        if self.recorded() != range {
            self.edit_record(|record| record.set_recorded(range));
        }
    }

    pub(super) fn set_checked(&self) {
        self.edit_record(|record| record.set_checked(&self.context));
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
