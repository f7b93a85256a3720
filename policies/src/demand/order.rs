//! The edges in order of their keys.

use std::ops::Index;

use slab::Slab;

use super::edges::Edge;
use crate::support::Heap;

/// Each edge is known by a number that lasts until it is removed.
#[derive(Debug, Default)]
pub(super) struct Order {
    keys: Heap<f32>,
    edges: Slab<Edge>,
    /// The most edges that there have been, which bounds their numbers.
    numbers: usize,
    hand: usize,
}

impl Order {
    pub(super) fn len(&self) -> usize {
        self.edges.len()
    }

    /// The key and number of the least edge.
    #[inline]
    pub(super) fn least(&self) -> Option<(f32, usize)> {
        let &(key, number) = self.keys.entries().first()?;
        Some((key, number as usize))
    }

    /// The number of calls of [`next_in_turn`](Self::next_in_turn) that visit every edge.
    pub(super) fn round(&self) -> usize {
        self.numbers
    }

    /// The next edge by number, whatever happens to the keys. A free number gives any edge.
    pub(super) fn next_in_turn(&mut self) -> Option<usize> {
        self.hand = (self.hand + 1).checked_rem(self.numbers)?;
        if self.edges.contains(self.hand) {
            return Some(self.hand);
        }
        Some(self.keys.entries()[self.hand.checked_rem(self.len())?].1 as usize)
    }

    #[inline]
    pub(super) fn key(&self, number: usize) -> f32 {
        self.keys.get(number as u32).expect("every edge has a key")
    }

    pub(super) fn push(&mut self, edge: Edge, key: f32) -> usize {
        let number = self.edges.insert(edge);
        self.numbers = self.numbers.max(number + 1);
        self.set_key(number, key);
        number
    }

    pub(super) fn remove(&mut self, number: usize) {
        self.edges.remove(number);
        self.keys.remove(number as u32);
    }

    pub(super) fn set_key(&mut self, number: usize, key: f32) {
        self.keys.set(number as u32, key);
    }
}

impl Index<usize> for Order {
    type Output = Edge;

    fn index(&self, number: usize) -> &Edge {
        &self.edges[number]
    }
}
