//! Opens a Parquet file into the values of its columns.
//!
//! One new row shifts a column's dictionary, its packed bits and its compression, so that two
//! versions share few bytes. So each chunk is decoded to its values, which are written in a form
//! where a value looks the same wherever it stands. `join` encodes them again as the writer did.
//!
//! ```text
//! parts  = layout, the values of each piece
//! recipe = nothing
//! ```
//!
//! A *piece* is a chunk, or some pages of a very large one. Each module imports only from those that
//! come before it here:
//!
//! | Modules | Job |
//! |---|---|
//! | `dictionary`, `tokens`, `numbers`, `content` | A piece's values as bytes that delta well |
//! | `order` | Sorting rows whose order in the file is apt to change |
//! | `runs`, `codecs`, `fix` | How a page was encoded and compressed, and what is left over |
//! | `facts` | Sizes, offsets and statistics, which are left out of headers and the footer |
//! | `layout`, `build` | All that is stored besides the values, and making pages from both |
//! | `pieces`, `key` | Reading a file piece by piece, and choosing what to sort it by |
//! | `describe` | Finding the plan by which a piece is built again |
//! | `split`, `join`, `view` | The two directions, and the base for a push |
//!
//! All but `describe` and `split` is a file format: see `docs/formats/parquet.md`.

mod build;
mod codecs;
mod content;
mod describe;
mod dictionary;
mod facts;
mod fix;
mod join;
mod key;
mod layout;
mod numbers;
mod order;
mod pieces;
mod runs;
mod split;
#[cfg(test)]
mod tests;
mod tokens;
mod view;

#[cfg(feature = "data")]
pub(crate) use self::codecs::page_text;
pub(super) use self::view::write_view;
use super::Transform;
use crate::codec::features;
use crate::codec::parquet::MAGIC;

pub(super) const PARQUET: Transform = Transform {
    name: "parquet",
    tag: 20,
    feature: features::PARQUET,
    recognise: |bytes, _| bytes.starts_with(MAGIC),
    split: split::split,
    join: join::join,
};

/// The most entries in a piece, and in a dictionary. Each takes about 16 bytes of memory.
const MAX_ENTRIES: usize = 1 << 24;
/// The most pages in a file. The facts about each take up to 300 bytes of memory.
const MAX_PAGES: usize = 1 << 20;
/// In the limits on the work for a file, this many entries count as one byte.
const ENTRIES_PER_BYTE: usize = 4;
