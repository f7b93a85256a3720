//! Asking the processor for memory that a cursor is about to read.

/// Starts to load the cache line at `address`, which need not be valid, and does not wait for it.
///
/// A cursor knows which chunk comes next, and a hit's time is mostly the wait for that memory.
/// docs/reference/performance.md has the measured gain.
#[inline]
pub(crate) fn warm(address: *const u8) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse"))]
    #[allow(unsafe_code)]
    // SAFETY: The only requirement is SSE, which `cfg` has checked. A prefetch is a hint: it
    // changes no state that a program can see, and does not fault on any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    let _ = address;
}
