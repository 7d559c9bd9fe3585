//! The methods that can be measured, and the coder behind each.

use std::fmt;

use super::Options;
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::classic::{self, Coder, IntegerCode, Limit, PrefixCode, Sink, Window};
use crate::codec::deflate::Level;
use crate::codec::mixing::{self, Model};
use crate::codec::sample::middle;

/// A way to compress. It displays as its name, with DEFLATE's level added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Each byte's difference from the last, in unary.
    Unary,
    /// Each byte's difference from the last, in Elias gamma.
    Gamma,
    /// A Shannon-Fano code for each byte value.
    ShannonFano,
    /// A canonical Huffman code for each byte value.
    Huffman,
    /// Huffman codes that change with each byte.
    AdaptiveHuffman,
    /// Arithmetic coding with an adaptive model of order [`Options::order`].
    Arithmetic,
    /// Pairs of a count and a byte.
    RunLength,
    /// Runs and literals, as in TIFF.
    PackBits,
    /// Triples of a distance, a length and a byte.
    Lz77,
    /// Matches and literals, told apart by a flag.
    Lzss,
    /// Pairs of a phrase's code and a byte.
    Lz78,
    /// Phrases' codes alone, as in `compress`.
    Lzw,
    /// DEFLATE in a zlib stream, as in Git's format.
    Deflate(Level),
    /// Context mixing, as in `store pack --max`.
    Max,
    /// The Burrows-Wheeler transform, move-to-front and Huffman codes, as `bzip2 -9` has them.
    Bzip2,
}

impl Method {
    /// The textbook methods, which are those that [`explain`](super::explain) takes.
    pub const CLASSIC: &[Method] = &[
        Self::Unary,
        Self::Gamma,
        Self::ShannonFano,
        Self::Huffman,
        Self::AdaptiveHuffman,
        Self::Arithmetic,
        Self::RunLength,
        Self::PackBits,
        Self::Lz77,
        Self::Lzss,
        Self::Lz78,
        Self::Lzw,
        Self::Bzip2,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unary => "unary",
            Self::Gamma => "gamma",
            Self::ShannonFano => "shannon-fano",
            Self::Huffman => "huffman",
            Self::AdaptiveHuffman => "adaptive-huffman",
            Self::Arithmetic => "arithmetic",
            Self::RunLength => "run-length",
            Self::PackBits => "packbits",
            Self::Lz77 => "lz77",
            Self::Lzss => "lzss",
            Self::Lz78 => "lz78",
            Self::Lzw => "lzw",
            Self::Bzip2 => "bzip2",
            Self::Deflate(_) => "deflate",
            Self::Max => "max",
        }
    }

    /// The coder of a textbook method.
    pub(super) fn classic(self, options: &Options) -> Option<Box<dyn Coder>> {
        let window = Window { size: options.window, lookahead: options.lookahead };
        let limit = Limit { bits: options.code_bits, when_full: options.when_full };
        Some(match self {
            Self::Unary => Box::new(IntegerCode::Unary),
            Self::Gamma => Box::new(IntegerCode::Gamma),
            Self::ShannonFano => Box::new(PrefixCode::ShannonFano),
            Self::Huffman => Box::new(PrefixCode::Huffman),
            Self::AdaptiveHuffman => Box::new(classic::AdaptiveHuffman),
            Self::Arithmetic => Box::new(classic::Arithmetic { order: options.order }),
            Self::RunLength => Box::new(classic::RunLength),
            Self::PackBits => Box::new(classic::PackBits),
            Self::Lz77 => Box::new(classic::Lz77(window)),
            Self::Lzss => Box::new(classic::Lzss(window)),
            Self::Lz78 => Box::new(classic::Lz78(limit)),
            Self::Lzw => Box::new(classic::Lzw { limit, ascii: options.ascii }),
            Self::Bzip2 => Box::new(classic::Bzip2),
            Self::Deflate(_) | Self::Max => return None,
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Deflate(level) => f.pad(&format!("deflate-{}", level.get())),
            _ => f.pad(self.name()),
        }
    }
}

const MODELS: [Model; 3] = [Model::Text, Model::Numbers, Model::Records];

/// Bytes on which each model is tried. More choose better, and take longer.
const PROBE: usize = 32 << 10;

/// The context-mixing coder in the classic frame. The header is the model's number.
pub(super) struct Mixing(usize);

impl Mixing {
    /// The coder whose model does best on the middle of `input`.
    pub(super) fn suited_to(input: &[u8]) -> Self {
        let probe = middle(input, PROBE);
        let size = |&number: &usize| mixing::encode(MODELS[number], probe).len();
        Self((0..MODELS.len()).min_by_key(size).unwrap_or_default())
    }
}

impl Coder for Mixing {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        sink.field(self.0 as u32, 2);
        sink.bytes(&mixing::encode(MODELS[self.0], input));
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let model =
            MODELS.get(source.read(2) as usize).ok_or(Error::Invalid("the model is unknown"))?;
        mixing::decode(*model, classic::read_rest(source)?, len)
    }
}
