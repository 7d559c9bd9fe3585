//! The pages of a b-tree: their cells, and how SQLite usually lays them out.
//!
//! Splitting and joining both [`compose`] a page from its cells. What the real page has besides
//! is its *patch*:
//!
//! ```text
//! patch = (length, bytes to skip first, the bytes)*, 0
//! ```

use super::super::recipe::big_endian;
use super::placement::Placement;
use super::record::{Row, Rows};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// The file's own header, which comes before that of page 1.
const FILE_HEADER: usize = 100;
/// SQLite gives a cell at least the room of the header of a free block.
const LEAST_CELL: usize = 4;
/// A piece of a patch ends at this many unchanged bytes. Fewer are cheaper to repeat than to start
/// a new piece for.
const PATCH_GAP: usize = 4;

/// The size of a database's pages, and how much of each holds cells.
#[derive(Clone, Copy)]
pub(super) struct Geometry {
    pub page_size: usize,
    pub usable: usize,
}

impl Geometry {
    pub(super) fn new(page_size: usize, reserved: u8) -> Option<Geometry> {
        let usable = page_size.checked_sub(reserved.into())?;
        (page_size.is_power_of_two() && usable >= 480).then_some(Geometry { page_size, usable })
    }

    /// The bytes of a record that one overflow page holds, after the number of the next.
    pub(super) fn overflow(self) -> usize {
        self.usable - 4
    }

    /// How many bytes of a record of `len` bytes lie in its cell, by SQLite's rule. The rest go to
    /// overflow pages.
    #[inline]
    fn local(self, kind: Kind, len: usize) -> usize {
        let share = |parts: usize| (self.usable - 12) * parts / 255 - 23;
        let most = if kind.is_index { share(64) } else { self.usable - 35 };
        if len <= most {
            return len;
        }
        let remainder = share(32) + (len - share(32)) % self.overflow();
        if remainder <= most { remainder } else { share(32) }
    }

    /// How many of the next `rows` a leaf has room for.
    pub(super) fn fit(self, kind: Kind, rows: Rows<'_>) -> usize {
        let mut room = self.usable - kind.header_len();
        let fits = |row: &Row<'_>| {
            let size = Cell::of(*row, kind, self).size(kind) + 2;
            room.checked_sub(size).inspect(|&left| room = left).is_some()
        };
        rows.map_while(Result::ok).take_while(fits).count()
    }
}

/// One of the four kinds of b-tree page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Kind {
    pub is_index: bool,
    pub is_leaf: bool,
}

impl Kind {
    /// The byte with which such a page starts.
    pub(super) fn byte(self) -> u8 {
        (if self.is_index { 2 } else { 5 }) + if self.is_leaf { 8 } else { 0 }
    }

    pub(super) fn header_len(self) -> usize {
        if self.is_leaf { 8 } else { 12 }
    }

    /// The inner pages of a table hold only row ids.
    pub(super) fn has_records(self) -> bool {
        self.is_index || self.is_leaf
    }
}

/// Where the header of a page starts.
pub(super) fn header_at(number: u32) -> usize {
    if number == 1 { FILE_HEADER } else { 0 }
}

/// One cell. Its page's [`Kind`] says which fields count.
#[derive(Clone, Copy, Default)]
pub(super) struct Cell<'a> {
    pub child: u32,
    pub id: u64,
    /// The length of the whole record.
    pub len: usize,
    /// As much of the record as lies in the page.
    pub local: &'a [u8],
    /// The first page with the rest of it.
    pub overflow: u32,
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn of(row: Row<'a>, kind: Kind, geometry: Geometry) -> Self {
        let local = &row.record[..geometry.local(kind, row.record.len())];
        Cell { id: row.id, len: row.record.len(), local, ..Cell::default() }
    }

    /// The cell with which `input` starts.
    pub(super) fn read(mut input: &'a [u8], kind: Kind, geometry: Geometry) -> Option<Self> {
        let mut cell = Cell::default();
        if !kind.is_leaf {
            cell.child = big_endian(input.split_off(..4)?) as u32;
        }
        if kind.has_records() {
            cell.len = usize::try_from(varint::read_sqlite(&mut input)?).ok()?;
        }
        if !kind.is_index {
            cell.id = varint::read_sqlite(&mut input)?;
        }
        cell.local = input.split_off(..geometry.local(kind, cell.len))?;
        if cell.overflows() {
            cell.overflow = big_endian(input.get(..4)?) as u32;
        }
        Some(cell)
    }

    pub(super) fn overflows(&self) -> bool {
        self.local.len() < self.len
    }

    /// The room that it takes in its page, without its pointer.
    #[inline]
    pub(super) fn size(&self, kind: Kind) -> usize {
        let numbers = usize::from(kind.has_records()) * varint::sqlite_len(self.len as u64)
            + usize::from(!kind.is_index) * varint::sqlite_len(self.id);
        let pages = usize::from(!kind.is_leaf) + usize::from(self.overflows());
        (numbers + 4 * pages + self.local.len()).max(LEAST_CELL)
    }

    /// Writes it at the start of `out`, which has room for it.
    #[inline]
    fn write(&self, kind: Kind, out: &mut [u8]) {
        let mut at = 0;
        if !kind.is_leaf {
            out[..4].copy_from_slice(&self.child.to_be_bytes());
            at = 4;
        }
        if kind.has_records() {
            at += varint::write_sqlite(&mut out[at..], self.len as u64);
        }
        if !kind.is_index {
            at += varint::write_sqlite(&mut out[at..], self.id);
        }
        out[at..][..self.local.len()].copy_from_slice(self.local);
        if self.overflows() {
            out[at + self.local.len()..][..4].copy_from_slice(&self.overflow.to_be_bytes());
        }
    }
}

