//! Rebuilds an object from a chain of deltas, which may be thousands long.
//!
//! The chain is [folded](fold) into one delta, so each byte of the object is copied once. Numeric
//! deltas cannot be folded, and are applied one by one.
//!
//! A process that reads more than one object also keeps *checkpoints*: objects along the chains,
//! from which later reads start. They are spaced so that folding the deltas between two costs about
//! as much as copying one object.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::block::TEXT;
use super::deltas::{Deltas, Row};
use super::records::{Directory, Records, Rows, Table};
use super::window::Window;
use super::{Parsed, require};
use crate::codec;
use crate::codec::delta::{Folded, Instruction};
use crate::codec::numbers;
use crate::disk::{Content, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::odb::fold::{self, DeltaRun};
use crate::odb::limits::{MAX_DEPTH, expansion_limit};
use crate::odb::{Cache, Object, Sink, numeric};

/// The most blocks that one chain may pass through.
pub(crate) const MAX_BLOCKS: usize = 64;

/// The caller's cache is searched for only this many links, counting from the wanted object. It
/// holds what was read last, which is seldom further away.
const NEAR: usize = 4;

/// Limits the bytes of all the versions that are built on the way to one object, as a multiple of
/// the largest object that the chain may yield. Hostile deltas could otherwise claim hours.
const DETOURS: u64 = 16;

/// One record of a chain: which of the chain's tables has it, and its place there.
#[derive(Clone, Copy)]
struct ChainRecord {
    table: u32,
    place: u32,
}

/// The records that lead to one object. As they are applied, they leave `links`, and their result
/// becomes `start`.
pub(super) struct Chain<'a, D> {
    records: &'a Records<D>,
    record: u32,
    /// The blocks that the chain passes through, from the wanted record's back to the oldest.
    tables: Vec<Arc<Table>>,
    /// The records that are still to be applied, in that order. The first is whole, unless there is
    /// a `start`.
    links: Vec<ChainRecord>,
    /// The base of the first link.
    start: Option<Object>,
    /// For each table, its streams other than the heads, decoded as far as the links need them. A
    /// delta of copies needs only the last, which has the literals.
    texts: Vec<[Window; numbers::STREAMS]>,
    /// How many more bytes may be built on the way: see [`DETOURS`].
    allowance: Cell<u64>,
    heap_limit: usize,
}

impl<'a, D: Directory> Chain<'a, D> {
    /// Follows the bases from `record`, which is in `table`, back to a whole or a cached object.
    pub(super) fn walk(
        records: &'a Records<D>,
        table: Arc<Table>,
        record: u32,
        cache: &Cache,
    ) -> Result<Self> {
        let (tables, links, texts) = (vec![table], Vec::new(), Vec::new());
        let mut chain = Chain {
            records,
            record,
            tables,
            links,
            start: None,
            texts,
            allowance: Cell::new(0),
            heap_limit: cache.heap_limit,
        };
        let mut next = Some(record);
        while let Some(record) = next {
            let link = chain.reach(record)?;
            let row = chain.row(link).1;
            let look_in =
                |cache: &Cache| cache.first_of(records.owner, [record.into()].into_iter());
            let near = (chain.links.len() < NEAR).then(|| look_in(cache)).flatten();
            let cached =
                near.or_else(|| row.is_checkpoint().then(|| look_in(&records.checkpoints))?);
            next = row.base.filter(|_| cached.is_none());
            match cached {
                Some((_, object)) => chain.start = Some(object),
                None if chain.links.len() < MAX_DEPTH => chain.links.push(link),
                None => return Err(records.damaged("a chain of deltas is too long")),
            }
        }
        chain.links.reverse();
        chain.allowance.set(chain.check_expansion()?.saturating_mul(DETOURS));
        Ok(chain)
    }

    /// Returns the size of the largest object that the chain's blocks could honestly describe, and
    /// fails if a link claims more.
    fn check_expansion(&self) -> Result<u64> {
        let input = self.tables.iter().map(|table| table.block.header.decoded_bytes());
        let held = self.start.as_ref().map_or(0, |start| start.data.len() as u64);
        let limit = expansion_limit(input.sum::<u64>() + held);
        if self.links.iter().any(|&link| self.row(link).1.size > limit) {
            let cause = format!("a chain of deltas expands past {limit} bytes");
            return Err(self.records.damaged(cause));
        }
        Ok(limit)
    }

    /// The work of the numeric deltas between `record` and a whole object.
    pub(super) fn numeric_work(records: &Records<D>, record: u32) -> Result<u64> {
        let (mut next, mut work) = (Some(record), 0);
        while let Some(record) = next {
            let (table, place) = records.locate(record)?;
            let Rows::Deltas(deltas) = &table.rows else { break };
            (next, work) = (deltas.rows[place].base, work + deltas.rows[place].work());
        }
        Ok(work)
    }

