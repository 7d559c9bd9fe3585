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

use super::commits::CommitReader;
use super::fill::{self, Sightings};
use super::order::Ancestors;
use super::{Lineage, TURN};
use crate::error::Result;
use crate::history::statement::{self, Aspect, Claim, Leaf, Statement};
use crate::history::{History, name};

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
