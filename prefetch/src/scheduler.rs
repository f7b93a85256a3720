//! Turning what viewers lack into fetches that are shared, pre-empted and cancelled.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::Part;
use crate::backlog::Backlog;
use crate::flight::{Flight, MAX_NEW_FETCHES, MAX_PARTS, batch, uncovered};
use crate::part::subtract;

/// Names a fetch. Ids are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FetchId(u64);

/// How parts are grouped into fetches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Batching {
    /// One part per fetch. A fetch goes on for as long as anyone needs some of it.
    Ranges {
        /// No part crosses a multiple of this.
        run: u64,
    },
    /// One fetch lists all the parts in order, and pre-empts the viewer's last unless it is shared.
    Ordered,
}

/// Work for the caller, who must carry out every kind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order<K> {
    /// Ask the origin for these parts, in this order.
    #[non_exhaustive]
    Fetch {
        /// The fetch.
        id: FetchId,
        /// What the parts belong to.
        key: K,
        /// The parts.
        parts: Vec<Part>,
        /// The fetch that this one pre-empts. Its `Cancel` follows.
        replaces: Option<FetchId>,
    },
    /// Nobody needs this fetch any more.
    Cancel(FetchId),
}

/// A fetch that stopped before all its parts had arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ended<K> {
    /// What the parts belong to.
    pub key: K,
    /// The parts that never came.
    pub parts: Vec<Part>,
    /// The viewers who needed them.
    pub viewers: Vec<u64>,
    /// Whether anything came, so that asking again is likely to help.
    pub progressed: bool,
}

/// The fetches under way, per key. A key is one track of one stream.
///
/// Its queues cannot outgrow the viewers' latest requests: a fetch that is cancelled or satisfied
/// before the caller has seen it leaves no trace.
#[derive(Debug)]
pub struct Scheduler<K> {
    flights: BTreeMap<K, Vec<Flight>>,
    backlogs: BTreeMap<K, Vec<Backlog>>,
    keys: BTreeMap<FetchId, K>,
    queued: BTreeSet<FetchId>,
    cancels: VecDeque<FetchId>,
    patience: Duration,
    /// No fetch runs out of patience before this.
    next_expiry: Option<Duration>,
    last_id: u64,
}

impl<K: Ord + Clone> Scheduler<K> {
    /// A scheduler that gives up on a fetch after `patience` without progress.
    pub fn new(patience: Duration) -> Self {
        Self {
            flights: BTreeMap::new(),
            backlogs: BTreeMap::new(),
            keys: BTreeMap::new(),
            queued: BTreeSet::new(),
            cancels: VecDeque::new(),
            patience,
            next_expiry: None,
            last_id: 0,
        }
    }

    /// The number of fetches queued or under way.
    pub fn fetches(&self) -> usize {
        self.keys.len()
    }

    /// Whether a fetch is still needed and incomplete.
    pub fn is_pending(&self, id: FetchId) -> bool {
        self.keys.contains_key(&id)
    }

    /// Whether [`poll_order`](Self::poll_order) has something.
    pub fn has_orders(&self) -> bool {
        !self.queued.is_empty() || !self.cancels.is_empty()
    }

