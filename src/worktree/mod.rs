//! The user's files on disk: listing them, reading them into the store, and writing them back.

pub(crate) mod excludes;
pub(crate) mod ids;
pub(crate) mod ingest;
mod scan;
pub(crate) mod stat_cache;
