//! The files that a bucket really holds, whatever its manifest says.

use std::collections::BTreeMap;

use super::client::{Client, SMALL_AT_ONCE};
use super::manifest::{JOURNAL, Listed, Name, PACKS, PAGES, Part};
use super::state::State;
use crate::error::Result;
use crate::object::HashKind;
use crate::workers::map_on_own_threads;

/// An empty file that says that the manifest was found rolled back, and is not yet repaired.
/// It lies among the packs, so that one listing finds all the signs of a rollback.
pub(super) const ROLLBACK_MARK: &str = "packs/rolled-back";

/// The files of one pack.
#[derive(Clone, Copy)]
pub(super) struct PackFiles {
    /// The pack as its files describe it. A part that is absent has size 0, and the formats `dense`
    /// and `max` cannot be told apart.
    pub found: Listed,
    /// When the last of them was written, in seconds since 1970.
    pub written: u64,
}

impl PackFiles {
    pub(super) fn has(&self, part: Part) -> bool {
        self.found.size(part) > 0
    }
}

/// A page of the manifest or of the journal.
pub(super) struct PageFile {
    pub name: Name,
    pub key: String,
    pub written: u64,
}

#[derive(Default)]
pub(super) struct Listing {
    pub packs: BTreeMap<Name, PackFiles>,
    /// Newest first.
    pub pages: Vec<PageFile>,
    /// The size of each file of parity, by the name of its pack.
    pub parity: BTreeMap<Name, u64>,
    pub is_marked: bool,
}

impl Listing {
    /// Lists packs and pages. Files that a store would not have written are passed over.
    pub(super) fn read(client: &Client, hash: HashKind) -> Result<Listing> {
        let mut listing = Listing::of_packs(client, hash, true)?;
        for folder in [PAGES, JOURNAL] {
            for file in client.bucket.list(folder)? {
                let (key, written) = (format!("{folder}/{}", file.name), file.time);
                let name = Name::of_file(&file.name, hash);
                listing.pages.extend(name.map(|name| PageFile { name, key, written }));
            }
        }
        listing.pages.sort_by_key(|page| std::cmp::Reverse(page.name));
        Ok(listing)
    }

    /// Lists only the packs. An encrypted file is larger than its text. With `exact`, the sizes are
    /// those of the texts, which may take a request for each file's header.
    pub(super) fn of_packs(client: &Client, hash: HashKind, exact: bool) -> Result<Listing> {
        let (mut listing, files) = (Listing::default(), client.bucket.list(PACKS)?);
        listing.is_marked = files.iter().any(|it| format!("{PACKS}/{}", it.name) == ROLLBACK_MARK);
        for file in &files {
            let is_parity = |name: &Name| name.parity_key() == format!("{PACKS}/{}", file.name);
            let name = Name::of_file(&file.name, hash).filter(is_parity);
            listing.parity.extend(name.map(|name| (name, file.size)));
        }
        let files =
            files.iter().filter_map(|file| Some((file, Listed::of_file(&file.name, hash)?)));
        let files = Vec::from_iter(files);
        let at_once = if exact && client.bucket.vault.is_encrypted() { SMALL_AT_ONCE } else { 1 };
        let sizes = map_on_own_threads(&files, at_once, |(file, (pack, part))| match exact {
            true => client.bucket.size_of_listed(&pack.key(*part), file.size),
            false => Ok(file.size),
        })?;
        for ((file, (found, part)), size) in files.into_iter().zip(sizes) {
            let files = listing.packs.entry(found.name).or_insert(PackFiles { found, written: 0 });
            // A table has the same ending in every format, so it tells nothing of the pack's.
            if part != Part::Table {
                files.found.format = found.format;
            }
            files.found.sizes[part as usize] = size;
            files.written = files.written.max(file.time);
        }
        Ok(listing)
    }

    /// A generation that the manifest must have reached, for these files to be there.
    pub(super) fn least_generation(&self) -> u64 {
        // A pack is named for the manifest that its writer read, and a page for the next one.
        let pages = self.pages.iter().map(|page| page.name.generation.saturating_sub(1));
        self.packs.keys().map(|name| name.generation).chain(pages).max().unwrap_or(0)
    }

    /// The keys of the parity whose pack has gone. Older releases leave it behind, and it must not
    /// stay, since it may give away part of what was purged.
    pub(super) fn stray_parity(&self, state: &State) -> impl Iterator<Item = String> {
        let is_needed =
            |name: &Name| state.all.packs.contains_key(name) || self.packs.contains_key(name);
        self.parity.keys().filter(move |name| !is_needed(name)).map(|name| name.parity_key())
    }

    /// The first file of a listed pack that is absent or has another size.
    pub(super) fn missing_part(&self, pack: &Listed) -> Option<Part> {
        let size = |part| self.packs.get(&pack.name).map(|files| files.found.size(part));
        pack.parts().iter().copied().find(|&part| size(part) != Some(pack.size(part)))
    }
}
