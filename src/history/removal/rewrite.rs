//! Rewrites commits, parents first, so that they lack what some removals take.
//!
//! A commit whose origin is already *known* becomes the commit that is known. So an old copy of
//! a history falls onto the new one, and only what was added to it meanwhile is rebased.

use std::cell::Cell;

use super::Marks;
use super::ancestry::Ancestry;
use super::rebase::{Parent, Rebase};
use super::record::{Cause, Edit, Edits, Names, Removal};
use crate::error::{Error, Result};
use crate::history::graph::parents_first;
use crate::history::permissions::{Reader, RebaseSides, Record, Recorded, Side};
use crate::history::{Grafts, History, Node, name};
use crate::object::commit::{self, Commit};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::Batch;

/// Bytes of new trees and commits that are held until they are written out. Less makes more packs.
const BATCH_BYTES: usize = 64 << 20;

/// Stores a new object, and gives its id.
type Put<'a> = dyn Fn(Kind, &[u8]) -> Result<ObjectId> + 'a;

/// A commit as it is, with the parents that grafts give it.
struct Old {
    id: ObjectId,
    commit: Commit,
}

/// One rewrite of a history.
pub(crate) struct Rewrite<'a> {
    pub(super) history: History<'a>,
    grafts: &'a Grafts,
    edits: Edits,
    /// The names that purges strip anywhere.
    pub(super) purged: Names,
    /// A commit whose files must stay as they are.
    pub(super) protected: Option<ObjectId>,
    /// The commit that stands for each origin.
    known: IdMap<ObjectId>,
    /// What each commit has become; none if it is gone with all before it.
    mapped: IdMap<Option<ObjectId>>,
    pub(super) ancestry: Ancestry,
    reader: Reader<'a>,
    /// The origins of the commits that are gone.
    pub(super) dropped: Vec<ObjectId>,
}

