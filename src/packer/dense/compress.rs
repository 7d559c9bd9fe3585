//! Cuts the streams of blocks into frames, compresses those on all threads, and writes them.

use std::ops::Range;

use super::SPOOL_ON_HEAP;
use super::noise::is_noise;
use super::zstd_frame::{self, FRAME};
use crate::codec::features::{CONTAINERS, DATABASES, OF_TRANSFORMS, WINDOWS};
use crate::codec::mixing::{self, Model};
use crate::disk::Content;
use crate::error::{Error, Result};
use crate::object::{Kind, ObjectId};
use crate::odb::dense::block::{BlockHeader, Form, STREAMS, TEXT};
use crate::odb::dense::frame::{Codec, Frame};
use crate::odb::dense::{Coder, DenseWriter};
use crate::packer::shared_spool::SharedSpool;
use crate::packer::{Job, PackOptions};
use crate::sort;
use crate::workers;

/// The zstd levels that differ noticeably. Each step of `--effort` from the default moves one place
/// along this list.
const LEVELS: [i32; 7] = [1, 3, 6, 12, 17, 19, 22];
/// A history with this many blobs counts as long.
const LONG_HISTORY: u64 = 250;
/// Streams of up to this many bytes in all get a slow level, since they take a tenth of a second at
/// any level.
const ALWAYS_THOROUGH: u64 = 256 << 10;

/// The longest frame of numbers on which `--max` tries all of its models. A longer one gets only
/// the model for numbers.
const EVERY_MODEL: usize = 256 << 10;

/// A stream is tested for noise in pieces of this many bytes.
const PROBE: usize = 64 << 10;

/// The most blocks, and the most bytes of their streams, that are held in memory for each thread.
const BATCH_BLOCKS: usize = 8;
const BATCH_BYTES: u64 = 32 << 20;

/// A block before it is compressed.
pub(super) struct Streams {
    pub form: Form,
    pub records: u32,
    pub parent: u32,
    pub has_opened: bool,
    pub all: [Content; STREAMS],
}

/// One or more blocks whose streams are made only when their turn comes, to save memory.
pub(super) struct Draft<'a> {
    /// About how many bytes their streams will hold.
    pub bytes: u64,
    pub has_opened: bool,
    pub make: Box<dyn Fn() -> Result<Vec<Streams>> + Sync + 'a>,
}

/// A frame before it is compressed.
struct Cut<'a> {
    block: usize,
    stream: usize,
    bytes: &'a [u8],
    /// What the bytes are like, or `None` if they are noise.
    model: Option<Model>,
    has_opened: bool,
}

/// Compresses and writes the blocks of one pack.
pub(super) struct Output<'a> {
    job: &'a Job<'a>,
    coder: Coder,
    level: i32,
    /// The zstd level for blocks that hold opened files.
    opened_level: i32,
    threads: usize,
}

