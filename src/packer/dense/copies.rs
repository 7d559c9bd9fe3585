//! Makes the deltas of a dense pack, which keep only long copies.
//!
//! A short copy costs three numbers that hardly compress. It also breaks up text that the block's
//! compressor would have found again for less. That is not so where the literals are already
//! compressed data, so for those a second delta is made with every copy, and the smaller one wins.

use std::ops::Range;
use std::path::Path;

use super::noise::{is_noise, may_be_compressed};
use super::numeric;
use crate::codec::delta::{Encoder, Instruction, Instructions, Match, WINDOW};
use crate::codec::features::WINDOWS;
use crate::codec::numbers;
use crate::codec::sample::middle;
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::odb::dense::Coder;
use crate::odb::dense::block::STREAMS;
use crate::odb::dense::deltas::DeltaWriter;
use crate::packer::Job;
use crate::packer::inventory::{ItemReader, Number, turns};
use crate::packer::opening::Scale;
use crate::packer::options::Effort;
use crate::packer::shared_spool::SharedSpool;
use crate::workers;

/// Bytes of content that a thread takes at a time. Smaller turns share the work more evenly, but
/// each has to read its first base again.
const TURN_BYTES: u64 = 8 << 20;

/// The shortest copies that are kept.
#[derive(Clone, Copy, PartialEq)]
struct Shortest {
    /// The shortest copy from anywhere in the base.
    far: usize,
    /// The shortest copy that starts about where the last one ended, so that its offset costs
    /// little.
    near: usize,
}

/// Anywhere between half and twice these lengths, the size of a pack changes by only 2%. The mixing
/// coder finds repeats more cheaply than zstd does, so it is left more of them.
const FOR_ZSTD: Shortest = Shortest { far: 48, near: 16 };
const FOR_MIXING: Shortest = Shortest { far: 64, near: 32 };
const ANY: Shortest = Shortest { far: 1, near: 1 };
/// A copy is near if it skips no more of the base than the literals before it are long, plus this
/// many bytes.
const NEAR: usize = 64;

/// The price of a literal when copies are chosen, in sixteenths of a byte.
const LITERAL_PRICE: u32 = 4;
const INCOMPRESSIBLE_PRICE: u32 = 16;

/// A delta with fewer copies than this is never taken as a sign that most lines have changed.
const MANY_COPIES: usize = 16;
/// The largest version that may be stored whole although it shares text with its base.
pub(super) const LARGEST_LEFT_WHOLE: usize = 512 << 10;
/// One copy is counted as this many literals, for its numbers and for the context that it takes
/// from the compressor.
const COPY_WEIGHT: usize = 20;

/// Literals count as raw if a sample compresses to more than this percentage. The sample has
/// between these lengths, since a shorter one compresses poorly whatever it holds.
const RAW_PERCENT: u64 = 70;
const RAW_SAMPLE: Range<usize> = 2 << 10..16 << 10;

/// A delta in Git's format reaches only 4 GiB into its base. From a larger base, each stretch of
/// this many bytes of the target is offered three times as many, from around the same place.
const STRETCH: usize = 1 << 30;

/// The two ways in which a dense pack describes a version by its base.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum DeltaKind {
    /// Copies from the base, with literal bytes between them.
    Copies,
    /// How each number in the base has changed: see [`numbers`].
    Numeric,
}

/// A finished delta, whose bytes wait in the spool.
#[derive(Clone)]
pub(super) struct Delta {
    pub base: Number,
    pub kind: DeltaKind,
    /// How many copies it makes. A numeric delta makes none.
    pub copies: u64,
    /// Whether its literals will hardly compress, which makes them quick to decode.
    pub is_raw: bool,
    /// Whether it is a numeric delta that goes by windows.
    pub has_windows: bool,
    /// Where the spool has its part of each stream but the heads. The last part is the literals.
    pub parts: [Range<usize>; STREAMS - 1],
}

impl Delta {
    /// The length of each part.
    pub(super) fn lens(&self) -> [u64; STREAMS - 1] {
        self.parts.each_ref().map(|part| part.len() as u64)
    }

    pub(super) fn bytes(&self) -> u64 {
        self.lens().iter().sum()
    }
}

