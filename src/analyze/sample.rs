//! Keeps evenly spaced pieces of an input of any size.
//!
//! Every `stride`-th piece is kept, and the stride doubles whenever that would be too many.
//! So a stream of unknown length gives the same sample as a file that can seek.

use std::io::{self, Read, Seek, SeekFrom, Write};

/// Twice DEFLATE's window. Longer pieces show more distant repeats, but cover fewer places.
const PIECE: u64 = 64 << 10;

/// The most pieces kept: 1 MiB, which all the coders together get through in a few seconds.
const MAX_PIECES: u64 = 16;

/// All of an input of up to 1 MiB, or 9 to 16 evenly spaced pieces of 64 KiB of a larger one.
///
/// Make one with [`Sample::read`], or write a stream to `Sample::default()`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sample {
    pub(super) kept: Vec<u8>,
    pub(super) input_len: u64,
}

/// The spacing, in pieces, of those kept from an input of `len` bytes.
fn stride(len: u64) -> u64 {
    len.div_ceil(PIECE * MAX_PIECES).next_power_of_two()
}

impl Sample {
    /// Reads only the pieces that it keeps.
    ///
    /// # Errors
    /// If `input` cannot seek or be read.
    pub fn read(mut input: impl Read + Seek) -> io::Result<Self> {
        let input_len = input.seek(SeekFrom::End(0))?;
        let (mut kept, spacing) = (Vec::new(), PIECE * stride(input_len));
        for piece in 0..input_len.div_ceil(spacing) {
            let start = input.seek(SeekFrom::Start(piece * spacing))?;
            input.by_ref().take(PIECE.min(input_len - start)).read_to_end(&mut kept)?;
        }
        Ok(Self { kept, input_len })
    }
}

impl Write for Sample {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (piece, room) = (self.input_len / PIECE, PIECE - self.input_len % PIECE);
        let bytes = &bytes[..bytes.len().min(room as usize)];
        let old_stride = stride(self.input_len);
        self.input_len += bytes.len() as u64;
        if stride(self.input_len) > old_stride {
            self.kept = self.kept.chunks(PIECE as usize).step_by(2).flatten().copied().collect();
        }
        if piece.is_multiple_of(stride(self.input_len)) {
            self.kept.extend_from_slice(bytes);
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_and_a_file_give_the_same_evenly_spaced_pieces() {
        let input: Vec<u8> = (0..70).flat_map(|piece| [piece; PIECE as usize]).collect();
        for (len, stride) in [(0, 1), (9, 1), (1 << 20, 1), ((1 << 20) + 1, 2), (input.len(), 8)] {
            let mut streamed = Sample::default();
            input[..len].chunks(50_000).for_each(|part| streamed.write_all(part).unwrap());
            assert!(streamed == Sample::read(io::Cursor::new(&input[..len])).unwrap());
            assert!(
                streamed.kept.iter().eq(input[..len].iter().filter(|&piece| piece % stride == 0))
            );
        }
    }
}
