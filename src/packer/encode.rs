//! Compresses each object for a pack in Git's format: as the delta that the plan chose, or whole if
//! that turns out smaller.

use std::cmp::Reverse;
use std::io::Write;
use std::ops::RangeInclusive;
use std::path::Path;

use super::Job;
use super::inventory::{ItemReader, Number, turns};
use super::options::Effort;
use super::plan::Choice;
use super::retry::Retry;
use super::shared_spool::SharedSpool;
use crate::codec::deflate::{Compressor, Level, ZlibWriter};
use crate::codec::delta::{Comparison, Encoder, WINDOW, tier};
use crate::codec::sample::middle;
use crate::disk::{Content, HEAP_LIMIT, Spool};
use crate::error::Result;
use crate::workers;

/// Compressed bytes kept on the heap until the pack is written. The rest wait in a file.
const STREAMS_ON_HEAP: usize = 64 << 10;

/// A delta that is this many times smaller than its object is accepted without compressing the
/// object to compare.
const SURE_WIN: usize = 40;

/// A delta is also accepted if its copies are long enough on average. Each pair is a compressed
/// size, and the length needed from that size on. Shorter copies may be of phrases that the object
/// itself repeats, which DEFLATE would copy more cheaply.
const SURE_COPY: [(usize, usize); 3] = [(0, 0), (200, 24), (2048, 56)];

/// At a hasty effort, a delta shorter than this is not compressed. That would save only a tenth of
/// it.
const PLAIN_BELOW: usize = 160;

/// A thrifty effort uses its slow DEFLATE level only on a stream whose sample shrinks to one of
/// these percentages. The time grows with the input and the gain with the output, so a stream that
/// shrinks further gains little. One that hardly shrinks is noise, and gains nothing.
const WORTH_CARE: RangeInclusive<usize> = 50..=90;
const THRIFT_SAMPLE: usize = 4 << 10;

/// At an effort that polishes deltas, those up to this length are compared at nearly the final
/// DEFLATE level. For so short a stream the block header decides, and a quick level misjudges that.
const RANKED_CLOSELY: usize = 1 << 10;

/// A delta is *heavy* if it has this many bytes and is at least half the size of its object. It
/// saves little, and every read through it inflates its whole chain.
const HEAVY_FROM: usize = 32 << 10;
/// A heavy delta is counted as larger by one part in this many when it is compared with the whole
/// object.
const HEAVY_MARGIN: usize = 10;

/// Turns that are expected to yield fewer bytes than this stay in their order, which suits the
/// caches.
const LONG_JOB: u64 = 64 << 10;

/// What the zlib header and checksum take.
const ZLIB_BYTES: usize = 6;

/// Where one zlib stream lies among the [`Streams`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Stream {
    pub start: u64,
    pub len: u64,
    /// Bytes that it inflates to.
    pub size: u64,
}

/// The zlib streams made so far, in no particular order.
pub(super) struct Streams(SharedSpool);

impl Streams {
    pub(super) fn new(dir: &Path) -> Streams {
        Streams(SharedSpool::new(dir, STREAMS_ON_HEAP))
    }

    fn add(&self, compressed: &Compressed) -> Result<Stream> {
        self.put(&compressed.bytes, compressed.size as u64)
    }

    /// Takes a stream that stands for `size` bytes.
    pub(super) fn put(&self, stream: &[u8], size: u64) -> Result<Stream> {
        let range = self.0.put(stream)?;
        Ok(Stream { start: range.start as u64, len: range.len() as u64, size })
    }

    pub(super) fn finish(self) -> Result<Content> {
        self.0.finish()
    }
}

/// What the [`Coder`] made of an object.
pub(super) struct Encoded {
    pub stream: Stream,
    /// Whether the stream holds a delta against the base that was offered, or the whole object.
    pub is_delta: bool,
}

