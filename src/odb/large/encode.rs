//! Turns a blob into an entry, in one pass and in bounded memory.

use super::extents::{Extents, Origin};
use super::table::{self, Literals, MAX_SEGMENT, Segment};
use super::{Earlier, Entry, Writer, segments};
use crate::codec::delta::forward::{
    BLOCK, Blocks, KEY, STRIDE, Shared, Sketch, Source, fingerprint,
};
use crate::codec::transform;
use crate::error::Result;
use crate::object::ObjectId;
use crate::odb::Sink;

/// Segments that are compressed at a time, side by side and with the same setting.
const BATCH: usize = 16;
/// The segments of a delta are this many times shorter than those of a whole blob, because a read
/// holds one for each delta of its chain.
const DELTA_SHARE: usize = 4;

/// A delta is poor if it replaces over one part in this many of its base.
const POOR_SHARE: u64 = 4;
/// The same for files in which a small change moves or rewrites much else.
const POOR_SHARE_OF_OPAQUE: u64 = 64;
/// In that sum, a copy counts as this many replaced bytes.
const COPY_WEIGHT: u64 = 64;

/// One entry that is being written.
pub(crate) struct Encoder<'a> {
    writer: &'a mut Writer,
    pub(super) earlier: Option<Earlier>,
    sketch: Sketch,
    /// The share at which its delta is poor, if a transform might do better.
    poor_share: Option<u64>,
    extents: Extents,
    literals: Literals,
    /// The literals that are not compressed yet.
    waiting: Vec<u8>,
    /// The bytes that have been compared, and how many of those the earlier version has.
    size: u64,
    shared: u64,
    copies: u64,
    /// Whether the blob so far is the start of the earlier version. While it is, nothing is
    /// recorded, so that a file which has not changed costs no writing.
    is_unchanged: bool,
}

/// Is shown the first block of a blob, and picks the version to compare it with.
pub(crate) type Pick<'a> = dyn Fn(&[u8]) -> Result<Option<Earlier>> + 'a;

/// Hands all of a blob to a sink.
pub(crate) type Feed<'a> = dyn FnMut(&mut Sink<'_>) -> Result<()> + 'a;

impl<'a> Encoder<'a> {
    /// Writes the entry for the blob `id`, which `feed` gives.
    pub(crate) fn run(
        writer: &'a mut Writer,
        id: ObjectId,
        earlier: &Pick<'_>,
        segment_len: usize,
        feed: &mut Feed<'_>,
    ) -> Result<()> {
        let (mut encoder, mut blocks) = (Encoder::new(writer, segment_len), Blocks::default());
        feed(&mut |bytes| blocks.write(bytes, |block| encoder.write(block, earlier)))?;
        encoder.write(blocks.rest(), earlier)?;
        encoder.finish(id)
    }

    /// Begins an entry. The segments of a whole blob get at most `segment_len` bytes.
    pub(super) fn new(writer: &'a mut Writer, segment_len: usize) -> Self {
        let segment_len =
            segment_len.clamp(KEY * DELTA_SHARE, MAX_SEGMENT).next_power_of_two() as u64;
        Encoder {
            writer,
            earlier: None,
            sketch: Sketch::default(),
            poor_share: None,
            extents: Extents::default(),
            literals: Literals { segment_len, ..Literals::default() },
            waiting: Vec::new(),
            size: 0,
            shared: 0,
            copies: 0,
            is_unchanged: false,
        }
    }

    /// Looks at the first block.
    fn begin(&mut self, start: &[u8], earlier: &Pick<'_>) -> Result<()> {
        let is_opaque = transform::is_opaque(start);
        let poor_share = if is_opaque { POOR_SHARE_OF_OPAQUE } else { POOR_SHARE };
        self.poor_share = transform::may_gain(start).then_some(poor_share);
        (self.sketch, self.earlier) = (Sketch::of(start), earlier(start)?);
        self.is_unchanged = self.earlier.is_some();
        if self.may_copy() {
            self.literals.segment_len /= DELTA_SHARE as u64;
        }
        Ok(())
    }

    /// Whether the blob so far is the earlier version byte for byte.
    pub(super) fn is_same_as_earlier(&self) -> bool {
        self.is_unchanged && self.earlier.as_ref().is_some_and(|it| it.bytes.size() == self.size)
    }

