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

use super::report::{Change, Section, Subject, Value};
use super::rows::{self, WantedKey};
use super::table::{self, STRING_MARK, Table};
use crate::compare::flaw::{Budget, Flaw, Opening, Read};
use crate::compare::office::below;
use crate::disk;
use crate::object::HashKind;

/// Longest blob that is shown in full. A longer one is known by its size and hash.
const SHOWN_BLOB: usize = 32;

/// What `table_xinfo` says of a column that is computed whenever it is read.
const VIRTUAL_COLUMN: i64 = 2;

#[derive(Default)]
pub(super) struct Database {
    /// Such as `table items`, and its SQL.
    definitions: Vec<(String, String)>,
    tables: Vec<(String, Table)>,
}

impl From<rusqlite::Error> for Flaw {
    fn from(cause: rusqlite::Error) -> Flaw {
        Flaw::Malformed(format!("cannot be read as a SQLite database: {cause}"))
    }
}

pub(super) fn read(bytes: &[u8], opening: &mut Opening<'_>) -> Read<Database> {
    let copy = disk::private_copy(opening.scratch.dir, bytes).map_err(Flaw::System)?;
    let connection = open(copy.path())?;
    let mut database = Database::default();
    for setting in ["application_id", "user_version"] {
        let value: i64 =
            connection.query_row(&format!("PRAGMA {setting}"), [], |row| row.get(0))?;
        database.definitions.extend((value != 0).then(|| (setting.to_owned(), value.to_string())));
    }
    let mut schema = connection.prepare("SELECT type, name, sql FROM sqlite_master")?;
    let mut entries = schema.query([])?;
    while let Some(entry) = entries.next()? {
        let (kind, name): (String, String) = (entry.get(0)?, entry.get(1)?);
        let Some(sql) = entry.get::<_, Option<String>>(2)? else { continue };
        opening.budget.spend(1, sql.len())?;
        // Those are SQLite's own counters and statistics.
        if name.starts_with("sqlite_") {
            continue;
        }
        // SQLite goes by the SQL, whatever the other columns claim, and starts it just so.
        if sql.get(..13).is_some_and(|start| start.eq_ignore_ascii_case("CREATE TABLE ")) {
            database.tables.push((name.clone(), rows_of(&connection, &name, &mut opening.budget)?));
        }
        database.definitions.push((format!("{kind} {name}"), sql));
    }
    Ok(database)
}

fn open(path: &Path) -> rusqlite::Result<Connection> {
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

fn rows_of(connection: &Connection, name: &str, budget: &mut Budget) -> Read<Table> {
    let (mut table, mut key) = (Table::default(), Vec::new());
    let mut listing = connection.prepare(&format!("PRAGMA table_xinfo({})", quoted(name)))?;
    let mut columns = listing.query([])?;
    while let Some(column) = columns.next()? {
        let (name, key_place): (String, i64) = (column.get("name")?, column.get("pk")?);
        if column.get::<_, i64>("hidden")? != VIRTUAL_COLUMN {
            key.extend((key_place > 0).then(|| (key_place, name.clone())));
            table.columns.push(name);
        }
    }
    key.sort_unstable();
    (table.primary_key, table.is_typed) = (key.into_iter().map(|(_, name)| name).collect(), true);
    let list = table.columns.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ");
    let mut select =
        connection.prepare(&format!("SELECT {list} FROM {} NOT INDEXED", quoted(name)))?;
    let (mut rows, mut cell) = (select.query([])?, String::new());
    while let Some(row) = rows.next()? {
        for column in 0..table.columns.len() {
            cell.clear();
            let hashed = spell(row.get_ref(column)?, &mut cell);
            budget.spend(0, hashed)?;
            table.push_cell(&[&cell], budget)?;
        }
        table.end_row();
    }
    Ok(table)
}

/// Writes a cell of a typed table, and gives the bytes that it took in but does not hold.
fn spell(value: ValueRef<'_>, cell: &mut String) -> usize {
    let (kind, bytes) = match value {
        ValueRef::Blob(bytes) => ("blob", bytes),
        ValueRef::Text(bytes) if str::from_utf8(bytes).is_err() => ("text", bytes),
        _ => {
            // Writing to a string cannot fail.
            let _ = match value {
                ValueRef::Text(text) => {
                    write!(cell, "{STRING_MARK}{}", String::from_utf8_lossy(text))
                }
                ValueRef::Integer(number) => write!(cell, "{number}"),
                ValueRef::Real(number) if number.is_finite() => write!(cell, "{number:?}"),
                ValueRef::Real(number) => write!(cell, "{}e999", 9.0f64.copysign(number)),
                _ => write!(cell, "null"),
            };
            return 0;
        }
    };
    let len = bytes.len();
    cell.push_str(&if len <= SHOWN_BLOB {
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        format!(r#"{{"{kind}":"{hex}"}}"#)
    } else {
        format!(r#"{{"{kind}_bytes":{len},"sha256":"{}"}}"#, HashKind::Sha256.checksum(bytes))
    });
    len
}

/// One section for the schema, and one for each table.
pub(super) fn compare(path: &[u8], sides: [Database; 2], key: &mut WantedKey<'_>) -> Vec<Section> {
    let mut sections = vec![Section::new(path, "sqlite")];
    for pair in rows::by_name(sides.each_ref().map(|it| &it.definitions[..]), |(name, _)| name) {
        let sql = pair.map(|definition| definition.map(|(_, sql)| Value::Text(sql.clone())));
        if let Some((name, _)) = pair[1].or(pair[0]).filter(|_| sql[0] != sql[1]) {
            sections[0].changes.push(Change::of_values(Subject::Definition, name.clone(), sql));
        }
    }
    let mut tables = sides.map(|side| side.tables);
    let [old, new] = tables.each_ref().map(|all| all.iter().map(|(name, _)| name));
    for pair in rows::in_order(tables[0].len(), &rows::partners(old, new)) {
        let [old, new] =
            [0, 1].map(|side| pair[side].map(|at| std::mem::take(&mut tables[side][at])));
        let name = new.as_ref().or(old.as_ref()).map_or("", |(name, _)| name);
        let mut section = Section::new(&below(path, name.as_bytes()), "sqlite");
        table::compare([old, new].map(|it| it.unwrap_or_default().1), key, &mut section);
        sections.push(section);
    }
    sections
}
