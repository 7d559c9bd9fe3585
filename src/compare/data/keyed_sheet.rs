//! Turns two sheets into tables with headers, so that their rows can be matched by a key.
//!
//! A table has only values. So where a column has formulas, comments or units, the table gets one
//! more column for those, such as `price formula`.

use std::collections::BTreeSet;

use super::rules::Context;
use crate::compare::read::document::{Cell, Details, Row};
use crate::compare::read::formula::{Reference, column_letters, replace_references};
use crate::compare::read::table::Table;
use crate::compare::read::{Budget, Read};

/// A column's name, and the index of one of the [`Details::NAMES`].
type ExtraColumns = BTreeSet<(String, usize)>;

/// One sheet, and what a first reading of its values found.
struct Grid<'s> {
    /// The rows that have a value which is not blank, as a table has no others.
    rows: Vec<&'s Row>,
    header: usize,
    names: Vec<String>,
}

pub(super) struct KeyedSheets {
    pub tables: [Table; 2],
    /// Whether there is a difference in formulas or comments that no row of the tables holds.
    pub has_other_changes: bool,
}

/// Gives `None` unless the user named a key and both sheets have it.
pub(super) fn tables(
    sides: [&[Row]; 2],
    context: &mut Context<'_, '_>,
) -> Read<Option<KeyedSheets>> {
    if context.rules.options.key.is_empty() {
        return Ok(None);
    }
    let grids = [Grid::of(sides[0], context)?, Grid::of(sides[1], context)?];
    if grids.iter().any(|grid| context.rules.locate_key(&grid.names).is_none()) {
        return Ok(None);
    }
    let extras: ExtraColumns = grids.iter().flat_map(Grid::extra_columns).collect();
    let [old, new] =
        grids.each_ref().map(|grid| grid.table(&extras, &mut context.budget.another()));
    let [old_others, new_others] = [0, 1].map(|side| grids[side].details_outside_data(sides[side]));
    Ok(Some(KeyedSheets { tables: [old?, new?], has_other_changes: !old_others.eq(new_others) }))
}

/// The values of a sheet alone, below the header that is guessed for them.
pub(super) fn values(rows: &[Row], budget: &mut Budget) -> Read<Table> {
    let mut table = Table::default();
    for row in rows.iter().filter(|row| has_text(row)) {
        push_values(row, 0, &mut table, budget)?;
        table.end_row();
    }
    table.set_header(table.guess_header(), budget)?;
    Ok(table)
}

fn has_text(row: &Row) -> bool {
    row.values().any(|(_, value)| !value.trim().is_empty())
}

fn cell_at(row: &Row, column: usize) -> Option<&Cell> {
    row.cells
        .binary_search_by_key(&column, |cell| cell.column as usize)
        .ok()
        .map(|at| &row.cells[at])
}

impl<'s> Grid<'s> {
    fn of(rows: &'s [Row], context: &mut Context<'_, '_>) -> Read<Grid<'s>> {
        let table = values(rows, &mut context.budget.another())?;
        let rows = Vec::from_iter(rows.iter().filter(|row| has_text(row)));
        Ok(Grid { rows, header: table.title_rows(), names: table.columns })
    }

    fn name(&self, column: u32) -> String {
        let name = self.names.get(column as usize).filter(|name| !name.is_empty());
        name.cloned().unwrap_or_else(|| format!("column {}", column + 1))
    }

    fn data_rows(&self) -> &[&'s Row] {
        self.rows.get(self.header + 1..).unwrap_or_default()
    }

    fn extra_columns(&self) -> ExtraColumns {
        let mut places = BTreeSet::new();
        for cell in self.data_rows().iter().flat_map(|row| &row.cells) {
            let texts = cell.details().texts().into_iter().enumerate();
            places.extend(
                texts.filter(|(_, text)| !text.is_empty()).map(|(detail, _)| (cell.column, detail)),
            );
        }
        places.into_iter().map(|(column, detail)| (self.name(column), detail)).collect()
    }

    /// The details of the header, of the rows above it, and of the rows that have no value.
    fn details_outside_data(&self, all: &'s [Row]) -> impl Iterator<Item = (u32, [&'s str; 4])> {
        let top = self.rows.iter().copied().take(self.header + 1);
        let cells = top.chain(all.iter().filter(|row| !has_text(row))).flat_map(|row| &row.cells);
        cells
            .map(|cell| (cell.column, cell.details().texts()))
            .filter(|(_, texts)| *texts != [""; 4])
    }

    fn table(&self, extras: &ExtraColumns, budget: &mut Budget) -> Read<Table> {
        let last_columns = self.rows.iter().filter_map(|row| row.cells.last());
        let width = last_columns.map(|cell| cell.column + 1).max().unwrap_or(0);
        let mut sources = foldhash::HashMap::<String, Vec<usize>>::default();
        (0..width)
            .for_each(|column| sources.entry(self.name(column)).or_default().push(column as usize));
        let mut table = Table::default();
        for (at, row) in self.rows.iter().enumerate() {
            let has_extras = at >= self.header && !extras.is_empty();
            push_values(row, if has_extras { width } else { 0 }, &mut table, budget)?;
            for (name, detail) in extras.iter().filter(|_| has_extras) {
                // Several columns may have one name, and then they share the extra column.
                let cells = sources
                    .get(name)
                    .into_iter()
                    .flatten()
                    .filter_map(|&column| cell_at(row, column));
                let text = match at == self.header {
                    true => format!("{name} {}", Details::NAMES[*detail]),
                    false => cells.map(|cell| detail_text(cell, *detail, row.number)).collect(),
                };
                table.push_cell(&text, budget)?;
            }
            table.end_row();
        }
        table.set_header(self.header, budget)?;
        Ok(table)
    }
}

/// Adds the values of a row in their columns, and then empty cells up to `width`.
fn push_values(row: &Row, width: u32, table: &mut Table, budget: &mut Budget) -> Read<()> {
    let mut next = 0;
    for cell in &row.cells {
        (next..cell.column).try_for_each(|_| table.push_cell("", budget))?;
        let is_unsaved_formula = !cell.value.is_empty() && *cell.value == cell.details().formula;
        match is_unsaved_formula {
            true => table.push_cell(&detail_text(cell, 0, row.number), budget)?,
            false => table.push_cell(&cell.value, budget)?,
        }
        next = cell.column + 1;
    }
    (next..width).try_for_each(|_| table.push_cell("", budget))
}

/// One of a cell's details. A formula is spelled so that it stays the same when its row moves:
/// `=B7*C6` in row 7 is `=B{row}*C{row-1}`.
fn detail_text(cell: &Cell, detail: usize, row: u64) -> String {
    let text = cell.details().texts()[detail];
    if Details::NAMES[detail] != "formula" {
        return text.to_owned();
    }
    replace_references(text, |reference: Reference, is_own_sheet| {
        let column = format!(
            "{}{}",
            if reference.is_column_fixed { "$" } else { "" },
            column_letters(reference.column)
        );
        match reference.row.wrapping_sub(row) as i64 {
            _ if reference.is_row_fixed || !is_own_sheet => reference.to_string(),
            0 => format!("{column}{{row}}"),
            distance => format!("{column}{{row{distance:+}}}"),
        }
    })
}
