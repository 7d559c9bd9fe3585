//! The public face of a store. Each file adds the methods for one thing a user does.

pub(crate) mod add;
mod affected;
mod batch;
pub(crate) mod buckets;
pub(crate) mod bundle;
pub(crate) mod changes;
pub(crate) mod diff;
#[cfg(feature = "data")]
pub(crate) mod diff_data;
pub(crate) mod diff_files;
#[cfg(feature = "data")]
pub(crate) mod diff_git;
mod diff_permissions;
#[cfg(all(test, unix))]
mod faults;
pub(crate) mod forget;
#[cfg(all(test, unix))]
mod games;
pub(crate) mod git_remote;
#[cfg(feature = "data")]
pub(crate) mod grep;
pub(crate) mod import;
mod import_removals;
pub(crate) mod list;
pub(crate) mod log;
pub(crate) mod log_options;
mod pack;
mod parity;
mod permissions;
pub(crate) mod purge;
pub(crate) mod read;
pub(crate) mod reader;
mod remote;
mod repair;
mod resolve;
pub(crate) mod restore;
pub(crate) mod sharing;
pub(crate) mod stats;
pub(crate) mod status;
mod suggest;
#[cfg(feature = "table")]
mod table;
pub(crate) mod tag;
pub(crate) mod timeline;
pub(crate) mod verify;

use std::fmt;
use std::path::{Path, PathBuf};

use crate::disk::user_file::FileId;
use crate::disk::{self};
use crate::error::{Error, Result};
use crate::history::name::Root;
use crate::history::{History, Location, Memory};
use crate::notices::Notices;
use crate::object::HashKind;
use crate::odb::{Odb, Repository};
use crate::printable::Printable;
use crate::worktree::stat_cache;

/// An open store, or any Git repository. It may be shared between threads and processes.
pub struct Store {
    location: Location,
    pub(crate) odb: Odb,
    /// The folder that names are relative to.
    root: PathBuf,
    /// See [`Store::with_recorded_names`].
    takes_recorded_names: bool,
    memory: Memory,
    /// For a bucket that is read in place, which has no repository to hold its notices.
    bucket_notices: Notices,
}

impl Store {
    /// The name of the folder that [`Store::discover`] looks for.
    pub const FOLDER: &str = ".store";

    /// Opens a store, a bare Git repository, or the repository of a Git working folder.
    ///
    /// # Errors
    ///
    /// If there is none at `path`, or it has a format that this version does not know.
    pub fn open(path: impl AsRef<Path>) -> Result<Store> {
        let path = Location::folder(path.as_ref())?;
        Store::new(Repository::open(path)?, path)
    }

    /// Opens the nearest `.store` in `folder` or above it.
    ///
    /// # Errors
    ///
    /// [`Error::NoStore`] if there is none; otherwise as [`Store::open`].
    pub fn discover(folder: impl AsRef<Path>) -> Result<Store> {
        let folder = folder.as_ref().canonicalize().map_err(Error::io("find", folder.as_ref()))?;
        let mut candidates = folder.ancestors().map(|above| above.join(Store::FOLDER));
        let nearest = candidates.find(|path| path.symlink_metadata().is_ok());
        Store::open(nearest.unwrap_or_else(|| folder.join(Store::FOLDER)))
    }

    /// Makes a store whose objects are named by `hash`, or opens the one that is there.
    ///
    /// # Errors
    ///
    /// If `path` holds other files, a Git repository, or a store with another hash.
    pub fn init(path: impl AsRef<Path>, hash: HashKind) -> Result<Store> {
        let path = Location::folder(path.as_ref())?;
        let (repository, _) = Repository::open_or_create(path, hash)?;
        crate::history::RefWriter::check(&repository)?;
        if repository.hash != hash {
            let cause = format!("{} is already a store, with another hash", Printable::path(path));
            return Err(Error::other_hash(cause, "a store keeps its hash; name a new folder"));
        }
        Store::new(repository, path)
    }

    /// Opens the store at `path`, first making one if the folder is absent or empty.
    ///
    /// # Errors
    ///
    /// If `path` holds other files; otherwise as [`Store::open`].
    pub fn open_or_create(path: impl AsRef<Path>) -> Result<Store> {
        let path = Location::folder(path.as_ref())?;
        Store::new(Repository::open_or_create(path, HashKind::default())?.0, path)
    }

    fn new(repository: Repository, path: &Path) -> Result<Store> {
        let root = match path.file_name() {
            _ if repository.head_dir != path => path.to_owned(),
            Some(_) => disk::parent(path).to_owned(),
            None => path.join(".."),
        };
        Ok(Store {
            odb: Odb::open(&repository)?,
            location: Location::Local(Box::new(repository)),
            root,
            takes_recorded_names: false,
            memory: Memory::default(),
            bucket_notices: Notices::default(),
        })
    }

    /// Takes every name in an argument as it was recorded, as [`Store::find`] does, and never as a
    /// path from the current folder. Where an argument may be a version, its last `@` always starts
    /// the `WHEN`. This suits a program that passes on the names which the store gave it.
    #[must_use]
    pub fn with_recorded_names(self) -> Store {
        Store { takes_recorded_names: true, ..self }
    }

    /// The folder that holds the store's files.
    pub fn path(&self) -> &Path {
        self.location.name()
    }

    /// The hash that names the store's objects.
    pub fn hash_kind(&self) -> HashKind {
        self.odb.hash
    }

    /// Calls `listener` with a notice of each side effect that a user should hear of, such as
    /// a line added to the `info/exclude` of a Git work tree around it. Each notice is one line.
    /// Those from the making of the store are delivered at once.
    pub fn on_notice(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.notices().listen(Box::new(listener));
    }

    fn notices(&self) -> &Notices {
        self.repository().map_or(&self.bucket_notices, |repository| &*repository.notices)
    }

    /// The repository on this machine. A bucket that is read in place is refused.
    pub(crate) fn repository(&self) -> Result<&Repository> {
        self.location.repository()
    }

    pub(crate) fn history(&self) -> History<'_> {
        History { odb: &self.odb, refs: &self.location, memory: &self.memory }
    }

    /// Keeps a removal's objects from being dropped under a long read, where that can be done.
    fn hold_objects_for_reading(&self) -> Option<disk::Lock> {
        self.repository().ok()?.hold_objects_for_reading()
    }

    fn root(&self) -> Result<Root> {
        Root::new(&self.root)
    }

    /// A remote has no folder here, so any store in the current folder is protected instead.
    fn own_folder(&self) -> Result<Option<FileId>> {
        if self.location.local().is_none() {
            return Ok(FileId::at(&self.root.join(Store::FOLDER)).ok());
        }
        FileId::at(self.path()).map(Some).map_err(Error::io("read", self.path()))
    }

    /// Refuses an absolute path that is in the folder described by [`Store::own_folder`].
    fn check_outside(&self, path: &Path, store: &Option<FileId>) -> Result<()> {
        let Some(store) = store else { return Ok(()) };
        if path.ancestors().flat_map(FileId::at).any(|above| above == *store) {
            let cause = format!("{} is part of the store itself", Printable::path(path));
            return Err(Error::invalid(
                cause,
                "name a path outside it; `git push` backs a store up",
            ));
        }
        Ok(())
    }

    /// Passes an outcome on. After damage, the next add reads every file, and so heals it.
    fn noting_damage<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(Error::is_damage) {
            self.clear_stat_cache();
        }
        outcome
    }

    fn clear_stat_cache(&self) {
        self.repository().into_iter().for_each(stat_cache::clear);
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("path", &self.path()).finish_non_exhaustive()
    }
}
