//! The index: every id once, in order, with its record, and where each block lies.
//!
//! Sorted ids have predictable first bits, and the index saves those. Let `w` be the number of bits
//! that a record needs, and call the first `w` bits of an id its *bucket*. The bucket of every row
//! is written in unary, with a 1 for each id and a 0 to end each bucket, which takes two or three
//! bits an id. In the row itself, those `w` bits then hold the record.
//!
//! Trees link to records, so reading one needs the way back from a record to its row. Rows and
//! records are the same set of numbers, so "go to the row whose number is this row's record" walks
//! round a cycle. Start at the row with the record's number: the last row before the walk returns
//! is the answer. Every 16th row has a *shortcut* back to the previous such row on its cycle, so
//! about 32 steps are enough.
//!
//! In version 2 a row has only the start of its id. The rest, its *tail*, is kept in a separate
//! table, or is left out if the id can be [derived](super::short_ids).
//!
//! ```text
//! index = "DIDX", version (u32), objects (u32), blocks (u32), [tails (u32)],
//!         blocks * (end (u64), records so far (u32), blocks back to the parent (u32)),
//!         rows, bucket bits, rows before every 256th bucket (u32), shortcuts (w bits each),
//!         [for each 256 rows: tails before them (u32), a bit for each row], [tails],
//!         the pack's hash, hash of everything before
//! ```

mod parts;
mod write;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use self::parts::{BLOCK_ROW, Counts, MAGIC, MARK_GROUP, Parts, SAMPLE, SHORTCUT};
pub(super) use self::write::Contents;
use super::header::HEADER_LEN;
use super::{Parsed, require};
use crate::codec::Error;
use crate::codec::bits::{low_bits, word_at};
use crate::disk::Content;
use crate::object::{HashKind, ObjectId};

/// Where a block lies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    pub bytes: Range<u64>,
    pub records: Range<u32>,
    pub parent: Option<u32>,
}

impl Extent {
    /// The place of a block that follows `before`, and is `back` blocks after its parent.
    pub(super) fn after(before: &[Extent], len: u64, records: u32, back: u32) -> Parsed<Extent> {
        let (start, first) = before.last().map_or((HEADER_LEN as u64, 0), Extent::ends);
        let end = first.checked_add(records).filter(|&end| end < u32::MAX);
        let records = first..end.ok_or(Error::Invalid("there are too many objects"))?;
        Ok(Extent {
            bytes: start..start + len,
            records,
            parent: parent(before.len() as u32, back)?,
        })
    }

    fn ends(&self) -> (u64, u32) {
        (self.bytes.end, self.records.end)
    }
}

fn parent(block: u32, back: u32) -> Parsed<Option<u32>> {
    require(back <= block, "a block's parent is out of range")?;
    Ok((back > 0).then(|| block - back))
}

/// What a row has of its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    Whole(ObjectId),
    /// The start, followed by zeros.
    Short(ObjectId),
}

impl Entry {
    /// The id, as far as it is known.
    pub(super) fn known(self) -> ObjectId {
        let (Entry::Whole(id) | Entry::Short(id)) = self;
        id
    }
}

/// An index whose length has been checked. Whatever else it holds, no lookup goes out of bounds.
pub(super) struct Index {
    bytes: Content,
    hash: HashKind,
    pub count: u32,
    pub blocks: u32,
    parts: Parts,
    /// The steps taken along cycles so far. Once they add up to the number of rows, it is cheaper
    /// to fill `positions` in one pass.
    steps: AtomicU64,
    positions: OnceLock<Vec<u32>>,
}

