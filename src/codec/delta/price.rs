//! Estimates what inserted bytes will cost after DEFLATE.
//!
//! Prices are in sixteenths of a byte. The more literals a delta has, the
//! better each compresses; digits compress better than prose, and noise not at all.

use super::search::Match;

pub(super) const BYTE: u32 = 16;

/// Pairs of a number of literals, and the price of each further literal of ordinary text from that
/// number on.
const TIERS: [(usize, u32); 5] = [(0, BYTE), (100, 14), (400, 11), (1500, 8), (6000, 6)];

/// As [`TIERS`], for deciding whether a copy is worthwhile. These prices are a little higher,
/// because real deltas came out smallest with them.
const MARGINAL_TIERS: [(usize, u32); 4] = [(0, BYTE), (400, 13), (1500, 10), (6000, 7)];
const LEAST_PRICE: u32 = 6;

/// The entropy of the ordinary text that [`TIERS`] describes, in sixteenths of a bit for each byte.
const TEXT_ENTROPY: u32 = 72;

/// Matches at least this long are worth a copy at nearly any price.
const SURE_COPY: usize = 12;

/// Literals that are looked at to judge the rest.
const SAMPLE: usize = 1024;

/// Looks `amount` up in a table of pairs of a threshold and a value, and returns the value of the
/// last threshold that it reaches. The first threshold must be 0.
pub(crate) fn tier<T: Copy>(tiers: &[(usize, T)], amount: usize) -> T {
    tiers.iter().rfind(|tier| tier.0 <= amount).unwrap_or(&tiers[0]).1
}

/// The likely price of one literal in the delta that `matches` give for a `window` of `target`, if
/// `earlier` literals came before that window. Also returns the number of literals in it.
pub(super) fn literal_price(
    matches: &[Match],
    target: &[u8],
    window: std::ops::Range<usize>,
    earlier: usize,
) -> (u32, usize) {
    let (mut reach, mut literals, mut counts) = (window.start, 0, [0u16; 256]);
    let sure = matches.iter().filter(|found| found.len() >= SURE_COPY);
    for (start, end) in sure.map(|found| (found.start, found.end)).chain([(window.end, 0)]) {
        let gap = target.get(reach..start).unwrap_or_default();
        for &byte in gap.iter().take(SAMPLE.saturating_sub(literals)) {
            counts[usize::from(byte)] += 1;
        }
        (reach, literals) = (end, literals + gap.len());
    }
    let tier = tier(&MARGINAL_TIERS, earlier + literals);
    let sampled = literals.min(SAMPLE) as u32;
    if sampled < 32 {
        return (tier, literals);
    }
    let distinct: u32 = counts.iter().map(|&count| u32::from(count > 0)).sum();
    let bits: u32 = counts.iter().map(|&count| u32::from(count) * log2(count.max(1).into())).sum();
    let price = match log2(sampled) - bits / sampled {
        // Too few of each byte to repay a Huffman table.
        _ if sampled < 3 * distinct => BYTE,
        112.. => BYTE,
        entropy => (tier * entropy / TEXT_ENTROPY).clamp((tier / 2).max(LEAST_PRICE), BYTE),
    };
    (price, literals)
}

/// The likely compressed size of `literals` bytes of ordinary text.
pub(super) fn text_price(literals: usize) -> u64 {
    let mut rest = literals;
    let in_tier = |&(from, price): &(usize, u32)| {
        let count = rest.saturating_sub(from);
        rest -= count;
        count as u64 * u64::from(price)
    };
    TIERS.iter().rev().map(in_tier).sum()
}

/// Sixteen times the binary logarithm, to within 2. It is read from the exponent and the leading
/// bits of a float.
pub(super) fn log2(value: u32) -> u32 {
    ((value as f32).to_bits() >> 19) - (127 << 4)
}
