//! Copies a Git repository into a store: its objects first, then its branches and tags.

use std::path::Path;

use super::Store;
use super::import_removals::Offer;
use crate::error::{Error, Result};
use crate::history::exchange::{Agreed, Diverged, Moves};
use crate::history::removal::OWN_REFS;
use crate::history::{Grafts, RefMove, RefWriter, Reference, collides};
use crate::object::{HashKind, IdSet, ObjectId};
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
    /// The tags that were deleted, since the source had deleted them.
    pub deleted: Vec<Vec<u8>>,
    /// The refs that were left as they are, since the two sides have diverged, with the
    /// source's ids. Their objects were copied.
    pub diverged: Vec<(Vec<u8>, ObjectId)>,
    /// How many of the source's forgets, purges and undos have changed this store's history.
    pub removals: u64,
}

impl Store {
    /// Copies all objects, branches and tags of `source` into this store, as a pack.
    ///
    /// The pack has the store's format, unless `options` name another. A dense one makes the
    /// store dense, as [`Store::pack`] would; packs that were there stay as they are.
    ///
    /// A ref is only ever created or moved forward. If the source has no branch with the name of
    /// the store's own, the store's branch is moved forward to the source's current branch.
    ///
    /// Versions that this store has removed do not come back. Those that the source has removed
    /// are removed here too, as by [`Store::forget`], unless a ref has diverged.
    ///
    /// # Errors
    ///
    /// If the source is damaged or incomplete, or has another hash; no ref is moved then.
    pub fn import(&self, source: &Store, options: &PackOptions) -> Result<ImportReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.import(source, options));
        }
        RefWriter::check(self.repository()?)?;
        self.check_same_hash(source.odb.hash, source.path())?;
        self.import_from(source, || self.admit_store(source), options)
    }

    pub(super) fn check_same_hash(&self, hash: HashKind, source: &Path) -> Result<()> {
        if hash != self.odb.hash {
            let path = Printable::path(source);
            let cause = format!("{path} names its objects by another hash than the store does");
            return Err(Error::other_hash(cause, "import it into a new store, named with --store"));
        }
        Ok(())
    }

    /// Imports a source with our hash. `admit` makes this store as private as the source is.
    pub(super) fn import_from(
        &self,
        source: &Store,
        admit: impl FnOnce() -> Result<()>,
        options: &PackOptions,
    ) -> Result<ImportReport> {
        let (theirs, path) = (source.history().refs, Printable::path(source.path()));
        if theirs.is_partial_clone() {
            let cause = format!("{path} is a partial clone, and may lack objects");
            return Err(Error::refused(cause, "import a clone made without --filter"));
        }
        let (mut refs, mut head, grafts) =
            (theirs.all_at_once()?, theirs.head()?, source.history().grafts()?);
        let folders = [&b"refs/heads/"[..], b"refs/tags/", OWN_REFS];
        refs.retain(|name, _| folders.iter().any(|folder| name.starts_with(folder)));

        admit()?;
        let _objects = (self.repository()?.hold_objects()?, source.hold_objects_for_reading());
        let (mut offered, held) = (source.odb.all_ids()?, self.odb.all_ids()?);
        let tips = refs.values().copied().chain(head);
        let stage = options.progress.stage("Following history", 0);
        let kind_of = |id| stage.advance(1).and_then(|()| Ok(source.odb.header(id)?.kind));
        if let Some((_, error)) = source.history().broken_links(tips, &grafts, kind_of)?.pop() {
            return Err(error);
        }
        let before = self.location.all_at_once()?;
        let offer = Offer::new(self, &before, source, &mut refs, &mut head, &mut offered)?;
        let mut new: Vec<_> = offered.difference(&held).copied().collect();
        new.sort_unstable();

        let objects = offer.as_ref().map_or(&source.odb, |offer| &offer.odb);
        packer::import(self.repository()?, &self.odb, objects, &new, options)?;

        // What was here already may be from a process that died before it synced.
        if new.len() < offered.len() {
            self.odb.disk.sync_all(self.path())?;
        }

        let writer = RefWriter::new(self.repository()?, true)?;
        let ends = self.merge_shallow(&writer, &grafts)?;
        // A store keeps no grafts, so the history that one joins on needs a ref of its own.
        for (commit, parents) in grafts.0.iter().filter(|(id, _)| offered.contains(id)) {
            let own = if ends.contains(commit) {
                vec![]
            } else {
                self.history().commit(*commit)?.parents
            };
            for &parent in parents.iter().filter(|id| !own.contains(id)) {
                if self.is_whole(&[parent], &Grafts::ending_at(ends.iter().copied()))? {
                    refs.insert(format!("refs/heads/grafted/{parent}").into(), parent);
                }
            }
        }
        let mut agreed = offer.map_or_else(|| Agreed::as_they_are(&before, &refs), |it| it.agreed);
        let (branch, _) = self.location.follow(b"HEAD")?;
        if let Some(head) =
            head.filter(|_| !refs.contains_key(&branch) && !collides(&refs, &branch))
            && let RefMove::From(_) = self.history().step_to(&agreed.ours, &branch, head)?
        {
            refs.insert(branch, head);
        }
        agreed.theirs = refs;
        let moves = self.history().apply(&writer, &before, &agreed, Diverged::Leave)?;
        let changed = || Error::busy("the store's history has changed meanwhile", "try again");
        let Moves { updated, deleted, diverged, removals, .. } = moves.ok_or_else(changed)?;
        let diverged = diverged.into_iter().map(|name| (agreed.theirs[&name], name));
        let diverged = diverged.map(|(id, name)| (name, id)).collect();
        Ok(ImportReport { objects: new.len() as u64, updated, deleted, diverged, removals })
    }

    /// Makes history end where either side's does, unless all that comes before is here now.
    /// Gives the commits at which it ends.
    fn merge_shallow(&self, writer: &RefWriter<'_>, theirs: &Grafts) -> Result<IdSet> {
        let history = self.history();
        let ours = history.refs.shallow()?;
        let cuts = Grafts::ending_at(ours.iter().chain(theirs.0.keys()).copied());
        let mut hidden = Vec::new();
        for &id in cuts.0.keys() {
            if self.odb.contains(id)? {
                hidden.push((id, history.commit(id)?.parents));
            }
        }
        // After a shallow store is filled in, one walk settles them all.
        let all: Vec<_> = hidden.iter().flat_map(|(_, parents)| parents).copied().collect();
        let mut ends = IdSet::default();
        if !self.is_whole(&all, &cuts)? {
            for (id, parents) in hidden {
                ends.extend((!self.is_whole(&parents, &cuts)?).then_some(id));
            }
        }
        if ends != ours {
            writer.set_shallow(&ends)?;
        }
        Ok(ends)
    }

    /// Whether `commits` are here with all that they refer to. A commit alone proves nothing:
    /// Git may keep one that it has cut off, and not its tree.
    fn is_whole(&self, commits: &[ObjectId], grafts: &Grafts) -> Result<bool> {
        let enter = |next: Reference| Ok(Some(self.odb.header(next.id)?.kind));
        match self.history().reach(commits.iter().copied(), grafts, enter, |_, error| Err(error)) {
            Err(Error::Missing { .. } | Error::Damaged { .. }) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}
