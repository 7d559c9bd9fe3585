//! gzip (RFC 1952): any number of members, and whatever follows them.
//!
//! ```text
//! recipe = (1, the header as a string, patch of the CRC and size)*, 0, gap
//! ```

use super::deflate::DEFLATE;
use super::parts::{Joining, Parts, Role, Sums};
use super::recipe::{join_gap, little_endian, put_patch, put_string, take_patch, take_string};
use super::space::Outcome;
use super::{CONTAINERS, Transform, recipe};
use crate::codec::varint::Cursor;

pub(super) const GZIP: Transform = Transform {
    name: "gzip",
    tag: 2,
    feature: CONTAINERS,
    recognise: |bytes, _| header(bytes).is_some(),
    split,
    join,
};

/// The widths of the trailer's two fields: the CRC and the size of the content.
const TRAILER: [u8; 2] = [4, 4];

/// The flags that say which optional fields a header has.
const HEADER_CRC: u8 = 2;
const EXTRA: u8 = 4;
const NAME: u8 = 8;
const COMMENT: u8 = 16;

/// The length of the header with which `bytes` start, and the name in it.
pub(super) fn header(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let &[0x1f, 0x8b, 8, flags, ..] = bytes else { return None };
    let mut input = Cursor::new(bytes);
    input.take(10).ok()?;
    if flags & EXTRA != 0 {
        let len = little_endian(input.take(2).ok()?);
        input.take(len as usize).ok()?;
    }
    let mut string = |flag| match flags & flag {
        0 => Some(&[][..]),
        _ => input.until(0).ok().map(|span| span.of(bytes)),
    };
    let (name, _comment) = (string(NAME)?, string(COMMENT)?);
    input.take(if flags & HEADER_CRC != 0 { 2 } else { 0 }).ok()?;
    Some((input.at, name))
}

pub(super) fn trailer(sums: Sums) -> Vec<u8> {
    [sums.crc.to_le_bytes(), (sums.len as u32).to_le_bytes()].concat()
}

/// Makes a part of each member's stream. Returns `None` if not even one member can be inflated.
fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let (mut recipe, mut rest) = (Vec::new(), bytes);
    while let Some((len, name)) = header(rest)
        && let Some(body) = rest.get(len..rest.len().saturating_sub(8))
        && let Some(part) = parts.add_stream(&DEFLATE, name, Role::File, body)?
    {
        recipe.push(1);
        put_string(&mut recipe, &rest[..len]);
        rest = &rest[len + part.bytes.len()..];
        put_patch(&mut recipe, &TRAILER, &trailer(part.sums()), rest);
        rest = &rest[8..];
    }
    recipe.push(0);
    recipe::put_gap(&mut recipe, rest, parts)?;
    Ok((rest.len() < bytes.len()).then_some(recipe))
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    while recipe.up_to(1)? == 1 {
        joining.put(take_string(recipe)?)?;
        let mut trailer = trailer(joining.put_part()?.sums());
        take_patch(recipe, &TRAILER, &mut trailer)?;
        joining.put(&trailer)?;
    }
    join_gap(recipe, joining)
}
