//! A bounded set of positions.

use std::collections::BTreeMap;
use std::ops::Range;

/// Beyond this many separate spans, the earliest is forgotten.
const MAX_SPANS: usize = 4096;

/// Ends by starts. No two spans touch.
#[derive(Default)]
pub(super) struct Spans(BTreeMap<u64, u64>);

impl Spans {
    pub(super) fn add(&mut self, span: Range<u64>) {
        let start = self.containing(span.start.saturating_sub(1));
        let start = start.map_or(span.start, |before| before.start);
        let end = self
            .containing(span.end)
            .map_or(span.end, |after| after.end);
        self.remove(start..end);
        self.0.insert(start, end);
        while self.0.len() > MAX_SPANS {
            self.0.pop_first();
        }
    }

    pub(super) fn remove(&mut self, span: Range<u64>) {
        while let Some((&start, &end)) = self.0.range(..span.end).next_back()
            && end > span.start
            && !span.is_empty()
        {
            self.0.remove(&start);
            let rest = [(start, span.start), (span.end, end)].into_iter();
            self.0.extend(rest.filter(|(start, end)| start < end));
        }
    }

    pub(super) fn containing(&self, position: u64) -> Option<Range<u64>> {
        let (&start, &end) = self.0.range(..=position).next_back()?;
        (position < end).then_some(start..end)
    }

    /// Visits the stretches of `span` that are not in the set, in order.
    pub(super) fn outside(&self, span: Range<u64>, mut visit: impl FnMut(Range<u64>)) {
        let first = self.containing(span.start);
        let mut position = first.map_or(span.start, |first| first.end);
        for (&start, &end) in self.0.range(position..span.end.max(position)) {
            if position < start {
                visit(position..start);
            }
            position = end;
        }
        if position < span.end {
            visit(position..span.end);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Spans;

    proptest! {
        #[test]
        fn agrees_with_a_bitmap(steps in prop::collection::vec((any::<bool>(), 0..40u64, 1..9u64), 0..30)) {
            let (mut spans, mut bits) = (Spans::default(), [false; 50]);
            for (adds, start, length) in steps {
                let span = start..start + length;
                bits[span.start as usize..span.end as usize].fill(adds);
                if adds { spans.add(span) } else { spans.remove(span) }
                let mut outside = Vec::new();
                spans.outside(3..45, |run| outside.extend(run));
                prop_assert_eq!(outside, Vec::from_iter((3..45).filter(|at| !bits[*at as usize])));
            }
        }
    }
}
