//! Rebuilds a manifest that is lost, damaged or rolled back, from the files that the bucket holds.
//!
//! Every pack is downloaded and verified. Unlisted packs that have something new are listed,
//! bad indexes and tables are written again, and `refs` gives the recovered snapshots their names.
//! With a local store to draw on, [`refill`] sends again what is lost.
//! No pack is deleted, and the result is published by one conditional write like any other.

mod fetch;
mod refill;
mod refs;
mod removals;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) use self::fetch::Fetched;
pub(super) use self::refill::Donor;
use super::audit::{self, Audit};
use super::cache::DISK;
use super::client::{Client, LARGE_AT_ONCE};
use super::journal;
use super::listing::Listing;
use super::manifest::{Entries, Layer, Name, Part, RECLAIMED};
use super::open_packs::PackHistory;
use super::state::{Edit, MAX_RESTARTS, Salvaged, State};
use super::upload::Outgoing;
use crate::disk;
use crate::error::{Error, Result, unless_damaged};
use crate::history::{Grafts, History};
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::thin::{Bases, Shape};
use crate::odb::{Odb, Pack, PackFormat};
use crate::packer::{self, PackOptions};
use crate::workers::map_on_own_threads;

/// A pack that the repaired manifest could list.
struct Candidate {
    name: Name,
    fetched: Fetched,
    /// What other packs must provide: the objects that its own refer to, and its bases.
    needs: IdSet,
}

impl Candidate {
    fn pack(&self) -> &dyn Pack {
        &*self.fetched.files.pack
    }
}

/// Mends what it can, and says what it did.
pub(super) fn repair(client: &Arc<Client>, donor: Option<Donor<'_>>) -> Result<Vec<String>> {
    for _ in 0..MAX_RESTARTS {
        if let Some(mut done) = attempt(client, donor)? {
            done.extend(client.bucket.mend_key_files()?.map(|name| format!("wrote {name} again")));
            Audit::run(client, &mut State::read(client)?)?.update_mark(client)?;
            return Ok(done);
        }
    }
    Err(Error::busy(format!("{} changes faster than it can be repaired", client.url), "try later"))
}

