//! The agents at one base station.

use std::collections::BTreeMap;

use crate::InvalidPrefetcher;

/// The agents that one base station has room for, each under its viewer's key.
///
/// An agent's LRU counter starts at zero, rises with each [`tick`](Self::tick) and is reset when its
/// viewer [`visit`](Self::visit)s the cell. The agent with the greatest counter makes way for a new one.
#[derive(Clone, Debug)]
pub struct Agents<K> {
    room: usize,
    ticks: u64,
    resets: u64,
    /// The number and the tick of each counter's last reset, so that a tick touches no agent.
    reset_at: BTreeMap<K, (u64, u64)>,
    by_reset: BTreeMap<u64, K>,
}

impl<K: Ord + Clone> Agents<K> {
    /// A station with room for so many agents.
    ///
    /// # Errors
    ///
    /// If that is zero.
    pub fn new(room: usize) -> Result<Self, InvalidPrefetcher> {
        InvalidPrefetcher::check(room > 0, "room for agents", "at least 1")?;
        Ok(Self {
            room,
            ticks: 0,
            resets: 0,
            reset_at: BTreeMap::new(),
            by_reset: BTreeMap::new(),
        })
    }

    /// Gives `viewer` an agent unless it has one. Returns the viewer whose agent was evicted.
    pub fn assign(&mut self, viewer: K) -> Option<K> {
        if self.reset_at.contains_key(&viewer) {
            return None;
        }
        let oldest = self.by_reset.values().next();
        let evicted = oldest.filter(|_| self.reset_at.len() >= self.room).cloned();
        if let Some(evicted) = &evicted {
            self.release(evicted);
        }
        self.resets += 1;
        self.by_reset.insert(self.resets, viewer.clone());
        self.reset_at.insert(viewer, (self.resets, self.ticks));
        evicted
    }

    /// Resets the counter of a viewer who is in the cell, if it has an agent.
    pub fn visit(&mut self, viewer: &K) {
        if self.release(viewer) {
            self.assign(viewer.clone());
        }
    }

    /// Raises every counter by one.
    pub fn tick(&mut self) {
        self.ticks += 1;
    }

    /// The counter of a viewer's agent, if it has one.
    pub fn counter(&self, viewer: &K) -> Option<u64> {
        self.reset_at.get(viewer).map(|(_, tick)| self.ticks - tick)
    }

    /// Ends a viewer's agent, and says whether there was one.
    pub fn release(&mut self, viewer: &K) -> bool {
        let reset = self.reset_at.remove(viewer);
        reset
            .and_then(|(number, _)| self.by_reset.remove(&number))
            .is_some()
    }
}
