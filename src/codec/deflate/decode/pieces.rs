//! Decompression of a whole buffer into pieces, for output too large to hold.

use super::Decompressor;
use super::blocks::Stop;
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::deflate::format::WINDOW;

/// The size at which an output buffer starts, so that a small stream allocates little.
pub(super) const FIRST_BUFFER: usize = 4 << 10;

/// The size at which an output buffer stops growing. From then on, room is made by moving the
/// window down to the buffer's start, which at this size is a small share of the work.
pub(super) const FULL_BUFFER: usize = 256 << 10;

impl Decompressor {
    /// As [`Decompressor::inflate`], but hands the output to `sink` as it is decoded.
    pub(crate) fn inflate_in_pieces<E: From<Error>>(
        &mut self,
        input: &[u8],
        sink: &mut dyn FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<usize, E> {
        self.blocks.reset();
        let (mut reader, mut buffer) = (BitReader::new(input), vec![0; FIRST_BUFFER]);
        let mut written = 0;
        loop {
            let delivered = written;
            let stop = self.blocks.run(&mut reader, &mut buffer, &mut written);
            sink(&buffer[delivered..written])?;
            if stop? == Stop::End {
                return Ok(reader.position().div_ceil(8) as usize);
            } else if buffer.len() < FULL_BUFFER {
                buffer.resize(4 * buffer.len(), 0);
            } else {
                buffer.copy_within(written - WINDOW..written, 0);
                written = WINDOW;
            }
        }
    }
}
