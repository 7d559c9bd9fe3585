//! Blocks of plain bytes: each record is whole, or copies from a base with literals between.
//!
//! ```text
//! heads    0, size | records back to the base, [its size, if in another block], copies
//! inserts  literals before each copy, and after the last
//! skips    0 if the copy is as far ahead as the literals are long,
//!          else 1 + the step from the end of the last copy
//! lengths  of each copy; 0 reaches to the end of the base
//! text     the literals
//! ```
//!
//! In a block that has opened blobs, each head starts with one more number: 0 if the record is the
//! blob itself, else 1 + the size of the blob as a step from that of the last opened one.

use std::ops::Range;
use std::path::Path;

use super::block::{STREAMS, TEXT};
use super::window::Window;
use super::{Parsed, require};
use crate::codec::delta::Match;
use crate::codec::varint::{self, Cursor};
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::odb::limits::MAX_OBJECT_SIZE;

/// Keeping this many bytes of an object costs about as much as folding one instruction again. A
/// higher value makes more checkpoints, and so faster reads in any order as long as the cache holds
/// them all.
const CHECKPOINT_BYTES: u64 = 256;
/// Fewest instructions between checkpoints.
const CHECKPOINT_INSTRUCTIONS: u64 = 32;

/// One record of a block.
#[derive(Clone, Debug)]
pub(super) struct Row {
    /// The record of its base, or `None` if it is whole.
    pub base: Option<u32>,
    pub base_size: u64,
    pub size: u64,
    /// The size of the blob, if the record is its opened form.
    pub original: Option<u64>,
    pub copies: u64,
    /// Where its literals lie in the block's text.
    pub literals: Range<u64>,
    /// Where it starts in the streams of inserts, skips and lengths.
    pub starts: [usize; 3],
    /// For a numeric delta, its bytes in each of those three streams.
    pub numeric: Option<[u32; 3]>,
    /// What it costs to reach this record from the nearest checkpoint or whole object before it, in
    /// instructions or in the work of numeric deltas. At 0, this record is one of those itself.
    pub since_checkpoint: u64,
}

impl Row {
    /// Whether this object is worth keeping to shorten the chains that pass through it.
    pub(super) fn is_checkpoint(&self) -> bool {
        self.since_checkpoint == 0
    }
}

/// The records of a block, without their literals.
pub(super) struct Deltas {
    pub rows: Vec<Row>,
    /// The streams of inserts, skips and lengths.
    pub numbers: [Window; 3],
}

impl Deltas {
    /// Parses the `count` records from `first` on. Every instruction is checked here, so that later
    /// reads can trust them.
    pub(super) fn parse(
        (first, count): (u32, u32),
        [heads, inserts, skips, lengths]: [Window; TEXT],
        text_len: u64,
        has_opened: bool,
    ) -> Parsed<Deltas> {
        let numbers = [inserts, skips, lengths];
        let mut heads = Cursor::new(&heads);
        let mut cursors = numbers.each_ref().map(|stream| Cursor::new(stream));
        let (mut rows, mut literal) = (Vec::<Row>::new(), 0);
        let mut last_original = 0;
        for record in first..first + count {
            let original =
                if has_opened { take_original(&mut heads, &mut last_original)? } else { None };
            let back = heads.up_to(record as usize)? as u32;
            let mut row = Row {
                base: (back > 0).then_some(record - back),
                base_size: 0,
                size: 0,
                original,
                copies: 0,
                literals: literal..literal,
                starts: cursors.map(|cursor| cursor.at),
                numeric: None,
                since_checkpoint: 0,
            };
            if back == 0 {
                row.size = size(&mut heads)?;
                row.literals.end += row.size;
            } else {
                let base = rows.len().checked_sub(back as usize).map(|at| &rows[at]);
                row.base_size = base.map_or_else(|| size(&mut heads), |base| Ok(base.size))?;
                row.copies = heads.number()?;
                walk(&mut cursors, row.base_size, row.copies, |insert, copy| {
                    row.literals.end += insert;
                    row.size += insert + (copy.end - copy.start);
                    require(row.size <= MAX_OBJECT_SIZE, "an object is too large")
                })?;
                let since_checkpoint =
                    base.map_or(0, |base| base.since_checkpoint) + row.copies + 2;
                let due =
                    since_checkpoint >= CHECKPOINT_INSTRUCTIONS.max(row.size / CHECKPOINT_BYTES);
                row.since_checkpoint = if due { 0 } else { since_checkpoint };
            }
            literal = row.literals.end;
            rows.push(row);
        }
        require(literal == text_len, "its records and its text differ in length")?;
        varint::finished(&[heads, cursors[0], cursors[1], cursors[2]])?;
        Ok(Deltas { rows, numbers })
    }

    /// Calls `visit` with the length of each insert of a delta, and the copy that follows it.
    #[inline]
    pub(super) fn walk(
        &self,
        row: &Row,
        visit: impl FnMut(u64, Range<u64>) -> Parsed<()>,
    ) -> Parsed<()> {
        let mut cursors = self.numbers.each_ref().map(|stream| Cursor::new(stream));
        cursors.iter_mut().zip(row.starts).for_each(|(cursor, start)| cursor.at = start);
        walk(&mut cursors, row.base_size, row.copies, visit)
    }

