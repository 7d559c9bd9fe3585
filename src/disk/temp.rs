//! Files that appear whole or not at all.
//!
//! A temporary file is locked for as long as its writer lives, so one that can
//! be locked was left by a process that died, and may be deleted.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use super::fault_hook::{self, Operation};
use super::{Disk, list};
use crate::error::{Error, Result};

/// Git ignores, and in time prunes, names that begin with `tmp_`.
const PREFIX: &str = "tmp_store_";

/// What may be done with a file once it is in place, within the umask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly = 0o444,
    Writable = 0o666,
    Executable = 0o777,
}

/// A file being written, unbuffered. It is deleted if it is dropped.
pub(crate) struct TempFile {
    file: NamedTempFile,
    disk: Disk,
}

impl Disk {
    /// Starts a file in `dir`, which must be on the file system where it will end up.
    pub(crate) fn temp_file(self, dir: &Path, access: Access) -> Result<TempFile> {
        let create = || loop {
            fault_hook::announce(Operation::CreateIn(dir))?;
            let file = tempfile::Builder::new().prefix(PREFIX).make_in(dir, |path| {
                let mut options = File::options();
                #[cfg(unix)]
                std::os::unix::fs::OpenOptionsExt::mode(&mut options, access as u32);
                options.read(true).write(true).create_new(true).open(path)
            })?;
            // Where locks do not work, `clear_stale` cannot take one either.
            let _ = file.as_file().lock();
            // It may have been cleared in the moment before it was locked.
            if file.path().try_exists()? {
                self.sharing.apply(file.path())?;
                return Ok(TempFile { file, disk: self });
            }
        };
        create().map_err(Error::io("create a file in", dir))
    }

    /// Deletes the temporary files in `dir` whose writers have died.
    pub(crate) fn clear_stale(self, dir: &Path) {
        for name in list(dir).unwrap_or_default() {
            if name.as_encoded_bytes().starts_with(PREFIX.as_bytes())
                && let path = dir.join(name)
                && let Ok(file) = File::open(&path)
                && file.try_lock_shared().is_ok()
            {
                // Litter that cannot be deleted is no reason to fail.
                let _ = self.remove(&path);
            }
        }
    }
}

impl TempFile {
    pub(crate) fn path(&self) -> &Path {
        self.file.path()
    }

    /// Syncs the content and renames the file. The caller syncs the folder.
    pub(crate) fn persist(mut self, path: &Path) -> Result<()> {
        self.persist_or_keep(path)
    }

    /// As [`TempFile::persist`], but a failure may be tried again.
    pub(crate) fn persist_or_keep(&mut self, path: &Path) -> Result<()> {
        if self.disk.sync {
            fault_hook::announce(Operation::SyncFile(self.path()))
                .and_then(|()| self.file.as_file().sync_all())
                .map_err(Error::io("sync", path))?;
        }
        self.disk.rename(self.path(), path)?;
        self.file.disable_cleanup(true);
        Ok(())
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        fault_hook::announce(Operation::Write(self.path()))?;
        self.file.as_file_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_abandoned_files_are_cleared() {
        let dir = tempfile::tempdir().unwrap();
        let abandoned = dir.path().join(format!("{PREFIX}dead"));
        std::fs::write(&abandoned, "x").unwrap();
        let live = Disk::default().temp_file(dir.path(), Access::ReadOnly).unwrap();
        Disk::default().clear_stale(dir.path());
        assert!(live.path().exists() && !abandoned.exists());
    }
}
