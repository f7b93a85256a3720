//! Keeps a library within its memory, without losing the way to anything that is stored.

use std::sync::Arc;

use super::contents::Contents;
use super::run::Run;
use super::shelf::Deferring;
use super::{Library, Shelf, Title};

impl Library {
    /// Cuts the titles that were used longest ago down to what is held of them, an eighth of the
    /// budget at a time. The rest of a title comes back with its manifests.
    pub(super) fn trim(&self, shelf: &impl Shelf) {
        let Some(mut due) = self.trim_at.try_lock().filter(|due| self.bytes() > **due) else {
            return;
        };
        let mut titles = self.all();
        titles.sort_by_cached_key(|title| title.used());
        // The newest stays whole even if it fills the budget alone.
        titles.pop();
        for title in titles {
            if self.bytes() <= self.budget / 8 * 7 {
                break;
            }
            let shelf = &Deferring::new(shelf);
            let contents = &mut *title.contents.write();
            match shelf.is_open(title.key()) {
                true => self.cut(&title, contents, shelf),
                false => self.forget(&title, contents, shelf),
            }
            self.charge(contents);
        }
        *due = self.budget.max(self.bytes() / 8 * 9);
    }

    fn cut(&self, title: &Arc<Title>, contents: &mut Contents, shelf: &Deferring<'_, impl Shelf>) {
        let mut has_lost = false;
        for (number, track) in (0..).zip(&mut contents.tracks) {
            let is_held = |run: &&Run| {
                shelf.holds(title.key(), number, run.extent())
                    || (0..run.len()).any(|index| shelf.has_object(&run.key(index)))
            };
            let (kept, gone): (Vec<_>, Vec<_>) = track.segments.runs_from(0).partition(is_held);
            let site = self.site(title, number, shelf);
            site.unstake(site.stakes_of(gone.iter().copied()));
            has_lost |= !gone.is_empty();
            track.segments = kept.into_iter().cloned().collect();
            track.revalidated.clear();
        }
        if has_lost {
            (contents.documents.iter_mut()).for_each(|document| document.is_read = false);
            title.describe(contents, &**shelf);
        }
    }

    fn forget(
        &self,
        title: &Arc<Title>,
        contents: &mut Contents,
        shelf: &Deferring<'_, impl Shelf>,
    ) {
        for (number, track) in (0..).zip(&mut contents.tracks) {
            let site = self.site(title, number, shelf);
            site.unstake(site.stakes_of(track.segments.runs_from(0)));
            (track.live.iter_mut()).for_each(|live| live.expire(u64::MAX, &site));
        }
        contents
            .names()
            .for_each(|name| self.index.unname(name, title));
        self.titles.write().remove(title.key());
        *contents = Contents {
            charged: contents.charged,
            is_forgotten: true,
            ..Contents::default()
        };
    }
}
