//! Searches for the shape of code (how many symbols have each length) that makes a
//! block smallest, header included.
//!
//! A header sends each length in about `log2(symbols / symbols of that length)` bits, so
//! it is cheaper when the symbols crowd on a few lengths. The search starts from Huffman's
//! shape. A move splits one leaf in two and joins two others, which keeps the code complete.

use std::ops::RangeInclusive;

use super::estimate::log2;
use crate::codec::deflate::format::{DISTANCE_SYMBOLS, LITLEN_SYMBOLS};
use crate::codec::huffman::{LengthCounts, MAX_CODE_LENGTH, Ranking};

/// Sizes here count eighths of a bit, and counts eighths of an occurrence.
pub(super) const EIGHTHS: u32 = 8;

/// Moves stay this close to the longest length. Shorter codes have frequent symbols,
/// which lose more by moving than a header can gain.
const REACH: usize = 4;

/// For each `n`, `n log2 n`. Up to a constant, that is what the header saves when `n` symbols have
/// the same length.
static CROWDING: [i32; LITLEN_SYMBOLS + DISTANCE_SYMBOLS + 1] = {
    let mut savings = [0; _];
    let mut symbols = 1;
    while symbols < savings.len() {
        savings[symbols] = (EIGHTHS as f32 * symbols as f32 * log2(symbols as f32) + 0.5) as i32;
        symbols += 1;
    }
    savings
};

struct Search {
    shape: LengthCounts,
    /// At index `n`, the total count of the `n` rarest symbols.
    rarest: [i32; LITLEN_SYMBOLS + 1],
    /// The shape of the block's other code, whose lengths share the header.
    other: LengthCounts,
}

impl Search {
    /// The part of the block's size that depends on `lengths`, which include the longest.
    #[inline(always)]
    fn size(&self, shape: &LengthCounts, lengths: &RangeInclusive<usize>) -> i32 {
        let (mut size, mut deeper) = (0, 0);
        for above in 0..lengths.end() + 1 - lengths.start() {
            let length = lengths.end() - above;
            deeper += usize::from(shape[length]);
            size += self.rarest[deeper] - CROWDING[usize::from(shape[length] + self.other[length])];
        }
        size
    }

    /// Makes the best move that keeps all lengths within `longest`, and returns whether there was
    /// one that gains. With `flatten`, it makes the best move that takes two leaves off that
    /// length, even at a loss.
    fn step(&mut self, longest: usize, flatten: bool) -> bool {
        let shortest = longest.saturating_sub(REACH).max(1);
        let lengths = shortest..=longest;
        let (mut best_size, mut best) =
            (if flatten { i32::MAX } else { self.size(&self.shape, &lengths) }, None);
        for join in if flatten { longest.max(2) } else { shortest + 1 }..longest + 1 {
            if self.shape[join] < 2 {
                continue;
            }
            let mut joined = self.shape;
            joined[join] -= 2;
            joined[join - 1] += 1;
            for split in shortest..longest - usize::from(flatten) {
                if split + 1 == join || joined[split] == 0 {
                    continue;
                }
                joined[split] -= 1;
                joined[split + 1] += 2;
                let size = self.size(&joined, &lengths);
                if size < best_size {
                    (best_size, best) = (size, Some(joined));
                }
                joined[split] += 1;
                joined[split + 1] -= 2;
            }
        }
        best.inspect(|&shape| self.shape = shape).is_some()
    }
}

/// Code lengths for counts given in [`EIGHTHS`], cheap to send beside the `other` code's lengths.
pub(super) fn cheapest_lengths<const N: usize>(counts: &[u32; N], other: &[u8]) -> [u8; N] {
    let ranking = Ranking::new(counts);
    let mut search = Search {
        shape: ranking.huffman_shape(counts, MAX_CODE_LENGTH),
        rarest: [0; _],
        other: [0; _],
    };
    for (rank, &symbol) in ranking.rarest_first().iter().enumerate() {
        search.rarest[rank + 1] = search.rarest[rank] + counts[usize::from(symbol)] as i32;
    }
    other
        .iter()
        .filter(|&&length| length > 0)
        .for_each(|&length| search.other[usize::from(length)] += 1);

    let (mut best_size, mut best) = (i32::MAX, search.shape);
    while let Some(longest) = search.shape.iter().rposition(|&symbols| symbols > 0) {
        while search.step(longest, false) {}
        let size = search.size(&search.shape, &(1..=MAX_CODE_LENGTH));
        if size >= best_size {
            break;
        }
        (best_size, best) = (size, search.shape);
        // Getting rid of the longest length pays only with the last of its moves, so all of them
        // are forced.
        while search.step(longest, true) {}
    }
    ranking.lengths(&best)
}
