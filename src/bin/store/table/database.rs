//! Writes a table into a SQLite database, with every value exact.

use std::path::Path;

use deltastore::Printable;
use deltastore::data::{Table, Value};
use rusqlite::types::Value as Sql;
use rusqlite::{Connection, OpenFlags};

use super::text::{cells, header, utc};
use crate::context::{Context, FAILURE};
use crate::format;

/// Integers up to this size are exact in a column of floating-point numbers.
const EXACT_IN_FLOAT: u64 = 1 << 53;

/// Replaces the table that an earlier run wrote. Nothing else in the database is touched.
pub fn save(table: &Table, path: &Path, context: &Context) {
    let (name, shown) = (table_name(table), Printable::path(path));
    let existed = path.symlink_metadata().is_ok();
    match write(table, &name, path) {
        Ok(true) => {
            let rows = format::count(table.len(), "row");
            context.note(format_args!("wrote {rows} to the table {name} in {shown}"));
        }
        Ok(false) => context.fail(
            FAILURE,
            format_args!("{shown} already has a table {name}, which `store table` did not write"),
            Some("name a new file"),
        ),
        Err(cause) => {
            if !existed {
                let _ = std::fs::remove_file(path);
            }
            let cause = format!("cannot write {shown}: {}", Printable::text(&cause.to_string()));
            context.fail(
                FAILURE,
                cause,
                Some("name a new file or a SQLite database; at most 2,000 columns fit"),
            );
        }
    }
}

/// The file's name without its endings, and the part, as one word that needs no quotes in SQL.
fn table_name(table: &Table) -> String {
    let path = String::from_utf8_lossy(&table.name);
    let stem = path.rsplit('/').next().and_then(|name| name.split('.').find(|it| !it.is_empty()));
    let whole = format!("{} {}", stem.unwrap_or_default(), table.part);
    let words = whole.split(|sign: char| !sign.is_alphanumeric()).filter(|word| !word.is_empty());
    let name = words.collect::<Vec<_>>().join("_");
    let is_usable =
        name.starts_with(char::is_alphabetic) && !name.to_lowercase().starts_with("sqlite_");
    if is_usable { name } else { format!("history_{name}") }
}

/// Gives `false`, and changes nothing, if a table of the user's own is in the way.
fn write(table: &Table, name: &str, path: &Path) -> rusqlite::Result<bool> {
    // After `./`, SQLite cannot take the path for `:memory:` or a URI.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE;
    let mut connection = Connection::open_with_flags(Path::new(".").join(path), flags)?;
    let transaction = connection.transaction()?;
    let query = "SELECT group_concat(name) FROM pragma_table_info(?) WHERE cid < 4";
    let start: Option<String> = transaction.query_row(query, [name], |row| row.get(0))?;
    if start.is_some_and(|start| start != Table::RUN_COLUMNS.join(",")) {
        return Ok(false);
    }
    let columns = header(table).zip(column_types(table)).map(|(name, kind)| quoted(name) + kind);
    let (name, columns) = (quoted(name), Vec::from_iter(columns));
    transaction.execute(&format!("DROP TABLE IF EXISTS {name}"), [])?;
    transaction.execute(&format!("CREATE TABLE {name} ({})", columns.join(", ")), [])?;
    let places = vec!["?"; columns.len()].join(", ");
    let mut insert = transaction.prepare(&format!("INSERT INTO {name} VALUES ({places})"))?;
    for run in table.runs() {
        insert.execute(rusqlite::params_from_iter(cells(run, utc).map(to_sql)))?;
    }
    drop(insert);
    transaction.commit().map(|()| true)
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\"").replace('\0', "\\x00"))
}

/// A column is declared with a type only if that changes none of its values.
fn column_types(table: &Table) -> Vec<&'static str> {
    #[derive(Clone, Copy, Default)]
    struct Seen {
        text: bool,
        integer: bool,
        long_integer: bool,
        real: bool,
    }
    let mut columns = vec![Seen::default(); header(table).count()];
    columns[..2].fill(Seen { integer: true, ..Seen::default() });
    for run in table.runs() {
        for (seen, value) in columns[Table::RUN_COLUMNS.len()..].iter_mut().zip(run.values) {
            match to_sql(value) {
                Sql::Integer(number) => {
                    seen.integer = true;
                    seen.long_integer |= number.unsigned_abs() > EXACT_IN_FLOAT;
                }
                Sql::Real(_) => seen.real = true,
                Sql::Null => {}
                _ => seen.text = true,
            }
        }
    }
    let declared = |seen: Seen| match seen {
        Seen { integer: false, real: false, .. } => " TEXT",
        Seen { text: false, real: false, .. } => " INTEGER",
        Seen { text: false, long_integer: false, .. } => " REAL",
        _ => "",
    };
    columns.into_iter().map(declared).collect()
}

/// A number with more digits than SQLite keeps stays text, as do arrays.
fn to_sql(value: Option<Value>) -> Sql {
    match value {
        None => Sql::Null,
        Some(Value::Json(json)) => match &*json {
            "true" => Sql::Integer(1),
            "false" => Sql::Integer(0),
            _ => (json.parse().ok().map(Sql::Integer))
                .or_else(|| exact_float(&json).map(Sql::Real))
                .unwrap_or(Sql::Text(json)),
        },
        Some(other) => Sql::Text(other.as_str().to_owned()),
    }
}

/// The floating-point number for some digits, if it gives those back when it is printed in the
/// shortest way, or with 17 digits as C programs do.
fn exact_float(text: &str) -> Option<f64> {
    let digits = |text: &str| {
        let mantissa = text.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    let (number, given): (f64, _) = (text.parse().ok()?, digits(text));
    let is_exact = number.is_finite()
        && (digits(&format!("{number:e}")) == given || digits(&format!("{number:.16e}")) == given);
    is_exact.then_some(number)
}
