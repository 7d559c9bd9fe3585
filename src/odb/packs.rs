//! Lists the packs of a repository and of its alternates.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::dense::{self, DensePack};
use super::gitpack::index::Index;
use super::gitpack::{self, GitPack};
use super::large::{self, LargeFile, LargePack};
use super::loose::Loose;
use super::pack::Pack;
use super::reindex::index_extension;
use crate::disk::user_file::Stamp;
use crate::disk::{self, Content};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::sort;

/// The packs that were on disk at one moment.
#[derive(Default)]
pub(crate) struct PackSet {
    /// The repository's own packs, then those of its alternates, then any that are borrowed.
    pub all: Vec<Arc<dyn Pack>>,
    /// How many of `all`, from the start, are the repository's own.
    own: usize,
    /// How many of `all`, at the end, are borrowed.
    borrowed: usize,
    /// The packs that could not be opened.
    pub unreadable: Vec<Unreadable>,
    /// The first pack whose index is damaged, if any. It is worked out when first needed.
    first_bad_index: OnceLock<Option<usize>>,
    /// The stamps of each pack's file and of its index. A repair may put other files under the same
    /// names, and the pack must then be opened again.
    stamps: foldhash::HashMap<PathBuf, [Option<Stamp>; 2]>,
}

/// A pack that is there but cannot be opened.
pub(crate) struct Unreadable {
    pub path: PathBuf,
    hash: HashKind,
    /// Why opening failed, unless a file was absent. An error of the system, such as too many open
    /// files, is kept because it may not happen again, and must never be taken for damage.
    refusal: Option<Error>,
    /// An index made in memory from the pack, if that can be done. It is made when first needed.
    index: OnceLock<Option<Index>>,
}

impl Unreadable {
    /// The reason why the pack cannot be opened, or `None` if by now it can.
    pub(crate) fn error(&self) -> Option<Error> {
        self.refusal().or_else(|| open(&self.path, self.hash)?.err())
    }

    /// A copy of the system's error, if that is why opening failed.
    fn refusal(&self) -> Option<Error> {
        let Some(Error::Io { action, path, source }) = &self.refusal else { return None };
        Some(Error::io(action, path)(io::Error::new(source.kind(), source.to_string())))
    }

    /// The first id from `lowest` on, if this is a sound pack without an index.
    fn first_from(&self, lowest: &ObjectId) -> Option<ObjectId> {
        let index = self.index.get_or_init(|| {
            let bytes = gitpack::build_index(&self.path, &disk::load(&self.path).ok()?, self.hash);
            Index::parse(&self.path, Content::Heap(bytes.ok()?), self.hash).ok()
        });
        let index = index.as_ref()?;
        Some(index.lower_bound(lowest)).filter(|&at| at < index.count()).map(|at| index.id(at))
    }
}

impl PackSet {
    /// Lists the packs now on disk, reusing those of `known` that are still there.
    pub(super) fn scan(
        dirs: &[Loose],
        borrowed: &[Arc<dyn Pack>],
        known: &PackSet,
    ) -> Result<PackSet> {
        let mut set = PackSet::default();
        for (place, objects) in dirs.iter().enumerate() {
            while !set.scan_folder(&objects.dir.join("pack"), objects.hash, known)? {}
            if place == 0 {
                set.own = set.all.len();
            }
        }
        set.all.extend_from_slice(borrowed);
        set.borrowed = borrowed.len();
        // If the folders have no pack at all, the borrowed packs are the whole store, and count as
        // its own.
        if set.all.len() == set.borrowed {
            set.own = set.borrowed;
        }
        Ok(set)
    }

    /// A set of nothing but borrowed packs.
    pub(super) fn only(all: Vec<Arc<dyn Pack>>) -> PackSet {
        PackSet { own: all.len(), borrowed: all.len(), all, ..PackSet::default() }
    }

    /// The packs that were handed over rather than found in a folder.
    pub(super) fn borrowed(&self) -> &[Arc<dyn Pack>] {
        &self.all[self.all.len() - self.borrowed..]
    }

    /// Adds the packs of one folder and returns true. If a pack vanishes during the scan, adds
    /// nothing and returns false, because the pack that replaced it may have been missed as well.
    fn scan_folder(&mut self, dir: &Path, hash: HashKind, known: &PackSet) -> Result<bool> {
        let (mut packs, mut unreadable) = (Vec::new(), Vec::new());
        let names = list_settled(dir)?;
        for path in names.iter().map(|name| dir.join(name)).filter(|path| is_pack(path)) {
            let files = [&path, &path.with_extension(index_extension(&path))];
            let stamps = files.map(|file| file.metadata().ok().map(|found| Stamp::of(&found)));
            self.stamps.insert(path.clone(), stamps);
            let reused = known.all.iter().find(|pack| pack.path() == path);
            let reused = reused.filter(|_| known.stamps.get(&path) == Some(&stamps));
            match reused.cloned().map(Ok).or_else(|| open(&path, hash)) {
                None => {}
                Some(Ok(pack)) => packs.push(pack),
                Some(Err(error)) if error.is_absent_file() && list_settled(dir)? != names => {
                    return Ok(false);
                }
                Some(Err(error)) => {
                    let refusal = Some(error).filter(|error| !error.is_absent_file());
                    unreadable.push(Unreadable { path, hash, refusal, index: OnceLock::new() });
                }
            }
        }
        LargePack::shelve_together(&mut packs);
        // The largest pack is the likeliest to have an object, so it is searched first.
        sort::by_key(&mut packs, |pack| std::cmp::Reverse(pack.count()));
        self.all.append(&mut packs);
        self.unreadable.append(&mut unreadable);
        Ok(true)
    }

