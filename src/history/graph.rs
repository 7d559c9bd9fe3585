//! Puts the snapshots of a history in one order: parents first, and otherwise by date.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::History;
use crate::error::{Error, Result};
use crate::object::commit::{self, Commit};
use crate::object::{IdMap, IdSet, Kind, ObjectId};

/// A commit in an ordered history.
#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub id: ObjectId,
    pub tree: ObjectId,
    pub time: i64,
    pub message: Vec<u8>,
    /// Places in the order, all before this snapshot's own.
    pub parents: Vec<usize>,
}

impl History<'_> {
    /// A commit, whose parents have no places yet, and their ids.
    pub(crate) fn snapshot(&self, id: ObjectId) -> Result<(Snapshot, Vec<ObjectId>)> {
        let object = self.object(id, Kind::Commit)?;
        let Commit { tree, parents, time, message } =
            Commit::parse(&object.data, self.odb.hash).map_err(self.malformed(id))?;
        let message = message.trim_ascii_end().to_vec();
        Ok((Snapshot { id, tree, time, message, parents: Vec::new() }, parents))
    }

    /// The tree of the newest snapshot.
    pub(crate) fn newest_tree(&self) -> Result<Option<ObjectId>> {
        self.refs.head()?.map(|id| Ok(self.snapshot(id)?.0.tree)).transpose()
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
        let mut tips = Vec::new();
        for id in self.refs.head()?.into_iter().chain(self.refs.all()?.into_values()) {
            if let (commit, Kind::Commit) = self.peel(id)? {
                tips.push(commit);
            }
        }
        Ok(tips)
    }

    /// Whether `ancestor` is `commit` or in its history.
    pub(crate) fn descends_from(&self, commit: ObjectId, ancestor: ObjectId) -> Result<bool> {
        let shallow = self.refs.shallow()?;
        let (mut seen, mut pending) = (IdSet::default(), vec![commit]);
        while let Some(id) = pending.pop() {
            if id == ancestor {
                return Ok(true);
            }
            if seen.insert(id) && !shallow.contains(&id) {
                pending.extend(self.snapshot(id)?.1);
            }
        }
        Ok(false)
    }

    /// Every snapshot that leads to `tips`, oldest first.
    pub(crate) fn snapshots(&self, tips: &[ObjectId]) -> Result<Vec<Snapshot>> {
        self.snapshots_with(tips, &mut Err)
    }

    /// As [`History::snapshots`]. History ends at a commit that cannot be read if `on_error` allows.
    pub(crate) fn snapshots_with(
        &self,
        tips: &[ObjectId],
        on_error: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Vec<Snapshot>> {
        let shallow = self.refs.shallow()?;
        let (mut found, mut places, mut pending) = (Vec::new(), IdMap::default(), tips.to_vec());
        while let Some(id) = pending.pop() {
            if places.contains_key(&id) {
                continue;
            }
            match self.snapshot(id) {
                Ok((snapshot, parents)) => {
                    let parents = if shallow.contains(&id) { Vec::new() } else { parents };
                    pending.extend(&parents);
                    places.insert(id, found.len());
                    found.push((snapshot, parents));
                }
                Err(error) => on_error(error)?,
            }
        }
        let linked = found.into_iter().map(|(snapshot, parents)| {
            let parents = parents.iter().filter_map(|id| places.get(id).copied()).collect();
            Snapshot { parents, ..snapshot }
        });
        Ok(in_order(linked.collect()))
    }
}

fn in_order(mut snapshots: Vec<Snapshot>) -> Vec<Snapshot> {
    let mut children = vec![Vec::new(); snapshots.len()];
    let mut waiting_for: Vec<_> = snapshots.iter().map(|snapshot| snapshot.parents.len()).collect();
    for (child, snapshot) in snapshots.iter().enumerate() {
        snapshot.parents.iter().for_each(|&parent| children[parent].push(child));
    }
    let key = |at: usize| Reverse((snapshots[at].time, snapshots[at].id, at));
    let mut ready: BinaryHeap<_> =
        (0..snapshots.len()).filter(|&at| waiting_for[at] == 0).map(key).collect();
    let (mut places, mut next) = (vec![0; snapshots.len()], 0);
    while let Some(Reverse((.., at))) = ready.pop() {
        places[at] = next;
        next += 1;
        for &child in &children[at] {
            waiting_for[child] -= 1;
            ready.extend((waiting_for[child] == 0).then(|| key(child)));
        }
    }
    for snapshot in &mut snapshots {
        snapshot.parents.iter_mut().for_each(|parent| *parent = places[*parent]);
    }
    let mut placed: Vec<_> = places.into_iter().zip(snapshots).collect();
    placed.sort_by_cached_key(|(place, _)| *place);
    placed.into_iter().map(|(_, snapshot)| snapshot).collect()
}
