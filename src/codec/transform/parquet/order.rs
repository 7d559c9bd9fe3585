//! Sorts the rows of a row group by a key, so that rows which have moved are matched only once.
//!
//! The key is two columns: one that names a *series*, such as a place, and a *counter* within it,
//! such as a date. They are stored in the file's order, and so tell where every row belongs. All
//! other columns are stored sorted, and look the same however the file had its rows.

use super::dictionary::Dictionary;
use crate::codec::parquet::column::Column;
use crate::codec::{Parsed, require};

/// For each place in a new order, the place of its row in the old one.
pub(super) struct Order(pub Vec<u32>);

impl Order {
    /// From the order of a file to that of its key. Rows with equal keys keep their order.
    pub(super) fn sorting(series: &Column, counter: &Column) -> Parsed<Order> {
        let (rows, values, counts) = (series.entries, &series.values, &counter.values.cells);
        let is_full = values.cells.len() == rows && counts.len() == rows && counter.entries == rows;
        require(is_full && !counter.shape.kind.is_string(), "a key is not fit to sort by")?;
        let (Dictionary { cells: names, .. }, indexes) = Dictionary::of(values);
        let mut ranked = Vec::from_iter(0..names.len());
        crate::sort::by(&mut ranked, |&a, &b| match values.kind.is_string() {
            true => values.string(names[a]).cmp(values.string(names[b])),
            false => (names[a] as i64).cmp(&(names[b] as i64)),
        });
        // Each series gets a stretch of the order, as long as it has rows.
        let (mut next, mut order, mut end) = (vec![0; names.len()], vec![0; rows], 0);
        indexes.iter().for_each(|&index| next[index as usize] += 1);
        for &index in &ranked {
            end += std::mem::replace(&mut next[index], end);
        }
        for (&index, row) in indexes.iter().zip(0..) {
            order[next[index as usize]] = row;
            next[index as usize] += 1;
        }
        let same_series = |a: &u32, b: &u32| indexes[*a as usize] == indexes[*b as usize];
        for rows in order.chunk_by_mut(same_series) {
            rows.sort_by_key(|&row| counts[row as usize] as i64);
        }
        Ok(Order(order))
    }

    pub(super) fn inverse(&self) -> Order {
        let mut inverse = vec![0; self.0.len()];
        self.0.iter().zip(0..).for_each(|(&old, new)| inverse[old as usize] = new);
        Order(inverse)
    }

    /// Whether a column has exactly one entry for each row.
    pub(super) fn suits(&self, column: &Column) -> bool {
        column.shape.max_repetition == 0 && column.entries == self.0.len()
    }

    /// Moves the entries of a column that this [suits](Order::suits).
    pub(super) fn apply(&self, column: &mut Column) {
        let (cells, rows) = (&column.values.cells, self.0.iter().map(|&row| row as usize));
        if cells.len() == column.entries {
            column.values.cells = rows.map(|row| cells[row]).collect();
            return;
        }
        let (levels, most, mut seen) = (&column.levels[1], column.shape.max_definition, 0);
        let values_before = Vec::from_iter(levels.iter().map(|&level| {
            let before = seen;
            seen += u32::from(level == most);
            before
        }));
        let filled = rows.clone().filter(|&row| levels[row] == most);
        column.values.cells = filled.map(|row| cells[values_before[row] as usize]).collect();
        column.levels[1] = rows.map(|row| levels[row]).collect();
    }
}
