//! One response, read by several clients while it arrives.
//!
//! Most bodies reach their viewers through the cache. A spool serves those that cannot: a body of
//! unknown length, one that could not be fetched again in part, and a media segment, which is
//! stored only when it is whole.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use parking_lot::Mutex;
use slab::Slab;

/// The most that one spool holds, and so the largest body that can be gathered whole.
pub(crate) const MAX_BYTES: u64 = 64 << 20;
/// The most that all spools hold, beyond the `LEAD` of each.
const MAX_TOTAL_BYTES: u64 = 256 << 20;
/// How far the origin may run ahead of the fastest reader, and what is kept for latecomers.
const LEAD: u64 = 1 << 20;
/// What a piece costs beside its bytes, so that tiny ones cannot outgrow the limits.
const PIECE_BYTES: u64 = 64;

/// The memory that all spools hold.
#[derive(Clone, Debug, Default)]
pub(crate) struct SpoolMemory(Arc<AtomicU64>);

impl SpoolMemory {
    /// Whether a body of `length` bytes could be gathered now.
    pub(crate) fn has_room(&self, length: u64) -> bool {
        length <= MAX_BYTES && self.0.load(Relaxed) + length <= MAX_TOTAL_BYTES
    }
}

/// The part of a body that has arrived and that someone may still want.
#[derive(Clone, Debug)]
pub(crate) struct Spool(Arc<Mutex<State>>);

#[derive(Debug, Default)]
struct State {
    /// Contiguous pieces, each with its offset.
    pieces: VecDeque<(u64, Bytes)>,
    front: u64,
    cost: u64,
    memory: SpoolMemory,
    /// Nothing is dropped, since the body is to be stored whole.
    gathering: bool,
    /// Whether the body was whole, once it has ended.
    outcome: Option<bool>,
    /// Each reader's position, and its waker if it is waiting.
    readers: Slab<(u64, Option<Waker>)>,
    writer: Option<Waker>,
}

/// What a spool has at a position.
#[derive(Debug)]
pub(crate) enum Spooled {
    Bytes(Bytes),
    /// The body ends there.
    End,
    /// The bytes have been dropped, or will never come.
    Absent,
}

impl Spool {
    /// An empty spool and the end that fills it. With `gathering`, it tries to keep every byte.
    pub(crate) fn new(memory: SpoolMemory, gathering: bool) -> (Self, SpoolWriter) {
        let mut state = State::default();
        (state.memory, state.gathering) = (memory, gathering);
        let spool = Self(Arc::new(Mutex::new(state)));
        (spool.clone(), SpoolWriter(spool))
    }

    /// The first position that can still be read.
    pub(crate) fn start(&self) -> u64 {
        self.0.lock().start()
    }

    /// A reader that holds the spool at `position` until it reads on.
    pub(crate) fn reader(&self, position: u64) -> SpoolReader {
        let mut state = self.0.lock();
        let id = state.readers.insert((position, None));
        state.wake_writer();
        SpoolReader {
            spool: self.clone(),
            id,
        }
    }
}

impl State {
    fn start(&self) -> u64 {
        self.pieces
            .front()
            .map_or(self.front, |(offset, _)| *offset)
    }

    fn positions(&self) -> impl Iterator<Item = u64> {
        let start = self.start();
        // A reader that was left behind gets its bytes elsewhere, and holds nothing back.
        self.readers
            .iter()
            .map(|(_, reader)| reader.0)
            .filter(move |&position| position >= start)
    }

    fn wake_writer(&mut self) {
        self.writer.take().into_iter().for_each(Waker::wake);
    }

    fn wake_readers(&mut self) {
        self.readers
            .iter_mut()
            .filter_map(|(_, reader)| reader.1.take())
            .for_each(Waker::wake);
    }

    fn is_full(&self) -> bool {
        self.cost > MAX_BYTES || self.memory.0.load(Relaxed) > MAX_TOTAL_BYTES
    }

    /// Drops what all have read. When memory is short, slow readers are left behind too.
    fn trim(&mut self) {
        self.gathering &= !self.is_full();
        let slowest = self.positions().min().unwrap_or(self.front);
        let fastest = self.positions().max().unwrap_or(self.front);
        while let Some((offset, piece)) = self.pieces.front().filter(|_| !self.gathering) {
            let (end, cost) = (
                offset + piece.len() as u64,
                piece.len() as u64 + PIECE_BYTES,
            );
            let needed_from = if self.is_full() { fastest } else { slowest };
            if end > needed_from || self.cost <= LEAD {
                break;
            }
            self.pieces.pop_front();
            self.cost -= cost;
            self.memory.0.fetch_sub(cost, Relaxed);
        }
    }
}

impl Drop for State {
    fn drop(&mut self) {
        self.memory.0.fetch_sub(self.cost, Relaxed);
    }
}

/// Fills a spool. Dropping it before [`finish`](Self::finish) marks the body as cut short.
#[derive(Debug)]
pub(crate) struct SpoolWriter(Spool);

impl SpoolWriter {
    pub(crate) fn push(&self, piece: Bytes) {
        let mut state = self.0.0.lock();
        let (offset, cost) = (state.front, piece.len() as u64 + PIECE_BYTES);
        state.front += piece.len() as u64;
        state.cost += cost;
        state.memory.0.fetch_add(cost, Relaxed);
        state.pieces.push_back((offset, piece));
        state.trim();
        state.wake_readers();
    }

