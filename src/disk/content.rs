//! Bytes of any size as a slice: on the heap when small, in a mapped file when large.
//!
//! The system can drop the pages of a mapped file whenever it needs to, so the
//! coders work on plain slices and a huge object still needs little memory.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};

use super::fault_hook::{self, Operation};
use super::map::{Map, map};
use crate::error::{Error, Result};

/// Largest object held on the heap. Larger ones pay for a trip through a file.
pub(crate) const HEAP_LIMIT: usize = 32 << 20;

/// Bytes gathered for each write to a spool's file.
const WRITE_BUFFER: usize = 64 << 10;

/// Bytes that will not change.
pub(crate) enum Content {
    Heap(Vec<u8>),
    Mapped(Map),
}

impl Content {
    pub(crate) fn into_vec(self) -> Vec<u8> {
        match self {
            Content::Heap(bytes) => bytes,
            Content::Mapped(bytes) => bytes.to_vec(),
        }
    }
}

impl Deref for Content {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Content::Heap(bytes) => bytes,
            Content::Mapped(bytes) => bytes,
        }
    }
}

/// Gathers a [`Content`], moving to a nameless file when it outgrows its limit.
pub(crate) struct Spool {
    dir: PathBuf,
    limit: usize,
    heap: Vec<u8>,
    file: Option<BufWriter<File>>,
    len: u64,
}

impl Spool {
    /// A spool that keeps up to `limit` bytes on the heap. Its file goes in `dir`,
    /// or in the system's temporary folder if `dir` is read-only.
    pub(crate) fn new(dir: &Path, limit: usize) -> Self {
        Spool { dir: dir.to_owned(), limit, heap: Vec::new(), file: None, len: 0 }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.write_all(bytes).map_err(self.failure())
    }

    /// Explains an error that came from writing to this spool.
    pub(crate) fn failure(&self) -> impl FnOnce(io::Error) -> Error {
        Error::io("write a temporary file in", &self.dir)
    }

    /// Shows `look` the bytes so far.
    pub(crate) fn peek<T>(&mut self, look: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        let Some(file) = &mut self.file else { return look(&self.heap) };
        let mapped = file.flush().and_then(|()| map(file.get_ref()));
        look(&Content::Mapped(mapped.map_err(self.failure())?))
    }

    pub(crate) fn finish(mut self) -> Result<Content> {
        let Some(mut file) = self.file.take() else { return Ok(Content::Heap(self.heap)) };
        file.flush().and_then(|()| map(file.get_ref())).map(Content::Mapped).map_err(self.failure())
    }

    fn spill(&mut self) -> io::Result<()> {
        fault_hook::announce(Operation::CreateIn(&self.dir))?;
        let file = tempfile::tempfile_in(&self.dir).or_else(|_| tempfile::tempfile())?;
        let file = self.file.insert(BufWriter::with_capacity(WRITE_BUFFER, file));
        file.write_all(&std::mem::take(&mut self.heap))
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.file.is_none() && self.heap.len() + bytes.len() > self.limit {
            self.spill()?;
        }
        match &mut self.file {
            Some(file) => file.write_all(bytes)?,
            None => self.heap.extend_from_slice(bytes),
        }
        self.len += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spool_past_its_limit_is_mapped_and_leaves_no_file() {
        let dir = tempfile::tempdir().unwrap();
        let mut spool = Spool::new(dir.path(), 4);
        spool.append(b"abc").unwrap();
        assert_eq!(spool.peek(|bytes| Ok(bytes.to_vec())).unwrap(), b"abc");
        spool.append(b"de").unwrap();
        assert_eq!(spool.peek(|bytes| Ok(bytes.to_vec())).unwrap(), b"abcde");
        spool.append(b"f").unwrap();
        let content = spool.finish().unwrap();
        assert!(matches!(content, Content::Mapped(_)));
        assert_eq!(&*content, b"abcdef");
        assert_eq!(dir.path().read_dir().unwrap().count(), 0);
    }
}
