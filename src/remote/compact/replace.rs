//! Builds and uploads the packs that take the place of others: at most one full pack, for the
//! objects that are planned anew, and one thin pack, for the entries that are only copied. Large packs
//! that are merged become one more.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::choose::Choice;
use super::reclaim::Reclaim;
use super::{Compaction, large};
use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::thin::Entry;
use crate::odb::{Odb, Pack};
use crate::packer::{self, PackFormat};
use crate::remote::cache::DISK;
use crate::remote::manifest::{Listed, Name};
use crate::remote::open_packs::{self, OpenPacks};
use crate::remote::pack::RemotePack;
use crate::remote::probe::probe;
use crate::remote::state::State;
use crate::remote::upload::Outgoing;

/// New packs that are in the bucket, and the listed ones that they are to replace.
#[derive(Default)]
pub(super) struct Replacement {
    pub old: BTreeSet<Name>,
    pub new: Vec<Listed>,
    /// The objects of the old packs that the new ones leave out, because they were removed.
    pub removed: IdSet,
    /// Whether the new packs lack something that a delta elsewhere could use as its base: a
    /// removed object, or the opened form of a compressed file.
    pub drops_bases: bool,
    /// How many objects the new packs have.
    pub objects: u64,
}

impl Compaction<'_> {
    pub(super) fn build_and_upload(
        &self,
        state: &State,
        open_packs: &mut OpenPacks,
        choice: Choice,
    ) -> Result<Replacement> {
        let reclaim = self.find_removed(state, open_packs)?;
        let mut choice = widen(choice, &reclaim, state);
        if !reclaim.ids.is_empty() {
            let packs = open_packs.packs(state, &self.options.progress)?;
            choice.merged.extend(large::touched_by(&reclaim.ids, &packs));
        }
        choice.merged.retain(|name| !choice.repacked.contains(name));
        let mut replacement = Replacement {
            old: &(&choice.repacked | &choice.joined) | &choice.merged,
            drops_bases: !reclaim.ids.is_empty(),
            removed: reclaim.ids,
            ..Replacement::default()
        };
        if replacement.old.is_empty() {
            return Ok(replacement);
        }
        // A server that could not publish the result safely is refused before the work is done.
        probe(self.client)?;
        let mut old_packs = open_packs.packs(state, &self.options.progress)?;
        let merged = self.merge_large(&old_packs, &choice.merged, &replacement.removed)?;
        old_packs.retain(|pack| replacement.old.contains(&pack.listed.name));
        let mut rest = old_packs.clone();
        rest.retain(|pack| !choice.merged.contains(&pack.listed.name));
        let mut new_packs = self.build(&rest, &choice, open_packs, &mut replacement)?;
        new_packs.extend(merged);
        self.check_nothing_is_lost(&old_packs, &new_packs, &replacement.removed)?;

        for outgoing in new_packs {
            // A new pack may come out the same as an old one, which then simply stays.
            let hash = self.client.naming.of(outgoing.checksum);
            let listed = match old_packs.iter().find(|pack| pack.listed.name.hash == hash) {
                Some(same) => same.listed,
                None => outgoing.send(self.client, state.manifest.generation)?,
            };
            replacement.old.remove(&listed.name);
            replacement.new.push(listed);
            replacement.objects += u64::from(outgoing.pack.count());
        }
        Ok(replacement)
    }

    /// Makes the new packs, and notes in `replacement` if they drop an opened form.
    fn build(
        &self,
        old_packs: &[Arc<RemotePack>],
        choice: &Choice,
        open_packs: &OpenPacks,
        replacement: &mut Replacement,
    ) -> Result<Vec<Outgoing>> {
        let thin_files =
            old_packs.iter().filter_map(|pack| Some(Arc::clone(&pack.as_thin()?.file)));
        let thin_files = Vec::from_iter(thin_files);
        let entries = || thin_files.iter().flat_map(|file| &file.head.entries);
        // Git's format cannot hold an opened file or a numeric delta, and would be far larger. So
        // such entries stay in a thin pack, unless the user has asked for Git's format.
        let keeps_opened = self.format == PackFormat::Git && self.options.format.is_none();
        let joins_all = choice.joined.len() == thin_files.len();
        let stays_thin = |entry: &Entry| joins_all || keeps_opened && entry.is_transformed();
        replacement.drops_bases |= entries().any(|it| it.form.is_some() && !stays_thin(it));
        replacement.drops_bases |= old_packs.iter().any(|pack| pack.listed.is_large());

        let removed = &replacement.removed;
        let in_full = old_packs.iter().filter(|it| it.as_thin().is_none()).flat_map(|it| it.ids());
        let leaving_thin = entries().filter(|entry| !stays_thin(entry)).map(|entry| entry.id);
        let ids: IdSet = in_full.chain(leaving_thin).filter(|id| !removed.contains(id)).collect();
        let mut new_packs = Vec::new();
        if !ids.is_empty() {
            new_packs.push(self.repack(old_packs, &Vec::from_iter(ids), open_packs)?);
        }
        if entries().any(stays_thin) {
            let (bases, dir) = (open_packs.bases(), &self.client.cache.dir);
            let joined =
                packer::thin::join((&thin_files, bases), stays_thin, removed, dir, self.options)?;
            new_packs.extend(joined.map(|bytes| Outgoing::thin(dir, bytes, bases)).transpose()?);
        }
        Ok(new_packs)
    }

    /// One full pack of some objects of `packs`. A pack is downloaded only if the local store lacks
    /// one of its objects.
    fn repack(
        &self,
        packs: &[Arc<RemotePack>],
        ids: &[ObjectId],
        open_packs: &OpenPacks,
    ) -> Result<Outgoing> {
        let (client, bases) = (self.client, open_packs.bases());
        let is_local = |pack: &RemotePack| {
            bases.local.as_ref().is_some_and(|local| pack.ids().all(|id| local.lists(id)))
        };
        let needed = Vec::from_iter(packs.iter().filter(|pack| !is_local(pack)).cloned());
        open_packs::download(&needed, &self.options.progress, |pack| pack?.check())?;
        let downloaded = open_packs::nearest(&needed);
        let source = match &bases.local {
            Some(local) => local.with_packs(downloaded)?,
            None => Odb::from_packs(bases.hash, client.url.as_ref(), downloaded),
        };
        let built =
            packer::build(&source, ids, self.format, DISK, &client.cache.dir, self.options)?;
        Outgoing::load(self.format, built.files(), bases.hash)
    }

    /// The last guard against a fault of ours: each old object is in a new pack, or was removed.
    fn check_nothing_is_lost(
        &self,
        old_packs: &[Arc<RemotePack>],
        new_packs: &[Outgoing],
        removed: &IdSet,
    ) -> Result<()> {
        let is_lost = |id: &ObjectId| {
            !removed.contains(id) && new_packs.iter().all(|new| new.pack.find(id).is_none())
        };
        match old_packs.iter().flat_map(|pack| pack.ids()).find(is_lost) {
            Some(id) => {
                Err(Error::damaged(&self.client.cache.dir, "the new pack lacks it").reading(id))
            }
            None => Ok(()),
        }
    }
}

/// Adds to `choice` the packs that must be replaced to drop the removed objects.
fn widen(mut choice: Choice, reclaim: &Reclaim, state: &State) -> Choice {
    let (thin, full): (Vec<&Listed>, Vec<_>) =
        state.all.packs.values().filter(|it| !it.is_large()).partition(|it| it.is_thin());
    let full_names = || full.iter().map(|pack| pack.name);
    choice.repacked.extend(full_names().filter(|name| reclaim.packs.contains(name)));
    // Any thin pack may hold a delta against a removed object, which a join encodes anew.
    if !reclaim.ids.is_empty() {
        choice.joined.extend(thin.iter().map(|pack| pack.name));
    }
    // If every full pack is planned anew anyway, it costs little to take in the thin ones too.
    if !choice.repacked.is_empty() && full_names().all(|name| choice.repacked.contains(&name)) {
        let repacked = &Choice::everything(state).repacked | &choice.repacked;
        return Choice { repacked, joined: BTreeSet::new(), ..choice };
    }
    choice
}
