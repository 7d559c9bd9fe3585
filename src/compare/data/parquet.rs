//! Compares two Parquet files: the types of their columns, and then their rows.

use super::report::{Change, Section, Subject};
use super::rules::Context;
use super::{rows, table};
use crate::compare::read::Read;
use crate::compare::read::parquet::Parquet;
use crate::compare::read::table::Table;

/// An absent file is an empty table.
pub(super) fn compare(
    sides: [Option<(Parquet<'_>, Table)>; 2],
    context: &mut Context<'_, '_>,
    section: &mut Section,
) -> Read<()> {
    let [(old, old_table), (new, new_table)] = sides.map(Option::unzip);
    let files = [old.as_ref(), new.as_ref()];
    table::compare([old_table, new_table].map(Option::unwrap_or_default), context, section)?;
    let fields = files.map(|file| file.map_or(&[][..], |file| &file.fields));
    let (rows_found, names) = (section.changes.len(), fields[1].iter().map(|it| &*it.name));
    for pair in rows::by_name(fields, |field| &field.name) {
        if let [Some(old), Some(new)] = pair
            && old.definition != new.definition
            && !context.rules.ignores(&new.name, names.clone())
        {
            let texts = [Some(&*old.definition), Some(&*new.definition)];
            let place = format!("column {}", new.name);
            context.report(section, Change::of_texts(Subject::Definition, place, texts))?;
        }
    }
    section.changes.rotate_left(rows_found);
    section.add_unread(files.map(|file| file.map(|file| &file.unread)));
    Ok(())
}
