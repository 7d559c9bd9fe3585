//! Lets reads go on past damage, with a mended copy that stands in for the pack.
//!
//! A read changes nothing in the store, which may be read-only or on a failing disk. The copy is a
//! temporary file, and is made only after a read has failed, so a sound read pays nothing for it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use super::mend::{Examined, checksum_of, examine, sound_index};
use super::path_of;
use crate::disk::user_file::Stamp;
use crate::disk::{self, Content};
use crate::error::{Error, Result, unless_damaged};
use crate::notices::Notices;
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::large::{self, LargeFile, LargePack};
use crate::odb::pack::check_id;
use crate::odb::{Odb, Pack, PackFormat, PackId, Ranged, Sink, dense, gitpack, index_extension};
use crate::printable::Printable;
use crate::workers::on_own_pool;

/// What the threads that meet damage in one database share.
#[derive(Default)]
pub(crate) struct Menders {
    /// Where the warnings go.
    pub notices: Arc<Notices>,
    /// The packs that have been examined since they were opened. It is locked during the work, so
    /// that other threads wait for the copy rather than make their own.
    examined: Mutex<Vec<(PathBuf, Option<Stamp>)>>,
}

impl Menders {
    pub(in crate::odb) fn warning(notices: &Arc<Notices>) -> Menders {
        Menders { notices: Arc::clone(notices), examined: Mutex::default() }
    }

    pub(in crate::odb) fn forget(&self) {
        self.examined.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
}

/// What has been found of a pack that has parity.
pub(crate) struct Finding {
    /// Whether the pack's own file is sound.
    pub is_sound: bool,
    /// The damaged files, of the pack and its index, for which a copy now stands in.
    pub mended: Vec<PathBuf>,
}

impl Odb {
    /// Runs `work`, and again for as long as it meets damage that parity can mend.
    pub(crate) fn despite_damage<T>(&self, mut work: impl FnMut() -> Result<T>) -> Result<T> {
        loop {
            let before = self.packs();
            let error = match work() {
                Err(error) => error,
                done => return done,
            };
            if !self.mend_after(&error) || Arc::ptr_eq(&before, &self.packs()) {
                return Err(error);
            }
        }
    }

    /// Streams the object `id` from a position in a pack, and checks its hash. If that meets
    /// damage, the rest comes from the pack's stand-in.
    pub(in crate::odb) fn stream_despite_damage(
        &self,
        (pack, position): (&dyn Pack, u32),
        id: ObjectId,
        header: Header,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        // One hasher sees both attempts, so that it is what was handed over that is checked.
        let (mut hasher, mut handed) = (self.hash.object_hasher(header), 0);
        let mut hash_and_pass = |bytes: &[u8]| {
            hasher.update(bytes);
            sink(bytes)
        };
        let mut attempt = |pack: &dyn Pack, position| {
            pack.stream(position, self.cache(), &mut resuming(&mut handed, &mut hash_and_pass))
        };
        let (mut outcome, mut tried) = (attempt(pack, position), None::<Arc<dyn Pack>>);
        // The damage may be in another pack, which holds a base. This one is then opened anew too.
        while let Err(error) = &outcome
            && self.mend_after(error)
            && let Some(next) = self.packs().all.iter().find(|it| it.path() == pack.path())
            && !std::ptr::addr_eq(&**next, tried.as_deref().unwrap_or(pack))
            && let Some(position) = next.find(&id)
        {
            outcome = attempt(&**next, position);
            tried = Some(Arc::clone(next));
        }
        outcome?;
        check_id(hasher.finish(), id, pack.path())
    }

    /// Puts a stand-in in the place of the pack that `error` blames, if it can, and warns of that.
    /// Returns whether that pack has parity. If so, the caller should look whether the packs have
    /// changed, since another thread may have done the work.
    pub(in crate::odb) fn mend_after(&self, error: &Error) -> bool {
        let (Error::Damaged { path: blamed, .. } | Error::Io { path: blamed, .. }) = error else {
            return false;
        };
        let packs = self.packs();
        let is_blamed = |pack: &&Path| pack.with_extension("") == blamed.with_extension("");
        let Some(path) = packs.local_paths().find(is_blamed).filter(|it| path_of(it).exists())
        else {
            return false;
        };
        let mut examined = self.menders.examined.lock().unwrap_or_else(PoisonError::into_inner);
        let file = (path.to_owned(), Stamp::at(path));
        if examined.contains(&file) {
            return true;
        }
        examined.push(file);
        let name = Printable::path(path);
        match self.mend(path) {
            Ok(finding) => {
                for file in finding.into_iter().flat_map(|it| it.mended) {
                    let source = if file == path { "parity" } else { "its pack" };
                    self.menders.notices.send(format!(
                        "warning: {} is damaged, and was read from {source}; \
                         `store verify --repair` restores it",
                        Printable::path(&file)
                    ));
                }
            }
            Err(error) => self.menders.notices.send(format!("cannot mend {name}: {error}")),
        }
        true
    }

