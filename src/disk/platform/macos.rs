//! What macOS does differently from Linux. The other Unix systems use this file too.
//!
//! On macOS `fsync` only hands data to the drive, which may keep it in a cache. It takes
//! `F_FULLFSYNC`, which [`File::sync_all`] uses there, to have the drive write its whole cache out.

use std::fs::File;
use std::io;
use std::os::fd::BorrowedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, Gid, Uid};
use rustix::io::Errno;

use super::{open_without_waiting, walk};

/// Whether the usual file systems take names that differ only in case for the same name.
pub(crate) const IGNORES_CASE: bool = cfg!(target_vendor = "apple");

/// Makes an open file or folder durable.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    // A network file system has no drive to flush, and says so in one of these ways.
    let is_unsupported = |error: &io::Error| {
        matches!(Errno::from_io_error(error), Some(Errno::NOTSUP | Errno::NOTTY | Errno::INVAL))
    };
    match file.sync_all() {
        Err(error) if is_unsupported(&error) => Ok(rustix::fs::fsync(file)?),
        outcome => outcome,
    }
}

/// Makes durable all that is in `dir`. The `sync` system call would not do: it may return before
/// anything is written. So each file is handed to the drive, whose cache is then flushed once.
pub(crate) fn sync_tree(dir: &Path) -> io::Result<()> {
    walk::visit_all(dir, &mut |path, _| Ok(rustix::fs::fsync(open_without_waiting(path)?)?))?;
    sync(&File::open(dir)?)
}

/// These systems do not report the umask.
pub(super) fn reported_umask() -> Option<u32> {
    None
}

/// The access control lists of these systems are not read. Only the permission bits count.
pub(crate) fn access_list(_path: &Path) -> Option<Vec<u8>> {
    None
}

pub(crate) fn remove_list(_file: &File) {}

/// A path that leads to an open file, whatever has become of the path by which it was opened.
#[cfg(target_vendor = "apple")]
pub(crate) fn path_to_open(file: &File) -> Option<PathBuf> {
    use std::os::unix::ffi::OsStringExt;

    Some(std::ffi::OsString::from_vec(rustix::fs::getpath(file).ok()?.into_bytes()).into())
}

#[cfg(not(target_vendor = "apple"))]
pub(crate) fn path_to_open(_file: &File) -> Option<PathBuf> {
    None
}

/// These systems cannot create a file without a name.
pub(super) fn create_nameless(_at: BorrowedFd<'_>, _dir: &Path, _mode: u32) -> Option<File> {
    None
}

pub(super) fn give_name(_file: &File, _at: BorrowedFd<'_>, _name: &Path) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Changes the owner of the symlink `name`, and not that of the file that it leads to.
pub(super) fn set_link_owner(
    at: BorrowedFd<'_>,
    name: &Path,
    user: Uid,
    group: Gid,
) -> io::Result<()> {
    Ok(rustix::fs::chownat(at, name, Some(user), Some(group), AtFlags::SYMLINK_NOFOLLOW)?)
}
