//! Things that are shared by name for as long as anyone uses them.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

#[derive(Debug)]
pub(super) struct Registry<T>(Mutex<HashMap<String, Weak<T>>>);

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T> Registry<T> {
    /// The entry under `name` if it `suits`, or else the one that `make` gives.
    pub(super) fn get_or(
        &self,
        name: &str,
        suits: impl FnOnce(&T) -> bool,
        make: impl FnOnce() -> Option<T>,
    ) -> Option<Arc<T>> {
        let mut entries = self.0.lock();
        if let Some(entry) = entries
            .get(name)
            .and_then(Weak::upgrade)
            .filter(|entry| suits(entry))
        {
            return Some(entry);
        }
        let entry = Arc::new(make()?);
        // Sweeping only when the table is about to grow costs a constant time per entry.
        if entries.len() == entries.capacity() {
            entries.retain(|_, entry| entry.strong_count() > 0);
            let live = entries.len();
            entries.reserve(live);
        }
        entries.insert(name.to_owned(), Arc::downgrade(&entry));
        Some(entry)
    }
}
