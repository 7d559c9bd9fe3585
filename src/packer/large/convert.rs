//! Encodes large blobs that are loose or in packs of Git's format, each against its last version.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::large::{Intake, PendingLarge};
use crate::odb::{Odb, Ranged};
use crate::packer::inventory::{Inventory, Item, Number};
use crate::packer::options::PackOptions;
use crate::packer::survey;

/// Those of `ids` that are blobs of over `threshold` bytes, and that no dense or large pack of
/// `odb` has. One that a dense pack has was either left to the planner, or is packed well enough.
pub(crate) fn ordinary_large_blobs(odb: &Odb, ids: &[ObjectId], threshold: u64) -> Result<IdSet> {
    let (packs, mut inventory) = (odb.packs(), Inventory::new(odb, 0));
    let dense = Vec::from_iter(packs.all.iter().filter(|pack| pack.as_git().is_none()));
    let mut ids = ids.to_vec();
    ids.retain(|id| dense.iter().all(|pack| pack.find(id).is_none()));
    inventory.add_ids(&ids)?;
    let large = inventory.items.iter().filter(|it| it.kind == Kind::Blob && it.size > threshold);
    Ok(large.map(|item| item.id).collect())
}

/// Makes a verified pack of each of the `blobs`, puts it on the shelf, and hands it to `keep`.
/// The commits and trees among the objects `around` them tell which are versions of each other.
pub(crate) fn convert(
    intake: &mut Intake<'_>,
    (blobs, around): (&IdSet, &[ObjectId]),
    options: &PackOptions,
    mut keep: impl FnMut(PendingLarge) -> Result<()>,
) -> Result<()> {
    if blobs.is_empty() {
        return Ok(());
    }
    let order = oldest_first(intake, blobs, around, options)?;
    let stage = options.progress.stage("Compressing large files", order.len());
    for (id, previous) in order {
        let pack = intake.convert(id, previous, &options.progress)?;
        if intake.open(&pack)?.id(intake.place.hash)? != id {
            return Err(Error::damaged(pack.path(), "it does not come back as it was").reading(id));
        }
        intake.shelf = Arc::new(intake.shelf.with(&pack.file));
        keep(pack)?;
        stage.advance(1)?;
    }
    Ok(())
}

/// The `blobs`, each with the version that it replaced, and after that version.
fn oldest_first(
    intake: &Intake<'_>,
    blobs: &IdSet,
    around: &[ObjectId],
    options: &PackOptions,
) -> Result<Vec<(ObjectId, Option<ObjectId>)>> {
    let mut inventory = Inventory::new(intake.odb, options.budget().heap_limit);
    inventory.add_ids(around)?;
    inventory.items.retain(|item| item.kind != Kind::Blob || blobs.contains(&item.id));
    inventory.sort();
    let anchor = |id| {
        let header = intake.odb.header(id).ok().filter(|it| it.size > intake.threshold / 2);
        Ok(header.map(|header| Item::anchor(id, header, 0)))
    };
    let survey = survey::survey(inventory, &anchor)?;
    let item = |number: Number| survey.inventory.item(number);
    let numbers = (0..survey.inventory.items.len() as Number).rev();
    let numbers = numbers.filter(|&it| item(it).is_new() && blobs.contains(&item(it).id));
    let with_previous = |number| (item(number).id, survey.older(number).next().map(|it| it.id));
    Ok(numbers.map(with_previous).collect())
}
