//! Writes history anew from the statements that are still visible.
//!
//! This is the only way in which commits change. A forget, a purge, an undo and the meeting of two
//! copies all come to the same thing: take every commit at hand, pool the statements of those that
//! are the same add, leave out what the [`Rules`] hide, and give each add the tree that its own
//! and its ancestors' statements come to. A commit that is right as it is keeps its id.

use std::cell::Cell;
use std::collections::BTreeMap;

use super::graph::{Graph, Vertex};
use super::ledger::Rules;
use crate::error::Result;
use crate::history::fold::Fold;
use crate::history::lineage::{Rank, Snapshot, Statements};
use crate::history::marks::{Listing, Marks, Names, StatedContent};
use crate::history::merge::Tip;
use crate::history::permissions::Record;
use crate::history::scope::Role;
use crate::history::statement::{self, Claim, Leaf, Statement, View};
use crate::history::{Change, History, Lineage, Node, name};
use crate::object::commit::Commit;
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::Batch;

/// Bytes of new trees and commits that are held until they are written out. Less makes more packs.
const BATCH_BYTES: usize = 64 << 20;

/// Stores a new object so that it can be read back at once, and gives its id.
pub(super) type Put<'a> = dyn Fn(Kind, &[u8]) -> Result<ObjectId> + 'a;

/// What a rewrite has made of the commits that it was given.
#[derive(Default)]
pub(crate) struct Rewritten {
    /// The commit that takes each one's place; none if it is gone with all before it.
    pub(super) outcomes: IdMap<Option<ObjectId>>,
    /// The same, but only for the adds that remain and have a new id.
    pub(super) moved: IdMap<ObjectId>,
    /// The leaf and the content of each statement that was hidden.
    pub(super) hidden: foldhash::HashSet<(Leaf, Option<ObjectId>)>,
}

/// One add, as all the commits with its origin tell of it.
struct Add<'a> {
    /// The places of those commits.
    places: &'a [usize],
    statements: Vec<Statement>,
    listing: Listing,
    /// The leaves and names that the rules hide. The add must not count as having seen them, or a
    /// later fill would make it state them again.
    hidden: Names,
    /// The vertices that their parents have become.
    parents: Vec<usize>,
}

struct Rewrite<'a> {
    history: History<'a>,
    snapshots: &'a [Snapshot],
    all: &'a Statements,
    /// The statements at each place.
    stated: BTreeMap<usize, Vec<Statement>>,
    rules: &'a Rules,
    graph: Graph<'a>,
    /// The vertex that stands for each place so far, and for each origin.
    outcomes: Vec<Option<usize>>,
    by_origin: IdMap<Option<usize>>,
    rewritten: Rewritten,
}

impl History<'_> {
    /// Rewrites all of a lineage. The new objects are durable if the database syncs.
    pub(super) fn rewrite(&self, lineage: &Lineage, rules: &Rules) -> Result<Rewritten> {
        let (snapshots, all) = (&lineage.snapshots[..], &*lineage.statements(self, b"")?);
        let mut places = IdMap::<Vec<usize>>::default();
        for (place, snapshot) in snapshots.iter().enumerate() {
            places.entry(snapshot.origin()).or_default().push(place);
        }
        let (outcomes, by_origin, rewritten) = Default::default();
        let (history, stated, graph) = (*self, all.by_add(b""), Graph::new(*self));
        let mut rewrite = Rewrite {
            history,
            snapshots,
            all,
            stated,
            rules,
            graph,
            outcomes,
            by_origin,
            rewritten,
        };
        let mut remaining = snapshots.iter();
        while remaining.len() > 0 {
            let batch = Batch::new(self.odb, 2 * remaining.len(), self.odb.disk.sync);
            let (pending, bytes) = (self.pending(&batch), Cell::new(0));
            let put = &|kind, content: &[u8]| {
                bytes.set(bytes.get() + content.len());
                pending.put(kind, content)
            };
            while bytes.get() < BATCH_BYTES
                && let Some(snapshot) = remaining.next()
            {
                rewrite.take_in(snapshot, &places[&snapshot.origin()], put)?;
            }
            drop(pending);
            batch.commit()?;
        }
        Ok(rewrite.rewritten)
    }
}

impl<'a> Rewrite<'a> {
    /// Finds the outcome of the next snapshot. `places` has all the commits with its origin.
    fn take_in(&mut self, snapshot: &Snapshot, places: &'a [usize], put: &Put<'_>) -> Result<()> {
        let origin = snapshot.origin();
        let outcome = match self.by_origin.get(&origin) {
            // The first commit with this origin has settled the add. Should this one have further
            // ancestors, they must not be lost.
            Some(&known) => {
                let all = known.into_iter().chain(self.new_parents(snapshot)).collect();
                self.graph.joined(all, put)?
            }
            None => {
                let add = self.pool(places);
                self.place(add, put)?
            }
        };
        let first = *self.by_origin.entry(origin).or_insert(outcome);
        self.outcomes.push(outcome);
        self.rewritten.outcomes.insert(snapshot.id, outcome.map(|at| self.graph[at].id));
        let moved = first
            .map(|at| &self.graph[at])
            .filter(|it| it.origin == origin && it.id != snapshot.id);
        self.rewritten.moved.extend(moved.map(|vertex| (snapshot.id, vertex.id)));
        Ok(())
    }

    fn new_parents(&self, snapshot: &Snapshot) -> impl Iterator<Item = usize> {
        snapshot.parents.iter().filter_map(|&parent| *self.outcomes.get(parent)?)
    }

