//! Keeping a span from eviction.

use std::fmt;
use std::ops::Range;

use bytes::Bytes;

use crate::{Key, Payload, Stream, store};

/// While this lives, chunks that overlap its span are stored whatever the policy says, if there is
/// room or room can be made, and are not evicted. The capacity still holds.
#[must_use = "a pin ends when it is dropped"]
pub struct Pin<K: Key, P: Payload = Bytes> {
    stream: Stream<K, P>,
    pin: Option<store::Pin>,
}

impl<K: Key, P: Payload> Pin<K, P> {
    pub(crate) fn new(stream: &Stream<K, P>, track: u16, layer: u8, span: Range<u64>) -> Self {
        let pin = stream
            .shared()
            .with(|ledger| ledger.pin(stream.id().layer(track, layer), span));
        Self {
            stream: stream.clone(),
            pin,
        }
    }
}

impl<K: Key, P: Payload> Drop for Pin<K, P> {
    fn drop(&mut self) {
        if let Some(pin) = self.pin.take() {
            self.stream
                .shared()
                .with(|ledger| ledger.unpin(self.stream.id(), pin));
        }
    }
}

impl<K: Key, P: Payload> fmt::Debug for Pin<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Pin").field(&self.pin).finish()
    }
}
