//! Copies objects in from another database as one pack, which counts as a segment so that the next
//! `pack` need not redo it.

use super::format::{self, PackFormat};
use super::inventory::Inventory;
use super::options::PackOptions;
use super::repack::Destination;
use super::segments::{Segment, Stack, Totals};
use super::{build_with, large};
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::{Odb, Repository};

/// Packs the objects `ids` of `source` into `odb`, in the format that `options` name, or
/// else in the one that it is kept in.
pub(crate) fn import(
    repository: &Repository,
    odb: &Odb,
    source: &Odb,
    ids: &[ObjectId],
    options: &PackOptions,
) -> Result<()> {
    let _lock = repository.lock_for_packing()?;
    repository.clear_stale();
    let format = options.format.map_or_else(|| format::remembered(repository), Ok)?;
    let mut packs = odb.reopen()?.own().to_vec();
    // Another import may have brought some of the objects while we waited for the lock.
    let mut ids = ids.to_vec();
    ids.retain(|id| packs.iter().all(|pack| pack.find(id).is_none()));
    let to = Destination { repository, odb, format };
    large::local::import(to, source, &mut ids, options)?;
    if ids.is_empty() {
        return Ok(());
    }
    packs.retain(|pack| PackFormat::of(&**pack) == format);
    let mut stack = Stack::load(odb, &packs)?;
    let segment = build_with(source, &ids, options, |inventory: Inventory<'_>| {
        let totals = Totals::of(&inventory.items);
        Ok(Segment::new(to.install(to.build(inventory, None, options)?)?, totals))
    })?;
    stack.push(segment, None);
    stack.save(odb)
}
