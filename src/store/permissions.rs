//! Finds the recorded permissions of a version, however it was asked for.

use std::ffi::OsStr;

use super::Store;
use super::resolve::Place;
use super::timeline::When;
use crate::error::Result;
use crate::history::permissions::{Record, RecordReader, Side};
use crate::history::{Change, Node};
use crate::object::{Kind, ObjectId};

/// A version's name in a snapshot, and as much of that snapshot's record as concerns it.
pub(super) struct VersionRecord {
    pub name: Vec<u8>,
    pub record: Record,
    /// Whether the record could not be read, so that all in it counts as private.
    pub is_lost: bool,
}

impl VersionRecord {
    pub(super) fn side(&self) -> Side<'_> {
        Side { record: &self.record, name: &self.name }
    }
}

impl Store {
    /// The permissions of what [`Store::node`] found for `argument`.
    pub(super) fn version_record(
        &self,
        argument: &OsStr,
        place: Option<&Place>,
        node: Node,
    ) -> Result<VersionRecord> {
        let found = match place {
            Some(place) => place.snapshot.map(|snapshot| (snapshot, place.name.clone())),
            None if self.memory.unstored.get(node.id).is_some() => {
                self.last_use(node).unwrap_or_default()
            }
            None => match self.history().peel(self.resolve(argument)?)? {
                (commit, Kind::Commit) => Some((commit, Vec::new())),
                // Damaged history must not stand in the way of restoring an object by its id.
                _ => self.last_use(node).unwrap_or_default(),
            },
        };
        let Some((snapshot, name)) = found else { return self.record_at(None, Vec::new()) };
        let mut version = self.record_at(Some(snapshot), name)?;
        // A tag shows its commit as it is, whatever has been filled in before it since.
        if !place.is_some_and(|place| matches!(place.when, When::Snapshot(_))) {
            self.history().complete_record(snapshot, &version.name, &mut version.record)?;
        }
        Ok(version)
    }

    pub(super) fn record_at(
        &self,
        snapshot: Option<ObjectId>,
        name: Vec<u8>,
    ) -> Result<VersionRecord> {
        let mut reader = RecordReader::new(self.history(), &name);
        let record = snapshot.map_or(Ok(Record::unknown()), |snapshot| reader.record(snapshot))?;
        Ok(VersionRecord { is_lost: reader.lost.is_some(), name, record })
    }

    /// The newest snapshot with this content, and its name there. A secret stays one even if it
    /// is asked for by id. No tree is searched in a history that has only ordinary permissions.
    fn last_use(&self, node: Node) -> Result<Option<(ObjectId, Vec<u8>)>> {
        let history = self.history();
        let snapshots = &history.lineage(history.refs.head()?.as_slice())?.snapshots;
        if snapshots.iter().all(|snapshot| snapshot.permissions.unwrap_or(0) == 0) {
            return Ok(None);
        }
        let mut later = None;
        for snapshot in snapshots.iter().rev() {
            let tree = Some(Node::tree(snapshot.tree));
            let mut uses = history.changes(Change::between(later, tree))?;
            uses.retain(|change| change.new.is_some_and(|new| new.id == node.id));
            if !uses.is_empty() {
                let record = history.permissions(snapshot.id)?;
                let names = uses.into_iter().map(|change| change.name);
                let strictest = names.max_by_key(|name| record.get(name, node.mode).is_private());
                return Ok(strictest.map(|name| (snapshot.id, name)));
            }
            later = tree;
        }
        Ok(None)
    }
}
