//! Opens a user's file in a way that is safe if it turns out to be a SQLite database.
//!
//! SQLite relies on POSIX locks, and closing *any* descriptor of a file drops all the locks that
//! the process has on it. A program that adds its own open database would lose them, and the
//! database could be corrupted. So a descriptor of a database is not closed while the process
//! has another one. It is parked, and used again the next time.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek};
use std::ops::Deref;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::disk::user_file::{self, FileId};

const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// A database is made of pages, whose size is a multiple of this.
const SMALLEST_PAGE: u64 = 512;

static PARKED: Mutex<Vec<File>> = Mutex::new(Vec::new());

/// An open file.
pub(crate) struct Handle {
    /// Absent only while this is dropped.
    file: Option<File>,
    is_database: bool,
}

/// Opens a regular file for reading, as [`user_file::open`] does.
pub(crate) fn open(path: &Path) -> io::Result<(Handle, Metadata)> {
    let (file, metadata) = unpark(path).map_or_else(|| user_file::open(path), Ok)?;
    let mut handle = Handle { file: Some(file), is_database: false };
    if metadata.len() > 0 && metadata.len().is_multiple_of(SMALLEST_PAGE) {
        let (mut file, mut start) = (&*handle, [0; MAGIC.len()]);
        // What cannot seek is no database, and must not lose its first bytes.
        if file.rewind().is_ok() {
            let is_database = file.read_exact(&mut start).is_ok() && start == *MAGIC;
            file.rewind()?;
            handle.is_database = is_database;
        }
    }
    if handle.is_database {
        // A thread that is closing descriptors may not have seen this one. Let it finish
        // before any lock is taken.
        drop(parked());
    }
    Ok((handle, metadata))
}

impl Handle {
    pub(crate) fn is_database(&self) -> bool {
        self.is_database
    }

    /// Whether another process holds a lock that SQLite takes in order to write.
    pub(super) fn is_being_written(&self) -> bool {
        is_locked(self, false)
    }

    /// Whether another process holds any lock on the file, or this one has it open elsewhere.
    pub(super) fn is_in_use(&self) -> bool {
        let parked = parked();
        is_locked(self, true) || is_open_elsewhere(self, &parked)
    }
}

impl Deref for Handle {
    type Target = File;

    fn deref(&self) -> &File {
        self.file.as_ref().expect("a handle has its file until it is dropped")
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        if self.is_database {
            let mut parked = parked();
            parked.extend(self.file.take());
            let keep: Vec<_> = parked.iter().map(|file| is_open_elsewhere(file, &parked)).collect();
            let mut keep = keep.into_iter();
            parked.retain(|_| keep.next() == Some(true));
        }
    }
}

fn parked() -> MutexGuard<'static, Vec<File>> {
    PARKED.lock().unwrap_or_else(PoisonError::into_inner)
}

fn unpark(path: &Path) -> Option<(File, Metadata)> {
    let mut parked = parked();
    let wanted = parked.first().and_then(|_| path.metadata().ok())?;
    let is_wanted = |file: &File| FileId::of_open(file).is_ok_and(|id| id.is_at(path, &wanted));
    let place = parked.iter().position(is_wanted)?;
    let mut file = parked.swap_remove(place);
    file.rewind().ok().map(|()| (file, wanted))
}

/// Whether this process has a descriptor of the same file that is neither `file` nor parked.
fn is_open_elsewhere(file: &File, parked: &[File]) -> bool {
    let Ok(wanted) = FileId::of_open(file) else { return false };
    let others = parked.iter().filter(|other| !std::ptr::eq(*other, file));
    let parked_too = others.flat_map(FileId::of_open).filter(|id| *id == wanted).count();
    wanted.count_descriptors() > 1 + parked_too
}

/// Whether another process has a write lock on any part of a file or, if `by_readers_too`, any
/// lock. This only asks, and takes no lock.
#[cfg(unix)]
fn is_locked(file: &File, by_readers_too: bool) -> bool {
    use rustix::process::{FlockType, fcntl_getlk};

    let wish = if by_readers_too { FlockType::WriteLock } else { FlockType::ReadLock };
    fcntl_getlk(file, &wish.into()).is_ok_and(|conflict| conflict.is_some())
}

#[cfg(not(unix))]
fn is_locked(_: &File, _: bool) -> bool {
    false
}
