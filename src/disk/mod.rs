//! The one way to the file system: atomic writes, syncs, locks, maps and ownership.
//!
//! Every change, to a store or to the user's files, goes through [`Disk`]. It tells the
//! [`fault_hook`] first, so that a test can fail it or drop whatever was not synced. What
//! differs between operating systems is in [`platform`].

pub(crate) mod access;
pub(crate) mod attributes;
pub(crate) mod cache_tag;
mod content;
mod existing;
mod fault_hook;
mod gate;
pub(crate) mod in_use;
mod map;
pub(crate) mod names;
pub(crate) mod parked;
mod platform;
#[cfg(all(feature = "data", feature = "sqlite"))]
mod private_copy;
mod private_folder;
mod process;
mod ranges;
mod read;
mod salvage;
mod scratch;
mod sharing;
pub(crate) mod side_file;
mod temp;
mod times;
pub(crate) mod user_file;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use access::{Owner, Rights};
pub(crate) use content::{Content, HEAP_LIMIT, Spool};
pub(crate) use existing::has_other_names;
use fault_hook::Operation;
#[cfg(all(test, unix))]
pub(crate) use fault_hook::simulator;
pub(crate) use gate::Gate;
pub use map::is_mapped;
use platform::{Entry, Fence};
#[cfg(all(feature = "data", feature = "sqlite"))]
pub(crate) use private_copy::private_copy;
pub(crate) use private_folder::PrivateFolder;
pub(crate) use process::{may_be_running, this_process};
pub(crate) use ranges::{Ranges, Slice, Whole};
pub(crate) use read::{is_absent, list, load, read, read_some};
pub(crate) use salvage::{Suspect, changed_copy};
pub(crate) use scratch::Scratch;
pub(crate) use sharing::Sharing;
pub(crate) use temp::{Access, TempFile, is_temporary, temporary_folder};
pub(crate) use times::modified;

use crate::error::{Error, Result};

/// How changes are made: whom new files are shared with, and whether they are synced.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Disk {
    pub sharing: Sharing,
    /// Whether to wait until each change would survive a power cut.
    pub sync: bool,
    /// Set when root works in another user's folder.
    pub fence: Option<Fence>,
}

impl Default for Disk {
    fn default() -> Self {
        Disk { sharing: Sharing::Umask, sync: true, fence: None }
    }
}

/// A lock, released when dropped or when the process dies.
pub(crate) struct Lock {
    file: File,
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough if the program has forked, since the child has the file open too.
        let _ = self.file.unlock();
    }
}

impl Disk {
    /// A `Disk` for changes in the store or bucket at `dir`. If we are root and that belongs to
    /// another user, new files are given to that user, and no symlink can lead a change elsewhere.
    pub(crate) fn within(dir: &Path, sharing: Sharing) -> Disk {
        let folder = access::is_root().then(|| dir.metadata().ok()).flatten();
        let foreign = folder.filter(|folder| Rights::of(folder).owner.user != 0);
        let fence = foreign.map(|folder| Fence::around(&folder, owner_of(dir)));
        Disk { sharing, sync: true, fence }
    }

    /// As [`Disk::within`], where there is no config to say how the folder is shared.
    pub(crate) fn following(dir: &Path) -> Disk {
        Disk::within(dir, Sharing::of_folder(dir))
    }

    /// The user for whom root is working, if it is.
    fn owner(self) -> Option<Owner> {
        self.fence?.owner
    }

    fn entry(self, path: &Path) -> io::Result<Entry> {
        Entry::new(path, self.fence)
    }

    /// Gives a file or folder that was just made its owner and permissions.
    fn adopt(self, file: &File) -> io::Result<()> {
        self.owner().map_or(Ok(()), |owner| access::set_owner(file, owner))?;
        self.sharing.apply(file)
    }

