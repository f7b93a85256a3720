//! One rendition, and how a newer list of its segments takes the place of the old.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::contents::NAME_BYTES;
use super::index::{Index, Stake};
use super::live::Live;
use super::run::Run;
use super::segments::Segments;
use super::shelf::Deferring;
use super::{Shelf, Title, TrackOutline};
use crate::manifest::{Look, Medium};
use crate::object::Head;

/// The name of a track whose rendition is no more. No manifest has it.
pub(super) const RETIRED: &str = "#";
/// About what a head takes in memory.
const HEAD_BYTES: usize = 1024;

#[derive(Debug)]
pub(super) struct Track {
    /// The key of an HLS media playlist, or that of a DASH manifest, `#` and a representation's id.
    pub(super) name: Arc<str>,
    pub(super) medium: Medium,
    pub(super) look: Look,
    /// The furthest that it has reached. A stream's tracks never shrink.
    pub(super) length: u64,
    pub(super) segments: Segments,
    /// Where its broadcast stands, if it is or was one.
    pub(super) live: Option<Box<Live>>,
    /// By position, heads that a 304 has updated, each with the birth of the stored head that it
    /// stands for. Writing one into its record would copy the segment; losing it costs another 304.
    pub(super) revalidated: BTreeMap<u64, (Duration, Head)>,
}

/// A track's place in the index and in the cache, which follow its changes.
pub(super) struct Site<'a, S: Shelf> {
    pub(super) index: &'a Index,
    pub(super) shelf: &'a Deferring<'a, S>,
    pub(super) title: &'a Arc<Title>,
    pub(super) track: u16,
}

impl<S: Shelf> Site<'_, S> {
    pub(super) fn stake<'r>(&self, runs: impl Iterator<Item = &'r Run>) {
        for stake in runs.flat_map(|run| self.index.stakes(run)) {
            self.index.add(self.title, self.track, stake);
        }
    }

    pub(super) fn unstake(&self, stakes: impl IntoIterator<Item = Stake>) {
        for stake in stakes {
            self.index.remove(self.title, self.track, &stake);
        }
    }

    pub(super) fn stakes_of<'r>(&self, runs: impl Iterator<Item = &'r Run>) -> Vec<Stake> {
        runs.flat_map(|run| self.index.stakes(run)).collect()
    }

    pub(super) fn clear(&self, span: Range<u64>) {
        self.shelf.clear(self.title.key(), self.track, span);
    }
}

impl Track {
    pub(super) fn new(name: Arc<str>, medium: Medium) -> Self {
        Self {
            name,
            medium,
            look: Look::default(),
            length: 0,
            segments: Segments::default(),
            live: None,
            revalidated: BTreeMap::new(),
        }
    }

    pub(super) fn outline(&self) -> TrackOutline {
        TrackOutline {
            name: self.name.clone(),
            length: self.length,
            window: self.window(),
        }
    }

    pub(super) fn window(&self) -> Option<Range<u64>> {
        let edge = self.live.as_ref().filter(|it| !it.has_ended)?.last.span.end;
        Some((self.segments.extent()).map_or(edge, |extent| extent.start.min(edge))..edge)
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>()
            + NAME_BYTES
            + self.name.len()
            + self.segments.bytes()
            + self.revalidated.len() * HEAD_BYTES
            + self.live.as_ref().map_or(0, |live| live.bytes())
    }

    /// Replaces all that ends after `from` with `listed`. Returns how many segments came or went.
    ///
    /// Whatever is held where a key is newly listed goes. So a record can be reached only from the
    /// time when it was stored until it is unlisted, and a purge need look only where a key is.
    pub(super) fn put<'k>(
        &mut self,
        from: u64,
        listed: impl Iterator<Item = (&'k str, Range<u64>)>,
        site: &Site<'_, impl Shelf>,
    ) -> usize {
        let touched = from.saturating_sub(1);
        let stakes = site.stakes_of(self.segments.runs_from(touched));
        let old = self.segments.split_off(from);
        let start = old.extent().map_or(from, |extent| extent.start.min(from));
        let (mut settled, mut is_dirty, mut kept, mut added) = (start, start < from, 0, 0);
        let mut left = old.from(0).peekable();
        for (key, span) in listed {
            let mut is_same = false;
            while let Some(member) = left.next_if(|member| member.span().start < span.end) {
                is_same = member.is(key, &span);
                is_dirty |= !is_same;
            }
            if is_same && std::mem::take(&mut is_dirty) {
                site.clear(settled..span.start);
            }
            match is_same {
                true => (settled, kept) = (span.end, kept + 1),
                false => (is_dirty, added) = (true, added + 1),
            }
            self.length = self.length.max(span.end);
            self.segments.push(key, span);
        }
        if is_dirty || left.peek().is_some() {
            site.clear(settled..self.length);
        }
        // The new come first, so that a key which stays is never missing from the index.
        site.stake(self.segments.runs_from(touched));
        site.unstake(stakes);
        added + old.len() - kept
    }

    /// Forgets all but the last `count` segments, with any that were stored as objects.
    pub(super) fn keep_last(&mut self, count: usize, site: &Site<'_, impl Shelf>) {
        let (mut gone, cut) = self.segments.keep_last(count);
        site.unstake(site.stakes_of(gone.runs_from(0)));
        gone.extend(cut);
        if let Some(extent) = gone.extent() {
            gone.from(0).for_each(|it| site.shelf.drop_later(it.key()));
            self.revalidated = self.revalidated.split_off(&extent.end);
            site.clear(extent);
        }
    }
}
