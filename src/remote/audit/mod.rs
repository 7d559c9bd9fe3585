//! Compares a bucket's files with its manifest: which may be deleted, and which must not be.
//!
//! A pack that the manifest does not list may be an abandoned upload. It may also be a push that
//! was published and then forgotten, because someone put an older manifest back. Often nothing
//! tells the two apart. So a pack is *spare* only if listed packs have all of its objects, or a
//! removal has [superseded] it, and a page only if the manifest has all of its refs.

mod generation;
mod superseded;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) use self::generation::{forget_generation, is_due, published, seen};
use super::client::{Client, LARGE_AT_ONCE, SMALL_AT_ONCE};
use super::listing::{Listing, PackFiles, PageFile, ROLLBACK_MARK};
use super::manifest::{Entries, MANIFEST, Name, PACKS, Part};
use super::open_packs::{self, OpenPacks, PackHistory};
use super::repair::DownloadedPack;
use super::state::State;
use super::{journal, presence};
use crate::error::{Error, Result};
use crate::history::History;
use crate::history::refs::RefMap;
use crate::history::removal::LEDGER;
use crate::object::ObjectId;
use crate::odb::Pack;
use crate::workers::map_on_own_threads;

/// A file of the bucket that holds nothing which is still needed.
pub(super) struct SpareFile {
    pub name: Name,
    pub key: String,
    /// When it was written, in seconds since 1970.
    pub written: u64,
}

impl SpareFile {
    pub(super) fn is_pack(&self) -> bool {
        self.key.starts_with(PACKS)
    }
}

#[derive(Default)]
pub(super) struct Audit {
    pub spare: Vec<SpareFile>,
    /// The keys of the parity whose pack has gone.
    pub stray_parity: Vec<String>,
    /// The ledgers that the unlisted pages name.
    pub ledgers: Vec<ObjectId>,
    /// How many packs and pages hold objects or refs that the manifest does not lead to.
    unlisted: usize,
    /// The key of a file that is listed, but is absent or has another size.
    missing: Option<String>,
    /// Whether the manifest is known to have been newer.
    went_back: bool,
    /// Whether the bucket has the [`ROLLBACK_MARK`].
    is_marked: bool,
    has_removals: bool,
}

/// What a look at an unlisted pack shows.
enum Contents {
    /// It holds nothing that the listed packs lack.
    Spare,
    /// It is too damaged to tell what it holds, and is kept for a salvage.
    Unknown,
    /// It has objects of its own.
    Own(Arc<dyn Pack>),
}

impl Audit {
    /// Lists the bucket, and brings `state` up to date.
    pub(super) fn run(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
        state.retry_if_replaced(client, |state| Audit::attempt(client, state))
    }

    fn attempt(client: &Arc<Client>, state: &mut State) -> Result<Audit> {
        let (seen, listed_before) = (seen(client), state.all.packs.clone());
        let listing = Listing::read(client, state.manifest.hash)?;
        state.reread(client)?;
        // Other machines are at work meanwhile, so a pack counts as missing only if the manifest
        // had it both before and after the listing.
        let (mut present, mut missing) = (state.clone(), None);
        present.all.packs.retain(|name, pack| {
            let part = listing.missing_part(pack).filter(|_| listed_before.contains_key(name));
            part.inspect(|&part| missing = Some(pack.key(part))).is_none()
        });
        let reached = listing.least_generation().max(seen.unwrap_or(0));
        let mut audit = Audit {
            missing,
            stray_parity: listing.stray_parity(state).collect(),
            went_back: listing.is_marked || reached > state.manifest.generation,
            is_marked: listing.is_marked,
            has_removals: state.all.refs.contains_key(LEDGER),
            ..Audit::default()
        };

        let is_unlisted = |files: &&PackFiles| !state.all.packs.contains_key(&files.found.name);
        let packs = Vec::from_iter(listing.packs.values().filter(is_unlisted));
        let pages = listing.pages.iter().filter(|page| !state.pages.contains(&page.name));
        let pages = Vec::from_iter(pages);
        if !packs.is_empty() || !pages.is_empty() {
            audit.sort_unlisted(client, &present, &packs, &pages)?;
        }
        let mut parity = BTreeMap::new();
        for file in
            audit.spare.iter().filter(|it| it.is_pack() && listing.parity.contains_key(&it.name))
        {
            parity.insert(file.name, SpareFile { key: file.name.parity_key(), ..*file });
        }
        audit.spare.extend(parity.into_values());
        generation::note(client, state.manifest.generation, audit.is_rolled_back());
        client.progress.check().map(|()| audit)
    }

