//! PNG: chunks with their lengths and CRCs derived, and each run of image data as one part.
//!
//! ```text
//! recipe = (CHUNK, type, string | RUN, type, [sequence number], cuts)*, END, gap
//! cuts   = count, that many sizes, the size of all later chunks or 0 for one chunk
//! ```

use super::parts::{Joining, Parts, Role};
use super::recipe::{MAX_RECIPE, big_endian, join_gap, put_gap, put_string, take_string};
use super::space::{Bytes, Outcome};
use super::{CONTAINERS, MAX_OPENED, Transform};
use crate::codec::varint::{self, Cursor};

pub(super) const PNG: Transform = Transform {
    name: "png",
    tag: 4,
    feature: CONTAINERS,
    recognise: |bytes, _| bytes.starts_with(SIGNATURE),
    split,
    join,
};

const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";

const END: u8 = 0;
const CHUNK: u8 = 1;
const RUN: u8 = 2;

/// The type of an animation's later frames, whose data starts with a sequence number.
const FRAME: &[u8] = b"fdAT";

/// Takes a chunk off `rest` if its CRC is right, and gives its type and data.
fn take_chunk<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let (len, after) = rest.split_first_chunk()?;
    let (body, after) =
        after.split_at_checked((u32::from_be_bytes(*len) as usize).checked_add(4)?)?;
    *rest = after.strip_prefix(&crc32fast::hash(body).to_be_bytes())?;
    Some(body.split_at(4))
}

fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let (mut recipe, mut rest) = (Vec::new(), &bytes[SIGNATURE.len()..]);
    while recipe.len() <= MAX_RECIPE
        && let Some((kind, data)) = take_chunk(&mut rest)
    {
        let prefix = if kind == FRAME { 4 } else { 0 };
        if !(kind == b"IDAT" || kind == FRAME) || data.len() < prefix {
            recipe.push(CHUNK);
            recipe.extend_from_slice(kind);
            put_string(&mut recipe, data);
            continue;
        }
        let (first, mut pieces, mut ahead) = (&data[..prefix], vec![&data[prefix..]], rest);
        while pieces.len() < MAX_RECIPE / 64
            && let Some((_, data)) = take_chunk(&mut ahead).filter(|chunk| chunk.0 == kind)
            && let Some(piece) = data.strip_prefix(&sequence(first, pieces.len())[..])
        {
            pieces.push(piece);
            rest = ahead;
        }
        recipe.extend([&[RUN], kind, first].concat());
        put_cuts(&mut recipe, &pieces);
        let mut stream = parts.space().buffer();
        pieces.iter().try_for_each(|piece| stream.write_all(piece))?;
        parts.add(kind, Role::File, Bytes::made(stream.finish()?))?;
    }
    recipe.push(END);
    put_gap(&mut recipe, rest, parts)?;
    Ok(Some(recipe))
}

/// The sequence number that the chunk at `place` in a run starts with, given that of the `first`.
/// It is empty for chunks that have none.
fn sequence(first: &[u8], place: usize) -> Vec<u8> {
    (big_endian(first) as u32).wrapping_add(place as u32).to_be_bytes()[..first.len()].to_vec()
}

/// Writes where a run of image data was cut into chunks. Most writers fill chunks of one size, so
/// only that size is written for them, and it stays the same when the image changes.
fn put_cuts(recipe: &mut Vec<u8>, pieces: &[&[u8]]) {
    let (mut listed, last) = (&pieces[..pieces.len() - 1], pieces[pieces.len() - 1].len());
    let usual = listed.last().map(|piece| piece.len()).filter(|&size| (1..=size).contains(&last));
    while let [before @ .., piece] = listed
        && Some(piece.len()) == usual
    {
        listed = before;
    }
    varint::put(recipe, listed.len() as u64);
    listed.iter().for_each(|piece| varint::put(recipe, piece.len() as u64));
    varint::put(recipe, usual.unwrap_or(0) as u64);
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    joining.put(SIGNATURE)?;
    loop {
        match recipe.up_to(RUN.into())? as u8 {
            END => return join_gap(recipe, joining),
            CHUNK => put_chunk(joining, recipe.take(4)?, &[], take_string(recipe)?)?,
            _ => join_run(recipe, joining)?,
        }
    }
}

fn join_run(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let kind = recipe.take(4)?;
    let first = recipe.take(if kind == FRAME { 4 } else { 0 })?;
    let part = joining.part()?;
    let (mut stream, mut places) = (Cursor::new(&part.bytes), 0..);
    let mut put =
        |data| put_chunk(joining, kind, &sequence(first, places.next().unwrap_or(0)), data);
    for _ in 0..recipe.number()? {
        put(stream.take(recipe.up_to(MAX_OPENED)?)?)?;
    }
    match recipe.up_to(MAX_OPENED)? {
        0 => put(stream.rest()),
        usual => stream.rest().chunks(usual).try_for_each(put),
    }
}

fn put_chunk(
    joining: &mut Joining<'_, '_>,
    kind: &[u8],
    prefix: &[u8],
    data: &[u8],
) -> Outcome<()> {
    let mut crc = crc32fast::Hasher::new();
    joining.put(&((prefix.len() + data.len()) as u32).to_be_bytes())?;
    for bytes in [kind, prefix, data] {
        crc.update(bytes);
        joining.put(bytes)?;
    }
    joining.put(&crc.finalize().to_be_bytes())
}
