//! The files that a bucket really holds, whatever its manifest says.

use std::collections::BTreeMap;

use super::client::Client;
use super::manifest::{JOURNAL, Listed, Name, PACKS, PAGES, Part};
use crate::error::Result;
use crate::object::HashKind;
use crate::odb::PackFormat;

/// An empty file that says that the manifest was found rolled back, and is not yet repaired.
/// It lies among the packs, so that one listing finds all the signs of a rollback.
pub(super) const ROLLBACK_MARK: &str = "packs/rolled-back";

/// The files of one pack.
#[derive(Clone, Copy)]
pub(super) struct PackFiles {
    /// A part that is absent has size 0. The two dense formats are not told apart.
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
    pub is_marked: bool,
}

impl Listing {
    /// Lists packs and pages. Files that a store would not have written are passed over.
    pub(super) fn read(client: &Client, hash: HashKind) -> Result<Listing> {
        let mut listing = Listing::of_packs(client, hash)?;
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

    /// Lists only the packs.
    pub(super) fn of_packs(client: &Client, hash: HashKind) -> Result<Listing> {
        let mut listing = Listing::default();
        for file in client.bucket.list(PACKS)? {
            let key = format!("{PACKS}/{}", file.name);
            listing.is_marked |= key == ROLLBACK_MARK;
            let Some(name) = Name::of_file(&file.name, hash) else { continue };
            let mut kinds = [PackFormat::Git, PackFormat::Dense].into_iter().flat_map(|format| {
                Part::ALL.map(|part| (Listed { name, format, sizes: [0; 3] }, part))
            });
            let Some((found, part)) = kinds.find(|(pack, part)| pack.key(*part) == key) else {
                continue;
            };
            let files = listing.packs.entry(name).or_insert(PackFiles { found, written: 0 });
            if part != Part::Table {
                files.found.format = found.format;
            }
            files.found.sizes[part as usize] = file.size;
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

    /// The first file of a listed pack that is absent or has another size.
    pub(super) fn missing_part(&self, pack: &Listed) -> Option<Part> {
        let size = |part| self.packs.get(&pack.name).map(|files| files.found.size(part));
        Part::ALL.into_iter().find(|&part| size(part) != Some(pack.size(part)))
    }
}
