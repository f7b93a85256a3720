//! What an operation leaves for when its locks are released.

use std::sync::Arc;
use std::task::Waker;

use smallvec::SmallVec;

use crate::Chunk;
use crate::segment::Growing;

/// Dropping this wakes and frees. A waker may call back into the cache, and freeing takes time.
pub(crate) struct Later<P> {
    pub(crate) wakers: Vec<Waker>,
    pub(crate) chunks: SmallVec<[Chunk<P>; 2]>,
    pub(crate) segments: Vec<Arc<Growing<P>>>,
    /// Dropping a task's last waker can drop the task, and with it a viewer.
    pub(crate) stale_wakers: SmallVec<[Waker; 1]>,
}

impl<P> Default for Later<P> {
    #[inline]
    fn default() -> Self {
        Self {
            wakers: Vec::new(),
            chunks: SmallVec::new(),
            segments: Vec::new(),
            stale_wakers: SmallVec::new(),
        }
    }
}

impl<P> Later<P> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.wakers.is_empty()
            && self.chunks.is_empty()
            && self.segments.is_empty()
            && self.stale_wakers.is_empty()
    }
}

impl<P> Drop for Later<P> {
    #[inline]
    fn drop(&mut self) {
        if !self.wakers.is_empty() {
            self.wakers.drain(..).for_each(Waker::wake);
        }
    }
}
