//! Finds the changes of permissions and owners for a diff.
//!
//! A file's mode goes in the `old mode` and `new mode` lines that `patch` applies. For a folder's
//! mode and for owners there are no such lines, so each gets a sentence, which `patch` skips.

use std::collections::BTreeMap;
use std::path::Path;

use rayon::prelude::*;

use super::Store;
use super::permissions::VersionRecord;
use crate::compare::unified;
use crate::disk::access::Rights;
use crate::error::Result;
use crate::history::permissions::{Permissions, StoreOwner, ordinary_mode};
use crate::history::{Change, Node, name};
use crate::object::tree::Mode;

/// Fewest names that are worth handing to another thread.
const TURN: usize = 256;

/// The permissions of both sides of a diff.
pub(super) struct Sides<'a> {
    pub old: VersionRecord,
    pub new: NewSide<'a>,
    pub store_owner: StoreOwner,
}

pub(super) enum NewSide<'a> {
    Stored(VersionRecord, Node),
    Disk(&'a Path),
}

impl Sides<'_> {
    /// The permissions of one name on each side where it exists.
    pub(super) fn of(&self, change: &Change) -> [Option<Permissions>; 2] {
        let old = change.old.map(|node| self.old.side().get(&change.name, node.mode));
        [old, change.new.map(|node| self.new_permissions(&change.name, node.mode, old))]
    }

    fn new_permissions(&self, below: &[u8], kind: Mode, old: Option<Permissions>) -> Permissions {
        let path = match &self.new {
            NewSide::Stored(version, _) => return version.side().get(below, kind),
            NewSide::Disk(top) => name::below(top, below),
        };
        let is_followed = below.is_empty() && kind != Mode::SYMLINK;
        let found = if is_followed { path.metadata() } else { path.symlink_metadata() };
        let found = found.ok().filter(|found| found.is_dir() == (kind == Mode::TREE));
        let Some(found) = found.filter(|_| kind != Mode::SUBMODULE) else {
            return Permissions::UNKNOWN;
        };
        let on_disk = |rights| Permissions::on_disk(rights, kind, self.store_owner);
        match on_disk(Rights::of(&found)) {
            plain if old.is_some_and(|old| !old.changes_to(plain, kind)) => plain,
            _ => on_disk(Rights::with_list(&path, &found)),
        }
    }
}

impl Store {
    /// The names in `old` whose permissions differ on the new side, as changes from each to itself.
    pub(super) fn permission_changes(
        &self,
        old: Node,
        sides: &Sides<'_>,
    ) -> Result<BTreeMap<Vec<u8>, Change>> {
        let history = self.history();
        let unchanged = |name: Vec<u8>, node| (name.clone(), Change { name, old: node, new: node });
        if let NewSide::Stored(version, new) = &sides.new {
            let found = history.permission_changes(old, sides.old.side(), version.side())?;
            if found.is_empty() {
                return Ok(BTreeMap::new());
            }
            let mut found: BTreeMap<_, _> =
                found.into_iter().map(|(name, node)| unchanged(name, Some(node))).collect();
            for change in history.changes(Change::between(Some(old), Some(*new)))? {
                if change.new.is_none() {
                    found.remove(&change.name);
                }
            }
            return Ok(found);
        }
        let all = history.changes(Change::between(None, Some(old)))?.into_par_iter();
        let all = all.with_min_len(TURN).map(|change| unchanged(change.name, change.new));
        let differs = |(name, change): &(Vec<u8>, Change)| match (sides.of(change), change.old) {
            // A whole snapshot has no permissions until its folder is added.
            ([Some(Permissions::UNKNOWN), _], _)
                if name.is_empty() && sides.old.name.is_empty() =>
            {
                false
            }
            ([Some(old), Some(new)], Some(node)) => old.changes_to(new, node.mode),
            _ => false,
        };
        Ok(all.filter(differs).collect())
    }
}

/// The modes for the header of a file's diff: Git's, unless the permissions say more.
pub(super) fn modes(change: &Change, permissions: [Option<Permissions>; 2]) -> [Option<Mode>; 2] {
    let exact = |node: Node, permissions: Option<Permissions>| match permissions?.mode {
        Some(mode) if matches!(node.mode, Mode::FILE | Mode::EXECUTABLE) => {
            Some(Mode(0o100000 | mode))
        }
        _ => None,
    };
    let old = change.old.map(|node| exact(node, permissions[0]).unwrap_or(node.mode));
    let same_kind = change.old.map(|node| node.mode) == change.new.map(|node| node.mode);
    let unknown = |node: Node| old.filter(|_| same_kind).unwrap_or(node.mode);
    [old, change.new.map(|node| exact(node, permissions[1]).unwrap_or(unknown(node)))]
}

/// The sentences about what a diff's header cannot say.
pub(super) fn sentences(
    name: &[u8],
    kind: Mode,
    [old, new]: [Permissions; 2],
    store_owner: StoreOwner,
) -> Vec<u8> {
    let (mut text, name) = (String::new(), unified::quote("b/", name));
    if kind == Mode::TREE && old.mode_changes_to(new, kind) {
        let [old, new] = [old, new].map(|side| side.mode.unwrap_or(ordinary_mode(kind)));
        text += &format!("Mode of folder {name} changed from {old:o} to {new:o}\n");
    }
    if old.owner_changes_to(new) {
        let ids = [old, new].map(|side| side.owner.map_or(store_owner.ids(), |owner| owner.ids));
        let [old, new] = ids.map(|ids| format!("{}:{}", ids.user, ids.group));
        text += &format!("Owner of {name} changed from {old} to {new}\n");
    }
    text.into_bytes()
}
