//! Makes permissions follow versions that were added out of order.
//!
//! A filled-in version is in the trees of no later snapshot, and so not in their records either.
//! The replay of a lineage tells which snapshot each name comes from, and so do its permissions.

use super::{Reader, Record, Side, folder_of};
use crate::error::Result;
use crate::history::lineage::{Snapshot, Sources};
use crate::history::{Change, History, Node};
use crate::object::ObjectId;
use crate::object::tree::Mode;

impl History<'_> {
    /// The record for `name`, and all above and below it, that goes with a replay's outcome.
    pub(crate) fn replayed_permissions(
        &self,
        sources: &Sources<'_>,
        name: &[u8],
    ) -> Result<Record> {
        let mut reader = Reader::new(*self, name);
        let first = sources.base.or(sources.patch.first().map(|(_, source)| *source));
        let Some(first) = first else { return Ok(Record::unknown()) };
        let mut record = reader.record(first.id)?;
        for (file, source) in &sources.patch {
            if let Some(node) = self.find(source.tree, file)? {
                let theirs = reader.record(source.id)?;
                self.bring(&mut record, first.tree, &theirs, file, node.mode)?;
            }
        }
        Ok(record)
    }

    /// The record of the snapshot `old`, once `folder` has become the replay's `node`.
    pub(in crate::history) fn filled_permissions(
        &self,
        old: ObjectId,
        sources: &Sources<'_>,
        folder: &[u8],
        node: Option<Node>,
    ) -> Result<Record> {
        let mut record = self.permissions(old)?;
        if let Some(node) = node {
            let replayed = self.replayed_permissions(sources, folder)?;
            self.bring(&mut record, self.commit(old)?.tree, &replayed, folder, node.mode)?;
        }
        Ok(record)
    }

    /// Updates the `record` of a merge for the names that a replay changes in its tree.
    pub(in crate::history) fn patch_permissions(
        &self,
        record: &mut Record,
        sources: &Sources<'_>,
        change: Change,
    ) -> Result<()> {
        let replayed = self.replayed_permissions(sources, b"")?;
        for Change { name, old, new } in self.changes(change)? {
            if let Some(node) = new.filter(|node| !node.is_tree() || old.is_none()) {
                record.set(&name, node.mode, replayed.get(&name, node.mode));
            }
        }
        Ok(())
    }

    /// Whether `name`, which is `node` in both, has other permissions in `new` than in `old`.
    pub(in crate::history) fn is_chmod(
        &self,
        name: &[u8],
        node: Node,
        old: &Snapshot,
        new: &Snapshot,
    ) -> Result<bool> {
        if new.permissions.is_none() || old.permissions == new.permissions {
            return Ok(false);
        }
        let mut reader = Reader::new(*self, name);
        let records = [reader.record(old.id)?, reader.record(new.id)?];
        let [old, new] = records.each_ref().map(|record| Side { record, name });
        Ok(!self.permission_changes(node, old, new)?.is_empty())
    }

    /// Copies the permissions of a name into the record of `tree`, with those of the folders
    /// above it that the tree lacks.
    fn bring(
        &self,
        record: &mut Record,
        tree: ObjectId,
        from: &Record,
        name: &[u8],
        kind: Mode,
    ) -> Result<()> {
        for above in std::iter::successors(folder_of(name), |name| folder_of(name)) {
            let theirs = from.get(above, Mode::TREE);
            if theirs != record.get(above, Mode::TREE) && self.find(tree, above)?.is_none() {
                record.set(above, Mode::TREE, theirs);
            }
        }
        record.copy(from, name, kind);
        Ok(())
    }
}
