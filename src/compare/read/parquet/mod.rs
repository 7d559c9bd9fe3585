//! Reads a Parquet file as one table, with a column for each field that holds values.

mod meaning;
mod schema;

use self::schema::{Field, ListWriter};
use super::table::{STRING_MARK, Table};
use super::{Budget, Flaw, Opening, Read, Unread};
use crate::codec::parquet::column::{Column, Decoder};
use crate::codec::parquet::footer::{Chunk, Footer};
use crate::codec::parquet::page::Page;
use crate::codec::parquet::thrift::Value;
use crate::codec::transform::{Failure, page_text};
use crate::codec::varint::Cursor;
use crate::codec::{self, require};
use crate::text;

pub(crate) use self::meaning::Spelled;

/// The memory that an entry takes while its row group is read, with room for its vector to grow.
const ENTRY_BYTES: usize = 24;

/// Keys of the metadata whose values describe the columns, and so change along with them.
const DERIVED_KEYS: [&str; 3] =
    ["ARROW:schema", "pandas", "org.apache.spark.sql.parquet.row.metadata"];

pub(crate) struct Parquet<'a> {
    file: &'a [u8],
    footer: Footer<'a>,
    pub fields: Vec<Field>,
    /// Whatever the footer has besides the schema and the layout.
    pub unread: Unread,
}

fn unreadable(cause: codec::Error) -> Flaw {
    Flaw::Malformed(format!("cannot be read as Parquet: {cause}"))
}

/// The entries of one column that belong to one row.
#[derive(Clone, Copy)]
pub(crate) struct Cell<'c> {
    field: &'c Field,
    column: &'c Column,
    /// The first entry and the first value, and the ones after the last.
    start: [usize; 2],
    end: [usize; 2],
}

impl<'a> Parquet<'a> {
    pub(crate) fn open(file: &'a [u8], budget: &mut Budget) -> Read<Self> {
        let footer = Footer::of(file).map_err(unreadable)?;
        budget.expect_columns();
        let fields = footer.leaves.iter().map(|leaf| Field::of(&footer, leaf, budget));
        let fields = fields.collect::<Read<_>>()?;
        let unread = unread(&footer, budget)?;
        Ok(Parquet { file, footer, fields, unread })
    }

    /// All the rows, as a typed table.
    pub(crate) fn table(&self, opening: &mut Opening<'_>) -> Read<Table> {
        let (mut table, mut text) = (Table::default(), String::new());
        table.columns = self.fields.iter().map(|field| field.name.clone()).collect();
        table.is_typed = true;
        let mut budget = opening.budget.another();
        for group in self.row_groups() {
            self.read(group?, opening)?.each_row(&mut |cells| {
                for cell in cells {
                    text.clear();
                    cell.spell(&mut text, &mut budget)?;
                    table.push_cell(&text, &mut budget)?;
                }
                table.end_row();
                Ok(())
            })?;
        }
        Ok(table)
    }

    /// The number of rows and the chunks of each row group.
    pub(crate) fn row_groups(&self) -> impl Iterator<Item = Read<(usize, Vec<Chunk>)>> {
        const ELSEWHERE: codec::Error =
            codec::Error::Invalid("a column is encrypted, or is in another file");
        self.footer.row_groups().map(|group| {
            let group = group.map_err(unreadable)?;
            let chunks = group.chunks.into_iter().collect::<Option<_>>();
            Ok((group.rows, chunks.ok_or(unreadable(ELSEWHERE))?))
        })
    }

    /// Decodes one of the [row groups](Parquet::row_groups).
    pub(crate) fn read(
        &self,
        (rows, chunks): (usize, Vec<Chunk>),
        opening: &mut Opening<'_>,
    ) -> Read<Rows<'_>> {
        let (mut columns, mut held) = (Vec::new(), 0);
        opening.budget.count(if chunks.is_empty() { rows } else { 0 }, 0)?;
        for chunk in &chunks {
            let column = self.column(chunk, held, opening)?;
            let is_whole = column.count_level(0, 0, 0, column.entries) == rows
                && column.levels[0].first().is_none_or(|&level| level == 0);
            require(is_whole, "a column does not have one value for each row")
                .map_err(unreadable)?;
            held += memory(&column);
            columns.push(column);
        }
        Ok(Rows { fields: &self.fields, columns, rows })
    }

    /// `held` is the memory that the row group's other columns take.
    fn column(&self, chunk: &Chunk, held: usize, opening: &mut Opening<'_>) -> Read<Column> {
        // Early writers left the dictionary's header out of the chunk's length, so the count decides.
        let mut input = Cursor::new(&self.file[chunk.bytes.start..self.footer.start]);
        let mut decoder = Decoder::new(chunk.shape);
        while decoder.column.entries < chunk.entries {
            let (page, budget) = (Page::take(&mut input).map_err(unreadable)?, &mut opening.budget);
            budget.count(page.entries.max(1), page.text_len)?;
            let needed = 4 * page.text_len + 2 * ENTRY_BYTES * page.entries;
            budget.borrow(held + memory(&decoder.column) + needed)?;
            let stated = page.header.whole.field(4).and_then(Value::integer);
            let is_sound = stated.is_none_or(|crc| crc as u32 == crc32fast::hash(page.body));
            require(is_sound, "a page does not match its checksum").map_err(unreadable)?;
            let text = page_text(&page, chunk.codec, opening.room).map_err(|it| match it {
                Failure::Data(cause) => unreadable(cause),
                Failure::Io(error) => Flaw::PastLimit(error.to_string()),
            })?;
            let (_, before) = decoder.column.values.strings();
            decoder.add(&page, &text).map_err(unreadable)?;
            // Strings that share their starts may be far longer than their page.
            let added = decoder.column.values.strings().1.saturating_sub(before);
            opening.budget.count(0, added.saturating_sub(page.text_len))?;
        }
        Ok(decoder.column)
    }
}

