//! Rebuilds a manifest that is lost, damaged or rolled back, from the files that the bucket holds.
//!
//! Every pack is downloaded and verified, and a damaged one is restored from its parity if that can
//! be done. Unlisted packs that have something new are listed,
//! bad indexes and tables are written again, and [`refs`] gives the recovered snapshots their
//! names. With a local store to draw on, [`refill`] sends again what is lost.
//!
//! No pack is deleted, a file that is overwritten is first copied to `damaged/`, and the result is
//! published by one conditional write like any other.

mod candidates;
mod fetch;
mod refill;
mod refs;
mod removals;

use std::sync::Arc;

use self::candidates::Candidate;
pub(super) use self::fetch::DownloadedPack;
pub(super) use self::refill::LocalCopy;
use super::audit::{self, Audit};
use super::cache::DISK;
use super::client::Client;
use super::listing::Listing;
use super::manifest::{Entries, Layer, MANIFEST, Part, RECLAIMED, VERSION};
use super::open_packs::PackHistory;
use super::state::{Edit, MAX_RESTARTS, Salvaged, State};
use super::upload::Outgoing;
use super::{journal, parity};
use crate::error::{Error, Result};
use crate::history::refs::RefMap;
use crate::odb::thin::Bases;
use crate::odb::{Odb, PackFormat};
use crate::packer::{self, PackOptions};

/// What a repair has done.
#[derive(Default)]
pub(super) struct RepairReport {
    /// One line for each step, for the user.
    pub done: Vec<String>,
    /// The damage that remains, if the local store also lacks some of what is lost.
    pub shortfall: Option<Error>,
}

/// Mends what it can. Lost objects are sent again from the `local` store, if there is one.
pub(super) fn repair(client: &Arc<Client>, local: Option<LocalCopy<'_>>) -> Result<RepairReport> {
    client.keep_overwritten_files();
    let mut restored = Vec::new();
    for _ in 0..MAX_RESTARTS {
        if let Some(mut report) = attempt(client, local, &mut restored)? {
            report
                .done
                .splice(..0, restored.iter().map(|key| format!("restored {key} from parity")));
            let covered = parity::cover(client, &State::read(client)?, true)?.written;
            report.done.extend(covered.iter().map(|key| format!("made {key}")));
            report.done.extend(client.take_kept_files());
            report.done.extend(client.bucket.mend_key_files()?);
            Audit::run(client, &mut State::read(client)?)?.update_mark(client)?;
            return Ok(report);
        }
    }
    Err(Error::busy(format!("{} changes faster than it can be repaired", client.url), "try later"))
}

/// Returns `None` if another writer came first, or if it has added to the packs that are `restored`
/// from parity, and must look again.
fn attempt(
    client: &Arc<Client>,
    local: Option<LocalCopy<'_>>,
    restored: &mut Vec<String>,
) -> Result<Option<RepairReport>> {
    let seen = audit::seen(client).unwrap_or(0);
    let Salvaged { mut state, is_whole, damaged_text } = State::salvage(client)?;
    let (hash, mut entries) = (state.manifest.hash, state.all.clone());
    local.map_or(Ok(()), |local| state.check_hash(client, local.odb.hash))?;

    // The new manifest must be later than any that a file's name or a note tells of.
    let listing = Listing::read(client, hash)?;
    let claimed = state.manifest.generation;
    let noted = client.bucket.vault.notes.generation();
    let generation = claimed.max(listing.least_generation()).max(noted);
    let went_back = !is_whole || listing.is_marked || generation.max(seen) > claimed;
    state.manifest.generation = generation;

    let bases = Bases::new(hash, local.map(|local| Arc::clone(local.odb)));
    let packs = candidates::download_all(client, &listing, &entries, &bases, went_back)?;
    let is_sound = |name| packs.iter().any(|pack| pack.name == name && pack.download.is_sound);
    let before = restored.len();
    for pack in listing.packs.values().map(|files| &files.found).filter(|it| !is_sound(it.name)) {
        if parity::restore(client, pack)? {
            restored.push(pack.key(Part::Pack));
        }
    }
    if restored.len() > before {
        return Ok(None);
    }
    // The version of a lost manifest is a guess, and the packs may show that it was later.
    if !is_whole && packs.iter().any(|pack| !state.manifest.allows(pack.pack())) {
        state.manifest.version = VERSION;
    }
    let recorded = recorded_entries(client, &state, &listing, damaged_text.as_deref())?;
    let records = refs_since_forced(recorded, &mut entries, is_whole, generation);
    let is_held = |id: &_| packs.iter().any(|pack| pack.pack().find(id).is_some());
    removals::drop_reclaimed_refs(&mut entries.refs, &records, is_held);

    let mut report = RepairReport::default();
    let adopted = candidates::choose(client, &packs, &mut entries, &mut report.done);
    if !adopted.is_empty() {
        // The adopted packs may hold what was purged, so the next `pack` must look for it again.
        entries.refs.remove(RECLAIMED);
    }
    let refilled = match local {
        Some(local) => refill::refill(client, local, &packs, &state, &mut entries, &mut report)?,
        None => Vec::new(),
    };
    // The new pack may have the name of the damaged one that it replaces.
    let is_kept = |pack: &&Candidate| {
        entries.packs.contains_key(&pack.name) && refilled.iter().all(|new| new.name != pack.name)
    };
    let kept = Vec::from_iter(refilled.iter().chain(packs.iter().filter(is_kept)));
    resend_indexes_and_tables(client, &kept, &mut entries, &mut report.done)?;
    recover_refs(client, &state, &kept, &adopted, &records, &mut entries, &mut report.done)?;
    if is_whole && entries == state.all && generation == claimed {
        return Ok(Some(report));
    }

    client.keep_in_damaged(MANIFEST)?;
    if went_back {
        audit::mark(client)?;
    }
    report.done.push("wrote a new manifest".to_owned());
    // A lost manifest may have had a higher floor. So the floor rises past every upload that is
    // under way, and those begin again.
    let change = Edit::Replace { entries, floor: generation + 1 };
    Ok(state.publish(client, change)?.then_some(report))
}

