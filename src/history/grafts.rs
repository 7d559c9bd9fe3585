//! The commits whose parents are not the ones that they name.
//!
//! Git has three ways to say so. `shallow` lists the commits at which a shallow clone ends.
//! Each line of `info/grafts` is a commit followed by the parents that it should have. A ref
//! `refs/replace/ID` names a commit that stands in for another.

use std::collections::BTreeMap;

use bstr::ByteSlice;

use super::{History, Location};
use crate::disk;
use crate::error::Result;
use crate::object::ObjectId;

/// Where the refs that name replacements are.
pub(super) const REPLACEMENTS: &[u8] = b"refs/replace/";

/// The parents that some commits have in place of their own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Grafts(pub BTreeMap<ObjectId, Vec<ObjectId>>);

impl Grafts {
    /// Makes history end at each of `commits`.
    pub(crate) fn ending_at(commits: impl IntoIterator<Item = ObjectId>) -> Grafts {
        Grafts(commits.into_iter().map(|id| (id, Vec::new())).collect())
    }

    /// The parents of the commit `id`, which names the parents `own`.
    pub(crate) fn parents(&self, id: ObjectId, own: Vec<ObjectId>) -> Vec<ObjectId> {
        self.0.get(&id).cloned().unwrap_or(own)
    }
}

impl Location {
    /// The grafts that `git fsck` heeds: those of `shallow` and `info/grafts`.
    pub(crate) fn grafts(&self) -> Result<Grafts> {
        let Some(refs) = self.local() else { return Ok(Grafts::default()) };
        let mut grafts = Grafts::ending_at(refs.shallow()?);
        for line in disk::read(&self.path(b"info/grafts"))?.unwrap_or_default().lines() {
            let ids = line.fields_with(|c| c.is_ascii_whitespace());
            let ids: Option<Vec<_>> = ids.map(|id| ObjectId::from_hex(id, refs.0.hash)).collect();
            // Like Git, pass over comments, malformed lines and second thoughts.
            if let Some([commit, parents @ ..]) = ids.as_deref() {
                grafts.0.entry(*commit).or_insert_with(|| parents.to_vec());
            }
        }
        Ok(grafts)
    }
}

impl History<'_> {
    /// The grafts by which history is read. A replacement counts only where it hides a parent
    /// that is absent, since versions are what was recorded, whatever Git is told to show.
    pub(crate) fn grafts(&self) -> Result<Grafts> {
        let mut grafts = self.refs.grafts()?;
        let replacements = self.refs.local().map(|refs| refs.readable_below(REPLACEMENTS).0);
        for (name, stand_in) in replacements.unwrap_or_default() {
            let replaced = ObjectId::from_hex(&name[REPLACEMENTS.len()..], self.odb.hash);
            let is_absent = |&parent: &ObjectId| matches!(self.odb.contains(parent), Ok(false));
            if let Some(id) = replaced
                && self.commit(id).is_ok_and(|commit| commit.parents.iter().any(is_absent))
                && let Ok(stand_in) = self.commit(stand_in)
            {
                grafts.0.entry(id).or_insert(stand_in.parents);
            }
        }
        Ok(grafts)
    }
}
