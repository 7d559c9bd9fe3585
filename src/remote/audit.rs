//! Compares a bucket's files with its manifest: which may be deleted, and which must not be.
//!
//! A pack that the manifest does not list may be an abandoned upload. It may also be a push that
//! was published and then forgotten, because someone put an older manifest back. Often nothing
//! tells the two apart, so a pack is spare only if listed packs have all of its objects, and a
//! page only if the manifest has all of its refs.

use std::sync::Arc;

use super::client::Client;
use super::listing::{Listing, PackFiles, ROLLBACK_MARK};
use super::manifest::{MANIFEST, Name, PACKS, Part};
use super::open_packs::{self, OpenPacks, PackHistory};
use super::pack::RemotePack;
use super::repair::Fetched;
use super::state::State;
use super::{client, journal, presence};
use crate::error::{Error, Result};
use crate::history::removal::LEDGER;
use crate::object::ObjectId;
use crate::odb::{Odb, Pack};
use crate::workers::map_on_own_threads;

/// The file of the cache with the highest generation that this machine has seen.
const SEEN: &str = "generation";

/// Stands in that file while a rollback is suspected, so that every command looks again.
const SUSPECT: u64 = u64::MAX;

/// A file that holds nothing that is not elsewhere.
pub(super) struct Spare {
    pub name: Name,
    pub key: String,
    pub written: u64,
}

impl Spare {
    pub(super) fn is_pack(&self) -> bool {
        self.key.starts_with(PACKS)
    }
}

pub(super) struct Audit {
    pub spare: Vec<Spare>,
    /// The ledgers that the unlisted pages name.
    pub ledgers: Vec<ObjectId>,
    /// How many packs and pages hold objects or refs that the manifest does not lead to.
    unlisted: usize,
    /// The key of a file that is listed, and is absent or has another size.
    missing: Option<String>,
    /// Whether the manifest is known to have been newer.
    went_back: bool,
    is_marked: bool,
}

impl Audit {
    /// Lists the bucket, and brings `state` up to date.
    pub(super) fn run(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
        state.retry_if_replaced(client, |state| Audit::attempt(client, state))
    }

    fn attempt(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
        let (hash, seen, before) = (state.manifest.hash, seen(client), state.all.packs.clone());
        let listing = Listing::read(client, hash)?;
        // Others are at work meanwhile. What was listed both before and after must be there.
        state.reread(client)?;
        let (mut present, mut missing) = (state.clone(), None);
        present.all.packs.retain(|name, pack| {
            let part = listing.missing_part(pack).filter(|_| before.contains_key(name));
            part.inspect(|&part| missing = Some(pack.key(part))).is_none()
        });
        let Listing { packs, pages, is_marked } = &listing;
        let went_back = *is_marked
            || listing.least_generation().max(seen.unwrap_or(0)) > state.manifest.generation;
        let (spare, ledgers, is_marked) = (Vec::new(), Vec::new(), *is_marked);
        let mut audit = Audit { spare, ledgers, unlisted: 0, missing, went_back, is_marked };

        let packs = packs.values().filter(|files| !state.all.packs.contains_key(&files.found.name));
        let pages = pages.iter().filter(|page| !state.pages.contains(&page.name));
        let (packs, pages): (Vec<_>, Vec<_>) = (packs.collect(), pages.collect());
        let (mut open_packs, cached) = (OpenPacks::new(client, state, None), client.cache.names());
        let listed = match packs.len() + pages.len() {
            0 => Vec::new(),
            _ => open_packs.packs(&present, &client.progress)?,
        };
        let verdicts = map_on_own_threads(&packs, client::LARGE_AT_ONCE, |files| {
            // A compaction has checked that the replacement of a retired pack has all that is needed.
            let is_retired = state.all.retired.contains_key(&files.found.name);
            // While a pack is lost, a thin one that lists an object may lack its base.
            let trusted =
                listed.iter().filter(|it| audit.missing.is_none() || !it.listed.is_thin());
            let trusted = Vec::from_iter(trusted.map(|pack| &**pack));
            Ok((is_retired && audit.missing.is_none())
                || is_spare(client, files, &trusted, (&open_packs, &cached))?)
        })?;
        for (&&PackFiles { found, written }, is_spare) in packs.iter().zip(verdicts) {
            let spare = |part| Spare { name: found.name, key: found.key(part), written };
            audit.add(is_spare, found.parts().iter().copied().map(spare));
        }

        let odb = Odb::from_packs(hash, client.url.as_ref(), open_packs::as_packs(&listed));
        let listed = PackHistory::new(client, odb);
        let history = listed.history();
        let records = map_on_own_threads(&pages, client::SMALL_AT_ONCE, |page| {
            journal::refs_in(client, page, hash)
        })?;
        for (page, refs) in pages.iter().zip(records) {
            audit.ledgers.extend(refs.get(LEDGER));
            let spare = Spare { name: page.name, key: page.key.clone(), written: page.written };
            audit.add(journal::is_page_kept(history, &state.all.refs, &refs), [spare]);
        }
        set_seen(client, if audit.is_rolled_back() { SUSPECT } else { state.manifest.generation });
        client.progress.check().map(|()| audit)
    }

