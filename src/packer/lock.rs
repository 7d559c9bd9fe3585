//! The sole right to replace a repository's packs, against other stores and against `git gc`.
//!
//! Git's other commands are not shut out, because the only locks that they heed would stay behind
//! for good if we were killed. [`keep`](super::keep) makes it safe to work beside them.

use std::path::{Path, PathBuf};
use std::time::Duration;

use bstr::ByteSlice;

use crate::disk::{self, Disk, Lock};
use crate::error::{Error, Result};
use crate::odb::Repository;
use crate::printable::Printable;

/// Git takes a `gc.pid` older than this for a leftover, and we treat its other marks alike.
const LEFTOVER_AFTER: Duration = Duration::from_secs(12 * 3600);

/// The third word of a `gc.pid` that we wrote. Git reads only the process and the host.
const OUR_MARK: &[u8] = b"store";

/// Held until it is dropped.
pub(crate) struct PackLock {
    gc_pid: Option<(Disk, PathBuf)>,
    _lock: Lock,
}

impl PackLock {
    /// Waits for other stores and keeps `git gc` from starting. Refuses a repository in
    /// which old packs may not be deleted now.
    pub(crate) fn take(repository: &Repository) -> Result<PackLock> {
        let dir = Printable::path(&repository.dir);
        if repository.config.is_true("extensions.preciousobjects") {
            // In a store of ours, that setting is what keeps `git gc` away from the objects.
            if repository.ours {
                return Ok(PackLock { gc_pid: None, _lock: repository.lock_for_packing()? });
            }
            let cause =
                format!("{dir} sets extensions.preciousObjects, which forbids replacing its packs");
            return Err(Error::refused(cause, "`store import` copies it into a store"));
        }
        let (disk, path) = (Disk { sync: false, ..repository.disk }, repository.dir.join("gc.pid"));
        let check_gc = || match gc_is_running(&path)? {
            true => Err(Error::busy(
                format!("git gc is running in {dir}"),
                "try again when it has finished",
            )),
            false => Ok(()),
        };
        // Check before taking the lock, so that a refusal leaves no lock file behind, and again
        // after, since the wait may have been long.
        check_gc()?;
        let _lock = repository.lock_for_packing()?;
        check_gc()?;
        disk.write(&path, &[&disk::this_process()[..], b" ", OUR_MARK].concat())?;
        Ok(PackLock { gc_pid: Some((disk, path)), _lock })
    }
}

impl Drop for PackLock {
    fn drop(&mut self) {
        // `git gc --force` may have replaced our `gc.pid` by its own, which must stay. If ours
        // cannot be deleted, no harm is done: it names a process that has ended.
        if let Some((disk, path)) = &self.gc_pid
            && !gc_is_running(path).unwrap_or(false)
        {
            let _ = disk.remove(path);
        }
    }
}

/// Whether `gc.pid` names a `git gc` that may still be running. A file that a store wrote does not
/// count: that process is either dead, or holds the lock that we wait for.
fn gc_is_running(pid_file: &Path) -> Result<bool> {
    let text = disk::read(pid_file)?.unwrap_or_default();
    let words: Vec<_> = text.fields_with(|c| c.is_ascii_whitespace()).take(3).collect();
    let [pid, host, ref rest @ ..] = words[..] else { return Ok(false) };
    let pid = pid.to_str().ok().and_then(|pid| pid.parse().ok());
    Ok(rest != [OUR_MARK]
        && !is_leftover(pid_file)
        && pid.is_some_and(|pid| disk::may_be_running(pid, host)))
}

/// Whether one of Git's lock or pid files is so old that its process must have died.
pub(super) fn is_leftover(file: &Path) -> bool {
    let age = file.metadata().and_then(|metadata| metadata.modified()).map(|time| time.elapsed());
    matches!(age, Ok(Ok(age)) if age > LEFTOVER_AFTER)
}
