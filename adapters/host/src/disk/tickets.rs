//! Reads one disk's tickets: at once if the page cache has them, and else on a thread that may wait.

use std::collections::VecDeque;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use mocha_cache::store::disk::TicketError;
use mocha_cache::{Key, Ticket};
use parking_lot::{Condvar, Mutex};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::{sleep, timeout};

use super::buffers::Buffer;
use super::files::Records;
use crate::Host;

/// How many reads the disk is given at once. The threads start as they are needed.
const MAX_THREADS: usize = 32;

/// How many more may wait. Others take the slower way through the cache's memory.
const MAX_QUEUED: usize = 1024;

/// After this long a ticket is given up. The cache's own read then decides whether the chunk is lost.
const PATIENCE: Duration = Duration::from_secs(2);

/// The verified bytes of a ticket, from [`Host::read_ticket`], or `None` if reading it failed.
#[must_use]
pub struct TicketRead(State);

enum State {
    Done(Option<Bytes>),
    Waiting(Pin<Box<dyn Future<Output = Option<Bytes>> + Send + Sync>>),
}

impl Future for TicketRead {
    type Output = Option<Bytes>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Bytes>> {
        let bytes = match &mut self.0 {
            State::Done(bytes) => bytes.take(),
            State::Waiting(waiting) => ready!(waiting.as_mut().poll(context)),
        };
        self.0 = State::Done(None);
        Poll::Ready(bytes)
    }
}

impl fmt::Debug for TicketRead {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TicketRead").finish_non_exhaustive()
    }
}

impl<K: Key> Host<K> {
    /// Reads and verifies a ticket: here and now if the page cache has it, and else without
    /// blocking. The buffer is used again once the bytes are dropped.
    pub fn read_ticket(&self, ticket: &Ticket) -> TicketRead {
        let Some(TicketReader(disk)) = self.ticket_reader(ticket.disk()) else {
            return TicketRead(State::Done(None));
        };
        TicketRead(match disk.read_cached(ticket) {
            Poll::Ready(bytes) => State::Done(bytes),
            Poll::Pending => {
                let runtime = self.shared.runtime.clone();
                State::Waiting(Box::pin(Arc::clone(disk).wait_for(ticket.clone(), runtime)))
            }
        })
    }
}

pub(crate) struct TicketReader(Arc<Shared>);

struct Shared {
    records: Records,
    queue: Mutex<Queue>,
    has_work: Condvar,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<(Ticket, Buffer, oneshot::Sender<Bytes>)>,
    threads: usize,
    is_stopped: bool,
}

impl TicketReader {
    pub(super) fn new(records: Records) -> Self {
        Self(Arc::new(Shared {
            records,
            queue: Mutex::default(),
            has_work: Condvar::new(),
        }))
    }
}

impl Drop for TicketReader {
    fn drop(&mut self) {
        self.0.queue.lock().is_stopped = true;
        self.0.has_work.notify_all();
    }
}

impl Shared {
    /// `Pending` if that would mean waiting. The kernel has then begun to fetch what is missing.
    fn read_cached(&self, ticket: &Ticket) -> Poll<Option<Bytes>> {
        let mut buffer = Buffer::with_room_for(ticket.buffer_len());
        match ticket.read(&mut buffer.0, |at, slices| {
            self.records.read_cached(at, slices)
        }) {
            Err(TicketError::Unread) => Poll::Pending,
            outcome => Poll::Ready(outcome.ok().map(|range| buffer.share(range))),
        }
    }

    /// Waking a thread and being woken by it cost more than the read, so the page cache is first
    /// asked again: after the other tasks' turns, and at the timer's next tick.
    async fn wait_for(self: Arc<Self>, ticket: Ticket, runtime: Handle) -> Option<Bytes> {
        for sleeps in [false, true] {
            if !self.records.has_cached_reads() {
                break;
            }
            match sleeps {
                false => yield_now().await,
                true => within(&runtime, || sleep(Duration::from_micros(1))).await,
            }
            if let Poll::Ready(bytes) = self.read_cached(&ticket) {
                return bytes;
            }
        }
        let answer = self.hand_over(ticket)?;
        within(&runtime, || timeout(PATIENCE, answer))
            .await
            .ok()?
            .ok()
    }

    fn hand_over(self: &Arc<Self>, ticket: Ticket) -> Option<oneshot::Receiver<Bytes>> {
        let buffer = Buffer::with_room_for(ticket.buffer_len());
        let ((sender, receiver), mut queue) = (oneshot::channel(), self.queue.lock());
        if queue.jobs.len() >= MAX_QUEUED || queue.is_stopped {
            return None;
        }
        queue.jobs.push_back((ticket, buffer, sender));
        if !self.has_work.notify_one() && queue.threads < MAX_THREADS {
            let (shared, builder) = (
                Arc::clone(self),
                thread::Builder::new().name("mocha-read".into()),
            );
            queue.threads += usize::from(builder.spawn(move || shared.work()).is_ok());
        }
        Some(receiver)
    }

    fn work(&self) {
        loop {
            let mut queue = self.queue.lock();
            self.has_work.wait_while(&mut queue, |queue| {
                queue.jobs.is_empty() && !queue.is_stopped
            });
            let Some((ticket, mut buffer, sender)) = queue.jobs.pop_front() else {
                return;
            };
            drop(queue);
            if !sender.is_closed()
                && let Ok(range) =
                    ticket.read(&mut buffer.0, |at, slices| self.records.read(at, slices))
            {
                let _ = sender.send(buffer.share(range));
            }
        }
    }
}

/// Makes a timer of the host's runtime, whichever thread polls.
fn within<T>(runtime: &Handle, make: impl FnOnce() -> T) -> T {
    let _entered = runtime.enter();
    make()
}
