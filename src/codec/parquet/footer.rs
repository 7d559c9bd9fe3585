//! The footer of a file: its schema, and where the chunks of each row group lie.

use std::ops::Range;

use super::column::Shape;
use super::thrift::Value;
use super::values::Kind;
use super::{MAGIC, is_parquet};
use crate::codec::{Error, Parsed, require};

/// The most fields inside one another. It keeps a level within a byte.
pub(crate) const MAX_NESTING: u8 = 64;
/// The most fields in a schema.
const MAX_FIELDS: usize = 1 << 16;

const INCOMPLETE: Error = Error::Invalid("its footer lacks a field that is required");

pub(crate) struct Footer<'a> {
    /// Its offset in the file.
    pub start: usize,
    /// Parquet's `FileMetaData`.
    pub metadata: Value<'a>,
    /// Every field, each before those inside it. The root comes first.
    pub fields: Vec<Field<'a>>,
    /// The fields that hold values, in the order of their chunks.
    pub leaves: Vec<Leaf>,
}

#[cfg_attr(not(feature = "data"), allow(dead_code))]
pub(crate) struct Field<'a> {
    /// Parquet's `SchemaElement`.
    pub element: Value<'a>,
    /// The place of the field that it is in.
    pub parent: usize,
    pub repetition: Repetition,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repetition {
    Required,
    Optional,
    Repeated,
}

#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "data"), allow(dead_code))]
pub(crate) struct Leaf {
    /// Its place among the fields.
    pub field: usize,
    pub shape: Shape,
}

pub(crate) struct RowGroup {
    pub rows: usize,
    /// One for each leaf, or `None` where it is encrypted or in another file.
    pub chunks: Vec<Option<Chunk>>,
}

#[derive(Clone)]
#[cfg_attr(not(feature = "data"), allow(dead_code))]
pub(crate) struct Chunk {
    pub shape: Shape,
    /// Parquet's number for the compression of its pages.
    pub codec: usize,
    pub entries: usize,
    /// Where its pages are said to be. That is inside the file, before the footer.
    pub bytes: Range<usize>,
    /// The offsets of its column index, its offset index and its Bloom filter.
    pub indexes: [Option<usize>; 3],
}

impl<'a> Footer<'a> {
    pub(crate) fn of(file: &'a [u8]) -> Parsed<Self> {
        require(is_parquet(file), "it does not end as a Parquet file does")?;
        let end = file.len() - 8;
        let len = u32::from_le_bytes(*file[end..].first_chunk().ok_or(Error::Truncated)?);
        let start = end.checked_sub(len as usize).filter(|&start| start >= MAGIC.len());
        let start = start.ok_or(Error::Invalid("its footer is longer than the file"))?;
        let metadata = Value::structure(&file[start..end])?;
        let mut footer = Footer { start, metadata, fields: Vec::new(), leaves: Vec::new() };
        let mut elements = metadata.field(2).ok_or(INCOMPLETE)?.items();
        footer.read_field(&mut elements, 0, [0; 3])?;
        require(elements.next().is_none(), "its schema has a field outside the root")?;
        Ok(footer)
    }

    /// Reads a field and all inside it. The three numbers are of the fields around it.
    fn read_field(
        &mut self,
        elements: &mut dyn Iterator<Item = Value<'a>>,
        parent: usize,
        [depth, max_repetition, max_definition]: [u8; 3],
    ) -> Parsed<()> {
        require(depth <= MAX_NESTING, "its schema is nested over 64 levels deep")?;
        require(self.fields.len() < MAX_FIELDS, "its schema has over 65,536 fields")?;
        let (element, field) = (elements.next().ok_or(INCOMPLETE)?, self.fields.len());
        let repetition = match element.count(3).filter(|_| depth > 0) {
            Some(1) => Repetition::Optional,
            Some(2) => Repetition::Repeated,
            _ => Repetition::Required,
        };
        self.fields.push(Field { element, parent, repetition });
        let max_repetition = max_repetition + u8::from(repetition == Repetition::Repeated);
        let max_definition = max_definition + u8::from(repetition != Repetition::Required);
        let children = element.count(5).unwrap_or(0);
        if let Some(physical) = element.count(1).filter(|_| children == 0 && depth > 0) {
            let kind = Kind::of(physical, element.count(2).unwrap_or(0))?;
            self.leaves.push(Leaf { field, shape: Shape { kind, max_repetition, max_definition } });
        }
        let around = [depth + 1, max_repetition, max_definition];
        (0..children).try_for_each(|_| self.read_field(elements, field, around))
    }

    pub(crate) fn row_groups(&self) -> impl Iterator<Item = Parsed<RowGroup>> {
        self.metadata.field(4).into_iter().flat_map(Value::items).map(|group| {
            let listed = group.field(1).ok_or(INCOMPLETE)?;
            let is_complete = listed.items().count() == self.leaves.len();
            require(is_complete, "a row group does not have a chunk for each column")?;
            let chunks = listed.items().zip(&self.leaves).map(|(it, leaf)| self.chunk(it, leaf));
            Ok(RowGroup { rows: group.count(3).ok_or(INCOMPLETE)?, chunks: chunks.collect() })
        })
    }

    fn chunk(&self, chunk: Value<'_>, leaf: &Leaf) -> Option<Chunk> {
        let is_elsewhere = chunk.field(1).and_then(Value::binary).is_some_and(|it| !it.is_empty());
        let metadata = chunk.field(3).filter(|_| !is_elsewhere && chunk.field(8).is_none())?;
        // Writers give the offset 0 for a page that is not there.
        let offsets = [9, 11].into_iter().filter_map(|id| metadata.count(id));
        let start = offsets.filter(|&offset| offset >= MAGIC.len()).min().unwrap_or(self.start);
        let end = start.saturating_add(metadata.count(7)?);
        Some(Chunk {
            shape: leaf.shape,
            codec: metadata.count(4)?,
            entries: metadata.count(5)?,
            bytes: start.min(self.start)..end.min(self.start),
            indexes: [chunk.count(6), chunk.count(4), metadata.count(14)],
        })
    }
}
