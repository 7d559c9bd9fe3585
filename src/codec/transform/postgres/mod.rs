//! PostgreSQL's custom format (`pg_dump -Fc`): the data of each table is a part, without the lengths
//! of the chunks that it is cut into. The offsets in the table of contents are derived.
//!
//! ```text
//! parts  = the head with those offsets zeroed, the data of each table and large object
//! recipe = bytes in an int, bytes in an offset, count, count * (gap, cuts), gap, count, count * offset
//! cuts   = usual size or 0 for lines, (1 + chunks that are as usual, size of the next)*, 0
//! offset = bytes since the last one in the head, step to its data, bytes before the chunks of that
//! ```

mod archive;
#[cfg(test)]
mod tests;

use foldhash::HashMap;

pub(crate) use self::archive::{Compression, Data, Dump, Entry, is_dump};
use super::deflate::DEFLATE;
use super::parts::{Joining, Parts, Role};
use super::recipe::{MAX_RECIPE, join_gap, little_endian, put_gap};
use super::space::{Bytes, Outcome, Shared, Space};
use super::view::Viewing;
use super::zstd::ZSTD;
use super::{MAX_OPENED, MAX_PARTS, Transform};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, features, require};

pub(super) const POSTGRES: Transform = Transform {
    name: "pg_dump",
    tag: 14,
    feature: features::POSTGRES,
    recognise: |bytes, _| is_dump(bytes),
    split,
    join,
};

const MISFIT: &str = "a recipe does not fit its dump";

/// The chunks of all of `data`, put together. One buffer for them all bounds the heap.
pub(crate) fn gather(data: &[Data<'_>], space: &dyn Space) -> std::io::Result<Shared> {
    let mut buffer = space.buffer();
    data.iter().flat_map(Data::chunks).try_for_each(|chunk| buffer.write_all(chunk))?;
    buffer.finish()
}

fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let Ok(dump) = Dump::read(bytes) else { return Ok(None) };
    let (head, offsets) = without_offsets(&dump, bytes, parts.space())?;
    parts.add(b"", Role::Filler, Bytes::made(head))?;

    let mut recipe = vec![dump.int_size as u8, dump.offset_size as u8];
    varint::put(&mut recipe, dump.data.len() as u64);
    let names: HashMap<u64, &Entry<'_>> = dump.entries.iter().map(|it| (it.id, it)).collect();
    let (gathered, mut start, mut done) = (gather(&dump.data, parts.space())?, 0, dump.head_len);
    for data in &dump.data {
        put_gap(&mut recipe, &bytes[done..data.place.start], parts)?;
        let range = start..start + data.chunks().map(<[u8]>::len).sum::<usize>();
        put_cuts(&mut recipe, data, &gathered[range.clone()], dump.compression);
        if recipe.len() > MAX_RECIPE {
            return Ok(None);
        }
        let name = match data.object {
            Some(id) => format!("large object {id}").into_bytes(),
            None => names.get(&data.entry).map_or_else(Vec::new, |entry| entry.full_name()),
        };
        (start, done) = (range.end, data.place.end);
        parts.add(&name, Role::File, Bytes::Made(gathered.clone(), range))?;
    }
    put_gap(&mut recipe, &bytes[done..], parts)?;
    recipe.extend(offsets);
    Ok(Some(recipe))
}

/// The head with zeros for each offset that leads to a block, and the recipe's list of those.
fn without_offsets(dump: &Dump<'_>, bytes: &[u8], space: &dyn Space) -> Outcome<(Shared, Vec<u8>)> {
    let starts =
        dump.data.iter().zip(0..).filter_map(|(it, number)| Some((it.block? as u64, number)));
    let starts: HashMap<u64, u64> = starts.collect();
    let (mut head, mut list) = (space.buffer(), Vec::new());
    let (mut count, mut done, mut expected) = (0, 0, 0);
    for field in dump.entries.iter().filter_map(|entry| entry.offset_field.clone()) {
        let offset = little_endian(&bytes[field.clone()]);
        let Some(&number) = starts.get(&offset) else { continue };
        head.write_all(&bytes[done..field.start])?;
        head.write_all(&[0; 8][..field.len()])?;
        varint::put(&mut list, (field.start - done) as u64);
        varint::put(&mut list, varint::step(expected, number));
        varint::put(&mut list, dump.data[number as usize].place.start as u64 - offset);
        (count, done, expected) = (count + 1, field.end, number + 1);
    }
    head.write_all(&bytes[done..dump.head_len])?;
    let mut counted = Vec::new();
    varint::put(&mut counted, count);
    Ok((head.finish()?, [counted, list].concat()))
}

