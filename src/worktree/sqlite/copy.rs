//! Takes one consistent copy of a database that is not at rest, without changing it.
//!
//! The first choice is to copy its files to a private folder, where SQLite recovers them as it
//! would after a crash. That takes no lock, works in a read-only folder and beside a program
//! that never lets go of its lock, and gives the bytes that the database will have once it is
//! closed. If a busy writer spoils that copy, the database is read in a read-only transaction.
//!
//! The files can be recovered only if they hold all that is needed to undo a transaction that is
//! half written. With `journal_mode` `MEMORY` or `OFF` they do not, so such a writer is waited for.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::{Duration, Instant};

use rusqlite::backup::{Backup, StepResult};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use super::super_journal::{self, Transaction};
use super::{COPY, Database, JOURNAL, LOG, LOG_INDEX, PrivateCopy, has_changes, header, side_file};
use crate::disk::user_file::{self, Stamp};
use crate::disk::{self, PrivateFolder, in_use};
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
            let copy = PrivateCopy(PrivateFolder::new(scratch)?);
            if self.copy_files(&copy)? {
                recover(&copy.path()).map_err(|cause| self.unreadable(&cause))?;
                return Ok(copy);
            }
            let copy = PrivateCopy(PrivateFolder::new(scratch)?);
            if self.copy_in_transaction(&copy)? {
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

    /// Copies the main file and its log or journal. Says whether SQLite can recover a committed
    /// state from the copies.
    fn copy_files(&self, to: &PrivateCopy) -> Result<bool> {
        let log_header = || {
            header(&side_file(&self.real, LOG)).map_err(|error| self.unreadable_side(LOG, &error))
        };
        let before = log_header()?;
        if has_changes(&before) && self.uses_log()? {
            // Until the log starts over, the main file changes only by pages that are in the
            // log. The log is copied last, so recovery overwrites whatever was torn.
            self.copy_all(to)?;
            return Ok(log_header()? == before);
        }
        let copy_if_recoverable = || {
            let is_recoverable = self.is_recoverable()?;
            is_recoverable.then(|| self.copy_all(to)).transpose()
        };
        Ok(self.while_unchanged(copy_if_recoverable)?.is_some())
    }

    /// Whether the files on disk can undo whatever a writer has put into the main file and has not
    /// committed. The answer holds for as long as none of them changes.
    fn is_recoverable(&self) -> Result<bool> {
        // In WAL mode, nothing reaches the main file before it is committed.
        Ok(!self.file.is_being_written() || self.uses_log()? || self.writer_keeps_journal())
    }

    /// Whether the connection that holds the lock for writing uses the journal on disk.
    ///
    /// That a journal exists proves nothing. A connection in TRUNCATE or PERSIST mode leaves one
    /// behind, and the writer may be a later one that keeps its journal in memory. Nor need the
    /// journal be hot: with `locking_mode=EXCLUSIVE` the lock is held between transactions too.
    fn writer_keeps_journal(&self) -> bool {
        let path = side_file(&self.real, JOURNAL);
        let Ok((journal, found)) = user_file::open(&path) else { return false };
        // SQLite has a journal open only while it holds the lock.
        in_use::is_open_for_writing(&journal).unwrap_or_else(|| {
            // A commit ends by clearing the journal, after the last write to the main file.
            let is_newer = |main| Stamp::of(&found).modified > Stamp::of(&main).modified;
            header(&path).is_ok_and(|start| has_changes(&start))
                || self.file.metadata().is_ok_and(is_newer)
        })
    }

    fn copy_all(&self, to: &PrivateCopy) -> Result<()> {
        self.copy_file(self.file, to, "")?;
        self.copy_side_file(to, LOG)?;
        if let Some(journal) = self.copy_side_file(to, JOURNAL)? {
            let transaction = super_journal::detach(&journal).map_err(self.cannot_copy())?;
            drop(journal);
            if transaction == Transaction::Committed {
                to.0.remove(&format!("{COPY}{JOURNAL}"))?;
            }
        }
        Ok(())
    }

    /// Copies the side file with this `ending`, if there is one, and gives the copy.
    fn copy_side_file(&self, to: &PrivateCopy, ending: &str) -> Result<Option<File>> {
        match user_file::open(&side_file(&self.real, ending)) {
            Ok((side, _)) => self.copy_file(&side, to, ending).map(Some),
            Err(error) if disk::is_absent(&error) => Ok(None),
            Err(error) => Err(self.unreadable_side(ending, &error)),
        }
    }

    /// Copies the database under SQLite's lock for reading. Says whether it got the lock.
    fn copy_in_transaction(&self, to: &PrivateCopy) -> Result<bool> {
        // Even a read-only connection would create a missing log or log index. Those would be
        // ours, and could lock the database's owner out.
        let is_set_up = || [LOG, LOG_INDEX].iter().all(|end| side_file(&self.real, end).exists());
        if self.uses_log()? && !is_set_up() {
            return Ok(false);
        }
        let source = match begin_reading(&self.real) {
            Ok(source) => source,
            Err(cause) if may_pass(&cause) => return Ok(false),
            Err(cause) => return Err(self.unreadable(&cause)),
        };
        if self.uses_log()? {
            return back_up(&source, &to.path()).map_err(|cause| self.unreadable(&cause));
        }
        // Without a log, the lock keeps the main file whole and still.
        self.copy_file(self.file, to, "").map(|_| true)
    }

    /// Whether the header says that the database is in WAL mode.
    fn uses_log(&self) -> Result<bool> {
        let (mut file, mut start) = (&**self.file, [0; 20]);
        let read = file.rewind().and_then(|()| file.read_exact(&mut start));
        read.map(|()| start[19] == 2).map_err(Error::io("read", self.path))
    }

    /// Copies `from` as the main file, or as the side file with this `ending`. It takes only as
    /// much as `from` holds now, so that a file that keeps growing has an end.
    fn copy_file(&self, mut from: &File, to: &PrivateCopy, ending: &str) -> Result<File> {
        let size = from.rewind().and_then(|()| from.metadata());
        let size = size.map_err(Error::io("read", self.path))?.len();
        to.0.write(&format!("{COPY}{ending}"), from.take(size)).map_err(self.cannot_copy())
    }

    fn cannot_copy(&self) -> impl FnOnce(io::Error) -> Error {
        Error::io("make a temporary copy of", self.path)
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

/// Opens a database read-only, and takes the lock for reading.
fn begin_reading(path: &Path) -> rusqlite::Result<Connection> {
    let mut source = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    source.busy_handler(Some(|tries| {
        std::thread::sleep(LOCK_POLL);
        tries < LOCK_TRIES
    }))?;
    source.execute_batch("BEGIN")?;
    // The lock is taken only by the first read.
    source.query_row("PRAGMA schema_version", [], |_| Ok(()))?;
    Ok(source)
}

/// Whether a failure is due to what a writer is doing just now, so that another try may succeed.
/// A hot journal shows as "read-only", since our connection may not roll it back.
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
    // With an exclusive lock SQLite needs no shared memory, which some file systems lack. With a
    // writable schema it accepts one that it cannot parse, as a newer SQLite may have written.
    copy.query_row("PRAGMA locking_mode = EXCLUSIVE", [], |_| Ok(()))?;
    copy.execute_batch("PRAGMA writable_schema = ON; PRAGMA synchronous = OFF")?;
    Ok(copy)
}