/// A delta of copies, before it goes to the spool.
pub(super) struct Copied {
    copies: u64,
    pub parts: [Content; STREAMS - 1],
    /// Whether the object should be stored whole instead.
    pub is_better_whole: bool,
}

/// The reader and the encoders with which one thread makes deltas.
pub(super) struct Differ<'a> {
    job: &'a Job<'a>,
    pub reader: ItemReader<'a>,
    encoder: Encoder,
    /// A slower encoder that also finds short matches, for data that is already compressed.
    thorough: Encoder,
    numeric: numbers::Encoder,
    pub coder: Coder,
    spooled: &'a SharedSpool,
}

/// Makes the delta of each object that has a base, on all threads. An object that is better stored
/// whole gets none.
pub(super) fn find_all(
    job: &Job<'_>,
    (bases, kinds): (&[Option<Number>], &[DeltaKind]),
    (coder, threads): (Coder, usize),
    spooled: &SharedSpool,
) -> Result<Vec<Option<Delta>>> {
    let numbers = Vec::from_iter(0..bases.len() as Number);
    let turns = turns(&numbers, TURN_BYTES, |&number| job.items()[number as usize].weight());
    let stage = job.options.progress.stage("Making deltas", bases.len());
    let work = |differ: &mut Differ<'_>, turn: &&[Number]| {
        let delta = |&number: &Number| {
            stage.advance(1)?;
            let Some(base) = bases[number as usize] else { return Ok(None) };
            differ.delta(base, number, kinds[number as usize])
        };
        turn.iter().map(delta).collect::<Result<Vec<_>>>()
    };
    let done = workers::run(&turns, threads, || Differ::new(job, coder, spooled), work)?;
    Ok(done.into_iter().flatten().collect())
}

impl<'a> Differ<'a> {
    pub(super) fn new(job: &'a Job<'a>, coder: Coder, spooled: &'a SharedSpool) -> Self {
        let (reader, encoder) =
            (job.survey.inventory.readers()(), Encoder::new(job.effort.thoroughness));
        let thorough = Encoder::new(Effort::dense(job.options.effort).thoroughness);
        Differ { job, reader, encoder, thorough, numeric: Default::default(), coder, spooled }
    }

    /// Makes the delta from `base` to `number`, or returns `None` if the object is better stored
    /// whole. If a numeric delta is `wanted` and cannot be made, the result is one of copies.
    pub(super) fn delta(
        &mut self,
        base: Number,
        number: Number,
        wanted: DeltaKind,
    ) -> Result<Option<Delta>> {
        let (source, target) = (self.reader.read(base)?, self.reader.read(number)?);
        let numeric = match wanted {
            DeltaKind::Numeric => self.numeric_delta(&source.data, &target.data)?,
            DeltaKind::Copies => None,
        };
        let made = match numeric {
            Some(parts) => Some((DeltaKind::Numeric, 0, parts)),
            None => Some(self.copied(&source.data, &target.data)?)
                .filter(|delta| !delta.is_better_whole)
                .map(|delta| (DeltaKind::Copies, delta.copies, delta.parts)),
        };
        self.reader.hold(number, target);
        let Some((kind, copies, parts)) = made else { return Ok(None) };
        let [.., literals] = &parts;
        let is_raw = match self.coder {
            Coder::Mixing => is_noise(literals),
            Coder::Zstd => may_be_compressed(literals) || self.hardly_shrinks(literals)?,
        };
        let has_windows = kind == DeltaKind::Numeric && numbers::has_windows(&parts[0]);
        let [a, b, c, text] = parts.map(|part| self.spooled.put(&part));
        Ok(Some(Delta { base, kind, copies, is_raw, has_windows, parts: [a?, b?, c?, text?] }))
    }

    /// Whether `literals` compress as poorly as floating-point numbers or base64 do.
    fn hardly_shrinks(&self, literals: &[u8]) -> Result<bool> {
        let sample = middle(literals, RAW_SAMPLE.end);
        let shrunk = || Scale(self.reader.scratch()).compressed(sample, 1);
        Ok(sample.len() >= RAW_SAMPLE.start && 100 * shrunk()? > RAW_PERCENT * sample.len() as u64)
    }