    /// The packs that are not in an alternate.
    pub(crate) fn own(&self) -> &[Arc<dyn Pack>] {
        &self.all[..self.own]
    }

    /// The files of the packs that were found in a folder, whether or not they could be opened.
    pub(crate) fn local_paths(&self) -> impl Iterator<Item = &Path> {
        let opened = self.all[..self.all.len() - self.borrowed].iter().map(|pack| pack.path());
        opened.chain(self.unreadable.iter().map(|pack| &*pack.path))
    }

    /// What [`PackSet::scan`] must know in order to take `pack` for the file at its path.
    pub(super) fn with_stand_in(&self, pack: Arc<dyn Pack>) -> PackSet {
        let all = [pack].into_iter().chain(self.all.iter().cloned()).collect();
        PackSet { all, stamps: self.stamps.clone(), ..PackSet::default() }
    }

    pub(super) fn same_as(&self, other: &PackSet) -> bool {
        self.all.len() == other.all.len()
            && self.all.iter().zip(&other.all).all(|(a, b)| Arc::ptr_eq(a, b))
            && self.unreadable.iter().map(|u| &u.path).eq(other.unreadable.iter().map(|u| &u.path))
    }

    /// Fails if the system refused to open a pack.
    pub(crate) fn check_opened(&self) -> Result<()> {
        self.unreadable.iter().find_map(Unreadable::refusal).map_or(Ok(()), Err)
    }

    /// Fails if a pack cannot be opened or its index is damaged, since an object could then be
    /// there and not be found.
    pub(crate) fn check_complete(&self) -> Result<()> {
        // A pack without an index is normal while another process installs or deletes it.
        let mut errors = self.unreadable.iter().filter_map(Unreadable::error);
        if let Some(error) = errors.find(|error| !error.is_absent_file()) {
            return Err(error);
        }
        let find_bad = || self.all.iter().position(|pack| pack.check_index().is_err());
        self.first_bad_index.get_or_init(find_bad).map_or(Ok(()), |bad| self.all[bad].check_index())
    }

    /// Fails unless it is certain that no object has an id from `lowest` on that is `wanted`.
    pub(super) fn check_absent(
        &self,
        lowest: &ObjectId,
        wanted: impl Fn(&ObjectId) -> bool,
    ) -> Result<()> {
        self.check_complete()?;
        self.all.iter().try_for_each(|pack| pack.check_search(lowest, &wanted))?;
        let has_it = |pack: &&Unreadable| pack.first_from(lowest).is_some_and(|id| wanted(&id));
        let unindexed = self.unreadable.iter().find(has_it);
        unindexed.map_or(Ok(()), |pack| Err(Error::damaged(&pack.path, "it has no index")))
    }
}

/// The names in a folder of packs, without temporary files. One listing of a folder that is
/// changing can miss both a pack and its replacement, so it is listed until two listings agree.
fn list_settled(dir: &Path) -> Result<Vec<OsString>> {
    let mut last = None;
    loop {
        let mut names = disk::list(dir)?;
        names.retain(|name| !name.as_encoded_bytes().starts_with(b"tmp_"));
        if last.as_ref() == Some(&names) {
            return Ok(names);
        }
        last = Some(names);
    }
}

pub(super) fn is_pack(path: &Path) -> bool {
    let endings = ["pack", dense::PACK_EXTENSION, large::EXTENSION];
    path.extension().is_some_and(|ending| endings.iter().any(|known| ending == *known))
}

/// Opens the pack at `path`, or returns `None` if the name is not that of a finished pack.
fn open(path: &Path, hash: HashKind) -> Option<Result<Arc<dyn Pack>>> {
    // Git prepares its packs under names that begin with a dot.
    if path.file_name()?.as_encoded_bytes().starts_with(b".") {
        return None;
    }
    match path.extension()?.to_str()? {
        "pack" => {
            let pack = GitPack::open(path, &path.with_extension("idx"), hash);
            Some(pack.map(|pack| Arc::new(pack) as _))
        }
        dense::PACK_EXTENSION => Some(DensePack::open(path, hash).map(|pack| Arc::new(pack) as _)),
        large::EXTENSION => Some(
            LargeFile::load(path, hash)
                .map(|file| Arc::new(LargePack::new(Arc::new(file), Default::default())) as _),
        ),
        _ => None,
    }
}
