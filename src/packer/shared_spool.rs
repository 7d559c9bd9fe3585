//! A spool that many threads append to. It moves from the heap to a file when it grows large.

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::disk::{Content, Spool};
use crate::error::Result;

pub(super) struct SharedSpool(Mutex<Spool>);

impl SharedSpool {
    /// A spool that keeps up to `on_heap` bytes in memory, and after that uses a file in `dir`.
    pub(super) fn new(dir: &Path, on_heap: usize) -> SharedSpool {
        SharedSpool(Mutex::new(Spool::new(dir, on_heap)))
    }

    /// Appends `bytes`, and returns the range that they will have in the finished content.
    pub(super) fn put(&self, bytes: &[u8]) -> Result<Range<usize>> {
        let mut spool = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let start = spool.len() as usize;
        spool.append(bytes).map(|()| start..start + bytes.len())
    }

    /// Shows `look` the bytes so far. No thread can append meanwhile.
    pub(super) fn peek<T>(&self, look: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).peek(look)
    }

    pub(super) fn finish(self) -> Result<Content> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).finish()
    }
}
