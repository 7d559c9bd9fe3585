//! Keeps Git from deleting a new pack while we delete the packs that it replaces.
//!
//! For that moment every object is in two packs, and Git may call either one redundant. So the
//! new pack comes with a `.keep` file, which every Git command heeds. The file is removed once
//! no multi-pack-index sends Git to the old packs. One that a killed packer leaves stops no Git
//! command, and the next packer removes it.
//!
//! A `.keep` is never given to a pack that Git may have seen without one: a running
//! `git repack -ad` would leave that pack's objects out of its own, and still delete it.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::{lock, multi_pack_index};
use crate::disk::{self, user_file::Stamp};
use crate::error::Result;
use crate::odb::gitpack::PendingPack;
use crate::odb::{Odb, Pack};

/// The content of our `.keep` files, by which we know them again.
const TEXT: &[u8] =
    b"Kept while `store pack` runs. If none is running, this file may be deleted.\n";

/// How long Git's maintenance is waited for. After that the `.keep` is left to the next packer.
const PATIENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(10);

/// Protects a pack that is about to be installed in place of `replaced`. It may get another name.
pub(super) fn protect(pending: &mut PendingPack, replaced: &[Arc<dyn Pack>]) -> Result<()> {
    if pending.path.exists() && replaced.iter().all(|old| old.path() == pending.path) {
        // It replaces only itself, so no pack will be deleted.
        return Ok(());
    }
    while pending.path.exists() {
        let name = pending.path.file_name().unwrap_or_default().as_encoded_bytes();
        let name = format!("pack-{}.pack", pending.hash.checksum(name));
        pending.path.set_file_name(name);
    }
    date_after(pending.pack.path(), replaced);
    pending.disk.write(&pending.path.with_extension("keep"), TEXT)
}

/// Of two copies, a multi-pack-index lists the one in the pack that is newer by whole seconds.
/// That covers a `git multi-pack-index write` that saw both packs and ends after we do.
fn date_after(new: &Path, replaced: &[Arc<dyn Pack>]) {
    let (now, second) = (SystemTime::now(), Duration::from_secs(1));
    let dates = replaced.iter().filter_map(|old| old.path().metadata().ok()?.modified().ok());
    let recent = dates.filter(|&date| (now - second..now + 60 * second).contains(&date));
    if let Some(newest) = recent.max() {
        let _ = File::open(new).and_then(|file| file.set_modified(newest + second));
    }
}

/// Removes our `.keep` files, and says whether a bitmap had to go first. Hold the pack lock.
pub(super) fn release(odb: &Odb) -> Result<bool> {
    let dir = odb.pack_dir();
    let mut keeps = Vec::new();
    for path in disk::list(&dir)?.iter().map(|name| dir.join(name)) {
        let is_like_ours = path.extension().is_some_and(|ending| ending == "keep")
            && path.metadata().is_ok_and(|found| found.len() == TEXT.len() as u64);
        if is_like_ours && disk::read(&path)?.is_some_and(|text| text == TEXT) {
            keeps.push(path);
        }
    }
    let (deadline, mut bitmap) = (Instant::now() + PATIENCE, false);
    let locks = [odb.loose().dir.join("maintenance.lock"), dir.join("multi-pack-index.lock")];
    while !keeps.is_empty() && locks.iter().all(|lock| outlast(lock, deadline)) {
        if !multi_pack_index::names_lost_pack(&dir)? {
            keeps.iter().try_for_each(|keep| odb.disk.remove(keep).map(drop))?;
            break;
        }
        // A Git that has started meanwhile may have read it, so it is waited for in turn.
        bitmap |= multi_pack_index::delete(odb.disk, &dir)?;
    }
    Ok(bitmap)
}

/// Waits for the Git process that holds a lock now, and says whether it ended in time.
fn outlast(lock: &Path, deadline: Instant) -> bool {
    let stamp = || lock.metadata().ok().map(|found| Stamp::of(&found));
    let Some(first) = stamp().filter(|_| !lock::is_leftover(lock)) else {
        return Instant::now() < deadline;
    };
    // An empty lock file that differs at all is that of a later process. A filled one is being written.
    let is_same = |now: Stamp| now == first || (now.size > 0 && now.inode == first.inode);
    while stamp().is_some_and(is_same) && Instant::now() < deadline {
        std::thread::sleep(POLL);
    }
    Instant::now() < deadline
}
