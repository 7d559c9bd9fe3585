//! The dense pack: objects split into streams and compressed together, a block at a time.
//!
//! A *record* is one object's place in the pack, counted from 0. A *block* holds a run of
//! records of one kind, as five *streams*, each cut into *frames* that are compressed
//! separately. Trees and commits name other objects by record, so that an id is stored only
//! in the index. `docs/formats/dense.md` specifies every byte.

pub(crate) mod block;
mod block_cache;
mod chain;
pub(crate) mod commits;
pub(crate) mod deltas;
pub(crate) mod frame;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod header;
mod index;
mod layout;
mod links;
pub(crate) mod numeric;
mod opened;
mod reader;
mod rebuild;
mod records;
mod short_ids;
#[cfg(test)]
mod tests;
pub(crate) mod trees;
mod window;
mod writer;

use crate::codec::{Parsed, require};
pub(crate) use chain::MAX_BLOCKS;
pub(crate) use header::{Coder, has_features};
pub(crate) use links::FindRecord;
pub(crate) use reader::DensePack;
pub(crate) use rebuild::{Ids, rebuild_index};
pub(crate) use short_ids::WORTH_SHORTENING;
pub(crate) use writer::{DenseWriter, PendingDense};

/// The ending of a dense pack's name.
pub(crate) const PACK_EXTENSION: &str = "dense";
/// The ending of its index's name.
pub(crate) const INDEX_EXTENSION: &str = "dense-idx";
