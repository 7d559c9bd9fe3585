//! The options and the result of [`Store::table`](crate::Store::table).

use std::fmt;

use super::runs;
use crate::When;
use crate::compare::data::Value;
use crate::disk::Content;
use crate::error::Error;
use crate::progress::Progress;

/// What [`Store::table`](crate::Store::table) reads. A column may be named in any case, and a
/// nested field of JSON by its last name alone.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TableOptions {
    /// The columns that together identify a record. Without any, a key is chosen as for a diff.
    pub key: Vec<String>,
    /// Pairs of a column and a value that a record must have there. Of several values for one
    /// column, any will do.
    pub filters: Vec<(String, String)>,
    /// The columns besides the key, or none for all. Only a change in these ends a run.
    pub columns: Vec<String>,
    /// The table, sheet, member or JSON path. Without one, it is the largest that has the columns
    /// which the other options name.
    pub part: Option<String>,
    /// Read the file as if it had no versions before this time or version.
    pub since: Option<When>,
    /// Read the file as if it had no versions after this time or version.
    pub until: Option<When>,
    /// Counts the versions read, and can cancel.
    pub progress: Progress,
}

/// The history of a file's records. The rows of a large table wait in a nameless temporary file.
#[non_exhaustive]
pub struct Table {
    /// The file's name as it is recorded.
    pub name: Vec<u8>,
    /// The part that was read, as [`TableOptions::part`] takes it. The whole file is `.`.
    pub part: String,
    /// The other parts that were seen beside it.
    pub other_parts: Vec<String>,
    /// The columns that identify a record. With none, a record is known by its values alone.
    pub key: Vec<String>,
    /// The key, and then the chosen columns, or all as the newest version has them and then the
    /// rest. A name that equals an earlier one in any case, or one of [`Table::RUN_COLUMNS`],
    /// gets a number, as in `name_2`.
    pub columns: Vec<String>,
    /// Columns that were seen and not chosen. One that only a few versions have may be missing.
    pub other_columns: Vec<String>,
    /// The versions that were left out, oldest first. None of them ends a run.
    pub skipped: Vec<Skipped>,
    /// Sentences on what else a reader should know, such as that a key repeats.
    pub notes: Vec<String>,
    pub(super) len: u64,
    pub(super) spooled: Content,
}

/// An unbroken run of versions in which one record had the same values.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Run {
    /// The number of its first version.
    pub first: u64,
    /// The number of its last version.
    pub last: u64,
    /// The date of its first version.
    pub from: i64,
    /// The date of the version or the deletion that ended it, unless it is current.
    pub to: Option<i64>,
    /// One for each of [`Table::columns`]; none for a null, or for a column that it lacked.
    pub values: Vec<Option<Value>>,
}

/// A version whose rows could not be read.
#[derive(Debug)]
#[non_exhaustive]
pub struct Skipped {
    /// The version's number.
    pub number: u64,
    /// Why. Its kind is `InvalidInput` if the version holds no such table, as an error page does
    /// not. With any other kind, such as damage or a limit, rows may be missing.
    pub error: Error,
}

impl Table {
    /// What the first four fields of a [`Run`] are called when they are written as columns.
    pub const RUN_COLUMNS: [&str; 4] = ["_first", "_last", "_from", "_to"];

    /// The rows, by their first version, and then in the order that they have in it.
    pub fn runs(&self) -> impl Iterator<Item = Run> + Send + '_ {
        runs::read(&self.spooled, self.columns.len())
    }

    /// The number of rows.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = f.debug_struct("Table");
        table.field("columns", &self.columns).field("len", &self.len).finish_non_exhaustive()
    }
}
