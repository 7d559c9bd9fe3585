//! A table with named columns, from any format, and how two of them differ.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::report::{Cell, Change, Section, Subject, Value, shortened};
use super::rows::{self, Pair, Rows, WantedKey};
use crate::compare::flaw::{Budget, Read};

/// Starts a string in a typed table. Any other cell there is JSON.
pub(super) const STRING_MARK: char = '"';

/// The rows among which the header is, and whose usual width is the table's.
const TITLE_ROWS: usize = 30;
const SAMPLE_ROWS: usize = 200;

/// All cells are in one string, which takes a fraction of the memory of a string for each.
#[derive(Default)]
pub(super) struct Table {
    pub columns: Vec<String>,
    /// The columns that the file itself declares as the key.
    pub primary_key: Vec<String>,
    pub is_typed: bool,
    text: String,
    /// Where each cell ends in `text`, and each row among the cells. A [`Budget`] bounds both.
    cell_ends: Vec<u32>,
    row_ends: Vec<u32>,
    /// The rows above the header, and those above the data.
    titles: usize,
    first: usize,
}

impl Table {
    pub(super) fn push_cell(&mut self, parts: &[&str], budget: &mut Budget) -> Read<()> {
        budget.spend(1, parts.iter().map(|part| part.len()).sum())?;
        parts.iter().for_each(|part| self.text.push_str(part));
        self.cell_ends.push(self.text.len() as u32);
        Ok(())
    }

    /// Drops the empty cells at the end of the row, and the row if it has only blanks.
    pub(super) fn end_row(&mut self) {
        let start = end_before(&self.row_ends, self.row_ends.len());
        let text_start = end_before(&self.cell_ends, start);
        if self.text[text_start..].trim_start().is_empty() {
            self.text.truncate(text_start);
            return self.cell_ends.truncate(start);
        }
        while end_before(&self.cell_ends, self.cell_ends.len() - 1) == self.text.len() {
            self.cell_ends.pop();
        }
        self.row_ends.push(self.cell_ends.len() as u32);
    }

    pub(super) fn len(&self) -> usize {
        self.row_ends.len() - self.first
    }

    /// The cells of a row, counted from the top of the file, up to the last that is not empty.
    fn raw_row(&self, row: usize) -> impl ExactSizeIterator<Item = &str> {
        (end_before(&self.row_ends, row)..self.row_ends[row] as usize).map(|at| self.cell_at(at))
    }

    fn cell_at(&self, at: usize) -> &str {
        &self.text[end_before(&self.cell_ends, at)..self.cell_ends[at] as usize]
    }

    fn cell(&self, row: usize, column: usize) -> &str {
        let at = end_before(&self.row_ends, self.first + row) + column;
        if at < self.row_ends[self.first + row] as usize { self.cell_at(at) } else { "" }
    }

    fn value(&self, row: usize, column: usize) -> Value {
        let cell = self.cell(row, column);
        match cell.strip_prefix(STRING_MARK) {
            Some(text) if self.is_typed => Value::Text(text.to_owned()),
            None if self.is_typed => Value::Json(cell.to_owned()),
            _ => Value::Text(cell.to_owned()),
        }
    }

    /// Takes the names of the columns from the first row that is not much narrower than most.
    pub(super) fn find_header(&mut self, budget: &mut Budget) -> Read<()> {
        let widths = || (0..self.row_ends.len()).map(|row| self.raw_row(row).len());
        let (usual, _) = most_common(widths().take(SAMPLE_ROWS));
        // Two cells above three may be `Date,May` above a header, or a header that lacks a name.
        let full = widths().position(|width| width >= usual);
        let has_names = full.is_some_and(|row| !self.raw_row(row).any(is_measure));
        let is_title =
            |width: usize| 2 * width <= usual || (width, usual, has_names) == (2, 3, true);
        let Some(widest) = widths().max() else { return Ok(()) };
        // Each row is compared as if it were as wide as the widest.
        budget.spend(widest.saturating_mul(self.row_ends.len()) - self.cell_ends.len(), 0)?;
        let header = widths().take(TITLE_ROWS).position(|width| !is_title(width)).unwrap_or(0);
        let mut names: Vec<_> = self.raw_row(header).map(|name| name.trim().to_owned()).collect();
        names.resize(widths().skip(header).max().unwrap_or(0), String::new());
        (self.columns, self.titles, self.first) = (names, header, header + 1);
        Ok(())
    }