/// The length of the chunk that `rest` is expected to start with. `pg_dump` writes a chunk whenever
/// zlib has filled a buffer, or without compression for each row, the last with two empty lines.
fn usual_chunk(rest: &[u8], usual: usize) -> usize {
    if usual > 0 {
        return usual.min(rest.len());
    }
    let line = memchr::memchr(b'\n', rest).unwrap_or(rest.len());
    line + rest[line..].iter().take_while(|&&byte| byte == b'\n').count()
}

/// Writes where `data` is cut, given all its chunks together. For the usual cuts that is the same
/// whatever the data is.
fn put_cuts(recipe: &mut Vec<u8>, data: &Data<'_>, mut rest: &[u8], compression: Compression) {
    const ZLIB_BUFFER: usize = 4096;
    let first = data.chunks().next().map_or(0, <[u8]>::len);
    let usual = match compression {
        Compression::None if data.object.is_none() => 0,
        _ if first < rest.len() => first,
        Compression::Zlib if first <= ZLIB_BUFFER => ZLIB_BUFFER,
        _ => MAX_OPENED,
    };
    let (usual, mut as_usual) = (usual.min(MAX_OPENED), 0);
    varint::put(recipe, usual as u64);
    for chunk in data.chunks() {
        // One byte past the chunk tells, and looking no further keeps this linear.
        if usual_chunk(&rest[..rest.len().min(chunk.len() + 1)], usual) == chunk.len() {
            as_usual += 1;
        } else if recipe.len() <= MAX_RECIPE {
            varint::put(recipe, 1 + std::mem::take(&mut as_usual));
            varint::put(recipe, chunk.len() as u64);
        }
        rest = &rest[chunk.len()..];
    }
    recipe.push(0);
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let (int_size, offset_size, head) = (recipe.up_to(8)?, recipe.up_to(8)?, joining.part()?.bytes);
    // The head comes first but needs the offsets, so the blocks wait in a buffer.
    let (mut buffer, mut starts) = (joining.space.buffer(), Vec::new());
    let mut blocks = joining.diverted(&mut buffer);
    for _ in 0..recipe.up_to(MAX_PARTS)? {
        join_gap(recipe, &mut blocks)?;
        starts.push(head.len() as u64 + blocks.at);
        join_chunks(recipe, int_size, &mut blocks)?;
    }
    join_gap(recipe, &mut blocks)?;

    let (mut head, mut expected) = (Cursor::new(&head), 0);
    for _ in 0..recipe.up_to(MAX_PARTS)? {
        joining.put(head.take(recipe.up_to(head.rest().len())?)?)?;
        head.take(offset_size)?;
        let (number, before) = (varint::take_step(expected, recipe.number()?), recipe.number()?);
        let start = usize::try_from(number).ok().and_then(|number| starts.get(number));
        let offset = start.and_then(|start| start.checked_sub(before));
        joining.put(&offset.ok_or(Error::Invalid(MISFIT))?.to_le_bytes()[..offset_size])?;
        expected = number + 1;
    }
    joining.put(head.rest())?;
    joining.put(&buffer.finish()?)
}

/// Writes the next part in chunks, and the zero after them.
fn join_chunks(recipe: &mut Cursor<'_>, int_size: usize, out: &mut Joining<'_, '_>) -> Outcome<()> {
    let (part, usual) = (out.part()?, recipe.up_to(MAX_OPENED)?);
    let mut rest = Cursor::new(&part.bytes);
    let mut put = |chunk: &[u8]| {
        let length = (u128::from(chunk.len() as u64) << 8).to_le_bytes();
        out.put(&length[..1 + int_size]).and_then(|()| out.put(chunk))
    };
    while let Some(as_usual) = recipe.number()?.checked_sub(1) {
        for _ in 0..as_usual {
            require(!rest.rest().is_empty(), MISFIT)?;
            put(rest.take(usual_chunk(rest.rest(), usual))?)?;
        }
        put(rest.take(recipe.up_to(rest.rest().len())?)?)?;
    }
    while !rest.rest().is_empty() {
        put(rest.take(usual_chunk(rest.rest(), usual))?)?;
    }
    put(&[])
}

/// The view of a dump: the plain text of each table and large object, in order.
pub(super) fn write_view(file: &[u8], viewing: &mut Viewing<'_>) -> Outcome<()> {
    let dump = Dump::read(file)?;
    for data in &dump.data {
        viewing.allowance.count_part()?;
        let gathered = gather(std::slice::from_ref(data), viewing.space)?;
        let (kind, header) = match dump.compression {
            Compression::Zlib if !gathered.is_empty() => (&DEFLATE, 2),
            Compression::Zstd if !gathered.is_empty() => (&ZSTD, 0),
            _ => {
                viewing.put(&gathered)?;
                continue;
            }
        };
        let text = viewing.decode(kind, gathered.get(header..).unwrap_or_default())?;
        viewing.put(&text.ok_or(Error::Invalid("a table of a dump is damaged"))?.1)?;
    }
    Ok(())
}
