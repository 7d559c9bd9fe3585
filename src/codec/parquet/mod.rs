//! The Parquet file format: one parser for the transform that opens such files, and for `grep` and
//! `diff --data`.
//!
//! ```text
//! file      = "PAR1", row group*, footer, the footer's length, "PAR1"
//! row group = one chunk for each column
//! chunk     = [dictionary page], data page*
//! page      = header, [repetition levels], [definition levels], values
//! ```
//!
//! A column is a list of *entries*. An entry's definition level says whether it has a value or is
//! null, and its repetition level whether it starts a row or continues a list. Headers and the
//! footer are [`thrift`] structures.
//!
//! Nothing here decompresses a page. The view of a file is made with this parser and is a file
//! format, so what the parser accepts and yields must stay as it is: see `docs/formats/parquet.md`.

pub(crate) mod column;
pub(crate) mod deltas;
pub(crate) mod footer;
pub(crate) mod hybrid;
pub(crate) mod page;
pub(crate) mod thrift;
pub(crate) mod values;

/// The first and the last bytes of a file.
pub(crate) const MAGIC: &[u8] = b"PAR1";

/// The most bytes that a page may have once it is decompressed. DuckDB's reach 100 MiB.
pub(crate) const MAX_PAGE: usize = 128 << 20;
/// The most entries in a page.
pub(crate) const MAX_PAGE_ENTRIES: usize = 1 << 23;

/// Whether `bytes` start and end as a Parquet file does.
pub(crate) fn is_parquet(bytes: &[u8]) -> bool {
    bytes.len() >= 12 && bytes.starts_with(MAGIC) && bytes.ends_with(MAGIC)
}
