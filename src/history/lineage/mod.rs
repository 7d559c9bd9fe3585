//! The snapshots of a history in order, with what each one changed.
//!
//! Everything that needs the versions of a name asks a [`Lineage`]. It compares each snapshot
//! with its first parent once, so the history of any name then follows without reading an
//! object. It is kept in memory while the refs stand still, and on disk by [`cache`].
//!
//! A snapshot that changes many names, or has a folder that cannot be read, is left without a
//! list of changes. A name is looked up in its tree instead, with the same result.
//!
//! The parts follow `docs/history.md`: [`order`] ranks the snapshots, [`statements`] and [`fill`]
//! read what each one states, and [`versions`] lists what that comes to for a name.

pub(super) mod cache;
mod commits;
mod fill;
mod nodes;
mod order;
mod snapshot;
mod statements;
mod versions;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

pub(crate) use nodes::Located;
pub(super) use order::Rank;
use rayon::prelude::*;
use snapshot::Changes;
pub(crate) use snapshot::Snapshot;
pub(super) use statements::{Stated, Statements};
pub(crate) use versions::Event;

use super::graph::parents_first;
use super::permissions::RecordStep;
use super::{Change, Grafts, History, Node, name};
use crate::error::{Error, ErrorKind, Result};
use crate::object::{IdMap, ObjectId};

/// Most changes that are listed for a snapshot, unless all names are wanted. Loading more
/// from the cache would take longer than looking one name up in the snapshot's tree.
const MOST_LISTED: usize = 256;

/// Snapshots in one thread's turn. Fewer than this are not worth starting threads for.
const TURN: usize = 256;

/// Snapshots whose changes are held as text at once. More keeps the cores busier.
const AT_ONCE: usize = 16 * TURN;

/// What a lineage is needed for, which decides how much it reads and what it makes of damage.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The versions of a few names. A damaged folder matters only to the names in it.
    Lookup,
    /// The versions of every name. Any damage is an error.
    AllNames,
    /// Every name that can still be found. It trusts no cache, history ends at a damaged
    /// commit, and a damaged folder counts as empty.
    Salvage,
}

/// The snapshots that lead to some commits, and the changes to each name.
#[derive(Default)]
pub(crate) struct Lineage {
    /// In order of rank, which has each after its parents.
    pub snapshots: Vec<Snapshot>,
    /// In a salvage, the place from which damage may hide versions.
    pub doubtful_from: Option<usize>,
    /// The number of each name but the empty one.
    names: foldhash::HashMap<Vec<u8>, u32>,
    /// For each name's number, the place of each change to it and the change's index there.
    changes_to: Vec<Vec<(u32, u32)>>,
    /// The places of the snapshots that have no list of changes.
    unlisted: Vec<usize>,
    /// Whether each snapshot's only parent is the one before it.
    pub is_linear: bool,
    /// How many of the snapshots the cache lacks.
    unsaved: usize,
    /// Whether a store has merged or filled in anything, even if that is forgotten since. Versions
    /// then come from playing statements, as a snapshot's own tree may lack what others stated.
    pub has_our_merges: bool,
    /// The statements about all names, if they were asked for.
    all_statements: Option<Arc<Statements>>,
    /// Whether all the folders that are in no commit have been built.
    is_derived: AtomicBool,
    /// The snapshots whose permissions may differ from their parents'. Made when first needed.
    record_steps: OnceLock<Vec<RecordStep>>,
    /// For each name, the places where it may have a version that equals the one before.
    repeats: foldhash::HashMap<Vec<u8>, Vec<usize>>,
}

/// The lineages that were last looked up.
#[derive(Default)]
pub(crate) struct Recent(Mutex<Vec<Known>>);

/// A lineage, and what it was made from.
struct Known {
    tips: Vec<ObjectId>,
    grafts: Grafts,
    lineage: Arc<Lineage>,
}

impl History<'_> {
    /// The lineage of `tips`, for looking up names. It is made only if the tips are new.
    pub(crate) fn lineage(&self, tips: &[ObjectId]) -> Result<Arc<Lineage>> {
        let (grafts, mut tips) = (self.grafts()?, tips.to_vec());
        tips.sort_unstable();
        tips.dedup();
        // The lock is not held meanwhile: a waiting thread takes up other jobs, which may want it.
        let recent = || self.memory.recent.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(known) = recent().iter().find(|old| old.tips == tips && old.grafts == grafts) {
            return Ok(Arc::clone(&known.lineage));
        }
        let older = recent().iter().find(|old| old.grafts == grafts).map(|old| old.lineage.seed());
        let start = older.or_else(|| cache::load(self, &grafts)).unwrap_or_default();
        let lineage = Arc::new(start.extended(self, &tips, &grafts, Purpose::Lookup)?);
        let mut recent = recent();
        // There is room for the current branch, and for all branches together.
        recent.truncate(1);
        recent.insert(0, Known { tips, grafts, lineage: Arc::clone(&lineage) });
        Ok(lineage)
    }
}

