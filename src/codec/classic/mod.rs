//! The textbook coders, for `store analyze` to measure and explain. Nothing is stored with them.
//!
//! All share one frame, so their sizes compare fairly and all refuse damage:
//!
//! ```text
//! CRC-32 of the data | its length + 1, in Elias gamma | the coder's header | payload | zeros to a byte
//! ```

mod adaptive_huffman;
mod arithmetic;
mod bzip2;
mod dictionary;
mod entropy;
mod integers;
mod lz77;
mod lz78;
mod prefix;
mod runs;
mod sink;
#[cfg(test)]
mod tests;

pub(crate) use adaptive_huffman::AdaptiveHuffman;
pub(crate) use arithmetic::{Arithmetic, intervals};
pub(crate) use bzip2::Bzip2;
pub use dictionary::WhenFull;
pub(crate) use dictionary::{CODE_BITS, Limit};
pub(crate) use entropy::{MAX_ORDER, entropy};
pub(crate) use integers::IntegerCode;
pub(crate) use lz77::{LOOKAHEADS, Lz77, Lzss, WINDOWS, Window};
pub(crate) use lz78::{Lz78, Lzw};
pub(crate) use prefix::PrefixCode;
pub(crate) use runs::{PackBits, RunLength};
use sink::Shown;
pub(crate) use sink::{Sink, Trace};

use super::Error;
use super::bits::BitReader;

/// The most input that a coder takes, so that counts and positions fit 32 bits.
pub(crate) const MAX_INPUT: usize = 1 << 30;

/// A way to code any bytes. Its settings go in its header, so `read` needs none.
pub(crate) trait Coder {
    /// Writes the header and the payload.
    fn write(&self, input: &[u8], sink: &mut Sink);

    /// Reads back `len` bytes.
    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error>;
}

/// Codes at most [`MAX_INPUT`] bytes in the frame, and describes each step to `trace`.
pub(crate) fn encode(coder: &dyn Coder, input: &[u8], trace: Option<&mut Trace>) -> Vec<u8> {
    assert!(input.len() <= MAX_INPUT);
    let mut output = Vec::new();
    let mut sink = Sink::new(&mut output, trace);
    sink.field(crc32fast::hash(input), 32);
    integers::write_gamma(&mut sink, input.len() as u32 + 1);
    sink.end_header();
    coder.write(input, &mut sink);
    sink.finish();
    output
}

/// Recovers what [`encode`] was given, unless that was more than `limit` bytes.
pub(crate) fn decode(coder: &dyn Coder, input: &[u8], limit: usize) -> Result<Vec<u8>, Error> {
    let mut source = BitReader::new(input);
    let stored = source.read(32);
    let len = integers::read_gamma(&mut source)? as usize - 1;
    let limit = limit.min(MAX_INPUT);
    if len > limit {
        return Err(Error::TooLarge { limit: limit as u64 });
    }
    let output = coder.read(&mut source, len)?;
    let padding =
        (input.len() as u64 * 8).checked_sub(source.position()).ok_or(Error::Truncated)?;
    if padding >= 8 || source.read(padding as u32) != 0 {
        return Err(Error::Invalid("the data is followed by something else"));
    }
    let computed = crc32fast::hash(&output);
    if computed == stored { Ok(output) } else { Err(Error::Checksum { stored, computed }) }
}

/// Takes the rest of the input from the next whole byte, as written by [`Sink::bytes`].
pub(crate) fn read_rest<'a>(source: &mut BitReader<'a>) -> Result<&'a [u8], Error> {
    let start = source.position().div_ceil(8) as usize;
    let rest = source.input().get(start..).ok_or(Error::Truncated)?;
    source.seek(source.input().len() as u64 * 8);
    Ok(rest)
}

/// Calls `token`, which must append at least one byte, until there are `len`.
#[inline(always)]
fn read_tokens(
    source: &mut BitReader,
    len: usize,
    mut token: impl FnMut(&mut BitReader, &mut Vec<u8>) -> Result<(), Error>,
) -> Result<Vec<u8>, Error> {
    let mut output = Vec::new();
    while output.len() < len {
        token(source, &mut output)?;
        if source.overran() {
            return Err(Error::Truncated);
        }
    }
    if output.len() > len { Err(Error::Invalid("a token runs past the end")) } else { Ok(output) }
}

/// Appends the `len` bytes from `start`, which may reach into those being appended.
#[inline(always)]
fn repeat(output: &mut Vec<u8>, start: usize, len: usize) {
    let end = output.len() + len;
    while output.len() < end {
        let part = (output.len() - start).min(end - output.len());
        output.extend_from_within(start..start + part);
    }
}

/// The bits needed for numbers from 0 to `most`.
#[inline(always)]
fn width(most: usize) -> u32 {
    usize::BITS - most.leading_zeros()
}
