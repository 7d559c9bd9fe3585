//! Finds the frames of a stream and the blocks of a frame (RFC 8878), without decoding them.

use crate::codec::transform::recipe::little_endian;
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

pub(super) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The most bytes of text in a block.
pub(super) const MAX_BLOCK: usize = 128 << 10;
/// A match may reach back 2 to this power, which is also the default limit of `zstd -d`.
pub(super) const MAX_WINDOW_LOG: u32 = 27;

/// The bits of a frame's first byte, its *descriptor*.
const HAS_CHECKSUM: u8 = 4;
const RESERVED: u8 = 8;
const SINGLE_SEGMENT: u8 = 32;

/// The header of a frame, from after the magic number to before the size of the content.
#[derive(Clone, Copy)]
pub(super) struct Header<'a>(pub &'a [u8]);

impl<'a> Header<'a> {
    pub(super) fn take(input: &mut Cursor<'a>) -> Parsed<Self> {
        let &descriptor = input.rest().first().ok_or(Error::Truncated)?;
        require(descriptor & RESERVED == 0, "a zstd frame sets a reserved bit")?;
        let window = usize::from(descriptor & SINGLE_SEGMENT == 0);
        let bytes = input.take(1 + window + [0, 1, 2, 4][usize::from(descriptor & 3)])?;
        require(little_endian(&bytes[1 + window..]) == 0, "a zstd frame needs a dictionary")?;
        Ok(Header(bytes))
    }

    pub(super) fn has_checksum(self) -> bool {
        self.0[0] & HAS_CHECKSUM != 0
    }

    /// The width of the field with the size of the content, and what is added to its value.
    fn size_field(self) -> (usize, u64) {
        match self.0[0] >> 6 {
            0 => (usize::from(self.0[0] & SINGLE_SEGMENT != 0), 0),
            1 => (2, 256),
            flag => (1 << flag, 0),
        }
    }

    /// The whole header of a frame with `len` bytes of text.
    pub(super) fn complete(self, len: usize) -> Vec<u8> {
        let (width, least) = self.size_field();
        [&MAGIC, self.0, &(len as u64).wrapping_sub(least).to_le_bytes()[..width]].concat()
    }
}

/// A frame with text in it, whose blocks are all there.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a> {
    pub header: Header<'a>,
    /// The size of the content, if the header states it.
    pub size: Option<u64>,
    pub blocks: &'a [u8],
    pub checksum: Option<u32>,
}

impl Frame<'_> {
    /// How far back a match may reach.
    pub(super) fn window(&self) -> usize {
        let stated = match *self.header.0 {
            [descriptor, window, ..] if descriptor & SINGLE_SEGMENT == 0 => {
                u64::from(8 + (window & 7)) << (7 + (window >> 3))
            }
            _ => self.size.unwrap_or(0),
        };
        stated.min(1 << MAX_WINDOW_LOG) as usize
    }
}

/// What a stream is a run of.
pub(super) enum Item<'a> {
    Frame(Frame<'a>),
    /// All the bytes of a frame that decoders skip.
    Skippable(&'a [u8]),
}

/// Whether `bytes` start with the magic number of a skippable frame.
pub(super) fn is_skippable(bytes: &[u8]) -> bool {
    matches!(bytes, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

/// Takes a frame of either kind off `input`, if a whole one is next.
pub(super) fn next_item<'a>(input: &mut Cursor<'a>) -> Option<Item<'a>> {
    let mut after = *input;
    let item = take_item(&mut after).ok()?;
    *input = after;
    Some(item)
}

fn take_item<'a>(input: &mut Cursor<'a>) -> Parsed<Item<'a>> {
    let start = input.rest();
    if input.take(4)? != MAGIC {
        require(is_skippable(start), "this is not a zstd frame")?;
        let len = input.word()? as usize;
        return input.take(len).map(|_| Item::Skippable(&start[..8 + len]));
    }
    let header = Header::take(input)?;
    let (width, least) = header.size_field();
    let size = little_endian(input.take(width)?) + least;
    let blocks = input.rest();
    while !Packed::take(input)?.is_last {}
    let blocks = &blocks[..blocks.len() - input.rest().len()];
    let checksum = header.has_checksum().then(|| input.word()).transpose()?;
    Ok(Item::Frame(Frame { header, size: (width > 0).then_some(size), blocks, checksum }))
}

/// How a block holds its text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    Raw = 0,
    /// One byte, repeated.
    Run = 1,
    #[default]
    Compressed = 2,
}

impl Kind {
    pub(super) fn numbered(number: usize) -> Parsed<Kind> {
        let kind = [Kind::Raw, Kind::Run, Kind::Compressed].get(number).copied();
        kind.ok_or(Error::Invalid("a zstd block is of an unknown kind"))
    }
}

/// A block as it lies in its frame.
#[derive(Clone, Copy)]
pub(super) struct Packed<'a> {
    pub kind: Kind,
    pub is_last: bool,
    /// The bytes of text, or in a compressed block the bytes after the header.
    pub size: usize,
    /// The whole block, with its header.
    pub bytes: &'a [u8],
}

impl<'a> Packed<'a> {
    pub(super) const HEADER: usize = 3;

    pub(super) fn take(input: &mut Cursor<'a>) -> Parsed<Self> {
        let start = input.rest();
        let header = little_endian(input.take(Self::HEADER)?) as usize;
        let (kind, size) = (Kind::numbered(header >> 1 & 3)?, header >> 3);
        require(size <= MAX_BLOCK, "a zstd block is too long")?;
        let content = input.take(if kind == Kind::Run { 1 } else { size })?;
        let bytes = &start[..Self::HEADER + content.len()];
        Ok(Packed { kind, is_last: header & 1 == 1, size, bytes })
    }

    pub(super) fn header(kind: Kind, is_last: bool, size: usize) -> [u8; 3] {
        let [bytes @ .., _] =
            ((size as u32) << 3 | (kind as u32) << 1 | u32::from(is_last)).to_le_bytes();
        bytes
    }

    pub(super) fn content(&self) -> &'a [u8] {
        &self.bytes[Self::HEADER..]
    }
}

/// The checksum of a frame with this text.
pub(super) fn checksum(text: &[u8]) -> u32 {
    twox_hash::XxHash64::oneshot(0, text) as u32
}
