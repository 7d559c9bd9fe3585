//! Decides from the heads of large packs which to merge, what a removal frees, and which blobs the
//! planner should have.

use std::cmp::Reverse;

use crate::object::{IdSet, ObjectId};
use crate::odb::large::{LargeFile, Link, Shelf};

/// Packs are merged this many at a time, or more. Fewer means less to open for a read, and more
/// copying.
const MERGED_AT_ONCE: usize = 8;
/// A merge must make a pack this many times the size of the largest that goes into it. So a whole
/// version is not copied for the sake of a few deltas, and no byte is copied often.
const GROWTH: u64 = 3;
/// A pack of this size is left alone.
const BIG_ENOUGH: u64 = 256 << 20;

/// The packs that are due to be merged into one, which may be none.
pub(crate) fn to_merge<T>(mut packs: Vec<T>, size: impl Fn(&T) -> u64) -> Vec<T> {
    packs.retain(|pack| size(pack) < BIG_ENOUGH);
    packs.sort_by_key(&size);
    let mut total: u64 = packs.iter().map(&size).sum();
    while let Some(largest) = packs.pop_if(|largest| size(largest) * GROWTH > total) {
        total -= size(&largest);
    }
    if packs.len() >= MERGED_AT_ONCE { packs } else { Vec::new() }
}

/// Whether a pack has to be replaced if the blobs `ids` go.
pub(crate) fn holds_or_needs(file: &LargeFile, ids: &IdSet) -> bool {
    let mut named = file.entries.iter().flat_map(|entry| [Some(entry.id), entry.base()]).flatten();
    named.any(|id| ids.contains(&id))
}

/// About how many bytes it frees to drop the blobs `ids`. A whole blob frees none if a delta that
/// stays builds on it, since that delta then becomes whole.
pub(crate) fn freed_by(shelf: &Shelf, ids: &IdSet) -> u64 {
    let staying = shelf.links().filter(|link| !ids.contains(&link.entry().id));
    let orphans = staying.filter(|link| link.entry().base().is_some_and(|id| ids.contains(&id)));
    let root = |link| Some(shelf.chain(link).last()?.entry().id);
    let needed: IdSet = orphans.filter_map(root).collect();
    let entries = shelf.files.iter().flat_map(|file| &file.entries);
    let going = entries.filter(|entry| ids.contains(&entry.id) && !needed.contains(&entry.id));
    going.map(|entry| entry.stored()).sum()
}

/// The blobs that are better left to the planner, whose transforms may shrink their deltas.
///
/// Those are the poor deltas, together with the whole blob that they began with. But a blob stays
/// if a good delta builds on it, and so does a single poor delta after good ones: one unusual night
/// must not take a file off the quick path.
pub(crate) fn for_transforms(shelf: &Shelf) -> IdSet {
    let mut entries = Vec::from_iter(shelf.links().map(Link::entry));
    entries.sort_by_key(|entry| Reverse((shelf.depth(&entry.id), entry.serial, entry.id)));
    // Deltas come before their bases here, so `pinned` is complete when a base is reached.
    let (mut free, mut pinned) = (IdSet::default(), IdSet::default());
    for entry in &entries {
        if (entry.is_poor || !entry.is_delta) && !pinned.contains(&entry.id) {
            free.insert(entry.id);
        } else {
            pinned.extend(entry.base());
        }
    }
    let mut going = IdSet::default();
    for entry in entries.iter().filter(|entry| entry.is_poor && free.contains(&entry.id)) {
        let is_free = |id: &ObjectId| free.contains(id);
        if entry.base().is_none_or(|base| is_free(&base)) {
            going.insert(entry.id);
            going.extend(entry.previous.filter(is_free));
        }
    }
    going
}
