//! Works out what an add states when it is filled in before others.
//!
//! Say you add a folder on 1 and 8 March, and its file `a` is the same both times. The second add
//! only *saw* `a`, and states nothing of it. Then you fill in other content for 4 March:
//!
//! 1. The new add states all the content that it has, and whatever else differs from the state on
//!    its date: a file that it lacks, or other permissions.
//! 2. That must last only until the name was next seen. So the add of 8 March now states what it
//!    saw of `a`.
//!
//! Both steps look only at what the merge of the fill descends from, which is all that the store
//! had when it was filled in. Adds that arrive later cannot change the outcome.

use std::collections::{BTreeMap, BTreeSet};

use super::Snapshot;
use super::commits::CommitReader;
use super::order::Ancestors;
use super::statements::{Stated, Statements};
use crate::error::Result;
use crate::history::name;
use crate::history::scope::{Role, Scope};
use crate::history::statement::{self, Aspect, Claim, Leaf, Statement};

/// For the place of each merge of a fill, the places of the adds that it ties in, oldest first.
/// A rewrite writes out what a fill states, and leaves an ordinary merge.
pub(super) fn lines(snapshots: &[Snapshot]) -> BTreeMap<usize, Vec<usize>> {
    let mut lines = BTreeMap::new();
    for (place, merge) in snapshots.iter().enumerate() {
        if let &[_, last] = &merge.parents[..]
            && merge.role() == Role::Fill
            && !merge.has_complete_marks()
        {
            let back =
                std::iter::successors(Some(last), |&at| snapshots[at].parents.first().copied());
            let mut line: Vec<_> = back.take_while(|&at| snapshots[at].is_dated()).collect();
            line.reverse();
            lines.insert(place, line);
        }
    }
    lines
}

/// Which adds looked at which names, whether or not they changed them.
#[derive(Default)]
pub(super) struct Sightings {
    /// The places of the adds of each name. Under a folder's leaf are those of the names in it.
    places: foldhash::HashMap<Vec<u8>, Vec<usize>>,
    scopes: foldhash::HashMap<usize, Seen>,
}

/// An add's [`Scope`], ready for many questions.
struct Seen {
    names: BTreeSet<Vec<u8>>,
    kept: BTreeSet<Vec<u8>>,
    is_exact: bool,
    is_from_elsewhere: bool,
}

impl Seen {
    /// The name that was added and holds `leaf`.
    fn name_for<'l>(&self, leaf: &'l [u8]) -> Option<&'l [u8]> {
        name::upwards(leaf).find(|above| self.names.contains(*above))
    }

    fn keeps(&self, leaf: &[u8]) -> bool {
        name::upwards(leaf).any(|above| self.kept.contains(above))
    }
}

impl Sightings {
    pub(super) fn of(snapshots: &[Snapshot], top: &[u8]) -> Sightings {
        let mut sightings = Sightings::default();
        for (place, snapshot) in snapshots.iter().enumerate() {
            let Scope { mut names, kept, is_exact, is_from_elsewhere, .. } = snapshot.scope();
            names.retain(|added| name::overlap(added, top).is_some());
            for added in &names {
                let folders = name::upwards(added).skip(1).map(|folder| [folder, b"/"].concat());
                for key in folders.chain([added.clone()]) {
                    let places = sightings.places.entry(key).or_default();
                    places.extend((places.last() != Some(&place)).then_some(place));
                }
            }
            if !names.is_empty() {
                let (names, kept) = (BTreeSet::from_iter(names), BTreeSet::from_iter(kept));
                sightings.scopes.insert(place, Seen { names, kept, is_exact, is_from_elsewhere });
            }
        }
        sightings
    }

    /// Whether the add at `place` was given `leaf`, a folder that holds it, or a name inside it.
    fn covers(&self, place: usize, leaf: &[u8]) -> bool {
        let has_place =
            |key| self.places.get(key).is_some_and(|all| all.binary_search(&place).is_ok());
        name::upwards(leaf).any(has_place) && !self.scopes[&place].keeps(leaf)
    }

