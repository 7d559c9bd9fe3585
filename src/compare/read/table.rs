//! A table with named columns, from any format.

use super::{Budget, Read};
use crate::object::HashKind;

/// Starts a string in a typed table. Any other cell there is JSON.
pub(crate) const STRING_MARK: char = '"';

/// Longest blob that is shown in full. A longer one is known by its size and hash.
const SHOWN_BLOB: usize = 32;

/// The header is looked for among this many rows.
const MAX_TITLE_ROWS: usize = 30;

/// The usual width of this many rows is taken for the table's.
const SAMPLE_ROWS: usize = 200;

/// All cells are in one string, which takes a fraction of the memory of a string for each.
#[derive(Default)]
pub(crate) struct Table {
    pub columns: Vec<String>,
    /// The columns that the file itself declares as the key.
    pub primary_key: Vec<String>,
    /// Whether the cells have types, as in a database. See [`STRING_MARK`].
    pub is_typed: bool,
    text: String,
    /// Where each cell ends in `text`, and each row among the cells. A [`Budget`] bounds both.
    cell_ends: Vec<u32>,
    row_ends: Vec<u32>,
    /// How many rows are above the header.
    title_rows: usize,
    has_header_row: bool,
}

impl Table {
    pub(crate) fn push_cell(&mut self, text: &str, budget: &mut Budget) -> Read<()> {
        // The overhead allows for the end of a row too.
        budget.add_value(text.len(), 6)?;
        self.text.push_str(text);
        self.cell_ends.push(self.text.len() as u32);
        Ok(())
    }

    /// Drops the empty cells at the end of the row, and the whole row if it has only blanks.
    pub(crate) fn end_row(&mut self) {
        let first_cell = start_of(&self.row_ends, self.row_ends.len());
        let text_start = start_of(&self.cell_ends, first_cell);
        if self.text[text_start..].trim_start().is_empty() {
            self.text.truncate(text_start);
            return self.cell_ends.truncate(first_cell);
        }
        while start_of(&self.cell_ends, self.cell_ends.len() - 1) == self.text.len() {
            self.cell_ends.pop();
        }
        self.row_ends.push(self.cell_ends.len() as u32);
    }

    /// The number of rows below the header.
    pub(crate) fn len(&self) -> usize {
        self.row_ends.len() - self.first_data_row()
    }

    pub(crate) fn title_rows(&self) -> usize {
        self.title_rows
    }

    fn first_data_row(&self) -> usize {
        self.title_rows + usize::from(self.has_header_row)
    }

    /// The cells of a row, counted from the top of the file, up to the last that is not empty.
    pub(crate) fn raw_row(&self, row: usize) -> impl ExactSizeIterator<Item = &str> + Clone {
        (start_of(&self.row_ends, row)..self.row_ends[row] as usize).map(|at| self.cell_at(at))
    }

    fn cell_at(&self, at: usize) -> &str {
        &self.text[start_of(&self.cell_ends, at)..self.cell_ends[at] as usize]
    }

    /// One cell, by its row below the header.
    pub(crate) fn cell(&self, row: usize, column: usize) -> &str {
        let row = self.first_data_row() + row;
        let at = start_of(&self.row_ends, row) + column;
        if at < self.row_ends[row] as usize { self.cell_at(at) } else { "" }
    }

    pub(crate) fn column(
        &self,
        column: usize,
    ) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.len()).map(move |row| self.cell(row, column))
    }

    fn widths(&self) -> impl Iterator<Item = usize> {
        (0..self.row_ends.len()).map(|row| self.raw_row(row).len())
    }

    /// Guesses which row is the header: the first that is not much narrower than most.
    pub(crate) fn guess_header(&self) -> usize {
        let (usual, _) = most_common(self.widths().take(SAMPLE_ROWS));
        let is_names = |row: usize| !self.raw_row(row).any(is_measure);
        // Two cells above three may be `Date,May` above a header, or a header that lacks a name.
        let first_full = self.widths().position(|width| width >= usual);
        let is_title = |width: usize| {
            2 * width <= usual || (width, usual) == (2, 3) && first_full.is_some_and(is_names)
        };
        let header = self.widths().take(MAX_TITLE_ROWS).position(|width| !is_title(width));
        match header {
            Some(row) if is_names(row) => row,
            // That row holds data, so the narrow rows above it only end in empty cells.
            Some(row) => self.widths().take(row).position(|width| width > 1).unwrap_or(row),
            None => 0,
        }
    }

    /// Takes the names of the columns from a row.
    pub(crate) fn set_header(&mut self, header: usize, budget: &mut Budget) -> Read<()> {
        let Some(widest) = self.widths().skip(header).max() else { return Ok(()) };
        // Each row is compared as if it were as wide as the widest.
        let padded = widest.saturating_mul(self.row_ends.len());
        budget.count(padded.saturating_sub(self.cell_ends.len()), 0)?;
        budget.reserve(widest * COLUMN_OVERHEAD)?;
        let mut names: Vec<_> = self.raw_row(header).map(|name| name.trim().to_owned()).collect();
        names.resize(widest, String::new());
        (self.columns, self.title_rows, self.has_header_row) = (names, header, true);
        Ok(())
    }

    /// Takes the header for a row like any other.
    pub(crate) fn drop_header(&mut self) {
        self.columns.fill(String::new());
        self.has_header_row = false;
    }

    /// Whether the first rows of two tables are data after all. Equal ones may as well be names.
    pub(crate) fn lack_headers([old, new]: &[Table; 2]) -> bool {
        let header_is_row_of = |one: &Table, other: &Table| {
            let mut rows = other.first_data_row()..other.row_ends.len();
            rows.any(|row| other.raw_row(row).eq(one.raw_row(one.title_rows)))
        };
        let header_has_data = |table: &Table| table.columns.iter().any(|name| is_measure(name));
        old.has_header_row
            && new.has_header_row
            && old.columns != new.columns
            && (header_has_data(old) && header_has_data(new)
                || header_is_row_of(old, new)
                || header_is_row_of(new, old))
    }
}

/// A JSON object that stands for bytes which are not text.
pub(super) fn describe_bytes(kind: &str, bytes: &[u8]) -> String {
    if bytes.len() > SHOWN_BLOB {
        let (len, hash) = (bytes.len(), HashKind::Sha256.checksum(bytes));
        return format!(r#"{{"{kind}_bytes":{len},"sha256":"{hash}"}}"#);
    }
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
    format!(r#"{{"{kind}":"{hex}"}}"#)
}

/// The memory that a column takes while it is compared.
const COLUMN_OVERHEAD: usize = 300;

/// Where an item starts, given where each item ends.
fn start_of(ends: &[u32], item: usize) -> usize {
    item.checked_sub(1).map_or(0, |before| ends[before] as usize)
}

/// The commonest of some widths, the larger of two that tie, and how often it comes.
pub(super) fn most_common(widths: impl Iterator<Item = usize>) -> (usize, usize) {
    let mut widths: Vec<_> = widths.collect();
    widths.sort_unstable();
    let longest = widths.chunk_by(|one, next| one == next).max_by_key(|same| same.len());
    longest.map_or((0, 0), |same| (same[0], same.len()))
}

/// Whether a cell is a number that would hardly name a column, as a year might.
fn is_measure(cell: &str) -> bool {
    let is_year = cell.parse().is_ok_and(|year: u16| (1800..2200).contains(&year));
    !is_year && cell.parse().is_ok_and(f64::is_finite)
}
