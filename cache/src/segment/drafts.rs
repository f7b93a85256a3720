//! The segments of one stream that are being written.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Growing;

/// A track and a layer.
type Lane = (u16, u8);

pub(crate) struct Draft<P> {
    pub(crate) lane: Lane,
    pub(crate) segment: Arc<Growing<P>>,
    /// When its writer was last heard of.
    pub(crate) active_at: Duration,
    /// What it is charged to the pass-through budget.
    pub(crate) bytes: u64,
}

impl<P> Draft<P> {
    pub(crate) fn overlaps(&self, lane: Lane, span: &Range<u64>) -> bool {
        let own = &self.segment.span;
        self.lane == lane && own.start.max(span.start) < own.end.min(span.end)
    }
}

/// In the order of their starts. Within a lane none overlap.
pub(crate) struct Drafts<P> {
    drafts: Vec<Draft<P>>,
    bytes: u64,
}

impl<P> Default for Drafts<P> {
    fn default() -> Self {
        Self {
            drafts: Vec::new(),
            bytes: 0,
        }
    }
}

impl<P> Drafts<P> {
    pub(crate) fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(crate) fn add(&mut self, lane: Lane, segment: Arc<Growing<P>>, now: Duration) {
        let is_before = |draft: &Draft<P>| draft.segment.span.start < segment.span.start;
        let index = self.drafts.partition_point(is_before);
        let draft = Draft {
            lane,
            segment,
            active_at: now,
            bytes: 0,
        };
        self.drafts.insert(index, draft);
    }

    pub(crate) fn of(&self, segment: &Arc<Growing<P>>) -> Option<&Draft<P>> {
        let mut all = self.drafts.iter();
        all.find(|draft| Arc::ptr_eq(&draft.segment, segment))
    }

    pub(crate) fn grow(&mut self, segment: &Arc<Growing<P>>, bytes: u64, now: Duration) {
        let mut all = self.drafts.iter_mut();
        if let Some(draft) = all.find(|draft| Arc::ptr_eq(&draft.segment, segment)) {
            (draft.active_at, draft.bytes) = (now, draft.bytes + bytes);
            self.bytes += bytes;
        }
    }

    /// The first segment that overlaps `span`.
    pub(crate) fn first_in(&self, lane: Lane, span: Range<u64>) -> Option<&Arc<Growing<P>>> {
        let draft = self
            .drafts
            .iter()
            .find(|draft| draft.overlaps(lane, &span))?;
        Some(&draft.segment)
    }

    pub(crate) fn remove(&mut self, mut which: impl FnMut(&Draft<P>) -> bool) -> Vec<Draft<P>> {
        if self.drafts.is_empty() {
            return Vec::new();
        }
        let removed = self.drafts.extract_if(.., |draft| which(draft));
        removed.inspect(|draft| self.bytes -= draft.bytes).collect()
    }

    /// When the writer that has been silent longest was last heard of.
    pub(crate) fn least_active(&self) -> Option<Duration> {
        self.drafts.iter().map(|draft| draft.active_at).min()
    }

    /// Visits the stretches of `span` that nobody is writing, in order.
    pub(crate) fn gaps(&self, lane: Lane, span: Range<u64>, mut visit: impl FnMut(Range<u64>)) {
        let mut position = span.start;
        for draft in self
            .drafts
            .iter()
            .filter(|draft| draft.overlaps(lane, &span))
        {
            if position < draft.segment.span.start {
                visit(position..draft.segment.span.start);
            }
            position = draft.segment.span.end;
        }
        if position < span.end {
            visit(position..span.end);
        }
    }
}
