//! What every kind of pack offers to the rest of the store.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::cache::Cache;
use super::dense::{DensePack, Ids};
use super::format::PackFormat;
use super::gitpack::GitPack;
use super::large::LargePack;
use super::ranged::Ranged;
use super::thin::ThinPack;
use crate::disk::Content;
use crate::error::{Error, Result};
use crate::object::commit::{self, Commit};
use crate::object::tree::Entries;
use crate::object::{HashKind, Header, Kind, ObjectId};

/// Receives an object's content a chunk at a time.
pub(crate) type Sink<'a> = dyn FnMut(&[u8]) -> Result<()> + 'a;

/// An object's kind and content. Cloning shares the content.
#[derive(Clone)]
pub(crate) struct Object {
    pub kind: Kind,
    pub data: Arc<Content>,
}

impl Object {
    pub(crate) fn new(kind: Kind, data: Content) -> Object {
        Object { kind, data: Arc::new(data) }
    }

    pub(crate) fn header(&self) -> Header {
        Header { kind: self.kind, size: self.data.len() as u64 }
    }

    /// The content, copied only if it is shared or mapped.
    pub(crate) fn into_vec(self) -> Vec<u8> {
        Arc::try_unwrap(self.data).map_or_else(|shared| shared.to_vec(), Content::into_vec)
    }

    /// Whether the content follows the grammar of its kind.
    pub(crate) fn is_well_formed(&self, hash: HashKind) -> bool {
        match self.kind {
            Kind::Blob => true,
            Kind::Tree => Entries::new(&self.data, hash).all(|entry| entry.is_ok()),
            Kind::Commit => Commit::parse(&self.data, hash).is_ok(),
            Kind::Tag => commit::tag_target(&self.data, hash).is_ok(),
        }
    }

    /// Returns the object if it hashes to `id`. Otherwise the error names `file` as damaged.
    pub(crate) fn checked(self, hash: HashKind, id: ObjectId, file: &Path) -> Result<Object> {
        check_id(hash.object_id(self.kind, &self.data), id, file)?;
        Ok(self)
    }
}

/// Whether each object hashes to its id. Several objects are hashed side by side, which is quicker
/// than one at a time.
pub(super) fn are_sound<'a>(
    hash: HashKind,
    objects: impl Iterator<Item = &'a (ObjectId, Object)> + Clone,
) -> impl Iterator<Item = bool> {
    let contents = objects.clone().map(|(_, object)| (object.kind, &object.data[..]));
    let found = hash.object_ids(&contents.collect::<Vec<_>>());
    objects.zip(found).map(|((id, _), found)| *id == found)
}

pub(super) fn check_id(found: ObjectId, id: ObjectId, file: &Path) -> Result<()> {
    if found == id {
        return Ok(());
    }
    Err(Error::damaged(file, format!("its content hashes to {found}")).reading(id))
}

/// How one object is stored in its pack.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placement {
    /// The object's position in id order.
    pub position: u32,
    pub header: Header,
    /// Its share of the pack's bytes.
    pub stored: u64,
    /// The position of the object that it is a delta against.
    pub base: Option<u32>,
}

/// An immutable set of objects. A *position* counts them in id order, from 0.
///
/// Reads do not check the hash; the caller does, with [`Object::checked`].
pub(crate) trait Pack: Send + Sync {
    /// The file that holds the objects.
    fn path(&self) -> &Path;

    /// The pack's files, in the order in which it is safe to delete them. Some may not exist.
    fn files(&self) -> Vec<PathBuf>;

    /// Bytes in the pack and its index.
    fn stored_bytes(&self) -> u64;

    fn count(&self) -> u32;

    /// The id at a position. A dense index keeps only the start of some ids, and works the rest out
    /// from the object. If damage prevents that, this returns the start followed by zeros.
    fn id(&self, position: u32) -> ObjectId;

    /// As [`Pack::id`], but fails on such damage.
    fn exact_id(&self, position: u32) -> Result<ObjectId> {
        Ok(self.id(position))
    }

