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
use crate::worktree::restore::{ELSEWHERE, Recorded, Restore, Restored, refuse};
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
    /// Files and links that were written, or were given other permissions.
    pub written: u64,
    /// Files and links that were already as they should be.
    pub unchanged: u64,
    /// Whether the record of permissions could not be read, as in a shallow clone. All was
    /// then restored for its owner alone.
    pub permissions_lost: bool,
    /// The files that were replaced although they had hard links. Their other names still lead
    /// to the old file.
    pub broken_links: Vec<PathBuf>,
    /// The files that were replaced, and whose extended attributes could not all be kept.
    pub lost_attributes: Vec<PathBuf>,
}

impl Store {
    /// Writes a version of a file or folder to disk, with its permissions, symlinks and empty
    /// folders, and its owners if we are root. Each file appears whole or not at all. Other
    /// files are left alone.
    ///
    /// A file that differs only in its permissions is changed in place. One that is replaced
    /// keeps its extended attributes.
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
        let Restored { written, unchanged, broken_links, lost_attributes } =
            self.noting_damage(restore.run(&options.progress))?;
        crate::workers::off_callers_pool(|| origins::note_restored(history, &root, top, &path));
        let permissions_lost = version.is_lost;
        Ok(RestoreReport {
            path,
            written,
            unchanged,
            permissions_lost,
            broken_links,
            lost_attributes,
        })
    }

    /// Checks the symlinks that `path` passes through, and gives the path to write to.
    /// `is_chosen` says that the user gave the path with `--to`.
    ///
    /// If `path` itself is a symlink, the restore replaces it. The exception is a link that the
    /// user made to a folder, when a folder is restored: that link is followed.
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
