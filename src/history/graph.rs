//! Reads commits, follows their parents, and puts them in one order: parents first, and
//! otherwise by date.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::History;
use crate::error::Result;
use crate::object::commit::{self, Commit};
use crate::object::{IdSet, Kind, ObjectId};

impl History<'_> {
    /// A commit that history refers to.
    pub(crate) fn commit(&self, id: ObjectId) -> Result<Commit> {
        let object = self.object(id, Kind::Commit)?;
        Commit::parse(&object.data, self.odb.hash).map_err(self.malformed(id))
    }

    /// The tree of the newest snapshot.
    pub(crate) fn newest_tree(&self) -> Result<Option<ObjectId>> {
        self.refs.head()?.map(|id| Ok(self.commit(id)?.tree)).transpose()
    }

    /// The object that an annotated tag leads to; any other object itself.
    pub(crate) fn peel(&self, mut id: ObjectId) -> Result<(ObjectId, Kind)> {
        loop {
            match self.odb.header(id).map_err(|error| self.lost(error))?.kind {
                Kind::Tag => {
                    let tag = self.object(id, Kind::Tag)?;
                    id =
                        commit::tag_target(&tag.data, self.odb.hash).map_err(self.malformed(id))?;
                }
                kind => return Ok((id, kind)),
            }
        }
    }

    /// The commits that `HEAD` and the refs point at.
    pub(crate) fn all_tips(&self) -> Result<Vec<ObjectId>> {
        let mut refs = self.refs.all()?;
        refs.retain(|name, _| super::removal::is_history(name));
        self.commits_among(self.refs.head()?.into_iter().chain(refs.into_values()))
    }

    /// The commits that some refs or tags lead to.
    pub(crate) fn commits_among(
        &self,
        ids: impl IntoIterator<Item = ObjectId>,
    ) -> Result<Vec<ObjectId>> {
        let peeled = ids.into_iter().map(|id| self.peel(id)).collect::<Result<Vec<_>>>()?;
        Ok(peeled.into_iter().filter(|(_, kind)| *kind == Kind::Commit).map(|(id, _)| id).collect())
    }

    /// Whether `ancestor` is `commit` or in its history.
    pub(crate) fn descends_from(&self, commit: ObjectId, ancestor: ObjectId) -> Result<bool> {
        let grafts = self.grafts()?;
        // Breadth first, so that a near ancestor is found without following a merged branch to its root.
        let (mut seen, mut pending) = (IdSet::default(), VecDeque::from([commit]));
        while let Some(id) = pending.pop_front() {
            if id == ancestor {
                return Ok(true);
            }
            if seen.insert(id) {
                pending.extend(grafts.parents(id, self.commit(id)?.parents));
            }
        }
        Ok(false)
    }
}

/// The numbers below `count`, each after its `parents`, and otherwise by `key`.
/// Any that are in a cycle, or after one, are left out.
pub(crate) fn parents_first<'p, K: Ord>(
    count: usize,
    parents: impl Fn(usize) -> &'p [usize],
    key: impl Fn(usize) -> K,
) -> Vec<usize> {
    let mut links: Vec<_> =
        (0..count).flat_map(|child| parents(child).iter().map(move |&at| (at, child))).collect();
    links.sort_unstable();
    let mut waiting_for: Vec<_> = (0..count).map(|at| parents(at).len()).collect();
    let entry = |at: usize| Reverse((key(at), at));
    let mut ready: BinaryHeap<_> =
        (0..count).filter(|&at| waiting_for[at] == 0).map(entry).collect();
    let mut order = Vec::with_capacity(count);
    while let Some(Reverse((_, at))) = ready.pop() {
        order.push(at);
        let from_here = &links[links.partition_point(|&(parent, _)| parent < at)..];
        for &(_, child) in from_here.iter().take_while(|&&(parent, _)| parent == at) {
            waiting_for[child] -= 1;
            ready.extend((waiting_for[child] == 0).then(|| entry(child)));
        }
    }
    order
}
