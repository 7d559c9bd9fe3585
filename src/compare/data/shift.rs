//! Lines up the columns of two sheets, after some were inserted or deleted.
//!
//! The headers suggest how. Every column of either side gets a place in one common order, so no
//! cell is left out of the comparison even if that suggestion is poor.

use super::sequence;
use crate::compare::read::document::Row;

/// Rows at the top of a sheet among which its header is, and by which a shift is judged.
const TOP: usize = 30;

/// For each side, the common place of each column that its header covers, and of the one after.
/// If `a,b` became `a,x,b`, the places are 0, 2, 3 for the old side and 0, 1, 2, 3 for the new.
pub(super) struct Shift([Vec<u32>; 2]);

impl Shift {
    /// Gives `None` unless more cells agree with the shift than without.
    pub(super) fn find(sides: [&[Row]; 2]) -> Option<Shift> {
        let tops = sides.map(|rows| &rows[..rows.len().min(TOP)]);
        let [old, new] = [header(tops[0])?, header(tops[1])?];
        // For each side, how many places to leave empty before each of its columns.
        let mut gaps = [vec![0; old.len() + 1], vec![0; new.len() + 1]];
        for hunk in sequence::hunks(old.iter(), new.iter()) {
            let [was, is] = [&hunk.before, &hunk.after].map(|range| range.end - range.start);
            gaps[0][hunk.before.end as usize] += is.saturating_sub(was);
            gaps[1][hunk.after.end as usize] += was.saturating_sub(is);
        }
        let shift = Shift(gaps.map(|gaps| {
            let mut skipped = 0;
            let place = |(gap, column): (u32, u32)| {
                skipped += gap;
                column + skipped
            };
            gaps.into_iter().zip(0..).map(place).collect()
        }));
        let shifted = [0, 1].map(|side| shift.apply(side, tops[side]));
        (agreeing([&shifted[0], &shifted[1]]) > agreeing(tops)).then_some(shift)
    }

    /// One side's rows, with each cell in its common place.
    pub(super) fn apply(&self, side: usize, rows: &[Row]) -> Vec<Row> {
        let mut rows = rows.to_vec();
        for cell in rows.iter_mut().flat_map(|row| &mut row.cells) {
            cell.column = self.place(side, cell.column);
        }
        rows
    }

    /// The common place of one side's column.
    pub(super) fn place(&self, side: usize, column: u32) -> u32 {
        let places = &self.0[side];
        let known = column.min(places.len() as u32 - 1);
        column + (places[known as usize] - known)
    }

    /// The column that one side has in a common place.
    pub(super) fn undo(&self, side: usize, place: u32) -> u32 {
        let places = &self.0[side];
        let known = places.partition_point(|&other| other <= place).saturating_sub(1);
        known as u32 + place.saturating_sub(places[known])
    }
}

/// The first of the fullest rows at the top of a sheet, with its empty cells.
pub(super) fn header(rows: &[Row]) -> Option<Vec<&str>> {
    let cells = &rows[..rows.len().min(TOP)].iter().rev().max_by_key(|row| row.cells.len())?.cells;
    let mut names = vec![""; cells.last()?.column as usize + 1];
    cells.iter().for_each(|cell| names[cell.column as usize] = &cell.value);
    Some(names)
}

/// How many cells of the new side have a value that the old has in the same column.
fn agreeing(sides: [&[Row]; 2]) -> usize {
    let [old, new] = sides.map(|rows| rows.iter().flat_map(Row::values));
    let known: foldhash::HashSet<_> = old.collect();
    new.filter(|cell| known.contains(cell)).count()
}
