//! Takes objects out of a Git pack without planning it again, and tells what that would free.
//!
//! Every entry that stays is copied as it is, but for the *orphans*: deltas whose base goes. An
//! orphan is encoded anew, against the nearest object further up its chain that stays. So the work
//! is one copy of the pack and a delta for each gap, and no chain gets longer.

use std::path::Path;
use std::sync::Arc;

use super::encode::{Coder, Streams};
use super::options::{Effort, PackOptions};
use super::plan::Choice;
use super::reclaim::Reclaim;
use super::repack::Destination;
use super::segments::{Stack, Totals};
use super::{PackFormat, keep, replace};
use crate::disk::Content;
use crate::error::Result;
use crate::object::{IdMap, IdSet, Kind};
use crate::odb::gitpack::entry::Form;
use crate::odb::gitpack::{GitPack, PackWriter, PendingPack};
use crate::odb::{Cache, Odb, Pack, Pending, Placement, Usage, Verifier};
use crate::workers;

/// Room for the bases that one worker may come back to.
const CACHE_BYTES: usize = 16 << 20;

/// Orphans that one worker takes at a time. Neighbours tend to share a chain.
const TURN: usize = 64;

/// The objects of a pack that stay.
struct Sieved {
    /// In the order of the layout, with their new bases and sizes.
    kept: Vec<Placement>,
    /// How each orphan is stored now, by its position.
    orphans: foldhash::HashMap<u32, Choice>,
    streams: Content,
}

/// What dropping some objects would free, in bytes.
pub(crate) struct Saving {
    pub bytes: u64,
    /// The part that is in loose objects, which packing alone would shrink.
    pub loose_bytes: u64,
}

/// Sieves the packs that are due, unless so little of one stays that it is better planned again.
pub(super) fn due_packs(
    to: Destination<'_>,
    reclaim: &Reclaim,
    options: &PackOptions,
) -> Result<()> {
    if to.format != PackFormat::Git || options.full || reclaim.ids().is_empty() {
        return Ok(());
    }
    let (odb, packs) = (to.odb, to.odb.packs());
    let mut stack = Stack::load(odb, packs.own())?;
    for old in packs.own().iter().filter(|pack| !replace::is_marked(pack.path())) {
        let Some(pack) = old.as_git().filter(|_| stack.holds(old) && reclaim.is_due(&**old)) else {
            continue;
        };
        pack.check_index()?;
        let layout = pack.layout()?;
        let stays =
            layout.iter().filter(|placed| !reclaim.ids().contains(&pack.id(placed.position)));
        let totals = Totals::of_headers(stays.map(|placed| placed.header));
        if totals.weight < Totals::of_headers(layout.iter().map(|placed| placed.header)).weight / 2
        {
            continue;
        }
        let sieved = sieve(pack, &layout, reclaim.ids(), &odb.pack_dir(), options)?;
        let (mut pending, replaced) = (write(pack, &sieved, odb, options)?, [Arc::clone(old)]);
        keep::protect(&mut pending, &replaced)?;
        let new = to.install(Pending::Git(pending))?;
        stack.replace(old, Arc::clone(&new), totals);
        stack.save(odb)?;
        replace::delete(odb, &replaced, &[], &[new], reclaim.ids())?;
    }
    keep::release(odb)?;
    odb.rescan().map(drop)
}

/// What the store would save by dropping the objects `lost`, if `gained` new trees and commits
/// take the place of some. It is exact for Git packs but for those, and less so for dense ones.
pub(crate) fn saving(
    odb: &Odb,
    lost: &IdMap<Kind>,
    gained: usize,
    scratch: &Path,
    options: &PackOptions,
) -> Result<Saving> {
    let ids: IdSet = lost.keys().copied().collect();
    let mut loose = odb.loose().list()?;
    loose.retain(|id| ids.contains(id));
    let loose_bytes = Usage::of_loose(odb, &loose).bytes;
    loose.retain(|id| lost[id] != Kind::Blob);
    let (mut freed, mut spent, mut in_history) =
        (loose_bytes, 0, Usage::of_loose(odb, &loose).bytes);
    let packs = odb.rescan()?;
    for pack in packs.own().iter().filter(|pack| ids.iter().any(|id| pack.find(id).is_some())) {
        let layout = pack.layout()?;
        let entries: u64 = layout.iter().map(|placed| placed.stored).sum();
        let in_index = pack.stored_bytes().saturating_sub(entries) / u64::from(pack.count());
        let sieved = sieve(&**pack, &layout, &ids, scratch, options)?;
        for placed in &layout {
            if let Some(&kind) = lost.get(&pack.id(placed.position)) {
                freed += placed.stored + in_index;
                in_history += if kind == Kind::Blob { 0 } else { placed.stored + in_index };
            } else if let Some(stream) =
                sieved.orphans.get(&placed.position).and_then(|it| it.stream)
            {
                (freed, spent) = (freed + placed.stored, spent + stream.len);
            }
        }
    }
    let replaced = lost.values().filter(|&&kind| kind != Kind::Blob).count().max(1);
    spent += in_history / replaced as u64 * gained.min(replaced) as u64;
    let bytes = freed.saturating_sub(spent);
    Ok(Saving { bytes, loose_bytes: loose_bytes.min(bytes) })
}

