//! Maps a file into memory.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

use memmap2::Mmap;

/// Maps a file that nothing will write again: a pack, an index, a loose object
/// or a finished spool. A read then touches only the pages it needs.
pub(super) fn map(file: &File) -> io::Result<Mmap> {
    // SAFETY: the bytes must not change while mapped. We and Git write these files once, under
    // a temporary name, make them read-only, and replace them only by rename or unlink, which
    // leave an existing map intact. A spool has no name by which it could be opened.
    unsafe { Mmap::map(file) }
}
