//! Compresses each object as its plan says, or whole if that turns out smaller.

use std::cmp::Reverse;
use std::io::Write;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::Job;
use super::inventory::{Number, Reader};
use super::options::Effort;
use super::plan::Choice;
use super::retry::Retry;
use crate::codec::deflate::{Compressor, Level, ZlibWriter};
use crate::codec::delta::{Comparison, Encoder, WINDOW, tier};
use crate::codec::sample::middle;
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::workers;

/// Compressed bytes kept on the heap until the pack is written. The rest wait in a file.
const STREAMS_ON_HEAP: usize = 64 << 10;

/// A delta this many times smaller than its object is taken without compressing the object.
const SURE_WIN: usize = 40;

/// So is one whose copies are this long on average, from each compressed size on. Shorter ones
/// may be of phrases that the object repeats, which DEFLATE copies more cheaply.
const SURE_COPY: [(usize, usize); 3] = [(0, 0), (200, 24), (2048, 56)];

/// The longest delta that a hasty effort does not compress. Compression saves a tenth of it.
const PLAIN_BELOW: usize = 160;

/// A thorough level takes time by the byte of input, and saves by the byte of output, and nothing
/// of noise. A thrifty effort keeps it for streams whose sample shrinks to these percentages.
const WORTH_CARE: RangeInclusive<usize> = 50..=90;
const THRIFT_SAMPLE: usize = 4 << 10;

/// Deltas up to this long are ranked closely where they are polished, as their header decides.
const RANKED_CLOSELY: usize = 1 << 10;

/// A delta of this many bytes, and of half its object's, is *heavy*: it saves little, and every
/// read through it inflates its whole chain. It must win by one part in so many.
const HEAVY_FROM: usize = 32 << 10;
const HEAVY_MARGIN: usize = 10;

/// Jobs that are likely to yield fewer bytes than this keep their order, which suits the caches.
const LONG_JOB: u64 = 64 << 10;

/// What the zlib header and checksum take.
const ZLIB_BYTES: usize = 6;

/// A zlib stream among the [`Streams`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Stream {
    pub start: u64,
    pub len: u64,
    /// Bytes that it inflates to.
    pub size: u64,
}

/// The zlib streams made so far, in no particular order.
pub(super) struct Streams(Mutex<Spool>);

impl Streams {
    pub(super) fn new(dir: &Path) -> Streams {
        Streams(Mutex::new(Spool::new(dir, STREAMS_ON_HEAP)))
    }

    fn add(&self, compressed: &Compressed) -> Result<Stream> {
        let mut spool = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let start = spool.len();
        spool.append(&compressed.bytes)?;
        Ok(Stream { start, len: compressed.bytes.len() as u64, size: compressed.size as u64 })
    }

    pub(super) fn finish(self) -> Result<Content> {
        self.0.into_inner().unwrap_or_else(PoisonError::into_inner).finish()
    }
}

struct Compressed {
    bytes: Content,
    size: usize,
}

/// One worker's delta encoder and compressor.
pub(super) struct Coder<'a> {
    effort: Effort,
    /// The folder for temporary files.
    dir: &'a Path,
    pub delta: Encoder,
    compressor: Compressor,
    /// Whether a long stream that would gain little from the effort's level gets a quicker one.
    thrifty: bool,
}

impl<'a> Coder<'a> {
    pub(super) fn new(job: &'a Job<'a>) -> Self {
        Coder::with(job.effort, job.scratch)
    }

    pub(super) fn with(effort: Effort, dir: &'a Path) -> Self {
        Coder {
            effort,
            dir,
            delta: Encoder::new(effort.thoroughness),
            compressor: Compressor::new(effort.level),
            thrifty: effort.thrifty,
        }
    }

    /// Gets ready for one object of a job. Thrift on the newest of many versions saves nothing.
    pub(super) fn turn_to(&mut self, job: &Job<'_>, number: Number) {
        self.thrifty = self.effort.thrifty && !job.survey.heads_many(number);
    }

