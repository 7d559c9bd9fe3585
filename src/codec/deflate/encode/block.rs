//! Writes one block as stored, fixed or dynamic, whichever takes the fewest bits.

use super::header::Header;
use super::token::{Histogram, LITLEN_SYMBOL, Token};
use crate::codec::bits::{BitWriter, Burst};
use crate::codec::cpu::with_best_instructions;
use crate::codec::deflate::format::{
    CodeLengths, DISTANCE_RANGES, DYNAMIC_BLOCK, END_OF_BLOCK, FIRST_LENGTH_SYMBOL, FIXED_BLOCK,
    FIXED_LENGTHS, LENGTH_RANGES, MIN_MATCH, STORED_BLOCK,
};
use crate::codec::huffman::{MAX_CODE_LENGTH, canonical_codes, code_lengths};

const MAX_STORED: usize = 0xffff;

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

pub(super) fn write_block(
    out: &mut BitWriter,
    bytes: &[u8],
    tokens: &[Token],
    histogram: &Histogram,
    last: bool,
) {
    let mut histogram = histogram.clone();
    histogram.litlen[END_OF_BLOCK] = 1;
    let lengths = CodeLengths {
        litlen: code_lengths(&histogram.litlen, MAX_CODE_LENGTH),
        distance: code_lengths(&histogram.distance, MAX_CODE_LENGTH),
    };
    let header = Header::new(&lengths);
    let extra = histogram.extra_bits();
    let dynamic = header.bits + histogram.code_bits(&lengths) + extra;
    let fixed = histogram.code_bits(&FIXED_LENGTHS) + extra;
    let padding = (out.partial_bits() + 3).wrapping_neg() as usize % 8;
    let stored = padding + 32 + 8 * bytes.len() + 40 * (bytes.len().saturating_sub(1) / MAX_STORED);
    if stored <= fixed.min(dynamic) {
        write_stored(out, bytes, last);
    } else if fixed <= dynamic {
        out.write(FIXED_BLOCK << 1 | u32::from(last), 3);
        Codebook::new(&FIXED_LENGTHS).write(out, tokens, fixed);
    } else {
        out.write(DYNAMIC_BLOCK << 1 | u32::from(last), 3);
        out.burst(header.bits, |burst| header.write(burst));
        Codebook::new(&lengths).write(out, tokens, dynamic);
    }
}

struct Codebook {
    litlen: [(u32, u32); 512],
    distance: [(u32, u8, u8); 32],
    end: (u16, u8),
}

impl Codebook {
    fn new(lengths: &CodeLengths) -> Self {
        let codes = canonical_codes(&lengths.litlen);
        let litlen = std::array::from_fn(|index| {
            let symbol = usize::from(LITLEN_SYMBOL[index]);
            let (code, length) = (u32::from(codes[symbol]), u32::from(lengths.litlen[symbol]));
            let Some(range) = symbol.checked_sub(FIRST_LENGTH_SYMBOL) else {
                return (code, length);
            };
            let range = LENGTH_RANGES[range];
            let extra = (index - 256 + MIN_MATCH) as u32 - u32::from(range.base);
            (code | extra << length, length + u32::from(range.extra_bits))
        });
        let distance_codes = canonical_codes(&lengths.distance);
        let mut distance = [(0, 0, 0); 32];
        for (symbol, range) in DISTANCE_RANGES.iter().enumerate() {
            let length = lengths.distance[symbol];
            let code =
                u32::from(distance_codes[symbol]).wrapping_sub(u32::from(range.base - 1) << length);
            distance[symbol] = (code, length, length + range.extra_bits);
        }
        Self { litlen, distance, end: (codes[END_OF_BLOCK], lengths.litlen[END_OF_BLOCK]) }
    }

    fn write(&self, out: &mut BitWriter, tokens: &[Token], bits: usize) {
        with_best_instructions(
            #[inline(always)]
            || {
                out.burst(
                    bits,
                    #[inline(always)]
                    |burst: &mut Burst| {
                        for token in tokens {
                            let (code, length) = self.litlen[token.litlen()];
                            burst.put(code.into(), length);
                            let (code, shift, length) = self.distance[token.distance_symbol()];
                            burst.put(
                                code.wrapping_add(token.offset() << shift).into(),
                                length.into(),
                            );
                            burst.flush();
                        }
                        burst.put(self.end.0.into(), self.end.1.into());
                    },
                )
            },
        );
    }
}
