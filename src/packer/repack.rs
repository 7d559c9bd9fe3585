//! Packs a repository in place: picks what to replace, builds the new pack, deletes the old.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::cruft::{self, Reachable};
use super::format::{self, PackFormat};
use super::inventory::Inventory;
use super::large::local as large;
use super::options::PackOptions;
use super::reclaim::Reclaim;
use super::segments::{Host, Segment, Stack, Totals};
use super::{build, keep, replace};
use crate::error::{Error, Result};
use crate::history::History;
use crate::object::{IdSet, ObjectId};
use crate::odb::{Cache, Odb, Pack, Pending, Repository};

/// The repository that gets a new pack, and the pack's format.
#[derive(Clone, Copy)]
pub(super) struct Destination<'a> {
    pub repository: &'a Repository,
    pub odb: &'a Odb,
    pub format: PackFormat,
}

/// What one pass over a repository did.
pub(super) struct Outcome {
    pub stack: Stack,
    /// Objects whose deltas were computed.
    pub packed: usize,
    pub removed_bitmap: bool,
    /// Whether one of those objects is a file that a dense pack might open.
    pub met_container: bool,
}

/// How far the old copies are trusted. The new pack is verified in either case.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// Read each object from its first copy, without hashing it.
    FirstCopy,
    /// Pack everything again, from whichever copy matches its hash. It is used after damage was
    /// met.
    CheckedCopy,
}

/// Packs the `loose` objects, and the packs that are new or due to be merged, and deletes them.
/// The objects that `reclaim` may drop are left out of the new pack.
pub(super) fn repack(
    to: Destination<'_>,
    history: History<'_>,
    loose: &[ObjectId],
    reclaim: &Reclaim,
    trust: Trust,
    options: &PackOptions,
) -> Result<Outcome> {
    let mut run = Run::new(to, reclaim, trust, options)?;
    let mut inventory = run.new_objects(loose)?;
    let mut leaving =
        if reclaim.is_alone() { large::leaving(to.odb, to.format)? } else { IdSet::default() };
    leaving.retain(|id| !reclaim.ids().contains(id));
    let unpacked = inventory.items.len();
    large::absorb(to, &mut inventory, &leaving, options)?;
    let absorbed = unpacked - inventory.items.len();
    inventory.add_ids(&Vec::from_iter(leaving.iter().copied()))?;
    drop_held(&mut inventory, &run.settled, |id| !leaving.contains(id))?;
    let met_container = Arc::clone(&inventory.met_container);
    let mut packed = 0;
    if !inventory.items.is_empty() {
        // Git never prunes a store of ours, so only elsewhere must unreachable objects stay apart.
        let reachable = (!to.repository.ours).then_some(Reachable { history, options });
        let host = run.choose_host(&inventory, reachable.as_ref())?;
        run.add_replanned(&mut inventory, host.as_ref())?;
        packed = inventory.items.len();
        match reachable {
            Some(reachable) => run.write_with_cruft(inventory, host.as_ref(), &reachable)?,
            None => run.write(inventory, host.as_ref())?,
        }
    }
    let Run { stack, mut settled, replaced, removed, .. } = run;
    let large_packs = to.odb.rescan()?.own().to_vec().into_iter();
    settled.extend(large_packs.filter(|pack| pack.as_large().is_some()));
    let removed_bitmap = replace::delete(to.odb, &replaced, loose, &settled, removed)?;
    large::tidy(to, &leaving, reclaim, &options.progress)?;
    let met_container = met_container.load(Ordering::Relaxed);
    Ok(Outcome { stack, packed: packed + absorbed, removed_bitmap, met_container })
}

/// The state of one repack: which of the repository's packs stay, and which go.
struct Run<'a> {
    to: Destination<'a>,
    options: &'a PackOptions,
    trust: Trust,
    /// The objects to leave out.
    removed: &'a IdSet,
    stack: Stack,
    /// The packs that will be there afterwards, new ones included.
    settled: Vec<Arc<dyn Pack>>,
    /// The packs that will be deleted.
    replaced: Vec<Arc<dyn Pack>>,
}

