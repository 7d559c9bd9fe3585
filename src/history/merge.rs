//! Joins two histories with a merge commit. It never fails on a conflict, and loses nothing:
//! where both sides changed a name, the later change is current and the other stays in history.
//!
//! Each side's value of a name is traced to the snapshot that brought it. That needs no merge
//! base, so it holds for unrelated histories and for those that have been merged crosswise.
//! The result depends only on the two commits, so machines that merge the same pair agree.

use std::collections::BTreeMap;

use super::edit::PutTree;
use super::lineage::Snapshot;
use super::permissions::MergeSides;
use super::{Change, History, Lineage, Node, Purpose, escape, name};
use crate::error::Result;
use crate::object::commit::Commit;
use crate::object::tree::{Entries, Entry};
use crate::object::{Kind, ObjectId};
use crate::odb::Batch;

const MESSAGE: &[u8] = b"Merge\n";

/// For each name that differs between two trees, what it is in each.
type Differences = foldhash::HashMap<Vec<u8>, [Option<Node>; 2]>;

/// How strong a side's claim to a name is. The fields are in the order in which they decide.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Claim {
    /// A change that only this side has beats one that the other has seen and moved on from.
    is_own: bool,
    time: i64,
    place: usize,
}

/// The claims of the two sides to each name that they differ on.
type Claims<'a> = foldhash::HashMap<&'a [u8], [Option<Claim>; 2]>;

