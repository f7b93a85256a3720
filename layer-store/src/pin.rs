//! Keeping chunks from being removed.

use std::ops::Range;
use std::sync::{Arc, Weak};

#[derive(Debug)]
struct Region {
    track: u16,
    layer: u8,
    span: Range<u64>,
}

/// While this lives, no chunk that overlaps its span of its layer is removed, be it held now or
/// inserted later. Only a purge or a new version takes such a chunk.
#[derive(Debug)]
#[must_use = "a pin ends when it is dropped"]
pub struct Pin {
    _region: Arc<Region>,
}

/// The pins of one stream. They end by being dropped, on any thread.
#[derive(Debug, Default)]
pub(crate) struct Pins(Box<[Weak<Region>]>);

impl Pins {
    pub(crate) fn add(&mut self, track: u16, layer: u8, span: Range<u64>) -> Pin {
        let mut pins = std::mem::take(&mut self.0).into_vec();
        pins.retain(|pin| pin.strong_count() > 0);
        let region = Arc::new(Region { track, layer, span });
        pins.push(Arc::downgrade(&region));
        self.0 = pins.into();
        Pin { _region: region }
    }

    pub(crate) fn count(&self) -> usize {
        self.0.iter().filter(|pin| pin.strong_count() > 0).count()
    }

    pub(crate) fn cover(&self, track: u16, layer: u8, span: &Range<u64>) -> bool {
        self.0.iter().filter_map(Weak::upgrade).any(|pin| {
            (pin.track, pin.layer) == (track, layer)
                && pin.span.start.max(span.start) < pin.span.end.min(span.end)
        })
    }
}
