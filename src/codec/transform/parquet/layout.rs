//! The *layout* of a file: all that is stored of it besides the values, in the file's order.
//!
//! ```text
//! item  = BYTES, string | PIECE, chunk, piece | STRUCTURE + kind, chunk, the masked structure
//! piece = shape, placing, size, entries, count, page*
//! page  = the masked header, entries, cuts * 3, width, blocks, fix * 3, packing
//! ```
//!
//! Whatever would change with every version is relative, so that it usually does not.

use super::facts::{ChunkId, Structure};
use super::fix::take_bytes;
use super::runs::Cuts;
use super::{ENTRIES_PER_BYTE, MAX_ENTRIES, MAX_PAGES};
use crate::codec::parquet::column::Shape;
use crate::codec::parquet::deltas::Blocks;
use crate::codec::parquet::footer::MAX_NESTING;
use crate::codec::parquet::page::{Encoding, Header, PageKind};
use crate::codec::parquet::thrift::Value;
use crate::codec::parquet::values::{Kind, MAX_STRINGS};
use crate::codec::transform::recipe::put_string;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

const BYTES: u8 = 0;
const PIECE: u8 = 1;
const STRUCTURE: u8 = 2;

/// The greatest [`PiecePlan::size`].
const MAX_SIZE: usize = 28;

pub(super) enum Item<'a> {
    Bytes(&'a [u8]),
    Piece(PiecePlan<'a>),
    Structure((Structure, ChunkId), Value<'a>),
}

/// The order in which a piece's rows are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Placing {
    AsInFile,
    Sorted,
    /// As in the file, and this is a column of its row group's key.
    Series,
    Counter,
    /// It has no rows, since its pages could not be decoded. Their fixes hold all their text.
    Opaque,
}

pub(super) struct PiecePlan<'a> {
    pub chunk: ChunkId,
    pub shape: Shape,
    pub placing: Placing,
    /// Its pages have at most 2 to this power bytes before compression, as predicted and as they are.
    pub size: usize,
    pub entries: usize,
    pub pages: Vec<PagePlan<'a>>,
}

#[derive(Clone)]
pub(super) struct PagePlan<'a> {
    pub header: Header<'a>,
    /// 0 for a dictionary.
    pub entries: usize,
    /// For the repetition levels, the definition levels and the values.
    pub cuts: [Cuts<'a>; 3],
    /// The bits of an index, or those at which deltas wrap.
    pub width: u32,
    pub blocks: Blocks,
    /// For the two lists of levels that are outside the text, and for the text.
    pub fixes: [&'a [u8]; 3],
    pub packing: &'a [u8],
}

impl PiecePlan<'_> {
    /// What it counts for in the limit on all that a form yields.
    pub(super) fn work(&self) -> u64 {
        (1 << self.size) + (self.entries / ENTRIES_PER_BYTE) as u64
    }

    /// Whether its pages are few and small enough to be rebuilt.
    pub(super) fn is_allowed(&self) -> bool {
        self.size <= MAX_SIZE && self.entries <= MAX_ENTRIES
    }
}

/// What the next item of a layout is relative to.
#[derive(Default)]
pub(super) struct Layout {
    /// The entries of the last piece.
    entries: u64,
    pub pages: usize,
}

impl Layout {
    /// Appends an item. The bytes of [`Item::Bytes`] are left for the caller to append.
    pub(super) fn put(&mut self, item: &Item<'_>, out: &mut Vec<u8>) {
        let put_chunk =
            |chunk: ChunkId, out: &mut _| chunk.iter().for_each(|&it| varint::put(out, it.into()));
        match item {
            Item::Bytes(bytes) => {
                out.push(BYTES);
                varint::put(out, bytes.len() as u64);
            }
            &Item::Structure((kind, chunk), value) => {
                out.push(STRUCTURE + kind as u8);
                put_chunk(chunk, out);
                out.extend_from_slice(value.bytes);
            }
            Item::Piece(piece) => {
                out.push(PIECE);
                put_chunk(piece.chunk, out);
                piece.shape.kind.numbers().iter().for_each(|&it| varint::put(out, it as u64));
                out.extend(piece.shape.max_levels());
                out.extend([piece.placing as u8, piece.size as u8]);
                varint::put(out, varint::step(self.entries, piece.entries as u64));
                varint::put(out, piece.pages.len() as u64);
                (self.entries, self.pages) = (piece.entries as u64, self.pages + piece.pages.len());
                for (page, left) in piece.pages.iter().zip((0..piece.pages.len()).rev()) {
                    page.put(left == 0, out);
                }
            }
        }
    }

