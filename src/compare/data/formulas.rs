//! Tells a formula that was edited from one that a spreadsheet adjusted by itself, when rows or
//! columns were inserted, deleted or sorted.

use super::shift::Shift;
use crate::compare::read::formula::{Reference, in_excel_style, replace_references};

/// Where the cells of the old sheet are in the new one.
pub(super) struct Movement<'s> {
    /// The old and the new number of each row that kept its place among the others, in order.
    pub rows: Vec<[u64; 2]>,
    pub columns: Option<&'s Shift>,
    /// Whether one side is an xlsx and the other an ods, which spell formulas differently.
    pub is_other_format: bool,
}

impl Movement<'_> {
    /// Whether the new formula is the old one, adjusted. `rows_down` is how far its own row moved.
    pub(super) fn explains(&self, old: &str, new: &str, rows_down: i64) -> bool {
        let spell = |formula: &str| {
            if self.is_other_format { in_excel_style(formula) } else { formula.to_owned() }
        };
        let (old, new) = (spell(old), spell(new));
        let after_inserting =
            |reference, is_own_sheet| if is_own_sheet { self.follow(reference) } else { reference };
        let after_sorting = |reference: Reference| reference.copied(rows_down, 0);
        old == new
            || replace_references(&old, |it, is_own| after_inserting(it, is_own).to_string()) == new
            || replace_references(&old, |it, _| after_sorting(it).to_string()) == new
    }

    /// A row that has no partner is taken to have moved as far as the nearest one above it.
    fn follow(&self, mut reference: Reference) -> Reference {
        let above = self.rows.partition_point(|&[old, _]| old <= reference.row);
        if let Some(&[old, new]) = self.rows[..above].last() {
            reference.row = new.saturating_add(reference.row.saturating_sub(old));
        }
        if let Some(shift) = self.columns {
            reference.column = shift.undo(1, shift.place(0, reference.column));
        }
        reference
    }
}
