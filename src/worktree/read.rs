//! Reads one file, symlink or stream, so that what is read is a state that it really had.
//!
//! A file is read again if it changed meanwhile. Two kinds of file never hold still and have
//! their own rules: of a log, the part that was there when it was opened is taken, and of a
//! SQLite database, a [copy](super::sqlite).

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::Duration;

use super::scan::mode_of;
use super::sqlite::{self, Database, Handle};
use super::stat_cache;
use crate::disk::user_file::Stamp;
use crate::disk::{self, Gate, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::history::Node;
use crate::object::tree::Mode;
use crate::object::{HashKind, Header, Kind, ObjectId};
use crate::odb::Odb;
use crate::progress::Stage;
use crate::workers;

/// The waits, in milliseconds, before each try at a file that changes while it is read.
const RETRY_WAITS: [u64; 4] = [0, 10, 50, 250];

/// A file that claims to be smaller than this is read to its end, whatever size it claims. The
/// files in `/proc` and `/sys` give wrong sizes.
const SMALL: u64 = 1 << 20;

/// The most that is read from a file which claims to be small.
const MOST_FROM_SMALL: u64 = 32 << 20;

/// Where content goes once it is read: into the store, or only into a hash.
pub(crate) trait Sink: Sync {
    fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId>;

    /// Takes the `content` of the file at `path`.
    fn put_content(&self, content: &[u8], _path: &Path) -> Result<ObjectId> {
        self.put(Kind::Blob, content)
    }

    /// Takes a blob from `input`, which is the file at `path`. Gives `None` if it turns out
    /// not to have `size` bytes.
    fn put_file(&self, input: &mut dyn Read, size: u64, path: &Path) -> Result<Option<ObjectId>>;

    /// The id of the file at `path`, if `input` shows that the sink has it already. That saves
    /// writing a large file only to find that it has not changed.
    fn recognise(&self, _input: &mut dyn Read, _size: u64, _path: &Path) -> Option<ObjectId> {
        None
    }

    /// Takes a blob of any size from `input`. Temporary files go in `dir`.
    fn put_stream(&self, input: &mut dyn Read, path: &Path, dir: &Path) -> Result<ObjectId> {
        spool(self, input, path, dir)
    }
}

/// Puts all that `input` yields in `sink`. An object begins with its size, so it is gathered first.
pub(super) fn spool(
    sink: &(impl Sink + ?Sized),
    input: &mut dyn Read,
    path: &Path,
    dir: &Path,
) -> Result<ObjectId> {
    let (mut spool, mut chunk) = (Spool::new(dir, HEAP_LIMIT), vec![0; 64 << 10]);
    while let len @ 1.. = disk::read_some(input, &mut chunk).map_err(Error::io("read", path))? {
        spool.append(&chunk[..len])?;
    }
    let content = spool.finish()?;
    workers::off_callers_pool(|| sink.put_content(&content, path))
}

impl Sink for HashKind {
    fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        Ok(self.object_id(kind, content))
    }

    fn put_file(&self, input: &mut dyn Read, size: u64, path: &Path) -> Result<Option<ObjectId>> {
        let mut hasher = self.object_hasher(Header { kind: Kind::Blob, size });
        let read = io::copy(input, &mut hasher).map_err(Error::io("read", path))?;
        Ok((read == size).then(|| hasher.finish()))
    }
}

/// A file that has been read.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    pub node: Node,
    pub condition: Condition,
    /// Whether it is a SQLite database.
    pub is_database: bool,
}

impl Reading {
    /// The reading of a symlink, a stream or a folder.
    pub(crate) fn of(node: Node) -> Reading {
        Reading { node, condition: Condition::Settled, is_database: false }
    }
}

/// What was happening to a file while it was read.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Condition {
    /// It held still, and any later change will show in its stamp.
    Settled,
    /// It held still, but could yet be changed through a memory map without a new stamp.
    Unsettled,
    /// It grew, and the part that was there at first was read.
    Growing,
    /// It is a database in use, and a consistent copy was read.
    Copied,
}

/// Reads files into a [`Sink`].
#[derive(Clone, Copy)]
pub(crate) struct FileReader<'a> {
    pub sink: &'a dyn Sink,
    /// Gives the hash, and a folder for temporary files.
    pub odb: &'a Odb,
    pub stage: &'a Stage<'a>,
    /// Sees each file as it is opened, if it is going into the store.
    pub gate: Option<&'a Gate<'a>>,
}

