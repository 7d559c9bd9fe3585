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
#[cfg(all(test, feature = "sqlite"))]
mod tests;
mod walk;

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::build::Builder;
pub(super) use self::columns::COLUMNS;
use self::index::Definition;
use self::page::Geometry;
use self::record::Rows;
use self::walk::{Tree, Walker};
use super::parts::{Joining, Parts, Role};
use super::recipe::big_endian;
use super::space::{Bytes, Outcome};
use super::{MAX_PARTS, Transform};
use crate::codec::features::DATABASES;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

pub(super) const SQLITE: Transform =
    Transform { name: "sqlite", tag: 10, feature: DATABASES, recognise, split, join };

/// The largest database that is opened. Opening takes a few times its size in heap.
const MAX_OPENED: usize = 64 << 20;
/// The largest database that a reader rebuilds.
const MAX_DATABASE: usize = 256 << 20;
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
#[derive(Default)]
struct Layout<T> {
    /// Each page's number and count of cells.
    shape: T,
    /// Where the cells lie in pages that do not have them packed in key order.
    orders: T,
    /// The bytes that are not as the rest suggests, such as leftovers in free space.
    patches: T,
}

fn recognise(bytes: &[u8], _: Role) -> bool {
    bytes.starts_with(b"SQLite format 3\0") && (512..=MAX_OPENED).contains(&bytes.len())
}

fn split<'a>(file: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let page_size = match big_endian(&file[16..18]) {
        1 => 1 << 16,
        size => size as usize,
    };
    let Some(geometry) = Geometry::new(page_size, file[20]) else { return Ok(None) };
    let mut walker = Walker::new(file, geometry);
    let Some(trees) = read_trees(&mut walker) else { return Ok(None) };

    let mut recipe = Vec::new();
    for number in [page_size, file[20].into(), file.len() / page_size, trees.len()] {
        varint::put(&mut recipe, number as u64);
    }
    let mut derived = vec![0; trees.len()];
    let mut define = |named: &Named| {
        let table = named.table.filter(|&table| derived[table] < MAX_DERIVED)?;
        let definition = Definition::find(&trees[table].tree.rows, &named.tree.rows)?;
        derived[table] += 1;
        Some((table, definition))
    };
    let definitions: Vec<_> = trees.iter().map(&mut define).collect();
    let mut all = Layout::<Vec<u8>>::default();
    for (Named { name, tree, .. }, definition) in trees.into_iter().zip(definitions) {
        if let Some((table, definition)) = definition {
            recipe.push(DERIVED);
            varint::put(&mut recipe, table as u64);
            definition.put(&mut recipe);
        } else {
            recipe.push(if tree.is_index { INDEX } else { TABLE });
            parts.add(name.as_slice(), Role::Rows, tree.rows.into())?;
        }
        all.shape.extend(tree.layout.shape);
        all.orders.extend(tree.layout.orders);
        all.patches.extend(tree.layout.patches);
    }
    for part in [all.shape, all.orders, all.patches, walker.rest()] {
        parts.add(b"", Role::Filler, part.into())?;
    }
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
fn read_trees(walker: &mut Walker<'_>) -> Option<Vec<Named>> {
    let schema = walker.tree(1)?;
    let (mut trees, mut values) = (Vec::new(), Vec::new());
    let mut tables = std::collections::HashMap::new();
    for row in Rows::new(&schema.rows) {
        // The columns are the type, the name, the table's name, the root page and the SQL.
        if record::values(row.ok()?.record, &mut values).is_some()
            && let [_, name, table, root, ..] = values[..]
            && let Some(tree) = root.integer().and_then(|root| walker.tree(root as u32))
        {
            let table = tables.get(table.body).copied().filter(|_| tree.is_index);
            if !tree.is_index {
                tables.insert(name.body, trees.len() + 1);
            }
            trees.push(Named { name: name.body.to_vec(), tree, table });
        }
    }
    trees.insert(0, Named { name: b"sqlite_schema".to_vec(), tree: schema, table: None });
    Some(trees)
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
    let pages = recipe.up_to(MAX_DATABASE / geometry.page_size)?;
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
    let mut builder = Builder::new(geometry, pages, Layout { shape, orders, patches });

    let indexes = derive_all(&sources, pages * geometry.page_size)?;
    for (source, derived) in sources.iter().zip(indexes) {
        match source {
            Source::Table(rows) => builder.tree(false, rows)?,
            Source::Index(rows) => builder.tree(true, rows)?,
            Source::Derived(..) => builder.tree(true, &derived)?,
        }
    }
    joining.put(&builder.finish(&rest)?)
}

/// The rows of each source that is a derived index, which take at most `limit` bytes together.
fn derive_all(sources: &[Source<'_>], limit: usize) -> Parsed<Vec<Vec<u8>>> {
    let (mut on_table, mut bytes, mut jobs) = (vec![0; sources.len()], 0, Vec::new());
    for source in sources {
        let &Source::Derived(table, ref definition) = source else {
            jobs.push(None);
            continue;
        };
        let Some(Source::Table(rows)) = sources.get(table) else {
            return Err(Error::Invalid("an index is derived from no table"));
        };
        on_table[table] += 1;
        require(on_table[table] <= MAX_DERIVED, "a table has too many derived indexes")?;
        bytes += rows.len();
        jobs.push(Some((definition, &rows[..])));
    }
    let made = AtomicUsize::new(0);
    let derive = |job: Option<(&Definition, &[u8])>| {
        let Some((definition, rows)) = job else { return Ok(Vec::new()) };
        let index = definition.derive(rows, limit.saturating_sub(made.load(Ordering::Relaxed)))?;
        let all = made.fetch_add(index.len(), Ordering::Relaxed) + index.len();
        require(all <= limit, "the indexes are larger than their database").map(|()| index)
    };
    if bytes >= PARALLEL_FROM {
        jobs.into_par_iter().map(derive).collect()
    } else {
        jobs.into_iter().map(derive).collect()
    }
}
