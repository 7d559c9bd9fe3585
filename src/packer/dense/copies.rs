//! Makes the deltas of a dense pack, which keep only long copies.
//!
//! A short copy costs three numbers that hardly compress, and breaks up text that the
//! solid coder behind it would have found again for less.

use std::ops::Range;

use super::shelf::Shelf;
use crate::codec::delta::{Encoder, Instruction, Instructions, Match, WINDOW};
use crate::disk::Spool;
use crate::error::Result;
use crate::odb::dense::Coder;
use crate::odb::dense::block::STREAMS;
use crate::odb::dense::deltas::DeltaWriter;
use crate::packer::inventory::{Number, Reader};
use crate::packer::{Job, workers};

/// Content bytes in one thread's turn. Each turn reads its first base afresh.
const TURN_BYTES: u64 = 8 << 20;

/// A delta whose parts are on the shelf.
#[derive(Clone)]
pub(super) struct Delta {
    pub base: Number,
    pub copies: u64,
    /// Its share of each stream but the first.
    pub parts: [Range<usize>; STREAMS - 1],
}

/// The shortest copies that are kept.
#[derive(Clone, Copy)]
struct Shortest {
    far: usize,
    near: usize,
    reach: usize,
    price: u32,
    whole: usize,
    ratio: usize,
}

/// One thread's means of making deltas.
pub(super) struct Differ<'a> {
    job: &'a Job<'a>,
    reader: Reader<'a>,
    encoder: Encoder,
    shortest: Shortest,
    shelf: &'a Shelf,
}

/// The delta of each object that has a base, unless it is better left whole.
pub(super) fn find_all(
    job: &Job<'_>,
    bases: &[Option<Number>],
    coder: Coder,
    shelf: &Shelf,
) -> Result<Vec<Option<Delta>>> {
    let numbers = Vec::from_iter(0..bases.len() as Number);
    let mut weight = 0u64;
    let turns = numbers.chunk_by(|&last, _| {
        weight = weight.saturating_add(job.items()[last as usize].weight());
        weight < TURN_BYTES || std::mem::take(&mut weight) == 0
    });
    let stage = job.options.progress.stage("Making deltas", bases.len());
    let work = |differ: &mut Differ<'_>, turn: &&[Number]| {
        let delta = |&number: &Number| {
            stage.advance(1);
            bases[number as usize].map_or(Ok(None), |base| differ.delta(base, number))
        };
        turn.iter().map(delta).collect::<Result<Vec<_>>>()
    };
    let start = || Differ::new(job, coder, shelf);
    let done = workers::run(&turns.collect::<Vec<_>>(), job.workers, start, work)?;
    Ok(done.into_iter().flatten().collect())
}

impl<'a> Differ<'a> {
    pub(super) fn new(job: &'a Job<'a>, _coder: Coder, shelf: &'a Shelf) -> Self {
        let shortest = Shortest { far: 48, near: 16, reach: 64, price: 4, whole: 50, ratio: 0 };
        let (reader, encoder) =
            (job.survey.inventory.readers()(), Encoder::new(job.effort.thoroughness));
        Differ { job, reader, encoder, shortest, shelf }
    }

    /// Gives `None` if most of the object would be literals anyway.
    pub(super) fn delta(&mut self, base: Number, number: Number) -> Result<Option<Delta>> {
        let (source, target) = (self.reader.read(base)?, self.reader.read(number)?);
        let (source_len, len) = (source.data.len(), target.data.len());
        let mut writer = DeltaWriter::new(&target.data, source_len, self.job.scratch);
        let shortest = self.shortest;
        let mut offer = |copy: Match| {
            let (end, source_end) = writer.ends();
            let near = copy.from >= source_end
                && copy.from - source_end <= copy.start - end + shortest.reach;
            let least = if near { shortest.near } else { shortest.far };
            if copy.len() >= least { writer.copy(copy) } else { Ok(()) }
        };
        if len > WINDOW {
            self.stream(&source.data, &target.data, &mut offer)?;
        } else if let Some(found) = self.encoder.compare(&source.data, &target.data, u64::MAX) {
            self.encoder.copies(&found, len, shortest.price).iter().copied().try_for_each(offer)?;
        }
        let (copies, parts) = writer.finish()?;
        self.reader.hold(number, target);
        if copies == 0
            || (parts[3].len() + copies as usize * shortest.ratio) * 100 > len * shortest.whole
        {
            return Ok(None);
        }
        let [inserts, skips, lengths, text] = parts.map(|part| self.shelf.put(&part));
        Ok(Some(Delta { base, copies, parts: [inserts?, skips?, lengths?, text?] }))
    }

    /// Offers the copies of a delta of any size, which passes through a file in Git's format.
    fn stream(
        &mut self,
        source: &[u8],
        target: &[u8],
        offer: &mut dyn FnMut(Match) -> Result<()>,
    ) -> Result<()> {
        const SOUND: &str = "the encoder writes sound deltas";
        let mut spool = Spool::new(self.job.scratch, WINDOW);
        self.encoder.stream(source, target, &mut |part| spool.append(part))?;
        let delta = spool.finish()?;
        let (mut start, mut open) = (0, Match { start: 0, end: 0, from: 0 });
        for instruction in Instructions::new(&delta).expect(SOUND) {
            let instruction = instruction.expect(SOUND);
            let end = start + instruction.len();
            if let Instruction::Copy { offset: from, .. } = instruction {
                if (open.end, open.from + open.len()) != (start, from) {
                    offer(std::mem::replace(&mut open, Match { start, end, from }))?;
                }
                open.end = end;
            }
            start = end;
        }
        offer(open)
    }
}
