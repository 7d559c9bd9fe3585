//! Brings a version back to disk: works out where it goes, and with which permissions.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::Store;
use crate::disk::access::User;
use crate::error::{Error, Result};
use crate::history::Node;
use crate::history::name::Root;
use crate::history::permissions::StoreOwner;
use crate::progress::Progress;
use crate::worktree::restore::{Counts, ELSEWHERE, Recorded, Restore, refuse};
use crate::worktree::{links, origins};

/// Where and how [`Store::restore`] writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// The path that becomes the file or folder. The default is the name's own.
    pub to: Option<PathBuf>,
    /// Overwrite even content that the store does not hold.
    pub force: bool,
    /// Told of the bytes that have been written.
    pub progress: Progress,
}

/// What [`Store::restore`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RestoreReport {
    /// The file or folder that was restored.
    pub path: PathBuf,
    /// Files and links that were written.
    pub written: u64,
    /// Files and links that were already as they should be.
    pub unchanged: u64,
    /// Whether the record of permissions could not be read, as in a shallow clone. All was
    /// then restored for its owner alone.
    pub permissions_lost: bool,
}

impl Store {
    /// Writes a version of a file or folder to disk, with its permissions, symlinks and empty
    /// folders, and its owners if we are root. Each file appears whole or not at all. Other
    /// files are left alone.
    ///
    /// # Errors
    ///
    /// If there is no such version or it is damaged, if the disk fails, or, before
    /// anything is written, if content that the store does not hold is in the way.
    pub fn restore(
        &self,
        version: impl AsRef<OsStr>,
        options: &RestoreOptions,
    ) -> Result<RestoreReport> {
        let (place, top) = self.node(version.as_ref())?;
        let (root, history) = (self.root()?, self.history());
        let path = match (&options.to, &place) {
            (Some(to), _) if !top.is_tree() && to.is_dir() => {
                return Err(refuse(to, "is a folder"));
            }
            (Some(to), _) => root.absolute(to),
            (None, Some(place)) => place.path.clone(),
            (None, None) => return Err(Error::invalid("an id has no path of its own", ELSEWHERE)),
        };
        let real = self.through_links(&root, &path, top, options.to.is_some())?;
        let store = self.own_folder()?;
        self.check_outside(crate::disk::parent(&real), &store)?;

        let version = self.version_record(version.as_ref(), place.as_ref(), top)?;
        // The newest snapshot only refines the outcome, and may be the very thing that is damaged.
        let newest =
            history.refs.head().and_then(|head| self.record_at(head, version.name.clone()));
        let recorded = Recorded {
            newest: newest.map(|newest| newest.record).unwrap_or_default(),
            store_owner: User::look_up(StoreOwner::of(self.path()).ids()),
            is_elsewhere: options.to.is_some(),
            is_outside: path != root.path_of(&version.name),
            name: version.name,
            record: version.record,
        };
        let restore = Restore { history, top, path: &real, recorded, store, force: options.force };
        let Counts { written, unchanged } = self.noting_damage(restore.run(&options.progress))?;
        crate::workers::off_callers_pool(|| origins::note_restored(history, &root, top, &path));
        Ok(RestoreReport { path, written, unchanged, permissions_lost: version.is_lost })
    }

    /// Checks the links that `path` passes through, and gives the path to write to. A link at
    /// its end is replaced, unless it is the user's way to the folder that is being restored.
    fn through_links(
        &self,
        root: &Root,
        path: &Path,
        top: Node,
        is_chosen: bool,
    ) -> Result<PathBuf> {
        for link in path.ancestors().skip(1).filter(|above| above.is_symlink()) {
            if links::misleads_root(link) {
                return Err(refuse(
                    link,
                    "is a symlink of another user's, which root does not follow",
                ));
            }
            let could_be_restored = !is_chosen && link.starts_with(&root.dir);
            if could_be_restored && !links::is_users_own(self.history(), link)? {
                return Err(refuse(link, "is a symlink that may have come out of a store"));
            }
        }
        let is_way_there = top.is_tree() && path.is_symlink() && path.is_dir();
        if is_way_there && !links::misleads_root(path) && links::is_users_own(self.history(), path)?
        {
            return path.canonicalize().map_err(Error::io("find", path));
        }
        Ok(path.to_owned())
    }
}
