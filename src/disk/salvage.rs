//! Reads a file of which the disk may have lost some sectors, and holds a copy while it is mended.
//!
//! Nothing here maps the file, since an unreadable page of a map ends the process.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::map::map;
use super::read::open_stored;
use super::{Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};

/// The unit in which a disk loses data.
const SECTOR: usize = 4 << 10;

/// Bytes that are asked for at once, while all goes well.
const STEP: u64 = 256 << 10;

/// An open file that may be damaged.
pub(crate) struct Suspect {
    file: File,
    path: PathBuf,
    pub len: u64,
    /// Whether a sector could not be read, so that zeros were given in its place.
    pub has_bad_sectors: bool,
}

impl Suspect {
    pub(crate) fn open(path: &Path) -> Result<Suspect> {
        let (file, metadata) = open_stored(path).map_err(Error::io("read", path))?;
        Ok(Suspect { file, path: path.to_owned(), len: metadata.len(), has_bad_sectors: false })
    }

    /// Hands over as much of `range` as lies within the file.
    pub(crate) fn read(
        &mut self,
        range: Range<u64>,
        sink: &mut dyn FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (end, mut buffer) = (range.end.min(self.len), Vec::new());
        for start in (range.start..end).step_by(STEP as usize) {
            buffer.resize(STEP.min(end - start) as usize, 0);
            self.has_bad_sectors |= !read_or_zero(&mut self.file, start, &mut buffer);
            sink(&buffer)?;
        }
        Ok(())
    }

    /// The bytes of a `range`, in a temporary file if they are many.
    pub(crate) fn load(&mut self, range: Range<u64>) -> Result<Content> {
        let mut spool = Spool::new(super::parent(&self.path), HEAP_LIMIT);
        self.read(range, &mut |bytes| spool.append(bytes))?;
        spool.finish()
    }

    /// The last `len` bytes.
    pub(crate) fn end(&mut self, len: usize) -> Result<Content> {
        self.load(self.len.saturating_sub(len as u64)..self.len)
    }
}

/// Fills `buffer` from `start` on, with zeros for the sectors that cannot be read. Says whether all
/// of them could.
fn read_or_zero(file: &mut (impl Read + Seek), mut start: u64, mut buffer: &mut [u8]) -> bool {
    let mut read = |start, buffer: &mut [u8]| {
        file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(buffer)).is_ok()
    };
    if read(start, buffer) {
        return true;
    }
    let mut is_whole = true;
    while !buffer.is_empty() {
        let sector;
        let len = buffer.len().min(SECTOR - (start % SECTOR as u64) as usize);
        (sector, buffer) = buffer.split_at_mut(len);
        if !read(start, sector) {
            sector.fill(0);
            is_whole = false;
        }
        start += len as u64;
    }
    is_whole
}

/// Makes a file with no name of exactly `len` bytes: what `fill` writes, cut or padded with zeros.
/// Lets `change` work on it, and maps the result. The file goes in `dir`, or in the system's
/// temporary folder if `dir` is read-only.
pub(crate) fn changed_copy(
    dir: &Path,
    len: u64,
    fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    change: impl FnOnce(&mut File) -> io::Result<()>,
) -> Result<Content> {
    let failed = || Error::io("write a temporary file in", dir);
    let mut file = tempfile::tempfile_in(dir).or_else(|_| tempfile::tempfile()).map_err(failed())?;
    fill(&mut |bytes| file.write_all(bytes).map_err(failed()))?;
    let changed = file.set_len(len).and_then(|()| change(&mut file));
    changed.and_then(|()| map(&file)).map(Content::Mapped).map_err(failed())
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use super::*;

    /// A disk that cannot read its second sector.
    struct Failing(Cursor<Vec<u8>>);

    impl Read for Failing {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let start = self.0.position() as usize;
            match start < 2 * SECTOR && start + buffer.len() > SECTOR {
                true => Err(io::Error::other("bad sector")),
                false => self.0.read(buffer),
            }
        }
    }

    impl Seek for Failing {
        fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
            self.0.seek(to)
        }
    }

    #[test]
    fn only_the_unreadable_sector_becomes_zeros() {
        let (mut disk, mut buffer) = (Failing(Cursor::new(vec![1; 4 * SECTOR])), [2; 3 * SECTOR]);
        assert!(!read_or_zero(&mut disk, 100, &mut buffer));
        let expected = [vec![1; SECTOR - 100], vec![0; SECTOR], vec![1; SECTOR + 100]].concat();
        assert!(buffer[..] == expected);
        assert!(read_or_zero(&mut disk, 2 * SECTOR as u64, &mut buffer[..SECTOR]));
    }
}
