//! An open object that can be read at any offset.

use std::fmt;
use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};

use super::read::ObjectInfo;
use crate::error::Error;
use crate::object::{HashKind, Hasher, Header, ObjectId};
use crate::odb::Ranged;

/// An open object, from [`Store::reader`](crate::Store::reader). It stays readable whatever happens
/// to a store on this machine. In a bucket it does until a pack that it needs has been replaced and
/// the grace period is over.
///
/// No byte is handed over before a checksum has vouched for it. If the object is read from its
/// start to its end, it is also compared with its id. A failure is an [`io::Error`] that holds an
/// [`Error`].
pub struct Reader {
    content: AssertUnwindSafe<Box<dyn Ranged>>,
    header: Header,
    id: ObjectId,
    /// The store, for errors to name.
    origin: PathBuf,
    position: u64,
    /// The hash of the bytes before some offset, unless all have been found to match the id.
    hashed: Option<(Hasher, u64)>,
}

impl Reader {
    pub(super) fn new(
        content: Box<dyn Ranged>,
        id: ObjectId,
        hash: HashKind,
        origin: &Path,
    ) -> Reader {
        let (header, origin) = (content.header(), origin.to_owned());
        let hashed = (!content.is_hashed()).then(|| (hash.object_hasher(header), 0));
        Reader { content: AssertUnwindSafe(content), header, id, origin, position: 0, hashed }
    }

    /// The object's kind and size.
    pub fn info(&self) -> ObjectInfo {
        ObjectInfo { kind: self.header.kind, size: self.header.size }
    }
}

impl BufRead for Reader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.position >= self.header.size {
            return Ok(&[]);
        }
        let failure = |error: Error| {
            let kind =
                if error.is_damage() { io::ErrorKind::InvalidData } else { io::ErrorKind::Other };
            io::Error::new(kind, error.reading(self.id))
        };
        let (start, piece) = self.content.0.piece(self.position).map_err(failure)?;
        let end = start + piece.len() as u64;
        if let Some((hasher, hashed)) = &mut self.hashed
            && (start..=end).contains(hashed)
        {
            hasher.update(&piece[(*hashed - start) as usize..]);
            *hashed = end;
            // The last piece is held back if the hash is wrong.
            if end == self.header.size {
                let found = hasher.clone().finish();
                if found != self.id {
                    let cause = format!("its content hashes to {found}");
                    return Err(failure(Error::damaged(&self.origin, cause)));
                }
                self.hashed = None;
            }
        }
        Ok(&piece[(self.position - start) as usize..])
    }

    fn consume(&mut self, amount: usize) {
        self.position = self.position.saturating_add(amount as u64);
    }
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(buffer)?;
        self.consume(len);
        Ok(len)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.header.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        let invalid = || io::Error::new(io::ErrorKind::InvalidInput, "there is no such position");
        self.position = position.ok_or_else(invalid)?;
        Ok(self.position)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("info", &self.info()).finish_non_exhaustive()
    }
}
