//! Makes the deltas of a dense pack, which keep only long copies.
//!
//! A short copy costs three numbers that hardly compress, and breaks up text that the
//! solid coder behind it would have found again for less.

use std::ops::Range;

use super::compress::is_noise;
use super::shared_spool::SharedSpool;
use crate::codec::delta::{Encoder, Instruction, Instructions, Match, WINDOW};
use crate::disk::Spool;
use crate::error::Result;
use crate::odb::dense::Coder;
use crate::odb::dense::block::STREAMS;
use crate::odb::dense::deltas::DeltaWriter;
use crate::packer::Job;
use crate::packer::inventory::{Number, Reader};
use crate::workers;

/// Content bytes in one thread's turn. Each turn reads its first base afresh.
const TURN_BYTES: u64 = 8 << 20;

/// The shortest copy that is kept, and the shortest that goes on from about where the last
/// ended, whose offset costs little. Between half and twice these, sizes differ by 2%.
const SHORTEST: usize = 48;
const SHORTEST_NEAR: usize = 16;
/// How much further than its literals are long a copy may skip and still be near.
const NEAR: usize = 64;

/// The price of a literal when copies are chosen, in sixteenths of a byte.
const LITERAL_PRICE: u32 = 4;

/// Fewest copies that may be taken for a sign that most lines have changed.
const MANY_COPIES: usize = 16;
/// Largest version that is left whole although it has copies.
const LARGEST_LEFT_WHOLE: usize = 512 << 10;
/// The literals that one copy is counted as: its numbers, and the context that it takes away.
const COPY_WEIGHT: usize = 20;

/// A delta whose parts are in the spool.
#[derive(Clone)]
pub(super) struct Delta {
    pub base: Number,
    pub copies: u64,
    /// Its share of each stream but the first.
    pub parts: [Range<usize>; STREAMS - 1],
}

/// One thread's means of making deltas.
pub(super) struct Differ<'a> {
    job: &'a Job<'a>,
    reader: Reader<'a>,
    encoder: Encoder,
    coder: Coder,
    spooled: &'a SharedSpool,
}

/// The delta of each object that has a base, unless it is better left whole.
pub(super) fn find_all(
    job: &Job<'_>,
    bases: &[Option<Number>],
    coder: Coder,
    spooled: &SharedSpool,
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
            stage.advance(1)?;
            bases[number as usize].map_or(Ok(None), |base| differ.delta(base, number))
        };
        turn.iter().map(delta).collect::<Result<Vec<_>>>()
    };
    let start = || Differ::new(job, coder, spooled);
    let done = workers::run_on_all(&turns.collect::<Vec<_>>(), start, work)?;
    Ok(done.into_iter().flatten().collect())
}

impl<'a> Differ<'a> {
    pub(super) fn new(job: &'a Job<'a>, coder: Coder, spooled: &'a SharedSpool) -> Self {
        let (reader, encoder) =
            (job.survey.inventory.readers()(), Encoder::new(job.effort.thoroughness));
        Differ { job, reader, encoder, coder, spooled }
    }

    /// Gives `None` if the object is better left whole.
    pub(super) fn delta(&mut self, base: Number, number: Number) -> Result<Option<Delta>> {
        let (source, target) = (self.reader.read(base)?, self.reader.read(number)?);
        let (source_len, len) = (source.data.len(), target.data.len());
        let mut writer = DeltaWriter::new(&target.data, source_len, self.job.scratch);
        let mut offer = |copy: Match| {
            let (end, source_end) = writer.ends();
            let near = copy.from >= source_end && copy.from - source_end <= copy.start - end + NEAR;
            let least = if near { SHORTEST_NEAR } else { SHORTEST };
            if copy.len() >= least { writer.copy(copy) } else { Ok(()) }
        };
        if len > WINDOW {
            self.stream(&source.data, &target.data, &mut offer)?;
        } else if let Some(found) = self.encoder.compare(&source.data, &target.data, u64::MAX) {
            self.encoder.copies(&found, len, LITERAL_PRICE).iter().copied().try_for_each(offer)?;
        }
        let (copies, parts) = writer.finish()?;
        let whole = self.is_better_whole(&target.data, parts[3].len(), copies as usize);
        self.reader.hold(number, target);
        if whole {
            return Ok(None);
        }
        let [inserts, skips, lengths, text] = parts.map(|part| self.spooled.put(&part));
        Ok(Some(Delta { base, copies, parts: [inserts?, skips?, lengths?, text?] }))
    }

    /// Where most lines change, the solid coder does better with whole lines than with the scraps
    /// between copies. The mixing coder predicts a row from its like, and so gains much sooner.
    fn is_better_whole(&self, target: &[u8], literals: usize, copies: usize) -> bool {
        let len = target.len();
        let scrappy = self.coder == Coder::Mixing
            && copies >= MANY_COPIES
            && literals + COPY_WEIGHT * copies > len / 4;
        // Noise has no like but its base, and the coders see too few large versions at once.
        let resembles_others = len <= LARGEST_LEFT_WHOLE && !is_noise(target);
        copies == 0 || ((scrappy || literals > len / 2) && resembles_others)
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
