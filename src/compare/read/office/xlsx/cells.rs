//! Reads the rows and cells of one sheet of a workbook.

use std::rc::Rc;

use foldhash::HashMap;

use super::{RichText, Workbook};
use crate::compare::read::document::{Cell, Details, Row, Sheet};
use crate::compare::read::formula::{Reference, replace_references};
use crate::compare::read::office::number_formats;
use crate::compare::read::office::xml::{Element, Verdict, Visitor};
use crate::compare::read::{Budget, Flaw, Read, Unread};

/// How a cell's value is written, which its attribute `t` says.
#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    #[default]
    Number,
    SharedString,
    Text,
    Boolean,
    Date,
}

impl Kind {
    fn parse(text: &str) -> Option<Kind> {
        Some(match text {
            "n" => Kind::Number,
            "s" => Kind::SharedString,
            "str" | "inlineStr" | "e" => Kind::Text,
            "b" => Kind::Boolean,
            "d" => Kind::Date,
            _ => return None,
        })
    }
}

/// The cell that is being read.
#[derive(Default)]
struct OpenCell {
    kind: Kind,
    style: usize,
    formula: String,
    is_in_formula: bool,
    /// Cells that were filled with one formula form a group, and only the first spells it out.
    formula_group: Option<u32>,
}

pub(super) struct CellsVisitor<'w> {
    book: &'w Workbook,
    sheet: Sheet,
    /// The row that is being read, or was last.
    row: Row,
    is_in_row: bool,
    column: u32,
    cell: Option<OpenCell>,
    value: RichText,
    /// The formula of each group, with the row and the column of the cell that has it.
    groups: HashMap<u32, (String, u64, u32)>,
}

impl<'w> CellsVisitor<'w> {
    pub(super) fn new(book: &'w Workbook, part: &str) -> Self {
        let sheet = Sheet { unread: Unread::of_part(part), ..Sheet::default() };
        let (row, (value, groups)) = (Row { number: 0, cells: Vec::new() }, Default::default());
        CellsVisitor { book, sheet, row, is_in_row: false, column: 0, cell: None, value, groups }
    }

    pub(super) fn finish(mut self) -> Sheet {
        self.sheet.rows.sort_by_key(|row| row.number);
        self.sheet
    }

    fn open_cell(&mut self, element: &Element<'_>) {
        let reference = Reference::parse(element.peek("r"));
        self.column = reference.map_or(self.column, |reference| reference.column);
        // A reference to some other row is left unread.
        element.take_if("r", |_| reference.filter(|reference| reference.row == self.row.number));
        let kind = element.take_if("t", Kind::parse).unwrap_or_default();
        let style = element.peek("s").parse().unwrap_or(0);
        self.cell = Some(OpenCell { kind, style, ..OpenCell::default() });
    }

    fn close_cell(&mut self, budget: &mut Budget) -> Read<()> {
        let Some(mut cell) = self.cell.take() else { return Ok(()) };
        let format = self.book.formats.get(cell.style).filter(|_| cell.kind == Kind::Number);
        let value = self.value(cell.kind, format.is_some_and(|format| format.is_date))?;
        let details = Details {
            formula: self.formula(&mut cell, budget)?,
            unit: format.map(|format| format.unit.clone()).unwrap_or_default(),
            is_text: matches!(cell.kind, Kind::SharedString | Kind::Text),
            ..Details::default()
        };
        self.row.cells.extend(Cell::new(self.column, value, details, budget)?);
        self.column = self.column.saturating_add(1);
        Ok(())
    }