/// Gives `None` if another writer came first.
fn attempt(client: &Arc<Client>, donor: Option<Donor<'_>>) -> Result<Option<Vec<String>>> {
    let seen = audit::seen(client).unwrap_or(0);
    let Salvaged { mut state, is_whole, damaged_text } = State::salvage(client)?;
    let (hash, mut entries, mut done) = (state.manifest.hash, state.all.clone(), Vec::new());
    donor.map_or(Ok(()), |donor| state.check_hash(client, donor.odb.hash))?;
    let (listing, noted) = (Listing::read(client, hash)?, client.bucket.vault.generation());
    let generation = state.manifest.generation.max(listing.least_generation()).max(noted);
    let went_back =
        !is_whole || listing.is_marked || generation.max(seen) > state.manifest.generation;

    let bases = Bases::new(hash, donor.map(|donor| Arc::clone(donor.odb)));
    let mut candidates = candidates(client, &listing, &entries, &bases, went_back)?;
    let mut records =
        Vec::from_iter(damaged_text.iter().map(|text| Layer::salvage(text, hash).entries.refs));
    for page in listing.pages.iter().filter(|page| !state.pages.contains(&page.name)) {
        records.push(journal::refs_in(client, page, hash)?);
    }
    let is_held = |id: &_| candidates.iter().any(|pack| pack.pack().find(id).is_some());
    removals::drop_reclaimed_refs(&mut entries.refs, &records, is_held);
    let adopted = choose_packs(client, &candidates, &mut entries, &mut done);
    if !adopted.is_empty() {
        // They may hold what was purged.
        entries.refs.remove(RECLAIMED);
    }
    let adopted =
        Vec::from_iter(adopted.into_iter().map(|pack| Arc::clone(&pack.fetched.files.pack)));
    let mut raised = state.clone();
    raised.manifest.generation = generation;
    if let Some(donor) = donor
        && let Some(files) =
            refill::refill(client, donor, &candidates, (&raised, &mut entries), &mut done)?
    {
        let (name, needs) = (files.listed(client, generation).name, IdSet::default());
        let fetched = Fetched { files, is_sound: true, stale: Vec::new() };
        candidates.insert(0, Candidate { name, fetched, needs });
    }
    let kept = candidates.iter().filter(|pack| entries.packs.contains_key(&pack.name));
    for Candidate { name, fetched, .. } in kept.clone() {
        let listed = fetched.files.listed(client, name.generation);
        for &part in &fetched.stale {
            let stage = client.progress.stage("Uploading bytes", listed.size(part) as usize);
            client.send(&listed.key(part), fetched.files.bytes(part), &stage)?;
            done.push(format!("rebuilt {}", listed.key(part)));
        }
    }
    let rebuilt = kept
        .clone()
        .filter(|pack| !pack.fetched.stale.is_empty())
        .map(|pack| (pack.name, pack.fetched.files.listed(client, pack.name.generation)));
    let rebuilt: Vec<_> = rebuilt.collect();

    // New commits are written in `scratch`, and then sent as one pack.
    let scratch = disk::temporary_folder(&client.cache.dir)?;
    let kept = PackHistory::new(client, over(kept, scratch.path(), hash));
    let history = kept.history();
    refs::recover(
        history,
        &mut entries.refs,
        &records,
        &Vec::from_iter(adopted.iter().map(|it| &**it)),
        &mut done,
    )?;
    entries.packs.extend(rebuilt);
    let written = Vec::from_iter(Odb::from_packs(hash, scratch.path(), Vec::new()).all_ids()?);
    if let ids @ [_, ..] = &written[..] {
        let options = PackOptions { progress: client.progress.clone(), ..PackOptions::default() };
        let built =
            packer::build(history.odb, ids, PackFormat::Git, DISK, &client.cache.dir, &options)?;
        let listed =
            Outgoing::load(PackFormat::Git, built.files(), hash)?.send(client, generation)?;
        entries.packs.insert(listed.name, listed);
    }
    if is_whole && entries == state.all && generation == state.manifest.generation {
        return Ok(Some(done));
    }
    if let Some(text) = damaged_text.filter(|text| !text.is_empty()) {
        let key =
            format!("damaged/manifest-{}", client.naming.of(HashKind::Sha256.checksum(&text)));
        client.send(&key, &text, &client.progress.stage("Uploading bytes", text.len()))?;
        done.push(format!("kept the old manifest as {key}"));
    }
    if went_back {
        audit::mark(client)?;
    }
    // The true floor may have been higher, so uploads that are under way must begin again.
    state.manifest.generation = generation;
    done.push("wrote a new manifest".to_owned());
    Ok(state.publish(client, Edit::Replace { entries, floor: generation + 1 })?.then_some(done))
}

/// The packs that are listed, and the others that refer only to objects that are at hand: a push
/// relies on that. Sound and large packs come first. A damaged pack that is not listed counts
/// only if the manifest `went_back`, since otherwise its writer is the better source.
fn candidates(
    client: &Client,
    listing: &Listing,
    entries: &Entries,
    bases: &Arc<Bases>,
    went_back: bool,
) -> Result<Vec<Candidate>> {
    let is_listed = |pack: &Candidate| entries.packs.contains_key(&pack.name);
    let files = Vec::from_iter(listing.packs.values());
    let fetched = map_on_own_threads(&files, LARGE_AT_ONCE, |files| {
        let (name, needs) = (files.found.name, IdSet::default());
        Ok(Fetched::download(client, files, bases)?.map(|fetched| Candidate {
            name,
            fetched,
            needs,
        }))
    })?;
    let (mut all, mut fetched) = (Vec::new(), Vec::from_iter(fetched.into_iter().flatten()));
    fetched.sort_by_key(|pack| !pack.fetched.is_sound);
    bases.set(fetched.iter().map(|pack| Arc::clone(&pack.fetched.files.pack)));
    for mut candidate in fetched {
        let alone = PackHistory::new(client, over([&candidate], client.url.as_ref(), bases.hash));
        let needs = unless_damaged(needs(alone.history(), candidate.pack()))?;
        client.progress.check()?;
        if is_listed(&candidate) || (needs.is_some() && (candidate.fetched.is_sound || went_back)) {
            candidate.needs = needs.unwrap_or_default();
            let entries =
                candidate.pack().as_thin().into_iter().flat_map(|it| &it.file.head.entries);
            let outside =
                entries.filter_map(|it| it.base.as_ref().filter(|base| base.near.is_none()));
            let outside = Vec::from_iter(outside.map(|base| match base.shape {
                Shape::Opened(form) => form,
                _ => base.id,
            }));
            candidate.needs.extend(outside);
            all.push(candidate);
        }
    }
    // To drop one pack can leave others without what they need.
    loop {
        let (held, count) =
            (IdSet::from_iter(all.iter().flat_map(|pack| provides(pack.pack()))), all.len());
        all.retain(|pack| is_listed(pack) || pack.needs.is_subset(&held));
        if all.len() == count {
            all.sort_by_key(|pack| std::cmp::Reverse((pack.fetched.is_sound, pack.pack().count())));
            return Ok(all);
        }
    }
}

