//! Opens any DEFLATE stream into its plain text and a few bytes of corrections, from which
//! the same stream is rebuilt bit for bit.
//!
//! A stream is fixed by its text, its blocks, their tokens and their codes. Both directions
//! run a model of the encoder that wrote it, and the corrections name that model and say
//! where the stream departs from it. `docs/formats/deflate-corrections.md` is the specification.
//!
//! Everything that [`rebuild`] runs is a file format: a change to what it predicts, or to a
//! single probability, makes stored files unreadable. Only `open`, `estimate` and `read` are
//! free to change.

mod chains;
mod channel;
mod codes;
mod estimate;
mod hashes;
mod header;
mod lengths;
mod matcher;
mod misses;
mod model;
mod open;
mod outline;
mod predictor;
mod read;
mod rebuild;
mod search;
mod signs;
#[cfg(test)]
mod tests;
mod tokens;
mod write;

pub use open::{Opened, open};
pub use rebuild::rebuild;

use crate::codec::Error;

/// The longest plain text, so that positions fit in 32 bits with room to spare.
const MAX_PLAIN: usize = 1 << 30;

const MISMATCH: Error = Error::Invalid("the corrections do not fit the plain text");
