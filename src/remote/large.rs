//! Makes the [large packs](crate::odb::large) that a push, a repair or a compaction sends.

use std::sync::Arc;

use super::cache::DISK;
use super::client::Client;
use super::upload::Outgoing;
use crate::codec::features::LARGE;
use crate::error::Result;
use crate::object::{HashKind, IdSet};
use crate::odb::Odb;
use crate::odb::large::{Intake, LargeFile, Place, Shelf};
use crate::packer::large::{self, Gather};
use crate::packer::{PackFormat, PackOptions};

/// A pack of this size is sent as it is, if the bucket lacks all of it. The entries of smaller ones
/// are gathered into one, which saves requests.
const SENT_AS_IT_IS: u64 = 1 << 20;

/// Where packs are made on their way to a bucket.
pub(super) fn place(client: &Client, hash: HashKind) -> Place {
    Place { disk: DISK, dir: client.cache.dir.clone(), hash }
}

/// Takes the large blobs of `source` out of `lacking`, and returns the packs that hold them. Their
/// deltas may build on what the bucket has, which is `held`.
///
/// A blob that is in Git's format here is encoded now, if it is over a given `threshold`.
pub(super) fn packs_for(
    client: &Client,
    (source, lacking): (&Odb, &mut IdSet),
    held: &Shelf,
    threshold: Option<u64>,
    options: &PackOptions,
) -> Result<Vec<Outgoing>> {
    if options.features & LARGE == 0 || options.format.is_some_and(|it| it != PackFormat::Dense) {
        return Ok(Vec::new());
    }
    let (place, ours) = (place(client, source.hash), Shelf::of_packs(&source.packs().all));
    let mut files = ours.files;
    if let Some(threshold) = threshold {
        let around = Vec::from_iter(lacking.iter().copied());
        let blobs = large::ordinary_large_blobs(source, &around, threshold)?;
        let intake = &mut Intake {
            place: place.clone(),
            threshold,
            shelf: Arc::new(held.clone()),
            odb: source,
        };
        large::convert(intake, (&blobs, &around), options, |pack| {
            files.push(pack.file);
            Ok(())
        })?;
    }
    let both = Arc::new(Shelf::new(files.iter().chain(&held.files).cloned()));
    let for_transforms = large::for_transforms(&both);
    let mut ids: IdSet = files.iter().flat_map(|file| &file.entries).map(|it| it.id).collect();
    ids.retain(|id| {
        lacking.contains(id) && both.find(id).is_some() && !for_transforms.contains(id)
    });
    lacking.retain(|id| !ids.contains(id));

    let (mut beside, mut sent) = (held.files.clone(), Vec::new());
    let is_wanted_whole =
        |file: &LargeFile, ids: &IdSet| file.entries.iter().all(|it| ids.contains(&it.id));
    files.sort_by_key(|file| file.entries.iter().map(|entry| both.depth(&entry.id)).min());
    for file in files.into_iter().filter(|it| it.len >= SENT_AS_IT_IS && it.content.is_some()) {
        if is_wanted_whole(&file, &ids)
            && can_be_read_beside(&file, &beside)
            && file.check().is_ok()
        {
            file.entries.iter().for_each(|entry| _ = ids.remove(&entry.id));
            beside.push(Arc::clone(&file));
            sent.push(file);
        }
    }
    if !ids.is_empty() {
        let (place, progress) = (&place, &options.progress);
        let gather =
            Gather { source: &both, beside: &beside, place, hashes_copies: false, progress };
        sent.push(gather.pack(&ids)?.file);
    }
    let shelf = Shelf::new(sent.iter().chain(&held.files).cloned());
    Ok(sent.into_iter().map(|file| Outgoing::large(file, shelf.clone().into())).collect())
}

fn can_be_read_beside(file: &Arc<LargeFile>, others: &[Arc<LargeFile>]) -> bool {
    let shelf = Shelf::new(others.iter().chain([file]).cloned());
    file.entries.iter().all(|entry| shelf.find(&entry.id).is_some())
}
