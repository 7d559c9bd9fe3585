//! Tells the C allocator what to do with freed memory.
//!
//! These settings hold for the whole process, so they are the command's to make and not the
//! library's. Only glibc's allocator has them; elsewhere these functions do nothing.

/// A stage of packing with fewer objects frees too little memory to be worth handing back.
const MANY_OBJECTS: u64 = 2048;

/// Keeps freed buffers for reuse. Reading a chain of deltas takes one large buffer after another,
/// and by default the pages of each go back to the system, only to be faulted in again.
pub fn keep_freed_buffers() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        /// The largest buffer that is kept. It is the most that glibc's own tuning would reach.
        const LARGEST: libc::c_int = 32 << 20;

        #[allow(unsafe_code)]
        // SAFETY: `mallopt` takes no pointer, and changes only where later allocations are placed.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, LARGEST);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 * LARGEST);
        }
    }
}

/// Follows the progress of packing. When a large stage begins, the memory that the stage before it
/// freed goes back to the system, so that the peaks of the two do not add up.
pub fn trim_between_stages(done: u64, total: u64) {
    if done == 0 && total >= MANY_OBJECTS {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        #[allow(unsafe_code)]
        // SAFETY: `malloc_trim` takes no pointer, and leaves all allocated memory alone.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}
