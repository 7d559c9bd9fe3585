//! The unit of work of a compressor.

use super::block::write_stored;
use crate::codec::bits::BitWriter;

/// A stretch of input to compress, and where the result goes. The result ends on a byte
/// boundary, so segments that are compressed apart can be joined.
pub(super) struct Segment<'a> {
    /// History that matches may refer to, then from `start` the bytes to compress.
    pub(super) data: &'a [u8],
    pub(super) start: usize,
    /// Whether the stream ends with this segment.
    pub(super) last: bool,
    pub(super) out: BitWriter<'a>,
}

impl Segment<'_> {
    /// Pads the output to a byte boundary, which within a stream takes an empty stored block.
    /// Returns the number of bits that were added to fill the last byte.
    pub(super) fn finish(mut self) -> usize {
        if !self.last && self.out.partial_bits() > 0 {
            write_stored(&mut self.out, &[], false);
        }
        let padding = self.out.partial_bits().wrapping_neg() % 8;
        self.out.align();
        padding as usize
    }
}
