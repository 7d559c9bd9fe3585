//! What all Unix systems share: owners, modes, inodes, advisory locks and process ids.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;
use std::sync::LazyLock;

use rustix::process::{Pid, getegid, geteuid, test_kill_process};

use crate::disk::access::{Owner, Rights};
use crate::disk::user_file::Stamp;

/// Whether files have permission bits and owners that we can read and set.
pub(crate) const HAS_MODES: bool = true;

/// What tells a file or folder from all others, by whichever path it is reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    /// The id of what is at `path`, of which `metadata` was just read.
    pub(crate) fn of(_path: &Path, metadata: &Metadata) -> io::Result<FileId> {
        Ok(FileId { device: metadata.dev(), inode: metadata.ino() })
    }

    /// The id of an open file or folder, whatever has become of its path.
    pub(crate) fn of_open(file: &File) -> io::Result<FileId> {
        file.metadata().map(|found| FileId { device: found.dev(), inode: found.ino() })
    }

    /// How many descriptors this process has of the file. Closing any of them would drop all the
    /// POSIX locks that the process holds on it.
    pub(crate) fn count_descriptors(&self) -> usize {
        let descriptors = std::fs::read_dir("/dev/fd").into_iter().flatten().flatten();
        // macOS may report the device of `/dev/fd` itself, so only the inode is compared there.
        let is_this_file = |found: &Metadata| {
            found.ino() == self.inode && (found.dev() == self.device || cfg!(target_os = "macos"))
        };
        descriptors.flat_map(|entry| entry.path().metadata()).filter(is_this_file).count()
    }
}

impl Stamp {
    /// Whether a file that was changed always gets a new stamp, whatever its writer did.
    pub(crate) const SHOWS_EVERY_CHANGE: bool = true;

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
}

impl Rights {
    pub(crate) fn of(metadata: &Metadata) -> Rights {
        let owner = Owner { user: metadata.uid(), group: metadata.gid() };
        Rights { mode: metadata.mode() & 0o7777, owner }
    }
}

pub(crate) fn is_executable(metadata: &Metadata) -> bool {
    metadata.mode() & 0o100 != 0
}

/// Whether this is a terminal, or another device that makes its bytes as they are read.
pub(crate) fn is_character_device(metadata: &Metadata) -> bool {
    metadata.file_type().is_char_device()
}

/// Whether a file has no hard link elsewhere, which a change of its owner or mode would affect.
pub(crate) fn has_one_name(metadata: &Metadata) -> bool {
    metadata.nlink() == 1
}

/// The space that a file takes, in whole blocks.
pub(crate) fn allocated(metadata: &Metadata) -> u64 {
    metadata.blocks() * 512
}

/// The bytes that are free on the file system of `dir`, if that can be told.
pub(crate) fn free_space(dir: &Path) -> Option<u64> {
    let space = rustix::fs::statvfs(dir).ok()?;
    Some(space.f_bavail.saturating_mul(space.f_frsize))
}

/// Whether a file can have this name, which holds no `/` or NUL. On Unix any bytes will do.
pub(crate) fn is_allowed_name(_name: &[u8]) -> bool {
    true
}

/// Opens a file for reading. If it is a FIFO, this does not wait for a writer.
pub(crate) fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(rustix::fs::OFlags::NONBLOCK.bits() as i32).open(path)
}

/// Makes durable the content of the file at `path`, or the entries of the folder.
pub(crate) fn sync_path(path: &Path) -> io::Result<()> {
    super::sync(&File::open(path)?)
}

/// Has `builder` make folders that only their owner can enter.
pub(crate) fn make_private(builder: &mut tempfile::Builder<'_, '_>) {
    builder.permissions(PermissionsExt::from_mode(0o700));
}

/// The user and group that this process acts as.
pub(crate) fn current_user() -> Owner {
    Owner { user: geteuid().as_raw(), group: getegid().as_raw() }
}

pub(crate) fn is_root() -> bool {
    geteuid().is_root()
}

/// The permission bits that new files of this process lack. If they cannot be found out, new files
/// are taken to be private.
pub(crate) fn umask() -> u32 {
    // The `umask` system call reads the value only by changing it, which would affect the files
    // that other threads create meanwhile.
    static UMASK: LazyLock<Option<u32>> =
        LazyLock::new(|| super::reported_umask().or_else(umask_of_new_file));
    UMASK.unwrap_or(0o077)
}

/// Creates an empty file with all permissions, and sees which of them it was denied.
pub(super) fn umask_of_new_file() -> Option<u32> {
    let all = PermissionsExt::from_mode(0o777);
    let file = tempfile::Builder::new().permissions(all).tempfile().ok()?;
    Some(!file.as_file().metadata().ok()?.mode() & 0o777)
}

pub(crate) fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    file.set_permissions(PermissionsExt::from_mode(mode))
}

pub(crate) fn set_owner(file: &File, owner: Owner) -> io::Result<()> {
    fchown(file, Some(owner.user), Some(owner.group))
}

pub(crate) fn set_group(file: &File, group: u32) -> io::Result<()> {
    fchown(file, None, Some(group))
}

/// This machine's name, as Git writes it in a marker file.
pub(crate) fn host_name() -> Vec<u8> {
    rustix::system::uname().nodename().to_bytes().to_vec()
}

/// Whether this machine is known to have no process `pid`.
pub(crate) fn has_ended(pid: i32) -> bool {
    Pid::from_raw(pid.max(0))
        .is_none_or(|pid| test_kill_process(pid) == Err(rustix::io::Errno::SRCH))
}
