//! Stores new objects from many threads, and makes them durable together.
//!
//! An object that is already there is read and compared, which heals a damaged
//! copy and catches a hash collision. A few new objects become loose files.
//! Many become one pack without deltas, as creating a file costs far more than
//! compressing a small one.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

use super::gitpack::PackWriter;
use super::gitpack::entry::Form;
use super::limits::MAX_OBJECT_SIZE;
use super::lookup::{Odb, Stored};
use super::loose::{self, LooseFile};
use crate::disk::{self, Disk, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::object::{Header, IdMap, Kind, ObjectId};
use crate::printable::Printable;

/// Fewest expected objects for which a pack is written. Lower makes more small
/// packs to search; higher makes more files to create and sync.
const PACK_FROM: usize = 512;

/// Largest object that is compressed in one piece. Larger ones are streamed on all cores.
const STREAM_FROM: usize = 1 << 20;

/// New objects on their way in. Those in a pack are readable only after [`Batch::commit`].
pub(crate) struct Batch<'a> {
    odb: &'a Odb,
    disk: Disk,
    as_pack: bool,
    state: Mutex<State>,
    /// A damaged file, whose copies do not count.
    distrusted: Option<&'a Path>,
    /// Held, by an id's first byte, from looking for a loose object to installing it.
    /// Otherwise two contents with one id could both be taken for new.
    turns: [Mutex<()>; 256],
}

struct State {
    /// The zlib streams of the objects that will form a pack.
    streams: Spool,
    /// Each one's place in `streams`, and a second hash of it, which shows a collision.
    entries: IdMap<(Header, Range<usize>, u64)>,
    /// Files that were already there, perhaps not yet synced by whoever wrote them.
    relied_on: BTreeSet<PathBuf>,
    folders: BTreeSet<PathBuf>,
}

impl<'a> Batch<'a> {
    /// Starts a batch of about `expected` objects. Without `sync`, a power cut may lose them.
    pub(crate) fn new(odb: &'a Odb, expected: usize, sync: bool) -> Self {
        let disk = Disk { sync, ..odb.disk };
        let state = State {
            streams: Spool::new(&odb.loose().dir, HEAP_LIMIT),
            entries: IdMap::default(),
            relied_on: BTreeSet::new(),
            folders: BTreeSet::new(),
        };
        let (state, turns) = (Mutex::new(state), [const { Mutex::new(()) }; 256]);
        Batch { odb, disk, as_pack: expected >= PACK_FROM, state, distrusted: None, turns }
    }

    /// Stores objects again even if `file` has them.
    pub(crate) fn distrusting(self, file: &'a Path) -> Self {
        Batch { distrusted: Some(file), ..self }
    }

    /// Stores an object that is in memory or mapped.
    pub(crate) fn put(&self, kind: Kind, content: &[u8]) -> Result<ObjectId> {
        let header = Header { kind, size: content.len() as u64 };
        let loose = self.odb.loose();
        check_size(header.size, &loose.dir)?;
        let id = self.odb.hash.object_id(kind, content);
        let turn = self.turn(id);
        if self.holds(id, header, content)? {
            return Ok(id);
        }
        if content.len() > STREAM_FROM {
            // While it streams, this thread takes up other jobs, which may want the same turn.
            drop(turn);
            let written = loose.write_stream(self.disk, header, &mut &*content, &loose.dir)?;
            self.install_unless_held(
                id,
                header,
                written.expect("a slice has the size that it has").1,
            )?;
        } else if self.as_pack && !loose.path(&id).exists() {
            let mut stream = Vec::new();
            loose::compress(content, &mut stream);
            let state = &mut *self.state();
            let print = state.entries.hasher().hash_one((kind, &stream));
            match state.entries.get(&id) {
                Some(known) if known.2 != print => return Err(Error::Collision { id }),
                Some(_) => {}
                None => {
                    let start = state.streams.len() as usize;
                    state.streams.append(&stream)?;
                    state.entries.insert(id, (header, start..start + stream.len(), print));
                }
            }
        } else {
            self.install(id, loose.write(self.disk, header, content)?)?;
        }
        Ok(id)
    }

