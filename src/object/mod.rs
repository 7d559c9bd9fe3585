//! Git's objects: ids, kinds, trees and commits, parsed and serialised.

pub(crate) mod commit;
mod hash;
mod id;
mod kind;
pub(crate) mod tree;
pub(crate) mod tree_diff;
#[cfg(test)]
pub(crate) mod weak;

pub use hash::HashKind;
pub(crate) use hash::Hasher;
pub(crate) use id::{IdMap, IdSet, Prefix, compare_hashes};
pub use id::{ObjectId, ParseIdError};
pub(crate) use kind::Header;
pub use kind::Kind;

/// An object's content breaks the grammar of its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Malformed(pub &'static str);
