//! Decides which permissions and which owner each restored name gets.
//!
//! What history records is restored. Where it has no mode, a file keeps that of the one it
//! replaces, and a new one follows the umask.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;

use crate::disk::access::{self, Owner, Rights, SET_GROUP, SET_USER, STICKY, User};
use crate::disk::{self, user_file};
use crate::history::name;
use crate::history::permissions::{Permissions, Record, folder_of, ordinary_mode};
use crate::object::tree::Mode;

/// What history says of the permissions of a version.
pub(crate) struct Recorded {
    /// The version's name, and the record of its snapshot.
    pub name: Vec<u8>,
    pub record: Record,
    /// The record of the newest snapshot. If the disk agrees with it, a difference from the
    /// version is a recorded change and is undone. Otherwise history never saw that difference.
    pub newest: Record,
    pub store_owner: User,
    /// Whether it goes to another path than its own.
    pub is_elsewhere: bool,
    /// Whether its path is outside the folder that holds the store.
    pub is_outside: bool,
}

/// What a name should get. With `None`, an existing file keeps what it has, and a new one gets
/// what the system gives it.
#[derive(Clone, Copy, Default)]
pub(super) struct Wanted {
    pub mode: Option<u32>,
    pub owner: Option<Owner>,
}

impl Recorded {
    /// What to give the entry with the name `below` inside the version. It will be restored to
    /// `path`, where `existing` is now.
    pub(super) fn wanted(
        &self,
        below: &[u8],
        kind: Mode,
        path: &Path,
        existing: Option<&Metadata>,
    ) -> Wanted {
        let name = name::join(&self.name, below);
        let recorded = self.record.get(&name, kind);
        let is_alike = |found: &&Metadata| match kind {
            Mode::FILE | Mode::EXECUTABLE => found.is_file(),
            Mode::SYMLINK => found.is_symlink(),
            _ => found.is_dir(),
        };
        let Some(found) = existing.filter(is_alike) else {
            // Where no owner is recorded, root hands the name to the owner of what it replaces.
            let wanted = self.for_new(recorded, kind);
            let replaced = existing.map(|found| Rights::of(found).owner);
            let replaced = replaced.filter(|_| recorded.owner.is_none() && access::is_root());
            return Wanted { owner: replaced.or(wanted.owner), ..wanted };
        };
        let (now, newest) = (Rights::of(found), self.newest.get(&name, kind));
        let mut wanted = self.for_new(recorded, kind);
        if recorded.owner.is_none() {
            // The version was the store owner's. That is restored only if history has seen the
            // file change hands since; otherwise the file keeps the owner that it has.
            let undoes_chown = recorded.mode.is_some() && newest.other_owner() == Some(now.owner);
            wanted.owner = Some(if undoes_chown { self.store_owner.ids } else { now.owner });
        }
        if !found.is_dir() {
            let kept = || with_executable(Rights::with_list(path, found).mode, kind);
            return Wanted { mode: wanted.mode.or_else(|| found.is_file().then(kept)), ..wanted };
        }
        if self.is_elsewhere && below.is_empty() {
            return wanted.for_chosen_folder(path, now);
        }
        // For a file outside the store's folder, an add records nothing of the ordinary folders
        // that lead to it, such as `/etc`. Their real permissions must not be overwritten.
        let is_unseen =
            self.is_outside && recorded.is_ordinary(kind) && newest.mode != Some(now.mode);
        if is_unseen { Wanted::default() } else { wanted }
    }

    /// What to give a missing folder that is so many `levels` above the version.
    pub(super) fn for_folder_above(&self, levels: usize) -> Wanted {
        let name = std::iter::successors(Some(&self.name[..]), |name| folder_of(name)).nth(levels);
        match name.filter(|name| !self.is_elsewhere && !name.is_empty()) {
            Some(name) => self.for_new(self.record.get(name, Mode::TREE), Mode::TREE),
            None => Wanted::default(),
        }
    }

