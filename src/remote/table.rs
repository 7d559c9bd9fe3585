//! The table that a bucket keeps beside each pack: each object's kind, size, stored size and base.
//!
//! An index has only ids and offsets. With the table too, a reader knows every byte that a chain
//! of deltas needs before its first request. Columns are as wide as their largest number.
//!
//! ```text
//! table = "STAB", 1, 3 * width, history start (u64), history end (u64), row*,
//!         the pack's hash, hash of everything before
//! row   = size * 4 + kind, stored bytes, base + 1 or 0     little-endian, in id order
//! ```

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::manifest::{Listed, Part};
use crate::disk::Content;
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, Kind, ObjectId};
use crate::odb::Placement;
use crate::odb::limits::MAX_OBJECT_SIZE;

const START: &[u8] = b"STAB\x01";
const ROWS_AT: usize = 24;

/// A table whose checksum and length have been checked.
pub(super) struct Table {
    path: PathBuf,
    pub bytes: Content,
    widths: [usize; 3],
    count: u32,
    pack_bytes: u64,
    /// The bytes of the pack that hold all its commits and trees.
    pub history: Range<u64>,
}

impl Table {
    /// Parses the file at `path`, which is the table of a pack of `count` objects.
    pub(super) fn parse(
        path: &Path,
        bytes: Content,
        (pack, checksum): (&Listed, ObjectId),
        count: u32,
        hash: HashKind,
    ) -> Result<Table> {
        if bytes.len() < ROWS_AT + 2 * hash.id_len() || !hash.trailer_matches(&bytes) {
            return Err(Error::damaged(path, "its checksum does not match"));
        }
        let widths = [5, 6, 7].map(|at| usize::from(bytes[at]));
        let (history, pack_bytes) =
            (number(&bytes[8..16])..number(&bytes[16..24]), pack.size(Part::Pack));
        let (rows, hashes) = bytes[ROWS_AT..].split_at(bytes.len() - ROWS_AT - 2 * hash.id_len());
        let fits = bytes.starts_with(START)
            && widths.iter().all(|&width| width <= 8)
            && rows.len() as u64 == widths.iter().sum::<usize>() as u64 * u64::from(count)
            && hashes.starts_with(checksum.as_bytes())
            && history.start <= history.end
            && history.end <= pack_bytes;
        if !fits {
            return Err(Error::damaged(path, "it was made for another pack"));
        }
        Ok(Table { path: path.to_owned(), bytes, widths, count, pack_bytes, history })
    }

    /// What the table says of the object at a position of the index.
    pub(super) fn row(&self, position: u32) -> Result<Placement> {
        let mut at = ROWS_AT + position as usize * self.widths.iter().sum::<usize>();
        let [sized, stored, base] = self.widths.map(|width| {
            at += width;
            number(&self.bytes[at - width..at])
        });
        let header = Header { kind: Kind::ALL[sized as usize & 3], size: sized >> 2 };
        if header.size > MAX_OBJECT_SIZE || stored > self.pack_bytes || base > self.count.into() {
            return Err(self.damaged());
        }
        Ok(Placement { position, header, stored, base: (base as u32).checked_sub(1) })
    }

    pub(super) fn damaged(&self) -> Error {
        Error::damaged(&self.path, "it does not describe its pack")
    }
}

/// The table of the pack that ends with `checksum`.
pub(super) fn write(
    layout: &[Placement],
    history: Range<u64>,
    checksum: ObjectId,
    hash: HashKind,
) -> Vec<u8> {
    let mut rows = vec![[0; 3]; layout.len()];
    for &Placement { position, header, stored, base } in layout {
        let base = base.map_or(0, |base| u64::from(base) + 1);
        rows[position as usize] = [header.size << 2 | header.kind as u64, stored, base];
    }
    let widths = [0, 1, 2].map(|column| {
        let largest = rows.iter().map(|row| row[column]).max().unwrap_or(0);
        (u64::BITS - largest.leading_zeros()).div_ceil(8) as u8
    });
    let mut bytes =
        [START, &widths, &history.start.to_le_bytes(), &history.end.to_le_bytes()].concat();
    for (value, width) in rows.iter().flat_map(|row| row.iter().zip(widths)) {
        bytes.extend_from_slice(&value.to_le_bytes()[..usize::from(width)]);
    }
    bytes.extend_from_slice(checksum.as_bytes());
    let own = hash.checksum(&bytes);
    bytes.extend_from_slice(own.as_bytes());
    bytes
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