    /// Every id, in order.
    fn ids(&self) -> Box<dyn Iterator<Item = ObjectId> + '_> {
        Box::new((0..self.count()).map(|position| self.id(position)))
    }

    /// The first position whose id is not less than `id`, or the count.
    fn lower_bound(&self, id: &ObjectId) -> u32;

    fn find(&self, id: &ObjectId) -> Option<u32> {
        Some(self.lower_bound(id)).filter(|&at| at < self.count() && self.id(at) == *id)
    }

    /// Fails if a search from `lowest` on could have missed an id that is `wanted`, because the
    /// index has only the start of that id and its object is damaged.
    fn check_search(&self, _lowest: &ObjectId, _wanted: &dyn Fn(&ObjectId) -> bool) -> Result<()> {
        Ok(())
    }

    fn header(&self, position: u32) -> Result<Header>;

    fn read(&self, position: u32, cache: &Cache) -> Result<Object>;

    /// As [`Pack::read`], but gives `None` for an object of more than `limit` bytes.
    fn read_up_to(&self, position: u32, cache: &Cache, limit: u64) -> Result<Option<Object>> {
        (self.header(position)?.size <= limit).then(|| self.read(position, cache)).transpose()
    }

    /// Hands over the content without holding all of it, where the format allows.
    fn stream(&self, position: u32, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        sink(&self.read(position, cache)?.data)
    }

    /// Opens an object for reading by range, if that can be done without rebuilding all of it.
    fn ranged(&self, _position: u32) -> Result<Option<Box<dyn Ranged>>> {
        Ok(None)
    }

    /// Looks for the damage that would make [`Pack::stream`] hand over wrong bytes before it fails.
    /// Bytes that have been handed over cannot be mended.
    fn check_before_streaming(&self, _position: u32) -> Result<()> {
        self.check_index()
    }

    /// Bytes in the pack's parity.
    fn parity_bytes(&self) -> Result<u64> {
        Ok(super::parity::size_for(self.path()))
    }

    /// Bytes that one object takes in the pack.
    fn stored_size(&self, position: u32) -> Result<u64>;

    /// Every object, in an order that is quick to read in, with each one soon after its base.
    fn layout(&self) -> Result<Vec<Placement>>;

    /// Checks the index alone. Until it passes, an id that is not found may still be here.
    fn check_index(&self) -> Result<()>;

    /// Checks every checksum of the pack and its index.
    fn check(&self) -> Result<()>;

    /// The format of a pack that is on this machine and can be part of a store. It is `None` for a
    /// pack that is read from a bucket, and for a thin pack.
    fn local_format(&self) -> Option<PackFormat> {
        None
    }

    /// The range of the pack's file that holds an object: its entry, or the block that it is in.
    /// It is `None` where [`Pack::local_format`] is.
    fn bytes_of(&self, _object: &Placement) -> Result<Option<Range<u64>>> {
        Ok(None)
    }

    /// Whether the index on disk is damaged, so that one was rebuilt in memory to open the pack.
    fn has_stand_in_index(&self) -> bool {
        false
    }

    /// A new index that keeps as much of each id as `ids` says, or `None` if the pack's own index
    /// does so already. Only a dense index ever keeps less than whole ids.
    fn index_with(&self, _ids: Ids) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    /// The size of a blob's opened form, if a dense pack holds the blob in that form.
    fn opened_size(&self, _position: u32) -> Result<Option<u64>> {
        Ok(None)
    }

    /// A blob's opened form, if a dense pack holds the blob in that form.
    fn read_opened(&self, _position: u32, _cache: &Cache) -> Result<Option<Object>> {
        Ok(None)
    }

    /// The pack as a [`GitPack`], for the packer to copy its entries without inflating them.
    /// Anything that can be asked of every format should be a method of this trait instead.
    fn as_git(&self) -> Option<&GitPack> {
        None
    }

    /// The pack as a [`ThinPack`], for following its deltas into the other packs of a bucket.
    fn as_thin(&self) -> Option<&ThinPack> {
        None
    }

    /// The pack as a [`LargePack`], for following its deltas into other packs and for copying them.
    fn as_large(&self) -> Option<&LargePack> {
        None
    }

    /// The pack as a [`DensePack`], for the packer to copy its blocks without decoding them.
    fn as_dense(&self) -> Option<&DensePack> {
        None
    }
}
