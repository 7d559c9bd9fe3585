//! Writes a pack that is sent and not kept, so it has no index, and its bases may be elsewhere.

use super::entry::{self, Form};
use crate::error::{Error, Result};
use crate::object::{HashKind, Hasher};
use crate::odb::Sink;

/// A pack on its way to `sink`, whose number of entries is known from the start.
pub(crate) struct PackStream<'a, 's> {
    sink: &'a mut Sink<'s>,
    hasher: Hasher,
    offset: u64,
}

impl<'a, 's> PackStream<'a, 's> {
    pub(crate) fn new(sink: &'a mut Sink<'s>, hash: HashKind, count: usize) -> Result<Self> {
        let count = u32::try_from(count).map_err(|_| {
            Error::past_limit(format!("a pack cannot hold {count} objects"), "fetch in steps")
        })?;
        let mut stream = PackStream { sink, hasher: hash.hasher(), offset: 0 };
        stream.put(&[*b"PACK", 2u32.to_be_bytes(), count.to_be_bytes()].concat()).map(|()| stream)
    }

    /// Adds an entry whose zlib `stream` inflates to `size` bytes, and gives its offset.
    pub(crate) fn add(&mut self, form: Form, size: u64, stream: &[u8]) -> Result<u64> {
        let (offset, mut header) = (self.offset, Vec::new());
        entry::write_header(form, size, offset, &mut header);
        self.put(&header)?;
        self.put(stream).map(|()| offset)
    }

    pub(crate) fn finish(self) -> Result<()> {
        (self.sink)(self.hasher.finish().as_bytes())
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.hasher.update(bytes);
        self.offset += bytes.len() as u64;
        (self.sink)(bytes)
    }
}
