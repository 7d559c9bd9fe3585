//! Finds names in trees, and walks what differs between two of them.
//!
//! A tree may list the same subtree many times, so a few small trees can describe billions
//! of names. To refuse those quickly, a walk may list only so many bytes of names. That
//! allowance grows with each distinct tree that it reads, so no real folder reaches it.

use super::name::{self, MAX_DEPTH};
use super::{History, Node, escape};
use crate::error::{Error, Result};
use crate::object::tree::{Entries, Entry};
use crate::object::tree_diff::{EntryPair, MalformedTree, TreeDiff};
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::Object;

/// Bytes of names that any walk may list: about half a million names.
const ALLOWANCE: usize = 64 << 20;

/// Further bytes allowed for each byte of a distinct tree. More admits
/// folders that are more often copied, and is slower to refuse.
const ALLOWANCE_PER_BYTE: usize = 100;

/// What a name costs besides its bytes.
const NAME_COST: usize = 100;

/// A name that differs between two snapshots. One that turns from a file into
/// a folder, or back, is a removal and an addition.
#[derive(Clone, Debug)]
pub(crate) struct Change {
    pub name: Vec<u8>,
    pub old: Option<Node>,
    pub new: Option<Node>,
}

impl Change {
    /// The start of a comparison. The names below it will be relative to it.
    pub(crate) fn between(old: Option<Node>, new: Option<Node>) -> Change {
        Change { name: Vec::new(), old, new }
    }
}

impl History<'_> {
    /// What `name` stands for under `root`.
    pub(crate) fn find(&self, root: ObjectId, name: &[u8]) -> Result<Option<Node>> {
        self.below(Some(Node::tree(root)), name)
    }

    /// What `name` stands for under `top`, which is `top` itself for the empty name.
    pub(super) fn below(&self, top: Option<Node>, name: &[u8]) -> Result<Option<Node>> {
        name::parts(name).try_fold(top, |folder, part| self.child(folder, part))
    }

    /// One entry of `folder`, if that is a folder.
    pub(super) fn child(&self, folder: Option<Node>, name: &[u8]) -> Result<Option<Node>> {
        let Some(folder) = folder.filter(Node::is_tree) else { return Ok(None) };
        for entry in Entries::new(&self.object(folder.id, Kind::Tree)?.data, self.odb.hash) {
            let entry = entry.map_err(self.malformed(folder.id))?;
            if escape::original(entry.name) == name {
                return Ok(Some(entry.into()));
            }
        }
        Ok(None)
    }

    /// The entries of a folder, by the last parts of their names.
    pub(crate) fn children(&self, folder: ObjectId) -> Result<Vec<(Vec<u8>, Node)>> {
        let tree = self.object(folder, Kind::Tree)?;
        let named = |entry: Entry<'_>| (escape::original(entry.name).into(), entry.into());
        let entries = Entries::new(&tree.data, self.odb.hash).map(|entry| entry.map(named));
        entries.collect::<Result<_, _>>().map_err(self.malformed(folder))
    }

    /// `start`, and all that differs below it, each folder before its content.
    pub(crate) fn changes(&self, start: Change) -> Result<Vec<Change>> {
        Ok(self.changes_up_to(start, usize::MAX, &mut Err)?.unwrap_or_default())
    }

    /// As [`History::changes`]. It gives up once there are more than `most`.
    /// A folder that cannot be read counts as empty if `on_error` allows.
    pub(super) fn changes_up_to(
        &self,
        start: Change,
        most: usize,
        on_error: &mut dyn FnMut(Error) -> Result<()>,
    ) -> Result<Option<Vec<Change>>> {
        let mut walk = Walk { history: *self, allowance: ALLOWANCE, trees: IdMap::default() };
        let (mut changes, mut pending) = (Vec::new(), vec![(start, 0)]);
        while let Some((change, depth)) = pending.pop() {
            if change.old == change.new {
                continue;
            }
            let old = walk.tree(change.old).or_else(|error| on_error(error).map(|()| None))?;
            let new = walk.tree(change.new).or_else(|error| on_error(error).map(|()| None))?;
            let first = pending.len();
            walk.compare(&change.name, [&old, &new], &mut |child| {
                pending.push((child, depth + 1))
            })?;
            if depth == MAX_DEPTH && pending.len() > first {
                return Err(too_large(format!(
                    "nests folders deeper than the limit of {MAX_DEPTH}"
                )));
            }
            pending[first..].reverse();
            changes.push(change);
            if changes.len() + pending.len() > most {
                return Ok(None);
            }
        }
        Ok(Some(changes))
    }
}

