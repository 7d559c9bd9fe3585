//! The context-mixing coder: the smallest output we can make, at a few MB/s each way.
//!
//! Several models predict each bit, a mixer weighs them by how well they have done, and
//! the arithmetic coder spends what the mixed probability says. The decoder repeats every
//! step, so each constant and rounding under this module is part of the stored format,
//! which `docs/formats/mixing.md` specifies. A change needs a new [`Model`] or a new codec.

mod contexts;
mod history;
mod lanes;
mod logistic;
mod matches;
mod memory;
mod mixer;
mod outlook;
mod predictor;
mod table;
#[cfg(test)]
mod tests;

use super::Error;
use super::arithmetic::{Decoder, Encoder};
use lanes::{Lanes, Portable};
use outlook::Outlook;
use predictor::Predictor;

/// How many bytes early an encoder works out the contexts, so that their table entries have come
/// from memory by the time they are needed.
const AHEAD: usize = 4;

/// The kind of data to expect. Any model codes any bytes; the right one makes them smaller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Model {
    /// Prose, source code, CSV and JSON.
    Text,
    /// Varints: seven bits a byte, with the top bit set on all but the last.
    Numbers,
    /// Short binary records, of fixed or varying length.
    Records,
}

/// Compresses `input`. The output holds no model, length or checksum: the caller keeps them.
pub(crate) fn encode(model: Model, input: &[u8]) -> Vec<u8> {
    #[cfg(target_arch = "x86_64")]
    if let Some(lanes) = lanes::Avx2::detect() {
        return encode_with(lanes, model, input);
    }
    encode_with(Portable, model, input)
}

/// Recovers the `len` bytes that [`encode`] was given.
///
/// The output grows only as it is decoded, and the tables have a fixed limit, so a false
/// `len` allocates little. Most damage is refused, but only a checksum catches all of it.
pub(crate) fn decode(model: Model, input: &[u8], len: usize) -> Result<Vec<u8>, Error> {
    decode_start(model, input, len, len)
}

/// As [`decode`], but stops after the first `wanted` bytes, and takes only as long as they do.
pub(crate) fn decode_start(
    model: Model,
    input: &[u8],
    len: usize,
    wanted: usize,
) -> Result<Vec<u8>, Error> {
    #[cfg(target_arch = "x86_64")]
    if let Some(lanes) = lanes::Avx2::detect() {
        return decode_with(lanes, model, input, (len, wanted));
    }
    decode_with(Portable, model, input, (len, wanted))
}

fn encode_with(lanes: impl Lanes, model: Model, input: &[u8]) -> Vec<u8> {
    lanes.run(
        #[inline(always)]
        || {
            let mut outlook = Outlook::new(model, input.len());
            let mut predictor = Predictor::new(lanes, input.len());
            let (mut encoder, mut waiting) = (Encoder::new(), [Default::default(); AHEAD]);
            for position in 0..input.len() + AHEAD {
                let (setting, matches) = &mut waiting[position % AHEAD];
                if let Some(due) = position.checked_sub(AHEAD) {
                    predictor.code(&mut encoder, (setting, *matches), input[due]);
                }
                if let Some(&byte) = input.get(position) {
                    *setting = outlook.setting(&input[..position]);
                    predictor.prepare(setting, byte);
                    *matches = outlook.expectations(&input[..position]);
                }
            }
            encoder.finish()
        },
    )
}

fn decode_with(
    lanes: impl Lanes,
    model: Model,
    input: &[u8],
    (len, wanted): (usize, usize),
) -> Result<Vec<u8>, Error> {
    lanes.run(
        #[inline(always)]
        || {
            let (mut outlook, mut predictor) =
                (Outlook::new(model, len), Predictor::new(lanes, len));
            let mut decoder = Decoder::new(input);
            let mut output = Vec::new();
            while output.len() < wanted {
                decoder.check()?;
                let (setting, likeliest) = (outlook.setting(&output), outlook.likeliest());
                predictor.prepare(&setting, likeliest);
                // The search for matches fills the time that the entries take to load.
                let matches = outlook.expectations(&output);
                output.push(predictor.code(&mut decoder, (&setting, matches), likeliest));
            }
            if wanted == len { decoder.finish() } else { decoder.check() }?;
            Ok(output)
        },
    )
}
