//! Brings a record up to date with what an add saw on disk.

use std::collections::BTreeMap;

use super::{KINDS, Permissions, Record, Scope, is_within};
use crate::error::Result;
use crate::history::{Change, History, Node, escape, name};
use crate::object::tree::{Entries, Mode};
use crate::object::{Kind, ObjectId};

/// What an add saw of one of its arguments.
pub(crate) struct Seen<'a> {
    pub name: Vec<u8>,
    /// What was stored of it.
    pub node: Node,
    /// Unknown for a stream.
    pub permissions: Permissions,
    /// The folders that the name is in, as far as they were looked at.
    pub above: Vec<(Vec<u8>, Permissions)>,
    /// For a folder, itself and those below it, parents first.
    pub folders: Vec<Listing<'a>>,
}

/// What is in one folder.
pub(crate) struct Listing<'a> {
    /// The folder's whole name.
    pub name: Vec<u8>,
    pub entries: Vec<SeenEntry<'a>>,
}

/// One name in a folder.
pub(crate) struct SeenEntry<'a> {
    pub part: &'a [u8],
    pub kind: Mode,
    /// None if it could not be read, and so keeps its last version.
    pub permissions: Option<Permissions>,
}

impl Seen<'_> {
    fn is_ordinary(&self) -> bool {
        let mut entries = self.folders.iter().flat_map(|folder| &folder.entries);
        self.permissions.is_ordinary(self.node.mode)
            && self.above.iter().all(|(_, folder)| folder.is_ordinary(Mode::TREE))
            && entries.all(|entry| entry.permissions.is_none_or(|its| its.is_ordinary(entry.kind)))
    }

    /// Whether any name that was seen changes its permissions from one record to the other.
    fn changes(&self, old: &Record, new: &Record) -> bool {
        let changes = |name: &[u8], kind| old.get(name, kind).changes_to(new.get(name, kind), kind);
        let in_folder = |folder: &Listing<'_>| {
            folder
                .entries
                .iter()
                .any(|entry| changes(&name::join(&folder.name, entry.part), entry.kind))
        };
        changes(&self.name, self.node.mode)
            || self.above.iter().any(|(name, _)| changes(name, Mode::TREE))
            || self.folders.iter().any(in_folder)
    }
}

/// The record of a new snapshot.
pub(crate) struct Updated {
    pub record: Record,
    /// Whether any permissions differ from the parent's, which alone is worth a snapshot.
    pub has_changes: bool,
}

