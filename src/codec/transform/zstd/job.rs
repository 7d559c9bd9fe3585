//! Codes the blocks of a *job*, in either direction, and writes them.
//!
//! A job is a stretch of a frame that was compressed by itself, after a look at the *lead*: the end
//! of the text before it. zstd gives each to a thread, and so jobs can be rebuilt side by side too.
//! A frame that was compressed on one thread is one job.

use std::ops::Range;

use super::block::{Block, Recent, Sequence};
use super::chains::{Chains, MAX_RING_LOG};
use super::contexts::{
    ANOTHER_BLOCK, KIND, MISSED, OTHER_LENGTH, SAME_LENGTH, SPLIT, SPLIT_SIZE, VERBATIM,
};
use super::finder::Finder;
use super::frame::{Kind, MAX_BLOCK, Packed};
use super::misses::{MISMATCH, Misses};
use super::model::{Model, Release};
use super::scan::Bounds;
use super::tables::{code_bytes, code_tables};
use super::write::{Symbols, Writer};
use crate::codec::Parsed;
use crate::codec::transform::channel::Channel;

/// The corrections of a job are cut into strings of this many blocks, so that none is large.
pub(super) const BLOCKS_IN_STRING: usize = 128;
/// Since 1.5.7, zstd ends a block early where the text changes, at a multiple of this.
const SPLIT_UNIT: usize = 8 << 10;
/// The length of a shorter block is always spelled out, so that short corrections cannot describe
/// a huge number of blocks.
const SHORTEST_REPEATED: usize = 64;
/// The bits of a block's length.
const LENGTH_BITS: u32 = 18;

/// Where a job lies in the text of its frame.
#[derive(Clone)]
pub(super) struct Extent {
    pub text: Range<usize>,
    pub lead: usize,
}

pub(super) struct Job<'t> {
    model: Model,
    /// The text up to the end of the job. It starts later as the job goes on, so that positions
    /// fit in 32 bits.
    text: &'t [u8],
    ends_frame: bool,
    /// Those of the next block.
    bounds: Bounds,
    /// Where the stream's buffer was, or will next be, handed to the compressor.
    buffered: usize,
    /// The bytes that the buffer held when it last began again, or 0.
    lap: usize,
    recent: Recent,
    finder: Finder,
    chains: Option<Chains>,
    writer: Writer,
    /// Of the last block that had an unusual length, that length; and whether the last block had one.
    other_length: (usize, bool),
    /// Whether the sequences of the last compressed block were not all as predicted.
    pub was_missed: bool,
    pub is_done: bool,
    /// The last block, and room for the work on the next.
    block: Block,
    predicted: Vec<Sequence>,
    symbols: Symbols,
}

impl<'t> Job<'t> {
    /// A job in the frame with this `text`. Its lead is at most the window, and within the text.
    pub(super) fn new(model: Model, text: &'t [u8], extent: &Extent) -> Self {
        let (window, is_first) = (model.window(), extent.text.start == 0);
        // Position 0 marks an empty slot, so it is kept out of reach unless it starts the frame.
        let origin = extent.text.start.saturating_sub(window + 1);
        let (ends_frame, text) = (extent.text.end == text.len(), &text[origin..extent.text.end]);
        let start = extent.text.start - origin;
        let floor = start - extent.lead;
        Job {
            model,
            text,
            ends_frame,
            bounds: Bounds { start, floor, seam: floor, window },
            buffered: start,
            lap: 0,
            recent: if is_first { Recent::AT_START } else { Recent::default() },
            finder: Finder::new(&model, &text[..start], floor),
            chains: model.has_chains.then(|| Chains::new(window.min(text.len() - floor), floor)),
            writer: Writer::default(),
            other_length: (0, false),
            was_missed: false,
            is_done: false,
            block: Block::default(),
            predicted: Vec::new(),
            symbols: Symbols::new(),
        }
    }

