//! Reads a dump in PostgreSQL's custom format: its definitions, rows and large objects.
//!
//! The layout of a dump is its compression, its date, the versions of the programs, the order of its
//! entries and their ids.

mod copy;

use foldhash::{HashMap, HashSet};

use self::copy::Columns;
pub(crate) use self::copy::Value;
use super::archive::Archive;
use super::table::{STRING_MARK, Table, describe_bytes};
use super::{Budget, Flaw, Opening, Read};
use crate::codec::deflate::Decompressor;
use crate::codec::transform::postgres::{self, Compression, Data, Entry};
use crate::codec::transform::{Failure, Shared};
use crate::codec::{self, require};
use crate::text::mend;

/// The name under which the large objects are compared, as a table of their ids and contents.
pub(crate) const LARGE_OBJECTS: &str = "large objects";

const FORMAT: &str = "pg_dump output";

pub(crate) struct Dump {
    /// Such as `table public.items`, with its SQL.
    pub definitions: Vec<(String, String)>,
    /// The names of the tables whose rows it has, and [`LARGE_OBJECTS`] if it has any.
    pub tables: Vec<String>,
    /// The id and the content of each large object.
    pub objects: Vec<(u64, Shared)>,
    rows: HashMap<String, (Columns, Shared)>,
}

impl Dump {
    pub(crate) fn open(bytes: &[u8], opening: &mut Opening<'_>) -> Read<Dump> {
        // Each entry, and each block, takes several times as much once it is parsed.
        opening.budget.borrow(bytes.len().min(128 << 20))?;
        let archive = postgres::Dump::read(bytes);
        let archive = archive.map_err(|cause| opening.unpacking_failure(FORMAT, cause.into()))?;
        let filled: HashSet<u64> = archive.data.iter().map(|data| data.entry).collect();
        let is_missing = |entry: &Entry<'_>| entry.has_block && !filled.contains(&entry.id);
        if archive.end < bytes.len() || archive.entries.iter().any(is_missing) {
            return Err(Flaw::not_valid(FORMAT, "it is cut short or malformed"));
        }
        let (definitions, tables, objects, rows) = Default::default();
        let mut dump = Dump { definitions, tables, objects, rows };
        for entry in archive.entries.iter().filter(|entry| !entry.definition.is_empty()) {
            let (name, sql) = definition(entry);
            opening.budget.add_value(name.len() + sql.len(), 200)?;
            dump.definitions.push((name, sql));
        }
        let by_id: HashMap<u64, _> = archive.entries.iter().map(|it| (it.id, it)).collect();
        let schema = copy::Schema::new(&archive.entries);
        for (data, number) in archive.data.iter().zip(1..) {
            let text = plain_text(data, archive.compression, opening)?;
            opening.budget.add_value(0, 200)?;
            if let Some(id) = data.object {
                dump.objects.push((id, text));
                continue;
            }
            let entry = by_id.get(&data.entry);
            let entry = entry.ok_or_else(|| Flaw::not_valid(FORMAT, "some rows have no table"))?;
            let mut name = mend(&entry.full_name()).into_owned();
            // A dot may be part of a name, so two tables can be spelt alike.
            while name == LARGE_OBJECTS || dump.rows.contains_key(&name) {
                name = format!("{name} ({number})");
            }
            dump.rows.insert(name.clone(), (schema.columns(entry, &mut opening.budget)?, text));
            dump.tables.push(name);
        }
        dump.tables.extend((!dump.objects.is_empty()).then(|| LARGE_OBJECTS.to_owned()));
        Ok(dump)
    }

    /// The names of the columns of one of its tables. [`LARGE_OBJECTS`] has none here, and no rows.
    pub(crate) fn columns(&self, name: &str) -> &[String] {
        self.rows.get(name).map_or(&[], |(columns, _)| &columns.names)
    }

    pub(crate) fn each_row(
        &self,
        name: &str,
        visit: &mut dyn FnMut(&[Value<'_>]) -> Read<()>,
    ) -> Read<()> {
        self.rows.get(name).map_or(Ok(()), |(columns, text)| columns.each_row(text, visit))
    }

    pub(crate) fn table(&self, name: &str, budget: &mut Budget) -> Read<Table> {
        let mut table = Table::default();
        table.is_typed = true;
        let mut add_row = |values: &[Value<'_>]| {
            for value in values {
                let cell = match value {
                    Value::Null => "null".into(),
                    Value::Json(text) => mend(text),
                    Value::Text(text) => format!("{STRING_MARK}{}", mend(text)).into(),
                    Value::Bytes(bytes) => describe_bytes("blob", bytes).into(),
                };
                table.push_cell(&cell, budget)?;
            }
            table.end_row();
            Ok(())
        };
        let Some((columns, text)) = self.rows.get(name) else {
            for (id, content) in &self.objects {
                add_row(&[
                    Value::Json(id.to_string().as_bytes()),
                    Value::Bytes(content[..].into()),
                ])?;
            }
            table.columns = vec!["oid".to_owned(), "content".to_owned()];
            table.primary_key = table.columns[..1].to_vec();
            return Ok(table);
        };
        columns.each_row(text, &mut add_row)?;
        (table.columns, table.primary_key) = (columns.names.clone(), columns.key.clone());
        Ok(table)
    }
}

/// The name of an entry, and its SQL with what the table of contents says of it besides.
fn definition(entry: &Entry<'_>) -> (String, String) {
    let mut sql = mend(entry.definition).trim_end().to_owned();
    let settings = [
        ("owner", entry.owner),
        ("tablespace", entry.tablespace),
        // Older dumps leave out the usual method.
        ("access method", if entry.access_method == b"heap" { b"" } else { entry.access_method }),
    ];
    for (setting, value) in settings.into_iter().filter(|(_, value)| !value.is_empty()) {
        sql += &format!("\n-- {setting}: {}", mend(value));
    }
    (format!("{} {}", mend(entry.kind).to_lowercase(), mend(&entry.full_name())), sql)
}

fn plain_text(
    data: &Data<'_>,
    compression: Compression,
    opening: &mut Opening<'_>,
) -> Read<Shared> {
    let gathered = postgres::gather(std::slice::from_ref(data), opening.room);
    let gathered = gathered.map_err(|error| opening.unpacking_failure(FORMAT, error.into()))?;
    let decoded = match compression {
        Compression::Lz4 => {
            return Err(Flaw::Malformed("is a dump compressed with LZ4, which is not read".into()));
        }
        Compression::Zlib if !gathered.is_empty() => opening.unpacker.collect(|text| {
            let (body, mut adler) =
                (gathered.get(2..).unwrap_or_default(), simd_adler32::Adler32::new());
            let used = Decompressor::new().inflate_in_pieces(body, &mut |piece| {
                adler.write(piece);
                text(piece)
            })?;
            let is_sound = body[used..] == adler.finish().to_be_bytes();
            Ok::<_, Failure>(require(is_sound, "the checksum of a table does not match")?)
        }),
        Compression::Zstd if !gathered.is_empty() => {
            let (used, text, _) = opening.decode(Archive::Zstd, &gathered)?;
            let is_whole = used == gathered.len();
            if is_whole { Ok(((), text)) } else { Err(codec::Error::Truncated.into()) }
        }
        _ => return Ok(gathered),
    };
    decoded.map(|((), text)| text).map_err(|failure| opening.unpacking_failure(FORMAT, failure))
}