impl<'a> Run<'a> {
    /// Sorts the packs. One stays if an earlier run made it, in the format that is wanted now.
    fn new(
        to: Destination<'a>,
        reclaim: &'a Reclaim,
        trust: Trust,
        options: &'a PackOptions,
    ) -> Result<Run<'a>> {
        let mut packs = to.odb.packs().own().to_vec();
        packs.retain(|pack| !replace::is_marked(pack.path()) && pack.as_large().is_none());
        let mut may_stay = packs.clone();
        may_stay.retain(|pack| PackFormat::of(&**pack) == to.format && !reclaim.is_due(&**pack));
        let full = options.full || trust == Trust::CheckedCopy;
        let stack = if full { Stack::default() } else { Stack::load(to.odb, &may_stay)? };
        let (settled, replaced) = packs.into_iter().partition(|pack| stack.holds(pack));
        Ok(Run { to, options, trust, removed: reclaim.ids(), stack, settled, replaced })
    }

    /// The objects that are loose or in a pack that goes, less those that a settled pack has too.
    fn new_objects(&self, loose: &[ObjectId]) -> Result<Inventory<'a>> {
        let mut inventory = Inventory::new(self.to.odb, self.options.budget().heap_limit);
        inventory.large_from = super::large::threshold(self.to.repository)?;
        gather(&mut inventory, &self.replaced, loose, self.removed, self.trust)?;
        // When an object is in two packs, Git may delete either copy as redundant. So a settled
        // pack cannot be relied on for an object that is also in a pack that we are about to delete.
        let is_git = self.to.format == PackFormat::Git;
        let is_at_risk =
            |id: &ObjectId| is_git && self.replaced.iter().any(|pack| pack.find(id).is_some());
        drop_held(&mut inventory, &self.settled, is_at_risk)?;
        Ok(inventory)
    }

    /// Takes the segments that are due off the stack, and picks the pack to start the new one with.
    fn choose_host(
        &mut self,
        inventory: &Inventory<'_>,
        reachable: Option<&Reachable<'_>>,
    ) -> Result<Option<Host>> {
        let host = self.stack.make_room(Totals::of(&inventory.items).weight);
        // Copying a pack would make its unreachable objects young again in Git's eyes, so such a
        // pack is taken apart instead.
        if let (Some(Host { source, .. }), Some(reachable)) = (&host, reachable)
            && reachable.lacks_part_of(&**source)?
        {
            self.stack.0.retain(|segment| !Arc::ptr_eq(&segment.pack, source));
            return Ok(None);
        }
        Ok(host)
    }

    /// Adds the objects of the segments that came off the stack, and marks their packs to go.
    fn add_replanned(&mut self, inventory: &mut Inventory<'_>, host: Option<&Host>) -> Result<()> {
        let merged: Vec<_> = self.settled.extract_if(.., |pack| !self.stack.holds(pack)).collect();
        gather(inventory, &merged, &[], self.removed, self.trust)?;
        self.replaced.extend(merged);
        if let Some(host) = host {
            host.source.check_index()?;
            drop_held(inventory, std::slice::from_ref(&host.source), |_| false)?;
            let mut replanned = host.dropped()?;
            replanned.retain(|id| !self.removed.contains(id));
            inventory.add_ids(&replanned)?;
            self.settled.retain(|pack| !Arc::ptr_eq(pack, &host.source));
            self.replaced.push(Arc::clone(&host.source));
        }
        inventory.sort();
        Ok(())
    }

    /// Makes and installs the new pack.
    fn write(&mut self, inventory: Inventory<'_>, host: Option<&Host>) -> Result<()> {
        let totals = Totals::of(&inventory.items);
        let pending = self.to.build(inventory, host, self.options)?;
        self.install_segment(pending, totals, host)
    }

    /// As [`Run::write`], but puts any unreachable objects in a [cruft pack](cruft) of their own.
    fn write_with_cruft(
        &mut self,
        inventory: Inventory<'_>,
        host: Option<&Host>,
        reachable: &Reachable<'_>,
    ) -> Result<()> {
        let (odb, dir) = (self.to.odb, self.to.odb.pack_dir());
        odb.disk.create_dirs(&dir)?;
        let (mut job, cruft) = reachable.survey(inventory, host, &dir)?;
        if !job.items().is_empty() || host.is_some() {
            let pack = build::git_pack(&mut job, host, odb.disk)?;
            self.install_segment(Pending::Git(pack), Totals::of(job.items()), host)?;
        }
        if let Some(mut job) = cruft {
            let mut pack = build::git_pack(&mut job, None, odb.disk)?;
            keep::protect(&mut pack, &self.replaced)?;
            cruft::write_dates(&pack, odb, &self.replaced)?;
            self.settled.push(self.to.install(Pending::Git(pack))?);
        }
        Ok(())
    }

    /// Installs a verified pack, and records its new objects as the top segment of the stack.
    fn install_segment(
        &mut self,
        mut pending: Pending,
        totals: Totals,
        host: Option<&Host>,
    ) -> Result<()> {
        if let Pending::Git(pack) = &mut pending {
            keep::protect(pack, &self.replaced)?;
        }
        let pack = self.to.install(pending)?;
        self.stack.push(Segment::new(Arc::clone(&pack), totals), host);
        self.settled.push(pack);
        self.stack.save(self.to.odb)
    }
}

