//! Sends again, from a store on this machine, the objects that a bucket has lost.
//!
//! Only what the bucket's own refs and snapshots lead to is sent, so nothing comes back that was
//! removed.

use std::sync::Arc;

use super::RepairReport;
use super::candidates::{Candidate, provided_by};
use super::fetch::DownloadedPack;
use crate::error::{Error, Result, unless_damaged};
use crate::object::{IdMap, IdSet, Kind, ObjectId};
use crate::odb::large::Shelf;
use crate::odb::thin::Bases;
use crate::odb::{Odb, PackFormat};
use crate::packer::{self, PackOptions};
use crate::remote::cache::DISK;
use crate::remote::client::Client;
use crate::remote::compact::main_format;
use crate::remote::dependencies::ids_of_kind;
use crate::remote::large;
use crate::remote::manifest::{Entries, Part};
use crate::remote::open_packs::PackHistory;
use crate::remote::state::{State, now};
use crate::remote::upload::Outgoing;

/// The store to take objects from, and how to pack them.
#[derive(Clone, Copy)]
pub(in crate::remote) struct LocalCopy<'a> {
    pub odb: &'a Arc<Odb>,
    pub options: &'a PackOptions,
}

/// Sends new packs with what the sound ones lack, adds them to `entries`, and returns them. If
/// nothing is then missing, they take the place of the packs that are lost or damaged, and of those
/// that cannot do without them.
pub(super) fn refill(
    client: &Client,
    local: LocalCopy<'_>,
    candidates: &[Candidate],
    state: &State,
    entries: &mut Entries,
    report: &mut RepairReport,
) -> Result<Vec<Candidate>> {
    let is_sound =
        |pack: &&Candidate| pack.download.is_sound && entries.packs.contains_key(&pack.name);
    let mut sound = Vec::from_iter(candidates.iter().filter(is_sound));
    let in_sound_packs = provided_by(sound.iter().copied());
    if sound.len() == entries.packs.len()
        && sound.iter().all(|pack| pack.needs.is_subset(&in_sound_packs))
        && entries.refs.values().all(|id| in_sound_packs.contains(id))
    {
        return Ok(Vec::new());
    }

    let source = local.odb.with_packs(candidates.iter().map(Candidate::shared_pack).collect())?;
    let source = Arc::new(source);
    let mut wanted = live_objects(client, &source, candidates, state, entries)?;
    let held = drop_unusable(&mut sound, &wanted);
    wanted.retain(|id| !held.contains(id));
    let mut ids = readable(&source, &wanted, local.options)?;
    let lost = wanted.len() - ids.len();
    if lost == 0 {
        retire_all_but(&sound, entries, &mut report.done);
    } else {
        // No pack is replaced, so what any sound one has need not be sent.
        ids.retain(|id| !in_sound_packs.contains(id));
        let cause = format!(
            "it has lost {lost} objects that this store lacks too; repair from one that has them"
        );
        report.shortfall = Some(Error::damaged(client.url.as_ref(), cause));
    }
    let options = &state.manifest.restrict(local.options);
    let held = Shelf::of_packs(&Vec::from_iter(sound.iter().map(|pack| pack.shared_pack())));
    let mut ids = IdSet::from_iter(ids);
    let mut packs = large::packs_for(client, (&source, &mut ids), &held, None, options)?;
    if !ids.is_empty() {
        let ids = Vec::from_iter(ids);
        packs.push(build(client, &source, &ids, candidates, main_format(state), options)?);
    }
    let send = |files: Outgoing| {
        let listed = files.send(client, state.manifest.generation)?;
        entries.retired.remove(&listed.name);
        entries.packs.insert(listed.name, listed);
        let (count, key) = (files.pack.count(), listed.key(Part::Pack));
        report.done.push(format!("sent {count} lost objects again, in {key}"));
        let download = DownloadedPack { files, is_sound: true, rebuilt: Vec::new() };
        Ok(Candidate { name: listed.name, download, needs: IdSet::default() })
    };
    packs.into_iter().map(send).collect()
}

/// All that the repaired refs will lead to, as far as `source` can follow them. That includes the
/// snapshots and tags in the packs that this repair has just listed, which have no refs yet.
fn live_objects(
    client: &Client,
    source: &Odb,
    candidates: &[Candidate],
    state: &State,
    entries: &Entries,
) -> Result<IdSet> {
    let is_adopted = |pack: &&Candidate| {
        entries.packs.contains_key(&pack.name) && !state.all.packs.contains_key(&pack.name)
    };
    let mut tips = Vec::from_iter(entries.refs.values().copied());
    for pack in candidates.iter().filter(is_adopted) {
        tips.extend(ids_of_kind(pack.pack(), Kind::Commit)?);
        tips.extend(ids_of_kind(pack.pack(), Kind::Tag)?);
    }
    let both = PackHistory::new(client, source.with_packs(source.packs().all.clone())?);
    let reached = both.history().reachable_despite_damage(tips.clone(), &IdMap::default())?;
    Ok(reached.into_keys().chain(tips).collect())
}

/// Drops the packs that need something which neither the others nor the new pack of `live`
/// objects will have. Returns what the rest provide.
fn drop_unusable(packs: &mut Vec<&Candidate>, live: &IdSet) -> IdSet {
    // Dropping one pack can leave others without what they need, so repeat until none is dropped.
    loop {
        let (held, count) = (provided_by(packs.iter().copied()), packs.len());
        packs.retain(|pack| pack.needs.iter().all(|id| held.contains(id) || live.contains(id)));
        if packs.len() == count {
            return held;
        }
    }
}

/// Those of `ids` of which `source` has a sound copy.
fn readable(source: &Odb, ids: &IdSet, options: &PackOptions) -> Result<Vec<ObjectId>> {
    let (mut sound, stage) = (Vec::new(), options.progress.stage("Checking objects", ids.len()));
    for &id in ids {
        stage.advance(1)?;
        sound.extend(unless_damaged(source.stream(id, &mut |_| Ok(())))?.map(|_| id));
    }
    Ok(sound)
}

fn retire_all_but(kept: &[&Candidate], entries: &mut Entries, done: &mut Vec<String>) {
    let is_kept = |name| kept.iter().any(|pack| pack.name == name);
    for pack in Vec::from_iter(entries.packs.values().copied().filter(|it| !is_kept(it.name))) {
        entries.packs.remove(&pack.name);
        entries.retired.insert(pack.name, now());
        done.push(format!("replaced {}", pack.key(Part::Pack)));
    }
}

/// Packs `ids` in the bucket's `format`. Git's format cannot hold opened files, and would store
/// each version of them whole. So if the bucket has such files, a thin pack is made instead.
fn build(
    client: &Client,
    source: &Arc<Odb>,
    ids: &[ObjectId],
    candidates: &[Candidate],
    format: PackFormat,
    options: &PackOptions,
) -> Result<Outgoing> {
    let mut thin_packs = candidates.iter().filter_map(|candidate| candidate.pack().as_thin());
    let dir = &client.cache.dir;
    if format == PackFormat::Git && thin_packs.any(|thin| thin.file.head.features != 0) {
        let no_bases = Bases::new(source.hash, None);
        let bytes = packer::thin::build(source, ids, &no_bases, dir, options)?;
        return Outgoing::thin(dir, bytes, &no_bases);
    }
    let built = packer::build(source, ids, format, DISK, dir, options)?;
    Outgoing::load(format, built.files(), source.hash)
}
