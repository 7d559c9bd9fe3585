//! The header of a dynamic block: its code lengths, run-length coded and then Huffman coded.
//!
//! Work is in proportion to the symbols used, not to the alphabet, as most blocks in a
//! pack are tiny.

use super::token::weighted_sum;
use crate::codec::bits::Burst;
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_SYMBOLS, FEW_ZEROS, FIRST_LENGTH_SYMBOL, LITLEN_SYMBOLS, MANY_ZEROS,
    MAX_PRECODE_LENGTH, PRECODE_ORDER, PRECODE_SYMBOLS, REPEAT, RUN_RANGES,
};
use crate::codec::huffman::{canonical_codes, code_lengths};

type Precode = [u8; PRECODE_SYMBOLS];

/// A typical precode, by which runs are coded before the real one is known.
const TYPICAL_PRECODE: Precode = [3, 4, 4, 4, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3, 4, 3, 4];

const EXTRA_BITS: Precode = {
    let mut bits = [0; PRECODE_SYMBOLS];
    bits[REPEAT] = RUN_RANGES[0].extra_bits;
    bits[FEW_ZEROS] = RUN_RANGES[1].extra_bits;
    bits[MANY_ZEROS] = RUN_RANGES[2].extra_bits;
    bits
};

/// The code lengths of both alphabets as the one sequence that a header sends.
pub(super) struct Sequence {
    litlens: usize,
    distances: usize,
    /// Padded with a value that no length has, which ends the last run.
    lengths: [u8; LITLEN_SYMBOLS + DISTANCE_SYMBOLS + 16],
}

impl Sequence {
    #[inline(always)]
    pub(super) fn new(code: &CodeLengths) -> Self {
        let sent = |lengths: &[u8]| {
            lengths.iter().rposition(|&length| length > 0).map_or(1, |last| last + 1)
        };
        let (litlens, distances) = (sent(&code.litlen), sent(&code.distance));
        let mut lengths = [0; _];
        lengths[..LITLEN_SYMBOLS].copy_from_slice(&code.litlen);
        lengths[litlens..][..DISTANCE_SYMBOLS].copy_from_slice(&code.distance);
        lengths[litlens + distances] = u8::MAX;
        Self { litlens, distances, lengths }
    }

    /// Emits the precode symbols and extra fields that are cheapest under `prices`.
    #[inline(always)]
    fn encode(&self, prices: &Precode, mut emit: impl FnMut(usize, usize)) {
        let word = |index: usize| {
            u64::from_le_bytes(*self.lengths[index..].first_chunk().expect("it is padded"))
        };
        let mut index = 0;
        while index < self.litlens + self.distances {
            let length = self.lengths[index];
            let same = u64::from(length) * 0x0101_0101_0101_0101;
            if (word(index) ^ same) << (if length == 0 { 40 } else { 32 }) != 0 {
                emit(length.into(), 0);
                index += 1;
                continue;
            }
            let start = index;
            while word(index) == same {
                index += 8;
            }
            index += (word(index) ^ same).trailing_zeros() as usize / 8;
            encode_run(length.into(), index - start, prices, &mut emit);
        }
    }
}

/// Emits `count` copies of `length`.
#[inline(always)]
fn encode_run(
    length: usize,
    mut count: usize,
    prices: &Precode,
    emit: &mut impl FnMut(usize, usize),
) {
    let price = |symbol: usize| usize::from(prices[symbol] + EXTRA_BITS[symbol]);
    let (plain, mut started) = (price(length), false);
    while length == 0 && count >= 3 {
        let (symbol, least, most) =
            if count > 10 { (MANY_ZEROS, 11, 138) } else { (FEW_ZEROS, 3, 10) };
        // Just past ten, a short run and a plain zero or two can beat a long run.
        let (symbol, least, most) =
            if count > 10 && price(FEW_ZEROS) + (count - 10) * plain < price(MANY_ZEROS) {
                (FEW_ZEROS, 3, 10)
            } else {
                (symbol, least, most)
            };
        if count * plain <= price(symbol)
            || ((4..=7).contains(&count) && plain + price(REPEAT) < price(symbol))
        {
            break;
        }
        emit(symbol, count.min(most) - least);
        (count, started) = (count - count.min(most), true);
    }
    if !started {
        emit(length, 0);
        count -= 1;
    }
    while count >= 3 && count.min(6) * plain > price(REPEAT) {
        // Leave three for another repeat rather than one or two to send plainly.
        let taken = if (7..=8).contains(&count) && (count - 6) * plain > price(REPEAT) {
            count - 3
        } else {
            count.min(6)
        };
        emit(REPEAT, taken - 3);
        count -= taken;
    }
    (0..count).for_each(|_| emit(length, 0));
}

/// A way to send a [`Sequence`], and its size.
#[derive(Clone, Copy)]
pub(super) struct Header {
    /// The prices by which runs are coded.
    prices: Precode,
    pub(super) precode: Precode,
    pub(super) bits: usize,
}

impl Header {
    pub(super) fn new(sequence: &Sequence) -> Self {
        Self::priced(sequence, TYPICAL_PRECODE)
    }

    fn priced(sequence: &Sequence, prices: Precode) -> Self {
        let mut counts = [0; PRECODE_SYMBOLS];
        sequence.encode(&prices, |symbol, _| counts[symbol] += 1);
        let precode = code_lengths(&counts, MAX_PRECODE_LENGTH);
        let bits = 14
            + 3 * precodes_sent(&precode)
            + weighted_sum(&counts, &precode)
            + weighted_sum(&counts, &EXTRA_BITS);
        Self { prices, precode, bits }
    }

    /// Codes the runs again by their real prices, for as long as that helps.
    pub(super) fn refined(mut self, sequence: &Sequence) -> Self {
        loop {
            let next = Self::priced(
                sequence,
                self.precode.map(|length| if length == 0 { 9 } else { length }),
            );
            if next.bits >= self.bits {
                return self;
            }
            self = next;
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, sequence: &Sequence, out: &mut Burst) {
        let sent = precodes_sent(&self.precode);
        out.put((sequence.litlens - FIRST_LENGTH_SYMBOL) as u64, 5);
        out.put(sequence.distances as u64 - 1, 5);
        out.put(sent as u64 - 4, 4);
        for &symbol in &PRECODE_ORDER[..sent] {
            out.put(self.precode[usize::from(symbol)].into(), 3);
            out.flush();
        }
        let codes = canonical_codes(&self.precode);
        sequence.encode(
            &self.prices,
            #[inline(always)]
            |symbol, extra| {
                out.put(codes[symbol].into(), self.precode[symbol].into());
                out.put(extra as u64, EXTRA_BITS[symbol].into());
                out.flush();
            },
        );
    }
}

fn precodes_sent(precode: &Precode) -> usize {
    PRECODE_ORDER
        .iter()
        .rposition(|&symbol| precode[usize::from(symbol)] > 0)
        .map_or(4, |last| (last + 1).max(4))
}