    /// The place of the first add after `place` that may cover `leaf`.
    fn next(&self, place: usize, leaf: &[u8]) -> Option<usize> {
        let lists = name::upwards(leaf).filter_map(|key| self.places.get(key));
        lists.filter_map(|all| all.get(all.partition_point(|&at| at <= place))).min().copied()
    }

    /// Whether the add at `place` leaves `leaf` alone although its folder lacks it. It does so if
    /// the add at `source` took that from a pipe or under another name, as it was never on disk.
    fn spares(&self, place: usize, leaf: &[u8], source: usize) -> bool {
        let (Some(add), Some(source)) = (self.scopes.get(&place), self.scopes.get(&source)) else {
            return false;
        };
        let depth = |seen: &Seen| seen.name_for(leaf).map(<[u8]>::len);
        source.is_from_elsewhere && !add.is_exact && depth(add) < depth(source)
    }
}

/// One fill, while its statements are being worked out.
struct Fill<'a, 'r> {
    all: &'a mut Statements,
    reader: &'a mut CommitReader<'r>,
    known: &'a Ancestors<'a>,
    sightings: &'a Sightings,
    merge: usize,
    line: &'a [usize],
}

/// Adds to `all` the statements of the fill whose `merge` ties in the adds in `line`.
pub(super) fn read(
    all: &mut Statements,
    reader: &mut CommitReader<'_>,
    known: &mut Ancestors<'_>,
    sightings: &Sightings,
    merge: usize,
    line: &[usize],
) -> Result<()> {
    all.completed_by_fills.extend(line);
    if !line.iter().any(|add| sightings.scopes.contains_key(add)) {
        return Ok(());
    }
    known.move_to(merge);
    let mut fill = Fill { all, reader, known, sightings, merge, line };
    for &add in line.iter().filter(|add| sightings.scopes.contains_key(add)) {
        let statements = fill.statements_of(add)?;
        statements.iter().for_each(|statement| fill.all.insert(add, merge, statement.clone()));
        for (leaf, aspect) in fill.affected_by(&statements) {
            fill.end_at_next_sighting(add, &leaf, aspect)?;
        }
    }
    Ok(())
}

impl Fill<'_, '_> {
    /// Step 1: what the add has, and what it lacks of the state before it.
    fn statements_of(&mut self, add: usize) -> Result<Vec<Statement>> {
        let (sightings, top) = (self.sightings, self.reader.top);
        let snapshot = &self.reader.lineage.snapshots[add];
        let is_known = &|stated: &Stated| self.known.contains(stated.shown_by);
        let is_covered = |leaf: &[u8]| sightings.covers(add, leaf) && !snapshot.is_unseen(leaf);
        let mut statements = Vec::new();
        for added in sightings.scopes[&add].names.iter().filter_map(|it| name::overlap(it, top)) {
            statements.extend(self.reader.everything(add, added)?);
            for (leaf, _) in self.all.within(added) {
                let old = self.all.in_force(leaf, Aspect::Content, add, is_known);
                if let Some(old) = old.filter(|old| old.claim.node().is_some())
                    && !sightings.spares(add, leaf, old.place)
                    && self
                        .reader
                        .claim(add, leaf, Aspect::Content)?
                        .and_then(|it| it.node())
                        .is_none()
                {
                    statements.push(Statement { leaf: Leaf::clone(leaf), claim: Claim::ABSENT });
                }
            }
        }
        // Its tree must follow from its own statements and those of the add before it in the line.
        let own = self.reader.own_differences(add)?;
        let is_own =
            |it: &Statement| own.binary_search_by(|other| other.key().cmp(&it.key())).is_ok();
        statements.retain_mut(|statement| {
            let is_needed = is_own(statement);
            let Statement { leaf, claim } = statement;
            let changes = self.all.would_change(leaf, claim, add, is_known);
            let Claim::Content { node, is_change } = claim else {
                return changes && is_covered(leaf);
            };
            *is_change = changes;
            // Any statement below an empty folder ends it, so the add has to state it again.
            is_covered(leaf) && (changes || is_needed || node.is_some_and(|node| node.is_tree()))
        });
        let named = self.reader.named_files(add, &statements)?;
        Ok([statements, named].concat())
    }

