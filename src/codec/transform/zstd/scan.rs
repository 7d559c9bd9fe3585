//! What the match finders share: tables of positions, and the state of the search in one block.

use std::hint::select_unpredictable;

use super::block::{REPEATS, Sequence};
use crate::codec::compare::common_prefix;

/// Hashes the first bytes of a little-endian word.
#[derive(Clone, Copy)]
pub(super) struct Hash {
    factor: u64,
    shift: u32,
}

impl Hash {
    /// The hash of 4 to 8 `bytes` to so many `bits`.
    pub(super) fn new(bytes: u32, bits: u32) -> Hash {
        const PRIMES: [u64; 5] =
            [2654435761, 889523592379, 227718039650203, 58295818150454627, 0xcf1b_bcdc_b7a5_6463];
        // Shifting the factor drops the other bytes of the word, as shifting the word would.
        Hash { factor: PRIMES[bytes as usize - 4] << (64 - 8 * bytes), shift: 64 - bits }
    }

    #[inline(always)]
    pub(super) fn of(self, word: u64) -> usize {
        (word.wrapping_mul(self.factor) >> self.shift) as usize
    }
}

/// The latest position that had each hash, or 0.
pub(super) struct Slots<'s> {
    pub hash: Hash,
    pub positions: &'s mut [u32],
}

impl Slots<'_> {
    #[inline(always)]
    pub(super) fn get(&self, word: u64) -> usize {
        self.positions[self.hash.of(word)] as usize
    }

    /// Enters the position `at`, which has this `word`, and gives the one that it replaces.
    #[inline(always)]
    pub(super) fn put(&mut self, word: u64, at: usize) -> usize {
        std::mem::replace(&mut self.positions[self.hash.of(word)], at as u32) as usize
    }
}

/// Where a block lies, and what it may reach.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub start: usize,
    /// The first position that the encoder had.
    pub floor: usize,
    /// Where the encoder's ring buffer last began again, or else the floor. Text before the seam
    /// was in another piece of memory, for which the encoder has loops that differ a little.
    pub seam: usize,
    pub window: usize,
}

impl Bounds {
    /// The first position in the window of `at`.
    #[inline(always)]
    pub(super) fn low(&self, at: usize) -> usize {
        at.saturating_sub(self.window).max(self.floor)
    }
}

/// The search for the sequences of one block. `SEAM` says whether its window has a seam.
pub(super) struct Scan<'a, const SEAM: bool> {
    /// The text up to the end of the block.
    pub text: &'a [u8],
    pub bounds: Bounds,
    /// No match starts before this position.
    pub low: usize,
    /// The end of the last match.
    pub anchor: usize,
    /// The last two distances, or 0 for one that may not be used.
    pub recent: [usize; 2],
    pub sequences: &'a mut Vec<Sequence>,
}

impl<const SEAM: bool> Scan<'_, SEAM> {
    /// The last position that has a whole word of the block.
    #[inline(always)]
    pub(super) fn limit(&self) -> usize {
        self.text.len().saturating_sub(8)
    }

    /// Where the search starts. Without a seam, this also drops recent distances that are too far.
    #[inline(always)]
    pub(super) fn begin(&mut self) -> usize {
        let at = self.anchor + usize::from(self.anchor == self.low.max(self.bounds.seam));
        if !SEAM {
            self.forget_beyond(at - self.bounds.low(at).max(self.bounds.seam));
        }
        at
    }

    #[inline(always)]
    pub(super) fn forget_beyond(&mut self, most: usize) {
        self.recent = self.recent.map(|distance| if distance > most { 0 } else { distance });
    }

    #[inline(always)]
    pub(super) fn word(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.text[at..at + 8].try_into().unwrap())
    }

    #[inline(always)]
    pub(super) fn half(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.text[at..at + 4].try_into().unwrap())
    }

    /// Whether a position from a table is at least `lowest`, and starts with half of `word`.
    #[inline(always)]
    pub(super) fn has_half(&self, from: usize, lowest: usize, word: u64) -> bool {
        // Whether a position is too old is hard to predict, so it is not branched on.
        select_unpredictable(from >= lowest, self.half(from), !word as u32) == word as u32
    }

    #[inline(always)]
    pub(super) fn has_word(&self, from: usize, lowest: usize, word: u64) -> bool {
        select_unpredictable(from >= lowest, self.word(from), !word) == word
    }

    /// Whether four bytes at `at` repeat at a recent distance. With a seam, their source must not
    /// cross it, or be before `low`.
    #[inline(always)]
    pub(super) fn repeats(&self, at: usize, which: usize, low: usize) -> bool {
        let distance = self.recent[which];
        let from = at.wrapping_sub(distance);
        if SEAM && (distance > at - low || (1..4).contains(&self.bounds.seam.wrapping_sub(from))) {
            return false;
        }
        self.half(from) == self.half(at) && distance > 0
    }

    /// The length of the match at `at` that is known to have `known` bytes.
    #[inline(always)]
    pub(super) fn length(&self, at: usize, from: usize, known: usize) -> usize {
        known + common_prefix(&self.text[at + known..], &self.text[from + known..])
    }

    /// Adds a match at a new distance, stretched backwards as far as the bytes agree.
    #[inline(always)]
    pub(super) fn push_match(&mut self, mut at: usize, mut from: usize, length: usize) {
        let (end, distance) = (at + length, at - from);
        let low = if SEAM && from >= self.bounds.seam { self.bounds.seam } else { self.low };
        while at > self.anchor && from > low && self.text[at - 1] == self.text[from - 1] {
            (at, from) = (at - 1, from - 1);
        }
        self.recent = [distance, self.recent[0]];
        self.push(at, distance as u32 + REPEATS, end);
    }

    /// Adds the match at the latest distance, of which four bytes are known.
    #[inline(always)]
    pub(super) fn push_repeat(&mut self, at: usize) {
        self.push(at, 1, at + self.length(at, at - self.recent[0], 4));
    }

    /// Adds a match at the second latest distance if one starts at the anchor, and says if so.
    #[inline(always)]
    pub(super) fn push_second(&mut self, low: usize) -> bool {
        let found = self.repeats(self.anchor, 1, low);
        if found {
            self.recent.swap(0, 1);
            self.push_repeat(self.anchor);
        }
        found
    }

    #[inline(always)]
    fn push(&mut self, at: usize, offset: u32, end: usize) {
        let (literals, length) = ((at - self.anchor) as u32, (end - at) as u32);
        self.sequences.push(Sequence { literals, offset, length });
        self.anchor = end;
    }
}
