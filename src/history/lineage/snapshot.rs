//! What a lineage remembers of one commit.

use std::sync::Arc;

use super::Rank;
use crate::error::Result;
use crate::history::marks::{Listing, Marks};
use crate::history::permissions::Noted;
use crate::history::scope::{Role, Scope};
use crate::history::{History, Node, name};
use crate::object::commit::{self, Commit};
use crate::object::{Kind, ObjectId};

/// A commit in an ordered history. Its *place* is its index in
/// [`Lineage::snapshots`](super::Lineage::snapshots).
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub id: ObjectId,
    pub tree: ObjectId,
    pub time: i64,
    pub rank: Rank,
    /// Places, all before this snapshot's own.
    pub parents: Vec<usize>,
    /// What its add covered, as text for [`Scope::parse`].
    pub(super) scope: Vec<u8>,
    /// What it says of itself if a removal has rewritten it.
    pub marks: Option<Arc<Marks>>,
    /// Changes when its record of permissions does; none if it has no record.
    pub permissions: Option<u64>,
    /// Whether it or any ancestor has a record of permissions.
    pub(super) is_noted: bool,
    pub(super) changes: Changes,
}

/// What is known of how a snapshot differs from its first parent.
#[derive(Clone, Debug)]
pub(super) enum Changes {
    Unknown,
    TooMany,
    /// Each name that differs, by its number, and what it has become.
    Listed(Vec<(u32, Option<Node>)>),
}

impl Snapshot {
    /// A snapshot that has no place yet, and the ids of its parents.
    pub(super) fn read(history: &History<'_>, id: ObjectId) -> Result<(Snapshot, Vec<ObjectId>)> {
        let (text, hash) = (history.object(id, Kind::Commit)?.data, history.odb.hash);
        let commit = Commit::parse(&text, hash).map_err(history.malformed(id))?;
        let marks = commit.rewritten.as_ref().and_then(|header| Marks::parse(header, hash));
        let snapshot = Snapshot {
            scope: Scope::text_of(&commit, commit::is_by_a_store(&text)),
            marks: marks.map(Arc::new),
            permissions: commit.permissions_hash(),
            ..Snapshot::new(id, commit.tree, commit.time)
        };
        Ok((snapshot, commit.parents))
    }

    pub(super) fn new(id: ObjectId, tree: ObjectId, time: i64) -> Snapshot {
        let (rank, parents, scope, marks, permissions, is_noted) = Default::default();
        let changes = Changes::Unknown;
        Snapshot { id, tree, time, rank, parents, scope, marks, permissions, is_noted, changes }
    }

    /// A stand-in for the merge of a fill into this snapshot, whose tree is not known yet.
    pub(super) fn fill_with(&self, parents: Vec<usize>) -> Snapshot {
        let (scope, changes) = (Scope::silent(Role::Fill), Changes::Listed(Vec::new()));
        Snapshot { parents, scope, changes, marks: None, ..self.clone() }
    }

    /// The id that it had before any removal. Commits with one origin are the same add.
    pub(crate) fn origin(&self) -> ObjectId {
        self.marks.as_ref().map_or(self.id, |marks| marks.origin)
    }

    pub(crate) fn role(&self) -> Role {
        Scope::role(&self.scope)
    }

    pub(crate) fn is_dated(&self) -> bool {
        matches!(self.role(), Role::Dated(_))
    }

    pub(crate) fn scope(&self) -> Scope {
        Scope::parse(&self.scope)
    }

    /// Whether it is a merge whose tree may have more than the statements before it give.
    pub(in crate::history) fn is_stating_merge(&self) -> bool {
        self.parents.len() > 1 && !Scope::is_silent(&self.scope) && !self.has_complete_marks()
    }

    pub(super) fn has_complete_marks(&self) -> bool {
        self.marks.as_ref().is_some_and(|marks| marks.is_complete)
    }

    pub(in crate::history) fn listing(&self) -> Option<&Listing> {
        self.marks.as_ref().map(|marks| &marks.listing)
    }

    /// Whether a removal has taken what the add saw of `leaf` out of its tree.
    pub(in crate::history) fn is_unseen(&self, leaf: &[u8]) -> bool {
        let is_listed =
            |marks: &Arc<Marks>| name::upwards(leaf).any(|it| marks.unseen.contains(it));
        self.marks.as_ref().is_some_and(is_listed)
    }

    /// Whether the add was forgotten as a version of `leaf`, or of a folder that holds it.
    pub(in crate::history) fn hides(&self, leaf: &[u8]) -> bool {
        self.listing().is_some_and(|listing| listing.hides(leaf))
    }

    /// Where its permissions are recorded.
    pub(in crate::history) fn noted(&self) -> Noted {
        Noted { commit: self.id, hash: self.permissions, is_inherited: self.is_noted }
    }
}
