//! Hash tables from a context to its bit histories.
//!
//! Nearly every look-up misses the cache, so one look-up serves four bits, and all of a
//! step's look-ups are started before any is waited for.

use std::hint::select_unpredictable;

use super::contexts::CONTEXTS;
use super::history;
use super::memory::Table;

/// The most buckets, as a power of two, which makes 16 MiB. Twice as many would save 0.4%, and miss
/// the CPU's cache more often.
const MAX_BUCKET_BITS: u32 = 19;

/// Most cells for guesses, as a power of two: 2 MiB.
const MAX_CELL_BITS: u32 = 20;

/// Folds `value` into the hash `seed`.
#[inline(always)]
pub(super) fn hash(seed: u32, value: u32) -> u32 {
    let product = (seed.rotate_left(15) ^ value).wrapping_add(1).wrapping_mul(0x9e37_79b1);
    product ^ product >> 16
}

/// For each context, the key of its entry in a table.
pub(super) type Keys = [u32; CONTEXTS];

/// Joins each context with `detail`: a guessed byte, or the prefix of half a byte.
#[inline(always)]
pub(super) fn keys(contexts: &[u32; CONTEXTS], detail: u32) -> Keys {
    let mut keys = *contexts;
    for key in &mut keys {
        *key = hash(*key, detail);
    }
    keys
}

/// A check byte, then a history for each of the 15 prefixes of half a byte.
pub(super) type Slot = [u8; 16];

/// An empty slot for each check byte.
static EMPTY: [Slot; 256] = {
    let (mut slots, mut check) = ([[0; 16]; 256], 0);
    while check < slots.len() {
        slots[check][0] = check as u8;
        check += 1;
    }
    slots
};

/// Histories for the bits of half a byte, in buckets of two slots.
pub(super) struct Nibbles(Table<32>);

impl Nibbles {
    pub(super) fn new(len: usize) -> Self {
        Self(Table::new(len, 1, MAX_BUCKET_BITS))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, keys: Keys) {
        for key in keys {
            self.0.prefetch(key);
        }
    }

    /// A copy of the key's slot, and which of the bucket's two it is. A key that has no slot gets
    /// an empty one, in the place of the less used of the two.
    #[inline(always)]
    pub(super) fn load(&mut self, key: u32) -> (Slot, u8) {
        let slots = self.0.entry(key).as_chunks::<16>().0;
        let check = key as u8;
        let weaker = history::total(slots[1][1]) < history::total(slots[0][1]);
        let second = (slots[0][0] != check) & ((slots[1][0] == check) | weaker);
        let slot = &slots[usize::from(second)];
        (*select_unpredictable(slot[0] == check, slot, &EMPTY[usize::from(check)]), second.into())
    }

    #[inline(always)]
    pub(super) fn store(&mut self, key: u32, way: u8, slot: Slot) {
        self.0.entry(key).as_chunks_mut().0[usize::from(way % 2)] = slot;
    }
}

/// Histories of whether a guessed byte was right. A cell is a check byte and a history.
pub(super) struct Guesses(Table<2>);

impl Guesses {
    pub(super) fn new(len: usize) -> Self {
        Self(Table::new(len, 2, MAX_CELL_BITS))
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, keys: Keys) {
        for key in keys {
            self.0.prefetch(key);
        }
    }

    /// The history for `key`, which is empty if another key has taken its cell.
    #[inline(always)]
    pub(super) fn load(&mut self, key: u32) -> u8 {
        let [check, history] = *self.0.entry(key);
        select_unpredictable(check == key as u8, history, 0)
    }

    #[inline(always)]
    pub(super) fn store(&mut self, key: u32, history: u8) {
        *self.0.entry(key) = [key as u8, history];
    }
}
