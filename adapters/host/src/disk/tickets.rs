//! Reads one disk's tickets: at once if the page cache has them, and else on a thread that may wait.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;

use bytes::Bytes;
use mocha_cache::Ticket;
use mocha_cache::store::disk::TicketError;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::buffers::Buffer;
use super::files::Records;

/// How many reads the disk is given at once. The threads start as they are needed.
const MAX_THREADS: usize = 32;

/// How many more may wait. Others take the slower way through the cache's memory.
const MAX_QUEUED: usize = 1024;

/// A ticket and its verified bytes.
pub(super) type Answer = (Ticket, Bytes);

#[expect(
    clippy::large_enum_variant,
    reason = "it is only returned, and a hit should not allocate"
)]
pub(super) enum Reading {
    Done(Answer),
    /// If the sender is dropped, the read failed.
    Waiting(oneshot::Receiver<Answer>),
    Failed,
}

pub(crate) struct TicketReader(Arc<Shared>);

struct Shared {
    records: Records,
    queue: Mutex<Queue>,
    has_work: Condvar,
}

#[derive(Default)]
struct Queue {
    jobs: VecDeque<(Ticket, Buffer, oneshot::Sender<Answer>)>,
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

    /// Never waits for the disk.
    pub(super) fn read(&self, ticket: Ticket) -> Reading {
        let mut buffer = Buffer::with_room_for(ticket.buffer_len());
        match ticket.read(&mut buffer.0, |at, slices| {
            self.0.records.read_cached(at, slices)
        }) {
            Ok(range) => Reading::Done((ticket, buffer.share(range))),
            Err(TicketError::Unread) => self.hand_over(ticket, buffer),
            Err(_) => Reading::Failed,
        }
    }

    fn hand_over(&self, ticket: Ticket, buffer: Buffer) -> Reading {
        let ((sender, receiver), mut queue) = (oneshot::channel(), self.0.queue.lock());
        if queue.jobs.len() >= MAX_QUEUED {
            return Reading::Failed;
        }
        queue.jobs.push_back((ticket, buffer, sender));
        if !self.0.has_work.notify_one() && queue.threads < MAX_THREADS {
            let (shared, builder) = (
                Arc::clone(&self.0),
                thread::Builder::new().name("mocha-read".into()),
            );
            queue.threads += usize::from(builder.spawn(move || shared.work()).is_ok());
        }
        Reading::Waiting(receiver)
    }
}

impl Drop for TicketReader {
    fn drop(&mut self) {
        self.0.queue.lock().is_stopped = true;
        self.0.has_work.notify_all();
    }
}

impl Shared {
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
                let _ = sender.send((ticket, buffer.share(range)));
            }
        }
    }
}
