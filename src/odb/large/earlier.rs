//! The version of a file with which a new one is compared.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Shelf, Version};
use crate::codec::delta::forward::{Matcher, Shared, Source};
use crate::error::{Error, Result, unless_damaged};
use crate::object::{Kind, ObjectId};
use crate::odb::{Odb, Ranged};

/// The most pieces that one comparison reads, and the most copies that it makes. Together they keep
/// the new version's extents within what a reader takes.
const MOST_PIECES: u64 = 12 << 20;
const MOST_COPIES: usize = 2 << 20;

pub(crate) struct Earlier {
    pub(super) id: ObjectId,
    pub(super) serial: u64,
    /// The new version may copy from this one up to this size. It is 0 if the two are only
    /// compared, because this one is in no large pack or its chain is long enough.
    pub(super) copy_limit: u64,
    /// The large packs that it is read from.
    pub(super) files: Vec<PathBuf>,
    pub(super) bytes: Bytes,
    matcher: Matcher,
    copies: usize,
}

impl Earlier {
    /// A blob on a shelf, or `None` if it cannot be opened there.
    pub(crate) fn on_shelf(shelf: &Arc<Shelf>, id: ObjectId) -> Result<Option<Earlier>> {
        Ok(unless_damaged(Version::find(shelf, id))?.map(|version| Earlier {
            id,
            serial: version.entry().serial,
            copy_limit: if version.can_be_base() { version.size_limit() } else { 0 },
            files: version.files().collect(),
            matcher: Matcher::new(Some(version.landmarks())),
            bytes: Bytes::new(Box::new(version)),
            copies: 0,
        }))
    }

    /// A blob that is in no large pack, or `None` if it cannot be read.
    pub(crate) fn elsewhere(odb: &Odb, id: ObjectId) -> Result<Option<Earlier>> {
        let Some(ranged) = unless_damaged(odb.open_ranges(id))? else { return Ok(None) };
        let bytes = Bytes::new(ranged);
        let (matcher, is_blob) = (Matcher::new(None), bytes.ranged.header().kind == Kind::Blob);
        let files = Vec::new();
        Ok(is_blob.then_some(Earlier {
            id,
            serial: 0,
            copy_limit: 0,
            files,
            bytes,
            matcher,
            copies: 0,
        }))
    }

    /// Reads the same blob from `odb` instead, if that has it. A bucket's base is then not fetched.
    pub(super) fn read_from(&mut self, odb: &Odb) -> Result<()> {
        if let Some(ranged) = unless_damaged(odb.open_ranges(self.id))? {
            self.bytes = Bytes::new(ranged);
        }
        Ok(())
    }

    /// What the next block of the new version shares with this one.
    pub(crate) fn shared_with(&mut self, block: &[u8]) -> Result<Vec<Shared>> {
        if self.copies > MOST_COPIES {
            return Ok(Vec::new());
        }
        let copies = self.matcher.copies(&mut self.bytes, block);
        self.copies += copies.len();
        self.bytes.failure.take_if(|error| !error.is_damage()).map_or(Ok(copies), Err)
    }

    /// Whether a checksum has failed in the parts that were read.
    pub(super) fn is_damaged(&self) -> bool {
        self.bytes.failure.is_some()
    }
}

/// A blob as the matcher reads it. After a failure it gives nothing more.
pub(super) struct Bytes {
    pub ranged: Box<dyn Ranged>,
    size: u64,
    pieces: u64,
    failure: Option<Error>,
}

impl Bytes {
    fn new(ranged: Box<dyn Ranged>) -> Bytes {
        Bytes { size: ranged.header().size, ranged, pieces: 0, failure: None }
    }
}

impl Source for Bytes {
    fn size(&self) -> u64 {
        self.size
    }

    fn piece(&mut self, offset: u64) -> Option<(u64, &[u8])> {
        self.pieces += 1;
        if self.failure.is_some() || self.pieces > MOST_PIECES {
            return None;
        }
        self.ranged.piece(offset).map_err(|error| self.failure = Some(error)).ok()
    }
}
