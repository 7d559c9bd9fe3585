//! Checks that the files which a manifest lists are in the bucket, each with its size, and have
//! not been archived.

use super::bucket::MISSING;
use super::client::{Client, SMALL_AT_ONCE};
use super::listing::Listing;
use super::manifest::{Listed, Part};
use super::state::State;
use crate::error::{Error, Result};
use crate::workers::map_on_own_threads;

/// Up to this many files are asked about one by one. A listing is only one request, but a long one:
/// it also has every replaced file that is still in its grace period.
const ONE_BY_ONE: usize = 24;

/// Fails on the first of `packs`, or of the manifest's pages, that is not as it should be.
pub(super) fn check(client: &Client, state: &State, packs: &[Listed]) -> Result<()> {
    let mut files = Vec::from_iter(packs.iter().flat_map(keys_and_sizes));
    if files.len() > ONE_BY_ONE && check_by_listing(client, state, packs)? {
        // The listing does not tell which files are archived. Lifecycle rules go by age and size,
        // so the oldest pack and the largest are asked about.
        let oldest = packs.iter().min_by_key(|pack| pack.name);
        let largest = packs.iter().max_by_key(|pack| pack.size(Part::Pack));
        let sample = oldest.into_iter().chain(largest);
        files = sample.flat_map(|pack| keys_and_sizes(pack).take(1)).collect();
        files.dedup();
    }
    files.extend(state.pages.iter().map(|page| (page.page_key(), None)));
    let ask = |(key, size): &(String, Option<u64>)| match client.bucket.size(key)? {
        Some(found) if size.is_none_or(|size| size == found) => Ok(()),
        _ => Err(missing(client, key)),
    };
    map_on_own_threads(&files, SMALL_AT_ONCE, ask).map(drop)
}

fn keys_and_sizes(pack: &Listed) -> impl Iterator<Item = (String, Option<u64>)> {
    pack.parts().iter().map(|&part| (pack.key(part), Some(pack.size(part))))
}

/// Checks `packs` against a listing. Returns `false` if the access keys may not list, which does
/// not keep them from pushing.
fn check_by_listing(client: &Client, state: &State, packs: &[Listed]) -> Result<bool> {
    let listing = match Listing::of_packs(client, state.manifest.hash, true) {
        Err(Error::Remote { .. }) => return Ok(false),
        listing => listing?,
    };
    let lacking = packs.iter().find_map(|pack| Some(pack.key(listing.missing_part(pack)?)));
    lacking.map_or(Ok(true), |key| Err(missing(client, &key)))
}

pub(super) fn missing(client: &Client, key: &str) -> Error {
    Error::damaged(&client.path(key), format!("{MISSING} or has another size"))
}
