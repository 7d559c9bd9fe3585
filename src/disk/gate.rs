//! Keeps a store from showing anyone what they could not read on disk.
//!
//! Objects are shared between names and packed together, so they have no permissions of their
//! own. Instead the store's folders are closed to whoever must not read a file, before the
//! first byte of it is written. That also covers temporary files, caches and older copies.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{PoisonError, RwLock};

use super::access::{self, ENTER, READ, Readers, Rights, STICKY, User};
use super::platform::{self, Entry};
use super::{Disk, Sharing, list};
use crate::error::{Error, Result};
use crate::notices::Notices;
use crate::printable::Printable;

/// Every file must be admitted here before it goes into a store.
///
/// Admitting a file that only some people can read *narrows* the store: its folders lose the
/// permissions of everyone else. Say the store has mode 0755 and a file 0600. The store becomes
/// 0700, and the user gets a notice. If that cannot be done, the file is refused.
pub(crate) struct Gate<'a> {
    /// The store's folder, with links resolved.
    dir: PathBuf,
    disk: Disk,
    /// The store's owner, if that is not root and we are.
    owner: Option<User>,
    /// Who can get into the store now.
    readers: RwLock<Readers>,
    notices: &'a Notices,
}

impl<'a> Gate<'a> {
    pub(crate) fn new(dir: &Path, disk: Disk, notices: &'a Notices) -> Result<Self> {
        let dir = dir.canonicalize().map_err(Error::io("find", dir))?;
        let readers = may_enter(&dir, &dir.metadata().map_err(Error::io("read", &dir))?).into();
        Ok(Gate { dir, disk, owner: disk.owner().map(User::look_up), readers, notices })
    }

    /// Lets in the file or folder at `path`, whose parent folders have been let in.
    ///
    /// A refusal is an error in reading `path`.
    pub(crate) fn admit(&self, path: &Path, rights: Rights, is_folder: bool) -> Result<()> {
        self.require(path, path, rights, if is_folder { READ | ENTER } else { READ })
    }

    /// Lets in what is at `path`, as far as it and the folders above it allow. If `metadata`
    /// is that of a symlink, the link is meant. Otherwise links are followed.
    pub(crate) fn admit_path(&self, path: &Path, metadata: &Metadata) -> Result<()> {
        let real = if metadata.is_symlink() {
            super::parent(path).canonicalize().map(|folder| folder.join("link"))
        } else {
            path.canonicalize()
        };
        // The mode of a terminal or another device says nothing about the bytes that come from it.
        if platform::is_character_device(metadata) {
            return self.admit_stream(path);
        }
        match real {
            Ok(real) => self.admit_above(path, &real)?,
            // A pipe or a deleted file is in no folder, and only the file has a mode to go by.
            Err(_) if !metadata.is_file() && !metadata.is_dir() => return self.admit_stream(path),
            Err(_) => {}
        }
        self.admit(path, Rights::with_list(path, metadata), metadata.is_dir())
    }

    /// Lets in bytes that have no permissions, as if a shell had written them to a new file.
    pub(crate) fn admit_stream(&self, name: &Path) -> Result<()> {
        let rights = Rights { mode: 0o666 & !access::umask(), owner: access::current_user() };
        self.narrow(name, rights.readers(READ))
    }

    /// Lets in what another repository or bucket holds: its folder, and all below the `parts`.
    pub(crate) fn admit_folder(&self, top: &Path, parts: &[PathBuf]) -> Result<()> {
        let Ok(found) = top.metadata() else { return Ok(()) };
        self.admit_above(top, &top.canonicalize().map_err(Error::io("find", top))?)?;
        self.require(top, top, Rights::with_list(top, &found), ENTER)?;
        let is_closed =
            *self.readers.read().unwrap_or_else(PoisonError::into_inner) == Readers::Nobody;
        // A store that is closed to all cannot be narrowed further, so nothing need be looked at,
        // unless root must check that the store's owner may read it.
        let mut pending =
            if is_closed && self.owner.is_none() { Vec::new() } else { parts.to_vec() };
        while let Some(path) = pending.pop() {
            let Ok(found) = path.metadata() else { continue };
            let wanted = if found.is_dir() { ENTER } else { READ };
            self.require(top, &path, Rights::with_list(&path, &found), wanted)?;
            if found.is_dir() && (!path.is_symlink() || parts.contains(&path)) {
                let names = list(&path)?.into_iter();
                let names = names.filter(|name| !name.as_encoded_bytes().starts_with(b"tmp_"));
                pending.extend(names.map(|name| path.join(name)));
            }
        }
        Ok(())
    }

    /// Lets in something that no other user of this machine is known to be able to read.
    pub(crate) fn admit_private(&self, cause: &Path) -> Result<()> {
        if !platform::HAS_MODES {
            let (cause, dir) = (Printable::path(cause), Printable::path(&self.dir));
            self.notices.send(format!(
                "{cause} is private, but on this system {dir} keeps the permissions that it has"
            ));
            return Ok(());
        }
        self.narrow(cause, Readers::Nobody)
    }

    /// Lets in the file that was opened at `path`, which may not be the one that was looked at.
    pub(crate) fn admit_open(&self, path: &Path, file: &File, found: &Metadata) -> Result<()> {
        // While root reads for the store's owner, that user could swap a folder on the way for a
        // link. So the folders that count are those above where the open file really is.
        if self.owner.is_some()
            && let Some(handle) = platform::path_to_open(file)
            && let Ok(real) = handle.canonicalize()
        {
            self.admit_above(path, &real)?;
            return self.admit(path, Rights::with_list(&handle, found), false);
        }
        self.admit(path, Rights::of(found), false)
    }

    /// Whether root is working for another user.
    pub(crate) fn is_for_another_user(&self) -> bool {
        self.owner.is_some()
    }

