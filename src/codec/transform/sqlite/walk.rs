//! Reads the b-trees of a database into rows and a layout. [`build`](super::build) is the inverse,
//! and has the grammar.

use super::super::recipe::big_endian;
use super::super::space::{Bytes, Outcome, Space};
use super::super::spill::Spill;
use super::page::{self, Cell, Geometry, Kind, Page};
use super::placement::{self, Placement};
use super::record::Rows;
use super::{Layout, MAX_DEPTH};
use crate::codec::varint::{self, Cursor};

/// A table or an index, taken apart.
pub(super) struct Tree {
    pub is_index: bool,
    pub rows: Bytes<'static>,
    pub layout: Layout<Bytes<'static>>,
}

/// Reads each page of a file at most once, whatever its pointers say.
pub(super) struct Walker<'a> {
    file: &'a [u8],
    pub geometry: Geometry,
    space: &'a dyn Space,
    visited: Vec<bool>,
    /// The pages of the trees that proved sound.
    described: Vec<bool>,
}

impl<'a> Walker<'a> {
    pub(super) fn new(file: &'a [u8], geometry: Geometry, space: &'a dyn Space) -> Self {
        let visited = vec![false; file.len() / geometry.page_size];
        Walker { file, geometry, space, described: visited.clone(), visited }
    }

    /// Reads the tree whose root is the page `root`. Returns `None` if any part of it is unsound.
    pub(super) fn tree(&mut self, root: u32) -> Outcome<Option<Tree>> {
        let Some(bytes) = self.bytes(root) else { return Ok(None) };
        let is_index = bytes[page::header_at(root)] & 1 == 0;
        let [rows, orders, patches, mut written] = [(); 4].map(|()| self.spill());
        let mut walk = Walk {
            walker: self,
            is_index,
            rows,
            orders,
            patches,
            shape: Vec::new(),
            leaves: Vec::new(),
            pages: Vec::new(),
            last_id: 0,
            expected: Vec::new(),
        };
        if walk.page(root, 0).is_none() {
            return Ok(None);
        }
        let Walk { rows, orders, patches, mut shape, leaves, pages, .. } = walk;
        let rows = rows.finish()?;
        for Leaf { slot, rows_at, last_id, cells } in leaves {
            let next = Rows::after(last_id, &rows[rows_at..]);
            let fit = self.geometry.fit(Kind { is_index, is_leaf: true }, next);
            let Some(spare) = fit.checked_sub(cells) else { return Ok(None) };
            shape[slot] |= (spare as u64) << 2;
        }
        shape.into_iter().for_each(|number| varint::put(&mut written, number));
        pages.into_iter().for_each(|number| self.described[number as usize - 1] = true);
        let [shape, orders, patches] = [written, orders, patches].map(Spill::finish);
        let layout = Layout { shape: shape?, orders: orders?, patches: patches? };
        Ok(Some(Tree { is_index, rows, layout }))
    }

    /// The pages that belong to no sound tree, and any bytes after the last page.
    pub(super) fn rest(&self) -> Outcome<Bytes<'static>> {
        let (pages, mut rest) = (self.file.chunks(self.geometry.page_size), self.spill());
        let others = pages.enumerate().filter(|&(at, _)| self.described.get(at) != Some(&true));
        others.for_each(|(_, page)| rest.put(page));
        Ok(rest.finish()?)
    }

    pub(super) fn spill(&self) -> Spill<'a> {
        Spill::new(self.space, self.file.len())
    }

    fn bytes(&self, number: u32) -> Option<&'a [u8]> {
        self.file.chunks_exact(self.geometry.page_size).nth((number as usize).checked_sub(1)?)
    }
}

/// A leaf page. The shape stores how many more rows it would have had room for, which is known only
/// once the rows after it have been read.
struct Leaf {
    /// The place in the shape that gets the count.
    slot: usize,
    rows_at: usize,
    last_id: u64,
    cells: usize,
}

/// The work on one tree.
struct Walk<'w, 'a> {
    walker: &'w mut Walker<'a>,
    is_index: bool,
    rows: Spill<'a>,
    orders: Spill<'a>,
    patches: Spill<'a>,
    shape: Vec<u64>,
    leaves: Vec<Leaf>,
    pages: Vec<u32>,
    last_id: u64,
    /// Room to compose a page in.
    expected: Vec<u8>,
}

