//! Where in its page each cell lies.
//!
//! A fresh page has its cells in key order from its end downwards, with nothing between them.
//! Any other page has an *order*:
//!
//! ```text
//! order = choice for each cell, gaps, (cells since the last gap, its bytes)*
//! ```
//!
//! The cells are listed from the end of the page downwards. Each *choice* picks the next one:
//! starting after the last pick, it skips that many of the unplaced cells in key order, wrapping
//! round. A page that is nearly in key order therefore has mostly zeros.

use std::ops::Range;

use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

const TOO_FULL: Error = Error::Invalid("the cells of a page do not fit in it");

pub(super) struct Placement {
    /// The offset of each cell, in key order.
    pub offsets: Vec<usize>,
    /// The free room between cells, from the page's end downwards.
    pub gaps: Vec<Range<usize>>,
    /// The offset of the lowest cell.
    pub start: usize,
}

impl Placement {
    /// The placement in a fresh page, of cells with these `sizes`. The page has room up to `end`.
    pub(super) fn packed(sizes: &[usize], end: usize) -> Parsed<Placement> {
        let start = end.checked_sub(sizes.iter().sum()).ok_or(TOO_FULL)?;
        let mut at = end;
        let offsets = sizes.iter().map(|size| {
            at -= size;
            at
        });
        Ok(Placement { offsets: offsets.collect(), gaps: Vec::new(), start })
    }

    /// Reads an order.
    pub(super) fn take(orders: &mut Cursor<'_>, sizes: &[usize], end: usize) -> Parsed<Placement> {
        let (mut unplaced, mut at) = ((0..sizes.len() as u16).collect::<Vec<_>>(), 0);
        let mut cells = Vec::with_capacity(sizes.len());
        while !unplaced.is_empty() {
            at = (at + orders.up_to(unplaced.len() - 1)?) % unplaced.len();
            cells.push((usize::from(unplaced.remove(at)), 0));
        }
        let mut after = &mut cells[..];
        for _ in 0..orders.up_to(sizes.len())? {
            let since = orders.up_to(after.len())?;
            let (cell, rest) = after[since..].split_first_mut().ok_or(TOO_FULL)?;
            (cell.1, after) = (orders.up_to(end)?, rest);
        }
        let (mut offsets, mut gaps, mut start) = (vec![0; sizes.len()], Vec::new(), end);
        for (cell, gap) in cells {
            let above = start;
            start = start.checked_sub(gap + sizes[cell]).ok_or(TOO_FULL)?;
            offsets[cell] = start;
            gaps.extend((gap > 0).then(|| above - gap..above));
        }
        Ok(Placement { offsets, gaps, start })
    }
}

/// Writes the order of cells that lie at `offsets`. Returns `None` if they overlap or pass the
/// `end`.
pub(super) fn put(
    orders: &mut Vec<u8>,
    offsets: &[usize],
    sizes: &[usize],
    mut end: usize,
) -> Option<()> {
    let (mut unplaced, mut at) = ((0..sizes.len() as u16).collect::<Vec<_>>(), 0);
    let mut cells = unplaced.clone();
    cells.sort_by_key(|&cell| std::cmp::Reverse(offsets[usize::from(cell)]));
    let (mut gaps, mut since) = (Vec::new(), 0);
    for cell in cells {
        let last = std::mem::replace(&mut at, unplaced.binary_search(&cell).ok()?);
        varint::put(orders, ((at + unplaced.len() - last) % unplaced.len()) as u64);
        let cell = usize::from(unplaced.remove(at));
        match end.checked_sub(offsets[cell] + sizes[cell])? {
            0 => since += 1,
            gap => gaps.push([std::mem::take(&mut since), gap as u64]),
        }
        end = offsets[cell];
    }
    varint::put(orders, gaps.len() as u64);
    gaps.into_iter().flatten().for_each(|number| varint::put(orders, number));
    Some(())
}