    pub(super) fn heap_bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + self.numbers.iter().map(Window::heap_bytes).sum::<usize>()
    }
}

#[inline]
pub(super) fn size(input: &mut Cursor<'_>) -> Parsed<u64> {
    let size = input.number()?;
    require(size <= MAX_OBJECT_SIZE, "an object is too large").map(|()| size)
}

/// Reads the instructions of one delta from the three streams. After the last copy there is one
/// more insert, which is visited with an empty copy.
#[inline]
fn walk(
    [inserts, skips, lengths]: &mut [Cursor<'_>; 3],
    base_size: u64,
    copies: u64,
    mut visit: impl FnMut(u64, Range<u64>) -> Parsed<()>,
) -> Parsed<()> {
    let mut end = 0;
    for _ in 0..copies {
        let insert = size(inserts)?;
        let start = match skips.number()? {
            0 => end + insert,
            code => varint::take_step(end, code - 1),
        };
        end = match lengths.number()? {
            0 => base_size,
            len => start.saturating_add(len),
        };
        require(start < end && end <= base_size, "a copy lies outside its base")?;
        visit(insert, start..end)?;
    }
    visit(size(inserts)?, 0..0)
}

/// Writes the number with which each head starts in a block that has opened blobs. `original` is
/// the size of the blob if this record is opened. `last` is the size of the last such blob, and
/// starts at 0.
pub(crate) fn put_original(heads: &mut Vec<u8>, original: Option<u64>, last: &mut u64) {
    let step = original.map(|size| varint::step(std::mem::replace(last, size), size));
    varint::put(heads, step.map_or(0, |step| 1 + step));
}

/// Reads what [`put_original`] wrote.
pub(super) fn take_original(heads: &mut Cursor<'_>, last: &mut u64) -> Parsed<Option<u64>> {
    let Some(step) = heads.number()?.checked_sub(1) else { return Ok(None) };
    *last = varint::take_step(*last, step);
    require(*last <= MAX_OBJECT_SIZE, "an opened file is too large").map(|()| Some(*last))
}

/// The head of a whole record, whose content goes in the text.
pub(crate) fn put_whole(heads: &mut Vec<u8>, size: u64) {
    heads.push(0);
    varint::put(heads, size);
}

/// The head of a delta whose base is `back` records before it. `outside` is
/// the size of the base if that is in another block.
pub(crate) fn put_delta(heads: &mut Vec<u8>, back: u32, outside: Option<u64>, copies: u64) {
    [back.into()].into_iter().chain(outside).chain([copies]).for_each(|n| varint::put(heads, n));
}

/// Writes one delta's part of every stream but the heads.
pub(crate) struct DeltaWriter<'a> {
    target: &'a [u8],
    base_len: usize,
    /// Where the last copy ended, in the target and in the base.
    ends: (usize, usize),
    copies: u64,
    parts: [Spool; STREAMS - 1],
    number: Vec<u8>,
}

impl<'a> DeltaWriter<'a> {
    /// Bytes of each part that are kept on the heap.
    const HEAP: usize = 2 << 20;

    pub(crate) fn new(target: &'a [u8], base_len: usize, scratch: &Path) -> Self {
        let parts = std::array::from_fn(|_| Spool::new(scratch, Self::HEAP));
        DeltaWriter { target, base_len, ends: (0, 0), copies: 0, parts, number: Vec::new() }
    }

    /// Where the last copy ended, in the target and in the base.
    pub(crate) fn ends(&self) -> (usize, usize) {
        self.ends
    }

    /// Adds a copy, and as literals whatever lies between the last one and it.
    pub(crate) fn copy(&mut self, copy: Match) -> Result<()> {
        let (insert, end) = (copy.start - self.ends.0, copy.from + copy.len());
        self.insert(copy.start)?;
        let is_in_step = copy.from == self.ends.1 + insert;
        self.put(
            1,
            if is_in_step { 0 } else { 1 + varint::step(self.ends.1 as u64, copy.from as u64) },
        )?;
        self.put(2, if end == self.base_len { 0 } else { copy.len() as u64 })?;
        self.ends = (copy.end, end);
        self.copies += 1;
        Ok(())
    }

    /// The number of copies, and the parts.
    pub(crate) fn finish(mut self) -> Result<(u64, [Content; STREAMS - 1])> {
        self.insert(self.target.len())?;
        let [inserts, skips, lengths, text] = self.parts.map(Spool::finish);
        Ok((self.copies, [inserts?, skips?, lengths?, text?]))
    }

    fn insert(&mut self, end: usize) -> Result<()> {
        self.put(0, (end - self.ends.0) as u64)?;
        self.parts[3].append(&self.target[self.ends.0..end])
    }

    fn put(&mut self, part: usize, number: u64) -> Result<()> {
        self.number.clear();
        varint::put(&mut self.number, number);
        self.parts[part].append(&self.number)
    }
}
