//! Moves refs, safely beside other `store` processes and beside Git.
//!
//! Stores exclude each other with a lock that the system releases when its holder
//! dies. Git knows only `NAME.lock`, so that is taken too: as a hard link to a file
//! with a fixed text, which therefore has that text from its first moment. Whoever
//! holds the first lock and finds that text knows that its writer is dead.
//!
//! Several refs are moved at one stroke by way of `packed-refs`: they are first put there with
//! the values that they have, and that one file is then replaced.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use super::refs::{RefMap, Refs};
use crate::disk::{self, Access, Disk, Lock};
use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::Repository;
use crate::printable::Printable;

/// The file that our `NAME.lock` files are links to, and its text.
const LOCK_SOURCE: &str = "store-ref-lock";
const LOCK_TEXT: &[u8] = b"Held by store. If none is running, the next one clears this.\n";

/// Present while history may refer to files that were never synced.
const UNSYNCED: &str = "store-unsynced";

const PACKED: &[u8] = b"packed-refs";

/// How long to wait for Git, which holds a ref's lock for milliseconds.
const PATIENCE: Duration = Duration::from_secs(5);

/// The right to change a store's refs, held until it is dropped.
pub(crate) struct RefWriter<'a> {
    refs: Refs<'a>,
    disk: Disk,
    _lock: Lock,
}

impl<'a> RefWriter<'a> {
    /// Refuses a repository whose refs are not ours to write.
    pub(crate) fn check(repository: &Repository) -> Result<()> {
        let dir = Printable::path(&repository.dir);
        if !repository.ours {
            let cause =
                format!("{dir} is a Git repository, not a store, so its refs are left alone");
            return Err(Error::refused(
                cause,
                "`store import REPO` or `git push --mirror store::FOLDER` copies it into a store",
            ));
        }
        if Refs(repository).in_reftable() {
            let cause = format!("{dir} keeps its refs in a reftable, which only Git writes");
            return Err(Error::refused(cause, "run `git refs migrate --ref-format=files` in it"));
        }
        Ok(())
    }

    /// Whether the last add did not wait for the disk.
    pub(crate) fn is_unsynced(repository: &Repository) -> bool {
        repository.dir.join(UNSYNCED).exists()
    }

    /// Waits for other stores. With `sync`, first makes durable what unsynced adds left,
    /// since a new snapshot builds on theirs.
    pub(crate) fn new(repository: &'a Repository, sync: bool) -> Result<Self> {
        Self::check(repository)?;
        let _lock = repository.lock_for_writing()?;
        repository.guard();
        let disk = Disk { sync, ..repository.disk };
        let unsynced = repository.dir.join(UNSYNCED);
        if sync && unsynced.exists() {
            disk.sync_all(&repository.dir)?;
            disk.remove(&unsynced)?;
        } else if !sync && !unsynced.exists() {
            // After a power cut this tells a repair what happened, if there is history to save.
            let sync = Refs(repository).follow(b"HEAD").is_ok_and(|(_, id)| id.is_some());
            Disk { sync, ..disk }.write(&unsynced, b"")?;
        }
        repository.clear_stale();
        let writer = RefWriter { refs: Refs(repository), disk, _lock };
        if disk::read(&lock_path(&writer.refs.path(PACKED)))?.as_deref() == Some(LOCK_TEXT) {
            writer.release_all()?;
        }
        Ok(writer)
    }

    /// Durably makes all the changes from `old` to `new`, or none, and says which: none if Git
    /// has moved one of those refs.
    pub(crate) fn update_all(&self, old: &RefMap, new: &RefMap) -> Result<bool> {
        let names = old.keys().chain(new.keys()).filter(|&name| old.get(name) != new.get(name));
        let names: BTreeSet<&[u8]> = names.map(Vec::as_slice).collect();
        // This lock comes first and goes last, so it tells of all that a dead writer has left.
        self.take(&lock_path(&self.refs.path(PACKED)))?;
        let updated = self.disk.sync_dir(&self.refs.0.dir).and_then(|()| {
            names.iter().try_for_each(|name| self.take(&lock_path(&self.refs.path(name))))?;
            let (now, mut failures) = self.refs.readable();
            failures.pop().map_or(Ok(()), Err)?;
            if names.iter().any(|&name| now.get(name) != old.get(name)) {
                return Ok(false);
            }
            self.pack(&names, old)?;
            let paths: Vec<_> = names.iter().map(|name| self.refs.path(name)).collect();
            paths.iter().try_for_each(|path| self.disk.remove(path).map(drop))?;
            let folders: BTreeSet<_> = paths.iter().map(|path| disk::parent(path)).collect();
            folders.into_iter().try_for_each(|folder| self.disk.sync_dir(folder))?;
            self.pack(&names, new).map(|()| true)
        });
        let released = self.release_all();
        updated.and_then(|updated| released.map(|()| updated))
    }

    /// As [`RefWriter::update_all`], but leaves `packed-refs` alone if only one ref is set.
    pub(crate) fn change(&self, old: &RefMap, new: &RefMap) -> Result<bool> {
        let set = Vec::from_iter(new.iter().filter(|&(name, id)| old.get(name) != Some(id)));
        for (name, _) in set.iter().filter(|(name, _)| !old.contains_key(*name)) {
            self.remove_empty_folders(&self.refs.path(name));
        }
        match set[..] {
            _ if old.keys().any(|name| !new.contains_key(name)) => self.update_all(old, new),
            [] => Ok(true),
            [(name, &id)] => self.update(name, old.get(name).copied(), id),
            _ => self.update_all(old, new),
        }
    }

