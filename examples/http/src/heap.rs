//! Gives freed memory back to the system, which glibc does by itself only at the end of its heap.

/// Starts a thread that does so every few seconds.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "only libc has the call")]
pub(crate) fn keep_trimmed() {
    let trim = || {
        loop {
            std::thread::sleep(std::time::Duration::from_secs(2));
            // SAFETY: it takes the allocator's locks, and touches only memory that is free.
            unsafe { libc::malloc_trim(0) };
        }
    };
    // Without the thread the process only stays at its largest size.
    let _ = std::thread::Builder::new()
        .name("mocha-trim".into())
        .spawn(trim);
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn keep_trimmed() {}
