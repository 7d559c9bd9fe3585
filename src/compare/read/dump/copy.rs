//! Reads rows in the text format of PostgreSQL's `COPY`, and finds their columns in a dump's SQL.
//!
//! The SQL is read only as `pg_dump` lays it out. A column whose type is not found that way is text,
//! and a table whose key is not found has none, so nothing is lost either way.

use std::borrow::Cow;

use bstr::ByteSlice;
use foldhash::HashMap;

use crate::codec::transform::postgres::Entry;
use crate::compare::read::{Budget, Flaw, Read};
use crate::text::mend;

/// PostgreSQL allows no more in a table.
const MAX_COLUMNS: usize = 1600;

/// One cell.
pub(crate) enum Value<'v> {
    Null,
    /// A number or a truth value, as JSON spells it.
    Json(&'v [u8]),
    Text(Cow<'v, [u8]>),
    Bytes(Cow<'v, [u8]>),
}

#[derive(Clone, Copy)]
enum Type {
    Number,
    Boolean,
    Bytes,
    Other,
}

/// What the definitions say of each table, by its schema and by its name as the SQL spells it.
pub(super) struct Schema<'a> {
    types: HashMap<[&'a [u8]; 3], Type>,
    keys: HashMap<[&'a [u8]; 2], &'a [u8]>,
}

/// Splits at the first `end` that is not inside double quotes.
fn split_unquoted(sql: &[u8], end: u8) -> (&[u8], &[u8]) {
    let mut is_quoted = false;
    let is_end = |&byte: &u8| {
        is_quoted ^= byte == b'"';
        byte == end && !is_quoted
    };
    sql.iter().position(is_end).map_or((sql, &[]), |at| (&sql[..at], &sql[at + 1..]))
}

/// The names in a list that starts after its `(`, as the SQL spells them.
fn listed(sql: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = split_unquoted(sql, b')').0;
    let next = move || {
        let name;
        (name, rest) = split_unquoted(rest.trim_ascii_start(), b',');
        (!name.is_empty()).then_some(name)
    };
    std::iter::from_fn(next).take(MAX_COLUMNS)
}

fn unquoted(name: &[u8]) -> String {
    let inside = name.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\""));
    mend(inside.unwrap_or(name)).replace("\"\"", "\"")
}

impl<'a> Schema<'a> {
    pub(super) fn new(entries: &[Entry<'a>]) -> Self {
        let mut schema = Schema { types: HashMap::default(), keys: HashMap::default() };
        for entry in entries {
            let sql = entry.definition;
            if entry.kind == b"TABLE" {
                let lines = sql.lines().filter_map(|line| line.strip_prefix(b"    "));
                for (column, rest) in lines.take(MAX_COLUMNS).map(|it| split_unquoted(it, b' ')) {
                    schema.types.insert([entry.schema, entry.name, column], Type::of(rest));
                }
            } else if let Some(rest) = sql.strip_prefix(b"ALTER TABLE ONLY ")
                && let (table, rest) = split_unquoted(rest, b'\n')
                && let Some(rest) = rest.strip_prefix(b"    ADD CONSTRAINT ")
                && let Some(list) = split_unquoted(rest, b' ').1.strip_prefix(b"PRIMARY KEY (")
            {
                schema.keys.insert([entry.schema, table], list);
            }
        }
        schema
    }

    /// The columns of the rows that belong to an entry.
    pub(super) fn columns(&self, entry: &Entry<'a>, budget: &mut Budget) -> Read<Columns> {
        let (table, rest) = split_unquoted(entry.copy.strip_prefix(b"COPY ").unwrap_or(b""), b' ');
        let list = rest.strip_prefix(b"(").unwrap_or_default();
        let key = self.keys.get(&[entry.schema, table]).copied().unwrap_or_default();
        budget.add_value(list.len() + key.len(), 64 * listed(list).chain(listed(key)).count())?;
        let type_of = |column| self.types.get(&[entry.schema, entry.name, column]).copied();
        let types = Vec::from_iter(listed(list).map(|it| type_of(it).unwrap_or(Type::Other)));
        if types.is_empty() {
            return Ok(Columns { names: vec!["line".to_owned()], key: Vec::new(), types });
        }
        let [names, mut key] = [list, key].map(|it| Vec::from_iter(listed(it).map(unquoted)));
        // A generated column is not in the dump.
        if !key.iter().all(|column| names.contains(column)) {
            key.clear();
        }
        Ok(Columns { names, key, types })
    }
}

impl Type {
    /// The type with which the rest of a column's definition starts.
    fn of(sql: &[u8]) -> Type {
        match sql.split(|byte| b" ,(".contains(byte)).next().unwrap_or_default() {
            b"smallint" | b"integer" | b"bigint" | b"numeric" | b"real" | b"double" => Type::Number,
            b"boolean" => Type::Boolean,
            b"bytea" => Type::Bytes,
            _ => Type::Other,
        }
    }

    fn value(self, cell: &[u8]) -> Value<'_> {
        match (self, cell) {
            (_, b"\\N") => Value::Null,
            (Type::Boolean, b"t") => Value::Json(b"true"),
            (Type::Boolean, b"f") => Value::Json(b"false"),
            (Type::Number, _) if is_number(cell) => Value::Json(cell),
            (Type::Bytes, _) => match cell.strip_prefix(b"\\\\x").and_then(from_hex) {
                Some(bytes) => Value::Bytes(bytes.into()),
                None => Value::Text(unescaped(cell)),
            },
            _ => Value::Text(unescaped(cell)),
        }
    }
}

/// Whether JSON takes this for a number. `NaN` and `Infinity` it does not.
fn is_number(cell: &[u8]) -> bool {
    matches!(cell, [b'-' | b'0'..=b'9', ..])
        && cell.last().is_some_and(u8::is_ascii_digit)
        && serde_json::from_slice::<&serde_json::value::RawValue>(cell).is_ok()
}

fn from_hex(digits: &[u8]) -> Option<Vec<u8>> {
    let digit = |&byte: &u8| Some(char::from(byte).to_digit(16)? as u8);
    digits.chunks(2).map(|two| Some(digit(&two[0])? << 4 | digit(two.get(1)?)?)).collect()
}

fn unescaped(cell: &[u8]) -> Cow<'_, [u8]> {
    if !cell.contains(&b'\\') {
        return cell.into();
    }
    let (mut text, mut rest) = (Vec::with_capacity(cell.len()), cell);
    while let Some(&byte) = rest.split_off_first() {
        let escapes = (byte == b'\\').then(|| b"bfnrtv\\".find_byte(*rest.first()?)).flatten();
        text.push(escapes.map_or(byte, |at| b"\x08\x0c\n\r\t\x0b\\"[at]));
        rest = &rest[usize::from(escapes.is_some())..];
    }
    text.into()
}

pub(super) struct Columns {
    pub names: Vec<String>,
    pub key: Vec<String>,
    /// Empty if the rows have no columns, or are `INSERT` commands. Each line is then one cell.
    types: Vec<Type>,
}

impl Columns {
    pub(super) fn each_row(
        &self,
        text: &[u8],
        visit: &mut dyn FnMut(&[Value<'_>]) -> Read<()>,
    ) -> Read<()> {
        let mut lines = text.split_str("\n");
        if self.types.is_empty() {
            return lines.try_for_each(|line| visit(&[Value::Text(line.into())]));
        }
        let mut values = Vec::new();
        while let Some(line) = lines.next() {
            if line == b"\\." && lines.clone().all(<[u8]>::is_empty) {
                return Ok(());
            }
            let mut cells = line.split_str("\t");
            values.clear();
            values.extend(self.types.iter().zip(&mut cells).map(|(kind, cell)| kind.value(cell)));
            if values.len() < self.types.len() || cells.next().is_some() || line == b"\\." {
                break;
            }
            visit(&values)?;
        }
        Err(Flaw::Malformed("has rows that do not fit its columns".to_owned()))
    }
}
