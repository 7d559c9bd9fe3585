//! Reads objects by id, wherever they are.
//!
//! Packs are tried first, then loose files. An object may have several copies, and a damaged one
//! is passed over if another is sound.
//!
//! Another process may pack the store at any moment, and so move an object out of the place where
//! we are about to look. It always installs its new pack before it deletes the old copies. So
//! before an object is called missing, the packs are listed again and any new ones are searched.

use std::path::{Path, PathBuf};
use std::sync::{Arc, PoisonError, RwLock};

use super::alternates::with_alternates;
use super::cache::Cache;
use super::loose::{Loose, LooseFile};
use super::pack::{Object, Pack, Sink, are_sound, check_id};
use super::packs::PackSet;
use super::parity::{self, Menders, MendingRanges};
use super::ranged::Ranged;
use super::repository::Repository;
use crate::disk::{Disk, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, IdSet, ObjectId, Prefix};

/// The size of the cache of rebuilt objects. A larger one saves applying deltas again when reads
/// jump about, and a smaller one saves page faults.
const CACHE_BYTES: usize = 64 << 20;

/// The most objects in one [group](Odb::read_group). They are hashed in pairs, and in a larger
/// group the two of a pair are closer in size.
const GROUP_LEN: usize = 32;
/// A group ends sooner once it has this many bytes, so that it stays in the CPU's cache.
const GROUP_BYTES: usize = 512 << 10;

/// All the objects of a repository.
pub(crate) struct Odb {
    pub hash: HashKind,
    pub disk: Disk,
    /// Our own `objects/` folder, then the alternates.
    dirs: Vec<Loose>,
    packs: RwLock<Arc<PackSet>>,
    /// Packs that were handed to us and are in none of those folders, such as a bucket's.
    borrowed: Vec<Arc<dyn Pack>>,
    cache: Cache,
    pub(super) menders: Menders,
}

/// One stored copy of an object.
pub(super) enum Stored<'a> {
    Packed(&'a dyn Pack, u32),
    Loose(&'a LooseFile),
}

impl Stored<'_> {
    pub(super) fn path(&self) -> &Path {
        match self {
            Stored::Packed(pack, _) => pack.path(),
            Stored::Loose(file) => &file.path,
        }
    }

    /// The files that it is read from.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        match self {
            Stored::Packed(pack, _) => pack.files(),
            Stored::Loose(file) => vec![file.path.clone()],
        }
    }

    pub(super) fn header(&self) -> Result<Header> {
        match self {
            Stored::Packed(pack, position) => pack.header(*position),
            Stored::Loose(file) => Ok(file.header),
        }
    }

    pub(super) fn read(&self, cache: &Cache) -> Result<Object> {
        match self {
            Stored::Packed(pack, position) => pack.read(*position, cache),
            Stored::Loose(file) => file.read(cache.heap_limit),
        }
    }

    fn read_up_to(&self, cache: &Cache, limit: u64) -> Result<Option<Object>> {
        match self {
            Stored::Packed(pack, position) => pack.read_up_to(*position, cache, limit),
            Stored::Loose(file) => {
                (file.header.size <= limit).then(|| self.read(cache)).transpose()
            }
        }
    }

    /// Hands the content to `sink`, and then checks that it hashed to `id`.
    pub(super) fn stream(
        &self,
        id: ObjectId,
        hash: HashKind,
        cache: &Cache,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let mut hasher = hash.object_hasher(self.header()?);
        let mut hash_and_pass = |bytes: &[u8]| {
            hasher.update(bytes);
            sink(bytes)
        };
        match self {
            Stored::Packed(pack, position) => pack.stream(*position, cache, &mut hash_and_pass),
            Stored::Loose(file) => file.stream(&mut hash_and_pass),
        }?;
        check_id(hasher.finish(), id, self.path())
    }
}

impl Odb {
    pub(crate) fn open(repository: &Repository) -> Result<Odb> {
        let Repository { hash, disk, .. } = *repository;
        let dirs = with_alternates(repository.dir.join("objects"), hash)?;
        let packs = PackSet::scan(&dirs, &[], &PackSet::default())?;
        Ok(Odb {
            menders: Menders::warning(&repository.notices),
            ..Odb::new(hash, disk, dirs, packs)
        })
    }

    /// A database of just these packs, such as a bucket's. `origin` is the folder or URL that
    /// errors name, and any loose objects in that folder are found too.
    pub(crate) fn from_packs(hash: HashKind, origin: &Path, packs: Vec<Arc<dyn Pack>>) -> Odb {
        let dirs = vec![Loose { dir: origin.to_owned(), hash }];
        Odb::new(hash, Disk::default(), dirs, PackSet::only(packs))
    }

