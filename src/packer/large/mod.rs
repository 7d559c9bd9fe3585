//! Moves blobs into, between and out of [large packs](crate::odb::large).
//!
//! The planner never sees these blobs. [`convert`] encodes the ones that were stored in Git's
//! format. [`gather`] copies entries into a new pack, and is all that a merge, a removal, a push or
//! a pull needs. [`choose`] decides what is merged and what is better left to the transforms, and
//! [`local`] applies all that to a store.

mod choose;
mod convert;
mod gather;
pub(crate) mod local;

pub(crate) use choose::{for_transforms, freed_by, holds_or_needs, to_merge};
pub(crate) use convert::{convert, ordinary_large_blobs};
pub(crate) use gather::Gather;

use super::format::{self, PackFormat};
use crate::disk::HEAP_LIMIT;
use crate::error::{Error, Result};
use crate::odb::Repository;

const THRESHOLD_KEY: &str = "store.largefrom";

/// The size above which a blob counts as large.
pub(crate) fn threshold(repository: &Repository) -> Result<u64> {
    let Some(text) = repository.config.get(THRESHOLD_KEY) else { return Ok(HEAP_LIMIT as u64) };
    text.parse().ok().filter(|&bytes| bytes > 0).ok_or_else(|| {
        let cause = format!("store.largeFrom is {text} in the config, and not a number of bytes");
        Error::invalid(cause, "remove that line, or give a number such as 33554432")
    })
}

/// The [`threshold`], if an add puts large blobs into large packs. The answer holds for as long as
/// the caller [holds the objects](Repository::hold_objects).
pub(crate) fn threshold_for_adding(repository: &Repository) -> Result<Option<u64>> {
    let is_dense = format::remembered(repository).is_ok_and(|it| it == PackFormat::Dense);
    is_dense.then(|| threshold(repository)).transpose()
}
