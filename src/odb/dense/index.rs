//! The index: every id once, in order, with its record, and where each block lies.
//!
//! With `w` bits enough for any record, an id's first `w` bits are its *bucket*. Buckets are
//! written in unary, at two or three bits an id, and the record takes their place in the row.
//!
//! Trees need the way back, from a record to its row. Following row, record, row of that
//! number and so on comes round to the start, and the step before is the answer. Every 16th
//! row has a *shortcut* back to the last such row on its cycle, so about 32 steps suffice.
//!
//! ```text
//! index = "DIDX", version (u32), objects (u32), blocks (u32),
//!         blocks * (end (u64), records so far (u32), blocks back to the parent (u32)),
//!         rows, bucket bits, rows before every 256th bucket (u32), shortcuts (w bits each),
//!         the pack's hash, hash of everything before
//! ```

use std::io::{self, Write};
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::header::HEADER_LEN;
use super::{Parsed, require};
use crate::codec::Error;
use crate::disk::Content;
use crate::object::{HashKind, ObjectId};

const START: &[u8; 8] = b"DIDX\x01\0\0\0";
const BLOCKS_AT: usize = 16;
const BLOCK_ROW: usize = 16;
/// Buckets between two counts of the rows so far.
const SAMPLE: usize = 256;
/// Rows between two shortcuts.
const SHORTCUT: usize = 16;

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

/// Where each part of an index starts.
#[derive(Clone, Copy)]
struct Parts {
    width: u32,
    rows: usize,
    buckets: usize,
    samples: usize,
    shortcuts: usize,
    hashes: usize,
}

impl Parts {
    /// Gives `None` if the index would not fit in memory.
    fn new(count: u32, blocks: u32, hash: HashKind) -> Option<Parts> {
        let (count, blocks) = (u64::from(count), u64::from(blocks));
        let width = count.max(2).next_power_of_two().ilog2();
        let rows = BLOCKS_AT as u64 + blocks * BLOCK_ROW as u64;
        let buckets = rows + count * hash.id_len() as u64;
        let samples = buckets + (count + (1 << width)).div_ceil(8);
        let shortcuts = samples + 4 * (1u64 << width).div_ceil(SAMPLE as u64);
        let hashes = shortcuts + (count.div_ceil(SHORTCUT as u64) * u64::from(width)).div_ceil(8);
        isize::try_from(hashes).ok()?;
        let [rows, buckets, samples, shortcuts, hashes] =
            [rows, buckets, samples, shortcuts, hashes].map(|at| at as usize);
        Some(Parts { width, rows, buckets, samples, shortcuts, hashes })
    }

    /// The first `width` bits of an id or a row.
    #[inline]
    fn leading(&self, bytes: &[u8]) -> u32 {
        u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]) >> (32 - self.width)
    }

    /// An id or a row with other leading bits.
    #[inline]
    fn with_leading(&self, bytes: &[u8], leading: u32) -> ObjectId {
        let mut copy = [0; 32];
        copy[..bytes.len()].copy_from_slice(bytes);
        let change = (self.leading(bytes) ^ leading) << (32 - self.width);
        copy.iter_mut().zip(change.to_be_bytes()).for_each(|(byte, change)| *byte ^= change);
        ObjectId::new(&copy[..bytes.len()])
    }
}

/// An index whose length has been checked. Whatever else it holds, no lookup goes out of bounds.
pub(super) struct Index {
    bytes: Content,
    hash: HashKind,
    pub count: u32,
    pub blocks: u32,
    parts: Parts,
    /// Steps taken along cycles so far. Once they add up to a pass over all rows, one is made.
    steps: AtomicU64,
    positions: OnceLock<Vec<u32>>,
}

impl Index {
    pub(super) fn parse(bytes: Content, hash: HashKind) -> Parsed<Index> {
        require(bytes.len() >= BLOCKS_AT && bytes.starts_with(START), "it is not a dense index")?;
        let (count, blocks) = (word(&bytes, 8) as u32, (word(&bytes, 8) >> 32) as u32);
        let parts = Parts::new(count, blocks, hash);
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
        let back = word(&self.bytes, BLOCKS_AT + block as usize * BLOCK_ROW + 12) as u32;
        Ok(Extent { bytes: start..end, records: first..next, parent: parent(block, back)? })
    }

    pub(super) fn block_of(&self, record: u32) -> u32 {
        partition(0..self.blocks, |block| self.ends(block).1 <= record)
    }

