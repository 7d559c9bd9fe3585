//! The table of an entry: its instructions, and where its segments are. It is one zstd frame of:
//!
//! ```text
//! table = count: number, count * literals: number, count * copied: number, count * from: step,
//!         bytes in a segment: number, (stored bytes: number, CRC: u32) for each segment,
//!         fingerprint: u64 for each 32 KiB of the literals
//! ```
//!
//! An instruction outputs so many literals, and then copies so many bytes of the base. `from` is a
//! step from where the previous copy ended.

use std::io::Read;
use std::ops::Range;

use super::Entry;
use super::extents::{Extents, MAX_EXTENTS, Origin};
use crate::codec::delta::forward::{KEY, STRIDE};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};
use crate::odb::limits::MAX_OBJECT_SIZE;

/// The most that a segment decodes to. Longer ones compress better, and make a short read and a
/// damaged byte cost more.
pub(super) const MAX_SEGMENT: usize = 1 << 20;
/// The most that a table decodes to.
const MAX_TABLE: u64 = 128 << 20;
const TABLE_LEVEL: i32 = 3;

/// A segment as it is stored.
#[derive(Clone, Copy)]
pub(super) struct Segment {
    /// Where it ends among the stored bytes of its entry's segments.
    pub end: u64,
    pub crc: u32,
}

/// The literals of one entry.
#[derive(Default)]
pub(super) struct Literals {
    pub len: u64,
    /// Bytes in each segment but the last.
    pub segment_len: u64,
    pub segments: Vec<Segment>,
    /// The fingerprint at each multiple of [`STRIDE`] at which a whole key starts.
    pub fingerprints: Vec<u64>,
}

impl Literals {
    /// Where a segment lies among the stored bytes.
    pub(super) fn stored(&self, number: usize) -> Range<u64> {
        number.checked_sub(1).map_or(0, |last| self.segments[last].end)..self.segments[number].end
    }

    /// Which of the literals a segment holds.
    pub(super) fn decoded(&self, number: usize) -> Range<u64> {
        let start = number as u64 * self.segment_len;
        start..self.len.min(start + self.segment_len)
    }
}

/// The stored table of an entry that has these `extents`.
pub(super) fn write(extents: &Extents, literals: &Literals) -> std::io::Result<Vec<u8>> {
    let (mut columns, mut count) = ([Vec::new(), Vec::new(), Vec::new()], 0);
    let (mut pending, mut end) = (0, 0);
    let mut instruction = |numbers: [u64; 3]| {
        columns.iter_mut().zip(numbers).for_each(|(column, number)| varint::put(column, number));
        count += 1;
    };
    for extent in extents.iter() {
        if extent.origin.link().is_some() {
            pending += extent.len;
        } else {
            instruction([pending, extent.len, varint::step(end, extent.origin.offset())]);
            (pending, end) = (0, extent.origin.offset() + extent.len);
        }
    }
    instruction([pending, 0, 0]);
    let mut table = Vec::new();
    varint::put(&mut table, count);
    table.extend(columns.concat());
    varint::put(&mut table, literals.segment_len);
    for (number, segment) in literals.segments.iter().enumerate() {
        varint::put(&mut table, segment.end - literals.stored(number).start);
        table.extend(segment.crc.to_le_bytes());
    }
    table.extend(literals.fingerprints.iter().flat_map(|it| it.to_le_bytes()));
    zstd::bulk::compress(&table, TABLE_LEVEL)
}

/// Decodes the table of `entry`. Its literals are given as those of the link numbered `link`.
pub(super) fn parse(stored: &[u8], entry: &Entry, link: usize) -> Parsed<(Extents, Literals)> {
    let mut table = Vec::new();
    zstd::Decoder::with_buffer(stored)
        .and_then(|decoder| decoder.take(MAX_TABLE).read_to_end(&mut table))
        .map_err(|_| Error::Invalid("a table is not valid zstd"))?;
    let mut input = Cursor::new(&table);
    let (extents, len) = parse_instructions(&mut input, entry, link)?;
    let segment_len = input.up_to(MAX_SEGMENT)? as u64;
    require(segment_len > 0, "its segments are empty")?;
    let mut literals = Literals { len, segment_len, ..Literals::default() };
    let mut end = 0;
    for _ in 0..len.div_ceil(segment_len) {
        let stored = input.up_to(2 * MAX_SEGMENT)? as u64;
        require(stored > 0, "a segment is empty")?;
        end += stored;
        literals.segments.push(Segment { end, crc: input.word()? });
    }
    require(end == entry.segment_bytes, "its segments do not have the length that it declares")?;
    let keys = (len + 1).saturating_sub(KEY as u64).div_ceil(STRIDE);
    require(input.rest().len() as u64 == 8 * keys, "a table has the wrong length")?;
    let fingerprints = input.rest().as_chunks().0.iter();
    literals.fingerprints = fingerprints.map(|&bytes| u64::from_le_bytes(bytes)).collect();
    Ok((extents, literals))
}

/// Also returns how many literals the instructions use.
fn parse_instructions(
    input: &mut Cursor<'_>,
    entry: &Entry,
    link: usize,
) -> Parsed<(Extents, u64)> {
    let count = input.up_to(MAX_EXTENTS / 2)?;
    let mut column = || {
        let start = *input;
        (0..count).try_for_each(|_| input.number().map(drop)).map(|()| start)
    };
    let [mut lengths, mut copies, mut steps] = [column()?, column()?, column()?];
    let (mut extents, mut used, mut end) = (Extents::default(), 0, 0);
    for _ in 0..count {
        let (literals, copied) = (lengths.number()?, copies.number()?);
        let from = varint::take_step(end, steps.number()?);
        require(literals + copied <= entry.size - extents.size(), "it is longer than it declares")?;
        require(
            from <= MAX_OBJECT_SIZE && (entry.is_delta || copied == 0),
            "a copy has no source",
        )?;
        extents.push(Origin::literal(link, used), literals);
        extents.push(Origin::base(from), copied);
        (used, end) = (used + literals, from + copied);
    }
    require(extents.size() == entry.size, "it is shorter than it declares")?;
    Ok((extents, used))
}
