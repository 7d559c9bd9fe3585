//! `entry.rs` for systems without Unix's owners and modes, where a path is all that is needed.

use std::fs::{self, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use super::access::Owner;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fence {
    pub owner: Option<Owner>,
}

impl Fence {
    pub(crate) fn around(_: &Metadata, owner: Option<Owner>) -> Fence {
        Fence { owner }
    }
}

pub(super) struct Entry(PathBuf);

impl Entry {
    pub(super) fn new(path: &Path, _: Option<Fence>) -> io::Result<Entry> {
        Ok(Entry(path.into()))
    }

    pub(super) fn open_folder(path: &Path, _: Option<Fence>) -> io::Result<File> {
        Entry(path.into()).open_dir()
    }

    pub(super) fn create_file(&self, _mode: u32) -> io::Result<File> {
        File::create_new(&self.0)
    }

    pub(super) fn create_nameless(&self, _mode: u32) -> Option<File> {
        None
    }

    pub(super) fn give_to(&self, _: &File) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn open(&self, for_writing: bool) -> io::Result<File> {
        File::options().read(!for_writing).write(for_writing).open(&self.0)
    }

    pub(super) fn create_dir(&self, _mode: u32) -> io::Result<()> {
        fs::create_dir(&self.0)
    }

    pub(super) fn open_dir(&self) -> io::Result<File> {
        let mut options = File::options();
        // Windows opens a folder only with FILE_FLAG_BACKUP_SEMANTICS.
        #[cfg(windows)]
        std::os::windows::fs::OpenOptionsExt::custom_flags(&mut options, 0x0200_0000);
        options.read(true).open(&self.0)
    }

    pub(super) fn create_symlink(&self, _: &Path, _: Option<Owner>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub(super) fn rename_to(&self, new: &Entry) -> io::Result<()> {
        fs::rename(&self.0, &new.0)
    }

    pub(super) fn link_to(&self, new: &Entry) -> io::Result<()> {
        fs::hard_link(&self.0, &new.0)
    }

    pub(super) fn remove_file(&self) -> io::Result<()> {
        fs::remove_file(&self.0)
    }

    pub(super) fn remove_dir(&self) -> io::Result<()> {
        fs::remove_dir(&self.0)
    }
}

pub(super) fn has_one_name(_: &Metadata) -> bool {
    true
}
