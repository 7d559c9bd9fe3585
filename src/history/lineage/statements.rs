//! Reads the statements out of commits, whoever wrote those.
//!
//! | Commit | States |
//! |---|---|
//! | An add, or any commit with one parent | What differs from its parent |
//! | A dated add | That, and the content of each file that it names |
//! | An add that was filled in | What [`fill`](super::fill) works out |
//! | A merge of ours | Nothing |
//! | A merge by Git or by an older release | What differs from all that came before it |
//! | A rewritten commit | What it stated before, as its [`Marks`] say |
//!
//! Each of these depends only on the commit and its ancestors, so the answer never changes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use rayon::prelude::*;

use super::fill::{self, Sightings};
use super::order::Ancestors;
use super::{Lineage, TURN};
use crate::error::Result;
use crate::history::marks::Marks;
use crate::history::permissions::RecordReader;
use crate::history::statement::{self, Aspect, Claim, Leaf, Statement, View};
use crate::history::trees::Listings;
use crate::history::{History, Node, name};
use crate::object::tree::Mode;

/// A statement about some leaf, and who made it.
#[derive(Clone, Copy)]
pub(in crate::history) struct Stated {
    /// The place of the add.
    pub place: usize,
    /// The place of the commit that shows it: the add's own, or that of the merge of a fill.
    pub shown_by: usize,
    pub claim: Claim,
}

/// All statements about one name and the leaves below it.
#[derive(Default)]
pub(in crate::history) struct Statements {
    /// Those about each leaf, in order of place.
    by_leaf: BTreeMap<Leaf, Vec<Stated>>,
    /// The places of the adds that do not show all their statements themselves.
    pub completed_by_fills: BTreeSet<usize>,
}

/// Reads what single commits have at `top` and below it.
pub(super) struct CommitReader<'a> {
    pub history: History<'a>,
    pub lineage: &'a Lineage,
    pub top: &'a [u8],
    /// What `top` is at each place.
    nodes: &'a [Option<Node>],
    records: RecordReader<'a>,
    listings: Listings,
}

impl Statements {
    /// Reads the statements at and below `top`, of the snapshots from the place `from` on.
    pub(in crate::history) fn read(
        history: History<'_>,
        lineage: &Lineage,
        top: &[u8],
        from: usize,
    ) -> Result<Statements> {
        let (snapshots, nodes) = (&lineage.snapshots, &lineage.nodes(&history, top)?);
        let fills = fill::lines(snapshots);
        let filled: BTreeSet<usize> = fills.values().flatten().copied().collect();
        let reader = || CommitReader::new(history, lineage, top, nodes);
        let adds: Vec<_> = (from..snapshots.len()).filter(|at| !filled.contains(at)).collect();
        let read = |places: &[usize]| -> Result<Vec<_>> {
            let mut reader = reader();
            places.iter().map(|&place| reader.own_statements(place)).collect()
        };
        let own = match adds.len() {
            ..TURN => vec![read(&adds)?],
            _ => adds.par_chunks(TURN).map(read).collect::<Result<_>>()?,
        };
        let mut all = Statements::default();
        for (&place, statements) in adds.iter().zip(own.into_iter().flatten()) {
            statements.into_iter().for_each(|statement| all.insert(place, place, statement));
        }

        // What a merge states depends on the statements before it, so merges are read in order.
        let (mut reader, mut known) = (reader(), Ancestors::new(snapshots));
        let sightings = Sightings::of(if fills.is_empty() { &[] } else { snapshots }, top);
        for (merge, snapshot) in snapshots.iter().enumerate().skip(from) {
            if let Some(line) = fills.get(&merge) {
                fill::read(&mut all, &mut reader, &mut known, &sightings, merge, line)?;
            }
            if snapshot.is_stating_merge() {
                all.read_merge(&mut reader, &mut known, merge)?;
            }
        }
        Ok(all)
    }

