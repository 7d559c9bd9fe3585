//! What a parser produces: literals and matches, and how often each symbol occurs.

use crate::codec::cpu::with_best_instructions;
use crate::codec::deflate::chain::Match;
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_RANGES, DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_LENGTH_SYMBOL,
    LENGTH_RANGES, LITLEN_SYMBOLS, MIN_MATCH,
};

/// The distance symbol of a literal: one that no match has, and that is written as no bits.
const NO_DISTANCE: u32 = 31;

/// The litlen symbol of each [`Token::litlen`].
pub(super) static LITLEN_SYMBOL: [u16; 512] = {
    let mut symbols = [0; 512];
    let (mut index, mut range) = (0, 0);
    while index < 256 {
        if LENGTH_RANGES[range + 1].base as usize == index + MIN_MATCH {
            range += 1;
        }
        symbols[index] = index as u16;
        symbols[256 + index] = (FIRST_LENGTH_SYMBOL + range) as u16;
        index += 1;
    }
    symbols
};

/// A literal or a match, laid out so that both are counted and written by the same
/// steps, with no branch to mispredict.
///
/// ```text
/// distance-1:16 | unused:2 distance symbol:5 litlen:9
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Token(u32);

impl Token {
    #[inline(always)]
    pub(super) fn literal(byte: u8) -> Self {
        Self(NO_DISTANCE << 9 | u32::from(byte))
    }

    #[inline(always)]
    pub(super) fn copy(found: Match) -> Self {
        let offset = found.distance as u32 - 1;
        let extra_bits = (offset | 2).ilog2() - 1;
        let symbol = 2 * extra_bits + (offset >> extra_bits);
        Self(offset << 16 | symbol << 9 | (found.length + 256 - MIN_MATCH) as u32)
    }

    /// A match in a form that is quick to make, and that only [`Self::finish_all`] understands.
    #[inline(always)]
    pub(super) fn unfinished(found: Match) -> Self {
        Self((found.distance << 16 | found.length) as u32)
    }

    /// Works out the distance symbols, in a way that vectorises. Literals are left as they are.
    #[inline(always)]
    pub(super) fn finish_all(tokens: &mut [Self]) {
        for Self(token) in tokens {
            let shifted = token.wrapping_sub((1 << 16) - (256 - MIN_MATCH as u32));
            let offset = shifted >> 16;
            // From 2 on, the distance symbol is a float's exponent and first fraction bit.
            let symbol =
                if offset < 2 { offset } else { ((offset as f32).to_bits() >> 22) - 2 * 127 };
            *token = if *token >> 16 == 0 { *token } else { shifted | symbol << 9 };
        }
    }

    /// The length of a match.
    #[inline(always)]
    pub(super) fn length(self) -> usize {
        (self.0 as usize & 255) + MIN_MATCH
    }

    /// How many bytes of input it stands for.
    #[inline(always)]
    pub(super) fn bytes(self) -> usize {
        if self.litlen() < 256 { 1 } else { self.length() }
    }

    /// The same match at another length.
    #[inline(always)]
    pub(super) fn with_length(self, length: usize) -> Self {
        Self(self.0 & !255 | (length - MIN_MATCH) as u32)
    }

    /// The byte of a literal, or 256 for the shortest match and up from there.
    #[inline(always)]
    pub(super) fn litlen(self) -> usize {
        self.0 as usize & 511
    }

    #[inline(always)]
    pub(super) fn distance_symbol(self) -> usize {
        self.0 as usize >> 9 & 31
    }

    /// The distance less one; 0 for a literal.
    #[inline(always)]
    pub(super) fn offset(self) -> u32 {
        self.0 >> 16
    }
}

/// How often each symbol occurs. The end of the block is counted once.
#[derive(Clone, PartialEq)]
pub(super) struct Histogram {
    pub(super) litlen: [u32; LITLEN_SYMBOLS],
    pub(super) distance: [u32; DISTANCE_SYMBOLS],
}

impl Histogram {
    #[inline(always)]
    pub(super) fn of(tokens: &[Token]) -> Self {
        let mut histogram = Self { litlen: [0; _], distance: [0; _] };
        tokens.iter().for_each(|&token| histogram.count(token));
        histogram.finished()
    }

    /// Counts one token. [`Self::finished`] must follow.
    #[inline(always)]
    pub(super) fn count(&mut self, token: Token) {
        self.litlen[usize::from(LITLEN_SYMBOL[token.litlen()])] += 1;
        self.distance[token.distance_symbol()] += 1;
    }

    #[inline(always)]
    pub(super) fn finished(mut self) -> Self {
        self.distance[NO_DISTANCE as usize] = 0;
        self.litlen[END_OF_BLOCK] = 1;
        self
    }

    #[inline(always)]
    pub(super) fn add(&mut self, other: &Self) {
        for symbol in 0..LITLEN_SYMBOLS {
            self.litlen[symbol] += other.litlen[symbol];
        }
        for symbol in 0..DISTANCE_SYMBOLS {
            self.distance[symbol] += other.distance[symbol];
        }
        self.litlen[END_OF_BLOCK] = 1;
    }

    /// The bits of the extra fields, which are the same in every code.
    #[inline(always)]
    pub(super) fn extra_bits(&self) -> usize {
        let mut bits = 0;
        for index in 0..LENGTH_RANGES.len() {
            bits += self.litlen[FIRST_LENGTH_SYMBOL + index]
                * u32::from(LENGTH_RANGES[index].extra_bits);
        }
        for symbol in 0..DISTANCE_RANGES.len() {
            bits += self.distance[symbol] * u32::from(DISTANCE_RANGES[symbol].extra_bits);
        }
        bits as usize
    }

    /// The bits of all the symbols and their extra fields in a given code.
    pub(super) fn bits(&self, lengths: &CodeLengths) -> usize {
        with_best_instructions(
            #[inline(always)]
            || {
                weighted_sum(&self.litlen, &lengths.litlen)
                    + weighted_sum(&self.distance, &lengths.distance)
                    + self.extra_bits()
            },
        )
    }
}

#[inline(always)]
pub(super) fn weighted_sum<const N: usize>(counts: &[u32; N], lengths: &[u8; N]) -> usize {
    let mut sum = 0;
    for symbol in 0..N {
        sum += counts[symbol] * u32::from(lengths[symbol]);
    }
    sum as usize
}
