//! Opens new files to other users, as Git's `core.sharedRepository` asks.

use std::fs::File;
use std::io;
use std::path::Path;

use super::access::{self, Rights, SET_GROUP};
use super::platform::Entry;
use super::{Disk, list};
use crate::error::{Error, Result};

/// Who may use the files that we create.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sharing {
    /// Whoever the umask allows.
    Umask,
    /// These permission bits, and those that the umask allows.
    AtLeast(u32),
    /// These permission bits only.
    Exactly(u32),
}

impl Sharing {
    /// How a folder without a config, such as a bucket, is shared. If its group may read it and new
    /// files inherit that group, they are opened to the group as well.
    pub(super) fn of_folder(dir: &Path) -> Sharing {
        let mode = dir.metadata().map_or(0, |found| Rights::of(&found).mode);
        let is_shared = mode & SET_GROUP != 0 && mode & 0o040 != 0;
        if is_shared { Sharing::AtLeast(0o600 | mode & 0o064) } else { Sharing::Umask }
    }

    /// The mode to create a file or folder with, so that it is not too open even at first.
    pub(super) fn at_first(self, mode: u32) -> u32 {
        if matches!(self, Sharing::Exactly(_)) { mode & 0o700 } else { mode }
    }

    /// Sets the permissions of a file or folder that was just made.
    pub(super) fn apply(self, file: &File) -> io::Result<()> {
        let (keep, mut grant) = match self {
            Sharing::Umask => return Ok(()),
            Sharing::AtLeast(bits) => (0o7777, bits),
            Sharing::Exactly(bits) => (0o7000, bits),
        };
        let metadata = file.metadata()?;
        let mode = Rights::of(&metadata).mode;
        // A read-only file, such as an object, stays read-only for everyone.
        if mode & 0o200 == 0 {
            grant &= !0o222;
        }
        if metadata.is_dir() {
            // Whoever may read a folder must be able to enter it, and new files take its group.
            let inherit_group = if grant & 0o060 != 0 { SET_GROUP } else { 0 };
            grant |= (grant & 0o444) >> 2 | inherit_group;
        }
        let shared = mode & keep | grant;
        if shared == mode { Ok(()) } else { access::set_mode(file, shared) }
    }
}

impl Disk {
    /// Shares the folder `top` and all that is in it already with its group, as new files will be.
    pub(crate) fn share_existing(self, top: &Path) -> Result<()> {
        let found = top.metadata().map_err(Error::io("read", top))?;
        self.share_folder(top, Rights::of(&found).owner.group)
    }

    fn share_folder(self, dir: &Path, group: u32) -> Result<()> {
        let share = |file: &File| {
            let owner = Rights::of(&file.metadata()?).owner;
            // As root, leave alone a hard link to a file of someone else's.
            if self.owner().is_some_and(|own| own.user != owner.user) {
                return Ok(());
            }
            if owner.group != group {
                access::set_group(file, group)?;
            }
            self.sharing.apply(file)
        };
        let folder = Entry::open_folder(dir, self.fence).map_err(Error::io("share", dir))?;
        for path in list(dir)?.iter().map(|name| dir.join(name)) {
            match path.symlink_metadata() {
                Ok(found) if found.is_dir() => self.share_folder(&path, group)?,
                Ok(found) if found.is_file() => {
                    let file = self.entry(&path).and_then(|entry| entry.open(false));
                    file.and_then(|file| share(&file)).map_err(Error::io("share", &path))?;
                }
                _ => {}
            }
        }
        share(&folder).map_err(Error::io("share", dir))
    }
}
