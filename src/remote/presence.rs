//! Checks that the files which a manifest lists are in the bucket, each with its size.

use super::bucket::MISSING;
use super::client::{Client, SMALL_AT_ONCE};
use super::listing::Listing;
use super::manifest::Listed;
use super::state::State;
use crate::error::{Error, Result};
use crate::workers::map_on_own_threads;

/// Up to this many files are asked about one by one. A listing is one request, but it also has
/// every file that is in its grace period.
const ONE_BY_ONE: usize = 24;

/// Fails on the first of `packs`, or of the manifest's pages, that is not as it should be.
pub(super) fn check(client: &Client, state: &State, packs: &[Listed]) -> Result<()> {
    let parts = packs.iter().flat_map(|pack| pack.parts().iter().map(move |&part| (pack, part)));
    let mut files =
        Vec::from_iter(parts.map(|(pack, part)| (pack.key(part), Some(pack.size(part)))));
    if files.len() > ONE_BY_ONE {
        match Listing::of_packs(client, state.manifest.hash, true) {
            // Keys that may not list can still push.
            Err(Error::Remote { .. }) => {}
            listing => {
                let listing = listing?;
                let lacking = packs.iter().find_map(|it| Some(it.key(listing.missing_part(it)?)));
                lacking.map_or(Ok(()), |key| Err(missing(client, &key)))?;
                files.clear();
            }
        }
    }
    files.extend(state.pages.iter().map(|page| (page.page_key(), None)));
    let ask = |(key, size): &(String, Option<u64>)| match client.bucket.size(key)? {
        Some(found) if size.is_none_or(|size| size == found) => Ok(()),
        _ => Err(missing(client, key)),
    };
    map_on_own_threads(&files, SMALL_AT_ONCE, ask).map(drop)
}

pub(super) fn missing(client: &Client, key: &str) -> Error {
    Error::damaged(&client.path(key), format!("{MISSING} or has another size"))
}
