//! Reads a large object of a Git pack by ranges, without building it or its base.
//!
//! That works if the whole object at the end of its chain is [seekable](Seekable), as ours are. The
//! deltas are folded into one list of extents. Each extent is then read from that whole object, or
//! from the bytes that the deltas insert.

use std::ops::Range;
use std::path::Path;

use super::GitPack;
use super::entry::{Entry, Form};
use crate::codec::deflate::seekable;
use crate::codec::delta::{Instruction, Instructions};
use crate::disk::{self, Content, HEAP_LIMIT, Slice, Spool};
use crate::error::{Error, Result};
use crate::object::Header;
use crate::odb::large::extents::{Extent, Extents, Origin};
use crate::odb::seekable::Seekable;
use crate::odb::{Pack, Ranged, limits, zlib};

/// Copies may jump about so much that each section is inflated many times. Past this many times the
/// object's size, it is quicker to inflate the base once, into a temporary file.
const MOST_WORK: u64 = 3;

/// The most extents that one delta is read into, at 16 bytes each.
const MOST_EXTENTS: usize = 1 << 20;

/// An object, as the extents of a whole one and of its deltas' literals.
pub(super) struct Patched {
    whole: Seekable,
    literals: Content,
    extents: Extents,
    /// The number of the extent that was last read.
    last: usize,
}

/// An entry whose CRC is known, which is not so in an index of version 1.
pub(crate) struct StoredEntry {
    pub entry: Entry,
    pub stream: Slice,
    /// The CRC of the entry's header, to be continued over the stream.
    crc_so_far: crc32fast::Hasher,
    crc: u32,
}

impl StoredEntry {
    /// Whether the entry has the bytes that it had when its pack was indexed.
    pub(crate) fn is_intact(&self) -> bool {
        let mut crc = self.crc_so_far.clone();
        crc.update(&self.stream);
        crc.finalize() == self.crc
    }
}

impl GitPack {
    /// The entry at `offset`, or `None` if the index has no CRC for it.
    pub(crate) fn stored_entry(&self, offset: u64) -> Result<Option<StoredEntry>> {
        let ((entry, _), place) = (self.entry(offset)?, self.place(offset)?);
        let parts = self.entry_bytes(place)?.split_at_checked(entry.header_len);
        let (header, stream) = parts.ok_or_else(|| self.damaged("two entries overlap"))?;
        let mut crc_so_far = crc32fast::Hasher::new();
        crc_so_far.update(header);
        let start = offset as usize + header.len();
        let stream = self.slice(start..start + stream.len());
        let crc = self.index.crc(self.by_offset()?[place].1);
        Ok(crc.map(|crc| StoredEntry { entry, stream, crc_so_far, crc }))
    }

    /// Opens the object at a position. Gives `None` if it cannot be read by ranges, or if a CRC
    /// fails. Either way it is left to a read of the whole object, which checks its hash.
    pub(super) fn open_patched(&self, position: u32) -> Result<Option<Patched>> {
        let offsets = Vec::from_iter(self.chain(self.index.offset(position)?)?.offsets());
        if !seekable::has_marker(self.entry(offsets[offsets.len() - 1])?.1) {
            return Ok(None);
        }
        let mut deltas = Vec::new();
        for offset in offsets {
            let Ok(Some(stored)) = self.stored_entry(offset) else { return Ok(None) };
            deltas.push(stored);
        }
        let Some(whole) = deltas.pop().and_then(|whole| self.open_whole(whole)) else {
            return Ok(None);
        };
        if !deltas.iter().all(StoredEntry::is_intact) {
            return Ok(None);
        }
        let (path, size) = (self.path(), whole.header().size);
        let mut folder = Folder { path, literals: Spool::new(disk::parent(path), HEAP_LIMIT) };
        let Some(extents) = folder.fold(&deltas, size)? else { return Ok(None) };
        let is_believable = extents.size() <= limits::expansion_limit(size + folder.literals.len());
        if !is_believable || Seekable::work(copies(&extents)) > MOST_WORK * size.max(extents.size())
        {
            return Ok(None);
        }
        Ok(Some(Patched { whole, literals: folder.literals.finish()?, extents, last: 0 }))
    }

    fn open_whole(&self, stored: StoredEntry) -> Option<Seekable> {
        let StoredEntry { entry, stream, mut crc_so_far, crc } = stored;
        let Form::Whole(kind) = entry.form else { return None };
        let header = Header { kind, size: entry.size };
        let whole = Seekable::open((self.path(), stream), (0, header), |it| crc_so_far.update(it));
        whole.filter(|_| crc_so_far.finalize() == crc)
    }
}

/// The ranges of the base that `extents` copy.
fn copies(extents: &Extents) -> impl Iterator<Item = Range<u64>> {
    let copies = extents.iter().filter(|extent| extent.origin.link().is_none());
    copies.map(|Extent { len, origin, .. }| origin.offset()..origin.offset() + len)
}

/// Folds the deltas of the pack at `path`, and gathers the bytes that they insert.
struct Folder<'a> {
    path: &'a Path,
    literals: Spool,
}

impl Folder<'_> {
    /// Folds `deltas`, the newest first, whose base has `base_size` bytes. They are folded in pairs,
    /// like the rounds of a merge sort. Gives `None` if the result has too many extents.
    fn fold(&mut self, deltas: &[StoredEntry], base_size: u64) -> Result<Option<Extents>> {
        match deltas {
            [] => {
                let mut all = Extents::default();
                all.push(Origin::base(0), base_size);
                Ok(Some(all))
            }
            [delta] => self.read(delta, base_size),
            _ => {
                let (newer, older) = deltas.split_at(deltas.len() / 2);
                let Some(older) = self.fold(older, base_size)? else { return Ok(None) };
                Ok(self.fold(newer, older.size())?.and_then(|newer| newer.over(&older).ok()))
            }
        }
    }

    fn read(&mut self, delta: &StoredEntry, base_size: u64) -> Result<Option<Extents>> {
        let damaged = |cause| Error::damaged(self.path, cause);
        let (bytes, _) = zlib::inflate(self.path, &delta.stream, 0, delta.entry.size, HEAP_LIMIT)?;
        let instructions = Instructions::new(&bytes).map_err(damaged)?;
        if instructions.base_size != base_size || instructions.target_size > limits::MAX_OBJECT_SIZE
        {
            return Ok(None);
        }
        let mut extents = Extents::default();
        for instruction in instructions {
            match instruction.map_err(damaged)? {
                Instruction::Copy { offset, len } => {
                    extents.push(Origin::base(offset as u64), len as u64);
                }
                Instruction::Insert(bytes) => {
                    extents.push(Origin::literal(0, self.literals.len()), bytes.len() as u64);
                    self.literals.append(bytes)?;
                }
            }
            if extents.count() > MOST_EXTENTS {
                return Ok(None);
            }
        }
        Ok(Some(extents))
    }
}

impl Ranged for Patched {
    fn header(&self) -> Header {
        Header { size: self.extents.size(), ..self.whole.header() }
    }

    fn piece(&mut self, offset: u64) -> Result<(u64, &[u8])> {
        self.last = self.extents.find(offset, self.last);
        let Extent { start, len, origin } = self.extents.get(self.last);
        let first = origin.offset();
        let (at, source) = match origin.link() {
            Some(_) => (0, &self.literals[..]),
            None => self.whole.piece(first + offset - start)?,
        };
        let part = first.max(at)..(first + len).min(at + source.len() as u64);
        Ok((
            start + part.start - first,
            &source[(part.start - at) as usize..(part.end - at) as usize],
        ))
    }
}