    fn value(&mut self, kind: Kind, is_date: bool) -> Read<Rc<str>> {
        let written = self.value.finish();
        Ok(match (kind, &*written) {
            (_, "") | (Kind::Text, _) => written,
            (Kind::SharedString, index) => {
                let string =
                    index.trim().parse().ok().and_then(|at: usize| self.book.strings.get(at));
                let lacking = || Flaw::Malformed("refers to a string that it lacks".to_owned());
                let (string, is_used) = string.ok_or_else(lacking)?;
                is_used.set(true);
                Rc::clone(string)
            }
            (Kind::Boolean, "0") => "FALSE".into(),
            (Kind::Boolean, "1") => "TRUE".into(),
            (Kind::Boolean, _) => written,
            (Kind::Date, date) => number_formats::without_midnight(date).into(),
            (Kind::Number, number) => {
                let days = number.parse().ok().filter(|_| is_date);
                let date = days.and_then(|days| number_formats::date(days, self.book.from_1904));
                date.map_or_else(|| number_formats::shortest(number), Rc::from)
            }
        })
    }

    fn formula(&mut self, cell: &mut OpenCell, budget: &mut Budget) -> Read<String> {
        let mut formula = std::mem::take(&mut cell.formula);
        if !formula.is_empty() {
            formula.insert(0, '=');
        }
        let Some(group) = cell.formula_group else { return Ok(formula) };
        if !formula.is_empty() {
            budget.grow(formula.len() + 100)?;
            self.groups.insert(group, (formula.clone(), self.row.number, self.column));
            return Ok(formula);
        }
        let Some((first, row, column)) = self.groups.get(&group) else {
            return Ok(format!("=[shared formula {group}]"));
        };
        let (down, right) = (self.row.number.wrapping_sub(*row), self.column.wrapping_sub(*column));
        Ok(replace_references(first, |it, _| it.copied(down as i64, right as i32).to_string()))
    }

    fn close_row(&mut self, budget: &mut Budget) -> Read<()> {
        self.is_in_row = false;
        if !self.row.cells.is_empty() {
            budget.grow(Row::OVERHEAD)?;
            self.row.cells.sort_by_key(|cell| cell.column);
            // The vector is kept for the next row, and this one gets one of just the right size.
            let cells = self.row.cells.drain(..).collect();
            self.sheet.rows.push(Row { number: self.row.number, cells });
        }
        Ok(())
    }
}

impl Visitor for CellsVisitor<'_> {
    fn open(&mut self, element: &Element<'_>, _: &mut Budget) -> Read<Verdict> {
        match (element.name, &mut self.cell) {
            ("row", _) if !self.is_in_row => {
                let next = self.row.number.saturating_add(1);
                self.row.number = element.take_number("r").unwrap_or(next);
                (self.is_in_row, self.column) = (true, 0);
            }
            ("c", None) if self.is_in_row => self.open_cell(element),
            ("v", Some(_)) => self.value.is_in_text = true,
            ("f", Some(cell)) => {
                cell.is_in_formula = true;
                let plain = |kind| Some(kind).filter(|&kind| matches!(kind, "shared" | "normal"));
                if element.take_if("t", plain) == Some("shared") {
                    cell.formula_group = element.take_number("si");
                    // The range of the group follows from the cells that name it.
                    element.take("ref");
                }
            }
            (_, Some(_)) => return Ok(self.value.open(element)),
            _ => return Ok(Verdict::Unknown),
        }
        Ok(Verdict::Read)
    }

    fn close(&mut self, name: &str, budget: &mut Budget) -> Read<()> {
        match (name, &mut self.cell) {
            ("row", _) => self.close_row(budget)?,
            ("c", _) => self.close_cell(budget)?,
            ("f", Some(cell)) => cell.is_in_formula = false,
            _ => self.value.is_in_text = false,
        }
        Ok(())
    }

    fn text(&mut self, text: &str, budget: &mut Budget) -> Read<bool> {
        match &mut self.cell {
            Some(cell) if cell.is_in_formula => {
                budget.grow(text.len())?;
                cell.formula.push_str(text);
                Ok(true)
            }
            _ => self.value.put(text, budget),
        }
    }

    fn position(&self) -> [u64; 2] {
        if self.is_in_row { [self.row.number, self.column.into()] } else { [0; 2] }
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.sheet.unread
    }
}
