//! Where each part of an index starts, which follows from the counts in its header.

use crate::object::{HashKind, ObjectId};

pub(super) const MAGIC: &[u8; 4] = b"DIDX";
pub(super) const BLOCK_ROW: usize = 16;
/// Buckets between two counts of the rows so far, and rows between two counts of the tails.
pub(super) const SAMPLE: usize = 256;
/// Rows between two shortcuts.
pub(super) const SHORTCUT: usize = 16;

/// What an index says of itself.
#[derive(Clone, Copy)]
pub(super) struct Counts {
    pub objects: u32,
    pub blocks: u32,
    /// In version 2, the ids that are kept whole.
    pub tails: Option<u32>,
}

/// The sizes that an index uses, and the offset at which each of its parts starts.
#[derive(Clone, Copy)]
pub(super) struct Parts {
    /// Bits in a record or a bucket.
    pub width: u32,
    /// Bytes of an id that are in its row. The rest are its tail.
    pub row_len: usize,
    pub blocks: usize,
    pub rows: usize,
    pub buckets: usize,
    pub samples: usize,
    pub shortcuts: usize,
    pub marks: usize,
    pub tails: usize,
    pub hashes: usize,
}

/// Bytes in the marks of `SAMPLE` rows, with the count that comes before them.
pub(super) const MARK_GROUP: usize = 4 + SAMPLE / 8;

impl Parts {
    /// Gives `None` if the index would not fit in memory.
    pub(super) fn new(counts: Counts, hash: HashKind) -> Option<Parts> {
        let (count, is_short) = (u64::from(counts.objects), counts.tails.is_some());
        let width = count.max(2).next_power_of_two().ilog2();
        // A short row has one byte more than the bucket needs. A search for an absent id then has
        // to derive an id at most one time in 256.
        let row_len = if is_short { width.div_ceil(8) as usize + 1 } else { hash.id_len() };
        let blocks = if is_short { 20 } else { 16 };
        let rows = blocks + u64::from(counts.blocks) * BLOCK_ROW as u64;
        let buckets = rows + count * row_len as u64;
        let samples = buckets + (count + (1 << width)).div_ceil(8);
        let shortcuts = samples + 4 * (1u64 << width).div_ceil(SAMPLE as u64);
        let marks = shortcuts + (count.div_ceil(SHORTCUT as u64) * u64::from(width)).div_ceil(8);
        let groups = if is_short { count.div_ceil(SAMPLE as u64) } else { 0 };
        let tails = marks + groups * MARK_GROUP as u64;
        let tail_len = (hash.id_len() - row_len) as u64;
        let hashes = tails + u64::from(counts.tails.unwrap_or(0)) * tail_len;
        isize::try_from(hashes).ok()?;
        let [blocks, rows, buckets, samples, shortcuts, marks, tails, hashes] =
            [blocks, rows, buckets, samples, shortcuts, marks, tails, hashes].map(|at| at as usize);
        Some(Parts {
            width,
            row_len,
            blocks,
            rows,
            buckets,
            samples,
            shortcuts,
            marks,
            tails,
            hashes,
        })
    }

    /// The first `width` bits of an id or a row. At least four bytes must be given.
    #[inline]
    pub(super) fn leading(&self, bytes: &[u8]) -> u32 {
        u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]) >> (32 - self.width)
    }

    /// Joins a row and a tail into `len` bytes, and replaces the first `width` bits by `leading`.
    /// That turns a row into its id, or an id into its row. Missing bytes are zero.
    #[inline]
    pub(super) fn join(&self, row: &[u8], tail: &[u8], leading: u32, len: usize) -> ObjectId {
        let mut id = [0; 32];
        id[..row.len()].copy_from_slice(row);
        id[row.len()..][..tail.len()].copy_from_slice(tail);
        let change = (self.leading(&id) ^ leading) << (32 - self.width);
        id.iter_mut().zip(change.to_be_bytes()).for_each(|(byte, change)| *byte ^= change);
        ObjectId::new(&id[..len])
    }
}
