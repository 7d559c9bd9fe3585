//! Finds the names whose permissions differ between snapshots, for `log` and `diff`.

use super::{Permissions, Record, RecordReader, is_within};
use crate::error::Result;
use crate::history::lineage::Snapshot;
use crate::history::{Change, History, Node, name};
use crate::object::ObjectId;
use crate::object::tree::Mode;

/// The permissions of a version: those of `name` and of all below it.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub record: &'a Record,
    pub name: &'a [u8],
}

impl Side<'_> {
    /// Those of a name `below` the version's own.
    pub(crate) fn get(self, below: &[u8], kind: Mode) -> Permissions {
        self.record.get(&name::join(self.name, below), kind)
    }
}

impl History<'_> {
    /// The names at and below `node` whose permissions change from `old` to `new`.
    pub(crate) fn permission_changes(
        &self,
        node: Node,
        old: Side<'_>,
        new: Side<'_>,
    ) -> Result<Vec<(Vec<u8>, Node)>> {
        let tops = match old.name == new.name {
            true => old.record.differing(new.record, old.name),
            false => vec![old.name.to_vec()],
        };
        let mut found = Vec::new();
        for top in tops {
            let top = top[old.name.len()..].strip_prefix(b"/").unwrap_or(&top[old.name.len()..]);
            let start = match top {
                [] => Some(node),
                _ if node.is_tree() => self.find(node.id, top)?,
                _ => None,
            };
            for change in self.changes(Change::between(None, start))? {
                let (below, Some(node)) = (name::join(top, &change.name), change.new) else {
                    continue;
                };
                if old.get(&below, node.mode).changes_to(new.get(&below, node.mode), node.mode) {
                    found.push((below, node));
                }
            }
        }
        Ok(found)
    }

    /// The places of the snapshots that change permissions at or below `name`, with what the name
    /// is there. A merge only settles what its parents changed, and is left out.
    pub(in crate::history) fn permission_marks(
        &self,
        snapshots: &[Snapshot],
        steps: &[RecordStep],
        name: &[u8],
    ) -> Result<foldhash::HashMap<usize, Node>> {
        let (mut reader, mut marks) =
            (RecordReader::new(*self, name), foldhash::HashMap::default());
        for step in steps {
            let [parent, snapshot] = [step.parent, step.place].map(|at| &snapshots[at]);
            let old = reader.noted_or_unknown(step.noted_before)?;
            let new = reader.stored(snapshot.id)?.record;
            if old == new {
                continue;
            }
            let Some(node) = self.find(snapshot.tree, name)? else { continue };
            let [old, new] = [&old, &new].map(|record| Side { record, name });
            if self.find(parent.tree, name)? == Some(node)
                && !self.permission_changes(node, old, new)?.is_empty()
            {
                marks.insert(step.place, node);
            }
        }
        Ok(marks)
    }
}

/// A snapshot with one parent, whose record may not be the one that it would inherit.
pub(in crate::history) struct RecordStep {
    pub place: usize,
    pub parent: usize,
    /// The nearest commit before it that has a record.
    pub noted_before: Option<ObjectId>,
}

pub(in crate::history) fn record_steps(snapshots: &[Snapshot]) -> Vec<RecordStep> {
    // For each snapshot, the place of the nearest with a record, itself included.
    let (mut noted, mut steps) = (Vec::<Option<usize>>::with_capacity(snapshots.len()), Vec::new());
    for (place, snapshot) in snapshots.iter().enumerate() {
        let before = snapshot.parents.iter().filter_map(|&parent| noted[parent]).max();
        noted.push(snapshot.permissions.map_or(before, |_| Some(place)));
        if let (Some(own), &[parent]) = (snapshot.permissions, &snapshot.parents[..])
            && before.and_then(|at| snapshots[at].permissions) != Some(own)
        {
            steps.push(RecordStep {
                place,
                parent,
                noted_before: before.map(|at| snapshots[at].id),
            });
        }
    }
    steps
}

impl Record {
    /// The names at or below `within` outside of which two records agree. None is below another.
    pub(super) fn differing(&self, other: &Record, within: &[u8]) -> Vec<Vec<u8>> {
        let names = self.0.keys().chain(other.0.keys());
        let mut names: Vec<&[u8]> = names
            .filter(|name| self.0.get(*name) != other.0.get(*name))
            .filter_map(|name| match is_within(name, within) {
                true => Some(&name[..]),
                false => is_within(within, name).then_some(within),
            })
            .collect();
        // In this order, what is below a name comes right after it.
        names.sort_unstable_by(|one, other| name::parts(one).cmp(name::parts(other)));
        names.dedup_by(|later, earlier| is_within(later, earlier));
        names.into_iter().map(<[u8]>::to_vec).collect()
    }
}
