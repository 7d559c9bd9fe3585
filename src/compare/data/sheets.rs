//! Compares the cells of two sheets.
//!
//! Rows are lined up as the lines of a text are, so that inserting one does not change every cell
//! below it. Nor does inserting a [column](super::shift).

use std::hash::{Hash, Hasher};

use super::report::{Cell, Change, Section, Subject, Value};
use super::rows::{self, Pair};
use super::sequence;
use super::shift::Shift;
use super::table::Table;
use crate::compare::flaw::{Budget, Read};
use crate::compare::office::{self, Row};

/// A row's values and their columns, wherever the row is.
struct Content<'a>(&'a Row);

impl<'a> Content<'a> {
    fn cells(&self) -> impl Iterator<Item = (u32, &'a str)> + use<'a> {
        self.0.cells.iter().map(|cell| (cell.column, &*cell.value))
    }
}

impl Hash for Content<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.cells().for_each(|cell| cell.hash(state));
    }
}

impl PartialEq for Content<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cells().eq(other.cells())
    }
}

impl Eq for Content<'_> {}

/// Formulas are compared only `with_formulas`, as each format spells them in its own way.
pub(super) fn compare(sides: [&[Row]; 2], with_formulas: bool, section: &mut Section) {
    let shift = Shift::find(sides);
    let shifted = shift.as_ref().map(|shift| [0, 1].map(|side| shift.apply(side, sides[side])));
    let sides @ [old, new] = shifted.as_ref().map_or(sides, |[old, new]| [old, new]);
    let with_formulas = with_formulas && shift.is_none();
    section.notes.extend(shift.is_some().then(|| "columns were inserted or deleted".to_owned()));
    let hunks = sequence::hunks(old.iter().map(Content), new.iter().map(Content));
    let mut hunks: Vec<_> = hunks.iter().map(|it| (it, sequence::indexes(it))).collect();
    let moved = drop_moved(sides, hunks.iter_mut().map(|(_, rows)| rows).collect());
    if moved > 0 {
        section.notes.push(format!("{moved} of its rows only moved"));
    }
    let likeness = |was: usize, is: usize| {
        sequence::shared(Content(&old[was]).cells(), Content(&new[is]).cells())
    };
    let kept = |[was, is]: [u32; 2], end: usize| {
        let rows = (was as usize..end).zip(is as usize..).filter(move |_| with_formulas);
        rows.map(|(was, is)| [Some(was), Some(is)])
    };
    let (mut pairs, mut done) = (Vec::new(), [0, 0]);
    for (hunk, rows) in &hunks {
        pairs.extend(kept(done, hunk.before.start as usize));
        pairs.extend(sequence::align(rows, likeness));
        done = [hunk.before.end, hunk.after.end];
    }
    pairs.extend(kept(done, old.len()));
    let change = |pair| change(sides, pair, with_formulas, shift.as_ref());
    section.changes.extend(pairs.into_iter().filter_map(change));
}

/// Takes out of `hunks` the rows that left one place and came to another, and counts them.
fn drop_moved(sides: [&[Row]; 2], mut hunks: Vec<&mut [Vec<usize>; 2]>) -> usize {
    let all = [0, 1].map(|side| Vec::from_iter(hunks.iter().flat_map(|rows| rows[side].clone())));
    let contents = |side: usize| all[side].iter().map(move |&at| Content(&sides[side][at]));
    let (mut is_moved, mut moved) = (sides.map(|rows| vec![false; rows.len()]), 0);
    for (partner, &is) in rows::partners(contents(0), contents(1)).into_iter().zip(&all[1]) {
        if let Some(at) = partner {
            (is_moved[0][all[0][at]], is_moved[1][is]) = (true, true);
            moved += 1;
        }
    }
    for (side, rows) in hunks.iter_mut().flat_map(|rows| rows.iter_mut().enumerate()) {
        rows.retain(|&at| !is_moved[side][at]);
    }
    moved
}

fn change(
    sides: [&[Row]; 2],
    pair: Pair,
    with_formulas: bool,
    shift: Option<&Shift>,
) -> Option<Change> {
    let rows = [0, 1].map(|side| pair[side].map(|at| &sides[side][at]));
    let number = rows[1].or(rows[0])?.number;
    // The references in a formula shift with its row.
    let with_formulas = with_formulas && rows.iter().flatten().all(|row| row.number == number);
    let mut rest = rows.map(|row| row.map_or(&[][..], |row| &row.cells));
    let mut cells = Vec::new();
    while let Some(column) = rest.iter().filter_map(|cells| Some(cells.first()?.column)).min() {
        let found: [Option<&office::Cell>; 2] = rest.each_mut().map(|cells| {
            let is_here = cells.first()?.column == column;
            if is_here { cells.split_off_first() } else { None }
        });
        let mut texts = found.map(|cell| cell.map_or("", |cell| &cell.value));
        if with_formulas
            && texts[0] == texts[1]
            && let [Some(was), Some(is)] = found.map(|cell| cell?.formula.as_deref())
        {
            texts = [was, is];
        }
        if texts[0] != texts[1] {
            let [old, new] = [0, 1].map(|side| rows[side].map(|_| Value::Text(texts[side].into())));
            let column =
                shift.map_or(column, |it| it.undo(usize::from(found[1].is_some()), column));
            cells.push(Cell { column: format!("{}{number}", letters(column)).into(), old, new });
        }
    }
    let change = || Change::new(Subject::Row, number.to_string(), &pair);
    (!cells.is_empty()).then(|| Change { cells, ..change() })
}

/// `A` for column 0, and `AA` for 26.
fn letters(column: u32) -> String {
    let before = (column / 26).checked_sub(1).map(letters).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

/// A sheet as a table with a header, for matching its rows by a key.
pub(super) fn table(rows: &[Row], budget: &mut Budget) -> Read<Table> {
    let mut table = Table::default();
    for row in rows {
        let mut next = 0;
        for cell in &row.cells {
            (next..cell.column).try_for_each(|_| table.push_cell(&[], budget))?;
            table.push_cell(&[&cell.value], budget)?;
            next = cell.column + 1;
        }
        table.end_row();
    }
    table.find_header(budget)?;
    Ok(table)
}
