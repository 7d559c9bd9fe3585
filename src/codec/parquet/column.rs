//! Decodes the pages of a chunk into its levels and values.

use std::ops::Range;

use super::deltas;
use super::hybrid::{Runs, width_of};
use super::page::{Encoding, Page, PageKind};
use super::values::{Kind, Values};
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

/// Parquet's number for the encoding that all levels have had since 2013.
const RUNS: usize = 3;

/// What the schema says of how a column is stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    pub kind: Kind,
    pub max_repetition: u8,
    /// An entry has a value if it is of this definition level.
    pub max_definition: u8,
}

impl Shape {
    /// The highest repetition level and the highest definition level.
    pub(crate) fn max_levels(self) -> [u8; 2] {
        [self.max_repetition, self.max_definition]
    }
}

/// Some consecutive entries of a column.
pub(crate) struct Column {
    pub shape: Shape,
    pub entries: usize,
    /// The repetition and the definition level of each entry. A list is empty if its level can only
    /// be 0.
    pub levels: [Vec<u8>; 2],
    pub values: Values,
}

impl Column {
    pub(crate) fn new(shape: Shape) -> Self {
        Column { shape, entries: 0, levels: Default::default(), values: Values::new(shape.kind) }
    }

    /// How many of `count` entries from `start` have the `level` in one list of levels.
    pub(crate) fn count_level(&self, list: usize, level: u8, start: usize, count: usize) -> usize {
        // Short sums of bytes compile to vector instructions.
        let sum = |part: &[u8]| part.iter().map(|&it| u8::from(it == level)).sum::<u8>() as usize;
        match &self.levels[list][..] {
            [] => count,
            levels => levels[start..start + count].chunks(128).map(sum).sum(),
        }
    }

    /// How many of `count` entries from `start` have a value.
    pub(crate) fn values_among(&self, start: usize, count: usize) -> usize {
        self.count_level(1, self.shape.max_definition, start, count)
    }
}

/// Where the sections of a page lie in its text.
#[derive(Default)]
pub(crate) struct Sections {
    /// For the repetition levels, the definition levels, and the indexes or booleans: their bytes,
    /// and the width and the count of their numbers.
    runs: [(Range<usize>, u32, usize); 3],
    /// The offset of all that follows the levels.
    pub values: usize,
}

impl Sections {
    /// One of the three sections that may be in runs. It is empty if the page does not have it.
    pub(crate) fn runs<'t>(&self, section: usize, page: &Page<'t>, text: &'t [u8]) -> Runs<'t> {
        let (bytes, width, count) = self.runs[section].clone();
        let outside = page.levels.get(section).filter(|_| page.header.kind == PageKind::DataV2);
        Runs { bytes: outside.copied().unwrap_or(&text[bytes]), width, count }
    }
}

/// Decodes the pages of one chunk, in order.
pub(crate) struct Decoder {
    /// The entries so far. Its strings are numbered after those of the dictionary.
    pub column: Column,
    pub dictionary: Values,
    /// How many values of the dictionary have been used, if they were first used in their order.
    pub used_in_order: Option<usize>,
    indexes: Vec<u32>,
}

impl Decoder {
    pub(crate) fn new(shape: Shape) -> Self {
        let (column, dictionary) = (Column::new(shape), Values::new(shape.kind));
        Decoder { column, dictionary, used_in_order: Some(0), indexes: Vec::new() }
    }

    /// Hands over the entries so far. Later pages may still use the dictionary.
    pub(crate) fn take_column(&mut self) -> Column {
        let mut next = Column { values: self.dictionary.clone(), ..Column::new(self.column.shape) };
        next.values.cells.clear();
        std::mem::replace(&mut self.column, next)
    }

    /// Adds a page whose stored bytes decompress to `text`. After a failure, the decoder is of no
    /// further use.
    pub(crate) fn add(&mut self, page: &Page<'_>, text: &[u8]) -> Parsed<Sections> {
        let (mut input, mut sections) = (Cursor::new(text), Sections::default());
        if page.header.kind == PageKind::Dictionary {
            let is_first = self.column.entries == 0 && self.dictionary.cells.is_empty();
            require(is_first, "a dictionary is not the first page of its chunk")?;
            require(page.header.encoding == Encoding::Plain, "a dictionary is not plain")?;
            self.dictionary.take_plain(&mut input, page.entries)?;
            self.take_column();
            return Ok(sections);
        }
        let (column, count) = (&mut self.column, page.entries);
        let lists = column.shape.max_levels().into_iter().enumerate();
        for (list, most) in lists.filter(|&(_, most)| most > 0) {
            let mut bytes = 0..0;
            if page.header.kind == PageKind::Data {
                let is_known = page.header.details.count([4, 3][list]) == Some(RUNS);
                require(is_known, "a page's levels are in an encoding that is not supported")?;
                bytes = take_with_length(&mut input)?;
            }
            sections.runs[list] = (bytes, width_of(most.into()), count);
            sections
                .runs(list, page, text)
                .decode(&mut column.levels[list], |level| level as u8)?;
            let highest = column.levels[list][column.entries..].iter().fold(0, |a, &b| a.max(b));
            require(highest <= most, "a page has a level that its schema rules out")?;
        }
        let values = column.values_among(column.entries, count);
        column.entries += count;
        sections.values = input.at;
        if values > 0 {
            sections.runs[2] = self.add_values(page.header.encoding, (text, input), values)?;
        }
        Ok(sections)
    }

