//! Brings a version back to disk: works out where it goes, and with which permissions.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::Store;
use crate::disk::access::User;
use crate::error::{Error, Result};
use crate::history::Node;
use crate::history::name::{self, Root};
use crate::history::permissions::StoreOwner;
use crate::printable::Printable;
use crate::progress::Progress;
use crate::worktree::excludes::Excludes;
use crate::worktree::restore::{
    ChangedPath, ELSEWHERE, Recorded, Restore, Restored, Spared, refuse,
};
use crate::worktree::tracked::Tracked;
use crate::worktree::{links, origins};

/// Where and how [`Store::restore`] writes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RestoreOptions {
    /// The path that becomes the file or folder. The default is the name's own. If it ends with a
    /// slash, a file is put inside that folder.
    pub to: Option<PathBuf>,
    /// Overwrite or delete even content that the store does not hold.
    pub force: bool,
    /// Delete the files that the version lacks, except those that an add would leave out: by a
    /// `.storeignore` on disk or in the version, by the excludes of the last add, or by `excludes`.
    pub delete: bool,
    /// Further patterns for what `delete` spares, as in [`AddOptions`](crate::AddOptions).
    pub excludes: Vec<String>,
    /// Make all the checks and the report, and change nothing.
    pub dry_run: bool,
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
    /// Each file and folder that was written, deleted or given other permissions, in order.
    pub changes: Vec<ChangedPath>,
    /// How many files are still there that the version lacks, not counting excluded ones. It is
    /// `None` if the folder could not be listed.
    pub left: Option<u64>,
}

impl Store {
    /// Writes a version of a file or folder to disk, with its permissions, symlinks and empty
    /// folders, and its owners if we are root. Each file appears whole or not at all. Other
    /// files are left alone, unless the options say to delete them.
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
            (Some(to), Some(place)) if !top.is_tree() && ends_with_slash(to) => {
                name::below(&root.absolute(to), name::parts(&place.name).last().unwrap_or_default())
            }
            (Some(to), _) if !top.is_tree() && (to.is_dir() || ends_with_slash(to)) => {
                let cause = format!("{} is a folder", Printable::path(to));
                let hint =
                    "--to DIR/ puts a named file inside a folder; --to DIR/FILE names it too";
                return Err(Error::in_the_way(cause, hint));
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
        let spared = self.spared(&root, [&path, &real], &version.name, options);
        let recorded = Recorded {
            newest: newest.map(|newest| newest.record).unwrap_or_default(),
            store_owner: User::look_up(StoreOwner::of(self.path()).ids()),
            is_elsewhere: options.to.is_some(),
            is_outside: path != root.path_of(&version.name),
            name: version.name,
            record: version.record,
        };
        let RestoreOptions { force, delete, dry_run, .. } = *options;
        let restore =
            Restore { history, top, path: &real, recorded, store, force, delete, dry_run };
        let Restored { written, unchanged, broken_links, lost_attributes, changes, left } =
            self.noting_damage(restore.run(spared, &options.progress))?;
        if !dry_run {
            crate::workers::off_callers_pool(|| origins::note_restored(history, &root, top, &path));
        }
        let permissions_lost = version.is_lost;
        Ok(RestoreReport {
            path,
            written,
            unchanged,
            permissions_lost,
            broken_links,
            lost_attributes,
            changes,
            left,
        })
    }

    /// The patterns that apply when a version of `name` is restored to `path`, which leads to `real`.
    fn spared(
        &self,
        root: &Root,
        [path, real]: [&Path; 2],
        name: &[u8],
        options: &RestoreOptions,
    ) -> Result<Spared> {
        if !real.is_dir() {
            return Ok(Spared::default());
        }
        let own = Excludes::new(root, real, &options.excludes)?;
        let mut others = vec![(path.to_owned(), Excludes::new(root, path, &options.excludes)?)];
        others.retain(|_| path != real);
        let tracked = Tracked::load(self.history())?;
        for (added, how) in tracked.on_disk().filter(|(_, how)| !how.excludes.is_empty()) {
            // What an add left out is spared at its own path, and wherever its name is restored to.
            let of_name = match name::is_within(name, added) {
                true => name::below(&how.absolute(root), name::relative(name, added)),
                false => root.path_of(name),
            };
            let patterns = how.patterns(root)?;
            others.extend([path.to_owned(), of_name].map(|top| (top, patterns.clone())));
        }
        Ok(Spared { own, others })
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

fn ends_with_slash(path: &Path) -> bool {
    let last = path.as_os_str().as_encoded_bytes().last();
    last.is_some_and(|&byte| std::path::is_separator(byte.into()))
}
