//! Where a store is: in a repository on this machine, or in a bucket.
//!
//! Both have refs, which is all that reading history needs besides objects. Whatever writes, or
//! looks at files, asks for the [`Repository`], and so is refused for a bucket.

use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::refs::{MAIN, RefMap, Refs};
use super::removal::LEDGER;
use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::Repository;

/// The home of a store's refs.
pub(crate) enum Location {
    Local(Box<Repository>),
    /// Refs that are only held in memory: those of a bucket as it was when it was opened, or those
    /// of a dry run. Nothing is written for them, not even a cache.
    InMemory {
        /// The bucket's URL or the store's folder, for messages.
        name: String,
        refs: RefMap,
        /// The branch that `HEAD` names, if that is not the main one.
        head: Option<Vec<u8>>,
    },
}

impl Location {
    /// Whether a path begins as a URL does.
    pub(crate) fn is_url(path: &Path) -> bool {
        let scheme = path.as_os_str().as_encoded_bytes().split_once_str("://").map(|url| url.0);
        scheme.is_some_and(|scheme| scheme.len() > 1 && !scheme.contains(&b'/'))
    }

    /// Passes on the path of a folder, and refuses a URL.
    pub(crate) fn folder(path: &Path) -> Result<&Path> {
        if Location::is_url(path) { Err(not_local()) } else { Ok(path) }
    }

    /// The repository, for work that cannot be done in a bucket.
    pub(crate) fn repository(&self) -> Result<&Repository> {
        self.local().map(|refs| refs.0).ok_or_else(not_local)
    }

    /// The refs on disk, unless this is a bucket.
    pub(crate) fn local(&self) -> Option<Refs<'_>> {
        match self {
            Location::Local(repository) => Some(Refs(repository)),
            Location::InMemory { .. } => None,
        }
    }

    /// The folder or the URL, for messages.
    pub(crate) fn name(&self) -> &Path {
        match self {
            Location::Local(repository) => &repository.dir,
            Location::InMemory { name, .. } => Path::new(name),
        }
    }

    /// Whether a store made it, as opposed to Git.
    pub(crate) fn is_ours(&self) -> bool {
        self.local().is_none_or(|refs| refs.0.ours)
    }

    /// The newest snapshot, if there is one.
    pub(crate) fn head(&self) -> Result<Option<ObjectId>> {
        Ok(self.follow(b"HEAD")?.1)
    }

    /// The ref that `name` leads to, and its value if it exists.
    pub(crate) fn follow(&self, name: &[u8]) -> Result<(Vec<u8>, Option<ObjectId>)> {
        match self {
            Location::Local(repository) => Refs(repository).follow(name),
            Location::InMemory { refs, head, .. } => {
                let name = if name == b"HEAD" { head.as_deref().unwrap_or(MAIN) } else { name };
                Ok((name.to_vec(), refs.get(name).copied()))
            }
        }
    }

    /// Every ref under `refs/` that holds an id.
    pub(crate) fn all(&self) -> Result<RefMap> {
        let (refs, mut failures) = self.readable();
        failures.pop().map_or(Ok(refs), Err)
    }

    /// As [`Location::all`], and never partly from before a removal and partly from after it.
    pub(crate) fn all_at_once(&self) -> Result<RefMap> {
        let mut refs = self.all()?;
        while let Some(&ledger) = refs.get(LEDGER) {
            refs = self.all()?;
            if refs.get(LEDGER) == Some(&ledger) {
                break;
            }
        }
        Ok(refs)
    }

    /// As [`Location::all`], going on past what cannot be read.
    pub(crate) fn readable(&self) -> (RefMap, Vec<Error>) {
        match self {
            Location::Local(repository) => Refs(repository).readable(),
            Location::InMemory { refs, .. } => (refs.clone(), Vec::new()),
        }
    }

    /// The commits whose parents were left out. A bucket holds only whole histories.
    pub(crate) fn shallow(&self) -> Result<IdSet> {
        self.local().map_or_else(|| Ok(IdSet::default()), Refs::shallow)
    }

    /// Whether Git left out objects on purpose, to fetch them when they are needed.
    pub(crate) fn is_partial_clone(&self) -> bool {
        self.local().is_some_and(Refs::is_partial_clone)
    }

    /// The file to blame for a ref.
    pub(crate) fn path(&self, name: &[u8]) -> PathBuf {
        self.local().map_or_else(|| self.name().to_owned(), |refs| refs.path(name))
    }
}

/// The URL is not repeated, since it may hold a password.
fn not_local() -> Error {
    Error::invalid(
        "this needs a store on this machine, and was given a URL",
        "work in a local store, and use `store pull URL` and `store push URL`",
    )
}
