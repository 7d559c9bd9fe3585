//! Picks the packs to replace, from their sizes alone.
//!
//! To *join* thin packs only copies their bytes. To *repack* plans every object anew, which
//! gives the size of a packed store. Thin packs are repacked only along with every full one,
//! since a full pack cannot use bases in another.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::main_format;
use crate::packer::{PackFormat, PackOptions};
use crate::remote::manifest::{Listed, Name, Part};
use crate::remote::state::State;

/// `pack` always merges a pack under this size. Larger means fewer packs and more rewriting.
pub(super) const SMALL_PACK: u64 = 4 << 20;

/// `pack` merges a pack once those smaller than it add up to this fraction of it. So there are
/// `O(log n)` packs, and each object is rewritten `O(log n)` times.
const MERGE_RATIO: u64 = 4;

/// A push lets be this many thin packs, and this many full ones. A cold read makes a request or
/// two for each of the first, and three or four for each of the second.
const MOST_THIN: usize = 8;
const MOST_FULL: usize = 2;

/// Of more thin packs, at most this many of the largest stay. So about one push in five joins,
/// and a byte is sent again about three times in a year of daily pushes.
const THIN_THAT_STAY: usize = 4;

#[derive(Default, PartialEq)]
pub(super) struct Choice {
    pub repacked: BTreeSet<Name>,
    pub joined: BTreeSet<Name>,
}

impl Choice {
    /// What `pack` replaces.
    pub(super) fn asked(state: &State, options: &PackOptions) -> Choice {
        let (thin, full) = by_size(state);
        let is_small = bytes(&thin) + bytes(&full) < SMALL_PACK;
        if options.full || !thin.is_empty() && (is_small || has_outgrown(state)) {
            return Choice::everything(state);
        }
        let mut repacked = names(to_merge(&full, |size, smaller| {
            size < SMALL_PACK || size / MERGE_RATIO <= smaller
        }));
        let is_other = |pack: &&Listed| options.format.is_some_and(|to| to != pack.format);
        repacked.extend(full.iter().filter(is_other).map(|pack| pack.name));
        Choice { repacked, joined: names(if thin.len() > 1 { &thin } else { &[] }) }
    }

    /// What a push replaces.
    pub(super) fn due(state: &State) -> Choice {
        let ((thin, full), mut choice) = (by_size(state), Choice::default());
        if thin.len() > MOST_THIN {
            if has_outgrown(state) {
                return Choice::everything(state);
            }
            let mut stay = THIN_THAT_STAY;
            while stay > 0 && bytes(&thin[stay - 1..stay]) <= bytes(&thin[stay..]) * 3 / 2 {
                stay -= 1;
            }
            choice.joined = names(&thin[stay..]);
        }
        if full.len() > MOST_FULL {
            choice.repacked =
                names(to_merge(&full, |size, smaller| size <= smaller.max(SMALL_PACK / 4)));
        }
        choice
    }

    pub(super) fn everything(state: &State) -> Choice {
        Choice { repacked: state.all.packs.keys().copied().collect(), joined: BTreeSet::new() }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.repacked.is_empty() && self.joined.is_empty()
    }
}

/// Whether the thin packs are so large beside the others that a packed store may be much smaller.
fn has_outgrown(state: &State) -> bool {
    let (thin, full) = by_size(state);
    let share = if main_format(state) == PackFormat::Git { 2 } else { 4 };
    bytes(&thin) >= full.iter().map(Listed::stored_bytes).fold(0, u64::saturating_add) / share
}

/// The thin packs and the full ones, each with the largest first.
fn by_size(state: &State) -> (Vec<Listed>, Vec<Listed>) {
    let mut packs = Vec::from_iter(state.all.packs.values().copied());
    packs.sort_by_key(|pack| Reverse(pack.size(Part::Pack)));
    packs.into_iter().partition(Listed::is_thin)
}

/// The packs from the first that `is_due`, given its size and that of all smaller ones.
fn to_merge(packs: &[Listed], is_due: impl Fn(u64, u64) -> bool) -> &[Listed] {
    let mut smaller = bytes(packs);
    let first = packs[..packs.len().saturating_sub(1)].iter().position(|pack| {
        smaller = smaller.saturating_sub(pack.size(Part::Pack));
        is_due(pack.size(Part::Pack), smaller)
    });
    first.map_or(&[], |first| &packs[first..])
}

fn bytes(packs: &[Listed]) -> u64 {
    packs.iter().map(|pack| pack.size(Part::Pack)).fold(0, u64::saturating_add).min(1 << 60)
}

fn names(packs: &[Listed]) -> BTreeSet<Name> {
    packs.iter().map(|pack| pack.name).collect()
}
