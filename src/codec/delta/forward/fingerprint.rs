//! A rolling hash of 64 bytes, and two summaries of a file that are made with it.
//!
//! Large packs store both summaries. They only guide a search, so another hash would make deltas
//! against stored files worse, but never wrong.

use std::collections::hash_map::Entry;

use super::Source;

/// The bytes that one fingerprint covers.
pub(crate) const KEY: usize = 64;

/// The distance between two landmarks. Closer ones find shorter pieces that have moved, and take
/// more space: 8 bytes each.
pub(crate) const STRIDE: u64 = 32 << 10;

/// A random number for each byte: the output of SplitMix64, from the seed 0.
const GEAR: [u64; 256] = {
    let (mut table, mut at) = ([0; 256], 0);
    while at < 256 {
        let mut mixed = (at as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        table[at] = mixed ^ mixed >> 31;
        at += 1;
    }
    table
};

/// Takes one more byte into a hash. The byte from [`KEY`] steps ago is shifted out.
#[inline(always)]
pub(super) fn roll(hash: u64, byte: u8) -> u64 {
    (hash << 1).wrapping_add(GEAR[usize::from(byte)])
}

/// The hash of the last [`KEY`] of `bytes`.
pub(crate) fn fingerprint(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |hash, &byte| roll(hash, byte))
}

/// Some places in a base, each known by the fingerprint of the bytes that start there.
pub(crate) struct Landmarks {
    /// A fingerprint that occurs twice tells no place, and has `None`.
    places: foldhash::HashMap<u64, Option<u64>>,
    /// A bit for each range of fingerprints that has a landmark, which saves most lookups.
    filter: Vec<u64>,
    shift: u32,
}

impl Landmarks {
    /// Takes pairs of a fingerprint and its offset.
    pub(crate) fn new(all: impl IntoIterator<Item = (u64, u64)>) -> Landmarks {
        let mut places = foldhash::HashMap::default();
        for (fingerprint, offset) in all {
            match places.entry(fingerprint) {
                Entry::Occupied(mut known) => *known.get_mut() = None,
                Entry::Vacant(new) => drop(new.insert(Some(offset))),
            }
        }
        let bits = (places.len() * 32).next_power_of_two().max(64);
        let (mut filter, shift) = (vec![0; bits / 64], 64 - bits.ilog2());
        for (fingerprint, _) in places.iter().filter(|(_, place)| place.is_some()) {
            let bit = (fingerprint >> shift) as usize;
            filter[bit / 64] |= 1 << (bit % 64);
        }
        Landmarks { places, filter, shift }
    }

    /// Reads them off a base.
    pub(super) fn of(base: &mut dyn Source) -> Landmarks {
        Landmarks::new((0..base.size()).step_by(STRIDE as usize).filter_map(|offset| {
            let (start, piece) = base.piece(offset)?;
            Some((fingerprint(piece[(offset - start) as usize..].get(..KEY)?), offset))
        }))
    }

    #[inline(always)]
    pub(super) fn find(&self, fingerprint: u64) -> Option<u64> {
        let bit = (fingerprint >> self.shift) as usize;
        if self.filter[bit / 64] >> (bit % 64) & 1 == 0 {
            return None;
        }
        *self.places.get(&fingerprint)?
    }

    /// Forgets a landmark that has led nowhere.
    pub(super) fn remove(&mut self, fingerprint: u64) {
        self.places.remove(&fingerprint);
    }
}

/// A few numbers that two similar texts are likely to share: the least fingerprint in each quarter
/// of all possible ones.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sketch(pub [u32; 4]);

impl Sketch {
    pub(crate) fn of(bytes: &[u8]) -> Sketch {
        let (mut least, mut hash) = ([u32::MAX; 4], 0);
        for &byte in bytes {
            hash = roll(hash, byte);
            let quarter = &mut least[(hash >> 62) as usize];
            *quarter = (*quarter).min((hash >> 30) as u32);
        }
        Sketch(least)
    }

    /// How many of the four numbers are the same.
    pub(crate) fn likeness(&self, other: &Sketch) -> usize {
        self.0.iter().zip(&other.0).filter(|&(a, b)| a == b && *a != u32::MAX).count()
    }
}