    /// Replaces what `viewer` lacks of `key` with `missing`, most important first.
    ///
    /// The viewer joins fetches that bring any of it, and leaves the others. At most 32 fetches
    /// start at once; the rest follow as those end.
    pub fn request(&mut self, key: &K, viewer: u64, missing: &[Part], batching: Batching) {
        if missing.is_empty() && !self.flights.contains_key(key) {
            return;
        }
        let all = missing;
        let missing = &missing[..missing.len().min(MAX_PARTS)];
        let mut flights = self.flights.remove(key).unwrap_or_default();
        let mut own = None;
        for flight in &mut flights {
            let useful = flight.brings_any(missing);
            if batching == Batching::Ordered && flight.viewers == [viewer] {
                own = Some(flight.id);
            }
            flight.viewers.retain(|other| *other != viewer);
            flight.viewers.extend(useful.then_some(viewer));
            flight.unclaimed &= !useful;
        }
        let mut parts = uncovered(missing, &flights);
        let mut replaces = None;
        if let Some(own) = flights
            .iter_mut()
            .find(|flight| Some(flight.id) == own && !parts.is_empty())
        {
            own.viewers.clear();
            replaces = if own.active_at.is_some() {
                Some(own.id)
            } else {
                own.replaces
            };
            parts = uncovered(missing, &flights);
        }
        flights
            .extract_if(.., |flight| !flight.is_wanted())
            .for_each(|flight| self.cancel(&flight));
        let is_long = all.len().max(parts.len()) > MAX_PARTS;
        let batches = batch(parts, batching, MAX_NEW_FETCHES);
        let is_cut = is_long || batches.len() == MAX_NEW_FETCHES;
        for parts in batches {
            flights.push(Flight {
                replaces,
                ..self.queue(key, viewer, parts, batching)
            });
        }
        if let Some(backlogs) = self.backlogs.get_mut(key) {
            backlogs.retain(|backlog| backlog.viewer != viewer);
        }
        if is_cut {
            let mut backlog = Backlog::new(viewer, batching, all);
            backlog.settle(&flights);
            self.backlogs.entry(key.clone()).or_default().push(backlog);
        }
        if !flights.is_empty() {
            self.flights.insert(key.clone(), flights);
        }
        self.follow_on(key);
    }

    fn queue(&mut self, key: &K, viewer: u64, parts: Vec<Part>, batching: Batching) -> Flight {
        let id = self.register(key);
        self.queued.insert(id);
        Flight {
            viewers: vec![viewer],
            one_range: batching != Batching::Ordered,
            ..Flight::new(id, parts)
        }
    }

    /// Starts the fetches that have waited for room.
    fn follow_on(&mut self, key: &K) {
        let Some(mut backlogs) = self.backlogs.remove(key) else {
            return;
        };
        let mut flights = self.flights.remove(key).unwrap_or_default();
        for backlog in &mut backlogs {
            let (viewer, batching, room) =
                (backlog.viewer, backlog.batching, backlog.room(&flights));
            if room == 0 {
                continue;
            }
            for flight in &mut flights {
                if !flight.viewers.contains(&viewer) && flight.brings_any(backlog.head()) {
                    flight.viewers.push(viewer);
                    flight.unclaimed = false;
                }
            }
            for parts in batch(uncovered(backlog.head(), &flights), batching, room) {
                flights.push(self.queue(key, viewer, parts, batching));
            }
            backlog.settle(&flights);
        }
        backlogs.retain(|backlog| !backlog.parts.is_empty());
        if !backlogs.is_empty() {
            self.backlogs.insert(key.clone(), backlogs);
        }
        if !flights.is_empty() {
            self.flights.insert(key.clone(), flights);
        }
    }

    /// Counts a fetch that the caller began by itself as under way, so that viewers join it. It is
    /// not cancelled before one has, unless it stalls.
    pub fn adopt(&mut self, key: &K, part: Part, now: Duration) -> FetchId {
        let id = self.register(key);
        let flight = Flight {
            active_at: Some(now),
            adopted: true,
            unclaimed: true,
            ..Flight::new(id, vec![part])
        };
        self.flights.entry(key.clone()).or_default().push(flight);
        self.next_expiry
            .get_or_insert(now.saturating_add(self.patience));
        id
    }

    fn register(&mut self, key: &K) -> FetchId {
        self.last_id += 1;
        self.keys.insert(FetchId(self.last_id), key.clone());
        FetchId(self.last_id)
    }

    /// Says that `viewer` needs nothing more of `key`.
    pub fn release(&mut self, key: &K, viewer: u64) {
        self.request(key, viewer, &[], Batching::Ordered);
    }

