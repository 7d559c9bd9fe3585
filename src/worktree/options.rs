//! The options of an add, and the checks that need no store.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use super::source::{self, Type};
use super::sqlite;
use crate::error::{Error, Result};
use crate::history::date;
use crate::progress::Progress;

/// How [`Store::add`](crate::Store::add) stores and records.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// The name to record one path under. The path may then be a pipe, and a symlink is followed.
    pub name: Option<OsString>,
    /// The snapshot's message. The default lists the names.
    pub message: Option<String>,
    /// The snapshot's date in seconds since 1970. It must not be negative. The default is now.
    /// The snapshot goes where that date belongs, even before others.
    pub time: Option<i64>,
    /// In place of `time`, date each file by when it was last modified. Several paths may then
    /// share a `name`, and become its versions.
    pub date_by_mtime: bool,
    /// Patterns, in gitignore syntax, or paths, for what to leave out of folders.
    pub excludes: Vec<String>,
    /// Record a folder just as it is on disk, without the names that were never on this disk.
    pub exact: bool,
    /// Read every file, even those whose size and times are as they were.
    pub reread: bool,
    /// Do not wait for the disk. A power cut may then lose this add, or leave it half done.
    pub no_sync: bool,
    /// The file that a reader's bytes come from, such as `/dev/stdin`. They are then as private
    /// as that file, and recorded with its permissions.
    pub origin: Option<std::path::PathBuf>,
    /// Told of the bytes that have been read.
    pub progress: Progress,
}

impl AddOptions {
    /// Checks that `path` could be added. It needs no store, so a caller can avoid making one for
    /// an add that is sure to fail. The path `-` stands for a reader.
    ///
    /// # Errors
    ///
    /// If an option is invalid, or the path is absent, unreadable, or a pipe without a name.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        self.check_snapshot()?;
        let kind = if path == Path::new("-") { Type::Stream } else { Type::of(path, self)? };
        self.check_dated(kind)?;
        self.name.as_deref().map(|name| source::given_name(name, kind)).transpose()?;
        match kind {
            Type::File => sqlite::open(path).map(drop),
            Type::Folder => fs::read_dir(path).map(drop),
            Type::Link | Type::Stream => Ok(()),
        }
        .map_err(Error::io("read", path))
    }

    /// Refuses to date a pipe by its time of modification.
    pub(crate) fn check_dated(&self, kind: Type) -> Result<()> {
        if self.date_by_mtime && kind == Type::Stream {
            return Err(Error::invalid(
                "a pipe has no time of modification",
                "give a date instead",
            ));
        }
        Ok(())
    }

    /// Refuses a date or a message that a commit cannot hold.
    pub(crate) fn check_snapshot(&self) -> Result<()> {
        if let Some(time) = self.time.filter(|&time| time < 0) {
            let cause = format!("the date {} is before 1970", date::show(time));
            return Err(Error::invalid(
                cause,
                "Git's format has no such dates; put it in the message",
            ));
        }
        if self.message.as_ref().is_some_and(|message| message.contains('\0')) {
            return Err(Error::invalid("the message holds a NUL byte", "leave it out"));
        }
        Ok(())
    }
}
