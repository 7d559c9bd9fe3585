//! The objects that go into a new pack, and where to read each one.
//!
//! An inventory may also list *anchors*. An anchor is an older version that is not packed again,
//! because the new pack starts with a copy of it or, for a push, because the bucket has it. It is
//! listed so that new versions can use it as their base.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use foldhash::HashMap;
use rayon::prelude::*;

use crate::codec::transform::{Method, Opener};
use crate::disk::{HEAP_LIMIT, Scratch};
use crate::error::{Error, Result};
use crate::object::{Header, Kind, ObjectId};
use crate::odb::gitpack::GitPack;
use crate::odb::{Cache, Object, Odb, Owner, Pack, Stash};
use crate::sort;

/// The fixed cost of packing an object, counted as this many bytes of content.
pub(super) const OBJECT_WEIGHT: u64 = 4 << 10;

/// The size of each worker's cache of the objects that it has just read, which are its likely
/// bases.
const RECENT_BYTES: usize = 192 << 10;
/// The size of each worker's cache for reading old packs. Their chains run in another order than we
/// read in, so it takes more room.
const SOURCE_BYTES: usize = 5 << 20;

/// The most opened forms that wait in temporary files, because each stage reads them again. It is
/// enough for a night's new version and its base, opened by either method.
const FORMS_IN_FILES: usize = 4;
/// The same for large objects as they are: a base and its target.
const OBJECTS_IN_FILES: usize = 2;

/// An object's number: its place in an [`Inventory`].
pub(crate) type Number = u32;

/// One object to pack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Item {
    pub id: ObjectId,
    pub kind: Kind,
    /// The size of the bytes that are packed. For an opened blob, that is the size of its opened
    /// form.
    pub size: u64,
    pub opened: Option<Opened>,
    place: Place,
    /// Set only for an anchor, to the number of deltas between it and a whole object.
    pub anchor_depth: Option<u16>,
}

/// Marks a blob that the new pack holds in its opened form.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Opened {
    /// How to open the blob. It does not apply to an anchor, which is read in the form that its
    /// pack has.
    pub method: Method,
    /// The size of the blob itself.
    pub original: u64,
}

/// Where an object is read from.
#[derive(Clone, Copy, Debug)]
enum Place {
    Packed {
        pack: u32,
        position: u32,
    },
    Loose,
    /// Whichever copy matches its hash.
    Anywhere,
}

impl Item {
    pub(super) fn anchor(id: ObjectId, header: Header, depth: u16) -> Item {
        Item { anchor_depth: Some(depth), ..Item::new(id, header, Place::Anywhere) }
    }

    fn new(id: ObjectId, Header { kind, size }: Header, place: Place) -> Item {
        Item { id, kind, size, opened: None, place, anchor_depth: None }
    }

    /// Whether the object is already packed, and is listed only to serve as a base.
    pub(super) fn is_anchor(&self) -> bool {
        self.anchor_depth.is_some()
    }

    /// Whether the object is to be encoded, which is so unless it is an anchor.
    pub(super) fn is_new(&self) -> bool {
        self.anchor_depth.is_none()
    }

    /// The size of the object itself, even if it is packed in its opened form.
    pub(super) fn original_size(&self) -> u64 {
        self.opened.map_or(self.size, |opened| opened.original)
    }

    /// A measure of the work that the object takes.
    pub(crate) fn weight(&self) -> u64 {
        self.size.saturating_add(OBJECT_WEIGHT)
    }
}

/// Cuts `work` into consecutive turns for threads to take. A turn ends once its weight is `limit`.
pub(super) fn turns<T>(work: &[T], limit: u64, weight: impl Fn(&T) -> u64) -> Vec<&[T]> {
    let mut sum = 0u64;
    let goes_on = |last: &T, _: &T| {
        sum = sum.saturating_add(weight(last));
        let is_full = sum >= limit;
        if is_full {
            sum = 0;
        }
        !is_full
    };
    work.chunk_by(goes_on).collect()
}

