//! How a host runs a broadcast.

use std::ops::Range;
use std::time::Duration;

use crate::live::News;
use crate::{Key, Payload, Stream, Viewer, Window};

impl<K: Key, P: Payload> Stream<K, P> {
    /// Where viewers can be on a track that is or was [live](crate::Track::live).
    pub fn window(&self, track: u16) -> Option<Window> {
        self.locked(Duration::ZERO, |locked| locked.window(track))
    }

    /// Starts a viewer at the [newest](Window::newest) segment of a broadcast. On any other track
    /// it starts at 0.
    pub fn viewer_at_edge(&self, track: u16, layers: u8, now: Duration) -> Viewer<K, P> {
        let newest = self.window(track).unwrap_or_default().newest;
        self.viewer(track, newest, layers, now)
    }

    /// Says that the origin has `span` of a live track. The window grows to cover it, and viewers
    /// who will reach it have it fetched. Returns `false` if there is no such broadcast.
    pub fn announce(&self, track: u16, span: Range<u64>, now: Duration) -> bool {
        self.tell(track, News::Made(span), now)
    }

    /// Moves the start of a live track up to `before`, and frees the chunks that end by then,
    /// pinned or not. Returns `false` if there is no such broadcast.
    pub fn expire(&self, track: u16, before: u64, now: Duration) -> bool {
        self.tell(track, News::Expired(before), now)
    }

    /// Says that the source never made `span` of a broadcast. It is not fetched, and viewers read
    /// [`Read::Gap`](crate::Read::Gap) there. Returns `false` if there is no such broadcast.
    pub fn declare_gap(&self, track: u16, span: Range<u64>, now: Duration) -> bool {
        self.tell(track, News::Gap(span), now)
    }

    /// Makes a live track a recording of its last window. Segments that are being written past
    /// the edge are abandoned. Returns `false` if the track is not live.
    pub fn end_live(&self, track: u16, now: Duration) -> bool {
        (self.shared()).at(now, |ledger| ledger.end_live(self.id(), track))
    }

    pub(crate) fn tell(&self, track: u16, news: News, now: Duration) -> bool {
        (self.shared()).at(now, |ledger| ledger.tell(self.id(), track, news))
    }
}