impl Lineage {
    /// Reads all that leads to `tips` and is not in the cache.
    pub(crate) fn new(
        history: &History<'_>,
        tips: &[ObjectId],
        grafts: &Grafts,
        purpose: Purpose,
    ) -> Result<Lineage> {
        let cached = (purpose != Purpose::Salvage).then(|| cache::load(history, grafts)).flatten();
        cached.unwrap_or_default().extended(history, tips, grafts, purpose)
    }

    /// What stays true whichever tips are asked for next.
    fn seed(&self) -> Lineage {
        let (snapshots, names) = (self.snapshots.clone(), self.names.clone());
        Lineage { snapshots, names, unsaved: self.unsaved, ..Lineage::default() }
    }

    fn extended(
        mut self,
        history: &History<'_>,
        tips: &[ObjectId],
        grafts: &Grafts,
        purpose: Purpose,
    ) -> Result<Lineage> {
        self.follow(history, tips, grafts, purpose)?;
        // In a bucket, comparing whole trees would fetch more than looking up a name does.
        if purpose != Purpose::Lookup || history.refs.local().is_some() {
            self.unsaved += self.list_changes(history, purpose)?;
        }
        if purpose != Purpose::Salvage && self.unsaved >= cache::WORTH_SAVING {
            cache::save(history, grafts, &self);
            self.unsaved = 0;
        }
        self.index();
        if purpose == Purpose::AllNames && self.has_our_merges {
            self.read_all_statements(history)?;
        }
        Ok(self)
    }

    /// The lineage of `tips` without the cache, and without reading any tree yet.
    pub(super) fn bare(
        history: &History<'_>,
        tips: &[ObjectId],
        grafts: &Grafts,
    ) -> Result<Lineage> {
        let mut lineage = Lineage::default();
        lineage.follow(history, tips, grafts, Purpose::Lookup)?;
        lineage.index();
        Ok(lineage)
    }

    /// Reads the statements about all names once, for a caller that asks about many.
    pub(super) fn read_all_statements(&mut self, history: &History<'_>) -> Result<Arc<Statements>> {
        let all = self.statements(history, b"")?;
        Ok(Arc::clone(self.all_statements.insert(all)))
    }

    /// Adds the merge that is about to tie the adds that lead to `line` into the branch at `tip`.
    pub(super) fn push_fill(&mut self, tip: usize, line: usize) {
        let merge = self.snapshots[tip].fill_with(vec![tip, line]);
        self.snapshots.push(merge);
        (self.is_linear, self.has_our_merges) = (false, true);
    }

    /// The place of each snapshot, by its id.
    pub(crate) fn places(&self) -> IdMap<usize> {
        self.snapshots.iter().map(|snapshot| snapshot.id).zip(0..).collect()
    }

    /// Whether every commit is a snapshot of its own, and none only ties in or carries what others
    /// state.
    pub(crate) fn is_plain(&self) -> bool {
        let is_plain =
            |it: &Snapshot| !it.is_dated() && it.marks.is_none() && !it.role().is_merge();
        self.snapshots.iter().all(is_plain)
    }

    /// Only the snapshots that lead to `tips`, without reading any tree.
    pub(crate) fn snapshots_of(
        history: &History<'_>,
        tips: &[ObjectId],
        purpose: Purpose,
    ) -> Result<Vec<Snapshot>> {
        let mut lineage = Lineage::default();
        lineage.follow(history, tips, &history.grafts()?, purpose)?;
        Ok(lineage.snapshots)
    }

    /// Every name that a listed change is to, in order, from the empty one on.
    pub(crate) fn names(&self) -> Vec<&[u8]> {
        let used = self.names.iter().filter(|(_, at)| !self.changes_to[**at as usize].is_empty());
        let mut names: Vec<_> = used.map(|(name, _)| &name[..]).chain([&b""[..]]).collect();
        names.sort_unstable();
        names
    }

    /// Adds the snapshots that lead to `tips`, drops the others, and puts them in order.
    fn follow(
        &mut self,
        history: &History<'_>,
        tips: &[ObjectId],
        grafts: &Grafts,
        purpose: Purpose,
    ) -> Result<()> {
        let mut found = std::mem::take(&mut self.snapshots);
        let mut places: IdMap<_> = found.iter().map(|known| known.id).zip(0..).collect();
        let (mut unlinked, mut pending) = (Vec::new(), tips.to_vec());
        while let Some(id) = pending.pop() {
            if places.contains_key(&id) {
                continue;
            }
            let (snapshot, parents) = match Snapshot::read(history, id) {
                Err(error) if purpose == Purpose::Salvage && is_loss(&error) => {
                    self.doubtful_from = Some(0);
                    continue;
                }
                outcome => outcome?,
            };
            let parents = grafts.parents(id, parents);
            pending.extend(&parents);
            places.insert(id, found.len());
            unlinked.push((found.len(), parents));
            found.push(snapshot);
        }
        let to_places = |ids: &[ObjectId]| -> Vec<usize> {
            ids.iter().filter_map(|id| places.get(id).copied()).collect()
        };
        unlinked.into_iter().for_each(|(at, parents)| found[at].parents = to_places(&parents));

        let mut order = parents_first(found.len(), |at| &found[at].parents, |at| found[at].time);
        if order.len() < found.len() {
            let path = history.refs.path(b"info/grafts");
            return Err(Error::damaged(&path, "it makes a commit its own ancestor"));
        }
        let mut is_needed = vec![false; found.len()];
        to_places(tips).into_iter().for_each(|tip| is_needed[tip] = true);
        for &at in order.iter().rev() {
            found[at].parents.iter().for_each(|&parent| is_needed[parent] |= is_needed[at]);
        }
        order.retain(|&at| is_needed[at]);
        self.snapshots = order::by_rank(found, order);
        Ok(())
    }

