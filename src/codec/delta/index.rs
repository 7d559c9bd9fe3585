//! A hash index of chosen positions in a base.

use std::ops::Range;

/// The bits of a head that hold a place, and so the most positions in an index.
const PLACE: u32 = 0xff_ffff;

/// Finds positions by the `KEY` bytes that start there. Positions that share a
/// bucket are chained, the one added last first.
#[derive(Default)]
pub(super) struct Index<const KEY: usize> {
    /// For each bucket, 1 + its first place in `entries`, or 0. The top byte has a bit set
    /// for each key in the bucket, which turns most misses away without a visit to the chain.
    heads: Vec<u32>,
    /// A position, and the rest of its chain in the form of a head.
    entries: Vec<(u32, u32)>,
    shift: u32,
}

impl<const KEY: usize> Index<KEY> {
    /// Bytes that must follow a position for it to be hashed.
    pub(super) const READS: usize = if KEY < 8 { 8 } else { KEY };

    /// Empties the index, at a cost in proportion to the positions it will take.
    pub(super) fn reset(&mut self, positions: usize) {
        debug_assert!(positions < PLACE as usize);
        let buckets = (positions * 2 / 3).max(16).next_power_of_two();
        self.shift = 64 - buckets.ilog2();
        self.heads.clear();
        self.heads.resize(buckets, 0);
        self.entries.clear();
        self.entries.reserve_exact(positions);
    }

    /// Adds every `stride`th position of `range`, so that the lowest is found first:
    /// low offsets are cheaper to write, and the start of a run gives the longest match.
    pub(super) fn add(&mut self, base: &[u8], range: Range<usize>, stride: usize) {
        let end = range.end.min((base.len() + 1).saturating_sub(Self::READS));
        let count = end.saturating_sub(range.start).div_ceil(stride);
        let (heads, shift, mut place) =
            (&mut self.heads[..], self.shift, self.entries.len() as u32);
        self.entries.extend((0..count).rev().map(|step| {
            let position = range.start + step * stride;
            place += 1;
            let hash = Self::hash(&base[position..]);
            let head = &mut heads[(hash >> shift) as usize];
            (position as u32, std::mem::replace(head, *head & !PLACE | mark(hash) | place))
        }));
    }

    /// Positions whose key may be the one that starts `bytes`.
    #[inline(always)]
    pub(super) fn candidates(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        let hash = Self::hash(bytes);
        let (mut next, mark) = (self.heads[(hash >> self.shift) as usize], mark(hash));
        std::iter::from_fn(move || {
            let place = (next & mark != 0).then(|| (next & PLACE) - 1)?;
            let position;
            (position, next) = self.entries[place as usize];
            Some(position as usize)
        })
    }

    /// Whether two slices start with the same key.
    #[inline(always)]
    pub(super) fn same_key(a: &[u8], b: &[u8]) -> bool {
        if KEY < 8 {
            (word(a, 0) ^ word(b, 0)) << (64 - 8 * KEY) == 0
        } else {
            a[..KEY] == b[..KEY]
        }
    }

    #[inline(always)]
    fn hash(bytes: &[u8]) -> u64 {
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let bytes = &bytes[..Self::READS];
        if KEY < 8 {
            return (word(bytes, 0) << (64 - 8 * KEY)).wrapping_mul(ODD);
        }
        let mixed =
            (0..KEY / 8).fold(0u64, |sum, n| sum.rotate_left(13).wrapping_add(word(bytes, 8 * n)));
        (mixed ^ mixed >> 32).wrapping_mul(ODD)
    }
}

/// The bit that a key sets in its head.
#[inline(always)]
fn mark(hash: u64) -> u32 {
    1 << 24 << (hash >> 37 & 7)
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes[at..].first_chunk().expect("the caller leaves room for a key"))
}