/// What can be read in a damaged manifest, in the journal and in old pages, newest first. Each
/// comes with its generation.
fn recorded_entries(
    client: &Client,
    state: &State,
    listing: &Listing,
    damaged_manifest: Option<&[u8]>,
) -> Result<Vec<(u64, Entries)>> {
    let hash = state.manifest.hash;
    let mut records =
        Vec::from_iter(damaged_manifest.map(|it| (u64::MAX, Layer::salvage(it, hash).entries)));
    for page in listing.pages.iter().filter(|page| !state.pages.contains(&page.name)) {
        records.push((page.name.generation, journal::entries_in(client, page, hash)?));
    }
    Ok(records)
}

/// The refs of those `records` that no forced push by Git has overruled. Such a push is noted in
/// `entries`, and so is a `HEAD` that they have lost. `now` is the bucket's generation.
fn refs_since_forced(
    mut records: Vec<(u64, Entries)>,
    entries: &mut Entries,
    is_whole: bool,
    now: u64,
) -> Vec<RefMap> {
    records.retain(|(generation, _)| !is_whole || *generation > entries.forced);
    // A page that is ahead of the bucket may be of a push that has not been published.
    let last = records.iter().map(|(_, it)| it.forced).max().unwrap_or(0);
    entries.forced = entries.forced.max(last.min(now));
    entries.head =
        entries.head.take().or_else(|| records.iter().find_map(|(_, it)| it.head.clone()));
    records.retain(|(generation, _)| *generation >= last);
    // Of the pages with that very generation, the forced push's own is the one to believe.
    records.sort_by_key(|(generation, it)| std::cmp::Reverse((*generation, it.forced)));
    records.into_iter().map(|(_, it)| it.refs).collect()
}

/// Sends the indexes and tables that had to be made anew, and corrects their sizes in `entries`.
fn resend_indexes_and_tables(
    client: &Client,
    packs: &[&Candidate],
    entries: &mut Entries,
    done: &mut Vec<String>,
) -> Result<()> {
    for pack in packs {
        let listed = pack.listed(client);
        for &part in &pack.download.rebuilt {
            let stage = client.progress.stage("Uploading bytes", listed.size(part) as usize);
            client.send(&listed.key(part), pack.download.files.bytes(part), &stage)?;
            entries.packs.insert(pack.name, listed);
            done.push(format!("rebuilt {}", listed.key(part)));
        }
    }
    Ok(())
}

/// Moves the refs of `entries` so that they lead to all that the `records` name and the `adopted`
/// packs hold. The merges and rewrites that this takes are sent as one more pack.
fn recover_refs(
    client: &Client,
    state: &State,
    kept: &[&Candidate],
    adopted: &[&Candidate],
    records: &[RefMap],
    entries: &mut Entries,
    done: &mut Vec<String>,
) -> Result<()> {
    let (hash, scratch) = (state.manifest.hash, client.cache.scratch_folder()?);
    let packs = kept.iter().map(|pack| pack.shared_pack()).collect();
    let kept = PackHistory::new(client, Odb::from_packs(hash, scratch.path(), packs));
    let adopted = Vec::from_iter(adopted.iter().map(|pack| pack.pack()));
    refs::recover(kept.history(), entries, records, &adopted, done)?;

    let written = Vec::from_iter(Odb::from_packs(hash, scratch.path(), Vec::new()).all_ids()?);
    if !written.is_empty() {
        let options = PackOptions { progress: client.progress.clone(), ..PackOptions::default() };
        let (odb, format) = (kept.history().odb, PackFormat::Git);
        let built = packer::build(odb, &written, format, DISK, &client.cache.dir, &options)?;
        let outgoing = Outgoing::load(format, built.files(), hash)?;
        let listed = outgoing.send(client, state.manifest.generation)?;
        entries.packs.insert(listed.name, listed);
    }
    Ok(())
}
