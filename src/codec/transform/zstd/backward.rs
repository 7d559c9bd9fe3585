//! Reads a bit stream from its end, as zstd's entropy codes are read.

use crate::codec::bits::word_at;
use crate::codec::{Error, Parsed};

/// Reading past the start yields zeros, so a decoder checks [`Self::left`] only once it is done.
#[derive(Clone, Copy)]
pub(super) struct Backward<'a> {
    bytes: &'a [u8],
    /// The bits that have not been consumed. It is negative once too many were.
    pub left: isize,
    /// The next bits, the first of them highest.
    word: u64,
}

impl<'a> Backward<'a> {
    /// A reader just below the highest 1 of the last byte, which marks the end.
    pub(super) fn new(bytes: &'a [u8]) -> Parsed<Self> {
        let mark = bytes.last().and_then(|last| last.checked_ilog2());
        let mark = mark.ok_or(Error::Invalid("a zstd bit stream has no end mark"))?;
        Ok(Backward { bytes, left: 8 * (bytes.len() as isize - 1) + mark as isize, word: 0 })
    }

    /// Makes 57 bits available.
    #[inline(always)]
    pub(super) fn refill(&mut self) {
        let byte = (self.left - 57).max(0) >> 3;
        let unwanted = 64 - (self.left - 8 * byte);
        self.word = word_at(self.bytes, byte as usize).unbounded_shl(unwanted as u32);
    }

    /// The next `count` of the available bits.
    #[inline(always)]
    pub(super) fn peek(&self, count: u32) -> usize {
        (self.word >> 1 >> (63 - count)) as usize
    }

    #[inline(always)]
    pub(super) fn take(&mut self, count: u32) -> usize {
        let field = self.peek(count);
        self.word <<= count;
        self.left -= count as isize;
        field
    }
}
