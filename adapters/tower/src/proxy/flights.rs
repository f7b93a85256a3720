//! Lets requests that miss together share one request to the origin.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::found::Found;
use crate::notes::Notes;
use crate::origin::OriginError;
use crate::rules::vary::Selector;
use crate::sharing::Identity;

/// How long a body waits for its requests to take their places.
const HOLD_TIME: Duration = Duration::from_millis(100);

/// The requests to the origin whose answers will say what an object now is.
#[derive(Debug, Default)]
pub(super) struct Flights {
    /// What flights leave behind beside the cache. It goes when they are disowned.
    pub(super) notes: Arc<Notes>,
    flights: Mutex<HashMap<Arc<str>, Vec<Flight>>>,
    last_id: AtomicU64,
    /// Counts the flights that have ended.
    ended: AtomicU64,
}

#[derive(Debug)]
struct Flight {
    id: u64,
    /// The variant that it asks for. `None` means that nobody else may wait for it.
    selector: Option<Selector>,
    /// Who asks, unless it is the cache itself.
    by: Option<Arc<Identity>>,
    waiters: Vec<oneshot::Sender<Outcome>>,
    /// Whether its answer may be stored. It is locked while that is done.
    valid: Arc<Mutex<bool>>,
    /// After this, nobody may start on its body.
    closes: Option<Instant>,
    /// The answer, once its head has come.
    found: Option<Found>,
}

/// What those who waited are told. If they are told nothing, each has to ask for itself.
#[derive(Debug)]
pub(super) enum Outcome {
    Shared(Box<Found>, Hold),
    Failed(OriginError),
}