impl FileReader<'_> {
    /// Reads a file or a symlink. The inner error concerns this file alone, and an add goes on
    /// without it. The outer one, such as a full disk, ends the add.
    pub(crate) fn file(&self, path: &Path, is_link: bool) -> Result<Result<Reading>> {
        match if is_link { self.link(path) } else { self.regular_file(path) } {
            Err(Error::Io { path: blamed, source, action }) if blamed != path => {
                Err(Error::Io { path: blamed, source, action })
            }
            Err(Error::Cancelled) => Err(Error::Cancelled),
            outcome => Ok(outcome),
        }
    }

    /// Reads all that `input` yields.
    pub(crate) fn stream(&self, input: impl Read, path: &Path) -> Result<Reading> {
        let id = self.sink.put_stream(&mut self.counted(input), path, &self.odb.loose().dir)?;
        Ok(Reading::of(Node { mode: Mode::FILE, id }))
    }

    fn link(&self, path: &Path) -> Result<Reading> {
        let target = fs::read_link(path).map_err(Error::io("read", path))?;
        let id = self.sink.put(Kind::Blob, target.as_os_str().as_encoded_bytes())?;
        Ok(Reading::of(Node { mode: Mode::SYMLINK, id }))
    }

    fn regular_file(&self, path: &Path) -> Result<Reading> {
        let failed = || Error::io("read", path);
        for wait in RETRY_WAITS {
            std::thread::sleep(Duration::from_millis(wait));
            let (file, before) = sqlite::open(path).map_err(failed())?;
            self.gate.map_or(Ok(()), |gate| gate.admit_open(path, &file, &before))?;
            let reading = |id, condition| Reading {
                node: Node { mode: mode_of(&before).unwrap_or(Mode::FILE), id },
                condition,
                is_database: file.is_database(),
            };
            let settled = stat_cache::is_settled(&file, &before);
            let still = if settled { Condition::Settled } else { Condition::Unsettled };
            if file.is_database() {
                let (id, is_copy) = self.database(&file, path)?;
                return Ok(reading(id, if is_copy { Condition::Copied } else { still }));
            }
            // A file that is empty for a moment is more likely being rewritten than appended to.
            let may_grow = before.len() > 0 || wait > 0;
            match self.ordinary(&file, &before, path)? {
                Some((id, false)) => return Ok(reading(id, still)),
                Some((id, true)) if may_grow => return Ok(reading(id, Condition::Growing)),
                _ => {}
            }
        }
        Err(keeps_changing(path))
    }

    /// Reads a SQLite database. Also says whether it was in use, so that a copy was read instead.
    fn database(&self, file: &Handle, path: &Path) -> Result<(ObjectId, bool)> {
        let database = Database::new(file, path);
        if let Some(id) = database.while_at_rest(|| self.whole(file, path))? {
            return Ok((id, false));
        }
        let copy = database.copy(&self.odb.loose().dir, self.stage)?;
        Ok((self.whole(&copy.open()?, path)?.ok_or_else(|| keeps_changing(path))?, true))
    }

    /// Reads a file that is no database, and had the metadata `before` when it was opened. Gives
    /// the id of what it held then, and whether it has grown since. Gives `None` if it has changed
    /// in any other way.
    fn ordinary(
        &self,
        file: &File,
        before: &Metadata,
        path: &Path,
    ) -> Result<Option<(ObjectId, bool)>> {
        let (size, failed) = (before.len(), || Error::io("read", path));
        let now = || file.metadata().map_err(failed());
        let id = if size < SMALL {
            let mut content = Vec::with_capacity(size as usize + 1);
            self.counted(file).take(MOST_FROM_SMALL).read_to_end(&mut content).map_err(failed())?;
            let now = now()?;
            if Stamp::of(&now) == Stamp::of(before) && (content.len() as u64) < MOST_FROM_SMALL {
                return Ok(Some((self.sink.put_content(&content, path)?, false)));
            }
            let start = content.get(..size as usize).filter(|_| now.len() > size);
            start.map(|start| self.sink.put_content(start, path)).transpose()?
        } else {
            self.first_bytes(self.sink, file, size, path)?
        };
        let (Some(id), now) = (id, now()?) else { return Ok(None) };
        if Stamp::of(&now) == Stamp::of(before) {
            return Ok(Some((id, false)));
        }
        // The stamp has changed, so only a second reading can show that the old part did not.
        let held_still =
            now.len() > size && self.first_bytes(&self.odb.hash, file, size, path)? == Some(id);
        Ok(held_still.then_some((id, true)))
    }

    fn whole(&self, file: &File, path: &Path) -> Result<Option<ObjectId>> {
        let size = file.metadata().map_err(Error::io("read", path))?.len();
        self.first_bytes(self.sink, file, size, path)
    }

    /// Puts the first `size` bytes of a file in `sink`, if it has that many.
    fn first_bytes(
        &self,
        sink: &dyn Sink,
        mut file: &File,
        size: u64,
        path: &Path,
    ) -> Result<Option<ObjectId>> {
        let mut from_start = || {
            file.rewind().map_err(Error::io("read", path)).map(|()| self.counted(file).take(size))
        };
        match sink.recognise(&mut from_start()?, size, path) {
            None => sink.put_file(&mut from_start()?, size, path),
            known => Ok(known),
        }
    }

    fn counted<R>(&self, input: R) -> Counted<'_, R> {
        Counted { input, stage: self.stage }
    }
}

fn keeps_changing(path: &Path) -> Error {
    Error::io("read", path)(io::Error::other("it keeps changing while it is read"))
}

/// Reports the bytes that are read as progress.
struct Counted<'a, R> {
    input: R,
    stage: &'a Stage<'a>,
}

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.stage.advance(len).map(|()| len).map_err(io::Error::other)
    }
}
