//! Compression of whole buffers: a parser turns bytes into tokens, which are cut into blocks.

mod block;
mod codebook;
mod dynamic;
mod estimate;
mod graph;
mod header;
mod lazy;
mod optimal;
mod prices;
mod quick;
mod segment;
mod shape;
mod split;
mod token;
mod writer;

use std::fmt;

use super::Level;
use super::chain::{ChainFinder, MAX_INPUT};
use super::format::WINDOW;
use super::zlib::{self, Adler};
use crate::codec::bits::BitWriter;
use dynamic::Tuning;
use graph::Graph;
use lazy::Lazy;
use optimal::{LONG_SPAN, Optimal, SPAN};
use quick::Quick;
use segment::Segment;
use split::Splitter;
pub use writer::ZlibWriter;

/// How a level turns bytes into tokens.
#[derive(Clone, Copy)]
enum Parser {
    None,
    Quick,
    Lazy(Lazy),
    Optimal(Optimal),
}

impl Parser {
    fn of(level: Level) -> Self {
        let lazy = |depth, enough, lookahead| Self::Lazy(Lazy { depth, enough, lookahead });
        let optimal = |depth, coast, passes, span, piece_tokens, tuning| {
            Self::Optimal(Optimal { depth, coast, passes, span, piece_tokens, tuning })
        };
        match level.get() {
            0 => Self::None,
            1 => Self::Quick,
            2 => lazy(2, 16, 0),
            3 => lazy(4, 32, 0),
            4 => lazy(4, 32, 1),
            5 => lazy(8, 32, 1),
            6 => lazy(12, 32, 1),
            7 => lazy(32, 128, 1),
            8 => lazy(64, 258, 2),
            9 => lazy(128, 258, 2),
            10 => optimal(8, 24, 1, SPAN, 512, Tuning::Quick),
            11 => optimal(32, 96, 2, SPAN, 256, Tuning::Thorough),
            12 => optimal(512, 258, 2, SPAN, 256, Tuning::Thorough),
            _ => optimal(512, 258, 6, LONG_SPAN, 128, Tuning::Thorough),
        }
    }
}

/// Compresses buffers to DEFLATE or zlib streams.
///
/// Reusing one saves allocating its tables. The output depends only on the input and the level.
pub struct Compressor {
    level: Level,
    finder: Option<ChainFinder>,
    quick: Option<Quick>,
    graph: Graph,
    splitter: Splitter,
}

impl Compressor {
    /// A compressor. It allocates nothing until it is used.
    pub fn new(level: Level) -> Self {
        Self {
            level,
            finder: None,
            quick: None,
            graph: Graph::default(),
            splitter: Splitter::default(),
        }
    }

    /// Changes the level, and keeps the tables.
    pub(crate) fn at(&mut self, level: Level) -> &mut Self {
        self.level = level;
        self
    }

    /// Appends `input` to `out` as a DEFLATE stream.
    pub fn deflate(&mut self, input: &[u8], out: &mut Vec<u8>) {
        let step = MAX_INPUT - WINDOW;
        for start in (0..input.len().max(1)).step_by(step) {
            let (history, end) = (start.min(WINDOW), input.len().min(start + step));
            let (data, last) = (&input[start - history..end], end == input.len());
            self.compress(Segment { data, start: history, last, out: BitWriter::new(out) });
        }
    }

    /// Appends `input` to `out` as a zlib stream.
    pub fn zlib(&mut self, input: &[u8], out: &mut Vec<u8>) {
        out.extend_from_slice(&zlib::header(self.level));
        self.deflate(input, out);
        out.extend_from_slice(&Adler::of(input).trailer());
    }

    /// How many bits `input` compresses to, without the padding. The input must be under a
    /// gigabyte.
    pub(crate) fn bits(&mut self, input: &[u8]) -> usize {
        let mut stream = Vec::with_capacity(input.len().min(4 << 10) + 32);
        let out = BitWriter::new(&mut stream);
        let padding = self.compress(Segment { data: input, start: 0, last: true, out });
        8 * stream.len() - padding
    }

    /// Compresses one segment, and returns the number of bits that pad it to a whole byte.
    fn compress(&mut self, mut segment: Segment) -> usize {
        let Self { level, finder, quick, graph, splitter } = self;
        let (parser, start) = (Parser::of(*level), segment.start);
        let bytes = &segment.data[start..];
        splitter.reset(
            start,
            if let Parser::Optimal(optimal) = parser { optimal.tuning } else { Tuning::None },
        );
        match parser {
            Parser::None => block::write_stored(&mut segment.out, bytes, segment.last),
            _ if bytes.is_empty() => splitter.advance(&mut segment, start),
            Parser::Quick => quick.get_or_insert_with(Quick::new).compress(splitter, &mut segment),
            Parser::Lazy(lazy) => {
                lazy.compress(finder.get_or_insert_with(ChainFinder::new), splitter, &mut segment)
            }
            Parser::Optimal(optimal) => optimal.compress(
                finder.get_or_insert_with(ChainFinder::new),
                graph,
                splitter,
                &mut segment,
            ),
        }
        segment.finish()
    }
}

impl fmt::Debug for Compressor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Compressor").field("level", &self.level).finish_non_exhaustive()
    }
}
