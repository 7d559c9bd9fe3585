//! Takes removed objects out of a Git pack without planning the pack again, and works out how much
//! space that would free.
//!
//! Every entry that stays is copied as it is, except for the *orphans*: deltas whose base is
//! removed. An orphan is encoded again, against the nearest object up its chain that stays. If A is
//! whole, B is a delta of A and C is a delta of B, then removing B makes C a delta of A. So the
//! work is one copy of the pack and one delta for each gap, and no chain gets longer.

use std::path::Path;
use std::sync::Arc;

use super::encode::{Coder, Encoded, Stream, Streams};
use super::options::{Effort, PackOptions};
use super::reclaim::Reclaim;
use super::repack::Destination;
use super::segments::{Stack, Totals};
use super::{PackFormat, keep, large, replace};
use crate::disk::Content;
use crate::error::Result;
use crate::object::{IdMap, IdSet, Kind};
use crate::odb::gitpack::entry::Form;
use crate::odb::gitpack::{GitPack, PackWriter, PendingPack};
use crate::odb::large::Shelf;
use crate::odb::{Cache, Odb, Pack, Pending, Placement, Usage, Verifier};
use crate::workers;

/// The size of each worker's cache of the bases that it may need again.
const CACHE_BYTES: usize = 16 << 20;

/// How many orphans a worker takes at a time. Neighbouring ones tend to share a chain, and so the
/// cache.
const TURN: usize = 64;

/// The objects of a pack that stay.
struct Sieved {
    /// The objects in the order of the old layout, with their new bases.
    kept: Vec<Placement>,
    /// The new stream of each orphan, by its position in the old pack.
    orphans: foldhash::HashMap<u32, Stream>,
    streams: Content,
}

/// What dropping some objects would free, in bytes.
pub(crate) struct Saving {
    pub bytes: u64,
    /// The part that is in loose objects, which packing alone would shrink.
    pub loose_bytes: u64,
}

/// Sieves each pack that is due to have its removed objects dropped. One that would lose over half
/// of its weight is skipped, because it is better planned again.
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

/// What the store would save by dropping the objects `lost`, if `gained` new trees and commits take
/// the place of some of them.
///
/// The new objects are assumed to be as large as the average lost tree or commit. Apart from that,
/// the figure is exact for Git packs, and an estimate for dense ones.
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
    freed += large::freed_by(&Shelf::of_packs(packs.own()), &ids);
    let ordinary = packs.own().iter().filter(|pack| pack.as_large().is_none());
    for pack in ordinary.filter(|pack| ids.iter().any(|id| pack.find(id).is_some())) {
        let layout = pack.layout()?;
        let entries: u64 = layout.iter().map(|placed| placed.stored).sum();
        let in_index = pack.stored_bytes().saturating_sub(entries) / u64::from(pack.count());
        let sieved = sieve(&**pack, &layout, &ids, scratch, options)?;
        for placed in &layout {
            if let Some(&kind) = lost.get(&pack.id(placed.position)) {
                freed += placed.stored + in_index;
                in_history += if kind == Kind::Blob { 0 } else { placed.stored + in_index };
            } else if let Some(stream) = sieved.orphans.get(&placed.position) {
                (freed, spent) = (freed + placed.stored, spent + stream.len);
            }
        }
    }
    let replaced = lost.values().filter(|&&kind| kind != Kind::Blob).count().max(1);
    spent += in_history / replaced as u64 * gained.min(replaced) as u64;
    let bytes = freed.saturating_sub(spent);
    Ok(Saving { bytes, loose_bytes: loose_bytes.min(bytes) })
}

/// Works out what stays of a pack without the `dropped` objects, and encodes the orphans.
fn sieve(
    pack: &dyn Pack,
    layout: &[Placement],
    dropped: &IdSet,
    scratch: &Path,
    options: &PackOptions,
) -> Result<Sieved> {
    let (mut kept, orphans) = with_new_bases(pack, layout, dropped);
    let streams = Streams::new(scratch);
    let stage = options.progress.stage("Compressing", orphans.len());
    let start = || {
        let cache = Cache::with_heap_limit(CACHE_BYTES, options.budget().heap_limit);
        (cache, Coder::with(Effort::new(options.effort), scratch))
    };
    let work = |(cache, coder): &mut (Cache, Coder<'_>), turn: &&[Placement]| {
        let encode = |&Placement { position, base, .. }: &Placement| {
            let target = pack.read(position, cache)?;
            let base = base.map(|base| pack.read(base, cache)).transpose()?;
            let base = base.as_ref().map(|base| &base.data[..]);
            let encoded = coder.encode_orphan(&target.data, base, &streams)?;
            stage.advance(1).map(|()| (position, encoded))
        };
        turn.iter().map(encode).collect::<Result<Vec<_>>>()
    };
    let done = workers::run_on_all(&Vec::from_iter(orphans.chunks(TURN)), start, work)?;
    let encoded: foldhash::HashMap<u32, Encoded> = done.into_iter().flatten().collect();
    for placed in &mut kept {
        if encoded.get(&placed.position).is_some_and(|orphan| !orphan.is_delta) {
            placed.base = None;
        }
    }
    let orphans = encoded.into_iter().map(|(position, orphan)| (position, orphan.stream)).collect();
    Ok(Sieved { kept, orphans, streams: streams.finish()? })
}

/// Returns the objects that stay, each with a base that stays too, and again those among them that
/// are orphans.
fn with_new_bases(
    pack: &dyn Pack,
    layout: &[Placement],
    dropped: &IdSet,
) -> (Vec<Placement>, Vec<Placement>) {
    // For each dropped object, the one that takes its place as a base. The dropped root of a chain
    // has none, and points to itself, until its first orphan is stored whole and takes over.
    let mut stand_ins = foldhash::HashMap::<u32, u32>::default();
    let (mut kept, mut orphans) = (Vec::new(), Vec::new());
    for &placed in layout {
        let (mut base, mut dropped_root) = (placed.base, None);
        while let Some((gone, &next)) = base.and_then(|at| Some((at, stand_ins.get(&at)?))) {
            (base, dropped_root) =
                if next == gone { (None, Some(gone)) } else { (Some(next), None) };
        }
        if dropped.contains(&pack.id(placed.position)) {
            stand_ins.insert(placed.position, base.or(dropped_root).unwrap_or(placed.position));
            continue;
        }
        stand_ins.extend(dropped_root.map(|root| (root, placed.position)));
        kept.push(Placement { base, ..placed });
        if base != placed.base {
            orphans.push(Placement { base, ..placed });
        }
    }
    (kept, orphans)
}

/// Writes what stays, reads it back, and hashes every object.
fn write(pack: &GitPack, sieved: &Sieved, odb: &Odb, options: &PackOptions) -> Result<PendingPack> {
    let mut writer = PackWriter::new(odb.disk, &odb.pack_dir(), odb.hash, sieved.kept.len())?;
    let mut offsets = vec![0; pack.count() as usize];
    for &Placement { position, header, stored, base } in &sieved.kept {
        let (size, stream) = match sieved.orphans.get(&position) {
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
