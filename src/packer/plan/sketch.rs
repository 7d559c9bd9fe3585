//! A min-hash sketch: the smallest hashes of an object's short substrings.
//!
//! Two objects that share text also share the hashes of that text, wherever in them it lies. So the
//! overlap of two small sketches estimates how alike two large objects are. Each hash in a sketch
//! is called a *feature*.

use crate::packer::inventory::Number;

/// A sketch has one hash for this many bytes of content. A lower number finds smaller shared parts,
/// and takes more memory.
const BYTES_PER_FEATURE: usize = 96;
/// The fewest and most hashes in a sketch.
const FEATURES: (usize, usize) = (8, 96);

/// A random number for each byte value.
static GEAR: [u32; 256] = {
    let (mut table, mut state, mut byte) = ([0; 256], 1u64, 0);
    while byte < 256 {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        table[byte] = (state >> 32) as u32;
        byte += 1;
    }
    table
};

pub(in crate::packer) struct Sketch {
    pub number: Number,
    /// Whether the object needs a better base. If not, it is sketched only to be offered as a base
    /// to others.
    pub seeking: bool,
    pub features: Box<[u32]>,
}

impl Sketch {
    /// A `fineness` above 1 takes that many times the features, which finds smaller shared parts.
    pub(in crate::packer) fn new(
        number: Number,
        content: &[u8],
        seeking: bool,
        fineness: usize,
    ) -> Sketch {
        let wanted = (content.len() / BYTES_PER_FEATURE).clamp(FEATURES.0, FEATURES.1) * fineness;
        let keep_smallest = |features: &mut Vec<u32>| {
            features.sort_unstable();
            features.dedup();
            features.truncate(wanted);
        };
        // Only hashes below a threshold are collected. It starts at four times the value that would
        // let `wanted` of them through, to allow for content that repeats itself.
        let share = (4 * wanted as u64) << 32;
        let mut threshold = (share / content.len().max(1) as u64).min(u32::MAX.into()) as u32;
        let (mut features, mut hash) = (Vec::new(), 0u32);
        for &byte in content {
            // Each byte is shifted out of the 32 bits after 16 more, so this hashes the last 16
            // bytes.
            hash = (hash << 2).wrapping_add(GEAR[usize::from(byte)]);
            if hash < threshold && features.last() != Some(&hash) {
                features.push(hash);
                if features.len() == 8 * wanted {
                    keep_smallest(&mut features);
                    threshold = features.get(wanted - 1).map_or(threshold, |&largest| largest);
                }
            }
        }
        keep_smallest(&mut features);
        Sketch { number, seeking, features: features.into() }
    }
}
