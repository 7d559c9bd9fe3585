//! Deletes what a new, durable pack has made redundant, and knows what must be left alone.

use std::path::Path;
use std::sync::Arc;

use rayon::prelude::*;

use super::multi_pack_index;
use crate::disk;
use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::{Odb, Pack, PackFormat, dense};
use crate::printable::Printable;

/// Whether Git has marked a pack as kept, promised by a remote, or holding cruft with its dates.
pub(crate) fn is_marked(pack: &Path) -> bool {
    ["keep", "promisor", "mtimes"].iter().any(|mark| pack.with_extension(mark).exists())
}

/// Deletes old packs and loose objects, all of whose objects must be in the `remaining` packs or
/// have been `removed`. Says whether a reachability bitmap went with them.
pub(super) fn delete(
    odb: &Odb,
    packs: &[Arc<dyn Pack>],
    loose: &[ObjectId],
    remaining: &[Arc<dyn Pack>],
    removed: &IdSet,
) -> Result<bool> {
    let stays = |pack: &dyn Pack| remaining.iter().any(|other| other.path() == pack.path());
    let packs: Vec<&dyn Pack> = packs
        .iter()
        .map(|pack| &**pack)
        .filter(|&pack| !stays(pack) && !is_marked(pack.path()))
        .collect();
    let packed = packs.iter().flat_map(|pack| pack.ids());
    for id in packed.chain(loose.iter().copied()).filter(|id| !removed.contains(id)) {
        if !remaining.iter().rev().any(|pack| pack.find(&id).is_some()) {
            return Err(Error::damaged(&odb.pack_dir(), "the new pack lacks it").reading(id));
        }
    }
    // Git leaves a new pack alone, but may have merged an older one into a pack of its own.
    if let Some(gone) = remaining.iter().find(|pack| !pack.path().exists()) {
        return Err(deleted_meanwhile(gone.path()));
    }
    let mut bitmap = false;
    if !packs.is_empty() {
        // One that names a missing pack misleads Git, so it goes first.
        bitmap |= multi_pack_index::delete(odb.disk, &odb.pack_dir())?;
        for file in packs.iter().flat_map(|pack| pack.files()) {
            bitmap |= odb.disk.remove(&file)? && is_bitmap(&file);
        }
        odb.disk.sync_dir(&odb.pack_dir())?;
    }
    update_server_list(odb)?;
    let folders: Vec<&[ObjectId]> =
        loose.chunk_by(|a, b| a.as_bytes()[0] == b.as_bytes()[0]).collect();
    folders.into_par_iter().with_min_len(8).try_for_each(|ids| {
        ids.iter().try_for_each(|id| odb.disk.remove(&odb.loose().path(id)).map(drop))?;
        odb.disk.remove_empty_dir(disk::parent(&odb.loose().path(&ids[0])));
        Ok::<_, Error>(())
    })?;
    Ok(bitmap)
}

pub(super) fn deleted_meanwhile(pack: &Path) -> Error {
    let cause = format!("another program deleted {} meanwhile", Printable::path(pack));
    Error::busy(cause, "try again when it has finished")
}

/// Deletes the files that describe packs that have gone, as a killed packer leaves them.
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

/// Keeps `objects/info/packs`, which plain HTTP clients go by, true if it exists.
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
