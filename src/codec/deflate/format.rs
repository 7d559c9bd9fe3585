//! The alphabets and limits of RFC 1951, shared by both directions.
//!
//! ```text
//! block   = last:1 type:2 (stored | symbols | header symbols)
//! stored  = padding length:16 !length:16 bytes
//! header  = litlens-257:5 distances-1:5 precodes-4:4 precode-lengths:3* code-lengths
//! symbols = (literal | length extra distance extra)* end-of-block
//! ```
//!
//! Literals, lengths and the end of the block share the "litlen" alphabet. The
//! "precode" is the Huffman code in which a header sends the other two codes' lengths.

/// How far back a match may reach.
pub(crate) const WINDOW: usize = 32768;
pub(crate) const MIN_MATCH: usize = 3;
pub(crate) const MAX_MATCH: usize = 258;

pub(crate) const STORED_BLOCK: u32 = 0;
pub(crate) const FIXED_BLOCK: u32 = 1;
pub(crate) const DYNAMIC_BLOCK: u32 = 2;

pub(crate) const END_OF_BLOCK: usize = 256;
pub(crate) const FIRST_LENGTH_SYMBOL: usize = 257;

/// The fixed code has two more symbols in each alphabet than a stream may use.
pub(crate) const LITLEN_SYMBOLS: usize = 288;
pub(crate) const DISTANCE_SYMBOLS: usize = 32;
pub(crate) const VALID_LITLEN_SYMBOLS: usize = 286;
pub(crate) const VALID_DISTANCE_SYMBOLS: usize = 30;

pub(crate) const PRECODE_SYMBOLS: usize = 19;
pub(crate) const MAX_PRECODE_LENGTH: usize = 7;
pub(crate) const PRECODE_ORDER: [u8; PRECODE_SYMBOLS] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// Precode symbol: the previous length 3 to 6 times.
pub(crate) const REPEAT: usize = 16;
/// Precode symbol: 3 to 10 zeros.
pub(crate) const FEW_ZEROS: usize = 17;
/// Precode symbol: 11 to 138 zeros.
pub(crate) const MANY_ZEROS: usize = 18;

/// The values that a symbol stands for: `base` plus a field of `extra_bits`.
#[derive(Clone, Copy)]
pub(crate) struct Range {
    pub(crate) base: u16,
    pub(crate) extra_bits: u8,
}

/// Consecutive ranges from `base`, where the extra bits grow by one every `step` symbols.
const fn ranges<const N: usize>(mut base: u16, step: usize) -> [Range; N] {
    let mut ranges = [Range { base, extra_bits: 0 }; N];
    let mut symbol = 0;
    while symbol < N {
        let extra_bits = (symbol / step).saturating_sub(1) as u8;
        ranges[symbol] = Range { base, extra_bits };
        base += 1 << extra_bits;
        symbol += 1;
    }
    ranges
}

/// The match lengths of each symbol from [`FIRST_LENGTH_SYMBOL`].
pub(crate) const LENGTH_RANGES: [Range; 29] = {
    let mut lengths = ranges(MIN_MATCH as u16, 4);
    lengths[28] = Range { base: MAX_MATCH as u16, extra_bits: 0 };
    lengths
};

pub(crate) const DISTANCE_RANGES: [Range; VALID_DISTANCE_SYMBOLS] = ranges(1, 2);

/// The run lengths of [`REPEAT`], [`FEW_ZEROS`] and [`MANY_ZEROS`].
pub(crate) const RUN_RANGES: [Range; 3] = [
    Range { base: 3, extra_bits: 2 },
    Range { base: 3, extra_bits: 3 },
    Range { base: 11, extra_bits: 7 },
];

/// The code length of every symbol of both alphabets; 0 for one that is not used.
#[derive(Clone)]
pub(crate) struct CodeLengths {
    pub(crate) litlen: [u8; LITLEN_SYMBOLS],
    pub(crate) distance: [u8; DISTANCE_SYMBOLS],
}

pub(crate) const FIXED_LENGTHS: CodeLengths = {
    let mut litlen = [8; LITLEN_SYMBOLS];
    let mut symbol = 144;
    while symbol < 280 {
        litlen[symbol] = if symbol < END_OF_BLOCK { 9 } else { 7 };
        symbol += 1;
    }
    CodeLengths { litlen, distance: [5; DISTANCE_SYMBOLS] }
};