    /// Gives `choice` its stream, and takes away its base if the target is smaller whole.
    pub(super) fn encode(
        &mut self,
        target: &[u8],
        base: Option<(&[u8], &Comparison)>,
        streams: &Streams,
        choice: &mut Choice,
    ) -> Result<()> {
        let mut best = match base {
            Some((base, found)) => {
                let delta = self.write_delta(base, target, found)?;
                if self.effort.hasty && delta.len() < PLAIN_BELOW {
                    store_plain(&delta)
                } else {
                    self.compress(&delta)?
                }
            }
            None => self.compress(target)?,
        };
        // A delta also pays about two bytes to name its base.
        let delta_size = best.bytes.len() + 2;
        let is_heavy = self.effort.thrifty && best.size >= HEAVY_FROM.max(target.len() / 2);
        let delta_size = delta_size + if is_heavy { delta_size / HEAVY_MARGIN } else { 0 };
        if base
            .is_some_and(|(_, found)| is_heavy || !self.is_trusted(found, target.len(), delta_size))
            && self.may_be_smaller_whole(target, delta_size)
        {
            let whole = self.compress(target)?;
            if whole.bytes.len() <= delta_size {
                (best, choice.base) = (whole, None);
            }
        }
        choice.stream = Some(streams.add(&best)?);
        Ok(())
    }

    fn write_delta(&mut self, base: &[u8], target: &[u8], found: &Comparison) -> Result<Content> {
        if target.len() > WINDOW {
            let mut delta = self.spool();
            self.delta.stream(base, target, &mut |part| delta.append(part))?;
            return delta.finish();
        }
        let likely = Encoder::write(base.len(), target, &found.copies);
        let Coder { effort, delta, compressor, .. } = self;
        let close = effort.polish > 0 && likely.len() <= RANKED_CLOSELY;
        let measure = &mut |delta: &[u8]| compressor.at(effort.ranking_level(close)).bits(delta);
        Ok(Content::Heap(Retry { base, target, found, measure }.run(likely, delta, *effort)))
    }

    /// About the bytes that `target` would take as a delta from `base`, or else whole.
    pub(super) fn likely_size(&mut self, base: Option<&[u8]>, target: &[u8]) -> u64 {
        let Some(base) = base else { return self.quick_whole_size(target) };
        match self.delta.compare(base, target, u64::MAX) {
            Some(found) if target.len() <= WINDOW => {
                self.size(&Encoder::write(base.len(), target, &found.copies), true) as u64
            }
            rough => rough.map_or(target.len() as u64, |found| found.estimate),
        }
    }

    /// Whether a delta is nearly sure to be smaller than its object would be.
    fn is_trusted(&self, found: &Comparison, target_len: usize, delta_size: usize) -> bool {
        let copied = target_len - found.literals;
        let sure_copy = tier(&SURE_COPY, delta_size);
        // A target that was compared only roughly has no list of copies.
        let copies_well =
            target_len <= WINDOW && copied >= (found.copies.len() * sure_copy).max(32);
        copies_well
            || delta_size * SURE_WIN < target_len
            || delta_size < 48.min(target_len)
            || (self.effort.hasty && copied > target_len / 4)
    }

    fn may_be_smaller_whole(&mut self, target: &[u8], delta_size: usize) -> bool {
        let quick = self.quick_whole_size(target);
        // Thorough compression gains little on a short text, and up to a fifth on a long one.
        let gain = if target.len() < 1024 { quick / 32 } else { quick / 5 };
        quick - gain <= delta_size as u64
    }

    fn quick_whole_size(&mut self, target: &[u8]) -> u64 {
        let sample = middle(target, WINDOW);
        self.quick_size(sample) as u64 * target.len() as u64 / sample.len().max(1) as u64
    }