/// A zlib stream, and the size that it inflates to.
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

    /// Sets the coder up for one object. The newest of many versions always gets the slow level,
    /// since that takes no time worth saving beside the work on all the others.
    pub(super) fn turn_to(&mut self, job: &Job<'_>, number: Number) {
        self.thrifty = self.effort.thrifty && !job.survey.heads_many(number);
    }

    /// Gives `choice` its stream, and takes away its base if the target is smaller whole. `base` is
    /// the content of that base, and the result of comparing the two.
    pub(super) fn encode(
        &mut self,
        target: &[u8],
        base: Option<(&[u8], &Comparison)>,
        streams: &Streams,
        choice: &mut Choice,
    ) -> Result<()> {
        let Encoded { stream, is_delta } = self.smaller_form(target, base, streams)?;
        if base.is_some() && !is_delta {
            choice.base = None;
        }
        choice.stream = Some(stream);
        Ok(())
    }

    /// Encodes an *orphan*, a delta whose base is being removed, against a new `base` or whole.
    pub(super) fn encode_orphan(
        &mut self,
        target: &[u8],
        base: Option<&[u8]>,
        streams: &Streams,
    ) -> Result<Encoded> {
        // Git rejects a delta for an empty target.
        let base = base.filter(|_| !target.is_empty());
        let found = base.and_then(|base| self.delta.compare(base, target, u64::MAX));
        self.smaller_form(target, base.zip(found.as_ref()), streams)
    }

    /// Adds to `streams` either the delta against `base` or the whole target, whichever is smaller.
    fn smaller_form(
        &mut self,
        target: &[u8],
        base: Option<(&[u8], &Comparison)>,
        streams: &Streams,
    ) -> Result<Encoded> {
        let Some((base, found)) = base else {
            return Ok(Encoded { stream: streams.add(&self.compress(target)?)?, is_delta: false });
        };
        let delta = self.compressed_delta(base, target, found)?;
        let whole = self.whole_if_smaller(target, found, &delta)?;
        let stream = streams.add(whole.as_ref().unwrap_or(&delta))?;
        Ok(Encoded { stream, is_delta: whole.is_none() })
    }

    fn compressed_delta(
        &mut self,
        base: &[u8],
        target: &[u8],
        found: &Comparison,
    ) -> Result<Compressed> {
        let delta = self.write_delta(base, target, found)?;
        if self.effort.hasty && delta.len() < PLAIN_BELOW {
            return Ok(store_plain(&delta));
        }
        self.compress(&delta)
    }

    /// The compressed target, if it beats its `delta`. Compressing every target would take much more
    /// time, so that is done only where the delta is in doubt.
    fn whole_if_smaller(
        &mut self,
        target: &[u8],
        found: &Comparison,
        delta: &Compressed,
    ) -> Result<Option<Compressed>> {
        // A delta also pays about two bytes to name its base.
        let mut to_beat = delta.bytes.len() + 2;
        let is_heavy =
            self.effort.avoids_heavy_deltas && delta.size >= HEAVY_FROM.max(target.len() / 2);
        if is_heavy {
            to_beat += to_beat / HEAVY_MARGIN;
        }
        let is_in_doubt = is_heavy || !self.is_trusted(found, target.len(), to_beat);
        if !is_in_doubt || !self.may_be_smaller_whole(target, to_beat) {
            return Ok(None);
        }
        Ok(Some(self.compress(target)?).filter(|whole| whole.bytes.len() <= to_beat))
    }

    /// The delta in Git's format, not yet compressed.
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

    /// About how many bytes `target` would take in the pack, as a delta against `base` or else
    /// whole.
    pub(super) fn likely_size(&mut self, base: Option<&[u8]>, target: &[u8]) -> u64 {
        let Some(base) = base else { return self.quick_whole_size(target) };
        match self.delta.compare(base, target, u64::MAX) {
            Some(found) if target.len() <= WINDOW => {
                self.size(&Encoder::write(base.len(), target, &found.copies), true) as u64
            }
            rough => rough.map_or(target.len() as u64, |found| found.estimate),
        }
    }

    /// Whether a delta is almost sure to be smaller than its object would be when compressed whole.
    fn is_trusted(&self, found: &Comparison, target_len: usize, delta_size: usize) -> bool {
        let copied = target_len - found.literals;
        let sure_copy = tier(&SURE_COPY, delta_size);
        // A target larger than the window was only sampled, so it has no list of copies to judge
        // by.
        let copies_well =
            target_len <= WINDOW && copied >= (found.copies.len() * sure_copy).max(32);
        copies_well
            || delta_size * SURE_WIN < target_len
            || delta_size < 48.min(target_len)
            || (self.effort.hasty && copied > target_len / 4)
    }

    /// Whether a quick compression of `target` comes close enough to `delta_size` that a thorough
    /// one might win.
    fn may_be_smaller_whole(&mut self, target: &[u8], delta_size: usize) -> bool {
        let quick = self.quick_whole_size(target);
        // Thorough compression gains little on a short text, and up to a fifth on a long one.
        let gain = if target.len() < 1024 { quick / 32 } else { quick / 5 };
        quick - gain <= delta_size as u64
    }

    /// About how many bytes `target` takes at a quick level, judged by its middle if it is large.
    fn quick_whole_size(&mut self, target: &[u8]) -> u64 {
        let sample = middle(target, WINDOW);
        self.quick_size(sample) as u64 * target.len() as u64 / sample.len().max(1) as u64
    }

    /// The size of `bytes` at a quick level. Alternatives are ranked by it, so that only the winner
    /// is compressed thoroughly.
    fn quick_size(&mut self, bytes: &[u8]) -> usize {
        self.size(bytes, false)
    }

    /// The size of `bytes` as a zlib stream, at a quick level or at one `close` to the effort's
    /// own.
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
        let start = if size > HEAP_LIMIT { ZlibWriter::seekable } else { ZlibWriter::new };
        let mut writer = start(&mut spool, self.effort.bulk_level);
        let written = writer.write_all(bytes).and_then(|()| writer.finish()).map(drop);
        written.map_err(spool.failure())?;
        Ok(Compressed { bytes: spool.finish()?, size })
    }

    fn spool(&self) -> Spool {
        Spool::new(self.dir, WINDOW)
    }
}

/// Wraps `bytes` in a zlib stream without compressing them.
fn store_plain(bytes: &[u8]) -> Compressed {
    let mut out = Vec::new();
    Compressor::new(Level::new(0).unwrap_or(Level::FASTEST)).zlib(bytes, &mut out);
    Compressed { bytes: Content::Heap(out), size: bytes.len() }
}

/// Compresses, on all threads, every object of the plan that does not have its stream yet.
pub(super) fn complete(job: &Job<'_>, plan: &mut [Choice], streams: &Streams) -> Result<()> {
    let lacks_stream = |&at: &usize| plan[at].stream.is_none() && job.items()[at].is_new();
    let lacking: Vec<usize> = (0..plan.len()).filter(lacks_stream).collect();
    let mut jobs = turns(&lacking, WINDOW as u64 / 8, |&at| job.items()[at].weight());
    // The longest go first, so that no thread is left to finish one alone.
    let estimate = |batch: &[usize]| batch.iter().map(|&at| plan[at].estimate).sum::<u64>();
    jobs.sort_by_cached_key(|batch| Reverse(estimate(batch) / LONG_JOB));
    let stage = job.options.progress.stage("Compressing", lacking.len());
    let readers = job.survey.inventory.readers();
    let work = |(reader, coder): &mut (ItemReader<'_>, Coder<'_>), batch: &&[usize]| {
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
