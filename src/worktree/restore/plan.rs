//! Lists what a restore will write, and refuses it if anything would be lost or exposed.

use std::fs::Metadata;
use std::path::Path;

use bstr::ByteSlice;
use rayon::prelude::*;

use super::extras::Extra;
use super::{Action, Restore, Target, existing, rights};
use crate::disk::access::{Rights, STICKY};
use crate::disk::{self, names};
use crate::error::{Error, Result};
use crate::history::{Change, Node, name};
use crate::object::tree::Mode;
use crate::printable::Printable;
use crate::worktree::{ids, sqlite};

pub(crate) const ELSEWHERE: &str =
    "--to PATH restores it elsewhere; PATH becomes the file or folder itself";

pub(crate) fn refuse(path: &Path, why: &str) -> Error {
    Error::in_the_way(format!("{} {why}", Printable::path(path)), ELSEWHERE)
}

impl Restore<'_> {
    /// The missing folders above the version, and then all names in it, parents first.
    pub(super) fn targets(&self) -> Result<Vec<Target>> {
        let missing = self.path.ancestors().skip(1).take_while(|above| !above.is_dir());
        let missing = missing.zip(1..).map(|(path, levels)| Target {
            path: path.to_owned(),
            // It stands for any folder: only its mode is ever looked at.
            node: Node::tree(self.top.id),
            existing: None,
            wanted: self.recorded.for_folder_above(levels),
        });
        let mut targets: Vec<_> = missing.collect();
        targets.reverse();
        let changes = self.history.changes(Change::between(None, Some(self.top)))?;
        if let Some((one, other)) = names::find_clash(changes.iter().map(|change| &*change.name)) {
            let (one, other) = (name::show(one), name::show(other));
            let cause = format!("{one} and {other} would be one file on this system");
            return Err(Error::refused(cause, "restore each of them by itself, with --to PATH"));
        }
        // For each name, whether it is a real folder on disk already.
        let mut is_folder = foldhash::HashMap::<&[u8], bool>::default();
        for Change { name, new, .. } in &changes {
            let (Some(node), path) = (*new, name::below(self.path, name)) else { continue };
            let (parent, last) = name.rsplit_once_str("/").unwrap_or((b"", name));
            self.check_name(last, &path)?;
            // Below a link or a file that will be replaced, nothing counts as being there yet.
            let reachable = name.is_empty() || is_folder.get(parent) == Some(&true);
            let existing = if reachable { ids::look(&path)? } else { None };
            if existing.as_ref().is_some_and(|found| self.is_the_store(&path, found)) {
                return Err(refuse(&path, "is the store itself"));
            }
            if is_folder.insert(name, existing.as_ref().is_some_and(Metadata::is_dir)).is_some() {
                let cause = format!("a tree holds the name {} twice", name::show(name));
                return Err(Error::refused(
                    cause,
                    "`store ls` gives the ids, and `store cat ID` each file",
                ));
            }
            let wanted = self.recorded.wanted(name, node.mode, &path, existing.as_ref());
            targets.push(Target { path, node, existing, wanted });
        }
        Ok(targets)
    }

    /// Refuses the last part of a path if it must not be created here.
    fn check_name(&self, last: &[u8], path: &Path) -> Result<()> {
        if *names::comparable(last) == *b".git" && !self.force {
            let cause = format!("{} would be taken by Git for a repository", Printable::path(path));
            return Err(Error::refused(cause, "--force restores it, if you trust its source"));
        }
        if !names::is_allowed_name(last) {
            return Err(refuse(path, "is not a name that this system allows"));
        }
        Ok(())
    }

    fn is_the_store(&self, path: &Path, found: &Metadata) -> bool {
        self.store.as_ref().is_some_and(|store| store.is_at(path, found))
    }

    /// Fails if what is in a folder's place must not be lost, or cannot be made private.
    pub(super) fn check_folder(&self, target: &Target) -> Result<()> {
        let Some(found) = target.existing_folder() else { return self.action(target).map(drop) };
        let (now, mode) = (Rights::of(found), target.wanted.mode.unwrap_or(0o777));
        let must_be_closed = now.mode & !mode & 0o055 != 0;
        // Closing a folder such as `/tmp` would break the machine for everyone else.
        let must_stay_open = rights::is_for_all_users(now.mode) && mode & STICKY == 0;
        if must_be_closed && (must_stay_open || !rights::may_change(now)) {
            return Err(refuse(&target.path, "is open to other users, and the version was not"));
        }
        Ok(())
    }

    /// Decides what to do for each file and symlink. Fails if that would lose anything.
    pub(super) fn actions(&self, files: &[Target]) -> Result<Vec<Action>> {
        // All are collected first, so that the error is that of the first file in order.
        let actions: Vec<_> = files.par_iter().map(|file| self.action(file)).collect();
        let mut actions = actions.into_iter().collect::<Result<Vec<_>>>()?;
        existing::separate_links_that_differ(files, &mut actions);
        let is_written = actions.iter().map(|&action| action == Action::Write);
        sqlite::check_restore(files.iter().map(|file| &*file.path).zip(is_written))?;
        Ok(actions)
    }

    /// Compares a target with what is in its place. Fails if that must not be lost.
    fn action(&self, target: &Target) -> Result<Action> {
        let Target { path, node, existing, wanted } = target;
        let Some(found) = existing else { return Ok(Action::Write) };
        if found.is_dir() {
            return self.check_folder_can_go(target, found).map(|()| Action::Write);
        }
        let current = self.current_node(target, path, found)?;
        let is_file = |node: &Node| matches!(node.mode, Mode::FILE | Mode::EXECUTABLE);
        Ok(match current {
            Ok(current) if current == *node && wanted.is_met_by(path, found) => Action::Keep,
            Ok(current) if current.id == node.id && is_file(&current) && is_file(node) => {
                let is_in_place = existing::can_change_in_place(path, found, *wanted);
                if is_in_place { Action::SetRights } else { Action::Write }
            }
            Ok(current) if current == *node => Action::Write,
            current => self.check_can_go(path, current).map(|()| Action::Write)?,
        })
    }

    /// Fails if deleting the folder that is in a target's place would lose anything.
    fn check_folder_can_go(&self, target: &Target, folder: &Metadata) -> Result<()> {
        let mut pending = vec![(target.path.clone(), folder.clone())];
        while let Some((path, found)) = pending.pop() {
            if !found.is_dir() {
                self.check_can_go(&path, self.current_node(target, &path, &found)?)?;
                continue;
            }
            if self.is_the_store(&path, &found) {
                return Err(refuse(&target.path, "holds the store itself"));
            }
            for name in disk::list(&path)? {
                let child = path.join(name);
                pending.extend(ids::look(&child)?.map(|found| (child, found)));
            }
        }
        Ok(())
    }

    /// Fails if a folder that one of `files` replaces holds anything but `extras`.
    pub(super) fn check_nothing_spared_goes(
        &self,
        files: &[Target],
        extras: &[Extra],
    ) -> Result<()> {
        let replaced = files.iter().filter(|file| file.existing_folder().is_some());
        let inner = extras.iter().filter(|extra| extra.is_displaced && extra.is_folder);
        for folder in replaced.map(|file| &file.path).chain(inner.map(|extra| &extra.path)) {
            for path in disk::list(folder)?.iter().map(|name| folder.join(name)) {
                if extras.binary_search_by(|extra| extra.path.cmp(&path)).is_err() {
                    return Err(refuse(
                        &path,
                        "is excluded, and in a folder that a file would replace",
                    ));
                }
            }
        }
        Ok(())
    }

    /// Hashes a file or symlink that is in the way of `target`. The outer error is a refusal that
    /// even `force` does not lift, and the inner one says that the file cannot be read.
    fn current_node(&self, target: &Target, path: &Path, found: &Metadata) -> Result<Result<Node>> {
        // This follows a link, so that `--to /dev/stdout` does not replace the link itself.
        let is_special = path.metadata().is_ok_and(|end| !end.is_file() && !end.is_dir());
        if is_special && target.node.mode != Mode::SYMLINK {
            return Err(refuse(path, "is a pipe, socket or device"));
        }
        Ok(ids::node(path, found.is_symlink(), self.history.odb.hash))
    }

    /// Fails if overwriting a file would lose its content, unless the user has allowed that.
    fn check_can_go(&self, path: &Path, current: Result<Node>) -> Result<()> {
        if self.force { Ok(()) } else { self.check_held(path, current?) }
    }

    /// Content counts as held only if it reads back whole.
    pub(super) fn holds(&self, node: Node) -> bool {
        self.history.odb.stream(node.id, &mut |_| Ok(())).is_ok()
    }

    fn check_held(&self, path: &Path, current: Node) -> Result<()> {
        self.holds(current).then_some(()).ok_or_else(|| {
            Error::in_the_way(
                format!("{} has content that the store does not hold", Printable::path(path)),
                "`store add` it first, restore with --to PATH, or overwrite it with --force",
            )
        })
    }
}
