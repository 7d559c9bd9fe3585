//! Stores new objects from many threads, and makes them durable together.
//!
//! An object that is already there is read and compared, which heals a damaged
//! copy and catches a hash collision. A few new objects become loose files.
//! Many become one pack without deltas, as creating a file costs far more than
//! compressing a small one.

mod large;

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::gitpack::entry::Form;
use super::gitpack::{PackWriter, PendingPack};
use super::limits::check_new_size;
use super::lookup::{Odb, Stored};
use super::loose::{self, LooseFile};
use crate::disk::{self, Disk, HEAP_LIMIT, Spool, TempFile};
use crate::error::{Error, Result};
use crate::object::{Header, IdMap, IdSet, Kind, ObjectId};

/// Fewest expected objects for which a pack is written. Lower makes more small
/// packs to search; higher makes more files to create and sync.
const PACK_FROM: usize = 512;

/// Largest object that is compressed in one piece. Larger ones are streamed on all cores.
const STREAM_FROM: usize = 1 << 20;

/// Fewest files and folders that are worth syncing on several threads.
const PARALLEL_SYNC_FROM: usize = 8;

/// Is shown a damaged file before a sound one takes its name.
pub(crate) type BeforeReplacing<'a> = &'a (dyn Fn(&[&Path]) -> Result<()> + Sync);

/// New objects on their way in. Those in a pack are readable only after [`Batch::commit`].
pub(crate) struct Batch<'a> {
    odb: &'a Odb,
    disk: Disk,
    as_pack: bool,
    state: Mutex<State>,
    /// A damaged file, whose copies do not count as stored.
    distrusted: Option<&'a Path>,
    before_replacing: Option<BeforeReplacing<'a>>,
    /// The loose objects that this batch has installed, by the first byte of their ids. A set is
    /// locked while one of its objects is installed, but never while an object is read.
    installed: [Mutex<IdSet>; 256],
}

struct State {
    /// The zlib streams of the objects that will form a pack.
    streams: Spool,
    entries: IdMap<PackEntry>,
    /// Files that were already there, perhaps not yet synced by whoever wrote them.
    relied_on: BTreeSet<PathBuf>,
    /// The folders of those files and of the new loose objects.
    folders: BTreeSet<PathBuf>,
}

/// An object that will go into the batch's pack.
struct PackEntry {
    header: Header,
    /// Its place in [`State::streams`].
    stream: Range<usize>,
    /// A second hash, which shows if other content comes with the same id.
    fingerprint: u64,
}

impl<'a> Batch<'a> {
    /// Starts a batch of about `expected` objects. Without `sync`, a power cut may lose them.
    pub(crate) fn new(odb: &'a Odb, expected: usize, sync: bool) -> Self {
        let state = State {
            streams: Spool::new(&odb.loose().dir, HEAP_LIMIT),
            entries: IdMap::default(),
            relied_on: BTreeSet::new(),
            folders: BTreeSet::new(),
        };
        Batch {
            odb,
            disk: Disk { sync, ..odb.disk },
            as_pack: expected >= PACK_FROM,
            state: Mutex::new(state),
            distrusted: None,
            before_replacing: None,
            installed: std::array::from_fn(|_| Mutex::default()),
        }
    }

    /// Stores objects again even if `file` has them.
    pub(crate) fn distrusting(self, file: &'a Path) -> Self {
        Batch { distrusted: Some(file), ..self }
    }

    /// Calls `keep` with a loose object, or a pack and its index, that is about to be replaced.
    pub(crate) fn before_replacing(self, keep: BeforeReplacing<'a>) -> Self {
        Batch { before_replacing: Some(keep), ..self }
    }

