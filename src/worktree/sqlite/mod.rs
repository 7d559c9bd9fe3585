//! SQLite databases, whose content may be spread over several files.
//!
//! Beside `app.db` SQLite keeps *side files*. `app.db-wal`, the log, holds commits that are not
//! in the main file yet, and `app.db-shm` is its index. `app.db-journal` holds what is needed to
//! undo a transaction that is half written; it is then called hot. A database *at rest* has
//! neither a log nor a hot journal, and nobody is writing it: its main file is all there is.
//! Any other is [copied](copy).

#[cfg(feature = "sqlite")]
mod copy;
mod handle;
#[cfg(feature = "sqlite")]
mod super_journal;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

pub(crate) use handle::{Handle, open};
use rayon::prelude::*;

use crate::disk::PrivateFolder;
use crate::disk::user_file::{self, Stamp};
use crate::error::{Error, Result};
use crate::printable::Printable;

const LOG: &str = "-wal";
const JOURNAL: &str = "-journal";
const LOG_INDEX: &str = "-shm";

/// The endings of the side files that SQLite applies to a database when it opens it.
pub(crate) const APPLIED: [&str; 2] = [LOG, JOURNAL];

/// The first bytes of a hot journal.
const JOURNAL_MAGIC: [u8; 8] = [0xd9, 0xd5, 0x05, 0xf9, 0x20, 0xa1, 0x63, 0xd7];

/// The name of a database's copy in its private folder.
const COPY: &str = "copy";

/// The length of a log's header. It changes whenever the log starts over.
const LOG_HEADER: u64 = 32;

/// The name of the database that would have a side file called `name`.
pub(crate) fn main_name(name: &[u8]) -> Option<&[u8]> {
    [LOG, JOURNAL, LOG_INDEX].iter().find_map(|ending| name.strip_suffix(ending.as_bytes()))
}

/// The database that `path` is a side file of, if there is one.
pub(crate) fn owner_of(path: &Path) -> Option<PathBuf> {
    let main = main_name(path.as_os_str().as_encoded_bytes())?;
    let main = bstr::ByteSlice::to_path_lossy(main).into_owned();
    open_database(&main).map(|_| main)
}

/// Opens `path` if it is a database. A symlink to one does not count.
fn open_database(path: &Path) -> Option<Handle> {
    path.symlink_metadata().ok().filter(|found| found.is_file())?;
    open(path).ok().map(|(file, _)| file).filter(Handle::is_database)
}

/// Whether a file that begins with these bytes is a log or a hot journal.
pub(crate) fn has_changes(start: &[u8]) -> bool {
    let is_log = matches!(start, [0x37, 0x7f, 0x06, 0x82 | 0x83, ..]);
    is_log || start.starts_with(&JOURNAL_MAGIC)
}

/// Whether the database at `path` is at rest and nobody has it open, so far as locks tell.
/// Its side files are then leftovers that change nothing.
pub(crate) fn is_closed(path: &Path) -> bool {
    pending(path).next().is_none() && !is_open(path)
}

fn is_open(path: &Path) -> bool {
    open_database(path).is_some_and(|file| file.is_in_use())
}

/// Refuses to restore `files` if one of them would not open as the version that it is: because
/// a program has the database open, or because SQLite would apply a log or a journal that is
/// left beside it. Each path comes with true if it is to be written, and with false if it has
/// the right bytes already.
pub(crate) fn check_restore<'a>(files: impl Iterator<Item = (&'a Path, bool)>) -> Result<()> {
    let files: Vec<_> = files.collect();
    let is_restored = |side: &Path| files.iter().any(|(path, _)| *path == side);
    let check =
        |&(path, is_written): &(&Path, bool)| check_file(path, is_written, is_restored).err();
    files.par_iter().find_map_first(check).map_or(Ok(()), Err)
}

