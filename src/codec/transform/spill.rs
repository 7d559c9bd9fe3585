//! A vector that moves its bytes to a [`Buffer`] as it grows, for code that appends a few at a time.

use std::io::{self, Write};
use std::ops::{Deref, DerefMut};

use super::space::{Buffer, Bytes, Space};

/// The bytes that gather before they are moved.
const STAGE: usize = 64 << 10;

/// It is used as the vector of the bytes since the last [`Spill::settle`].
pub(super) struct Spill<'s> {
    recent: Vec<u8>,
    /// Where the bytes go, or `None` if they all stay on the heap.
    space: Option<&'s dyn Space>,
    buffer: Option<io::Result<Box<dyn Buffer>>>,
    moved: usize,
}

impl<'s> Spill<'s> {
    /// One of many, for the work on a file of `size` bytes. It uses the heap if the file would.
    pub(super) fn new(space: &'s dyn Space, size: usize) -> Self {
        let space = Some(space).filter(|space| size > space.heap_limit());
        Spill { recent: Vec::new(), space, buffer: None, moved: 0 }
    }

    /// The count of all its bytes.
    pub(super) fn total(&self) -> usize {
        self.moved + self.recent.len()
    }

    /// Moves the recent bytes off the heap if they are many. An error waits for the `finish`.
    #[inline]
    pub(super) fn settle(&mut self) {
        if self.recent.len() >= STAGE && self.space.is_some() {
            self.move_out(&[]);
        }
    }

    /// Appends any number of bytes.
    pub(super) fn put(&mut self, bytes: &[u8]) {
        match self.space {
            Some(_) if self.recent.len() + bytes.len() >= STAGE => self.move_out(bytes),
            _ => self.recent.extend_from_slice(bytes),
        }
    }

    fn move_out(&mut self, more: &[u8]) {
        let Some(space) = self.space else { return };
        let buffer = self.buffer.take().unwrap_or_else(|| Ok(space.buffer_within(0)));
        self.buffer = Some(buffer.and_then(|mut buffer| {
            [&self.recent[..], more].iter().try_for_each(|bytes| buffer.write_all(bytes))?;
            Ok(buffer)
        }));
        self.moved += self.recent.len() + more.len();
        self.recent.clear();
    }

    pub(super) fn finish(self) -> io::Result<Bytes<'static>> {
        let Some(mut buffer) = self.buffer.transpose()? else { return Ok(self.recent.into()) };
        buffer.write_all(&self.recent)?;
        buffer.finish().map(Bytes::made)
    }
}

impl Deref for Spill<'_> {
    type Target = Vec<u8>;

    fn deref(&self) -> &Vec<u8> {
        &self.recent
    }
}

impl DerefMut for Spill<'_> {
    fn deref_mut(&mut self) -> &mut Vec<u8> {
        &mut self.recent
    }
}