    /// All that some statements may have changed: their own leaves, and those that they end.
    /// Empty folders come last, since to state anything below one ends it.
    fn affected_by(&self, statements: &[Statement]) -> Vec<(Leaf, Aspect)> {
        let mut affected = BTreeSet::new();
        for Statement { leaf, claim } in statements {
            affected.insert((statement::is_folder(leaf), Leaf::clone(leaf), claim.aspect()));
            if claim.aspect() == Aspect::Content {
                let folders =
                    name::upwards(leaf).skip(1).map(|above| Leaf::from([above, b"/"].concat()));
                let folders = folders.filter(|folder| !self.all.of_leaf(folder).is_empty());
                let ended =
                    self.all.rivals(leaf).map(|(rival, _)| Leaf::clone(rival)).chain(folders);
                affected.extend(ended.map(|it| (statement::is_folder(&it), it, Aspect::Content)));
            }
        }
        affected.retain(|(_, leaf, aspect)| **leaf != *b"/" || *aspect == Aspect::Permissions);
        affected.into_iter().map(|(_, leaf, aspect)| (leaf, aspect)).collect()
    }

    /// Step 2: lets the next add after `add` that saw a leaf state what it saw.
    fn end_at_next_sighting(&mut self, add: usize, leaf: &Leaf, aspect: Aspect) -> Result<()> {
        let (known, merge) = (self.known, self.merge);
        let with_fill = &|stated: &Stated| known.contains(stated.shown_by);
        let without_fill = &|stated: &Stated| with_fill(stated) && stated.shown_by != merge;
        let mut place = add;
        loop {
            let stated = self.all.of_leaf(leaf);
            let later = &stated[stated.partition_point(|stated| stated.place <= place)..];
            let next_stated = later.first().map(|stated| stated.place);
            let Some(next) = self.sightings.next(place, leaf).into_iter().chain(next_stated).min()
            else {
                return Ok(());
            };
            place = next;
            let mut here =
                later.iter().take_while(|it| it.place == place).filter(|it| with_fill(it));
            let is_seen = here.clone().next().is_some() || self.sightings.covers(place, leaf);
            if here.any(|stated| stated.claim.aspect() == aspect) {
                return Ok(());
            } else if self.line.binary_search(&place).is_ok() && is_seen {
                // Step 1 of that add is still to come.
                return Ok(());
            }
            let snapshot = &self.reader.lineage.snapshots[place];
            if !is_seen
                || !known.contains(place)
                || snapshot.is_unseen(leaf)
                || snapshot.hides(leaf)
            {
                continue;
            }
            let Some(claim) = self.reader.claim(place, leaf, aspect)? else { continue };
            let is_absent = aspect == Aspect::Content && claim.node().is_none();
            // An add that had not heard of another machine's change must not undo that.
            let was_behind = self.all.would_change(leaf, &claim, place, without_fill);
            if was_behind || is_absent && self.sightings.spares(place, leaf, add) {
                continue;
            }
            if self.all.would_change(leaf, &claim, place, with_fill) {
                self.all.insert(place, merge, Statement { leaf: Leaf::clone(leaf), claim });
                if is_absent {
                    self.keep_empty_folders(place, leaf)?;
                }
            }
            return Ok(());
        }
    }

    /// A statement that `leaf` is absent ends the folders above it, if nothing else is in them.
    /// The add at `place` may have seen one of them empty, and must then say so.
    fn keep_empty_folders(&mut self, place: usize, leaf: &[u8]) -> Result<()> {
        let top = self.reader.top;
        let folders = name::upwards(statement::name_of(leaf)).skip(1);
        for folder in folders.filter(|folder| !folder.is_empty() && name::is_within(folder, top)) {
            let leaf = [folder, b"/"].concat();
            let claim = self.reader.claim(place, &leaf, Aspect::Content)?;
            if let Some(claim) = claim.filter(|claim| claim.node().is_some()) {
                self.all.insert(place, self.merge, Statement::new(&leaf, claim));
            }
        }
        Ok(())
    }
}
