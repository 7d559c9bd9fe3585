//! Writes an index.

use std::io::{self, Write};

use super::Extent;
use super::parts::{Counts, MAGIC, MARK_GROUP, Parts, SAMPLE, SHORTCUT};
use crate::object::{HashKind, ObjectId};

/// All that an index is made from.
pub(in crate::odb::dense) struct Contents<'a> {
    /// The ids in order, each with its record.
    pub rows: &'a [(ObjectId, u32)],
    pub extents: &'a [Extent],
    /// The hash with which the pack ends.
    pub checksum: &'a [u8],
    pub hash: HashKind,
    /// For version 2, whether each record can do with a short id.
    pub derivable: Option<&'a [bool]>,
}

impl Contents<'_> {
    pub(in crate::odb::dense) fn to_vec(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.write(&mut bytes).map(|()| bytes)
    }

    fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let Contents { rows, extents, hash, .. } = *self;
        let (objects, blocks) = (rows.len() as u32, extents.len() as u32);
        // The tails come last, so their number moves nothing else.
        let counts = Counts { objects, blocks, tails: self.derivable.map(|_| objects) };
        let parts = Parts::new(counts, hash).ok_or(io::ErrorKind::FileTooLarge)?;
        let whole = self.derivable.map(|derivable| whole_rows(rows, derivable, parts.row_len));
        let tails = whole.as_ref().map(|whole| whole.iter().filter(|&&is| is).count() as u32);

        let mut hasher = hash.hasher();
        let mut put = |bytes: &[u8]| {
            hasher.update(bytes);
            out.write_all(bytes)
        };
        put(MAGIC)?;
        for word in [1 + u32::from(tails.is_some()), objects, blocks].into_iter().chain(tails) {
            put(&word.to_le_bytes())?;
        }
        for (extent, block) in extents.iter().zip(0u32..) {
            put(&extent.bytes.end.to_le_bytes())?;
            put(&extent.records.end.to_le_bytes())?;
            put(&extent.parent.map_or(0, |parent| block - parent).to_le_bytes())?;
        }
        let mut buckets = vec![0u8; parts.samples - parts.buckets];
        for (position, (id, record)) in rows.iter().enumerate() {
            let row = parts.join(id.as_bytes(), &[], *record, hash.id_len());
            put(&row.as_bytes()[..parts.row_len])?;
            let bit = parts.leading(id.as_bytes()) as usize + position;
            buckets[bit / 8] |= 1 << (bit % 8);
        }
        put(&buckets)?;
        for bucket in (0..1u64 << parts.width).step_by(SAMPLE) {
            let before =
                rows.partition_point(|row| u64::from(parts.leading(row.0.as_bytes())) < bucket);
            put(&(before as u32).to_le_bytes())?;
        }
        put(&shortcuts(rows, &parts))?;
        let whole = whole.unwrap_or_default();
        put(&marks(&whole))?;
        for ((id, _), _) in rows.iter().zip(whole).filter(|&(_, is_whole)| is_whole) {
            put(&id.as_bytes()[parts.row_len..])?;
        }
        put(self.checksum)?;
        out.write_all(hasher.finish().as_bytes())
    }
}

/// Whether each row keeps its tail. Ids whose starts are equal all keep theirs, since a search
/// could not tell them apart otherwise.
fn whole_rows(rows: &[(ObjectId, u32)], derivable: &[bool], row_len: usize) -> Vec<bool> {
    let runs = rows.chunk_by(|a, b| a.0.as_bytes()[..row_len] == b.0.as_bytes()[..row_len]);
    let is_short = |run: &[(ObjectId, u32)]| {
        run.len() == 1 && derivable.get(run[0].1 as usize).is_some_and(|&is| is)
    };
    runs.flat_map(|run| std::iter::repeat_n(!is_short(run), run.len())).collect()
}

/// The bits that say which rows have a tail, in groups that each start with the count of tails so
/// far.
fn marks(whole: &[bool]) -> Vec<u8> {
    let mut before = 0u32;
    let group = |rows: &[bool]| {
        let mut group = [0; MARK_GROUP];
        group[..4].copy_from_slice(&before.to_le_bytes());
        for (at, &is_whole) in rows.iter().enumerate() {
            group[4 + at / 8] |= u8::from(is_whole) << (at % 8);
            before += u32::from(is_whole);
        }
        group
    };
    whole.chunks(SAMPLE).flat_map(group).collect()
}

/// For every 16th row, the previous such row on its cycle.
fn shortcuts(rows: &[(ObjectId, u32)], parts: &Parts) -> Vec<u8> {
    let mut bits = vec![0u8; parts.marks - parts.shortcuts];
    for from in (0..rows.len()).step_by(SHORTCUT) {
        let mut to = rows[from].1 as usize;
        while !to.is_multiple_of(SHORTCUT) {
            to = rows[to].1 as usize;
        }
        let bit = to / SHORTCUT * parts.width as usize;
        let shifted = ((from as u64) << (bit % 8)).to_le_bytes();
        bits[bit / 8..].iter_mut().zip(shifted).for_each(|(byte, more)| *byte |= more);
    }
    bits
}
