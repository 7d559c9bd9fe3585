//! Plays statements in order, to find the files and permissions that they come to.
//!
//! The last statement about a leaf holds. Where one name is claimed both as a file and as a
//! folder, the later add decides: a statement about a file `x` ends all below `x/`, and a
//! statement about anything below `x/` ends the file `x`.

use super::edit::PutTree;
use super::permissions::{Permissions, Record};
use super::statement::{self, Claim, Leaf, Statement};
use super::{Edits, History, Node, name};
use crate::error::Result;
use crate::object::tree::Mode;

/// The statements so far about one name and all below it.
pub(super) struct Fold<'a> {
    name: &'a [u8],
    /// The changes to the name's tree that have not been taken yet.
    edits: Edits,
    /// The last kind and permissions of each leaf. Those of a symlink are kept apart, under
    /// `true`, since they would open up a file that takes its place.
    permissions: foldhash::HashMap<(Leaf, bool), (Mode, Permissions)>,
}

impl<'a> Fold<'a> {
    pub(super) fn new(name: &'a [u8]) -> Self {
        Fold { name, edits: Edits::default(), permissions: Default::default() }
    }

    /// Takes in the statements of one add. Gives those that change earlier permissions.
    pub(super) fn add<'s>(&mut self, statements: &'s [Statement]) -> Vec<&'s Statement> {
        let mut chmods = Vec::new();
        for statement in statements {
            if let Claim::Permissions { kind, permissions } = statement.claim
                && self.set_permissions(&statement.leaf, kind, permissions)
            {
                chmods.push(statement);
            }
        }
        // An add that turns a file into a folder states both, and what is present must remain.
        for is_present in [false, true] {
            for Statement { leaf, claim } in statements {
                match *claim {
                    Claim::Content { node, .. } if node.is_some() == is_present => {
                        self.set_content(leaf, node);
                    }
                    _ => {}
                }
            }
        }
        chmods
    }

    /// Says whether that changes the leaf's permissions.
    fn set_permissions(&mut self, leaf: &Leaf, kind: Mode, stated: Permissions) -> bool {
        let key = (Leaf::clone(leaf), kind == Mode::SYMLINK);
        let old = self.permissions.get(&key).map_or(Permissions::UNKNOWN, |known| known.1);
        let new = if stated == Permissions::UNKNOWN { old.assumed() } else { stated };
        self.permissions.insert(key, (kind, new));
        if statement::is_regular(kind) {
            self.edits.set_mode(&leaf[self.name.len()..], kind);
        }
        old.changes_to(new, kind)
    }

    fn set_content(&mut self, leaf: &Leaf, node: Option<Node>) {
        if !name::is_within(leaf, self.name) {
            // The leaf is a file in the place of one of our folders.
            return self.edits.replace(b"", None);
        }
        let with_stated_mode = |node: Node| match self.stated(leaf, node.mode) {
            Some((mode, _)) if statement::is_regular(mode) && statement::is_regular(node.mode) => {
                Node { mode, ..node }
            }
            _ => node,
        };
        let node = node.map(with_stated_mode);
        self.edits.set_leaf(&leaf[self.name.len()..], node);
    }

    /// The kind and permissions that were last stated for a leaf that is now of this `kind`.
    pub(super) fn stated(&self, leaf: &Leaf, kind: Mode) -> Option<(Mode, Permissions)> {
        self.permissions.get(&(Leaf::clone(leaf), kind == Mode::SYMLINK)).copied()
    }

    /// What the name becomes from `old` by the statements since the last call.
    pub(super) fn apply(
        &mut self,
        history: &History<'_>,
        old: Option<Node>,
        put: &PutTree<'_>,
    ) -> Result<Option<Node>> {
        std::mem::take(&mut self.edits).apply(history, old, put)
    }

    /// Whether the name, which is now `node`, holds this leaf as this kind of thing.
    pub(super) fn holds(
        &self,
        history: &History<'_>,
        node: Option<Node>,
        leaf: &[u8],
        kind: Mode,
    ) -> Result<bool> {
        let found = history.below(node, &leaf[self.name.len()..])?;
        Ok(found.is_some_and(|found| found.mode == kind))
    }

    /// Writes into `record` the stated permissions of all that is in `node`.
    pub(super) fn correct(
        &self,
        history: &History<'_>,
        node: Option<Node>,
        record: &mut Record,
    ) -> Result<()> {
        for ((leaf, _), &(kind, stated)) in &self.permissions {
            let name = statement::name_of(leaf);
            let recorded = record.get(name, kind);
            let is_news = recorded.changes_to(stated, kind)
                || recorded.mode.is_none() && stated.mode.is_some();
            if is_news && self.holds(history, node, leaf, kind)? {
                record.set(name, kind, stated);
            }
        }
        Ok(())
    }
}
