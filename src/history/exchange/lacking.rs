//! Finds what one side lacks of some history, knowing only the tips of what it has.
//!
//! Commits are followed from both sets of tips, newest first, until all that is left is history
//! which the other side has. So the work follows what is new, and not the length of history.
//! Wrong clocks can make the search stop early, and then only too much is taken for lacking.

use std::collections::BinaryHeap;

use crate::error::Result;
use crate::history::{Grafts, History, Reference};
use crate::object::{IdMap, Kind, ObjectId};
use crate::progress::Stage;

/// The objects to send.
#[derive(Default)]
pub(crate) struct Lacking {
    pub objects: IdMap<Kind>,
    /// Some of what the other side has: above all, the snapshots that the new ones follow.
    pub held: IdMap<Kind>,
}

/// A commit that the search has met.
struct Met {
    time: i64,
    /// It is `None` if the commit cannot be read.
    tree: Option<ObjectId>,
    parents: Vec<ObjectId>,
    is_held: bool,
    is_followed: bool,
}

/// The commits near the edge of what the other side has.
pub(super) struct Edge<'a> {
    history: History<'a>,
    grafts: &'a Grafts,
    met: IdMap<Met>,
    /// The commits whose parents are still to be followed, by time.
    pending: BinaryHeap<(i64, ObjectId)>,
    /// How many of those are not known to be held.
    pending_new: usize,
}

impl<'a> Edge<'a> {
    /// Follows `tips` back to what `held` leads to. What cannot be read is a dead end.
    pub(super) fn find(
        history: History<'a>,
        tips: &[ObjectId],
        held: &[ObjectId],
        grafts: &'a Grafts,
    ) -> Self {
        let (met, pending) = Default::default();
        let mut edge = Edge { history, grafts, met, pending, pending_new: 0 };
        for (ids, is_held) in [(held, true), (tips, false)] {
            for &id in ids {
                if let Ok((commit, Kind::Commit)) = history.peel(id) {
                    edge.meet(commit, is_held);
                }
            }
        }
        // A held commit may lead to one that looks new, as long as it is not older than that.
        let mut oldest_new = i64::MAX;
        while let Some((time, id)) = edge.pending.pop()
            && (edge.pending_new > 0 || time >= oldest_new)
        {
            let commit = edge.met.get_mut(&id).expect("a pending commit has been met");
            commit.is_followed = true;
            let (parents, is_held) = (commit.parents.clone(), commit.is_held);
            if !is_held {
                (edge.pending_new, oldest_new) = (edge.pending_new - 1, oldest_new.min(time));
            }
            parents.into_iter().for_each(|parent| edge.meet(parent, is_held));
        }
        edge
    }

    fn meet(&mut self, id: ObjectId, is_held: bool) {
        if self.met.contains_key(&id) {
            return if is_held {
                self.mark_held(id)
            };
        }
        let mut met = Met { time: 0, tree: None, parents: Vec::new(), is_held, is_followed: true };
        if let Ok(commit) = self.history.commit(id) {
            let (time, parents) = (commit.time, self.grafts.parents(id, commit.parents));
            met = Met { time, tree: Some(commit.tree), parents, is_held, is_followed: false };
            self.pending.push((met.time, id));
            self.pending_new += usize::from(!is_held);
        }
        self.met.insert(id, met);
    }

    /// Notes that a commit is held after all, and with it the ancestors that have been met.
    fn mark_held(&mut self, id: ObjectId) {
        let mut ancestors = vec![id];
        while let Some(id) = ancestors.pop() {
            let Some(commit) = self.met.get_mut(&id).filter(|it| !it.is_held) else { continue };
            commit.is_held = true;
            match commit.is_followed {
                true => ancestors.extend(&commit.parents),
                false => self.pending_new -= 1,
            }
        }
    }

    /// The commits that the other side lacks, as far as they can be read.
    pub(super) fn new_commits(&self) -> impl Iterator<Item = ObjectId> {
        self.met.iter().filter(|(_, it)| !it.is_held && it.tree.is_some()).map(|(id, _)| *id)
    }

    /// The held commits that were met, and all the files of those that new commits follow. A shallow
    /// clone's new commits may follow none, so the commits at which it ends count too.
    fn held(&self) -> Result<IdMap<Kind>> {
        let parents = self.met.values().filter(|it| !it.is_held).flat_map(|it| &it.parents);
        let nearest = parents.chain(self.grafts.0.keys()).filter_map(|id| self.met.get(id));
        let mut trees = Vec::from_iter(nearest.filter(|it| it.is_held).filter_map(|it| it.tree));
        trees.sort_unstable();
        trees.dedup();
        let mut held = self.history.reachable_despite_damage(trees, &IdMap::default())?;
        held.extend(
            self.met.iter().filter(|(_, it)| it.is_held).map(|(&id, _)| (id, Kind::Commit)),
        );
        Ok(held)
    }
}

impl History<'_> {
    /// What `tips` lead to, short of what is known to be behind the `held` ones. Each object is
    /// seen to be there and of the right kind. One that is absent gives [`Error::Missing`].
    ///
    /// [`Error::Missing`]: crate::Error::Missing
    pub(crate) fn lacking(
        &self,
        tips: &[ObjectId],
        held: &[ObjectId],
        grafts: &Grafts,
        stage: &Stage<'_>,
    ) -> Result<Lacking> {
        let mut found = Lacking::default();
        if !held.is_empty() {
            found.held = Edge::find(*self, tips, held, grafts).held()?;
        }
        for &id in held {
            found.held.extend(self.odb.header(id).ok().map(|header| (id, header.kind)));
        }
        let enter = |Reference { id, kind }| {
            if let Some(&known) = found.held.get(&id).or(found.objects.get(&id)) {
                return self.check_kind(id, known, kind.unwrap_or(known)).map(|()| None);
            }
            stage.advance(1)?;
            let kind = self.odb.header(id)?.kind;
            found.objects.insert(id, kind);
            Ok(Some(kind))
        };
        self.reach(tips.iter().copied(), grafts, enter, |_, error| Err(error))?;
        Ok(found)
    }
}
