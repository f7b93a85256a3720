//! Buffers for reads from disk, used again so that they are neither allocated nor zeroed.

use std::cell::RefCell;
use std::ops::Range;

use bytes::Bytes;

/// Sizes go up in steps of one frame with its headers.
const STEP: usize = 65 << 10;

/// Larger buffers are not kept.
const SIZES: usize = 5;

/// The most that each thread keeps of one size.
const KEPT_BYTES: usize = 1 << 20;

thread_local! {
    /// The last one back is the first out, since the processor's cache may still have it.
    static SPARE: RefCell<[Vec<Box<[u8]>>; SIZES]> = const { RefCell::new([const { Vec::new() }; SIZES]) };
}

/// It holds what an earlier read left there.
pub(super) struct Buffer(pub(super) Box<[u8]>);

impl Buffer {
    pub(super) fn with_room_for(bytes: usize) -> Self {
        let steps = bytes.div_ceil(STEP).max(1);
        let spare = SPARE.try_with(|spare| spare.borrow_mut().get_mut(steps - 1)?.pop());
        Self((spare.ok().flatten()).unwrap_or_else(|| vec![0; steps * STEP].into()))
    }

    /// The buffer is used again once these bytes are dropped.
    pub(super) fn share(self, range: Range<usize>) -> Bytes {
        Bytes::from_owner(self).slice(range)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // A thread that is ending has no spares.
        let _ = SPARE.try_with(|spare| {
            if let Some(spare) = spare.borrow_mut().get_mut(self.0.len() / STEP - 1)
                && spare.len() * self.0.len() < KEPT_BYTES
            {
                spare.push(std::mem::take(&mut self.0));
            }
        });
    }
}
