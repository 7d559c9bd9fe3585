//! Makes the replacement of some packs, uploads it, and publishes it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::choose::Choice;
use super::reclaim::Reclaim;
use crate::error::{Error, Result};
use crate::history::removal::LEDGER;
use crate::object::{IdSet, ObjectId};
use crate::odb::thin::Entry;
use crate::odb::{Odb, Pack};
use crate::packer::{self, PackFormat, PackOptions};
use crate::remote::audit::Audit;
use crate::remote::cache::DISK;
use crate::remote::client::Client;
use crate::remote::manifest::{Listed, Name, RECLAIMED};
use crate::remote::open_packs::{self, OpenPacks};
use crate::remote::pack::RemotePack;
use crate::remote::probe::probe;
use crate::remote::state::{Edit, State, now};
use crate::remote::upload::Outgoing;

/// Joined packs get a `retired` line while there are fewer than this. The grace period of the
/// others runs from when they were written, which in so busy a bucket is not long before.
const MOST_RETIRED: usize = 16;

pub(super) struct Merge<'a> {
    pub client: &'a Arc<Client>,
    /// Without one, nothing is reclaimed.
    pub audit: Option<&'a Audit>,
    pub format: PackFormat,
    pub options: &'a PackOptions,
}

/// The packs that take the place of others.
struct Replacement {
    old: BTreeSet<Name>,
    new: Vec<Listed>,
    /// The objects that the new ones lack.
    removed: IdSet,
    /// Whether they lack those, or an opened form. Another pack may come to need either.
    lacks_bases: bool,
    objects: u64,
}

