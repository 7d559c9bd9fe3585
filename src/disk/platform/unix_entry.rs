//! A name in a folder, and the system calls that change it, on Unix.
//!
//! Root must take care in another user's folders, where any name may be swapped for a link at
//! any moment. Under a [`Fence`] the folder is therefore opened and checked first, and every
//! call then works relative to that open folder. No call follows a link at the name itself.

use std::fs::{File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self as sys, AtFlags, CWD, Mode, OFlags};

use crate::disk::access::{self, Owner};
use crate::disk::parent;

/// Keeps changes inside one folder, wherever links lead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fence {
    /// The device and inode of the folder.
    top: (u64, u64),
    /// The user to whom new files are given. Folders of that user count as inside, wherever they are.
    pub owner: Option<Owner>,
}

impl Fence {
    pub(crate) fn around(folder: &Metadata, owner: Option<Owner>) -> Fence {
        Fence { top: (folder.dev(), folder.ino()), owner }
    }

    /// Fails unless root may make changes in the open `folder`.
    fn check(self, folder: &File) -> io::Result<()> {
        let found = folder.metadata()?;
        if self.owner.is_some_and(|owner| owner.user == found.uid()) {
            return Ok(());
        }
        if !self.encloses(folder, &found)? {
            let cause = "a link leads out to another user's folder, and root does not follow it";
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
        }
        match self.owner {
            // Git or an older release made this folder while run by root. Unless it is handed
            // over, the store's owner cannot write in it.
            Some(owner) if found.uid() == 0 => access::set_owner(folder, owner),
            _ => Ok(()),
        }
    }

    /// Whether going up from `folder` by `..` reaches the top of the fence. No link can divert that.
    fn encloses(self, folder: &File, found: &Metadata) -> io::Result<bool> {
        let (mut at, mut above) = ((found.dev(), found.ino()), None::<File>);
        while at != self.top {
            let current = above.as_ref().unwrap_or(folder);
            let next = open_at(current.as_fd(), "..", OFlags::DIRECTORY, 0)?;
            let parent = next.metadata()?;
            // Only the root of the file system is its own parent.
            if (parent.dev(), parent.ino()) == at {
                return Ok(false);
            }
            (at, above) = ((parent.dev(), parent.ino()), Some(next));
        }
        Ok(true)
    }
}

/// A name that may not exist yet.
pub(crate) struct Entry {
    folder: Option<File>,
    /// A name in `folder`, or else a whole path.
    name: PathBuf,
}

/// Opens `name`, which is relative to the open folder `at`. `mode` is for a file that this creates.
pub(super) fn open_at(
    at: BorrowedFd<'_>,
    name: impl AsRef<Path>,
    flags: OFlags,
    mode: u32,
) -> io::Result<File> {
    let mode = Mode::from_raw_mode(mode as _);
    Ok(sys::openat(at, name.as_ref(), flags | OFlags::CLOEXEC, mode)?.into())
}

impl Entry {
    pub(crate) fn new(path: &Path, fence: Option<Fence>) -> io::Result<Entry> {
        let Some(fence) = fence else { return Ok(Entry { folder: None, name: path.into() }) };
        let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
        let folder = open_at(CWD, parent(path), OFlags::DIRECTORY, 0)?;
        fence.check(&folder)?;
        Ok(Entry { folder: Some(folder), name: name.into() })
    }

    /// Opens the folder at `path`, which may be the top of the fence or a link to it.
    pub(crate) fn open_folder(path: &Path, fence: Option<Fence>) -> io::Result<File> {
        let folder = open_at(CWD, path, OFlags::DIRECTORY, 0)?;
        fence.map_or(Ok(()), |fence| fence.check(&folder)).map(|()| folder)
    }

    /// The open folder that the name is in, if there is a fence.
    pub(crate) fn fenced_folder(&self) -> Option<&File> {
        self.folder.as_ref()
    }

    fn at(&self) -> BorrowedFd<'_> {
        self.folder.as_ref().map_or(CWD, AsFd::as_fd)
    }

    pub(crate) fn create_file(&self, mode: u32) -> io::Result<File> {
        open_at(self.at(), &self.name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode)
    }

    /// A file in this name's folder that has no name until [`Entry::give_to`], and so
    /// vanishes with the process. `None` where the system cannot do that.
    pub(crate) fn create_nameless(&self, mode: u32) -> Option<File> {
        super::create_nameless(self.at(), parent(&self.name), mode)
    }

    /// Gives this name, which must be free, to a nameless file.
    pub(crate) fn give_to(&self, file: &File) -> io::Result<()> {
        super::give_name(file, self.at(), &self.name)
    }

    /// Opens a file or folder that exists, without waiting if it is a FIFO.
    pub(crate) fn open(&self, for_writing: bool) -> io::Result<File> {
        let direction = if for_writing { OFlags::WRONLY } else { OFlags::RDONLY };
        open_at(self.at(), &self.name, direction | OFlags::NOFOLLOW | OFlags::NONBLOCK, 0)
    }

    /// Claims the temporary file with this name if it has lost its writer, who would hold a lock on
    /// it. A writer that has only just made the file waits for as long as the claim is kept.
    pub(crate) fn claim_if_abandoned(&self) -> Option<impl Sized + use<>> {
        self.open(false).ok().filter(|file| file.try_lock_shared().is_ok())
    }

    pub(crate) fn create_dir(&self, mode: u32) -> io::Result<()> {
        Ok(sys::mkdirat(self.at(), &self.name, Mode::from_raw_mode(mode as _))?)
    }

    pub(crate) fn open_dir(&self) -> io::Result<File> {
        open_at(self.at(), &self.name, OFlags::DIRECTORY | OFlags::NOFOLLOW, 0)
    }

    pub(crate) fn create_symlink(&self, target: &Path, owner: Option<Owner>) -> io::Result<()> {
        sys::symlinkat(target, self.at(), &self.name)?;
        // To `chown` the largest number is no id, but means "leave it as it is".
        if let Some(Owner { user, group }) = owner
            && user != u32::MAX
            && group != u32::MAX
        {
            let (user, group) = (sys::Uid::from_raw(user), sys::Gid::from_raw(group));
            // A link's owner has no say in who reads anything, so a refusal does no harm.
            let _ = super::set_link_owner(self.at(), &self.name, user, group);
        }
        Ok(())
    }

    pub(crate) fn rename_to(&self, new: &Entry) -> io::Result<()> {
        Ok(sys::renameat(self.at(), &self.name, new.at(), &new.name)?)
    }

    pub(crate) fn link_to(&self, new: &Entry) -> io::Result<()> {
        Ok(sys::linkat(self.at(), &self.name, new.at(), &new.name, AtFlags::empty())?)
    }

    pub(crate) fn remove_file(&self) -> io::Result<()> {
        Ok(sys::unlinkat(self.at(), &self.name, AtFlags::empty())?)
    }

    pub(crate) fn remove_dir(&self) -> io::Result<()> {
        Ok(sys::unlinkat(self.at(), &self.name, AtFlags::REMOVEDIR)?)
    }
}

/// Shows [`Entry::claim_if_abandoned`] that a new temporary file has a writer, while it is open.
pub(crate) fn mark_in_use(file: &File) {
    // Where locks do not work, nobody can claim the file either, and so it is left alone.
    let _ = file.lock();
}
