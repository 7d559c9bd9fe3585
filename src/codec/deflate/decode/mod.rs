//! Decompression of whole buffers.

mod blocks;
mod fast;
mod header;
mod pieces;
mod reader;
mod table;

use std::fmt;

use super::zlib::{self, Adler};
use crate::codec::Error;
use crate::codec::bits::BitReader;
use blocks::{BlockDecoder, Stop};
pub use reader::ZlibReader;

/// A limit up to this is taken for the size and allocated at once. Larger saves
/// reallocating; smaller wastes less on a false limit.
const BELIEVED_LIMIT: usize = 64 * 1024;

/// Under a larger limit the output starts at this size, and grows fourfold when full.
const FIRST_ROOM: usize = 1024;

/// Output is zeroed this far ahead of the decoder, so it is still cached when written.
const STEP: usize = 128 * 1024;

/// Decompresses DEFLATE and zlib streams. Reusing one saves setting up its tables.
#[derive(Default)]
pub struct Decompressor {
    blocks: BlockDecoder,
}

impl Decompressor {
    /// A decompressor. It allocates nothing until it is used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Decodes the DEFLATE stream at the start of `input`, appends it to `out`, and
    /// returns how many bytes of `input` it took.
    ///
    /// Memory grows with what the stream yields, so `limit` may come from an untrusted source.
    ///
    /// # Errors
    /// If the stream is cut short, is invalid, or holds more than `limit` bytes.
    /// `out` then holds what it held before.
    pub fn inflate(
        &mut self,
        input: &[u8],
        out: &mut Vec<u8>,
        limit: usize,
    ) -> Result<usize, Error> {
        self.blocks.reset();
        let mut reader = BitReader::new(input);
        let start = out.len();
        // The margin keeps the fast loop running to the last byte.
        let most = limit.saturating_add(fast::OUTPUT_MARGIN + 1);
        let mut room = if limit <= BELIEVED_LIMIT { most } else { FIRST_ROOM };
        let mut written: usize = 0;
        let result = loop {
            if out.capacity() - start < room && start == 0 {
                out.reserve_exact(most.min(room.max(written.saturating_mul(4))) - out.len());
            }
            out.resize(start + room, 0);
            match self.blocks.run(&mut reader, &mut out[start..], &mut written) {
                Ok(Stop::End) if written <= limit => {
                    break Ok(reader.position().div_ceil(8) as usize);
                }
                Ok(Stop::OutputFull) if room < most => room = most.min(room + STEP.min(room * 3)),
                Err(error) if written <= limit => break Err(error),
                _ => break Err(Error::TooLarge { limit: limit as u64 }),
            }
        };
        out.truncate(if result.is_ok() { start + written } else { start });
        result
    }

    /// As [`inflate`](Self::inflate), for a zlib stream.
    ///
    /// # Errors
    /// Also if the header or the checksum is wrong.
    pub fn zlib(&mut self, input: &[u8], out: &mut Vec<u8>, limit: usize) -> Result<usize, Error> {
        let body = after_header(input)?;
        let start = out.len();
        let taken = self.inflate(body, out, limit)?;
        let trailer = body[taken..].first_chunk().ok_or(Error::Truncated);
        trailer
            .and_then(|trailer| Adler::of(&out[start..]).check(*trailer))
            .inspect_err(|_| out.truncate(start))?;
        Ok(zlib::HEADER_BYTES + taken + zlib::TRAILER_BYTES)
    }

    /// Whether the last stream had a padding bit set, which changes nothing that it holds.
    pub(crate) fn stray_bits(&self) -> bool {
        self.blocks.stray_bits
    }

    /// Decodes the start of a zlib stream until `out` is full or the stream ends, and
    /// returns how many bytes it wrote. The checksum is not read.
    ///
    /// # Errors
    /// If the stream is cut short or invalid before `out` is full.
    pub fn zlib_prefix(&mut self, input: &[u8], out: &mut [u8]) -> Result<usize, Error> {
        self.prefix(after_header(input)?, out)
    }

    /// As [`zlib_prefix`](Self::zlib_prefix), for DEFLATE blocks with no header before them.
    pub(super) fn prefix(&mut self, input: &[u8], out: &mut [u8]) -> Result<usize, Error> {
        self.blocks.reset();
        let mut written = 0;
        match self.blocks.run(&mut BitReader::new(input), out, &mut written) {
            Ok(Stop::End) => Ok(written),
            Err(error) if written < out.len() => Err(error),
            _ => Ok(out.len()),
        }
    }
}

impl fmt::Debug for Decompressor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Decompressor").finish_non_exhaustive()
    }
}

fn after_header(input: &[u8]) -> Result<&[u8], Error> {
    let (header, body) = input.split_first_chunk().ok_or(Error::Truncated)?;
    zlib::check_header(*header)?;
    Ok(body)
}