    /// A second handle on our folders, with a cache of its own, which also looks in `packs` for
    /// what those folders lack. Any packs that `self` has borrowed are not carried over.
    pub(crate) fn with_packs(&self, packs: Vec<Arc<dyn Pack>>) -> Result<Odb> {
        let packs = PackSet::scan(&self.dirs, &packs, &self.packs())?;
        Ok(self.derive(self.disk, self.dirs.clone(), packs))
    }

    /// As [`Odb::with_packs`], but new objects go to the temporary folder `scratch`, and are not
    /// synced. A merge or a removal can be worked out in it without changing the store.
    pub(crate) fn with_scratch(&self, scratch: &Path, packs: Vec<Arc<dyn Pack>>) -> Result<Odb> {
        let mut dirs = vec![Loose { dir: scratch.to_owned(), hash: self.hash }];
        dirs.extend_from_slice(&self.dirs);
        let packs = PackSet::scan(&dirs, &packs, &self.packs())?;
        Ok(self.derive(Disk { sync: false, ..Disk::default() }, dirs, packs))
    }

    /// As [`Odb::with_scratch`], with all the objects of another store, loose or packed.
    pub(crate) fn with_scratch_and_store(&self, scratch: &Path, other: &Odb) -> Result<Odb> {
        let mut both = self.with_scratch(scratch, other.rescan()?.all.clone())?;
        both.dirs.extend_from_slice(&other.dirs);
        Ok(both)
    }

    fn new(hash: HashKind, disk: Disk, dirs: Vec<Loose>, packs: PackSet) -> Odb {
        let (borrowed, packs) = (packs.borrowed().to_vec(), RwLock::new(Arc::new(packs)));
        Odb {
            hash,
            disk,
            dirs,
            packs,
            borrowed,
            cache: Cache::scattered(CACHE_BYTES),
            menders: Menders::default(),
        }
    }

    /// Another database, whose warnings go where ours do.
    fn derive(&self, disk: Disk, dirs: Vec<Loose>, packs: PackSet) -> Odb {
        Odb {
            menders: Menders::warning(&self.menders.notices),
            ..Odb::new(self.hash, disk, dirs, packs)
        }
    }

    /// Our own loose objects.
    pub(crate) fn loose(&self) -> &Loose {
        &self.dirs[0]
    }

    /// The loose objects of our own folder, then those of each alternate.
    pub(crate) fn loose_dirs(&self) -> &[Loose] {
        &self.dirs
    }

    pub(crate) fn pack_dir(&self) -> PathBuf {
        self.loose().dir.join("pack")
    }

