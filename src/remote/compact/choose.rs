//! Picks the packs to replace, from their sizes alone.
//!
//! There are two ways to replace packs. To *join* thin packs only copies their entries into one
//! file, which is cheap. To *repack* chooses a base for every object anew, which makes the bucket as
//! small as a packed store. A full pack cannot use bases in another pack, so thin packs are
//! repacked only along with every full one. Large packs stand apart: they are only *merged*, which copies
//! their entries too.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::main_format;
use crate::packer::{self, PackFormat, PackOptions};
use crate::remote::manifest::{Listed, Name, Part};
use crate::remote::state::State;

/// `pack` always merges a pack under this size. Larger means fewer packs and more rewriting.
pub(super) const SMALL_PACK: u64 = 4 << 20;

/// `pack` merges a pack once those smaller than it add up to this fraction of it. So there are
/// `O(log n)` packs, and each object is rewritten `O(log n)` times.
const MERGE_RATIO: u64 = 4;

/// A push leaves up to this many thin packs alone, and this many full ones. A machine with no cache
/// makes one or two requests for each thin pack, and three or four for each full one.
const MOST_THIN: usize = 8;
const MOST_FULL: usize = 2;

/// When a push joins thin packs, up to this many of the largest are left out. So about one push in
/// five joins, and a year of daily pushes sends each byte about three more times.
const THIN_THAT_STAY: usize = 4;

/// The packs to replace, in each of the two ways.
#[derive(Default, PartialEq)]
pub(super) struct Choice {
    pub repacked: BTreeSet<Name>,
    pub joined: BTreeSet<Name>,
    pub merged: BTreeSet<Name>,
}

impl Choice {
    /// What `pack` replaces.
    pub(super) fn for_pack(state: &State, options: &PackOptions) -> Choice {
        // Asking for another format than the dense one also takes blobs out of large packs.
        let has_large = state.all.packs.values().any(Listed::is_large);
        if has_large && options.format.is_some_and(|to| to != PackFormat::Dense) {
            return Choice {
                repacked: state.all.packs.keys().copied().collect(),
                ..Choice::default()
            };
        }
        let (thin, full) = by_size(state);
        let is_small = bytes(&thin) + bytes(&full) < SMALL_PACK;
        if options.full || !thin.is_empty() && (is_small || has_outgrown(state, 0)) {
            return Choice::everything(state);
        }
        let mut repacked = names(to_merge(&full, |size, smaller| {
            size < SMALL_PACK || size / MERGE_RATIO <= smaller
        }));
        let is_converted = |pack: &&Listed| options.format.is_some_and(|to| to != pack.format);
        repacked.extend(full.iter().filter(is_converted).map(|pack| pack.name));
        Choice {
            repacked,
            joined: names(if thin.len() > 1 { &thin } else { &[] }),
            merged: large_to_merge(state),
        }
    }

    /// What a push replaces. `staying` is the bytes of thin packs that a repack would only copy.
    pub(super) fn for_push(state: &State, staying: u64) -> Choice {
        let ((thin, full), mut choice) =
            (by_size(state), Choice { merged: large_to_merge(state), ..Choice::default() });
        if thin.len() > MOST_THIN {
            if has_outgrown(state, staying) {
                return Choice::everything(state);
            }
            choice.joined = names(to_join(&thin));
        }
        if full.len() > MOST_FULL {
            choice.repacked =
                names(to_merge(&full, |size, smaller| size <= smaller.max(SMALL_PACK / 4)));
        }
        choice
    }

    /// Repacks all that is not in a large pack.
    pub(super) fn everything(state: &State) -> Choice {
        let (thin, full) = by_size(state);
        let repacked = &names(&thin) | &names(&full);
        Choice { repacked, joined: BTreeSet::new(), merged: large_to_merge(state) }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.repacked.is_empty() && self.joined.is_empty() && self.merged.is_empty()
    }
}

fn large_to_merge(state: &State) -> BTreeSet<Name> {
    let large = state.all.packs.values().copied().filter(Listed::is_large).collect();
    names(&packer::large::to_merge(large, |pack| pack.size(Part::Pack)))
}

/// Whether the thin packs have grown so large beside the full ones that a repack may save much.
/// Thin packs compress about as well as Git's format, so a dense bucket gains from it sooner.
fn has_outgrown(state: &State, staying: u64) -> bool {
    let (thin, full) = by_size(state);
    let share = if main_format(state) == PackFormat::Git { 2 } else { 4 };
    bytes(&thin).saturating_sub(staying)
        >= full.iter().map(Listed::stored_bytes).fold(0, u64::saturating_add) / share
}

/// The thin packs and the full ones, each with the largest first.
fn by_size(state: &State) -> (Vec<Listed>, Vec<Listed>) {
    let mut packs = Vec::from_iter(state.all.packs.values().copied().filter(|it| !it.is_large()));
    packs.sort_by_key(|pack| Reverse(pack.size(Part::Pack)));
    packs.into_iter().partition(Listed::is_thin)
}

/// The thin packs to join, of more than [`MOST_THIN`] with the largest first. A large one is left
/// out only if it is more than one and a half times the size of all that are joined.
fn to_join(thin: &[Listed]) -> &[Listed] {
    let mut staying = THIN_THAT_STAY;
    while staying > 0 && bytes(&thin[staying - 1..staying]) <= bytes(&thin[staying..]) * 3 / 2 {
        staying -= 1;
    }
    &thin[staying..]
}

/// The full packs to merge: the largest for which `is_due` holds, and all smaller ones. `packs` has
/// the largest first, and `is_due` is given a pack's size and the total size of the smaller ones.
fn to_merge(packs: &[Listed], is_due: impl Fn(u64, u64) -> bool) -> &[Listed] {
    let mut smaller = bytes(packs);
    let first = packs[..packs.len().saturating_sub(1)].iter().position(|pack| {
        smaller = smaller.saturating_sub(pack.size(Part::Pack));
        is_due(pack.size(Part::Pack), smaller)
    });
    first.map_or(&[], |first| &packs[first..])
}

/// The total size, capped so that a caller can multiply it.
fn bytes(packs: &[Listed]) -> u64 {
    packs.iter().map(|pack| pack.size(Part::Pack)).fold(0, u64::saturating_add).min(1 << 60)
}

fn names(packs: &[Listed]) -> BTreeSet<Name> {
    packs.iter().map(|pack| pack.name).collect()
}
