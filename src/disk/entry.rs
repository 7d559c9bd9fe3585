//! A name in a folder, and the system calls that change it.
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

use super::access::{self, Owner};

/// Keeps changes inside one folder, wherever links lead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fence {
    /// The device and inode of the folder.
    top: (u64, u64),
    /// The user who gets all that is made. That user's folders elsewhere are allowed too.
    pub owner: Option<Owner>,
}

impl Fence {
    pub(crate) fn around(folder: &Metadata, owner: Option<Owner>) -> Fence {
        Fence { top: (folder.dev(), folder.ino()), owner }
    }

    fn check(self, folder: &File) -> io::Result<()> {
        let found = folder.metadata()?;
        if self.owner.is_some_and(|owner| owner.user == found.uid()) {
            return Ok(());
        }
        let (mut at, mut above) = ((found.dev(), found.ino()), None::<File>);
        while at != self.top {
            let next = open(above.as_ref().unwrap_or(folder).as_fd(), "..", OFlags::DIRECTORY, 0)?;
            let parent = next.metadata()?;
            if (parent.dev(), parent.ino()) == at {
                let cause =
                    "a link leads out to another user's folder, and root does not follow it";
                return Err(io::Error::new(io::ErrorKind::PermissionDenied, cause));
            }
            (at, above) = ((parent.dev(), parent.ino()), Some(next));
        }
        match self.owner {
            // Git or an older release, run by root, left it. It would lock the owner out.
            Some(owner) if found.uid() == 0 => access::set_owner(folder, owner),
            _ => Ok(()),
        }
    }
}

/// A name that may not exist yet.
pub(super) struct Entry {
    folder: Option<File>,
    /// A name in `folder`, or else a whole path.
    name: PathBuf,
}

fn open(at: BorrowedFd<'_>, name: impl AsRef<Path>, flags: OFlags, mode: u32) -> io::Result<File> {
    let mode = Mode::from_raw_mode(mode as _);
    Ok(sys::openat(at, name.as_ref(), flags | OFlags::CLOEXEC, mode)?.into())
}

impl Entry {
    pub(super) fn new(path: &Path, fence: Option<Fence>) -> io::Result<Entry> {
        let Some(fence) = fence else { return Ok(Entry { folder: None, name: path.into() }) };
        let name = path.file_name().ok_or(io::ErrorKind::InvalidFilename)?;
        let folder = open(CWD, super::parent(path), OFlags::DIRECTORY, 0)?;
        fence.check(&folder)?;
        Ok(Entry { folder: Some(folder), name: name.into() })
    }

    /// Opens the folder at `path`, which may be the top of the fence or a link to it.
    pub(super) fn open_folder(path: &Path, fence: Option<Fence>) -> io::Result<File> {
        let folder = open(CWD, path, OFlags::DIRECTORY, 0)?;
        fence.map_or(Ok(()), |fence| fence.check(&folder)).map(|()| folder)
    }

    fn at(&self) -> BorrowedFd<'_> {
        self.folder.as_ref().map_or(CWD, AsFd::as_fd)
    }

    pub(super) fn create_file(&self, mode: u32) -> io::Result<File> {
        open(self.at(), &self.name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode)
    }

    /// A file in this name's folder that has no name until [`Entry::give_to`], and so
    /// vanishes with the process. `None` where the system cannot do that.
    #[cfg(target_os = "linux")]
    pub(super) fn create_nameless(&self, mode: u32) -> Option<File> {
        static HAS_PROC: std::sync::LazyLock<bool> =
            std::sync::LazyLock::new(|| Path::new("/proc/self/fd").is_dir());
        let flags = OFlags::RDWR | OFlags::TMPFILE;
        HAS_PROC.then(|| open(self.at(), super::parent(&self.name), flags, mode).ok())?
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn create_nameless(&self, _mode: u32) -> Option<File> {
        None
    }

    /// Gives this name, which must be free, to a nameless file.
    pub(super) fn give_to(&self, file: &File) -> io::Result<()> {
        let source = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file));
        Ok(sys::linkat(CWD, source, self.at(), &self.name, AtFlags::SYMLINK_FOLLOW)?)
    }

    /// Opens a file or folder that exists, without waiting if it is a FIFO.
    pub(super) fn open(&self, for_writing: bool) -> io::Result<File> {
        let direction = if for_writing { OFlags::WRONLY } else { OFlags::RDONLY };
        open(self.at(), &self.name, direction | OFlags::NOFOLLOW | OFlags::NONBLOCK, 0)
    }

    pub(super) fn create_dir(&self, mode: u32) -> io::Result<()> {
        Ok(sys::mkdirat(self.at(), &self.name, Mode::from_raw_mode(mode as _))?)
    }

    pub(super) fn open_dir(&self) -> io::Result<File> {
        open(self.at(), &self.name, OFlags::DIRECTORY | OFlags::NOFOLLOW, 0)
    }

    pub(super) fn create_symlink(&self, target: &Path, owner: Option<Owner>) -> io::Result<()> {
        sys::symlinkat(target, self.at(), &self.name)?;
        // A link cannot be opened. Its owner grants nothing, so a file system may refuse.
        if let Some(Owner { user, group }) = owner
            && user != u32::MAX
            && group != u32::MAX
            && let Ok(link) = self.pin_link()
        {
            let (user, group) = (Some(sys::Uid::from_raw(user)), Some(sys::Gid::from_raw(group)));
            #[cfg(target_os = "linux")]
            let _ = sys::chownat(link, "", user, group, AtFlags::EMPTY_PATH);
            #[cfg(not(target_os = "linux"))]
            let _ = sys::chownat(link, &self.name, user, group, AtFlags::SYMLINK_NOFOLLOW);
        }
        Ok(())
    }

    /// A handle on the symlink with this name, so that no other file can take its place.
    #[cfg(target_os = "linux")]
    fn pin_link(&self) -> io::Result<File> {
        let link = open(self.at(), &self.name, OFlags::PATH | OFlags::NOFOLLOW, 0)?;
        if link.metadata()?.is_symlink() { Ok(link) } else { Err(io::ErrorKind::NotFound.into()) }
    }

    /// Other systems have no such handle, so the link's folder has to do.
    #[cfg(not(target_os = "linux"))]
    fn pin_link(&self) -> io::Result<BorrowedFd<'_>> {
        Ok(self.at())
    }

    pub(super) fn rename_to(&self, new: &Entry) -> io::Result<()> {
        Ok(sys::renameat(self.at(), &self.name, new.at(), &new.name)?)
    }

    pub(super) fn link_to(&self, new: &Entry) -> io::Result<()> {
        Ok(sys::linkat(self.at(), &self.name, new.at(), &new.name, AtFlags::empty())?)
    }

    pub(super) fn remove_file(&self) -> io::Result<()> {
        Ok(sys::unlinkat(self.at(), &self.name, AtFlags::empty())?)
    }

    pub(super) fn remove_dir(&self) -> io::Result<()> {
        Ok(sys::unlinkat(self.at(), &self.name, AtFlags::REMOVEDIR)?)
    }
}

/// Whether an open file has one name, so that changing it changes no file elsewhere.
pub(super) fn has_one_name(metadata: &Metadata) -> bool {
    metadata.nlink() == 1
}
