//! Every feature bit that the header of a pack can set.
//!
//! A feature is something that an earlier version of the format did not have. A reader refuses a
//! pack with a bit that it does not know, so that it can never misread one. A writer sets a bit
//! only if the pack uses that feature, so that all other packs stay readable by older versions.
//!
//! To add a feature, take the next free bit and add it to [`OF_DENSE_PACKS`], or to
//! [`OF_TRANSFORMS`] if it is a transform. What a released bit means never changes.

/// Files are held with their DEFLATE streams opened: gzip, zlib, zip, PNG, PDF and tar.
pub(crate) const CONTAINERS: u32 = 1;
/// SQLite databases are held as their rows.
pub(crate) const DATABASES: u32 = 2;
/// The index of a dense pack may keep only the start of the ids of trees and commits.
pub(crate) const SHORT_IDS: u32 = 4;
/// A dense pack has [numeric deltas](super::numbers).
pub(crate) const NUMERIC: u32 = 8;
/// Big files are held as segments and forward deltas. Only a large pack sets it, and always does.
pub(crate) const LARGE: u32 = 16;
/// A numeric delta or an opened file goes by windows, and so may be of any size.
pub(crate) const WINDOWS: u32 = 32;
/// A thin pack has a delta against a view of anything but DEFLATE streams, such as rows.
pub(crate) const ROW_VIEWS: u32 = 64;
/// PostgreSQL dumps in the custom format are held as their tables' data.
pub(crate) const POSTGRES: u32 = 128;
/// Parquet files are held as the values of their columns.
pub(crate) const PARQUET: u32 = 256;
/// Files are held with their zstd frames opened.
pub(crate) const ZSTD: u32 = 512;
/// bzip2 files are held as their plain text.
pub(crate) const BZIP2: u32 = 1024;

/// The bits that a bucket of version 3 or less may have, since release 0.1.1 reads them.
pub(crate) const OF_OLD_BUCKETS: u32 = CONTAINERS | DATABASES | SHORT_IDS | NUMERIC;

/// The bits that an opened file may need.
pub(crate) const OF_TRANSFORMS: u32 =
    CONTAINERS | DATABASES | WINDOWS | POSTGRES | PARQUET | ZSTD | BZIP2;
/// The bits that a thin pack may set.
pub(crate) const OF_THIN_PACKS: u32 = OF_TRANSFORMS | NUMERIC | ROW_VIEWS;
/// The bits that a dense pack may set.
pub(crate) const OF_DENSE_PACKS: u32 = OF_TRANSFORMS | SHORT_IDS | NUMERIC;
