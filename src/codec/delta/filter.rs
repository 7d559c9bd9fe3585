//! Picks out the positions of a base that a small change may copy from.
//!
//! A small change looks up few keys, while its base has very many positions. So those few keys are
//! marked in a table first, and only the positions of the base whose key is marked are indexed.
//! That test takes a third of the time of indexing a position.

use std::ops::Range;

use super::key::{Key, ShortKey};

/// The width of the table's index. With more bits, fewer positions pass by chance, but the table
/// takes more of the CPU's cache.
const BITS: u32 = 15;

/// Positions that are tested in one step.
const BATCH: usize = 256;

#[derive(Default)]
pub(super) struct Filter {
    key: ShortKey,
    /// A key is wanted if its slot holds `stamp`. A new stamp spares clearing the table.
    slots: Vec<u8>,
    stamp: u8,
    /// The positions that passed, in the order in which to index them.
    pub passed: Vec<u32>,
}

impl Filter {
    /// With more keys than this, too many positions pass.
    pub(super) const MAX_KEYS: usize = 1 << (BITS - 2);

    /// Starts afresh, wanting the keys that start in some ranges of `target`.
    pub(super) fn want(
        &mut self,
        key: ShortKey,
        target: &[u8],
        ranges: impl Iterator<Item = Range<usize>>,
    ) {
        if self.stamp == u8::MAX {
            self.slots.clear();
        }
        self.slots.resize(1 << BITS, 0);
        (self.key, self.stamp) = (key, self.stamp % u8::MAX + 1);
        self.passed.clear();
        for at in ranges.flat_map(|range| ShortKey::starts_in(target, range)) {
            self.slots[slot(key, &target[at..])] = self.stamp;
        }
    }

    /// Tests every `stride`th position of `range`, and adds those that pass, the lowest last.
    pub(super) fn test(&mut self, base: &[u8], range: Range<usize>, stride: usize) {
        let (key, stamp, slots) = (self.key, self.stamp, &self.slots[..1 << BITS]);
        let Range { start: mut at, end } = ShortKey::starts_in(base, range);
        let (first, mut batch) = (self.passed.len(), [0; BATCH]);
        while at < end {
            let (stop, mut count) = (end.min(at + (BATCH - 1) * stride), 0);
            // Every position is written down, and only one that passes is kept: there is no branch.
            let mut test = |at: usize, bytes: &[u8]| {
                batch[count % BATCH] = at as u32;
                count += usize::from(slots[slot(key, bytes)] == stamp);
            };
            while at + 3 * stride < stop {
                let bytes = &base[at..][..3 * stride + ShortKey::READS];
                (0..4).for_each(|step| test(at + step * stride, &bytes[step * stride..]));
                at += 4 * stride;
            }
            while at < stop {
                test(at, &base[at..]);
                at += stride;
            }
            self.passed.extend_from_slice(&batch[..count]);
        }
        self.passed[first..].reverse();
    }
}

#[inline(always)]
fn slot(key: ShortKey, bytes: &[u8]) -> usize {
    (key.hash(bytes) >> (64 - BITS)) as usize
}
