//! Writes a PDF from its recipe and its streams.

use super::text::{Code, MISPLACED, Piece, TextReader};
use super::xref::{self, Offsets};
use crate::codec::require;
use crate::codec::transform::parts::Joining;
use crate::codec::transform::space::{Bytes, Outcome};
use crate::codec::varint::{self, Cursor};

/// The widest that a length is padded to.
pub(super) const MAX_WIDTH: usize = 32;

pub(super) fn join<'a>(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, 'a>) -> Outcome<()> {
    let (mut reader, mut offsets) = (TextReader::default(), Offsets::default());
    let mut next: Option<Bytes<'a>> = None;
    let (mut last_len, mut next_entry) = (0, 0);
    while let Some(piece) = reader.next(recipe)? {
        if matches!(piece, Piece::Object(_) | Piece::Other(Code::Table)) {
            require(!offsets.is_full(), "a PDF has too many objects")?;
        }
        if next.is_none() && matches!(piece, Piece::Other(Code::Data | Code::NextLength)) {
            next = Some(joining.part()?.bytes);
        }
        match piece {
            Piece::Literal(text) => joining.put(text)?,
            Piece::Reference(text) => joining.put(text.as_bytes())?,
            Piece::Object(number) => {
                offsets.add(Some(number), joining.at);
                joining.put(format!("{number} 0 obj").as_bytes())?;
            }
            Piece::Other(Code::Data) => {
                let data = next.take().ok_or(MISPLACED)?;
                last_len = data.len();
                joining.put(&data)?;
            }
            Piece::Other(code @ (Code::NextLength | Code::LastLength)) => {
                let ahead = next.as_ref().filter(|_| code == Code::NextLength);
                let (len, width) =
                    (ahead.map_or(last_len, |data| data.len()), recipe.up_to(MAX_WIDTH)?);
                joining.put(format!("{len:<width$}").as_bytes())?;
            }
            Piece::Other(Code::Table) => offsets.add(None, joining.at),
            Piece::Other(Code::Entries) => {
                next_entry = varint::take_step(next_entry, recipe.number()?);
                let (count, ending) = (recipe.up_to(offsets.starts.len())?, recipe.take(2)?);
                for _ in 0..count {
                    joining.put(offsets.entry(next_entry).as_bytes())?;
                    joining.put(ending)?;
                    next_entry = next_entry.wrapping_add(1);
                }
            }
            Piece::Other(Code::Offset) => {
                let start = offsets.starts.iter().nth_back(recipe.up_to(offsets.starts.len())?);
                joining.put(start.ok_or(MISPLACED)?.to_string().as_bytes())?;
            }
            Piece::Other(Code::CrossReferences) if next.is_none() => {
                next = Some(xref::join(recipe, &offsets)?.into());
            }
            Piece::Other(_) => return Err(MISPLACED.into()),
        }
    }
    Ok(require(next.is_none(), "a PDF leaves out a stream")?)
}
