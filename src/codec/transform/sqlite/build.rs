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

use super::page::{self, Cell, Geometry, Kind, Page};
use super::placement::Placement;
use super::record::Rows;
use super::{Layout, MAX_DEPTH};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// A database in the making.
pub(super) struct Builder<'l> {
    geometry: Geometry,
    layout: Layout<Cursor<'l>>,
    file: Vec<u8>,
    built: Vec<bool>,
    last_page: u32,
}

/// A page that the shape has named.
#[derive(Clone, Copy)]
struct Claim {
    number: u32,
    has_patch: bool,
}

impl<'l> Builder<'l> {
    pub(super) fn new(geometry: Geometry, pages: usize, layout: Layout<Cursor<'l>>) -> Self {
        let (file, built) = (vec![0; pages * geometry.page_size], vec![false; pages]);
        Builder { geometry, layout, file, built, last_page: 0 }
    }

    /// Builds the next tree.
    pub(super) fn tree(&mut self, is_index: bool, rows: &[u8]) -> Parsed<()> {
        let mut rows = Rows::new(rows);
        self.last_page = 0;
        self.page(is_index, &mut rows, 0)?;
        require(rows.next().is_none(), "a tree has more rows than its pages hold")
    }

    /// Fills the pages that belong to no tree from `rest`, and returns the file.
    pub(super) fn finish(mut self, rest: &[u8]) -> Parsed<Vec<u8>> {
        varint::finished(&[self.layout.shape, self.layout.orders, self.layout.patches])?;
        let mut rest = Cursor::new(rest);
        let pages = self.file.chunks_exact_mut(self.geometry.page_size).zip(self.built);
        for (page, _) in pages.filter(|&(_, built)| !built) {
            page.copy_from_slice(rest.take(page.len())?);
        }
        self.file.extend_from_slice(rest.rest());
        Ok(self.file)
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
        let built = usize::try_from(at).ok().and_then(|at| self.built.get_mut(at));
        let is_free = built.is_some_and(|built| !std::mem::replace(built, true));
        require(is_free, "a page is outside its database, or is built twice")?;
        self.last_page = at as u32 + 1;
        Ok(Claim { number: self.last_page, has_patch: written & 1 != 0 })
    }

    fn write(&mut self, claim: Claim, compose: impl FnOnce(&mut [u8]) -> Parsed<()>) -> Parsed<()> {
        let size = self.geometry.page_size;
        let out = &mut self.file[(claim.number as usize - 1) * size..][..size];
        compose(out)?;
        if claim.has_patch { page::take_patch(&mut self.layout.patches, out) } else { Ok(()) }
    }
}