fn check_file(path: &Path, is_written: bool, is_restored: impl Fn(&Path) -> bool) -> Result<()> {
    let in_the_way = pending(path).find(|side| !is_restored(side));
    let database = owner_of(path).unwrap_or_else(|| path.to_owned());
    if (is_written || in_the_way.is_some()) && is_open(&database) {
        let mut cause = format!("{} is a SQLite database in use", Printable::path(&database));
        cause
            .extend(in_the_way.map(|side| format!(", with changes in {}", Printable::path(&side))));
        let hint = "close the program that has it open, or restore with --to PATH";
        return Err(Error::in_the_way(cause, hint));
    }
    let Some(side) = in_the_way else { return Ok(()) };
    Err(Error::in_the_way(
        format!(
            "{} is in the way: SQLite would apply it to the restored file",
            Printable::path(&side)
        ),
        "open and close its database with SQLite, or move that file away, or restore with --to PATH",
    ))
}

fn side_file(database: &Path, ending: &str) -> PathBuf {
    let mut path = database.as_os_str().to_owned();
    path.push(ending);
    path.into()
}

/// The first bytes of a side file. They are empty if there is no such file.
fn header(path: &Path) -> std::io::Result<Vec<u8>> {
    let mut start = Vec::new();
    if path.is_file() {
        match user_file::open(path) {
            Err(error) if crate::disk::is_absent(&error) => {}
            opened => drop(opened?.0.take(LOG_HEADER).read_to_end(&mut start)?),
        }
    }
    Ok(start)
}

/// The side files that hold changes to a database, or that cannot be read and so might.
fn pending(database: &Path) -> impl Iterator<Item = PathBuf> {
    let sides = APPLIED.iter().map(|ending| side_file(database, ending));
    sides.filter(|side| header(side).map_or(true, |start| has_changes(&start)))
}

/// A database that is to be read.
pub(crate) struct Database<'a> {
    file: &'a Handle,
    /// Its path as the user gave it, for messages.
    path: &'a Path,
    /// Its path with links resolved. SQLite puts the side files beside that.
    real: PathBuf,
}

impl<'a> Database<'a> {
    pub(crate) fn new(file: &'a Handle, path: &'a Path) -> Self {
        Database { file, path, real: path.canonicalize().unwrap_or_else(|_| path.to_owned()) }
    }

    /// Calls `read`, and gives its result only if the database was at rest all the while.
    pub(crate) fn while_at_rest<T>(
        &self,
        read: impl FnOnce() -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let at_rest = || pending(&self.real).next().is_none() && !self.file.is_being_written();
        if !at_rest() {
            return Ok(None);
        }
        Ok(self
            .while_unchanged(|| if at_rest() { read() } else { Ok(None) })?
            .filter(|_| at_rest()))
    }

    /// Calls `read`, and gives its result only if none of the database's files changed meanwhile.
    fn while_unchanged<T>(&self, read: impl FnOnce() -> Result<Option<T>>) -> Result<Option<T>> {
        let stamps = || {
            let [log, journal] = APPLIED.map(|ending| Stamp::at(&side_file(&self.real, ending)));
            [self.file.metadata().ok().as_ref().map(Stamp::of), log, journal]
        };
        let before = stamps();
        // A whole transaction fits in one tick of the clock that stamps files, and could
        // otherwise pass without changing a stamp.
        before.iter().flatten().for_each(Stamp::wait_for_next_tick);
        if stamps() != before {
            return Ok(None);
        }
        Ok(read()?.filter(|_| stamps() == before))
    }

    /// Without SQLite there is no way to a consistent copy.
    #[cfg(not(feature = "sqlite"))]
    pub(crate) fn copy(&self, _: &Path, _: &crate::progress::Stage<'_>) -> Result<PrivateCopy> {
        Err(Error::refused(
            format!("{} is a SQLite database in use", Printable::path(self.path)),
            "close it first, or build with the feature `sqlite`, which takes a consistent copy",
        ))
    }
}

/// A copy of a database in a folder of its own, which is deleted when this is dropped.
pub(crate) struct PrivateCopy(PrivateFolder);

impl PrivateCopy {
    fn path(&self) -> PathBuf {
        self.0.path_of(COPY)
    }

    pub(crate) fn open(&self) -> Result<File> {
        let path = self.path();
        user_file::open(&path).map(|(file, _)| file).map_err(Error::io("read", &path))
    }
}

/// Deletes the copies that killed processes have left in `scratch`.
pub(crate) fn clear_abandoned(scratch: &Path) {
    PrivateFolder::clear_abandoned(scratch);
}
