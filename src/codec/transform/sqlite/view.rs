//! The *row view* of a database: its trees by column, for a delta to copy from.
//!
//! The view is a file format, unlike the `split` that it resembles. It takes the trees from
//! [`walk`](super::walk) and the values from [`columns`](super::columns), so a change to what
//! those write must leave the view as it is. `docs/formats/sqlite.md` specifies it.

use super::super::space::Outcome;
use super::super::view::Viewing;
use super::{Named, columns, read_trees, take_row, walker};
use crate::codec::Error;

/// The rows of a tree are turned into columns in stretches that end once they have this many bytes.
const STRETCH: usize = 4 << 20;

pub(in super::super) fn write_view(file: &[u8], viewing: &mut Viewing<'_>) -> Outcome<()> {
    const NO_DATABASE: Error = Error::Invalid("a base lacks a database that its delta needs");
    let mut walker = walker(file, viewing.space).ok_or(NO_DATABASE)?;
    for Named { tree, .. } in read_trees(&mut walker)?.ok_or(NO_DATABASE)? {
        let mut rest = &tree.rows[..];
        while !rest.is_empty() {
            let start = rest;
            while start.len() - rest.len() < STRETCH && take_row(&mut rest).is_some() {}
            let rows = &start[..start.len() - rest.len()];
            // A stretch that one huge row has lengthened stays as it is, and so off the heap.
            let parts = if rows.len() <= 4 * STRETCH { columns::of(rows)? } else { None };
            match parts {
                Some(parts) => parts.iter().try_for_each(|part| viewing.put(part))?,
                None => viewing.put(rows)?,
            }
        }
        let layout = [tree.layout.shape, tree.layout.orders, tree.layout.patches];
        layout.iter().try_for_each(|part| viewing.put(part))?;
    }
    Ok(())
}