    /// A merge by someone else states whatever its tree has that earlier statements do not give.
    fn read_merge(
        &mut self,
        reader: &mut CommitReader<'_>,
        known: &mut Ancestors<'_>,
        merge: usize,
    ) -> Result<()> {
        let mut differences = Vec::new();
        for &parent in &reader.lineage.snapshots[merge].parents {
            differences.extend(reader.differences(Some(parent), merge)?);
        }
        if !differences.is_empty() {
            known.move_to(merge);
        }
        let is_known = |stated: &Stated| known.contains(stated.shown_by);
        let (news, known): (Vec<_>, Vec<_>) = differences
            .into_iter()
            .partition(|it| self.would_change(&it.leaf, &it.claim, merge, &is_known));
        // Any statement below an empty folder ends it, so the merge has to state it again.
        let is_ended = |folder: &Statement| {
            folder.claim.node().is_some_and(|node| node.is_tree())
                && news.iter().any(|it| it.leaf.starts_with(&folder.leaf))
        };
        let ended: Vec<_> = known.into_iter().filter(is_ended).collect();
        news.into_iter().chain(ended).for_each(|statement| self.insert(merge, merge, statement));
        Ok(())
    }

    pub(super) fn insert(&mut self, place: usize, shown_by: usize, statement: Statement) {
        let all = self.by_leaf.entry(statement.leaf).or_default();
        let at = all.partition_point(|stated| stated.place <= place);
        all.insert(at, Stated { place, shown_by, claim: statement.claim });
        self.completed_by_fills.extend((place != shown_by).then_some(place));
    }

    /// The statements about one leaf, oldest first.
    pub(in crate::history) fn of_leaf(&self, leaf: &[u8]) -> &[Stated] {
        self.by_leaf.get(leaf).map_or(&[], Vec::as_slice)
    }

    /// The leaves at and below a name, with their statements.
    pub(in crate::history) fn within<'s>(
        &'s self,
        name: &[u8],
    ) -> impl Iterator<Item = (&'s Leaf, &'s [Stated])> + use<'s> {
        // `0` is the byte after `/`.
        let (start, end) = ([name, b"/"].concat(), [name, b"0"].concat());
        let below = match name {
            [] => (Bound::Unbounded, Bound::Unbounded),
            _ => (Bound::Included(&start[..]), Bound::Excluded(&end[..])),
        };
        let all = self.by_leaf.get_key_value(name).into_iter();
        all.chain(self.by_leaf.range::<[u8], _>(below)).map(|(leaf, all)| (leaf, &all[..]))
    }

    /// The files that were ever stated in the place of a folder that holds `leaf`.
    fn files_above<'s>(&'s self, leaf: &[u8]) -> impl Iterator<Item = (&'s Leaf, &'s [Stated])> {
        let found =
            name::upwards(leaf).skip(1).filter_map(|above| self.by_leaf.get_key_value(above));
        found.map(|(leaf, all)| (leaf, &all[..]))
    }

    /// The leaves whose statements of content can end `leaf`.
    pub(super) fn rivals<'s>(
        &'s self,
        leaf: &'s [u8],
    ) -> impl Iterator<Item = (&'s Leaf, &'s [Stated])> {
        let below =
            self.within(statement::name_of(leaf)).filter(move |(other, _)| ***other != *leaf);
        self.files_above(leaf).chain(below)
    }

    /// Whether to state `claim` just after the place `end` would change anything, as far as the
    /// statements that count are concerned.
    pub(super) fn would_change(
        &self,
        leaf: &[u8],
        claim: &Claim,
        end: usize,
        counts: &dyn Fn(&Stated) -> bool,
    ) -> bool {
        match self.in_force(leaf, claim.aspect(), end, counts) {
            Some(stated) => stated.claim.changes_to(claim),
            None => claim.aspect() == Aspect::Permissions || claim.node().is_some(),
        }
    }

    /// The last statement about a leaf up to the place `end`, unless a rival has ended it.
    pub(super) fn in_force(
        &self,
        leaf: &[u8],
        aspect: Aspect,
        end: usize,
        counts: &dyn Fn(&Stated) -> bool,
    ) -> Option<Stated> {
        let last = |all: &[Stated]| {
            let earlier = &all[..all.partition_point(|stated| stated.place <= end)];
            earlier
                .iter()
                .rfind(|stated| stated.claim.aspect() == aspect && counts(stated))
                .copied()
        };
        let stated = last(self.of_leaf(leaf))?;
        let is_later = |(_, all)| last(all).is_some_and(|rival| rival.place > stated.place);
        (stated.claim.node().is_none() || !self.rivals(leaf).any(is_later)).then_some(stated)
    }

    /// What each add states that bears on `name`, by its place.
    pub(in crate::history) fn by_add(&self, name: &[u8]) -> BTreeMap<usize, Vec<Statement>> {
        let mut adds = BTreeMap::<usize, Vec<Statement>>::new();
        for (leaf, all) in self.files_above(name).chain(self.within(name)) {
            let is_inside = name::is_within(leaf, name);
            for stated in all.iter().filter(|it| is_inside || it.claim.aspect() == Aspect::Content)
            {
                let statement = Statement { leaf: Leaf::clone(leaf), claim: stated.claim };
                let earlier = adds.entry(stated.place).or_default();
                // Two fills may each show the same statement.
                let mut same_leaf = earlier.iter().rev().take_while(|other| other.leaf == *leaf);
                if !same_leaf.any(|other| other.key() == statement.key()) {
                    earlier.push(statement);
                }
            }
        }
        adds
    }
}