/// Gives the orphans new bases, and encodes them.
fn sieve(
    pack: &dyn Pack,
    layout: &[Placement],
    dropped: &IdSet,
    scratch: &Path,
    options: &PackOptions,
) -> Result<Sieved> {
    // For each object that goes, the one that takes its place. Where a whole chain begins with
    // one that goes, that is its root until the first orphan takes over.
    let mut stand_ins = foldhash::HashMap::<u32, u32>::default();
    let (mut kept, mut orphans) = (Vec::new(), Vec::new());
    for &placed in layout {
        let mut base = placed.base;
        let mut root = None;
        while let Some((gone, &next)) = base.and_then(|at| Some((at, stand_ins.get(&at)?))) {
            (base, root) = if next == gone { (None, Some(gone)) } else { (Some(next), None) };
        }
        if dropped.contains(&pack.id(placed.position)) {
            stand_ins.insert(placed.position, base.or(root).unwrap_or(placed.position));
            continue;
        }
        stand_ins.extend(root.map(|root| (root, placed.position)));
        kept.push(Placement { base, ..placed });
        orphans.extend((base != placed.base).then_some(Placement { base, ..placed }));
    }

    let (streams, stage) =
        (Streams::new(scratch), options.progress.stage("Compressing", orphans.len()));
    let start = || {
        let cache = Cache::with_heap_limit(CACHE_BYTES, options.budget().heap_limit);
        (cache, Coder::with(Effort::new(options.effort), scratch))
    };
    let work = |(cache, coder): &mut (Cache, Coder<'_>), turn: &&[Placement]| {
        let encode = |&Placement { position, base, .. }: &Placement| {
            let target = pack.read(position, cache)?;
            // Git rejects a delta for an empty target.
            let base = base.filter(|_| !target.data.is_empty());
            let object = base.map(|base| pack.read(base, cache)).transpose()?;
            let bytes = object.as_ref().map(|object| &object.data[..]);
            let found = bytes.and_then(|bytes| coder.delta.compare(bytes, &target.data, u64::MAX));
            let mut choice =
                Choice { base: base.filter(|_| found.is_some()), estimate: 0, stream: None };
            coder.encode(&target.data, bytes.zip(found.as_ref()), &streams, &mut choice)?;
            stage.advance(1).map(|()| (position, choice))
        };
        turn.iter().map(encode).collect::<Result<Vec<_>>>()
    };
    let done = workers::run_on_all(&Vec::from_iter(orphans.chunks(TURN)), start, work)?;
    let orphans: foldhash::HashMap<_, _> = done.into_iter().flatten().collect();
    for placed in &mut kept {
        placed.base = orphans.get(&placed.position).map_or(placed.base, |choice| choice.base);
    }
    Ok(Sieved { kept, orphans, streams: streams.finish()? })
}

/// Writes what stays, reads it back, and hashes every object.
fn write(pack: &GitPack, sieved: &Sieved, odb: &Odb, options: &PackOptions) -> Result<PendingPack> {
    let mut writer = PackWriter::new(odb.disk, &odb.pack_dir(), odb.hash, sieved.kept.len())?;
    let mut offsets = vec![0; pack.count() as usize];
    for &Placement { position, header, stored, base } in &sieved.kept {
        let (size, stream) = match sieved.orphans.get(&position).and_then(|choice| choice.stream) {
            Some(new) => (new.size, &sieved.streams[new.start as usize..][..new.len as usize]),
            None => {
                let (entry, rest) = pack.entry(pack.index.offset(position)?)?;
                let len = (stored as usize).saturating_sub(entry.header_len);
                (entry.size, &rest[..len.min(rest.len())])
            }
        };
        let form =
            base.map_or(Form::Whole(header.kind), |base| Form::DeltaAt(offsets[base as usize]));
        offsets[position as usize] = writer.add(pack.id(position), form, size, stream)?;
    }
    let pending = writer.finish()?;
    let stage = options.progress.stage("Verifying", sieved.kept.len());
    let verifier =
        Verifier { hash: odb.hash, heap_limit: options.budget().heap_limit, stage: &stage };
    verifier.pack(&pending.open()?).map(|()| pending)
}