    /// Finds a record in the last table. If it is not there, it must be in an ancestor of that
    /// block, which is then added to the tables.
    fn reach(&mut self, record: u32) -> Result<ChainRecord> {
        let (records, last) = (self.records, &self.tables[self.tables.len() - 1]);
        if record < last.extent.records.start {
            let (table, _) = records.locate(record)?;
            let parent = |&block: &u32| records.directory.extent(block).ok()?.parent;
            let mut ancestors = std::iter::successors(Some(last.number), parent).take(MAX_BLOCKS);
            if !ancestors.any(|block| block == table.number)
                || table.block.header.form.bytes_of() != last.block.header.form.bytes_of()
                || self.tables.len() == MAX_BLOCKS
            {
                return Err(records.damaged_block(&last.extent, "a base is out of reach"));
            }
            self.tables.push(table);
        }
        let table = self.tables.len() - 1;
        Ok(ChainRecord {
            table: table as u32,
            place: record - self.tables[table].extent.records.start,
        })
    }

    fn row(&self, link: ChainRecord) -> (&Deltas, &Row) {
        match &self.tables[link.table as usize].rows {
            Rows::Deltas(deltas) => (deltas, &deltas.rows[link.place as usize]),
            _ => unreachable!("every block of a chain holds bytes, as the first does"),
        }
    }

    /// Builds the object, and puts it in `cache`.
    pub(super) fn read(mut self, cache: &Cache) -> Result<Object> {
        if let Some(object) = self.start.as_ref().filter(|_| self.links.is_empty()) {
            return Ok(object.clone());
        }
        self.load_texts()?;
        let Records { owner, has_read_a_chain, .. } = self.records;
        if self.links.len() > 1 && has_read_a_chain.swap(true, Ordering::Relaxed) {
            self.keep_checkpoints()?;
        }
        let (record, count) = (self.record, self.links.len());
        let object = self.advance(count)?;
        cache.put(*owner, record.into(), object);
        Ok(object.clone())
    }

    /// Advances to the last checkpoint of the chain, and caches it. Earlier checkpoints are cached
    /// only among numeric deltas, which build every version on the way in any case.
    fn keep_checkpoints(&mut self) -> Result<()> {
        let Records { owner, checkpoints, .. } = self.records;
        let is_worth_keeping = |&link: &ChainRecord| {
            let row = self.row(link).1;
            row.is_checkpoint() && row.base.is_some() && checkpoints.takes(4 * row.size)
        };
        let last = self.links.iter().rposition(is_worth_keeping);
        let is_stop = |&(at, link): &(usize, ChainRecord)| {
            Some(at) == last || (is_worth_keeping(&link) && self.row(link).1.numeric.is_some())
        };
        let stops = Vec::from_iter(self.links.iter().copied().enumerate().filter(is_stop));
        let mut done = 0;
        for (at, ChainRecord { table, place }) in stops {
            let record = self.tables[table as usize].extent.records.start + place;
            checkpoints.put(*owner, record.into(), self.advance(at + 1 - done)?);
            done = at + 1;
        }
        Ok(())
    }

    /// Hands the object to `sink` in pieces, without building it first where that can be avoided.
    pub(super) fn stream(mut self, sink: &mut Sink<'_>) -> Result<()> {
        if let (None, &[link]) = (&self.start, &self.links[..])
            && self.row(link).1.size > HEAP_LIMIT as u64
        {
            return self.stream_whole(link, sink);
        }
        self.load_texts()?;
        let count = self.pass_numeric(self.links.len())?;
        let base = self.take_start();
        fold::write(&self, 0..count, base, sink)
    }

    /// Hands over a whole object frame by frame, with no temporary file.
    fn stream_whole(&self, link: ChainRecord, sink: &mut Sink<'_>) -> Result<()> {
        let (table, wanted) = (&self.tables[0], &self.row(link).1.literals);
        table.block.decode_range(TEXT, wanted.clone(), &self.records.path, sink)
    }

    /// Decodes the streams of each table as far as its last link needs them.
    fn load_texts(&mut self) -> Result<()> {
        let mut wanted = vec![[0; numbers::STREAMS]; self.tables.len()];
        for &link in &self.links {
            let row = self.row(link).1;
            let ends = row.numeric_parts().map(|parts| parts.map(|part| part.end as u64));
            wanted[link.table as usize] = ends.unwrap_or([0, 0, 0, row.literals.end]);
        }
        let mut heap = 2 * HEAP_LIMIT;
        for (table, wanted) in self.tables.iter().zip(wanted) {
            let mut streams = std::array::from_fn(|_| Window::empty());
            for (stream, wanted) in (1..).zip(wanted).filter(|&(_, wanted)| wanted > 0) {
                let start =
                    self.records.start_of(table, stream, wanted, heap.min(self.heap_limit))?;
                heap = heap.saturating_sub(start.heap_bytes());
                streams[stream - 1] = start;
            }
            self.texts.push(streams);
        }
        Ok(())
    }

    /// Applies the first `count` links, and makes their result the new `start`.
    fn advance(&mut self, count: usize) -> Result<&Object> {
        let count = self.pass_numeric(count)?;
        if count > 0 {
            let base = self.take_start();
            let content = self.build(0..count, base)?;
            self.links.drain(..count);
            self.start = Some(Object::new(self.tables[0].block.header.form.kind(), content));
        }
        Ok(self.start.as_ref().expect("a chain has a start or a link"))
    }

