//! Names and dates over the objects: refs, snapshots of files, and their versions.
//!
//! A *snapshot* is a commit. A *name* is a path inside one, as bytes joined by `/`, and the
//! empty name is the whole snapshot. A *version* is what a name stood for until it next
//! changed. [`History`] reads all of these, and [`Lineage`] numbers the versions.
//!
//! `docs/history.md` has the model that this folder follows. An add makes [`statement`]s, which
//! never change afterwards. [`fold`] plays them in order, and every tree that a [`merge`] or a
//! [`removal`] writes is made in that way. [`exchange`] brings two copies together.

mod advance;
pub(crate) mod date;
pub(crate) mod edit;
pub(crate) mod escape;
pub(crate) mod exchange;
mod fold;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod gitmodules;
mod grafts;
pub(crate) mod graph;
pub(crate) mod lineage;
mod location;
mod marks;
mod merge;
pub(crate) mod name;
mod now;
pub(crate) mod permissions;
mod reach;
mod record;
mod ref_update;
mod reflog;
pub(crate) mod refs;
mod reftable;
pub(crate) mod removal;
pub(crate) mod renames;
pub(crate) mod revision;
pub(crate) mod scope;
mod statement;
pub(crate) mod tags;
mod trees;
mod unstored;

pub(crate) use advance::{RefMove, collides};
pub(crate) use edit::Edits;
pub(crate) use grafts::Grafts;
pub(crate) use lineage::{Event, Lineage, Purpose};
pub(crate) use location::Location;
pub(crate) use now::now;
#[cfg(test)]
pub(crate) use now::set_now;
pub(crate) use reach::Reference;
pub(crate) use record::Addition;
pub(crate) use ref_update::RefWriter;
pub(crate) use trees::{Change, Listings};

use crate::error::{Error, Result};
use crate::object::tree::{Entry, Mode};
use crate::object::{Kind, Malformed, ObjectId};
use crate::odb::{Object, Odb};

/// What a name stands for in one snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Node {
    /// One of the five canonical modes.
    pub mode: Mode,
    pub id: ObjectId,
}

impl From<Entry<'_>> for Node {
    fn from(entry: Entry<'_>) -> Node {
        Node { mode: entry.mode.canonical(), id: entry.id }
    }
}

impl Node {
    pub(crate) fn tree(id: ObjectId) -> Node {
        Node { mode: Mode::TREE, id }
    }

    pub(crate) fn is_tree(&self) -> bool {
        self.mode == Mode::TREE
    }

    pub(crate) fn is_blob(&self) -> bool {
        !self.is_tree() && self.mode != Mode::SUBMODULE
    }
}

/// Reads the snapshots of a repository.
#[derive(Clone, Copy)]
pub(crate) struct History<'a> {
    pub odb: &'a Odb,
    pub refs: &'a Location,
    pub memory: &'a Memory,
}

/// What an open store remembers between calls.
#[derive(Default)]
pub(crate) struct Memory {
    recent: lineage::Recent,
    pub unstored: unstored::Unstored,
}

impl History<'_> {
    /// An object that history refers to, so that its absence is damage.
    pub(crate) fn object(&self, id: ObjectId, kind: Kind) -> Result<Object> {
        let object = self.memory.unstored.get(id).map_or_else(|| self.odb.read(id), Ok);
        let object = object.map_err(|error| self.lost(error))?;
        self.check_kind(id, object.kind, kind)?;
        Ok(object)
    }

    pub(crate) fn check_kind(&self, id: ObjectId, found: Kind, wanted: Kind) -> Result<()> {
        if found == wanted {
            return Ok(());
        }
        Err(self.damaged(id, format!("it is a {found} where history needs a {wanted}")))
    }

    /// Turns the absence of an object that history refers to into damage.
    pub(crate) fn lost(&self, error: Error) -> Error {
        match error {
            Error::Missing { id } if !self.refs.is_partial_clone() => self.missing(id),
            other => other,
        }
    }

    fn missing(&self, id: ObjectId) -> Error {
        self.damaged(id, "history refers to it, but it is missing")
    }

    pub(crate) fn malformed(&self, id: ObjectId) -> impl Fn(Malformed) -> Error {
        move |cause| self.damaged(id, cause)
    }

    fn damaged(&self, id: ObjectId, cause: impl ToString) -> Error {
        Error::damaged(&self.odb.loose().dir, cause).reading(id)
    }
}
