//! A spool that many threads append to. It moves from the heap to a file when it grows large.

use std::ops::Range;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use crate::disk::{Content, Spool};
use crate::error::Result;

/// Bytes kept on the heap.
const ON_HEAP: usize = 8 << 20;

pub(super) struct SharedSpool(Mutex<Spool>);

impl SharedSpool {
    pub(super) fn new(dir: &Path) -> SharedSpool {
        SharedSpool(Mutex::new(Spool::new(dir, ON_HEAP)))
    }

    /// Gives where `bytes` will be in the finished content.
    pub(super) fn put(&self, bytes: &[u8]) -> Result<Range<usize>> {
        let mut spool = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let start = spool.len() as usize;
        spool.append(bytes).map(|()| start..start + bytes.len())
    }

    pub(super) fn finish(self) -> Result<Content> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).finish()
    }
}