    /// Ranks alternatives, so that only the winner is compressed thoroughly.
    fn quick_size(&mut self, bytes: &[u8]) -> usize {
        self.size(bytes, false)
    }

    fn size(&mut self, bytes: &[u8], close: bool) -> usize {
        self.compressor.at(self.effort.ranking_level(close)).bits(bytes).div_ceil(8) + ZLIB_BYTES
    }

    fn compress(&mut self, bytes: &[u8]) -> Result<Compressed> {
        let size = bytes.len();
        if size <= WINDOW {
            let mut out = Vec::with_capacity(size.min(4 << 10) + 32);
            let is_spared = self.thrifty && size >= THRIFT_SAMPLE && {
                let percent = self.quick_size(middle(bytes, THRIFT_SAMPLE)) * 100 / THRIFT_SAMPLE;
                !WORTH_CARE.contains(&percent)
            };
            let level = if is_spared { self.effort.bulk_level } else { self.effort.level };
            self.compressor.at(level).zlib(bytes, &mut out);
            return Ok(Compressed { bytes: Content::Heap(out), size });
        }
        let mut spool = self.spool();
        let mut writer = ZlibWriter::new(&mut spool, self.effort.bulk_level);
        let written = writer.write_all(bytes).and_then(|()| writer.finish()).map(drop);
        written.map_err(spool.failure())?;
        Ok(Compressed { bytes: spool.finish()?, size })
    }

    fn spool(&self) -> Spool {
        Spool::new(self.dir, WINDOW)
    }
}

fn store_plain(bytes: &[u8]) -> Compressed {
    let mut out = Vec::new();
    Compressor::new(Level::new(0).unwrap_or(Level::FASTEST)).zlib(bytes, &mut out);
    Compressed { bytes: Content::Heap(out), size: bytes.len() }
}

/// Makes the stream of every choice that lacks one.
pub(super) fn complete(job: &Job<'_>, plan: &mut [Choice], streams: &Streams) -> Result<()> {
    let lacks_stream =
        |&at: &usize| plan[at].stream.is_none() && job.items()[at].anchor_depth.is_none();
    let lacking: Vec<usize> = (0..plan.len()).filter(lacks_stream).collect();
    let mut weight = 0u64;
    let jobs = lacking.chunk_by(|&last, _| {
        weight = weight.saturating_add(job.items()[last].weight());
        weight < WINDOW as u64 / 8 || std::mem::take(&mut weight) == 0
    });
    // The longest go first, so that no thread is left to finish one alone.
    let mut jobs: Vec<_> = jobs.collect();
    let estimate = |batch: &[usize]| batch.iter().map(|&at| plan[at].estimate).sum::<u64>();
    jobs.sort_by_cached_key(|batch| Reverse(estimate(batch) / LONG_JOB));
    let stage = job.options.progress.stage("Compressing", lacking.len());
    let readers = job.survey.inventory.readers();
    let work = |(reader, coder): &mut (Reader<'_>, Coder<'_>), batch: &&[usize]| {
        let encode = |&at: &usize| {
            let mut choice = plan[at];
            let base = choice.base.map(|base| reader.read(base)).transpose()?;
            let target = reader.read(at as Number)?;
            let base = base.as_ref().map(|base| &base.data[..]);
            let found = base.and_then(|base| coder.delta.compare(base, &target.data, u64::MAX));
            coder.turn_to(job, at as Number);
            coder.encode(&target.data, base.zip(found.as_ref()), streams, &mut choice)?;
            reader.hold(at as Number, target);
            stage.advance(1)?;
            Ok(choice)
        };
        batch.iter().map(encode).collect::<Result<Vec<_>>>()
    };
    let start = || (readers(), Coder::new(job));
    let done = workers::run_on_all(&jobs, start, work)?;
    let places = jobs.into_iter().flatten();
    places.zip(done.into_iter().flatten()).for_each(|(&at, choice)| plan[at] = choice);
    Ok(())
}
