//! Compares two SQLite databases: their schemas, and then one table at a time.

use super::report::{Change, Section, Subject};
use super::rules::Context;
use super::{rows, table};
use crate::compare::read::sqlite::{COUNTERS, Database};
use crate::compare::read::table::Table;
use crate::compare::read::{Flaw, Read, below};

/// One section for the schema, and one for each table. An absent database is an empty one.
pub(super) fn compare(
    path: &[u8],
    sides: [Option<Database>; 2],
    context: &mut Context<'_, '_>,
) -> Read<Vec<Section>> {
    let sides = sides.each_ref().map(Option::as_ref);
    let mut sections = vec![schema(path, sides, context)?];
    let mut budgets = [context.budget.another(), context.budget.another()];
    let names = sides.map(|side| side.map_or(&[][..], |side| &side.tables));
    let mut pairs: Vec<_> = rows::by_name(names, |name| name).collect();
    // The counters go up with each insert, so they are worth showing only if they alone changed.
    pairs.sort_by_key(|pair| pair.iter().flatten().any(|name| *name == COUNTERS));
    for pair in pairs {
        let name = pair[1].or(pair[0]).map_or("", String::as_str);
        if name == COUNTERS && sections.iter().any(Section::has_differences) {
            continue;
        }
        let mut section = Section::new(&below(path, name.as_bytes()), "sqlite");
        let outcome = context.freeing_afterwards(|context| {
            let [old, new] =
                [0, 1].map(|side| match sides[side].filter(|_| pair[side].is_some()) {
                    Some(database) => database.table(name, &mut budgets[side]),
                    None => Ok(Table::default()),
                });
            table::compare([old?, new?], context, &mut section)
        });
        match outcome {
            // One table may need an extension, or be damaged, while the others are sound.
            Err(Flaw::Malformed(cause)) => {
                section.notes.push(format!("this table {cause}"));
                section.unread.push(format!("table {name}"));
            }
            outcome => outcome?,
        }
        sections.push(section);
    }
    Ok(sections)
}

fn schema(
    path: &[u8],
    sides: [Option<&Database>; 2],
    context: &mut Context<'_, '_>,
) -> Read<Section> {
    let mut section = Section::new(path, "sqlite");
    let definitions = sides.map(|side| side.map_or(&[][..], |side| &side.definitions));
    for pair in rows::by_name(definitions, |(name, _)| name) {
        let sql = pair.map(|definition| definition.map(|(_, sql)| &**sql));
        if let Some((name, _)) = pair[1].or(pair[0]).filter(|_| sql[0] != sql[1]) {
            context
                .report(&mut section, Change::of_texts(Subject::Definition, name.clone(), sql))?;
        }
    }
    Ok(section)
}
