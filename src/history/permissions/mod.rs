//! The permission bits and owners of the names in a snapshot.
//!
//! Git's trees have no room for them, and must keep the ids that Git gives them. So each
//! snapshot has a [`Record`] in its commit, which lists only what is not ordinary. A folder's
//! rule stands for all files of one kind below it, so a private folder takes a few lines.
//!
//! [`History::permissions`](super::History::permissions) reads the record of a snapshot, and
//! [`History::with_permissions`](super::History::with_permissions) gives one to a new commit.
//! `docs/formats.md` has the format.

mod inherited;
mod stored;
pub(crate) mod text;
mod update;
mod versions;

use std::collections::BTreeMap;
use std::ops::Bound;

use bstr::ByteSlice;
pub(crate) use stored::{Noted, RecordReader};
pub(crate) use update::{Listing, Seen, SeenEntry};
pub(crate) use versions::Side;
pub(super) use versions::{RecordStep, record_steps};

use super::name::is_within;
use crate::disk::access::{Owner, Rights, SET_GROUP, SET_USER};
use crate::object::tree::Mode;

/// What a snapshot says of one name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Permissions {
    /// The twelve bits; unknown for a stream, and for what Git or an older release recorded.
    pub mode: Option<u32>,
    /// Left out where all is ordinary and belongs to the store's owner.
    pub owner: Option<RecordedOwner>,
}

/// Whose a file was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RecordedOwner {
    pub ids: Owner,
    /// Whether that was the store's own owner, who may have other ids on another machine.
    pub owns_store: bool,
}

/// The mode that Git gives a name of this kind.
pub(crate) fn ordinary_mode(kind: Mode) -> u32 {
    match kind {
        Mode::FILE => 0o644,
        Mode::SYMLINK => 0o777,
        _ => 0o755,
    }
}

impl Permissions {
    pub(crate) const UNKNOWN: Permissions = Permissions { mode: None, owner: None };

    fn ordinary(kind: Mode) -> Permissions {
        Permissions { mode: Some(ordinary_mode(kind)), owner: None }
    }

    /// Those of a file on disk, for a store that belongs to `store_owner`.
    pub(crate) fn on_disk(rights: Rights, kind: Mode, store_owner: StoreOwner) -> Permissions {
        if cfg!(not(unix)) {
            return Permissions::UNKNOWN;
        }
        let mode = if kind == Mode::SYMLINK { ordinary_mode(kind) } else { rights.mode };
        let owns_store = store_owner.0.contains(&rights.owner);
        Permissions {
            mode: Some(mode),
            owner: Some(RecordedOwner { ids: rights.owner, owns_store }),
        }
    }

    /// Whether not everyone could read it.
    pub(crate) fn is_private(self) -> bool {
        self.mode.is_some_and(|mode| mode & 0o044 != 0o044)
    }

    /// Whether it says nothing that Git's tree does not.
    pub(crate) fn is_ordinary(self, kind: Mode) -> bool {
        self.mode.is_none_or(|mode| mode == ordinary_mode(kind)) && self.other_owner().is_none()
    }

    /// The owner, unless that was the store's.
    pub(crate) fn other_owner(self) -> Option<Owner> {
        self.owner.filter(|owner| !owner.owns_store).map(|owner| owner.ids)
    }

    /// Whether going from these to `new` is a change. Forgetting a mode is none, and nor is
    /// learning that it is ordinary.
    pub(crate) fn changes_to(self, new: Permissions, kind: Mode) -> bool {
        self.mode_changes_to(new, kind) || self.owner_changes_to(new)
    }

    pub(crate) fn mode_changes_to(self, new: Permissions, kind: Mode) -> bool {
        new.mode.is_some_and(|mode| mode != self.mode.unwrap_or(ordinary_mode(kind)))
    }

    pub(crate) fn owner_changes_to(self, new: Permissions) -> bool {
        let ids = |side: Permissions| side.owner.map(|owner| owner.ids);
        new != Permissions::UNKNOWN
            && self.other_owner() != new.other_owner()
            && ids(self) != ids(new)
    }

    /// What may be assumed once the content has changed and nobody noted the permissions:
    /// a secret is still one, and no more than that.
    pub(super) fn assumed(self) -> Permissions {
        let mode = self.mode.filter(|_| self.is_private());
        Permissions { mode: mode.map(|mode| mode & !(SET_USER | SET_GROUP)), ..self }
    }
}

/// The ids that count as those of the store's owner: its folder's, and this process's if it
/// runs as that user.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StoreOwner([Owner; 2]);

impl StoreOwner {
    pub(crate) fn of(store: &std::path::Path) -> StoreOwner {
        let us = crate::disk::access::current_user();
        let folder = crate::disk::owner_of(store).unwrap_or(us);
        StoreOwner([folder, if us.user == folder.user { us } else { folder }])
    }

