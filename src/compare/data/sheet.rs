//! Compares the cells of two sheets.
//!
//! Rows are lined up as the lines of a text are, so that inserting one does not change every cell
//! below it. Nor does inserting a [column](super::shift).

use super::by_items::ByItems;
use super::formulas::Movement;
use super::report::{Cell, Change, Section, Subject};
use super::rules::{Context, Rules};
use super::sequence::{self, WithMoves};
use super::shift::{self, Shift};
use crate::compare::read::Read;
use crate::compare::read::document::{self, Details, Row};
use crate::compare::read::formula::column_letters;

pub(super) fn compare(
    sides: [&[Row]; 2],
    is_other_format: bool,
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    let shift = Shift::find(sides);
    let mut shifted = None;
    if let Some(shift) = &shift {
        let cells: usize = sides.iter().copied().flatten().map(|row| row.cells.len() + 2).sum();
        context.budget.reserve(cells * size_of::<document::Cell>())?;
        shifted = Some([0, 1].map(|side| shift.apply(side, sides[side])));
        section.notes.push("columns were inserted or deleted".to_owned());
    }
    let sides = shifted.as_ref().map_or(sides, |[old, new]| [old, new]);
    let WithMoves { pairs, has_moved } = sequence::line_up_with_moves(
        sides.map(<[Row]>::len),
        |side, row| ByItems(sides[side][row].values()),
        |old, new| sequence::shared(sides[0][old].values(), sides[1][new].values()),
    );
    let staying =
        pairs.iter().filter_map(|&[old, new]| old.zip(new.filter(|&new| !has_moved[new])));
    let rows = staying.map(|(old, new)| [sides[0][old].number, sides[1][new].number]).collect();
    let movement = Movement { rows, columns: shift.as_ref(), is_other_format };
    for pair in &pairs {
        let rows = [0, 1].map(|side| pair[side].map(|at| &sides[side][at]));
        let number = rows[1].or(rows[0]).map_or(0, |row| row.number);
        let cells = changed_cells(rows, number, &movement, context.rules);
        if !cells.is_empty() {
            context.report(
                section,
                Change { cells, ..Change::new(Subject::Row, number.to_string(), pair) },
            )?;
        }
    }
    match has_moved.iter().filter(|&&has_moved| has_moved).count() {
        0 if section.has_differences() => {}
        0 if movement.rows.iter().any(|[old, new]| old != new) => {
            section
                .note_order("rows only moved, as empty ones were inserted or deleted".to_owned());
        }
        0 => section.reordered = shift.is_some(),
        moved => section.note_order(format!("{moved} of its rows only moved")),
    }
    Ok(())
}

/// Removes the columns that the user wants left out, by their headers or else by their letters.
pub(super) fn remove_ignored(rows: &mut Vec<Row>, rules: &Rules<'_>) {
    if rules.options.ignore.is_empty() {
        return;
    }
    let header = shift::header(rows).unwrap_or_default();
    let names = header.iter().map(|name| name.trim());
    let named = names.clone().zip(0..).filter(|(name, _)| rules.ignores(name, names.clone()));
    let mut ignored: Vec<u32> = named.map(|(_, column)| column).collect();
    let is_header = |wanted: &str| names.clone().any(|name| name.eq_ignore_ascii_case(wanted));
    for letters in rules.options.ignore.iter().filter(|wanted| !is_header(wanted)) {
        ignored.extend((0..header.len() as u32).find(|&column| column_letters(column) == *letters));
    }
    for row in rows.iter_mut() {
        row.cells.retain(|cell| !ignored.contains(&cell.column));
    }
    rows.retain(|row| !row.cells.is_empty());
}

/// The differences between two rows, of which one may be absent. `number` is the one to show.
fn changed_cells(
    rows: [Option<&Row>; 2],
    number: u64,
    movement: &Movement<'_>,
    rules: &Rules<'_>,
) -> Vec<Cell> {
    let rows_down = rows[0].map_or(0, |old| number.wrapping_sub(old.number) as i64);
    let mut remaining = rows.map(|row| row.map_or(&[][..], |row| &row.cells));
    let mut changed = Vec::new();
    while let Some(place) = remaining.iter().filter_map(|cells| Some(cells.first()?.column)).min() {
        let cells = remaining.each_mut().map(|cells| {
            if cells.first()?.column == place { cells.split_off_first() } else { None }
        });
        let is_adjusted = |old: &str, new: &str| movement.explains(old, new, rows_down);
        for (aspect, texts) in
            differences(cells, rows.iter().any(Option::is_none), rules, &is_adjusted)
        {
            let side = usize::from(cells[1].is_some());
            let column =
                column_letters(movement.columns.map_or(place, |shift| shift.undo(side, place)));
            let texts = [0, 1].map(|side| rows[side].map(|_| texts[side]));
            changed.push(Cell::of_texts(format!("{column}{number} {aspect}").trim_end(), texts));
        }
    }
    changed
}

/// Each aspect in which two cells differ, with its old and new text. The value has the empty name.
fn differences<'c>(
    cells: [Option<&'c document::Cell>; 2],
    is_whole_row: bool,
    rules: &Rules<'_>,
    is_adjusted: &dyn Fn(&str, &str) -> bool,
) -> Vec<(&'static str, [&'c str; 2])> {
    let values = cells.map(|cell| cell.map_or("", |cell| &cell.value));
    let details = cells.map(|cell| cell.map_or([""; 4], |cell| cell.details().texts()));
    let [formulas, comments, units, types] =
        [0, 1, 2, 3].map(|at| [details[0][at], details[1][at]]);
    let [formula, comment, unit, kind] = Details::NAMES;
    // A formula whose result was not saved is its own value.
    let is_unsaved =
        [0, 1].map(|side| !formulas[side].is_empty() && formulas[side] == values[side]);
    let is_same_formula = formulas[0] == formulas[1] || is_adjusted(formulas[0], formulas[1]);
    let is_same_value = values[0] == values[1]
        || rules.tolerates(values[0], values[1])
        || is_unsaved == [true; 2] && is_same_formula;
    let mut found = Vec::new();
    if !is_same_value {
        found.push(("", values));
    }
    if !is_same_formula && is_same_value {
        // A formula that was overwritten by its result shows as `=A1*2 -> 4`.
        found.push((
            "",
            [0, 1]
                .map(|side| if formulas[side].is_empty() { values[side] } else { formulas[side] }),
        ));
    } else if !is_same_formula
        && !is_whole_row
        && (0..2).any(|it| !formulas[it].is_empty() && !is_unsaved[it])
    {
        found.push((formula, formulas));
    }
    if comments[0] != comments[1] {
        found.push((comment, comments));
    }
    if units[0] != units[1] && !values.contains(&"") {
        found.push((unit, units));
    }
    if types[0] != types[1] && is_same_value {
        found.push((kind, types.map(|it| if it.is_empty() { "number" } else { it })));
    }
    found
}
