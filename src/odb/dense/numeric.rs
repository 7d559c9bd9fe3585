//! Blocks whose records are whole, or made from a base by a [numeric delta](crate::codec::numbers).
//!
//! ```text
//! heads  as in a block that has opened blobs, then
//!        0, size | records back to the base, size as a step from the last record's, 4 lengths
//! ```
//!
//! The lengths are the delta's shares of the other four streams. Only the heads are parsed with
//! the block, so a read decodes the rest no further than it must.

use std::ops::Range;

use super::block::{BlockHeader, TEXT};
use super::deltas::{self, Deltas, Row};
use super::window::Window;
use super::{Parsed, require};
use crate::codec::numbers::{self, STREAMS};
use crate::codec::varint::{self, Cursor};
use crate::odb::limits::MAX_OBJECT_SIZE;

/// An object becomes a checkpoint once the work since the last one is this much for each of its
/// bytes.
const CHECKPOINT_WORK: u64 = 2;

/// Parses the heads of a block whose first record is `first`.
pub(super) fn parse(first: u32, header: &BlockHeader, heads: &Window) -> Parsed<Deltas> {
    let (mut input, mut rows) = (Cursor::new(heads), Vec::<Row>::new());
    let (mut ends, mut last_original, mut size) = ([0u64; STREAMS], 0, 0);
    for record in first..first + header.records {
        let original = deltas::take_original(&mut input, &mut last_original)?;
        let (back, mut lens) = (input.up_to(record as usize)?, [0; STREAMS]);
        let mut since_checkpoint = 0;
        if back == 0 {
            size = deltas::size(&mut input)?;
            lens[TEXT - 1] = size;
        } else {
            size = varint::take_step(size, input.number()?);
            require(size <= MAX_OBJECT_SIZE, "a numeric delta is too large")?;
            for len in &mut lens {
                *len = input.up_to(u32::MAX as usize)? as u64;
            }
            let before = rows.len().checked_sub(back).map_or(0, |base| rows[base].since_checkpoint);
            since_checkpoint = Some(before + numbers::work(size, lens))
                .filter(|&since_checkpoint| since_checkpoint < CHECKPOINT_WORK * size)
                .unwrap_or(0);
        }
        let [operations, differences, lows, literals] = lens;
        rows.push(Row {
            base: (back > 0).then_some(record - back as u32),
            base_size: 0,
            size,
            original,
            copies: (operations + differences + lows) / 8,
            literals: ends[TEXT - 1]..ends[TEXT - 1] + literals,
            starts: [0, 1, 2].map(|stream| ends[stream] as usize),
            numeric: (back > 0).then_some([operations, differences, lows].map(|len| len as u32)),
            since_checkpoint,
        });
        ends.iter_mut().zip(lens).for_each(|(end, len)| *end += len);
    }
    require(
        ends == [1, 2, 3, TEXT].map(|stream| header.len(stream)),
        "its records and its streams differ in length",
    )?;
    varint::finished(&[input])?;
    Ok(Deltas { rows, numbers: std::array::from_fn(|_| Window::empty()) })
}

impl Row {
    /// Where its numeric delta lies in each stream after the heads, if it has one.
    pub(super) fn numeric_parts(&self) -> Option<[Range<usize>; STREAMS]> {
        let lens = self.numeric?;
        let [a, b, c] = [0, 1, 2].map(|at| self.starts[at]..self.starts[at] + lens[at] as usize);
        Some([a, b, c, self.literals.start as usize..self.literals.end as usize])
    }

    /// The work of applying its numeric delta.
    pub(super) fn work(&self) -> u64 {
        self.numeric_parts()
            .map_or(0, |parts| numbers::work(self.size, parts.map(|part| part.len() as u64)))
    }
}

/// Writes the head of a delta whose base is `back` records before it. `last` is the size of the
/// previous record, and `size` that of this one.
pub(crate) fn put_delta(
    heads: &mut Vec<u8>,
    back: u32,
    (last, size): (u64, u64),
    lens: [u64; STREAMS],
) {
    [back.into(), varint::step(last, size)]
        .into_iter()
        .chain(lens)
        .for_each(|n| varint::put(heads, n));
}
