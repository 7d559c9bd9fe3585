//! A second record of tags and side branches, for when the manifest is lost or rolled back.
//!
//! Packs hold every snapshot, but not what it was called. So before a push publishes such a ref,
//! it writes a page with the refs in `journal/`. A push of the main branch alone writes none.
//! Once there are removals, each page also names the ledger that its refs go with.

use super::client::Client;
use super::listing::PageFile;
use super::manifest::{Entries, JOURNAL, Layer, Name, RECLAIMED};
use super::state::MAX_BYTES;
use crate::error::Result;
use crate::history::refs::{MAIN, RefMap};
use crate::history::removal::{Deletions, LEDGER, Ledger, is_history};
use crate::history::{History, RefMove};
use crate::object::{HashKind, ObjectId};

/// A page of the journal, not yet written.
pub(super) struct Record {
    pub name: Name,
    text: Vec<u8>,
}

impl Record {
    /// The record of `refs` by a writer who has read this `generation` of the manifest. There is
    /// none for the main branch alone, which a repair can find without it.
    pub(super) fn of(
        client: &Client,
        mut refs: RefMap,
        ledger: Option<ObjectId>,
        generation: u64,
    ) -> Option<Record> {
        refs.remove(RECLAIMED);
        refs.keys().find(|name| *name != MAIN)?;
        refs.extend(ledger.map(|id| (LEDGER.to_vec(), id)));
        Some(Record::new(client, Entries { refs, ..Entries::default() }, generation))
    }

    /// As [`Record::of`], for all the refs of a bucket, so that earlier pages can go.
    pub(super) fn of_all(client: &Client, all: &Entries, generation: u64) -> Option<Record> {
        let Entries { mut refs, head, forced, .. } = all.clone();
        refs.remove(RECLAIMED);
        let is_needed = forced > 0 || refs.keys().any(|name| name != MAIN);
        let entries = Entries { refs, head, forced, ..Entries::default() };
        is_needed.then(|| Record::new(client, entries, generation))
    }

    pub(super) fn new(client: &Client, entries: Entries, generation: u64) -> Record {
        let text = Layer { page: None, entries }.to_bytes();
        let hash = client.naming.of(HashKind::Sha256.checksum(&text));
        let name = Name { generation: generation + 1, hash };
        Record { name, text }
    }

    pub(super) fn write(&self, client: &Client) -> Result<()> {
        let stage = client.progress.stage("Recording refs", self.text.len());
        client.send(&format!("{JOURNAL}/page-{}", self.name), &self.text, &stage)
    }
}

/// What can still be read in a page of the journal or of a manifest.
pub(super) fn entries_in(client: &Client, page: &PageFile, hash: HashKind) -> Result<Entries> {
    let file = client.bucket.read(&page.key, MAX_BYTES)?;
    Ok(file.map(|(text, _)| Layer::salvage(&text, hash).entries).unwrap_or_default())
}

/// What a recovered ref is called if its own name is unknown or taken.
pub(super) fn spare_name(folder: &str, id: ObjectId) -> Vec<u8> {
    format!("refs/{folder}/recovered-{id:.12}").into_bytes()
}

/// Whether `refs` have all that a record of `name` at `id` could bring back.
pub(super) fn is_kept(history: History<'_>, refs: &RefMap, name: &[u8], id: ObjectId) -> bool {
    name == MAIN
        || ["heads", "tags"].iter().any(|folder| refs.get(&spare_name(folder, id)) == Some(&id))
        || matches!(history.step_to(refs, name, id), Ok(RefMove::Stay))
}

/// Whether `refs` have all that the refs of a `page` could bring back.
pub(super) fn is_page_kept(history: History<'_>, refs: &RefMap, page: &RefMap) -> bool {
    if page.get(LEDGER) == refs.get(LEDGER) {
        let mut recorded = page.iter().filter(|(name, _)| is_history(name));
        return recorded.all(|(name, &id)| is_kept(history, refs, name, id));
    }
    // A later removal has rewritten the page's refs, so only their names can be compared.
    is_older(history, page, refs) && has_names(history, refs, page)
}

/// Whether each ref of a `page` is among `refs`, or is a tag that they have deleted.
pub(super) fn has_names(history: History<'_>, refs: &RefMap, page: &RefMap) -> bool {
    let lacking = page.keys().filter(|name| is_history(name) && !refs.contains_key(*name));
    let mut lacking = lacking.peekable();
    let deletions = || Deletions::of(history, &Ledger::of(history, refs)?);
    lacking.peek().is_none() || deletions().is_ok_and(|all| lacking.all(|name| all.names(name)))
}

/// Whether `refs` are known to have every removal that a `page` has.
pub(super) fn is_older(history: History<'_>, page: &RefMap, refs: &RefMap) -> bool {
    let ledgers = Ledger::of(history, page).ok().zip(Ledger::of(history, refs).ok());
    ledgers.is_some_and(|(then, now)| then.0.is_subset(&now.0))
}
