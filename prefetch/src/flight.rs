//! One fetch under way, and how missing parts become new ones.

use std::time::Duration;

use crate::part::subtract;
use crate::{Batching, FetchId, Part};

/// The most parts looked at in one step. The rest wait in a backlog.
pub(crate) const MAX_PARTS: usize = 128;
/// The most fetches that one request starts. The rest follow as those end.
pub(crate) const MAX_NEW_FETCHES: usize = 32;

#[derive(Debug)]
pub(crate) struct Flight {
    pub(crate) id: FetchId,
    pub(crate) parts: Vec<Part>,
    pub(crate) viewers: Vec<u64>,
    pub(crate) replaces: Option<FetchId>,
    /// When it was handed to the caller or last progressed; `None` while it is queued.
    pub(crate) active_at: Option<Duration>,
    pub(crate) progressed: bool,
    /// It is asked for as one range, even if something in its middle has come meanwhile.
    pub(crate) one_range: bool,
    /// The caller began it, at a time that is not known.
    pub(crate) adopted: bool,
    /// It is adopted, and no viewer has joined it yet.
    pub(crate) unclaimed: bool,
}

impl Flight {
    pub(crate) fn new(id: FetchId, parts: Vec<Part>) -> Self {
        Self {
            id,
            parts,
            viewers: Vec::new(),
            replaces: None,
            active_at: None,
            progressed: false,
            one_range: false,
            adopted: false,
            unclaimed: false,
        }
    }

    pub(crate) fn parts_to_ask_for(&self) -> Vec<Part> {
        match &self.parts[..] {
            [first, .., last] if self.one_range => {
                vec![Part::new(first.layer, first.span.start..last.span.end)]
            }
            parts => parts.to_vec(),
        }
    }

    pub(crate) fn brings_any(&self, needed: &[Part]) -> bool {
        let is_needed = |part| needed.iter().any(|needed| needed.overlaps(part));
        self.parts.iter().any(is_needed)
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.unclaimed || !self.viewers.is_empty()
    }
}

/// What of `missing` no wanted fetch brings, with each position listed once.
pub(crate) fn uncovered(missing: &[Part], flights: &[Flight]) -> Vec<Part> {
    let mut parts: Vec<Part> = Vec::new();
    for part in missing.iter().filter(|part| !part.span.is_empty()) {
        let mut rest = vec![part.clone()];
        let coming = flights
            .iter()
            .filter(|flight| flight.is_wanted())
            .flat_map(|flight| &flight.parts);
        for covered in coming.chain(&parts) {
            subtract(&mut rest, covered);
        }
        parts.append(&mut rest);
    }
    parts
}

/// The parts of each new fetch, for at most `most` fetches.
pub(crate) fn batch(mut parts: Vec<Part>, batching: Batching, most: usize) -> Vec<Vec<Part>> {
    parts.truncate(MAX_PARTS);
    let Batching::Ranges { run } = batching else {
        return if parts.is_empty() {
            Vec::new()
        } else {
            vec![parts]
        };
    };
    let run = run.max(1);
    let within_runs = |Part { layer, mut span }| {
        std::iter::from_fn(move || {
            let piece = span.start
                ..span
                    .end
                    .min((span.start - span.start % run).saturating_add(run));
            span.start = piece.end;
            (!piece.is_empty()).then(|| vec![Part::new(layer, piece)])
        })
    };
    parts.into_iter().flat_map(within_runs).take(most).collect()
}