    /// Takes the base of the first link. A whole record counts as a delta against empty content.
    fn take_start(&mut self) -> Arc<Content> {
        self.start.take().map_or_else(|| Arc::new(Content::Heap(Vec::new())), |start| start.data)
    }

    /// Counts a version of `size` bytes against the allowance.
    fn charge(&self, size: u64) -> Result<()> {
        let left = self.allowance.get().checked_sub(size);
        self.allowance.set(left.ok_or_else(|| self.records.damaged("a chain is too intricate"))?);
        Ok(())
    }

    /// Applies the first `count` links up to and including the last numeric delta among them.
    /// Returns how many of the `count` are left, all of which can be folded.
    fn pass_numeric(&mut self, mut count: usize) -> Result<usize> {
        while let Some(at) =
            self.links[..count].iter().position(|&link| self.row(link).1.numeric.is_some())
        {
            let start = self.advance(at)?.clone();
            // Apply the numeric deltas that follow each other here, with two buffers taking turns.
            let (mut last, mut spare, mut done) = (Content::Heap(Vec::new()), Vec::new(), 0);
            while let Some(&link) = self.links[..count - at].get(done)
                && let (size, Some(parts)) =
                    (self.row(link).1.size, self.row(link).1.numeric_parts())
            {
                self.charge(size)?;
                let streams = &self.texts[link.table as usize];
                let delta = std::array::from_fn(|stream| &streams[stream][parts[stream].clone()]);
                let base = if done == 0 { &start.data[..] } else { &last };
                let place = (&*self.records.path, self.heap_limit);
                let next = numeric::apply(base, (delta, size), std::mem::take(&mut spare), place)?;
                if let Content::Heap(used) = std::mem::replace(&mut last, next) {
                    spare = used;
                }
                done += 1;
            }
            self.start = Some(Object::new(start.kind, last));
            self.links.drain(..done);
            count -= at + done;
        }
        Ok(count)
    }

    /// Folds `links` in pairs, as [`Folded::new`] does for deltas in Git's format.
    fn fold_links(&self, links: &[ChainRecord]) -> Parsed<Folded<'_>> {
        let &[link] = links else {
            let (first, second) = links.split_at(links.len() / 2);
            return self.fold_links(first)?.then(&self.fold_links(second)?);
        };
        let row = self.row(link).1;
        let mut folded = Folded::empty(row.base_size, 2 * row.copies.min(1 << 12) as usize + 1);
        self.instructions(link, |instruction| folded.push(instruction))?;
        Ok(folded)
    }

    /// Visits the instructions of one record. A whole one is a single insert.
    #[inline]
    fn instructions<'s>(
        &'s self,
        link: ChainRecord,
        mut visit: impl FnMut(Instruction<'s>) -> Parsed<()>,
    ) -> Parsed<()> {
        let (deltas, row) = self.row(link);
        let [.., text] = &self.texts[link.table as usize];
        let mut literals = &text[row.literals.start as usize..row.literals.end as usize];
        let mut step = |insert: u64, copy: Range<u64>| {
            if let Some(bytes) = literals.split_off(..insert as usize).filter(|b| !b.is_empty()) {
                visit(Instruction::Insert(bytes))?;
            }
            let (offset, len) = (copy.start as usize, (copy.end - copy.start) as usize);
            if len > 0 { visit(Instruction::Copy { offset, len }) } else { Ok(()) }
        };
        if row.base.is_some() { deltas.walk(row, step) } else { step(row.size, 0..0) }
    }
}

/// The deltas are the chain's links. None of those that are asked for may be numeric.
impl<D: Directory> DeltaRun for Chain<'_, D> {
    fn fold(&self, deltas: Range<usize>) -> Parsed<Folded<'_>> {
        self.fold_links(&self.links[deltas])
    }

    fn write_one(&self, delta: usize, base: &[u8], sink: &mut Sink<'_>) -> Result<()> {
        let link = self.links[delta];
        let fits = self.row(link).1.base_size == base.len() as u64;
        require(fits, "a delta was made for another base").map_err(|cause| self.damaged(cause))?;
        // The walk can only return errors of the codec, so the sink's first error is kept here.
        let mut written = Ok(());
        let walked = self.instructions(link, |instruction| {
            if written.is_ok() {
                written = sink(instruction.bytes(base));
            }
            Ok(())
        });
        written.and(walked.map_err(|cause| self.damaged(cause)))
    }

    fn build(&self, deltas: Range<usize>, base: Arc<Content>) -> Result<Content> {
        let size = self.row(self.links[deltas.end - 1]).1.size;
        self.charge(size)?;
        if size > self.heap_limit as u64 {
            return fold::to_file(self, deltas, base, &self.records.path);
        }
        let mut bytes = Vec::with_capacity(size as usize);
        fold::write(self, deltas, base, &mut |part| {
            bytes.extend_from_slice(part);
            Ok(())
        })?;
        Ok(Content::Heap(bytes))
    }

    fn damaged(&self, cause: codec::Error) -> Error {
        self.records.damaged(cause)
    }
}