impl<'a> CommitReader<'a> {
    fn new(
        history: History<'a>,
        lineage: &'a Lineage,
        top: &'a [u8],
        nodes: &'a [Option<Node>],
    ) -> Self {
        let (records, listings) = (RecordReader::new(history, top), Listings::default());
        CommitReader { history, lineage, top, nodes, records, listings }
    }

    /// The statements that a commit shows by itself.
    fn own_statements(&mut self, place: usize) -> Result<Vec<Statement>> {
        let snapshot = &self.lineage.snapshots[place];
        let mut statements = match snapshot.parents[..] {
            [] | [_] => self.own_differences(place)?,
            _ => Vec::new(),
        };
        let mut further = Vec::new();
        if let Some(marks) = &snapshot.marks {
            statements
                .retain(|it| !marks.unstated.contains(&(it.leaf.to_vec(), it.claim.aspect())));
            further = self.marked_statements(place, marks)?;
        }
        if snapshot.is_dated() && !snapshot.has_complete_marks() {
            further.extend(self.named_files(place, &statements)?);
        }
        if !further.is_empty() {
            // Where both have a key, the further statement comes first, and stays.
            statements.splice(..0, further);
            statements.sort_by(|one, other| one.key().cmp(&other.key()));
            statements.dedup_by(|one, other| one.key() == other.key());
        }
        Ok(statements)
    }

    /// The statements that turn a snapshot's first parent, or nothing, into that snapshot.
    pub(super) fn own_differences(&mut self, place: usize) -> Result<Vec<Statement>> {
        self.differences(self.lineage.snapshots[place].parents.first().copied(), place)
    }

    /// The statements that turn the snapshot at `from`, or nothing, into the one at `to`.
    fn differences(&mut self, from: Option<usize>, to: usize) -> Result<Vec<Statement>> {
        let (snapshots, node) = (&self.lineage.snapshots, self.nodes[to]);
        let old_node = from.and_then(|from| self.nodes[from]);
        let noted = |place: usize| snapshots[place].permissions;
        // A commit without a record of permissions changes none.
        let from = from.filter(|&from| noted(to).is_some() && noted(from) != noted(to));
        if old_node == node && (from.is_none() || node.is_none()) {
            return Ok(Vec::new());
        }
        let new = self.records.of(snapshots[to].noted())?;
        let old = from.map(|from| self.records.of(snapshots[from].noted())).transpose()?;
        let old = View { node: old_node, record: old.as_ref().unwrap_or(&new) };
        self.history.statements_between(self.top, old, View { node, record: &new })
    }

