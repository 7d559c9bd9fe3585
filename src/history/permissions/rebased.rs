//! Works out the permissions of a snapshot that is given other parents.
//!
//! Permissions follow the version. Where the snapshot now shows an older version of a file, in
//! place of one that was removed, it has that version's permissions too.

use super::Record;
use crate::error::Result;
use crate::history::{Change, History, Node, name};
use crate::object::ObjectId;

/// A snapshot's tree and its permissions.
pub(in crate::history) struct Recorded {
    pub tree: ObjectId,
    pub record: Record,
}

/// What the rebase of the tree started from and ended with.
pub(in crate::history) struct RebaseSides<'a> {
    pub old: Recorded,
    pub new_tree: ObjectId,
    /// Each parent as it was, and as it is now unless it is gone.
    pub parents: Vec<(Recorded, Option<Recorded>)>,
    /// Whether the snapshot's own version of a file stays, if that has been decided.
    pub verdict: &'a dyn Fn(&[u8]) -> Option<bool>,
}

type Listing = foldhash::HashMap<Vec<u8>, Node>;

impl History<'_> {
    pub(in crate::history) fn rebased_permissions(
        &self,
        sides: &RebaseSides<'_>,
    ) -> Result<Record> {
        let mut record = sides.old.record.clone();
        for source in sides.parents.iter().rev().filter_map(|(_, new)| new.as_ref()) {
            for top in sides.old.record.differing(&source.record, b"") {
                self.inherit(sides, source, &top, &mut record)?;
            }
        }
        Ok(record)
    }

    /// Copies from `source` the permissions of the names in `top` that come from there.
    fn inherit(
        &self,
        sides: &RebaseSides<'_>,
        source: &Recorded,
        top: &[u8],
        record: &mut Record,
    ) -> Result<()> {
        let list = |tree| -> Result<Listing> {
            let all = self.changes(Change::between(None, self.find(tree, top)?))?.into_iter();
            Ok(all.filter_map(|it| Some((name::join(top, &it.name), it.new?))).collect())
        };
        let (own, theirs) = (list(sides.old.tree)?, list(source.tree)?);
        let mut parents = Vec::new();
        for (old, new) in &sides.parents {
            let new = new.as_ref().map(|new| list(new.tree).map(|names| (names, &new.record)));
            parents.push(((list(old.tree)?, &old.record), new.transpose()?));
        }
        let mut names = Vec::from_iter(list(sides.new_tree)?);
        names.sort_unstable_by(|one, other| one.0.cmp(&other.0));
        for (name, node) in names {
            let permissions = sides.old.record.get(&name, node.mode);
            let agrees = |(names, record): &(Listing, &Record)| {
                names.get(&name) == Some(&node) && record.get(&name, node.mode) == permissions
            };
            let is_inherited = if node.is_tree() {
                !own.contains_key(&name) && theirs.contains_key(&name)
            } else {
                let is_own = (sides.verdict)(&name).unwrap_or_else(|| {
                    parents.iter().all(|(old, _)| !agrees(old))
                        || parents.iter().any(|(old, new)| agrees(old) && new.iter().any(agrees))
                });
                theirs.get(&name) == Some(&node) && !(is_own && own.get(&name) == Some(&node))
            };
            if is_inherited {
                record.set(&name, node.mode, source.record.get(&name, node.mode));
            }
        }
        Ok(())
    }
}
