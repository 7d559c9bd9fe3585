//! Writes what Google's Snappy encoder and its ports write.
//!
//! Each block is compressed alone. A table has the last position that was *probed* for each hash
//! of four bytes. The first probe that finds those bytes again starts a copy, which is made as long
//! as it can be. The longer the probes fail, the more positions are skipped between them.

use super::element::{COPY, Element, LITERAL, LONGEST_COPY, NEAR_COPY};
use crate::codec::compare::common_prefix;

pub(super) const BLOCK: usize = 1 << 16;
/// No copy starts in this many bytes at the end of a block.
const MARGIN: usize = 15;
/// The step between probes grows by 1 for each 2^5 of a counter.
const PACE: u32 = 5;
const MULTIPLIER: u32 = 0x1e35_a7bd;
/// The slots in the largest table.
const SLOTS: usize = 1 << 15;

#[derive(Clone, Copy)]
enum Hash {
    /// The highest bits of a product.
    Top,
    /// The lowest of those bits of a product that the largest table would use.
    Masked,
    /// The processor's CRC-32C instruction.
    Crc,
}

pub(super) struct Encoder {
    hash: Hash,
    /// The largest table has 2 to this power slots. A short block gets fewer.
    bits: u32,
    /// Whether the counter counts the bytes that were passed. Otherwise it counts probes.
    counts_bytes: bool,
}

/// In the order of their numbers in the corrections.
pub(super) const ENCODERS: [Encoder; 6] = [
    // Google's 1.2.
    Encoder { hash: Hash::Masked, bits: 15, counts_bytes: true },
    // Google's 1.1.4 to 1.1.8, Go's `snappy` and Rust's `snap`.
    Encoder { hash: Hash::Top, bits: 14, counts_bytes: true },
    // Google's 1.1.9 and 1.1.10.
    Encoder { hash: Hash::Masked, bits: 14, counts_bytes: true },
    // Google's 1.2 and 1.1.10, where they are built for a processor with that instruction.
    Encoder { hash: Hash::Crc, bits: 15, counts_bytes: true },
    Encoder { hash: Hash::Crc, bits: 14, counts_bytes: true },
    // Google's up to 1.1.3, and the ports to Java.
    Encoder { hash: Hash::Top, bits: 14, counts_bytes: false },
];

/// The CRC-32C of each byte, followed by 0 to 3 zeros.
const CRC: [[u32; 256]; 4] = {
    let (mut tables, mut entry) = ([[0; 256]; 4], 0);
    while entry < 4 * 256 {
        let (mut crc, mut bits) = (entry as u32 % 256, 8 * (entry / 256 + 1));
        while bits > 0 {
            (crc, bits) = (crc >> 1 ^ ((crc & 1) * 0x82f6_3b78), bits - 1);
        }
        tables[entry / 256][entry % 256] = crc;
        entry += 1;
    }
    tables
};

impl Encoder {
    /// Appends the elements for one block, which is not empty.
    pub(super) fn compress(&self, block: &[u8], out: &mut Vec<u8>) {
        let bits = block.len().next_power_of_two().ilog2().clamp(8, self.bits);
        let mask = (1 << bits) - 1;
        let product = |shift: u32| move |word: u32| word.wrapping_mul(MULTIPLIER) >> shift & mask;
        let crc = |word: u32| {
            let bytes = (word ^ (2 * mask)).to_be_bytes().into_iter().zip(&CRC);
            bytes.fold(0, |crc, (byte, table)| crc ^ table[usize::from(byte)]) >> 1 & mask
        };
        let written = match self.hash {
            Hash::Top => self.copies(block, product(32 - bits), out),
            Hash::Masked => self.copies(block, product(32 - self.bits), out),
            Hash::Crc => self.copies(block, crc, out),
        };
        put_literal(&block[written..], out);
    }

    /// Writes a block up to the end of its last copy, and returns that position.
    fn copies(&self, block: &[u8], hash: impl Fn(u32) -> u32, out: &mut Vec<u8>) -> usize {
        let word = |at: usize| block[at..].first_chunk().map_or(0, |it| u32::from_le_bytes(*it));
        let mut table = [0u16; SLOTS];
        // Enters a position in the table, and gives the one that it replaces if they match.
        let mut probe = |at: usize| {
            let slot = &mut table[hash(word(at)) as usize % SLOTS];
            Some(usize::from(std::mem::replace(slot, at as u16))).filter(|&it| word(it) == word(at))
        };
        let (limit, mut written) = (block.len().saturating_sub(MARGIN), 0);
        loop {
            let (mut at, mut counter) = (written + 1, 1 << PACE);
            let mut found = loop {
                let step = counter >> PACE;
                counter += if self.counts_bytes { step } else { 1 };
                if at + step > limit {
                    return written;
                }
                match probe(at) {
                    None => at += step,
                    found => break found,
                }
            };
            put_literal(&block[written..at], out);
            while let Some(from) = found {
                let len = 4 + common_prefix(&block[from + 4..], &block[at + 4..]);
                put_copy(len, at - from, out);
                at += len;
                if at >= limit {
                    return at;
                }
                probe(at - 1);
                found = probe(at);
            }
            written = at;
        }
    }
}

#[inline]
fn put_literal(bytes: &[u8], out: &mut Vec<u8>) {
    if !bytes.is_empty() {
        Element { spelling: LITERAL, len: bytes.len(), offset: 0 }.put(out);
        out.extend_from_slice(bytes);
    }
}

/// A long copy is cut so that its last element has at least four bytes.
#[inline]
fn put_copy(mut left: usize, offset: usize, out: &mut Vec<u8>) {
    while left > LONGEST_COPY {
        let len = if left >= LONGEST_COPY + 4 { LONGEST_COPY } else { LONGEST_COPY - 4 };
        Element { spelling: COPY, len, offset }.put(out);
        left -= len;
    }
    let near = Element { spelling: NEAR_COPY, len: left, offset };
    Element { spelling: if near.fits() { NEAR_COPY } else { COPY }, ..near }.put(out);
}
