//! Buffers for the transforms, which move to temporary files when they grow large.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::Spool;
use crate::codec::transform::{Buffer, Shared, Space};
use crate::error::Error;

/// A folder for temporary files, and how much one buffer may hold before it needs one.
#[derive(Clone, Copy)]
pub(crate) struct Scratch<'a> {
    pub dir: &'a Path,
    pub heap_limit: usize,
}

impl Scratch<'_> {
    pub(crate) fn spool(&self) -> Spool {
        Spool::new(self.dir, self.heap_limit)
    }

    /// Explains an error that came from one of its buffers.
    pub(crate) fn failure(&self) -> impl FnOnce(io::Error) -> Error {
        Error::io("write a temporary file in", self.dir)
    }
}

impl Space for Scratch<'_> {
    /// Each level of a nested file holds a buffer or two, so they get a share of the limit.
    fn heap_limit(&self) -> usize {
        self.heap_limit / 2
    }

    fn buffer_within(&self, heap: usize) -> Box<dyn Buffer> {
        Box::new(Spool::new(self.dir, heap))
    }
}

impl Buffer for Spool {
    fn finish(self: Box<Self>) -> io::Result<Shared> {
        Ok(Arc::new(Spool::finish(*self).map_err(io::Error::other)?))
    }
}
