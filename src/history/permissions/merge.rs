//! Joins the records of two snapshots that are being merged.
//!
//! Permissions follow the version that becomes current. But where one side changed only a
//! name's permissions and the other only its content, both changes hold. Where the content is
//! the same, the later change of permissions does.

use std::collections::BTreeMap;

use super::versions::record_steps;
use super::{KINDS, Listing, Permissions, Reader, Record, SeenEntry, folder_of};
use crate::error::Result;
use crate::history::lineage::Snapshot;
use crate::history::{Change, History, Node, name};
use crate::object::tree::Mode;

/// What the merge of the trees found out.
pub(in crate::history) struct MergeSides<'a> {
    /// The history of both tips, and which of the tips each snapshot leads to.
    pub snapshots: &'a [Snapshot],
    pub sides: &'a [[bool; 2]],
    pub tips: [&'a Snapshot; 2],
    /// For a name whose content differs, the side whose version is current, and whether the
    /// other side has a version of its own as well.
    pub winner: &'a dyn Fn(&[u8]) -> (usize, bool),
}

/// A name on the two sides.
#[derive(Default)]
struct Pair {
    nodes: [Option<Node>; 2],
    /// The date and place of the last change of permissions that only that side has.
    changed: [Option<(i64, usize)>; 2],
}

impl History<'_> {
    pub(in crate::history) fn merged_permissions(&self, merge: &MergeSides<'_>) -> Result<Record> {
        let records = [self.permissions(merge.tips[0].id)?, self.permissions(merge.tips[1].id)?];
        let tops = records[0].differing(&records[1], b"");
        let mut pairs = BTreeMap::<Vec<u8>, Pair>::new();
        for (top, side) in tops.iter().flat_map(|top| [(top, 0), (top, 1)]) {
            let start = Change::between(None, self.find(merge.tips[side].tree, top)?);
            for change in self.changes(start)? {
                pairs.entry(name::join(top, &change.name)).or_default().nodes[side] = change.new;
            }
        }
        self.date_changes(merge, &records, &mut pairs)?;

        let mut merged = records[0].clone();
        let mut folders = BTreeMap::<&[u8], Vec<SeenEntry<'_>>>::new();
        for (name, pair) in &pairs {
            let (kind, permissions) = choose(merge, &records, name, pair);
            match folder_of(name).filter(|folder| pairs.contains_key(*folder)) {
                Some(folder) => {
                    let part = &name[folder.len() + usize::from(!folder.is_empty())..];
                    let entry = SeenEntry { part, kind, permissions: Some(permissions) };
                    folders.entry(folder).or_default().push(entry);
                }
                None => {
                    merged.forget(name);
                    merged.set(name, kind, permissions);
                }
            }
        }
        for (name, entries) in folders {
            let listing = Listing { name: name.to_vec(), entries };
            KINDS.into_iter().for_each(|kind| merged.take_in_kind(&listing, kind, &|same| same));
        }
        Ok(merged)
    }

    /// Fills in when each side last changed the permissions of the names that they disagree on.
    fn date_changes(
        &self,
        merge: &MergeSides<'_>,
        records: &[Record; 2],
        pairs: &mut BTreeMap<Vec<u8>, Pair>,
    ) -> Result<()> {
        let disagree = |(name, pair): &(&Vec<u8>, &mut Pair)| match pair.nodes {
            [Some(one), Some(other)] => {
                records[0].get(name, one.mode) != records[1].get(name, other.mode)
            }
            _ => false,
        };
        let mut contested: Vec<_> = pairs.iter_mut().filter(disagree).collect();
        if contested.is_empty() {
            return Ok(());
        }
        let mut reader = Reader::new(*self, b"");
        for step in record_steps(merge.snapshots) {
            let side = match merge.sides[step.place] {
                [true, true] => continue,
                [first, _] => usize::from(!first),
            };
            let [parent, snapshot] = [step.parent, step.place].map(|at| &merge.snapshots[at]);
            let old = reader.noted_or_unknown(step.noted_before)?;
            let new = reader.stored(snapshot.id)?.record;
            // A name that is new has no permissions to change.
            let mut added = None;
            for (name, pair) in &mut contested {
                let Some(Node { mode, .. }) = pair.nodes[side] else { continue };
                if !old.get(name, mode).changes_to(new.get(name, mode), mode) {
                    continue;
                }
                if added.is_none() {
                    let [old, new] = [parent, snapshot].map(|at| Some(Node::tree(at.tree)));
                    let changes = self.changes(Change::between(old, new))?.into_iter();
                    let names =
                        changes.filter(|change| change.old.is_none()).map(|change| change.name);
                    added = Some(names.collect::<foldhash::HashSet<_>>());
                }
                if added.as_ref().is_some_and(|added| !added.contains(*name)) {
                    pair.changed[side] = Some((snapshot.time, step.place));
                }
            }
        }
        Ok(())
    }
}

/// The kind of a name in the merge, and its permissions.
fn choose(
    merge: &MergeSides<'_>,
    records: &[Record; 2],
    name: &[u8],
    pair: &Pair,
) -> (Mode, Permissions) {
    let of =
        |side: usize| pair.nodes[side].map(|node| (node.mode, records[side].get(name, node.mode)));
    let side = match pair.nodes {
        [Some(one), Some(other)] if one == other || one.is_tree() && other.is_tree() => {
            let strength = |side: usize| {
                let its = of(side).map_or(Permissions::UNKNOWN, |(_, permissions)| permissions);
                (pair.changed[side], its.mode.is_some(), merge.tips[side].time, its.is_private())
            };
            usize::from(strength(1) > strength(0))
        }
        [Some(one), Some(other)] => {
            let (winner, loser_has_version) = (merge.winner)(name);
            let is_only_chmod = one.mode == other.mode && !loser_has_version;
            let loser = 1 - winner;
            if is_only_chmod && pair.changed[loser] > pair.changed[winner] { loser } else { winner }
        }
        [first, _] => usize::from(first.is_none()),
    };
    of(side).expect("a name is listed because a side has it")
}
