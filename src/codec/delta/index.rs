//! A hash index of chosen positions in a base.

use std::ops::Range;

use super::key::Key;

/// The bits of a head that hold a place, and so the most positions in an index.
const PLACE: u32 = 0xff_ffff;

/// An index of up to this many positions gets two buckets for each. More lookups then end at an
/// empty bucket, at the price of more memory.
const ROOMY_POSITIONS: usize = 1 << 12;

/// Finds positions by the key that starts there. Positions that share a
/// bucket are chained, the one added last first.
#[derive(Default)]
pub(super) struct Index<K> {
    pub key: K,
    /// For each bucket, 1 plus the place in `entries` of its first position, or 0. The top byte is
    /// a tiny Bloom filter, with two bits set for each key in the bucket. It rejects most absent
    /// keys without a visit to the chain.
    heads: Vec<u32>,
    /// Each position, with the head that its bucket had before it was added.
    entries: Vec<(u32, u32)>,
    shift: u32,
}

impl<K: Key> Index<K> {
    /// Empties the index, at a cost in proportion to the positions it will take.
    pub(super) fn reset(&mut self, key: K, positions: usize) {
        debug_assert!(positions < PLACE as usize);
        let roomy = positions.clamp(8, ROOMY_POSITIONS) * 2;
        let buckets = (positions / 2).max(roomy).next_power_of_two();
        (self.key, self.shift) = (key, 64 - buckets.ilog2());
        self.heads.clear();
        self.heads.resize(buckets, 0);
        self.entries.clear();
        self.entries.reserve_exact(positions);
    }

    /// Adds every `stride`th position of `range`, so that the lowest is found first:
    /// low offsets are cheaper to write, and the start of a run gives the longest match.
    pub(super) fn add_range(&mut self, base: &[u8], range: Range<usize>, stride: usize) {
        let count = K::starts_in(base, range.clone()).len().div_ceil(stride);
        self.add(base, (0..count).rev().map(|step| range.start + step * stride));
    }

    /// Adds positions at which a whole key starts.
    #[inline]
    pub(super) fn add(&mut self, base: &[u8], positions: impl Iterator<Item = usize>) {
        let (heads, key, shift) = (&mut self.heads[..], self.key, self.shift);
        let mut place = self.entries.len() as u32;
        self.entries.extend(positions.map(move |position| {
            place += 1;
            let hash = key.hash(&base[position..]);
            let head = &mut heads[(hash >> shift) as usize];
            (position as u32, std::mem::replace(head, *head & !PLACE | mark(hash) | place))
        }));
    }

    /// Positions whose key may be the one that starts `bytes`.
    #[inline(always)]
    pub(super) fn candidates(&self, bytes: &[u8]) -> impl Iterator<Item = usize> {
        let hash = self.key.hash(bytes);
        let (mut next, mark) = (self.heads[(hash >> self.shift) as usize], mark(hash));
        std::iter::from_fn(move || {
            let place = (next & mark == mark).then(|| (next & PLACE) - 1)?;
            let position;
            (position, next) = self.entries[place as usize];
            Some(position as usize)
        })
    }
}

/// The bits that a key sets in its head.
#[inline(always)]
fn mark(hash: u64) -> u32 {
    static MARKS: [u32; 256] = {
        let (mut marks, mut index) = ([0; 256], 0);
        while index < marks.len() {
            let (first, gap) = (index % 8, 1 + index / 8 % 7);
            marks[index] = (1 << first | 1 << ((first + gap) % 8)) << 24;
            index += 1;
        }
        marks
    };
    MARKS[usize::from((hash >> 34) as u8)]
}
