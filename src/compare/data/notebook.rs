//! Compares two notebooks cell by cell. Cells are matched by their source.

use super::report::{Change, Section, Subject, shortened};
use super::rules::Context;
use super::sequence;
use crate::compare::read::notebook::{Cell, Notebook};
use crate::compare::read::{Read, Unread};

pub(super) fn compare(
    sides: [Notebook; 2],
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    let cells = sides.each_ref().map(|side| &side.cells);
    let pairs = sequence::line_up_with_moves(
        cells.map(Vec::len),
        |side, at| (&cells[side][at].kind, &cells[side][at].source),
        |old, new| sequence::shared_words(&cells[0][old].source, &cells[1][new].source),
    )
    .pairs;
    if sequence::is_reordered(&pairs) {
        section.note_order("the order of the cells changed".to_owned());
    }
    for pair in pairs {
        let number = pair[1].or(pair[0]).unwrap_or(0) + 1;
        let pair = [0, 1].map(|side| pair[side].map(|at| &cells[side][at]));
        for change in changes(number, pair) {
            context.report(section, change)?;
        }
        let names = Unread::changed(pair.map(|cell| cell.map(|cell| &cell.unread)), true);
        section
            .unread
            .extend(names.iter().map(|name| format!("cell {number}: {}", shortened(name))));
    }
    section.add_unread(sides.each_ref().map(|side| Some(&side.unread)));
    // The names end in keys of JSON, such as `metadata.tags`, which the user may leave out.
    let keys = |name: &str| Vec::from_iter(name.split([' ', '.']).map(String::from));
    section.unread.retain(|name| !context.rules.ignores_path(&keys(name)));
    Ok(())
}

fn changes(number: usize, cells: [Option<&Cell>; 2]) -> Vec<Change> {
    let mut changes = Vec::new();
    let kinds = cells.map(|cell| cell.map(|cell| &*cell.kind));
    let sources = cells.map(|cell| cell.map(|cell| &*cell.source));
    if kinds[0] != kinds[1] || sources[0] != sources[1] {
        let kind = match kinds {
            [Some(old), Some(new)] if old != new => format!("{old}, now {new}"),
            _ => kinds[1].or(kinds[0]).unwrap_or_default().to_owned(),
        };
        changes.push(Change::of_texts(
            Subject::Cell,
            format!("{number} ({})", shortened(&kind)),
            sources,
        ));
    }
    let with_outputs = cells.map(|cell| cell.filter(|cell| !cell.summary.is_empty()));
    let [old, new] = with_outputs.map(|cell| cell.map(|cell| cell.outputs));
    if old != new {
        let summaries = with_outputs.map(|cell| cell.map(|cell| &*cell.summary));
        changes.push(Change::of_texts(Subject::Output, format!("of cell {number}"), summaries));
    }
    changes
}
