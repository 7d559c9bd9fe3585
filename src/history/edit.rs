//! Writes trees: new ones, and old ones with some names replaced.

use std::collections::BTreeMap;

use super::{History, Node, escape, name, statement};
use crate::error::Result;
use crate::object::tree::{Entries, Entry, Mode};
use crate::object::{Kind, ObjectId};

/// Takes the content of a new tree, and gives its id.
pub(crate) type PutTree<'a> = dyn Fn(&[u8]) -> Result<ObjectId> + 'a;

/// Replacements for a name and for the names below it.
#[derive(Clone, Default)]
pub(crate) struct Edits {
    /// What takes the name's place, if anything does, before the edits below it.
    replacement: Option<Option<Node>>,
    below: BTreeMap<Vec<u8>, Edits>,
    /// If set, the name is a folder, and this says whether it stays when nothing is in it.
    stays_if_empty: Option<bool>,
    /// The mode that the name gets if it is an ordinary file.
    mode: Option<Mode>,
}

impl Edits {
    /// The name must be within [`name::MAX_DEPTH`], which bounds the recursion here.
    pub(crate) fn set(&mut self, name: &[u8], node: Node) {
        self.replace(name, Some(node));
    }

    /// As [`Edits::set`]. With `None`, the name is removed.
    pub(super) fn replace(&mut self, name: &[u8], node: Option<Node>) {
        *self.at(name) = Edits { replacement: Some(node), ..Edits::default() };
    }

    /// Makes a file or an empty folder present or absent, as a statement about that leaf does.
    /// The folders above it exist only as long as something is in them.
    pub(super) fn set_leaf(&mut self, leaf: &[u8], node: Option<Node>) {
        let mut edits = self;
        for part in name::parts(leaf) {
            edits.stays_if_empty = Some(false);
            edits = edits.below.entry(part.to_vec()).or_default();
        }
        if statement::is_folder(leaf) {
            edits.stays_if_empty = Some(node.is_some());
        } else {
            *edits = Edits { replacement: Some(node), ..Edits::default() };
        }
    }

    /// Makes a file executable, or not, if there is one.
    pub(super) fn set_mode(&mut self, name: &[u8], mode: Mode) {
        self.at(name).mode = Some(mode);
    }

    fn at(&mut self, name: &[u8]) -> &mut Edits {
        name::parts(name).fold(self, |edits, part| edits.below.entry(part.to_vec()).or_default())
    }

    /// Whether `name` is set to something other than a folder.
    pub(super) fn sets_file(&self, name: &[u8]) -> bool {
        let edits = name::parts(name).try_fold(self, |edits, part| edits.below.get(part));
        edits.and_then(|edits| edits.replacement?).is_some_and(|node| !node.is_tree())
    }

    /// Hands the trees that change to `put`, and gives the result. A file in a folder's way
    /// is dropped.
    pub(crate) fn apply(
        &self,
        history: &History<'_>,
        old: Option<Node>,
        put: &PutTree<'_>,
    ) -> Result<Option<Node>> {
        let with_mode = |node: Node| match self.mode {
            Some(mode) if statement::is_regular(node.mode) => Node { mode, ..node },
            _ => node,
        };
        let before = self.replacement.unwrap_or(old).map(with_mode);
        if self.below.is_empty() && self.stays_if_empty.is_none() {
            return Ok(before);
        }
        let old = before.filter(Node::is_tree);
        let tree = old.map(|old| history.object(old.id, Kind::Tree)).transpose()?;
        let (mut kept, mut replaced) = (Vec::new(), BTreeMap::new());
        if let (Some(old), Some(tree)) = (old, &tree) {
            for entry in Entries::new(&tree.data, history.odb.hash) {
                let entry = entry.map_err(history.malformed(old.id))?;
                match self.below.get_key_value(&*escape::original(entry.name)) {
                    Some((name, _)) => {
                        replaced.insert(name, Node::from(entry));
                    }
                    None => kept.push(entry),
                }
            }
        }
        let mut added = Vec::new();
        for (name, edits) in &self.below {
            let new = edits.apply(history, replaced.get(name).copied(), put)?;
            added.extend(new.map(|node| (&name[..], node)));
        }
        if let Some(stays) = self.stays_if_empty.filter(|_| kept.is_empty() && added.is_empty()) {
            return stays.then(|| put(b"").map(Node::tree)).transpose();
        }
        if added.iter().copied().eq(replaced.iter().map(|(name, &node)| (&name[..], node))) {
            return Ok(before);
        }
        let read = |_: &[u8], id| {
            Ok(history.odb.read_up_to(id, escape::MAX_CHECKED)?.map(|blob| blob.into_vec()))
        };
        Ok(Some(Node::tree(put(&serialise(kept, &added, read)?)?)))
    }
}

/// A tree of `kept` entries as they are, and `added` ones under names that Git accepts.
pub(crate) fn serialise(
    kept: Vec<Entry<'_>>,
    added: &[(&[u8], Node)],
    read: impl Fn(&[u8], ObjectId) -> Result<Option<Vec<u8>>>,
) -> Result<Vec<u8>> {
    let names =
        added.iter().map(|(name, node)| escape::stored(name, node.mode, || read(name, node.id)));
    let names = names.collect::<Result<Vec<_>>>()?;
    let mut entries = kept;
    let added = added.iter().zip(&names);
    entries.extend(added.map(|((_, node), name)| Entry { mode: node.mode, name, id: node.id }));
    entries.sort_by(Entry::order);
    let mut tree = Vec::new();
    entries.iter().for_each(|entry| entry.write_to(&mut tree));
    Ok(tree)
}
