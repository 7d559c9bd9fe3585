//! The header of a dynamic block, with every choice that its encoder made.

use super::tokens::SYMBOLS;
use crate::codec::Error;
use crate::codec::deflate::format::{
    FIXED_LENGTHS, LITLEN_SYMBOLS, PRECODE_SYMBOLS, REPEAT, RUN_RANGES,
};

pub(super) const MAX_LENGTH: usize = 15;

/// One symbol of the precode, and how many code lengths it stands for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Run {
    pub(super) symbol: u8,
    pub(super) count: u8,
}

impl Run {
    /// The least count that a symbol stands for, and the number of extra bits that are added to
    /// that.
    pub(super) fn range(symbol: u8) -> (usize, u32) {
        match usize::from(symbol).checked_sub(REPEAT) {
            Some(index) => (RUN_RANGES[index].base.into(), RUN_RANGES[index].extra_bits.into()),
            None => (1, 0),
        }
    }
}

/// The code lengths of a block, and how they were written. The *precode* is the small Huffman code
/// in which the lengths themselves are sent.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) lengths: [u8; SYMBOLS],
    /// How many lengths of each alphabet are sent.
    pub(super) litlens: usize,
    pub(super) distances: usize,
    pub(super) runs: Vec<Run>,
    pub(super) precode: [u8; PRECODE_SYMBOLS],
    /// How many lengths of the precode are sent.
    pub(super) precodes: usize,
}

impl Header {
    pub(super) const EMPTY: Self = Self {
        lengths: [0; SYMBOLS],
        litlens: 0,
        distances: 0,
        runs: Vec::new(),
        precode: [0; PRECODE_SYMBOLS],
        precodes: 0,
    };

    /// The lengths that are sent, in their order.
    pub(super) fn sent(&self) -> Vec<u8> {
        [&self.lengths[..self.litlens], &self.lengths[LITLEN_SYMBOLS..][..self.distances]].concat()
    }
}

pub(super) fn fixed_lengths() -> [u8; SYMBOLS] {
    let mut lengths = [0; SYMBOLS];
    lengths[..LITLEN_SYMBOLS].copy_from_slice(&FIXED_LENGTHS.litlen);
    lengths[LITLEN_SYMBOLS..].copy_from_slice(&FIXED_LENGTHS.distance);
    lengths
}

/// Calls `assign` with each symbol that has a code, its length, and its codeword with the first bit
/// lowest. The code may be incomplete.
#[inline(always)]
pub(super) fn each_codeword(
    lengths: &[u8],
    mut assign: impl FnMut(usize, usize, u16),
) -> Result<(), Error> {
    let used = || lengths.iter().map(|&length| usize::from(length)).enumerate().filter(|x| x.1 > 0);
    let mut next = [0u32; MAX_LENGTH + 2];
    used().for_each(|(_, length)| next[length + 1] += 2);
    for length in 1..=MAX_LENGTH {
        next[length + 1] += 2 * next[length];
    }
    if next[MAX_LENGTH + 1] > 2 << MAX_LENGTH {
        return Err(Error::Invalid("a block's code lengths do not form a Huffman code"));
    }
    for (symbol, length) in used() {
        assign(symbol, length, (next[length] as u16).reverse_bits() >> (16 - length));
        next[length] += 1;
    }
    Ok(())
}
