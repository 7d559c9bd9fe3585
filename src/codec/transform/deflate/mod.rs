//! Opens any DEFLATE stream into its plain text and a few bytes of corrections, from which
//! the same stream is rebuilt bit for bit.
//!
//! A stream is determined by its text, its blocks, their *tokens* (literals and matches) and their
//! Huffman codes. Both directions run a model of the encoder that wrote the stream, such as zlib at
//! level 6, to predict all of those from the text. The *corrections* name that model, and say where
//! the stream differs from the prediction. `docs/formats/deflate-corrections.md` is the
//! specification.
//!
//! Everything that [`rebuild`] runs is a file format: a change to what it predicts, or to a
//! single probability, makes stored files unreadable. Only `open`, `estimate`, `signs` and `read`
//! are free to change.
//!
//! Each module imports only from those that come before it here:
//!
//! | Modules | Job |
//! |---|---|
//! | `tokens`, `header`, `lengths`, `write` | The parts of a DEFLATE stream, and writing them |
//! | `channel` | The contexts in which the corrections are coded |
//! | `codes`, `model`, `outline` | Predicting block headers, the encoder's settings, and blocks |
//! | `lead`, `hashes`, `chains`, `search`, `matcher`, `predictor` | Predicting tokens |
//! | `misses` | Correcting a token that was predicted wrongly |
//! | `read`, `signs`, `estimate` | Taking a stream apart, and finding its encoder |
//! | `open`, `rebuild` | The two directions |
//! | `windows` | The same for a long stream, a window at a time |
//! | `kind` | All of this as the transforms use it |

mod chains;
mod channel;
mod codes;
mod estimate;
mod hashes;
mod header;
mod kind;
mod lead;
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
mod windows;
mod write;

pub(super) use kind::{DEFLATE, LONG_DEFLATE};
pub use open::{Opened, open};
pub use rebuild::rebuild;

use crate::codec::Error;

/// The longest plain text of a stream or a window, so that positions fit in 32 bits with room to spare.
const MAX_PLAIN: usize = 1 << 30;

/// The error for any corrections that cannot have been made for the text that they come with.
const MISMATCH: Error = Error::Invalid("the corrections do not fit the plain text");
