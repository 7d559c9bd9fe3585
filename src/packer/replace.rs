//! Deletes the packs and loose objects that a new, durable pack has made redundant.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::multi_pack_index;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::{Odb, Pack, PackFormat, dense, parity};
use crate::printable::Printable;

/// Whether Git has marked a pack as kept, as promised by a remote, or as a cruft pack. Such a pack
/// is never replaced.
pub(crate) fn is_marked(pack: &Path) -> bool {
    ["keep", "promisor", "mtimes"].iter().any(|mark| pack.with_extension(mark).exists())
}

/// Deletes old `packs` and `loose` objects. Each of their objects must be in one of the `remaining`
/// packs or have been `removed`, and that is checked first. Returns whether one of Git's
/// reachability bitmaps was deleted too.
pub(super) fn delete(
    odb: &Odb,
    packs: &[Arc<dyn Pack>],
    loose: &[ObjectId],
    remaining: &[Arc<dyn Pack>],
    removed: &IdSet,
) -> Result<bool> {
    // A new pack with the same bytes as an old one has the same name, and must not be deleted.
    let stays = |pack: &dyn Pack| remaining.iter().any(|other| other.path() == pack.path());
    let packs: Vec<&dyn Pack> = packs
        .iter()
        .map(|pack| &**pack)
        .filter(|&pack| !stays(pack) && !is_marked(pack.path()))
        .collect();
    let going = packs.iter().flat_map(|pack| pack.ids()).chain(loose.iter().copied());
    check_held(odb, remaining, going.filter(|id| !removed.contains(id)))?;
    let removed_bitmap = delete_packs(odb, &packs)?;
    update_server_list(odb)?;
    delete_loose(odb, loose)?;
    Ok(removed_bitmap)
}

/// Fails unless each of `ids` is in one of `packs`, and all of those are still on disk.
fn check_held(
    odb: &Odb,
    packs: &[Arc<dyn Pack>],
    ids: impl Iterator<Item = ObjectId>,
) -> Result<()> {
    for id in ids {
        if !packs.iter().rev().any(|pack| pack.find(&id).is_some()) {
            return Err(Error::damaged(&odb.pack_dir(), "the new pack lacks it").reading(id));
        }
    }
    // Git leaves our new pack alone, but may have merged an older one into a pack of its own.
    match packs.iter().find(|pack| !pack.path().exists()) {
        Some(gone) => Err(deleted_meanwhile(gone.path())),
        None => Ok(()),
    }
}

/// Deletes packs with all their files, and returns whether a bitmap was among those.
fn delete_packs(odb: &Odb, packs: &[&dyn Pack]) -> Result<bool> {
    if packs.is_empty() {
        return Ok(false);
    }
    // A multi-pack-index that names a missing pack misleads Git, so the index goes first.
    let mut removed_bitmap = multi_pack_index::delete(odb.disk, &odb.pack_dir())?;
    let parity = packs.iter().map(|pack| parity::path_of(pack.path())).filter(|it| it.exists());
    // Parity goes after its pack, so that a packer that is killed here leaves no pack without it.
    for file in packs.iter().flat_map(|pack| pack.files()).chain(parity) {
        removed_bitmap |= odb.disk.remove(&file)? && is_bitmap(&file);
    }
    odb.disk.sync_dir(&odb.pack_dir())?;
    Ok(removed_bitmap)
}

/// Deletes large packs whose blobs are durable elsewhere, or were removed.
pub(super) fn delete_large(odb: &Odb, paths: &[&Path]) -> Result<()> {
    let packs = odb.rescan()?;
    let going = packs.own().iter().map(|pack| &**pack).filter(|it| paths.contains(&it.path()));
    delete_packs(odb, &Vec::from_iter(going)).map(drop)
}

/// Deletes loose objects, given in id order, and the folders that this leaves empty.
fn delete_loose(odb: &Odb, loose: &[ObjectId]) -> Result<()> {
    let folders: Vec<&[ObjectId]> =
        loose.chunk_by(|a, b| a.as_bytes()[0] == b.as_bytes()[0]).collect();
    folders.into_par_iter().with_min_len(8).try_for_each(|ids| {
        ids.iter().try_for_each(|id| odb.disk.remove(&odb.loose().path(id)).map(drop))?;
        odb.disk.remove_empty_dir(disk::parent(&odb.loose().path(&ids[0])));
        Ok(())
    })
}

pub(super) fn deleted_meanwhile(pack: &Path) -> Error {
    let cause = format!("another program deleted {} meanwhile", Printable::path(pack));
    Error::busy(cause, "try again when it has finished")
}

/// Deletes indexes and bitmaps whose pack has gone. A packer that is killed while it deletes leaves
/// such files.
pub(super) fn clear_stray_indexes(odb: &Odb) -> Result<()> {
    let dir = odb.pack_dir();
    for name in
        disk::list(&dir)?.iter().filter(|name| name.as_encoded_bytes().starts_with(b"pack-"))
    {
        let path = dir.join(name);
        let pack = match path.extension().and_then(|ending| ending.to_str()) {
            Some("idx" | "rev" | "bitmap" | "mtimes") => "pack",
            Some(dense::INDEX_EXTENSION) => dense::PACK_EXTENSION,
            _ => continue,
        };
        if path.with_extension(pack).try_exists().is_ok_and(|exists| !exists) {
            odb.disk.remove(&path)?;
        }
    }
    Ok(())
}

fn is_bitmap(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "bitmap")
}

/// Brings `objects/info/packs` up to date, if it exists. Git clients that fetch over plain HTTP
/// find the packs by that list.
pub(crate) fn update_server_list(odb: &Odb) -> Result<()> {
    let path = odb.loose().dir.join("info/packs");
    if !path.exists() {
        return Ok(());
    }
    let packs = odb.rescan()?;
    let names = packs
        .own()
        .iter()
        .filter(|pack| pack.local_format() == Some(PackFormat::Git))
        .filter_map(|pack| pack.path().file_name());
    let lines: String = names.map(|name| format!("P {}\n", name.display())).collect();
    odb.disk.write(&path, (lines + "\n").as_bytes())
}
