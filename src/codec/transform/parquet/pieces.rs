//! Reads a file a piece at a time, so that memory does not grow with the file or with a chunk.

use std::borrow::Cow;
use std::ops::Range;

use super::ENTRIES_PER_BYTE;
use super::codecs::page_text;
use super::content::Content;
use crate::codec::parquet::MAGIC;
use crate::codec::parquet::column::{Decoder, Sections};
use crate::codec::parquet::footer::{Chunk, RowGroup};
use crate::codec::parquet::page::{Encoding, Page, PageKind};
use crate::codec::transform::space::{Failure, Outcome, Space};
use crate::codec::transform::stream::Allowance;
use crate::codec::varint::Cursor;

/// A piece ends with the page that brings it to this many entries, or bytes of text. Larger pieces
/// repeat a dictionary less often, and take more memory.
const PIECE_ENTRIES: usize = 1 << 21;
const PIECE_BYTES: usize = 32 << 20;
/// A page counts for this many bytes more than its text.
const PAGE_OVERHEAD: usize = 256;

/// A file, and the limits on reading it.
pub(super) struct Source<'a, 's> {
    pub file: &'a [u8],
    pub allowance: &'s mut Allowance,
    pub space: &'s dyn Space,
}

/// The chunks of a row group that lie at or after `end`, each after the last, with the numbers of
/// their columns. `end` moves past them.
pub(super) fn chunks_in_order(group: RowGroup, end: &mut usize) -> Vec<(usize, Chunk)> {
    let listed = group.chunks.into_iter().enumerate();
    let mut chunks = Vec::from_iter(listed.filter_map(|(column, chunk)| Some((column, chunk?))));
    crate::sort::by_key(&mut chunks, |(_, chunk)| chunk.bytes.start);
    chunks.retain(|(_, Chunk { bytes, .. })| {
        let is_next = bytes.start >= MAGIC.len().max(*end) && !bytes.is_empty();
        *end = if is_next { bytes.end } else { *end };
        is_next
    });
    chunks
}

pub(super) struct Piece<'a> {
    /// Where it is in the file.
    pub bytes: Range<usize>,
    pub pages: Vec<ReadPage<'a>>,
    /// `None` if this or an earlier page of the chunk could not be decoded.
    pub content: Option<Content>,
}

pub(super) struct ReadPage<'a> {
    pub page: Page<'a>,
    pub text: Cow<'a, [u8]>,
    pub sections: Sections,
}

/// The pieces of one chunk. They end before the first page that does not parse or decompress.
pub(super) struct Pieces {
    /// What is still to be read.
    rest: Range<usize>,
    codec: usize,
    decoder: Option<Decoder>,
}

impl Pieces {
    pub(super) fn new(chunk: &Chunk) -> Self {
        let decoder = Some(Decoder::new(chunk.shape));
        Pieces { rest: chunk.bytes.clone(), codec: chunk.codec, decoder }
    }

    pub(super) fn next<'a>(&mut self, source: &mut Source<'a, '_>) -> Outcome<Option<Piece<'a>>> {
        let (start, mut pages, mut entries, mut bytes) = (self.rest.start, Vec::new(), 0, 0);
        while (entries < PIECE_ENTRIES && bytes < PIECE_BYTES)
            && let Some(read) = self.page(source)?
        {
            if read.page.header.kind != PageKind::Dictionary {
                entries += read.page.entries;
            }
            bytes += read.text.len() + PAGE_OVERHEAD;
            pages.push(read);
        }
        let Some(first) = pages.first() else { return Ok(None) };
        let has_dictionary = first.page.header.kind == PageKind::Dictionary;
        let has_indexes = pages.iter().any(|it| it.page.header.encoding == Encoding::Indexes);
        let content = self.decoder.as_mut().map(|decoder| {
            let column = decoder.take_column();
            let cells = &decoder.dictionary.cells;
            let is_derived = match has_dictionary {
                true => decoder.used_in_order == Some(cells.len()),
                false => !has_indexes,
            };
            Content { column, given: if is_derived { Vec::new() } else { cells.clone() } }
        });
        if let Some(Content { column, given }) = &content {
            source.allowance.count_decoded((column.values.strings().1 + given.len()) as u64 / 4)?;
        }
        Ok(Some(Piece { bytes: start..self.rest.start, pages, content }))
    }

    fn page<'a>(&mut self, source: &mut Source<'a, '_>) -> Outcome<Option<ReadPage<'a>>> {
        let mut input = Cursor::new(&source.file[self.rest.clone()]);
        // Whatever stops this page ends the chunk.
        let rest = self.rest.clone();
        self.rest.end = rest.start;
        let Ok(page) = Page::take(&mut input) else { return Ok(None) };
        source.allowance.count_decoded((page.text_len + page.entries / ENTRIES_PER_BYTE) as u64)?;
        let text = match page_text(&page, self.codec, source.space) {
            Err(Failure::Data(_)) => return Ok(None),
            text => text?,
        };
        self.rest = rest.start + input.at..rest.end;
        let sections = self.decoder.as_mut().and_then(|decoder| decoder.add(&page, &text).ok());
        if let Some(failed) = self.decoder.take_if(|_| sections.is_none()) {
            source.allowance.count_decoded(failed.column.values.strings().1 as u64 / 4)?;
        }
        Ok(Some(ReadPage { page, text, sections: sections.unwrap_or_default() }))
    }
}
