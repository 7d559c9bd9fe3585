//! What an add states about one name. `docs/history.md` describes the model.
//!
//! Statements are about *leaves*. A file's leaf is its name. A folder's leaf is its name and a
//! slash, and stands for the folder itself: its permissions, and that it exists while empty.
//! What is in a folder follows from the statements about the leaves below it.

use std::sync::Arc;

use super::permissions::{Permissions, Record, Side};
use super::{Change, History, Node};
use crate::error::Result;
use crate::object::Kind;
use crate::object::tree::Mode;

/// The name of a file, or the name of a folder and a slash.
pub(crate) type Leaf = Arc<[u8]>;

/// One fact that an add recorded.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Statement {
    pub leaf: Leaf,
    pub claim: Claim,
}

/// What a statement says of its leaf. Content and permissions are stated apart, so that one
/// machine's `chmod` and another's edit both hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Claim {
    /// The leaf has this content, or is absent. Unless it `is_change`, the add only saw that again.
    Content { node: Option<Node>, is_change: bool },
    /// The leaf has these permissions. Its `kind` says whether a file is executable.
    Permissions { kind: Mode, permissions: Permissions },
}

/// Which of the two things a statement is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Aspect {
    Content,
    Permissions,
}

/// A name as one commit has it.
#[derive(Clone, Copy)]
pub(super) struct View<'a> {
    pub node: Option<Node>,
    pub record: &'a Record,
}

impl Statement {
    pub(super) fn new(leaf: &[u8], claim: Claim) -> Statement {
        Statement { leaf: leaf.into(), claim }
    }

    /// Whether it does more than say again what was there.
    pub(super) fn is_change(&self) -> bool {
        !matches!(self.claim, Claim::Content { is_change: false, .. })
    }

    /// An add makes at most one statement with each key.
    pub(super) fn key(&self) -> (&[u8], Aspect) {
        (&self.leaf, self.claim.aspect())
    }
}

impl Claim {
    pub(super) const ABSENT: Claim = Claim::Content { node: None, is_change: true };

    pub(super) fn aspect(&self) -> Aspect {
        match self {
            Claim::Content { .. } => Aspect::Content,
            Claim::Permissions { .. } => Aspect::Permissions,
        }
    }

    /// The content that it states, if any.
    pub(super) fn node(&self) -> Option<Node> {
        if let Claim::Content { node, .. } = self { *node } else { None }
    }

    /// Whether to state `new` after this would change anything.
    pub(super) fn changes_to(&self, new: &Claim) -> bool {
        match (*self, *new) {
            (
                Claim::Permissions { kind: old_kind, permissions: old },
                Claim::Permissions { kind, permissions },
            ) => old_kind != kind || old.changes_to(permissions, kind),
            _ => !is_same_content(self.node(), new.node()),
        }
    }

    /// The claim that a name has the permissions in `record`. Nothing is claimed of a folder
    /// whose permissions were not looked at, such as the one that a pipe's content is named into.
    pub(super) fn permissions(record: &Record, name: &[u8], kind: Mode) -> Option<Claim> {
        let permissions = record.get(name, kind);
        let is_known = kind != Mode::TREE || permissions != Permissions::UNKNOWN;
        is_known.then_some(Claim::Permissions { kind, permissions })
    }
}

/// Whether a mode is that of an ordinary file, executable or not.
pub(super) fn is_regular(mode: Mode) -> bool {
    matches!(mode, Mode::FILE | Mode::EXECUTABLE)
}

/// Whether two nodes differ at most in being executable, which counts as a permission.
fn is_same_content(one: Option<Node>, other: Option<Node>) -> bool {
    let content =
        |node: Node| (node.id, if is_regular(node.mode) { Mode::FILE } else { node.mode });
    one.map(content) == other.map(content)
}

/// The leaf of a name that is of this `kind`.
pub(super) fn leaf_of(name: &[u8], kind: Mode) -> Vec<u8> {
    [name, if kind == Mode::TREE { b"/" } else { b"" }].concat()
}

pub(super) fn is_folder(leaf: &[u8]) -> bool {
    leaf.ends_with(b"/")
}

pub(super) fn name_of(leaf: &[u8]) -> &[u8] {
    leaf.strip_suffix(b"/").unwrap_or(leaf)
}

impl History<'_> {
    pub(crate) fn empty_folder(&self) -> Node {
        Node::tree(self.odb.hash.object_id(Kind::Tree, b""))
    }

    /// The statements that turn `name`, and all below it, from `old` into `new`. These are what
    /// a commit states, unless its [marks](super::marks) say otherwise.
    pub(super) fn statements_between(
        &self,
        name: &[u8],
        old: View<'_>,
        new: View<'_>,
    ) -> Result<Vec<Statement>> {
        let mut statements = Vec::new();
        let start = Change { name: name.to_vec(), old: old.node, new: new.node };
        for change in self.changes(start)? {
            statements.extend(self.content_statements(&change));
            let Change { name, old, new: Some(Node { mode, .. }) } = change else { continue };
            if old.map(|old| old.mode) != Some(mode) {
                let claim = Claim::permissions(new.record, &name, mode);
                statements.extend(claim.map(|claim| Statement::new(&leaf_of(&name, mode), claim)));
            }
        }
        if let Some(node) = new.node.filter(|_| old.node.is_some() && old.record != new.record) {
            let [before, after] = [old, new].map(|view| Side { record: view.record, name });
            for (below, Node { mode, .. }) in self.permission_changes(node, before, after)? {
                let name = super::name::join(name, &below);
                let claim = Claim::permissions(new.record, &name, mode);
                statements.extend(claim.map(|claim| Statement::new(&leaf_of(&name, mode), claim)));
            }
        }
        statements.sort_by(|one, other| one.key().cmp(&other.key()));
        statements.dedup_by(|one, other| one.key() == other.key());
        Ok(statements)
    }

    /// What one change states about its name as a file, and as an empty folder.
    fn content_statements(&self, change: &Change) -> impl Iterator<Item = Statement> {
        let Change { name, old, new } = change;
        let state = |kind, node| {
            Statement::new(&leaf_of(name, kind), Claim::Content { node, is_change: true })
        };
        let [old_file, new_file] = [old, new].map(|node| node.filter(|node| !node.is_tree()));
        let file = (!is_same_content(old_file, new_file)).then(|| state(Mode::FILE, new_file));

        let is_folder = |node: &Option<Node>| node.is_some_and(|node| node.is_tree());
        // The whole snapshot exists whatever is stated.
        let empty =
            (!name.is_empty() && (is_folder(old) || is_folder(new))).then(|| self.empty_folder());
        let folder = match empty {
            Some(_) if *new == empty => Some(state(Mode::TREE, empty)),
            Some(_) if *old == empty && !is_folder(new) => Some(state(Mode::TREE, None)),
            _ => None,
        };
        file.into_iter().chain(folder)
    }
}
