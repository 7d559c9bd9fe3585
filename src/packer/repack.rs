//! Packs a repository in place: picks what to replace, builds the new pack, deletes the old.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::format::{self, PackFormat};
use super::inventory::Inventory;
use super::options::PackOptions;
use super::segments::{Host, Segment, Stack, Totals};
use super::{build, dense, replace};
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::odb::{Cache, Odb, Pack, Repository};

/// What one pass over a repository did.
pub(super) struct Outcome {
    pub stack: Stack,
    /// Objects whose deltas were computed.
    pub packed: usize,
    pub removed_bitmap: bool,
}

/// How far the stored bytes are trusted before the new pack is verified.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Trust {
    /// Read each object from its first copy, without hashing it.
    FirstCopy,
    /// Damage was met: redo everything, from whichever copy hashes right.
    CheckedCopy,
}

/// Replaces the `loose` objects and those packs that are new or due to be merged.
pub(super) fn repack(
    (repository, format): (&Repository, PackFormat),
    odb: &Odb,
    loose: &[ObjectId],
    trust: Trust,
    options: &PackOptions,
) -> Result<Outcome> {
    let mut packs = odb.packs().own().to_vec();
    packs.retain(|pack| !replace::is_marked(pack.path()));
    let full = options.full || trust == Trust::CheckedCopy;
    let mut in_format = packs.clone();
    in_format.retain(|pack| PackFormat::of(&**pack) == format);
    let mut stack = if full { Stack::default() } else { Stack::load(odb, &in_format)? };
    let (mut settled, mut replaced): (Vec<_>, Vec<_>) =
        packs.into_iter().partition(|pack| stack.holds(pack));

    let mut inventory = Inventory::new(odb, options.budget().heap_limit);
    gather(&mut inventory, &replaced, loose, trust)?;
    drop_settled(&mut inventory, &settled)?;
    let mut packed = 0;
    if !inventory.items.is_empty() {
        let host = stack.make_room(Totals::of(&inventory.items).weight);
        let merged: Vec<_> = settled.extract_if(.., |pack| !stack.holds(pack)).collect();
        gather(&mut inventory, &merged, &[], trust)?;
        replaced.extend(merged);
        if let Some(host) = &host {
            host.source.check_index()?;
            inventory.add_ids(&host.dropped()?)?;
            settled.retain(|pack| !Arc::ptr_eq(pack, &host.source));
            replaced.push(Arc::clone(&host.source));
        }
        inventory.sort();
        packed = inventory.items.len();
        let totals = Totals::of(&inventory.items);
        let path = install((repository, format), inventory, host.as_ref(), options)?;
        settled.push(push_segment(&mut stack, odb, (&path, totals), host.as_ref())?);
    }
    let removed_bitmap = replace::delete(odb, &replaced, loose, &settled)?;
    Ok(Outcome { stack, packed, removed_bitmap })
}

fn gather(
    inventory: &mut Inventory<'_>,
    packs: &[Arc<dyn Pack>],
    loose: &[ObjectId],
    trust: Trust,
) -> Result<()> {
    // A damaged index may hide an object, which would be lost with its pack.
    packs.iter().try_for_each(|pack| pack.check_index())?;
    if trust == Trust::FirstCopy {
        packs.iter().try_for_each(|pack| inventory.add_pack(pack))?;
        return inventory.add_loose(loose);
    }
    let packed = packs.iter().flat_map(|pack| pack.ids());
    inventory.add_checked(&packed.chain(loose.iter().copied()).collect::<Vec<_>>())
}

/// Leaves out what a settled pack already holds, once that copy has proved sound.
fn drop_settled(inventory: &mut Inventory<'_>, settled: &[Arc<dyn Pack>]) -> Result<()> {
    let (hash, cache) = (inventory.odb.hash, Cache::with_heap_limit(4 << 20, inventory.heap_limit));
    let copy = |id: &ObjectId| settled.iter().find_map(|pack| Some((pack, pack.find(id)?)));
    for item in inventory.items.extract_if(.., |item| copy(&item.id).is_some()) {
        if let Some((pack, position)) = copy(&item.id) {
            pack.read(position, &cache)?.checked(hash, item.id, pack.path())?;
        }
    }
    Ok(())
}

/// Builds and installs the pack for a new top segment, and gives its path.
pub(super) fn install(
    (repository, format): (&Repository, PackFormat),
    inventory: Inventory<'_>,
    host: Option<&Host>,
    options: &PackOptions,
) -> Result<PathBuf> {
    let (disk, dir) = (repository.disk, repository.dir.join("objects").join("pack"));
    let Some(coder) = format.coder() else {
        return build::git_pack(inventory, host, (disk, &dir), options)?.install();
    };
    let pending = dense::pack(inventory, host, (disk, &dir), coder, options)?;
    format::remember(repository, format)?;
    pending.install()
}

/// Notes the new top segment, which the pack at `path` ends with.
pub(super) fn push_segment(
    stack: &mut Stack,
    odb: &Odb,
    (path, totals): (&Path, Totals),
    host: Option<&Host>,
) -> Result<Arc<dyn Pack>> {
    let packs = odb.reopen()?;
    packs.check_opened()?;
    let pack = packs.own().iter().find(|pack| pack.path() == path);
    let pack = Arc::clone(pack.ok_or_else(|| Error::damaged(path, "it cannot be read back"))?);
    for segment in &mut stack.0 {
        if host.is_some_and(|host| Arc::ptr_eq(&host.source, &segment.pack)) {
            segment.pack = Arc::clone(&pack);
        }
    }
    stack.0.push(Segment::new(Arc::clone(&pack), totals));
    stack.save(odb)?;
    Ok(pack)
}
