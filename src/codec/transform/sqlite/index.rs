//! Derives an index from its table, by picking columns and sorting.
//!
//! No SQL is read. A [`Definition`] is guessed from the entries, and used only if it gives every
//! one of them back. So a partial index, or one on an expression, is stored like a table.
//!
//! ```text
//! definition = keys, (4 * source + 2 * descending + ignores case)*
//! source     = 0 for the row id | 1 + the table's column
//! ```

use super::super::space::{Bytes, Failure, Outcome, Space};
use super::super::spill::Spill;
use super::record::{self, MAX_COLUMNS, RecordWriter, Rows, Value};
use super::sort::Sorter;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

const IGNORES_CASE: usize = 1;
const DESCENDING: usize = 2;
/// The source of a key that is the row id.
const ROW_ID: usize = 0;
/// The most columns of an index that is derived.
const MAX_KEYS: usize = 16;
/// The longest value in an index that is derived, so that one entry fits in a run of the sort.
const MAX_VALUE: usize = 128 << 20;
/// The most places in a table that are noted for finding a row by its id.
const BOOKMARKS: usize = 1 << 18;

/// One column of an index.
#[derive(Clone, Copy)]
struct Key {
    source: usize,
    /// [`IGNORES_CASE`] and [`DESCENDING`].
    order: usize,
}

/// The columns of an index, without the row id that ends each entry.
pub(super) struct Definition(Vec<Key>);