    pub(super) fn take<'a>(&mut self, input: &mut Cursor<'a>) -> Parsed<Item<'a>> {
        let code = input.up_to(usize::from(STRUCTURE) + Structure::ALL.len() - 1)? as u8;
        if code == BYTES {
            return take_bytes(input).map(Item::Bytes);
        }
        let chunk =
            [input.up_to(u32::MAX as usize)? as u32, input.up_to(u32::MAX as usize)? as u32];
        if let Some(kind) = code.checked_sub(STRUCTURE) {
            let value = Value::structure(input.rest())?;
            input.take(value.bytes.len())?;
            return Ok(Item::Structure((Structure::ALL[usize::from(kind)], chunk), value));
        }
        let kind = Kind::of(input.up_to(7)?, input.up_to(MAX_STRINGS)?)?;
        let mut level = || input.up_to(MAX_NESTING.into()).map(|level| level as u8);
        let shape = Shape { kind, max_repetition: level()?, max_definition: level()? };
        use Placing::{AsInFile, Counter, Opaque, Series, Sorted};
        let placing = [AsInFile, Sorted, Series, Counter, Opaque][input.up_to(Opaque as usize)?];
        let size = input.up_to(MAX_SIZE)?;
        self.entries = varint::take_step(self.entries, input.number()?);
        require(self.entries <= MAX_ENTRIES as u64, "a piece of a column has too many entries")?;
        let (entries, count) = (self.entries as usize, input.up_to(MAX_PAGES - self.pages)?);
        self.pages += count;
        let (mut pages, mut left) = (Vec::new(), entries);
        for place in 1..=count {
            pages.push(PagePlan::take(input, left, place == count)?);
            left -= pages[place - 1].entries;
        }
        require(left == 0, "a piece of a column has entries in no page")?;
        Ok(Item::Piece(PiecePlan { chunk, shape, placing, size, entries, pages }))
    }
}

impl<'a> PagePlan<'a> {
    /// The plan for a page about which nothing is known yet.
    pub(super) fn new(header: Header<'a>, entries: usize) -> Self {
        let (cuts, blocks) = ([Cuts::Habit(0); 3], Blocks::default());
        PagePlan { header, entries, cuts, width: 0, blocks, fixes: [&[]; 3], packing: &[] }
    }

    pub(super) fn has_deltas(&self) -> bool {
        use Encoding::{DeltaLengths, DeltaPrefixes, Deltas};
        matches!(self.header.encoding, Deltas | DeltaLengths | DeltaPrefixes)
    }

    fn put(&self, is_last: bool, out: &mut Vec<u8>) {
        out.extend_from_slice(self.header.whole.bytes);
        if self.header.kind != PageKind::Dictionary && !is_last {
            varint::put(out, self.entries as u64);
        }
        self.cuts.iter().for_each(|cuts| cuts.put(out));
        out.push(self.width as u8);
        if self.has_deltas() {
            self.blocks.put(out);
        }
        self.fixes.iter().chain([&self.packing]).for_each(|string| put_string(out, string));
    }

    /// `left` is the count of the piece's entries that are in no earlier page.
    fn take(input: &mut Cursor<'a>, left: usize, is_last: bool) -> Parsed<Self> {
        let header = Header::parse(input.rest())?;
        input.take(header.whole.bytes.len())?;
        let entries = match header.kind {
            PageKind::Dictionary => 0,
            _ if is_last => left,
            _ => input.up_to(left)?,
        };
        let mut page = PagePlan::new(header, entries);
        page.cuts = [Cuts::take(input)?, Cuts::take(input)?, Cuts::take(input)?];
        page.width = input.up_to(64)? as u32;
        if page.has_deltas() {
            page.blocks = Blocks::take(input)?;
        }
        page.fixes = [take_bytes(input)?, take_bytes(input)?, take_bytes(input)?];
        page.packing = take_bytes(input)?;
        Ok(page)
    }
}
