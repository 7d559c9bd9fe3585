//! Parquet's hybrid of runs and bit packing, for levels, booleans and indexes into a dictionary.
//!
//! ```text
//! run = 2 * count, the number in whole bytes      that number, `count` times
//!     | 2 * groups + 1, packed bits               eight numbers in each group
//! ```

use crate::codec::bits::{BitWriter, low_bits, word_at};
use crate::codec::varint::Cursor;
use crate::codec::{Parsed, require};

/// A stretch of a page that is in this encoding.
#[derive(Clone, Copy, Default)]
pub(crate) struct Runs<'a> {
    pub bytes: &'a [u8],
    /// The bits of each number, at most 32.
    pub width: u32,
    /// How many numbers it holds. The last run may have more, as padding.
    pub count: usize,
}

impl<'a> Runs<'a> {
    /// Visits the header of each run, how many numbers it has, and its bytes. Returns how many
    /// bytes the runs take.
    pub(crate) fn walk(self, mut visit: impl FnMut(u64, usize, &'a [u8])) -> Parsed<usize> {
        require(self.width <= 32, "the numbers in a page are too wide")?;
        let (mut input, mut left, width) = (Cursor::new(self.bytes), self.count, self.width as u64);
        while left > 0 {
            let header = input.up_to(u32::MAX as usize)? as u64;
            let count = (header / 2 * if header & 1 == 1 { 8 } else { 1 }).min(left as u64);
            let len = if header & 1 == 1 {
                // Some writers leave out the padding of the last group.
                let present = (header / 2 * width).min(input.rest().len() as u64);
                present.max((count * width).div_ceil(8))
            } else {
                width.div_ceil(8)
            };
            visit(header, count as usize, input.take(len as usize)?);
            left -= count as usize;
        }
        Ok(input.at)
    }

    /// Appends the numbers to `out`, and returns how many bytes they took.
    pub(crate) fn decode<T: Copy>(self, out: &mut Vec<T>, to: impl Fn(u64) -> T) -> Parsed<usize> {
        self.walk(|header, count, bytes| match header & 1 {
            1 => unpack(bytes, self.width, count, out, &to),
            _ => out.resize(out.len() + count, to(word_at(bytes, 0))),
        })
    }
}

/// Appends `count` numbers of `width` bits each, up to 64, that are packed from the lowest bit.
#[inline]
pub(crate) fn unpack<T>(
    bytes: &[u8],
    width: u32,
    count: usize,
    out: &mut Vec<T>,
    to: impl Fn(u64) -> T,
) {
    let bits = |at: usize, width: u32| low_bits(word_at(bytes, at / 8) >> (at % 8), width);
    let starts = (0..count).map(|place| place * width as usize);
    if width <= 56 {
        out.extend(starts.map(|at| to(bits(at, width))));
    } else {
        out.extend(starts.map(|at| to(bits(at, 32) | bits(at + 32, width - 32) << 32)));
    }
}

/// Appends the lowest `width` bits of each number, and zeros to the end of the byte.
#[inline]
pub(crate) fn pack(numbers: impl ExactSizeIterator<Item = u64>, width: u32, out: &mut Vec<u8>) {
    let (mut writer, low) = (BitWriter::new(out), width.min(32));
    writer.burst(numbers.len() * width as usize, |burst| {
        for number in numbers {
            burst.put(low_bits(number, low), low);
            burst.flush();
            if width > low {
                burst.put(low_bits(number >> low, width - low), width - low);
                burst.flush();
            }
        }
    });
    writer.align();
}

/// The bits that numbers up to `most` need.
pub(crate) fn width_of(most: u64) -> u32 {
    u64::BITS - most.leading_zeros()
}
