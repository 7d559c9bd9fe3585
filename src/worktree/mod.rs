//! The user's files on disk: listing them, reading them into the store, and writing them back.
//!
//! An add turns each path into a [`source`]. A folder is listed by [`scan`] and stored by
//! [`ingest`], and every file goes through [`read`]. [`record`] then makes the snapshot.

mod dates;
pub(crate) mod excludes;
pub(crate) mod ids;
pub(crate) mod ingest;
pub(crate) mod large;
pub(crate) mod links;
pub(crate) mod options;
pub(crate) mod origins;
pub(crate) mod preview;
pub(crate) mod privacy;
pub(crate) mod producer;
pub(crate) mod read;
pub(crate) mod record;
pub(crate) mod report;
pub(crate) mod restore;
mod scan;
pub(crate) mod source;
pub(crate) mod sqlite;
pub(crate) mod stat_cache;
pub(crate) mod tally;
pub(crate) mod tracked;
pub(crate) mod unsaved;
pub(crate) mod untracked;
