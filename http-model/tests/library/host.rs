//! A library with a cache that is a map. The fuzz target `titles` uses it too.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use mocha_http_model::manifest::Location;
use mocha_http_model::title::{Library, Outline, Shelf, Source, TrackOutline, track_label};

pub(crate) const NOW: Duration = Duration::from_secs(1_000_000);

/// A chunk's title, track, start and end.
pub(crate) type Slot = (String, u16, u64, u64);

#[derive(Default)]
pub(crate) struct Cache {
    pub(crate) streams: RefCell<BTreeMap<String, Outline>>,
    pub(crate) chunks: RefCell<BTreeMap<Slot, String>>,
    pub(crate) objects: RefCell<BTreeSet<String>>,
}

impl Cache {
    fn within(&self, title: &str, track: u16, span: &Range<u64>) -> Vec<Slot> {
        let (chunks, at) = (self.chunks.borrow(), |start| {
            (title.into(), track, start, 0)
        });
        let slots = chunks.range(at(0)..at(span.end)).map(|(slot, _)| slot);
        slots.filter(|it| it.3 > span.start).cloned().collect()
    }
}

impl Shelf for Cache {
    fn is_open(&self, title: &str) -> bool {
        self.streams.borrow().contains_key(title)
    }

    fn outline(&self, title: &str) -> Option<Outline> {
        self.streams.borrow().get(title).cloned()
    }

    fn open(&self, title: &str, outline: Outline) {
        self.streams.borrow_mut().insert(title.into(), outline);
    }

    fn slide(&self, _: &str, _: u16, _: Range<u64>) {}

    fn holds(&self, title: &str, track: u16, span: Range<u64>) -> bool {
        !self.within(title, track, &span).is_empty()
    }

    fn clear(&self, title: &str, track: u16, span: Range<u64>) {
        for slot in self.within(title, track, &span) {
            self.chunks.borrow_mut().remove(&slot);
        }
    }

    fn has_object(&self, key: &str) -> bool {
        self.objects.borrow().contains(key)
    }

    fn drop_object(&self, key: &str) -> bool {
        self.objects.borrow_mut().remove(key)
    }
}

pub(crate) struct Host {
    pub(crate) library: Library,
    budget: usize,
    pub(crate) cache: Cache,
    now: Duration,
}

impl Host {
    pub(crate) fn new(budget: usize) -> Self {
        Self {
            library: Library::new(budget, 1),
            budget,
            cache: Cache::default(),
            now: NOW,
        }
    }

    pub(crate) fn learn(&mut self, key: &str, text: &str) {
        self.now += Duration::from_secs(1);
        self.learn_as_of(key, text, self.now..self.now);
    }

    pub(crate) fn learn_as_of(&self, key: &str, text: &str, exchange: Range<Duration>) {
        let source = Source {
            key,
            body: text.as_bytes(),
            location: &Location::new("proxy", key),
            exchange,
        };
        let key_of = |address: &str| address.starts_with('/').then(|| address.to_owned());
        self.library.learn(&source, key_of, &self.cache).unwrap();
    }

    pub(crate) fn slot(&self, key: &str) -> Option<Slot> {
        let spot = self.library.locate(key, &self.cache, self.now)?;
        let title = spot.title.key().to_string();
        Some((title, spot.track, spot.span.start, spot.span.end))
    }

    pub(crate) fn span(&self, key: &str) -> Option<Range<u64>> {
        self.slot(key).map(|slot| slot.2..slot.3)
    }

    pub(crate) fn store(&self, key: &str) {
        let spot = self.library.locate(key, &self.cache, self.now).unwrap();
        if !self.cache.is_open(spot.title.key()) {
            spot.title.open(&self.cache);
        }
        let slot = self.slot(key).unwrap();
        spot.store(key, || {
            _ = self.cache.chunks.borrow_mut().insert(slot, key.into())
        });
    }

    pub(crate) fn is_hit(&self, key: &str) -> bool {
        let chunks = self.cache.chunks.borrow();
        let held = self.slot(key).and_then(|slot| chunks.get(&slot));
        held.is_some_and(|held| held == key)
    }

    pub(crate) fn restart(&mut self) {
        self.library.save(&self.cache);
        self.library = Library::new(self.budget, 2);
        let titles = Vec::from_iter(self.cache.streams.borrow().keys().cloned());
        for title in titles {
            self.library.recover(&title, &self.cache, self.now);
        }
    }
}

/// `input` is versions of one manifest, apart by zero bytes. It is also tried as a stored title.
pub(crate) fn exercise(input: &[u8]) {
    const TITLE: &str = "/a#media";
    let mut host = Host::new(1 << 20);
    // The format's byte, and a block that deflate leaves as it is.
    let length = input.len() as u16;
    let header = [[7, 1], length.to_le_bytes(), (!length).to_le_bytes()];
    let outline = Outline {
        tracks: vec![TrackOutline::default()],
        meta: [header.as_flattened(), input].concat().into(),
    };
    let _ = track_label(&outline.meta, 0);
    host.cache.open(TITLE, outline);
    host.restart();
    for (step, body) in (0..8).zip(input.split(|byte| *byte == 0)) {
        let now = NOW + Duration::from_secs(step);
        let source = Source {
            key: "/a",
            body,
            location: &Location::new("proxy", "/a"),
            exchange: now..now,
        };
        (host.library).learn(&source, |address| Some(address.into()), &host.cache);
        let title = host.library.title(TITLE).expect("it has a stream");
        let keys = title.keys_within(0, &(0..u64::MAX), 20);
        keys.iter().for_each(|key| host.store(key));
        if step % 2 == 1 {
            host.restart();
        }
        assert!(keys.iter().all(|key| host.is_hit(key)), "a segment is lost");
    }
    host.library.purge_prefix("", &host.cache);
    assert!(host.cache.chunks.borrow().is_empty(), "a chunk is unlisted");
}
