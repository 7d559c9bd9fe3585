//! Rebuilds an object from a chain of deltas, which may be thousands long.
//!
//! The chain is folded into one delta, so each byte of the object is copied once. A process
//! that goes on reading also keeps *checkpoints*: objects along the chains, as far apart as
//! makes folding cost about what copying does, from which later reads start.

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
use crate::disk::{self, Content, HEAP_LIMIT, Spool};
use crate::error::Result;
use crate::odb::limits::{MAX_DEPTH, expansion_limit};
use crate::odb::{Cache, Object, Sink};

/// The most blocks that one chain may pass through.
pub(crate) const MAX_BLOCKS: usize = 64;

/// Links from the object on at which the caller's cache is tried. It has what was read last.
const NEAR: usize = 4;

/// The most objects that are built on the way along a chain too intricate to fold at once,
/// counted in objects of the largest size that the chain may yield.
const DETOURS: u64 = 16;

/// One record of a chain: which of the chain's tables has it, and its place there.
#[derive(Clone, Copy)]
struct ChainRecord {
    table: u32,
    place: u32,
}

/// The way to one object.
pub(super) struct Chain<'a, D> {
    records: &'a Records<D>,
    record: u32,
    tables: Vec<Arc<Table>>,
    /// In the order of applying. The first is whole, unless there is a `start`.
    links: Vec<ChainRecord>,
    start: Option<Object>,
    /// The streams of each table after its heads, as far as the links need them. Only numeric
    /// deltas need more than the last, which has the literals.
    texts: Vec<[Window; numbers::STREAMS]>,
    /// Bytes that may still be built on the way.
    allowance: u64,
    heap_limit: usize,
}

impl<'a, D: Directory> Chain<'a, D> {
    /// Goes from `record`, which `table` has, to a whole or a cached object.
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
            allowance: 0,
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
        let input = chain.tables.iter().map(|table| table.block.header.decoded_bytes());
        let held = chain.start.as_ref().map_or(0, |start| start.data.len() as u64);
        let limit = expansion_limit(input.sum::<u64>() + held);
        if chain.links.iter().any(|&link| chain.row(link).1.size > limit) {
            return Err(records.damaged(format!("a chain of deltas expands past {limit} bytes")));
        }
        chain.allowance = limit.saturating_mul(DETOURS);
        Ok(chain)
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

    /// Finds a record in the last table or among the ancestors of its block.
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

    pub(super) fn read(mut self, cache: &Cache) -> Result<Object> {
        if let Some(object) = self.start.as_ref().filter(|_| self.links.is_empty()) {
            return Ok(object.clone());
        }
        self.load_texts()?;
        let Records { owner, checkpoints, busy, .. } = self.records;
        let worth_keeping = |&link: &ChainRecord| {
            let row = self.row(link).1;
            row.is_checkpoint() && row.base.is_some() && checkpoints.takes(4 * row.size)
        };
        if self.links.len() > 1 && busy.swap(true, Ordering::Relaxed) {
            // Numeric deltas build every object on the way, so those cost little to keep.
            let last = self.links.iter().rposition(worth_keeping);
            let is_stop = |&(at, link): &(usize, &ChainRecord)| {
                Some(at) == last || (worth_keeping(link) && self.row(*link).1.numeric.is_some())
            };
            let stops: Vec<_> = self
                .links
                .iter()
                .enumerate()
                .filter(is_stop)
                .map(|(at, &link)| (at + 1, link))
                .collect();
            let mut done = 0;
            for (end, ChainRecord { table, place }) in stops {
                let record = self.tables[table as usize].extent.records.start + place;
                checkpoints.put(*owner, record.into(), self.advance(end - done)?);
                done = end;
            }
        }
        let (record, count) = (self.record, self.links.len());
        let object = self.advance(count)?;
        cache.put(*owner, record.into(), object);
        Ok(object.clone())
    }

    pub(super) fn stream(mut self, sink: &mut Sink<'_>) -> Result<()> {
        if let (None, &[link]) = (&self.start, &self.links[..])
            && self.row(link).1.size > HEAP_LIMIT as u64
        {
            return self.stream_whole(link, sink);
        }
        self.load_texts()?;
        let count = self.pass_numeric(self.links.len())?;
        self.emit(count, sink)
    }

    /// Hands over a whole object frame by frame, with no temporary file.
    fn stream_whole(&self, link: ChainRecord, sink: &mut Sink<'_>) -> Result<()> {
        let (table, wanted) = (&self.tables[0], &self.row(link).1.literals);
        table.block.decode_range(TEXT, wanted.clone(), &self.records.path, sink)
    }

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

