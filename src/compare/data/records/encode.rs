//! Filters records, and turns each that is left into bytes that are equal if its chosen cells are.
//!
//! ```text
//! row  = cells, in the order of their columns; the key's columns come first
//! cell = 2 * column + is_json, length, text
//! ```
//!
//! Numbers are varints. A null has no cell, so it equals a column that the record lacks.

use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;

use foldhash::{HashSet, HashSetExt};

use super::Table;
use super::cells::{Cell, Columns};
use super::parts::Part;
use super::survey::Plan;
use crate::codec::varint;
use crate::compare::data::Value;
use crate::compare::data::report::shortened;
use crate::compare::data::tolerance::Tolerance;
use crate::compare::read::Read;
use crate::compare::read::json::Json;

/// The key and the chosen cells of one record.
#[derive(Clone)]
pub(super) struct Row {
    /// Kept, since an unchanged row is looked up again for each version.
    hash: u64,
    key_len: usize,
    pub bytes: Rc<[u8]>,
}

impl Row {
    /// Empty if the record has no key.
    pub(super) fn key(&self) -> &[u8] {
        &self.bytes[..self.key_len]
    }

    pub(super) fn describe_key(&self) -> String {
        let values = decode(self.key()).map(|(_, value)| shortened(value.as_str()));
        values.collect::<Vec<_>>().join(", ")
    }
}

impl Hash for Row {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

impl PartialEq for Row {
    fn eq(&self, other: &Row) -> bool {
        Rc::ptr_eq(&self.bytes, &other.bytes) || self.bytes == other.bytes
    }
}

impl Eq for Row {}

/// Each value of a row, with its column.
pub(super) fn decode(mut bytes: &[u8]) -> impl Iterator<Item = (usize, Value)> {
    std::iter::from_fn(move || {
        let (tag, len) = (varint::read(&mut bytes).ok()?, varint::read(&mut bytes).ok()?);
        let text = String::from_utf8_lossy(bytes.split_off(..len as usize)?).into_owned();
        Some((tag as usize / 2, if tag % 2 == 1 { Value::Json(text) } else { Value::Text(text) }))
    })
}

/// The first row whose key an earlier one has.
pub(super) fn first_repeat(rows: &[Row]) -> Option<&Row> {
    let mut keys = HashSet::with_capacity(rows.len());
    rows.iter().find(|row| !row.key().is_empty() && !keys.insert(row.key()))
}

/// The signs that a version holds the table, and is not an error message in the same format.
#[derive(Clone, Copy, Default)]
pub(super) struct Signs {
    pub has_key: bool,
    pub has_known_column: bool,
}

/// What became of one record.
#[derive(Clone, Default)]
pub(super) struct Record {
    /// None if a filter left it out.
    row: Option<Row>,
    signs: Signs,
}

/// What became of the records of one version.
#[derive(Default)]
pub(super) struct Records {
    pub rows: Vec<Row>,
    /// None for a list with no records, which cannot be told from any other.
    pub signs: Option<Signs>,
    /// Whether the only record is the object at the top of the file.
    pub is_object: bool,
}

impl Records {
    pub(super) fn push(&mut self, record: Record) {
        let signs = self.signs.get_or_insert_default();
        signs.has_key |= record.signs.has_key;
        signs.has_known_column |= record.signs.has_known_column;
        self.rows.extend(record.row);
    }
}

pub(super) struct Encoder {
    columns: Columns,
    layout: Layout,
    buffer: Vec<u8>,
}

/// What the numbers of the columns mean. They start with the key, and go on with the chosen ones.
struct Layout {
    key: usize,
    shown: usize,
    /// The survey saw so many.
    known: usize,
    /// Columns, each with the values that it may have.
    filters: Vec<(usize, Vec<String>)>,
    hasher: foldhash::fast::RandomState,
}

impl Encoder {
    pub(super) fn new(plan: &Plan) -> Encoder {
        let mut columns = Columns::default();
        let mut add = |names: &[String]| {
            names.iter().for_each(|name| _ = columns.number(name));
            columns.names.len()
        };
        let (key, chosen, known) = (add(&plan.key), add(&plan.chosen), add(&plan.columns));
        let mut filters: Vec<(usize, Vec<String>)> = Vec::new();
        for (name, value) in &plan.filters {
            let column = columns.number(name).expect("the columns are still open");
            match filters.iter_mut().find(|filter| filter.0 == column) {
                Some((_, values)) => values.push(value.clone()),
                None => filters.push((column, vec![value.clone()])),
            }
        }
        columns.is_closed = !plan.chosen.is_empty();
        let shown = if columns.is_closed { chosen } else { usize::MAX };
        let layout = Layout { key, shown, known, filters, hasher: Default::default() };
        Encoder { columns, layout, buffer: Vec::new() }
    }

