//! Reads many versions quickly, for searches that only look through the content and never store or
//! restore it.
//!
//! Hashing a version costs several times as much as rebuilding it, and a pack is often a hundredth
//! the size of its versions. So a pack on this machine is hashed once, with its index, in place of
//! each object read from it. That finds any damage since the pack was written and verified. All
//! other objects are hashed as usual.

use std::ops::Range;
use std::sync::Arc;

use super::{Cache, Object, Odb, Pack};
use crate::error::Result;
use crate::object::ObjectId;

/// How many objects are looked at to estimate the bytes that will be read from a pack.
const SAMPLES: usize = 16;

/// A cache holds this many versions, within these bytes. Keeping it small lets it stay in the
/// processor's own cache.
const CACHED_VERSIONS: usize = 16;
const CACHE_BYTES: Range<usize> = 1 << 20..128 << 20;

/// A cache for the versions of one file, which grows with their size.
pub(crate) struct VersionCache {
    cache: Cache,
    room: usize,
}

impl Default for VersionCache {
    fn default() -> Self {
        VersionCache { cache: Cache::new(CACHE_BYTES.start), room: CACHE_BYTES.start }
    }
}

/// A reader for one set of objects.
pub(crate) struct BulkReader<'a> {
    odb: &'a Odb,
    /// The packs whose checksums were found to hold.
    sound: Vec<Arc<dyn Pack>>,
}

impl<'a> BulkReader<'a> {
    /// Prepares to read `ids`. A pack is hashed whole if it is less than half the size of the
    /// objects that will come from it.
    pub(crate) fn new(odb: &'a Odb, ids: &[ObjectId]) -> Self {
        let step = ids.len().div_ceil(SAMPLES).max(1);
        let is_worth_checking = |pack: &dyn Pack| {
            let sizes = ids
                .iter()
                .step_by(step)
                .filter_map(|id| Some(pack.header(pack.find(id)?).ok()?.size));
            sizes.fold(0, u64::saturating_add).saturating_mul(step as u64) > 2 * pack.stored_bytes()
        };
        let mut sound = odb.packs().all.clone();
        sound.retain(|pack| {
            pack.local_format().is_some()
                && pack.as_large().is_none()
                && is_worth_checking(&**pack)
                && pack.check().is_ok()
        });
        BulkReader { odb, sound }
    }

    pub(crate) fn read(&self, id: ObjectId, versions: &mut VersionCache) -> Result<Object> {
        let VersionCache { cache, room } = versions;
        let found = self.sound.iter().find_map(|pack| pack.read(pack.find(&id)?, cache).ok());
        let object = found.map_or_else(|| self.odb.read_with(id, cache), Ok)?;
        let wanted = object.data.len().saturating_mul(CACHED_VERSIONS).min(CACHE_BYTES.end);
        if wanted > *room + *room / 2 {
            (*cache, *room) = (Cache::new(wanted), wanted);
        }
        Ok(object)
    }
}