    /// Clears the way for a ref whose name was the folder of others, which have been deleted.
    fn remove_empty_folders(&self, path: &Path) {
        if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
            let children = disk::list(path).unwrap_or_default();
            children.iter().for_each(|child| self.remove_empty_folders(&path.join(child)));
            self.disk.remove_empty_dir(path);
        }
    }

    /// Gives some refs in `packed-refs` the values that they have, or lack, in `values`.
    fn pack(&self, names: &BTreeSet<&[u8]>, values: &RefMap) -> Result<()> {
        let mut packed = self.refs.packed()?;
        packed.retain(|name, _| !names.contains(&name[..]));
        packed.extend(names.iter().filter_map(|&name| Some((name.to_vec(), *values.get(name)?))));
        let lines =
            packed.iter().map(|(name, id)| [format!("{id} ").as_bytes(), name, b"\n"].concat());
        self.disk.write(&self.refs.path(PACKED), &lines.collect::<Vec<_>>().concat())
    }

    /// Removes every lock of ours on a ref, and then the one on `packed-refs`.
    fn release_all(&self) -> Result<()> {
        let mut folders = vec![self.refs.0.dir.join("refs")];
        while let Some(folder) = folders.pop() {
            let mut had_lock = false;
            for path in disk::list(&folder)?.iter().map(|name| folder.join(name)) {
                if path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                    folders.push(path);
                } else if path.extension().is_some_and(|ending| ending == "lock") {
                    had_lock |= self.clear_dead_lock(&path)?;
                }
            }
            if had_lock {
                self.sync_if_present(&folder)?;
            }
        }
        self.clear_dead_lock(&lock_path(&self.refs.path(PACKED))).map(drop)
    }

    /// Syncs a folder of refs, unless Git has deleted it for being empty.
    fn sync_if_present(&self, folder: &Path) -> Result<()> {
        match self.disk.sync_dir(folder) {
            Err(error) if error.is_absent_file() => Ok(()),
            outcome => outcome,
        }
    }

    /// Sets a ref durably, and says whether it did: not if Git has moved it from `old`.
    pub(crate) fn update(&self, name: &[u8], old: Option<ObjectId>, new: ObjectId) -> Result<bool> {
        let path = self.refs.path(name);
        // Deleting the tag `a/b` leaves a folder in the way of the tag `a`.
        if old.is_none() && path.is_dir() {
            self.disk.remove_empty_dir(&path);
        }
        self.replace(&path, || {
            let unmoved = self.refs.follow(name)?.1 == old;
            Ok(unmoved.then(|| format!("{new}\n")))
        })
    }

    /// Durably replaces the text of a ref, of `HEAD` or of `packed-refs`, whatever it was.
    pub(crate) fn overwrite(&self, name: &[u8], text: &[u8]) -> Result<()> {
        self.replace(&self.refs.path(name), || Ok(Some(text))).map(drop)
    }

    /// Leaves a ref as it is, but finishes what a killed writer may have left undone.
    pub(crate) fn settle(&self, name: &[u8]) -> Result<()> {
        let path = self.refs.path(name);
        self.clear_dead_lock(&lock_path(&path))?;
        if !path.exists() {
            // The ref is in `packed-refs`, if anywhere.
            self.disk.sync_dir(&self.refs.0.dir)?;
        }
        self.sync_if_present(disk::parent(&path))
    }

    /// Records the commits whose parents are absent on purpose.
    pub(crate) fn set_shallow(&self, commits: &IdSet) -> Result<()> {
        let path = self.refs.0.dir.join("shallow");
        if commits.is_empty() {
            return self.disk.remove(&path).map(drop);
        }
        let mut lines: Vec<_> = commits.iter().map(|id| format!("{id}\n")).collect();
        lines.sort_unstable();
        self.replace(&path, || Ok(Some(lines.concat()))).map(drop)
    }

    /// Under Git's lock for `path`, writes there whatever `content` gives.
    fn replace<T: AsRef<[u8]>>(
        &self,
        path: &Path,
        content: impl FnOnce() -> Result<Option<T>>,
    ) -> Result<bool> {
        let lock = lock_path(path);
        self.take(&lock)?;
        let written = content().and_then(|content| {
            let Some(content) = content else { return Ok(false) };
            // Git would take a temporary file under `refs/` for a ref.
            let mut file = self.disk.temp_file(&self.refs.0.dir, Access::Writable)?;
            file.write_all(content.as_ref()).map_err(Error::io("write", path))?;
            file.persist(path)?;
            self.disk.sync_dir(disk::parent(path))?;
            Ok(true)
        });
        let released = self.disk.remove(&lock);
        written.and_then(|written| released.map(|_| written))
    }

    fn take(&self, lock: &Path) -> Result<()> {
        let source = self.refs.0.dir.join(LOCK_SOURCE);
        if disk::read(&source)?.as_deref() != Some(LOCK_TEXT) {
            // Always synced: a lock that a power cut left empty would pass for Git's.
            self.refs.0.disk.write(&source, LOCK_TEXT)?;
        }
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            self.disk.create_dirs(disk::parent(lock))?;
            match self.disk.link(&source, lock) {
                Ok(true) => return Ok(()),
                Ok(false) if self.clear_dead_lock(lock)? => {}
                // Git deletes the folders that it empties by packing refs.
                Err(error) if !error.is_absent_file() => return Err(error),
                _ => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        Err(Error::busy(
            format!("Git holds the lock {}", Printable::path(lock)),
            "try again when it has finished; if no `git` is running, delete that file",
        ))
    }

    fn clear_dead_lock(&self, lock: &Path) -> Result<bool> {
        Ok(disk::read(lock)?.as_deref() == Some(LOCK_TEXT) && self.disk.remove(lock)?)
    }
}

fn lock_path(path: &Path) -> std::path::PathBuf {
    let mut lock = path.as_os_str().to_owned();
    lock.push(".lock");
    lock.into()
}
