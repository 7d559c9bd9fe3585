//! Reads the cells of an OpenDocument spreadsheet, in which a row or a cell may stand for many.

use std::rc::Rc;

use super::package::Package;
use super::text::StoryBuilder;
use super::xml::{Element, Verdict, Visitor};
use super::{number_formats, odt};
use crate::compare::read::document::{Cell, Details, Document, Row, Sheet};
use crate::compare::read::{Budget, Read, Unread};

pub(super) fn read<'a>(package: &mut Package<'_, 'a>, budget: &mut Budget) -> Read<Document<'a>> {
    let mut visitor = SheetsVisitor::default();
    package.read("content.xml", &mut visitor, budget)?;
    let SheetsVisitor { sheets, unread, .. } = visitor;
    Ok(Document { format: "ods", sheets, unread: vec![unread], ..Document::default() })
}

#[derive(Default)]
struct SheetsVisitor {
    sheets: Vec<Sheet>,
    /// What is outside all sheets.
    unread: Unread,
    sheet: Option<Sheet>,
    /// The rows of the sheet that are above the current one.
    rows_above: u64,
    row: Option<OpenRow>,
    cell: Option<OpenCell>,
    text: StoryBuilder,
}

struct OpenRow {
    repeats: u32,
    cells: Vec<Cell>,
    next_column: u32,
}

#[derive(Default)]
struct OpenCell {
    repeats: u32,
    /// The value from the attributes. Without one, the value is the text.
    value: Option<Rc<str>>,
    details: Details,
    lines: Vec<String>,
    comment_lines: Vec<String>,
    is_in_comment: bool,
}

impl OpenCell {
    fn new(element: &Element<'_>) -> OpenCell {
        let value = typed_value(element);
        let formula = element.take("formula");
        let details = Details {
            // A formula starts with the name of its syntax, as in `of:=1+1`.
            formula: formula[formula.find('=').unwrap_or(0)..].to_owned(),
            unit: element.take("currency").to_owned(),
            is_text: value.is_none(),
            ..Details::default()
        };
        let text = || Some(element.take("string-value")).filter(|text| !text.is_empty());
        OpenCell {
            repeats: element.take_count("number-columns-repeated"),
            value: value.or_else(|| text().map(Rc::from)),
            details,
            ..OpenCell::default()
        }
    }
}

/// A value that is not text. It is spelled as for xlsx, so that a workbook saved in the other
/// format is the same.
fn typed_value(element: &Element<'_>) -> Option<Rc<str>> {
    let value = match element.peek("value-type") {
        "float" | "percentage" | "currency" => number_formats::shortest(element.take("value")),
        "date" => number_formats::without_midnight(element.take("date-value")).into(),
        "boolean" => element.take("boolean-value").to_uppercase().into(),
        "time" => {
            let length = element.take("time-value");
            let seconds = length.parse().map(|it: jiff::SignedDuration| it.as_secs_f64());
            let days = seconds.ok().map(|seconds| seconds / 86_400.0).filter(|&days| days < 1.0);
            days.and_then(|days| number_formats::date(days, false)).map_or(length.into(), Rc::from)
        }
        _ => return None,
    };
    Some(value).filter(|value| !value.is_empty())
}

impl SheetsVisitor {
    fn close_cell(&mut self, budget: &mut Budget) -> Read<()> {
        let Some(OpenCell { repeats, value, mut details, lines, comment_lines, .. }) =
            self.cell.take()
        else {
            return Ok(());
        };
        let shown = lines.join("\n");
        // Beside a value, the text is how the value was displayed, which changes with it.
        if value.as_ref().is_some_and(|value| **value != shown) {
            self.unread().item("displayed text of cells", budget)?.add_context(&shown);
        }
        let Some(row) = &mut self.row else { return Ok(()) };
        details.comment = comment_lines.join("\n");
        let first = row.next_column;
        row.next_column = first.saturating_add(repeats);
        let Some(mut cell) =
            Cell::new(first, value.unwrap_or_else(|| shown.into()), details, budget)?
        else {
            return Ok(());
        };
        Cell::check_column(row.next_column - 1)?;
        let copies = repeats as usize - 1;
        budget.count(copies, copies.saturating_mul(cell.len()))?;
        budget.grow(copies * size_of::<Cell>())?;
        for column in first..row.next_column {
            cell.column = column;
            row.cells.push(cell.clone());
        }
        Ok(())
    }

    fn close_row(&mut self, budget: &mut Budget) -> Read<()> {
        let Some(OpenRow { repeats, cells, .. }) = self.row.take() else { return Ok(()) };
        let first = self.rows_above + 1;
        self.rows_above += u64::from(repeats);
        let Some(sheet) = self.sheet.as_mut().filter(|_| !cells.is_empty()) else { return Ok(()) };
        // The copies are announced before any is made, so that too many are refused at once.
        let (copies, bytes) = (repeats as usize - 1, cells.iter().map(Cell::len).sum::<usize>());
        budget.count(copies.saturating_mul(cells.len()), copies.saturating_mul(bytes))?;
        budget.grow(copies * cells.len() * size_of::<Cell>() + (copies + 1) * Row::OVERHEAD)?;
        let rows = (first..=self.rows_above).map(|number| Row { number, cells: cells.clone() });
        sheet.rows.extend(rows);
        Ok(())
    }
}

impl Visitor for SheetsVisitor {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        match (element.name, &mut self.cell) {
            ("shapes" | "frame" | "custom-shape" | "dde-links", _) => return Ok(Verdict::Withheld),
            ("table", _) if self.sheet.is_none() => {
                let (name, unread) =
                    (element.take("name").to_owned(), Unread::of_part(&self.unread.origin));
                budget.add_value(name.len(), 4 * size_of::<Sheet>())?;
                (self.sheet, self.rows_above) = (Some(Sheet { name, rows: Vec::new(), unread }), 0);
            }
            ("table-row", _) if self.sheet.is_some() && self.row.is_none() => {
                let repeats = element.take_count("number-rows-repeated");
                self.row = Some(OpenRow { repeats, cells: Vec::new(), next_column: 0 });
            }
            ("table-cell" | "covered-table-cell", None) if self.row.is_some() => {
                self.cell = Some(OpenCell::new(element));
            }
            ("annotation", Some(cell)) if !cell.is_in_comment => cell.is_in_comment = true,
            ("p" | "h", Some(_)) => self.text.open_paragraph(),
            _ => return odt::open_inline(element, &mut self.text, budget),
        }
        Ok(Verdict::Read)
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        match (name, &mut self.cell) {
            ("table", _) => self.sheets.extend(self.sheet.take()),
            ("table-row", _) => self.close_row(budget)?,
            ("table-cell" | "covered-table-cell", _) => self.close_cell(budget)?,
            ("annotation", Some(cell)) => cell.is_in_comment = false,
            ("p" | "h", Some(cell)) => {
                let lines =
                    if cell.is_in_comment { &mut cell.comment_lines } else { &mut cell.lines };
                // The first line takes the place of its cell, which is counted when it closes.
                if !lines.is_empty() {
                    budget.add_value(0, size_of::<String>())?;
                }
                lines.push(self.text.take_paragraph());
            }
            _ => {}
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        self.text.put(text, budget)
    }

    fn position(&self) -> [u64; 2] {
        [self.rows_above, self.row.as_ref().map_or(0, |row| row.next_column.into())]
    }

    fn unread(&mut self) -> &mut Unread {
        self.sheet.as_mut().map_or(&mut self.unread, |sheet| &mut sheet.unread)
    }
}
