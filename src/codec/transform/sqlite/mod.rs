//! Opens an SQLite database into the rows of its tables.
//!
//! When rows move between pages, cell pointers, row ids and page numbers break every long copy.
//! So each b-tree is read in key order into a list of rows, which [`columns`] splits further, and
//! the pages are described by how they differ from what SQLite usually writes. An index that is
//! its table sorted is not stored at all. Pages that belong to no sound tree stay as they are.
//!
//! ```text
//! parts  = the rows of each stored tree, shape, orders, patches, other pages
//! recipe = page size, reserved bytes, pages, trees, tree*
//! tree   = TABLE | INDEX | DERIVED, its table, definition
//! ```

mod build;
mod columns;
mod index;
mod page;
mod placement;
mod record;
mod sort;
#[cfg(all(test, feature = "sqlite"))]
mod tests;
mod view;
mod walk;

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::build::Builder;
pub(super) use self::columns::COLUMNS;
use self::index::Definition;
use self::page::Geometry;
use self::record::Rows;
pub(super) use self::record::take_row;
pub(super) use self::view::write_view;
use self::walk::{Tree, Walker};
use super::parts::{Joining, Parts, Role};
use super::recipe::big_endian;
use super::space::{Bytes, Outcome, Space};
use super::{MAX_PARTS, Transform};
use crate::codec::features::DATABASES;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, require};

pub(super) const SQLITE: Transform = Transform {
    name: "sqlite",
    tag: 10,
    feature: DATABASES,
    recognise: |bytes, _| is_database(bytes),
    split,
    join,
};

/// The largest database that is opened without windows, which takes about its size in heap.
pub(super) const MAX_IN_ONE_PIECE: usize = 64 << 20;
/// The largest database that a reader rebuilds, unless the opened form states its own limit.
pub(super) const MAX_DATABASE: usize = 256 << 20;
/// The most pages that SQLite can number.
const MAX_PAGES: u64 = u32::MAX as u64 - 1;
/// The most indexes that are derived from one table. Deriving each one reads the whole table.
const MAX_DERIVED: u8 = 16;
/// The most levels of a tree. SQLite allows 20.
const MAX_DEPTH: usize = 32;

/// The fewest bytes of rows that are worth sorting on several threads.
const PARALLEL_FROM: usize = 256 << 10;

const TABLE: u8 = 0;
const INDEX: u8 = 1;
const DERIVED: u8 = 2;

/// The three streams that describe the pages of the trees. `T` is a buffer while splitting, and a
/// cursor while joining.
struct Layout<T> {
    /// Each page's number and count of cells.
    shape: T,
    /// Where the cells lie in pages that do not have them packed in key order.
    orders: T,
    /// The bytes that are not as the rest suggests, such as leftovers in free space.
    patches: T,
}

pub(super) fn is_database(bytes: &[u8]) -> bool {
    bytes.starts_with(b"SQLite format 3\0") && bytes.len() >= 512
}

/// A walker over the pages of `file`, if its header is that of a database.
fn walker<'a>(file: &'a [u8], space: &'a dyn Space) -> Option<Walker<'a>> {
    let page_size = match big_endian(is_database(file).then(|| &file[16..18])?) {
        1 => 1 << 16,
        size => size as usize,
    };
    Some(Walker::new(file, Geometry::new(page_size, file[20])?, space))
}

fn split<'a>(file: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let space = parts.space();
    let Some(mut walker) = walker(file, space) else { return Ok(None) };
    let Some(trees) = read_trees(&mut walker)? else { return Ok(None) };

    let (mut recipe, page_size) = (Vec::new(), walker.geometry.page_size);
    for number in [page_size, file[20].into(), file.len() / page_size, trees.len()] {
        varint::put(&mut recipe, number as u64);
    }
    let (mut derived, mut stored) = (vec![0; trees.len()], Vec::new());
    let [mut shape, mut orders, mut patches] = [(); 3].map(|()| walker.spill());
    for Named { name, tree, table } in &trees {
        if let Some(table) = table.filter(|&table| derived[table] < MAX_DERIVED)
            && let Some(definition) = Definition::find(&trees[table].tree.rows, &tree.rows, space)?
        {
            derived[table] += 1;
            recipe.push(DERIVED);
            varint::put(&mut recipe, table as u64);
            definition.put(&mut recipe);
        } else {
            recipe.push(if tree.is_index { INDEX } else { TABLE });
            stored.push((name.clone(), Role::Rows, tree.rows.clone()));
        }
        shape.put(&tree.layout.shape);
        orders.put(&tree.layout.orders);
        patches.put(&tree.layout.patches);
    }
    let others = [shape.finish()?, orders.finish()?, patches.finish()?, walker.rest()?];
    stored.extend(others.map(|part| (Vec::new(), Role::Filler, part)));
    drop(trees);
    stored.into_iter().try_for_each(|(name, role, part)| parts.add(&name, role, part))?;
    Ok(Some(recipe))
}

