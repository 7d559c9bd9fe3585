//! Estimates sizes from entropy, without building codes.
//!
//! The logarithm is a polynomial, summed in a fixed order, so it vectorises and gives
//! the same result on every CPU.

use super::token::Histogram;

const LANES: usize = 8;

/// `log2(x)` to within 0.0002, for `x` of 1 or more. It is finite at 0.
#[inline(always)]
pub(super) const fn log2(x: f32) -> f32 {
    let exponent = (x.to_bits() as i32 >> 23) - 127;
    let fraction = f32::from_bits(x.to_bits() & 0x007f_ffff | 0x3f80_0000) - 1.0;
    exponent as f32
        + fraction * (1.438_07 + fraction * (-0.674_77 + fraction * (0.317_0 - fraction * 0.080_3)))
}

/// The least bits in which any code sends these counts, and how many of them are not 0.
#[inline(always)]
fn entropy(counts: &[u32]) -> (f32, u32) {
    let (mut sums, mut totals, mut used) = ([0.0; LANES], [0; LANES], [0; LANES]);
    for counts in counts.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            let count = counts[lane] as i32 as f32;
            sums[lane] += count * log2(count);
            totals[lane] += counts[lane];
            used[lane] += u32::from(counts[lane] > 0);
        }
    }
    for lane in 1..LANES {
        sums[0] += sums[lane];
        totals[0] += totals[lane];
        used[0] += used[lane];
    }
    (totals[0] as f32 * log2(totals[0] as f32) - sums[0], used[0])
}

/// The entropy of a block's symbols in bits, and how many distinct symbols it has.
#[inline(always)]
pub(super) fn symbol_bits(histogram: &Histogram) -> (f32, u32) {
    let (litlen, distance) = (entropy(&histogram.litlen), entropy(&histogram.distance));
    (litlen.0 + distance.0, litlen.1 + distance.1)
}

/// About how many bits a block of `bytes` bytes takes, stored or dynamic.
#[inline(always)]
pub(super) fn block_bits(histogram: &Histogram, bytes: usize) -> f32 {
    let (symbols, used) = symbol_bits(histogram);
    // A sparse alphabet pays for the gaps between its symbols; a full one has none.
    let header = (110.0 + 4.0 * used as f32).min(400.0 + 1.5 * used as f32);
    (header + symbols + histogram.extra_bits() as f32).min(40.0 + 8.0 * bytes as f32)
}

/// About how many bits a literal of `data` takes, from a sample of it.
pub(super) fn literal_bits(data: &[u8]) -> f32 {
    const STRETCH: usize = 64;
    const STRETCHES: usize = 32;
    let mut counts = [0; 256];
    let mut total = 0;
    for stretch in data.chunks(STRETCH).step_by(data.len() / (STRETCH * STRETCHES) + 1) {
        // Runs end up in matches, so they say nothing about literals.
        for pair in stretch.windows(2) {
            let changes = u32::from(pair[0] != pair[1]);
            counts[usize::from(pair[1])] += changes;
            total += changes;
        }
    }
    entropy(&counts).0 / total.max(1) as f32
}
