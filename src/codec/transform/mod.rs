//! Opens files whose bytes hide their likeness, such as compressed ones, and rebuilds them exactly.
//!
//! Every [`Transform`] has one shape:
//!
//! ```text
//! split(bytes)        -> parts that delta and compress well, and a recipe
//! join(parts, recipe) -> the same bytes
//! ```
//!
//! A part is split in its turn if a transform recognises it. [`Opener`] writes the resulting
//! tree as one string of bytes, the file's *opened form*, of which a pack takes deltas as of any
//! other. [`Joiner`] turns it back. [`members`] visits the parts without writing anything.
//!
//! A part may be a compressed stream of any [`StreamKind`]. The form then holds its plain text.
//!
//! A large part is first cut into [`windows`], and a long stream is analysed a piece at a time.
//! What has to be in one piece goes to a temporary file, so no size needs more memory.
//!
//! Every `join` is a file format, specified in `docs/formats/opened.md`. A `split` may change
//! freely, since each result is joined and compared before it is used. To add a transform, write
//! the two functions and list them in [`TRANSFORMS`] with a new tag and a new bit in
//! [`features`](super::features).

mod ascii85;
mod bzip2;
mod channel;
pub mod deflate;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod gzip;
mod join;
mod kind;
mod members;
mod node;
mod one_stream;
mod open;
mod parquet;
mod parts;
mod pdf;
mod png;
pub(crate) mod postgres;
mod recent;
mod recipe;
mod snappy;
mod space;
mod spill;
mod sqlite;
mod stream;
mod tar;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(feature = "data")]
mod unpack;
mod view;
mod windows;
mod zip;
mod zlib;
pub(crate) mod zstd;

pub(crate) use join::Joiner;
#[cfg(feature = "data")]
pub(crate) use kind::Sink;
pub(crate) use kind::StreamKind;
pub(crate) use members::{Member, container_format, members};
pub(crate) use node::features;
pub(crate) use open::{Method, Opened, Opener};
#[cfg(feature = "data")]
pub(crate) use parquet::page_text;
pub(crate) use space::{Buffer, Failure, Shared, Space};
#[cfg(feature = "data")]
pub(crate) use unpack::{Compressed, Unpacked, Unpacker};
pub(crate) use view::{ViewKind, ViewPart, view_features, view_parts, write_view};

use self::parts::{Joining, Parts, Role};
use self::space::Outcome;
use self::view::WriteView;
use super::features::CONTAINERS;
use super::varint::Cursor;

/// The largest file that is opened without the feature of windows, and the most bytes that its
/// streams may then inflate to in all. It is also the limit for listing a file's members.
pub(crate) const MAX_OPENED: usize = 1 << 30;
/// The most transforms inside one another. A PNG in a docx in a `.tar.gz` takes five.
pub(crate) const MAX_NESTING: usize = 12;
/// The most parts in one file, at all levels.
pub(crate) const MAX_PARTS: usize = 1 << 20;

/// One reversible way of taking bytes apart.
pub(crate) struct Transform {
    pub name: &'static str,
    /// Its number in an opened form.
    tag: u8,
    /// The bit that a pack which uses it must set, so that older readers refuse the pack.
    feature: u32,
    /// A quick look at whether `split` is worth calling.
    recognise: fn(&[u8], Role) -> bool,
    /// Hands over the parts in order and gives the recipe, or `None` if the bytes do not suit.
    split: Split,
    /// Writes the original bytes, taking every part and all of the recipe.
    join: fn(&mut Cursor<'_>, &mut Joining<'_, '_>) -> Outcome<()>,
}

type Split = for<'a> fn(&'a [u8], Role, &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>>;

/// In the order in which they are tried. A zip may follow anything, so it comes last.
const TRANSFORMS: &[&Transform] = &[
    &sqlite::COLUMNS,
    &sqlite::SQLITE,
    &parquet::PARQUET,
    &pdf::OBJECTS,
    &ascii85::ASCII85,
    &gzip::GZIP,
    &zstd::FILE,
    &bzip2::BZIP2,
    &postgres::POSTGRES,
    &png::PNG,
    &tar::TAR,
    &pdf::PDF,
    &zlib::ZLIB,
    &zip::ZIP,
];

/// The transforms that take a file over [`MAX_OPENED`], because their heap does not grow with it.
const OF_ANY_SIZE: &[u8] = &[
    parquet::PARQUET.tag,
    sqlite::SQLITE.tag,
    gzip::GZIP.tag,
    tar::TAR.tag,
    zip::ZIP.tag,
    zlib::ZLIB.tag,
    bzip2::BZIP2.tag,
    postgres::POSTGRES.tag,
    zstd::FILE.tag,
];

/// The transforms whose parts are nothing that a user would call a member.
const MEMBERLESS: &[u8] = &[parquet::PARQUET.tag, pdf::OBJECTS.tag, sqlite::SQLITE.tag];

/// The transforms whose parts are not the texts of streams that lie in the file in one piece. Each
/// has a function that lays its content bare for a [`view`].
const VIEWS: &[(&Transform, WriteView)] = &[
    (&sqlite::SQLITE, sqlite::write_view),
    (&postgres::POSTGRES, postgres::write_view),
    (&parquet::PARQUET, parquet::write_view),
];

/// The kinds of stream that a node can stand for.
const STREAM_KINDS: &[&StreamKind] =
    &[&deflate::DEFLATE, &deflate::LONG_DEFLATE, &bzip2::STREAMS, &zstd::ZSTD];

/// The transforms that recognise some bytes.
fn suited(bytes: &[u8], role: Role) -> impl Iterator<Item = &'static Transform> {
    TRANSFORMS.iter().copied().filter(move |transform| {
        role != Role::Filler
            && (bytes.len() <= MAX_OPENED || OF_ANY_SIZE.contains(&transform.tag))
            && (transform.recognise)(bytes, role)
    })
}

/// The name of the format that a file seems to have, judged by its content.
pub(crate) fn format_of(bytes: &[u8]) -> Option<&'static str> {
    suited(bytes, Role::File).next().map(|transform| transform.name)
}

/// Whether a transform or a numeric delta might shrink the changes to a file with this `start`.
pub(crate) fn may_gain(start: &[u8]) -> bool {
    /// Text counts as full of numbers if over one byte in this many is a digit.
    const DIGITS: usize = 16;
    is_promising(start)
        || start.starts_with(b"PK\x03\x04")
        || start.iter().filter(|byte| byte.is_ascii_digit()).count() * DIGITS > start.len()
}

/// Whether a file of any size with this `start` may be opened, and a small change to what is inside
/// it moves or rewrites much else.
pub(crate) fn is_opaque(start: &[u8]) -> bool {
    let hides = |tag: u8| OF_ANY_SIZE.contains(&tag) && tag != tar::TAR.tag;
    start.starts_with(b"PK\x03\x04")
        || suited(start, Role::File).next().is_some_and(|it| hides(it.tag))
}

/// Whether opening a file might pay. It takes a few microseconds for most files.
pub(crate) fn is_promising(bytes: &[u8]) -> bool {
    match suited(bytes, Role::File).next() {
        // Deltas see through a tar as it is.
        Some(transform) if transform.tag == tar::TAR.tag => {
            tar::contents(bytes).any(|content| format_of(content).is_some())
        }
        found => found.is_some(),
    }
}
