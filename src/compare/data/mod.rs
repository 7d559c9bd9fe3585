//! What changed in the data of a file, whatever its layout: the types of
//! [`Store::diff_data`](crate::Store::diff_data).
//!
//! A file has one [`Section`] for each table, sheet or member that differs, and each of those
//! lists [`Change`]s.

mod csv;
mod file;
mod format;
mod json;
mod paragraphs;
mod report;
mod rows;
mod sequence;
mod sheets;
mod shift;
#[cfg(feature = "sqlite")]
mod sqlite;
mod table;
#[cfg(test)]
mod tests;
mod words;

pub(crate) use file::Comparison;
pub(crate) use format::would_help;
pub use report::{Action, Cell, Change, DataDifference, DataOptions, Section, Subject, Value};
pub use words::changed_words;
