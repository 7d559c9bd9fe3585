//! Merges a bucket's small packs into one, and later deletes what that has replaced.
//! The new pack leaves out the objects that are to be [reclaimed](Reclaim).
//!
//! A file is deleted only if an [`Audit`] finds that it holds nothing of its own, and after a
//! manifest has been published that neither lists it nor, by its floor, lets a writer list it.
//! Clocks decide when that happens, but no data depends on them: a writer that outlasts
//! the grace period at worst has to upload again.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::audit::{Audit, Spare};
use super::cache::DISK;
use super::client::{Client, SMALL_AT_ONCE, downloads_at_once};
use super::journal::Record;
use super::manifest::{JOURNAL, Listed, Name, PACKS, Part, RECLAIMED};
use super::open_packs::OpenPacks;
use super::reclaim::Reclaim;
use super::state::{self, Edit, State, now};
use super::upload::Outgoing;
use crate::error::{Error, Result};
use crate::history::removal::LEDGER;
use crate::object::{IdSet, Kind, ObjectId};
use crate::odb::{Odb, Pack};
use crate::packer::{self, PackFormat, PackOptions, PackReport};
use crate::workers::map_on_own_threads;

/// A pack under this size is always merged. Larger means fewer packs and more rewriting.
pub(super) const SMALL_PACK: u64 = 4 << 20;

/// A pack is merged once those smaller than it add up to this fraction of it. So there are
/// `O(log n)` packs, and each object is rewritten `O(log n)` times.
const MERGE_RATIO: u64 = 4;

pub(super) fn compact(client: &Arc<Client>, options: &PackOptions) -> Result<PackReport> {
    let (mut state, mut open_packs) = (State::read(client)?, OpenPacks::new(client));
    let audit = Audit::run(client, &mut state)?;
    audit.check_manifest(client)?;
    audit.check_files(client)?;
    audit.update_mark(client)?;
    let mut report = PackReport::default();
    (report.stored_bytes_before, report.format_before) =
        (stored_bytes(&state), main_format(&state));
    report.format = options.format.unwrap_or(report.format_before);
    while !state.retry_if_replaced(client, |state| {
        merge(client, state, &mut open_packs, &audit.ledgers, options, &mut report)
    })? {}
    sweep(client, &mut state)?;
    state.retry_if_replaced(client, |state| {
        let packs = open_packs.packs(state, &options.progress)?;
        let layouts = map_on_own_threads(&packs, SMALL_AT_ONCE, |pack| pack.layout())?;
        let (mut seen, mut original_bytes) = (IdSet::default(), 0u64);
        for (pack, layout) in packs.iter().zip(layouts) {
            for placement in layout {
                if seen.insert(pack.id(placement.position)) && placement.header.kind == Kind::Blob {
                    original_bytes = original_bytes.saturating_add(placement.header.size);
                }
            }
        }
        let (objects, packs, stored_bytes) =
            (seen.len() as u64, packs.len() as u64, stored_bytes(state));
        Ok(PackReport { objects, packs, original_bytes, stored_bytes, ..report.clone() })
    })
}

fn stored_bytes(state: &State) -> u64 {
    state.all.packs.values().map(Listed::stored_bytes).fold(0, u64::saturating_add)
}

/// The format of the pack with the most objects, going by the size of its index.
fn main_format(state: &State) -> PackFormat {
    let largest = state.all.packs.values().max_by_key(|pack| pack.size(Part::Index));
    largest.map_or(PackFormat::Git, |pack| pack.format)
}

/// The packs to replace with one.
fn choose(state: &State, options: &PackOptions) -> BTreeSet<Name> {
    let mut packs: Vec<&Listed> = state.all.packs.values().collect();
    packs.sort_by_key(|pack| pack.size(Part::Pack));
    let (mut smaller, mut merged) = (0u64, 0);
    for (at, size) in packs.iter().map(|pack| pack.size(Part::Pack)).enumerate() {
        if at > 0 && (size < SMALL_PACK || size / MERGE_RATIO <= smaller) {
            merged = at + 1;
        }
        smaller = smaller.saturating_add(size);
    }
    let is_due = |pack: &Listed| options.full || options.format.is_some_and(|to| to != pack.format);
    let chosen = packs.iter().enumerate().filter(|&(at, pack)| at < merged || is_due(pack));
    chosen.map(|(_, pack)| pack.name).collect()
}

