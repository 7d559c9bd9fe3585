//! Decodes the files that are one compressed text and no more: bzip2, zstd and xz.
//!
//! zstd is decoded by its own library, which reads more than a dense pack can open.

use std::io::{self, Read as _};

use zstd::stream::raw::{DParameter, Decoder, Operation};

use super::{Archive, Content, Listing, Member, keep_bytes, keep_stray};
use crate::codec::transform::{Failure, Shared, Sink};
use crate::codec::{self, bzip2};
use crate::compare::read::{Flaw, Opening, Read};

pub(super) const XZ_START: &[u8] = b"\xfd7zXZ\0";
const ZSTD_START: &[u8] = b"\x28\xb5\x2f\xfd";

/// The bytes that are decoded at a time.
const PIECE: usize = 128 << 10;

/// The most text that a decoder may have to remember, as a power of two. Any more would be past the
/// limit on an archive. The memory is used only as far as there is text.
const WINDOW_BITS: u32 = 31;

/// Takes a frame that zstd skips off `bytes`, and gives its content.
fn take_skippable<'b>(bytes: &mut &'b [u8]) -> Option<&'b [u8]> {
    let [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ref rest @ ..] = **bytes else { return None };
    let content;
    (content, *bytes) = rest.split_at_checked(u32::from_le_bytes([a, b, c, d]) as usize)?;
    Some(content)
}

pub(super) fn is_zstd(mut bytes: &[u8]) -> bool {
    take_skippable(&mut bytes);
    bytes.starts_with(ZSTD_START)
}

/// Why decoding stopped.
enum Stop {
    Ours(Failure),
    /// What a library said of the data.
    Library(io::Error),
}

impl<T: Into<Failure>> From<T> for Stop {
    fn from(failure: T) -> Stop {
        Stop::Ours(failure.into())
    }
}

impl Opening<'_> {
    /// Lists a file of one of these formats, as one member with no name.
    pub(super) fn list_stream<'a>(&mut self, archive: Archive, file: &[u8]) -> Read<Listing<'a>> {
        let (used, text, skipped) = self.decode(archive, file)?;
        let mut listing = Listing::default();
        for content in skipped {
            keep_bytes("skippable frame", content, &mut listing.unread, &mut self.budget)?;
        }
        keep_stray(&file[used..], &mut listing.unread, &mut self.budget)?;
        listing.members.push(Member { content: Content::Made(text), ..Member::default() });
        Ok(listing)
    }

    /// The length of the streams at the start of `file`, their text, and what they hold besides.
    pub(in crate::compare::read) fn decode<'f>(
        &mut self,
        archive: Archive,
        file: &'f [u8],
    ) -> Read<(usize, Shared, Vec<&'f [u8]>)> {
        let mut skipped = Vec::new();
        let decoded = self.unpacker.collect(|text| match archive {
            Archive::Bzip2 => Ok(bzip2::decode(file, bzip2::blocks_at_once(), text)?),
            Archive::Zstd => zstd(file, &mut skipped, text),
            _ => xz(file, text),
        });
        match decoded {
            Ok((used, text)) => Ok((used, text, skipped)),
            Err(Stop::Ours(failure)) => Err(self.unpacking_failure(archive.name(), failure)),
            Err(Stop::Library(cause)) => Err(Flaw::not_valid(archive.name(), cause)),
        }
    }
}

/// Decodes the frames at the start of `file`, and gives their length.
fn zstd<'f>(
    file: &'f [u8],
    skipped: &mut Vec<&'f [u8]>,
    text: &mut Sink<'_>,
) -> Result<usize, Stop> {
    /// The frames of `pzstd` and of the seekable format that only say where the others lie.
    fn is_layout(content: &[u8], rest: &[u8]) -> bool {
        let next_len = || zstd::zstd_safe::find_frame_compressed_size(rest).unwrap_or(0) as u32;
        content.len() == 4 && content == next_len().to_le_bytes()
            || rest.is_empty() && content.ends_with(b"\xb1\xea\x92\x8f")
    }
    let mut decoder = Decoder::new().map_err(Stop::Library)?;
    let bits = WINDOW_BITS.min(usize::BITS - 2);
    decoder.set_parameter(DParameter::WindowLogMax(bits)).map_err(Stop::Library)?;
    let (mut rest, mut piece) = (file, vec![0; PIECE]);
    loop {
        if let Some(content) = take_skippable(&mut rest) {
            skipped.extend((!content.is_empty() && !is_layout(content, rest)).then_some(content));
            continue;
        } else if !rest.starts_with(ZSTD_START) {
            return Ok(file.len() - rest.len());
        }
        loop {
            let status = decoder.run_on_buffers(rest, &mut piece).map_err(Stop::Library)?;
            rest = &rest[status.bytes_read..];
            text(&piece[..status.bytes_written])?;
            if status.remaining == 0 {
                break;
            } else if rest.is_empty() && status.bytes_written == 0 {
                return Err(codec::Error::Truncated.into());
            }
        }
    }
}

/// Decodes the streams that are all of `file`, and gives their length.
fn xz(file: &[u8], text: &mut Sink<'_>) -> Result<usize, Stop> {
    let mut reader = lzma_rust2::XzReader::new_mem_limit(file, true, 1 << (WINDOW_BITS - 10));
    let mut piece = vec![0; PIECE];
    loop {
        match reader.read(&mut piece).map_err(Stop::Library)? {
            0 => return Ok(file.len()),
            len => text(&piece[..len])?,
        }
    }
}
