//! Controls who may use a store: its permissions narrow when private data goes in, and widen when
//! the owner asks for that.

use std::path::Path;

use super::Store;
use crate::disk::access::Rights;
use crate::disk::{self, Disk, Gate, Sharing};
use crate::error::{Error, Result};
use crate::history::RefWriter;
use crate::odb::config::Config;
use crate::remote::{Remote, RemoteOptions};

/// Whom [`Store::share`] opens a store to, as Git's `core.sharedRepository` does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SharedWith {
    /// The group of the store's folder may read and write. Others get what the umask allows.
    Group,
    /// The group may read and write, and everyone may read.
    All,
}

impl Store {
    /// Opens all that the store holds, and all that it will hold, to other users. Adding a
    /// private file then no longer takes their access away. Returns the store, opened afresh.
    ///
    /// # Errors
    ///
    /// If this is no store of ours, or its files are another user's.
    pub fn share(self, with: SharedWith) -> Result<Store> {
        let repository = self.repository()?;
        RefWriter::check(repository)?;
        let (value, bits) = match with {
            SharedWith::Group => ("group", 0o660),
            SharedWith::All => ("all", 0o664),
        };
        let (dir, path) = (&repository.dir, repository.dir.join("config"));
        let lock = repository.lock_for_writing()?;
        let text = disk::read(&path)?.unwrap_or_default();
        let text =
            Config::edit(&text, "core", "sharedRepository", Some(value)).ok_or_else(|| {
                let hint = "set core.sharedRepository with `git config`";
                Error::refused("the store's config has a layout that cannot be edited safely", hint)
            })?;
        repository.disk.write(&path, &text)?;
        Disk::within(dir, Sharing::AtLeast(bits)).share_existing(dir)?;
        drop(lock);
        Ok(Store { root: self.root.clone(), ..Store::open(dir)? })
    }

    /// The gate that narrows this store's permissions before private data goes in.
    pub(super) fn gate(&self) -> Result<Gate<'_>> {
        let repository = self.repository()?;
        Gate::new(&repository.dir, repository.disk, &repository.notices)
    }

    /// Narrows this store's permissions as far as is needed to take in the objects of `source`.
    pub(super) fn admit_store(&self, source: &Store) -> Result<()> {
        if source.repository().is_err() {
            let remote = Remote::open(source.path(), &RemoteOptions::default()).ok();
            let folder = remote.as_ref().and_then(Remote::folder).filter(|folder| folder.is_dir());
            return self.admit_bucket(folder, source.path());
        }
        let objects: Vec<_> =
            source.odb.loose_dirs().iter().map(|loose| loose.dir.clone()).collect();
        let gate = self.gate()?;
        objects.iter().try_for_each(|dir| gate.admit_folder(dir, std::slice::from_ref(dir)))
    }

    /// Narrows this store's permissions as far as is needed to take in the objects of a bucket. A
    /// bucket that is not a folder on this machine takes credentials to read, so it counts as
    /// private.
    pub(super) fn admit_bucket(&self, folder: Option<&Path>, url: &Path) -> Result<()> {
        match folder {
            Some(folder) => self.gate()?.admit_folder(folder, &[folder.join("packs")]),
            None => self.gate()?.admit_private(url),
        }
    }

    /// Makes a bucket that is a folder as private, or as shared, as this store is.
    pub(super) fn extend_to(&self, remote: &Remote) -> Result<()> {
        let (Some(folder), repository) = (remote.folder(), self.repository()?) else {
            return Ok(());
        };
        let sharing = repository.disk.sharing;
        let is_new = disk::list(folder)?.is_empty();
        Disk::default().create_dirs(folder)?;
        let disk = Disk::within(folder, sharing);
        if is_new && sharing != Sharing::Umask {
            // This fails if the folder belongs to another user, whose choice of permissions stands.
            let _ = disk.share_existing(folder);
        }
        let gate =
            Gate::new(folder, Disk { sharing: Sharing::Umask, ..disk }, &repository.notices)?;
        if sharing == Sharing::Umask {
            let objects = &self.odb.loose().dir;
            return gate.admit_folder(objects, std::slice::from_ref(objects));
        }
        // The owner chose to share, so a private folder above the store does not count.
        let found = self.path().metadata().map_err(Error::io("read", self.path()))?;
        gate.admit(self.path(), Rights::of(&found), true)
    }
}
