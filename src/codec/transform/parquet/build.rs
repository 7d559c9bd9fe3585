//! Encodes the content of a piece into pages, as their plans say that the writer did.

use std::ops::Range;

use super::content::Content;
use super::dictionary::Dictionary;
use super::facts::{Tally, bounds};
use super::layout::PagePlan;
use crate::codec::compare::common_prefix;
use crate::codec::parquet::column::{Column, transposed};
use crate::codec::parquet::hybrid::width_of;
use crate::codec::parquet::page::{Encoding, PageKind};
use crate::codec::parquet::values::{Kind, Values};
use crate::codec::{Error, Parsed, require};

pub(super) const TOO_LARGE: &str = "a piece of a column is larger than it says";

/// A page before its fixes and its compression.
#[derive(Default)]
pub(super) struct Predicted {
    /// The two lists of levels that are outside the text, and the text.
    pub sections: [Vec<u8>; 3],
    pub tally: Tally,
    /// The bytes of the values, unless the page has only their indexes.
    spelled: usize,
}

impl Predicted {
    pub(super) fn len(&self) -> usize {
        self.sections.iter().map(Vec::len).sum()
    }

    /// What it counts for in the size of its piece.
    pub(super) fn size(&self) -> usize {
        self.len().max(self.spelled)
    }
}

/// Where a page's entries, cells and indexes are among those of its piece.
struct Place {
    entries: Range<usize>,
    cells: Range<usize>,
    indexes: Range<usize>,
}

pub(super) struct Builder<'c> {
    column: &'c Column,
    /// A cell for each value of the dictionary.
    dictionary: Vec<u64>,
    indexes: Vec<u32>,
    places: Vec<Place>,
}

impl<'c> Builder<'c> {
    /// The entries of the `pages` must add up to those of the `content`.
    pub(super) fn new(Content { column, given }: &'c Content, pages: &[PagePlan<'_>]) -> Self {
        let (mut dictionary, mut indexes) = (Dictionary::new(&column.values), Vec::new());
        dictionary.index(given, &mut Vec::new());
        let (mut entry, mut cell, mut places) = (0, 0, Vec::new());
        for page in pages {
            let cells = cell..cell + column.values_among(entry, page.entries);
            let (entries, index) = (entry..entry + page.entries, indexes.len());
            if page.header.encoding == Encoding::Indexes {
                dictionary.index(&column.values.cells[cells.clone()], &mut indexes);
            }
            (entry, cell) = (entries.end, cells.end);
            places.push(Place { entries, cells, indexes: index..indexes.len() });
        }
        Builder { column, dictionary: dictionary.cells, indexes, places }
    }

    /// The page at `place`. It fails early if that would have far more than `room` bytes.
    pub(super) fn page(&self, place: usize, plan: &PagePlan<'_>, room: usize) -> Parsed<Predicted> {
        let (Column { shape, levels, values, .. }, mut page) = (self.column, Predicted::default());
        if plan.header.kind == PageKind::Dictionary {
            require(values.bytes_in(&self.dictionary) <= room, TOO_LARGE)?;
            values.put_plain(&self.dictionary, &mut page.sections[2]);
            page.tally.entries = self.dictionary.len() as u64;
            return Ok(page);
        }
        let Place { entries, cells, indexes } = &self.places[place];
        let (cells, indexes) = (&values.cells[cells.clone()], &self.indexes[indexes.clone()]);
        for (list, most) in shape.max_levels().into_iter().enumerate().filter(|it| it.1 > 0) {
            let (levels, width) = (&levels[list][entries.clone()], width_of(most.into()));
            let encode = |out: &mut _| plan.cuts[list].encode(levels, width, out);
            match plan.header.kind {
                PageKind::Data => with_length(&mut page.sections[2], encode)?,
                _ => encode(&mut page.sections[list])?,
            }
        }
        let (text, bytes) = (&mut page.sections[2], values.bytes_in(cells));
        let candidates = if plan.header.encoding == Encoding::Indexes {
            require(plan.width <= 32, "the indexes of a page are too wide")?;
            text.push(plan.width as u8);
            plan.cuts[2].encode(indexes, plan.width, text)?;
            self.distinct(indexes)
        } else {
            require(bytes <= room, TOO_LARGE)?;
            page.spelled = bytes;
            put_values(values, cells, plan, text).map(|()| None)?
        };
        page.tally = Tally {
            entries: entries.len() as u64,
            values: cells.len() as u64,
            rows: self.column.count_level(0, 0, entries.start, entries.len()) as u64,
            bytes: bytes as u64,
            bounds: bounds(values, candidates.as_deref().unwrap_or(cells)),
        };
        Ok(page)
    }

    /// The cell of each value that some `indexes` use, unless the dictionary is much longer than they.
    fn distinct(&self, indexes: &[u32]) -> Option<Vec<u64>> {
        (self.dictionary.len() <= 16 * indexes.len()).then(|| {
            let mut is_used = vec![false; self.dictionary.len()];
            indexes.iter().for_each(|&index| is_used[index as usize] = true);
            self.dictionary.iter().zip(is_used).filter(|it| it.1).map(|it| *it.0).collect()
        })
    }
}

/// Appends what `write` does, behind its length.
fn with_length(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> Parsed<()>) -> Parsed<()> {
    let start = out.len() + 4;
    out.resize(start, 0);
    write(out)?;
    let len = (out.len() - start) as u32;
    out[start - 4..start].copy_from_slice(&len.to_le_bytes());
    Ok(())
}

/// Appends values in any encoding but that of indexes.
fn put_values(
    values: &Values,
    cells: &[u64],
    plan: &PagePlan<'_>,
    out: &mut Vec<u8>,
) -> Parsed<()> {
    let plain = || {
        let mut plain = Vec::new();
        values.put_plain(cells, &mut plain);
        plain
    };
    match (plan.header.encoding, values.kind, values.kind.width()) {
        (Encoding::Plain, ..) => values.put_plain(cells, out),
        (Encoding::Runs, Kind::Boolean, _) => {
            let bits = Vec::from_iter(cells.iter().map(|&cell| cell as u8));
            with_length(out, |out| plan.cuts[2].encode(&bits, 1, out))?
        }
        (Encoding::Deltas, Kind::Int32 | Kind::Int64, _) => {
            plan.blocks.encode(cells, if plan.width == 32 { 32 } else { 64 }, out)
        }
        (Encoding::DeltaLengths | Encoding::DeltaPrefixes, Kind::String, _) => {
            put_strings(cells.iter().map(|&cell| values.string(cell)).collect(), plan, out)
        }
        (Encoding::DeltaPrefixes, Kind::Short(width) | Kind::Long(width), _) => {
            put_strings(plain().chunks(width).collect(), plan, out)
        }
        (Encoding::SplitBytes, _, Some(width)) => out.extend(transposed(&plain(), width)),
        _ => return Err(Error::Invalid("a page's encoding does not suit its column")),
    }
    Ok(())
}

fn put_strings(mut strings: Vec<&[u8]>, plan: &PagePlan<'_>, out: &mut Vec<u8>) {
    if plan.header.encoding == Encoding::DeltaPrefixes {
        let mut last = &[][..];
        let shared = Vec::from_iter(strings.iter_mut().map(|string| {
            let len = common_prefix(std::mem::replace(&mut last, string), string);
            *string = &string[len..];
            len as u64
        }));
        plan.blocks.encode(&shared, 64, out);
    }
    plan.blocks.encode(&Vec::from_iter(strings.iter().map(|it| it.len() as u64)), 64, out);
    strings.iter().for_each(|string| out.extend_from_slice(string));
}
