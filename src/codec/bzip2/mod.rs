//! The bzip2 format, in both directions. The encoder writes the same bytes as `bzip2` does.
//!
//! A text is cut into *blocks*, and each goes through four steps:
//!
//! | Module | Step |
//! |---|---|
//! | `runs` | Runs of one byte are shortened |
//! | `rotations`, `suffixes` | The Burrows-Wheeler transform brings bytes with like contexts together |
//! | `ranks` | Each byte becomes its rank among the recent ones, and runs of rank 0 are counted |
//! | `tables` | Each group of 50 of those *symbols* takes one of up to six Huffman codes |
//!
//! `block` and `stream` read and write the result. Stored files are rebuilt with this encoder, so
//! what it writes is a file format: see `docs/formats/bzip2.md`.

mod bits;
mod block;
mod ranks;
mod rotations;
pub(crate) mod runs;
mod stream;
mod suffixes;
mod tables;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use bits::{Bits, Output};
pub(crate) use block::{Block, MAX_BLOCK};
pub(crate) use rotations::{Sorted, order};
pub(crate) use stream::{Found, Item, Writer, blocks_at_once, decode, encode, is_start, read};
pub(crate) use tables::{
    Costs, GROUP, LONGEST_CODE, MAX_SELECTORS, Program, TABLES, Table, Tables,
};
