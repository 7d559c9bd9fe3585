//! Finds the files on disk that a version lacks, and deletes them if that was asked for.
//!
//! The folder is listed as by an add, so whatever an add would leave out is never among them:
//! excluded files, repositories, the store itself, sockets and the like.

use std::fs::Metadata;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::rights::Wanted;
use super::{Restore, Target, finish_folder, prepare_folder};
use crate::disk::user_file::Stamp;
use crate::disk::{self, Disk, names};
use crate::error::{Error, Result};
use crate::history::name;
use crate::object::tree::Mode;
use crate::printable::Printable;
use crate::worktree::excludes::{Excludes, IGNORE_FILE};
use crate::worktree::scan::{Scan, State};
use crate::worktree::stat_cache::StatCache;
use crate::worktree::{ids, sqlite};

/// Largest `.storeignore` of a version that is read.
const MAX_IGNORE_FILE: u64 = 16 << 20;

/// The patterns that keep a file from being deleted.
#[derive(Default)]
pub(crate) struct Spared {
    /// Those for the folder that is restored into.
    pub own: Excludes,
    /// Those of earlier adds, each with the path that stands for the version in it.
    pub others: Vec<(PathBuf, Excludes)>,
}

/// A file or folder that the version lacks.
pub(super) struct Extra {
    pub path: PathBuf,
    pub is_folder: bool,
    /// Whether it is in a folder that a file of the version replaces, and so goes in any case.
    pub is_displaced: bool,
    /// What was there when its content was checked.
    found: Option<Metadata>,
}

/// What is to become of one folder on disk.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Searched,
    Displaced,
    Spared,
}