/// Finds many names in the same folders, reading each folder once.
#[derive(Default)]
pub(crate) struct Listings(IdMap<foldhash::HashMap<Vec<u8>, Node>>);

impl Listings {
    /// Most folders that are remembered. Names are asked for in order, so few are needed.
    const MOST: usize = 64;

    /// As [`History::below`].
    pub(crate) fn below(
        &mut self,
        history: &History<'_>,
        mut node: Option<Node>,
        name: &[u8],
    ) -> Result<Option<Node>> {
        for part in name::parts(name) {
            let Some(Node { id, .. }) = node.filter(Node::is_tree) else { return Ok(None) };
            if !self.0.contains_key(&id) {
                if self.0.len() >= Listings::MOST {
                    self.0.clear();
                }
                self.0.insert(id, history.children(id)?.into_iter().collect());
            }
            node = self.0[&id].get(part).copied();
        }
        Ok(node)
    }
}

struct Walk<'a> {
    history: History<'a>,
    allowance: usize,
    /// The trees that were read, with the content of those that were read twice.
    trees: IdMap<Option<Object>>,
}

struct Tree {
    id: ObjectId,
    object: Object,
}

impl Walk<'_> {
    fn tree(&mut self, node: Option<Node>) -> Result<Option<Tree>> {
        let Some(Node { id, .. }) = node.filter(Node::is_tree) else { return Ok(None) };
        if let Some(Some(tree)) = self.trees.get(&id) {
            return Ok(Some(Tree { id, object: tree.clone() }));
        }
        let tree = self.history.object(id, Kind::Tree)?;
        self.trees.entry(id).and_modify(|kept| *kept = Some(tree.clone())).or_insert_with(|| {
            self.allowance += tree.data.len() * ALLOWANCE_PER_BYTE;
            None
        });
        Ok(Some(Tree { id, object: tree }))
    }

    fn compare(
        &mut self,
        folder: &[u8],
        trees: [&Option<Tree>; 2],
        found: &mut dyn FnMut(Change),
    ) -> Result<()> {
        let history = self.history;
        let [old, new] = trees.map(|tree| tree.as_ref().map_or(&[][..], |tree| &tree.object.data));
        // Entries that are the same are passed quickly, but not for free.
        self.pay(old.len().min(new.len()) / 8)?;
        let blame = |MalformedTree { is_new, cause }| {
            let tree = trees[usize::from(is_new)].as_ref().expect("an absent tree has no entries");
            history.malformed(tree.id)(cause)
        };
        let mut diff = TreeDiff::new(old, new, history.odb.hash);
        while let Some(EntryPair { old, new, .. }) = diff.next().map_err(blame)? {
            let (before, after) = (old.map(Node::from), new.map(Node::from));
            let Some(entry) = old.or(new).filter(|_| before != after) else { continue };
            self.pay(NAME_COST + folder.len() + entry.name.len())?;
            if matches!(entry.name, b"." | b"..") || entry.name.contains(&b'/') {
                let cause = format!("a tree holds the unsafe name {}", name::show(entry.name));
                return Err(Error::refused(cause, "`store cat ID` still reads each object"));
            }
            let name = name::join(folder, &escape::original(entry.name));
            found(Change { name, old: before, new: after });
        }
        Ok(())
    }

    fn pay(&mut self, bytes: usize) -> Result<()> {
        self.allowance = self.allowance.checked_sub(bytes).ok_or_else(|| {
            too_large(format!(
                "expands past the limit of {} MiB of names plus {ALLOWANCE_PER_BYTE} times its size",
                ALLOWANCE >> 20
            ))
        })?;
        Ok(())
    }
}

fn too_large(cause: String) -> Error {
    Error::past_limit(format!("a tree {cause}"), "name a file or a smaller folder inside it")
}
