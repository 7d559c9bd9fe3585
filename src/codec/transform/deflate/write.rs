//! Writes a block's header and tokens as DEFLATE bits.

use super::MISMATCH;
use super::header::{Header, Run, each_codeword};
use super::tokens::{SYMBOLS, Sequence, distance_symbol, length_index};
use crate::codec::Error;
use crate::codec::bits::{BitWriter, low_bits};
use crate::codec::cpu::with_best_instructions;
use crate::codec::deflate::format::{
    END_OF_BLOCK, FIRST_LENGTH_SYMBOL, LENGTH_RANGES, LITLEN_SYMBOLS, PRECODE_ORDER,
    PRECODE_SYMBOLS,
};

/// The most extra bits that follow a code.
const MAX_EXTRA_BITS: usize = 13;

pub(super) fn write_header(writer: &mut BitWriter, header: &Header) -> Result<(), Error> {
    let mut codewords = [0; PRECODE_SYMBOLS];
    each_codeword(&header.precode, |symbol, _, codeword| codewords[symbol] = codeword)?;
    writer.write((header.litlens - FIRST_LENGTH_SYMBOL) as u32, 5);
    writer.write(header.distances as u32 - 1, 5);
    writer.write(header.precodes as u32 - 4, 4);
    for &symbol in &PRECODE_ORDER[..header.precodes] {
        writer.write(header.precode[usize::from(symbol)].into(), 3);
    }
    for run in &header.runs {
        let (symbol, (least, extra_bits)) = (usize::from(run.symbol), Run::range(run.symbol));
        let (length, extra) = (u32::from(header.precode[symbol]), usize::from(run.count) - least);
        if length == 0 {
            return Err(MISMATCH);
        }
        writer.write(u32::from(codewords[symbol]) | (extra as u32) << length, length + extra_bits);
    }
    Ok(())
}

/// Writes `sequences`, whose text starts `text` and whose symbols have these `counts`,
/// and then the end of the block.
pub(super) fn write_tokens(
    writer: &mut BitWriter,
    lengths: &[u8; SYMBOLS],
    counts: &[u32; SYMBOLS],
    mut text: &[u8],
    sequences: &[Sequence],
) -> Result<(), Error> {
    let mut codes = [(0u16, 0u8); SYMBOLS];
    for alphabet in [0..LITLEN_SYMBOLS, LITLEN_SYMBOLS..SYMBOLS] {
        let codes = &mut codes[alphabet.clone()];
        each_codeword(&lengths[alphabet], |symbol, length, codeword| {
            codes[symbol] = (codeword, length as u8);
        })?;
    }
    let mut bits = 2 * MAX_EXTRA_BITS as u64 * sequences.len() as u64;
    for (&count, &length) in counts.iter().zip(lengths) {
        if count > 0 && length == 0 {
            return Err(MISMATCH);
        }
        bits += u64::from(count) * u64::from(length);
    }
    let code = |symbol: usize| (u64::from(codes[symbol].0), u32::from(codes[symbol].1));
    let bits = usize::try_from(bits).map_err(|_| MISMATCH)?;
    with_best_instructions(
        #[inline(always)]
        || {
            writer.burst(
                bits,
                #[inline(always)]
                |burst| {
                    for sequence in sequences {
                        let (first, rest) = sequence.split_literals(text);
                        for (byte, is_literal) in first {
                            let (codeword, length) = code(byte);
                            burst.put(codeword * u64::from(is_literal), length * is_literal);
                        }
                        burst.flush();
                        for &byte in rest {
                            let (codeword, length) = code(byte.into());
                            burst.put(codeword, length);
                            burst.flush();
                        }
                        text = &text[sequence.literals() + sequence.length()..];
                        if sequence.length() == 0 {
                            continue;
                        }
                        let index = length_index(sequence.spelling());
                        let (range, (codeword, length)) =
                            (LENGTH_RANGES[index], code(FIRST_LENGTH_SYMBOL + index));
                        let extra = sequence.length() as u64 - u64::from(range.base);
                        burst.put(codeword | extra << length, length + u32::from(range.extra_bits));
                        let (symbol, extra_bits) = distance_symbol(sequence.distance());
                        let (codeword, length) = code(LITLEN_SYMBOLS + symbol);
                        let extra = low_bits(sequence.distance() as u64 - 1, extra_bits);
                        burst.put(codeword | extra << length, length + extra_bits);
                        burst.flush();
                    }
                    let (codeword, length) = code(END_OF_BLOCK);
                    burst.put(codeword, length);
                },
            )
        },
    );
    Ok(())
}
