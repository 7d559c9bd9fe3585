//! Chooses a delta's copies again, with each byte priced by how often the first try used it.
//!
//! Instructions and inserted text share one Huffman code. So in a table of figures a digit is
//! cheap and an offset is dear, and a copy is cheaper if its offset happens to read as a digit.

use super::instruction::{MAX_INSERT, copy_bytes};
use super::price::{BYTE, log2};
use super::search::Match;
use super::select::{Prices, Selection};

/// Prices here are in sixteenths of a bit.
const BIT: u32 = 16;

/// What a byte's place in the Huffman table costs, shared among its uses.
const LISTING: u32 = 6 * BIT;

/// The price of an insert's opcode, while its length is not known.
const INSERT: u32 = 7 * BIT;

/// The most bytes that are taken off either end of a copy to make its instruction cheaper.
const TRIM: usize = 4;

/// The prices of bytes in one delta.
pub(super) struct BytePrices {
    byte: [u32; 256],
    /// The price of inserting the target up to each offset.
    inserted: Vec<u32>,
}

impl BytePrices {
    /// Learns from `delta`. An inserted byte is charged `share` sixteenths of its price, as
    /// DEFLATE finds repeats in text that it does not find in instructions.
    pub(super) fn new(delta: &[u8], target: &[u8], share: u32) -> Self {
        let mut counts = [0; 256];
        delta.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        let total = log2(delta.len() as u32);
        let byte = counts.map(|count: u32| match count {
            0 => total + BIT + LISTING,
            _ => total - log2(count) + LISTING / count,
        });
        // A window of the dearest bytes stays far below 32 bits.
        let sums = target.iter().scan(0, |sum, &next| {
            *sum += byte[usize::from(next)] * share / BYTE;
            Some(*sum)
        });
        BytePrices { byte, inserted: std::iter::once(0).chain(sums).collect() }
    }

    /// Leaves the cheapest copies in `selection`.
    pub(super) fn choose(&self, selection: &mut Selection, matches: &[Match]) {
        let len = self.inserted.len() - 1;
        selection.choose_by(matches, 0..len, self);
        let copies = &mut selection.copies;
        for place in 0..copies.len() {
            let before = place.checked_sub(1).map_or(0, |before| copies[before].end);
            let after = copies.get(place + 1).map_or(len, |after| after.start);
            let Match { start, end, from } = copies[place];
            let trims = (0..=TRIM).flat_map(|front| (0..=TRIM).map(move |back| (front, back)));
            let trimmed =
                trims.filter(|(front, back)| front + back < end - start).map(|(front, back)| {
                    Match { start: start + front, end: end - back, from: from + front }
                });
            let price = |copy: &Match| {
                let gaps = self.gap(before, copy.start) + self.gap(copy.end, after);
                gaps + self.copy(copy.from, copy.len())
            };
            copies[place] = trimmed.min_by_key(price).unwrap_or(copies[place]);
        }
    }

    /// The price of inserting a stretch of the target.
    fn gap(&self, start: usize, end: usize) -> i64 {
        let (full, rest) = ((end - start) / MAX_INSERT, (end - start) % MAX_INSERT);
        let last = if rest > 0 { self.byte[rest] } else { 0 };
        let opcodes = full as u32 * self.byte[MAX_INSERT] + last;
        self.literals(end) - self.literals(start) + i64::from(opcodes)
    }
}

impl Prices for BytePrices {
    fn literals(&self, end: usize) -> i64 {
        self.inserted[end].into()
    }

    fn insert(&self) -> i64 {
        INSERT.into()
    }

    fn copy(&self, from: usize, len: usize) -> i64 {
        copy_bytes(from, len).map(|byte| i64::from(self.byte[usize::from(byte)])).sum()
    }
}
