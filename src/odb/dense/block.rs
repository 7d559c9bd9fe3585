//! Blocks: a run of records of one kind, as five streams.
//!
//! ```text
//! block  = header, CRC-32 of the header, the payload of each frame in turn
//! header = form, records, blocks back to the parent or 0, 5 * (frames, frame*)
//! frame  = codec, decoded length, stored length, CRC-32 of the payload
//! ```

use std::ops::Range;
use std::path::Path;

use super::frame::{Codec, Frame};
use super::window::Window;
use super::{Parsed, require};
use crate::codec;
use crate::codec::varint::{self, Cursor};
use crate::disk::{self, Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::object::Kind;
use crate::odb::Sink;
use crate::odb::limits::MAX_OBJECT_SIZE;
use crate::workers::map_on_own_threads;

/// Streams in a block.
pub(crate) const STREAMS: usize = 5;
/// The stream that holds a block's text. Those before it hold numbers or ids.
pub(crate) const TEXT: usize = 4;

/// The most records that a block may have.
pub(crate) const MAX_RECORDS: usize = 1 << 16;
/// The most bytes that a block of trees or commits may decode to.
pub(crate) const MAX_STRUCTURED: u64 = 1 << 25;

/// The most threads that decode the frames of one slow stream. Each holds a frame and a coder's
/// tables.
const DECODERS: usize = 4;

/// How the records of a block are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    /// As bytes, whole or copied from a base.
    Deltas(Kind),
    /// As the bytes of blobs, some of which are the opened form of their blob.
    Opened,
    /// As the bytes of blobs or their opened forms, whole or by a numeric delta.
    Numeric,
    /// As edits to the entries of another tree.
    Trees,
    /// As fields.
    Commits,
}

impl Form {
    /// In the order of their numbers in a pack, which start at 1.
    pub(super) const ALL: [Form; 8] = [
        Form::Deltas(Kind::Commit),
        Form::Deltas(Kind::Tree),
        Form::Deltas(Kind::Blob),
        Form::Deltas(Kind::Tag),
        Form::Commits,
        Form::Trees,
        Form::Opened,
        Form::Numeric,
    ];

    pub(crate) fn kind(self) -> Kind {
        match self {
            Form::Deltas(kind) => kind,
            Form::Opened | Form::Numeric => Kind::Blob,
            Form::Trees => Kind::Tree,
            Form::Commits => Kind::Commit,
        }
    }

    /// The kind of the block's objects if they are stored as plain bytes, and `None` if they are
    /// split into fields.
    pub(crate) fn bytes_of(self) -> Option<Kind> {
        matches!(self, Form::Deltas(_) | Form::Opened | Form::Numeric).then(|| self.kind())
    }
}

/// What a block says of itself.
#[derive(Clone, Debug)]
pub(crate) struct BlockHeader {
    pub form: Form,
    pub records: u32,
    /// How many blocks back its parent is, or 0 if it has none. The bases of its deltas lie in the
    /// block itself or in its ancestors.
    pub parent: u32,
    pub streams: [Vec<Frame>; STREAMS],
}

impl BlockHeader {
    pub(super) fn write(&self) -> Vec<u8> {
        let form = Form::ALL.iter().position(|&form| form == self.form);
        let mut out = Vec::from_iter(form.map(|at| at as u8 + 1));
        varint::put(&mut out, self.records.into());
        varint::put(&mut out, self.parent.into());
        for frames in &self.streams {
            varint::put(&mut out, frames.len() as u64);
            frames.iter().for_each(|frame| frame.write(&mut out));
        }
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }

    fn parse(input: &mut Cursor<'_>) -> Parsed<BlockHeader> {
        let mut start = *input;
        let form = Form::ALL.get(usize::from(input.byte()?).wrapping_sub(1));
        let form = *form.ok_or(codec::Error::Invalid("its form is unknown"))?;
        let records = input.up_to(MAX_RECORDS)? as u32;
        let parent = input.up_to(u32::MAX as usize)? as u32;
        let mut header = BlockHeader { form, records, parent, streams: Default::default() };
        for frames in &mut header.streams {
            for _ in 0..input.up_to(1 << 22)? {
                frames.push(Frame::parse(input)?);
            }
        }
        let computed = crc32fast::hash(start.take(input.at)?);
        require(input.word()? == computed || cfg!(fuzzing), "its header fails its CRC")?;
        require(records > 0, "it is empty")?;
        let most = if form.bytes_of().is_some() { 4 * MAX_OBJECT_SIZE } else { MAX_STRUCTURED };
        require(header.decoded_bytes() <= most, "it claims too many bytes")?;
        Ok(header)
    }

    /// Bytes that one stream decodes to.
    pub(crate) fn len(&self, stream: usize) -> u64 {
        self.streams[stream].iter().map(|frame| frame.len as u64).sum()
    }