/// Says whether it is done, or another compaction came first and the choice must be made again.
fn merge(
    client: &Arc<Client>,
    state: &mut State,
    open_packs: &mut OpenPacks,
    ledgers: &[ObjectId],
    options: &PackOptions,
    report: &mut PackReport,
) -> Result<bool> {
    let (mut chosen, hash) = (choose(state, options), state.manifest.hash);
    let reclaim = Reclaim::find(client, state, open_packs, ledgers, options)?;
    chosen.extend(&reclaim.packs);
    if chosen.is_empty() {
        return Ok(true);
    }
    state::probe(client)?;
    let mut packs = open_packs.packs(state, &options.progress)?;
    packs.retain(|pack| chosen.contains(&pack.listed.name));
    let total = packs.iter().map(|pack| pack.listed.size(Part::Pack)).fold(0, u64::saturating_add);
    let stage = options.progress.stage("Downloading bytes", total as usize);
    let largest = packs.iter().map(|pack| pack.listed.size(Part::Pack)).max().unwrap_or(0);
    let at_once = downloads_at_once(largest);
    let whole = map_on_own_threads(&packs, at_once, |pack| pack.download(&stage))?;
    let ids = whole.iter().flat_map(|pack| pack.ids());
    let ids: IdSet = ids.filter(|id| !reclaim.ids.contains(id)).collect();
    let (ids, source) = (Vec::from_iter(ids), Odb::over(hash, client.url.as_ref(), whole));
    let built = packer::build(&source, &ids, report.format, DISK, &client.cache.dir, options)?;
    let outgoing = Outgoing::load(report.format, built.files(), hash)?;
    if let Some(&lost) = ids.iter().find(|id| outgoing.pack.find(id).is_none()) {
        return Err(Error::damaged(&client.cache.dir, "the new pack lacks it").reading(lost));
    }
    report.packed_objects = ids.len() as u64;

    let new = match packs.iter().find(|pack| pack.listed.name.hash == outgoing.checksum) {
        Some(same) => same.listed,
        None => outgoing.send(client, state.manifest.generation)?,
    };
    chosen.remove(&new.name);
    let planned_for = state.manifest.generation;
    loop {
        let (mut entries, mut floor) = (state.all.clone(), state.manifest.floor);
        let still_listed = chosen.iter().filter(|name| entries.packs.contains_key(name)).count();
        let is_listed = entries.packs.contains_key(&new.name);
        if is_listed && still_listed == 0 {
            return Ok(true);
        }
        if !is_listed && (still_listed < chosen.len().max(1) || new.name.generation < floor) {
            return Ok(false);
        }
        if !reclaim.ids.is_empty() {
            // A push may have come to need one of the objects again.
            if state.manifest.generation != planned_for
                && Reclaim::find(client, state, open_packs, ledgers, options)?.ids != reclaim.ids
            {
                return Ok(false);
            }
            // So may an upload that is under way.
            floor = state.manifest.generation + 1;
            entries.refs.extend(state.all.refs.get(LEDGER).map(|&id| (RECLAIMED.to_vec(), id)));
        }
        for name in &chosen {
            entries.packs.remove(name);
            entries.retired.entry(*name).or_insert(now());
        }
        entries.packs.insert(new.name, new);
        state.publish(client, Edit::Replace { entries, floor })?;
    }
}

/// Deletes the spare files that were replaced or abandoned a grace period ago.
fn sweep(client: &Arc<Client>, state: &mut State) -> Result<()> {
    let audit = Audit::run(client, state)?;
    audit.tell(client);
    let mut spare = audit.spare;
    // One record of all the refs takes the place of the journal's earlier ones.
    let (refs, ledger) = (state.all.refs.clone(), state.all.refs.get(LEDGER).copied());
    if let Some(record) = Record::of(refs, ledger, state.manifest.generation) {
        let is_same =
            |file: &Spare| file.key.starts_with(JOURNAL) && file.name.hash == record.name.hash;
        if !spare.iter().any(is_same) {
            record.write(client)?;
        }
        spare.retain(|file| !is_same(file));
    }
    let is_old = |time: u64| now().saturating_sub(time) >= client.grace.as_secs();
    loop {
        let State { manifest, all, pages, .. } = &*state;
        let is_dead = |Spare { name, key, written }: &&Spare| {
            (name.generation <= manifest.generation || key.starts_with(JOURNAL))
                && !all.packs.contains_key(name)
                && !pages.contains(name)
                && is_old(*all.retired.get(name).unwrap_or(written))
        };
        let dead: Vec<_> = spare.iter().filter(is_dead).collect();
        let mut entries = all.clone();
        // Only this entry says that a pack with removed objects is spare, so it outlasts the pack.
        let is_there = |name: &Name| spare.iter().any(|file| file.name == *name);
        entries
            .retired
            .retain(|name, time| !is_old(*time) || manifest.has_removals && is_there(name));
        // A page can be listed only by the write that it was made for, so it needs no floor.
        let packs = dead.iter().filter(|file| file.key.starts_with(PACKS));
        let floor = packs.map(|file| file.name.generation + 1).fold(manifest.floor, u64::max);
        if (floor == manifest.floor && entries == *all)
            || state.publish(client, Edit::Replace { entries, floor })?
        {
            let delete = |file: &&Spare| client.bucket.delete(&file.key);
            return map_on_own_threads(&dead, SMALL_AT_ONCE, delete).map(drop);
        }
    }
}
