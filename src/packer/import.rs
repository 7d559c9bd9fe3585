//! Copies objects in from another database, as a pack that later runs need not redo.

use super::format::{self, PackFormat};
use super::inventory::Inventory;
use super::options::PackOptions;
use super::segments::{Stack, Totals};
use super::{build_with, repack};
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::{Odb, Repository};

/// Packs the objects `ids` of `source` into `odb`, in the format that `options` name, or
/// else in the one that it is kept in.
pub(crate) fn import(
    (repository, odb): (&Repository, &Odb),
    source: &Odb,
    ids: &[ObjectId],
    options: &PackOptions,
) -> Result<()> {
    let _lock = repository.lock_for_packing()?;
    repository.clear_stale();
    let format = options.format.map_or_else(|| format::remembered(repository), Ok)?;
    let mut packs = odb.reopen()?.own().to_vec();
    // Another import may have come first, and no two segments may share an object.
    let mut ids = ids.to_vec();
    ids.retain(|id| packs.iter().all(|pack| pack.find(id).is_none()));
    if ids.is_empty() {
        return Ok(());
    }
    packs.retain(|pack| PackFormat::of(&**pack) == format);
    let mut stack = Stack::load(odb, &packs)?;
    let (path, totals) = build_with(source, &ids, options, |inventory: Inventory<'_>| {
        let totals = Totals::of(&inventory.items);
        Ok((repack::install((repository, format), inventory, None, options)?, totals))
    })?;
    repack::push_segment(&mut stack, odb, (&path, totals), None).map(drop)
}