impl<'a> Output<'a> {
    pub(super) fn new(
        job: &'a Job<'a>,
        coder: Coder,
        threads: usize,
        (drafts, features): (&[Draft<'_>], u32),
    ) -> Self {
        let left = |opened| drafts.iter().filter(move |draft| draft.has_opened == opened);
        let [plain, opened] =
            [false, true].map(|opened| left(opened).map(|draft| draft.bytes).sum());
        let opened_level = with_effort(opened_level(opened, features), job.options);
        Output {
            job,
            coder,
            level: with_effort(level(job, plain), job.options),
            opened_level,
            threads,
        }
    }

    /// Compresses and writes `drafts`, a batch at a time. `ids` yields the id of each of their
    /// records.
    pub(super) fn write(
        &self,
        drafts: &[Draft<'_>],
        ids: &mut dyn Iterator<Item = ObjectId>,
        writer: &mut DenseWriter,
    ) -> Result<()> {
        let stage = self.job.options.progress.stage("Compressing", drafts.len());
        let (mut bytes, mut count) = (0, 0);
        let batches = drafts.chunk_by(|last, _| {
            (bytes, count) = (bytes + last.bytes, count + 1);
            let goes_on =
                bytes < BATCH_BYTES * self.threads as u64 && count < BATCH_BLOCKS * self.threads;
            if !goes_on {
                (bytes, count) = (0, 0);
            }
            goes_on
        });
        for batch in batches {
            let made = workers::run(batch, self.threads, || (), |(), draft| (draft.make)())?;
            self.write_blocks(&made.into_iter().flatten().collect::<Vec<_>>(), ids, writer)?;
            stage.advance(batch.len())?;
        }
        Ok(())
    }

    fn write_blocks(
        &self,
        blocks: &[Streams],
        ids: &mut dyn Iterator<Item = ObjectId>,
        writer: &mut DenseWriter,
    ) -> Result<()> {
        let cuts: Vec<Cut<'_>> = blocks.iter().enumerate().flat_map(cut_block).collect();
        // The longest frames go first, so that no thread is left to finish one alone at the end.
        let mut longest_first = Vec::from_iter(0..cuts.len());
        sort::by_key(&mut longest_first, |&at| std::cmp::Reverse(cuts[at].bytes.len()));
        let spooled = SharedSpool::new(self.job.scratch, SPOOL_ON_HEAP);
        let work = |(): &mut (), &at: &usize| Ok((at, self.compress(&cuts[at], &spooled)?));
        let mut done = workers::run(&longest_first, self.threads, || (), work)?;
        sort::by_key(&mut done, |&(at, _)| at);
        let spooled = spooled.finish()?;

        let mut frames = cuts.iter().zip(done).peekable();
        for (place, &Streams { form, records, parent, .. }) in blocks.iter().enumerate() {
            let mut header = BlockHeader { form, records, parent, streams: Default::default() };
            let mut payloads = Vec::new();
            while let Some((cut, (_, (frame, range)))) =
                frames.next_if(|next| next.0.block == place)
            {
                header.streams[cut.stream].push(frame);
                payloads.push(range.map_or(cut.bytes, |range| &spooled[range]));
            }
            writer.add(&header, ids.take(records as usize), payloads.into_iter())?;
        }
        Ok(())
    }

    /// Compresses one frame into the spool. Returns its header and its range in the spool, or no
    /// range if compression did not help and the frame is stored as it is.
    fn compress(
        &self,
        cut: &Cut<'_>,
        spooled: &SharedSpool,
    ) -> Result<(Frame, Option<Range<usize>>)> {
        let len = cut.bytes.len();
        let level = match cut.model {
            None => 1,
            Some(_) if cut.has_opened => self.opened_level,
            Some(_) => self.level,
        };
        let failure = Error::io("compress a pack in", self.job.scratch);
        let models: &[Model] = match cut.model.filter(|_| self.coder == Coder::Mixing) {
            None => &[],
            Some(Model::Text) => &[Model::Text],
            Some(_) if len > EVERY_MODEL => &[Model::Numbers],
            Some(_) => &[Model::Numbers, Model::Records, Model::Text],
        };
        let mixed =
            models.iter().map(|&model| (Codec::Mixing(model), mixing::encode(model, cut.bytes)));
        let mixed = mixed.filter(|(codec, coded)| codec.allows(coded.len(), len));
        let (codec, payload) = match mixed.min_by_key(|(_, coded)| coded.len()) {
            Some(mixed) => mixed,
            None => (Codec::Zstd, zstd_frame::compress(cut.bytes, level).map_err(failure)?),
        };
        if payload.len() >= len || !codec.allows(payload.len(), len) {
            return Ok((Frame::new(Codec::Stored, len, cut.bytes), None));
        }
        Ok((Frame::new(codec, len, &payload), Some(spooled.put(&payload)?)))
    }
}

/// The zstd level for blocks without opened files, whose streams have `left` bytes in all.
///
/// Where deltas have shrunk a long history to very little, a slow level takes no longer than
/// finding the deltas did. Where they have not, it would take ten times as long as all the rest.
fn level(job: &Job<'_>, left: u64) -> i32 {
    let closed = job.items().iter().filter(|item| item.opened.is_none());
    let content = closed.fold(0u64, |sum, item| sum.saturating_add(item.size));
    let blobs = job.items().iter().filter(|item| item.kind == Kind::Blob).count() as u64;
    let shrinkage = content / LONG_HISTORY * blobs.min(LONG_HISTORY) / left.max(1);
    match shrinkage {
        64.. => 19,
        12.. => 17,
        _ if left <= ALWAYS_THOROUGH => 17,
        _ if blobs >= LONG_HISTORY => 12,
        _ => 6,
    }
}

/// The zstd level for blocks with opened files, whose streams have `left` bytes in all. It is high,
/// because it has to beat the compression that the files came with, and because opening them took
/// longer than a middling level does. Neither holds for large databases, which have no
/// containers among their `features`, and get the level of any other bulk data.
fn opened_level(left: u64, features: u32) -> i32 {
    let was_compressed = features & OF_TRANSFORMS & !(DATABASES | WINDOWS) != 0;
    match left >> 20 {
        16.. if !was_compressed => 6,
        4.. if !was_compressed => 12,
        ..8 => 19,
        8..64 => 17,
        _ => 12,
    }
}

/// The zstd level for trying whether to open files. It is quick, and hardly higher than the level
/// that they will get, so a trial does not promise too much.
pub(super) fn trial_level(options: &PackOptions) -> i32 {
    with_effort(opened_level(u64::MAX, CONTAINERS), options).min(9)
}

/// Adjusts the level that is `usual` at the default effort to the effort that was asked for.
fn with_effort(usual: i32, options: &PackOptions) -> i32 {
    let rung = LEVELS.partition_point(|&level| level < usual) + usize::from(options.effort);
    LEVELS[rung.saturating_sub(PackOptions::default().effort.into()).min(LEVELS.len() - 1)]
}

/// Cuts the streams of a block into frames. Noise gets frames of its own, so that no time is spent
/// on it by a slow coder.
fn cut_block((block, streams): (usize, &Streams)) -> Vec<Cut<'_>> {
    let (mut cuts, has_opened) = (Vec::new(), streams.has_opened);
    for (stream, content) in streams.all.iter().enumerate() {
        let model = if stream == TEXT { Model::Text } else { Model::Numbers };
        let verdicts: Vec<bool> = content.chunks(PROBE).map(is_noise).collect();
        let mut rest = &content[..];
        for run in verdicts.chunk_by(|a, b| a == b) {
            let alike;
            (alike, rest) = rest.split_at(rest.len().min(run.len() * PROBE));
            // As few frames as possible, all of about the same length.
            let frames = alike.chunks(alike.len().div_ceil(alike.len().div_ceil(FRAME)));
            let model = (!run[0]).then_some(model);
            cuts.extend(frames.map(|bytes| Cut { block, stream, bytes, model, has_opened }));
        }
    }
    cuts
}