    /// Makes a folder, if it is not there. Its parent must exist, and is not synced.
    pub(crate) fn create_dir(self, path: &Path) -> Result<()> {
        let create = || {
            fault_hook::announce(Operation::CreateDir(path))?;
            let entry = self.entry(path)?;
            entry.create_dir(self.sharing.at_first(0o777))?;
            let is_plain = self.sharing == Sharing::Umask && self.owner().is_none();
            if is_plain { Ok(()) } else { self.adopt(&entry.open_dir()?) }
        };
        match create() {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome.map_err(Error::io("create", path)),
        }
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

    /// Replaces a small file atomically and durably. It keeps its permissions.
    pub(crate) fn write(self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.write_like(path, bytes, path)
    }

    /// As [`Disk::write`], with the permissions of the file `model`, if there is one.
    pub(crate) fn write_like(self, path: &Path, bytes: &[u8], model: &Path) -> Result<()> {
        let mut file = match model.metadata().ok().filter(|old| old.is_file()) {
            Some(old) => {
                let (file, old) =
                    (self.private_file(parent(path))?, Rights::with_list(model, &old));
                // In a user's store, not even root's leftovers stay root's.
                let owner = self.owner().filter(|owner| owner.user != old.owner.user);
                let rights = Rights { mode: old.mode & 0o777, owner: owner.unwrap_or(old.owner) };
                user_file::grant(file.as_file(), rights).map_err(Error::io("write", path))?;
                file
            }
            None => self.temp_file(parent(path), Access::Writable)?,
        };
        file.write_all(bytes).map_err(Error::io("write", path))?;
        file.persist(path)?;
        self.sync_dir(parent(path))
    }

    /// Renames a file. Neither folder is synced.
    pub(crate) fn rename(self, from: &Path, to: &Path) -> Result<()> {
        fault_hook::announce(Operation::Rename(from, to))
            .and_then(|()| self.entry(from)?.rename_to(&self.entry(to)?))
            .map_err(Error::io("create", to))
    }

    /// Gives a small file a second name, and says whether that name was free.
    /// Where there are no hard links, the second name gets a copy.
    pub(crate) fn link(self, from: &Path, to: &Path) -> Result<bool> {
        let copy = |from: Entry, to: Entry| {
            let mut bytes = Vec::new();
            from.open(false)?.read_to_end(&mut bytes)?;
            let mut file = to.create_file(Access::Writable as u32)?;
            let filled = self.adopt(&file).and_then(|()| file.write_all(&bytes));
            // If the copy fails, the name is freed again, so that nobody reads half of the content.
            filled.inspect_err(|_| drop(to.remove_file()))
        };
        let linked = fault_hook::announce(Operation::Link(from, to)).and_then(|()| {
            let (from, to) = (self.entry(from)?, self.entry(to)?);
            from.link_to(&to).or_else(|_| copy(from, to))
        });
        match linked {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(Error::io("create", to)(error)),
        }
    }

    /// Deletes a file, and says whether it was there.
    pub(crate) fn remove(self, path: &Path) -> Result<bool> {
        match fault_hook::announce(Operation::Remove(path))
            .and_then(|()| self.entry(path)?.remove_file())
        {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            Err(error) => Err(Error::io("delete", path)(error)),
        }
    }

    /// Deletes a folder if it is empty.
    pub(crate) fn remove_empty_dir(self, path: &Path) {
        // A folder that stays, because another process filled it, does no harm.
        let _ = fault_hook::announce(Operation::Remove(path))
            .and_then(|()| self.entry(path)?.remove_dir());
    }

    /// Makes a file's content durable, whoever wrote it.
    pub(crate) fn sync_file(self, path: &Path) -> Result<()> {
        self.sync_path(path, Operation::SyncFile(path))
    }

    /// Makes a folder's entries durable.
    pub(crate) fn sync_dir(self, path: &Path) -> Result<()> {
        self.sync_path(path, Operation::SyncDir(path))
    }

    /// Makes durable all that is in the store at `dir`, whoever wrote it.
    pub(crate) fn sync_all(self, dir: &Path) -> Result<()> {
        let sync = || {
            fault_hook::announce(Operation::SyncAll(dir))?;
            // The folders that hold content may be links to another disk.
            let content = [dir.join("objects"), dir.join("objects").join("pack")];
            let mut elsewhere = content.iter().filter(|path| path.is_symlink() && path.is_dir());
            elsewhere.try_for_each(|path| platform::sync_tree(path))?;
            platform::sync_tree(dir)
        };
        sync().map_err(Error::io("sync", dir))
    }

    fn sync_path(self, path: &Path, operation: Operation<'_>) -> Result<()> {
        if !self.sync {
            return Ok(());
        }
        fault_hook::announce(operation)
            .and_then(|()| platform::sync_path(path))
            .map_err(Error::io("sync", path))
    }

    /// Waits for the lock on a file, which is created empty and never deleted.
    pub(crate) fn lock(self, path: &Path) -> Result<Lock> {
        self.lock_with(path, File::lock)
    }

    /// As [`Disk::lock`], but any number of processes may hold this kind at once.
    pub(crate) fn lock_shared(self, path: &Path) -> Result<Lock> {
        self.lock_with(path, File::lock_shared)
    }

    fn lock_with(self, path: &Path, take: fn(&File) -> io::Result<()>) -> Result<Lock> {
        let lock = || {
            let file = self.open_lock_file(path)?;
            let found = file.metadata()?;
            // Root must not hand over a file of value that a user has linked into the lock's place.
            if found.is_file() && found.len() == 0 && platform::has_one_name(&found) {
                // In a shared store the file may be another user's, who has already shared it.
                let _ = self.adopt(&file);
            }
            take(&file)?;
            Ok(Lock { file })
        };
        lock().map_err(Error::io("lock", path))
    }

    /// Opens a lock file, and creates it if it is not there.
    fn open_lock_file(self, path: &Path) -> io::Result<File> {
        let entry = self.entry(path)?;
        match entry.open(true) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                match entry.create_file(self.sharing.at_first(Access::Writable as u32)) {
                    // Another process created it first.
                    Err(error) if error.kind() == io::ErrorKind::AlreadyExists => entry.open(false),
                    created => created,
                }
            }
            // The file is another user's. Except over a network, reading is enough to lock it.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => entry.open(false),
            opened => opened,
        }
    }
}

/// Who owns the store or bucket in `dir`. The group is taken from its file `HEAD` if possible,
/// because the [`Gate`] may have given the folder itself the group of a private file.
pub(crate) fn owner_of(dir: &Path) -> Option<Owner> {
    let owner = |path: &Path| Some(Rights::of(&path.metadata().ok()?).owner);
    let folder = owner(dir)?;
    Some(owner(&dir.join("HEAD")).filter(|head| head.user == folder.user).unwrap_or(folder))
}

/// Whether `dir` has room for `bytes` of a file that we could do without, such as a cache. Twice
/// that much must be free, and at least 512 MiB, so that such a file never fills the disk.
pub(crate) fn has_room(dir: &Path, bytes: u64) -> bool {
    platform::free_space(dir).is_none_or(|free| free / 2 >= bytes.max(256 << 20))
}

/// The folder that holds `path`, which is `.` for a bare name.
pub(crate) fn parent(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if parent.as_os_str().is_empty() => Path::new("."),
        Some(parent) => parent,
        None => path,
    }
}
