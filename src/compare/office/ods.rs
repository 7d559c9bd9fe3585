//! Reads the cells of an OpenDocument spreadsheet, in which a row or a cell may stand for many.

use std::rc::Rc;

use super::paragraphs::Paragraphs;
use super::xml::{Attributes, Event, Part};
use super::{Cell, Row, Sheet, dates, xlsx};
use crate::compare::flaw::{Budget, Read};

#[derive(Default)]
struct Reader {
    sheets: Vec<Sheet>,
    /// The rows before this one, how many it stands for, and its cells so far.
    row: u64,
    row_repeats: u32,
    cells: Vec<Cell>,
    column: u32,
    cell_repeats: u32,
    /// The cell's value, unless that is its text.
    value: Option<Rc<str>>,
    formula: String,
    text: Paragraphs,
}

pub(super) fn sheets(content: Part<'_>, budget: &mut Budget) -> Read<Vec<Sheet>> {
    let mut reader = Reader::default();
    let skipped: [&[u8]; 5] =
        [b"annotation", b"tracked-changes", b"shapes", b"frame", b"dde-links"];
    content.walk(&skipped, &mut |event| reader.take(&event, budget))?;
    Ok(reader.sheets)
}

impl Reader {
    fn take(&mut self, event: &Event<'_>, budget: &mut Budget) -> Read<()> {
        match *event {
            Event::Open(b"table", attributes) => {
                self.sheets.push(Sheet { name: attributes.get("name").into(), rows: Vec::new() });
                self.row = 0;
            }
            Event::Open(b"table-row", attributes) => {
                (self.row_repeats, self.column) = (attributes.count("number-rows-repeated"), 0);
            }
            Event::Open(b"table-cell" | b"covered-table-cell", attributes) => {
                self.cell_repeats = attributes.count("number-columns-repeated");
                self.value = value(attributes);
                let formula = attributes.get("formula");
                self.formula.replace_range(.., formula.split_once('=').unwrap_or_default().1);
                self.text.finished.clear();
            }
            Event::Close(b"table-cell" | b"covered-table-cell") => self.end_cell(budget)?,
            Event::Close(b"table-row") => self.end_row(budget)?,
            _ => self.text.take(event, budget)?,
        }
        Ok(())
    }

    fn end_cell(&mut self, budget: &mut Budget) -> Read<()> {
        let value = self.value.take().unwrap_or_else(|| self.text.finished.join("\n").into());
        let end = self.column.saturating_add(self.cell_repeats);
        for column in std::mem::replace(&mut self.column, end)..end {
            let Some(cell) = Cell::new(column, Rc::clone(&value), &self.formula, budget)? else {
                break;
            };
            self.cells.push(cell);
        }
        Ok(())
    }

    fn end_row(&mut self, budget: &mut Budget) -> Read<()> {
        let (cells, first) = (std::mem::take(&mut self.cells), self.row + 1);
        self.row += u64::from(self.row_repeats);
        if let Some(sheet) = self.sheets.last_mut().filter(|_| !cells.is_empty()) {
            let copies = self.row_repeats.saturating_sub(1) as usize;
            let bytes: usize = cells.iter().map(Cell::bytes).sum();
            budget.spend(copies.saturating_mul(cells.len() + 1), copies.saturating_mul(bytes))?;
            sheet
                .rows
                .extend((first..=self.row).map(|number| Row { number, cells: cells.clone() }));
        }
        Ok(())
    }
}

/// Spelled as for xlsx, so that a workbook saved in the other format is the same.
fn value(attributes: Attributes<'_>) -> Option<Rc<str>> {
    let value = match &*attributes.get("value-type") {
        "float" | "percentage" | "currency" => xlsx::number(&attributes.get("value")),
        "date" => dates::short(&attributes.get("date-value")).into(),
        "boolean" => attributes.get("boolean-value").to_uppercase().into(),
        "time" => {
            let length = attributes.get("time-value");
            let seconds = length.parse().map(|it: jiff::SignedDuration| it.as_secs_f64());
            let days = seconds.ok().map(|seconds| seconds / 86_400.0).filter(|&days| days < 1.0);
            days.and_then(|days| dates::spell(days, false)).map_or(length.into(), Rc::from)
        }
        _ => attributes.get("string-value").into(),
    };
    Some(value).filter(|value| !value.is_empty())
}
