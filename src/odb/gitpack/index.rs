//! A pack's index: from id to offset. Numbers are big-endian.
//!
//! ```text
//! version 2 = "\xfftOc", 2, fanout, id*, crc*, offset*, wide offset*, trailer
//! version 1 = fanout, (offset, id)*, trailer
//! fanout    = 256 counts of the ids whose first byte is at most 0, 1, … 255
//! offset    = 32 bits; in version 2, a set top bit makes it a place among the 64-bit ones
//! trailer   = the pack's checksum, then the hash of everything before
//! ```

use std::io::{self, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::disk::Content;
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId, compare_hashes};

const MAGIC: &[u8] = b"\xfftOc";
const FANOUT_LEN: usize = 256 * 4;
const WIDE: u32 = 1 << 31;

/// What an index records of one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Row {
    pub id: ObjectId,
    pub offset: u64,
    /// CRC-32 of the entry, its header included.
    pub crc: u32,
}

/// Where a column starts, and the bytes from one row to the next.
#[derive(Clone, Copy)]
struct Column {
    start: usize,
    step: usize,
}

impl Column {
    #[inline]
    fn at(self, position: u32) -> usize {
        self.start + position as usize * self.step
    }
}

/// An index whose tables are known to lie within its bytes.
pub(crate) struct Index {
    path: PathBuf,
    bytes: Content,
    hash: HashKind,
    count: u32,
    /// Where the fanout table starts.
    fanout: usize,
    ids: Column,
    offsets: Column,
    /// Absent in version 1.
    crcs: Option<Column>,
}

