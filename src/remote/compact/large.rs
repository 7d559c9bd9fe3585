//! Replaces large packs: those that are merged, and those that a removal touches.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Compaction;
use crate::error::Result;
use crate::object::IdSet;
use crate::odb::Pack;
use crate::odb::large::{LargeFile, Shelf};
use crate::packer::large::{Gather, holds_or_needs};
use crate::remote::large::place;
use crate::remote::manifest::Name;
use crate::remote::pack::RemotePack;
use crate::remote::upload::Outgoing;

/// The large packs that hold one of the `removed` objects, or a delta on one.
pub(super) fn touched_by(removed: &IdSet, packs: &[Arc<RemotePack>]) -> impl Iterator<Item = Name> {
    let is_touched = |pack: &&Arc<RemotePack>| {
        pack.as_large().is_some_and(|it| holds_or_needs(&it.file, removed))
    };
    packs.iter().filter(is_touched).map(|pack| pack.listed.name)
}

impl Compaction<'_> {
    /// One pack with the blobs of the `merged` ones among `packs`, less those that are `removed`.
    pub(super) fn merge_large(
        &self,
        packs: &[Arc<RemotePack>],
        merged: &BTreeSet<Name>,
        removed: &IdSet,
    ) -> Result<Option<Outgoing>> {
        let files = |are_merged: bool| -> Vec<Arc<LargeFile>> {
            let packs = packs.iter().filter(|it| merged.contains(&it.listed.name) == are_merged);
            packs.filter_map(|pack| Some(Arc::clone(&pack.as_large()?.file))).collect()
        };
        let (old, beside) = (files(true), files(false));
        let ids = old.iter().flat_map(|file| &file.entries).map(|entry| entry.id);
        let ids: IdSet = ids.filter(|id| !removed.contains(id)).collect();
        if ids.is_empty() {
            return Ok(None);
        }
        let source = &Arc::new(Shelf::new(old.iter().chain(&beside).cloned()));
        let (place, progress) = (&place(self.client, old[0].hash), &self.options.progress);
        let file = Gather { source, beside: &beside, place, hashes_copies: false, progress }
            .pack(&ids)?
            .file;
        let shelf = Shelf::new([&file].into_iter().chain(&beside).cloned());
        Ok(Some(Outgoing::large(file, shelf.into())))
    }
}
