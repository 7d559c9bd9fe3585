//! Encodes with one method, decodes, compares, and times both ways.

use std::time::{Duration, Instant};

use super::method::Mixing;
use super::{Method, Options, check_decoded, check_len};
use crate::Result;
use crate::codec::classic;
use crate::codec::deflate::{Compressor, Decompressor, Level};

/// Quick work is repeated for this long, and its best time kept. Longer is steadier.
const LEAST_TIMED: Duration = Duration::from_millis(10);

/// What one method made of an input.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// The method.
    pub method: Method,
    /// The size of the encoding, with its headers and checksum.
    pub bytes: u64,
    /// The time to encode, on one thread.
    pub encode_time: Duration,
    /// The time to decode, on one thread.
    pub decode_time: Duration,
}

/// Compresses all of `input` with `method`, and checks that it decodes to the same bytes.
///
/// # Errors
/// [`Error::Refused`](crate::Error::Refused) if an option is out of range or the input is over 1 GiB.
pub fn measure(method: Method, input: &[u8], options: &Options) -> Result<Trial> {
    options.check()?;
    check_len(input, classic::MAX_INPUT, "measure a sample of it")?;
    let ((coded, encode_time), (decoded, decode_time));
    if let Method::Deflate(level) = method {
        (coded, encode_time) = timed(|| deflate(input, level));
        (decoded, decode_time) = timed(|| inflate(&coded, input.len()));
    } else {
        let coder = method.classic(options).unwrap_or_else(|| Box::new(Mixing::suited_to(input)));
        (coded, encode_time) = timed(|| classic::encode(&*coder, input, None));
        (decoded, decode_time) = timed(|| classic::decode(&*coder, &coded, input.len()));
    }
    check_decoded(method, decoded, input)?;
    Ok(Trial { method, bytes: coded.len() as u64, encode_time, decode_time })
}

pub(super) fn deflate(input: &[u8], level: Level) -> Vec<u8> {
    let mut coded = Vec::new();
    Compressor::new(level).zlib(input, &mut coded);
    coded
}

pub(super) fn inflate(coded: &[u8], len: usize) -> Result<Vec<u8>, crate::codec::Error> {
    let mut output = Vec::new();
    Decompressor::new().zlib(coded, &mut output, len).map(|_| output)
}

fn timed<T>(work: impl Fn() -> T) -> (T, Duration) {
    let (first_start, mut best) = (Instant::now(), Duration::MAX);
    loop {
        let start = Instant::now();
        let result = work();
        best = best.min(start.elapsed());
        if first_start.elapsed() >= LEAST_TIMED {
            return (result, best);
        }
    }
}
