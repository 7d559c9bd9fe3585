//! Windows, which has no Unix owners or permission bits.
//!
//! Every file is reported as having the usual mode, and setting a mode or an owner does nothing.
//! Access control lists are neither read nor changed: a new file inherits that of its folder.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::walk;
use crate::disk::access::{Owner, Rights};
use crate::disk::names;
use crate::disk::user_file::{Stamp, nanoseconds};

/// Whether files have permission bits and owners that we can read and set.
pub(crate) const HAS_MODES: bool = false;

/// Whether the usual file systems take names that differ only in case for the same name.
pub(crate) const IGNORES_CASE: bool = true;

/// Without this flag, Windows opens no folder.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;

/// Opens a symlink or a junction itself, and not what it leads to.
pub(super) const FILE_FLAG_OPEN_REPARSE_POINT: u32 = 0x0020_0000;

/// The errors by which a file system says that it does not flush folders:
/// `ERROR_INVALID_FUNCTION`, `ERROR_INVALID_HANDLE` and `ERROR_NOT_SUPPORTED`.
const CANNOT_FLUSH: [i32; 3] = [1, 6, 50];

/// What tells a file or folder from all others, by whichever path it is reached.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum FileId {
    Numbered {
        volume: u64,
        index: u64,
    },
    /// Some network and virtual drives give all files one number. The real path stands in for it.
    Unnumbered(PathBuf),
}

impl FileId {
    /// The id of what is at `path`, of which `metadata` was just read.
    pub(crate) fn of(path: &Path, metadata: &Metadata) -> io::Result<FileId> {
        let link_itself = if metadata.is_symlink() { FILE_FLAG_OPEN_REPARSE_POINT } else { 0 };
        // The number can be asked of a handle that has no right to read or write.
        let mut options = File::options();
        options.access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS | link_itself);
        FileId::of_open(&options.open(path)?)
            .or_else(|_| path.canonicalize().map(FileId::Unnumbered))
    }

    /// The id of an open file or folder. It fails on a drive that does not number its files.
    pub(crate) fn of_open(file: &File) -> io::Result<FileId> {
        let found = winapi_util::file::information(file)?;
        match found.file_index() {
            0 | u64::MAX => Err(io::ErrorKind::Unsupported.into()),
            index => Ok(FileId::Numbered { volume: found.volume_serial_number(), index }),
        }
    }

    /// How many descriptors of the file share their locks. On Windows each handle has its own.
    pub(crate) fn count_descriptors(&self) -> usize {
        1
    }
}

impl Stamp {
    /// Whether a file that was changed always gets a new stamp, whatever its writer did. Here it
    /// does not: a folder's listing has only the time of modification, and copying or unpacking a
    /// file sets that to an earlier one.
    pub(crate) const SHOWS_EVERY_CHANGE: bool = false;

    pub(crate) fn of(metadata: &Metadata) -> Stamp {
        let modified = metadata.modified().map_or(i64::MAX, nanoseconds);
        Stamp { inode: 0, size: metadata.len(), modified, changed: modified }
    }
}

impl Rights {
    pub(crate) fn of(metadata: &Metadata) -> Rights {
        Rights { mode: if metadata.is_dir() { 0o755 } else { 0o644 }, owner: Owner::default() }
    }
}

pub(crate) fn is_executable(_metadata: &Metadata) -> bool {
    false
}

pub(crate) fn is_character_device(_metadata: &Metadata) -> bool {
    false
}

/// A hard link matters only to a change of owner or mode, and none is made here.
pub(crate) fn has_one_name(_metadata: &Metadata) -> bool {
    true
}

/// The space that a file takes, if its blocks have the usual size.
pub(crate) fn allocated(metadata: &Metadata) -> u64 {
    metadata.len().next_multiple_of(4096)
}

pub(crate) fn free_space(_dir: &Path) -> Option<u64> {
    None
}

/// Whether a file can have this name, which holds no `/` or NUL.
pub(crate) fn is_allowed_name(name: &[u8]) -> bool {
    names::is_allowed_on_windows(name)
}

pub(crate) fn open_without_waiting(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Options that open a folder as well as a file.
pub(super) fn folder_options() -> OpenOptions {
    let mut options = File::options();
    options.custom_flags(FILE_FLAG_BACKUP_SEMANTICS);
    options
}

/// Makes a file durable. It must be open for writing.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    file.sync_all()
}

/// Makes durable the content of the file at `path`, or the entries of the folder.
pub(crate) fn sync_path(path: &Path) -> io::Result<()> {
    // Windows flushes only what is open for writing.
    match folder_options().write(true).open(path).and_then(|file| file.sync_all()) {
        // What we may not write, we did not write. It may be an object that Git made read-only.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        Err(error)
            if error.raw_os_error().is_some_and(|code| CANNOT_FLUSH.contains(&code))
                && path.is_dir() =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}

/// Makes durable all that is in `dir`. Only an administrator could flush the whole volume.
pub(crate) fn sync_tree(dir: &Path) -> io::Result<()> {
    walk::visit_all(dir, &mut |path, _| sync_path(path))
}

pub(crate) fn make_private(_builder: &mut tempfile::Builder<'_, '_>) {}

pub(crate) fn current_user() -> Owner {
    Owner::default()
}

pub(crate) fn is_root() -> bool {
    false
}

pub(crate) fn umask() -> u32 {
    0o022
}

pub(crate) fn set_mode(_file: &File, _mode: u32) -> io::Result<()> {
    Ok(())
}

pub(crate) fn set_owner(_file: &File, _owner: Owner) -> io::Result<()> {
    Ok(())
}

pub(crate) fn set_group(_file: &File, _group: u32) -> io::Result<()> {
    Ok(())
}

pub(crate) fn access_list(_path: &Path) -> Option<Vec<u8>> {
    None
}

pub(crate) fn remove_list(_file: &File) {}

/// Only root's checks need the path of an open file, and there is no root here.
pub(crate) fn path_to_open(_file: &File) -> Option<PathBuf> {
    None
}

/// This machine's name, as Git writes it in a marker file.
pub(crate) fn host_name() -> Vec<u8> {
    std::env::var_os("COMPUTERNAME").unwrap_or_else(|| "unknown".into()).into_encoded_bytes()
}

/// Whether this machine is known to have no process `pid`. We do not ask, so a marker that Git
/// left behind holds until it is old.
pub(crate) fn has_ended(_pid: i32) -> bool {
    false
}
