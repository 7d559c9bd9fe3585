//! Checks the parity in a bucket, writes what is absent or damaged, and restores packs from it.

use std::sync::Arc;

use super::{Examined, Verified, examine, forget_cached, mend_after};
use crate::codec::parity::{Header, Parity};
use crate::error::{Error, Result, unless_damaged};
use crate::odb::Pack;
use crate::odb::parity::Findings;
use crate::remote::client::{Client, LARGE_AT_ONCE};
use crate::remote::listing::Listing;
use crate::remote::manifest::{Listed, Part};
use crate::remote::pack::RemotePack;
use crate::remote::state::State;
use crate::workers::map_on_own_threads;

/// Checks `packs`, which have been downloaded, and their parity. If that leads to a new stand-in,
/// it fails with the damage, so that the caller opens the packs again.
pub(in crate::remote) fn check(client: &Client, packs: &[Arc<RemotePack>]) -> Result<Findings> {
    let (before, mut damage, mut sound) = (client.stand_ins().count(), None, Vec::new());
    for pack in packs {
        match pack.check() {
            Err(error) if error.is_damage() => {
                mend_after(client, &error)?;
                damage = Some(error);
            }
            checked => sound.push(checked.map(|()| pack.listed)?),
        }
    }
    if let Some(error) = damage.filter(|_| client.stand_ins().count() > before) {
        return Err(error);
    }
    let mut findings = Findings::default();
    client.stand_ins().report(client, &mut findings);
    // The parity of a damaged pack cannot be compared with it.
    sound.retain(|pack| client.stand_ins().get(&pack.key(Part::Pack)).is_none());
    let intact = map_on_own_threads(&sound, LARGE_AT_ONCE, |pack| is_intact(client, pack))?;
    for (pack, _) in sound.iter().zip(&intact).filter(|(_, intact)| **intact == Some(false)) {
        findings
            .problems
            .push(Error::damaged(&client.path(&pack.parity_key()), Findings::BAD_PARITY));
    }
    if client.parity.share().is_some() {
        let bare = intact.iter().filter(|intact| intact.is_none()).count();
        findings.note_bare_packs(bare, &format!("store --store {} pack", client.url));
    }
    findings.problems = findings.problems.into_iter().map(Error::in_bucket).collect();
    Ok(findings)
}

/// Whether the parity of a pack is undamaged, and was made for that file. Returns `None` if there
/// is no parity, or if the pack has just been deleted.
fn is_intact(client: &Client, pack: &Listed) -> Result<Option<bool>> {
    let download = unless_damaged(client.bucket.download_stored(&pack.parity_key()))?;
    let (Some(bytes), key) = (download.flatten(), pack.key(Part::Pack)) else { return Ok(None) };
    let Some(parity) = Parity::parse(&bytes).filter(Parity::is_intact) else {
        return Ok(Some(false));
    };
    match unless_damaged(client.bucket.is_covered_by(&key, &parity.header))? {
        Some(true) => Ok(Some(true)),
        _ => Ok(client.bucket.stored_size(&key)?.map(|_| false)),
    }
}

/// What [`cover`] did.
#[derive(Default)]
pub(in crate::remote) struct Covered {
    /// The keys of the files that were written.
    pub written: Vec<String>,
    /// Bytes in the parity of all listed packs.
    pub bytes: u64,
}

/// Gives each listed pack the bucket's share of parity, and deletes parity that has no pack. Only
/// sizes are compared, unless the work is done `thoroughly`.
pub(in crate::remote) fn cover(
    client: &Client,
    state: &State,
    thoroughly: bool,
) -> Result<Covered> {
    let (listing, mut covered) =
        (Listing::of_packs(client, state.manifest.hash, false)?, Covered::default());
    listing.stray_parity(state).try_for_each(|key| client.bucket.delete(&key))?;
    for pack in state.all.packs.values() {
        client.progress.check()?;
        let size = listing.parity.get(&pack.name).copied();
        let Some(share) = client.parity.share() else {
            size.map_or(Ok(()), |_| client.bucket.delete(&pack.parity_key()))?;
            continue;
        };
        let Some(files) = listing.packs.get(&pack.name) else { continue };
        let fits = size == Some(Header::new(files.found.size(Part::Pack), &[], share).parity_len())
            && (!thoroughly || is_intact(client, pack)? == Some(true));
        // A damaged pack keeps the parity that it has, which may be able to mend it.
        let verified = if fits { None } else { Verified::download(client, pack)? };
        let Some(Verified { stored, .. }) = verified else {
            let (url, key) = (&client.url, pack.key(Part::Pack));
            // Another machine may just have replaced the pack.
            if !fits && !thoroughly && client.bucket.stored_size(&key)?.is_some() {
                client.notify(format!("no parity was made for {url}/{key}, since it is damaged"));
            }
            covered.bytes += size.unwrap_or(0);
            continue;
        };
        let size = client.bucket.write_parity(&pack.key(Part::Pack), &stored, share)?;
        client.count_sent(size);
        covered.bytes += size as u64;
        covered.written.push(pack.parity_key());
    }
    Ok(covered)
}

/// Writes the parity of one pack, if it should have some and has none.
pub(in crate::remote) fn cover_if_bare(client: &Client, pack: &Listed) -> Result<()> {
    if let Some(share) = client.parity.share()
        && client.bucket.stored_size(&pack.parity_key())?.is_none()
        && let Some(Verified { stored, .. }) = Verified::download(client, pack)?
    {
        client.count_sent(client.bucket.write_parity(&pack.key(Part::Pack), &stored, share)?);
    }
    Ok(())
}

/// Overwrites a damaged pack with what its parity yields, if that is the pack, and says whether it
/// did. The old file is kept in `damaged/`.
pub(in crate::remote) fn restore(client: &Client, pack: &Listed) -> Result<bool> {
    let Examined::Mended(Verified { stored, .. }) = examine(client, pack)? else {
        return Ok(false);
    };
    let key = pack.key(Part::Pack);
    client.keep_in_damaged(&key)?;
    client.bucket.write_stored(&key, &stored, &client.progress)?;
    client.count_sent(stored.len());
    forget_cached(client, pack);
    Ok(true)
}
