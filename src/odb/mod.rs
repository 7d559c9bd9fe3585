//! The object database: finds an object by id, loose or in a pack of any kind.

mod alternates;
mod batch;
#[cfg(feature = "data")]
mod bulk;
mod cache;
pub(crate) mod config;
pub(crate) mod dense;
mod fold;
mod format;
pub(crate) mod gitpack;
pub(crate) mod large;
pub(crate) mod limits;
mod lookup;
mod loose;
mod numeric;
mod pack;
mod packs;
pub(crate) mod parity;
mod ranged;
mod reindex;
mod repository;
mod seekable;
mod stash;
pub(crate) mod thin;
mod usage;
mod verify;
pub(crate) mod zlib;

pub(crate) use batch::Batch;
#[cfg(feature = "data")]
pub(crate) use bulk::{BulkReader, VersionCache};
pub(crate) use cache::{Cache, Owner};
pub use format::PackFormat;
pub(crate) use format::{PackId, Pending};
pub(crate) use lookup::Odb;
pub(crate) use pack::{Object, Pack, Placement, Sink};
pub(crate) use packs::PackSet;
pub(crate) use ranged::Ranged;
pub(crate) use reindex::index_extension;
pub(crate) use repository::Repository;
pub(crate) use stash::Stash;
pub(crate) use usage::Usage;
pub(crate) use verify::{Checked, Verifier};
