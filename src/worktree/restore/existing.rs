//! Keeps what a store does not record of a file that is already on disk: its hard links and its
//! extended attributes.
//!
//! A file that has the right content only has its permissions changed, *in place*, and so keeps
//! both. A file that is replaced passes its attributes on, but its other names keep the old file.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use super::rights::{self, Wanted};
use super::{Action, Target};
use crate::disk::access::{self, Rights, SET_GROUP, SET_USER};
use crate::disk::user_file::{FileId, Stamp};
use crate::disk::{self, Disk, attributes, has_other_names};
use crate::error::{Error, Result};
use crate::worktree::sqlite::Handle;

/// The permission bits that let a file's group, or everyone, write to it.
const GROUP_WRITES: u32 = 0o020;
const OTHERS_WRITE: u32 = 0o002;

/// Whether the file at `path` can safely be given the `wanted` permissions in place.
pub(super) fn can_change_in_place(path: &Path, found: &Metadata, wanted: Wanted) -> bool {
    let folder = || disk::parent(path).metadata().ok().as_ref().map(Rights::of);
    found.is_file() && is_safe_in_place(found, wanted, folder())
}

fn is_safe_in_place(found: &Metadata, wanted: Wanted, folder: Option<Rights>) -> bool {
    let (now, then) = (Rights::of(found), wanted.over(Rights::of(found)));
    // Whoever could write the file may still have it open, and must not gain another's rights.
    let had_other_writer = now.owner != then.owner || now.mode & (GROUP_WRITES | OTHERS_WRITE) != 0;
    if !rights::may_change(now) || had_other_writer && then.mode & (SET_USER | SET_GROUP) != 0 {
        return false;
    }
    if !access::is_root() || !has_other_names(found) {
        return true;
    }
    // A user may have linked someone else's file into a folder, for root to change. That is ruled
    // out if only root can write there, and harmless if the user could make the change anyway.
    folder.is_some_and(|Rights { mode, owner }| {
        let others_write = mode & OTHERS_WRITE != 0 || mode & GROUP_WRITES != 0 && owner.group != 0;
        if owner.user == 0 {
            !others_write
        } else {
            now.owner.user == owner.user && then.owner == now.owner
        }
    })
}

/// Has files written anew where names that share one file must end with different permissions.
pub(super) fn separate_links_that_differ(files: &[Target], actions: &mut [Action]) {
    let mut linked: Vec<_> = (files.iter().zip(actions))
        .filter(|(_, action)| **action != Action::Write)
        .filter_map(|(file, action)| {
            let found = file.existing.as_ref().filter(|found| has_other_names(found))?;
            Some((Stamp::of(found).inode, file.wanted.over(Rights::of(found)), action))
        })
        .collect();
    linked.sort_by_key(|&(inode, ..)| inode);
    for names in linked.chunk_by_mut(|one, other| one.0 == other.0) {
        if names.iter().any(|(_, rights, _)| *rights != names[0].1) {
            let changing = names.iter_mut().filter(|(.., action)| **action == Action::SetRights);
            changing.for_each(|(.., action)| **action = Action::Write);
        }
    }
}

/// Gives a file its permissions, if it is still the one whose content was compared.
pub(super) fn set_rights(disk: Disk, target: &Target) -> Result<()> {
    let Target { path, wanted, .. } = target;
    let change = || {
        let (file, found, folder) = reopen(disk, target)?;
        if !is_safe_in_place(&found, *wanted, folder) {
            return Err(changed_meanwhile());
        }
        let (now, then) = (Rights::of(&found), wanted.over(Rights::of(&found)));
        // Otherwise the new group would have the old group's rights for a moment.
        if now.owner != then.owner && now.mode & !then.mode != 0 {
            access::set_mode(&file, now.mode & then.mode)?;
        }
        let wanted = Wanted { mode: Some(then.mode), ..*wanted };
        wanted.give_to(&file)?;
        // An access control list may still shut out some whom the version let in.
        if !wanted.is_met_by(path, &file.metadata()?) {
            access::remove_list(&file);
            wanted.give_to(&file)?;
        }
        Ok(())
    };
    change().map_err(Error::io("set the permissions of", path))
}

/// Gives `new`, which will replace what is at the target, its permissions and the old file's
/// extended attributes. Says whether every attribute was kept.
pub(super) fn prepare_successor(disk: Disk, target: &Target, new: &File) -> Result<bool> {
    let Target { path, existing, wanted, .. } = target;
    let give_rights = || wanted.give_to(new).map_err(Error::io("set the permissions of", path));
    if !existing.as_ref().is_some_and(Metadata::is_file) || !attributes::has_any(path) {
        return give_rights().map(|()| true);
    }
    let Ok((old, found, _)) = reopen(disk, target) else { return give_rights().map(|()| false) };
    // Setting an attribute takes the right to write, which the final mode may not give.
    let mut kept_all = attributes::copy(&old, new);
    give_rights()?;
    // An access control list is part of the permissions, so it stays only if those stay.
    let has_same_owner =
        new.metadata().is_ok_and(|it| Rights::of(&it).owner == Rights::of(&found).owner);
    if has_same_owner && wanted.is_met_by(path, &found) {
        kept_all &= attributes::copy_access_lists(&old, new);
    }
    Ok(kept_all)
}

/// Opens the file that the plan found at a target. Fails if it was replaced or written since.
fn reopen(disk: Disk, target: &Target) -> io::Result<(Handle, Metadata, Option<Rights>)> {
    let (file, folder) = disk.open_existing(&target.path)?;
    let found = file.metadata()?;
    let file = Handle::new(file, &found)?;
    let id = FileId::of_open(&file)?;
    let is_as_planned = |planned: &Metadata| {
        // The time of the last change is left out: we may have changed it through another name.
        let content = |metadata| Stamp { changed: 0, ..Stamp::of(metadata) };
        id.is_at(&target.path, planned) && content(planned) == content(&found)
    };
    if !target.existing.as_ref().is_some_and(is_as_planned) {
        return Err(changed_meanwhile());
    }
    Ok((file, found, folder))
}

pub(super) fn changed_meanwhile() -> io::Error {
    io::Error::other("it was changed meanwhile")
}
