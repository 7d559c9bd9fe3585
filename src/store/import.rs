//! Copies a Git repository into a store: its objects first, then its branches and tags.

use super::Store;
use crate::error::{Error, Result};
use crate::history::{RefWriter, Step, collides};
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::Odb;
use crate::packer::{self, PackOptions};
use crate::printable::Printable;

/// What [`Store::import`] did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ImportReport {
    /// Objects that were new to the store.
    pub objects: u64,
    /// The refs that were created or moved forward.
    pub updated: Vec<Vec<u8>>,
    /// The refs that were left as they are, since the two sides have diverged, with the
    /// source's ids. Their objects were copied.
    pub diverged: Vec<(Vec<u8>, ObjectId)>,
}

impl Store {
    /// Copies all objects, branches and tags of `source` into this store, as a pack.
    ///
    /// A ref is only ever created or moved forward. If the source has no branch named as
    /// the store's own, that follows the source's current branch, for as long as it can.
    ///
    /// # Errors
    ///
    /// If the source is damaged or incomplete, or has another hash; no ref is moved then.
    pub fn import(&self, source: &Store, options: &PackOptions) -> Result<ImportReport> {
        RefWriter::check(self.repository()?)?;
        let (theirs, path) = (source.history().refs, Printable::path(source.path()));
        if source.odb.hash != self.odb.hash {
            let cause = format!("{path} names its objects by another hash than the store does");
            return Err(Error::other_hash(cause, "import it into a new store, named with --store"));
        }
        if theirs.is_partial_clone() {
            let cause = format!("{path} is a partial clone, and may lack objects");
            return Err(Error::refused(cause, "import a clone made without --filter"));
        }
        let (mut refs, head, shallow) = (theirs.all()?, theirs.head()?, theirs.shallow()?);
        refs.retain(|name, _| name.starts_with(b"refs/heads/") || name.starts_with(b"refs/tags/"));

        let (offered, held) = (all_ids(&source.odb)?, all_ids(&self.odb)?);
        let tips = refs.values().copied().chain(head);
        let kind_of = |id| source.odb.header(id).map(|header| header.kind);
        if let Some((_, error)) = source.history().broken_links(tips, &shallow, kind_of).pop() {
            return Err(error);
        }
        let mut new: Vec<_> = offered.difference(&held).copied().collect();
        new.sort_unstable();

        packer::import((self.repository()?, &self.odb), &source.odb, &new, options)?;

        // What was here already may be from a process that died before it synced.
        if new.len() < offered.len() {
            self.odb.disk.sync_all(self.path())?;
        }

        let writer = RefWriter::new(self.repository()?, true)?;
        self.merge_shallow(&writer, shallow)?;
        let mut report = ImportReport { objects: new.len() as u64, ..ImportReport::default() };
        let (ours, (branch, _)) =
            (self.history().refs.all()?, self.history().refs.follow(b"HEAD")?);
        if let Some(head) = head.filter(|_| !refs.contains_key(&branch))
            && let Step::Move(old) = self.history().step_to(&ours, &branch, head)?
            && !collides(&refs, &branch)
            && writer.update(&branch, old, head)?
        {
            report.updated.push(branch);
        }
        for (name, id) in refs {
            match self.history().step_to(&ours, &name, id)? {
                Step::Stay => {}
                Step::Move(old) if writer.update(&name, old, id)? => report.updated.push(name),
                _ => report.diverged.push((name, id)),
            }
        }
        Ok(report)
    }

    /// History ends where either side's does, unless the other has what comes before.
    fn merge_shallow(&self, writer: &RefWriter<'_>, theirs: IdSet) -> Result<()> {
        let history = self.history();
        let ours = history.refs.shallow()?;
        let mut ends = IdSet::default();
        for &commit in ours.union(&theirs) {
            let is_here = |id: &ObjectId| {
                self.odb.header(*id).is_ok_and(|header| header.kind == Kind::Commit)
            };
            if is_here(&commit) && !history.snapshot(commit)?.1.iter().all(is_here) {
                ends.insert(commit);
            }
        }
        if ends == ours { Ok(()) } else { writer.set_shallow(&ends) }
    }
}

/// Every object, with those of alternates.
pub(super) fn all_ids(odb: &Odb) -> Result<IdSet> {
    let mut ids = IdSet::default();
    for dir in odb.loose_dirs() {
        ids.extend(dir.list()?);
    }
    let packs = odb.rescan()?;
    packs.check_complete()?;
    for pack in &packs.all {
        ids.extend(pack.ids());
    }
    Ok(ids)
}
