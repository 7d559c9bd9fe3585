//! Keeps Git from deleting a new pack while we delete the packs that it replaces.
//!
//! For that moment every object is in two packs, and Git may call either one redundant. So the
//! new pack comes with a `.keep` file, which every Git command heeds. The file is removed once
//! no multi-pack-index sends Git to the old packs. One that a killed packer leaves stops no Git
//! command, and the next packer removes it.
//!
//! A `.keep` is never given to a pack that Git may have seen without one: a running
//! `git repack -ad` would leave that pack's objects out of its own, and still delete it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::{lock, multi_pack_index};
use crate::disk::user_file::Stamp;
use crate::disk::{self, Disk};
use crate::error::Result;
use crate::odb::gitpack::PendingPack;
use crate::odb::{Odb, Pack};

/// The content of our `.keep` files, by which we know them again.
const TEXT: &[u8] =
    b"Kept while `store pack` runs. If none is running, this file may be deleted.\n";

/// How long Git's maintenance is waited for. After that the `.keep` is left to the next packer.
const PATIENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);

/// How far in the future an old pack's date may lie and still be taken for one that we set.
const MOST_AHEAD: Duration = Duration::from_secs(60);

/// Writes the `.keep` file of a pack that is about to be installed in place of `replaced`.
/// If the pack's name is taken, it gets another, since Git may have seen that name unkept.
pub(super) fn protect(pending: &mut PendingPack, replaced: &[Arc<dyn Pack>]) -> Result<()> {
    let exists = |path: &Path| Stamp::at(path).is_some();
    if exists(&pending.path) && replaced.iter().all(|old| old.path() == pending.path) {
        // It replaces only itself, so no pack will be deleted.
        return Ok(());
    }
    while exists(&pending.path) {
        let name = pending.path.file_name().unwrap_or_default().as_encoded_bytes();
        let name = format!("pack-{}.pack", pending.hash.checksum(name));
        pending.path.set_file_name(name);
    }
    date_after(pending.disk, pending.pack.path(), replaced);
    pending.disk.write(&pending.path.with_extension("keep"), TEXT)
}

/// Dates the `new` pack at least a second after those that it replaces.
///
/// A `git multi-pack-index write` may see both the old packs and the new one, and end after we
/// do. Of two copies of an object it lists the one whose pack is newer by whole seconds, and that
/// must be the copy that stays.
fn date_after(disk: Disk, new: &Path, replaced: &[Arc<dyn Pack>]) {
    let (now, second) = (SystemTime::now(), Duration::from_secs(1));
    let dates = replaced.iter().filter_map(|old| disk::modified(old.path()));
    let recent = dates.filter(|date| (now - second..now + MOST_AHEAD).contains(date));
    if let Some(newest) = recent.max() {
        // The date only narrows a rare race, so a file system that refuses it does not stop us.
        let _ = disk.set_modified(new, newest + second);
    }
}

/// Removes our `.keep` files once no multi-pack-index names a deleted pack, and deletes such an
/// index. Says whether a reachability bitmap went with it. Hold the lock for packing.
pub(super) fn release(odb: &Odb) -> Result<bool> {
    let dir = odb.pack_dir();
    let keeps = our_keep_files(&dir)?;
    let (deadline, mut removed_bitmap) = (Instant::now() + PATIENCE, false);
    let git_locks = [odb.loose().dir.join("maintenance.lock"), dir.join("multi-pack-index.lock")];
    while !keeps.is_empty() && git_locks.iter().all(|lock| wait_for_holder(lock, deadline)) {
        if !multi_pack_index::names_lost_pack(&dir)? {
            keeps.iter().try_for_each(|keep| odb.disk.remove(keep).map(drop))?;
            break;
        }
        // A Git process that started just now may have read the stale index before it is deleted,
        // so the loop waits for that one too.
        removed_bitmap |= multi_pack_index::delete(odb.disk, &dir)?;
    }
    Ok(removed_bitmap)
}

fn our_keep_files(dir: &Path) -> Result<Vec<PathBuf>> {
    let mut keeps = Vec::new();
    for path in disk::list(dir)?.iter().map(|name| dir.join(name)) {
        let is_like_ours = path.extension().is_some_and(|ending| ending == "keep")
            && Stamp::at(&path).is_some_and(|stamp| stamp.size == TEXT.len() as u64);
        if is_like_ours && disk::read(&path)?.is_some_and(|text| text == TEXT) {
            keeps.push(path);
        }
    }
    Ok(keeps)
}

/// Waits for the Git process that holds a lock file now, but not for any later one. Says whether
/// it ended before the deadline.
fn wait_for_holder(lock: &Path, deadline: Instant) -> bool {
    let Some(first) = Stamp::at(lock).filter(|_| !lock::is_leftover(lock)) else {
        return Instant::now() < deadline;
    };
    // Git writes the new index into its lock file, so a file with content may change and still be
    // the same process's. An empty one that has changed at all belongs to a later process.
    let has_same_holder = |now: Stamp| now == first || (now.size > 0 && now.inode == first.inode);
    while Stamp::at(lock).is_some_and(has_same_holder) && Instant::now() < deadline {
        std::thread::sleep(POLL);
    }
    Instant::now() < deadline
}
