//! Decompression of a zlib stream as it is read, in bounded memory.
//!
//! The decoder works straight from the source's buffer. When that ends inside a
//! symbol or header, the leftover bytes are certainly part of the stream, so they are
//! consumed and carried over. Nothing past the stream's end is ever consumed.

use std::fmt;
use std::io::{self, BufRead, Read};

use super::blocks::{BlockDecoder, Stop};
use super::pieces::{FIRST_BUFFER, FULL_BUFFER};
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::deflate::format::WINDOW;
use crate::codec::deflate::zlib::{self, Adler};

/// How much new input is appended to carried bytes before decoding resumes. It is more than the
/// longest block header, so the header or symbol that was cut off can then be completed.
const LOOKAHEAD: usize = 1024;

enum Stage {
    Header,
    Body,
    Trailer,
    Finished,
    Failed(Error),
}

/// Reads the content of a zlib stream, and consumes exactly that stream from its source.
///
/// Bad data gives an [`io::Error`] that wraps a [`codec::Error`](Error). The checksum
/// has been verified once a read returns 0.
pub struct ZlibReader<R> {
    source: R,
    stage: Stage,
    blocks: BlockDecoder,
    checksum: Adler,
    /// Bytes consumed from the source and not yet decoded.
    carried: Vec<u8>,
    /// Bits of the next input byte that are already decoded.
    used_bits: u64,
    /// The window, then `delivered..written` waiting to be read, then free room.
    buffer: Vec<u8>,
    delivered: usize,
    written: usize,
    /// Whether room must be made in `buffer` before more is decoded.
    full: bool,
}

impl<R: BufRead> ZlibReader<R> {
    /// A reader of the stream that `source` is at the start of.
    pub fn new(source: R) -> Self {
        Self {
            source,
            stage: Stage::Header,
            blocks: BlockDecoder::default(),
            checksum: Adler::EMPTY,
            carried: Vec::new(),
            used_bits: 0,
            buffer: Vec::new(),
            delivered: 0,
            written: 0,
            full: true,
        }
    }

    /// The source. It is just past the stream if that was read to its end.
    pub fn into_inner(self) -> R {
        self.source
    }

    /// Whether the stream had a padding bit set, which changes nothing that it holds.
    pub(crate) fn stray_bits(&self) -> bool {
        self.blocks.stray_bits
    }

    /// Reads a header or trailer. It can be called again after an error of the source.
    fn read_field<const N: usize>(&mut self) -> io::Result<Result<[u8; N], Error>> {
        let missing = N - self.carried.len();
        self.source.by_ref().take(missing as u64).read_to_end(&mut self.carried)?;
        let field = self.carried.first_chunk().copied().ok_or(Error::Truncated);
        self.carried.clear();
        Ok(field)
    }

    fn make_room(&mut self) {
        if self.buffer.len() < FULL_BUFFER {
            self.buffer.resize((self.buffer.len() * 4).max(FIRST_BUFFER), 0);
        } else {
            self.buffer.copy_within(self.written - WINDOW..self.written, 0);
            (self.delivered, self.written) = (WINDOW, WINDOW);
        }
    }

    /// Decodes what the source has ready, and returns the stage that follows.
    fn decode(&mut self) -> io::Result<Result<Stage, Error>> {
        if std::mem::take(&mut self.full) {
            self.make_room();
        }
        let fresh = self.source.fill_buf()?;
        let (exhausted, carried) = (fresh.is_empty(), self.carried.len());
        let input = if carried == 0 {
            fresh
        } else {
            self.carried.extend_from_slice(&fresh[..fresh.len().min(LOOKAHEAD)]);
            &self.carried
        };
        let mut reader = BitReader::new(input);
        reader.seek(self.used_bits);
        let stop = self.blocks.run(&mut reader, &mut self.buffer, &mut self.written);
        self.checksum = self.checksum.then(&self.buffer[self.delivered..self.written]);

        let position = if stop == Ok(Stop::End) {
            reader.position().next_multiple_of(8)
        } else {
            reader.position()
        };
        let decoded = (position / 8) as usize;
        self.used_bits = position % 8;
        let consumed =
            if stop == Err(Error::Truncated) { input.len() } else { decoded.max(carried) };
        self.carried = input[decoded..consumed].to_vec();
        self.source.consume(consumed - carried);
        self.full = stop == Ok(Stop::OutputFull);
        Ok(match stop {
            Ok(Stop::End) => Ok(Stage::Trailer),
            Ok(Stop::OutputFull) => Ok(Stage::Body),
            Err(Error::Truncated) if !exhausted => Ok(Stage::Body),
            Err(error) => Err(error),
        })
    }
}

impl<R: BufRead> BufRead for ZlibReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.delivered == self.written {
            let next = match &self.stage {
                Stage::Header => {
                    self.read_field()?.and_then(zlib::check_header).map(|()| Stage::Body)
                }
                Stage::Body => self.decode()?,
                Stage::Trailer => self
                    .read_field()?
                    .and_then(|trailer| self.checksum.check(trailer))
                    .map(|()| Stage::Finished),
                Stage::Finished => break,
                Stage::Failed(error) => return Err(error.clone().into()),
            };
            self.stage = next.unwrap_or_else(Stage::Failed);
        }
        Ok(&self.buffer[self.delivered..self.written])
    }

    fn consume(&mut self, count: usize) {
        self.delivered += count.min(self.written - self.delivered);
    }
}

impl<R: BufRead> Read for ZlibReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl<R> fmt::Debug for ZlibReader<R> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("ZlibReader").finish_non_exhaustive()
    }
}
