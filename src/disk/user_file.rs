//! The user's own files, as opposed to the store's: their times, and the changes that a
//! restore makes among them.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use super::access::{self, Owner, Rights, SET_GROUP};
use super::fault_hook::{self, Operation};
use super::platform::{Entry, Fence};
pub(crate) use super::platform::{FileId, allocated, is_executable};
use super::{Disk, list, parent, temp};
use crate::error::{Error, Result};

/// What changes about a file when its content does. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub inode: u64,
    pub size: u64,
    pub modified: i64,
    /// When the file was last changed in any way. No program can set it back.
    pub changed: i64,
}

impl FileId {
    /// The id of what `path` leads to, with links followed.
    pub(crate) fn at(path: &Path) -> io::Result<FileId> {
        FileId::of(path, &path.metadata()?)
    }

    /// Whether this is the id of what is at `path`, of which `metadata` was just read.
    pub(crate) fn is_at(&self, path: &Path, metadata: &Metadata) -> bool {
        FileId::of(path, metadata).is_ok_and(|found| found == *self)
    }
}

/// A time on the scale of a [`Stamp`].
pub(crate) fn nanoseconds(time: std::time::SystemTime) -> i64 {
    time.duration_since(std::time::UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i64)
}

/// Opens a regular file. A FIFO in its place is refused rather than waited for.
pub(crate) fn open(path: &Path) -> io::Result<(File, Metadata)> {
    super::read::open(path)
}

/// Gives an open file or folder as much of `wanted` as we may, and never opens it to more
/// people than `wanted` does. Only root can give a file away, and others only to their groups.
pub(crate) fn grant(file: &File, wanted: Rights) -> io::Result<()> {
    let Rights { mode, owner } = wanted;
    let mut now = Rights::of(&file.metadata()?);
    let (group, others) = (mode >> 3 & 7, mode & 7);
    // A file system without owners refuses these changes. That is no error: the owner is read
    // back, and the mode is then chosen to suit it.
    if now.owner != owner && access::is_root() {
        let _ = access::set_owner(file, owner);
        now = Rights::of(&file.metadata()?);
    } else if now.owner.group != owner.group && (group != others || mode & SET_GROUP != 0) {
        let _ = access::set_group(file, owner.group);
        now = Rights::of(&file.metadata()?);
    }
    let mode = wanted.mode_under(now.owner);
    // A list inherited from the folder could let in people whom the mode shuts out.
    if mode & 0o044 != 0o044 {
        access::remove_list(file);
    }
    match if now.mode == mode { Ok(()) } else { access::set_mode(file, mode) } {
        // A file system without permissions may refuse. That matters only if it leaves the file
        // readable by people who should be shut out.
        Err(_) if now.mode & !mode & 0o044 == 0 => Ok(()),
        outcome => outcome,
    }
}

impl Disk {
    /// A `Disk` for changes in and below the user's folder `top`. If we are root, no symlink can
    /// lead a change out of that folder.
    pub(crate) fn among_files_in(top: &Path) -> Result<Disk> {
        let found = top.metadata().map_err(Error::io("read", top))?;
        let fence = access::is_root().then(|| Fence::around(&found, None));
        Ok(Disk { fence, sync: false, ..Disk::default() })
    }

    /// Makes a new folder with `mode`, less the umask.
    pub(crate) fn create_new_dir(self, path: &Path, mode: u32) -> Result<()> {
        fault_hook::announce(Operation::CreateDir(path))
            .and_then(|()| self.entry(path)?.create_dir(mode))
            .map_err(Error::io("create", path))
    }

    /// Changes the permissions or the owner of a folder through an open handle.
    pub(crate) fn change_dir(
        self,
        path: &Path,
        change: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<()> {
        fault_hook::announce(Operation::Write(path))
            .and_then(|()| change(&Entry::open_folder(path, self.fence)?))
            .map_err(Error::io("set the permissions of", path))
    }

    /// Makes `path` a symlink, atomically replacing a file or link that is there.
    pub(crate) fn symlink(self, target: &Path, path: &Path, owner: Option<Owner>) -> Result<()> {
        let create = |at: &Path| {
            fault_hook::announce(Operation::CreateIn(parent(at)))?;
            self.entry(at)?.create_symlink(target, owner)
        };
        match create(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                let temporary = temp::temporary_path(parent(path));
                create(&temporary).map_err(Error::io("write", path))?;
                self.rename(&temporary, path).inspect_err(|_| drop(self.remove(&temporary)))
            }
            outcome => outcome.map_err(Error::io("write", path)),
        }
    }

    /// Deletes a folder and all that is in it. Links are deleted, not followed.
    pub(crate) fn remove_all(self, path: &Path) -> Result<()> {
        for child in list(path)?.iter().map(|name| path.join(name)) {
            match child.symlink_metadata() {
                Ok(found) if found.is_dir() => self.remove_all(&child)?,
                _ => drop(self.remove(&child)?),
            }
        }
        fault_hook::announce(Operation::Remove(path))
            .and_then(|()| self.entry(path)?.remove_dir())
            .map_err(Error::io("delete", path))
    }
}
