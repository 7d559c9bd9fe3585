//! What `pack`, `import` and a repair do with the large packs of a store on this machine.
//!
//! An add builds on any blob that it finds in a large pack. So a blob may move to another large
//! pack at any time, but may leave them only while adds are shut out.

use std::path::Path;
use std::sync::Arc;

use super::{Gather, choose, convert, ordinary_large_blobs, threshold};
use crate::error::{Result, unless_damaged};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::large::{Intake, LargeFile, Link, Place, Shelf, Version};
use crate::odb::{Odb, Ranged, Repository};
use crate::packer::inventory::{Inventory, Item};
use crate::packer::reclaim::Reclaim;
use crate::packer::repack::Destination;
use crate::packer::{PackFormat, PackOptions, format, replace};
use crate::progress::Progress;

/// The blobs that a `pack` to this `format` takes out of the large packs.
pub(in crate::packer) fn leaving(odb: &Odb, format: PackFormat) -> Result<IdSet> {
    let shelf = Shelf::of_packs(odb.rescan()?.own());
    Ok(match format {
        PackFormat::Dense => choose::for_transforms(&shelf),
        _ => shelf.links().map(|link| link.entry().id).collect(),
    })
}

/// Whether a `pack` to this `format` needs adds to be shut out.
pub(in crate::packer) fn must_be_alone(to: Destination<'_>) -> Result<bool> {
    let was_dense = format::remembered(to.repository)? == PackFormat::Dense;
    Ok(was_dense && to.format != PackFormat::Dense || !leaving(to.odb, to.format)?.is_empty())
}

/// Takes the large blobs out of an `inventory`, once large packs have them. The `leaving` ones
/// stay in it.
pub(in crate::packer) fn absorb(
    to: Destination<'_>,
    inventory: &mut Inventory<'_>,
    leaving: &IdSet,
    options: &PackOptions,
) -> Result<()> {
    if to.format != PackFormat::Dense {
        return Ok(());
    }
    let (mut intake, packs) = (intake(to.repository, to.odb, to.odb)?, to.odb.packs());
    let is_planned =
        |id| packs.own().iter().any(|it| it.as_dense().is_some() && it.find(id).is_some());
    let is_large = |item: &&Item| item.kind == Kind::Blob && item.size > intake.threshold;
    let large = inventory.items.iter().filter(is_large).map(|item| &item.id);
    let large: IdSet =
        large.filter(|id| !leaving.contains(id) && !is_planned(id)).copied().collect();
    let mut new = IdSet::default();
    for &id in &large {
        new.extend((!is_sound(&intake.shelf, id)?).then_some(id));
    }
    let around = Vec::from_iter(inventory.items.iter().map(|item| item.id));
    install_converted(to.repository, &mut intake, (&new, &around), options)?;
    inventory.items.retain(|item| !large.contains(&item.id));
    Ok(())
}

/// Copies the large blobs among `ids` from `source` into a dense store, and takes them off the list.
pub(in crate::packer) fn import(
    to: Destination<'_>,
    source: &Odb,
    ids: &mut Vec<ObjectId>,
    options: &PackOptions,
) -> Result<()> {
    if to.format != PackFormat::Dense {
        return Ok(());
    }
    let theirs = Arc::new(Shelf::of_packs(&source.packs().all));
    let copied: IdSet = ids.iter().copied().filter(|id| theirs.find(id).is_some()).collect();
    if !copied.is_empty() {
        let (ours, place) = (Shelf::of_packs(to.odb.packs().own()), &Place::of(to.odb));
        let (beside, progress) = (&ours.files, &options.progress);
        let pack = Gather { source: &theirs, beside, place, hashes_copies: true, progress }
            .pack(&copied)?;
        format::remember(to.repository, to.format)?;
        pack.install(to.repository)?;
    }
    let mut intake = intake(to.repository, to.odb, source)?;
    let converted = ordinary_large_blobs(source, ids, intake.threshold)?;
    install_converted(to.repository, &mut intake, (&converted, ids), options)?;
    ids.retain(|id| !copied.contains(id) && !converted.contains(id));
    to.odb.rescan().map(drop)
}

fn intake<'a>(repository: &Repository, odb: &Odb, source: &'a Odb) -> Result<Intake<'a>> {
    let shelf = Arc::new(Shelf::of_packs(odb.rescan()?.own()));
    Ok(Intake { place: Place::of(odb), threshold: threshold(repository)?, shelf, odb: source })
}

fn install_converted(
    repository: &Repository,
    intake: &mut Intake<'_>,
    ids: (&IdSet, &[ObjectId]),
    options: &PackOptions,
) -> Result<()> {
    convert(intake, ids, options, |pack| {
        format::remember(repository, PackFormat::Dense).and_then(|()| pack.install(repository))
    })
}

/// Whether the shelf has a blob, and it hashes to its id.
fn is_sound(shelf: &Arc<Shelf>, id: ObjectId) -> Result<bool> {
    let Some(link) = shelf.find(&id) else { return Ok(false) };
    Ok(unless_damaged(Version::open(shelf, link).and_then(|mut it| it.id(link.file.hash)))?
        == Some(id))
}

