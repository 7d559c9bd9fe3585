//! Writes one block as stored, fixed or dynamic, whichever takes the fewest bits.

use super::codebook::{Codebook, FIXED_CODEBOOK};
use super::dynamic::{DynamicCode, Tuning};
use super::header::Sequence;
use super::token::{Histogram, Token};
use crate::codec::bits::{BitWriter, Burst};
use crate::codec::cpu::with_best_instructions;
use crate::codec::deflate::format::{DYNAMIC_BLOCK, FIXED_BLOCK, FIXED_LENGTHS, STORED_BLOCK};

const MAX_STORED: usize = 0xffff;

enum Kind<'a> {
    Stored,
    Fixed,
    Dynamic(&'a DynamicCode),
}

/// A way to write a block.
pub(super) struct Plan<'a> {
    kind: Kind<'a>,
    /// The size of the block in bits, without the three that give its type.
    pub(super) bits: usize,
}

impl<'a> Plan<'a> {
    /// The smaller of a stored block and one with the fixed code, for `bytes` bytes that are to be
    /// written to `out` next.
    pub(super) fn without_header(out: &BitWriter, bytes: usize, histogram: &Histogram) -> Self {
        let padding = (out.partial_bits() + 3).wrapping_neg() as usize % 8;
        let stored = padding + 32 + 8 * bytes + 40 * (bytes.saturating_sub(1) / MAX_STORED);
        let fixed = histogram.bits(&FIXED_LENGTHS);
        if stored <= fixed {
            Self { kind: Kind::Stored, bits: stored }
        } else {
            Self { kind: Kind::Fixed, bits: fixed }
        }
    }

    pub(super) fn dynamic(code: &'a DynamicCode) -> Self {
        Self { kind: Kind::Dynamic(code), bits: code.bits }
    }

    pub(super) fn write(&self, out: &mut BitWriter, bytes: &[u8], tokens: &[Token], last: bool) {
        let code = match self.kind {
            Kind::Stored => return write_stored(out, bytes, last),
            Kind::Fixed => None,
            Kind::Dynamic(code) => Some(code),
        };
        with_best_instructions(
            #[inline(always)]
            || {
                out.burst(
                    3 + self.bits,
                    #[inline(always)]
                    |burst| write_coded(burst, code, tokens, last),
                )
            },
        );
    }
}

/// Writes the `tokens` that stand for `bytes`.
pub(super) fn write_block(
    out: &mut BitWriter,
    bytes: &[u8],
    tokens: &[Token],
    histogram: &Histogram,
    tuning: Tuning,
    last: bool,
) {
    let plain = Plan::without_header(out, bytes.len(), histogram);
    if DynamicCode::floor(histogram) < plain.bits {
        let mut code = DynamicCode::new(histogram);
        code.tune(histogram, tuning);
        if code.bits < plain.bits {
            return Plan::dynamic(&code).write(out, bytes, tokens, last);
        }
    }
    plain.write(out, bytes, tokens, last);
}

/// Writes `bytes` in as many stored blocks as they need, and at least one.
pub(super) fn write_stored(out: &mut BitWriter, mut bytes: &[u8], last: bool) {
    loop {
        let block;
        (block, bytes) = bytes.split_at(bytes.len().min(MAX_STORED));
        out.write(STORED_BLOCK << 1 | u32::from(last && bytes.is_empty()), 3);
        let length = block.len() as u32;
        out.write_bytes(&(!length << 16 | length).to_le_bytes());
        out.write_bytes(block);
        if bytes.is_empty() {
            return;
        }
    }
}

#[inline(always)]
fn write_coded(out: &mut Burst, dynamic: Option<&DynamicCode>, tokens: &[Token], last: bool) {
    let kind = if dynamic.is_some() { DYNAMIC_BLOCK } else { FIXED_BLOCK };
    out.put((kind << 1 | u32::from(last)).into(), 3);
    let Some(code) = dynamic else { return FIXED_CODEBOOK.write(tokens, out) };
    code.header.write(&Sequence::new(&code.lengths), out);
    let mut codebook = Codebook::EMPTY;
    codebook.fill(&code.lengths);
    codebook.write(tokens, out);
}
