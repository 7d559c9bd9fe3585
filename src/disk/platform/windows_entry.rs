//! A name in a folder, and the calls that change it, on Windows.
//!
//! This mirrors `unix_entry.rs`. There is no root here, so a path is all that an entry needs.

use std::fs::{self, File, Metadata};
use std::io;
use std::os::windows::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::windows::{FILE_FLAG_OPEN_REPARSE_POINT, folder_options};
use crate::disk::access::Owner;
use crate::disk::{parent, temp};

/// The right to delete or rename a file.
const DELETE: u32 = 0x0001_0000;

/// Deletes a file when the last handle on it is closed, and the last map of it is gone.
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x0400_0000;

/// Only root needs a fence, so none is ever made here.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fence {
    pub owner: Option<Owner>,
}

impl Fence {
    pub(crate) fn around(_folder: &Metadata, owner: Option<Owner>) -> Fence {
        Fence { owner }
    }
}

/// A name that may not exist yet.
pub(crate) struct Entry(PathBuf);

impl Entry {
    pub(crate) fn new(path: &Path, _fence: Option<Fence>) -> io::Result<Entry> {
        Ok(Entry(path.into()))
    }

    pub(crate) fn open_folder(path: &Path, _fence: Option<Fence>) -> io::Result<File> {
        folder_options().read(true).open(path)
    }

    pub(crate) fn fenced_folder(&self) -> Option<&File> {
        None
    }

    pub(crate) fn create_file(&self, _mode: u32) -> io::Result<File> {
        File::create_new(&self.0)
    }

    pub(crate) fn create_nameless(&self, _mode: u32) -> Option<File> {
        None
    }

    pub(crate) fn give_to(&self, _file: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(crate) fn open(&self, for_writing: bool) -> io::Result<File> {
        File::options().read(!for_writing).write(for_writing).open(&self.0)
    }

    /// Claims the temporary file with this name if it has lost its writer. Windows refuses to open a
    /// file for us alone while anyone else has it open, as a writer does from the start.
    pub(crate) fn claim_if_abandoned(&self) -> Option<impl Sized + use<>> {
        File::options().read(true).share_mode(0).open(&self.0).ok().map(drop)
    }

    pub(crate) fn create_dir(&self, _mode: u32) -> io::Result<()> {
        fs::create_dir(&self.0)
    }

    pub(crate) fn open_dir(&self) -> io::Result<File> {
        Entry::open_folder(&self.0, None)
    }

    pub(crate) fn create_symlink(&self, _target: &Path, _owner: Option<Owner>) -> io::Result<()> {
        let cause = "it is a symlink, which is not made on Windows; `store cat` prints its target";
        Err(io::Error::new(io::ErrorKind::Unsupported, cause))
    }

    pub(crate) fn rename_to(&self, new: &Entry) -> io::Result<()> {
        fs::rename(&self.0, &new.0)
    }

    pub(crate) fn link_to(&self, new: &Entry) -> io::Result<()> {
        fs::hard_link(&self.0, &new.0)
    }

    pub(crate) fn remove_file(&self) -> io::Result<()> {
        // Windows counts a junction, or a symlink to a folder, as a folder.
        if self.0.symlink_metadata()?.file_type().is_symlink_dir() {
            return self.remove_dir();
        }
        match fs::remove_file(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                self.remove_mapped_file().map_err(|_| error)
            }
            outcome => outcome,
        }
    }

    /// Windows does not delete a file that is mapped into memory, as an old pack is while a packer
    /// replaces it. It does let the file take a temporary name, and go when its last map does.
    fn remove_mapped_file(&self) -> io::Result<()> {
        let aside = temp::temporary_path(parent(&self.0));
        fs::rename(&self.0, &aside)?;
        let flags = FILE_FLAG_DELETE_ON_CLOSE | FILE_FLAG_OPEN_REPARSE_POINT;
        // If this fails, the file stays until the next clearing of abandoned temporary files.
        let _ = File::options().access_mode(DELETE).custom_flags(flags).open(&aside);
        Ok(())
    }

    pub(crate) fn remove_dir(&self) -> io::Result<()> {
        fs::remove_dir(&self.0)
    }
}

/// Shows [`Entry::claim_if_abandoned`] that a new file has a writer. Having it open does that.
/// A lock would do harm, since on Windows it keeps even this process from reading the file.
pub(crate) fn mark_in_use(_file: &File) {}