/// Keeps a body from flowing until a request has its viewer in place. Without that, the policy
/// would judge the first chunks with nobody watching, and those that it refused would be lost.
#[derive(Clone, Debug)]
pub(super) struct Hold(#[expect(dead_code, reason = "dropping it is the signal")] mpsc::Sender<()>);

impl Hold {
    /// A hold, and a future that ends when all its clones are gone.
    pub(super) fn new() -> (Self, impl Future<Output = ()>) {
        let (sender, mut receiver) = mpsc::channel(1);
        (Self(sender), async move {
            // A request whose connection is blocked may never take its place.
            let _ = tokio::time::timeout(HOLD_TIME, receiver.recv()).await;
        })
    }
}

/// A request's part in a flight.
#[derive(Debug)]
pub(super) enum Role {
    Lead(Ticket),
    /// It waits for the head of another's flight.
    Wait(Awaited, oneshot::Receiver<Outcome>),
    /// It reads a body that is already arriving.
    Join(Box<Found>),
}

/// The flight that a request waits for.
#[derive(Debug)]
pub(super) struct Awaited {
    pub(super) id: u64,
    pub(super) by: Option<Arc<Identity>>,
}

impl Flights {
    /// Flights with a higher id began after this call.
    pub(super) fn last_id(&self) -> u64 {
        self.last_id.load(SeqCst)
    }

    /// Changes when a flight ends, so that a miss from before then may no longer be one.
    pub(super) fn epoch(&self) -> u64 {
        self.ended.load(SeqCst)
    }

    /// Finds a flight of `key` whose answer `suits`, or may yet, or else starts one.
    pub(super) fn enter(
        self: &Arc<Self>,
        key: &str,
        selector: Option<Selector>,
        suits: impl Fn(&Found) -> bool,
    ) -> Role {
        self.enter_as(None, key, selector, suits)
    }

    /// The same for a client, whose failure those like it will take for their own.
    pub(super) fn enter_as(
        self: &Arc<Self>,
        by: Option<Arc<Identity>>,
        key: &str,
        selector: Option<Selector>,
        suits: impl Fn(&Found) -> bool,
    ) -> Role {
        let (key, mut flights) = (Arc::<str>::from(key), self.flights.lock());
        let flights = flights.entry(key.clone()).or_default();
        if selector.is_some() {
            if let Some(found) = flights
                .iter()
                .filter(|flight| flight.closes.is_none_or(|at| Instant::now() < at))
                .flat_map(|flight| &flight.found)
                .find(|found| suits(found))
            {
                return Role::Join(Box::new(found.clone()));
            }
            let awaited =
                |flight: &&mut Flight| flight.selector == selector && flight.found.is_none();
            if let Some(flight) = flights.iter_mut().find(awaited) {
                let (sender, receiver) = oneshot::channel();
                if flight.waiters.len() == flight.waiters.capacity() {
                    flight.waiters.retain(|waiter| !waiter.is_closed());
                }
                flight.waiters.push(sender);
                let (id, by) = (flight.id, flight.by.clone());
                return Role::Wait(Awaited { id, by }, receiver);
            }
        }
        let id = self.last_id.fetch_add(1, SeqCst) + 1;
        let valid = Arc::new(Mutex::new(true));
        flights.push(Flight {
            id,
            selector,
            by,
            valid: valid.clone(),
            closes: None,
            waiters: Vec::new(),
            found: None,
        });
        Role::Lead(Ticket {
            flights: self.clone(),
            key,
            id,
            valid,
        })
    }

    /// Lets no more requests wait for a flight that is taking too long.
    pub(super) fn pass_over(&self, key: &str, id: u64) {
        let mut flights = self.flights.lock();
        let mut of_key = flights.get_mut(key).into_iter().flatten();
        if let Some(flight) = of_key.find(|flight| flight.id == id) {
            flight.selector = None;
        }
    }

    /// Disowns the flights of `key`, whose answers may be from before a change. When it returns,
    /// none of them is storing anything. Returns whether a redirect or an error was kept.
    pub(super) fn void(&self, key: &str) -> bool {
        let flights = self.flights.lock().remove(key);
        for flight in flights.into_iter().flatten() {
            *flight.valid.lock() = false;
        }
        self.notes.forget(key)
    }

    /// Whether `key` has a flight.
    pub(super) fn has(&self, key: &str) -> bool {
        self.flights.lock().contains_key(key)
    }

    /// The keys that have flights or notes.
    pub(super) fn keys(&self) -> Vec<Arc<str>> {
        let mut keys: Vec<_> = self.flights.lock().keys().cloned().collect();
        keys.extend(self.notes.keys().filter(|key| !key.starts_with('#')));
        keys
    }

    /// Disowns the flights of all keys that start with `prefix`.
    pub(super) fn void_prefix(&self, prefix: &str) -> bool {
        let keys = self
            .keys()
            .into_iter()
            .filter(|key| key.starts_with(prefix));
        keys.filter(|key| self.void(key)).count() > 0
    }
}

/// The duty to run a flight. Dropping it ends the flight.
#[derive(Debug)]
pub(super) struct Ticket {
    flights: Arc<Flights>,
    pub(super) key: Arc<str>,
    id: u64,
    valid: Arc<Mutex<bool>>,
}

impl Ticket {
    fn with<T>(&self, change: impl FnOnce(&mut Flight) -> T) -> Option<T> {
        let mut flights = self.flights.flights.lock();
        flights
            .get_mut(&self.key)?
            .iter_mut()
            .find(|flight| flight.id == self.id)
            .map(change)
    }

    /// Whether the answer may still be stored.
    pub(super) fn is_valid(&self) -> bool {
        *self.valid.lock()
    }

    /// Stores the answer, unless the flight has been disowned. A purge waits until that is done.
    pub(super) fn while_valid<T>(&self, store: impl FnOnce() -> T) -> Option<T> {
        let valid = self.valid.lock();
        valid.then(store)
    }

    pub(super) fn has_waiters(&self) -> bool {
        self.with(|flight| !flight.waiters.is_empty()) == Some(true)
    }

    /// Lets those who come within `time` start on the body, and nobody later.
    pub(super) fn close_after(&self, time: Duration) {
        self.with(|flight| flight.closes = Some(Instant::now() + time));
    }

    /// Hands the answer to those who wait, and to those who come while the ticket lives.
    pub(super) fn share(&self, found: &Found, hold: &Hold) {
        let waiters = self.with(|flight| {
            flight.found = Some(found.clone());
            std::mem::take(&mut flight.waiters)
        });
        for waiter in waiters.into_iter().flatten() {
            let _ = waiter.send(Outcome::Shared(Box::new(found.clone()), hold.clone()));
        }
    }

    pub(super) fn fail(self, error: &OriginError) {
        for waiter in self
            .with(|flight| std::mem::take(&mut flight.waiters))
            .into_iter()
            .flatten()
        {
            let _ = waiter.send(Outcome::Failed(error.clone()));
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut flights = self.flights.flights.lock();
        self.flights.ended.fetch_add(1, SeqCst);
        if let Some(of_key) = flights.get_mut(&self.key) {
            of_key.retain(|flight| flight.id != self.id);
            if of_key.is_empty() {
                flights.remove(&self.key);
            }
        }
    }
}
