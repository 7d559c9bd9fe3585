//! Runs every method on a sample, and draws the conclusion.

use std::fmt;

use super::{Method, Options, Sample, Trial, measure};
use crate::Result;
use crate::codec::classic;
use crate::codec::deflate::Level;

/// The fastest, zlib's usual, zlib's best and our best.
const DEFLATE_LEVELS: [u8; 4] = [1, 6, 9, 12];

/// Below this many bytes, headers and learning hide what the data is like.
const LEAST_JUDGED: u64 = 256;

/// The best ratio below which data counts as compressed already. Formats such as JPEG and
/// gzip leave a few percent to a stronger coder.
const COMPRESSED_RATIO: f64 = 1.1;

/// Best ratios from which data counts as ordinary, and as repetitive. Prose gets about 4.
const ORDINARY_RATIO: f64 = 2.0;
const REPETITIVE_RATIO: f64 = 10.0;

/// Bytes for each pair of context and next byte, under which an entropy is far too hopeful.
const BYTES_PER_PAIR: usize = 8;

/// How every method did on an input.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The size of the whole input.
    pub input_bytes: u64,
    /// The size of the sample, to which all other figures refer.
    pub analyzed_bytes: u64,
    /// The entropy of each order, from 0 up.
    pub entropies: Vec<Entropy>,
    /// The classic methods, then DEFLATE, then context mixing.
    pub trials: Vec<Trial>,
    /// The conclusion.
    pub verdict: Verdict,
}

/// The least that a coder with a fixed code for each context could spend, tables aside.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Entropy {
    /// The bytes of context.
    pub order: u32,
    /// The bits for all the bytes analyzed.
    pub bits: f64,
    /// Whether most contexts are so rare that the tables would cost much of what they save.
    pub sparse: bool,
}

/// What kind of data this is to a store. It displays as plain advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Under 256 bytes.
    TooShort,
    /// No method shrinks it 1.1 times.
    Incompressible,
    /// The best method shrinks it less than 2 times.
    BarelyCompressible,
    /// The best method shrinks it 2 to 10 times.
    Compressible,
    /// The best method shrinks it 10 times or more.
    Repetitive,
}

impl Verdict {
    /// A word for programs to match, such as `incompressible`.
    pub fn name(self) -> &'static str {
        match self {
            Self::TooShort => "too-short",
            Self::Incompressible => "incompressible",
            Self::BarelyCompressible => "barely-compressible",
            Self::Compressible => "compressible",
            Self::Repetitive => "repetitive",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::TooShort => "This is too short to judge: headers outweigh what any method saves.",
            Self::Incompressible => {
                "This is already compressed, encrypted or random, and won't delta well: \
                 a small edit usually changes most of its bytes. \
                 Store an uncompressed form if there is one."
            }
            Self::BarelyCompressible => {
                "This compresses only a little. \
                 Most of any saving will come from deltas, if its versions share bytes."
            }
            Self::Compressible => {
                "This compresses well, \
                 and versions that share most of their bytes will cost little more."
            }
            Self::Repetitive => {
                "This is highly repetitive and compresses very well, even as a single version."
            }
        })
    }
}

/// Finds the entropy of a sample, and [measures](measure) every method on it.
///
/// # Errors
/// [`Error::Refused`](crate::Error::Refused) if an option is out of range.
pub fn compare(sample: &Sample, options: &Options) -> Result<Report> {
    let input = &sample.kept;
    let deflate = DEFLATE_LEVELS.into_iter().filter_map(Level::new).map(Method::Deflate);
    let methods = Method::CLASSIC.iter().copied().chain(deflate).chain([Method::Max]);
    let trials =
        methods.map(|method| measure(method, input, options)).collect::<Result<Vec<_>>>()?;
    let entropies = (0..=options.order).map(|order| {
        let entropy = classic::entropy(input, order);
        Entropy { order, bits: entropy.bits, sparse: entropy.pairs * BYTES_PER_PAIR > input.len() }
    });
    let analyzed_bytes = input.len() as u64;
    Ok(Report {
        input_bytes: sample.input_len,
        analyzed_bytes,
        entropies: entropies.collect(),
        verdict: judge(analyzed_bytes, &trials),
        trials,
    })
}

fn judge(len: u64, trials: &[Trial]) -> Verdict {
    let smallest = trials.iter().map(|trial| trial.bytes).min().unwrap_or(len);
    match len as f64 / smallest as f64 {
        _ if len < LEAST_JUDGED => Verdict::TooShort,
        ..COMPRESSED_RATIO => Verdict::Incompressible,
        ..ORDINARY_RATIO => Verdict::BarelyCompressible,
        ..REPETITIVE_RATIO => Verdict::Compressible,
        _ => Verdict::Repetitive,
    }
}
