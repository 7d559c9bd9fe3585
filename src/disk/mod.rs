//! The one way to the file system: atomic writes, syncs, locks and maps.
//!
//! Every change to a store goes through [`Disk`] and is announced to [`fault_hook`]
//! first, so a test can fail it or drop whatever was not synced.

mod content;
mod fault_hook;
mod map;
mod process;
mod read;
mod scratch;
mod sharing;
mod temp;
pub(crate) mod user_file;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

pub(crate) use content::{Content, HEAP_LIMIT, Spool};
use fault_hook::Operation;
#[cfg(all(test, unix))]
pub(crate) use fault_hook::simulator;
pub(crate) use process::{may_be_running, this_process};
pub(crate) use read::{is_absent, list, load, read};
pub(crate) use scratch::Scratch;
pub(crate) use sharing::Sharing;
pub(crate) use temp::{Access, TempFile};

use crate::error::{Error, Result};

/// How changes are made: whom new files are shared with, and whether they are synced.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Disk {
    pub sharing: Sharing,
    pub sync: bool,
}

impl Default for Disk {
    fn default() -> Self {
        Disk { sharing: Sharing::Umask, sync: true }
    }
}

/// An exclusive lock, released when dropped or when the process dies.
pub(crate) struct Lock {
    _file: File,
}

impl Disk {
    /// Makes a folder, if it is not there. Its parent must exist, and is not synced.
    pub(crate) fn create_dir(self, path: &Path) -> Result<()> {
        match fault_hook::announce(Operation::CreateDir(path)).and_then(|()| fs::create_dir(path)) {
            Ok(()) => self.sharing.apply(path),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            Err(error) => Err(error),
        }
        .map_err(Error::io("create", path))
    }

    /// Makes a folder and those above it, durably.
    pub(crate) fn create_dirs(self, path: &Path) -> Result<()> {
        if path.is_dir() {
            return Ok(());
        }
        if parent(path) != path {
            self.create_dirs(parent(path))?;
        }
        self.create_dir(path)?;
        self.sync_dir(parent(path))
    }

    /// Replaces a small file atomically and durably.
    pub(crate) fn write(self, path: &Path, bytes: &[u8]) -> Result<()> {
        let mut file = self.temp_file(parent(path), Access::Writable)?;
        file.write_all(bytes).map_err(Error::io("write", path))?;
        file.persist(path)?;
        self.sync_dir(parent(path))
    }

    /// Renames a file. Neither folder is synced.
    pub(crate) fn rename(self, from: &Path, to: &Path) -> Result<()> {
        fault_hook::announce(Operation::Rename(from, to))
            .and_then(|()| fs::rename(from, to))
            .map_err(Error::io("create", to))
    }

    /// Gives a small file a second name, and says whether that name was free.
    /// Where there are no hard links, the second name gets a copy.
    pub(crate) fn link(self, from: &Path, to: &Path) -> Result<bool> {
        let copy = || {
            let bytes = fs::read(from)?;
            // Half a copy must not keep the name.
            File::create_new(to)?.write_all(&bytes).inspect_err(|_| drop(fs::remove_file(to)))
        };
        let linked = fault_hook::announce(Operation::Link(from, to))
            .and_then(|()| fs::hard_link(from, to).or_else(|_| copy()));
        match linked {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(Error::io("create", to)(error)),
        }
    }

    /// Deletes a file, and says whether it was there.
    pub(crate) fn remove(self, path: &Path) -> Result<bool> {
        match fault_hook::announce(Operation::Remove(path)).and_then(|()| fs::remove_file(path)) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) => Err(Error::io("delete", path)(error)),
        }
    }

    /// Deletes a folder if it is empty.
    pub(crate) fn remove_empty_dir(self, path: &Path) {
        // A folder that stays, because another process filled it, does no harm.
        let _ = fault_hook::announce(Operation::Remove(path)).and_then(|()| fs::remove_dir(path));
    }

    /// Makes a file's content durable, whoever wrote it.
    pub(crate) fn sync_file(self, path: &Path) -> Result<()> {
        self.sync_path(path, Operation::SyncFile(path))
    }

    /// Makes a folder's entries durable.
    pub(crate) fn sync_dir(self, path: &Path) -> Result<()> {
        self.sync_path(path, Operation::SyncDir(path))
    }

    /// Makes everything durable on the file system that holds `dir`.
    pub(crate) fn sync_all(self, dir: &Path) -> Result<()> {
        let sync = || {
            fault_hook::announce(Operation::SyncAll(dir))?;
            #[cfg(target_os = "linux")]
            rustix::fs::syncfs(File::open(dir)?)?;
            #[cfg(all(unix, not(target_os = "linux")))]
            rustix::fs::sync();
            Ok(())
        };
        sync().map_err(Error::io("sync", dir))
    }

    fn sync_path(self, path: &Path, operation: Operation<'_>) -> Result<()> {
        // Only Unix can sync a folder, or a file that is open for reading.
        if !self.sync || cfg!(not(unix)) {
            return Ok(());
        }
        fault_hook::announce(operation)
            .and_then(|()| File::open(path)?.sync_all())
            .map_err(Error::io("sync", path))
    }

    /// Waits for the lock on a file, which is created empty and never deleted.
    pub(crate) fn lock(self, path: &Path) -> Result<Lock> {
        let open = || {
            let file = File::options().write(true).create(true).truncate(false).open(path)?;
            // In a shared store the file may be another user's, who has already shared it.
            let _ = self.sharing.apply(path);
            file.lock()?;
            Ok(Lock { _file: file })
        };
        open().map_err(Error::io("lock", path))
    }
}

/// The folder that holds `path`, which is `.` for a bare name.
pub(crate) fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if parent.as_os_str().is_empty() => Path::new("."),
        Some(parent) => parent,
        None => path,
    }
}