    /// Checks the pack at `path` and its index, and puts a stand-in in their place if they are
    /// damaged and can be mended. Returns `None` if the pack has no parity.
    pub(crate) fn mend(&self, path: &Path) -> Result<Option<Finding>> {
        let (bytes, mut mended) = match examine(path, self.hash)? {
            None => return Ok(None),
            Some(Examined::Lost) => return Ok(Some(Finding { is_sound: false, mended: vec![] })),
            Some(Examined::Sound) => (disk::load(path)?, vec![]),
            Some(Examined::Mended(bytes)) => (bytes, vec![path.to_owned()]),
        };
        let (is_sound, checksum) = (mended.is_empty(), checksum_of(&bytes, self.hash));
        let index = sound_index(path, checksum, self.hash)?;
        if index.is_none() && !large::is_large(path) {
            mended.push(path.with_extension(index_extension(path)));
        }
        if !mended.is_empty() {
            // The caller may hold a lock that the jobs on its pool wait for.
            match unless_damaged(on_own_pool(|| open(path, bytes, index, self.hash)))? {
                Some(pack) => self.put_in_place(pack)?,
                None => mended.clear(),
            }
        }
        Ok(Some(Finding { is_sound, mended }))
    }
}

/// Opens a pack from its sound bytes. If it comes without an index, one is made in memory.
fn open(
    path: &Path,
    bytes: Content,
    index: Option<Content>,
    hash: HashKind,
) -> Result<Arc<dyn Pack>> {
    if large::is_large(path) {
        let file = LargeFile::new(path, Arc::new(bytes), hash)?;
        return Ok(Arc::new(LargePack::new(Arc::new(file), Default::default())));
    }
    let is_gits = super::is_gits(path);
    let index = match index {
        Some(index) => index,
        None if is_gits => Content::Heap(gitpack::build_index(path, &bytes, hash)?),
        None => return Ok(Arc::new(dense::DensePack::unindexed(path, bytes, hash)?)),
    };
    let format = if is_gits { PackFormat::Git } else { PackFormat::Dense };
    PackId { format, checksum: checksum_of(&bytes, hash) }.open(path, [bytes, index], hash)
}

/// An object that is read by range until that meets damage, and from then on is read whole. Every
/// way to mend a pack, here or in a bucket, is open to such a read.
pub(in crate::odb) struct MendingRanges {
    pub content: Box<dyn Ranged>,
    pub id: ObjectId,
    pub odb: Odb,
}

impl Ranged for MendingRanges {
    fn header(&self) -> Header {
        self.content.header()
    }

    fn piece(&mut self, offset: u64) -> Result<(u64, &[u8])> {
        if let Err(error) = self.content.piece(offset).map(drop) {
            let whole = error.is_damage().then(|| self.odb.read(self.id).ok()).flatten();
            self.content = Box::new(whole.ok_or(error)?);
        }
        self.content.piece(offset)
    }
}

/// A sink for one attempt to stream an object. It drops as many bytes as earlier attempts have
/// `handed` to `sink`, and counts the rest. So a stream that met damage can begin again.
pub(crate) fn resuming<'a>(
    handed: &'a mut u64,
    sink: &'a mut Sink<'_>,
) -> impl FnMut(&[u8]) -> Result<()> + 'a {
    let mut to_drop = *handed;
    move |bytes| {
        let (dropped, new) = bytes.split_at(to_drop.min(bytes.len() as u64) as usize);
        to_drop -= dropped.len() as u64;
        *handed += new.len() as u64;
        if new.is_empty() { Ok(()) } else { sink(new) }
    }
}
