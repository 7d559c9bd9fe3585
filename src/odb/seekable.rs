//! Reads any part of a [seekable](crate::codec::deflate::seekable) zlib stream.

use std::ops::Range;
use std::path::{Path, PathBuf};

use super::Ranged;
use crate::codec::deflate::Decompressor;
use crate::codec::deflate::seekable::{SECTION, Sections};
use crate::disk::Slice;
use crate::error::{Error, Result};
use crate::object::Header;

/// The sections that stay inflated. More of them let a delta's copies jump about further for free.
const KEPT: usize = 8;

/// An object that is stored whole. No checksum covers a section, so whoever opens one has to check
/// all of the stream first.
pub(super) struct Seekable {
    path: PathBuf,
    stream: Slice,
    sections: Sections,
    header: Header,
    /// The bytes in the stream before the content: the header of a loose object.
    skip: u64,
    /// The start and the bytes of each inflated section, the most recently used first.
    recent: Vec<(u64, Vec<u8>)>,
    decompressor: Decompressor,
}

impl Seekable {
    /// Opens `stream`, of the file at `path`, or gives `None` if it is not seekable. If it is,
    /// `inspect` has been shown all of it.
    pub(super) fn open(
        (path, stream): (&Path, Slice),
        (skip, header): (u64, Header),
        inspect: impl FnMut(&[u8]),
    ) -> Option<Seekable> {
        let sections = Sections::find(&stream, skip.checked_add(header.size)?, inspect)?;
        let (path, recent, decompressor) = (path.to_owned(), Vec::new(), Decompressor::new());
        Some(Seekable { path, stream, sections, header, skip, recent, decompressor })
    }

    /// About how many bytes have to be inflated to read these ranges in this order.
    pub(super) fn work(ranges: impl Iterator<Item = Range<u64>>) -> u64 {
        let (mut recent, mut inflated, size) = (Vec::new(), 0, SECTION as u64);
        for section in ranges.flat_map(|range| range.start / size..range.end.div_ceil(size)) {
            if !bring_to_front(&mut recent, |&kept| kept == section) {
                recent.insert(0, section);
                recent.truncate(KEPT);
                inflated += size;
            }
        }
        inflated
    }
}

impl Ranged for Seekable {
    fn header(&self) -> Header {
        self.header
    }

    fn piece(&mut self, offset: u64) -> Result<(u64, &[u8])> {
        let start = self.sections.around(self.skip + offset).start;
        if !bring_to_front(&mut self.recent, |section| section.0 == start) {
            let oldest = self.recent.drain(self.recent.len().min(KEPT - 1)..).next();
            let (_, mut bytes) = oldest.unwrap_or_default();
            let inflated =
                self.sections.inflate(&self.stream, start, &mut self.decompressor, &mut bytes);
            inflated.map_err(|cause| Error::damaged(&self.path, cause))?;
            self.recent.insert(0, (start, bytes));
        }
        let skipped = self.skip.saturating_sub(start);
        Ok((start + skipped - self.skip, &self.recent[0].1[skipped as usize..]))
    }
}

/// Moves the item that is `wanted` to the front, and says whether there is one.
fn bring_to_front<T>(items: &mut [T], wanted: impl Fn(&T) -> bool) -> bool {
    items.iter().position(wanted).map(|at| items[..=at].rotate_right(1)).is_some()
}
