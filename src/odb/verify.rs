//! Checks packs: their checksums, and that each id in the index leads to content with that hash.
//!
//! Objects are checked on all cores. A pack's layout puts each delta soon after its base. The
//! layout is cut into *runs*, and one thread works through each run, so that it finds the bases
//! still in its cache.

use rayon::prelude::*;

use super::cache::Cache;
use super::lookup::Stored;
use super::pack::{Pack, Placement, are_sound};
use crate::disk::HEAP_LIMIT;
use crate::error::{Error, Result};
use crate::object::{HashKind, Kind, ObjectId};
use crate::progress::Stage;
use crate::sort;

/// Content bytes in one run. Each run rebuilds its first base from scratch,
/// so smaller runs share the work more evenly but repeat more of it.
const RUN_BYTES: u64 = 6 << 20;

/// The fixed cost of checking an object, counted as this many bytes of content.
const OBJECT_WEIGHT: u64 = 4 << 10;

/// The least size of each run's cache of bases.
const CACHE_BYTES: usize = 1 << 20;

/// One stored copy of an object: its kind if it is sound, or else what is wrong.
pub(crate) type Checked = (ObjectId, Result<Kind>);

/// Checks packs, and counts each object on `stage`.
#[derive(Clone, Copy)]
pub(crate) struct Verifier<'a> {
    pub hash: HashKind,
    /// Larger objects are hashed as a stream.
    pub heap_limit: usize,
    pub stage: &'a Stage<'a>,
}

impl<'a> Verifier<'a> {
    pub(crate) fn new(hash: HashKind, stage: &'a Stage<'a>) -> Self {
        Verifier { hash, heap_limit: HEAP_LIMIT, stage }
    }

    /// Checks a whole pack, and stops at the first damage.
    pub(crate) fn pack(self, pack: &dyn Pack) -> Result<()> {
        pack.check()?;
        self.objects(pack, &pack.layout()?)?;
        if !pack.ids().is_sorted_by(|first, second| first < second) {
            return Err(Error::damaged(pack.path(), "its index repeats or misplaces an id"));
        }
        Ok(())
    }

    /// Checks some objects, given in the order of the layout, and stops at the first damage.
    pub(crate) fn objects(self, pack: &dyn Pack, objects: &[Placement]) -> Result<()> {
        self.visit(pack, objects, |_, outcome| outcome).map(drop)
    }

    /// Checks every object of a pack, and goes on past any damage. Fails only if it is cancelled.
    pub(crate) fn each_object(self, pack: &dyn Pack) -> Result<Vec<Checked>> {
        let mut checked = Vec::new();
        // If the pack is too damaged to be laid out, its objects are tried one by one.
        let layout = pack.layout().unwrap_or_else(|_| {
            let placed = pack.ids().zip(0..).filter_map(|(id, position)| {
                let header = pack
                    .exact_id(position)
                    .and_then(|id| pack.header(position).map_err(|error| error.reading(id)));
                let header = header.map_err(|error| checked.push((id, Err(error))));
                Some(Placement { position, header: header.ok()?, stored: 0, base: None })
            });
            placed.collect()
        });
        let runs = self.visit(pack, &layout, |placement, outcome| {
            Ok((pack.id(placement.position), outcome.map(|()| placement.header.kind)))
        })?;
        checked.extend(runs.into_iter().flatten());
        sort::by_key(&mut checked, |(id, _)| *id);
        Ok(checked)
    }

    /// Checks that one object hashes to its id, and that a search of the index finds it.
    fn object(self, pack: &dyn Pack, placement: &Placement, cache: &Cache) -> Result<()> {
        let (copy, id) =
            (Stored::Packed(pack, placement.position), pack.exact_id(placement.position)?);
        let outcome = if placement.header.size <= cache.heap_limit as u64 {
            copy.read(cache).and_then(|object| object.checked(self.hash, id, pack.path())).map(drop)
        } else {
            copy.stream(id, self.hash, cache, &mut |_| Ok(()))
        };
        let hidden = || Error::damaged(pack.path(), "its index hides it");
        let found = outcome.and_then(|()| pack.find(&id).ok_or_else(hidden));
        found.map(drop).map_err(|error| error.reading(id))
    }

    /// Whether two objects both pass what [`Self::object`] checks. This is quicker, since they are
    /// hashed side by side, but it does not say what is wrong.
    fn passes_pair(self, pack: &dyn Pack, pair: &[Placement], cache: &Cache) -> bool {
        let read = |&Placement { position, .. }: &Placement| {
            let id = pack.exact_id(position).ok().filter(|id| pack.find(id).is_some())?;
            Some((id, pack.read(position, cache).ok()?))
        };
        let fits = pair.iter().all(|placement| placement.header.size <= cache.heap_limit as u64);
        let objects: Option<Vec<_>> = fits.then(|| pair.iter().map(read).collect()).flatten();
        objects.is_some_and(|objects| are_sound(self.hash, objects.iter()).all(|sound| sound))
    }

    /// Checks each object, and passes the outcome to `report`. Returns the reports of each run.
    fn visit<T: Send>(
        self,
        pack: &dyn Pack,
        objects: &[Placement],
        report: impl Fn(&Placement, Result<()>) -> Result<T> + Sync,
    ) -> Result<Vec<Vec<T>>> {
        let check_run = |run: &[Placement]| {
            let largest = run.iter().map(|placement| placement.header.size).max().unwrap_or(0);
            let room = CACHE_BYTES.max(3 * largest.min(self.heap_limit as u64) as usize);
            let cache = Cache::with_heap_limit(room, self.heap_limit);
            let mut reports = Vec::with_capacity(run.len());
            for pair in run.chunks(2) {
                self.stage.advance(pair.len())?;
                let passes = self.passes_pair(pack, pair, &cache);
                for next in pair {
                    let outcome = if passes { Ok(()) } else { self.object(pack, next, &cache) };
                    reports.push(report(next, outcome)?);
                }
            }
            Ok(reports)
        };
        runs(objects).into_par_iter().with_max_len(1).map(check_run).collect()
    }
}

/// Cuts a layout into runs. A run that begins in the middle of a chain must first apply all the
/// deltas before it. So runs get longer the further they are from a whole object, which keeps the
/// total work linear.
fn runs(layout: &[Placement]) -> Vec<&[Placement]> {
    let (mut weight, mut objects, mut deltas) = (0u64, 0, 0);
    let runs = layout.chunk_by(|last, next| {
        weight = weight.saturating_add(last.header.size).saturating_add(OBJECT_WEIGHT);
        objects += 1;
        deltas = if next.base.is_some() { deltas + 1 } else { 0 };
        let goes_on = weight < RUN_BYTES || (deltas > 0 && objects < (deltas / 8).max(16));
        if !goes_on {
            (weight, objects) = (0, 0);
        }
        goes_on
    });
    runs.collect()
}
