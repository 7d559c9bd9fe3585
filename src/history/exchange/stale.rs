//! Finds the refs of a push by Git that would bring back what a removal took.
//!
//! A Git clone hears of no removals. Where two stores would [agree](History::agree) on a rewritten
//! history, a clone's commits keep their ids, and so are refused if they would need rewriting.
//!
//! A rebase copies commits under new ids, which no removal names. The ledger has no id of purged
//! content either. But it names the adds, and a clone that can copy those still has them.

use std::collections::BTreeSet;

use super::lacking::Edge;
use super::updates::Update;
use crate::error::{Result, unless_damaged};
use crate::history::refs::RefMap;
use crate::history::removal::{Cause, LEDGER, Ledger, Takings, history_refs, is_history};
use crate::history::{Change, Grafts, History, Node};
use crate::object::ObjectId;

/// Files, each by its name and its content.
type Files = BTreeSet<(Vec<u8>, ObjectId)>;

impl History<'_> {
    /// For each of the `updates` to a store with these `refs`, whether it is stale.
    pub(super) fn stale_among(&self, refs: &RefMap, updates: &[Update]) -> Result<Vec<bool>> {
        let mut stale = vec![false; updates.len()];
        let takings = Ledger::of(*self, refs)?.takings(*self)?;
        if takings.is_empty() {
            return Ok(stale);
        }
        let (held, grafts) = (Vec::from_iter(history_refs(refs).into_values()), self.grafts()?);
        let new_commits =
            |tips: &[_]| Vec::from_iter(Edge::find(*self, tips, &held, &grafts).new_commits());
        let all_new = new_commits(&Vec::from_iter(updates.iter().filter_map(|it| it.new)));

        // The rewrite reads all of history, so it is tried only if a removal names a new commit.
        let origin = |&id| self.commit(id).map(|commit| commit.origin(id, self.odb.hash));
        let origins = all_new.iter().map(origin).collect::<Result<BTreeSet<_>>>()?;
        if takings.iter().any(|(_, origin, _)| origins.contains(origin)) {
            stale = self.would_be_rewritten(refs, updates, &grafts)?;
        }
        let purged = if all_new.is_empty() { Files::new() } else { self.purged_files(&takings)? };
        if self.adds_any(&all_new, &purged)? {
            for (update, is_stale) in updates.iter().zip(&mut stale).filter(|it| !*it.1) {
                *is_stale = self.adds_any(&new_commits(update.new.as_slice()), &purged)?;
            }
        }
        Ok(stale)
    }

    fn would_be_rewritten(
        &self,
        refs: &RefMap,
        updates: &[Update],
        grafts: &Grafts,
    ) -> Result<Vec<bool>> {
        // A rewrite passes over replacements, yet those too can lead to removed versions.
        let name = |Update { name, .. }: &Update| {
            if is_history(name) { name.clone() } else { [b"pushed ", &name[..]].concat() }
        };
        let mut theirs =
            RefMap::from_iter(updates.iter().filter_map(|it| Some((name(it), it.new?))));
        // The clone stands for a copy that has deleted the same tags, as it may make those again.
        theirs.extend(refs.get(LEDGER).map(|&id| (LEDGER.to_vec(), id)));
        let agreed = self.agree_on_our_removals(refs, &theirs, grafts)?;
        Ok(updates.iter().map(|it| agreed.theirs.get(&name(it)) != it.new.as_ref()).collect())
    }

    /// What purges have taken, as far as the adds that they name can still be read.
    fn purged_files(&self, takings: &Takings) -> Result<Files> {
        let mut purged = Files::new();
        for (cause, origin, edit) in takings {
            if *cause == Cause::Purge && self.odb.lists(*origin) {
                let files = unless_damaged(self.files_added_by(*origin))?.unwrap_or_default();
                purged.extend(files.into_iter().filter(|(name, _)| edit.takes_file(name)));
            }
        }
        Ok(purged)
    }

    fn adds_any(&self, commits: &[ObjectId], files: &Files) -> Result<bool> {
        for &id in commits.iter().filter(|_| !files.is_empty()) {
            if !self.files_added_by(id)?.is_disjoint(files) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The files that a commit has and its first parent, if that is here, does not.
    fn files_added_by(&self, id: ObjectId) -> Result<Files> {
        let commit = self.commit(id)?;
        let parent = commit.parents.first().and_then(|&parent| self.commit(parent).ok());
        let [old, new] = [parent, Some(commit)].map(|it| it.map(|it| Node::tree(it.tree)));
        let changes = self.changes(Change::between(old, new))?.into_iter();
        Ok(changes.filter_map(|it| Some((it.name, it.new.filter(Node::is_blob)?.id))).collect())
    }
}
