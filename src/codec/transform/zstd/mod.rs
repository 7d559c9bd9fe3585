//! Opens any run of zstd frames into its plain text and a few bytes of corrections, from which the
//! same frames are rebuilt bit for bit.
//!
//! What the zstd library writes changes between its releases, so it cannot do the rebuilding.
//! Instead both directions run a model of the release and the level that wrote a frame, and the
//! corrections say where the frame differs. `docs/formats/zstd-corrections.md` is the specification.
//!
//! Everything that `rebuild` runs is a file format: a change to what it predicts, or to a single
//! probability, makes stored files unreadable. Only the last row of this table is free to change.
//!
//! Each module imports only from those that come before it here:
//!
//! | Modules | Job |
//! |---|---|
//! | `frame`, `backward`, `fse`, `huffman`, `block` | The parts of a frame |
//! | `read`, `decode`, `write` | Taking blocks apart, decoding them, and writing them |
//! | `contexts`, `model` | The contexts of the corrections, and the encoder's settings |
//! | `shares`, `tree`, `tables` | Predicting a block's tables |
//! | `scan`, `fast`, `double`, `places`, `lazy`, `finder` | Predicting its sequences |
//! | `chains`, `misses` | Correcting sequences that were predicted wrongly |
//! | `job`, `rebuild` | Coding blocks, and rebuilding a stream |
//! | `file` | The transform for a `.zst` file |
//! | `levels`, `plan`, `trial`, `search`, `analyse` | Finding the encoder, and making the corrections |

mod analyse;
mod backward;
mod block;
mod chains;
mod contexts;
mod decode;
mod double;
mod fast;
mod file;
mod finder;
mod frame;
mod fse;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod huffman;
mod job;
mod lazy;
mod levels;
mod misses;
mod model;
mod places;
mod plan;
mod read;
mod rebuild;
mod scan;
mod search;
mod shares;
mod tables;
#[cfg(test)]
mod tests;
mod tree;
mod trial;
mod write;

pub(super) use file::FILE;

use super::kind::StreamKind;
use crate::codec::features;

pub(super) const ZSTD: StreamKind = StreamKind {
    name: "zstd",
    tag: 17,
    feature: features::ZSTD,
    decode: decode::decode,
    analyse: analyse::analyse,
    rebuild: rebuild::rebuild,
};