    fn ends(&self, block: u32) -> (u64, u32) {
        let at = BLOCKS_AT + block as usize * BLOCK_ROW;
        (word(&self.bytes, at), word(&self.bytes, at + 8) as u32)
    }

    #[inline]
    fn row(&self, position: u32) -> &[u8] {
        &self.bytes[self.parts.rows + position as usize * self.hash.id_len()..]
            [..self.hash.id_len()]
    }

    #[inline]
    pub(super) fn record(&self, position: u32) -> u32 {
        self.parts.leading(self.row(position))
    }

    pub(super) fn id(&self, position: u32) -> ObjectId {
        let samples = ((self.parts.shortcuts - self.parts.samples) / 4) as u32;
        let sample = partition(1..samples, |sample| self.sample(sample) <= position) - 1;
        let before = self.sample(sample).min(position);
        let start = u64::from(sample) * SAMPLE as u64 + u64::from(before);
        let bucket = self.select(start, position - before, true) - u64::from(position);
        self.parts.with_leading(self.row(position), bucket as u32)
    }

    pub(super) fn lower_bound(&self, id: &ObjectId) -> u32 {
        let bucket = self.parts.leading(id.as_bytes());
        let (sample, within) = (bucket / SAMPLE as u32, bucket % SAMPLE as u32);
        let mut start = u64::from(bucket - within) + u64::from(self.sample(sample));
        if within > 0 {
            start = self.select(start, within - 1, false) + 1;
        }
        let row = |bit: u64| (bit - u64::from(bucket)).min(self.count.into()) as u32;
        let rows = row(start)..row(self.select(start, 0, false));
        partition(rows, |position| self.parts.with_leading(self.row(position), bucket) < *id)
    }

    fn sample(&self, sample: u32) -> u32 {
        word(&self.bytes, self.parts.samples + 4 * sample as usize) as u32
    }

    /// The place of the first of the bucket bits from `at` on that has
    /// the given `value`, after `skip` others that have it.
    #[inline]
    fn select(&self, mut at: u64, mut skip: u32, value: bool) -> u64 {
        let bits = &self.bytes[self.parts.buckets..];
        while at < 8 * (self.parts.samples - self.parts.buckets) as u64 {
            let found = word(bits, (at / 8) as usize);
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
        let bits = word(&self.bytes, self.parts.shortcuts + (bit / 8) as usize) >> (bit % 8);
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

/// The first of `range` for which `before` is false, given that it is true only at the start.
#[inline]
fn partition(mut range: Range<u32>, before: impl Fn(u32) -> bool) -> u32 {
    while range.start < range.end {
        let middle = range.start + (range.end - range.start) / 2;
        range = if before(middle) { middle + 1..range.end } else { range.start..middle };
    }
    range.start
}

/// Eight bytes from `at`, lowest first. The hashes at the end of an index leave room for that.
#[inline]
fn word(bytes: &[u8], at: usize) -> u64 {
    bytes[at..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word))
}

/// Writes the index of a pack that ends with `checksum`. `rows` are its ids, sorted, with their records.
pub(super) fn write(
    rows: &[(ObjectId, u32)],
    extents: &[Extent],
    (checksum, hash): (&[u8], HashKind),
    out: &mut dyn Write,
) -> io::Result<()> {
    let (count, blocks) = (rows.len() as u32, extents.len() as u32);
    let parts = Parts::new(count, blocks, hash).ok_or(io::ErrorKind::FileTooLarge)?;
    let mut hasher = hash.hasher();
    let mut put = |bytes: &[u8]| {
        hasher.update(bytes);
        out.write_all(bytes)
    };
    put(&[&START[..], &count.to_le_bytes(), &blocks.to_le_bytes()].concat())?;
    for (extent, block) in extents.iter().zip(0u32..) {
        put(&extent.bytes.end.to_le_bytes())?;
        put(&extent.records.end.to_le_bytes())?;
        put(&extent.parent.map_or(0, |parent| block - parent).to_le_bytes())?;
    }
    let mut buckets = vec![0u8; parts.samples - parts.buckets];
    for (position, (id, record)) in rows.iter().enumerate() {
        put(parts.with_leading(id.as_bytes(), *record).as_bytes())?;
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
    put(checksum)?;
    out.write_all(hasher.finish().as_bytes())
}

fn shortcuts(rows: &[(ObjectId, u32)], parts: &Parts) -> Vec<u8> {
    let mut bits = vec![0u8; parts.hashes - parts.shortcuts];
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
