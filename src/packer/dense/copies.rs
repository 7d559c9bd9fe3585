//! Makes the deltas of a dense pack, which keep only long copies.
//!
//! A short copy costs three numbers that hardly compress, and breaks up text that the
//! solid coder behind it would have found again for less. That does not hold where the literals
//! are compressed already, so there a delta is also made with every copy, and the two are weighed.

use std::ops::Range;
use std::path::Path;

use super::noise::{is_noise, may_be_compressed};
use super::shared_spool::SharedSpool;
use crate::codec::delta::{Encoder, Instruction, Instructions, Match, WINDOW};
use crate::codec::numbers;
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::odb::dense::Coder;
use crate::odb::dense::block::STREAMS;
use crate::odb::dense::deltas::DeltaWriter;
use crate::packer::Job;
use crate::packer::inventory::{Number, Reader};
use crate::packer::opening::Scale;
use crate::packer::options::Effort;
use crate::workers;

/// Content bytes in one thread's turn. Each turn reads its first base afresh.
const TURN_BYTES: u64 = 8 << 20;

/// The shortest copies that are kept.
#[derive(Clone, Copy, PartialEq)]
struct Shortest {
    far: usize,
    /// Of one that goes on from about where the last ended, whose offset costs little.
    near: usize,
}

/// Between half and twice these, sizes differ by 2%. The mixing coder finds repeats for less.
const FOR_ZSTD: Shortest = Shortest { far: 48, near: 16 };
const FOR_MIXING: Shortest = Shortest { far: 64, near: 32 };
const ANY: Shortest = Shortest { far: 1, near: 1 };
/// How much further than its literals are long a copy may skip and still be near.
const NEAR: usize = 64;

/// The price of a literal when copies are chosen, in sixteenths of a byte.
const LITERAL_PRICE: u32 = 4;
const INCOMPRESSIBLE_PRICE: u32 = 16;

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
    /// Its copies, unless it is a numeric delta.
    pub copies: Option<u64>,
    /// Whether its literals will be stored nearly as they are, and so be quick to read.
    pub is_raw: bool,
    /// Its share of each stream but the first.
    pub parts: [Range<usize>; STREAMS - 1],
}

impl Delta {
    pub(super) fn lens(&self) -> [u64; STREAMS - 1] {
        self.parts.each_ref().map(|part| part.len() as u64)
    }
}

/// A delta of copies, before it goes to the spool.
pub(super) struct Copied {
    copies: u64,
    pub parts: [Content; STREAMS - 1],
    /// Whether its object is better left whole.
    pub loses: bool,
}

/// One thread's means of making deltas.
pub(super) struct Differ<'a> {
    job: &'a Job<'a>,
    pub reader: Reader<'a>,
    encoder: Encoder,
    /// Also looks for short matches.
    thorough: Encoder,
    pub numeric: numbers::Encoder,
    pub coder: Coder,
    spooled: &'a SharedSpool,
}

/// The delta of each object that has a base, unless it is better left whole.
pub(super) fn find_all(
    job: &Job<'_>,
    (bases, is_numeric): (&[Option<Number>], &[bool]),
    (coder, threads): (Coder, usize),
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
            bases[number as usize]
                .map_or(Ok(None), |base| differ.delta(base, number, is_numeric[number as usize]))
        };
        turn.iter().map(delta).collect::<Result<Vec<_>>>()
    };
    let start = || Differ::new(job, coder, spooled);
    let done = workers::run(&turns.collect::<Vec<_>>(), threads, start, work)?;
    Ok(done.into_iter().flatten().collect())
}

impl<'a> Differ<'a> {
    pub(super) fn new(job: &'a Job<'a>, coder: Coder, spooled: &'a SharedSpool) -> Self {
        let (reader, encoder) =
            (job.survey.inventory.readers()(), Encoder::new(job.effort.thoroughness));
        let thorough = Encoder::new(Effort::dense(job.options.effort).thoroughness);
        Differ { job, reader, encoder, thorough, numeric: Default::default(), coder, spooled }
    }

    /// Gives `None` if the object is better left whole.
    pub(super) fn delta(
        &mut self,
        base: Number,
        number: Number,
        is_numeric: bool,
    ) -> Result<Option<Delta>> {
        let (source, target) = (self.reader.read(base)?, self.reader.read(number)?);
        let numeric = is_numeric.then(|| self.numeric.encode(&source.data, &target.data)).flatten();
        let made = match numeric {
            Some(parts) => Some((None, parts.map(Content::Heap))),
            None => Some(self.copied(&source.data, &target.data)?)
                .filter(|it| !it.loses)
                .map(|it| (Some(it.copies), it.parts)),
        };
        self.reader.hold(number, target);
        let Some((copies, parts)) = made else { return Ok(None) };
        let is_raw = match self.coder {
            Coder::Mixing => is_noise(&parts[3]),
            _ => may_be_compressed(&parts[3]),
        };
        let [a, b, c, text] = parts.map(|part| self.spooled.put(&part));
        Ok(Some(Delta { base, copies, is_raw, parts: [a?, b?, c?, text?] }))
    }

    pub(super) fn copied(&mut self, source: &[u8], target: &[u8]) -> Result<Copied> {
        let shortest = if self.coder == Coder::Mixing { FOR_MIXING } else { FOR_ZSTD };
        let mut long = make(&mut self.encoder, (source, target), shortest, self.job.scratch)?;
        let literals = &long.parts[3];
        if !may_be_compressed(literals) {
            long.loses = self.is_better_whole(target, literals.len(), long.copies as usize);
            return Ok(long);
        }
        let all = make(&mut self.thorough, (source, target), ANY, self.job.scratch)?;
        let scale = Scale(self.reader.scratch());
        let cost = |delta: &Copied| -> Result<u64> {
            delta.parts.iter().map(|part| scale.compressed(part, 1)).sum()
        };
        Ok(if cost(&all)? < cost(&long)? { all } else { long })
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
}

fn make(
    encoder: &mut Encoder,
    (source, target): (&[u8], &[u8]),
    shortest: Shortest,
    scratch: &Path,
) -> Result<Copied> {
    let mut writer = DeltaWriter::new(target, source.len(), scratch);
    let mut offer = |copy: Match| {
        let (end, source_end) = writer.ends();
        let near = copy.from >= source_end && copy.from - source_end <= copy.start - end + NEAR;
        let least = if near { shortest.near } else { shortest.far };
        if copy.len() >= least { writer.copy(copy) } else { Ok(()) }
    };
    if target.len() > WINDOW {
        stream(encoder, (source, target), scratch, &mut offer)?;
    } else if let Some(found) = encoder.compare(source, target, u64::MAX) {
        let price = if shortest == ANY { INCOMPRESSIBLE_PRICE } else { LITERAL_PRICE };
        encoder.copies(&found, target.len(), price).iter().copied().try_for_each(offer)?;
    }
    let (copies, parts) = writer.finish()?;
    Ok(Copied { copies, parts, loses: copies == 0 })
}

/// Offers the copies of a delta of any size, which passes through a file in Git's format.
fn stream(
    encoder: &mut Encoder,
    (source, target): (&[u8], &[u8]),
    scratch: &Path,
    offer: &mut dyn FnMut(Match) -> Result<()>,
) -> Result<()> {
    const SOUND: &str = "the encoder writes sound deltas";
    let mut spool = Spool::new(scratch, WINDOW);
    encoder.stream(source, target, &mut |part| spool.append(part))?;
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