    /// Waits while every reader is far behind the front.
    pub(crate) async fn wanted(&self) {
        self.until(|state| match state.positions().max() {
            Some(fastest) if state.front.saturating_sub(fastest) >= LEAD => None,
            _ => Some(()),
        })
        .await;
    }

    /// Waits until there is no reader.
    pub(crate) async fn deserted(&self) {
        self.until(|state| state.readers.is_empty().then_some(()))
            .await;
    }

    async fn until<T>(&self, condition: impl Fn(&State) -> Option<T>) -> T {
        poll_fn(|cx| {
            let mut state = self.0.0.lock();
            condition(&state).map_or_else(
                || {
                    state.writer = Some(cx.waker().clone());
                    Poll::Pending
                },
                Poll::Ready,
            )
        })
        .await
    }

    pub(crate) fn is_gathering(&self) -> bool {
        self.0.0.lock().gathering
    }

    /// Every piece so far, if none has been dropped.
    pub(crate) fn gathered(&self) -> Option<Vec<Bytes>> {
        let state = self.0.0.lock();
        state.gathering.then(|| {
            state
                .pieces
                .iter()
                .map(|(_, piece)| piece.clone())
                .collect()
        })
    }

    /// Marks the body as whole.
    pub(crate) fn finish(self) {
        self.0.0.lock().outcome = Some(true);
    }
}

impl Drop for SpoolWriter {
    fn drop(&mut self) {
        let mut state = self.0.0.lock();
        state.outcome.get_or_insert(false);
        state.wake_readers();
    }
}

/// One client's place in a spool.
#[derive(Debug)]
pub(crate) struct SpoolReader {
    spool: Spool,
    id: usize,
}

impl SpoolReader {
    /// The bytes from `position` to the end of their piece.
    pub(crate) fn poll_at(&self, position: u64, cx: &mut Context<'_>) -> Poll<Spooled> {
        let mut state = self.spool.0.lock();
        state.readers[self.id].0 = position;
        state.wake_writer();
        Poll::Ready(match state.outcome {
            _ if position < state.start() => Spooled::Absent,
            _ if position < state.front => {
                let index = state
                    .pieces
                    .partition_point(|(offset, _)| *offset <= position)
                    - 1;
                let (offset, piece) = &state.pieces[index];
                Spooled::Bytes(piece.slice((position - offset) as usize..))
            }
            Some(true) => Spooled::End,
            Some(false) => Spooled::Absent,
            None => {
                state.readers[self.id].1 = Some(cx.waker().clone());
                return Poll::Pending;
            }
        })
    }

    /// Waits for the body's end and gives its length, unless it outgrows the spool or breaks.
    pub(crate) async fn length(&self) -> Option<u64> {
        // This reader stays where it is, while another draws the body in.
        let scout = self.spool.reader(0);
        poll_fn(|cx| {
            let mut state = self.spool.0.lock();
            let near_limit = !state.memory.has_room(2 * LEAD) || state.cost + 2 * LEAD > MAX_BYTES;
            match state.outcome {
                Some(whole) => Poll::Ready(whole.then_some(state.front)),
                None if near_limit => Poll::Ready(None),
                None => {
                    let front = state.front;
                    state.readers[scout.id] = (front, Some(cx.waker().clone()));
                    state.wake_writer();
                    Poll::Pending
                }
            }
        })
        .await
    }
}

impl Drop for SpoolReader {
    fn drop(&mut self) {
        let mut state = self.spool.0.lock();
        state.readers.remove(self.id);
        state.wake_writer();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(reader: &SpoolReader, position: u64) -> Poll<Spooled> {
        reader.poll_at(position, &mut Context::from_waker(Waker::noop()))
    }

    #[test]
    fn a_stalled_reader_is_left_behind_at_the_limit_and_all_memory_returns() {
        let memory = SpoolMemory::default();
        let (spool, writer) = Spool::new(memory.clone(), true);
        let (stalled, fast) = (spool.reader(0), spool.reader(0));
        let piece = Bytes::from(vec![0; 1 << 20]);
        for count in 0..100 {
            writer.push(piece.clone());
            assert!(matches!(
                read(&fast, count << 20),
                Poll::Ready(Spooled::Bytes(_))
            ));
            let kept = matches!(read(&stalled, 0), Poll::Ready(Spooled::Bytes(_)));
            assert_eq!(kept, (count + 1) << 20 < MAX_BYTES);
            assert!(memory.0.load(Relaxed) <= MAX_BYTES);
        }
        assert!(writer.gathered().is_none());
        drop((spool, writer, stalled, fast));
        assert_eq!(memory.0.load(Relaxed), 0);
    }

    #[test]
    fn a_body_ends_only_if_it_was_finished() {
        let (whole, writer) = Spool::new(SpoolMemory::default(), false);
        assert!(read(&whole.reader(0), 0).is_pending());
        writer.finish();
        assert!(matches!(
            read(&whole.reader(0), 0),
            Poll::Ready(Spooled::End)
        ));
        let (cut, _) = Spool::new(SpoolMemory::default(), false);
        assert!(matches!(
            read(&cut.reader(0), 0),
            Poll::Ready(Spooled::Absent)
        ));
    }
}
