//! ASCII base 85, in which some PDF writers wrap their compressed streams.
//!
//! ```text
//! recipe = characters in a line or 0 for one line, the line ending as a string, gap
//! ```

use bstr::ByteSlice;

use super::parts::{Joining, Parts, Role};
use super::recipe::{join_gap, put_gap, put_string, take_string};
use super::space::Outcome;
use super::{CONTAINERS, Transform};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

pub(super) const ASCII85: Transform = Transform {
    name: "ascii85",
    tag: 9,
    feature: CONTAINERS,
    recognise: |bytes, role| role == Role::Ascii85 && bytes.len() <= MAX_TEXT,
    split,
    join,
};

/// The longest text. It is held on the heap.
const MAX_TEXT: usize = 16 << 20;

/// The usual spelling of `bytes`, with `ending` between lines of `width` characters.
fn encode(bytes: &[u8], width: usize, ending: &[u8]) -> Parsed<Vec<u8>> {
    require(bytes.len() <= MAX_TEXT && ending.len() <= 2, "a text in base 85 is too long")?;
    let mut text = Vec::with_capacity(bytes.len() / 4 * 5 + 5);
    for group in bytes.chunks(4) {
        let mut word = [0; 4];
        word[..group.len()].copy_from_slice(group);
        let value = u32::from_be_bytes(word);
        let digits = [4, 3, 2, 1, 0].map(|place| b'!' + (value / 85u32.pow(place) % 85) as u8);
        text.extend_from_slice(if group == [0; 4] { b"z" } else { &digits[..=group.len()] });
    }
    Ok(if width == 0 { text } else { bstr::join(ending, text.chunks(width)) })
}

/// Decodes without checking: any text gives some bytes. The caller encodes them again and compares,
/// which shows whether the text was well formed and spelled in the usual way.
fn decode(text: &[u8]) -> Vec<u8> {
    let (mut bytes, mut value, mut count) = (Vec::new(), 0u32, 0);
    for &digit in text.iter().filter(|byte| !byte.is_ascii_whitespace()) {
        if digit != b'z' {
            value = value.wrapping_mul(85).wrapping_add(digit.wrapping_sub(b'!').into());
            count += 1;
        }
        if digit == b'z' || count == 5 {
            bytes.extend(value.to_be_bytes());
            (value, count) = (0, 0);
        }
    }
    let padded = (count..5).fold(value, |value, _| value.wrapping_mul(85).wrapping_add(84));
    bytes.extend(&padded.to_be_bytes()[..count.max(1) - 1]);
    bytes
}

fn split<'a>(bytes: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let text = bytes[..bytes.find_byte(b'~').unwrap_or(bytes.len())].trim_ascii_end();
    let width = text.find_byteset(b"\r\n").unwrap_or(0);
    let ending = &text[width..];
    let ending = &ending[..ending.find_not_byteset(b"\r\n").unwrap_or(0)];
    let decoded = decode(text);
    if !encode(&decoded, width, ending).is_ok_and(|again| again == text) {
        return Ok(None);
    }
    let mut recipe = Vec::new();
    varint::put(&mut recipe, width as u64);
    put_string(&mut recipe, ending);
    parts.add(b"", Role::File, decoded.into())?;
    put_gap(&mut recipe, &bytes[text.len()..], parts)?;
    Ok(Some(recipe))
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let (width, ending) = (recipe.up_to(MAX_TEXT)?, take_string(recipe)?);
    let part = joining.part()?;
    joining.put(&encode(&part.bytes, width, ending)?)?;
    join_gap(recipe, joining)
}