/// The content of one page of a b-tree, apart from where its cells lie.
pub(super) struct Page<'a> {
    pub number: u32,
    pub kind: Kind,
    pub cells: Vec<Cell<'a>>,
    /// The child of an inner page that follows its last cell.
    pub right: u32,
}

/// Writes a page into `out`, which is all zeros.
pub(super) fn compose(page: &Page<'_>, placement: &Placement, out: &mut [u8]) -> Parsed<()> {
    let header = header_at(page.number);
    let pointers = header + page.kind.header_len();
    require(pointers + 2 * page.cells.len() <= placement.start, "a page has too many cells")?;
    let put = |out: &mut [u8], at: usize, number: usize| {
        out[at..at + 2].copy_from_slice(&(number as u16).to_be_bytes());
    };
    for (index, (cell, &offset)) in page.cells.iter().zip(&placement.offsets).enumerate() {
        put(out, pointers + 2 * index, offset);
        cell.write(page.kind, &mut out[offset..]);
    }
    // Gaps are linked from the lowest up, unless they are too small to hold a link.
    let (mut first_free, mut fragments) = (0, 0);
    for gap in &placement.gaps {
        if gap.len() < LEAST_CELL {
            fragments += gap.len();
        } else {
            put(out, gap.start, std::mem::replace(&mut first_free, gap.start));
            put(out, gap.start + 2, gap.len());
        }
    }
    out[header] = page.kind.byte();
    put(out, header + 1, first_free);
    put(out, header + 3, page.cells.len());
    put(out, header + 5, placement.start);
    out[header + 7] = fragments as u8;
    if !page.kind.is_leaf {
        out[header + 8..pointers].copy_from_slice(&page.right.to_be_bytes());
    }
    Ok(())
}

/// Writes an overflow page into `out`, which is all zeros.
pub(super) fn compose_overflow(next: u32, bytes: &[u8], out: &mut [u8]) {
    out[..4].copy_from_slice(&next.to_be_bytes());
    out[4..][..bytes.len()].copy_from_slice(bytes);
}

/// Writes the patch from the `expected` page to the `actual` one. If they are equal, writes nothing
/// and returns false.
pub(super) fn put_patch(patches: &mut Vec<u8>, expected: &[u8], actual: &[u8]) -> bool {
    if expected == actual {
        return false;
    }
    let mut differing = (0..actual.len()).filter(|&at| expected[at] != actual[at]).peekable();
    let mut end = 0;
    while let Some(start) = differing.next() {
        let skip = start - std::mem::replace(&mut end, start + 1);
        while let Some(at) = differing.next_if(|&at| at < end + PATCH_GAP) {
            end = at + 1;
        }
        varint::put(patches, (end - start) as u64);
        varint::put(patches, skip as u64);
        patches.extend_from_slice(&actual[start..end]);
    }
    patches.push(0);
    true
}

pub(super) fn take_patch(patches: &mut Cursor<'_>, mut page: &mut [u8]) -> Parsed<()> {
    while let len @ 1.. = patches.up_to(page.len())? {
        let skip = patches.up_to(page.len() - len)?;
        page[skip..skip + len].copy_from_slice(patches.take(len)?);
        page = &mut page[skip + len..];
    }
    Ok(())
}
