//! What a viewer asked for beyond the fetches that one request starts.

use crate::flight::{Flight, MAX_NEW_FETCHES, MAX_PARTS};
use crate::part::subtract;
use crate::{Batching, Part};

/// While it has parts, its viewer has a fetch under way, whose end makes room for more.
#[derive(Debug)]
pub(crate) struct Backlog {
    pub(crate) viewer: u64,
    pub(crate) batching: Batching,
    pub(crate) parts: Vec<Part>,
}

impl Backlog {
    pub(crate) fn new(viewer: u64, batching: Batching, missing: &[Part]) -> Self {
        let parts = missing.iter().filter(|part| !part.span.is_empty());
        Self {
            viewer,
            batching,
            parts: parts.cloned().collect(),
        }
    }

    /// The parts that are next in turn.
    pub(crate) fn head(&self) -> &[Part] {
        &self.parts[..self.parts.len().min(MAX_PARTS)]
    }

    /// How many more fetches the viewer may have.
    pub(crate) fn room(&self, flights: &[Flight]) -> usize {
        let most = match self.batching {
            Batching::Ranges { .. } => MAX_NEW_FETCHES,
            Batching::Ordered => 1,
        };
        let own = flights
            .iter()
            .filter(|flight| flight.viewers.contains(&self.viewer));
        most.saturating_sub(own.count())
    }

    /// Drops what the viewer's fetches will bring.
    pub(crate) fn settle(&mut self, flights: &[Flight]) {
        let own = flights
            .iter()
            .filter(|flight| flight.viewers.contains(&self.viewer));
        for part in own.flat_map(|flight| &flight.parts) {
            subtract(&mut self.parts, part);
        }
    }
}