impl<'a> Rewrite<'a> {
    pub(super) fn new<'r>(
        history: History<'a>,
        grafts: &'a Grafts,
        removals: impl IntoIterator<Item = &'r Removal>,
    ) -> Self {
        let (mut edits, mut purged) = (Edits::new(), Names::new());
        for removal in removals {
            for (origin, edit) in &removal.edits {
                edits.entry(*origin).or_default().extend(edit);
                let names = edit.stripped.iter().filter(|_| removal.cause == Cause::Purge);
                purged.extend(names.cloned());
            }
        }
        let (known, mapped, ancestry, dropped) = Default::default();
        let (reader, protected) = (Reader::new(history, b""), None);
        Rewrite {
            history,
            grafts,
            edits,
            purged,
            protected,
            known,
            mapped,
            ancestry,
            reader,
            dropped,
        }
    }

    /// Takes all that `tips` lead to as right, and known.
    pub(super) fn know(&mut self, tips: impl IntoIterator<Item = ObjectId>) -> Result<()> {
        for Old { id, commit } in self.unmapped(tips)? {
            self.known.entry(commit.origin(id, self.history.odb.hash)).or_insert(id);
            self.mapped.insert(id, Some(id));
        }
        Ok(())
    }

    /// Rewrites all that `tips` lead to. The new objects are durable if the database syncs.
    pub(crate) fn run(&mut self, tips: impl IntoIterator<Item = ObjectId>) -> Result<()> {
        let (history, mut commits) = (self.history, self.unmapped(tips)?.into_iter());
        while commits.len() > 0 {
            let batch = Batch::new(history.odb, 2 * commits.len(), history.odb.disk.sync);
            let (pending, bytes) = (history.pending(&batch), Cell::new(0));
            let put = &|kind, content: &[u8]| {
                bytes.set(bytes.get() + content.len());
                pending.put(kind, content)
            };
            while bytes.get() < BATCH_BYTES
                && let Some(old) = commits.next()
            {
                let new = self.commit(&old, put)?;
                self.mapped.insert(old.id, new);
            }
            drop(pending);
            batch.commit()?;
        }
        Ok(())
    }

    /// What a commit that has been run has become.
    pub(crate) fn outcome(&self, id: ObjectId) -> Option<ObjectId> {
        self.mapped.get(&id).copied().flatten()
    }

    /// The commits that `tips` lead to and that have no outcome yet, parents first.
    fn unmapped(&mut self, tips: impl IntoIterator<Item = ObjectId>) -> Result<Vec<Old>> {
        let (mut pending, mut found) = (self.history.commits_among(tips)?, Vec::new());
        let mut places = IdMap::default();
        while let Some(id) = pending.pop() {
            if !self.mapped.contains_key(&id) && !places.contains_key(&id) {
                let mut commit = self.history.commit(id)?;
                commit.parents = self.grafts.parents(id, commit.parents);
                pending.extend(&commit.parents);
                places.insert(id, found.len());
                found.push(Some(Old { id, commit }));
            }
        }
        let all = || found.iter().flatten();
        let placed =
            |old: &Old| old.commit.parents.iter().flat_map(|id| places.get(id)).copied().collect();
        let parents: Vec<Vec<usize>> = all().map(placed).collect();
        let keys: Vec<_> = all()
            .map(|old| (old.commit.time, old.commit.origin(old.id, self.history.odb.hash), old.id))
            .collect();
        let order = parents_first(found.len(), |at| &parents[at], |at| keys[at]);
        if order.len() < found.len() {
            let path = self.history.refs.path(b"info/grafts");
            return Err(Error::damaged(&path, "it makes a commit its own ancestor"));
        }
        let ordered: Vec<_> = order.into_iter().filter_map(|at| found[at].take()).collect();
        ordered.iter().for_each(|old| self.ancestry.insert(old.id, &old.commit));
        Ok(ordered)
    }

    fn commit(&mut self, old: &Old, put: &Put<'_>) -> Result<Option<ObjectId>> {
        let mut marks = Marks::of(old.id, &old.commit, self.history.odb.hash);
        let origin = marks.origin;
        if let Some(&known) = self.known.get(&origin) {
            return Ok(Some(known));
        }
        let edit = self.edits.get(&origin);
        if edit.is_none() && old.commit.parents.iter().all(|&id| self.outcome(id) == Some(id)) {
            self.known.insert(origin, old.id);
            return Ok(Some(old.id));
        }
        let mut edit = edit.cloned().unwrap_or_default();
        edit.repeated.append(&mut marks.repeated);

        let text = self.history.object(old.id, Kind::Commit)?.data;
        let is_our_merge = old.commit.parents.len() > 1 && commit::is_by_a_store(&text);
        let may_go = edit.removes() || !marks.partial.is_empty() || is_our_merge;
        let mut seen = IdSet::default();
        let parents = old.commit.parents.iter().filter_map(|&parent| self.outcome(parent));
        let mut parents: Vec<_> = parents.filter(|&parent| seen.insert(parent)).collect();
        if may_go && parents.len() > 1 {
            parents = self.ancestry.independent(&parents);
        }
        let tree = self.tree(old, &parents, &edit, &mut marks, put)?;
        let new = Commit { tree, parents, rewritten: Some(marks.to_bytes()), ..old.commit.clone() };
        let record = self.permissions(old, &new, &edit)?;

        let stays = edit.stays || !marks.repeated.is_empty() || self.protected == Some(old.id);
        if may_go && !stays && self.changes_nothing(&new, record.as_ref())? {
            self.dropped.push(origin);
            return Ok(new.parents.first().copied());
        }
        let new = match &record {
            Some(record) => self.history.with_permissions(new, record)?,
            None => new,
        };
        let id = put(Kind::Commit, &new.in_place_of(&text))?;
        self.ancestry.insert(id, &new);
        self.known.insert(origin, id);
        self.mapped.insert(id, Some(id));
        Ok(Some(id))
    }

    /// The new tree of a commit that gets these `parents`. Brings its `marks` up to date.
    fn tree(
        &self,
        old: &Old,
        parents: &[ObjectId],
        edit: &Edit,
        marks: &mut Marks,
        put: &Put<'_>,
    ) -> Result<ObjectId> {
        let root = |id: ObjectId| Node::tree(self.ancestry.get(id).tree);
        let pair = |&id: &ObjectId| Parent { old: Some(root(id)), new: self.outcome(id).map(root) };
        let mut pairs: Vec<_> = old.commit.parents.iter().map(pair).collect();
        if pairs.is_empty() {
            pairs.push(Parent { old: None, new: None });
        }
        let put_tree = &|tree: &[u8]| put(Kind::Tree, tree);
        let latest = &|name: &[u8]| self.ancestry.latest(self.history, parents, name);
        let mut rebase = Rebase::new(self.history, edit, put_tree, latest);
        let rebased = rebase.node(b"", Some(root(old.id)), &pairs)?;
        let tree = match rebased {
            _ if self.protected == Some(old.id) => old.commit.tree,
            Some(node) => node.id,
            None => put_tree(b"")?,
        };

        marks.withdrawn.extend(edit.stripped.iter().filter(|name| !name.ends_with(b"/")).cloned());
        marks.partial.extend(edit.partial.iter().cloned());
        marks.repeated = rebase.repeated;
        for name in edit.repeated.iter().filter(|name| !edit.strips_file(name)) {
            // The mark of a folder goes with the folder's version.
            let is_thinned = marks.partial.iter().any(|folder| name::is_within(name, folder));
            if !(is_thinned && self.history.find(tree, name)?.is_some_and(|node| node.is_tree())) {
                marks.repeated.insert(name.clone());
            }
        }
        Ok(tree)
    }

    /// The permissions of the `new` commit, or `None` if its header can stay as it is.
    fn permissions(&mut self, old: &Old, new: &Commit, edit: &Edit) -> Result<Option<Record>> {
        let Some(sides) = self.permission_sides(old, edit) else { return Ok(None) };
        let mut read = |id: ObjectId| -> Result<Recorded> {
            let record = self.reader.record(id)?;
            self.reader.lost.take().map_or(Ok(()), Err)?;
            Ok(Recorded { tree: self.ancestry.get(id).tree, record })
        };
        let own = read(old.id)?;
        if self.protected == Some(old.id) {
            return Ok(Some(own.record));
        }
        let parents =
            sides.into_iter().map(|(old, new)| Ok((read(old)?, new.map(&mut read).transpose()?)));
        let parents = parents.collect::<Result<_>>()?;
        let verdict = &|name: &[u8]| match edit.strips_file(name) {
            true => Some(false),
            false => edit.holds(name).then_some(true),
        };
        let sides = RebaseSides { old: own, new_tree: new.tree, parents, verdict };
        self.history.rebased_permissions(&sides).map(Some)
    }

    /// Each parent and its outcome, unless it is plain that the permissions stay as they are.
    fn permission_sides(
        &self,
        old: &Old,
        edit: &Edit,
    ) -> Option<Vec<(ObjectId, Option<ObjectId>)>> {
        let sides: Vec<_> = old.commit.parents.iter().map(|&id| (id, self.outcome(id))).collect();
        let (own, noted) = (self.ancestry.get(old.id), |id| self.ancestry.get(id).permissions);
        let is_alike = |&(old, new): &(ObjectId, Option<ObjectId>)| {
            let is_unchanged = noted(old) == own.permissions || !edit.removes();
            new.is_none_or(|new| noted(new) == noted(old) && is_unchanged)
        };
        let can_stay = match &old.commit.permissions {
            // It inherits them, perhaps from a commit that goes.
            None => !own.is_noted,
            // A long record begins with the id of the commit that it builds on.
            Some(text) => {
                text.first().is_none_or(|&byte| byte == b'\n') && sides.iter().all(is_alike)
            }
        };
        (!can_stay).then_some(sides)
    }

    /// Whether a commit with this `record` is the same as its only parent, or is an empty root.
    fn changes_nothing(&mut self, commit: &Commit, record: Option<&Record>) -> Result<bool> {
        let &[parent] = &commit.parents[..] else {
            let empty = self.history.odb.hash.object_id(Kind::Tree, b"");
            return Ok(commit.parents.is_empty() && commit.tree == empty);
        };
        let vertex = self.ancestry.get(parent);
        if vertex.tree != commit.tree {
            return Ok(false);
        }
        let Some(record) = record else {
            return Ok(vertex.permissions == commit.permissions_hash());
        };
        let before = self.reader.record(parent)?;
        let [old, new] = [&before, record].map(|record| Side { record, name: b"" });
        Ok(self.history.permission_changes(Node::tree(commit.tree), old, new)?.is_empty())
    }
}
