//! Remembers the highest generation of the manifest that this machine has seen. A manifest with a
//! lower one has been rolled back.

use crate::error::{Error, Result};
use crate::remote::cache::GENERATION;
use crate::remote::client::Client;
use crate::remote::listing::Listing;
use crate::remote::state::State;

/// Stands for the generation while a rollback is suspected, so that every command looks again.
const SUSPECT: u64 = u64::MAX;

/// Whether the manifest may have been rolled back, so that an [`Audit`](super::Audit) is due.
/// A machine that knows the bucket makes no request for this, and any other makes one.
pub(in crate::remote) fn is_due(client: &Client, state: &mut State) -> Result<bool> {
    let remembered = seen(client);
    let reached = match remembered {
        Some(generation) => generation,
        None => match Listing::of_packs(client, state.manifest.hash, false) {
            Ok(listing) if listing.is_marked => SUSPECT,
            Ok(listing) => listing.least_generation(),
            // Access keys that may not list can still read and push.
            Err(Error::Remote { .. }) => return Ok(false),
            Err(error) => return Err(error),
        },
    };
    // Another writer may simply have published since `state` was read.
    if reached > state.manifest.generation {
        state.reread(client)?;
    }
    let now = state.manifest.generation;
    let is_due = reached > now;
    if is_due && remembered.is_some_and(|generation| generation != SUSPECT) {
        let url = &client.url;
        client.notify(format!("{url} has gone back from generation {reached} to {now}"));
    }
    note(client, now, is_due);
    Ok(is_due)
}

/// Notes a generation that this machine has published.
pub(in crate::remote) fn published(client: &Client, generation: u64) {
    if seen(client).is_some_and(|seen| seen < generation) {
        note(client, generation, false);
    }
}

pub(in crate::remote) fn seen(client: &Client) -> Option<u64> {
    str::from_utf8(&client.cache.get(GENERATION)?).ok()?.parse().ok()
}

/// Forgets what was seen, because the bucket is being made anew and starts again from 1.
pub(in crate::remote) fn forget_generation(client: &Client) {
    client.cache.remove(GENERATION);
}

pub(super) fn note(client: &Client, generation: u64, is_suspect: bool) {
    let generation = if is_suspect { SUSPECT } else { generation };
    if seen(client) != Some(generation) {
        client.cache.put(GENERATION, generation.to_string().as_bytes());
    }
}
