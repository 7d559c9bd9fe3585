//! Where the objects of a PDF lie, and the cross-reference streams that list it.
//!
//! Such a stream is compressed, but its content follows from the file before it. So the recipe
//! holds only how it differs from the prediction, and the corrections for compressing it again.

use foldhash::HashMap;

use crate::codec::deflate::Decompressor;
use crate::codec::transform::parts::{Parts, Sums};
use crate::codec::transform::recipe::{big_endian, put_string, take_string};
use crate::codec::transform::{MAX_PARTS, deflate};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// The longest plain text of a cross-reference stream that is derived. It is held on the heap.
const MAX_LEN: usize = 16 << 20;

/// The PNG filter that writers put before each row: the difference from the row above.
const UP: u8 = 2;

/// The offsets of the objects and tables that have been met so far.
#[derive(Default)]
pub(super) struct Offsets {
    objects: HashMap<u64, u64>,
    /// Where each object and each cross-reference table starts, in order.
    pub starts: Vec<u64>,
}

impl Offsets {
    pub(super) fn is_full(&self) -> bool {
        self.starts.len() >= 2 * MAX_PARTS
    }

    /// Notes the start of an object, or of a table.
    pub(super) fn add(&mut self, object: Option<u64>, offset: u64) {
        self.objects.extend(object.map(|number| (number, offset)));
        self.starts.push(offset);
    }

    /// The offset of the last object with this number, or 0.
    pub(super) fn of(&self, object: u64) -> u64 {
        self.objects.get(&object).copied().unwrap_or(0)
    }

    /// An object's entry in a table, without its line ending.
    pub(super) fn entry(&self, object: u64) -> String {
        format!("{:010} 00000 n", self.of(object))
    }
}

/// How the rows of a cross-reference stream are laid out.
pub(super) struct Layout {
    /// Bytes in a row's type and in its two fields.
    pub widths: [usize; 3],
    pub is_filtered: bool,
    /// The first object and the number of rows of each section, in turn.
    pub sections: Vec<u64>,
}

impl Layout {
    fn row_len(&self) -> usize {
        self.widths.iter().sum()
    }

    fn is_usable(&self) -> bool {
        matches!(self.widths, [1, 1..=8, 0..=8])
    }

    /// Replaces each field by its difference from what is expected, or with `undo` the reverse.
    fn subtract(&self, rows: &mut [u8], offsets: &Offsets, undo: bool) {
        let sections = self.sections.as_chunks().0.iter();
        let objects = sections.flat_map(|&[first, count]| first..first.saturating_add(count));
        // The object stream and the place in it of the last row that had them.
        let mut last = [0u64; 2];
        for (row, object) in rows.chunks_exact_mut(self.row_len()).zip(objects) {
            let kind = row[0];
            let expected = match kind {
                1 => [offsets.of(object), 0],
                2 => [last[0], last[1].wrapping_add(1)],
                _ => continue,
            };
            let fields: [&mut [u8]; 2] = row[1..].split_at_mut(self.widths[1]).into();
            for ((field, expected), last) in fields.into_iter().zip(expected).zip(&mut last) {
                let old = big_endian(field);
                let new =
                    if undo { old.wrapping_add(expected) } else { old.wrapping_sub(expected) };
                field.copy_from_slice(&new.to_be_bytes()[8 - field.len()..]);
                if kind == 2 {
                    *last = if undo { big_endian(field) } else { old };
                }
            }
        }
    }

    fn unfiltered(&self, plain: &[u8]) -> Option<Vec<u8>> {
        let (len, mut rows) = (self.row_len(), Vec::with_capacity(plain.len()));
        for row in plain.chunks(len + 1) {
            for &byte in row.strip_prefix(&[UP]).filter(|row| row.len() == len)? {
                let above = rows.len().checked_sub(len).map_or(0, |at| rows[at]);
                rows.push(byte.wrapping_add(above));
            }
        }
        Some(rows)
    }

    fn filtered(&self, rows: &[u8]) -> Vec<u8> {
        let (len, mut plain) = (self.row_len(), Vec::with_capacity(2 * rows.len()));
        for (at, &byte) in rows.iter().enumerate() {
            plain.extend((at % len == 0).then_some(UP));
            plain.push(byte.wrapping_sub(at.checked_sub(len).map_or(0, |above| rows[above])));
        }
        plain
    }
}

/// The part of a recipe from which [`join`] makes `data`, or `None` unless `data` is a sound zlib
/// stream of rows in this `layout`.
pub(super) fn split(
    data: &[u8],
    layout: &Layout,
    offsets: &Offsets,
    parts: &mut dyn Parts<'_>,
) -> Option<Vec<u8>> {
    let mut plain = Vec::new();
    let used = Decompressor::new().zlib(data, &mut plain, MAX_LEN).ok()?;
    // The decoder passes any checksum when it is being fuzzed.
    let is_sound = used == data.len() && data.ends_with(&Sums::of(&plain).adler.to_be_bytes());
    if !is_sound || !layout.is_usable() {
        return None;
    }
    let corrections = parts.corrections(&deflate::DEFLATE, &data[2..used - 4], &plain).ok()??;
    let mut rows = if layout.is_filtered { layout.unfiltered(&plain)? } else { plain };
    layout.subtract(&mut rows, offsets, false);
    let mut arguments = data[..2].to_vec();
    arguments.extend(layout.widths.map(|width| width as u8));
    arguments.push(layout.is_filtered.into());
    varint::put(&mut arguments, layout.sections.len() as u64);
    layout.sections.iter().for_each(|&number| varint::put(&mut arguments, number));
    put_string(&mut arguments, &rows);
    put_string(&mut arguments, &corrections);
    Some(arguments)
}

pub(super) fn join(recipe: &mut Cursor<'_>, offsets: &Offsets) -> Parsed<Vec<u8>> {
    let mut data = recipe.take(2)?.to_vec();
    let widths = [recipe.byte()?, recipe.byte()?, recipe.byte()?].map(usize::from);
    let is_filtered = recipe.up_to(1)? == 1;
    let sections = (0..recipe.up_to(MAX_PARTS)?).map(|_| recipe.number()).collect::<Parsed<_>>()?;
    let layout = Layout { widths, is_filtered, sections };
    let rows = take_string(recipe)?;
    require(layout.is_usable() && rows.len() <= MAX_LEN, "a cross-reference stream is malformed")?;
    let mut rows = rows.to_vec();
    layout.subtract(&mut rows, offsets, true);
    let plain = if is_filtered { layout.filtered(&rows) } else { rows };
    deflate::rebuild(&plain, take_string(recipe)?, &mut data)?;
    data.extend(Sums::of(&plain).adler.to_be_bytes());
    Ok(data)
}
