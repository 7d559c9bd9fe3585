//! Compares two flows of text, paragraph by paragraph.

use super::report::{Change, Section, Subject};
use super::rules::Context;
use super::sequence;
use crate::compare::read::Read;
use crate::compare::read::document::{Paragraph, Story, TableCell};

/// Each change is placed by its number among the paragraphs that have text: on the new side,
/// unless it was removed.
pub(super) fn compare(
    sides: [Option<&Story>; 2],
    subject: Subject,
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    let lists @ [old, new] = sides.map(|story| story.map_or(&[][..], |story| &story.paragraphs));
    let identities = |side: usize| (0..lists[side].len()).map(move |at| identity(lists[side], at));
    let likeness = |was: usize, is: usize| sequence::shared_words(&old[was].text, &new[is].text);
    for hunk in sequence::hunks(identities(0), identities(1)) {
        for [was, is] in sequence::align(&sequence::indexes(&hunk), likeness) {
            let number = is.or(was).unwrap_or(0) + 1;
            if let Some(change) =
                change(subject, number, [was.map(|at| &old[at]), is.map(|at| &new[at])])
            {
                context.report(section, change)?;
            }
        }
    }
    section.add_unread(sides.map(|story| story.map(|story| &story.unread)));
    Ok(())
}

/// What must agree for a paragraph to be unchanged: its text and, in a table, its column and how
/// many rows it is below the paragraph before it. Inserting a row higher up changes none of those.
fn identity(paragraphs: &[Paragraph], at: usize) -> (&str, Option<(u32, u32)>) {
    let place = paragraphs[at].cell.map(|cell| {
        let before = paragraphs[..at].last().and_then(|paragraph| paragraph.cell);
        let row_before =
            before.filter(|before| before.table == cell.table).map_or(0, |before| before.row);
        (cell.column, cell.row.wrapping_sub(row_before))
    });
    (&paragraphs[at].text, place)
}

fn change(subject: Subject, number: usize, sides: [Option<&Paragraph>; 2]) -> Option<Change> {
    let texts = sides.map(|paragraph| paragraph.map(|paragraph| &*paragraph.text));
    let cells =
        sides.map(|paragraph| paragraph?.cell.map(|TableCell { row, column, .. }| (row, column)));
    let describe = |cell: Option<(u32, u32)>| match cell {
        Some((row, column)) => format!("row {row}, column {column}"),
        None => "no table".to_owned(),
    };
    let columns = cells.map(|cell| cell.map(|(_, column)| column));
    let has_moved =
        if texts[0] == texts[1] { cells[0] != cells[1] } else { columns[0] != columns[1] };
    if let ([Some(old), Some(new)], true) = (texts, has_moved) {
        let [old, new] = [(old, cells[0]), (new, cells[1])]
            .map(|(text, cell)| format!("{text} (in {})", describe(cell)));
        return Some(Change::of_texts(subject, number.to_string(), [Some(&old), Some(&new)]));
    }
    let place = match cells[1].or(cells[0]) {
        None => number.to_string(),
        cell => format!("{number} (in {})", describe(cell)),
    };
    (texts[0] != texts[1]).then(|| Change::of_texts(subject, place, texts))
}
