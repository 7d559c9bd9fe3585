//! Finds LZ77 matches with hash chains.
//!
//! Positions whose next bytes hash alike are linked, newest first, and a search walks
//! a bounded number of links. Shorter matches are worth having only when near, so they
//! get a table that remembers just the newest position.
//!
//! A link is the low 16 bits of a position, and indexes the table of links directly:
//! one step of the walk is one load. A link is clamped when made so that it reaches
//! back at most one window, and the wrapped difference from the current position is
//! then always the true distance. Nothing ever needs to be slid or rebased.

use super::format::{MAX_MATCH, WINDOW};
use crate::codec::bits::word_at;
use crate::codec::compare::match_length;

/// The most input that one [`ChainFinder::reset`] covers, so that positions fit 32 bits.
pub(crate) const MAX_INPUT: usize = 1 << 30;

/// A repeat of the `length` bytes that start `distance` back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Match {
    pub(crate) length: usize,
    pub(crate) distance: usize,
}

/// A table with an entry for every `u16`. Its pages are not touched until used.
pub(super) fn zeroed_table<T: Copy + Default>() -> Box<[T; 1 << 16]> {
    let table = vec![T::default(); 1 << 16].into_boxed_slice();
    table.try_into().unwrap_or_else(|_| unreachable!("the length is the array's"))
}

/// Hashes the lowest `BYTES` bytes of `word` to 16 bits.
#[inline(always)]
pub(super) fn hash<const BYTES: u32>(word: u64) -> usize {
    (word.wrapping_mul(0x9e37_79b1_85eb_ca87 << (64 - 8 * BYTES)) >> 48) as usize
}

/// The size of a hash table for `length` bytes: roomy, yet quick to clear for a small input.
pub(super) fn table_size(length: usize, most: usize) -> usize {
    (length.min(most) * 4).next_power_of_two().min(most)
}

/// Finds matches of 3 to 258 bytes, less than 32 KiB back.
///
/// After [`Self::reset`], pass each position in order to [`Self::longest`] or [`Self::insert`].
pub(crate) struct ChainFinder {
    /// For each hash, the newest position plus `WINDOW`, so that 0 is out of reach.
    heads: Box<[u32; 1 << 16]>,
    links: Box<[u16; 1 << 16]>,
    newest_triples: Box<[u16; 1 << 16]>,
    mask: u16,
}

impl ChainFinder {
    pub(crate) fn new() -> Self {
        Self {
            heads: zeroed_table(),
            links: zeroed_table(),
            newest_triples: zeroed_table(),
            mask: 0,
        }
    }

    /// Forgets everything, and gets ready for `length` bytes, at most [`MAX_INPUT`].
    pub(crate) fn reset(&mut self, length: usize) {
        let size = table_size(length, 1 << 15);
        self.heads[..size].fill(0);
        self.newest_triples[..size].fill(0);
        self.mask = (size - 1) as u16;
    }

    /// Links `position` in, and returns the previous ones with its hashes of 3 and 4 bytes.
    #[inline(always)]
    fn link(&mut self, word: u64, position: usize) -> (u16, u16) {
        let mask = usize::from(self.mask);
        let triple =
            std::mem::replace(&mut self.newest_triples[hash::<3>(word) & mask], position as u16);
        let head =
            std::mem::replace(&mut self.heads[hash::<4>(word) & mask], (position + WINDOW) as u32);
        let link = head.max(position as u32) as u16 ^ WINDOW as u16;
        self.links[usize::from(position as u16)] = link;
        (triple, link)
    }

    /// Records `positions` without searching.
    #[inline(always)]
    pub(crate) fn insert(&mut self, data: &[u8], positions: std::ops::Range<usize>) {
        for position in positions {
            self.link(word_at(data, position), position);
        }
    }

    /// Records `position` and returns its longest match, if that is longer than `beat` (2 or more).
    ///
    /// It tries `depth` candidates at most, and stops at a match of `enough` bytes.
    #[inline(always)]
    pub(crate) fn longest(
        &mut self,
        data: &[u8],
        position: usize,
        beat: usize,
        depth: u32,
        enough: usize,
    ) -> Option<Match> {
        let word = word_at(data, position);
        let (triple, mut link) = self.link(word, position);
        let most = (data.len() - position).min(MAX_MATCH);
        if most <= beat {
            return None;
        }
        let enough = enough.min(most);
        let mut best = Match { length: beat, distance: 0 };
        if beat < 3 {
            let distance = usize::from((position as u16).wrapping_sub(triple));
            if (1..WINDOW).contains(&distance)
                && (word_at(data, position - distance) ^ word) << 40 == 0
            {
                best = Match { length: 3, distance };
            }
        }
        // A longer match must agree in the four bytes that end one past the best so far.
        let mut probe = best.length.max(3) - 3;
        let mut wanted = word_at(data, position + probe) as u32;
        for _ in 0..depth {
            let distance = usize::from((position as u16).wrapping_sub(link));
            if distance >= WINDOW {
                break;
            }
            link = self.links[usize::from(link)];
            if word_at(data, position - distance + probe) as u32 != wanted {
                continue;
            }
            let length = match_length(data, position - distance, position, most);
            if length > best.length {
                best = Match { length, distance };
                if length >= enough {
                    break;
                }
                probe = length - 3;
                wanted = word_at(data, position + probe) as u32;
            }
        }
        (best.distance > 0).then_some(best)
    }
}
