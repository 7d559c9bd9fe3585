//! Moves refs onto a history that has been rewritten.

use super::ledger::Ledger;
use super::record::{Cause, Edit, Edits as Removed, Removal};
use super::{LEDGER, Rewrite, history_refs};
use crate::error::Result;
use crate::history::refs::RefMap;
use crate::history::{Change, Edits, History, Node, name};
use crate::object::commit::{self, Commit};
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::Batch;

const EMPTIED_MESSAGE: &[u8] = b"Remove all versions\n";
const KEPT_MESSAGE: &[u8] = b"Keep the files that this ref had\n";

impl Rewrite<'_> {
    /// Rewrites what `refs` lead to, and gives their new values. With `merged`, only the refs of
    /// those names may lose files to a forget, because they meet the versions that came later.
    pub(super) fn refs(&mut self, refs: &RefMap, merged: Option<&[&[u8]]>) -> Result<RefMap> {
        self.run(refs.values().copied())?;
        let moved = refs.iter().map(|(name, &id)| {
            let keeps_files = merged.is_some_and(|merged| !merged.contains(&&name[..]));
            Ok((name.clone(), self.target(id, keeps_files)?))
        });
        moved.collect()
    }

    /// What a ref or a tag that points at `id` must point at now.
    pub(crate) fn target(&self, mut id: ObjectId, keeps_files: bool) -> Result<ObjectId> {
        let (history, old, mut tags) = (self.history, id, Vec::new());
        let (peeled, kind) = history.peel(id)?;
        if kind != Kind::Commit || self.outcome(peeled) == Some(peeled) {
            return Ok(old);
        }
        while id != peeled {
            let tag = history.object(id, Kind::Tag)?.data;
            id = commit::tag_target(&tag, history.odb.hash).map_err(history.malformed(id))?;
            tags.push(tag);
        }
        let batch = Batch::new(history.odb, 0, history.odb.disk.sync);
        let mut new = self.tip(peeled, keeps_files, &batch)?;
        for tag in tags.iter().rev() {
            new = batch.put(Kind::Tag, &commit::retargeted(tag, new))?;
        }
        batch.commit().map(|()| new)
    }

    /// The outcome of a commit, with one more on top if that has to bring back files or there is
    /// no outcome. What a purge has taken is never brought back.
    fn tip(&self, id: ObjectId, keeps_files: bool, batch: &Batch<'_>) -> Result<ObjectId> {
        let (history, new, old) = (self.history, self.outcome(id), self.history.commit(id)?);
        let put = &|tree: &[u8]| batch.put(Kind::Tree, tree);
        let root = Node::tree(new.map_or_else(|| put(b""), |new| Ok(self.ancestry.get(new).tree))?);
        let mut record = history.permissions(new.unwrap_or(id))?;
        let mut edits = Edits::default();
        if keeps_files {
            let theirs = history.permissions(id)?;
            let changes =
                history.changes(Change::between(Some(root), Some(Node::tree(old.tree))))?;
            let is_purged = |file: &[u8]| name::upwards(file).any(|it| self.purged.contains(it));
            for Change { name, old, new } in changes.iter().filter(|it| !is_purged(&it.name)) {
                new.inspect(|node| record.set(name, node.mode, theirs.get(name, node.mode)));
                if [old, new].into_iter().flatten().all(|node| !node.is_tree()) {
                    edits.replace(name, *new);
                }
            }
        }
        let tree = edits.apply(&history, Some(root), put)?.unwrap_or(root);
        if let Some(new) = new.filter(|_| tree == root) {
            return Ok(new);
        }
        let message = if tree == root { EMPTIED_MESSAGE } else { KEPT_MESSAGE };
        let commit = Commit::new(tree.id, Vec::from_iter(new), old.time, message.into());
        batch.put(Kind::Commit, &history.with_permissions(commit, &record)?.to_bytes())
    }
}

impl History<'_> {
    /// Carries out a new removal on all of `refs`, and records it. Gives the refs as they should
    /// be, and the record's id. The files of the commit `protected` stay as they are.
    pub(crate) fn remove(
        &self,
        refs: &RefMap,
        cause: Cause,
        edits: Removed,
        protected: Option<ObjectId>,
    ) -> Result<(RefMap, ObjectId)> {
        let (grafts, mut ledger) = (self.grafts()?, Ledger::of(*self, refs)?);
        let mut removal = Removal { cause, number: 0, edits };
        let mut rewrite = Rewrite::new(*self, &grafts, [&removal]);
        rewrite.protected = protected;
        let mut new = refs.clone();
        new.extend(rewrite.refs(&history_refs(refs), (cause == Cause::Forget).then_some(&[]))?);

        // To drop a snapshot is shorter to say. But it would also take what an earlier removal
        // has taken, which may yet be undone; and for a purge the names are needed.
        if cause == Cause::Forget {
            let earlier = ledger.in_force(*self)?;
            let earlier: foldhash::HashSet<_> =
                earlier.values().flat_map(|it| it.edits.keys()).collect();
            let dropped = rewrite.dropped.iter().filter(|origin| !earlier.contains(origin));
            removal.edits.extend(dropped.map(|&origin| (origin, Edit::dropping())));
        }
        let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
        let record = ledger.add(cause, removal.edits, &batch)?;
        new.insert(LEDGER.to_vec(), ledger.write(&batch)?);
        batch.commit().map(|()| (new, record))
    }

    /// The objects that the history of the refs `old` has and that of `new` lacks, and how many
    /// the reverse holds for. Fails if the new history is not whole.
    pub(crate) fn difference(&self, old: &RefMap, new: &RefMap) -> Result<(IdMap<Kind>, usize)> {
        let all = |refs| self.reachable(history_refs(refs).into_values(), &IdMap::default());
        let (lost, kept) = rayon::join(|| all(old), || all(new));
        let (mut lost, kept) = (lost?, kept?);
        let gained = kept.keys().filter(|id| lost.remove(id).is_none()).count();
        Ok((lost, gained))
    }
}
