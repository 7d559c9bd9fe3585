//! The plain text of an object stream: a list of numbers and offsets, then the objects.
//!
//! ```text
//! recipe = the bytes after each number of the list as one string, each stretch ended by `0`;
//!          text, with a code where each object starts
//! ```

use super::text::{MISPLACED, Piece, REFERENCE, TextReader, TextWriter, next_digits};
use crate::codec::transform::parts::{Joining, Parts, Role};
use crate::codec::transform::recipe::{put_string, take_string};
use crate::codec::transform::space::Outcome;
use crate::codec::varint::Cursor;
use crate::codec::{Error, require};

/// The longest object stream that is split. It is held on the heap.
const MAX_LEN: usize = 8 << 20;

/// Ends the spacing that follows one number of the list. Spacing never holds a digit, so a digit
/// can serve as the mark.
const STOP: u8 = b'0';

/// The list with which an object stream starts.
pub(super) struct Header {
    len: usize,
    /// Each object's number, then its offset.
    numbers: Vec<u64>,
    spacing: Vec<u8>,
}

pub(super) fn header(bytes: &[u8], role: Role) -> Option<Header> {
    let Role::PdfObjects(len) = role else { return None };
    let mut list = bytes.get(..len).filter(|_| bytes.len() <= MAX_LEN)?;
    let (mut numbers, mut spacing) = (Vec::new(), Vec::new());
    while !list.is_empty() {
        let digits = next_digits(list, 0).filter(|digits| digits.start == 0 && digits.is_plain)?;
        list = &list[digits.end..];
        let between = list.iter().take_while(|byte| !byte.is_ascii_digit()).count();
        spacing.extend(list.split_off(..between)?.iter().chain(&[STOP]));
        numbers.push(digits.value);
    }
    let offsets = numbers.iter().skip(1).step_by(2).copied().chain([(bytes.len() - len) as u64]);
    (numbers.len() % 2 == 0 && offsets.is_sorted()).then_some(Header { len, numbers, spacing })
}

pub(super) fn split<'a>(
    bytes: &'a [u8],
    role: Role,
    _: &mut dyn Parts<'a>,
) -> Outcome<Option<Vec<u8>>> {
    let Some(header) = header(bytes, role) else { return Ok(None) };
    let (mut writer, body, mut done) = (TextWriter::default(), &bytes[header.len..], 0);
    put_string(&mut writer.recipe, &header.spacing);
    for &[number, offset] in header.numbers.as_chunks().0 {
        put_text(&mut writer, &body[done..offset as usize]);
        writer.object(number);
        done = offset as usize;
    }
    put_text(&mut writer, &body[done..]);
    Ok(Some(writer.recipe))
}

fn put_text(writer: &mut TextWriter, text: &[u8]) {
    let (mut done, mut from) = (0, 0);
    while let Some(digits) = next_digits(text, from) {
        from = digits.end;
        if digits.is_plain && text[from..].starts_with(REFERENCE) {
            writer.literal(&text[done..digits.start]);
            writer.reference(digits.value);
            from += REFERENCE.len();
            done = from;
        }
    }
    writer.literal(&text[done..]);
}

pub(super) fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let mut spacing = take_string(recipe)?.split(|&byte| byte == STOP);
    let (mut reader, mut body) = (TextReader::default(), Vec::new());
    while let Some(piece) = reader.next(recipe)? {
        match piece {
            Piece::Literal(text) => body.extend_from_slice(text),
            Piece::Reference(text) => body.extend_from_slice(text.as_bytes()),
            Piece::Object(number) => {
                for number in [number, body.len() as u64] {
                    joining.put(number.to_string().as_bytes())?;
                    joining.put(spacing.next().ok_or(Error::Truncated)?)?;
                }
            }
            Piece::Other(_) => return Err(MISPLACED.into()),
        }
        require(body.len() <= MAX_LEN, "an object stream is too long")?;
    }
    joining.put(&body)
}
