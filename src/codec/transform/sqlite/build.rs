//! Builds the pages of a database from the rows of its trees and their layout.
//!
//! ```text
//! shape  = page*                                    one for the root of each tree
//! page   = number, 4 * spare + 2 * ordered, row*    a leaf, with room for `spare` rows more
//!        | number, 4 * cells + 2 * ordered + 1, (page, row | key)*, page
//! row    = number*                                  of its overflow pages
//! key    = step from the id of the last row
//! number = 2 * step from the tree's last page plus 1, + 1 if it has a patch
//! ```

use super::super::parts::Joining;
use super::super::space::{Outcome, Space};
use super::super::spill::Spill;
use super::page::{self, Cell, Geometry, Kind, Page};
use super::placement::Placement;
use super::record::Rows;
use super::{Layout, MAX_DEPTH};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

const UNCLAIMED: u32 = u32::MAX;

/// A database in the making.
pub(super) struct Builder<'l> {
    geometry: Geometry,
    layout: Layout<Cursor<'l>>,
    /// The pages in the order in which they were built, which is not that of the file.
    built: Spill<'l>,
    /// For each page of the file, its place among those, or [`UNCLAIMED`].
    places: Vec<u32>,
    last_page: u32,
}

/// A page that the shape has named.
#[derive(Clone, Copy)]
struct Claim {
    number: u32,
    has_patch: bool,
}

impl<'l> Builder<'l> {
    pub(super) fn new(
        (geometry, pages): (Geometry, usize),
        layout: Layout<Cursor<'l>>,
        space: &'l dyn Space,
    ) -> Self {
        let size = pages * geometry.page_size;
        let mut built = Spill::new(space, size);
        built.reserve(size.min(space.heap_limit()));
        Builder { geometry, layout, built, places: vec![UNCLAIMED; pages], last_page: 0 }
    }

    /// Builds the next tree.
    pub(super) fn tree(&mut self, is_index: bool, rows: &[u8]) -> Parsed<()> {
        let mut rows = Rows::new(rows);
        self.last_page = 0;
        self.page(is_index, &mut rows, 0)?;
        require(rows.next().is_none(), "a tree has more rows than its pages hold")
    }

    /// Writes the file. The pages that belong to no tree come from `rest`.
    pub(super) fn finish(self, rest: &[u8], joining: &mut Joining<'_, '_>) -> Outcome<()> {
        varint::finished(&[self.layout.shape, self.layout.orders, self.layout.patches])?;
        let (built, mut rest, size) =
            (self.built.finish()?, Cursor::new(rest), self.geometry.page_size);
        for run in self
            .places
            .chunk_by(|&last, &next| next != UNCLAIMED && last.checked_add(1) == Some(next))
        {
            joining.put(match run[0] {
                UNCLAIMED => rest.take(size)?,
                first => &built[first as usize * size..][..run.len() * size],
            })?;
        }
        joining.put(rest.rest())
    }

    /// Builds a page and all below it, and gives its number.
    fn page(&mut self, is_index: bool, rows: &mut Rows<'_>, depth: usize) -> Parsed<u32> {
        require(depth < MAX_DEPTH, "a tree is too deep")?;
        let (geometry, claim) = (self.geometry, self.claim()?);
        let form = self.layout.shape.up_to(geometry.usable)?;
        let kind = Kind { is_index, is_leaf: form & 1 == 0 };
        let count = match kind.is_leaf {
            true => geometry.fit(kind, rows.clone()).checked_sub(form >> 2),
            false => Some(form >> 2),
        };
        let count = count.ok_or(Error::Invalid("a leaf has room for fewer rows than it spares"))?;
        let mut page =
            Page { number: claim.number, kind, cells: Vec::with_capacity(count), right: 0 };
        for _ in 0..count {
            let child = if kind.is_leaf { 0 } else { self.page(is_index, rows, depth + 1)? };
            let mut cell = Cell::default();
            if kind.has_records() {
                let row = rows.row()?;
                cell = Cell::of(row, kind, geometry);
                if cell.overflows() {
                    cell.overflow = self.overflow(&row.record[cell.local.len()..])?;
                }
            } else {
                cell.id = varint::take_step(rows.id, self.layout.shape.wide()?);
            }
            page.cells.push(Cell { child, ..cell });
        }
        if !kind.is_leaf {
            page.right = self.page(is_index, rows, depth + 1)?;
        }
        let sizes: Vec<usize> = page.cells.iter().map(|cell| cell.size(kind)).collect();
        let placement = match form & 2 {
            0 => Placement::packed(&sizes, geometry.usable)?,
            _ => Placement::take(&mut self.layout.orders, &sizes, geometry.usable)?,
        };
        self.write(claim, |out| page::compose(&page, &placement, out))?;
        Ok(claim.number)
    }

    /// Builds the pages that hold the end of a record, and gives the number of the first.
    fn overflow(&mut self, bytes: &[u8]) -> Parsed<u32> {
        let first = self.claim()?;
        let (mut claim, mut chunks) = (first, bytes.chunks(self.geometry.overflow()));
        while let Some(held) = chunks.next() {
            let end = Claim { number: 0, has_patch: false };
            let next = if chunks.len() > 0 { self.claim()? } else { end };
            self.write(claim, |out| {
                page::compose_overflow(next.number, held, out);
                Ok(())
            })?;
            claim = next;
        }
        Ok(first.number)
    }

    /// Reads the number of the next page from the shape, and makes sure that no page is built
    /// twice.
    fn claim(&mut self) -> Parsed<Claim> {
        let written = self.layout.shape.number()?;
        let at = varint::take_step(self.last_page.into(), written >> 1);
        let place = usize::try_from(at).ok().and_then(|at| self.places.get_mut(at));
        let is_free = place.is_some_and(|place| std::mem::replace(place, 0) == UNCLAIMED);
        require(is_free, "a page is outside its database, or is built twice")?;
        self.last_page = at as u32 + 1;
        Ok(Claim { number: self.last_page, has_patch: written & 1 != 0 })
    }

    fn write(&mut self, claim: Claim, compose: impl FnOnce(&mut [u8]) -> Parsed<()>) -> Parsed<()> {
        self.built.settle();
        let (size, start) = (self.geometry.page_size, self.built.len());
        self.places[claim.number as usize - 1] = (self.built.total() / size) as u32;
        self.built.resize(start + size, 0);
        let out = &mut self.built[start..];
        compose(out)?;
        if claim.has_patch { page::take_patch(&mut self.layout.patches, out) } else { Ok(()) }
    }
}
