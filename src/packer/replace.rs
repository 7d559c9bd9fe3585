//! Deletes what a new, durable pack has made redundant, and knows what must be left alone.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bstr::ByteSlice;
use rayon::prelude::*;

use crate::disk::{self, Disk, Lock};
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::odb::{Odb, Pack, Repository, dense};
use crate::printable::Printable;

/// Git takes a `gc.pid` older than this for a leftover.
const GC_PATIENCE: Duration = Duration::from_secs(12 * 3600);

/// Ends the line that we put in `gc.pid`, where Git reads no further than the host.
const OUR_MARK: &str = " store";

/// The sole right to replace a repository's packs, held until it is dropped.
pub(crate) struct Charge {
    gc_pid: Option<(Disk, PathBuf)>,
    _lock: Lock,
}

impl Drop for Charge {
    fn drop(&mut self) {
        // If it stays, it names a process that has ended, and neither Git nor we heed it.
        let _ = self.gc_pid.as_ref().map(|(disk, path)| disk.remove(path));
    }
}

/// Waits for other stores and keeps `git gc` from starting. Refuses a repository in
/// which old packs may not be deleted now.
pub(crate) fn take_charge(repository: &Repository) -> Result<Charge> {
    let dir = Printable::path(&repository.dir);
    let precious = repository.config.is_true("extensions.preciousobjects");
    if precious && !repository.ours {
        let cause =
            format!("{dir} sets extensions.preciousObjects, which forbids replacing its packs");
        return Err(Error::refused(cause, "`store import` copies it into a store"));
    }
    // In a store of ours, `git gc` leaves the objects alone because they are marked precious.
    if precious {
        return Ok(Charge { gc_pid: None, _lock: repository.lock_for_packing()? });
    }
    let (disk, path) = (Disk { sync: false, ..repository.disk }, repository.dir.join("gc.pid"));
    let check_gc = || {
        let cause = format!("git gc is running in {dir}");
        if gc_is_running(&path)? {
            Err(Error::busy(cause, "try again when it has finished"))
        } else {
            Ok(())
        }
    };
    // Before, so that a refusal leaves no file; and after, since the wait may be long.
    check_gc()?;
    let _lock = repository.lock_for_packing()?;
    check_gc()?;
    disk.write(&path, &[&disk::this_process()[..], OUR_MARK.as_bytes()].concat())?;
    Ok(Charge { gc_pid: Some((disk, path)), _lock })
}

/// A store that wrote the file is either dead or waited for.
fn gc_is_running(pid_file: &Path) -> Result<bool> {
    let text = disk::read(pid_file)?.filter(|text| !text.ends_with(OUR_MARK.as_bytes()));
    let Some(text) = text else { return Ok(false) };
    let age =
        pid_file.metadata().and_then(|metadata| metadata.modified()).map(|time| time.elapsed());
    let mut fields = text.fields_with(|c| c.is_ascii_whitespace());
    let pid = fields.next().and_then(|pid| pid.to_str().ok()?.parse().ok());
    Ok(!matches!(age, Ok(Ok(age)) if age > GC_PATIENCE)
        && pid.zip(fields.next()).is_some_and(|(pid, host)| disk::may_be_running(pid, host)))
}

/// Whether Git has marked a pack as kept, promised by a remote, or holding cruft with its dates.
pub(crate) fn is_marked(pack: &Path) -> bool {
    ["keep", "promisor", "mtimes"].iter().any(|mark| pack.with_extension(mark).exists())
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
    let packs: Vec<&dyn Pack> = packs
        .iter()
        .map(|pack| &**pack)
        .filter(|&pack| !stays(pack) && !is_marked(pack.path()))
        .collect();
    let packed = packs.iter().flat_map(|pack| pack.ids());
    for id in packed.chain(loose.iter().copied()) {
        if !remaining.iter().rev().any(|pack| pack.find(&id).is_some()) {
            return Err(Error::damaged(&odb.pack_dir(), "the new pack lacks it").reading(id));
        }
    }
    // `git repack` heeds no lock, and may count on the very packs that are to go.
    if let Some(gone) = remaining.iter().find(|pack| !pack.path().exists()) {
        let cause = format!("another program deleted {} meanwhile", Printable::path(gone.path()));
        return Err(Error::busy(cause, "try again when it has finished"));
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

/// Deletes the files that describe packs that have gone, as a killed packer leaves them.
pub(super) fn clear_stray_indexes(odb: &Odb) -> Result<()> {
    let dir = odb.pack_dir();
    for name in
        disk::list(&dir)?.iter().filter(|name| name.as_encoded_bytes().starts_with(b"pack-"))
    {
        let path = dir.join(name);
        let pack = match path.extension().and_then(|ending| ending.to_str()) {
            Some("idx" | "rev" | "bitmap") => "pack",
            Some(dense::INDEX_EXTENSION) => dense::PACK_EXTENSION,
            _ => continue,
        };
        if path.with_extension(pack).try_exists().is_ok_and(|exists| !exists) {
            odb.disk.remove(&path)?;
        }
    }
    Ok(())
}

/// A multi-pack-index that names a missing pack breaks Git, so it goes first.
pub(crate) fn delete_multi_pack_index(odb: &Odb, dir: &Path) -> Result<bool> {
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
pub(crate) fn update_server_list(odb: &Odb) -> Result<()> {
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
