//! Shannon-Fano and Huffman: a fixed code for each byte value, shorter for the frequent ones.
//!
//! The header lists the leaves of the code tree from left to right, which fixes the codes:
//!
//! ```text
//! leaves:9 | (byte:8 length:4)*
//! ```

use std::cmp::Reverse;

use super::entropy::byte_counts;
use super::sink::spell;
use super::{Coder, Sink, read_tokens};
use crate::codec::Error;
use crate::codec::bits::{BitReader, low_bits};
use crate::codec::huffman::{self, MAX_CODE_LENGTH};
use crate::sort;

#[derive(Clone, Copy)]
pub(crate) enum PrefixCode {
    /// Splits the bytes, most frequent first, into halves of nearly equal count, and so on down.
    ShannonFano,
    /// Merges the two rarest, and so on up, which is optimal. The codes are canonical.
    Huffman,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Leaf {
    pub(super) byte: u8,
    pub(super) length: u8,
    /// First bit lowest.
    pub(super) code: u16,
}

/// The leaves of the canonical code with these lengths, from left to right.
pub(super) fn canonical_leaves(lengths: &[u8; 256]) -> Vec<Leaf> {
    let codes = huffman::canonical_codes(lengths);
    let all = (0..=255).zip(*lengths).zip(codes).map(|((byte, length), code)| Leaf {
        byte,
        length,
        code,
    });
    let mut leaves: Vec<_> = all.filter(|leaf| leaf.length > 0).collect();
    sort::by_key(&mut leaves, |leaf| leaf.length);
    leaves
}

fn shannon_fano_leaves(counts: &[u32; 256]) -> Vec<Leaf> {
    let count = |leaf: &Leaf| counts[usize::from(leaf.byte)];
    let all = (0..=255).map(|byte| Leaf { byte, ..Leaf::default() });
    let mut leaves: Vec<_> = all.filter(|leaf| count(leaf) > 0).collect();
    sort::by_key(&mut leaves, |leaf| Reverse(count(leaf)));
    match &mut leaves[..] {
        [only] => only.length = 1,
        several => split(several, 0, &count),
    }
    leaves
}

/// Gives the next bit, and then the rest, to leaves that share their first `depth` bits.
fn split(leaves: &mut [Leaf], depth: u8, count: &impl Fn(&Leaf) -> u32) {
    if leaves.len() < 2 {
        return;
    }
    let total: u32 = leaves.iter().map(count).sum();
    // Neither side may hold more leaves than fit under the longest code.
    let room = 1 << (MAX_CODE_LENGTH - usize::from(depth) - 1);
    let (mut left, mut best) = (0, (u32::MAX, 0));
    for at in 1..leaves.len() {
        left += count(&leaves[at - 1]);
        if at.max(leaves.len() - at) <= room {
            best = best.min((left.abs_diff(total - left), at));
        }
    }
    let (zeros, ones) = leaves.split_at_mut(best.1);
    for (bit, side) in [(0, zeros), (1, ones)] {
        for leaf in side.iter_mut() {
            leaf.code |= bit << depth;
            leaf.length += 1;
        }
        split(side, depth + 1, count);
    }
}

/// Reads the header into a table of the byte and length that any next bits begin with.
fn read_table(source: &mut BitReader) -> Result<Vec<(u8, u8)>, Error> {
    let leaves: Vec<_> =
        (0..source.read(9)).map(|_| (source.read(8) as u8, source.read(4) as u8)).collect();
    let longest = leaves.iter().map(|&(_, length)| length).max().unwrap_or(0);
    let mut table = vec![(0, 0); 1 << longest];
    // The next free code, extended with zeros to the longest length, first bit highest.
    let mut next = 0usize;
    for (byte, length) in leaves {
        let span = 1 << (longest - length);
        if length == 0 || !next.is_multiple_of(span) || next + span > table.len() {
            return Err(Error::Invalid("the code lengths do not form a tree"));
        }
        let first = next.reverse_bits() >> (usize::BITS - u32::from(longest));
        table[first..].iter_mut().step_by(1 << length).for_each(|entry| *entry = (byte, length));
        next += span;
    }
    Ok(table)
}

impl Coder for PrefixCode {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let counts = byte_counts(input);
        let leaves = match self {
            Self::ShannonFano => shannon_fano_leaves(&counts),
            Self::Huffman => canonical_leaves(&huffman::code_lengths(&counts, MAX_CODE_LENGTH)),
        };
        let mut by_byte = [Leaf::default(); 256];
        sink.field(leaves.len() as u32, 9);
        for leaf in leaves {
            by_byte[usize::from(leaf.byte)] = leaf;
            sink.field(leaf.byte.into(), 8);
            sink.field(leaf.length.into(), 4);
            if let Some(trace) = &mut sink.trace {
                let code = spell(leaf.code.into(), leaf.length.into()).collect();
                trace.table.push((leaf.byte, counts[usize::from(leaf.byte)], code));
            }
        }
        sink.end_header();
        for &byte in input {
            let leaf = by_byte[usize::from(byte)];
            sink.code(leaf.code.into(), leaf.length.into());
            sink.token(|| super::Shown(&[byte]).to_string());
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let table = read_table(source)?;
        let longest = table.len().ilog2();
        read_tokens(source, len, |source, output| {
            source.refill();
            let (byte, length) = table[low_bits(source.peek(), longest) as usize];
            if length == 0 {
                return Err(Error::Invalid("a code is not in the table"));
            }
            source.consume(length.into());
            output.push(byte);
            Ok(())
        })
    }
}
