//! Takes one consistent copy of a database that is not at rest, without changing it.
//!
//! The first choice is to copy its files to a private folder, where SQLite recovers them as it
//! would after a crash. That takes no lock, works in a read-only folder and beside a program
//! that never lets go of its lock, and gives the bytes that the database will have once it is
//! closed. If a busy writer spoils that copy, the database is read in a read-only transaction.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::{
    APPLIED, Database, FOLDER_PREFIX, LOG, LOG_INDEX, PrivateCopy, has_changes, header, side_file,
};
use crate::disk::{self, user_file};
use crate::error::{Error, Result};
use crate::printable::Printable;
use crate::progress::Stage;

/// How long a database may stay locked before it is given up.
const PATIENCE: Duration = Duration::from_secs(5);

/// How often, and how many times in a row, the lock for reading is asked for. A writer that
/// commits all the time leaves only short gaps.
const LOCK_POLL: Duration = Duration::from_micros(200);
const LOCK_TRIES: i32 = 2000;

impl Database<'_> {
    /// Makes the copy in `scratch`, or in the system's temporary folder if that is read-only.
    pub(crate) fn copy(&self, scratch: &Path, stage: &Stage<'_>) -> Result<PrivateCopy> {
        let start = Instant::now();
        while start.elapsed() < PATIENCE {
            stage.advance(0)?;
            let copy = PrivateCopy::new(scratch)?;
            if self.copy_files(&copy.path())? {
                recover(&copy.path()).map_err(|cause| self.unreadable(&cause))?;
                return Ok(copy);
            }
            let copy = PrivateCopy::new(scratch)?;
            if self.copy_in_transaction(&copy.path())? {
                return Ok(copy);
            }
            std::thread::sleep(LOCK_POLL);
        }
        Err(Error::busy(
            format!(
                "cannot copy the SQLite database {}: it stays locked",
                Printable::path(self.path)
            ),
            "try again when the program that writes it pauses, or have that program make a backup",
        ))
    }

    /// Copies the main file and its log or journal. Says whether the copies belong together.
    fn copy_files(&self, to: &Path) -> Result<bool> {
        let copy_all = || {
            self.copy_file(self.file, to)?;
            let mut has_side_file = false;
            for ending in APPLIED {
                match user_file::open(&side_file(&self.real, ending)) {
                    Ok((side, _)) => self.copy_file(&side, &side_file(to, ending))?,
                    Err(error) if disk::is_absent(&error) => continue,
                    Err(error) => return Err(self.unreadable_side(ending, &error)),
                }
                has_side_file = true;
            }
            // A writer that keeps no journal on disk may be half way through a transaction.
            Ok(has_side_file || !self.file.is_being_written())
        };
        let log_header = || {
            header(&side_file(&self.real, LOG)).map_err(|error| self.unreadable_side(LOG, &error))
        };
        let before = log_header()?;
        if has_changes(&before) {
            // Until the log starts over, the main file changes only by pages that are in the
            // log. That is copied last, so recovery overwrites whatever was torn.
            return Ok(copy_all()? && log_header()? == before);
        }
        Ok(self.while_unchanged(|| Ok(copy_all()?.then_some(())))?.is_some())
    }

    /// Copies the database under SQLite's lock for reading. Says whether it got the lock.
    fn copy_in_transaction(&self, to: &Path) -> Result<bool> {
        // Even a read-only connection would create these, perhaps as a user who locks the
        // owner out.
        let is_set_up = || [LOG, LOG_INDEX].iter().all(|end| side_file(&self.real, end).exists());
        if self.uses_log()? && !is_set_up() {
            return Ok(false);
        }
        let begin = || {
            let mut source =
                Connection::open_with_flags(&self.real, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            source.busy_handler(Some(|tries| {
                std::thread::sleep(LOCK_POLL);
                tries < LOCK_TRIES
            }))?;
            source.execute_batch("BEGIN")?;
            source.query_row("PRAGMA schema_version", [], |_| Ok(()))?;
            Ok::<_, rusqlite::Error>(source)
        };
        let source = match begin() {
            Ok(source) => source,
            Err(cause) if may_pass(&cause) => return Ok(false),
            Err(cause) => return Err(self.unreadable(&cause)),
        };
        if self.uses_log()? {
            return back_up(&source, to).map_err(|cause| self.unreadable(&cause));
        }
        // Without a log, the lock keeps the main file whole and still.
        self.copy_file(self.file, to).map(|()| true)
    }

    /// Whether the header says that the database is in WAL mode.
    fn uses_log(&self) -> Result<bool> {
        let (mut file, mut start) = (&**self.file, [0; 20]);
        let read = file.rewind().and_then(|()| file.read_exact(&mut start));
        read.map(|()| start[19] == 2).map_err(Error::io("read", self.path))
    }

    /// Copies as much as `from` holds now, so that a file that keeps growing has an end.
    fn copy_file(&self, mut from: &File, to: &Path) -> Result<()> {
        let size = from.rewind().and_then(|()| from.metadata());
        let size = size.map_err(Error::io("read", self.path))?.len();
        let copied = File::create(to).and_then(|mut to| io::copy(&mut from.take(size), &mut to));
        copied.map(drop).map_err(Error::io("make a temporary copy of", self.path))
    }

    fn unreadable_side(&self, ending: &str, cause: &io::Error) -> Error {
        let cause = io::Error::new(cause.kind(), format!("its {ending} file: {cause}"));
        Error::io("read", self.path)(cause)
    }

    fn unreadable(&self, cause: &rusqlite::Error) -> Error {
        Error::refused(
            format!("cannot copy the SQLite database {}: {cause}", Printable::path(self.path)),
            "`store add --name NAME - <FILE` stores any one of its files as it is",
        )
    }
}

