//! The header of a dynamic block: its code lengths, run-length coded and then Huffman coded.

use super::token::weighted_sum;
use crate::codec::bits::Burst;
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_SYMBOLS, FEW_ZEROS, FIRST_LENGTH_SYMBOL, LITLEN_SYMBOLS, MANY_ZEROS,
    MAX_PRECODE_LENGTH, PRECODE_ORDER, PRECODE_SYMBOLS, REPEAT, RUN_RANGES,
};
use crate::codec::huffman::{canonical_codes, code_lengths};

const MAX_LENGTHS: usize = LITLEN_SYMBOLS + DISTANCE_SYMBOLS;

pub(super) struct Header {
    litlens: usize,
    distances: usize,
    precode: [u8; PRECODE_SYMBOLS],
    /// Precode symbols with their extra fields.
    items: Vec<(u8, u8)>,
    pub(super) bits: usize,
}

fn extra_bits(symbol: usize) -> u32 {
    symbol.checked_sub(REPEAT).map_or(0, |run| RUN_RANGES[run].extra_bits.into())
}

impl Header {
    pub(super) fn new(lengths: &CodeLengths) -> Self {
        let sent = |lengths: &[u8]| {
            lengths.iter().rposition(|&length| length > 0).map_or(1, |last| last + 1)
        };
        let (litlens, distances) = (sent(&lengths.litlen), sent(&lengths.distance));
        let all = [&lengths.litlen[..litlens], &lengths.distance[..distances]].concat();
        let mut items = Vec::with_capacity(MAX_LENGTHS);
        for run in all.chunk_by(|a, b| a == b) {
            let (length, mut left) = (run[0], run.len());
            if length > 0 {
                items.push((length, 0));
                left -= 1;
            }
            while left >= 3 {
                let (symbol, most) = match (length, left) {
                    (0, 11..) => (MANY_ZEROS, 138),
                    (0, _) => (FEW_ZEROS, 10),
                    _ => (REPEAT, 6),
                };
                let taken = left.min(most);
                items.push((symbol as u8, taken as u8 - RUN_RANGES[symbol - REPEAT].base as u8));
                left -= taken;
            }
            items.extend(std::iter::repeat_n((length, 0), left));
        }
        let mut counts = [0; PRECODE_SYMBOLS];
        items.iter().for_each(|&(symbol, _)| counts[usize::from(symbol)] += 1);
        let precode = code_lengths(&counts, MAX_PRECODE_LENGTH);
        let extra: u32 =
            (REPEAT..PRECODE_SYMBOLS).map(|symbol| counts[symbol] * extra_bits(symbol)).sum();
        let bits =
            14 + 3 * precodes_sent(&precode) + weighted_sum(&counts, &precode) + extra as usize;
        Self { litlens, distances, precode, items, bits }
    }

    pub(super) fn write(&self, out: &mut Burst) {
        let sent = precodes_sent(&self.precode);
        out.put(
            ((self.litlens - FIRST_LENGTH_SYMBOL) | (self.distances - 1) << 5 | (sent - 4) << 10)
                as u64,
            14,
        );
        for &symbol in &PRECODE_ORDER[..sent] {
            out.put(self.precode[usize::from(symbol)].into(), 3);
            out.flush();
        }
        let codes = canonical_codes(&self.precode);
        for &(symbol, extra) in &self.items {
            let symbol = usize::from(symbol);
            out.put(codes[symbol].into(), self.precode[symbol].into());
            out.put(extra.into(), extra_bits(symbol));
            out.flush();
        }
    }
}

fn precodes_sent(precode: &[u8; PRECODE_SYMBOLS]) -> usize {
    PRECODE_ORDER
        .iter()
        .rposition(|&symbol| precode[usize::from(symbol)] > 0)
        .map_or(4, |last| (last + 1).max(4))
}
