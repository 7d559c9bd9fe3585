//! Opens a user's file in a way that is safe if it turns out to be a SQLite database.
//!
//! The program that hosts the library may have the same file open and locked. A [`Handle`] is
//! then [parked](crate::disk::parked) instead of closed, so that the program keeps its locks.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek};
use std::ops::Deref;
use std::path::Path;

use crate::disk::{in_use, parked, user_file};

const MAGIC: &[u8; 16] = b"SQLite format 3\0";

/// A database is made of pages, whose size is a multiple of this.
const SMALLEST_PAGE: u64 = 512;

/// An open file.
pub(crate) struct Handle {
    /// Absent only while this is dropped.
    file: Option<File>,
    content: Content,
}

/// What a file's size and first bytes say it is.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    Database,
    /// It is whole pages, or none. It may be a database that is encrypted or still empty.
    PerhapsDatabase,
    Other,
}

/// Opens a regular file for reading, as [`user_file::open`] does.
pub(crate) fn open(path: &Path) -> io::Result<(Handle, Metadata)> {
    let (file, metadata) = parked::take(path).map_or_else(|| user_file::open(path), Ok)?;
    Ok((Handle::new(file, &metadata)?, metadata))
}

impl Handle {
    /// Takes over a file that was just opened for reading.
    pub(crate) fn new(file: File, metadata: &Metadata) -> io::Result<Handle> {
        let mut handle = Handle { file: Some(file), content: Content::Other };
        if metadata.len().is_multiple_of(SMALLEST_PAGE) {
            handle.content = Content::PerhapsDatabase;
            if metadata.len() > 0 && starts_with_magic(&handle)? {
                handle.content = Content::Database;
                // SQLite may be about to lock it for us, in order to copy it.
                parked::wait_for_closing();
            }
        }
        Ok(handle)
    }

    pub(crate) fn is_database(&self) -> bool {
        self.content == Content::Database
    }

    /// Whether a connection, in any process, may be in the middle of writing the database.
    pub(super) fn is_being_written(&self) -> bool {
        in_use::has_write_lock(self) || !in_use::SEES_OWN_LOCKS && parked::is_open_elsewhere(self)
    }

    /// Whether any lock is held on the file, or this process has it open elsewhere.
    pub(super) fn is_in_use(&self) -> bool {
        in_use::has_lock(self) || parked::is_open_elsewhere(self)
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
        let Some(file) = self.file.take() else { return };
        // Counting this process's descriptors is slow, so it is done only for a file that is
        // locked now, or that an open connection could lock at any moment.
        let may_be_locked = match self.content {
            Content::Database => true,
            Content::PerhapsDatabase if in_use::is_open_for_writing(&file) != Some(false) => true,
            Content::PerhapsDatabase | Content::Other => in_use::has_lock(&file),
        };
        if may_be_locked {
            parked::close_or_park(file);
        }
    }
}

/// Leaves the file at its start.
fn starts_with_magic(mut file: &File) -> io::Result<bool> {
    // A file that cannot seek is no database, and must not lose its first bytes.
    if file.rewind().is_err() {
        return Ok(false);
    }
    let mut start = [0; MAGIC.len()];
    let has_magic = file.read_exact(&mut start).is_ok() && start == *MAGIC;
    file.rewind().map(|()| has_magic)
}
