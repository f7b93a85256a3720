//! What a library needs of the cache.

use std::cell::RefCell;
use std::ops::Range;

use super::Outline;

/// The cache, in which a title is a stream and anything else is an object under its own key.
///
/// A title may be locked while these are called, so they must not call the library in turn.
pub trait Shelf {
    /// Whether the title has a stream.
    fn is_open(&self, title: &str) -> bool;

    /// The outline that the title's stream was last opened with. Only the lengths of its tracks
    /// and its meta are read.
    fn outline(&self, title: &str) -> Option<Outline>;

    /// Opens the title's stream, or describes it anew.
    fn open(&self, title: &str, outline: Outline);

    /// Says which span of a live track exists now.
    fn slide(&self, title: &str, track: u16, window: Range<u64>);

    /// Whether any of `span` is held.
    fn holds(&self, title: &str, track: u16, span: Range<u64>) -> bool;

    /// Drops every copy of what lies in `span`.
    fn clear(&self, title: &str, track: u16, span: Range<u64>);

    /// Whether an object is held under `key`.
    fn has_object(&self, key: &str) -> bool;

    /// Drops the object `key`, and sees that no answer which is on its way for it is stored.
    /// Returns whether it was held. No title is locked, so this may wait for a fill to end.
    fn drop_object(&self, key: &str) -> bool;
}

/// A shelf for use under a title's lock. It drops objects only when it is dropped itself.
pub(super) struct Deferring<'a, S: Shelf> {
    shelf: &'a S,
    doomed: RefCell<Vec<String>>,
}

impl<'a, S: Shelf> Deferring<'a, S> {
    pub(super) fn new(shelf: &'a S) -> Self {
        let doomed = RefCell::default();
        Self { shelf, doomed }
    }

    pub(super) fn drop_later(&self, key: impl Into<String>) {
        self.doomed.borrow_mut().push(key.into());
    }
}

impl<S: Shelf> std::ops::Deref for Deferring<'_, S> {
    type Target = S;

    fn deref(&self) -> &S {
        self.shelf
    }
}

impl<S: Shelf> Drop for Deferring<'_, S> {
    fn drop(&mut self) {
        for key in self.doomed.get_mut() {
            self.shelf.drop_object(key);
        }
    }
}
