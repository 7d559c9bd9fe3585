//! Compares each new tree with the ones it replaced, a level of folders at a time.
//!
//! A tree is entered only at the first commit that has it, so the work is
//! linear in the objects however often they recur.

use super::names::NameId;
use super::{Findings, UNBORN};
use crate::error::Result;
use crate::history::name::same_family;
use crate::object::tree::Entry;
use crate::object::tree_diff::TreeDiff;
use crate::object::{HashKind, Kind, ObjectId};
use crate::odb::Object;
use crate::packer::inventory::{ItemReader, Number};
use crate::sort;
use crate::workers;

/// How many trees a thread compares at a time. Consecutive versions of a folder share their reads.
const JOB_LEN: usize = 256;

/// An object that a commit put in the place of others.
pub(super) struct Replacement {
    pub new: Number,
    /// What each parent had there.
    pub olds: Vec<ObjectId>,
    /// The commit, counting from the oldest.
    pub born: u32,
    pub folder: NameId,
    /// Absent for a root tree.
    pub name: Option<Box<[u8]>>,
}

/// Finds the path and the first commit of every object below the root trees in `changes`, and which
/// object each one replaced.
pub(super) fn walk(findings: &mut Findings<'_, '_>, mut changes: Vec<Replacement>) -> Result<()> {
    while !changes.is_empty() {
        sort::by_key(&mut changes, |change| change.born);
        let mut trees = Vec::new();
        for mut change in changes {
            if record(findings, &mut change)?
                && findings.inventory.item(change.new).kind == Kind::Tree
            {
                trees.push(change);
            }
        }
        sort::by_key(&mut trees, |tree| (findings.name[tree.new as usize].index(), !tree.born));
        let jobs: Vec<&[Replacement]> = trees.chunks(JOB_LEN).collect();
        let findings = &*findings;
        let compare_all = |reader: &mut ItemReader<'_>, trees: &&[Replacement]| {
            let mut found = Vec::new();
            trees.iter().try_for_each(|tree| compare(findings, reader, tree, &mut found))?;
            Ok(found)
        };
        let found = workers::run_on_all(&jobs, findings.inventory.readers(), compare_all)?;
        changes = found.into_iter().flatten().collect();
    }
    Ok(())
}

/// Notes a change in `findings`, and returns whether its object appears for the first time.
fn record(findings: &mut Findings<'_, '_>, change: &mut Replacement) -> Result<bool> {
    let at = change.new as usize;
    let first = findings.born[at] == UNBORN;
    if first {
        findings.born[at] = change.born;
        let name = change.name.take();
        findings.name[at] =
            name.map_or(change.folder, |name| findings.names.child(change.folder, name));
    }
    // A merge that takes one side's version unchanged does not make it a neighbour of the other
    // side's.
    if first || change.olds.len() == 1 {
        change.olds.iter().try_for_each(|&old| findings.link(change.new, old))?;
    }
    Ok(first)
}

/// Lists the entries of a tree that are in none of the trees it replaced.
fn compare(
    findings: &Findings<'_, '_>,
    reader: &ItemReader<'_>,
    tree: &Replacement,
    found: &mut Vec<Replacement>,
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
    let first = olds.first().map_or(&[][..], |old| &old.data);
    let mut others: Vec<_> = (olds.iter().skip(1))
        .map(|old| new_entries(&old.data, &new.data, odb.hash).peekable())
        .collect();
    for NewEntry { entry, replaced, previous } in new_entries(first, &new.data, odb.hash) {
        let (mut replaced, mut is_new) = (Vec::from_iter(replaced), true);
        for other in &mut others {
            while other.next_if(|other| other.entry.order(&entry).is_lt()).is_some() {}
            let same = other.next_if(|other| other.entry == entry);
            is_new &= same.is_some();
            replaced.extend(same.and_then(|same| same.replaced));
        }
        if is_new && let Some(new) = findings.number(&entry.id) {
            // A new file that replaces nothing may still follow on from its sibling, as
            // `dump-02.sql` does from `dump-01.sql`.
            let sibling = previous.filter(|sibling| same_family(sibling.name, entry.name));
            if replaced.is_empty() {
                replaced.extend(sibling.map(|sibling| sibling.id));
            }
            let (folder, name) = (findings.name[tree.new as usize], Some(entry.name.into()));
            found.push(Replacement { new, olds: replaced, born: tree.born, folder, name });
        }
    }
    Ok(())
}

/// An entry whose content an older tree did not have under that name.
struct NewEntry<'a> {
    entry: Entry<'a>,
    /// The old entry of the same name, or else one of the same family that has just gone.
    replaced: Option<ObjectId>,
    /// The entry before it in the new tree.
    previous: Option<Entry<'a>>,
}

/// The entries of the tree `new` that differ from those of `old`. The list ends early if either
/// tree is malformed.
fn new_entries<'a>(
    old: &'a [u8],
    new: &'a [u8],
    hash: HashKind,
) -> impl Iterator<Item = NewEntry<'a>> {
    let (mut diff, mut gone) = (TreeDiff::new(old, new, hash), Vec::new());
    std::iter::from_fn(move || {
        loop {
            let pair = diff.next().ok()??;
            let Some(entry) = pair.new else {
                gone.extend(pair.old);
                continue;
            };
            let relative = gone.drain(..).rfind(|old| same_family(old.name, entry.name));
            let replaced = pair.old.or(relative).map(|old| old.id);
            if replaced != Some(entry.id) {
                return Some(NewEntry { entry, replaced, previous: pair.previous });
            }
        }
    })
}