/// Adds the objects of `packs` and the `loose` ones to the inventory, except those that are
/// `removed`.
fn gather(
    inventory: &mut Inventory<'_>,
    packs: &[Arc<dyn Pack>],
    loose: &[ObjectId],
    removed: &IdSet,
    trust: Trust,
) -> Result<()> {
    // A damaged index may hide an object, which would be lost with its pack.
    packs.iter().try_for_each(|pack| pack.check_index())?;
    let stays = |id: &ObjectId| !removed.contains(id);
    let loose = loose.iter().copied().filter(stays);
    if trust == Trust::FirstCopy {
        packs.iter().try_for_each(|pack| inventory.add_pack(pack))?;
        inventory.items.retain(|item| stays(&item.id));
        return inventory.add_loose(&loose.collect::<Vec<_>>());
    }
    let packed = packs.iter().flat_map(|pack| pack.ids()).filter(stays);
    inventory.add_checked(&packed.chain(loose).collect::<Vec<_>>())
}

/// Takes out of the inventory each object that one of `packs` holds, unless it is `wanted` anyway.
/// The copy in the pack is hashed first, since it is about to become the only one.
fn drop_held(
    inventory: &mut Inventory<'_>,
    packs: &[Arc<dyn Pack>],
    wanted: impl Fn(&ObjectId) -> bool,
) -> Result<()> {
    let (hash, cache) = (inventory.odb.hash, Cache::with_heap_limit(4 << 20, inventory.heap_limit));
    let copy = |id: &ObjectId| packs.iter().find_map(|pack| Some((pack, pack.find(id)?)));
    for item in inventory.items.extract_if(.., |item| copy(&item.id).is_some() && !wanted(&item.id))
    {
        if let Some((pack, position)) = copy(&item.id) {
            pack.read(position, &cache)?.checked(hash, item.id, pack.path())?;
        }
    }
    Ok(())
}

impl Destination<'_> {
    /// Makes a verified pack in temporary files. It starts with what any `host` keeps.
    pub(super) fn build(
        self,
        inventory: Inventory<'_>,
        host: Option<&Host>,
        options: &PackOptions,
    ) -> Result<Pending> {
        build::pack(inventory, host, self.format, self.odb.disk, &self.odb.pack_dir(), options)
    }

    /// Puts a pack in place, and opens it there.
    pub(super) fn install(self, pending: Pending) -> Result<Arc<dyn Pack>> {
        if self.format != PackFormat::Git {
            format::remember(self.repository, self.format)?;
        }
        let path = pending.path().to_owned();
        pending.install()?;
        let packs = self.odb.reopen()?;
        packs.check_opened()?;
        let pack = packs.own().iter().find(|pack| pack.path() == path);
        pack.cloned().ok_or_else(|| match path.exists() {
            true => Error::damaged(&path, "it cannot be read back"),
            false => replace::deleted_meanwhile(&path),
        })
    }
}
