//! Takes a file apart, from its start to its end.

use std::io::Write;
use std::ops::Range;

use super::describe::{Described, describe};
use super::facts::{ChunkId, Facts, Structure};
use super::key::Key;
use super::layout::{Item, Layout, PiecePlan, Placing};
use super::pieces::{Piece, Pieces, Source, chunks_in_order};
use super::{MAX_PAGES, codecs};
use crate::codec::parquet::footer::{Chunk, Footer};
use crate::codec::parquet::thrift::Value;
use crate::codec::transform::parts::{Parts, Role};
use crate::codec::transform::space::{Buffer, Bytes, Outcome};
use crate::codec::transform::stream::{MAX_JOINED, within};
use crate::codec::{Parsed, require};

/// A piece may always have this many bytes of fixes, and of corrections. With more, they must be
/// under half of the bytes that they are for.
const SLIGHT: usize = 256;

pub(super) fn split<'a>(
    file: &'a [u8],
    _: Role,
    parts: &mut dyn Parts<'a>,
) -> Outcome<Option<Vec<u8>>> {
    let Ok(footer) = Footer::of(file) else { return Ok(None) };
    let (mut groups, mut indexes, mut end) = (Vec::new(), Vec::new(), 0);
    for (group, number) in footer.row_groups().zip(0..) {
        let Ok(group) = group else { return Ok(None) };
        let (rows, chunks) = (group.rows, chunks_in_order(group, &mut end));
        for &(column, ref chunk) in &chunks {
            let (listed, id) =
                (chunk.indexes.into_iter().zip(Structure::ALL), [number, column as u32]);
            indexes.extend(listed.filter_map(|(at, kind)| Some((at?, (kind, id)))));
        }
        groups.push((rows, chunks));
    }
    crate::sort::by_key(&mut indexes, |&(at, _)| std::cmp::Reverse(at));
    let mut splitter = Splitter::new(file, indexes, parts);
    for ((rows, chunks), number) in groups.iter().zip(0..) {
        splitter.row_group(number, *rows, chunks)?;
    }
    splitter.finish(&footer)
}

struct Splitter<'a, 'p> {
    file: &'a [u8],
    parts: &'p mut dyn Parts<'a>,
    /// How much of the file the layout covers.
    at: usize,
    /// The structures that the footer lists and that are still to come, the first last.
    indexes: Vec<(usize, (Structure, ChunkId))>,
    /// The chunk of the last piece, and where that ends.
    last_piece: Option<(ChunkId, usize)>,
    habits: [usize; 3],
    facts: Facts,
    layout: Layout,
    /// The layout, and the contents one after another, which may be too large for the heap.
    written: [Box<dyn Buffer>; 2],
    contents: Vec<Range<usize>>,
    work: u64,
}

impl<'a, 'p> Splitter<'a, 'p> {
    fn new(
        file: &'a [u8],
        indexes: Vec<(usize, (Structure, ChunkId))>,
        parts: &'p mut dyn Parts<'a>,
    ) -> Self {
        let written = [parts.space().buffer(), parts.space().buffer()];
        let (at, last_piece, habits, facts, layout, contents, work) = Default::default();
        Splitter {
            file,
            parts,
            at,
            indexes,
            last_piece,
            habits,
            facts,
            layout,
            written,
            contents,
            work,
        }
    }

    fn source(&mut self) -> Source<'a, '_> {
        let (allowance, space) = self.parts.limits();
        Source { file: self.file, allowance, space }
    }

    fn row_group(&mut self, number: u32, rows: usize, chunks: &[(usize, Chunk)]) -> Outcome<()> {
        let key = Key::find(chunks, rows, &mut self.source())?;
        for (place, (column, chunk)) in chunks.iter().enumerate() {
            let mut pieces = Pieces::new(chunk);
            while let Some(piece) = pieces.next(&mut self.source())? {
                let placing = Key::placing(key.as_ref(), place, piece.content.as_ref());
                self.piece(piece, ([number, *column as u32], chunk), (placing, key.as_ref()))?;
            }
        }
        Ok(())
    }