/// Whether the failure comes of what a writer is doing just now. A hot journal shows as
/// "read-only", since this connection may not roll it back.
fn may_pass(cause: &rusqlite::Error) -> bool {
    use ErrorCode::{CannotOpen, DatabaseBusy, FileLockingProtocolFailed, ReadOnly};
    let code = cause.sqlite_error_code();
    matches!(code, Some(DatabaseBusy | ReadOnly | CannotOpen | FileLockingProtocolFailed))
}

/// Has SQLite roll back the journal of a private copy, or write its log into the main file.
fn recover(path: &Path) -> rusqlite::Result<()> {
    let copy = open_private(path)?;
    copy.query_row("PRAGMA schema_version", [], |_| Ok(()))?;
    copy.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |_| Ok(()))?;
    copy.close().map_err(|(_, cause)| cause)
}

/// Copies every page as the transaction that is open in `source` sees it.
fn back_up(source: &Connection, to: &Path) -> rusqlite::Result<bool> {
    let mut copy = open_private(to)?;
    let step = Backup::new(source, &mut copy)?.step(-1)?;
    copy.close().map_err(|(_, cause)| cause)?;
    Ok(step == StepResult::Done)
}

fn open_private(path: &Path) -> rusqlite::Result<Connection> {
    let copy = Connection::open(path)?;
    // The lock does away with shared memory, which some file systems lack. A writable schema
    // is accepted even if a newer SQLite wrote it.
    copy.query_row("PRAGMA locking_mode = EXCLUSIVE", [], |_| Ok(()))?;
    copy.execute_batch("PRAGMA writable_schema = ON; PRAGMA synchronous = OFF")?;
    Ok(copy)
}

impl PrivateCopy {
    fn new(scratch: &Path) -> Result<PrivateCopy> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(FOLDER_PREFIX);
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        loop {
            let folder = builder.tempdir_in(scratch).or_else(|_| builder.tempdir());
            let folder = folder.map_err(Error::io("create a folder in", scratch))?;
            let _lock = File::open(folder.path()).ok().filter(|folder| folder.lock().is_ok());
            // It may have been cleared in the moment before it was locked.
            if folder.path().exists() {
                return Ok(PrivateCopy { folder, _lock });
            }
        }
    }
}
