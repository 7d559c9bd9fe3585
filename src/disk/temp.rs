//! Files that appear whole or not at all.
//!
//! A file is written under a temporary name, synced, and then renamed. It is marked as in use for
//! as long as its writer lives, so one without the mark was left by a process that died, and may
//! be deleted.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::fault_hook::{self, Operation};
use super::{Disk, list, platform};
use crate::error::{Error, Result};

/// Git ignores, and in time prunes, names that begin with `tmp_`.
const PREFIX: &str = "tmp_store_";

/// After the prefix come this many hexadecimal digits.
const DIGITS: usize = 16;

/// What may be done with a file once it is in place, within the umask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    ReadOnly = 0o444,
    Writable = 0o666,
}

/// A file being written, unbuffered. It is deleted if it is dropped.
pub(crate) struct TempFile {
    file: File,
    /// Where it is, or will be for a moment on its way to its real name.
    path: PathBuf,
    state: State,
    disk: Disk,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// It is in no folder yet, and vanishes when it is closed.
    Nameless,
    /// It has its temporary name.
    Temporary,
    /// It has been renamed to its real name.
    InPlace,
}

/// A new temporary name in `dir`.
pub(super) fn temporary_path(dir: &Path) -> PathBuf {
    // A forked child has its parent's random keys, so the process id is hashed in.
    let random = RandomState::new().hash_one(std::process::id());
    dir.join(format!("{PREFIX}{random:0DIGITS$x}"))
}

/// Whether a name has exactly the form of our temporary ones. In a user's folder the prefix alone
/// is not enough, since a file of the user's own might begin with it.
pub(crate) fn is_temporary(name: &[u8]) -> bool {
    let is_digit = |byte: &u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    let rest = name.strip_prefix(PREFIX.as_bytes());
    rest.is_some_and(|rest| rest.len() == DIGITS && rest.iter().all(is_digit))
}

/// A folder in `dir` that only its owner can enter, and that is deleted when dropped.
pub(crate) fn temporary_folder(dir: &Path) -> Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    platform::make_private(&mut builder);
    builder.prefix("store-").tempdir_in(dir).map_err(Error::io("create a folder in", dir))
}

impl Disk {
    /// Starts a file in `dir`, which must be on the file system where it will end up.
    pub(crate) fn temp_file(self, dir: &Path, access: Access) -> Result<TempFile> {
        let file = self.start_file(dir, self.sharing.at_first(access as u32), State::Temporary)?;
        self.adopt(&file.file).map_err(Error::io("create a file in", dir))?;
        Ok(file)
    }

    /// Starts a file with `mode`, less the umask, among the user's own. Where the system
    /// allows it has no name yet, so that even a killed process leaves nothing behind.
    pub(crate) fn nameless_file(self, dir: &Path, mode: u32) -> Result<TempFile> {
        self.start_file(dir, mode, State::Nameless)
    }

    /// Starts a file in `dir` that only its owner can read.
    pub(super) fn private_file(self, dir: &Path) -> Result<TempFile> {
        self.start_file(dir, 0o600, State::Temporary)
    }

    fn start_file(self, dir: &Path, mode: u32, wanted: State) -> Result<TempFile> {
        let create = || loop {
            fault_hook::announce(Operation::CreateIn(dir))?;
            let path = temporary_path(dir);
            let entry = self.entry(&path)?;
            let nameless = (wanted == State::Nameless).then(|| entry.create_nameless(mode));
            let (file, state) = match nameless.flatten() {
                Some(file) => (file, State::Nameless),
                None => (entry.create_file(mode)?, State::Temporary),
            };
            let file = TempFile { file, path, state, disk: self };
            platform::mark_in_use(&file.file);
            // Another process may have taken the file for abandoned just before it was marked.
            if state == State::Nameless || file.path.try_exists()? {
                return Ok(file);
            }
        };
        create().map_err(Error::io("create a file in", dir))
    }

    /// Deletes the temporary files, of any release, in a folder of ours whose writers have died.
    pub(crate) fn clear_stale(self, dir: &Path) {
        self.clear(dir, |name| name.starts_with(PREFIX.as_bytes()));
    }

    /// As [`Disk::clear_stale`], in a folder of the user's.
    pub(crate) fn clear_litter(self, dir: &Path) {
        self.clear(dir, is_temporary);
    }

    fn clear(self, dir: &Path, is_ours: fn(&[u8]) -> bool) {
        let names = list(dir).unwrap_or_default().into_iter();
        for path in names.filter(|name| is_ours(name.as_encoded_bytes())).map(|name| dir.join(name))
        {
            // The claim lasts until the file is gone, so a writer that was about to mark it sees that.
            let claim = self.entry(&path).ok().and_then(|entry| entry.claim_if_abandoned());
            // A symlink cannot be marked as in use, but has a temporary name only for an instant.
            if claim.is_some() || path.is_symlink() {
                // Litter that cannot be deleted is no reason to fail.
                let _ = self.remove(&path);
            }
        }
    }
}

impl TempFile {
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The open file, for setting its owner, mode or length.
    pub(crate) fn as_file(&self) -> &File {
        &self.file
    }

    /// Syncs the content and renames the file. The caller syncs the folder.
    pub(crate) fn persist(mut self, path: &Path) -> Result<()> {
        self.persist_or_keep(path)
    }

    /// As [`TempFile::persist`], but a failure may be tried again.
    pub(crate) fn persist_or_keep(&mut self, path: &Path) -> Result<()> {
        if self.disk.sync {
            fault_hook::announce(Operation::SyncFile(self.path()))
                .and_then(|()| platform::sync(&self.file))
                .map_err(Error::io("sync", path))?;
        }
        if self.state == State::Nameless {
            match self.name_as(path) {
                // Only a rename replaces a file, and that needs a name to start from.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                    self.name_as(&self.path).map_err(Error::io("create", path))?;
                    self.state = State::Temporary;
                }
                outcome => return outcome.map_err(Error::io("create", path)),
            }
        }
        self.disk.rename(self.path(), path)?;
        self.state = State::InPlace;
        Ok(())
    }

    fn name_as(&self, path: &Path) -> io::Result<()> {
        fault_hook::announce(Operation::Link(&self.path, path))?;
        self.disk.entry(path)?.give_to(&self.file)
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if self.state == State::Temporary {
            // If this fails, a later process finds the file abandoned and deletes it.
            let _ = self.disk.entry(&self.path).and_then(|entry| entry.remove_file());
        }
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        fault_hook::announce(Operation::Write(self.path()))?;
        self.file.write(bytes)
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
        Disk::default().clear_litter(dir.path());
        assert!(abandoned.exists());
        Disk::default().clear_stale(dir.path());
        assert!(live.path().exists() && !abandoned.exists());
    }
}
