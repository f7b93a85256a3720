//! A viewer of a stored stream: a cursor per track, all started at the lead's key frame.

use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use mocha_rtp_model::Frame;
use parking_lot::Mutex;

use super::cursor::Cursor;
use super::place::Place;
use crate::proxy::catalog::{Catalog, Playing, Title, unsigned};
use crate::server::{Refusal, Selection};

/// The version of a stream that a player gets, through all its seeks.
#[derive(Debug)]
pub(super) struct Binding(Mutex<(Arc<Title>, Option<Arc<Catalog>>)>);

impl Binding {
    pub(super) fn new(catalog: Arc<Catalog>, title: Arc<Title>) -> Arc<Self> {
        Arc::new(Self(Mutex::new((title, Some(catalog)))))
    }

    pub(super) fn title(&self) -> Arc<Title> {
        self.0.lock().0.clone()
    }

    /// Called when the player is about to get its first frame, or fails to. A version that has gone
    /// by then is swapped for the next, once, and `true` is returned. Later, it ends the play.
    fn settle(&self) -> bool {
        let (title, catalog) = &mut *self.0.lock();
        let catalog = catalog.take().filter(|_| title.check_current().is_err());
        catalog
            .and_then(|catalog| catalog.renew(title).ok())
            .map(|renewed| *title = renewed)
            .is_some()
    }
}

pub(super) struct StoredPlay {
    binding: Arc<Binding>,
    title: Arc<Title>,
    selections: Vec<Selection>,
    cursors: Vec<Cursor>,
    lead: usize,
    from: Duration,
    limit: u64,
    /// Where the player's range ends.
    end: Duration,
    /// The lead track has found its key frame, and the others know where to start.
    landed: bool,
    playing: Option<Playing>,
}

impl StoredPlay {
    pub(super) fn new(
        binding: Arc<Binding>,
        selections: &[Selection],
        lead: usize,
        from: Duration,
    ) -> Self {
        Self::until(binding, selections, lead, from, u64::MAX)
    }

    /// As [`new`](Self::new), but the lead track prefetches nothing from the tick `limit` on.
    pub(super) fn until(
        binding: Arc<Binding>,
        selections: &[Selection],
        lead: usize,
        from: Duration,
        limit: u64,
    ) -> Self {
        let title = binding.title();
        let playing = Some(title.start_playing(Duration::MAX));
        let mut cursors: Vec<_> = selections
            .iter()
            .map(|selection| Cursor::new(title.clone(), *selection))
            .collect();
        let position = title.outline.formats[selections[lead].track]
            .clock
            .ticks(from);
        cursors[lead].prefetch_until(limit);
        cursors[lead].start(Place::key_before(position));
        Self {
            binding,
            title,
            selections: selections.to_vec(),
            cursors,
            lead,
            from,
            limit,
            end: Duration::MAX,
            landed: false,
            playing,
        }
    }

    pub(super) fn title(&self) -> &Arc<Title> {
        &self.title
    }

    pub(super) fn cursor(&mut self, slot: usize) -> &mut Cursor {
        &mut self.cursors[slot]
    }

    /// Whether the player has had its first frame.
    pub(super) fn has_landed(&self) -> bool {
        self.landed
    }

    pub(super) fn expects(&self, slot: usize) -> bool {
        !self.title.outline.is_sparse(self.selections[slot].track)
    }

    pub(super) fn set_end(&mut self, end: Option<Duration>) {
        self.end = end.unwrap_or(Duration::MAX);
        for (cursor, selection) in self.cursors.iter_mut().zip(&self.selections) {
            let clock = self.title.outline.formats[selection.track].clock;
            cursor.set_limit(end.map_or(u64::MAX, |end| unsigned(clock.ticks(end))));
        }
    }

    pub(super) fn set_paused(&mut self, paused: bool) {
        self.playing = (!paused).then(|| self.title.start_playing(self.end));
        self.cursors
            .iter_mut()
            .for_each(|cursor| cursor.set_paused(paused));
    }

    pub(super) fn poll_frame(
        &mut self,
        slot: usize,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Option<Frame>, Refusal>> {
        let (outline, track) = (&self.title.outline, self.selections[slot].track);
        if outline.is_sparse(track) && slot != self.lead {
            let (reach, lead) = (
                self.cursors[self.lead].reach(),
                self.selections[self.lead].track,
            );
            self.cursors[slot].horizon =
                reach.map_or(i64::MAX, |at| outline.convert(at, lead, track) + 1);
        }
        let frame = ready!(self.cursors[slot].poll_frame(cx));
        // The sparse tracks may have waited for the lead track's end.
        if slot == self.lead && self.cursors.len() > 1 && self.cursors[slot].reach().is_none() {
            cx.waker().wake_by_ref();
        }
        if self.landed || slot != self.lead {
            return Poll::Ready(frame);
        }
        if self.binding.settle() {
            let end = Some(self.end).filter(|end| *end < Duration::MAX);
            *self = Self::until(
                self.binding.clone(),
                &self.selections,
                self.lead,
                self.from,
                self.limit,
            );
            if end.is_some() {
                self.set_end(end);
                self.set_paused(false);
            }
            return self.poll_frame(slot, cx);
        }
        self.landed = frame.is_ok();
        let (outline, lead) = (&self.title.outline, self.selections[slot].track);
        let landing = self.cursors[slot].group_start();
        for (cursor, selection) in self.cursors.iter_mut().zip(&self.selections) {
            if selection.track != lead && frame.is_ok() {
                cursor.start(Place::At(outline.convert(landing, lead, selection.track)));
            }
        }
        Poll::Ready(frame)
    }
}