    /// Bytes that one stream takes in the pack.
    pub(crate) fn stored(&self, stream: usize) -> u64 {
        self.streams[stream].iter().map(|frame| frame.stored as u64).sum()
    }

    pub(crate) fn decoded_bytes(&self) -> u64 {
        (0..STREAMS).map(|stream| self.len(stream)).sum()
    }
}

/// A block as it lies in a pack.
pub(super) struct Block {
    pub header: BlockHeader,
    payloads: [Window; STREAMS],
    /// Bytes that it takes, with its header.
    pub stored: u64,
}

impl Block {
    /// Reads the block with which `bytes` start.
    pub(super) fn parse(bytes: &Window) -> Parsed<Block> {
        let mut input = Cursor::new(bytes);
        let header = BlockHeader::parse(&mut input)?;
        let mut stored = input.at as u64;
        let mut payloads = std::array::from_fn(|_| bytes.clone());
        for (stream, payload) in payloads.iter_mut().enumerate() {
            let end = stored + header.stored(stream);
            *payload = bytes.part(stored..end).ok_or(codec::Error::Truncated)?;
            stored = end;
        }
        Ok(Block { header, payloads, stored })
    }

    /// The frames of a stream, each with its payload.
    fn frames(&self, stream: usize) -> impl Iterator<Item = (&Frame, &[u8])> {
        self.header.streams[stream].iter().scan(&self.payloads[stream][..], |rest, frame| {
            Some((frame, rest.split_off(..frame.stored)?))
        })
    }

    /// Whether a stream is so slow to decode that it is better kept in a temporary file than
    /// decoded again.
    pub(super) fn is_slow(&self, stream: usize) -> bool {
        self.frames(stream).any(|(frame, _)| matches!(frame.codec, Codec::Mixing(_)))
    }

    /// Decodes a whole stream. `path` is the pack's, for errors and to place temporary files.
    pub(super) fn stream(&self, stream: usize, path: &Path) -> Result<Window> {
        self.stream_start(stream, self.header.len(stream), HEAP_LIMIT, path)
    }

    /// Decodes the first `wanted` bytes of a stream. If that is more than `heap`, they go to a
    /// temporary file.
    pub(super) fn stream_start(
        &self,
        stream: usize,
        wanted: u64,
        heap: usize,
        path: &Path,
    ) -> Result<Window> {
        let damaged = |cause| Error::damaged(path, cause);
        let parts = self.parts(stream, &(0..wanted));
        if parts.iter().all(|part| part.frame.codec == Codec::Stored) {
            parts.iter().try_for_each(|part| part.frame.check(part.payload)).map_err(damaged)?;
            let start = self.payloads[stream].part(0..wanted);
            return start.ok_or_else(|| damaged(codec::Error::Truncated));
        }
        let on_heap = wanted <= heap as u64;
        if let ([only], true) = (&parts[..], on_heap) {
            return Ok(Window::new(Content::Heap(only.decode().map_err(damaged)?)));
        }
        let mut spool = Spool::new(disk::parent(path), if on_heap { heap } else { 0 });
        self.decode_range(stream, 0..wanted, path, &mut |bytes| spool.append(bytes))?;
        spool.finish().map(Window::new)
    }

    /// Hands over a stretch of a stream, a frame at a time.
    pub(super) fn decode_range(
        &self,
        stream: usize,
        range: Range<u64>,
        path: &Path,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let together = if self.is_slow(stream) { DECODERS } else { 1 };
        for parts in self.parts(stream, &range).chunks(together) {
            let decode = |part: &Part<'_>| Ok(part.decode());
            for (part, decoded) in parts.iter().zip(map_on_own_threads(parts, together, decode)?) {
                sink(&decoded.map_err(|cause| Error::damaged(path, cause))?[part.wanted.start..])?;
            }
        }
        Ok(())
    }

    /// The frames that overlap a `range` of a decoded stream.
    fn parts(&self, stream: usize, range: &Range<u64>) -> Vec<Part<'_>> {
        let mut start = 0;
        let parts = self.frames(stream).map(|(frame, payload)| {
            let within = |at: u64| at.saturating_sub(start).min(frame.len as u64) as usize;
            let wanted = within(range.start)..within(range.end);
            start += frame.len as u64;
            Part { frame, payload, wanted }
        });
        parts.filter(|part| !part.wanted.is_empty()).collect()
    }

    /// Checks the CRC of every frame.
    pub(super) fn check(&self) -> Parsed<()> {
        let mut frames = (0..STREAMS).flat_map(|stream| self.frames(stream));
        frames.try_for_each(|(frame, payload)| frame.check(payload))
    }
}

/// A frame, and the bytes of it that are wanted.
struct Part<'a> {
    frame: &'a Frame,
    payload: &'a [u8],
    wanted: Range<usize>,
}

impl Part<'_> {
    fn decode(&self) -> Parsed<Vec<u8>> {
        self.frame.decode(self.payload, self.wanted.end)
    }
}