    /// Sorts the unlisted `packs` and `pages` into those that are spare and those that must stay.
    /// `state` lists only the packs whose files are there.
    fn sort_unlisted(
        &mut self,
        client: &Arc<Client>,
        state: &State,
        packs: &[&PackFiles],
        pages: &[&PageFile],
    ) -> Result<()> {
        let (hash, refs) = (state.manifest.hash, &state.all.refs);
        let (mut open_packs, cached) = (OpenPacks::new(client, state, None), client.cache.names());
        let listed = open_packs::as_packs(&open_packs.packs(state, &client.progress)?);
        let is_whole = self.missing.is_none();
        // While a pack is lost, a thin one that has an object may lack that object's base.
        let trusted = listed
            .iter()
            .filter(|pack| is_whole || pack.as_thin().is_none() && pack.as_large().is_none());
        let trusted = Vec::from_iter(trusted.map(|pack| &**pack));
        let contents = map_on_own_threads(packs, LARGE_AT_ONCE, |files| {
            // The compaction that retired a pack has checked that its replacement has all that
            // is needed.
            match is_whole && state.all.retired.contains_key(&files.found.name) {
                true => Ok(Contents::Spare),
                false => examine(client, files, &trusted, &open_packs, &cached),
            }
        })?;
        let recorded = map_on_own_threads(pages, SMALL_AT_ONCE, |page| {
            journal::entries_in(client, page, hash)
        })?;

        let mut suspects = Vec::new();
        for (files, contents) in packs.iter().zip(&contents) {
            if let (Contents::Own(pack), true) = (contents, self.has_removals && is_whole) {
                suspects.push((files.found.name, Arc::clone(pack)));
            }
        }
        let readable = listed.iter().chain(suspects.iter().map(|(_, pack)| pack)).cloned();
        open_packs.bases().set(readable.clone());
        let readable = PackHistory::of_packs(client, hash, readable.collect());
        let history = readable.history();

        let is_all_known = is_whole
            && !self.went_back
            && !contents.iter().any(|contents| matches!(contents, Contents::Unknown));
        let mut telling_pages = Vec::new();
        for (page, Entries { refs: its_refs, .. }) in pages.iter().zip(recorded) {
            self.ledgers.extend(its_refs.get(LEDGER));
            let file = SpareFile { name: page.name, key: page.key.clone(), written: page.written };
            if page.name.generation <= state.all.forced {
                self.spare.push(file);
            } else if is_all_known
                && self.has_removals
                && is_orphan(history, state, page, &its_refs)
            {
                self.add(journal::has_names(history, refs, &its_refs), [file]);
            } else {
                self.add(journal::is_page_kept(history, refs, &its_refs), [file]);
                telling_pages.push(its_refs);
            }
        }
        let superseded =
            superseded::find(history, refs, &telling_pages, &listed, &suspects, is_all_known)?;
        for (&&PackFiles { found, written }, contents) in packs.iter().zip(&contents) {
            let is_spare = matches!(contents, Contents::Spare) || superseded.contains(&found.name);
            let file = |&part| SpareFile { name: found.name, key: found.key(part), written };
            self.add(is_spare, found.parts().iter().map(file));
        }
        Ok(())
    }

    fn add(&mut self, is_spare: bool, files: impl IntoIterator<Item = SpareFile>) {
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
        let url = &client.url;
        let cause = match (self.check_manifest(client), self.unlisted) {
            (_, 0) => return,
            (Err(error), _) => error.to_string(),
            (Ok(()), count) => format!(
                "the manifest of {url} leaves out {count} of its packs and pages, \
                 either from an unfinished push or because it was rolled back"
            ),
        };
        let caveat = match self.has_removals {
            true => "; they may hold purged versions until that repair and the next `pack`",
            false => "",
        };
        client.notify(format!(
            "{cause}; they are kept, and `store --store {url} verify --repair` takes them in{caveat}"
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

/// Whether a page is what remains of a killed push whose pack was superseded: it names a ledger
/// that no pack of any use has, so no repair could apply it.
fn is_orphan(history: History<'_>, state: &State, page: &PageFile, its_refs: &RefMap) -> bool {
    // The pack of a push that is still under way may have arrived after the packs were listed.
    let is_overtaken = page.name.generation <= state.manifest.generation;
    is_overtaken && its_refs.get(LEDGER).is_some_and(|&ledger| !history.odb.lists(ledger))
}

/// Compares an unlisted pack with the `listed` ones. `cached` names the cache's files.
fn examine(
    client: &Arc<Client>,
    files: &PackFiles,
    listed: &[&dyn Pack],
    open_packs: &OpenPacks,
    cached: &[String],
) -> Result<Contents> {
    if !files.has(Part::Pack) {
        return Ok(Contents::Spare);
    }
    let compare = |pack: Arc<dyn Pack>| {
        let is_covered = pack.ids().all(|id| listed.iter().any(|other| other.find(&id).is_some()));
        if is_covered { Contents::Spare } else { Contents::Own(pack) }
    };
    if files.has(Part::Index) || files.found.is_thin() {
        match open_packs.open(files.found, cached).map(|pack| compare(pack)) {
            Err(error) if error.is_damage() => {}
            // A push may have been killed before it sent the table, without which no object can
            // be read by range.
            Ok(Contents::Own(_)) if !files.found.is_thin() && !files.has(Part::Table) => {}
            outcome => return outcome,
        }
    }
    let is_lone_file = !files.found.is_thin() && !files.has(Part::Index) && !files.has(Part::Table);
    Ok(match DownloadedPack::download(client, files, open_packs.bases())? {
        Some(downloaded) => compare(downloaded.files.pack),
        // It has neither an index nor a table, and does not parse: it is no pack at all.
        None if is_lone_file => Contents::Spare,
        None => Contents::Unknown,
    })
}
