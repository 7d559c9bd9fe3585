//! An object that is open for reading at any offset.

use std::ops::Range;

use super::pack::{Object, Sink};
use crate::error::Result;
use crate::object::{HashKind, Header, ObjectId};

/// The content of an object, a piece at a time. Each piece has passed some checksum.
pub(crate) trait Ranged: Send + Sync {
    fn header(&self) -> Header;

    /// A piece that holds the byte at `offset`, which must be below the size, and the offset at
    /// which that piece starts.
    fn piece(&mut self, offset: u64) -> Result<(u64, &[u8])>;

    /// Whether the whole content was compared with its id when it was opened.
    fn is_hashed(&self) -> bool {
        false
    }

    /// Hands over a range of the content.
    fn stream(&mut self, mut range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        while !range.is_empty() {
            let (start, piece) = self.piece(range.start)?;
            let end = (range.end - start).min(piece.len() as u64);
            sink(&piece[(range.start - start) as usize..end as usize])?;
            range.start = start + end;
        }
        Ok(())
    }

    /// Hands over the content from `offset` to its end.
    fn stream_from(&mut self, offset: u64, sink: &mut Sink<'_>) -> Result<()> {
        self.stream(offset..self.header().size, sink)
    }

    /// Hashes the content.
    fn id(&mut self, hash: HashKind) -> Result<ObjectId> {
        let mut hasher = hash.object_hasher(self.header());
        self.stream_from(0, &mut |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        Ok(hasher.finish())
    }
}

/// An object that has been rebuilt and checked is one piece.
impl Ranged for Object {
    fn header(&self) -> Header {
        Object::header(self)
    }

    fn piece(&mut self, _: u64) -> Result<(u64, &[u8])> {
        Ok((0, &self.data))
    }

    fn is_hashed(&self) -> bool {
        true
    }
}