    /// The streams of a numeric delta, unless the pack cannot hold one so large.
    pub(super) fn numeric_delta(
        &mut self,
        source: &[u8],
        target: &[u8],
    ) -> Result<Option<[Content; numbers::STREAMS]>> {
        if !self.job.options.allows(WINDOWS) {
            return Ok(self.numeric.encode(source, target).map(|parts| parts.map(Content::Heap)));
        }
        let parts = numeric::encode(&mut self.numeric, (source, target), self.job.scratch)?;
        Ok(Some(parts).filter(|parts| parts.iter().all(|it| u32::try_from(it.len()).is_ok())))
    }

    /// Makes a delta of copies. It has only long copies, unless the literals turn out to be
    /// compressed data and a delta with every copy is smaller.
    pub(super) fn copied(&mut self, source: &[u8], target: &[u8]) -> Result<Copied> {
        let shortest = if self.coder == Coder::Mixing { FOR_MIXING } else { FOR_ZSTD };
        let mut long = make(&mut self.encoder, (source, target), shortest, self.job.scratch)?;
        let literals = &long.parts[3];
        if !may_be_compressed(literals) {
            long.is_better_whole =
                self.is_better_whole(target, literals.len(), long.copies as usize);
            return Ok(long);
        }
        let all = make(&mut self.thorough, (source, target), ANY, self.job.scratch)?;
        let scale = Scale(self.reader.scratch());
        let cost = |delta: &Copied| -> Result<u64> {
            delta.parts.iter().map(|part| scale.compressed(part, 1)).sum()
        };
        Ok(if cost(&all)? < cost(&long)? { all } else { long })
    }

    /// Whether a delta with this many `literals` and `copies` would compress worse than `target`
    /// itself.
    ///
    /// Where most lines change, the block's compressor does better with whole lines than with the
    /// scraps between copies. The mixing coder predicts each row from similar rows, so it reaches
    /// that point much sooner than zstd.
    fn is_better_whole(&self, target: &[u8], literals: usize, copies: usize) -> bool {
        let len = target.len();
        let scrappy = self.coder == Coder::Mixing
            && copies >= MANY_COPIES
            && literals + COPY_WEIGHT * copies > len / 4;
        // A whole version compresses well only if the compressor can relate it to others in the
        // block. It cannot for noise, and it sees too few large versions at once.
        let resembles_others = len <= LARGEST_LEFT_WHOLE && !is_noise(target);
        copies == 0 || ((scrappy || literals > len / 2) && resembles_others)
    }
}

/// Makes the delta from `source` to `target`, with no copy below the `shortest`.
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
        for (from, to) in stretches(source.len(), target.len(), STRETCH) {
            let mut shifted = |Match { start, end, from: at }| {
                offer(Match { start: to.start + start, end: to.start + end, from: from.start + at })
            };
            stream(encoder, (&source[from.clone()], &target[to.clone()]), scratch, &mut shifted)?;
        }
    } else if let Some(found) = encoder.compare(source, target, u64::MAX) {
        let price = if shortest == ANY { INCOMPRESSIBLE_PRICE } else { LITERAL_PRICE };
        encoder.copies(&found, target.len(), price).iter().copied().try_for_each(offer)?;
    }
    let (copies, parts) = writer.finish()?;
    Ok(Copied { copies, parts, is_better_whole: copies == 0 })
}

/// The ranges of a source and a target of these lengths that are compared: see [`STRETCH`].
fn stretches(source: usize, target: usize, len: usize) -> Vec<(Range<usize>, Range<usize>)> {
    if source / 4 < len {
        return vec![(0..source, 0..target)];
    }
    let pair = |start: usize| {
        let place = (start as u128 * source as u128 / target as u128) as usize;
        let from = place.saturating_sub(len).min(source - 3 * len);
        (from..from + 3 * len, start..target.min(start + len))
    };
    (0..target).step_by(len).map(pair).collect()
}

/// Passes each copy of a delta to `offer`, for a target too large to compare in one piece. The
/// delta is written to a spool in Git's format and read back. That format splits long copies, so
/// adjacent ones are joined again.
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_base_past_the_reach_of_a_delta_is_offered_in_stretches() {
        assert_eq!(super::stretches(39, 25, 10), [(0..39, 0..25)]);
        assert_eq!(
            super::stretches(50, 25, 10),
            [(0..30, 0..10), (10..40, 10..20), (20..50, 20..25)]
        );
    }
}
