//! The bytes by which a position of a base is looked up.

use std::ops::Range;

const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) trait Key: Copy {
    /// Bytes that must follow a position for its key to be read.
    const READS: usize;

    fn len(self) -> usize;

    /// A hash of the key that starts `bytes`. Its high bits are the best.
    fn hash(self, bytes: &[u8]) -> u64;

    /// Whether two slices start with the same key.
    fn same(self, a: &[u8], b: &[u8]) -> bool;

    /// The positions of `range` at which `text` has room for a key.
    #[inline(always)]
    fn starts_in(text: &[u8], range: Range<usize>) -> Range<usize> {
        range.start..range.end.min((text.len() + 1).saturating_sub(Self::READS))
    }
}

/// Long enough to tell apart the records of repetitive data.
#[derive(Clone, Copy, Default)]
pub(super) struct LongKey;

impl Key for LongKey {
    const READS: usize = 32;

    #[inline(always)]
    fn len(self) -> usize {
        Self::READS
    }

    #[inline(always)]
    fn hash(self, bytes: &[u8]) -> u64 {
        let bytes = &bytes[..Self::READS];
        let mixed = (0..Self::READS / 8)
            .fold(0u64, |sum, n| sum.rotate_left(13).wrapping_add(word(&bytes[8 * n..])));
        (mixed ^ mixed >> 32).wrapping_mul(ODD)
    }

    #[inline(always)]
    fn same(self, a: &[u8], b: &[u8]) -> bool {
        a[..Self::READS] == b[..Self::READS]
    }
}

/// A key of up to eight bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct ShortKey {
    len: usize,
    /// Shifts the bytes after the key out of a word, and mixes the rest.
    multiplier: u64,
}

impl ShortKey {
    pub(super) fn new(len: usize) -> Self {
        ShortKey { len, multiplier: ODD << (64 - 8 * len) }
    }
}

impl Key for ShortKey {
    const READS: usize = 8;

    #[inline(always)]
    fn len(self) -> usize {
        self.len
    }

    #[inline(always)]
    fn hash(self, bytes: &[u8]) -> u64 {
        word(bytes).wrapping_mul(self.multiplier)
    }

    #[inline(always)]
    fn same(self, a: &[u8], b: &[u8]) -> bool {
        (word(a) ^ word(b)).wrapping_mul(self.multiplier) == 0
    }
}

#[inline(always)]
fn word(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(*bytes.first_chunk().expect("the caller leaves room for a key"))
}