impl History<'_> {
    /// The record for the snapshot of `tree`, which follows `parent` and takes in all `seen`.
    pub(crate) fn updated_permissions(
        &self,
        parent: Option<ObjectId>,
        tree: ObjectId,
        seen: &[Seen<'_>],
    ) -> Result<Updated> {
        let old = parent.map_or(Ok(Record::unknown()), |parent| self.permissions(parent))?;
        let known = seen.iter().filter(|one| one.permissions.mode.is_some());
        let known: foldhash::HashSet<_> = known.map(|one| &one.name[..]).collect();
        let is_all_new = old.0.contains_key(&b""[..]) && self.is_covered(tree, b"", &known)?;
        let mut record = if is_all_new { Record::default() } else { old.clone() };
        if is_all_new {
            record.set(b"", Mode::TREE, old.get(b"", Mode::TREE));
        }
        let mut outer_first: Vec<_> = seen.iter().collect();
        outer_first.sort_by_key(|one| one.name.len());
        for one in outer_first {
            record.take_in(one, &old);
            if !one.node.is_tree() || old == record {
                continue;
            }
            // The snapshot may keep files that are not on this disk.
            let recorded = self.find(tree, &one.name)?;
            for change in self.changes(Change::between(Some(one.node), recorded))? {
                if let (None, Some(kept)) = (change.old, change.new) {
                    record.copy(&old, &name::join(&one.name, &change.name), kept.mode);
                }
            }
        }
        let has_changes = record != old && seen.iter().any(|one| one.changes(&old, &record));
        Ok(Updated { record, has_changes })
    }

    /// Whether the `known` names account for all in the folder `name`.
    fn is_covered(
        &self,
        tree: ObjectId,
        name: &[u8],
        known: &foldhash::HashSet<&[u8]>,
    ) -> Result<bool> {
        if known.contains(name) {
            return Ok(true);
        }
        if !known.iter().any(|other| is_within(other, name)) {
            return Ok(false);
        }
        let object = self.object(tree, Kind::Tree)?;
        for entry in Entries::new(&object.data, self.odb.hash) {
            let entry = entry.map_err(self.malformed(tree))?;
            let name = name::join(name, &escape::original(entry.name));
            if !known.contains(&name[..])
                && (!entry.mode.is_tree() || !self.is_covered(entry.id, &name, known)?)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Record {
    /// The record of just what was `seen`.
    pub(crate) fn of(seen: &[Seen<'_>]) -> Record {
        let mut record = Record::default();
        seen.iter().for_each(|one| record.take_in(one, &Record::default()));
        record
    }

    /// Adapts the record to a tree that has gone through some `changes`. The names that those
    /// bring in get the permissions that they have in `other`.
    pub(in crate::history) fn adapt(&mut self, changes: &[Change], other: &Record) {
        changes.iter().filter(|it| it.new.is_none()).for_each(|gone| self.forget(&gone.name));
        let mut last_copied: Option<&[u8]> = None;
        for Change { name, old, new } in changes {
            if let Some(new) = new.filter(|new| old.is_none_or(|old| old.mode != new.mode))
                && !last_copied.is_some_and(|folder| is_within(name, folder))
            {
                self.copy(other, name, new.mode);
                last_copied = Some(name);
            }
        }
    }

    /// One file of this record, for adding it ahead of its folder.
    pub(crate) fn seen_alone(&self, name: &[u8], node: Node) -> Seen<'static> {
        let above = name::upwards(name).skip(1).filter(|above| !above.is_empty());
        Seen {
            name: name.to_vec(),
            node,
            permissions: self.get(name, node.mode),
            above: above.map(|above| (above.to_vec(), self.get(above, Mode::TREE))).collect(),
            folders: Vec::new(),
        }
    }

    fn take_in(&mut self, seen: &Seen<'_>, old: &Record) {
        // Where anything is worth recording, root must be able to give back all of it.
        let needs_owner = !seen.is_ordinary();
        let noted =
            |seen: Permissions| Permissions { owner: seen.owner.filter(|_| needs_owner), ..seen };
        for (name, permissions) in &seen.above {
            if self.get(name, Mode::TREE).changes_to(*permissions, Mode::TREE) {
                self.set(name, Mode::TREE, noted(*permissions));
            }
        }
        self.forget(&seen.name);
        let own = match seen.permissions {
            Permissions::UNKNOWN => old.get(&seen.name, seen.node.mode).assumed(),
            // The snapshot itself is the folder that holds the store. Only a rule changes that.
            own if seen.name.is_empty()
                && own.is_ordinary(Mode::TREE)
                && old.get(b"", Mode::TREE) == Permissions::UNKNOWN =>
            {
                Permissions::UNKNOWN
            }
            own => noted(own),
        };
        self.set(&seen.name, seen.node.mode, own);
        for folder in &seen.folders {
            for kind in KINDS {
                self.take_in_kind(folder, kind, &noted);
            }
            for entry in folder.entries.iter().filter(|entry| entry.permissions.is_none()) {
                self.copy(old, &name::join(&folder.name, entry.part), entry.kind);
            }
        }
    }

    /// Makes the commonest permissions of one kind the folder's default, and notes the others.
    fn take_in_kind(
        &mut self,
        folder: &Listing<'_>,
        kind: Mode,
        noted: &impl Fn(Permissions) -> Permissions,
    ) {
        let scope = Scope::below(kind);
        let entries = folder.entries.iter().filter(|entry| Scope::below(entry.kind) == scope);
        let entries = entries.filter_map(|entry| Some((entry, noted(entry.permissions?))));
        let mut default = self.default_in(&folder.name, kind);
        let mut counts = BTreeMap::<_, usize>::new();
        for (_, permissions) in entries.clone().filter(|(entry, _)| entry.kind == kind) {
            *counts.entry(permissions).or_default() += 1;
        }
        let commonest = counts.iter().max_by_key(|&(its, count)| (count, *its == default));
        if let Some((&commonest, _)) = commonest.filter(|(commonest, _)| **commonest != default) {
            self.put(&folder.name, scope, Some(commonest));
            default = commonest;
        }
        let differs = |(entry, its): &(&SeenEntry<'_>, Permissions)| match entry.kind {
            Mode::SYMLINK => its.owner != default.owner,
            _ => *its != default,
        };
        for (entry, permissions) in entries.filter(differs) {
            self.put(&name::join(&folder.name, entry.part), Scope::Itself, Some(permissions));
        }
    }
}