impl Restore<'_> {
    /// All that is on disk and is none of the `targets`, each folder before its content.
    pub(super) fn extras(&self, targets: &[Target], spared: &Spared) -> Result<Vec<Extra>> {
        let Some(top) =
            targets.iter().find(|it| it.path == self.path && it.existing_folder().is_some())
        else {
            return Ok(Vec::new());
        };
        let key = |path: &Path| names::comparable(path.as_os_str().as_encoded_bytes()).into_owned();
        let wanted: foldhash::HashMap<_, _> =
            targets.iter().map(|it| (key(&it.path), it.node)).collect();
        let of_version = (self.path.to_owned(), self.patterns_in(targets)?);
        let is_spared = |below: &[u8], is_folder| {
            let mut all = spared.others.iter().chain([&of_version]).filter(|it| !it.1.is_empty());
            all.any(|(top, excludes)| excludes.matches(&name::below(top, below), is_folder))
        };
        let cache = &StatCache::load(None, self.history.odb, self.path, true);
        let scan = Scan { cache, store: &self.store, depth: 0, is_recorded: &|_| false };

        let (mut extras, mut fates) = (Vec::new(), Vec::<Vec<Fate>>::new());
        for folder in scan.run(self.path, spared.own.clone())? {
            let of_top = if top.node.is_blob() { Fate::Displaced } else { Fate::Searched };
            let fate = folder.parent.map_or(of_top, |at| fates[at.folder][at.entry]);
            let mut inner = vec![Fate::Spared; folder.entries.len()];
            for (entry, inner) in folder.entries.into_iter().zip(&mut inner) {
                let (path, is_folder) =
                    (name::below(&folder.path, &entry.name), entry.mode == Mode::TREE);
                let node = wanted.get(&key(&path));
                if fate == Fate::Spared
                    || node.is_none()
                        && (entry.name == b".store"
                            || is_spared(&name::join(&folder.name, &entry.name), is_folder))
                {
                    continue;
                }
                match (entry.state, node) {
                    (State::Failed(error), _) if self.delete => return Err(*error),
                    // The version does not say what is in a submodule.
                    (_, Some(node)) if node.mode == Mode::SUBMODULE => {}
                    (_, Some(node)) => *inner = if node.is_tree() { fate } else { Fate::Displaced },
                    // The log of a database that stays is part of it.
                    (State::SideFile, None)
                        if sqlite::owner_of(&path)
                            .is_some_and(|it| wanted.contains_key(&key(&it))) => {}
                    (State::Unread | State::Stored(_) | State::SideFile, None) => {
                        *inner = fate;
                        extras.push(Extra {
                            path,
                            is_folder,
                            is_displaced: fate == Fate::Displaced,
                            found: None,
                        });
                    }
                    _ => {}
                }
            }
            fates.push(inner);
        }
        extras.sort_by(|one, other| one.path.cmp(&other.path));
        // A database that is excluded stays too.
        let all: foldhash::HashSet<_> = extras.iter().map(|it| it.path.clone()).collect();
        extras
            .retain(|it| sqlite::owner_of(&it.path).is_none_or(|database| all.contains(&database)));
        Ok(extras)
    }

    /// The patterns of the version's own `.storeignore` files, which may be gone from the disk.
    fn patterns_in(&self, targets: &[Target]) -> Result<Excludes> {
        let is_file = |it: &&Target| matches!(it.node.mode, Mode::FILE | Mode::EXECUTABLE);
        let mut files = targets.iter().filter(is_file).filter(|it| it.path.ends_with(IGNORE_FILE));
        files.try_fold(Excludes::default(), |excludes, file| {
            match self.history.odb.read_up_to(file.node.id, MAX_IGNORE_FILE)? {
                Some(text) => excludes.with_file(disk::parent(&file.path), &text.data),
                None => Err(super::refuse(&file.path, "is too large a list of patterns")),
            }
        })
    }

    /// Fails if deleting the `extras` would lose anything, unless the user has allowed that.
    pub(super) fn check_extras(&self, extras: &mut [Extra]) -> Result<()> {
        let files = extras.iter().filter(|extra| !extra.is_folder);
        sqlite::check_restore(files.map(|extra| (&*extra.path, true)))?;
        let check = |extra: &mut Extra| {
            extra.found = ids::look(&extra.path)?;
            let Some(found) = extra.found.as_ref().filter(|it| !it.is_dir() && !self.force) else {
                return Ok(None);
            };
            let node = ids::node(&extra.path, found.is_symlink(), self.history.odb.hash)?;
            Ok((!self.holds(node)).then(|| extra.path.clone()))
        };
        let unheld: Vec<_> = extras.par_iter_mut().map(check).collect();
        let unheld =
            unheld.into_iter().filter_map(Result::transpose).collect::<Result<Vec<_>>>()?;
        let cause = match &unheld[..] {
            [] => return Ok(()),
            [only] => format!("{} has", Printable::path(only)),
            [first, rest @ ..] => {
                format!("{} and {} more have", Printable::path(first), rest.len())
            }
        };
        Err(Error::in_the_way(
            format!("{cause} content that the store does not hold, so nothing was changed"),
            "`store add` the folder first; or use --force, after a look with --force --dry-run",
        ))
    }

    /// Deletes the `extras`. A folder stays if anything in it does.
    pub(super) fn delete(&self, disk: Disk, extras: &[Extra]) -> Result<()> {
        let extras = extras.iter().filter(|extra| !extra.is_displaced && extra.found.is_some());
        let (folders, files): (Vec<_>, Vec<_>) = extras.partition(|extra| extra.is_folder);
        let as_target = |folder: &Extra| Target {
            path: folder.path.clone(),
            node: self.top,
            existing: folder.found.clone().filter(Metadata::is_dir),
            wanted: Wanted::default(),
        };
        let folders =
            Vec::from_iter(folders.into_iter().map(as_target).filter(|it| it.existing.is_some()));
        let deleted = folders
            .iter()
            .try_for_each(|folder| prepare_folder(disk, folder))
            .and_then(|()| files.iter().try_for_each(|file| delete_if_unchanged(disk, file)));
        let finish = |folder: &Target| {
            disk.remove_empty_dir(&folder.path);
            ids::look(&folder.path)?.map_or(Ok(()), |_| finish_folder(disk, folder))
        };
        folders.iter().rev().map(finish).fold(deleted, Result::and)
    }
}

/// Deletes a file, unless it has been written to since its content was checked.
fn delete_if_unchanged(disk: Disk, Extra { path, found, .. }: &Extra) -> Result<()> {
    // The time of the last change is left out: deleting another name of the file changes it.
    let content = |metadata: &Metadata| Stamp { changed: 0, ..Stamp::of(metadata) };
    match ids::look(path)? {
        Some(now) if Some(content(&now)) != found.as_ref().map(content) => {
            Err(Error::io("delete", path)(super::existing::changed_meanwhile()))
        }
        _ => disk.remove(path).map(drop),
    }
}
