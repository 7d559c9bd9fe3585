//! The hash functions by which encoders sort positions into chains.

use super::model::Family;

/// The multiplier in the hashes of libdeflate and Go.
const FACTOR: u32 = 0x1e35_a7bd;

/// The bytes that [`Hash::Long`] covers.
pub(super) const LONG: usize = 6;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hash {
    Of(Family),
    /// libdeflate's second hash, of three bytes.
    Triple,
    /// Our own, whose chains make a deep search faster and never change its result.
    Long,
}

impl Hash {
    /// The hash, `bits` wide, of the first bytes of `word`, in which the first is lowest.
    #[inline(always)]
    pub(super) fn of(self, word: u64, bits: u32) -> u32 {
        let (three, four, mask) = (word as u32 & 0xff_ffff, word as u32, (1 << bits) - 1);
        let top = |word: u32, factor: u32| word.wrapping_mul(factor) >> (32 - bits);
        match self {
            Self::Of(Family::Zlib | Family::Miniz) => {
                let shift = bits.div_ceil(3);
                ((four & 0xff) << (2 * shift) ^ (four >> 8 & 0xff) << shift ^ three >> 16) & mask
            }
            Self::Of(Family::MinizFast) => (three ^ three >> 17) & mask,
            Self::Of(Family::ZlibNg) => top(four, 0x9e37_79b1),
            Self::Of(Family::Chromium) => four.wrapping_add(1).wrapping_mul(66521) >> 16 & mask,
            Self::Of(Family::Libdeflate) => top(four, FACTOR),
            Self::Of(Family::Go) => top(four.swap_bytes(), FACTOR),
            Self::Triple => top(three, FACTOR),
            Self::Long => {
                ((word << (64 - 8 * LONG)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits))
                    as u32
            }
        }
    }
}
