//! tar: each entry's content is a part, and its size, checksum and padding are derived.
//!
//! ```text
//! recipe = (kind, the name as a string, patch of the header)*, END, (1 for the usual zeros | 0, gap)
//! ```
//!
//! A header is expected to be like the one before it, with its own name, size and checksum.

use bstr::ByteSlice;

use super::parts::{Joining, Parts, Role};
use super::recipe::{join_gap, put_gap, put_patch, put_string, take_patch, take_string};
use super::space::Outcome;
use super::{CONTAINERS, Transform};
use crate::codec::require;
use crate::codec::varint::Cursor;

pub(super) const TAR: Transform = Transform {
    name: "tar",
    tag: 5,
    feature: CONTAINERS,
    recognise: |bytes, _| take_entry(&mut &*bytes).is_some(),
    split,
    join,
};

const BLOCK: usize = 512;
type Header = [u8; BLOCK];

/// The widths of the fields of a header: name, mode, owner, group, size, time, checksum, the ending
/// of the checksum, type, link, magic and version, name of the owner, name of the group, device,
/// prefix of the name, padding.
const FIELDS: [u8; 16] = [100, 8, 8, 8, 12, 12, 6, 2, 1, 100, 8, 32, 32, 16, 155, 12];
const NAME: std::ops::Range<usize> = 0..100;
const SIZE: std::ops::Range<usize> = 124..136;
const CHECKSUM: std::ops::Range<usize> = 148..156;
/// The digits of the checksum, as nearly all writers spell it.
const DIGITS: std::ops::Range<usize> = 148..154;
const TYPE: usize = 156;
const MAGIC: std::ops::Range<usize> = 257..263;
const PREFIX: std::ops::Range<usize> = 345..500;

/// In a recipe, ends the list of entries.
const END: u8 = 0;
/// In a recipe, starts an entry whose checksum is spelled in the usual way, and so is derived.
const ENTRY: u8 = 1;
/// In a recipe, starts an entry whose checksum is spelled in another way, and so is in the patch.
const ODD_ENTRY: u8 = 2;

fn octal(field: &[u8]) -> Option<usize> {
    let digits = field.trim_with(|c| c == ' ' || c == '\0');
    usize::from_str_radix(digits.to_str().ok()?, 8).ok()
}

/// The sum of a header's bytes, with its own checksum field counted as spaces.
fn checksum(header: &Header) -> usize {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| usize::from(byte)).sum::<usize>();
    sum(header) - sum(&header[CHECKSUM]) + sum(&[b' '; 8])
}

fn padding(len: usize) -> &'static [u8] {
    &[0; BLOCK][..len.next_multiple_of(BLOCK) - len]
}

/// Takes an entry off `rest` if its checksum is right and it is padded with zeros.
fn take_entry<'a>(rest: &mut &'a [u8]) -> Option<(&'a Header, &'a [u8])> {
    let (header, after) = rest.split_first_chunk::<BLOCK>()?;
    octal(&header[CHECKSUM]).filter(|&stored| stored == checksum(header))?;
    let (content, after) = after.split_at_checked(octal(&header[SIZE])?)?;
    *rest = after.strip_prefix(padding(content.len()))?;
    Some((header, content))
}

/// The content of each entry.
pub(super) fn contents(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || Some(take_entry(&mut bytes)?.1))
}

fn up_to_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.find_byte(0).unwrap_or(bytes.len())]
}

/// The header that an entry is predicted to have: the previous one, with this name and size.
fn expected(previous: &Header, name: &[u8], size: usize) -> Header {
    let mut header = *previous;
    header[NAME].fill(0);
    header[..name.len()].copy_from_slice(name);
    header[SIZE][..11].copy_from_slice(format!("{size:011o}").as_bytes());
    header
}

fn with_checksum(mut header: Header) -> Header {
    let digits = format!("{:06o}", checksum(&header));
    header[DIGITS].copy_from_slice(digits.as_bytes());
    header
}

/// A name too long for a header is stored as the content of an extra entry before it, of type `L`
/// (GNU) or `x` (POSIX). Returns that name if this is such an entry.
fn long_name<'a>(header: &Header, content: &'a [u8]) -> Option<&'a [u8]> {
    match header[TYPE] {
        b'L' => Some(up_to_nul(content)),
        b'x' => content.lines().find_map(|line| line.split_once_str(" ")?.1.strip_prefix(b"path=")),
        _ => None,
    }
}

fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let (mut recipe, mut rest, mut previous, mut long) = (Vec::new(), bytes, [0; BLOCK], None);
    while let Some((header, content)) = take_entry(&mut rest) {
        let name = up_to_nul(&header[NAME]);
        let mut expected = expected(&previous, name, content.len());
        let is_usual = with_checksum(*header) == *header;
        if is_usual {
            expected[DIGITS].copy_from_slice(&header[DIGITS]);
        }
        recipe.push(if is_usual { ENTRY } else { ODD_ENTRY });
        put_string(&mut recipe, name);
        put_patch(&mut recipe, &FIELDS, &expected, header);
        previous = *header;

        let prefix = if &header[MAGIC] == b"ustar\0" { up_to_nul(&header[PREFIX]) } else { &[] };
        let short = if prefix.is_empty() { name.to_vec() } else { [prefix, b"/", name].concat() };
        let is_file = matches!(header[TYPE], 0 | b'0' | b'7');
        let role = if is_file { Role::File } else { Role::Filler };
        parts.add(long.unwrap_or(&short[..]), role, content.into())?;
        // GNU's type `K` holds a long link target, and may stand between a name and its file.
        long = long_name(header, content).or(long.filter(|_| header[TYPE] == b'K'));
    }
    recipe.push(END);
    let fill = fill(bytes.len() - rest.len());
    let is_filled = rest.len() == fill && rest.iter().all(|&byte| byte == 0);
    recipe.push(is_filled.into());
    if !is_filled {
        put_gap(&mut recipe, rest, parts)?;
    }
    Ok(Some(recipe))
}

/// The zeros that end an archive of `len` bytes: two blocks, then up to a multiple of twenty.
fn fill(len: usize) -> usize {
    (len + 2 * BLOCK).next_multiple_of(20 * BLOCK) - len
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let mut header = [0; BLOCK];
    while let kind @ (ENTRY | ODD_ENTRY) = recipe.up_to(ODD_ENTRY.into())? as u8 {
        let (name, part) = (take_string(recipe)?, joining.part()?);
        require(name.len() <= NAME.end, "a name is too long for a tar header")?;
        require(part.bytes.len() as u64 >> 33 == 0, "a size is too large for a tar header")?;
        header = expected(&header, name, part.bytes.len());
        take_patch(recipe, &FIELDS, &mut header)?;
        if kind == ENTRY {
            header = with_checksum(header);
        }
        for bytes in [&header[..], &part.bytes, padding(part.bytes.len())] {
            joining.put(bytes)?;
        }
    }
    match recipe.up_to(1)? {
        0 => join_gap(recipe, joining),
        _ => joining.put(&vec![0; fill(joining.at as usize)]),
    }
}