    /// What to give a name where nothing of its kind is on disk.
    fn for_new(&self, recorded: Permissions, kind: Mode) -> Wanted {
        let keeper = &self.store_owner;
        // In a user's store, a record with a mode and no owner means that user.
        let is_for_another = access::is_root() && keeper.ids.user != 0;
        let implied = (is_for_another && recorded.mode.is_some()).then_some(keeper.ids);
        let owner = recorded.owner.map(|owner| owner.ids).or(implied);
        // The store's owner can write any record, and must not gain another's rights by it.
        let may_set_id = owner.is_some_and(|owner| {
            !is_for_another || owner.user == keeper.ids.user && keeper.is_in(owner.group)
        });
        let allowed = if may_set_id { 0o7777 } else { 0o7777 & !(SET_USER | SET_GROUP) };
        let mode = recorded.mode.filter(|_| kind != Mode::SYMLINK);
        let mode =
            mode.map(|mode| if kind == Mode::SUBMODULE { ordinary_mode(kind) } else { mode });
        Wanted { mode: mode.map(|mode| mode & allowed), owner }
    }
}

/// A replaced file's mode, made executable or not as `kind` says.
fn with_executable(mode: u32, kind: Mode) -> u32 {
    match (mode & 0o777, kind == Mode::EXECUTABLE) {
        (mode, executable) if executable == (mode & 0o100 != 0) => mode,
        (mode, true) => mode | 0o100 | (mode & 0o044) >> 2,
        (mode, false) => mode & 0o666,
    }
}

/// Whether we may change the permissions of a file that has these.
pub(super) fn may_change(rights: Rights) -> bool {
    access::is_root() || rights.owner.user == access::current_user().user
}

/// Whether a folder with this mode can be listed and entered by everyone.
pub(super) fn is_public(mode: u32) -> bool {
    mode & 0o055 == 0o055
}

/// Whether a folder with this mode is one that all users keep files in, such as `/tmp`.
pub(super) fn is_for_all_users(mode: u32) -> bool {
    mode & STICKY != 0 && mode & 0o002 != 0
}

impl Wanted {
    /// Limits this to what may be done to an existing folder that the user named with `--to`.
    /// That may be a home folder or `/tmp`, so it is never opened further, and gets another owner
    /// only if it is empty.
    fn for_chosen_folder(self, path: &Path, now: Rights) -> Wanted {
        let is_empty = || disk::list(path).is_ok_and(|names| names.is_empty());
        let private_mode = self.mode.filter(|&mode| !is_public(mode));
        Wanted {
            mode: private_mode.map(|mode| mode & (now.mode | 0o7700)),
            owner: self.owner.filter(|_| !is_for_all_users(now.mode) && is_empty()),
        }
    }

    /// The permissions that a file ends with, if it has `now` at first.
    pub(super) fn over(self, now: Rights) -> Rights {
        Rights { mode: self.mode.unwrap_or(now.mode), owner: self.owner.unwrap_or(now.owner) }
    }

    /// Whether the file at `path` is as close to this as we could make it.
    pub(super) fn is_met_by(self, path: &Path, found: &Metadata) -> bool {
        let is_met = |now: Rights| {
            let wanted = self.over(now);
            now == wanted || !access::is_root() && now.mode == wanted.mode_under(now.owner)
        };
        let has_list = || self.mode.is_some() && access::access_list(path).is_some();
        let now = Rights::of(found);
        if now.mode & 0o070 != 0 && !found.is_symlink() && has_list() {
            // The user made this access control list. It stays if it amounts to the wanted mode.
            return is_met(Rights::with_list(path, found));
        }
        cfg!(not(unix)) || is_met(now)
    }

    pub(super) fn give_to(self, file: &File) -> io::Result<()> {
        if self.mode.is_none() && self.owner.is_none() {
            return Ok(());
        }
        user_file::grant(file, self.over(Rights::of(&file.metadata()?)))
    }
}