    fn add(&mut self, is_spare: bool, files: impl IntoIterator<Item = Spare>) {
        if is_spare { self.spare.extend(files) } else { self.unlisted += 1 }
    }

    fn is_rolled_back(&self) -> bool {
        self.went_back && self.unlisted > 0
    }

    /// Fails if the manifest has been rolled back past versions that the bucket still holds.
    pub(super) fn check_manifest(&self, client: &Client) -> Result<()> {
        if !self.is_rolled_back() {
            return Ok(());
        }
        let cause = format!(
            "it was rolled back, and leaves out {} of the bucket's packs and pages",
            self.unlisted
        );
        Err(Error::damaged(&client.path(MANIFEST), cause).in_bucket())
    }

    /// Fails if a listed file is not there.
    pub(super) fn check_files(&self, client: &Client) -> Result<()> {
        self.missing.as_ref().map_or(Ok(()), |key| Err(presence::missing(client, key)))
    }

    /// Leaves a notice about unlisted versions, whether or not the manifest is to blame.
    pub(super) fn tell(&self, client: &Client) {
        let cause = match (self.check_manifest(client), self.unlisted) {
            (_, 0) => return,
            (Err(error), _) => error.to_string(),
            (Ok(()), count) => format!(
                "the manifest of {} leaves out {count} of its packs and pages, \
                 either from an unfinished push or because it was rolled back",
                client.url
            ),
        };
        client.notify(format!(
            "{cause}; they are kept, and `store --store {} verify --repair` takes them in",
            client.url
        ));
    }

    /// Marks a rollback in the bucket, since further writes hide it, or takes the mark away.
    pub(super) fn update_mark(&self, client: &Client) -> Result<()> {
        match (self.is_marked, self.is_rolled_back()) {
            (false, true) => mark(client),
            (true, false) => client.bucket.delete(ROLLBACK_MARK),
            _ => Ok(()),
        }
    }
}

pub(super) fn mark(client: &Client) -> Result<()> {
    client.send(ROLLBACK_MARK, b"", &client.progress.stage("Marking the rollback", 0))
}

/// Whether an unlisted pack holds nothing but objects of the `listed` ones.
fn is_spare(
    client: &Arc<Client>,
    files: &PackFiles,
    listed: &[&RemotePack],
    (open_packs, cached): (&OpenPacks, &[String]),
) -> Result<bool> {
    if !files.has(Part::Pack) {
        return Ok(true);
    }
    let is_covered =
        |pack: &dyn Pack| pack.ids().all(|id| listed.iter().any(|other| other.find(&id).is_some()));
    if files.has(Part::Index) || files.found.is_thin() {
        match open_packs.open(files.found, cached) {
            Err(error) if error.is_damage() => {}
            opened => return Ok(is_covered(&*opened?)),
        }
    }
    Ok(match Fetched::download(client, files, open_packs.bases())? {
        Some(fetched) => is_covered(&*fetched.files.pack),
        // A damaged pack may yet be salvaged. This is a lone file that is no pack at all.
        None => !files.found.is_thin() && !files.has(Part::Index) && !files.has(Part::Table),
    })
}

/// Whether the manifest may have been rolled back, so that an [`Audit`] is due.
/// A machine that knows the bucket makes no request for this, and any other makes one.
pub(super) fn is_due(client: &Client, state: &mut State) -> Result<bool> {
    let remembered = seen(client);
    let least = match remembered {
        Some(generation) => generation,
        None => match Listing::of_packs(client, state.manifest.hash, false) {
            Ok(listing) if listing.is_marked => SUSPECT,
            Ok(listing) => listing.least_generation(),
            // Keys that may not list can still read and push.
            Err(Error::Remote { .. }) => return Ok(false),
            Err(error) => return Err(error),
        },
    };
    if least > state.manifest.generation {
        state.reread(client)?;
    }
    let (now, is_due) = (state.manifest.generation, least > state.manifest.generation);
    if is_due && remembered.is_some_and(|generation| generation != SUSPECT) {
        let url = &client.url;
        client.notify(format!("{url} has gone back from generation {least} to {now}"));
    }
    set_seen(client, if is_due { SUSPECT } else { now });
    Ok(is_due)
}

/// Notes a generation that this machine has published.
pub(super) fn published(client: &Client, generation: u64) {
    if seen(client).is_some_and(|seen| seen < generation) {
        set_seen(client, generation);
    }
}

pub(super) fn seen(client: &Client) -> Option<u64> {
    str::from_utf8(&client.cache.get(SEEN)?).ok()?.parse().ok()
}

fn set_seen(client: &Client, generation: u64) {
    if seen(client) != Some(generation) {
        client.cache.put(SEEN, generation.to_string().as_bytes());
    }
}
