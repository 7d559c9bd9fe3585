//! Finds the text in a SQLite database: its schema, and the rows that it holds now.

use rusqlite::types::ValueRef;

use super::{Missed, Texts, is_file, push_cell};
use crate::compare::read::sqlite::{Database, spell};
use crate::compare::read::{Flaw, Read, below};
use crate::text;

impl Texts<'_, '_> {
    pub(super) fn database(&mut self, path: &[u8], bytes: &[u8], depth: usize) -> Read<()> {
        let database = Database::open(bytes, &mut self.opening)?;
        for (_, sql) in &database.definitions {
            (self.search)(path, sql.as_bytes());
        }
        for name in &database.tables {
            let table_path = below(path, name.as_bytes());
            match self.rows(&database, name, &table_path, depth) {
                // One table may need an extension, or be damaged, while the others are sound.
                Err(Flaw::Malformed(cause)) => self.missed.push(Missed::opaque(&table_path, cause)),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// A row is a line, with a tab between the cells that are not null. A blob that is not text is
    /// searched as a file of its own, under the name of its column.
    fn rows(&mut self, database: &Database, name: &str, path: &[u8], depth: usize) -> Read<()> {
        let (columns, mut line) = (database.empty_table(name)?.columns, String::new());
        let mut is_named = vec![false; columns.len()];
        database.each_row(name, &columns, &mut |values| {
            line.clear();
            for (column, &value) in values.iter().enumerate() {
                self.opening.budget.count(1, value.as_bytes().map_or(0, <[u8]>::len))?;
                match value {
                    ValueRef::Null => {}
                    ValueRef::Blob(bytes) if is_file(bytes) => {
                        let path = below(path, columns[column].as_bytes());
                        self.blob(&path, bytes, depth, &mut is_named[column]);
                    }
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => {
                        if bytes.len() > 1 << 20 {
                            self.opening.budget.borrow(6 * bytes.len())?;
                        }
                        push_cell(&mut line, &text::mend(bytes));
                    }
                    number => {
                        push_cell(&mut line, "");
                        spell(number, &mut line);
                    }
                }
            }
            (self.search)(path, line.as_bytes());
            Ok(())
        })
    }
}
