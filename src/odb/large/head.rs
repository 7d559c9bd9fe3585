//! The head of a large pack, which lists its entries. It comes last, so that a pack can be written
//! while its first blob is still being read.
//!
//! ```text
//! pack  = "LPAK", 1, the segments of each entry, the table of each entry,
//!         head, its length: u32, its CRC: u32, hash of all bytes before
//! head  = features: number, entry*
//! entry = flags: u8, id, size: number, [previous id], serial: number, sketch: 4 * u32,
//!         bytes in its segments: number, bytes in its table: number, CRC of its table: u32
//! flags = 1 if it has a previous id + 2 if that is its base + 4 if it differs much from that
//! ```

use crate::codec::delta::forward::Sketch;
use crate::codec::features::LARGE;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};
use crate::object::{HashKind, Header, Kind, ObjectId};
use crate::odb::limits::MAX_OBJECT_SIZE;

pub(super) const MAGIC: &[u8] = b"LPAK\x01";

const HAS_PREVIOUS: u8 = 1;
const IS_DELTA: u8 = 2;
const IS_POOR: u8 = 4;

/// What the head says of one blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub id: ObjectId,
    pub size: u64,
    /// The version that it was compared with.
    pub previous: Option<ObjectId>,
    /// Whether it copies from that version.
    pub is_delta: bool,
    /// Whether it differs much from that version, in a way that a transform might shrink.
    pub is_poor: bool,
    /// Counts the versions of a file, so that the newest of several similar ones can be told.
    pub serial: u64,
    /// A sketch of its start, by which it is found as the base for a file of another name.
    pub sketch: Sketch,
    pub(super) segment_bytes: u64,
    pub(super) table_bytes: u64,
    pub(super) table_crc: u32,
}

impl Entry {
    pub(crate) fn base(&self) -> Option<ObjectId> {
        self.previous.filter(|_| self.is_delta)
    }

    pub(crate) fn header(&self) -> Header {
        Header { kind: Kind::Blob, size: self.size }
    }

    /// Bytes in its segments and its table.
    pub(crate) fn stored(&self) -> u64 {
        self.segment_bytes + self.table_bytes
    }

    fn write(&self, out: &mut Vec<u8>) {
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        let has_previous = flag(self.previous.is_some(), HAS_PREVIOUS);
        out.push(has_previous | flag(self.is_delta, IS_DELTA) | flag(self.is_poor, IS_POOR));
        out.extend_from_slice(self.id.as_bytes());
        varint::put(out, self.size);
        out.extend(self.previous.iter().flat_map(ObjectId::as_bytes));
        varint::put(out, self.serial);
        out.extend(self.sketch.0.iter().flat_map(|word| word.to_le_bytes()));
        varint::put(out, self.segment_bytes);
        varint::put(out, self.table_bytes);
        out.extend(self.table_crc.to_le_bytes());
    }

    fn parse(input: &mut Cursor<'_>, hash: HashKind) -> Parsed<Entry> {
        let take_id = |input: &mut Cursor<'_>| input.take(hash.id_len()).map(ObjectId::new);
        let flags = input.byte()?;
        require(
            flags == 0 || flags < 8 && flags & HAS_PREVIOUS != 0,
            "an entry has unknown flags",
        )?;
        let entry = Entry {
            id: take_id(input)?,
            size: input.number()?,
            previous: (flags & HAS_PREVIOUS != 0).then(|| take_id(input)).transpose()?,
            is_delta: flags & IS_DELTA != 0,
            is_poor: flags & IS_POOR != 0,
            serial: input.number()?,
            sketch: Sketch([input.word()?, input.word()?, input.word()?, input.word()?]),
            segment_bytes: input.number()?,
            table_bytes: input.number()?,
            table_crc: input.word()?,
        };
        let sizes = [entry.size, entry.serial, entry.segment_bytes / 2, entry.table_bytes];
        let is_possible = sizes.iter().all(|&size| size <= MAX_OBJECT_SIZE);
        require(is_possible && entry.table_bytes > 0, "an entry has an impossible size")?;
        Ok(entry)
    }
}

/// The head, with its length and its CRC.
pub(super) fn write(entries: &[Entry]) -> Vec<u8> {
    let mut head = Vec::new();
    varint::put(&mut head, LARGE.into());
    entries.iter().for_each(|entry| entry.write(&mut head));
    let footer = [head.len() as u32, crc32fast::hash(&head)];
    head.extend(footer.iter().flat_map(|word| word.to_le_bytes()));
    head
}

/// The entries of a head, or `None` if it needs a feature that this version lacks.
pub(super) fn parse(head: &[u8], hash: HashKind) -> Parsed<Option<Vec<Entry>>> {
    let (mut input, mut entries) = (Cursor::new(head), Vec::new());
    if input.number()? != u64::from(LARGE) {
        return Ok(None);
    }
    while !input.rest().is_empty() {
        entries.push(Entry::parse(&mut input, hash)?);
    }
    Ok(Some(entries))
}
