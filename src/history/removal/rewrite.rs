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
use crate::history::lineage::{Snapshot, Statements};
use crate::history::marks::{Listing, Names};
use crate::history::scope::Role;
use crate::history::statement::Statement;
use crate::history::{History, Lineage};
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
}

/// One add, as all the commits with its origin tell of it.
pub(super) struct Add<'a> {
    /// The places of those commits.
    pub places: &'a [usize],
    pub statements: Vec<Statement>,
    pub listing: Listing,
    /// The leaves and names that the rules hide. The add must not count as having seen them, or a
    /// later fill would make it state them again.
    pub hidden: Names,
    /// The vertices that their parents have become.
    pub parents: Vec<usize>,
}

/// A rewrite that is under way.
pub(super) struct Rewriter<'a> {
    pub history: History<'a>,
    pub snapshots: &'a [Snapshot],
    pub all: &'a Statements,
    /// The statements at each place.
    stated: BTreeMap<usize, Vec<Statement>>,
    rules: &'a Rules,
    pub graph: Graph<'a>,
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
        let mut rewrite = Rewriter {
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

impl<'a> Rewriter<'a> {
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

    pub(super) fn statements_at(&self, place: usize) -> &[Statement] {
        self.stated.get(&place).map_or(&[], Vec::as_slice)
    }

    /// Pools what the commits at `places` say, and applies the rules to it.
    fn pool(&self, places: &'a [usize]) -> Add<'a> {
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
            hidden.extend(edit.contents.iter().chain(&edit.names).cloned());
            statements.retain(|statement| !edit.hides(statement));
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
}
