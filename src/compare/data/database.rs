//! Compares two databases, or dumps of them: their schemas, and then one table at a time.

use super::report::{Change, Section, Subject};
use super::rules::Context;
use super::{rows, table};
use crate::compare::read::dump::Dump;
#[cfg(feature = "sqlite")]
use crate::compare::read::sqlite;
use crate::compare::read::table::Table;
use crate::compare::read::{Budget, Flaw, Read, below};

/// A file that has definitions in SQL, and tables.
pub(super) trait Database {
    /// Its name in a report.
    const FORMAT: &str;
    /// A table of counters that go up with each insert, which are worth showing only if they alone
    /// changed.
    const COUNTERS: Option<&str> = None;

    fn definitions(&self) -> &[(String, String)];
    fn tables(&self) -> &[String];
    fn table(&self, name: &str, budget: &mut Budget) -> Read<Table>;
}

#[cfg(feature = "sqlite")]
impl Database for sqlite::Database {
    const FORMAT: &str = "sqlite";
    const COUNTERS: Option<&str> = Some(sqlite::COUNTERS);

    fn definitions(&self) -> &[(String, String)] {
        &self.definitions
    }

    fn tables(&self) -> &[String] {
        &self.tables
    }

    fn table(&self, name: &str, budget: &mut Budget) -> Read<Table> {
        self.table(name, budget)
    }
}

impl Database for Dump {
    const FORMAT: &str = "pg_dump";

    fn definitions(&self) -> &[(String, String)] {
        &self.definitions
    }

    fn tables(&self) -> &[String] {
        &self.tables
    }

    fn table(&self, name: &str, budget: &mut Budget) -> Read<Table> {
        self.table(name, budget)
    }
}

/// One section for the schema, and one for each table. An absent database is an empty one.
pub(super) fn compare<D: Database>(
    path: &[u8],
    sides: [Option<D>; 2],
    context: &mut Context<'_, '_>,
) -> Read<Vec<Section>> {
    let sides = sides.each_ref().map(Option::as_ref);
    let mut sections = vec![schema(path, sides, context)?];
    let mut budgets = [context.budget.another(), context.budget.another()];
    let names = sides.map(|side| side.map_or(&[][..], D::tables));
    let mut pairs: Vec<_> = rows::by_name(names, |name| name).collect();
    pairs.sort_by_key(|pair| pair.iter().flatten().any(|name| Some(name.as_str()) == D::COUNTERS));
    for pair in pairs {
        let name = pair[1].or(pair[0]).map_or("", String::as_str);
        if Some(name) == D::COUNTERS && sections.iter().any(Section::has_differences) {
            continue;
        }
        let mut section = Section::new(&below(path, name.as_bytes()), D::FORMAT);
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

fn schema<D: Database>(
    path: &[u8],
    sides: [Option<&D>; 2],
    context: &mut Context<'_, '_>,
) -> Read<Section> {
    let mut section = Section::new(path, D::FORMAT);
    let definitions = sides.map(|side| side.map_or(&[][..], D::definitions));
    for pair in rows::by_name(definitions, |(name, _)| name) {
        let sql = pair.map(|definition| definition.map(|(_, sql)| &**sql));
        if let Some((name, _)) = pair[1].or(pair[0]).filter(|_| sql[0] != sql[1]) {
            context
                .report(&mut section, Change::of_texts(Subject::Definition, name.clone(), sql))?;
        }
    }
    Ok(section)
}