    /// Stores a blob of `size` bytes from `input`, which is the file at `source`,
    /// in bounded memory. Gives `None` if it turns out to have another size.
    pub(crate) fn put_file(
        &self,
        input: &mut dyn Read,
        size: u64,
        source: &Path,
    ) -> Result<Option<ObjectId>> {
        check_size(size, source)?;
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
        self.install_unless_held(id, header, file)?;
        Ok(Some(id))
    }

    /// Makes every object of the batch readable and, unless syncing is off, durable.
    pub(crate) fn commit(self) -> Result<()> {
        let Batch { odb, disk, state, .. } = self;
        let State { streams, entries, relied_on, mut folders } =
            state.into_inner().unwrap_or_else(PoisonError::into_inner);
        if !entries.is_empty() {
            let streams = streams.finish()?;
            let mut entries: Vec<_> = entries.into_iter().collect();
            entries.sort_unstable_by_key(|(id, _)| *id);
            let mut writer = PackWriter::new(disk, &odb.pack_dir(), odb.hash, entries.len())?;
            for (id, (header, range, _)) in entries {
                writer.add(id, Form::Whole(header.kind), header.size, &streams[range])?;
            }
            writer.finish()?.install()?;
            odb.reopen()?;
        }
        if !disk.sync || folders.is_empty() {
            return Ok(());
        }
        folders.insert(odb.loose().dir.clone());
        // What has vanished was deleted by a packer, after it synced its own copy.
        let unless_packed = |outcome: Result<()>| match outcome {
            Err(error) if error.is_absent_file() => Ok(()),
            other => other,
        };
        if relied_on.len() + folders.len() < 8 {
            relied_on.iter().try_for_each(|file| unless_packed(disk.sync_file(file)))?;
            return folders.iter().try_for_each(|folder| unless_packed(disk.sync_dir(folder)));
        }
        relied_on.par_iter().try_for_each(|file| unless_packed(disk.sync_file(file)))?;
        folders.par_iter().try_for_each(|folder| unless_packed(disk.sync_dir(folder)))
    }

    /// Whether a sound copy of this very content is stored.
    fn holds(&self, id: ObjectId, header: Header, content: &[u8]) -> Result<bool> {
        let compare = &mut |copy: Stored<'_>| {
            if self.distrusted == Some(copy.path()) {
                return Err(Error::Missing { id });
            }
            let stored = copy.read(self.odb.cache())?;
            let same = stored.header() == header && **stored.data == *content;
            if !same {
                stored.checked(self.odb.hash, id, copy.path())?;
                return Ok(None);
            }
            Ok(Some(match copy {
                Stored::Packed(pack, _) => pack.files(),
                Stored::Loose(file) => vec![file.path.clone()],
            }))
        };
        match self.odb.find_listed(id, &self.odb.packs(), compare) {
            Ok(Some(Some(files))) => {
                if self.disk.sync {
                    let state = &mut *self.state();
                    state.folders.insert(disk::parent(&files[0]).to_owned());
                    state.relied_on.extend(files);
                }
                Ok(true)
            }
            Ok(Some(None)) => Err(Error::Collision { id }),
            // A copy that cannot be read is healed by writing a new one.
            Ok(None) | Err(_) => Ok(false),
        }
    }

    fn install_unless_held(
        &self,
        id: ObjectId,
        header: Header,
        file: disk::TempFile,
    ) -> Result<()> {
        let _turn = self.turn(id);
        let listed = self.odb.find_listed(id, &self.odb.packs(), &mut |_| Ok(()));
        let held = matches!(listed, Ok(Some(())))
            && self.holds(
                id,
                header,
                &LooseFile::open(file.path().to_owned())?.read(HEAP_LIMIT)?.data,
            )?;
        if held { Ok(()) } else { self.install(id, file) }
    }

    fn turn(&self, id: ObjectId) -> MutexGuard<'_, ()> {
        self.turns[usize::from(id.as_bytes()[0])].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn install(&self, id: ObjectId, file: disk::TempFile) -> Result<()> {
        let loose = self.odb.loose();
        loose.install(self.disk, &id, file)?;
        self.state().folders.insert(disk::parent(&loose.path(&id)).to_owned());
        Ok(())
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn check_size(size: u64, source: &Path) -> Result<()> {
    if size <= MAX_OBJECT_SIZE {
        return Ok(());
    }
    Err(Error::past_limit(
        format!("{} is larger than the limit of 256 GiB", Printable::path(source)),
        "split it into parts",
    ))
}