/// The objects to pack, all from one database.
///
/// Their content is not hashed as it is read, unless they were added with
/// [`Inventory::add_checked`]. Damage is still caught, since the finished pack is verified.
pub(crate) struct Inventory<'a> {
    pub odb: &'a Odb,
    pub items: Vec<Item>,
    /// The largest object that is read onto the heap.
    pub heap_limit: usize,
    /// A blob counts as large if it has more bytes than this.
    pub large_from: u64,
    /// The dense pack that holds the anchors, from which their opened forms are read.
    pub host: Option<Arc<dyn Pack>>,
    /// Set once the planner has read a file that a dense pack might open.
    pub met_container: Arc<AtomicBool>,
    /// The bytes to pack that are slow to make, such as opened forms, as far as they fit in memory.
    /// Any others have to be made again, unless they are among the recent ones.
    pub forms: HashMap<Number, Object>,
    recent_forms: Stash<(ObjectId, Method)>,
    recent_objects: Stash<ObjectId>,
    packs: Vec<Arc<dyn Pack>>,
    opener: Opener,
}

impl<'a> Inventory<'a> {
    pub(crate) fn new(odb: &'a Odb, heap_limit: usize) -> Self {
        let opener = Opener::new(2 * heap_limit);
        let (items, packs, met_container, forms) = Default::default();
        let recent_forms = Stash::new(FORMS_IN_FILES, 2 * heap_limit);
        Inventory {
            odb,
            items,
            heap_limit,
            large_from: HEAP_LIMIT as u64,
            host: None,
            met_container,
            forms,
            recent_forms,
            recent_objects: Stash::new(OBJECTS_IN_FILES, 0),
            packs,
            opener,
        }
    }

    /// Opens files only in ways that need no feature bits but these.
    pub(super) fn keep_to(&mut self, features: u32) {
        self.opener = Opener::new(2 * self.heap_limit).keeping_to(features);
    }

    pub(crate) fn item(&self, number: Number) -> &Item {
        &self.items[number as usize]
    }

    pub(super) fn is_large(&self, item: &Item) -> bool {
        item.kind == Kind::Blob && item.size > self.large_from
    }

    /// The large blobs, with their numbers.
    pub(super) fn large(&self) -> impl DoubleEndedIterator<Item = (Number, &Item)> {
        let numbered = self.items.iter().enumerate().map(|(at, item)| (at as Number, item));
        numbered.filter(|(_, item)| self.is_large(item))
    }

    /// Adds some of the database's own loose objects.
    pub(super) fn add_loose(&mut self, ids: &[ObjectId]) -> Result<()> {
        let odb = self.odb;
        self.add_each(ids, |id| match odb.loose().open(&id).map_err(|error| error.reading(id))? {
            Some(file) => Ok(Item::new(id, file.header, Place::Loose)),
            None => Ok(Item::new(id, odb.header(id)?, Place::Anywhere)),
        })
    }

    /// Adds objects by id, to be read from whichever copy matches its hash. That takes one more
    /// read of each now.
    pub(crate) fn add_checked(&mut self, ids: &[ObjectId]) -> Result<()> {
        let (odb, cache) = (self.odb, Cache::with_heap_limit(2 * self.heap_limit, self.heap_limit));
        self.add_each(ids, |id| {
            Ok(Item::new(id, odb.read_with(id, &cache)?.header(), Place::Anywhere))
        })
    }

    /// Adds objects by id, trusting the header of the first copy found.
    pub(crate) fn add_ids(&mut self, ids: &[ObjectId]) -> Result<()> {
        let (odb, packs, first) = (self.odb, self.odb.packs(), self.packs.len());
        self.packs.extend(packs.all.iter().cloned());
        self.add_each(ids, |id| {
            let found = packs.all.iter().zip(first as u32..).find_map(|(source, pack)| {
                source.find(&id).map(|position| Place::Packed { pack, position })
            });
            Ok(Item::new(id, odb.header(id)?, found.unwrap_or(Place::Anywhere)))
        })
    }