    /// Adds a piece, unless it is better left as bytes. The columns of a key cannot be left.
    fn piece(
        &mut self,
        Piece { bytes, pages, mut content }: Piece<'a>,
        (id, chunk): (ChunkId, &Chunk),
        (mut placing, key): (Placing, Option<&Key>),
    ) -> Outcome<()> {
        let is_key = matches!(placing, Placing::Series | Placing::Counter);
        let packings =
            pages.iter().map(|it| codecs::packing(&it.page, &it.text, chunk.codec, self.parts));
        let packings = packings.collect::<Outcome<Vec<_>>>()?;
        if !is_key && !is_slight(packings.iter().map(Vec::len).sum(), bytes.len()) {
            return Ok(());
        }
        let fits = |described: &Vec<Described>| {
            let fixes = described.iter().flat_map(|page| &page.fixes).map(Vec::len).sum();
            is_key
                || content.is_none()
                || is_slight(fixes, pages.iter().map(|it| it.text.len()).sum())
        };
        let described = match describe(&pages, content.as_ref(), &mut self.habits) {
            Ok(described) if fits(&described) => described,
            Err(error) if is_key => return Err(error.into()),
            _ => {
                (content, placing) = (None, Placing::Opaque);
                describe(&pages, None, &mut self.habits)?
            }
        };
        drop(pages);
        let plans = described.iter().zip(&packings).map(|(page, packing)| page.plan(packing));
        let size = described.iter().map(|page| page.size).sum::<usize>().next_power_of_two();
        let plan = PiecePlan {
            chunk: id,
            shape: chunk.shape,
            placing,
            size: size.ilog2() as usize,
            entries: content.as_ref().map_or(0, |content| content.column.entries),
            pages: plans.collect::<Parsed<_>>()?,
        };
        if !plan.is_allowed() {
            return Ok(require(!is_key, "a column of a key is too large")?);
        }
        self.work += plan.work();
        self.reach(bytes.start)?;
        self.put(&Item::Piece(plan))?;
        within(self.layout.pages as u64, MAX_PAGES as u64)?;
        for Described { facts, .. } in described {
            let start = self.at as u64;
            self.at += facts.sizes[0] as usize;
            self.facts.add_page(id, start, facts);
        }
        self.last_piece = Some((id, self.at));
        if let Some(content) = content {
            let written = Key::written(key, placing, content, &mut self.source())?;
            let start = self.contents.last().map_or(0, |last| last.end);
            self.written[1].write_all(&written)?;
            self.contents.push(start..start + written.len());
        }
        Ok(())
    }

    /// Adds what lies between pieces, up to the offset `end`.
    fn reach(&mut self, end: usize) -> Outcome<()> {
        let next_index = self.indexes.last().map(|index| index.0);
        if let Some((id, at)) = self.last_piece.take()
            && next_index != Some(at)
            && let Ok(value) = Value::structure(&self.file[at..end])
        {
            if value.field(3).is_some_and(|metadata| metadata.count(5).is_some()) {
                self.structure((Structure::Chunk, id), value)?;
            } else if value.count(9).is_some() {
                self.structure((Structure::ChunkMetadata, id), value)?;
            }
        }
        while let Some((at, which)) = self.indexes.pop_if(|index| index.0 < end) {
            let bound = self.indexes.last().map_or(end, |next| next.0.min(end));
            if let Some(value) =
                Value::structure(&self.file[at..bound]).ok().filter(|_| at >= self.at)
            {
                self.bytes(at)?;
                self.structure(which, value)?;
            }
        }
        self.bytes(end)
    }

    /// Adds the file's own bytes up to the offset `end`.
    fn bytes(&mut self, end: usize) -> Outcome<()> {
        let bytes = &self.file[std::mem::replace(&mut self.at, end)..end];
        if !bytes.is_empty() {
            self.put(&Item::Bytes(bytes))?;
            self.written[0].write_all(bytes)?;
        }
        Ok(())
    }

    /// Adds the structure that comes next, and returns true, if it can be masked.
    fn structure(&mut self, which: (Structure, ChunkId), value: Value<'_>) -> Outcome<bool> {
        let masked = self.facts.mask(which, value)?;
        let masked = Value::structure(&masked)?;
        if self.facts.mask(which, masked)? != value.bytes {
            return Ok(false);
        }
        self.put(&Item::Structure(which, masked))?;
        self.facts.add_structure(which, self.at as u64, value.bytes.len());
        self.at += value.bytes.len();
        Ok(true)
    }

    fn put(&mut self, item: &Item<'_>) -> Outcome<()> {
        let mut bytes = Vec::new();
        self.layout.put(item, &mut bytes);
        Ok(self.written[0].write_all(&bytes)?)
    }

    fn finish(mut self, footer: &Footer<'_>) -> Outcome<Option<Vec<u8>>> {
        if self.contents.is_empty() {
            return Ok(None);
        }
        self.reach(footer.start)?;
        // The footer's length and the last bytes follow from it, unless a signature is in between.
        let is_last = footer.start + footer.metadata.bytes.len() + 8 == self.file.len();
        if !(is_last && self.structure((Structure::Footer, [0; 2]), footer.metadata)?) {
            self.bytes(self.file.len())?;
        }
        let [layout, contents] = self.written.map(|buffer| buffer.finish());
        let (layout, contents) = (layout?, contents?);
        // A reader refuses a form that claims to yield far more than its own size.
        let most = MAX_JOINED / 2 + 512 * (layout.len() + contents.len()) as u64;
        within(self.work + self.file.len() as u64, most)?;
        self.parts.limits().0.count_work(self.work)?;
        self.parts.add(b"", Role::Filler, Bytes::made(layout))?;
        for range in self.contents {
            self.parts.add(b"", Role::Filler, Bytes::Made(contents.clone(), range))?;
        }
        Ok(Some(Vec::new()))
    }
}

fn is_slight(cost: usize, bytes: usize) -> bool {
    cost <= SLIGHT.max(bytes / 2)
}
