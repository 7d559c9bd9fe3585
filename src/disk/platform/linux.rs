//! What only Linux has: `/proc`, nameless files, POSIX access control lists and `syncfs`.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use rustix::fs::{AtFlags, CWD, Gid, OFlags, Uid};

use super::unix_entry::open_at;

/// Whether the usual file systems take names that differ only in case for the same name.
pub(crate) const IGNORES_CASE: bool = false;

/// The extended attribute that holds a file's access control list.
const LIST_ATTRIBUTE: &str = "system.posix_acl_access";

/// The most that Linux allows an extended attribute to hold.
const LONGEST_ATTRIBUTE: usize = 64 << 10;

/// Makes an open file or folder durable.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Makes durable all that is in `dir`, and with it the rest of its file system.
pub(crate) fn sync_tree(dir: &Path) -> io::Result<()> {
    Ok(rustix::fs::syncfs(File::open(dir)?)?)
}

/// The umask as the kernel reports it, where `/proc` is mounted.
pub(super) fn reported_umask() -> Option<u32> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let value = status.lines().find_map(|line| line.strip_prefix("Umask:"))?;
    u32::from_str_radix(value.trim(), 8).ok()
}

/// The access control list of a file, if it has one.
pub(crate) fn access_list(path: &Path) -> Option<Vec<u8>> {
    let read = |room: usize| {
        let mut list = vec![0; room];
        rustix::fs::getxattr(path, LIST_ATTRIBUTE, &mut list[..]).map(|len| list[..len].to_vec())
    };
    match read(256) {
        Err(rustix::io::Errno::RANGE) => read(LONGEST_ATTRIBUTE).ok(),
        outcome => outcome.ok(),
    }
}

/// Drops a file's access control list, such as one that it inherited from its folder.
pub(crate) fn remove_list(file: &File) {
    // This fails if the file has no list or its file system has none, and then all is well.
    let _ = rustix::fs::fremovexattr(file, LIST_ATTRIBUTE);
}

/// A path that leads to an open file, whatever has become of the path by which it was opened.
pub(crate) fn path_to_open(file: &File) -> Option<PathBuf> {
    Some(descriptor_path(file))
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Creates a file with no name in the folder `dir`, which is relative to `at`.
pub(super) fn create_nameless(at: BorrowedFd<'_>, dir: &Path, mode: u32) -> Option<File> {
    // Without `/proc` the file could be made, but `give_name` could never name it.
    static HAS_PROC: LazyLock<bool> = LazyLock::new(|| Path::new("/proc/self/fd").is_dir());
    if *HAS_PROC { open_at(at, dir, OFlags::RDWR | OFlags::TMPFILE, mode).ok() } else { None }
}

/// Gives a file from [`create_nameless`] the free name `name`, which is relative to `at`.
pub(super) fn give_name(file: &File, at: BorrowedFd<'_>, name: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, descriptor_path(file), at, name, AtFlags::SYMLINK_FOLLOW)?)
}

/// Changes the owner of the symlink `name`. It is opened and checked first, so that another user
/// cannot put a file in its place and be given that.
pub(super) fn set_link_owner(
    at: BorrowedFd<'_>,
    name: &Path,
    user: Uid,
    group: Gid,
) -> io::Result<()> {
    let link = open_at(at, name, OFlags::PATH | OFlags::NOFOLLOW, 0)?;
    if !link.metadata()?.is_symlink() {
        return Err(io::ErrorKind::NotFound.into());
    }
    Ok(rustix::fs::chownat(link, "", Some(user), Some(group), AtFlags::EMPTY_PATH)?)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_new_file_shows_the_umask_that_the_kernel_reports() {
        let reported = super::reported_umask().unwrap();
        assert_eq!(super::super::unix::umask_of_new_file(), Some(reported));
    }
}
