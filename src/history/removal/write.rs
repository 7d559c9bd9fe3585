//! Writes the new commit of one add in a [rewrite](super::rewrite): its tree, its permissions, and
//! the marks that keep its statements and its rank as they were.

use super::graph::Vertex;
use super::rewrite::{Add, Put, Rewriter};
use crate::error::Result;
use crate::history::fold::Fold;
use crate::history::lineage::{Rank, Snapshot};
use crate::history::marks::{Marks, Names, StatedContent};
use crate::history::merge::Tip;
use crate::history::permissions::Record;
use crate::history::statement::{self, Claim, Statement, View};
use crate::history::{Change, Node, name};
use crate::object::commit::Commit;
use crate::object::{Kind, ObjectId};

impl Rewriter<'_> {
    /// Writes a new commit for an add, with the people, dates and message of its old one.
    pub(super) fn write(&mut self, add: Add<'_>, put: &Put<'_>) -> Result<usize> {
        let (history, old) = (self.history, &self.snapshots[add.places[0]]);
        let before = self.graph.files_of(&add.parents, put)?;
        let tree = self.tree(&add, before.as_ref(), put)?;
        let mut differences = Vec::new();
        for &place in add.places {
            let [old, new] = [self.snapshots[place].tree, tree].map(|id| Some(Node::tree(id)));
            differences.push(history.changes(Change::between(old, new))?);
        }

        let old_record = self.graph.record(old.noted())?;
        let record = record_for(&add, &old_record, &differences[0], before.as_ref());

        let mut marks = Marks::new(old.origin());
        let latest = add.parents.iter().map(|&parent| self.graph[parent].rank).max();
        marks.is_complete = true;
        marks.rank = Some(old.rank).filter(|&rank| rank != Rank::of(old.role(), old.time, latest));
        marks.unseen = self.unseen(&add, &differences);
        marks.listing = add.listing;
        let shown = match add.parents.len() {
            0 | 1 => self.shown_by_difference(old, before.as_ref(), tree, &record)?,
            _ => Vec::new(),
        };
        note_differences(&mut marks, &add.statements, &shown);

        let text = history.object(old.id, Kind::Commit)?.data;
        let mut commit =
            Commit::parse(&text, history.odb.hash).map_err(history.malformed(old.id))?;
        (commit.tree, commit.rewritten) = (tree, Some(marks.to_bytes()));
        commit.parents = add.parents.iter().map(|&parent| self.graph[parent].id).collect();
        // A long record begins with the id of the commit that it builds on, which may be gone.
        let has_base = |header: &Vec<u8>| header.first().is_some_and(|&byte| byte != b'\n');
        if commit.permissions.as_ref().is_some_and(|it| has_base(it) || record != *old_record) {
            commit = history.with_permissions(commit, &record)?;
        }
        let id = put(Kind::Commit, &commit.in_place_of(&text))?;
        let permissions = commit.permissions_hash();
        Ok(self.graph.insert(Vertex {
            id,
            tree,
            permissions,
            ..Vertex::of(old, add.parents, add.statements)
        }))
    }

    /// The tree that an add's statements make of the files `before` it.
    fn tree(&self, add: &Add<'_>, before: Option<&Tip>, put: &Put<'_>) -> Result<ObjectId> {
        let (place, before) = (add.places[0], before.map(|before| before.tree));
        let old = &self.snapshots[place];
        if let [parent] = old.parents[..]
            && before == Some(self.snapshots[parent].tree)
            && !self.all.completed_by_fills.contains(&place)
            && self.statements_at(place) == add.statements
        {
            return Ok(old.tree);
        }
        let (mut fold, put) = (Fold::new(b""), &|tree: &[u8]| put(Kind::Tree, tree));
        fold.add(&add.statements);
        fold.apply(&self.history, before.map(Node::tree), put)?
            .map_or_else(|| put(b""), |it| Ok(it.id))
    }

    /// What a reader would take a commit to state, if it had no marks.
    fn shown_by_difference(
        &self,
        old: &Snapshot,
        before: Option<&Tip>,
        tree: ObjectId,
        record: &Record,
    ) -> Result<Vec<Statement>> {
        let earlier = before.filter(|_| old.permissions.is_some()).map_or(record, |it| &it.record);
        let parent = View { node: before.map(|before| Node::tree(before.tree)), record: earlier };
        self.history.statements_between(b"", parent, View { node: Some(Node::tree(tree)), record })
    }

    /// The leaves for which the new tree has something other than what the add saw. `differences`
    /// are those from each of its old trees.
    fn unseen(&self, add: &Add<'_>, differences: &[Vec<Change>]) -> Names {
        let empty = self.history.empty_folder();
        let mut each = Vec::new();
        for (&place, changes) in add.places.iter().zip(differences) {
            let old = &self.snapshots[place];
            let mut leaves = old.marks.as_ref().map(|it| it.unseen.clone()).unwrap_or_default();
            for Change { name, old, new } in changes.iter().filter(|it| !it.name.is_empty()) {
                let nodes = [old, new].into_iter().flatten();
                let nodes = nodes.filter(|node| !node.is_tree() || **node == empty);
                leaves.extend(nodes.map(|node| statement::leaf_of(name, node.mode)));
            }
            each.push((old, leaves));
        }
        let scope = self.snapshots[add.places[0]].scope();
        let is_stated =
            |leaf: &[u8]| add.statements.binary_search_by(|it| (*it.leaf).cmp(leaf)).is_ok();
        let matters = |leaf: &[u8]| {
            !add.listing.hides(leaf) && (is_stated(leaf) || scope.touches(statement::name_of(leaf)))
        };
        let is_lost = |leaf: &[u8]| {
            let lacks = |leaves: &Names| name::upwards(leaf).any(|above| leaves.contains(above));
            each.iter().all(|(old, leaves)| lacks(leaves) || old.hides(leaf))
        };
        let all = each.iter().flat_map(|(_, leaves)| leaves);
        all.filter(|leaf| matters(leaf) && is_lost(leaf)).chain(&add.hidden).cloned().collect()
    }
}

/// The permissions of a rewritten add. No forget hides a statement of permissions, so its `old`
/// record is still right, but for the older versions that the `changes` to its tree let show through.
fn record_for(add: &Add<'_>, old: &Record, changes: &[Change], before: Option<&Tip>) -> Record {
    let mut record = old.clone();
    if let Some(before) = before {
        record.adapt(changes, &before.record);
    }
    for Statement { leaf, claim } in &add.statements {
        let name = statement::name_of(leaf);
        if let Claim::Permissions { kind, permissions } = *claim
            && record.get(name, kind) != permissions
        {
            record.set(name, kind, permissions);
        }
    }
    record
}

/// Marks where an add's `statements` are not those that its commit has `shown`. Both are in order.
fn note_differences(marks: &mut Marks, statements: &[Statement], shown: &[Statement]) {
    let has = |all: &[Statement], wanted: &Statement| {
        all.binary_search_by(|other| other.key().cmp(&wanted.key())).is_ok()
    };
    for statement in statements.iter().filter(|it| !has(shown, it) || !it.is_change()) {
        let leaf = statement.leaf.to_vec();
        match statement.claim {
            Claim::Content { node, is_change } => {
                marks
                    .contents
                    .insert(leaf, StatedContent { is_present: node.is_some(), is_change });
            }
            Claim::Permissions { kind, .. } => _ = marks.permissions.insert(leaf, kind),
        }
    }
    let unstated = shown.iter().filter(|it| !has(statements, it));
    marks.unstated = unstated.map(|it| (it.leaf.to_vec(), it.claim.aspect())).collect();
}