    /// Builds the object that the first `count` links yield, and starts from it from now on.
    fn advance(&mut self, count: usize) -> Result<&Object> {
        let count = self.pass_numeric(count)?;
        if let Some(&last) = self.links[..count].last() {
            let size = self.row(last).1.size;
            self.charge(size)?;
            let content = if size <= self.heap_limit as u64 {
                let mut bytes = Vec::with_capacity(size as usize);
                self.emit(count, &mut |part: &[u8]| {
                    bytes.extend_from_slice(part);
                    Ok(())
                })?;
                Content::Heap(bytes)
            } else {
                let mut spool = Spool::new(disk::parent(&self.records.path), 0);
                self.emit(count, &mut |part: &[u8]| spool.append(part))?;
                spool.finish()?
            };
            self.start = Some(Object::new(self.tables[0].block.header.form.kind(), content));
        }
        Ok(self.start.as_ref().expect("a chain has a start or a link"))
    }

    fn charge(&mut self, size: u64) -> Result<()> {
        let left = self.allowance.checked_sub(size);
        self.allowance = left.ok_or_else(|| self.records.damaged("a chain is too intricate"))?;
        Ok(())
    }

    /// Advances past the last numeric delta among the first `count` links, since those cannot be
    /// folded, and gives how many of the links are left.
    fn pass_numeric(&mut self, mut count: usize) -> Result<usize> {
        while let Some(at) =
            self.links[..count].iter().position(|&link| self.row(link).1.numeric.is_some())
        {
            let start = self.advance(at)?.clone();
            let (mut last, mut next, mut done) = (Vec::new(), Vec::new(), 0);
            while let Some(&link) = self.links[..count - at].get(done)
                && let (size, Some(parts)) =
                    (self.row(link).1.size, self.row(link).1.numeric_parts())
            {
                self.charge(size)?;
                let streams = &self.texts[link.table as usize];
                let delta = std::array::from_fn(|stream| &streams[stream][parts[stream].clone()]);
                let base = if done == 0 { &start.data[..] } else { &last };
                numbers::apply(base, delta, size as usize, &mut next)
                    .map_err(|cause| self.records.damaged(cause))?;
                (last, next, done) = (next, last, done + 1);
            }
            self.start = Some(Object::new(start.kind, Content::Heap(last)));
            self.links.drain(..done);
            count -= at + done;
        }
        Ok(count)
    }

    /// Hands over the object that the first `count` links yield, and drops those links.
    /// None of them is numeric.
    fn emit(&mut self, mut count: usize, sink: &mut Sink<'_>) -> Result<()> {
        loop {
            let base = self.start.as_ref().map_or(&[][..], |start| &start.data);
            let damaged = |cause| self.records.damaged(cause);
            match &self.links[..count] {
                [] => sink(base)?,
                &[link] => {
                    let fits = require(self.row(link).1.base_size == base.len() as u64, WRONG_BASE);
                    let mut outcome = fits.map_err(damaged);
                    let walked = self.instructions(link, |instruction| {
                        outcome = std::mem::replace(&mut outcome, Ok(()))
                            .and_then(|()| sink(instruction.bytes(base)));
                        Ok(())
                    });
                    outcome.and(walked.map_err(damaged))?;
                }
                links => match self.fold(links) {
                    Ok(folded) => folded.slices(base).map_err(damaged)?.try_for_each(&mut *sink)?,
                    Err(codec::Error::TooLarge { .. }) => {
                        self.advance(count / 2)?;
                        count -= count / 2;
                        continue;
                    }
                    Err(cause) => return Err(damaged(cause)),
                },
            }
            self.links.drain(..count);
            return Ok(());
        }
    }

    fn fold(&self, links: &[ChainRecord]) -> Parsed<Folded<'_>> {
        let &[link] = links else {
            let (first, second) = links.split_at(links.len() / 2);
            return self.fold(first)?.then(&self.fold(second)?);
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
        let mut step = |insert: u64, copy: std::ops::Range<u64>| {
            if let Some(bytes) = literals.split_off(..insert as usize).filter(|b| !b.is_empty()) {
                visit(Instruction::Insert(bytes))?;
            }
            let (offset, len) = (copy.start as usize, (copy.end - copy.start) as usize);
            if len > 0 { visit(Instruction::Copy { offset, len }) } else { Ok(()) }
        };
        if row.base.is_some() { deltas.walk(row, step) } else { step(row.size, 0..0) }
    }
}

const WRONG_BASE: &str = "a delta was made for another base";