impl Index {
    pub(super) fn parse(bytes: Content, hash: HashKind) -> Parsed<Index> {
        let field = |at: usize| word_at(&bytes, at) as u32;
        require(bytes.starts_with(MAGIC) && matches!(field(4), 1 | 2), "it is not a dense index")?;
        let (count, blocks, tails) = (field(8), field(12), (field(4) == 2).then(|| field(16)));
        let parts = Parts::new(Counts { objects: count, blocks, tails }, hash);
        let parts = parts.filter(|parts| parts.hashes + 2 * hash.id_len() == bytes.len());
        let parts = parts.ok_or(Error::Invalid("its length is wrong"))?;
        let (steps, positions) = (AtomicU64::new(0), OnceLock::new());
        Ok(Index { bytes, hash, count, blocks, parts, steps, positions })
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn pack_checksum(&self) -> &[u8] {
        &self.bytes[self.parts.hashes..][..self.hash.id_len()]
    }

    pub(super) fn extent(&self, block: u32) -> Parsed<Extent> {
        require(block < self.blocks, "a record is in no block")?;
        let (start, first) = block.checked_sub(1).map_or((HEADER_LEN as u64, 0), |b| self.ends(b));
        let (end, next) = self.ends(block);
        require(first < next && next <= self.count, "its list of blocks is out of order")?;
        let back = word_at(&self.bytes, self.parts.blocks + block as usize * BLOCK_ROW + 12) as u32;
        Ok(Extent { bytes: start..end, records: first..next, parent: parent(block, back)? })
    }

    pub(super) fn block_of(&self, record: u32) -> u32 {
        partition(0..self.blocks, |block| self.ends(block).1 <= record)
    }

    fn ends(&self, block: u32) -> (u64, u32) {
        let at = self.parts.blocks + block as usize * BLOCK_ROW;
        (word_at(&self.bytes, at), word_at(&self.bytes, at + 8) as u32)
    }

    /// Whether some ids may be short.
    pub(super) fn is_short(&self) -> bool {
        self.parts.row_len < self.hash.id_len()
    }

    /// Whether two ids agree as far as a row goes.
    pub(super) fn start_alike(&self, a: &ObjectId, b: &ObjectId) -> bool {
        a.as_bytes()[..self.parts.row_len] == b.as_bytes()[..self.parts.row_len]
    }

    /// The bytes of the index from the start of a row on.
    #[inline]
    fn row(&self, position: u32) -> &[u8] {
        &self.bytes[self.parts.rows + position as usize * self.parts.row_len..]
    }

    #[inline]
    pub(super) fn record(&self, position: u32) -> u32 {
        self.parts.leading(self.row(position))
    }

    /// The tail of a row's id, if the index keeps it. Each row has a bit that says so, and counting
    /// the set bits before it gives its place among the tails.
    fn tail(&self, position: u32) -> Option<&[u8]> {
        let (group, within) = (position as usize / SAMPLE, position as usize % SAMPLE);
        let group = &self.bytes[self.parts.marks + group * MARK_GROUP..];
        let marks = |number: usize| word_at(group, 4 + 8 * number);
        if marks(within / 64) >> (within % 64) & 1 == 0 {
            return None;
        }
        let near = (0..within / 64).map(marks).chain([low_bits(marks(within / 64), position % 64)]);
        let before = near.map(u64::count_ones).fold(word_at(group, 0) as u32, u32::saturating_add);
        let tails = &self.bytes[self.parts.tails..self.parts.hashes];
        tails.chunks_exact(self.hash.id_len() - self.parts.row_len).nth(before as usize)
    }

    /// The id of a row whose bucket is known.
    #[inline]
    fn entry_in(&self, position: u32, bucket: u32) -> Entry {
        let tail = if self.is_short() { self.tail(position) } else { Some(&[][..]) };
        let row = &self.row(position)[..self.parts.row_len];
        let id = self.parts.join(row, tail.unwrap_or_default(), bucket, self.hash.id_len());
        if tail.is_some() { Entry::Whole(id) } else { Entry::Short(id) }
    }

    /// The id of a row. Its bucket is the number of 0 bits before the row's own 1 bit.
    pub(super) fn entry(&self, position: u32) -> Entry {
        let samples = ((self.parts.shortcuts - self.parts.samples) / 4) as u32;
        let sample = partition(1..samples, |sample| self.sample(sample) <= position) - 1;
        let before = self.sample(sample).min(position);
        let start = u64::from(sample) * SAMPLE as u64 + u64::from(before);
        let bucket = self.select(start, position - before, true) - u64::from(position);
        self.entry_in(position, bucket as u32)
    }

    /// The first row whose id is not less than `id`, or is short and starts as `id` does.
    pub(super) fn lower_bound(&self, id: &ObjectId) -> u32 {
        let bucket = self.parts.leading(id.as_bytes());
        let (sample, within) = (bucket / SAMPLE as u32, bucket % SAMPLE as u32);
        let mut start = u64::from(bucket - within) + u64::from(self.sample(sample));
        if within > 0 {
            start = self.select(start, within - 1, false) + 1;
        }
        let row = |bit: u64| (bit - u64::from(bucket)).min(self.count.into()) as u32;
        let rows = row(start)..row(self.select(start, 0, false));
        partition(rows, |position| match self.entry_in(position, bucket) {
            Entry::Whole(whole) => whole < *id,
            Entry::Short(start) => start < *id && !self.start_alike(&start, id),
        })
    }

    /// The number of rows before the bucket `256 * sample`.
    fn sample(&self, sample: u32) -> u32 {
        word_at(&self.bytes, self.parts.samples + 4 * sample as usize) as u32
    }

    /// Goes through the bucket bits from `at` on, passes `skip` bits that have `value`, and returns
    /// the place of the next one that has it.
    #[inline]
    fn select(&self, mut at: u64, mut skip: u32, value: bool) -> u64 {
        let bits = &self.bytes[self.parts.buckets..];
        while at < 8 * (self.parts.samples - self.parts.buckets) as u64 {
            let found = word_at(bits, (at / 8) as usize);
            let mut found = (if value { found } else { !found }) >> (at % 8);
            if let Some(left) = skip.checked_sub(found.count_ones()) {
                (at, skip) = (at + 64 - at % 8, left);
                continue;
            }
            (0..skip).for_each(|_| found &= found - 1);
            return at + u64::from(found.trailing_zeros());
        }
        at + u64::from(skip)
    }

    /// The row that has `record`.
    pub(super) fn position(&self, record: u32) -> Parsed<u32> {
        let found = match self.positions.get() {
            Some(positions) => positions.get(record as usize).copied(),
            None => {
                self.follow_cycle(record).or_else(|| self.positions().get(record as usize).copied())
            }
        };
        found.filter(|&at| at < self.count).ok_or(Error::Invalid("a record has no id"))
    }

    /// Finds the row of `record` by walking its cycle, with one shortcut. Gives up once the steps
    /// of all such walks would have paid for a full table.
    fn follow_cycle(&self, record: u32) -> Option<u32> {
        let (mut at, mut jumped) = (record, false);
        while at < self.count && self.steps.fetch_add(1, Ordering::Relaxed) < self.count.into() {
            let next = self.record(at);
            if next == record {
                return Some(at);
            }
            let jumps = !jumped && (at as usize).is_multiple_of(SHORTCUT);
            at = if jumps { self.shortcut(at as usize / SHORTCUT) } else { next };
            jumped |= jumps;
        }
        None
    }

    fn shortcut(&self, number: usize) -> u32 {
        let bit = number as u64 * u64::from(self.parts.width);
        let bits = word_at(&self.bytes, self.parts.shortcuts + (bit / 8) as usize) >> (bit % 8);
        (bits & ((1 << self.parts.width) - 1)) as u32
    }

    /// The row of every record, or `u32::MAX` for one that has none.
    fn positions(&self) -> &[u32] {
        self.positions.get_or_init(|| {
            let mut positions = vec![u32::MAX; self.count as usize];
            for position in 0..self.count {
                positions
                    .get_mut(self.record(position) as usize)
                    .into_iter()
                    .for_each(|at| *at = position);
            }
            positions
        })
    }
}

/// A binary search: the first of `range` for which `before` is false. It must be true for some
/// start of the range, and false for the rest.
#[inline]
fn partition(mut range: Range<u32>, before: impl Fn(u32) -> bool) -> u32 {
    while range.start < range.end {
        let middle = range.start + (range.end - range.start) / 2;
        range = if before(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}
