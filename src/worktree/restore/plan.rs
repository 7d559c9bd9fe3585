//! Lists what a restore will write, and refuses it if anything would be lost or exposed.

use std::fs::Metadata;
use std::path::Path;

use bstr::ByteSlice;

use super::{Restore, Target, rights};
use crate::disk::access::{Rights, STICKY};
use crate::disk::{self, names};
use crate::error::{Error, Result};
use crate::history::{Change, Node, name};
use crate::object::tree::Mode;
use crate::printable::Printable;
use crate::worktree::ids;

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
            // Only its kind is ever looked at.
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
            if *names::comparable(last) == *b".git" && !self.force {
                let cause =
                    format!("{} would be taken by Git for a repository", Printable::path(&path));
                return Err(Error::refused(cause, "--force restores it, if you trust its source"));
            }
            if !names::is_allowed_name(last) {
                return Err(refuse(&path, "is not a name that this system allows"));
            }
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

    fn is_the_store(&self, path: &Path, found: &Metadata) -> bool {
        self.store.as_ref().is_some_and(|store| store.is_at(path, found))
    }

    /// Fails if what is in a folder's place must not be lost, or cannot be made private.
    pub(super) fn check_folder(&self, target: &Target) -> Result<()> {
        let Some(found) = target.existing_folder() else { return self.is_needed(target).map(drop) };
        let (now, mode) = (Rights::of(found), target.wanted.mode.unwrap_or(0o777));
        let is_for_all = now.mode & STICKY != 0 && now.mode & 0o002 != 0 && mode & STICKY == 0;
        if now.mode & !mode & 0o055 != 0 && (is_for_all || !rights::may_change(now)) {
            return Err(refuse(&target.path, "is open to other users, and the version was not"));
        }
        Ok(())
    }

    /// Whether the disk differs from the version. Fails if what is there must not be lost.
    pub(super) fn is_needed(&self, target: &Target) -> Result<bool> {
        let Target { path, node, existing, wanted } = target;
        let Some(existing) = existing else { return Ok(true) };
        let mut pending = vec![(path.clone(), existing.clone())];
        while let Some((inside, found)) = pending.pop() {
            if found.is_dir() {
                if self.is_the_store(&inside, &found) {
                    return Err(refuse(path, "holds the store itself"));
                }
                for name in disk::list(&inside)? {
                    let child = inside.join(name);
                    pending.extend(ids::look(&child)?.map(|found| (child, found)));
                }
            } else if inside.metadata().is_ok_and(|end| !end.is_file() && !end.is_dir())
                && node.mode != Mode::SYMLINK
            {
                return Err(refuse(&inside, "is a pipe, socket or device"));
            } else {
                match ids::node(&inside, found.is_symlink(), self.history.odb.hash) {
                    Ok(current) if current == *node && inside == *path => {
                        return Ok(!wanted.is_met_by(path, &found));
                    }
                    _ if self.force => {}
                    current => self.check_held(&inside, current?)?,
                }
            }
        }
        Ok(true)
    }

    /// Content counts as held only if it reads back whole.
    fn check_held(&self, path: &Path, current: Node) -> Result<()> {
        self.history.odb.stream(current.id, &mut |_| Ok(())).map(drop).map_err(|_| {
            Error::in_the_way(
                format!("{} has content that the store does not hold", Printable::path(path)),
                "`store add` it first, restore with --to PATH, or overwrite it with --force",
            )
        })
    }
}
