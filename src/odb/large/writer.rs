//! Writes a large pack to a temporary file, an entry at a time.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::head::{self, Entry, MAGIC};
use super::{EXTENSION, LargeFile, LargePack, Link, Shelf};
use crate::disk::{self, Access, Disk, TempFile};
use crate::error::{Error, Result};
use crate::object::{HashKind, Hasher, ObjectId};
use crate::odb::parity::PendingParity;
use crate::odb::{Odb, Pack, Repository};

/// Bytes that are gathered for each write to the file.
const WRITE_BUFFER: usize = 256 << 10;

/// Where new packs are written.
#[derive(Clone)]
pub(crate) struct Place {
    pub disk: Disk,
    pub dir: PathBuf,
    pub hash: HashKind,
}

impl Place {
    /// The folder of a store's own packs.
    pub(crate) fn of(odb: &Odb) -> Place {
        Place { disk: odb.disk, dir: odb.pack_dir(), hash: odb.hash }
    }
}

pub(crate) struct Writer {
    place: Place,
    file: TempFile,
    buffer: Vec<u8>,
    hasher: Hasher,
    entries: Vec<Entry>,
    tables: Vec<u8>,
}

impl Writer {
    pub(crate) fn new(place: &Place) -> Result<Writer> {
        place.disk.create_dirs(&place.dir)?;
        Ok(Writer {
            place: place.clone(),
            file: place.disk.temp_file(&place.dir, Access::ReadOnly)?,
            buffer: MAGIC.to_vec(),
            hasher: place.hash.hasher(),
            entries: Vec::new(),
            tables: Vec::new(),
        })
    }

    /// Copies an entry as it is stored, under this `id`, and checks its CRCs on the way.
    pub(crate) fn copy(&mut self, link: &Link, id: ObjectId) -> Result<()> {
        let (_, literals) = link.table(0)?;
        for number in 0..literals.segments.len() {
            self.append(&link.segment(&literals, number)?)?;
        }
        self.end_entry(Entry { id, ..*link.entry() }, &link.stored_table()?);
        Ok(())
    }

    /// Appends a segment of the next entry.
    pub(super) fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(bytes);
        if self.buffer.len() < WRITE_BUFFER {
            return Ok(());
        }
        self.hasher.update(&self.buffer);
        self.file.write_all(&self.buffer).map_err(self.failure())?;
        self.buffer.clear();
        Ok(())
    }

    pub(super) fn end_entry(&mut self, entry: Entry, table: &[u8]) {
        self.entries.push(entry);
        self.tables.extend_from_slice(table);
    }

    pub(super) fn failure(&self) -> impl FnOnce(std::io::Error) -> Error + use<> {
        let dir = self.place.dir.clone();
        move |error| Error::io("write a pack in", &dir)(error)
    }

    /// Completes the pack, reads it back, and checks its hash.
    pub(crate) fn finish(mut self) -> Result<PendingLarge> {
        let failure = self.failure();
        self.buffer.append(&mut self.tables);
        self.buffer.extend(head::write(&self.entries));
        self.hasher.update(&self.buffer);
        let checksum = self.hasher.finish();
        self.buffer.extend_from_slice(checksum.as_bytes());
        self.file.write_all(&self.buffer).map_err(failure)?;
        let path = self.place.dir.join(format!("pack-{checksum}.{EXTENSION}"));
        let content = Arc::new(disk::load(self.file.path())?);
        let file = Arc::new(LargeFile::new(&path, content, self.place.hash)?);
        file.check()?;
        Ok(PendingLarge { file, temporary: self.file, disk: self.place.disk })
    }
}

/// A large pack in a temporary file, which is deleted if this is dropped.
pub(crate) struct PendingLarge {
    /// The pack, under the name that it will have. It stays readable if its file is deleted.
    pub file: Arc<LargeFile>,
    temporary: TempFile,
    disk: Disk,
}

impl PendingLarge {
    pub(crate) fn path(&self) -> &Path {
        &self.file.path
    }

    /// The pack as it will be read among those of `odb`.
    pub(crate) fn open_beside(&self, odb: &Odb) -> Arc<dyn Pack> {
        let shelf = Shelf::of_packs(odb.packs().own()).with(&self.file);
        Arc::new(LargePack::new(Arc::clone(&self.file), shelf.into()))
    }

    /// Durably gives the pack its name. Do not hold the lock for writing.
    pub(crate) fn install(self, repository: &Repository) -> Result<()> {
        repository.allow_large_packs()?;
        let parity =
            PendingParity::for_new(self.disk, self.file.hash, self.temporary.path(), self.path())?;
        self.temporary.persist(&self.file.path)?;
        self.disk.sync_dir(disk::parent(&self.file.path))?;
        parity.map_or(Ok(()), PendingParity::install)
    }
}
