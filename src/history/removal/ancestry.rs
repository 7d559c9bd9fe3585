//! The shape of a history while it is being rewritten, for the questions that a merge raises.

use std::collections::BinaryHeap;

use crate::error::Result;
use crate::history::{History, Node};
use crate::object::commit::Commit;
use crate::object::{IdMap, IdSet, ObjectId};

/// What is remembered of a commit.
pub(super) struct Vertex {
    pub tree: ObjectId,
    /// As [`Commit::permissions_hash`].
    pub permissions: Option<u64>,
    /// Whether it or any ancestor has a record of permissions.
    pub is_noted: bool,
    parents: Vec<ObjectId>,
    /// The latest date up to here, and the length of the longest line. It rises from parent to child.
    rank: (i64, u64),
}

/// Commits, old and new. Each is put in after its parents.
#[derive(Default)]
pub(super) struct Ancestry(IdMap<Vertex>);

impl Ancestry {
    pub(super) fn insert(&mut self, id: ObjectId, commit: &Commit) {
        let parents = || commit.parents.iter().map(|parent| self.get(*parent));
        let time = parents().map(|parent| parent.rank.0).fold(commit.time, i64::max);
        let length = parents().map(|parent| parent.rank.1 + 1).max().unwrap_or(0);
        let vertex = Vertex {
            tree: commit.tree,
            permissions: commit.permissions_hash(),
            is_noted: commit.permissions.is_some() || parents().any(|parent| parent.is_noted),
            parents: commit.parents.clone(),
            rank: (time, length),
        };
        self.0.insert(id, vertex);
    }

    pub(super) fn get(&self, id: ObjectId) -> &Vertex {
        self.0.get(&id).expect("parents are put in first")
    }

    /// Those of `commits` that no other of them leads to.
    pub(super) fn independent(&self, commits: &[ObjectId]) -> Vec<ObjectId> {
        let is_reached =
            |id: ObjectId| commits.iter().any(|&from| from != id && self.leads(from, id));
        commits.iter().copied().filter(|&id| !is_reached(id)).collect()
    }

    fn leads(&self, from: ObjectId, to: ObjectId) -> bool {
        let (mut seen, mut pending, goal) = (IdSet::default(), vec![from], self.get(to).rank);
        while let Some(id) = pending.pop() {
            let vertex = self.get(id);
            if id == to {
                return true;
            } else if vertex.rank.0 >= goal.0 && vertex.rank.1 > goal.1 && seen.insert(id) {
                pending.extend(&vertex.parents);
            }
        }
        false
    }

    /// Of what the file `name` is in each of `commits`, the version that was recorded last.
    pub(super) fn latest(
        &self,
        history: History<'_>,
        commits: &[ObjectId],
        name: &[u8],
    ) -> Result<Option<Node>> {
        let file = |id| -> Result<_> {
            Ok(history.find(self.get(id).tree, name)?.filter(|node| !node.is_tree()))
        };
        let mut pending: BinaryHeap<_> =
            commits.iter().map(|&id| (self.get(id).rank, id)).collect();
        let mut seen = IdSet::default();
        while let Some((_, id)) = pending.pop() {
            let (node, parents) = (file(id)?, &self.get(id).parents);
            let mut is_new = node.is_some() || !parents.is_empty();
            for &parent in parents {
                if file(parent)? == node {
                    is_new = false;
                    pending.extend(seen.insert(parent).then(|| (self.get(parent).rank, parent)));
                }
            }
            if is_new {
                return Ok(node);
            }
        }
        Ok(None)
    }
}
