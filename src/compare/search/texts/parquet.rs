//! Finds the text in a Parquet file: its schema, its rows and its metadata.

use super::{Texts, is_file, push_cell};
use crate::codec::transform::MAX_NESTING;
use crate::compare::read::parquet::{Parquet, Spelled};
use crate::compare::read::{Flaw, Read, below};
use crate::text;

impl Texts<'_, '_> {
    /// A row is a line, with a tab between the values that are not null.
    pub(super) fn parquet(&mut self, path: &[u8], bytes: &[u8], depth: usize) -> Read<()> {
        if depth >= MAX_NESTING {
            return Err(Flaw::PastLimit("is inside too many other files".to_owned()));
        }
        let file = Parquet::open(bytes, &mut self.opening.budget)?;
        let schema = below(path, b"schema");
        for field in &file.fields {
            (self.search)(&schema, format!("{}: {}", field.name, field.definition).as_bytes());
        }
        self.unread(path, &file.unread);
        let (mut line, mut is_named) = (String::new(), vec![false; file.fields.len()]);
        let mut budget = self.opening.budget.another();
        for group in file.row_groups() {
            file.read(group?, &mut self.opening)?.each_row(&mut |cells| {
                line.clear();
                for (column, cell) in cells.iter().enumerate() {
                    for value in cell.values() {
                        let bytes = match &value {
                            Spelled::Plain(text) => text.as_bytes(),
                            Spelled::Text(text) => text.as_bytes(),
                            Spelled::Bytes(bytes) => bytes,
                        };
                        budget.count(0, bytes.len())?;
                        if line.len() + bytes.len() > 1 << 20 {
                            budget.borrow(2 * line.len() + 6 * bytes.len())?;
                        }
                        if matches!(value, Spelled::Bytes(_)) && is_file(bytes) {
                            let path = below(path, file.fields[column].name.as_bytes());
                            self.blob(&path, bytes, depth, &mut is_named[column]);
                        } else {
                            push_cell(&mut line, &text::mend(bytes));
                        }
                    }
                }
                (self.search)(path, line.as_bytes());
                Ok(())
            })?;
        }
        Ok(())
    }
}