    /// Adds every object of a pack.
    pub(super) fn add_pack(&mut self, source: &Arc<dyn Pack>) -> Result<()> {
        let pack = self.packs.len() as u32;
        self.packs.push(Arc::clone(source));
        self.items.extend(source.layout()?.into_iter().map(|placement| {
            let position = placement.position;
            Item::new(source.id(position), placement.header, Place::Packed { pack, position })
        }));
        Ok(())
    }

    fn add_each(
        &mut self,
        ids: &[ObjectId],
        item: impl Fn(ObjectId) -> Result<Item> + Sync,
    ) -> Result<()> {
        let items = ids.par_iter().with_min_len(16).map(|&id| item(id));
        self.items.extend(items.collect::<Result<Vec<_>>>()?);
        Ok(())
    }

    /// Sorts the objects by id. Of one that was added twice, the first entry is kept.
    pub(super) fn sort(&mut self) {
        sort::by_key(&mut self.items, |item| item.id);
        self.items.dedup_by_key(|item| item.id);
        self.items.shrink_to_fit();
    }

    /// Moves the objects that are `wanted` to an inventory of their own.
    pub(super) fn split_off(&mut self, wanted: impl Fn(&ObjectId) -> bool) -> Inventory<'a> {
        let items = self.items.extract_if(.., |item| wanted(&item.id)).collect();
        Inventory { items, packs: self.packs.clone(), ..Inventory::new(self.odb, self.heap_limit) }
    }

    /// The pack that an object is read from, if that is known, and its position there.
    fn source_pack(&self, item: &Item) -> Option<(&dyn Pack, u32)> {
        match (item.place, &self.host) {
            (Place::Packed { pack, position }, _) => Some((&*self.packs[pack as usize], position)),
            (_, Some(host)) if item.is_anchor() => Some((&**host, host.find(&item.id)?)),
            _ if item.is_anchor() => {
                let mut dense = self.packs.iter().filter(|pack| pack.as_dense().is_some());
                dense.find_map(|pack| Some((&**pack, pack.find(&item.id)?)))
            }
            _ => None,
        }
    }

    /// The Git packs that objects are read from.
    pub(super) fn git_packs(&self) -> impl Iterator<Item = &GitPack> {
        self.packs.iter().filter_map(|pack| pack.as_git())
    }

    /// Whether an object comes from a Git pack.
    pub(super) fn is_in_git_pack(&self, item: &Item) -> bool {
        self.source_pack(item).is_some_and(|(pack, _)| pack.as_git().is_some())
    }

    /// Whether an object comes from a pack that holds it opened.
    pub(super) fn was_opened(&self, item: &Item) -> Result<bool> {
        let Some((pack, position)) = self.source_pack(item) else { return Ok(false) };
        Ok(pack.opened_size(position)?.is_some())
    }

    /// Returns a function that makes a reader, for each worker to call once.
    pub(crate) fn readers<'i>(&'i self) -> impl Fn() -> ItemReader<'i> + Sync {
        let sizes = self.items.iter().map(|item| item.size);
        let largest =
            sizes.filter(|&size| size <= self.heap_limit as u64).max().unwrap_or(0) as usize;

        let sources =
            if self.packs.is_empty() { RECENT_BYTES } else { SOURCE_BYTES }.max(largest * 2);
        move || ItemReader {
            inventory: self,
            recent: Cache::new(RECENT_BYTES),
            sources: Cache::with_heap_limit(sources, self.heap_limit),
            owner: Owner::unique(),
            last: None,
            dir: self.odb.pack_dir(),
        }
    }
}

/// Reads the objects of an inventory for one thread, and caches the recent ones.
pub(crate) struct ItemReader<'a> {
    inventory: &'a Inventory<'a>,
    recent: Cache,
    sources: Cache,
    owner: Owner,
    /// The object that was passed to [`ItemReader::hold`].
    last: Option<(Number, Object)>,
    /// The folder for temporary files.
    dir: PathBuf,
}