impl<'a> Walk<'_, 'a> {
    fn page(&mut self, number: u32, depth: usize) -> Option<()> {
        let (geometry, slot) = (self.walker.geometry, self.shape.len());
        let bytes = self.visit(number).filter(|_| depth < MAX_DEPTH)?;
        let (page, offsets) = self.parse(number, &bytes[..geometry.usable])?;
        let (kind, cells) = (page.kind, page.cells.len());
        if kind.is_leaf {
            let (rows_at, last_id) = (self.rows.total(), self.last_id);
            self.leaves.push(Leaf { slot: slot + 1, rows_at, last_id, cells });
        }
        self.shape.push(if kind.is_leaf { 0 } else { (cells as u64) << 2 | 1 });
        for cell in &page.cells {
            if !kind.is_leaf {
                self.page(cell.child, depth + 1)?;
            }
            match kind.has_records() {
                true => self.row(cell)?,
                false => self.shape.push(varint::step(self.last_id, cell.id)),
            }
        }
        if !kind.is_leaf {
            self.page(page.right, depth + 1)?;
        }

        let sizes: Vec<usize> = page.cells.iter().map(|cell| cell.size(kind)).collect();
        let mut placement = Placement::packed(&sizes, geometry.usable).ok()?;
        if placement.offsets != offsets {
            let orders = &mut self.orders;
            let start = orders.len();
            placement::put(orders, &offsets, &sizes, geometry.usable)?;
            let mut order = Cursor::new(&orders[start..]);
            placement = Placement::take(&mut order, &sizes, geometry.usable).ok()?;
            self.shape[slot + 1] |= 2;
        }
        page::compose(&page, &placement, self.blank()).ok()?;
        self.patch(slot, bytes);
        Some(())
    }

    /// What a page says, and where its cells are.
    fn parse(&self, number: u32, bytes: &'a [u8]) -> Option<(Page<'a>, Vec<usize>)> {
        let header = &bytes[page::header_at(number)..];
        let kind = Kind { is_index: self.is_index, is_leaf: header[0] & 8 != 0 };
        let count = big_endian(&header[3..5]) as usize;
        let pointers = header[kind.header_len()..].get(..2 * count)?.chunks_exact(2);
        let offsets: Vec<usize> = pointers.map(|pointer| big_endian(pointer) as usize).collect();
        let cell = |&offset: &usize| Cell::read(bytes.get(offset..)?, kind, self.walker.geometry);
        let cells: Vec<_> = offsets.iter().map(cell).collect::<Option<_>>()?;
        // Cells that overlap could make far more rows than the file has bytes.
        let fits = cells.iter().map(|cell| cell.size(kind)).sum::<usize>() < bytes.len();
        let page = Page { number, kind, cells, right: big_endian(&header[8..12]) as u32 };
        (fits && header[0] == kind.byte()).then_some((page, offsets))
    }

    /// Adds the record of a cell to the rows, with what it has in overflow pages.
    fn row(&mut self, cell: &Cell<'_>) -> Option<()> {
        let expected = self.last_id.wrapping_add(1);
        self.last_id = if self.is_index { expected } else { cell.id };
        varint::put(&mut self.rows, varint::step(expected, self.last_id));
        varint::put(&mut self.rows, cell.len as u64);
        self.rows.extend_from_slice(cell.local);
        let (mut left, mut next) = (cell.len - cell.local.len(), cell.overflow);
        while left > 0 {
            let (slot, bytes) = (self.shape.len(), self.visit(next)?);
            let held = &bytes[4..][..left.min(self.walker.geometry.overflow())];
            left -= held.len();
            next = if left > 0 { big_endian(&bytes[..4]) as u32 } else { 0 };
            self.rows.extend_from_slice(held);
            page::compose_overflow(next, held, self.blank());
            self.patch(slot, bytes);
        }
        Some(())
    }

    /// Adds the number of a page to the shape, and returns its bytes. Returns `None` for a page
    /// that has been visited before.
    fn visit(&mut self, number: u32) -> Option<&'a [u8]> {
        let bytes = self.walker.bytes(number)?;
        let is_new = !std::mem::replace(&mut self.walker.visited[number as usize - 1], true);
        let expected = self.pages.last().map_or(1, |&last| u64::from(last) + 1);
        self.shape.push(varint::step(expected, number.into()) << 1);
        self.pages.push(number);
        is_new.then_some(bytes)
    }

    fn blank(&mut self) -> &mut [u8] {
        self.expected.clear();
        self.expected.resize(self.walker.geometry.page_size, 0);
        &mut self.expected
    }

    /// Notes how a page, whose number is at `slot` in the shape, differs from the composed one.
    /// That ends the work on the page.
    fn patch(&mut self, slot: usize, bytes: &[u8]) {
        let differs = page::put_patch(&mut self.patches, &self.expected, bytes);
        self.shape[slot] |= u64::from(differs);
        [&mut self.rows, &mut self.orders, &mut self.patches].into_iter().for_each(Spill::settle);
    }
}
