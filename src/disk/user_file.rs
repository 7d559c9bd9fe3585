//! What differs between systems about the user's own files: modes, links and times.

use std::fs::{File, Metadata};
use std::io;
#[cfg(unix)]
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// What changes about a file when its content does. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub inode: u64,
    pub size: u64,
    pub modified: i64,
    /// When the file was last changed in any way. No program can set it back.
    pub changed: i64,
}

impl Stamp {
    #[cfg(unix)]
    pub(crate) fn of(metadata: &Metadata) -> Stamp {
        let time =
            |seconds: i64, nanos| seconds.saturating_mul(1_000_000_000).saturating_add(nanos);
        Stamp {
            inode: metadata.ino(),
            size: metadata.len(),
            modified: time(metadata.mtime(), metadata.mtime_nsec()),
            changed: time(metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    #[cfg(not(unix))]
    pub(crate) fn of(metadata: &Metadata) -> Stamp {
        let modified = metadata.modified().map_or(i64::MAX, nanoseconds);
        Stamp { inode: 0, size: metadata.len(), modified, changed: modified }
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

pub(crate) use system::*;

#[cfg(unix)]
mod system {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    pub(crate) fn is_executable(metadata: &Metadata) -> bool {
        metadata.mode() & 0o100 != 0
    }

    /// Whether both describe one file. Where the system cannot tell, they never do.
    pub(crate) fn is_same(one: &Metadata, other: &Metadata) -> bool {
        (one.dev(), one.ino()) == (other.dev(), other.ino())
    }

    /// The space that a file takes, in whole blocks.
    pub(crate) fn allocated(metadata: &Metadata) -> u64 {
        metadata.blocks() * 512
    }

    pub(crate) fn symlink(target: &Path, link: &Path) -> io::Result<()> {
        std::os::unix::fs::symlink(target, link)
    }

    /// Gives a file the permissions of the one that it replaces, but for the executable bits.
    pub(crate) fn inherit_mode(path: &Path, old: &Metadata, executable: bool) -> io::Result<()> {
        let mode = match old.mode() & 0o777 {
            mode if executable == is_executable(old) => mode,
            mode if executable => mode | 0o100 | (mode & 0o044) >> 2,
            mode => mode & 0o666,
        };
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode))
    }
}

#[cfg(not(unix))]
mod system {
    use super::*;

    pub(crate) fn is_executable(_: &Metadata) -> bool {
        false
    }

    pub(crate) fn is_same(_: &Metadata, _: &Metadata) -> bool {
        false
    }

    pub(crate) fn allocated(metadata: &Metadata) -> u64 {
        metadata.len().next_multiple_of(4096)
    }

    pub(crate) fn symlink(_: &Path, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn inherit_mode(_: &Path, _: &Metadata, _: bool) -> io::Result<()> {
        Ok(())
    }
}