    /// Returns the section of runs that the values are in, if they are.
    fn add_values(
        &mut self,
        encoding: Encoding,
        (text, mut input): (&[u8], Cursor<'_>),
        count: usize,
    ) -> Parsed<(Range<usize>, u32, usize)> {
        let (values, input) = (&mut self.column.values, &mut input);
        match (encoding, values.kind, values.kind.width()) {
            (Encoding::Plain, ..) => values.take_plain(input, count)?,
            (Encoding::Indexes, ..) => {
                let width = input.byte()?.into();
                self.add_indexes(Runs { bytes: input.rest(), width, count })?;
                return Ok((input.at..text.len(), width, count));
            }
            (Encoding::Runs, Kind::Boolean, _) => {
                let bytes = take_with_length(input)?;
                let runs = Runs { bytes: &text[bytes.clone()], width: 1, count };
                runs.decode(&mut values.cells, |bit| bit & 1)?;
                return Ok((bytes, 1, count));
            }
            (Encoding::Deltas, Kind::Int64, _) => deltas::decode(input, count, &mut values.cells)?,
            (Encoding::Deltas, Kind::Int32, _) => {
                let start = values.cells.len();
                deltas::decode(input, count, &mut values.cells)?;
                values.cells[start..].iter_mut().for_each(|cell| *cell = *cell as i32 as u64);
            }
            (Encoding::DeltaLengths, Kind::String, _) => {
                add_strings(values, input, &vec![0; count])?
            }
            (Encoding::DeltaPrefixes, Kind::String | Kind::Short(_) | Kind::Long(_), width) => {
                let mut shared = Vec::new();
                deltas::decode(input, count, &mut shared)?;
                match width {
                    None => add_strings(values, input, &shared)?,
                    Some(width) => add_fixed_strings(values, input, &shared, width)?,
                }
            }
            (Encoding::SplitBytes, _, Some(width)) => {
                let plain = transposed(input.take(count.saturating_mul(width))?, count);
                values.take_plain(&mut Cursor::new(&plain), count)?;
            }
            _ => return Err(Error::Invalid("a page is in an encoding that is not supported")),
        }
        Ok(Default::default())
    }

    fn add_indexes(&mut self, runs: Runs<'_>) -> Parsed<()> {
        self.indexes.clear();
        runs.decode(&mut self.indexes, |index| index as u32)?;
        let (known, indexes) = (&self.dictionary.cells, self.indexes.iter().map(|&it| it as usize));
        let highest = self.indexes.iter().fold(0, |a, &b| a.max(b)) as usize;
        require(highest < known.len(), "a page has an index past the end of its dictionary")?;
        self.column.values.cells.extend(indexes.clone().map(|index| known[index]));
        if let Some(used) = self.used_in_order.filter(|&used| highest >= used) {
            let next = |used, index| (index <= used).then(|| used + usize::from(index == used));
            self.used_in_order = indexes.into_iter().try_fold(used, next);
        }
        Ok(())
    }
}

/// Passes a length and that many bytes, and gives their place.
fn take_with_length(input: &mut Cursor<'_>) -> Parsed<Range<usize>> {
    let len = input.word()? as usize;
    input.take(len).map(|_| input.at - len..input.at)
}

/// Adds strings that each start with some `shared` bytes of the one before.
fn add_strings(values: &mut Values, input: &mut Cursor<'_>, shared: &[u64]) -> Parsed<()> {
    let mut lens = Vec::new();
    deltas::decode(input, shared.len(), &mut lens)?;
    for (&shared, len) in shared.iter().zip(lens) {
        let cell =
            values.number_string(shared as u32 as usize, input.take(len as u32 as usize)?)?;
        values.cells.push(cell);
    }
    Ok(())
}

/// As [`add_strings`], for a kind whose strings all have one `width`.
fn add_fixed_strings(
    values: &mut Values,
    input: &mut Cursor<'_>,
    shared: &[u64],
    width: usize,
) -> Parsed<()> {
    let mut strings = Values::new(Kind::String);
    add_strings(&mut strings, input, shared)?;
    strings.cells.iter().map(|&cell| strings.string(cell)).try_for_each(|string| {
        require(string.len() == width, "a string is not of its column's length")?;
        values.take_plain(&mut Cursor::new(string), 1)
    })
}

/// Takes `bytes` as rows of `width` bytes, and gives the columns one after another.
pub(crate) fn transposed(bytes: &[u8], width: usize) -> Vec<u8> {
    let (mut out, height) = (vec![0; bytes.len()], bytes.len() / width);
    for (row, bytes) in bytes.chunks_exact(width).enumerate() {
        bytes.iter().enumerate().for_each(|(column, &byte)| out[column * height + row] = byte);
    }
    out
}
