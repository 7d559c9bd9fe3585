//! One large pack: its head, which is in memory, and its tables and segments, which are read by
//! range and checked against their CRCs.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::extents::Extents;
use super::head::{self, Entry, MAGIC};
use super::table::{self, Literals};
use crate::codec::varint::Cursor;
use crate::disk::{self, Content, Ranges, Slice, Whole};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};

/// Bytes that are hashed in one step of a check.
const CHECK_STEP: u64 = 1 << 20;
/// The longest head that is read: about three million entries.
const MAX_HEAD: u64 = 256 << 20;

/// A large pack on its own. The bases of its deltas may be in others.
pub(crate) struct LargeFile {
    pub path: PathBuf,
    pub hash: HashKind,
    /// The hash with which it ends.
    pub checksum: ObjectId,
    pub len: u64,
    /// Bytes from the start of the head to the end of the file.
    pub tail: u64,
    pub entries: Vec<Entry>,
    /// All its bytes, if they are on this machine.
    pub content: Option<Arc<Content>>,
    bytes: Arc<dyn Ranges>,
    /// Where the segments of each entry start, and where its table does.
    starts: Vec<(u64, u64)>,
}

impl LargeFile {
    pub(crate) fn load(path: &Path, hash: HashKind) -> Result<LargeFile> {
        LargeFile::new(path, Arc::new(disk::load(path)?), hash)
    }

    /// A pack whose bytes are all here. `path` names it in errors.
    pub(crate) fn new(path: &Path, content: Arc<Content>, hash: HashKind) -> Result<LargeFile> {
        let whole = Arc::new(Whole { path: path.to_owned(), content: Arc::clone(&content) });
        let file = LargeFile::open(path, content.len() as u64, hash, whole.clone(), &*whole)?;
        Ok(LargeFile { content: Some(content), ..file })
    }

    /// Opens a pack of `len` bytes. The head is read from `tail`, and all else from `bytes`.
    pub(crate) fn open(
        path: &Path,
        len: u64,
        hash: HashKind,
        bytes: Arc<dyn Ranges>,
        tail: &dyn Ranges,
    ) -> Result<LargeFile> {
        let damaged = |cause: crate::codec::Error| Error::damaged(path, cause);
        let ends_early = || Error::damaged(path, "it ends early");
        let head_end = len.checked_sub(8 + hash.id_len() as u64).ok_or_else(ends_early)?;
        let footer = tail.one(head_end..len)?;
        let mut footer = Cursor::new(&footer);
        let (head_len, crc) = (footer.word().map_err(damaged)?, footer.word().map_err(damaged)?);
        let head_len = Some(u64::from(head_len)).filter(|len| (1..=MAX_HEAD).contains(len));
        let head_start =
            head_len.and_then(|len| head_end.checked_sub(len)).ok_or_else(ends_early)?;
        let head = tail.one(head_start..head_end)?;
        check_crc(path, &head, crc, "its head")?;
        let unknown = || Error::unsupported(path, "it needs a feature that this version lacks");
        let entries = head::parse(&head, hash).map_err(damaged)?.ok_or_else(unknown)?;
        // No sum can overflow, since the head is too short to list enough entries.
        let mut segments = MAGIC.len() as u64;
        let mut tables = segments + entries.iter().map(|entry| entry.segment_bytes).sum::<u64>();
        let mut starts = Vec::with_capacity(entries.len());
        for entry in &entries {
            starts.push((segments, tables));
            (segments, tables) = (segments + entry.segment_bytes, tables + entry.table_bytes);
        }
        if tables != head_start {
            return Err(Error::damaged(path, "it does not have the length that it declares"));
        }
        let (path, checksum) = (path.to_owned(), ObjectId::new(footer.rest()));
        let tail = len - head_start;
        Ok(LargeFile { path, hash, checksum, len, tail, entries, content: None, bytes, starts })
    }

    /// Checks the hash of the whole file.
    pub(crate) fn check(&self) -> Result<()> {
        let (mut hasher, end) = (self.hash.hasher(), self.len - self.hash.id_len() as u64);
        for start in (0..end).step_by(CHECK_STEP as usize) {
            hasher.update(&self.bytes.one(start..end.min(start + CHECK_STEP))?);
        }
        if hasher.finish() != self.checksum {
            return Err(Error::damaged(&self.path, "its checksum does not match"));
        }
        Ok(())
    }

    pub(crate) fn links(self: &Arc<Self>) -> impl Iterator<Item = Link> {
        (0..self.entries.len()).map(|number| Link { file: Arc::clone(self), number })
    }
}

/// One entry of one pack.
#[derive(Clone)]
pub(crate) struct Link {
    pub file: Arc<LargeFile>,
    pub(super) number: usize,
}

impl PartialEq for Link {
    fn eq(&self, other: &Link) -> bool {
        Arc::ptr_eq(&self.file, &other.file) && self.number == other.number
    }
}

impl Link {
    pub(crate) fn entry(&self) -> &Entry {
        &self.file.entries[self.number]
    }

    /// Checks the CRCs of its table and of all its segments.
    pub(crate) fn check(&self) -> Result<()> {
        let (_, literals) = self.table(0)?;
        (0..literals.segments.len())
            .try_for_each(|number| self.segment(&literals, number).map(drop))
    }

    pub(super) fn damaged(&self, cause: impl ToString) -> Error {
        Error::damaged(&self.file.path, cause)
    }

    pub(super) fn stored_table(&self) -> Result<Slice> {
        let (start, entry) = (self.file.starts[self.number].1, self.entry());
        self.checked(start..start + entry.table_bytes, entry.table_crc, "a table")
    }

    /// Its table, for a chain in which it has this `place`.
    pub(super) fn table(&self, place: usize) -> Result<(Extents, Literals)> {
        table::parse(&self.stored_table()?, self.entry(), place)
            .map_err(|cause| self.damaged(cause))
    }

    /// One of its segments, as it is stored.
    pub(super) fn segment(&self, literals: &Literals, number: usize) -> Result<Slice> {
        let (first, Range { start, end }) =
            (self.file.starts[self.number].0, literals.stored(number));
        self.checked(first + start..first + end, literals.segments[number].crc, "a segment")
    }

    fn checked(&self, range: Range<u64>, crc: u32, what: &str) -> Result<Slice> {
        let bytes = self.file.bytes.one(range)?;
        check_crc(&self.file.path, &bytes, crc, what).map(|()| bytes)
    }
}

fn check_crc(path: &Path, bytes: &[u8], crc: u32, what: &str) -> Result<()> {
    // A fuzzer cannot guess checksums, and would never reach the parsers behind this check.
    if crc32fast::hash(bytes) == crc || cfg!(fuzzing) {
        return Ok(());
    }
    Err(Error::damaged(path, format!("the checksum of {what} does not match")))
}
