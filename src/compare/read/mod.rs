//! One reader for each format, shared by `diff --data` and `grep`.
//!
//! A reader accounts for all of its input. Each piece is returned as data, or is known to be only
//! layout, or else goes into an [`Unread`]. That last case is the default, so a feature that a
//! reader has never heard of is still noticed when it changes.

pub(super) mod archive;
mod budget;
pub(super) mod csv;
pub(super) mod document;
pub(super) mod dump;
mod flaw;
mod format;
pub(super) mod formula;
pub(super) mod json;
pub(super) mod notebook;
pub(super) mod office;
pub(super) mod parquet;
#[cfg(feature = "pdf")]
pub(super) mod pdf;
#[cfg(feature = "sqlite")]
pub(super) mod sqlite;
pub(super) mod table;
mod unread;

pub(super) use budget::{Budget, MAX_BYTES, Room};
pub(crate) use flaw::Flaw;
pub(super) use flaw::Read;
pub(super) use format::Format;
pub(super) use unread::Unread;

use crate::codec::transform::Unpacker;

/// The state of reading one file and all that is inside it.
pub(crate) struct Opening<'r> {
    pub budget: Budget,
    room: &'r Room<'r>,
    unpacker: Unpacker<'r>,
}

impl<'r> Opening<'r> {
    pub(super) fn new(room: &'r Room<'r>) -> Self {
        Opening { budget: room.budget(), room, unpacker: Unpacker::new(room) }
    }
}

/// Joins the path of a member to the name of something inside it. Either may be empty.
pub(super) fn below(path: &[u8], name: &[u8]) -> Vec<u8> {
    let name = name.strip_prefix(b"./").unwrap_or(name);
    bstr::join("/", [path, name].into_iter().filter(|part| !part.is_empty()))
}

/// Stands in for the reader of a format that this build leaves out.
#[cfg(not(all(feature = "pdf", feature = "sqlite")))]
pub(super) fn lacking_feature(feature: &str) -> Flaw {
    Flaw::Malformed(format!("needs the feature `{feature}`, which this build lacks"))
}
