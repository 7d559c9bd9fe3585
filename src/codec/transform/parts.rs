//! What a transform works with: where `split` puts its parts, and where `join` takes them from.

use std::io::Write;

use super::MAX_OPENED;
use super::kind::StreamKind;
use super::space::{Bytes, Outcome, Shared, Space};
use super::stream::{Allowance, MAX_JOINED, within};
use crate::codec::Error;

/// What the container around some bytes knows of them. It guides `split`, and is not stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// Content of any kind.
    File,
    /// Bytes between the members of a container, which are never split.
    Filler,
    /// The pixels of an image inside a document.
    Picture,
    /// A PDF object stream, whose first object starts at this offset.
    PdfObjects(usize),
    /// A PDF stream in ASCII base 85.
    Ascii85,
    /// The rows of one table or index in a database.
    Rows,
}

/// The length and checksums of a part's content, from which containers derive their fields.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sums {
    pub len: u64,
    pub crc: u32,
    pub adler: u32,
}

impl Sums {
    pub(super) fn of(bytes: &[u8]) -> Sums {
        let mut adler = simd_adler32::Adler32::new();
        adler.write(bytes);
        Sums { len: bytes.len() as u64, crc: crc32fast::hash(bytes), adler: adler.finish() }
    }
}

/// One part, as it lies in its container.
#[derive(Clone)]
pub(super) struct Part<'a> {
    pub bytes: Bytes<'a>,
    /// Describes the plain text, if the part is a stream that was opened.
    pub inflated: Option<Sums>,
}

impl<'a> Part<'a> {
    pub(super) fn plain(bytes: impl Into<Bytes<'a>>) -> Self {
        Part { bytes: bytes.into(), inflated: None }
    }

    /// Describes the plain text of an opened stream, and otherwise the bytes themselves.
    pub(super) fn sums(&self) -> Sums {
        self.inflated.unwrap_or_else(|| Sums::of(&self.bytes))
    }
}

/// Receives the parts that `split` finds. A name may be empty.
pub(super) trait Parts<'a> {
    fn add(&mut self, name: &[u8], role: Role, bytes: Bytes<'a>) -> Outcome<()>;

    /// Adds the stream with which `input` starts, if it starts with one of this kind.
    fn add_stream(
        &mut self,
        kind: &'static StreamKind,
        name: &[u8],
        role: Role,
        input: &'a [u8],
    ) -> Outcome<Option<Part<'a>>>;

    /// The corrections of a stream, for a transform that keeps them in its own recipe. Returns
    /// `None` if the stream should stay closed.
    fn corrections(&mut self, _: &StreamKind, _: &[u8], _: &[u8]) -> Outcome<Option<Shared>> {
        Ok(None)
    }

    fn space(&self) -> &dyn Space;

    /// What the file may still take, and the space for it.
    fn limits(&mut self) -> (&mut Allowance, &dyn Space);

    /// As [`Allowance::decode`], for a transform that takes the text apart itself.
    fn decode(&mut self, kind: &StreamKind, input: &[u8]) -> Outcome<Option<(usize, Shared)>> {
        let (allowance, space) = self.limits();
        allowance.decode(kind, input, space)
    }
}

/// The parts that `join` reads, and the output that it writes.
pub(super) struct Joining<'j, 'a> {
    parts: &'j mut dyn Iterator<Item = Outcome<Part<'a>>>,
    out: &'j mut dyn Write,
    /// Bytes written so far.
    pub at: u64,
    /// Bytes that were made on the way, such as text that was then compressed.
    pub spent: u64,
    /// The most bytes that may be written, if the opened form states a limit of its own.
    pub stated: Option<u64>,
    pub space: &'j dyn Space,
}

impl<'j, 'a> Joining<'j, 'a> {
    pub(super) fn new(
        parts: &'j mut dyn Iterator<Item = Outcome<Part<'a>>>,
        (space, stated): (&'j dyn Space, Option<u64>),
        out: &'j mut dyn Write,
    ) -> Self {
        Joining { parts, out, at: 0, spent: 0, stated, space }
    }

    /// The same, but writing to `out`, for bytes that have to wait for what comes before them.
    pub(super) fn diverted<'d>(&'d mut self, out: &'d mut dyn Write) -> Joining<'d, 'a> {
        Joining::new(self.parts, (self.space, self.stated), out)
    }

    pub(super) fn part(&mut self) -> Outcome<Part<'a>> {
        self.parts.next().ok_or(Error::Invalid("a recipe asks for too many parts"))?
    }

    pub(super) fn put(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.at += bytes.len() as u64;
        within(self.at, self.stated.unwrap_or(MAX_OPENED as u64))?;
        Ok(self.out.write_all(bytes)?)
    }

    /// Counts bytes that are about to be made and not written, so that a small form cannot ask for
    /// endless work.
    pub(super) fn spend(&mut self, bytes: u64) -> Outcome<()> {
        self.spent += bytes;
        within(self.spent, self.stated.unwrap_or(MAX_JOINED))
    }

    /// Takes the next part, writes it as it is, and returns it.
    pub(super) fn put_part(&mut self) -> Outcome<Part<'a>> {
        let part = self.part()?;
        self.put(&part.bytes).map(|()| part)
    }

    /// Whether every part has been taken.
    pub(super) fn is_done(&mut self) -> bool {
        self.parts.next().is_none()
    }
}