    pub(crate) fn ids(self) -> Owner {
        self.0[0]
    }
}

/// What a rule applies to: its name, or what is below that folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scope {
    Itself,
    Folders,
    /// Plain files and symlinks.
    Files,
    Executables,
    /// Whatever the three before have no rule for.
    Anything,
}

impl Scope {
    const ALL: [Scope; 5] =
        [Scope::Itself, Scope::Folders, Scope::Files, Scope::Executables, Scope::Anything];

    fn below(kind: Mode) -> Scope {
        match kind {
            Mode::FILE | Mode::SYMLINK => Scope::Files,
            Mode::EXECUTABLE => Scope::Executables,
            _ => Scope::Folders,
        }
    }
}

/// One kind of name for each scope that goes by kind.
const KINDS: [Mode; 3] = [Mode::TREE, Mode::FILE, Mode::EXECUTABLE];

/// The rules of one name, by scope.
type Rules = [Option<Permissions>; Scope::ALL.len()];

/// The permissions of all names in a snapshot. The default has no rules: all is ordinary.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Record(BTreeMap<Vec<u8>, Rules>);

impl Record {
    /// The record of a history in which permissions were never noted.
    pub(crate) fn unknown() -> Record {
        let mut record = Record::default();
        record.put(b"", Scope::Anything, Some(Permissions::UNKNOWN));
        record
    }

    /// The permissions of a name, which is of this `kind` in the snapshot.
    pub(crate) fn get(&self, name: &[u8], kind: Mode) -> Permissions {
        let own = self.0.get(name).and_then(|rules| rules[Scope::Itself as usize]);
        let found = own.unwrap_or_else(|| self.by_default(name, kind));
        if kind == Mode::SYMLINK {
            return Permissions { mode: Some(ordinary_mode(kind)), ..found };
        }
        found
    }

    /// What a name has if it has no rule of its own. The snapshot itself has no default.
    fn by_default(&self, name: &[u8], kind: Mode) -> Permissions {
        folder_of(name).map_or(Permissions::UNKNOWN, |folder| self.default_in(folder, kind))
    }

    /// What the names of one kind in `folder` have by default.
    fn default_in(&self, folder: &[u8], kind: Mode) -> Permissions {
        let upwards = std::iter::successors(Some(folder), |name| folder_of(name));
        let rule = upwards.filter_map(|name| self.0.get(name)).find_map(|rules| {
            rules[Scope::below(kind) as usize].or(rules[Scope::Anything as usize])
        });
        rule.unwrap_or(Permissions::ordinary(kind))
    }

    /// Gives one name its permissions, and leaves what is below it alone.
    pub(crate) fn set(&mut self, name: &[u8], kind: Mode, permissions: Permissions) {
        let default = self.by_default(name, kind);
        let is_default =
            default == permissions || kind == Mode::SYMLINK && default.owner == permissions.owner;
        self.put(name, Scope::Itself, (!is_default).then_some(permissions));
    }

    /// Gives a name, and all below it, the permissions that they have in `other`.
    pub(crate) fn copy(&mut self, other: &Record, name: &[u8], kind: Mode) {
        if name.is_empty() {
            return self.clone_from(other);
        }
        self.forget(name);
        self.set(name, kind, other.get(name, kind));
        if kind != Mode::TREE {
            return;
        }
        for kind in KINDS {
            let default = other.default_in(name, kind);
            if self.default_in(name, kind) != default {
                self.put(name, Scope::below(kind), Some(default));
            }
        }
        self.0.extend(other.below(name).map(|(name, rules)| (name.clone(), *rules)));
    }

    /// Drops the rules of a name and of all below it.
    fn forget(&mut self, name: &[u8]) {
        let below: Vec<_> = self.below(name).map(|(name, _)| name.clone()).collect();
        for name in below.iter().map(Vec::as_slice).chain([name]) {
            self.0.remove(name);
        }
    }

    fn below(&self, folder: &[u8]) -> impl Iterator<Item = (&Vec<u8>, &Rules)> {
        self.0.range(match folder {
            [] => (Bound::Excluded(Vec::new()), Bound::Unbounded),
            // `0` is the byte after `/`.
            _ => {
                (Bound::Included([folder, b"/"].concat()), Bound::Excluded([folder, b"0"].concat()))
            }
        })
    }

    fn put(&mut self, name: &[u8], scope: Scope, rule: Option<Permissions>) {
        if rule.is_some() || self.0.contains_key(name) {
            let rules = self.0.entry(name.to_vec()).or_default();
            rules[scope as usize] = rule;
            if rules.iter().all(Option::is_none) {
                self.0.remove(name);
            }
        }
    }
}

/// The folder that holds a name; none for the snapshot itself.
pub(crate) fn folder_of(name: &[u8]) -> Option<&[u8]> {
    (!name.is_empty()).then(|| &name[..name.rfind_byte(b'/').unwrap_or(0)])
}