    /// Takes the header for a row like any other.
    fn drop_header(&mut self) {
        self.columns.fill(String::new());
        self.first = self.titles;
    }

    fn title(&self) -> String {
        let cells = (0..self.titles).flat_map(|row| self.raw_row(row));
        cells.filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join(" ")
    }

    fn column(&self, column: usize) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.len()).map(move |row| self.cell(row, column))
    }

    /// The columns that have a name or a value, each with a name to show.
    fn named_columns(&self) -> Vec<(usize, &str, Arc<str>)> {
        let named = |(at, name): (usize, &String)| match name.is_empty() {
            true if self.column(at).all(str::is_empty) => None,
            true => Some((at, "", format!("column {}", at + 1).into())),
            false => Some((at, &self.columns[at][..], shortened(name).into())),
        };
        self.columns.iter().enumerate().filter_map(named).collect()
    }
}

fn end_before(ends: &[u32], at: usize) -> usize {
    at.checked_sub(1).map_or(0, |before| ends[before] as usize)
}

/// The commonest of some widths, the larger of two that tie, and how often it comes.
pub(super) fn most_common(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut widths: Vec<_> = widths.collect();
    widths.sort_unstable();
    let longest = widths.chunk_by(|one, next| one == next).max_by_key(|same| same.len());
    longest.map_or((0, 0), |same| (same[0], same.len()))
}

/// Two tables, and the columns that they share.
struct Shared<'a> {
    tables: [&'a Table; 2],
    names: Vec<Arc<str>>,
    /// Where each is in the old table, and in the new.
    places: [Vec<usize>; 2],
}

struct SharedRow<'a>(&'a Table, usize, &'a [usize]);

impl SharedRow<'_> {
    fn cells(&self) -> impl Iterator<Item = &str> {
        self.2.iter().map(|&column| self.0.cell(self.1, column))
    }
}

impl Hash for SharedRow<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.cells().for_each(|cell| cell.hash(state));
    }
}

impl PartialEq for SharedRow<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cells().eq(other.cells())
    }
}

impl Eq for SharedRow<'_> {}

impl<'a> Rows for &'a Shared<'a> {
    type Cell = &'a str;
    type Row = SharedRow<'a>;

    fn len(&self, side: usize) -> usize {
        self.tables[side].len()
    }

    fn columns(&self) -> usize {
        self.names.len()
    }

    fn name(&self, column: usize) -> &str {
        &self.names[column]
    }

    fn cell(&self, side: usize, row: usize, column: usize) -> &'a str {
        self.tables[side].cell(row, self.places[side][column])
    }

    fn row(&self, side: usize, row: usize) -> SharedRow<'a> {
        SharedRow(self.tables[side], row, &self.places[side])
    }
}

/// Whether a cell is a number that would hardly name a column, as a year might.
fn is_measure(cell: &str) -> bool {
    let is_year = cell.parse().is_ok_and(|year: u16| (1800..2200).contains(&year));
    !is_year && cell.parse().is_ok_and(f64::is_finite)
}

/// Whether the first rows of two tables are data after all. Equal ones may as well be names.
fn lack_headers([old, new]: &[Table; 2]) -> bool {
    let is_row_of = |one: &Table, other: &Table| {
        let rows = other.first..other.row_ends.len();
        rows.into_iter().any(|row| other.raw_row(row).eq(one.raw_row(one.titles)))
    };
    let has_data = |table: &Table| table.columns.iter().any(|name| is_measure(name));
    old.first > 0
        && new.first > 0
        && old.columns != new.columns
        && (has_data(old) && has_data(new) || is_row_of(old, new) || is_row_of(new, old))
}