    /// Codes the next block and appends it to `out`. When encoding, `real` is that block, taken
    /// apart and as it lies in its frame.
    pub(super) fn code_block(
        &mut self,
        channel: &mut impl Channel,
        (real, packed): (&Block, Option<Packed<'_>>),
        out: &mut Vec<u8>,
    ) -> Parsed<()> {
        self.slide();
        let (start, written) = (self.bounds.start, out.len());
        let end = start + self.code_length(channel, real.len)?;
        if self.lap > 0 {
            // New text has taken the place of the oldest in the buffer.
            let overwritten = self.buffered.min(self.text.len()).saturating_sub(self.lap);
            self.bounds.floor = overwritten.min(self.bounds.seam);
        }
        let kind = channel.tree(KIND + 4 * self.block.kind as usize, 2, real.kind as usize);
        self.block.kind = Kind::numbered(kind)?;
        // An encoder searches a block before it knows how it will write it.
        let searched = (&self.text[..end], self.bounds);
        self.finder.predict(&self.model, searched, self.recent, &mut self.predicted);
        out.extend([0; Packed::HEADER]);
        let mut size = end - start;
        match self.block.kind {
            Kind::Raw => out.extend_from_slice(&self.text[start..end]),
            Kind::Run => out.push(self.text[start..end].first().copied().unwrap_or(0)),
            Kind::Compressed => {
                self.code_sequences(channel, end, &real.sequences)?;
                self.symbols.gather(&self.text[start..end], &self.block.sequences);
                let known = (&self.model, self.writer.code.as_ref());
                code_tables(channel, known, &self.symbols, real, &mut self.block);
                self.writer.write(&self.block, &self.symbols, out)?;
                size = out.len() - written - Packed::HEADER;
            }
        }
        let is_followed = packed.is_some_and(|packed| !packed.is_last);
        self.is_done =
            end == self.text.len() && !(self.ends_frame && channel.bit(ANOTHER_BLOCK, is_followed));
        let header = Packed::header(self.block.kind, self.is_done && self.ends_frame, size);
        out[written..][..Packed::HEADER].copy_from_slice(&header);
        // The format leaves a few more choices, such as needlessly wide fields, that no common
        // encoder makes. A block with one is kept as it is.
        let bytes = packed.map_or(&[][..], |packed| packed.bytes);
        if channel.bit(VERBATIM, out[written..] != *bytes) {
            out.splice(written.., code_bytes(channel, LENGTH_BITS, bytes));
        }
        self.bounds.start = end;
        Ok(())
    }

    /// Codes how much text the block has, and follows the stream's ring buffer.
    fn code_length(&mut self, channel: &mut impl Channel, real: usize) -> Parsed<usize> {
        let (at, full) = (self.bounds.start, self.model.block());
        if self.model.is_streamed && self.buffered == at {
            // The buffer has room for a window and a block, and begins again when no block fits.
            if at - self.bounds.seam > self.bounds.window {
                (self.lap, self.bounds.seam) = (at - self.bounds.seam, at);
            }
            self.buffered = at + full;
        }
        let left = self.text.len() - at;
        let usual = left.min(if self.model.is_streamed { self.buffered - at } else { full });
        let (last, was_other) = &mut self.other_length;
        *was_other =
            left == 0 || channel.bit(OTHER_LENGTH + usize::from(*was_other), real != usual);
        if !*was_other {
            return Ok(usual);
        }
        let may_be_split = self.model.release >= Release::V157 && usual == MAX_BLOCK;
        if may_be_split && channel.bit(SPLIT, real > 0 && real.is_multiple_of(SPLIT_UNIT)) {
            let more = channel.tree(SPLIT_SIZE, 4, (real / SPLIT_UNIT).saturating_sub(1));
            return Ok(SPLIT_UNIT * (1 + more));
        }
        if *last < SHORTEST_REPEATED || !channel.bit(SAME_LENGTH, real == *last) {
            *last = channel.raw(LENGTH_BITS, real);
        }
        // The stream was flushed here.
        self.buffered = at + *last;
        (*last <= left.min(full)).then_some(*last).ok_or(MISMATCH)
    }

    fn code_sequences(
        &mut self,
        channel: &mut impl Channel,
        end: usize,
        real: &[Sequence],
    ) -> Parsed<()> {
        self.was_missed =
            channel.bit(MISSED + usize::from(self.was_missed), real != self.predicted);
        let sequences = &mut self.block.sequences;
        if self.was_missed {
            let Bounds { start: anchor, window, .. } = self.bounds;
            let (chains, text, recent) = (self.chains.as_mut(), self.text, self.recent);
            sequences.clear();
            let misses = Misses { channel, chains, text, anchor, end, window, recent };
            misses.code(&self.predicted, real, sequences)?;
        } else {
            std::mem::swap(sequences, &mut self.predicted);
        }
        self.recent.follow_all(sequences);
        Ok(())
    }

    /// Drops text that is far out of reach. This changes no prediction.
    fn slide(&mut self) {
        let ring = if self.model.has_chains { 1 << MAX_RING_LOG } else { 0 };
        let by = 8 * self.bounds.window.max(self.model.largest_table()).max(ring);
        if self.bounds.start >= 2 * by {
            let Bounds { start, floor, seam, .. } = &mut self.bounds;
            for position in [start, floor, seam, &mut self.buffered] {
                *position = position.saturating_sub(by);
            }
            self.text = &self.text[by..];
            self.finder.shift(by);
            self.chains.iter_mut().for_each(|chains| chains.shift(by));
        }
    }
}
