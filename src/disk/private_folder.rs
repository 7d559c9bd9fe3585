//! A temporary folder for a library that opens its files by name, as SQLite does.
//!
//! Only its owner can enter the folder. It is locked for as long as its maker lives, so one that
//! can be locked was left by a process that was killed, and may be deleted.
#![cfg_attr(not(feature = "sqlite"), allow(dead_code, reason = "only SQLite needs new ones"))]

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::fault_hook::{self, Operation};
use super::{Disk, list, platform};
use crate::error::{Error, Result};

/// Git ignores, and in time prunes, names that begin with `tmp_`.
const PREFIX: &str = "tmp_sqlite_";

/// The folder is deleted, with all that is in it, when this is dropped.
pub(crate) struct PrivateFolder {
    folder: tempfile::TempDir,
    _lock: Option<File>,
}

impl PrivateFolder {
    /// Makes a folder in `dir`, or in the system's temporary folder if `dir` is read-only.
    pub(crate) fn new(dir: &Path) -> Result<PrivateFolder> {
        let mut builder = tempfile::Builder::new();
        platform::make_private(builder.prefix(PREFIX));
        let create = || loop {
            fault_hook::announce(Operation::CreateIn(dir))?;
            let folder = builder.tempdir_in(dir).or_else(|_| builder.tempdir())?;
            let _lock = File::open(folder.path()).ok().filter(|folder| folder.lock().is_ok());
            // Another process may have taken it for abandoned in the moment before it was locked.
            if folder.path().exists() {
                return Ok(PrivateFolder { folder, _lock });
            }
        };
        create().map_err(Error::io("create a folder in", dir))
    }

    pub(crate) fn path_of(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes all of `content` to the file `name`, and gives that file, open for reading too.
    pub(crate) fn write(&self, name: &str, mut content: impl Read) -> io::Result<File> {
        let path = self.path_of(name);
        fault_hook::announce(Operation::CreateIn(self.folder.path()))?;
        let mut file = File::create_new(path)?;
        io::copy(&mut content, &mut file).map(|_| file)
    }

    pub(crate) fn remove(&self, name: &str) -> Result<()> {
        Disk::default().remove(&self.path_of(name)).map(drop)
    }

    /// Deletes the folders in `dir` whose makers have died.
    pub(crate) fn clear_abandoned(dir: &Path) {
        for name in list(dir).unwrap_or_default() {
            if name.as_encoded_bytes().starts_with(PREFIX.as_bytes())
                && let path = dir.join(name)
                && let Ok(folder) = File::open(&path)
                && folder.try_lock().is_ok()
            {
                // Litter that cannot be deleted is no reason to fail.
                let _ = fault_hook::announce(Operation::Remove(&path))
                    .and_then(|()| std::fs::remove_dir_all(&path));
            }
        }
    }
}