/// The ids of a pack's objects, and the hashes of its opened forms.
fn provides(pack: &dyn Pack) -> impl Iterator<Item = ObjectId> {
    let entries = pack.as_thin().into_iter().flat_map(|thin| &thin.file.head.entries);
    pack.ids().chain(entries.filter_map(|entry| entry.form))
}

/// The objects outside `pack` that those inside refer to.
fn needs(history: History<'_>, pack: &dyn Pack) -> Result<IdSet> {
    let mut needs = IdSet::default();
    let stop = |_, error| Err(error);
    history.reach(
        pack.ids(),
        &Grafts::default(),
        |next| match pack.find(&next.id) {
            // Each object is one of the tips, so no reference within the pack need be followed.
            Some(position) if next.kind.is_none() => Ok(Some(pack.header(position)?.kind)),
            found => {
                needs.extend(found.is_none().then_some(next.id));
                Ok(None)
            }
        },
        stop,
    )?;
    Ok(needs)
}

/// Lists the candidates that have something new, and gives them. Unlists the packs that are
/// lost or damaged, if the others can do without them.
fn choose_packs<'a>(
    client: &Client,
    candidates: &'a [Candidate],
    entries: &mut Entries,
    done: &mut Vec<String>,
) -> Vec<&'a Candidate> {
    let by_name: BTreeMap<_, _> = candidates.iter().map(|pack| (pack.name, pack)).collect();
    let is_sound = |name: &Name| by_name.get(name).is_some_and(|pack| pack.fetched.is_sound);
    let (sound, unsound): (Vec<Name>, Vec<Name>) =
        entries.packs.keys().copied().partition(is_sound);
    let mut kept: Vec<&Candidate> = sound.iter().map(|name| by_name[name]).collect();
    let mut held: IdSet = kept.iter().flat_map(|pack| provides(pack.pack())).collect();
    // What a retired pack has of its own was removed, unless a listed one is lost.
    let is_spent = |name: &Name| unsound.is_empty() && entries.retired.contains_key(name);
    let is_offered = |pack: &&Candidate| !unsound.contains(&pack.name) && !is_spent(&pack.name);
    let offered = Vec::from_iter(candidates.iter().filter(is_offered));
    let wanted = IdSet::from_iter(offered.iter().flat_map(|pack| pack.needs.iter().copied()));
    for pack in offered {
        let new = pack.pack().ids().filter(|id| !held.contains(id)).count();
        if new > 0 || provides(pack.pack()).any(|it| wanted.contains(&it) && !held.contains(&it)) {
            held.extend(provides(pack.pack()));
            let listed = pack.fetched.files.listed(client, pack.name.generation);
            done.push(format!("listed {}, with {new} more objects", listed.key(Part::Pack)));
            entries.packs.insert(pack.name, listed);
            entries.retired.remove(&pack.name);
            kept.push(pack);
        }
    }
    let is_whole = kept.iter().all(|pack| pack.needs.is_subset(&held))
        && entries.refs.values().all(|id| held.contains(id));
    for name in unsound.iter().filter(|_| is_whole) {
        if by_name.get(name).is_none_or(|pack| pack.pack().ids().all(|id| held.contains(&id)))
            && let Some(lost) = entries.packs.remove(name)
        {
            done.push(format!("unlisted {}, since other packs stand in", lost.key(Part::Pack)));
        }
    }
    kept.split_off(sound.len())
}

fn over<'a>(
    packs: impl IntoIterator<Item = &'a Candidate>,
    dir: &std::path::Path,
    hash: HashKind,
) -> Odb {
    Odb::from_packs(
        hash,
        dir,
        packs.into_iter().map(|pack| Arc::clone(&pack.fetched.files.pack)).collect(),
    )
}
