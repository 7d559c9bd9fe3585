//! Packs a repository in place: picks what to replace, builds the new pack, deletes the old.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::cruft::{self, Reachable};
use super::format::{self, PackFormat};
use super::inventory::Inventory;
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

/// How far the stored bytes are trusted before the new pack is verified.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// Read each object from its first copy, without hashing it.
    FirstCopy,
    /// Damage was met: redo everything, from whichever copy hashes right.
    CheckedCopy,
}

/// Replaces the `loose` objects and those packs that are new or due to be merged. What is
/// to be reclaimed is left out of the new pack.
pub(super) fn repack(
    to: Destination<'_>,
    history: History<'_>,
    loose: &[ObjectId],
    reclaim: &Reclaim,
    trust: Trust,
    options: &PackOptions,
) -> Result<Outcome> {
    let Destination { repository, odb, format } = to;
    let mut packs = odb.packs().own().to_vec();
    packs.retain(|pack| !replace::is_marked(pack.path()));
    let full = options.full || trust == Trust::CheckedCopy;
    let (mut in_format, removed) = (packs.clone(), reclaim.ids());
    in_format.retain(|pack| PackFormat::of(&**pack) == format && !reclaim.is_due(&**pack));
    let mut stack = if full { Stack::default() } else { Stack::load(odb, &in_format)? };
    let (mut settled, mut replaced): (Vec<_>, Vec<_>) =
        packs.into_iter().partition(|pack| stack.holds(pack));

    let mut inventory = Inventory::new(odb, options.budget().heap_limit);
    gather(&mut inventory, &replaced, loose, removed, trust)?;
    // Of an object in two packs Git may drop either copy, so ours goes into the new pack.
    let is_git = format == PackFormat::Git;
    let at_risk = |id: &ObjectId| is_git && replaced.iter().any(|pack| pack.find(id).is_some());
    drop_held(&mut inventory, &settled, at_risk)?;
    if inventory.items.is_empty() {
        let removed_bitmap = replace::delete(odb, &replaced, loose, &settled, removed)?;
        return Ok(Outcome { stack, packed: 0, removed_bitmap, met_container: false });
    }

    // Git never prunes a store, so there the age of an object does not matter.
    let reachable = (!repository.ours).then_some(Reachable { history, options });
    let mut host = stack.make_room(Totals::of(&inventory.items).weight);
    if let (Some(Host { source, .. }), Some(reachable)) = (&host, &reachable)
        && reachable.lacks_part_of(&**source)?
    {
        stack.0.retain(|segment| !Arc::ptr_eq(&segment.pack, source));
        host = None;
    }
    let merged: Vec<_> = settled.extract_if(.., |pack| !stack.holds(pack)).collect();
    gather(&mut inventory, &merged, &[], removed, trust)?;
    replaced.extend(merged);
    if let Some(host) = &host {
        host.source.check_index()?;
        drop_held(&mut inventory, std::slice::from_ref(&host.source), |_| false)?;
        let mut replanned = host.dropped()?;
        replanned.retain(|id| !removed.contains(id));
        inventory.add_ids(&replanned)?;
        settled.retain(|pack| !Arc::ptr_eq(pack, &host.source));
        replaced.push(Arc::clone(&host.source));
    }
    inventory.sort();
    let (packed, met_container) = (inventory.items.len(), Arc::clone(&inventory.met_container));

    let (dir, host) = (odb.pack_dir(), host.as_ref());
    let mut add_segment = |mut pending: Pending, totals| {
        if let Pending::Git(pack) = &mut pending {
            keep::protect(pack, &replaced)?;
        }
        let pack = to.install(pending)?;
        stack.push(Segment::new(Arc::clone(&pack), totals), host);
        stack.save(odb).map(|()| pack)
    };
    if let Some(reachable) = reachable {
        odb.disk.create_dirs(&dir)?;
        let (job, cruft) = reachable.survey(inventory, host, &dir)?;
        if !job.items().is_empty() || host.is_some() {
            let pack = build::git_pack(&job, host, odb.disk)?;
            settled.push(add_segment(Pending::Git(pack), Totals::of(job.items()))?);
        }
        if let Some(job) = cruft {
            let mut pack = build::git_pack(&job, None, odb.disk)?;
            keep::protect(&mut pack, &replaced)?;
            cruft::write_dates(&pack, odb, &replaced)?;
            settled.push(to.install(Pending::Git(pack))?);
        }
    } else {
        let totals = Totals::of(&inventory.items);
        settled.push(add_segment(to.build(inventory, host, options)?, totals)?);
    }
    let removed_bitmap = replace::delete(odb, &replaced, loose, &settled, removed)?;
    Ok(Outcome {
        stack,
        packed,
        removed_bitmap,
        met_container: met_container.load(Ordering::Relaxed),
    })
}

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

/// Leaves out what `packs` hold and is not `wanted` anyway, once that copy has proved sound.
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
    /// Makes a verified pack in temporary files, behind what any `host` keeps.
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
