//! Literals and matches, a compact list of them, and how often each symbol occurs.

use crate::codec::bits::word_at;
use crate::codec::deflate::format::{
    DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_LENGTH_SYMBOL, LENGTH_RANGES, LITLEN_SYMBOLS, MAX_MATCH,
    MIN_MATCH,
};

/// The symbols of both alphabets in one row, the distances after the literals and lengths.
pub(super) const SYMBOLS: usize = LITLEN_SYMBOLS + DISTANCE_SYMBOLS;

/// A match, or with length 1 a literal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Token {
    pub(super) length: usize,
    pub(super) distance: usize,
}

impl Token {
    pub(super) const LITERAL: Self = Self { length: 1, distance: 0 };

    #[inline(always)]
    pub(super) fn is_match(self) -> bool {
        self.length > 1
    }
}

/// Up to 255 literals and then, unless its length is 0, a match.
///
/// ```text
/// distance-1:15 spelling:9 literals:8
/// ```
#[derive(Clone, Copy)]
pub(super) struct Sequence(u32);

/// Stands for a match of 258 bytes that is written as the symbol for 227 with 31 extra, and not
/// with the symbol for 258. Both are valid DEFLATE.
pub(super) const LONG_SPELLING: usize = MAX_MATCH + 1;

impl Sequence {
    #[inline(always)]
    pub(super) fn literals(self) -> usize {
        (self.0 & 0xff) as usize
    }

    /// The match's length, or [`LONG_SPELLING`].
    #[inline(always)]
    pub(super) fn spelling(self) -> usize {
        (self.0 >> 8 & 0x1ff) as usize
    }

    #[inline(always)]
    pub(super) fn length(self) -> usize {
        self.spelling().min(MAX_MATCH)
    }

    #[inline(always)]
    pub(super) fn distance(self) -> usize {
        (self.0 >> 17) as usize + 1
    }

    /// Splits this sequence's literals, with which `text` starts. The first part is always three
    /// bytes, each with a 1 if it is really one of the literals and a 0 if not. The second has any
    /// further literals.
    ///
    /// Most sequences have at most three, so the caller seldom enters a loop whose length the CPU
    /// cannot predict.
    #[inline(always)]
    pub(super) fn split_literals(self, text: &[u8]) -> ([(usize, u32); 3], &[u8]) {
        let (word, literals) = (word_at(text, 0), self.literals());
        let byte =
            |index: usize| (usize::from((word >> (8 * index)) as u8), u32::from(index < literals));
        ([byte(0), byte(1), byte(2)], if literals > 3 { &text[3..literals] } else { &[] })
    }

    /// Whether the two are equal, however their lengths are spelt.
    #[inline(always)]
    pub(super) fn same_tokens(self, other: Self) -> bool {
        self.0 == other.0 || (self.0 ^ other.0 == 1 << 8 && self.length() == other.length())
    }

    /// Gives a match of 258 bytes the [`LONG_SPELLING`].
    pub(super) fn spell_long(&mut self) {
        self.0 += 1 << 8;
    }
}

/// Gathers tokens into sequences.
#[derive(Default)]
pub(super) struct Sequences {
    pub(super) list: Vec<Sequence>,
    literals: u32,
}

impl Sequences {
    #[inline(always)]
    pub(super) fn push_literal(&mut self) {
        self.literals += 1;
        if self.literals == 0xff {
            self.end_literals();
        }
    }

    #[inline(always)]
    pub(super) fn push_match(&mut self, spelling: usize, distance: usize) {
        self.list.push(Sequence(((distance - 1) << 17 | spelling << 8) as u32 | self.literals));
        self.literals = 0;
    }

    #[inline(always)]
    pub(super) fn push(&mut self, token: Token) {
        if token.is_match() {
            self.push_match(token.length, token.distance);
        } else {
            self.push_literal();
        }
    }

    /// Lists the literals that no match has followed. A block ends with this.
    #[inline(always)]
    pub(super) fn end_literals(&mut self) {
        if self.literals > 0 {
            self.list.push(Sequence(std::mem::take(&mut self.literals)));
        }
    }
}

pub(super) fn count_tokens(sequences: &[Sequence]) -> usize {
    sequences.iter().map(|one| one.literals() + usize::from(one.spelling() > 0)).sum()
}

/// Gives `visit` each token in turn, until it returns false. Says whether it saw them all.
#[inline(always)]
pub(super) fn each_token(sequences: &[Sequence], mut visit: impl FnMut(Token) -> bool) -> bool {
    for sequence in sequences {
        let (literals, length) = (sequence.literals(), sequence.length());
        let last = Token { length, distance: sequence.distance() };
        for index in 0..literals + usize::from(length > 0) {
            if !visit(if index < literals { Token::LITERAL } else { last }) {
                return false;
            }
        }
    }
    true
}

/// For each spelling of a length, the index of its range.
static LENGTH_INDEXES: [u8; 512] = {
    let mut indexes = [0; 512];
    let (mut length, mut index) = (MIN_MATCH, 0);
    while length <= MAX_MATCH {
        if length == LENGTH_RANGES[index + 1].base as usize {
            index += 1;
        }
        indexes[length] = index as u8;
        length += 1;
    }
    indexes[LONG_SPELLING] = 27;
    indexes
};

#[inline(always)]
pub(super) fn length_index(spelling: usize) -> usize {
    LENGTH_INDEXES[spelling].into()
}

/// The symbol of a distance, and the number of its extra bits.
#[inline(always)]
pub(super) fn distance_symbol(distance: usize) -> (usize, u32) {
    let extra_bits = ((distance - 1) | 2).ilog2() - 1;
    (2 * extra_bits as usize + ((distance - 1) >> extra_bits), extra_bits)
}

/// How often each symbol occurs in the block of these `sequences`, whose text starts `text`.
pub(super) fn count_symbols(mut text: &[u8], sequences: &[Sequence]) -> [u32; SYMBOLS] {
    let mut counts = [0; SYMBOLS];
    counts[END_OF_BLOCK] = 1;
    for sequence in sequences {
        let (first, rest) = sequence.split_literals(text);
        for (byte, is_literal) in first {
            counts[byte] += is_literal;
        }
        for &byte in rest {
            counts[usize::from(byte)] += 1;
        }
        if sequence.length() > 0 {
            counts[FIRST_LENGTH_SYMBOL + length_index(sequence.spelling())] += 1;
            counts[LITLEN_SYMBOLS + distance_symbol(sequence.distance()).0] += 1;
        }
        text = &text[sequence.literals() + sequence.length()..];
    }
    counts
}