    /// Cancels every fetch of `key`.
    pub fn forget(&mut self, key: &K) {
        self.backlogs.remove(key);
        self.flights
            .remove(key)
            .iter()
            .flatten()
            .for_each(|flight| self.cancel(flight));
    }

    fn cancel(&mut self, flight: &Flight) {
        self.keys.remove(&flight.id);
        if !self.queued.remove(&flight.id) {
            self.cancels.push_back(flight.id);
        }
    }

    /// Records that `part` came, by whichever fetch. A fetch with nothing left to bring is done.
    ///
    /// Returns the origin's delay, if this is a fetch's first answer.
    pub fn arrived(&mut self, key: &K, part: &Part, now: Duration) -> Option<Duration> {
        let flights = self.flights.get_mut(key)?;
        let mut latency = None;
        flights.retain_mut(|flight| {
            if subtract(&mut flight.parts, part)
                && let Some(active_at) = &mut flight.active_at
            {
                latency = latency
                    .or((!flight.progressed && !flight.adopted)
                        .then(|| now.saturating_sub(*active_at)));
                (*active_at, flight.progressed) = (now, true);
            }
            if flight.parts.is_empty() {
                self.keys.remove(&flight.id);
                self.queued.remove(&flight.id);
            }
            !flight.parts.is_empty()
        });
        if flights.is_empty() {
            self.flights.remove(key);
        }
        for backlog in self.backlogs.get_mut(key).into_iter().flatten() {
            subtract(&mut backlog.parts, part);
        }
        self.follow_on(key);
        latency
    }

    /// Records that the caller has stopped work on a fetch. Returns it if parts were still due.
    pub fn finish(&mut self, id: FetchId) -> Option<Ended<K>> {
        let key = self.keys.remove(&id)?;
        self.queued.remove(&id);
        let flights = self.flights.get_mut(&key)?;
        let flight = flights.remove(flights.iter().position(|flight| flight.id == id)?);
        if flights.is_empty() {
            self.flights.remove(&key);
        }
        self.follow_on(&key);
        Some(Ended {
            key,
            parts: flight.parts,
            viewers: flight.viewers,
            progressed: flight.progressed,
        })
    }

    /// The next fetch to start or cancel. Fetches come first, so that a replacement is known
    /// before what it replaces is cancelled.
    pub fn poll_order(&mut self, now: Duration) -> Option<Order<K>> {
        let Some(id) = self.queued.pop_first() else {
            return self.cancels.pop_front().map(Order::Cancel);
        };
        let key = self.keys.get(&id)?.clone();
        let flight = self
            .flights
            .get_mut(&key)?
            .iter_mut()
            .find(|flight| flight.id == id)?;
        flight.active_at = Some(now);
        self.next_expiry
            .get_or_insert(now.saturating_add(self.patience));
        Some(Order::Fetch {
            id,
            key,
            parts: flight.parts_to_ask_for(),
            replaces: flight.replaces,
        })
    }

    /// When to call [`expire`](Self::expire).
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.next_expiry.filter(|_| !self.keys.is_empty())
    }

    /// Cancels and returns the fetches that have made no progress for too long.
    pub fn expire(&mut self, now: Duration) -> Vec<Ended<K>> {
        if self.next_expiry.is_none_or(|expiry| expiry > now) {
            return Vec::new();
        }
        let started = self.flights.values().flatten();
        let deadlines = started.filter_map(|flight| {
            Some((flight.active_at?.saturating_add(self.patience), flight.id))
        });
        let (stalled, alive): (Vec<_>, Vec<_>) =
            deadlines.partition(|(deadline, _)| *deadline <= now);
        self.next_expiry = alive.iter().map(|(deadline, _)| *deadline).min();
        self.cancels.extend(stalled.iter().map(|(_, id)| id));
        stalled
            .iter()
            .filter_map(|(_, id)| self.finish(*id))
            .map(|ended| Ended {
                progressed: false,
                ..ended
            })
            .collect()
    }
}
