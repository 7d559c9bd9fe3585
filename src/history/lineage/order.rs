//! Puts snapshots in the one order that every copy of a store agrees on.
//!
//! An add gets its [`Rank`] when it is made, and a rewrite carries that along. So neither a merge
//! nor a removal ever changes which of two adds comes first.

use std::fmt;

use bstr::ByteSlice;

use super::Snapshot;
use crate::history::scope::Role;
use crate::object::{IdMap, ObjectId};

/// Where an add belongs in history. Its origin decides between adds of equal rank.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rank {
    /// The add's date, or that of an earlier add if the clock was behind it.
    pub time: i64,
    /// Tells apart the dated adds of one second. An undated add starts at 0.
    pub number: u64,
    /// Counts the adds that came after this time and number without a later date of their own.
    pub step: u64,
}

impl Rank {
    /// The rank of a commit with this role and date, given the `latest` of its parents' ranks.
    pub(in crate::history) fn of(role: Role, time: i64, latest: Option<Rank>) -> Rank {
        let own = Rank { time, number: role.number(), step: 0 };
        match latest {
            // A merge of ours is no add, so it must not move those that come after it.
            _ if role.is_merge() => latest.unwrap_or_default(),
            Some(latest) if latest >= own => Rank { step: latest.step.saturating_add(1), ..latest },
            _ => own,
        }
    }

    pub(in crate::history) fn parse(text: &[u8]) -> Option<Rank> {
        let mut numbers = text.to_str().ok()?.split(' ');
        let time = numbers.next()?.parse().ok()?;
        Some(Rank {
            time,
            number: numbers.next()?.parse().ok()?,
            step: numbers.next()?.parse().ok()?,
        })
    }
}

impl fmt::Display for Rank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} {}", self.time, self.number, self.step)
    }
}

/// What snapshots are sorted by: rank, origin, and a count. A commit with its parent's rank, as a
/// merge has, comes directly after that parent, and the count says how many such are in a row.
type Key = (Rank, ObjectId, u32);

/// Most times that ranks are worked out again because twins disagree. Each generation of rewrites
/// in store format 2 takes one, and only a forged history would need more.
const MOST_PASSES: usize = 16;

/// Ranks the snapshots at the places in `parents_first`, and gives them in order of rank.
pub(super) fn by_rank(
    mut snapshots: Vec<Snapshot>,
    mut parents_first: Vec<usize>,
) -> Vec<Snapshot> {
    let mut keys = keys_of(&snapshots, &parents_first, &IdMap::default());
    // Store format 2 did not carry ranks along, so its rewrites lowered some. If two commits are
    // the same add, the higher rank is the one that the add was made with.
    let is_rewritten = snapshots.iter().any(|snapshot| snapshot.marks.is_some());
    for _ in (0..MOST_PASSES).take_while(|_| is_rewritten) {
        let mut highest = IdMap::<Rank>::default();
        let ranks = || {
            snapshots.iter().zip(&keys).filter_map(|(it, key)| Some((it.origin(), key.as_ref()?.0)))
        };
        for (origin, rank) in ranks() {
            highest.entry(origin).and_modify(|known| *known = rank.max(*known)).or_insert(rank);
        }
        if ranks().all(|(origin, rank)| highest[&origin] == rank) {
            break;
        }
        keys = keys_of(&snapshots, &parents_first, &highest);
    }
    for (snapshot, key) in snapshots.iter_mut().zip(&keys) {
        snapshot.rank = key.map(|key| key.0).unwrap_or_default();
    }
    parents_first.sort_by_key(|&at| (keys[at], snapshots[at].id));
    rearranged(snapshots, &parents_first)
}

/// The key of each snapshot in `parents_first`. No rank is below the `floor` for its origin.
fn keys_of(
    snapshots: &[Snapshot],
    parents_first: &[usize],
    floor: &IdMap<Rank>,
) -> Vec<Option<Key>> {
    let mut keys: Vec<Option<Key>> = vec![None; snapshots.len()];
    for &at in parents_first {
        let snapshot = &snapshots[at];
        let latest = snapshot.parents.iter().filter_map(|&parent| keys[parent]).max();
        let carried = snapshot.marks.as_ref().and_then(|marks| marks.rank);
        let rank = carried
            .unwrap_or_else(|| Rank::of(snapshot.role(), snapshot.time, latest.map(|key| key.0)));
        let rank = floor.get(&snapshot.origin()).map_or(rank, |&floor| rank.max(floor));
        keys[at] = Some(match latest {
            Some((parents, origin, in_a_row)) if parents >= rank => (parents, origin, in_a_row + 1),
            _ => (rank, snapshot.origin(), 0),
        });
    }
    keys
}

/// The snapshots at the places in `order`, which has each after its parents.
fn rearranged(snapshots: Vec<Snapshot>, order: &[usize]) -> Vec<Snapshot> {
    let mut places = vec![0; snapshots.len()];
    order.iter().enumerate().for_each(|(place, &at)| places[at] = place);
    let mut snapshots: Vec<_> = snapshots.into_iter().map(Some).collect();
    let mut ordered: Vec<_> = order.iter().filter_map(|&at| snapshots[at].take()).collect();
    for snapshot in &mut ordered {
        snapshot.parents.iter_mut().for_each(|parent| *parent = places[*parent]);
    }
    ordered
}

/// The snapshots that one snapshot had heard of: itself and all that it descends from.
pub(super) struct Ancestors<'a> {
    snapshots: &'a [Snapshot],
    of: Option<usize>,
    is_ancestor: Vec<bool>,
}

impl<'a> Ancestors<'a> {
    pub(super) fn new(snapshots: &'a [Snapshot]) -> Self {
        Ancestors { snapshots, of: None, is_ancestor: vec![false; snapshots.len()] }
    }

    pub(super) fn contains(&self, place: usize) -> bool {
        self.is_ancestor[place]
    }

    /// Turns to the ancestors of another snapshot. For a descendant only the new ones are visited.
    pub(super) fn move_to(&mut self, place: usize) {
        if !self.visit(place) {
            self.is_ancestor.fill(false);
            self.visit(place);
        }
        self.of = Some(place);
    }

    /// Marks what leads to `place`, and says whether all that was marked before does too.
    fn visit(&mut self, place: usize) -> bool {
        let (mut pending, mut has_met) = (vec![place], self.of.is_none());
        while let Some(at) = pending.pop() {
            has_met |= Some(at) == self.of;
            if !std::mem::replace(&mut self.is_ancestor[at], true) {
                pending.extend(&self.snapshots[at].parents);
            }
        }
        has_met
    }
}
