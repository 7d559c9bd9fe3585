//! Large packs: big files as segments that decode on their own, and as forward deltas.
//!
//! An *entry* holds one blob as a list of copies from its base, and the *literals* between them. A
//! whole blob is all literals. The literals are cut into *segments*, which are compressed one by
//! one. The base is named by its id and may be in any large pack, so an entry never changes once it
//! is written: `pack`, `push` and `pull` only copy it from file to file.
//!
//! The [`Shelf`] finds the chain of entries behind an id, and a [`Version`] folds that chain and
//! reads any range of the result. `docs/formats/large.md` specifies every byte.

mod add;
mod earlier;
mod encode;
pub(super) mod extents;
mod file;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod head;
mod pack;
mod segments;
mod shelf;
mod table;
mod version;
mod writer;

pub(crate) use add::{Draft, Intake};
pub(crate) use earlier::Earlier;
pub(crate) use encode::Encoder;
pub(crate) use file::{LargeFile, Link};
pub(crate) use head::Entry;
pub(crate) use pack::LargePack;
pub(crate) use shelf::{SharedShelf, Shelf};
pub(crate) use version::Version;
pub(crate) use writer::{PendingLarge, Place, Writer};

/// The ending of a large pack's name.
pub(crate) const EXTENSION: &str = "large";

/// Whether `path` has the name of a large pack.
pub(crate) fn is_large(path: &std::path::Path) -> bool {
    path.extension().is_some_and(|ending| ending == EXTENSION)
}