/// A tree, and what the schema says of it.
struct Named {
    name: Vec<u8>,
    tree: Tree,
    /// For an index, the place among the trees of the table that it is on.
    table: Option<usize>,
}

/// The schema's own tree, and then each sound tree that it lists.
fn read_trees(walker: &mut Walker<'_>) -> Outcome<Option<Vec<Named>>> {
    let Some(schema) = walker.tree(1)? else { return Ok(None) };
    let (mut trees, mut values) = (Vec::new(), Vec::new());
    let mut tables = std::collections::HashMap::new();
    for row in Rows::new(&schema.rows) {
        // The columns are the type, the name, the table's name, the root page and the SQL.
        if record::values(row?.record, &mut values).is_some()
            && let [_, name, table, root, ..] = values[..]
            && let Some(root) = root.integer()
            && let Some(tree) = walker.tree(root as u32)?
        {
            let table = tables.get(table.body).copied().filter(|_| tree.is_index);
            if !tree.is_index {
                tables.insert(name.body, trees.len() + 1);
            }
            trees.push(Named { name: name.body.to_vec(), tree, table });
        }
    }
    trees.insert(0, Named { name: b"sqlite_schema".to_vec(), tree: schema, table: None });
    Ok(Some(trees))
}

/// Where the rows of a tree come from.
enum Source<'a> {
    Table(Bytes<'a>),
    Index(Bytes<'a>),
    Derived(usize, Definition),
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let geometry = Geometry::new(recipe.up_to(1 << 16)?, recipe.up_to(255)? as u8)
        .ok_or(Error::Invalid("a database has pages of an impossible size"))?;
    let largest = joining.stated.unwrap_or(MAX_DATABASE as u64);
    let pages = recipe.up_to((largest / geometry.page_size as u64).min(MAX_PAGES) as usize)?;
    let mut sources = Vec::new();
    for _ in 0..recipe.up_to(MAX_PARTS)? {
        sources.push(match recipe.byte()? {
            TABLE => Source::Table(joining.part()?.bytes),
            INDEX => Source::Index(joining.part()?.bytes),
            DERIVED => Source::Derived(recipe.up_to(MAX_PARTS)?, Definition::take(recipe)?),
            _ => return Err(Error::Invalid("a database has a tree of an unknown kind").into()),
        });
    }
    let mut next = || joining.part().map(|part| part.bytes);
    let (shape, orders, patches, rest) = (next()?, next()?, next()?, next()?);
    let described = shape.len() + rest.len() / geometry.page_size;
    require(pages <= described, "a database has more pages than are described")?;
    let [shape, orders, patches] = [&shape, &orders, &patches].map(|part| Cursor::new(part));
    let mut builder =
        Builder::new((geometry, pages), Layout { shape, orders, patches }, joining.space);

    let indexes = derive_all(&sources, pages * geometry.page_size, joining.space)?;
    for (source, derived) in sources.iter().zip(indexes) {
        match source {
            Source::Table(rows) => builder.tree(false, rows)?,
            Source::Index(rows) => builder.tree(true, rows)?,
            Source::Derived(..) => builder.tree(true, &derived)?,
        }
    }
    builder.finish(&rest, joining)
}

/// The rows of each source that is a derived index, which take at most `limit` bytes together.
fn derive_all(
    sources: &[Source<'_>],
    limit: usize,
    space: &dyn Space,
) -> Outcome<Vec<Bytes<'static>>> {
    let (mut on_table, mut bytes, mut jobs) = (vec![0; sources.len()], 0, Vec::new());
    for source in sources {
        let &Source::Derived(table, ref definition) = source else {
            jobs.push(None);
            continue;
        };
        let Some(Source::Table(rows)) = sources.get(table) else {
            return Err(Error::Invalid("an index is derived from no table").into());
        };
        on_table[table] += 1;
        require(on_table[table] <= MAX_DERIVED, "a table has too many derived indexes")?;
        bytes += rows.len();
        jobs.push(Some((definition, &rows[..])));
    }
    let made = AtomicUsize::new(0);
    let derive = |job: Option<(&Definition, &[u8])>| {
        let Some((definition, rows)) = job else { return Ok(Bytes::Borrowed(&[])) };
        let room = limit.saturating_sub(made.load(Ordering::Relaxed));
        let index = definition.derive(rows, room, (space, limit))?;
        let all = made.fetch_add(index.len(), Ordering::Relaxed) + index.len();
        require(all <= limit, "the indexes are larger than their database")?;
        Ok(index)
    };
    if bytes >= PARALLEL_FROM {
        jobs.into_par_iter().map(derive).collect()
    } else {
        jobs.into_iter().map(derive).collect()
    }
}
