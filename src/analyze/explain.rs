//! Shows a classic coder at work on a short input.

use super::{Method, Options, check_decoded, check_len};
use crate::codec::classic::{self, Trace};
use crate::{Error, Result};

/// The most bytes that [`explain`] takes, since it describes each one.
pub const MAX_EXPLAINED: usize = 4096;

/// What a coder wrote, and why. Bits are spelled as `0` and `1`, numbers highest bit first.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Explanation {
    /// The code of each byte value, for a method whose codes are fixed.
    pub codes: Vec<Code>,
    /// For arithmetic coding, the textbook's interval after each byte, while it is wider
    /// than 10<sup>-12</sup>. Its model is the input's own counts, with the bytes in order.
    pub intervals: Vec<Interval>,
    /// For `bzip2`, the rows of the Burrows-Wheeler transform, in order. They are the rotations of
    /// the input after each run of four or more has become four bytes and a count.
    pub rotations: Vec<Rotation>,
    /// The payload, a token at a time.
    pub tokens: Vec<Token>,
    /// The size of the encoding, with its headers and checksum.
    pub bytes: u64,
}

/// A row of a code table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Code {
    /// The byte value.
    pub byte: u8,
    /// How often it occurs.
    pub count: u64,
    /// Its code.
    pub bits: String,
}

/// The fractions that stand for the input up to a byte.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Interval {
    /// The byte.
    pub byte: u8,
    /// The least fraction.
    pub low: f64,
    /// The bound above.
    pub high: f64,
}

/// One row of the Burrows-Wheeler transform.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Rotation {
    /// Where in the text it starts.
    pub start: usize,
    /// Its first bytes, at most 32, and without the last.
    pub first: Vec<u8>,
    /// Its last byte, which is what the transform keeps.
    pub last: u8,
}

/// One step of an encoder.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Token {
    /// What it stands for, in printable ASCII and for people to read.
    pub meaning: String,
    /// The bits written for it.
    pub bits: String,
}

/// Encodes `input` with one of [`Method::CLASSIC`], and records each step.
///
/// # Errors
/// [`Error::Refused`] for another method, an option out of range, or an input over
/// [`MAX_EXPLAINED`] bytes.
pub fn explain(method: Method, input: &[u8], options: &Options) -> Result<Explanation> {
    options.check()?;
    check_len(input, MAX_EXPLAINED, "explain a short part of it")?;
    let coder = method.classic(options).ok_or_else(|| {
        Error::invalid(
            format!("{method} has no explanation"),
            "choose a classic coder, such as huffman or lzss",
        )
    })?;
    let mut trace = Trace::default();
    let coded = classic::encode(&*coder, input, Some(&mut trace));
    check_decoded(method, classic::decode(&*coder, &coded, input.len()), input)?;

    let narrowed = if method == Method::Arithmetic { input } else { &[] };
    let intervals = classic::intervals(narrowed).zip(narrowed);
    Ok(Explanation {
        codes: trace
            .table
            .into_iter()
            .map(|(byte, count, bits)| Code { byte, count: count.into(), bits })
            .collect(),
        intervals: intervals
            .map(|(range, &byte)| Interval { byte, low: range.start, high: range.end })
            .collect(),
        rotations: if method == Method::Bzip2 { rotations(input) } else { Vec::new() },
        tokens: trace.tokens.into_iter().map(|(meaning, bits)| Token { meaning, bits }).collect(),
        bytes: coded.len() as u64,
    })
}

fn rotations(input: &[u8]) -> Vec<Rotation> {
    const SHOWN: usize = 32;
    let (text, order) = classic::Bzip2::rotations(input);
    let twice = text.repeat(2);
    let row = |start: usize| {
        let (&last, rest) = twice[start..start + text.len()].split_last()?;
        Some(Rotation { start, first: rest[..rest.len().min(SHOWN)].to_vec(), last })
    };
    order.into_iter().filter_map(row).collect()
}