impl Merge<'_> {
    /// Replaces what `choose` picks, and gives the number of objects in the new packs.
    pub(super) fn run(
        &self,
        state: &mut State,
        open_packs: &mut OpenPacks,
        choose: impl Fn(&State) -> Choice,
    ) -> Result<u64> {
        loop {
            let done = state.retry_if_replaced(self.client, |state| {
                let made = self.make(state, open_packs, choose(state))?;
                Ok(self.publish(state, open_packs, &made)?.then_some(made.objects))
            })?;
            if let Some(objects) = done {
                return Ok(objects);
            }
        }
    }

    fn reclaim(&self, state: &State, open_packs: &mut OpenPacks) -> Result<Reclaim> {
        self.audit.map_or(Ok(Reclaim::default()), |audit| {
            Reclaim::find(self.client, state, open_packs, &audit.ledgers, self.options)
        })
    }

    fn make(
        &self,
        state: &State,
        open_packs: &mut OpenPacks,
        mut choice: Choice,
    ) -> Result<Replacement> {
        let (client, listed) = (self.client, || state.all.packs.values());
        let Reclaim { ids: removed, packs: wasteful } = self.reclaim(state, open_packs)?;
        choice.repacked.extend(wasteful.iter().filter(|name| !state.all.packs[name].is_thin()));
        if !removed.is_empty() {
            choice.joined.extend(listed().filter(|pack| pack.is_thin()).map(|pack| pack.name));
        }
        let has_every_full = listed().all(|it| it.is_thin() || choice.repacked.contains(&it.name));
        if has_every_full && !choice.repacked.is_empty() {
            choice = Choice::everything(state);
        }
        let (old, lacks_bases) = (&choice.repacked | &choice.joined, !removed.is_empty());
        let mut made = Replacement { old, new: Vec::new(), removed, lacks_bases, objects: 0 };
        if made.old.is_empty() {
            return Ok(made);
        }
        probe(client)?;
        let mut packs = open_packs.packs(state, &self.options.progress)?;
        packs.retain(|pack| made.old.contains(&pack.listed.name));

        // Git's format cannot hold an opened file, so unless it is asked for those stay thin.
        let keeps_opened = self.format == PackFormat::Git && self.options.format.is_none();
        let joins_all =
            choice.joined.len() == packs.iter().filter(|it| it.listed.is_thin()).count();
        let stays_thin = |entry: &Entry| joins_all || keeps_opened && entry.form.is_some();
        let thin =
            Vec::from_iter(packs.iter().filter_map(|it| Some(Arc::clone(&it.as_thin()?.file))));
        let entries = || thin.iter().flat_map(|file| &file.head.entries);
        made.lacks_bases |= entries().any(|entry| entry.form.is_some() && !stays_thin(entry));
        let full = packs.iter().filter(|pack| !pack.listed.is_thin()).flat_map(|pack| pack.ids());
        let moving = entries().filter(|entry| !stays_thin(entry)).map(|entry| entry.id);
        let ids: IdSet = full.chain(moving).filter(|id| !made.removed.contains(id)).collect();

        let (bases, dir) = (open_packs.bases(), &client.cache.dir);
        let mut outgoing = Vec::from_iter(self.repack(&packs, Vec::from_iter(ids), open_packs)?);
        if entries().any(stays_thin) {
            let joined =
                packer::thin::join((&thin, bases), stays_thin, &made.removed, dir, self.options)?;
            outgoing.extend(joined.map(|bytes| Outgoing::thin(dir, bytes, bases)).transpose()?);
        }
        let is_kept = |id: &ObjectId| {
            made.removed.contains(id) || outgoing.iter().any(|new| new.pack.find(id).is_some())
        };
        if let Some(lost) = packs.iter().flat_map(|pack| pack.ids()).find(|id| !is_kept(id)) {
            return Err(Error::damaged(dir, "the new pack lacks it").reading(lost));
        }
        for outgoing in outgoing {
            let hash = client.naming.of(outgoing.checksum);
            let new = match packs.iter().find(|pack| pack.listed.name.hash == hash) {
                Some(same) => same.listed,
                None => outgoing.send(client, state.manifest.generation)?,
            };
            made.old.remove(&new.name);
            made.new.push(new);
            made.objects += u64::from(outgoing.pack.count());
        }
        Ok(made)
    }

    /// One full pack of some objects of `packs`. Those that the local store has are not fetched.
    fn repack(
        &self,
        packs: &[Arc<RemotePack>],
        ids: Vec<ObjectId>,
        open_packs: &OpenPacks,
    ) -> Result<Option<Outgoing>> {
        if ids.is_empty() {
            return Ok(None);
        }
        let (client, bases) = (self.client, open_packs.bases());
        let mut far = packs.to_vec();
        far.retain(|pack| {
            bases.local.as_ref().is_none_or(|local| !pack.ids().all(|id| local.lists(id)))
        });
        open_packs::download(&far, &self.options.progress, |pack| pack?.check())?;
        let far = open_packs::nearest(&far);
        let source = match &bases.local {
            Some(local) => local.with_packs(far)?,
            None => Odb::from_packs(bases.hash, client.url.as_ref(), far),
        };
        let built =
            packer::build(&source, &ids, self.format, DISK, &client.cache.dir, self.options)?;
        Outgoing::load(self.format, built.files(), bases.hash).map(Some)
    }

    /// Says whether it is done, or another writer came first and the choice must be made again.
    fn publish(
        &self,
        state: &mut State,
        open_packs: &mut OpenPacks,
        made: &Replacement,
    ) -> Result<bool> {
        let Replacement { old, new, removed, lacks_bases, .. } = made;
        let planned = state.clone();
        loop {
            let (mut entries, mut floor) = (state.all.clone(), state.manifest.floor);
            let still_listed = old.iter().filter(|name| entries.packs.contains_key(name)).count();
            let unlisted = || new.iter().filter(|pack| !state.all.packs.contains_key(&pack.name));
            if still_listed == 0 && unlisted().next().is_none() {
                return Ok(true);
            }
            if still_listed < old.len() || unlisted().any(|pack| pack.name.generation < floor) {
                return Ok(false);
            }
            // The bases of a new thin pack were in the bucket when it was made. A removal since
            // then, or a merge that dropped an opened form, has raised the floor past it.
            if *lacks_bases {
                // A push may have come to need what is about to go.
                let is_new = |pack: &Listed| !planned.all.packs.contains_key(&pack.name);
                if state.all.packs.values().any(|pack| pack.is_thin() && is_new(pack))
                    || state.manifest.generation != planned.manifest.generation
                        && self.reclaim(state, open_packs)?.ids != *removed
                {
                    return Ok(false);
                }
                // So may an upload that is under way.
                floor = state.manifest.generation + 1;
            }
            let ledger = state.all.refs.get(LEDGER);
            if let Some(audit) = self.audit.filter(|_| !removed.is_empty()) {
                entries.refs.extend(ledger.map(|&id| (RECLAIMED.to_vec(), id)));
                // With objects that no listed pack has, only such a line says that a pack is spare.
                for file in audit.spare.iter().filter(|file| file.is_pack()) {
                    if !entries.packs.contains_key(&file.name) {
                        entries.retired.entry(file.name).or_insert(file.written);
                    }
                }
            }
            for name in old {
                let is_thin = entries.packs.remove(name).is_some_and(|pack| pack.is_thin());
                if !is_thin || ledger.is_some() || entries.retired.len() < MOST_RETIRED {
                    entries.retired.entry(*name).or_insert(now());
                }
            }
            entries.packs.extend(new.iter().map(|pack| (pack.name, *pack)));
            state.publish(self.client, Edit::Replace { entries, floor })?;
        }
    }
}