    /// The number of columns so far.
    pub(super) fn columns(&self) -> usize {
        self.columns.names.len()
    }

    pub(super) fn truncate(&mut self, columns: usize) {
        self.columns.truncate(columns);
    }

    pub(super) fn part(&mut self, part: &Part<'_>) -> Read<Records> {
        let mut records =
            Records { is_object: matches!(part, Part::Object(_)), ..Records::default() };
        if let Part::Table(table) = part {
            self.columns.of_header(table)?;
            records.signs = (!table.columns.is_empty()).then(|| self.layout.signs(&self.columns));
        }
        part.each_row(&mut self.columns, |cells, columns| {
            records.push(self.layout.record(cells, columns, &mut self.buffer));
            Ok(())
        })?;
        Ok(records)
    }

    pub(super) fn record(&mut self, record: &Json<'_>) -> Read<Record> {
        let mut cells = self.columns.of_record(record, false)?;
        Ok(self.layout.record(&mut cells, &self.columns, &mut self.buffer))
    }

    /// The names of the columns that are shown, made distinct for a database, which ignores case.
    pub(super) fn into_columns(self) -> Vec<String> {
        let mut taken = HashSet::from_iter(Table::RUN_COLUMNS.map(String::from));
        let distinct = |name: String| {
            let name = if name.is_empty() { "column".to_owned() } else { name };
            let numbered = (2..).map(|number| format!("{name}_{number}"));
            let mut candidates = [name.clone()].into_iter().chain(numbered);
            candidates.find(|it| taken.insert(it.to_ascii_lowercase())).unwrap_or_default()
        };
        self.columns.names.into_iter().take(self.layout.shown).map(distinct).collect()
    }
}

impl Layout {
    fn signs(&self, columns: &Columns) -> Signs {
        Signs {
            has_key: self.key > 0 && (0..self.key).all(|it| columns.is_present(it)),
            has_known_column: (0..self.known).any(|it| columns.is_present(it)),
        }
    }

    fn record(&self, cells: &mut [Cell<'_>], columns: &Columns, buffer: &mut Vec<u8>) -> Record {
        let passes = |(column, values): &(usize, Vec<String>)| {
            let cell = cells.iter().find(|cell| cell.column == *column);
            values.iter().any(|value| has_value(cell, value))
        };
        let row = self.filters.iter().all(passes).then(|| self.row(cells, buffer));
        Record { row, signs: self.signs(columns) }
    }

    fn row(&self, cells: &mut [Cell<'_>], buffer: &mut Vec<u8>) -> Row {
        let mut key_len = 0;
        buffer.clear();
        cells.sort_unstable_by_key(|cell| cell.column);
        for cell in cells.iter().take_while(|cell| cell.column < self.shown) {
            varint::put(buffer, 2 * cell.column as u64 + u64::from(cell.is_json));
            varint::put(buffer, cell.text.len() as u64);
            buffer.extend_from_slice(cell.text.as_bytes());
            if cell.column < self.key {
                key_len = buffer.len();
            }
        }
        Row { hash: self.hasher.hash_one(&buffer[..]), key_len, bytes: buffer[..].into() }
    }
}

/// A string must be spelled as `value` is, but the number `7.0` is also `7`.
fn has_value(cell: Option<&Cell<'_>>, value: &str) -> bool {
    cell.map_or(matches!(value, "" | "null"), |cell| {
        cell.text == value || cell.is_json && Tolerance::are_equal(&cell.text, value)
    })
}