impl Definition {
    /// The definition that turns the rows of a `table` into those of an `index`, if one is found.
    pub(super) fn find(table: &[u8], index: &[u8], space: &dyn Space) -> Outcome<Option<Self>> {
        let Some(definition) = Definition::guess(table, index) else { return Ok(None) };
        match definition.derive(table, index.len(), (space, index.len())) {
            Ok(derived) => Ok((*derived == *index).then_some(definition)),
            Err(Failure::Data(_)) => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    fn guess(table: &[u8], index: &[u8]) -> Option<Definition> {
        let sources = sources(table, index)?;
        let orders = orders(index, sources.len())?;
        let keys = sources.into_iter().zip(orders).map(|(source, order)| Key { source, order });
        Some(Definition(keys.collect()))
    }

    pub(super) fn put(&self, recipe: &mut Vec<u8>) {
        varint::put(recipe, self.0.len() as u64);
        self.0.iter().for_each(|key| varint::put(recipe, (key.source << 2 | key.order) as u64));
    }

    pub(super) fn take(recipe: &mut Cursor<'_>) -> Parsed<Definition> {
        let keys = (0..recipe.up_to(MAX_KEYS)?).map(|_| {
            let key = recipe.up_to(MAX_COLUMNS << 2 | 3)?;
            Ok(Key { source: key >> 2, order: key & 3 })
        });
        keys.collect::<Parsed<_>>().map(Definition)
    }

    /// The rows of the index on a `table`, if they take at most `limit` bytes. They stay on the
    /// heap if a file of `size` bytes would.
    pub(super) fn derive(
        &self,
        table: &[u8],
        limit: usize,
        (space, size): (&dyn Space, usize),
    ) -> Outcome<Bytes<'static>> {
        let (mut sorter, mut room) = (Sorter::new(space), limit);
        let (mut values, mut entry) = (Vec::new(), RecordWriter::default());
        for row in Rows::new(table) {
            let (row, start) = (row?, sorter.entries.len());
            record::values(row.record, &mut values)
                .ok_or(Error::Invalid("an index is derived from a malformed row"))?;
            for key in &self.0 {
                if key.source == ROW_ID {
                    entry.push_integer(row.id as i64);
                    put_key(&mut sorter.keys, key.order, Sorted::Number(row.id as i64 as f64));
                } else {
                    let value = values.get(key.source - 1).copied().unwrap_or_default();
                    require(value.body.len() <= room.min(MAX_VALUE), "an index is too large")?;
                    entry.push(value);
                    put_key(&mut sorter.keys, key.order, Sorted::of(value));
                }
            }
            entry.push_integer(row.id as i64);
            entry.finish(0, &mut sorter.entries);
            let left = room.checked_sub(sorter.entries.len() - start);
            room = left.ok_or(Error::Invalid("an index is too large"))?;
            sorter.add();
        }
        let mut index = Spill::new(space, size);
        sorter.finish(&mut index)?;
        Ok(index.finish()?)
    }
}

/// A value as it sorts.
enum Sorted<'a> {
    Null,
    Number(f64),
    Text(&'a [u8]),
    Blob(&'a [u8]),
}

impl<'a> Sorted<'a> {
    #[inline]
    fn of(value: Value<'a>) -> Self {
        match value.integer().map(|integer| integer as f64).or_else(|| value.real()) {
            Some(number) => Sorted::Number(number),
            None if value.serial == 0 => Sorted::Null,
            None if value.is_text() => Sorted::Text(value.body),
            None => Sorted::Blob(value.body),
        }
    }
}

/// Appends bytes that compare as SQLite compares the value, in all but rare cases.
#[inline]
fn put_key(keys: &mut Vec<u8>, order: usize, value: Sorted<'_>) {
    let start = keys.len();
    match value {
        Sorted::Null => keys.push(0),
        Sorted::Number(number) => {
            let bits = number.to_bits();
            keys.push(1);
            keys.extend((if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }).to_be_bytes());
        }
        Sorted::Text(bytes) | Sorted::Blob(bytes) => {
            let is_text = matches!(value, Sorted::Text(_));
            keys.push(if is_text { 2 } else { 3 });
            keys.extend_from_slice(bytes);
            keys.push(0);
            if is_text && order & IGNORES_CASE != 0 {
                keys[start..].make_ascii_lowercase();
            }
        }
    }
    if order & DESCENDING != 0 {
        keys[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

/// For each column of an `index`, the row id or the column of the `table` that it holds. Entries
/// are compared with their rows only until one candidate is left for each column, so this is a
/// guess.
fn sources(table: &[u8], index: &[u8]) -> Option<Vec<usize>> {
    // Each bookmark is the id of a row, and the rows from that one on.
    let (mut rows, mut bookmarks, mut last) = (Rows::new(table), Vec::new(), None);
    let (spacing, mut since) = (table.len() / BOOKMARKS, usize::MAX);
    while let (from, Some(row)) = (rows.clone(), rows.next()) {
        let row = last.insert(row.ok()?);
        if since >= spacing {
            bookmarks.push((row.id as i64, from));
            since = 0;
        }
        since += row.record.len() + 2;
    }
    let row_of = |id: i64| {
        let at = bookmarks.partition_point(|(first, _)| *first <= id).checked_sub(1)?;
        let near = bookmarks[at].1.clone().map_while(Result::ok).take(spacing + 1);
        near.take_while(|row| row.id as i64 <= id).find(|row| row.id as i64 == id)
    };
    let (mut entry, mut values) = (Vec::new(), Vec::new());
    // A row that was written before a column was added lacks that column, so the last row is the
    // likeliest to have them all.
    record::values(last?.record, &mut values)?;
    let (every, mut candidates) = (Vec::from_iter(0..=values.len()), Vec::new());
    for written in Rows::new(index) {
        record::values(written.ok()?.record, &mut entry)?;
        let id = entry.pop()?.integer()?;
        record::values(row_of(id)?.record, &mut values)?;
        if candidates.is_empty() {
            candidates = vec![every.clone(); entry.len()];
        }
        for (sources, &value) in candidates.iter_mut().zip(&entry) {
            sources.retain(|&source| match source {
                ROW_ID => value.integer() == Some(id),
                _ => values.get(source - 1).copied().unwrap_or_default() == value,
            });
        }
        if candidates.len() > MAX_KEYS || candidates.iter().all(|sources| sources.len() <= 1) {
            break;
        }
    }
    let found = candidates.iter().map(|sources| sources.first().copied());
    found.collect::<Option<_>>().filter(|_| (1..=MAX_KEYS).contains(&candidates.len()))
}

/// For each of the first `keys` columns of an `index`, a sort order that its entries are in.
fn orders(index: &[u8], keys: usize) -> Option<Vec<usize>> {
    let (mut orders, mut values) = (Vec::new(), Vec::new());
    let mut is_sorted = |orders: &[usize]| {
        let (mut last, mut key) = (Vec::new(), Vec::new());
        Rows::new(index).map_while(Result::ok).all(|entry| {
            std::mem::swap(&mut last, &mut key);
            key.clear();
            record::values(entry.record, &mut values);
            for (&value, &order) in values.iter().zip(orders) {
                put_key(&mut key, order, Sorted::of(value));
            }
            last <= key
        })
    };
    for _ in 0..keys {
        let order = (0..=IGNORES_CASE | DESCENDING)
            .find(|&order| is_sorted(&[&orders[..], &[order]].concat()))?;
        orders.push(order);
    }
    Some(orders)
}
