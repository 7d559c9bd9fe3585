//! Chooses the code of a dynamic block.
//!
//! Huffman's code makes the symbols smallest, but not always the block: in a small
//! one, a slightly worse code with fewer distinct lengths, or with runs of equal
//! lengths, can save more in the header than it loses.

use super::estimate::symbol_bits;
use super::header::{Header, Sequence};
use super::shape::{EIGHTHS, cheapest_lengths};
use super::token::Histogram;
use crate::codec::cpu::with_best_instructions;
use crate::codec::deflate::format::CodeLengths;
use crate::codec::huffman::{MAX_CODE_LENGTH, code_lengths};

/// About what a small header spends on its three counts and on the lengths of its precode.
const LEAST_HEADER_BITS: usize = 50;

/// Neighbouring counts whose squared difference is within this many times their mean are
/// taken as equal. More makes longer runs of a worse code.
const SMOOTHING: f32 = 3.0;

/// How hard to look for a code that beats Huffman's once the header is counted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Tuning {
    #[default]
    None,
    /// The shape of the litlen code, which is most of the gain.
    Quick,
    /// Also runs of equal lengths, and the shape of the distance code.
    Thorough,
}

pub(super) struct DynamicCode {
    pub(super) lengths: CodeLengths,
    pub(super) header: Header,
    /// The size of the block, less its first three bits.
    pub(super) bits: usize,
}

impl DynamicCode {
    /// The Huffman code for `histogram`.
    pub(super) fn new(histogram: &Histogram) -> Self {
        let lengths = CodeLengths {
            litlen: code_lengths(&histogram.litlen, MAX_CODE_LENGTH),
            distance: code_lengths(&histogram.distance, MAX_CODE_LENGTH),
        };
        Self::with_lengths(lengths, histogram)
    }

    fn with_lengths(lengths: CodeLengths, histogram: &Histogram) -> Self {
        let header = Header::new(&Sequence::new(&lengths));
        let bits = header.bits + histogram.bits(&lengths);
        Self { lengths, header, bits }
    }

    /// A size that a dynamic block will not get under, found without building a code.
    pub(super) fn floor(histogram: &Histogram) -> usize {
        with_best_instructions(
            #[inline(always)]
            || {
                let counts = &histogram.litlen;
                let mut gaps = 0_u32;
                for index in 3..counts.len() {
                    gaps += u32::from(
                        (counts[index] > 0)
                            & (counts[index - 1] | counts[index - 2] | counts[index - 3] == 0),
                    );
                }
                // The header takes at least a bit for each symbol in use, up to about 48 of them;
                // beyond that, runs of equal lengths may make symbols cheaper. Each gap of three or
                // more unused symbols takes about five bits.
                let (symbols, used) = symbol_bits(histogram);
                symbols as usize
                    + histogram.extra_bits()
                    + LEAST_HEADER_BITS
                    + (used.min(48) + 5 * gaps) as usize
            },
        )
    }

    /// Tries codes that are cheaper to describe, and keeps the best.
    pub(super) fn tune(&mut self, histogram: &Histogram, tuning: Tuning) {
        if tuning == Tuning::None {
            return;
        }
        let litlen = cheapest_lengths(
            &histogram.litlen.map(|count| count * EIGHTHS),
            &self.lengths.distance,
        );
        self.keep_smaller(CodeLengths { litlen, ..self.lengths }, histogram);
        if tuning == Tuning::Thorough {
            let litlen = cheapest_lengths(&smoothed(&histogram.litlen), &self.lengths.distance);
            self.keep_smaller(CodeLengths { litlen, ..self.lengths }, histogram);
            let distance = cheapest_lengths(
                &histogram.distance.map(|count| count * EIGHTHS),
                &self.lengths.litlen,
            );
            self.keep_smaller(CodeLengths { distance, ..self.lengths }, histogram);
        }
        let refined = self.header.refined(&Sequence::new(&self.lengths));
        self.bits -= self.header.bits - refined.bits;
        self.header = refined;
    }

    fn keep_smaller(&mut self, lengths: CodeLengths, histogram: &Histogram) {
        let other = Self::with_lengths(lengths, histogram);
        if other.bits < self.bits {
            *self = other;
        }
    }
}

/// `counts` in eighths, with each stretch of four or more similar ones levelled.
fn smoothed<const N: usize>(counts: &[u32; N]) -> [u32; N] {
    let mut smooth = counts.map(|count| count * EIGHTHS);
    let mut start = 0;
    while start < N {
        let (mut end, mut sum) = (start + 1, counts[start]);
        while sum > 0 && end < N && counts[end] > 0 {
            let mean = sum as f32 / (end - start) as f32;
            if (counts[end] as f32 - mean).powi(2) > SMOOTHING * (mean + counts[end] as f32) / 2.0 {
                break;
            }
            sum += counts[end];
            end += 1;
        }
        if end - start >= 4 {
            smooth[start..end].fill(sum * EIGHTHS / (end - start) as u32);
            start = end;
        } else {
            start += 1;
        }
    }
    smooth
}
