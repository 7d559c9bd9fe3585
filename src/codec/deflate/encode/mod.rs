//! Compression of whole buffers: a parser turns bytes into tokens, which are cut into blocks.

mod block;
mod header;
mod token;
mod writer;

use std::fmt;

use super::Level;
use super::chain::{ChainFinder, MAX_INPUT};
use super::format::WINDOW;
use super::zlib::{self, Adler};
use crate::codec::bits::BitWriter;
use token::{Histogram, Token};
pub use writer::ZlibWriter;

/// Compresses buffers to DEFLATE or zlib streams.
///
/// Reusing one saves allocating its tables. The output depends only on the input and the level.
pub struct Compressor {
    level: Level,
    finder: Option<ChainFinder>,
    tokens: Vec<Token>,
}

impl Compressor {
    /// A compressor. It allocates nothing until it is used.
    pub fn new(level: Level) -> Self {
        Self { level, finder: None, tokens: Vec::new() }
    }

    /// Appends `input` to `out` as a DEFLATE stream.
    pub fn deflate(&mut self, input: &[u8], out: &mut Vec<u8>) {
        let step = MAX_INPUT - WINDOW;
        for start in (0..input.len().max(1)).step_by(step) {
            let (history, end) = (start.min(WINDOW), input.len().min(start + step));
            self.segment(&input[start - history..end], history, end == input.len(), out);
        }
    }

    /// Appends `input` to `out` as a zlib stream.
    pub fn zlib(&mut self, input: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(&zlib::header(self.level));
        self.deflate(input, out);
        out.extend_from_slice(&Adler::of(input).trailer());
    }

    /// Compresses `data[start..]`, with the bytes before it as history. The output ends on a
    /// byte boundary, so segments compressed apart can be joined.
    fn segment(&mut self, data: &[u8], start: usize, last: bool, out: &mut Vec<u8>) {
        let mut out = BitWriter::new(out);
        if self.level.get() == 0 {
            return block::write_stored(&mut out, &data[start..], last);
        }
        let finder = self.finder.get_or_insert_with(ChainFinder::new);
        finder.reset(data.len());
        finder.insert(data, 0..start);
        let depth = 1 << (self.level.get() / 2 + 1);
        let mut position = start;
        loop {
            let block_start = position;
            self.tokens.clear();
            while position < data.len() && self.tokens.len() < 30_000 {
                let Some(mut found) = finder.longest(data, position, 3, depth, 258) else {
                    self.tokens.push(Token::literal(data[position]));
                    position += 1;
                    continue;
                };
                while let Some(next) = finder.longest(data, position + 1, found.length, depth, 258)
                {
                    self.tokens.push(Token::literal(data[position]));
                    (position, found) = (position + 1, next);
                }
                self.tokens.push(Token::copy(found));
                finder.insert(data, position + 2..position + found.length);
                position += found.length;
            }
            let done = position == data.len();
            let histogram = Histogram::of(&self.tokens);
            block::write_block(
                &mut out,
                &data[block_start..position],
                &self.tokens,
                &histogram,
                last && done,
            );
            if done {
                break;
            }
        }
        if !last && out.partial_bits() > 0 {
            block::write_stored(&mut out, &[], false);
        }
        out.align();
    }
}

impl fmt::Debug for Compressor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Compressor").field("level", &self.level).finish_non_exhaustive()
    }
}