impl History<'_> {
    /// Writes the merge of two commits, neither of which descends from the other.
    pub(crate) fn merge(&self, mut tips: [ObjectId; 2], batch: &Batch<'_>) -> Result<ObjectId> {
        tips.sort_unstable();
        let [first, second] = [self.commit(tips[0])?, self.commit(tips[1])?];
        let differences = self.differences(Some(first.tree), second.tree)?;
        let snapshots = Lineage::snapshots_of(self, &tips, Purpose::Lookup)?;
        let sides = sides(&snapshots, tips);
        let claims = self.claims(&snapshots, &sides, &differences)?;
        let roots = [first.tree, second.tree].map(|tree| Some(Node::tree(tree)));
        let pending = self.pending(batch);
        let put = &|tree: &[u8]| pending.put(Kind::Tree, tree);
        let mut tree = Node::tree(put(&self.join(b"", roots, &claims, put)?)?);
        let winner = &|name: &[u8]| {
            let claims = claims.get(name).copied().unwrap_or_default();
            let side = usize::from(claims[1] > claims[0]);
            (side, claims[1 - side].is_some_and(|claim| claim.is_own))
        };
        let tip = |id| snapshots.iter().rfind(|found| found.id == id).expect("tips are listed");
        let merge =
            MergeSides { snapshots: &snapshots, sides: &sides, tips: tips.map(tip), winner };
        let mut record = self.merged_permissions(&merge)?;
        // Dated snapshots of the two sides may fall between each other.
        if snapshots.iter().any(Snapshot::is_dated) {
            let lineage =
                Lineage::new(self, &tips, &self.grafts()?, Purpose::Lookup)?.merging(tips);
            let plain = Some(tree);
            tree = lineage.patched(self, tree, put)?.unwrap_or(tree);
            let sources = lineage.sources_before(self, b"", lineage.snapshots.len())?;
            self.patch_permissions(&mut record, &sources, Change::between(plain, Some(tree)))?;
        }
        let commit = Commit::new(tree.id, tips.into(), first.time.max(second.time), MESSAGE.into());
        batch.put(Kind::Commit, &self.with_permissions(commit, &record)?.to_bytes())
    }

    fn differences(&self, old: Option<ObjectId>, new: ObjectId) -> Result<Differences> {
        let start = Change::between(old.map(Node::tree), Some(Node::tree(new)));
        let mut differences = Differences::default();
        // A file that turns into a folder is two changes of one name.
        for Change { name, old, new } in self.changes(start)? {
            let both = differences.entry(name).or_default();
            *both = [both[0].or(old), both[1].or(new)];
        }
        Ok(differences)
    }

    fn claims<'d>(
        &self,
        snapshots: &[Snapshot],
        sides: &[[bool; 2]],
        differences: &'d Differences,
    ) -> Result<Claims<'d>> {
        let is_contested = |nodes: &[Option<Node>; 2]| {
            !nodes.iter().all(|node| node.is_some_and(|node| node.is_tree()))
        };
        let contested = differences.iter().filter(|(_, nodes)| is_contested(nodes));
        let mut claims: Claims<'d> = contested.map(|(name, _)| (&name[..], [None; 2])).collect();
        let mut unclaimed = claims.len();
        // Shared history is read only for names that neither side has changed by itself.
        for is_own in [true, false] {
            for place in (0..snapshots.len()).rev().filter(|&at| (sides[at] != [true; 2]) == is_own)
            {
                if !is_own && unclaimed == 0 {
                    break;
                }
                for (name, [_, node]) in self.brought(snapshots, place)? {
                    let Some(claim) = claims.get_mut(&name[..]) else { continue };
                    for side in (0..2)
                        .filter(|&side| sides[place][side] && differences[&name][side] == node)
                    {
                        unclaimed -= usize::from(*claim == [None; 2]);
                        let time = if is_own { snapshots[place].time } else { 0 };
                        claim[side].get_or_insert(Claim { is_own, time, place });
                    }
                }
            }
        }
        Ok(claims)
    }

    /// The names that a snapshot adds, changes or deletes, compared with each of its parents.
    fn brought(&self, snapshots: &[Snapshot], place: usize) -> Result<Differences> {
        let Snapshot { tree, parents, .. } = &snapshots[place];
        let mut trees = parents.iter().map(|&parent| snapshots[parent].tree);
        let mut brought = self.differences(trees.next(), *tree)?;
        for other in trees {
            let also = self.differences(Some(other), *tree)?;
            brought.retain(|name, _| also.contains_key(name));
        }
        for name in snapshots[place].scope().repeated {
            let node = self.find(*tree, &name)?;
            brought.entry(name).or_insert([node; 2]);
        }
        Ok(brought)
    }

    /// The content of the tree that joins two folders, either of which may be absent. It goes
    /// only where [`History::changes`] has been, and so is within the same limits.
    fn join(
        &self,
        folder: &[u8],
        nodes: [Option<Node>; 2],
        claims: &Claims<'_>,
        put: &PutTree<'_>,
    ) -> Result<Vec<u8>> {
        let read = |node: Option<Node>| {
            node.map(|node| Ok((node.id, self.object(node.id, Kind::Tree)?))).transpose()
        };
        let trees: [Result<_>; 2] = nodes.map(read);
        let [first, second] = trees;
        let trees = [first?, second?];
        let mut pairs = BTreeMap::<_, [Option<Entry<'_>>; 2]>::new();
        for (side, tree) in trees.iter().enumerate() {
            let Some((id, tree)) = tree else { continue };
            for entry in Entries::new(&tree.data, self.odb.hash) {
                let entry = entry.map_err(self.malformed(*id))?;
                pairs.entry(escape::original(entry.name)).or_default()[side] = Some(entry);
            }
        }
        let mut entries = Vec::new();
        for (part, pair) in pairs {
            let (name, nodes) =
                (name::join(folder, &part), pair.map(|entry| entry.map(Node::from)));
            let winner =
                pair[claims.get(&name[..]).map_or(0, |claim| usize::from(claim[1] > claim[0]))];
            if nodes[0] == nodes[1] || !nodes.iter().flatten().all(Node::is_tree) {
                entries.extend(winner);
                continue;
            }
            // A folder that one side deleted stays for what the other has put in it.
            let content = self.join(&name, nodes, claims, put)?;
            if let Some(entry) = winner.or(pair[0].or(pair[1]).filter(|_| !content.is_empty())) {
                entries.push(Entry { id: put(&content)?, ..entry });
            }
        }
        entries.sort_by(Entry::order);
        let mut content = Vec::new();
        entries.iter().for_each(|entry| entry.write_to(&mut content));
        Ok(content)
    }
}

/// Which of the tips each snapshot leads to.
fn sides(snapshots: &[Snapshot], tips: [ObjectId; 2]) -> Vec<[bool; 2]> {
    let mut sides = vec![[false; 2]; snapshots.len()];
    for (place, snapshot) in snapshots.iter().enumerate().rev() {
        let own = [0, 1].map(|side| sides[place][side] || snapshot.id == tips[side]);
        for &at in snapshot.parents.iter().chain([&place]) {
            sides[at] = [0, 1].map(|side| sides[at][side] || own[side]);
        }
    }
    sides
}