impl Index {
    pub(crate) fn parse(path: &Path, bytes: Content, hash: HashKind) -> Result<Index> {
        let id_len = hash.id_len();
        let is_version_2 = bytes.starts_with(MAGIC);
        let fanout = if is_version_2 { 8 } else { 0 };
        let table = fanout + FANOUT_LEN;
        let counts =
            bytes.get(fanout..table).ok_or_else(|| Error::damaged(path, "it ends early"))?;
        if is_version_2 && word(&bytes, 4) != 2 {
            return Err(Error::damaged(path, "its version is not 1 or 2"));
        }
        if !counts.as_chunks::<4>().0.is_sorted() {
            return Err(Error::damaged(path, "its counts are out of order"));
        }
        let count = word(counts, FANOUT_LEN - 4);
        let row_len = if is_version_2 { id_len + 8 } else { id_len + 4 };
        let least = (table + 2 * id_len) as u64 + u64::from(count) * row_len as u64;
        let wide_room = if is_version_2 { u64::from(count) * 8 } else { 0 };
        if !(least..=least + wide_room).contains(&(bytes.len() as u64)) {
            return Err(Error::damaged(path, format!("its size does not fit {count} objects")));
        }
        let (ids, offsets, crcs) = if is_version_2 {
            let ids = Column { start: table, step: id_len };
            let crcs = Column { start: ids.at(count), step: 4 };
            (ids, Column { start: crcs.at(count), step: 4 }, Some(crcs))
        } else {
            let column = |start| Column { start, step: row_len };
            (column(table + 4), column(table), None)
        };
        Ok(Index { path: path.to_owned(), bytes, hash, count, fanout, ids, offsets, crcs })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn size(&self) -> u64 {
        self.bytes.len() as u64
    }

    pub(crate) fn count(&self) -> u32 {
        self.count
    }

    #[inline]
    fn id_bytes(&self, position: u32) -> &[u8] {
        &self.bytes[self.ids.at(position)..][..self.hash.id_len()]
    }

    pub(crate) fn id(&self, position: u32) -> ObjectId {
        ObjectId::new(self.id_bytes(position))
    }

    /// The positions of the ids whose first byte is `first`, according to the fanout table.
    #[inline]
    fn starting_with(&self, first: u8) -> Range<u32> {
        let up_to = |first: u8| word(&self.bytes, self.fanout + usize::from(first) * 4);
        first.checked_sub(1).map_or(0, up_to)..up_to(first)
    }

    /// The first position whose id is not less than `id`, or the count.
    pub(crate) fn lower_bound(&self, id: &ObjectId) -> u32 {
        let Range { start: mut low, end: mut high } = self.starting_with(id.as_bytes()[0]);
        while low < high {
            let middle = low + (high - low) / 2;
            if compare_hashes(self.id_bytes(middle), id.as_bytes()).is_lt() {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low
    }

    #[inline]
    pub(crate) fn offset(&self, position: u32) -> Result<u64> {
        let narrow = word(&self.bytes, self.offsets.at(position));
        if narrow < WIDE || self.crcs.is_none() {
            return Ok(u64::from(narrow));
        }
        let wide = &self.bytes[self.offsets.at(self.count)..self.trailer()];
        let offset = wide.as_chunks().0.get((narrow - WIDE) as usize);
        let offset = offset.ok_or_else(|| Error::damaged(&self.path, "an offset is missing"))?;
        Ok(u64::from_be_bytes(*offset))
    }

    pub(crate) fn crc(&self, position: u32) -> Option<u32> {
        self.crcs.map(|crcs| word(&self.bytes, crcs.at(position)))
    }

    /// The checksum of the pack that this index was made for.
    pub(crate) fn pack_checksum(&self) -> &[u8] {
        &self.bytes[self.trailer()..][..self.hash.id_len()]
    }

    pub(crate) fn check(&self) -> Result<()> {
        if !self.hash.trailer_matches(&self.bytes) {
            return Err(Error::damaged(&self.path, "its checksum does not match"));
        }
        let in_place = |position: u32| {
            self.starting_with(self.id_bytes(position)[0]).contains(&position)
                && (position == 0 || self.id_bytes(position - 1) <= self.id_bytes(position))
        };
        if !(0..self.count).all(in_place) {
            return Err(Error::damaged(&self.path, "its ids are out of order"));
        }
        Ok(())
    }

    fn trailer(&self) -> usize {
        self.bytes.len() - 2 * self.hash.id_len()
    }
}

#[inline]
fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

/// Writes a version 2 index of `rows`, which are sorted by id.
pub(crate) fn write(
    rows: &[Row],
    pack_checksum: &ObjectId,
    hash: HashKind,
    out: &mut impl Write,
) -> io::Result<()> {
    let mut hasher = hash.hasher();
    let mut put = |bytes: &[u8]| {
        hasher.update(bytes);
        out.write_all(bytes)
    };
    put(MAGIC)?;
    put(&2u32.to_be_bytes())?;
    for first in 0..=255 {
        put(&(rows.partition_point(|row| row.id.as_bytes()[0] <= first) as u32).to_be_bytes())?;
    }
    rows.iter().try_for_each(|row| put(row.id.as_bytes()))?;
    rows.iter().try_for_each(|row| put(&row.crc.to_be_bytes()))?;
    let mut wide = Vec::new();
    for row in rows {
        let narrow = u32::try_from(row.offset).ok().filter(|&offset| offset < WIDE);
        put(&narrow.unwrap_or(WIDE | wide.len() as u32).to_be_bytes())?;
        wide.extend(narrow.is_none().then_some(row.offset));
    }
    wide.iter().try_for_each(|offset| put(&offset.to_be_bytes()))?;
    put(pack_checksum.as_bytes())?;
    out.write_all(hasher.finish().as_bytes())
}

#[cfg(test)]
mod tests {
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn offsets_past_2_to_the_31_come_back_and_git_reads_them() {
        let hash = HashKind::Sha1;
        let offsets: [u64; 6] = [12, (1 << 31) - 1, 1 << 31, (1 << 32) - 1, 1 << 32, 1 << 40];
        let mut rows =
            offsets.map(|at| Row { id: hash.checksum(&at.to_le_bytes()), offset: at, crc: 7 });
        rows.sort_by_key(|row| row.id);
        let mut bytes = Vec::new();
        write(&rows, &hash.checksum(b"pack"), hash, &mut bytes).unwrap();

        let mut git = Command::new("git");
        let git = git
            .args(["show-index", "--object-format=sha1"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut git = git.current_dir(std::env::temp_dir()).spawn().unwrap();
        git.stdin.take().unwrap().write_all(&bytes).unwrap();
        let expected = rows.map(|row| format!("{} {} (00000007)\n", row.offset, row.id)).concat();
        assert_eq!(String::from_utf8(git.wait_with_output().unwrap().stdout).unwrap(), expected);

        let index = Index::parse(Path::new("x.idx"), Content::Heap(bytes), hash).unwrap();
        index.check().unwrap();
        for row in rows {
            assert_eq!(index.offset(index.lower_bound(&row.id)).unwrap(), row.offset);
        }
    }
}