    /// Takes the next block of the blob. Only the last may be shorter than a [`BLOCK`].
    pub(super) fn write(&mut self, block: &[u8], earlier: &Pick<'_>) -> Result<()> {
        if block.is_empty() {
            return Ok(());
        }
        if self.size == 0 {
            self.begin(block, earlier)?;
        }
        let shared = self.earlier.as_mut().map(|earlier| earlier.shared_with(block)).transpose()?;
        let mut copies = shared.unwrap_or_default();
        if self.is_unchanged && copies != [Shared { at: 0, from: self.size, len: block.len() }] {
            self.record_unchanged_start()?;
        }
        self.size += block.len() as u64;
        self.shared += copies.iter().map(|copy| copy.len as u64).sum::<u64>();
        self.copies += copies.len() as u64;
        if self.is_unchanged {
            return Ok(());
        }
        if !self.may_copy() {
            copies.clear();
        }
        let mut at = 0;
        for copy in copies {
            self.push_literals(&block[at..copy.at])?;
            self.extents.push(Origin::base(copy.from), copy.len as u64);
            at = copy.end();
        }
        self.push_literals(&block[at..])
    }

    fn may_copy(&self) -> bool {
        self.earlier.as_ref().is_some_and(|earlier| self.size < earlier.copy_limit)
    }

    /// Records the bytes so far, which are those of the earlier version.
    fn record_unchanged_start(&mut self) -> Result<()> {
        self.is_unchanged = false;
        if self.may_copy() {
            self.extents.push(Origin::base(0), self.size);
        } else if let Some(mut earlier) = self.earlier.take() {
            let size = self.size;
            earlier.bytes.ranged.stream(0..size, &mut |bytes| self.push_literals(bytes))?;
            self.earlier = Some(earlier);
        }
        Ok(())
    }

    fn push_literals(&mut self, mut bytes: &[u8]) -> Result<()> {
        let used = self.literals.len + self.waiting.len() as u64;
        self.extents.push(Origin::literal(0, used), bytes.len() as u64);
        let batch = BATCH * self.literals.segment_len as usize;
        while !bytes.is_empty() {
            let part;
            (part, bytes) = bytes.split_at(bytes.len().min(batch - self.waiting.len()));
            self.waiting.extend_from_slice(part);
            if self.waiting.len() == batch {
                self.compress_waiting()?;
            }
        }
        Ok(())
    }

    fn compress_waiting(&mut self) -> Result<()> {
        let Literals { len, segment_len, segments, fingerprints } = &mut self.literals;
        // A segment's length is a multiple of the key's, so no key lies across two batches.
        let keys = self.waiting.windows(KEY).skip((len.next_multiple_of(STRIDE) - *len) as usize);
        fingerprints.extend(keys.step_by(STRIDE as usize).map(fingerprint));
        let compressed = segments::compress(&self.waiting, *segment_len as usize);
        for stored in compressed.map_err(self.writer.failure())? {
            let end = segments.last().map_or(0, |last| last.end) + stored.len() as u64;
            segments.push(Segment { end, crc: crc32fast::hash(&stored) });
            self.writer.append(&stored)?;
        }
        *len += self.waiting.len() as u64;
        self.waiting.clear();
        Ok(())
    }

    /// Ends the entry as that of the blob `id`.
    pub(super) fn finish(mut self, id: ObjectId) -> Result<()> {
        if self.is_unchanged {
            self.record_unchanged_start()?;
        }
        self.compress_waiting()?;
        let table = table::write(&self.extents, &self.literals).map_err(self.writer.failure())?;
        let (is_delta, is_poor) = (self.literals.len < self.size, self.is_poor());
        let entry = Entry {
            id,
            size: self.size,
            previous: self.earlier.as_ref().map(|it| it.id).filter(|_| is_delta || is_poor),
            is_delta,
            is_poor,
            serial: self.earlier.as_ref().map_or(0, |earlier| earlier.serial + 1),
            sketch: self.sketch,
            segment_bytes: self.literals.segments.last().map_or(0, |last| last.end),
            table_bytes: table.len() as u64,
            table_crc: crc32fast::hash(&table),
        };
        self.writer.end_entry(entry, &table);
        Ok(())
    }

    /// Bytes by which the file has grown or shrunk do not count: no transform would save those.
    fn is_poor(&self) -> bool {
        let (Some(earlier), Some(share)) = (&self.earlier, self.poor_share) else { return false };
        let common_size = self.size.min(earlier.bytes.size());
        let edits = self.copies.saturating_sub(self.size.div_ceil(BLOCK as u64));
        let replaced = common_size.saturating_sub(self.shared) + COPY_WEIGHT * edits;
        replaced > common_size / share && !earlier.is_damaged()
    }
}
