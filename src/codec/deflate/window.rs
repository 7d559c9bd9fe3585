//! The match finders' copy of the input: a ring of 64 KiB, filled a batch ahead of the parser.
//!
//! A place in the ring is the low 16 bits of a position, and the ring's start is repeated
//! after its end. So any place can be read a whole match deep, with no bounds check and no
//! special case at the end of the input.
//!
//! Each batch is hashed in one go. That loop has no branch to mispredict and its cache
//! misses overlap, which is worth more than skipping the positions inside matches.

use std::ops::Range;

use super::format::MAX_MATCH;
use crate::codec::cpu::Cpu;
use crate::codec::heap::filled;

const RING: usize = 1 << 16;

/// How far past a position a comparison may read.
pub(super) const OVERREAD: usize = MAX_MATCH.next_multiple_of(Cpu::VECTOR);

/// Positions hashed at a time: few enough that what is noted about them stays cached.
pub(super) const BATCH: usize = 2048;

/// Positions hashed in one vector step. Batches are whole groups.
pub(super) const GROUP: usize = 16;

/// The length of the key for most data, and the longest key. A longer one takes more time to hash.
pub(super) const USUAL_KEY: usize = 5;
pub(super) const LONGEST_KEY: usize = 15;

/// Hashes the first few bytes at a position.
#[derive(Clone, Copy, Default)]
pub(super) struct Hasher {
    /// A multiplier for each byte of the key, and 0 past its end. The hash is a sum of 16-bit
    /// products, which vectorises on any CPU.
    multipliers: [u16; LONGEST_KEY],
    bits: u32,
}

impl Hasher {
    /// A hasher of `key` bytes to at most `most_bits` bits, which must be 16 or fewer. For a short
    /// `length` of input it uses fewer bits, so that the table is quick to clear.
    pub(super) fn new(key: usize, length: usize, most_bits: u32) -> Self {
        let mut multipliers = [
            0x9e37, 0x7f4b, 0xc2b3, 0x27d5, 0x5bd1, 0xe995, 0x85eb, 0x1657, 0x67b1, 0xae3d, 0x3c6f,
            0xd6e9, 0x4cf5, 0xb493, 0x8da7,
        ];
        multipliers[key..].fill(0);
        Self { multipliers, bits: ((length | 1).ilog2() + 3).min(most_bits) }
    }

    pub(super) fn slots(self) -> usize {
        1 << self.bits
    }

    /// Hashes each position of `bytes`, for a key of at most `KEY` bytes.
    #[inline(always)]
    fn hash_all<const KEY: usize>(self, bytes: &[u8], hashes: &mut [u16]) {
        let (bytes, shift) = (&bytes[..hashes.len() + KEY], 16 - self.bits);
        for index in 0..hashes.len() {
            let mut sum = 0_u16;
            for byte in 0..KEY {
                sum = sum.wrapping_add(
                    u16::from(bytes[index + byte]).wrapping_mul(self.multipliers[byte]),
                );
            }
            hashes[index] = sum >> shift;
        }
    }
}

pub(super) struct Window {
    ring: Box<[u8; RING + OVERREAD]>,
    hashes: Box<[[u16; GROUP]; BATCH / GROUP]>,
}

impl Window {
    pub(super) fn new() -> Self {
        Self { ring: filled(0), hashes: filled([0; GROUP]) }
    }

    /// Copies in the batch of `data` that begins at `start`, and enough after it to compare
    /// whole matches. Returns the positions to hash, which may pass the end of `data`.
    pub(super) fn load(&mut self, data: &[u8], start: usize) -> Range<usize> {
        let place = start % RING;
        let bytes = &data[start..data.len().min(start + BATCH + OVERREAD)];
        self.ring[place..][..bytes.len()].copy_from_slice(bytes);
        // Keys that pass the end of the data must not depend on what was here before.
        let after = &mut self.ring[place + bytes.len()..];
        after.iter_mut().take(GROUP + LONGEST_KEY).for_each(|byte| *byte = 0);
        start..start + bytes.len().min(BATCH).next_multiple_of(GROUP)
    }

    /// Calls `visit` with the first position of each group of a batch, and the group's hashes.
    #[inline(always)]
    pub(super) fn hash(
        &mut self,
        hasher: Hasher,
        batch: Range<usize>,
        mut visit: impl FnMut(usize, &[u16; GROUP]),
    ) {
        let groups = &mut self.hashes[..batch.len() / GROUP];
        let hashes = groups.as_flattened_mut();
        let bytes = &self.ring[batch.start % RING..][..hashes.len() + LONGEST_KEY];
        if hasher.multipliers[USUAL_KEY] == 0 {
            hasher.hash_all::<USUAL_KEY>(bytes, hashes);
        } else {
            hasher.hash_all::<LONGEST_KEY>(bytes, hashes);
        }
        for (group, hashes) in (batch.start / GROUP..).zip(groups) {
            visit(group * GROUP, hashes);
        }
    }

    #[inline(always)]
    pub(super) fn bytes<const N: usize>(&self, place: u16, offset: usize) -> &[u8; N] {
        self.ring[usize::from(place) + offset..].first_chunk().expect("the ring is padded")
    }

    /// How many bytes agree at two places, up to the longest match. It may count past the end
    /// of the data.
    #[inline(always)]
    pub(super) fn agreement(&self, cpu: Cpu, earlier: u16, later: u16) -> usize {
        let length = cpu.equal_prefix(self.bytes(earlier, 0), self.bytes(later, 0));
        if length < Cpu::VECTOR {
            return length;
        }
        let mut offset = Cpu::VECTOR;
        while offset < OVERREAD {
            let length = cpu.equal_prefix(self.bytes(earlier, offset), self.bytes(later, offset));
            if length < Cpu::VECTOR {
                return MAX_MATCH.min(offset + length);
            }
            offset += Cpu::VECTOR;
        }
        MAX_MATCH
    }
}
