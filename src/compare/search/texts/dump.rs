//! Finds the text in a PostgreSQL dump: its definitions, its rows and its large objects.

use super::{Texts, push_cell};
use crate::compare::read::dump::{Dump, LARGE_OBJECTS, Value};
use crate::compare::read::{Flaw, Read, below};
use crate::text;

impl Texts<'_, '_> {
    pub(super) fn dump(&mut self, path: &[u8], bytes: &[u8], depth: usize) -> Read<()> {
        let dump = Dump::open(bytes, &mut self.opening)?;
        for (_, sql) in &dump.definitions {
            (self.search)(path, sql.as_bytes());
        }
        for name in &dump.tables {
            let table_path = below(path, name.as_bytes());
            match self.dumped_rows(&dump, name, &table_path, depth) {
                // The other tables may be sound.
                Err(Flaw::Malformed(cause)) => self.fail(&table_path, Flaw::Malformed(cause)),
                outcome => outcome?,
            }
        }
        let mut is_named = false;
        for (id, content) in &dump.objects {
            let path = below(path, format!("{LARGE_OBJECTS}/{id}").as_bytes());
            self.blob(&path, content, depth, &mut is_named);
        }
        Ok(())
    }

    /// A row is a line, as in a SQLite database.
    fn dumped_rows(&mut self, dump: &Dump, name: &str, path: &[u8], depth: usize) -> Read<()> {
        let (columns, mut line) = (dump.columns(name), String::new());
        let mut is_named = vec![false; columns.len()];
        dump.each_row(name, &mut |values| {
            line.clear();
            for (column, value) in values.iter().enumerate() {
                let bytes: &[u8] = match value {
                    Value::Null => continue,
                    Value::Bytes(bytes) if super::is_file(bytes) => {
                        let path = below(path, columns[column].as_bytes());
                        self.blob(&path, bytes, depth, &mut is_named[column]);
                        continue;
                    }
                    Value::Json(bytes) => bytes,
                    Value::Text(bytes) | Value::Bytes(bytes) => bytes,
                };
                if bytes.len() > 1 << 20 {
                    self.opening.budget.borrow(6 * bytes.len())?;
                }
                push_cell(&mut line, &text::mend(bytes));
            }
            (self.search)(path, line.as_bytes());
            Ok(())
        })
    }
}
