//! Writes tokens in a given code.

use std::sync::LazyLock;

use super::token::Token;
use crate::codec::bits::Burst;
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_RANGES, DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_LENGTH_SYMBOL,
    FIXED_LENGTHS, LENGTH_RANGES, MIN_MATCH,
};
use crate::codec::huffman::each_canonical_code;

pub(super) static FIXED_CODEBOOK: LazyLock<Codebook> = LazyLock::new(|| {
    let mut codebook = Codebook::EMPTY;
    codebook.fill(&FIXED_LENGTHS);
    codebook
});

pub(super) struct Codebook {
    /// By [`Token::litlen`]: the code with its extra field, above a byte that holds their size.
    litlen: [u32; 512],
    distance: [DistanceCode; DISTANCE_SYMBOLS],
    end: u32,
}

#[derive(Clone, Copy)]
#[repr(align(8))]
struct DistanceCode {
    /// Adding the token's offset, shifted past the code, gives the code with its extra field.
    base: u32,
    code_bits: u8,
    all_bits: u8,
}

impl Codebook {
    pub(super) const EMPTY: Self = Self {
        litlen: [0; _],
        distance: [DistanceCode { base: 0, code_bits: 0, all_bits: 0 }; _],
        end: 0,
    };

    #[inline(always)]
    pub(super) fn fill(&mut self, lengths: &CodeLengths) {
        each_canonical_code(&lengths.litlen, |symbol, code, length| {
            let entry = u32::from(code) << 8 | u32::from(length);
            if symbol < END_OF_BLOCK {
                self.litlen[symbol] = entry;
            } else if symbol == END_OF_BLOCK {
                self.end = entry;
            } else if let Some(range) = LENGTH_RANGES.get(symbol - FIRST_LENGTH_SYMBOL) {
                let entries = &mut self.litlen[256 + usize::from(range.base) - MIN_MATCH..]
                    [..1 << range.extra_bits];
                for (extra, slot) in (0..).zip(entries) {
                    *slot = entry + (extra << (8 + length)) + u32::from(range.extra_bits);
                }
            }
        });
        each_canonical_code(&lengths.distance, |symbol, code, length| {
            if let Some(range) = DISTANCE_RANGES.get(symbol) {
                let base = u32::from(code).wrapping_sub(u32::from(range.base - 1) << length);
                self.distance[symbol] =
                    DistanceCode { base, code_bits: length, all_bits: length + range.extra_bits };
            }
        });
    }

    /// Writes `tokens` and the end of the block.
    #[inline(always)]
    pub(super) fn write(&self, tokens: &[Token], out: &mut Burst) {
        for token in tokens {
            let (litlen, distance) =
                (self.litlen[token.litlen()], &self.distance[token.distance_symbol()]);
            let far = distance.base.wrapping_add(token.offset() << distance.code_bits);
            out.put(
                u64::from(litlen >> 8) | u64::from(far).wrapping_shl(litlen),
                (litlen & 255) + u32::from(distance.all_bits),
            );
            out.flush();
        }
        out.put((self.end >> 8).into(), self.end & 255);
    }
}