/// Drops the blobs that have `left` for an ordinary pack and those that were removed, and merges
/// small packs.
pub(in crate::packer) fn tidy(
    to: Destination<'_>,
    left: &IdSet,
    reclaim: &Reclaim,
    progress: &Progress,
) -> Result<()> {
    let packs = to.odb.rescan()?;
    let shelf = Arc::new(Shelf::of_packs(packs.own()));
    let is_ordinary = |id: &ObjectId| {
        packs.own().iter().any(|it| it.as_large().is_none() && it.find(id).is_some())
    };
    let mut going: IdSet = left.iter().copied().filter(is_ordinary).collect();
    // A packer that was killed while it deleted may have left these.
    let stranded = shelf.files.iter().flat_map(|file| &file.entries).map(|entry| entry.id);
    let stranded = stranded.filter(|id| shelf.find(id).is_none());
    going.extend(stranded.filter(|id| is_ordinary(id) || reclaim.ids().contains(id)));
    let touched = |ids| {
        Vec::from_iter(shelf.files.iter().filter(|it| choose::holds_or_needs(it, ids)).cloned())
    };
    let rewritten = touched(reclaim.ids()).iter().map(|file| file.len).sum();
    let (freed, must_rewrite) = (
        choose::freed_by(&shelf, reclaim.ids()),
        !going.is_empty() || to.format != PackFormat::Dense,
    );
    if must_rewrite || reclaim.is_worth_rewriting(freed, rewritten) {
        going.extend(reclaim.ids());
    }
    let old =
        Vec::from_iter(shelf.files.iter().filter(|it| choose::holds_or_needs(it, &going)).cloned());
    replace(to.repository, to.odb, &shelf, (&old, &going), progress)?;

    let shelf = Arc::new(Shelf::of_packs(to.odb.rescan()?.own()));
    let due = choose::to_merge(shelf.files.clone(), |file| file.len);
    match replace(to.repository, to.odb, &shelf, (&due, &IdSet::default()), progress) {
        Err(error) if error.is_damage() => to.repository.notices.send(format!(
            "the large packs were not merged, since {error}; `store verify --repair` mends what it can"
        )),
        outcome => outcome?,
    }
    Ok(())
}

/// Replaces the `old` packs by one with all their blobs but those that are `going`.
fn replace(
    repository: &Repository,
    odb: &Odb,
    shelf: &Arc<Shelf>,
    (old, going): (&[Arc<LargeFile>], &IdSet),
    progress: &Progress,
) -> Result<()> {
    if old.is_empty() {
        return Ok(());
    }
    let links = old.iter().flat_map(LargeFile::links).filter(|it| !going.contains(&it.entry().id));
    let (readable, stranded): (Vec<_>, Vec<_>) =
        links.partition(|it| shelf.find(&it.entry().id).is_some());
    let ids: IdSet = readable.iter().map(|link| link.entry().id).collect();
    let mut beside = shelf.files.clone();
    beside.retain(|file| old.iter().all(|old| old.path != file.path));
    // An add that has not synced may have written a pack that the new one builds on.
    beside.iter().try_for_each(|file| odb.disk.sync_file(&file.path))?;
    let gather = Gather {
        source: shelf,
        beside: &beside,
        place: &Place::of(odb),
        hashes_copies: false,
        progress,
    };
    let mut paths = Vec::from_iter(old.iter().map(|file| &*file.path));
    if !ids.is_empty() || !stranded.is_empty() {
        let pack = gather.pack_with(&ids, &stranded)?;
        paths.retain(|path| *path != pack.path());
        pack.install(repository)?;
    }
    replace::delete_large(odb, &paths)?;
    odb.reopen().map(drop)
}

/// Stores anew what can be read of the damaged large pack at `path`, and of the blobs that build on
/// it, so that the pack can be taken out of use. `keep` is told first if the new pack has its name.
/// Returns the number of blobs that were saved from it. Adds must be shut out.
///
/// A sound entry whose base is lost is kept too, since that base may be added or pulled again.
pub(crate) fn salvage(
    repository: &Repository,
    odb: &Odb,
    path: &Path,
    keep: &dyn Fn(&[&Path]) -> Result<()>,
    progress: &Progress,
) -> Result<usize> {
    let source = Arc::new(Shelf::of_packs(odb.reopen()?.own()));
    let Some(file) = source.files.iter().find(|file| file.path == path) else { return Ok(0) };
    let (mut sound, mut copied) = (Shelf::new(source.files.iter().cloned()), Vec::new());
    for link in file.links() {
        match unless_damaged(link.check())? {
            Some(()) => copied.push(link),
            None => sound = sound.without(&link),
        }
    }
    // A blob may have been built on a damaged entry and yet use none of its damaged segments.
    let mut at_risk = Vec::from_iter(source.links().map(|link| link.entry().id));
    at_risk.retain(|id| sound.find(id).is_none());
    at_risk.sort_by_key(|id| (source.depth(id), *id));
    let mut intake = Intake { shelf: Arc::new(sound), ..intake(repository, odb, odb)? };
    let stage = progress.stage("Saving objects", at_risk.len());
    for id in at_risk {
        if intake.shelf.find(&id).is_none() && is_sound(&source, id)? {
            let options = &PackOptions { progress: progress.clone(), ..PackOptions::default() };
            convert(&mut intake, (&IdSet::from_iter([id]), &[id]), options, |it| {
                it.install(repository)
            })?;
        }
        stage.advance(1)?;
    }
    if !copied.is_empty() {
        let place = &Place::of(odb);
        let gather = Gather { source: &source, beside: &[], place, hashes_copies: false, progress };
        let pack = gather.pack_with(&IdSet::default(), &copied)?;
        if pack.path() == path {
            keep(&[path])?;
        }
        pack.install(repository)?;
    }
    Ok(file.links().filter(|link: &Link| intake.shelf.find(&link.entry().id).is_some()).count())
}
