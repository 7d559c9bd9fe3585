//! A file that is one compressed stream and whatever follows it, as those of bzip2 and zstd are.
//!
//! ```text
//! recipe = gap
//! ```

use super::kind::StreamKind;
use super::parts::{Joining, Parts, Role};
use super::recipe::{join_gap, put_gap};
use super::space::Outcome;
use crate::codec::varint::Cursor;

pub(super) fn split<'a>(
    kind: &'static StreamKind,
    bytes: &'a [u8],
    parts: &mut dyn Parts<'a>,
) -> Outcome<Option<Vec<u8>>> {
    let Some(part) = parts.add_stream(kind, b"", Role::File, bytes)? else { return Ok(None) };
    let mut recipe = Vec::new();
    put_gap(&mut recipe, &bytes[part.bytes.len()..], parts)?;
    Ok(Some(recipe))
}

pub(super) fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    joining.put_part()?;
    join_gap(recipe, joining)
}
