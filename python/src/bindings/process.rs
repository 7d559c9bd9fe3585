//! Keeps the library usable after a `fork`, and after a mapped file has failed.
//!
//! A forked child has its parent's memory but none of its other threads. It can use neither the
//! parent's thread pool nor anything that was open, since those threads may have held its locks.
//! A failed map holds zeros in place of the bytes that were lost. In both cases a new [`Epoch`]
//! begins, and what was opened in an earlier one is opened again.

use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

/// How many pages of mapped files could not be read.
pub static LOST_PAGES: AtomicU64 = AtomicU64::new(0);

/// The process that imported the module, and so owns the global thread pool.
static IMPORTER: OnceLock<u32> = OnceLock::new();

pub fn note_import() {
    IMPORTER.get_or_init(std::process::id);
}

/// Runs `work`, with a thread pool of its own if this is a forked child.
pub fn with_threads<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    if IMPORTER.get() == Some(&std::process::id()) {
        return work();
    }
    rayon::ThreadPoolBuilder::new().build().expect("the system has threads to spare").install(work)
}

#[derive(Clone, Copy, PartialEq)]
pub struct Epoch {
    process: u32,
    lost_pages: u64,
}

impl Epoch {
    pub fn now() -> Epoch {
        Epoch { process: std::process::id(), lost_pages: LOST_PAGES.load(Ordering::SeqCst) }
    }

    pub fn is_over(self) -> bool {
        self != Epoch::now()
    }

    pub fn is_of_parent(self) -> bool {
        self.process != std::process::id()
    }
}

/// Something that is open. A forked child never closes it, which could wait for threads that the
/// child lacks, or delete temporary files that the parent still needs.
pub struct Open<T> {
    pub epoch: Epoch,
    value: Option<T>,
}

impl<T> Open<T> {
    pub fn new(epoch: Epoch, value: T) -> Open<T> {
        Open { epoch, value: Some(value) }
    }
}

impl<T> Deref for Open<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it is there until it is dropped")
    }
}

impl<T> Drop for Open<T> {
    fn drop(&mut self) {
        if self.epoch.is_of_parent() {
            std::mem::forget(self.value.take());
        }
    }
}
