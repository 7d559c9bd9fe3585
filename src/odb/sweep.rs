//! Visits every object of a pack on all cores, in an order that keeps each base in memory.

use rayon::prelude::*;

use super::cache::Cache;
use super::lookup::Stored;
use super::pack::{Pack, Placement};
use crate::error::Result;
use crate::object::HashKind;

/// Content bytes in one thread's turn. Each turn rebuilds its first base from
/// scratch, so smaller turns share the work more evenly but repeat more of it.
const TURN_BYTES: u64 = 8 << 20;

/// What an object costs besides its bytes, counted as bytes.
const OBJECT_WEIGHT: u64 = 4 << 10;

/// Room for the bases that one turn may come back to.
const CACHE_BYTES: usize = 1 << 20;

/// Calls `visit` for each of `layout` with a cache that is likely to hold its base.
pub(crate) fn sweep(
    layout: &[Placement],
    heap_limit: usize,
    visit: impl Fn(&Placement, &Cache) -> Result<()> + Sync,
) -> Result<()> {
    let (mut weight, mut objects) = (0u64, 0);
    let turns = layout.chunk_by(|last, next| {
        weight = weight.saturating_add(last.header.size).saturating_add(OBJECT_WEIGHT);
        objects += 1;
        let goes_on = weight < TURN_BYTES || (objects < 16 && next.base.is_some());
        if !goes_on {
            (weight, objects) = (0, 0);
        }
        goes_on
    });
    turns.collect::<Vec<_>>().into_par_iter().with_max_len(1).try_for_each(|turn| {
        let largest = turn.iter().map(|placement| placement.header.size).max().unwrap_or(0);
        let room = CACHE_BYTES.max(3 * largest.min(heap_limit as u64) as usize);
        let cache = Cache::with_heap_limit(room, heap_limit);
        turn.iter().try_for_each(|placement| visit(placement, &cache))
    })
}

/// Checks that one object of a pack hashes to its id.
pub(crate) fn check_object(
    pack: &dyn Pack,
    placement: &Placement,
    hash: HashKind,
    cache: &Cache,
) -> Result<()> {
    let (copy, id) = (Stored::Packed(pack, placement.position), pack.id(placement.position));
    let outcome = if placement.header.size <= cache.heap_limit as u64 {
        copy.read(cache).and_then(|object| object.checked(hash, id, pack.path())).map(drop)
    } else {
        copy.stream(id, hash, cache, &mut |_| Ok(()))
    };
    outcome.map_err(|error| error.reading(id))
}