impl ItemReader<'_> {
    /// Keeps one object, whatever its size, because it is the likeliest base of the next.
    pub(crate) fn hold(&mut self, number: Number, object: Object) {
        self.last = Some((number, object));
    }

    /// The bytes to pack for an object: its opened form if it is marked as opened, or else its
    /// content.
    pub(crate) fn read(&self, number: Number) -> Result<Object> {
        if let Some((_, object)) = self.last.as_ref().filter(|(held, _)| *held == number) {
            return Ok(object.clone());
        }
        if let Some(form) = self.inventory.forms.get(&number) {
            return Ok(form.clone());
        }
        let key = u64::from(number);
        if let Some((_, object)) = self.recent.first_of(self.owner, std::iter::once(key)) {
            return Ok(object);
        }
        let item = self.inventory.item(number);
        let object = match item.opened {
            Some(opened) => self.open(number, opened.method)?,
            None => Some(self.fetch(item).map_err(|error| error.reading(item.id))?),
        };
        let header = Header { kind: item.kind, size: item.size };
        let Some(object) = object.filter(|object| object.header() == header) else {
            let dir = &self.inventory.odb.loose().dir;
            return Err(Error::damaged(dir, "its copies differ").reading(item.id));
        };
        self.recent.put(self.owner, key, &object);
        Ok(object)
    }

    /// The opened form of a blob, or `None` if it does not open. If the old pack holds the blob
    /// opened by the same `method`, that form is read rather than made again.
    pub(super) fn open(&self, number: Number, method: Method) -> Result<Option<Object>> {
        let (item, recent) = (self.inventory.item(number), &self.inventory.recent_forms);
        if let Some(form) = recent.get(&(item.id, method)) {
            return Ok(Some(form));
        }
        let form = self.open_anew(item, method)?;
        Ok(form.inspect(|form| recent.put((item.id, method), form)))
    }

    fn open_anew(&self, item: &Item, method: Method) -> Result<Option<Object>> {
        let is_kept = item.is_anchor() && self.inventory.host.is_some();
        let blame = |error: Error| error.reading(item.id);
        if let Some((pack, position)) = self.inventory.source_pack(item)
            && let Some(form) = pack.read_opened(position, &self.sources).map_err(blame)?
            && (is_kept || self.inventory.opener.would_make(&form.data, method))
        {
            return Ok(Some(form));
        }
        let (file, scratch) = (self.fetch(item).map_err(blame)?, self.scratch());
        let mut spool = scratch.spool();
        let opened = self.inventory.opener.open(&file.data, method, &scratch, &mut spool);
        let opened = opened.map_err(scratch.failure())?;
        opened.map(|_| Ok(Object::new(file.kind, spool.finish()?))).transpose()
    }

    pub(super) fn scratch(&self) -> Scratch<'_> {
        Scratch { dir: &self.dir, heap_limit: self.inventory.heap_limit }
    }

    /// The object itself. A large one is kept, since it may have been rebuilt from its opened form.
    fn fetch(&self, item: &Item) -> Result<Object> {
        let Inventory { recent_objects, heap_limit, .. } = self.inventory;
        if item.original_size() <= *heap_limit as u64 {
            return self.fetch_anew(item);
        }
        let kept = recent_objects.get(&item.id);
        kept.map_or_else(|| self.fetch_anew(item).inspect(|it| recent_objects.put(item.id, it)), Ok)
    }

    /// The object itself, from where the inventory found it.
    fn fetch_anew(&self, item: &Item) -> Result<Object> {
        let Inventory { odb, packs, heap_limit, .. } = self.inventory;
        let loose = match item.place {
            Place::Packed { pack, position } => {
                return packs[pack as usize].read(position, &self.sources);
            }
            Place::Loose => odb.loose().open(&item.id)?,
            Place::Anywhere => None,
        };
        loose.map_or_else(|| odb.read_with(item.id, &self.sources), |file| file.read(*heap_limit))
    }
}
