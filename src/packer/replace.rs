//! Deletes what a new, durable pack has made redundant, and knows what must be left alone.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bstr::ByteSlice;
use rayon::prelude::*;

use crate::disk;
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::odb::{Odb, Pack, Repository};
use crate::printable::Printable;

/// Git takes a `gc.pid` older than this for a leftover.
const GC_PATIENCE: Duration = Duration::from_secs(12 * 3600);

/// Refuses a repository in which old packs may not be deleted now.
pub(super) fn check_allowed(repository: &Repository) -> Result<()> {
    let dir = Printable::path(&repository.dir);
    // In a store of ours, `git gc` leaves the objects alone because they are marked precious.
    match (repository.config.is_true("extensions.preciousobjects"), repository.ours) {
        (true, false) => Err(Error::Refused {
            cause: format!(
                "{dir} sets extensions.preciousObjects, which forbids replacing its packs"
            ),
            hint: "`store import` copies it into a store",
        }),
        (false, _) if gc_is_running(&repository.dir.join("gc.pid"))? => Err(Error::Refused {
            cause: format!("git gc is running in {dir}"),
            hint: "try again when it has finished",
        }),
        _ => Ok(()),
    }
}

fn gc_is_running(pid_file: &Path) -> Result<bool> {
    let Some(text) = disk::read(pid_file)? else { return Ok(false) };
    let age =
        pid_file.metadata().and_then(|metadata| metadata.modified()).map(|time| time.elapsed());
    let mut fields = text.fields_with(|c| c.is_ascii_whitespace());
    let pid = fields.next().and_then(|pid| pid.to_str().ok()?.parse().ok());
    Ok(!matches!(age, Ok(Ok(age)) if age > GC_PATIENCE)
        && pid.zip(fields.next()).is_some_and(|(pid, host)| disk::may_be_running(pid, host)))
}

/// Whether Git has marked a pack as kept, promised by a remote, or holding cruft with its dates.
pub(super) fn is_marked(pack: &dyn Pack) -> bool {
    ["keep", "promisor", "mtimes"].iter().any(|mark| pack.path().with_extension(mark).exists())
}

/// Deletes old packs and loose objects, all of whose objects must be in the `remaining` packs.
/// Says whether a reachability bitmap went with them.
pub(super) fn delete(
    odb: &Odb,
    packs: &[Arc<dyn Pack>],
    loose: &[ObjectId],
    remaining: &[Arc<dyn Pack>],
) -> Result<bool> {
    let stays = |pack: &dyn Pack| remaining.iter().any(|other| other.path() == pack.path());
    let packs: Vec<&dyn Pack> =
        packs.iter().map(|pack| &**pack).filter(|&pack| !stays(pack) && !is_marked(pack)).collect();
    let packed = packs.iter().flat_map(|pack| (0..pack.count()).map(|position| pack.id(position)));
    for id in packed.chain(loose.iter().copied()) {
        if !remaining.iter().rev().any(|pack| pack.find(&id).is_some()) {
            return Err(Error::damaged(&odb.pack_dir(), "the new pack lacks it").reading(id));
        }
    }
    let mut bitmap = false;
    if !packs.is_empty() {
        bitmap |= delete_multi_pack_index(odb, &odb.pack_dir())?;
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

/// A multi-pack-index that names a missing pack breaks Git, so it goes first.
fn delete_multi_pack_index(odb: &Odb, dir: &Path) -> Result<bool> {
    let mut names = disk::list(dir)?;
    names.retain(|name| name.as_encoded_bytes().starts_with(b"multi-pack-index"));
    // The file that lists an incremental index's layers sorts after them, and must go before.
    names.sort_by_key(|name| name != "multi-pack-index-chain");
    let mut bitmap = false;
    for path in names.iter().map(|name| dir.join(name)) {
        if path.is_dir() {
            bitmap |= delete_multi_pack_index(odb, &path)?;
            odb.disk.remove_empty_dir(&path);
        } else {
            bitmap |= odb.disk.remove(&path)? && is_bitmap(&path);
        }
    }
    if !names.is_empty() && dir.exists() {
        odb.disk.sync_dir(dir)?;
    }
    Ok(bitmap)
}

fn is_bitmap(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "bitmap")
}

/// Keeps `objects/info/packs`, which plain HTTP clients go by, true if it exists.
fn update_server_list(odb: &Odb) -> Result<()> {
    let path = odb.loose().dir.join("info/packs");
    if !path.exists() {
        return Ok(());
    }
    let packs = odb.rescan()?;
    let names = packs
        .own()
        .iter()
        .filter(|pack| pack.as_git().is_some())
        .filter_map(|pack| pack.path().file_name());
    let lines: String = names.map(|name| format!("P {}\n", name.display())).collect();
    odb.disk.write(&path, (lines + "\n").as_bytes())
}
