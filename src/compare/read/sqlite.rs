//! Reads the schema and the rows of a SQLite database that anyone may have written.
//!
//! SQLite opens a private copy, read-only. Only the stored columns of ordinary tables are
//! selected, so nothing that the file defines is ever run: no view, trigger, virtual table or
//! generated column.

use std::fmt::Write;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};

use super::table::{STRING_MARK, Table, describe_bytes};
use super::{Budget, Flaw, Opening, Read};
use crate::disk::{self, TempFile};

/// What `table_xinfo` says of a column that is computed whenever it is read.
const VIRTUAL_COLUMN: i64 = 2;

/// The table in which SQLite keeps the next value of each `AUTOINCREMENT` column.
pub(crate) const COUNTERS: &str = "sqlite_sequence";

/// An open database.
pub(crate) struct Database {
    /// Such as `table items`, with its SQL.
    pub definitions: Vec<(String, String)>,
    /// The names of the tables that hold rows. The statistics of `ANALYZE` are left out, as layout.
    pub tables: Vec<String>,
    connection: Connection,
    /// Declared after the connection, so that the file is closed before it is deleted.
    _copy: TempFile,
}

impl From<rusqlite::Error> for Flaw {
    fn from(cause: rusqlite::Error) -> Flaw {
        Flaw::Malformed(format!("cannot be read as a SQLite database: {cause}"))
    }
}

impl Database {
    pub(crate) fn open(bytes: &[u8], opening: &mut Opening<'_>) -> Read<Database> {
        let copy = disk::private_copy(opening.room.scratch.dir, bytes)?;
        let connection = connect(copy.path())?;
        let (definitions, tables) = Default::default();
        let mut database = Database { definitions, tables, connection, _copy: copy };
        database.read_schema(&mut opening.budget)?;
        Ok(database)
    }

    fn read_schema(&mut self, budget: &mut Budget) -> Read<()> {
        for setting in ["application_id", "user_version"] {
            let value: i64 =
                self.connection.query_row(&format!("PRAGMA {setting}"), [], |row| row.get(0))?;
            self.definitions.extend((value != 0).then(|| (setting.to_owned(), value.to_string())));
        }
        let mut schema = self.connection.prepare("SELECT type, name, sql FROM sqlite_master")?;
        let mut entries = schema.query([])?;
        while let Some(entry) = entries.next()? {
            let (kind, name): (String, String) = (entry.get(0)?, entry.get(1)?);
            let Some(sql) = entry.get::<_, Option<String>>(2)? else { continue };
            budget.add_value(2 * name.len() + sql.len(), 200)?;
            if name.starts_with("sqlite_stat") {
                continue;
            }
            // SQLite goes by the SQL, whatever the other columns claim, and starts it just so.
            if sql.get(..13).is_some_and(|start| start.eq_ignore_ascii_case("CREATE TABLE ")) {
                self.tables.push(name.clone());
            }
            if name != COUNTERS {
                self.definitions.push((format!("{kind} {name}"), sql));
            }
        }
        Ok(())
    }

    /// A table with the stored columns and the primary key of one here, and no rows.
    pub(crate) fn empty_table(&self, name: &str) -> Read<Table> {
        let (mut table, mut key) = (Table::default(), Vec::new());
        let mut listing =
            self.connection.prepare(&format!("PRAGMA table_xinfo({})", quoted(name)))?;
        let mut columns = listing.query([])?;
        while let Some(column) = columns.next()? {
            let (name, place_in_key): (String, i64) = (column.get("name")?, column.get("pk")?);
            if column.get::<_, i64>("hidden")? != VIRTUAL_COLUMN {
                key.extend((place_in_key > 0).then(|| (place_in_key, name.clone())));
                table.columns.push(name);
            }
        }
        key.sort_unstable();
        table.primary_key = key.into_iter().map(|(_, name)| name).collect();
        table.is_typed = true;
        Ok(table)
    }

    /// Visits some `columns` of each row of a table.
    pub(crate) fn each_row(
        &self,
        name: &str,
        columns: &[String],
        visit: &mut dyn FnMut(&[ValueRef<'_>]) -> Read<()>,
    ) -> Read<()> {
        // Without the table's name before it, a column that does not exist would be taken for text.
        let list: Vec<_> = columns.iter().map(|column| format!("t.{}", quoted(column))).collect();
        let query = format!("SELECT {} FROM {} AS t NOT INDEXED", list.join(", "), quoted(name));
        let mut select = self.connection.prepare(&query)?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let values = (0..columns.len()).map(|column| row.get_ref(column));
            visit(&values.collect::<Result<Vec<_>, _>>()?)?;
        }
        Ok(())
    }

    pub(crate) fn table(&self, name: &str, budget: &mut Budget) -> Read<Table> {
        let (mut table, mut cell) = (self.empty_table(name)?, String::new());
        self.each_row(name, &table.columns.clone(), &mut |values| {
            for &value in values {
                match value {
                    // A blob takes time to hash, though little of it is kept.
                    ValueRef::Blob(bytes) => budget.count(0, bytes.len())?,
                    ValueRef::Text(bytes) if bytes.len() > 1 << 20 => {
                        budget.borrow(3 * bytes.len())?
                    }
                    _ => {}
                }
                cell.clear();
                spell(value, &mut cell);
                table.push_cell(&cell, budget)?;
            }
            table.end_row();
            Ok(())
        })?;
        Ok(table)
    }
}

fn connect(path: &Path) -> rusqlite::Result<Connection> {
    // An immutable file needs no lock and no log, even if it was in WAL mode.
    let path = path.as_os_str().as_encoded_bytes().iter().map(|byte| format!("%{byte:02x}"));
    let uri = format!("file:{}?immutable=1", path.collect::<String>());
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
        | OpenFlags::SQLITE_OPEN_URI
        | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(uri, flags)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false)?;
    connection.execute_batch("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON")?;
    Ok(connection)
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// Writes a value as a cell of a typed table.
pub(crate) fn spell(value: ValueRef<'_>, cell: &mut String) {
    // Writing to a string cannot fail.
    let _ = match value {
        ValueRef::Null => write!(cell, "null"),
        ValueRef::Integer(number) => write!(cell, "{number}"),
        ValueRef::Real(number) if number.is_finite() => write!(cell, "{number:?}"),
        // JSON has no word for infinity, but this number overflows to it.
        ValueRef::Real(number) => write!(cell, "{}e999", 9.0f64.copysign(number)),
        ValueRef::Text(bytes) => match str::from_utf8(bytes) {
            Ok(text) => write!(cell, "{STRING_MARK}{text}"),
            Err(_) => cell.write_str(&describe_bytes("text", bytes)),
        },
        ValueRef::Blob(bytes) => cell.write_str(&describe_bytes("blob", bytes)),
    };
}
