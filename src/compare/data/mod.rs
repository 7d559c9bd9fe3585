//! What changed in the data of a file, whatever its layout: the types of
//! [`Store::diff_data`](crate::Store::diff_data), and of `Store::table`.
//!
//! A file has one [`Section`] for each table, sheet or member that differs, and each of those
//! lists [`Change`]s. A file with no sections differs only in its layout: whatever differs and was
//! not compared is named in [`Section::unread`].

mod archive;
mod by_items;
mod database;
mod document;
mod file;
mod formulas;
mod json;
mod key;
mod keyed_sheet;
mod notebook;
mod parquet;
#[cfg(feature = "table")]
pub(crate) mod records;
mod report;
mod rows;
mod rules;
mod sequence;
mod sheet;
mod shift;
mod story;
mod table;
#[cfg(test)]
pub(super) mod tests;
mod tolerance;
mod words;

pub(crate) use file::{Comparison, would_help};
#[cfg(feature = "table")]
pub use records::{Run, Skipped, Table, TableOptions};
pub use report::{Action, Cell, Change, DataDifference, DataOptions, Section, Subject, Value};
pub use words::changed_words;