    /// Checks the folders above `real`, which is `path` with its links resolved. A folder that also
    /// holds the store hides the store just as well as the file, so it is passed over.
    fn admit_above(&self, path: &Path, real: &Path) -> Result<()> {
        for above in real.ancestors().skip(1).take_while(|above| !self.dir.starts_with(above)) {
            let found = above.metadata().map_err(Error::io("read", path))?;
            self.require(path, above, Rights::with_list(above, &found), ENTER)?;
        }
        Ok(())
    }

    /// Narrows the store to those who have the `wanted` bits on `part`, whose `rights` are given.
    /// `part` is the file at `path`, or a folder on the way to it.
    fn require(&self, path: &Path, part: &Path, rights: Rights, wanted: u32) -> Result<()> {
        if let Some(owner) = self.owner.as_ref().filter(|owner| !owner.may(wanted, rights)) {
            let cause = format!(
                "the store belongs to user {}, who may not read it; keep it in a store of root's",
                owner.ids.user
            );
            return Err(refusal(path, cause));
        }
        self.narrow_for(path, part, rights.readers(wanted))
    }

    fn narrow(&self, path: &Path, allowed: Readers) -> Result<()> {
        self.narrow_for(path, path, allowed)
    }

    /// Closes the store to all but the `allowed`, so that `path` can go in. The notice names `cause`
    /// as what is private. A store that the user chose to share is left as it is.
    fn narrow_for(&self, path: &Path, cause: &Path, allowed: Readers) -> Result<()> {
        let suffices = |readers: &Readers| readers.are_among(allowed);
        if allowed == Readers::Everyone
            || self.disk.sharing != Sharing::Umask
            || suffices(&self.readers.read().unwrap_or_else(PoisonError::into_inner))
        {
            return Ok(());
        }
        let mut readers = self.readers.write().unwrap_or_else(PoisonError::into_inner);
        if suffices(&readers) {
            return Ok(());
        }
        // Two processes that narrow at once must not undo each other.
        let closed = Entry::open_folder(&self.dir, self.disk.fence).and_then(|turn| {
            let _ = turn.lock();
            self.close_all(allowed)
        });
        *readers = closed.map_err(|error| {
            let cause = format!(
                "it is private, and {} cannot be closed to other users ({error}); \
                 `store init --shared` lets them read it",
                Printable::path(&self.dir)
            );
            refusal(path, cause)
        })?;
        let group = match *readers {
            Readers::Group(group) => format!(" and group {group}"),
            _ => String::new(),
        };
        let (cause, dir) = (Printable::path(cause), Printable::path(&self.dir));
        self.notices
            .send(format!("{cause} is private, so {dir} is now readable only by its owner{group}"));
        Ok(())
    }

    /// Closes the top folder, and those that hold content too: someone may be inside already,
    /// and one may be a link to another disk.
    fn close_all(&self, allowed: Readers) -> io::Result<Readers> {
        let readers = self.close(&self.dir, allowed)?;
        let objects = self.dir.join("objects");
        let below = list(&objects).unwrap_or_default().into_iter().map(|name| objects.join(name));
        let others = ["objects", "packs", "pages"].map(|name| self.dir.join(name));
        for folder in others.into_iter().chain(below).filter(|path| path.is_dir()) {
            match self.close(&folder, readers) {
                Err(error) if folder.is_symlink() => return Err(error),
                // A folder that we cannot close may be another user's. That can be borne, since the
                // way to it leads through the top folder, which is closed.
                _ => {}
            }
        }
        Ok(readers)
    }

    /// Takes permissions away from a folder until at most the `allowed` can enter.
    fn close(&self, path: &Path, allowed: Readers) -> io::Result<Readers> {
        let folder = Entry::open_folder(path, self.disk.fence)?;
        let found = folder.metadata()?;
        let (before, Rights { mode, owner }) = (may_enter(path, &found), Rights::of(&found));
        if before.are_among(allowed) {
            return Ok(before);
        }
        if mode & STICKY != 0 {
            return Err(io::Error::other("it is a folder for all users"));
        }
        let keep = match before.and(allowed) {
            // With an access control list, the group's bits would also admit whoever it names.
            Readers::Group(_) if access::access_list(path).is_some() => 0o7700,
            Readers::Group(group) if group == owner.group => 0o7770,
            Readers::Group(group) => {
                access::set_mode(&folder, mode & 0o7700)?;
                if access::set_group(&folder, group).is_ok() {
                    // The new group gets what its members already had as "others", and no more.
                    access::set_mode(&folder, mode & 0o7700 | (mode & 0o5) << 3)?;
                }
                0o7770
            }
            _ => 0o7700,
        };
        access::set_mode(&folder, Rights::of(&folder.metadata()?).mode & keep)?;
        let after = may_enter(path, &folder.metadata()?);
        if !after.are_among(allowed) {
            return Err(io::Error::other("its file system has no permissions"));
        }
        if self.disk.sync && path == self.dir {
            platform::sync(&folder)?;
        }
        Ok(after)
    }
}

/// Everyone who might be able to enter a folder. In doubt this counts people in, whereas
/// [`Rights::readers`] counts them out.
fn may_enter(path: &Path, folder: &Metadata) -> Readers {
    let Rights { mode, owner } = Rights::of(folder);
    match [mode >> 3, mode].map(|bits| bits & ENTER != 0) {
        [false, false] => Readers::Nobody,
        [true, false] if access::access_list(path).is_none() => Readers::Group(owner.group),
        _ => Readers::Everyone,
    }
}

fn refusal(path: &Path, cause: String) -> Error {
    Error::io("add", path)(io::Error::new(io::ErrorKind::PermissionDenied, cause))
}
