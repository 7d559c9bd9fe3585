//! Hints to the allocator on what to do with freed memory. Only glibc's heeds them.

use super::HEAP_LIMIT;

/// Has freed buffers kept for the next, instead of handing their pages back and faulting them in
/// again. glibc does so up to the largest block that it has seen freed.
pub(crate) fn keep_freed() {
    static DONE: std::sync::Once = std::sync::Once::new();
    // No page of it is touched.
    DONE.call_once(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(HEAP_LIMIT / 2))));
}

/// Hands the pages of freed memory back to the system.
pub(crate) fn release_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code)]
    // SAFETY: it takes no pointer, locks what it works on, and leaves allocated memory alone.
    unsafe {
        libc::malloc_trim(0);
    }
}