    /// Statements for all that a snapshot has at and below `name`, and for the folders above it.
    pub(super) fn everything(&mut self, place: usize, name: &[u8]) -> Result<Vec<Statement>> {
        let node =
            self.listings.below(&self.history, self.nodes[place], &name[self.top.len()..])?;
        let record = &self.records.of(self.lineage.snapshots[place].noted())?;
        let [nothing, all] = [None, node].map(|node| View { node, record });
        let mut statements = self.history.statements_between(name, nothing, all)?;
        for folder in name::upwards(name).skip(1).filter(|it| name::is_within(it, self.top)) {
            let claim = Claim::permissions(record, folder, Mode::TREE);
            let leaf = statement::leaf_of(folder, Mode::TREE);
            statements.extend(claim.map(|claim| Statement::new(&leaf, claim)));
        }
        Ok(statements)
    }

    fn marked_statements(&mut self, place: usize, marks: &Marks) -> Result<Vec<Statement>> {
        let (top, mut statements) = (self.top, Vec::new());
        let is_ours = |leaf: &[u8]| name::is_within(leaf, top);
        for (leaf, stated) in marks.contents.iter().filter(|(leaf, _)| is_ours(leaf)) {
            let node = match stated.is_present {
                false => None,
                true if statement::is_folder(leaf) => Some(self.history.empty_folder()),
                true => self.content(place, leaf)?,
            };
            let claim = Claim::Content { node, is_change: stated.is_change };
            statements.push(Statement::new(leaf, claim));
        }
        for (leaf, &kind) in marks.permissions.iter().filter(|(leaf, _)| is_ours(leaf)) {
            let claim = self.permissions_as(place, leaf, kind)?;
            statements.extend(claim.map(|claim| Statement::new(leaf, claim)));
        }
        for file in marks.listing.repeated.iter().filter(|file| is_ours(file) && !marks.is_complete)
        {
            if let node @ Some(_) = self.content(place, file)? {
                statements.push(Statement::new(file, Claim::Content { node, is_change: true }));
            }
        }
        Ok(statements)
    }

    /// A user who gives a date for a file says that it had this content then, changed or not.
    /// Only a `chmod` says nothing of the content, so that another machine's edit still holds.
    pub(super) fn named_files(
        &mut self,
        place: usize,
        changes: &[Statement],
    ) -> Result<Vec<Statement>> {
        let (snapshot, top) = (&self.lineage.snapshots[place], self.top);
        let changed: foldhash::HashSet<&[u8]> = changes.iter().map(|it| &*it.leaf).collect();
        let mut statements = Vec::new();
        for file in snapshot.scope().names.iter().filter(|file| name::is_within(file, top)) {
            if !changed.contains(&file[..])
                && !snapshot.is_unseen(file)
                && let node @ Some(_) = self.content(place, file)?
            {
                statements.push(Statement::new(file, Claim::Content { node, is_change: false }));
            }
        }
        Ok(statements)
    }

    /// What a snapshot's own tree and record have for a leaf. An absent one has no permissions.
    pub(super) fn claim(
        &mut self,
        place: usize,
        leaf: &[u8],
        aspect: Aspect,
    ) -> Result<Option<Claim>> {
        if aspect == Aspect::Content {
            return Ok(Some(Claim::Content { node: self.content(place, leaf)?, is_change: false }));
        }
        match self.node(place, leaf)? {
            Some(node) => self.permissions_as(place, leaf, node.mode),
            None => Ok(None),
        }
    }

    fn permissions_as(&mut self, place: usize, leaf: &[u8], kind: Mode) -> Result<Option<Claim>> {
        let record = self.records.of(self.lineage.snapshots[place].noted())?;
        Ok(Claim::permissions(&record, statement::name_of(leaf), kind))
    }

    /// The file, or the folder if it is empty.
    fn content(&mut self, place: usize, leaf: &[u8]) -> Result<Option<Node>> {
        let node = self.node(place, leaf)?;
        Ok(node.filter(|node| !node.is_tree() || *node == self.history.empty_folder()))
    }

    /// What a leaf's name is, if that is of the leaf's kind: a file, or a folder.
    fn node(&mut self, place: usize, leaf: &[u8]) -> Result<Option<Node>> {
        let node =
            self.listings.below(&self.history, self.nodes[place], &leaf[self.top.len()..])?;
        Ok(node.filter(|node| node.is_tree() == statement::is_folder(leaf)))
    }
}
