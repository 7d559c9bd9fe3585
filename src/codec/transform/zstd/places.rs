//! The earlier places that the greedy and lazy match finders try for a position.
//!
//! A position is stored with 1 added, so that 0 can stand for none.

use super::model::{Model, Release};
use super::scan::Hash;
use crate::codec::cpu::prefetch;

/// Up to this window, places are kept in chains. Above it, they are kept in rows.
const CHAINED_UP_TO: u32 = 14;
const TAG_BITS: u32 = 8;

#[inline(always)]
fn position(stored: u32) -> Option<usize> {
    (stored as usize).checked_sub(1)
}

/// Each position with its hash, linked to the one before that had the same.
pub(super) struct Chain {
    hash: Hash,
    heads: Vec<u32>,
    /// A ring, indexed by position.
    links: Vec<u32>,
}

impl Chain {
    pub(super) fn new(bytes: u32, hash_log: u32, ring_log: u32) -> Chain {
        let (heads, links) = (vec![0; 1 << hash_log], vec![0; 1 << ring_log]);
        Chain { hash: Hash::new(bytes, hash_log), heads, links }
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, word: u64, at: usize) {
        let place = at & (self.links.len() - 1);
        self.links[place] = std::mem::replace(&mut self.heads[self.hash.of(word)], at as u32 + 1);
    }

    /// The places for the `word` at `at`, nearest first, up to one whose link has left the ring.
    #[inline(always)]
    pub(super) fn places(&self, word: u64, at: usize) -> impl Iterator<Item = usize> {
        let ring = self.links.len();
        let link = move |&from: &usize| {
            position(self.links[from & (ring - 1)]).filter(|_| from + ring > at)
        };
        std::iter::successors(position(self.heads[self.hash.of(word)]), link)
    }

    pub(super) fn positions(&mut self) -> impl Iterator<Item = &mut u32> {
        self.heads.iter_mut().chain(&mut self.links)
    }
}

/// For each hash, a ring of the latest 16 to 64 positions, with eight more bits of hash for each.
pub(super) struct Rows {
    hash: Hash,
    row_log: u32,
    /// A bit for each age at which an entry is still used.
    ages: u64,
    /// Where in each row its latest entry is. Older ones follow.
    heads: Vec<u8>,
    tags: Vec<u8>,
    positions: Vec<u32>,
}

impl Rows {
    fn new(model: &Model) -> Rows {
        let row_log = model.effort.clamp(4, 6);
        let (entries, rows_log) = (1 << model.hash_log, model.hash_log - row_log);
        let used = (1 << row_log) - u32::from(model.release >= Release::V155);
        Rows {
            hash: Hash::new(model.min_match.min(6), rows_log + TAG_BITS),
            row_log,
            ages: u64::MAX >> (64 - used),
            heads: vec![0; 1 << rows_log],
            tags: vec![0; entries],
            positions: vec![0; entries],
        }
    }

    #[inline(always)]
    fn insert(&mut self, word: u64, at: usize) {
        let hash = self.hash.of(word);
        let head = &mut self.heads[hash >> TAG_BITS];
        *head = head.wrapping_sub(1) & ((1 << self.row_log) - 1);
        let entry = hash >> TAG_BITS << self.row_log | usize::from(*head);
        (self.tags[entry], self.positions[entry]) = (hash as u8, at as u32 + 1);
    }

    #[inline(always)]
    fn places(&self, word: u64) -> impl Iterator<Item = usize> {
        let (hash, size) = (self.hash.of(word), 1 << self.row_log);
        let (row, head) =
            (hash >> TAG_BITS << self.row_log, u32::from(self.heads[hash >> TAG_BITS]));
        let eights = self.tags[row..row + size as usize].as_chunks().0.iter().rev();
        let equal = eights.fold(0, |bits, &tags| bits << 8 | equal_bytes(tags, hash as u8));
        let mut by_age = (equal >> head | equal.unbounded_shl(size - head)) & self.ages;
        std::iter::from_fn(move || {
            let age = (by_age != 0).then(|| by_age.trailing_zeros())?;
            by_age &= by_age - 1;
            position(self.positions[row + ((head + age) & (size - 1)) as usize])
        })
    }
}

/// A bit for each of the `bytes` that is `wanted`.
#[inline(always)]
fn equal_bytes(bytes: [u8; 8], wanted: u8) -> u64 {
    const LOW: u64 = u64::from_le_bytes([0x7f; 8]);
    let differences = u64::from_le_bytes(bytes) ^ u64::from_le_bytes([wanted; 8]);
    let high_bit_if_equal = !(((differences & LOW) + LOW) | differences | LOW);
    // The product gathers the eight high bits in its top byte.
    high_bit_if_equal.wrapping_mul(0x0002_0408_1020_4081) >> 56
}

pub(super) enum Places {
    Chain(Chain),
    Rows(Rows),
}

impl Places {
    pub(super) fn new(model: &Model) -> Places {
        match model.window_log {
            ..=CHAINED_UP_TO => {
                Places::Chain(Chain::new(model.min_match.min(6), model.hash_log, model.chain_log))
            }
            _ => Places::Rows(Rows::new(model)),
        }
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, word: u64, at: usize) {
        match self {
            Places::Chain(chain) => chain.insert(word, at),
            Places::Rows(rows) => rows.insert(word, at),
        }
    }

    /// Starts loading what a position with this `word` will need.
    #[inline(always)]
    pub(super) fn prepare(&self, word: u64) {
        if let Places::Rows(rows) = self {
            let row = rows.hash.of(word) >> TAG_BITS;
            prefetch(&rows.heads, row);
            prefetch(&rows.tags, row << rows.row_log);
            // A row has at least a cache line of 16 positions, and need not start where one does.
            for line in [0, 16, (1 << rows.row_log) - 1] {
                prefetch(&rows.positions, (row << rows.row_log) + line);
            }
        }
    }

    /// Puts the nearest places for the `word` at `at` in `found`, none of them before `lowest`, and
    /// gives their number.
    #[inline(always)]
    pub(super) fn find(&self, word: u64, at: usize, lowest: usize, found: &mut [u32]) -> usize {
        #[inline(always)]
        fn fill(places: impl Iterator<Item = usize>, lowest: usize, found: &mut [u32]) -> usize {
            let pairs = found.iter_mut().zip(places.take_while(|&from| from >= lowest));
            pairs.fold(0, |count, (place, from)| {
                *place = from as u32;
                count + 1
            })
        }
        match self {
            Places::Chain(chain) => fill(chain.places(word, at), lowest, found),
            Places::Rows(rows) => fill(rows.places(word), lowest, found),
        }
    }

    pub(super) fn for_each_position(&mut self, change: impl FnMut(&mut u32)) {
        match self {
            Places::Chain(chain) => chain.positions().for_each(change),
            Places::Rows(rows) => rows.positions.iter_mut().for_each(change),
        }
    }
}
