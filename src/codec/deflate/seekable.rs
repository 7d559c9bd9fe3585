//! Zlib streams that can be read from the middle.
//!
//! A *seekable* stream is an ordinary zlib stream, which any decoder reads. Its content is cut into
//! *sections* of 1 MiB, and no match reaches back into an earlier section. Each section begins on a
//! byte boundary, after a *marker* made of blocks that hold nothing:
//!
//! ```text
//! stream = zlib header, (marker, the blocks of a section)+, Adler-32
//! marker = 02 00 00 00 ff ff 02 00 00 00 ff ff    twice an empty fixed and an empty stored block
//! ```
//!
//! So a reader finds the sections by searching for the marker, which is some fifty times as fast as
//! inflating. The same bytes can occur inside a section too. There are then more markers than
//! sections, and the stream has to be read from its start like any other.

use std::ops::Range;

use super::Decompressor;
use super::zlib::HEADER_BYTES;
use crate::codec::Error;

/// Larger sections compress a little better; smaller ones make a short read cheaper.
pub(crate) const SECTION: usize = 1 << 20;

pub(super) const MARKER: [u8; 12] = [2, 0, 0, 0, 0xff, 0xff, 2, 0, 0, 0, 0xff, 0xff];

/// The bytes searched in one step: few enough to be still cached when the caller is shown them.
const STEP: usize = 128 << 10;

/// Whether a zlib stream was written as a seekable one.
pub(crate) fn has_marker(stream: &[u8]) -> bool {
    stream.get(HEADER_BYTES..).is_some_and(|blocks| blocks.starts_with(&MARKER))
}

/// Where the sections of a seekable stream lie.
pub(crate) struct Sections {
    /// The offset in the stream of each section's first block.
    starts: Vec<usize>,
    /// The bytes that the whole stream inflates to.
    size: u64,
}

impl Sections {
    /// Finds the sections of `stream`, which inflates to `size` bytes, or gives `None` if it is not
    /// seekable. If it is, `inspect` has been shown all of it, so that a checksum costs no second
    /// pass through memory.
    pub(crate) fn find(stream: &[u8], size: u64, mut inspect: impl FnMut(&[u8])) -> Option<Self> {
        if !has_marker(stream) {
            return None;
        }
        let (finder, mut starts) = (memchr::memmem::Finder::new(&MARKER), Vec::new());
        let count = size.div_ceil(SECTION as u64);
        for (step, bytes) in stream.chunks(STEP).enumerate() {
            // A marker may straddle two steps, so the search goes a little way into the next.
            let from = (step * STEP).max(starts.last().copied().unwrap_or(0));
            let to = stream.len().min((step + 1) * STEP + MARKER.len() - 1);
            starts.extend(finder.find_iter(&stream[from..to]).map(|at| from + at + MARKER.len()));
            if starts.len() as u64 > count {
                return None;
            }
            inspect(bytes);
        }
        (starts.len() as u64 == count).then_some(Sections { starts, size })
    }

    /// The part of the content that lies in the same section as the byte at `offset`.
    pub(crate) fn around(&self, offset: u64) -> Range<u64> {
        let start = offset - offset % SECTION as u64;
        start..self.size.min(start + SECTION as u64)
    }

    /// Replaces `out` by the section that has the byte at `offset`, which is less than the size.
    /// No checksum covers a section, so the caller must check the stream or the whole content.
    pub(crate) fn inflate(
        &self,
        stream: &[u8],
        offset: u64,
        decompressor: &mut Decompressor,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let (number, range) = ((offset / SECTION as u64) as usize, self.around(offset));
        let end = self.starts.get(number + 1).copied().unwrap_or(stream.len());
        out.resize((range.end - range.start) as usize, 0);
        let written = decompressor.prefix(&stream[self.starts[number]..end], out)?;
        if written == out.len() { Ok(()) } else { Err(Error::Truncated) }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::codec::deflate::{Level, ZlibWriter};

    fn seekable(content: &[u8], level: Level) -> Vec<u8> {
        let mut writer = ZlibWriter::seekable(Vec::new(), level);
        writer.write_all(content).unwrap();
        let stream = writer.finish().unwrap();
        assert!(miniz_oxide::inflate::decompress_to_vec_zlib(&stream).unwrap() == content);
        stream
    }

    #[test]
    fn each_section_inflates_on_its_own() {
        let text: String = (0..400_000).map(|row| format!("{row}\n")).collect();
        for size in [1, SECTION, SECTION + 1, text.len()] {
            let content = &text.as_bytes()[..size];
            let (stream, mut shown) = (seekable(content, Level::FASTEST), Vec::new());
            let sections = Sections::find(&stream, size as u64, |it| shown.extend(it.to_vec()));
            assert!(shown == stream);
            let (sections, mut out) = (sections.unwrap(), Vec::new());
            for (number, section) in content.chunks(SECTION).enumerate().rev() {
                let offset = (number * SECTION) as u64;
                sections.inflate(&stream, offset, &mut Decompressor::new(), &mut out).unwrap();
                assert!(out == section);
            }
        }
    }

    #[test]
    fn a_marker_in_the_content_is_not_taken_for_a_section() {
        let content = [&[7; 100][..], &MARKER, &[8; SECTION]].concat();
        let stream = seekable(&content, Level::new(0).unwrap());
        assert!(Sections::find(&stream, content.len() as u64, |_| {}).is_none());
    }
}
