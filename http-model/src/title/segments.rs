//! The segments of one track, in order.

use std::collections::VecDeque;
use std::ops::Range;

use super::run::Run;

/// One segment of a run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Member<'a>(&'a Run, usize);

impl Member<'_> {
    pub(super) fn key(self) -> String {
        self.0.key(self.1)
    }

    pub(super) fn span(self) -> Range<u64> {
        self.0.span(self.1)
    }

    pub(super) fn is(self, key: &str, span: &Range<u64>) -> bool {
        self.span() == *span && self.0.index_of(key) == Some(self.1)
    }
}

/// Runs that do not overlap. There may be gaps between them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Segments {
    runs: VecDeque<Run>,
    len: usize,
    bytes: usize,
}

impl Segments {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn extent(&self) -> Option<Range<u64>> {
        Some(self.runs.front()?.extent().start..self.runs.back()?.extent().end)
    }

    /// The runs that end after `position`.
    pub(super) fn runs_from(&self, position: u64) -> impl DoubleEndedIterator<Item = &Run> {
        let first = (self.runs).partition_point(|run| run.extent().end <= position);
        self.runs.range(first..)
    }

    /// The segments from the one that holds `position` on.
    pub(super) fn from(&self, position: u64) -> impl Iterator<Item = Member<'_>> {
        self.runs_from(position).flat_map(move |run| {
            (run.count_before(position)..run.len()).map(move |index| Member(run, index))
        })
    }

    pub(super) fn has(&self, key: &str, span: &Range<u64>) -> bool {
        let mut there = self.from(span.start);
        there.next().is_some_and(|member| member.is(key, span))
    }

    /// The spans of the segments called `key`, in the runs that overlap `within`.
    pub(super) fn find(
        &self,
        key: &str,
        within: &Range<u64>,
    ) -> impl DoubleEndedIterator<Item = Range<u64>> {
        let first = (self.runs).partition_point(|run| run.extent().end <= within.start);
        let end = (self.runs).partition_point(|run| run.extent().start < within.end);
        let runs = self.runs.range(first.min(end)..end);
        runs.filter_map(|run| Some(run.span(run.index_of(key)?)))
    }

    /// Adds a segment that lies after all others.
    pub(super) fn push(&mut self, key: &str, span: Range<u64>) {
        let mut last = self.pop();
        let joins = last.as_mut().is_some_and(|last| last.extend(key, &span));
        self.extend(last);
        self.extend((!joins).then(|| Run::new(key, span)));
    }

    fn pop(&mut self) -> Option<Run> {
        self.runs.pop_back().inspect(|run| self.discount(run))
    }

    fn discount(&mut self, run: &Run) {
        (self.len, self.bytes) = (self.len - run.len(), self.bytes - run.bytes());
    }

    /// Takes off the segments that end after `position`.
    pub(super) fn split_off(&mut self, position: u64) -> Self {
        let mut tail = Vec::new();
        while self.extent().is_some_and(|extent| extent.end > position)
            && let Some(run) = self.pop()
        {
            match run.count_before(position) {
                0 => tail.push(run),
                kept => {
                    tail.push(run.slice(kept..run.len()));
                    self.extend([run.slice(0..kept)]);
                }
            }
        }
        tail.into_iter().rev().collect()
    }

    /// Takes off all but the last `count`. Gives whole runs, and then the start of one that stays.
    pub(super) fn keep_last(&mut self, count: usize) -> (Self, Option<Run>) {
        let mut gone = Self::default();
        while self.len > count
            && let Some(run) = self.runs.pop_front()
        {
            let excess = self.len - count;
            self.discount(&run);
            if excess < run.len() {
                let rest = run.slice(excess..run.len());
                (self.len, self.bytes) = (self.len + rest.len(), self.bytes + rest.bytes());
                self.runs.push_front(rest);
                return (gone, Some(run.slice(0..excess)));
            }
            gone.extend([run]);
        }
        (gone, None)
    }
}

impl Extend<Run> for Segments {
    fn extend<I: IntoIterator<Item = Run>>(&mut self, runs: I) {
        for run in runs {
            (self.len, self.bytes) = (self.len + run.len(), self.bytes + run.bytes());
            if self.runs.capacity() == 0 {
                self.runs.reserve_exact(1);
            }
            self.runs.push_back(run);
        }
    }
}

impl FromIterator<Run> for Segments {
    fn from_iter<I: IntoIterator<Item = Run>>(runs: I) -> Self {
        let mut segments = Self::default();
        segments.extend(runs);
        segments
    }
}
