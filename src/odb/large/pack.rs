//! A large pack among the others, as the rest of the store sees it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{LargeFile, Link, SharedShelf, Shelf, Version};
use crate::disk::{self, Spool};
use crate::error::Result;
use crate::object::{Header, Kind, ObjectId};
use crate::odb::{Cache, Object, Odb, Pack, PackFormat, Placement, Ranged, Sink};

#[derive(Clone)]
pub(crate) struct LargePack {
    pub file: Arc<LargeFile>,
    /// Where its deltas find their bases.
    pub shelf: SharedShelf,
    /// A store on this machine, from which a base is read rather than from a bucket.
    pub local: Option<Arc<Odb>>,
    /// The first entry of each id, in the order of the ids.
    by_id: Vec<Link>,
}

impl LargePack {
    /// A pack that lists all its entries, whatever is on the shelf.
    pub(crate) fn new(file: Arc<LargeFile>, shelf: SharedShelf) -> LargePack {
        LargePack { by_id: first_of_each(file.links()), file, shelf, local: None }
    }

    /// Puts the large ones among the `packs` of a folder on one shelf, unless they are on it.
    ///
    /// They then do not list their stranded entries. Packs that need each other cannot be deleted at
    /// one stroke, so a crash may leave some such entries, and that is no damage.
    pub(crate) fn shelve_together(packs: &mut [Arc<dyn Pack>]) {
        let large = || packs.iter().filter_map(|pack| pack.as_large());
        let files = Vec::from_iter(large().map(|pack| Arc::clone(&pack.file)));
        let is_complete = |shelf: Arc<Shelf>| {
            shelf.files.iter().map(Arc::as_ptr).eq(files.iter().map(Arc::as_ptr))
        };
        let first = large().next().map(|pack| &pack.shelf);
        if first
            .is_none_or(|first| is_complete(first.get()) && large().all(|it| it.shelf.is(first)))
        {
            return;
        }
        let shared = SharedShelf::from(Shelf::new(files));
        for pack in packs {
            if let Some(file) = pack.as_large().map(|large| Arc::clone(&large.file)) {
                let (mut large, shelf) = (LargePack::new(file, shared.clone()), shared.get());
                large.by_id = first_of_each(large.file.links().filter(|it| !shelf.is_stranded(it)));
                *pack = Arc::new(large);
            }
        }
    }

    pub(crate) fn version(&self, position: u32) -> Result<Version> {
        Version::open_near(&self.shelf.get(), &self.by_id[position as usize], self.local.as_deref())
    }
}

fn first_of_each(links: impl Iterator<Item = Link>) -> Vec<Link> {
    let mut links = Vec::from_iter(links);
    links.sort_by_key(|link| link.entry().id);
    links.dedup_by_key(|link| link.entry().id);
    links
}

impl Pack for LargePack {
    fn path(&self) -> &Path {
        &self.file.path
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.file.path.clone()]
    }

    fn stored_bytes(&self) -> u64 {
        self.file.len
    }

    fn count(&self) -> u32 {
        self.by_id.len() as u32
    }

    fn id(&self, position: u32) -> ObjectId {
        self.by_id[position as usize].entry().id
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        self.by_id.partition_point(|link| link.entry().id < *id) as u32
    }

    fn header(&self, position: u32) -> Result<Header> {
        Ok(self.by_id[position as usize].entry().header())
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        let mut version = self.version(position)?;
        let fits = version.header().size <= cache.heap_limit as u64;
        let heap_limit = if fits { cache.heap_limit } else { 0 };
        let mut spool = Spool::new(disk::parent(self.path()), heap_limit);
        version.stream_from(0, &mut |bytes| spool.append(bytes))?;
        Ok(Object::new(Kind::Blob, spool.finish()?))
    }

    fn stream(&self, position: u32, _: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        self.version(position)?.stream_from(0, sink)
    }

    fn ranged(&self, position: u32) -> Result<Option<Box<dyn Ranged>>> {
        Ok(Some(Box::new(self.version(position)?)))
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        Ok(self.by_id[position as usize].entry().stored())
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        let mut positions = Vec::from_iter(0..self.count());
        positions.sort_by_key(|&position| self.by_id[position as usize].number);
        let place = |position: u32| {
            let link = &self.by_id[position as usize];
            let (entry, is_earlier) =
                (link.entry(), |&base: &u32| self.by_id[base as usize].number < link.number);
            let base = entry.base().and_then(|base| self.find(&base)).filter(is_earlier);
            Placement { position, header: entry.header(), stored: entry.stored(), base }
        };
        Ok(positions.into_iter().map(place).collect())
    }

    /// The head was checked when the pack was opened.
    fn check_index(&self) -> Result<()> {
        Ok(())
    }

    fn check(&self) -> Result<()> {
        self.file.check()
    }

    fn local_format(&self) -> Option<PackFormat> {
        Some(PackFormat::Dense)
    }

    fn as_large(&self) -> Option<&LargePack> {
        Some(self)
    }
}