    /// Compares snapshots with their first parents where needed, and says how many it did.
    fn list_changes(&mut self, history: &History<'_>, purpose: Purpose) -> Result<usize> {
        let most = if purpose == Purpose::Lookup { MOST_LISTED } else { usize::MAX };
        let is_wanted = |&place: &usize| match self.snapshots[place].changes {
            Changes::Unknown => true,
            Changes::TooMany => purpose != Purpose::Lookup,
            Changes::Listed(_) => false,
        };
        // Newest first, since a pack builds older trees from newer ones.
        let wanted: Vec<_> = (0..self.snapshots.len()).rev().filter(is_wanted).collect();
        let mut learned = 0;
        for places in wanted.chunks(AT_ONCE) {
            let compare = |&place: &usize| {
                let mut is_whole = true;
                let changes = history.changes_up_to(self.root_change(place), most, &mut |error| {
                    is_whole = false;
                    if purpose == Purpose::Salvage { Ok(()) } else { Err(error) }
                });
                (changes, is_whole)
            };
            let compared: Vec<_> = match places.len() {
                ..TURN => places.iter().map(compare).collect(),
                _ => places.par_iter().with_min_len(TURN).map(compare).collect(),
            };
            for (&place, (changes, is_whole)) in places.iter().zip(compared) {
                if !is_whole || changes.is_err() {
                    self.doubtful_from =
                        Some(self.doubtful_from.unwrap_or(usize::MAX).min(place + 1));
                }
                let changes = match changes {
                    Ok(Some(changes)) => self.numbered(changes),
                    Ok(None) => Changes::TooMany,
                    Err(error) if purpose == Purpose::AllNames => return Err(error),
                    Err(_) => continue,
                };
                let old = std::mem::replace(&mut self.snapshots[place].changes, changes);
                learned += usize::from(matches!(old, Changes::Unknown));
            }
        }
        Ok(learned)
    }

    /// The change from the whole of a snapshot's first parent to the whole snapshot.
    fn root_change(&self, place: usize) -> Change {
        let root = |&place: &usize| Node::tree(self.snapshots[place].tree);
        Change::between(self.snapshots[place].parents.first().map(root), Some(root(&place)))
    }

    fn numbered(&mut self, changes: Vec<Change>) -> Changes {
        let named = changes.into_iter().filter(|change| !change.name.is_empty());
        let numbered = named.map(|Change { name, new, .. }| {
            let next = self.names.len() as u32;
            (*self.names.entry(name).or_insert(next), new)
        });
        let mut changes: Vec<_> = numbered.collect();
        // A file that turns into a folder, or back, is removed and added. The addition counts.
        changes.sort_by_key(|(name, node)| (*name, node.is_none()));
        changes.dedup_by_key(|(name, _)| *name);
        Changes::Listed(changes)
    }

    /// Fills in all that follows from the snapshots.
    fn index(&mut self) {
        self.changes_to = vec![Vec::new(); self.names.len()];
        self.is_linear = true;
        for place in 0..self.snapshots.len() {
            let inherits =
                self.snapshots[place].parents.iter().any(|&at| self.snapshots[at].is_noted);
            let snapshot = &mut self.snapshots[place];
            snapshot.is_noted = inherits || snapshot.permissions.is_some();
            self.is_linear &= snapshot.parents == place.checked_sub(1).as_slice();
            self.has_our_merges |= snapshot.parents.len() > 1 && snapshot.role().is_merge();
            if let Some(marks) = &snapshot.marks {
                self.has_our_merges |= !marks.listing.combined.is_empty();
                let changed = marks.contents.iter().filter(|(_, stated)| stated.is_change);
                let names = changed.map(|(leaf, _)| leaf).chain(&marks.listing.after_gap);
                let repeated = marks.listing.repeated.iter().flat_map(|name| name::upwards(name));
                for name in names.map(Vec::as_slice).chain(repeated) {
                    self.repeats.entry(name.to_vec()).or_default().push(place);
                }
            }
            let Changes::Listed(changes) = &snapshot.changes else {
                self.unlisted.push(place);
                continue;
            };
            for ((name, _), at) in changes.iter().zip(0..) {
                self.changes_to[*name as usize].push((place as u32, at));
            }
        }
    }
}

/// Any other failure may pass, and must not be taken for a loss.
fn is_loss(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotFound)
}
