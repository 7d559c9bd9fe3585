//! Finds the statements that a forget can hide.
//!
//! The rules choose among the versions of the name that is thinned. Those that they keep are the
//! moments that must still *show* as they did. Every file and folder within the name then keeps
//! the versions that are current at one of those moments, and loses the others.
//!
//! Two kinds of statement always stay, because another machine's adds may yet arrive and be
//! ordered before them: the last one about each leaf, and every one about permissions.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;

use super::record::Edit;
use crate::error::Result;
use crate::history::lineage::{Stated, Statements};
use crate::history::statement::{self, Aspect, Claim};
use crate::history::{Event, History, Lineage, name};
use crate::object::IdSet;

/// A removal while it is being planned.
#[derive(Default)]
pub(super) struct Draft {
    /// What each add loses, by its place.
    pub edits: BTreeMap<usize, Edit>,
    pub forgotten: IdSet,
    /// The deletions that stay and that no statement of their own makes: a file took the place of
    /// the name's folder, or the reverse.
    displacements: Vec<(usize, Vec<u8>)>,
}

/// The versions and deletions of one name, and which of them stay.
struct Verdicts {
    events: Vec<Event>,
    is_kept: Vec<bool>,
}

/// The history that a forget is planned on.
pub(super) struct Planner<'a> {
    pub history: History<'a>,
    pub lineage: &'a Lineage,
    pub statements: Arc<Statements>,
    /// The places that tags and other branches lead to.
    pub tagged: Vec<usize>,
}