    /// The packs as they were last listed.
    pub(crate) fn packs(&self) -> Arc<PackSet> {
        Arc::clone(&self.packs.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// The packs that are on disk now.
    pub(crate) fn rescan(&self) -> Result<Arc<PackSet>> {
        let mut packs = self.packs.write().unwrap_or_else(PoisonError::into_inner);
        let found = PackSet::scan(&self.dirs, &self.borrowed, &packs)?;
        if !found.same_as(&packs) {
            *packs = Arc::new(found);
        }
        Ok(Arc::clone(&packs))
    }

    /// Opens every pack afresh, since a file may have been replaced under the same name.
    pub(crate) fn reopen(&self) -> Result<Arc<PackSet>> {
        self.menders.forget();
        let mut packs = self.packs.write().unwrap_or_else(PoisonError::into_inner);
        *packs = Arc::new(PackSet::scan(&self.dirs, &self.borrowed, &PackSet::default())?);
        Ok(Arc::clone(&packs))
    }

    /// Reads from `pack` in place of the damaged files at its path, until they change or the packs
    /// are opened afresh.
    pub(super) fn put_in_place(&self, pack: Arc<dyn Pack>) -> Result<()> {
        let mut packs = self.packs.write().unwrap_or_else(PoisonError::into_inner);
        *packs = Arc::new(PackSet::scan(&self.dirs, &self.borrowed, &packs.with_stand_in(pack))?);
        Ok(())
    }

    /// An object, with its hash checked.
    pub(crate) fn read(&self, id: ObjectId) -> Result<Object> {
        self.read_with(id, &self.cache)
    }

    /// As [`Odb::read`], through the caller's cache.
    pub(crate) fn read_with(&self, id: ObjectId, cache: &Cache) -> Result<Object> {
        self.find(id, |copy| copy.read(cache)?.checked(self.hash, id, copy.path()))
    }

    /// As [`Odb::read`], but gives `None` for an object of more than `limit` bytes.
    pub(crate) fn read_up_to(&self, id: ObjectId, limit: u64) -> Result<Option<Object>> {
        self.find(id, |copy| {
            let object = copy.read_up_to(&self.cache, limit)?;
            object.map(|object| object.checked(self.hash, id, copy.path())).transpose()
        })
    }

    /// Reads the next few of `ids`, as many as are best hashed together, and checks their hashes.
    ///
    /// This is only a fast path. The answer is `None` for an object that is larger than `limit`,
    /// damaged, or not in the packs as last listed. Ask [`Odb::read_up_to`] for such an object.
    pub(crate) fn read_group(
        &self,
        mut ids: impl Iterator<Item = Option<ObjectId>>,
        limit: u64,
    ) -> Vec<Option<Object>> {
        let packs = self.packs();
        let read_unchecked = |id| {
            let read = &mut |copy: Stored<'_>| copy.read_up_to(&self.cache, limit);
            match self.find_listed(id, &packs, read) {
                Ok(Some(Some(object))) => Some((id, object)),
                _ => None,
            }
        };
        let (mut group, mut bytes) = (Vec::with_capacity(GROUP_LEN), 0);
        // However large the objects are, two are taken, so that there is a pair to hash.
        while (group.len() < 2 || (group.len() < GROUP_LEN && bytes < GROUP_BYTES))
            && let Some(id) = ids.next()
        {
            let found = id.and_then(read_unchecked);
            // An object that was not read here may be a large one, so it fills the group.
            bytes += found.as_ref().map_or(GROUP_BYTES, |(_, object)| object.data.len());
            group.push(found);
        }
        let mut sound = are_sound(self.hash, group.iter().flatten());
        let checked = |found: &Option<(ObjectId, Object)>| {
            found.as_ref().filter(|_| sound.next() == Some(true)).map(|(_, object)| object.clone())
        };
        group.iter().map(checked).collect()
    }

    /// An object's kind and size as they are stored. They are not checked against its hash.
    pub(crate) fn header(&self, id: ObjectId) -> Result<Header> {
        self.find(id, |copy| copy.header())
    }

    /// Bytes that an object takes on disk.
    pub(crate) fn stored_size(&self, id: ObjectId) -> Result<u64> {
        self.find(id, |copy| match copy {
            Stored::Packed(pack, position) => pack.stored_size(position),
            Stored::Loose(file) => Ok(file.stored_size()),
        })
    }

    /// Hands an object's content to `sink`, in little memory whatever its size.
    ///
    /// A small object is checked before any of it is handed over. A large one may be found to be
    /// damaged only at its end, when `sink` has had it all.
    pub(crate) fn stream(&self, id: ObjectId, sink: &mut Sink<'_>) -> Result<Header> {
        // An outer error makes `find` try another copy. Once output has begun that must not happen,
        // so from then on errors are returned in the inner result.
        self.find(id, |copy| {
            let header = copy.header()?;
            if header.size <= HEAP_LIMIT as u64 {
                let object = copy.read(&self.cache)?.checked(self.hash, id, copy.path())?;
                return Ok(sink(&object.data).map(|()| object.header()));
            }
            // If there is another copy to fall back on, check this one before any output begins.
            if self.count_copies(id) != 1 {
                copy.stream(id, self.hash, &self.cache, &mut |_| Ok(()))?;
            }
            let outcome = match copy {
                Stored::Packed(pack, position) => {
                    if parity::covers(pack) {
                        pack.check_before_streaming(position)?;
                    }
                    self.stream_despite_damage((pack, position), id, header, sink)
                }
                Stored::Loose(_) => copy.stream(id, self.hash, &self.cache, sink),
            };
            Ok(outcome.map(|()| header).map_err(|error| error.reading(id)))
        })?
    }

    /// Opens an object for reading at any offset. Unless its pack can do better, it is rebuilt and
    /// checked now.
    pub(crate) fn open_ranges(&self, id: ObjectId) -> Result<Box<dyn Ranged>> {
        self.find(id, |copy| {
            let ranged = match copy {
                Stored::Packed(pack, position) => pack.ranged(position)?,
                Stored::Loose(file) => file.ranged(id, self.hash)?,
            };
            if let Some(ranged) = ranged {
                let odb = self.with_packs(self.borrowed.clone())?;
                return Ok(Box::new(MendingRanges { content: ranged, id, odb }) as _);
            }
            Ok(Box::new(copy.read(&self.cache)?.checked(self.hash, id, copy.path())?) as _)
        })
    }

    /// How many copies of an object there are, loose or in the packs as last listed.
    fn count_copies(&self, id: ObjectId) -> usize {
        let mut copies = 0;
        // Refusing every copy makes the search go through them all.
        let _ = self.find_listed(id, &self.packs(), &mut |_| {
            copies += 1;
            Err::<(), _>(Error::Missing { id })
        });
        copies
    }

    /// Whether there is a copy of an object. The copy is not read, so it may be damaged. One in a
    /// pack that cannot be opened or searched does not count.
    pub(crate) fn contains(&self, id: ObjectId) -> Result<bool> {
        let is_packed = |packs: &PackSet| packs.all.iter().any(|pack| pack.find(&id).is_some());
        if self.lists(id) || is_packed(&*self.rescan()?) {
            return Ok(true);
        }
        // Damage that parity can undo may be hiding it.
        let search = || {
            let packs = self.packs();
            Ok(is_packed(&packs)
                || packs.check_absent(&id, |other| *other == id).map(|()| false)?)
        };
        Ok(self.despite_damage(search).unwrap_or(false))
    }

    /// As [`Odb::contains`], without looking for new packs.
    pub(crate) fn lists(&self, id: ObjectId) -> bool {
        self.packs().all.iter().any(|pack| pack.find(&id).is_some())
            || self.dirs.iter().any(|loose| loose.path(&id).exists())
    }

    /// The ids of all objects, including those in alternates. Fails if a damaged pack may hide
    /// some.
    pub(crate) fn all_ids(&self) -> Result<IdSet> {
        let mut ids = IdSet::default();
        for dir in &self.dirs {
            ids.extend(dir.list()?);
        }
        let packs =
            self.despite_damage(|| self.rescan().and_then(|it| it.check_complete().map(|()| it)))?;
        for pack in &packs.all {
            ids.extend(pack.ids());
        }
        Ok(ids)
    }

    /// The ids that start with `prefix`, in order.
    pub(crate) fn matching(&self, prefix: &Prefix) -> Result<Vec<ObjectId>> {
        self.despite_damage(|| self.search(prefix))
    }

    fn search(&self, prefix: &Prefix) -> Result<Vec<ObjectId>> {
        let mut ids = Vec::new();
        for loose in &self.dirs {
            ids.extend(loose.list_starting_with(prefix.lowest().as_bytes()[0])?);
        }
        ids.retain(|id| prefix.matches(id));
        let packs = self.rescan()?;
        for pack in &packs.all {
            let from = (pack.lower_bound(prefix.lowest())..pack.count()).map(|at| pack.id(at));
            ids.extend(from.take_while(|id| prefix.matches(id)));
        }
        if ids.is_empty() {
            packs.check_absent(prefix.lowest(), |id| prefix.matches(id))?;
        }
        ids.sort_unstable();
        ids.dedup();
        Ok(ids)
    }

    pub(super) fn cache(&self) -> &Cache {
        &self.cache
    }

    /// Calls `attempt` on each copy of an object until it succeeds. If it never does, and the packs
    /// on disk have changed meanwhile or one can be mended from parity, starts again with those.
    fn find<T>(&self, id: ObjectId, mut attempt: impl FnMut(Stored<'_>) -> Result<T>) -> Result<T> {
        let mut packs = self.packs();
        loop {
            let failure = match self.find_listed(id, &packs, &mut attempt) {
                Ok(Some(found)) => return Ok(found),
                other => other.err(),
            };
            let current = self.rescan()?;
            if Arc::ptr_eq(&current, &packs) {
                // If no copy was found, a damaged pack may be hiding it. That is not "missing".
                let failure =
                    failure.or_else(|| packs.check_absent(&id, |other| *other == id).err());
                failure.iter().for_each(|error| _ = self.mend_after(error));
                if Arc::ptr_eq(&self.packs(), &packs) {
                    return Err(failure.map_or(Error::Missing { id }, |error| error.reading(id)));
                }
            }
            packs = self.packs();
        }
    }

    /// As [`Odb::find`], but only in `packs` and the loose files. Returns `None` if there is no
    /// copy, and the first error if every copy fails.
    pub(super) fn find_listed<T>(
        &self,
        id: ObjectId,
        packs: &PackSet,
        attempt: &mut impl FnMut(Stored<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut failure = None;
        // A borrowed pack may be across a network, so loose files come before it.
        let near = &packs.all[..packs.all.len() - packs.borrowed().len()];
        for (packs, dirs) in [(near, &self.dirs[..]), (packs.borrowed(), &[])] {
            for pack in packs {
                match pack.find(&id).map(|position| attempt(Stored::Packed(&**pack, position))) {
                    Some(Ok(found)) => return Ok(Some(found)),
                    Some(Err(error)) => failure = failure.or(Some(error)),
                    None => {}
                }
            }
            for loose in dirs {
                match loose.open(&id).transpose().map(|file| attempt(Stored::Loose(&file?))) {
                    Some(Ok(found)) => return Ok(Some(found)),
                    Some(Err(error)) => failure = failure.or(Some(error)),
                    None => {}
                }
            }
        }
        failure.map_or(Ok(None), Err)
    }
}
