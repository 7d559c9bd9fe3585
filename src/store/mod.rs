//! The public face of a store. Each file adds the methods for one thing a user does.

mod pack;

use std::fmt;
use std::path::Path;

use crate::error::Result;
use crate::odb::{Odb, Repository};

/// An open store, or any Git repository. It may be shared between threads and processes.
pub struct Store {
    pub(crate) repository: Repository,
    pub(crate) odb: Odb,
}

impl Store {
    /// Opens a store, a bare Git repository, or the repository of a Git working folder.
    ///
    /// # Errors
    ///
    /// If there is none at `path`, or it has a format that this version does not know.
    pub fn open(path: impl AsRef<Path>) -> Result<Store> {
        Store::new(Repository::open(path.as_ref())?)
    }

    fn new(repository: Repository) -> Result<Store> {
        Ok(Store { odb: Odb::open(&repository)?, repository })
    }

    /// The folder that holds the store's files.
    pub fn path(&self) -> &Path {
        &self.repository.dir
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("path", &self.path()).finish_non_exhaustive()
    }
}
