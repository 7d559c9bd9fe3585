//! Compares each new tree with the ones it replaced, a level of folders at a time.
//!
//! A tree is entered only at the first commit that has it, so the work is
//! linear in the objects however often they recur.

use std::cmp::Ordering;

use super::names::{NameId, same_family};
use super::{Findings, UNBORN};
use crate::codec::compare::common_prefix;
use crate::error::Result;
use crate::object::tree::{Entries, Entry};
use crate::object::{HashKind, Kind, ObjectId};
use crate::odb::Object;
use crate::packer::inventory::{Number, Reader};
use crate::workers;

/// Trees compared in one job. Consecutive ones share their reads.
const JOB_LEN: usize = 256;

/// An object that a commit put in the place of others.
pub(super) struct Change {
    pub new: Number,
    /// What each parent had there.
    pub olds: Vec<ObjectId>,
    pub born: u32,
    pub folder: NameId,
    /// Absent for a root tree.
    pub name: Option<Box<[u8]>>,
}

/// Names and dates everything below `changes`.
pub(super) fn walk(
    findings: &mut Findings<'_, '_>,
    mut changes: Vec<Change>,
    workers: usize,
) -> Result<()> {
    while !changes.is_empty() {
        changes.sort_by_key(|change| change.born);
        let mut trees = Vec::new();
        for mut change in changes {
            if record(findings, &mut change)?
                && findings.inventory.item(change.new).kind == Kind::Tree
            {
                trees.push(change);
            }
        }
        trees.sort_by_key(|tree| (findings.name[tree.new as usize].index(), !tree.born));
        let jobs: Vec<&[Change]> = trees.chunks(JOB_LEN).collect();
        let findings = &*findings;
        let compare_all = |reader: &mut Reader<'_>, trees: &&[Change]| {
            let mut found = Vec::new();
            trees.iter().try_for_each(|tree| compare(findings, reader, tree, &mut found))?;
            Ok(found)
        };
        let found = workers::run(&jobs, workers, findings.inventory.readers(), compare_all)?;
        changes = found.into_iter().flatten().collect();
    }
    Ok(())
}

/// Notes a change, and says whether its object is new to history.
fn record(findings: &mut Findings<'_, '_>, change: &mut Change) -> Result<bool> {
    let at = change.new as usize;
    let first = findings.born[at] == UNBORN;
    if first {
        findings.born[at] = change.born;
        let name = change.name.take();
        findings.name[at] =
            name.map_or(change.folder, |name| findings.names.child(change.folder, name));
    }
    // A merge that takes one side's version says nothing new of it.
    if first || change.olds.len() == 1 {
        change.olds.iter().try_for_each(|&old| findings.link(change.new, old))?;
    }
    Ok(first)
}

/// Lists the entries of a tree that are in none of the trees it replaced.
fn compare(
    findings: &Findings<'_, '_>,
    reader: &Reader<'_>,
    tree: &Change,
    found: &mut Vec<Change>,
) -> Result<()> {
    let odb = findings.inventory.odb;
    let new = reader.read(tree.new)?;
    let mut olds: Vec<Object> = Vec::new();
    for id in &tree.olds {
        olds.extend(match findings.number(id) {
            Some(number) => Some(reader.read(number)?),
            None => odb.read(*id).ok(),
        });
    }
    let mut olds: Vec<_> = olds.iter().map(|old| Cursor::new(&old.data, odb.hash)).collect();
    let mut entries = Entries::new(&new.data, odb.hash);
    let mut previous: Option<Entry<'_>> = None;
    loop {
        if let [only] = &mut olds[..] {
            previous = only.skip_shared(&mut entries).or(previous);
        }
        let Some(Ok(entry)) = entries.next() else { return Ok(()) };
        let mut replaced: Vec<_> =
            olds.iter_mut().filter_map(|old| old.counterpart(&entry)).collect();
        if !replaced.contains(&entry.id)
            && let Some(new) = findings.number(&entry.id)
        {
            let sibling = previous.filter(|sibling| same_family(sibling.name, entry.name));
            if replaced.is_empty() {
                replaced.extend(sibling.map(|sibling| sibling.id));
            }
            let (folder, name) = (findings.name[tree.new as usize], Some(entry.name.into()));
            found.push(Change { new, olds: replaced, born: tree.born, folder, name });
        }
        previous = Some(entry);
    }
}

/// A place in an old tree that moves forward with the new one.
struct Cursor<'a> {
    entries: Entries<'a>,
    hash: HashKind,
}

impl<'a> Cursor<'a> {
    fn new(tree: &'a [u8], hash: HashKind) -> Self {
        Cursor { entries: Entries::new(tree, hash), hash }
    }

    /// Moves both trees past the entries that they share, and gives the last of those.
    fn skip_shared<'n>(&mut self, new: &mut Entries<'n>) -> Option<Entry<'n>> {
        let (old_bytes, new_bytes) = (self.entries.rest(), new.rest());
        let shared = &new_bytes[..common_prefix(old_bytes, new_bytes)];
        let (mut last, mut end) = (0, 0);
        while let Some(nul) = memchr::memchr(0, &shared[end..])
            && end + nul + 1 + self.hash.id_len() <= shared.len()
        {
            (last, end) = (end, end + nul + 1 + self.hash.id_len());
        }
        self.entries = Entries::new(&old_bytes[end..], self.hash);
        *new = Entries::new(&new_bytes[end..], self.hash);
        Entries::new(&shared[last..end], self.hash).next()?.ok()
    }

    /// The old entry of the same name, or else one of its family that has gone.
    fn counterpart(&mut self, new: &Entry<'_>) -> Option<ObjectId> {
        let mut relative = None;
        loop {
            let mut ahead = self.entries.clone();
            let Some(Ok(old)) = ahead.next() else { return relative };
            let order = old.order(new);
            if order == Ordering::Greater {
                return relative;
            }
            self.entries = ahead;
            if order == Ordering::Equal {
                return Some(old.id);
            }
            relative = same_family(old.name, new.name).then_some(old.id).or(relative);
        }
    }
}
