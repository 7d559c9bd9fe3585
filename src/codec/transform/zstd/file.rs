//! A zstd file: a run of frames, and whatever follows them.
//!
//! ```text
//! recipe = gap
//! ```

use super::frame::{MAGIC, is_skippable};
use crate::codec::transform::parts::{Joining, Parts, Role};
use crate::codec::transform::recipe::{join_gap, put_gap};
use crate::codec::transform::space::Outcome;
use crate::codec::transform::{Transform, zstd::ZSTD};
use crate::codec::varint::Cursor;

pub(in crate::codec::transform) const FILE: Transform = Transform {
    name: "zstd",
    tag: 18,
    feature: ZSTD.feature,
    recognise: |bytes, _| bytes.starts_with(&MAGIC) || is_skippable(bytes),
    split,
    join,
};

fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let Some(part) = parts.add_stream(&ZSTD, b"", Role::File, bytes)? else { return Ok(None) };
    let mut recipe = Vec::new();
    put_gap(&mut recipe, &bytes[part.bytes.len()..], parts)?;
    Ok(Some(recipe))
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    joining.put_part()?;
    join_gap(recipe, joining)
}
