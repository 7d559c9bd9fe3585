//! zlib (RFC 1950): the wrapper of the streams in PNG and PDF, and of some files.
//!
//! ```text
//! recipe = the two bytes of the header, 1 if the right checksum follows the stream or else 0, gap
//! ```

use super::deflate::DEFLATE;
use super::parts::{Joining, Parts, Role};
use super::recipe::{join_gap, put_gap};
use super::space::Outcome;
use super::{CONTAINERS, Transform};
use crate::codec::deflate::Decompressor;
use crate::codec::varint::Cursor;

pub(super) const ZLIB: Transform =
    Transform { name: "zlib", tag: 3, feature: CONTAINERS, recognise, split, join };

fn recognise(bytes: &[u8], _: Role) -> bool {
    // One file in 2,000 has such a header by chance, so a little of the stream is tried too.
    let plausible = |&header: &[u8; 2]| u16::from_be_bytes(header) % 31 == 0 && header[0] & 15 == 8;
    bytes.first_chunk().is_some_and(plausible)
        && Decompressor::new().zlib_prefix(bytes, &mut [0; 256]).is_ok()
}

fn split<'a>(bytes: &'a [u8], role: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let (header, body) = bytes.split_at(2);
    let Some(part) = parts.add_stream(&DEFLATE, b"", role, body)? else { return Ok(None) };
    let rest = &body[part.bytes.len()..];
    let after_checksum = rest.strip_prefix(&part.sums().adler.to_be_bytes());
    let mut recipe = [header, &[after_checksum.is_some().into()]].concat();
    put_gap(&mut recipe, after_checksum.unwrap_or(rest), parts)?;
    Ok(Some(recipe))
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    joining.put(recipe.take(2)?)?;
    let part = joining.put_part()?;
    if recipe.up_to(1)? == 1 {
        joining.put(&part.sums().adler.to_be_bytes())?;
    }
    join_gap(recipe, joining)
}
