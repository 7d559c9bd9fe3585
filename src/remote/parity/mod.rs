//! The [parity](crate::codec::parity) of the packs in a bucket.
//!
//! [`Client::send`] writes it after each pack. The manifest does not list it, so it costs a push
//! one request, and older releases pass over it. A read that meets damage gets a [`stand_in`] for
//! the file, and [`upkeep`] checks the parity, adds what is absent and restores packs from it.

mod stand_in;
mod upkeep;

use std::sync::{Arc, PoisonError, RwLock};

pub(super) use self::stand_in::{StandIns, mend_after};
pub(super) use self::upkeep::{check, cover, cover_if_bare, restore};
use super::client::Client;
use super::manifest::{Entries, Listed, Manifest, Part};
use crate::codec::parity::Share;
use crate::disk::Content;
use crate::error::{Result, unless_damaged};
use crate::object::{HashKind, ObjectId};
use crate::odb::Pack;
use crate::odb::parity::mended_copy;
use crate::odb::thin::Bases;
use crate::packer;

/// What the manifest said when it was last read.
#[derive(Default)]
pub(super) struct Known(RwLock<Arc<Facts>>);

#[derive(Default)]
struct Facts {
    hash: HashKind,
    share: Option<Share>,
    packs: Vec<Listed>,
}

impl Known {
    pub(super) fn set(&self, manifest: &Manifest, all: &Entries) {
        let packs = all.packs.values().copied().collect();
        let facts = Facts { hash: manifest.hash, share: manifest.parity, packs };
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(facts);
    }

    fn facts(&self) -> Arc<Facts> {
        Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// The share of parity that the bucket's packs get, if they get any.
    pub(super) fn share(&self) -> Option<Share> {
        Some(self.facts().share.unwrap_or(Share::DEFAULT)).filter(|&share| share != Share::NONE)
    }

    /// The share for the file `key`, if it is a pack.
    pub(super) fn share_for(&self, key: &str) -> Option<Share> {
        let file = Listed::of_file(super::cache::file_name(key), self.facts().hash);
        self.share().filter(|_| matches!(file, Some((_, Part::Pack))))
    }
}

/// A pack that has been checked against its own hash and its name.
struct Verified {
    /// Its bytes as the bucket should store them.
    stored: Arc<Content>,
    /// The same, decrypted if they are encrypted.
    text: Arc<Content>,
}

impl Verified {
    /// Returns `None` unless `stored` is the pack that `pack` names.
    fn new(client: &Client, pack: &Listed, stored: Content) -> Result<Option<Verified>> {
        let (key, hash, stored) =
            (pack.key(Part::Pack), client.parity.facts().hash, Arc::new(stored));
        let Some(text) = unless_damaged(client.bucket.unseal(&key, &stored))? else {
            return Ok(None);
        };
        let text = text.map_or_else(|| Arc::clone(&stored), Arc::new);
        let checksum = if key.ends_with(crate::odb::thin::EXTENSION) {
            let opened = packer::thin::open(&client.path(&key), &text, Bases::new(hash, None));
            unless_damaged(opened.and_then(|thin| thin.check().map(|()| thin.file.checksum)))?
        } else {
            hash.trailer_matches(&text).then(|| ObjectId::new(&text[text.len() - hash.id_len()..]))
        };
        let is_named =
            checksum.is_some_and(|checksum| client.naming.of(checksum) == pack.name.hash);
        Ok(is_named.then_some(Verified { stored, text }))
    }

    /// Downloads a pack, and returns `None` if it is damaged or absent.
    fn download(client: &Client, pack: &Listed) -> Result<Option<Verified>> {
        let stored =
            unless_damaged(client.bucket.download_stored(&pack.key(Part::Pack)))?.flatten();
        stored.map_or(Ok(None), |stored| Verified::new(client, pack, stored))
    }
}

/// What a look at a pack and its parity shows.
enum Examined {
    Sound,
    Mended(Verified),
    /// It has no parity, or is too damaged for it.
    Lost,
}

/// Downloads a pack with its parity, and mends a copy of the pack if it is damaged.
fn examine(client: &Client, pack: &Listed) -> Result<Examined> {
    let download =
        |key: &str| unless_damaged(client.bucket.download_stored(key)).map(Option::flatten);
    let Some(parity) = download(&pack.parity_key())? else { return Ok(Examined::Lost) };
    let Some(stored) = download(&pack.key(Part::Pack))? else { return Ok(Examined::Lost) };
    let mended =
        mended_copy(&client.cache.dir, &parity, stored.len() as u64, |sink| sink(&stored))?;
    // The parity may be wrong, so a pack that is sound is never compared with what it yields.
    if Verified::new(client, pack, stored)?.is_some() {
        return Ok(Examined::Sound);
    }
    let verified = mended.map(|stored| Verified::new(client, pack, stored)).transpose()?.flatten();
    Ok(verified.map_or(Examined::Lost, Examined::Mended))
}

/// Drops whatever the cache has of a pack, since it may be damaged.
fn forget_cached(client: &Client, pack: &Listed) {
    let prefix = format!("pack-{}.", pack.name);
    let names = client.cache.names();
    names.iter().filter(|name| name.starts_with(&prefix)).for_each(|it| client.cache.remove(it));
}
