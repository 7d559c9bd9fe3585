//! Gives the rows of any part in one form: cells, each with the number of its column.

use std::borrow::Cow;

use foldhash::HashMap;

use super::parts::{Part, is_record};
use crate::compare::read::json::Json;
use crate::compare::read::table::{STRING_MARK, Table};
use crate::compare::read::{Flaw, Read};

/// Most columns in all versions together. JSON whose names are data would otherwise have no end.
const MAX_COLUMNS: usize = 16_384;

/// A value that is not null.
pub(super) struct Cell<'c> {
    pub column: usize,
    pub text: Cow<'c, str>,
    /// Whether the text is JSON, such as a number, and not a string.
    pub is_json: bool,
}

/// Numbers the columns, in the order in which they are first met.
#[derive(Default)]
pub(super) struct Columns {
    pub names: Vec<String>,
    numbers: HashMap<String, usize>,
    /// For each column, the last record or header that had it, and how many times.
    uses: Vec<(u64, usize)>,
    turn: u64,
    /// Whether columns that are not yet known are left out.
    pub is_closed: bool,
}

impl Columns {
    pub(super) fn number(&mut self, name: &str) -> Option<usize> {
        if let Some(&number) = self.numbers.get(name) {
            return Some(number);
        }
        (!self.is_closed).then(|| {
            self.numbers.insert(name.to_owned(), self.names.len());
            self.names.push(name.to_owned());
            self.uses.push((0, 0));
            self.names.len() - 1
        })
    }

    pub(super) fn truncate(&mut self, len: usize) {
        self.names.drain(len..).for_each(|name| _ = self.numbers.remove(&name));
        self.uses.truncate(len);
    }

    /// Whether the latest record or header has this column, even if only as a null.
    pub(super) fn is_present(&self, column: usize) -> bool {
        self.uses[column].0 == self.turn
    }

    /// The column for a name in the current record. A second `name` there becomes `name_2`.
    fn take(&mut self, name: &str) -> Read<Option<usize>> {
        let Some(first) = self.number(name) else { return Ok(None) };
        let mut column = first;
        while self.is_present(column) {
            self.uses[first].1 += 1;
            let Some(other) = self.number(&format!("{name}_{}", self.uses[first].1)) else {
                return Ok(None);
            };
            column = other;
        }
        self.uses[column] = (self.turn, 1);
        if self.names.len() > MAX_COLUMNS && !self.is_closed {
            let cause = format!("takes the table over the limit of {MAX_COLUMNS} columns");
            return Err(Flaw::PastLimit(cause));
        }
        Ok(Some(column))
    }

    /// For each place in a table, its column. One with neither a name nor a value has none.
    pub(super) fn of_header(&mut self, table: &Table) -> Read<Vec<Option<usize>>> {
        self.turn += 1;
        let column = |(place, name): (usize, &String)| match name.is_empty() {
            true if table.column(place).all(str::is_empty) => Ok(None),
            true => self.take(&format!("column {}", place + 1)),
            false => self.take(name),
        };
        table.columns.iter().enumerate().map(column).collect()
    }

    /// The cells of a record. A nested field has a name such as `properties.id`, and an array is
    /// one cell, unless it is a list of records and `omits_lists` holds.
    pub(super) fn of_record<'c>(
        &mut self,
        record: &'c Json<'c>,
        omits_lists: bool,
    ) -> Read<Vec<Cell<'c>>> {
        self.turn += 1;
        let mut cells = Vec::new();
        self.add_fields(record, &mut String::new(), omits_lists, &mut cells).map(|()| cells)
    }

    fn add_fields<'c>(
        &mut self,
        object: &'c Json<'c>,
        name: &mut String,
        omits_lists: bool,
        cells: &mut Vec<Cell<'c>>,
    ) -> Read<()> {
        let Json::Object(sorted) = object else { return Ok(()) };
        let mut fields = Vec::from_iter(sorted);
        sorted.iter().for_each(|field| fields[field.place as usize] = field);
        let start = name.len();
        for field in fields {
            name.truncate(start);
            name.push_str(&field.name);
            match &field.value {
                Json::Object(inner) if !inner.is_empty() => {
                    name.push('.');
                    self.add_fields(&field.value, name, omits_lists, cells)?;
                }
                Json::Array(items) if omits_lists && items.iter().all(is_record) => {}
                value => {
                    let Some(column) = self.take(name)? else { continue };
                    let (text, is_json) = match value {
                        Json::Literal("null") => continue,
                        Json::Literal(text) => (Cow::Borrowed(*text), true),
                        Json::String(text) => (Cow::Borrowed(&**text), false),
                        _ => (value.to_string().into(), true),
                    };
                    cells.push(Cell { column, text, is_json });
                }
            }
        }
        Ok(())
    }
}

impl Part<'_> {
    pub(super) fn len(&self) -> usize {
        match self {
            Part::Table(table) => table.len(),
            Part::Records(records) => records.len(),
            Part::Object(_) => 1,
        }
    }

    /// Visits the cells of each row, while [`Columns::is_present`] tells of that row.
    pub(super) fn each_row(
        &self,
        columns: &mut Columns,
        mut visit: impl FnMut(&mut [Cell<'_>], &Columns) -> Read<()>,
    ) -> Read<()> {
        match self {
            Part::Table(table) => {
                let (header, mut cells) = (columns.of_header(table)?, Vec::new());
                (0..table.len()).try_for_each(|row| {
                    let cell = |(place, column): (usize, &Option<usize>)| {
                        cell_of(table, table.cell(row, place), (*column)?)
                    };
                    cells.clear();
                    cells.extend(header.iter().enumerate().filter_map(cell));
                    visit(&mut cells, columns)
                })
            }
            Part::Records(records) => {
                records.iter().try_for_each(|it| visit(&mut columns.of_record(it, false)?, columns))
            }
            Part::Object(object) => visit(&mut columns.of_record(object, true)?, columns),
        }
    }
}

fn cell_of<'c>(table: &Table, text: &'c str, column: usize) -> Option<Cell<'c>> {
    let (text, is_json) = match text.strip_prefix(STRING_MARK) {
        _ if !table.is_typed => (text, false),
        Some(string) => (string, false),
        None if matches!(text, "null" | "") => return None,
        None => (text, true),
    };
    Some(Cell { column, text: text.into(), is_json })
}