    fn statements_at(&self, place: usize) -> &[Statement] {
        self.stated.get(&place).map_or(&[], Vec::as_slice)
    }

    /// Pools what the commits at `places` say, and applies the rules to it.
    fn pool(&mut self, places: &'a [usize]) -> Add<'a> {
        let (mut statements, mut listing, mut parents) =
            (Vec::new(), Listing::default(), Vec::new());
        for &place in places {
            statements.extend_from_slice(self.statements_at(place));
            self.snapshots[place].listing().inspect(|own| listing.extend(own));
            for parent in self.new_parents(&self.snapshots[place]) {
                parents.extend((!parents.contains(&parent)).then_some(parent));
            }
        }
        statements.sort_by(|one, other| one.key().cmp(&other.key()));
        statements.dedup_by(|one, other| one.key() == other.key());
        let origin = self.snapshots[places[0]].origin();
        self.rules.undone.get(&origin).inspect(|undone| listing.remove(&undone.listing));
        let mut hidden = Names::new();
        if let Some(edit) = self.rules.edits.get(&origin) {
            listing.extend(&edit.listing);
            hidden.extend(
                edit.contents.iter().chain(&edit.names).filter(|it| !listing.hides(it)).cloned(),
            );
            let gone = statements.extract_if(.., |statement| edit.hides(statement));
            self.rewritten
                .hidden
                .extend(gone.map(|it| (it.leaf, it.claim.node().map(|node| node.id))));
        }
        Add { places, statements, listing, hidden, parents }
    }

    /// Gives an add its commit: one that it has, a new one, or none of its own.
    fn place(&mut self, mut add: Add<'_>, put: &Put<'_>) -> Result<Option<usize>> {
        let first = &self.snapshots[add.places[0]];
        let is_removed = self.rules.edits.get(&first.origin()).is_some_and(|edit| edit.removes());
        // A merge by Git can be a version of a folder without stating anything.
        let is_kept_merge = first.parents.len() > 1 && !add.listing.after_gap.is_empty();
        let is_spent =
            add.statements.is_empty() && (first.role().is_merge() || is_removed && !is_kept_merge);
        // A merge by Git keeps its parents as they are, even if one leads to the other.
        if is_spent || add.parents.len() > first.parents.len().max(1) || first.parents.len() < 2 {
            add.parents = self.graph.independent(std::mem::take(&mut add.parents));
        }
        let joins_lines = add.parents.len() > 1 && first.parents.len() > 1;
        if !is_spent || joins_lines {
            let fitting = add.places.iter().filter(|&&place| self.fits(place, &add));
            let fitting = fitting.map(|&place| &self.snapshots[place]);
            if let Some(kept) =
                fitting.min_by_key(|it| (it.marks.as_ref().map(|marks| marks.unseen.len()), it.id))
            {
                let parents = self.new_parents(kept).collect();
                return Ok(Some(self.graph.insert(Vertex::of(kept, parents, add.statements))));
            }
        }
        if is_spent && (first.role().is_merge() || !joins_lines) {
            return self.graph.joined(add.parents, put);
        } else if !joins_lines {
            add.parents = Vec::from_iter(self.graph.joined(add.parents, put)?);
        }
        self.write(add, put).map(Some)
    }

    /// Whether the commit at `place` is already what the add is to be.
    fn fits(&self, place: usize, add: &Add<'_>) -> bool {
        let snapshot = &self.snapshots[place];
        let is_unchanged = |&parent: &usize| {
            let outcome = self.outcomes.get(parent).copied().flatten();
            outcome.is_some_and(|at| self.graph[at].id == self.snapshots[parent].id)
        };
        let (own, parents) =
            (self.statements_at(place), Vec::from_iter(self.new_parents(snapshot)));
        let is_visible = |it: &Statement| {
            add.statements.binary_search_by(|other| other.key().cmp(&it.key())).is_ok()
        };
        // What a fill states depends on its ancestors, and so is written out before any can go.
        let is_implicit = self.all.completed_by_fills.contains(&place)
            || snapshot.role() == Role::Fill && snapshot.marks.is_none();
        !is_implicit
            && snapshot.parents.iter().all(is_unchanged)
            && add.parents.iter().all(|&other| self.graph.leads(&parents, other))
            && add.hidden.iter().all(|leaf| snapshot.is_unseen(leaf))
            && own.len() == add.statements.len()
            && own.iter().all(is_visible)
            && snapshot.listing().unwrap_or(&Listing::default()) == &add.listing
    }

    /// Writes a new commit for an add, with the people, dates and message of its old one.
    fn write(&mut self, add: Add<'_>, put: &Put<'_>) -> Result<usize> {
        let (history, old) = (self.history, &self.snapshots[add.places[0]]);
        let before = self.graph.files_of(&add.parents, put)?;
        let tree = self.tree(&add, before.as_ref(), put)?;
        let mut differences = Vec::new();
        for &place in add.places {
            let [old, new] = [self.snapshots[place].tree, tree].map(|id| Some(Node::tree(id)));
            differences.push(history.changes(Change::between(old, new))?);
        }

        // No forget hides a statement of permissions, so the add's own record is still right for
        // all but the older versions that now show through.
        let old_record = self.graph.record(old.noted())?;
        let mut record = Record::clone(&old_record);
        if let Some(before) = &before {
            record.adapt(&differences[0], &before.record);
        }
        for Statement { leaf, claim } in &add.statements {
            if let Claim::Permissions { kind, permissions } = *claim
                && record.get(statement::name_of(leaf), kind) != permissions
            {
                record.set(statement::name_of(leaf), kind, permissions);
            }
        }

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
