//! Where large intermediate results go, and the errors that this adds to those of bad data.

use std::io::{self, Write};
use std::ops::{Deref, Range};
use std::sync::Arc;

use crate::codec::Error;

/// Why a file could not be opened or rebuilt.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// The bytes are malformed, or past a limit.
    #[error(transparent)]
    Data(#[from] Error),
    /// A [`Buffer`] or the output could not be written.
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(super) type Outcome<T> = Result<T, Failure>;

/// Finished bytes, on the heap or in a mapped file.
pub(crate) type Shared = Arc<dyn Deref<Target = [u8]> + Send + Sync>;

/// Provides buffers, so that the caller decides how much stays on the heap.
pub(crate) trait Space: Sync {
    /// The most bytes that one buffer should keep on the heap.
    fn heap_limit(&self) -> usize;

    /// A buffer that keeps at most `heap` bytes on the heap, if it has anywhere else for them.
    fn buffer_within(&self, heap: usize) -> Box<dyn Buffer>;

    fn buffer(&self) -> Box<dyn Buffer> {
        self.buffer_within(self.heap_limit())
    }

    /// The usual bytes in a window. Larger windows compress a little better, and take more memory.
    /// Opened forms depend on it, so only tests change it.
    fn window(&self) -> usize {
        4 << 20
    }
}

/// Gathers bytes that are then read as one slice.
pub(crate) trait Buffer: Write {
    fn finish(self: Box<Self>) -> io::Result<Shared>;
}

/// A [`Space`] that keeps everything on the heap.
#[cfg(any(test, fuzzing))]
pub(super) struct Heap;

#[cfg(any(test, fuzzing))]
impl Space for Heap {
    fn heap_limit(&self) -> usize {
        usize::MAX
    }

    fn buffer_within(&self, _: usize) -> Box<dyn Buffer> {
        Box::new(Vec::new())
    }
}

#[cfg(any(test, fuzzing))]
impl Buffer for Vec<u8> {
    fn finish(self: Box<Self>) -> io::Result<Shared> {
        Ok(Arc::new(*self))
    }
}

/// Another space, with the smallest windows that a reader accepts.
#[cfg(any(test, fuzzing))]
pub(super) struct SmallWindows<'s>(pub &'s dyn Space);

#[cfg(any(test, fuzzing))]
impl Space for SmallWindows<'_> {
    fn heap_limit(&self) -> usize {
        self.0.heap_limit()
    }

    fn buffer_within(&self, heap: usize) -> Box<dyn Buffer> {
        self.0.buffer_within(heap)
    }

    fn window(&self) -> usize {
        16 << 10
    }
}

/// A stretch of the input, or of something that was made from it.
#[derive(Clone)]
pub(super) enum Bytes<'a> {
    Borrowed(&'a [u8]),
    Made(Shared, Range<usize>),
}

impl Bytes<'_> {
    pub(super) fn made(shared: Shared) -> Self {
        let len = shared.len();
        Bytes::Made(shared, 0..len)
    }
}

impl<'a> From<&'a [u8]> for Bytes<'a> {
    fn from(bytes: &'a [u8]) -> Self {
        Bytes::Borrowed(bytes)
    }
}

impl From<Vec<u8>> for Bytes<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::made(Arc::new(bytes))
    }
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Bytes::Borrowed(bytes) => bytes,
            Bytes::Made(shared, range) => &shared[range.clone()],
        }
    }
}