/// Adds to `section` how the columns and the rows differ. An absent table is an empty one.
pub(super) fn compare(mut tables: [Table; 2], wanted: &mut WantedKey<'_>, section: &mut Section) {
    if lack_headers(&tables) {
        tables.iter_mut().for_each(Table::drop_header);
    }
    let tables = tables.each_ref();
    let [old_title, new_title] = tables.map(Table::title);
    if old_title != new_title {
        let [was, is] = [old_title, new_title].map(|title| shortened(&title));
        section.notes.push(format!("the text above the header was \"{was}\", and is \"{is}\""));
    }
    let columns = tables.map(Table::named_columns);
    let shared = &share_columns(tables, &columns, &mut section.changes);
    let mut key = if shared.names.is_empty() { Vec::new() } else { wanted.columns(&shared) };
    if key.is_empty() {
        let declared = tables.into_iter().rfind(|table| !table.primary_key.is_empty());
        let find = |name: &String| shared.names.iter().position(|shared| **shared == **name);
        let found = declared.and_then(|table| table.primary_key.iter().map(find).collect());
        key = found.unwrap_or_default();
    }
    let rows::Matched { key, pairs, key_repeats } = match shared.names.is_empty() {
        true => {
            let pairs = rows::in_order(tables[0].len(), &vec![None; tables[1].len()]);
            rows::Matched { key, pairs, key_repeats: false }
        }
        false => rows::matched(&shared, key),
    };
    section.key = key.iter().map(|&column| shared.names[column].to_string()).collect();
    section.notes.extend(key_repeats.then(|| rows::KEY_REPEATS.to_owned()));
    section.changes.extend(pairs.into_iter().map(|pair| shared.change(pair, &key, &columns)));
}

type Columns<'a> = [Vec<(usize, &'a str, Arc<str>)>; 2];

/// Pairs columns by name, or else by place if most values stay, and lists the other changes.
fn share_columns<'a>(
    tables: [&'a Table; 2],
    [old, new]: &Columns<'_>,
    changes: &mut Vec<Change>,
) -> Shared<'a> {
    let mut partners = rows::partners(old.iter().map(|it| it.1), new.iter().map(|it| it.1));
    let taken: foldhash::HashSet<usize> = partners.iter().flatten().copied().collect();
    for (at, partner) in partners.iter_mut().enumerate().take(old.len()) {
        if partner.is_none() && !taken.contains(&at) {
            let kept = rows::partners(tables[0].column(old[at].0), tables[1].column(new[at].0));
            *partner = (2 * kept.iter().flatten().count() > kept.len()).then_some(at);
        }
    }
    let mut shared = Shared { tables, names: Vec::new(), places: Default::default() };
    for pair in rows::in_order(old.len(), &partners) {
        let sides = [pair[0].map(|at| &old[at]), pair[1].map(|at| &new[at])];
        let name = sides[1].or(sides[0]).map(|column| column.2.to_string()).unwrap_or_default();
        if let [Some(was), Some(is)] = sides {
            shared.names.push(Arc::clone(&is.2));
            shared.places[0].push(was.0);
            shared.places[1].push(is.0);
            if was.1 != is.1 {
                let names = [was.1, is.1].map(|name| Some(Value::Text(name.to_owned())));
                changes.push(Change::of_values(Subject::Column, name, names));
            }
        } else {
            changes.push(Change::new(Subject::Column, name, &sides));
        }
    }
    shared
}

impl Shared<'_> {
    fn change(&self, pair: Pair, key: &[usize], columns: &Columns<'_>) -> Change {
        let side = usize::from(pair[1].is_some());
        let (table, row) = (self.tables[side], pair[side].unwrap_or(0));
        let part = |&column: &usize| {
            let value = table.value(row, self.places[side][column]);
            format!("{}={}", self.names[column], shortened(value.as_str()))
        };
        let place = key.iter().map(part).collect::<Vec<_>>().join(", ");
        let cells = if let [Some(old), Some(new)] = pair {
            let differs = |&at: &usize| self.cell(0, old, at) != self.cell(1, new, at);
            let cell = |at: usize| {
                let [old, new] = [(0, old), (1, new)]
                    .map(|(side, row)| Some(self.tables[side].value(row, self.places[side][at])));
                Cell { column: Arc::clone(&self.names[at]), old, new }
            };
            (0..self.names.len()).filter(differs).map(cell).collect()
        } else {
            let empty = if table.is_typed { "null" } else { "" };
            let filled = columns[side].iter().filter(|it| table.cell(row, it.0) != empty);
            let cell = |(at, _, name): &(usize, &str, Arc<str>)| {
                let [old, new] = pair.map(|row| Some(table.value(row?, *at)));
                Cell { column: Arc::clone(name), old, new }
            };
            filled.map(cell).collect()
        };
        Change { cells, ..Change::new(Subject::Row, place, &pair) }
    }
}