impl Planner<'_> {
    /// Which of a name's `events` the commits at `places` have in their own trees.
    pub(super) fn in_trees_at(&self, name: &[u8], events: &[Event], places: &[usize]) -> Vec<bool> {
        let mut is_held = vec![false; events.len()];
        if places.is_empty() {
            return is_held;
        }
        // For each snapshot, the last of its ancestors that says anything of the name.
        let mut last = vec![None; self.lineage.snapshots.len()];
        let stated = self.statements.of_leaf(name).iter().map(|stated| stated.place);
        events.iter().map(|event| event.place).chain(stated).for_each(|at| last[at] = Some(at));
        for (place, snapshot) in self.lineage.snapshots.iter().enumerate() {
            last[place] = last[place].or(snapshot.parents.iter().filter_map(|&at| last[at]).max());
        }
        let held = places.iter().filter_map(|&place| current_at(events, last[place]?));
        held.for_each(|at| is_held[at] = true);
        is_held
    }

    /// Thins each file and folder within `top` to what it is at the places `shown`.
    pub(super) fn thin(&self, top: &[u8], shown: &[usize]) -> Result<Draft> {
        let leaves = self.statements.within(top).map(|(leaf, _)| statement::name_of(leaf));
        let names = leaves.flat_map(name::upwards).filter(|name| name::is_within(name, top));
        let names = Vec::from_iter(names.chain([top]).collect::<BTreeSet<_>>());
        let of_top = &self.verdicts(top, shown)?;
        let thin = |name: &[u8]| {
            let (verdicts, mut draft) = (self.verdicts(name, shown)?, Draft::default());
            self.hide_statements(name, &verdicts, of_top, &mut draft);
            self.mark_listing(name, name == top, &verdicts, &mut draft);
            Ok(draft)
        };
        let drafts = names.into_par_iter().map(thin).collect::<Result<Vec<_>>>()?;
        let mut all = Draft::default();
        drafts.into_iter().for_each(|draft| all.extend(draft));
        Ok(all)
    }

    fn verdicts(&self, name: &[u8], shown: &[usize]) -> Result<Verdicts> {
        let events = self.lineage.events(&self.history, name)?;
        // Until a store merges anything, a version of a folder is its commit's own tree, and on
        // one of Git's branches that lacks what other branches did before it.
        let shows_own_trees = !self.lineage.is_linear && !self.lineage.has_our_merges;
        let (by_tree, by_order) = if shows_own_trees { (shown, &[][..]) } else { (&[][..], shown) };
        let mut is_kept = self.in_trees_at(name, &events, &[&self.tagged, by_tree].concat());
        for (at, event) in events.iter().enumerate() {
            let first = by_order.get(by_order.partition_point(|&place| place < event.place));
            is_kept[at] |= first.is_some_and(|&place| current_at(&events, place) == Some(at));
        }
        Ok(Verdicts { events, is_kept })
    }

    /// Hides the statements of content that no kept version of `name` needs.
    fn hide_statements(
        &self,
        name: &[u8],
        verdicts: &Verdicts,
        of_top: &Verdicts,
        draft: &mut Draft,
    ) {
        let kept =
            || verdicts.events.iter().zip(&verdicts.is_kept).filter(|it| *it.1).map(|it| it.0);
        let mut stated_at = BTreeSet::new();
        for leaf in [name.to_vec(), [name, b"/"].concat()] {
            let all = self.statements.of_leaf(&leaf).iter();
            let all = Vec::from_iter(all.filter(|stated| stated.claim.aspect() == Aspect::Content));
            // A version that is only a `chmod` has its content from an earlier one.
            let source = |event: &Event| {
                let (id, end) = (event.node?.id, all.partition_point(|it| it.place <= event.place));
                all[..end].iter().rfind(|it| it.claim.node().is_some_and(|node| node.id == id))
            };
            let files = kept().filter(|event| event.node.is_some_and(|it| !it.is_tree()));
            let empty = kept().filter(|event| event.node == Some(self.history.empty_folder()));
            let sources = files.chain(empty).filter_map(source).chain(all.last());
            let needed: BTreeSet<_> = sources.map(|stated| stated.place).collect();
            for stated in &all {
                stated_at.insert(stated.place);
                // An add that only saw the content again goes with its own version of `top`.
                let is_spare = matches!(stated.claim, Claim::Content { is_change: false, .. })
                    && of_top.is_kept_at(stated.place) == Some(false)
                    && verdicts.events.binary_search_by_key(&stated.place, |it| it.place).is_err();
                if !needed.contains(&stated.place)
                    && (is_spare || !self.is_in_kept(name, verdicts, stated.place))
                {
                    draft.at(stated.place).contents.insert(leaf.clone());
                    draft.forgotten.extend(stated.claim.node().map(|node| node.id));
                }
            }
        }
        let was_file = |at: usize| verdicts.events[at - 1].node.is_some_and(|it| !it.is_tree());
        for (at, event) in verdicts.events.iter().enumerate().skip(1) {
            if verdicts.is_kept[at] && was_file(at) && !stated_at.contains(&event.place) {
                draft.displacements.push((event.place, name.to_vec()));
            }
        }
    }

    /// Whether the add at `place` belongs to a version or a deletion of `name` that stays.
    fn is_in_kept(&self, name: &[u8], verdicts: &Verdicts, place: usize) -> bool {
        current_at(&verdicts.events, place).is_some_and(|at| {
            verdicts.is_kept[at]
                && (verdicts.events[at].place == place || !self.is_hidden(name, place))
        })
    }

    /// Whether an earlier forget has taken the version of `name` at `place`.
    fn is_hidden(&self, name: &[u8], place: usize) -> bool {
        self.lineage.snapshots[place].listing().is_some_and(|listing| listing.hidden.contains(name))
    }

    /// Marks the adds so that `log` lists just the versions of `name` that stay.
    fn mark_listing(&self, name: &[u8], is_top: bool, verdicts: &Verdicts, draft: &mut Draft) {
        let (Verdicts { events, is_kept }, snapshots) = (verdicts, &self.lineage.snapshots);
        if is_kept.iter().all(|&is_kept| is_kept) {
            return;
        }
        // The adds that would still be listed: those that keep a statement about the name.
        let mut remaining = BTreeSet::new();
        for (leaf, all) in self.statements.within(name) {
            let is_gone =
                |place| draft.edits.get(&place).is_some_and(|it| it.contents.contains(name));
            let stays = |it: &&Stated| {
                **leaf != *name || it.claim.aspect() != Aspect::Content || !is_gone(it.place)
            };
            remaining.extend(all.iter().filter(stays).map(|stated| stated.place));
        }
        let folders = events.iter().filter(|event| event.node.is_some_and(|node| node.is_tree()));
        remaining.extend(folders.map(|event| event.place));
        // An add that only saw the name states nothing, and goes once it is marked.
        let saw_only_it = |&place: &usize| {
            let names = snapshots[place].scope().names;
            !names.is_empty() && names.iter().all(|added| name::is_within(added, name))
        };
        remaining.extend((0..snapshots.len()).take_while(|_| is_top).filter(saw_only_it));
        for place in remaining {
            if verdicts.is_kept_at(place) == Some(false) && !self.is_hidden(name, place) {
                draft.at(place).listing.hidden.insert(name.to_vec());
            }
        }

        for (at, event) in
            events.iter().enumerate().filter(|(at, it)| is_kept[*at] && it.node.is_some())
        {
            if at > 0 && !is_kept[at - 1] {
                draft.at(event.place).listing.after_gap.insert(name.to_vec());
            }
            if is_kept.get(at + 1) == Some(&false) && event.node.is_some_and(|node| !node.is_tree())
            {
                let lifetime = event.place..events[at + 1].place;
                let is_change =
                    |it: &&Stated| matches!(it.claim, Claim::Content { is_change: true, .. });
                let changes =
                    self.statements.of_leaf(name).iter().filter(is_change).map(|it| it.place);
                let last = changes
                    .filter(|place| lifetime.contains(place) && !self.is_hidden(name, *place))
                    .max();
                draft.at(last.unwrap_or(event.place)).listing.before_gap.insert(name.to_vec());
            }
        }
    }
}

/// The index of the event that is in force at a place.
fn current_at(events: &[Event], place: usize) -> Option<usize> {
    events.partition_point(|event| event.place <= place).checked_sub(1)
}

impl Verdicts {
    /// Whether the event that is in force at a place stays, if there is one.
    fn is_kept_at(&self, place: usize) -> Option<bool> {
        current_at(&self.events, place).map(|at| self.is_kept[at])
    }
}

impl Draft {
    pub(super) fn at(&mut self, place: usize) -> &mut Edit {
        self.edits.entry(place).or_default()
    }

    pub(super) fn extend(&mut self, other: Draft) {
        other.edits.iter().for_each(|(&place, edit)| self.at(place).extend(edit));
        self.forgotten.extend(other.forgotten);
        self.displacements.extend(other.displacements);
    }

    /// Keeps the statements that end another name's version, and only takes them off the list.
    pub(super) fn keep_displacements(&mut self) {
        for (place, name) in std::mem::take(&mut self.displacements) {
            let Some(edit) = self.edits.get_mut(&place) else { continue };
            let is_rival =
                |leaf: &Vec<u8>| name::overlap(statement::name_of(leaf), &name).is_some();
            let rivals: Vec<_> =
                edit.contents.iter().filter(|leaf| is_rival(leaf)).cloned().collect();
            for leaf in rivals {
                edit.contents.remove(&leaf);
                edit.listing.hidden.insert(statement::name_of(&leaf).to_vec());
            }
        }
    }
}
