//! Makes a snapshot's changes again on parents that have lost versions.
//!
//! What the snapshot changed stays as it is, unless it is stripped. Everything else becomes what
//! it now is in the parents. Folders are entered only where that cannot be told from their ids.

use std::borrow::Cow;
use std::ops::Bound;

use super::record::{Edit, Names};
use crate::error::{Error, Result};
use crate::history::edit::PutTree;
use crate::history::{History, Node, escape, name};
use crate::object::Kind;
use crate::object::tree::{Entries, Entry};

/// Most entries that are compared for one snapshot. A few trees can list each other so often that
/// they stand for billions.
const MOST_ENTRIES: usize = 1 << 25;

/// What a name is in one parent, before and after that was rewritten.
#[derive(Clone, Copy)]
pub(super) struct Parent {
    pub old: Option<Node>,
    pub new: Option<Node>,
}

/// Gives the latest version of a file that any of the new parents has.
pub(super) type Latest<'a> = dyn Fn(&[u8]) -> Result<Option<Node>> + 'a;

/// The rebase of one snapshot.
pub(super) struct Rebase<'a> {
    history: History<'a>,
    edit: &'a Edit,
    put: &'a PutTree<'a>,
    latest: &'a Latest<'a>,
    entries: usize,
    /// The files that the snapshot changed to what its new parents have already.
    pub repeated: Names,
}

impl<'a> Rebase<'a> {
    pub(super) fn new(
        history: History<'a>,
        edit: &'a Edit,
        put: &'a PutTree<'a>,
        latest: &'a Latest<'a>,
    ) -> Self {
        Rebase { history, edit, put, latest, entries: 0, repeated: Names::new() }
    }

    /// What `name` becomes, given that it is `own` in the snapshot. There is at least one parent.
    pub(super) fn node(
        &mut self,
        name: &[u8],
        own: Option<Node>,
        parents: &[Parent],
    ) -> Result<Option<Node>> {
        let common = Some(parents[0].new).filter(|&new| parents.iter().all(|it| it.new == new));
        let is_stripped = self.edit.strips(name);
        if let Some(inherited) = common.filter(|_| is_stripped) {
            return Ok(inherited);
        }
        if !is_stripped && !self.has_edits_within(name) {
            if parents.iter().all(|parent| parent.old == parent.new) {
                return Ok(own);
            } else if let Some(inherited) =
                common.filter(|_| parents.iter().all(|it| it.old == own))
            {
                return Ok(inherited);
            }
        }
        let (file, folder) = (self.file(name, own, parents)?, self.folder(name, own, parents)?);
        let is_folder = own.is_some_and(|own| own.is_tree());
        if file.is_some() && (folder.is_empty() || !is_folder) {
            return Ok(file);
        }
        // A folder goes with its last file, unless it was recorded as empty.
        let empty = || Some(Node::tree(self.history.odb.hash.object_id(Kind::Tree, b"")));
        if folder.is_empty()
            && !(is_folder
                && (own == empty() && !is_stripped || parents.iter().any(|it| it.new == empty())))
        {
            return Ok(None);
        }
        (self.put)(&folder).map(|id| Some(Node::tree(id)))
    }

    fn has_edits_within(&self, name: &[u8]) -> bool {
        let (Edit { stripped, held, repeated, .. }, below) = (self.edit, [name, b"/"].concat());
        [stripped, held, repeated].into_iter().any(|names| {
            let from = (Bound::Included(&below[..]), Bound::Unbounded);
            names.contains(name)
                || name.is_empty() && !names.is_empty()
                || names.range::<[u8], _>(from).next().is_some_and(|it| it.starts_with(&below))
        })
    }

    /// What the name becomes as a file.
    fn file(&mut self, name: &[u8], own: Option<Node>, parents: &[Parent]) -> Result<Option<Node>> {
        let as_file = |node: Option<Node>| node.filter(|node| !node.is_tree());
        let (own, first) = (as_file(own), as_file(parents[0].new));
        let is_common = parents.iter().all(|parent| as_file(parent.new) == first);
        if !self.edit.strips_file(name) {
            let mut sources = parents.iter().filter(|parent| as_file(parent.old) == own).peekable();
            if sources.peek().is_none() {
                if own.is_some() && is_common && first == own {
                    self.repeated.insert(name.to_vec());
                }
                return Ok(own);
            } else if self.edit.holds(name) || sources.any(|parent| as_file(parent.new) == own) {
                return Ok(own);
            }
        }
        if is_common { Ok(first) } else { (self.latest)(name) }
    }

    /// What the name becomes as a folder: the content of its tree.
    fn folder(&mut self, name: &[u8], own: Option<Node>, parents: &[Parent]) -> Result<Vec<u8>> {
        let history = self.history;
        let nodes = [own].into_iter().chain(parents.iter().flat_map(|it| [it.old, it.new]));
        let read = |node: Node| Ok((node.id, history.object(node.id, Kind::Tree)?));
        let trees = nodes.map(|node| node.filter(Node::is_tree).map(read).transpose());
        let trees: Vec<_> = trees.collect::<Result<_>>()?;

        // A row for each name in any of the trees, and a column for each tree.
        let (mut rows, mut table) =
            (foldhash::HashMap::<Cow<'_, [u8]>, usize>::default(), Vec::new());
        for (column, tree) in trees.iter().enumerate() {
            let Some((id, tree)) = tree else { continue };
            for entry in Entries::new(&tree.data, history.odb.hash) {
                let entry = entry.map_err(history.malformed(*id))?;
                let row = *rows.entry(escape::original(entry.name)).or_insert(table.len());
                table.resize(table.len().max(row + trees.len()), None);
                table[row + column] = Some(entry);
            }
        }
        self.entries += table.len();
        if self.entries > MOST_ENTRIES || name::parts(name).count() > name::MAX_DEPTH {
            let cause = format!("the folder {:.200} is too large to rewrite", name::show(name));
            return Err(Error::past_limit(cause, "nothing was changed"));
        }
        let (mut entries, mut below) = (Vec::new(), Vec::new());
        for row in table.chunks(trees.len()) {
            let node = |column: usize| row[column].map(Node::from);
            let pair = |at: usize| Parent { old: node(1 + 2 * at), new: node(2 + 2 * at) };
            below.clear();
            below.extend((0..parents.len()).map(pair));
            let mut present = row.iter().flatten().copied();
            let Some(first) = present.clone().next() else { continue };
            let new = match (0..row.len()).all(|column| node(column) == node(0)) {
                true => node(0),
                false if first.name.is_empty() => continue,
                false => {
                    self.node(&name::join(name, &escape::original(first.name)), node(0), &below)?
                }
            };
            let Some(new) = new else { continue };
            // Whether a name is escaped depends on what it holds.
            let same = present.clone().find(|&entry| Node::from(entry) == new);
            let model = same.or_else(|| present.find(|entry| entry.mode.is_tree()));
            entries.extend(model.map(|model| Entry { id: new.id, ..model }));
        }
        entries.sort_by(Entry::order);
        let mut content = Vec::new();
        entries.iter().for_each(|entry| entry.write_to(&mut content));
        Ok(content)
    }
}
