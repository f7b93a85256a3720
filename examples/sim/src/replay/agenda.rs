//! When each player goes on.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::time::Duration;

/// The time, the player's number and its index.
pub(super) type Entry = (Duration, u64, usize);

/// A priority queue in which nearly every entry comes one chunk's time after the last one taken.
/// Those are in order already, and need no heap.
#[derive(Debug, Default)]
pub(super) struct Agenda {
    steady: VecDeque<Entry>,
    others: BinaryHeap<Reverse<Entry>>,
}

impl Agenda {
    #[inline]
    pub(super) fn push(&mut self, entry: Entry, is_steady: bool) {
        match is_steady && self.steady.back().is_none_or(|&last| last <= entry) {
            true => self.steady.push_back(entry),
            false => self.others.push(Reverse(entry)),
        }
    }

    #[inline]
    pub(super) fn peek(&self) -> Option<Entry> {
        let other = self.others.peek().map(|other| other.0);
        self.steady.front().copied().into_iter().chain(other).min()
    }

    #[inline]
    pub(super) fn pop(&mut self) {
        match self.peek() == self.steady.front().copied() {
            true => _ = self.steady.pop_front(),
            false => _ = self.others.pop(),
        }
    }
}
