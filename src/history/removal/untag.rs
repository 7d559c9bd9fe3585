//! Deletes tags, so that no copy of the store brings them back.
//!
//! A deletion is a record in the [`Ledger`]. It must not take another machine's tag that only has
//! the same name, so it says which snapshot the tag was of. Rewrites give commits new ids, so it
//! does that by the origins of the tag's last adds.
//!
//! A tag can also be made again, even for the same snapshot. So the deletions of a name are
//! numbered, and a copy loses its tag only to a later one than it has applied itself.

use std::collections::BTreeSet;

use super::LEDGER;
use super::ledger::Ledger;
use super::record::{Cause, DeletedTag, Removal};
use super::tips::only_keeps_files;
use crate::error::Result;
use crate::history::History;
use crate::history::refs::RefMap;
use crate::object::{IdSet, ObjectId};
use crate::odb::Batch;

/// The deletions of tags in one ledger.
pub(crate) struct Deletions<'a> {
    history: History<'a>,
    /// Each with the id of its record.
    tags: Vec<(ObjectId, DeletedTag)>,
    /// The adds that any removal has taken something from. A copy's tag may have moved off them.
    removed: IdSet,
}

impl<'a> Deletions<'a> {
    pub(crate) fn of(history: History<'a>, ledger: &Ledger) -> Result<Self> {
        let (mut tags, mut removed) = (Vec::new(), IdSet::default());
        for (id, Removal { edits, tag, .. }) in ledger.records(history)? {
            removed.extend(edits.iter().filter(|(_, edit)| edit.removes()).map(|(add, _)| *add));
            tags.extend(tag.map(|tag| (id, tag)));
        }
        Ok(Deletions { history, tags, removed })
    }

    /// Whether the ref `name` was ever deleted.
    pub(crate) fn names(&self, name: &[u8]) -> bool {
        self.tags.iter().any(|(_, tag)| tag.name == name)
    }

    /// Takes the deleted tags out of the `refs` of a copy that has `applied` only some records.
    pub(crate) fn apply(&self, refs: &mut RefMap, applied: &Ledger) -> Result<()> {
        let news = self.tags.iter().filter(|(record, _)| !applied.0.contains(record));
        for name in BTreeSet::from_iter(news.map(|(_, tag)| &tag.name)) {
            let Some(&id) = refs.get(name) else { continue };
            let adds = self.history.last_adds(id)?;
            let own = self.tags.iter().filter(|(_, it)| it.name == *name && self.is_of(it, &adds));
            let last = own.max_by_key(|(record, it)| (it.number, applied.0.contains(record)));
            if last.is_some_and(|(record, _)| !applied.0.contains(record)) {
                refs.remove(name);
            }
        }
        Ok(())
    }

    /// Whether a tag with these last `adds` is the `deleted` one, as far as can be told.
    fn is_of(&self, deleted: &DeletedTag, adds: &BTreeSet<ObjectId>) -> bool {
        deleted.adds == *adds
            || deleted.adds.symmetric_difference(adds).any(|add| self.removed.contains(add))
    }
}

impl History<'_> {
    /// Records that the tag with the ref `name` is deleted. Gives `refs` as they should then be.
    pub(crate) fn untag(&self, refs: &RefMap, name: &[u8]) -> Result<RefMap> {
        let (mut new, mut ledger) = (refs.clone(), Ledger::of(*self, refs)?);
        let Some(id) = new.remove(name) else { return Ok(new) };
        let earlier = Deletions::of(*self, &ledger)?.tags;
        let last = earlier.iter().filter(|(_, it)| it.name == name).map(|(_, it)| it.number).max();
        let number = last.unwrap_or(0).saturating_add(1);
        let tag = Some(DeletedTag { name: name.to_vec(), number, adds: self.last_adds(id)? });

        let batch = Batch::new(self.odb, 0, self.odb.disk.sync);
        ledger.add(Removal { tag, ..Removal::new(Cause::Untag) }, &batch)?;
        new.insert(LEDGER.to_vec(), ledger.write(&batch)?);
        batch.commit().map(|()| new)
    }

    /// The origins of the nearest adds that a tag leads to. Merges, and commits that only keep
    /// files, are passed over, since each rewrite makes them anew.
    fn last_adds(&self, tag: ObjectId) -> Result<BTreeSet<ObjectId>> {
        let (mut pending, grafts) = (self.commits_among([tag])?, self.grafts()?);
        let (mut adds, mut seen) = (BTreeSet::new(), IdSet::default());
        while let Some(id) = pending.pop() {
            if !seen.insert(id) {
                continue;
            }
            let commit = self.commit(id)?;
            if commit.parents.len() > 1 || only_keeps_files(&commit) {
                pending.extend(grafts.parents(id, commit.parents));
            } else {
                adds.insert(commit.origin(id, self.odb.hash));
            }
        }
        Ok(adds)
    }
}