    /// Stores an object that is in memory or mapped.
    pub(crate) fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        let header = Header { kind, size: content.len() as u64 };
        let loose = self.odb.loose();
        check_new_size(header.size, &loose.dir)?;
        let id = self.odb.hash.object_id(kind, content);
        if self.holds(id, header, content)? {
            return Ok(id);
        }
        let file = if content.len() > STREAM_FROM {
            let written = loose.write_stream(self.disk, header, &mut &*content, &loose.dir)?;
            written.expect("a slice has the size that it has").1
        } else if self.as_pack && !loose.path(&id).exists() {
            return self.add_to_pack(id, header, content).map(|()| id);
        } else {
            loose.write(self.disk, header, content)?
        };
        self.install(id, file, |_| self.holds(id, header, content)).map(|()| id)
    }

    fn add_to_pack(&self, id: ObjectId, header: Header, content: &[u8]) -> Result<()> {
        let mut stream = Vec::new();
        loose::compress(content, &mut stream);
        let state = &mut *lock(&self.state);
        let fingerprint = state.entries.hasher().hash_one((header.kind, &stream));
        match state.entries.get(&id) {
            Some(known) if known.fingerprint != fingerprint => Err(Error::Collision { id }),
            Some(_) => Ok(()),
            None => {
                let start = state.streams.len() as usize;
                state.streams.append(&stream)?;
                let stream = start..start + stream.len();
                state.entries.insert(id, PackEntry { header, stream, fingerprint });
                Ok(())
            }
        }
    }

    /// Stores a blob of `size` bytes from `input`, which is the file at `source`,
    /// in bounded memory. Gives `None` if it turns out to have another size.
    pub(crate) fn put_file(
        &self,
        input: &mut dyn Read,
        size: u64,
        source: &Path,
    ) -> Result<Option<ObjectId>> {
        check_new_size(size, source)?;
        if size <= STREAM_FROM as u64 {
            let mut content = Vec::with_capacity(size as usize + 1);
            input.take(size + 1).read_to_end(&mut content).map_err(Error::io("read", source))?;
            let complete = content.len() as u64 == size;
            return complete.then(|| self.put(Kind::Blob, &content)).transpose();
        }
        let header = Header { kind: Kind::Blob, size };
        let Some((id, file)) = self.odb.loose().write_stream(self.disk, header, input, source)?
        else {
            return Ok(None);
        };
        let is_held = |file: &TempFile| self.holds_content_of(id, file);
        if !is_held(&file)? {
            self.install(id, file, is_held)?;
        }
        Ok(Some(id))
    }

    /// Whether `input` is the blob `id` once more, and its first copy is sound. This writes
    /// nothing, and stops reading at the first difference.
    pub(crate) fn holds_as(&self, id: ObjectId, input: &mut dyn Read, size: u64) -> bool {
        let (mut new, hash) = (Vec::new(), self.odb.hash);
        let mut compare = |stored: &[u8]| {
            stored.chunks(STREAM_FROM).try_for_each(|stored| {
                new.resize(stored.len(), 0);
                let is_same = input.read_exact(&mut new).is_ok() && new == stored;
                is_same.then_some(()).ok_or(Error::Missing { id })
            })
        };
        let files = self.odb.find_listed(id, &self.odb.packs(), &mut |copy| {
            let is_same = copy.header().ok() == Some(Header { kind: Kind::Blob, size })
                && self.distrusted != Some(copy.path())
                && copy.stream(id, hash, self.odb.cache(), &mut compare).is_ok();
            Ok(is_same.then(|| copy.files()))
        });
        files.ok().flatten().flatten().map(|files| self.rely_on(files)).is_some()
    }

    /// Makes every object of the batch readable and, unless syncing is off, durable.
    pub(crate) fn commit(self) -> Result<()> {
        let Batch { odb, disk, state, before_replacing, .. } = self;
        let State { streams, entries, relied_on, mut folders } =
            state.into_inner().unwrap_or_else(PoisonError::into_inner);
        if !entries.is_empty() {
            let pack = write_pack(odb, disk, entries, &streams.finish()?)?;
            if let Some(keep) = before_replacing.filter(|_| pack.path.exists()) {
                keep(&[&pack.path, &pack.path.with_extension("idx")])?;
            }
            pack.install()?;
            odb.reopen()?;
        }
        if !disk.sync || folders.is_empty() {
            return Ok(());
        }
        folders.insert(odb.loose().dir.clone());
        sync(disk, &relied_on, &folders)
    }

    /// Whether a sound copy of this very content is stored. Fails if other content has its id.
    ///
    /// Reading the copy may run on the thread pool, so call this with no lock held.
    fn holds(&self, id: ObjectId, header: Header, content: &[u8]) -> Result<bool> {
        let compare = &mut |copy: Stored<'_>| {
            if self.distrusted == Some(copy.path()) {
                return Err(Error::Missing { id });
            }
            let stored = copy.read(self.odb.cache())?;
            // The files of a copy with this content, or `None` for a sound copy of other content.
            let same = stored.header() == header && **stored.data == *content;
            if !same {
                stored.checked(self.odb.hash, id, copy.path())?;
                return Ok(None);
            }
            Ok(Some(copy.files()))
        };
        match self.odb.find_listed(id, &self.odb.packs(), compare) {
            Ok(Some(Some(files))) => {
                self.rely_on(files);
                Ok(true)
            }
            Ok(Some(None)) => Err(Error::Collision { id }),
            // A copy that cannot be read is healed by writing a new one.
            Ok(None) | Err(_) => Ok(false),
        }
    }

    /// As [`Batch::holds`], for the content of a loose object that is not installed yet.
    fn holds_content_of(&self, id: ObjectId, file: &TempFile) -> Result<bool> {
        let listed = self.odb.find_listed(id, &self.odb.packs(), &mut |_| Ok(()));
        if !matches!(listed, Ok(Some(()))) {
            return Ok(false);
        }
        let object = LooseFile::open(file.path().to_owned())?.read(HEAP_LIMIT)?;
        self.holds(id, object.header(), &object.data)
    }

    /// Gives a new loose object its name.
    ///
    /// Another thread may have installed the same id since this one found it missing. `is_held`
    /// then compares the two, or else two contents with one id could both be taken for new.
    fn install(
        &self,
        id: ObjectId,
        file: TempFile,
        is_held: impl FnOnce(&TempFile) -> Result<bool>,
    ) -> Result<()> {
        let same_first_byte = &self.installed[usize::from(id.as_bytes()[0])];
        let mut installed = lock(same_first_byte);
        if installed.contains(&id) {
            drop(installed);
            if is_held(&file)? {
                return Ok(());
            }
            installed = lock(same_first_byte);
        }
        let path = self.odb.loose().path(&id);
        if let Some(keep) = self.before_replacing.filter(|_| path.exists()) {
            keep(&[&path])?;
        }
        self.odb.loose().install(self.disk, &id, file)?;
        installed.insert(id);
        lock(&self.state).folders.insert(disk::parent(&path).to_owned());
        Ok(())
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Writes the entries in the order of their ids, so that the pack does not depend on threads.
fn write_pack(
    odb: &Odb,
    disk: Disk,
    entries: IdMap<PackEntry>,
    streams: &[u8],
) -> Result<PendingPack> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_unstable_by_key(|(id, _)| *id);
    let mut writer = PackWriter::new(disk, &odb.pack_dir(), odb.hash, entries.len())?;
    for (id, PackEntry { header, stream, .. }) in entries {
        writer.add(id, Form::Whole(header.kind), header.size, &streams[stream])?;
    }
    writer.finish()
}

/// Syncs the files, and then the folders.
fn sync(disk: Disk, files: &BTreeSet<PathBuf>, folders: &BTreeSet<PathBuf>) -> Result<()> {
    // A file that has vanished was deleted by a packer, which synced its own copy first.
    let unless_packed = |outcome: Result<()>| match outcome {
        Err(error) if error.is_absent_file() => Ok(()),
        other => other,
    };
    if files.len() + folders.len() < PARALLEL_SYNC_FROM {
        files.iter().try_for_each(|file| unless_packed(disk.sync_file(file)))?;
        return folders.iter().try_for_each(|folder| unless_packed(disk.sync_dir(folder)));
    }
    files.par_iter().try_for_each(|file| unless_packed(disk.sync_file(file)))?;
    folders.par_iter().try_for_each(|folder| unless_packed(disk.sync_dir(folder)))
}
