//! Deletes from the cache whatever may still hold content that has been removed from the bucket.
//!
//! The cache keeps plain copies of parts of packs. Once a purge has replaced or abandoned a pack,
//! those copies must go too, and not wait until the cache is full.

use std::collections::BTreeSet;

use super::cache::{FETCHING, FileCache, SENDING};
use super::manifest::Name;
use crate::object::HashKind;

/// The endings of the `sending-*` files that hold no content. They are what a later push needs to
/// make the server drop the parts of an abandoned upload.
const BOOKKEEPING: [&str; 2] = [".mark", ".parts"];

/// The packs of a bucket that has had removals, as its newest manifest gives them.
pub(super) struct LivePacks {
    pub hash: HashKind,
    pub packs: BTreeSet<Name>,
    pub floor: u64,
}

impl LivePacks {
    pub(super) fn scrub(&self, cache: &FileCache) {
        cache.names().iter().filter(|file| self.is_stale(file)).for_each(|file| cache.remove(file));
        cache.clear_leftovers();
    }

    fn is_stale(&self, file: &str) -> bool {
        if let Some(upload) = file.strip_prefix(SENDING) {
            // An upload is not listed yet, and may be resumed until the floor passes it. The floor
            // rises whenever removed objects are dropped.
            let name = Name::of_file(upload, self.hash);
            let can_resume = name.is_some_and(|name| name.generation >= self.floor);
            return !can_resume && !BOOKKEEPING.iter().any(|ending| file.ends_with(ending));
        }
        let copy = file.strip_prefix(FETCHING).or(file.starts_with("pack-").then_some(file));
        copy.is_some_and(|copy| {
            Name::of_file(copy, self.hash).is_none_or(|name| !self.packs.contains(&name))
        })
    }
}