fn memory(column: &Column) -> usize {
    ENTRY_BYTES * column.entries + 2 * column.values.strings().1
}

/// The columns of one row group.
pub(crate) struct Rows<'p> {
    fields: &'p [Field],
    columns: Vec<Column>,
    rows: usize,
}

impl Rows<'_> {
    pub(crate) fn each_row(&self, visit: &mut dyn FnMut(&[Cell<'_>]) -> Read<()>) -> Read<()> {
        let cell = |(field, column)| Cell { field, column, start: [0; 2], end: [0; 2] };
        let mut cells = Vec::from_iter(self.fields.iter().zip(&self.columns).map(cell));
        (0..self.rows).try_for_each(|_| {
            cells.iter_mut().for_each(Cell::advance);
            visit(&cells)
        })
    }
}

impl<'c> Cell<'c> {
    /// Moves on to the next row.
    fn advance(&mut self) {
        let [entry, value] = self.end;
        let later = self.column.levels[0].get(entry + 1..).unwrap_or_default();
        let entries = 1 + later.iter().take_while(|&&level| level > 0).count();
        self.start = self.end;
        self.end = [entry + entries, value + self.column.values_among(entry, entries)];
    }

    /// The values that are not null.
    pub(crate) fn values(self) -> impl Iterator<Item = Spelled<'c>> {
        let values = &self.column.values;
        let cells = &values.cells[self.start[1]..self.end[1]];
        cells.iter().map(|&cell| self.field.meaning.spell(values, cell))
    }

    /// Writes it as a cell of a typed table.
    fn spell(self, out: &mut String, budget: &mut Budget) -> Read<()> {
        let (mut values, mut lists) = (self.values(), ListWriter::new(self.field));
        for entry in self.start[0]..self.end[0] {
            let levels = self.column.levels.each_ref().map(|it| it.get(entry).map_or(0, |&it| it));
            if !lists.begin(levels, out).map_err(unreadable)? {
                continue;
            }
            match values.next() {
                Some(Spelled::Text(text)) if self.column.shape.max_repetition == 0 => {
                    out.push(STRING_MARK);
                    out.push_str(&text);
                }
                Some(value) => value.put_json(out, budget)?,
                None => {}
            }
            // A list may repeat a long string of the dictionary very often.
            if out.len() > 1 << 20 {
                budget.borrow(2 * out.len())?;
            }
        }
        lists.finish(out);
        Ok(())
    }
}

/// What the footer has that is neither compared nor known to be layout.
fn unread(footer: &Footer<'_>, budget: &mut Budget) -> Read<Unread> {
    let mut unread = Unread::default();
    let mut add_pairs = |pairs: Value<'_>, unread: &mut Unread| {
        pairs.items().try_for_each(|pair| {
            let string =
                |id| text::mend(pair.field(id).and_then(Value::binary).unwrap_or_default());
            let (key, value) = (string(1), string(2));
            let item = unread.item(&format!("metadata {key}"), budget)?;
            match DERIVED_KEYS.contains(&&*key) {
                true => item.add_context(&*value).let_search(&value, budget),
                false => item.add_text(&value, budget),
            }
        })
    };
    let groups = footer.metadata.field(4).into_iter().flat_map(Value::items);
    let chunks = groups.flat_map(|group| group.field(1)).flat_map(Value::items);
    let of_chunks = chunks.filter_map(|chunk| chunk.field(3)?.field(8));
    let mut all = footer.metadata.field(5).into_iter().chain(of_chunks);
    all.try_for_each(|pairs| add_pairs(pairs, &mut unread))?;
    for (id, value) in footer.metadata.fields().filter(|(id, _)| !(1..=7).contains(id)) {
        unread.item(&format!("field {id} of the footer"), budget)?.add(value.bytes);
    }
    for field in footer.fields.iter().skip(1) {
        // Field 9 is the id by which Iceberg and others know a column.
        for (_, value) in field.element.fields().filter(|(id, _)| *id == 9 || *id > 10) {
            unread.item("the ids of the columns", budget)?.add_context(value.bytes);
        }
    }
    Ok(unread)
}
