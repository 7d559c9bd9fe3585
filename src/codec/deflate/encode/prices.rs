//! What each token is expected to cost, for the optimal parser.

use super::estimate::log2;
use super::token::{Histogram, LITLEN_SYMBOL};
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_RANGES, DISTANCE_SYMBOLS, FIRST_LENGTH_SYMBOL, LENGTH_RANGES,
    LITLEN_SYMBOLS, MAX_MATCH, MIN_MATCH,
};

/// The number of low bits in a price that hold the length of its step. Taking the least of several
/// prices then also tells which step won.
pub(super) const STEP_BITS: u32 = 9;

/// The price of one bit. Above the step, prices count sixteenths of a bit.
const BIT: i32 = 16 << STEP_BITS;

/// The count assumed for a symbol that did not occur. Higher tries new symbols more readily.
const UNSEEN_COUNT: f32 = 0.7;

pub(super) struct Prices {
    /// By litlen symbol, without extra bits.
    pub(super) litlen: [i32; LITLEN_SYMBOLS],
    /// By match length, with room for a vector to read past the longest.
    pub(super) length: [i32; MAX_MATCH + 14],
    pub(super) distance: [i32; DISTANCE_SYMBOLS],
}

impl Prices {
    /// The exact prices under a code. Symbols that it lacks get a guess of `missing` bits.
    #[inline(always)]
    pub(super) fn of_code(lengths: &CodeLengths, missing: u8) -> Self {
        let price = |length: u8| i32::from(if length == 0 { missing } else { length }) * BIT;
        Self::new(lengths.litlen.map(price), lengths.distance.map(price))
    }

    /// The prices under an ideal code for `histogram`, if listing a symbol in the header takes
    /// `listing` bits.
    #[inline(always)]
    pub(super) fn of_histogram(histogram: &Histogram, listing: f32) -> Self {
        Self::new(
            ideal_prices(&histogram.litlen, listing),
            ideal_prices(&histogram.distance, listing),
        )
    }

    #[inline(always)]
    fn new(litlen: [i32; LITLEN_SYMBOLS], mut distance: [i32; DISTANCE_SYMBOLS]) -> Self {
        let mut length = [MAX_MATCH as i32 + 1; _];
        for step in MIN_MATCH..MAX_MATCH + 1 {
            let symbol = usize::from(LITLEN_SYMBOL[step + 256 - MIN_MATCH]);
            let extra_bits = LENGTH_RANGES[symbol - FIRST_LENGTH_SYMBOL].extra_bits;
            length[step] = litlen[symbol] + i32::from(extra_bits) * BIT + step as i32;
        }
        for (price, range) in distance.iter_mut().zip(&DISTANCE_RANGES) {
            *price += i32::from(range.extra_bits) * BIT;
        }
        Self { litlen, length, distance }
    }
}

/// Each symbol's information content, plus its share of what listing it in the header costs.
/// That share steers a small block away from symbols that it would use once.
#[inline(always)]
fn ideal_prices<const N: usize>(counts: &[u32; N], listing: f32) -> [i32; N] {
    let total = log2((counts.iter().sum::<u32>() + 2) as f32);
    let mut prices = [0; N];
    for symbol in 0..N {
        let count = counts[symbol];
        let count = if count == 0 { UNSEEN_COUNT } else { count as i32 as f32 };
        let bits = total - log2(count) + listing / count;
        // Adding 2^23 leaves the rounded number in the low bits; unlike a cast, it vectorises.
        let sixteenths = (bits * 16.0 + 8_388_608.0).to_bits() as i32 & 0xffff;
        prices[symbol] = (sixteenths << STEP_BITS).max(BIT);
    }
    prices
}
