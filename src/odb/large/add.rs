//! Makes the large pack for one new blob: picks its base, and reads the blob once.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::encode::{Feed, Pick};
use super::{Earlier, Encoder, PendingLarge, Place, Shelf, Version, Writer};
use crate::codec::delta::forward::{BLOCK, Sketch};
use crate::error::{Error, Result, unless_damaged};
use crate::object::{Header, Kind, ObjectId};
use crate::odb::{Odb, Ranged, limits};
use crate::progress::Progress;
use crate::workers;

/// The smallest blob that is large has this many segments. That only matters if the threshold was
/// lowered, as it is in tests.
const LEAST_SEGMENTS: u64 = 32;

/// Where new large blobs go, and what they may build on.
pub(crate) struct Intake<'a> {
    pub place: Place,
    /// A blob is large if it has more bytes than this.
    pub threshold: u64,
    /// The blobs that may be bases.
    pub shelf: Arc<Shelf>,
    /// Has the earlier versions that are not on the shelf, or are far away there.
    pub odb: &'a Odb,
}

/// A blob that has been read.
pub(crate) struct Draft {
    pub id: ObjectId,
    /// Its pack. There is none if it is the same as a stored version, whose checksums hold.
    pub pack: Option<PendingLarge>,
    /// The packs that it cannot be read without.
    pub relies_on: Vec<PathBuf>,
}

impl Intake<'_> {
    /// Reads a blob from `input`, which is the file at `source`. `previous` is the version that it
    /// replaces. Gives `None` if a `size` is given and the blob turns out to have another.
    pub(crate) fn read(
        &self,
        (input, source): (&mut dyn Read, &Path),
        size: Option<u64>,
        previous: Option<ObjectId>,
    ) -> Result<Option<Draft>> {
        // One byte more than the size is asked for, to notice a file that has grown.
        let mut input = input.take(size.map_or(u64::MAX, |size| size + 1));
        let header = Header { kind: Kind::Blob, size: size.unwrap_or(0) };
        let (mut hasher, mut total) = (self.place.hash.object_hasher(header), 0);
        let (mut block, mut writer) = (Vec::with_capacity(BLOCK), Writer::new(&self.place)?);
        let mut encoder = Encoder::new(&mut writer, self.segment_len());
        let earlier = &|start: &[u8]| workers::off_callers_pool(|| self.earlier(previous, start));
        limits::check_new_size(header.size, source)?;
        while let len @ 1.. = input
            .by_ref()
            .take(BLOCK as u64)
            .read_to_end(&mut block)
            .map_err(Error::io("read", source))?
        {
            total += len as u64;
            limits::check_new_size(total, source)?;
            if size.is_some() {
                hasher.update(&block);
            }
            encoder.write(&block, earlier)?;
            block.clear();
        }
        if size.is_some_and(|size| size != total) {
            return Ok(None);
        }
        let (id, ending) = (hasher.finish(), Ending::of(&encoder));
        if let Some(same) = ending.same_as.filter(|&same| size.is_none() || same == id) {
            return Ok(Some(Draft { id: same, pack: None, relies_on: ending.files }));
        }
        encoder.finish(id)?;
        let mut pack = writer.finish()?;
        if size.is_none() {
            pack = self.with_true_id(&pack)?;
        } else {
            // This shows that a reader accepts the table, and the chain that it ends.
            self.open(&pack)?;
        }
        let id = pack.file.entries[0].id;
        Ok(Some(match ending.has_met_damage {
            true => Draft { id, pack: Some(self.whole(&pack)?), relies_on: Vec::new() },
            false => Draft { id, pack: Some(pack), relies_on: ending.files },
        }))
    }

    /// Encodes the blob `id` of our database. The pack has not been hashed against the id yet.
    pub(crate) fn convert(
        &self,
        id: ObjectId,
        previous: Option<ObjectId>,
        progress: &Progress,
    ) -> Result<PendingLarge> {
        let pack = self.encode(id, &|start| self.earlier(previous, start), &mut |sink| {
            self.odb.stream(id, &mut |bytes| progress.check().and_then(|()| sink(bytes))).map(drop)
        })?;
        // If the shelf has this blob already, that copy is damaged and must not be built on.
        if self.shelf.find(&id).is_some() && pack.file.entries[0].is_delta {
            self.whole(&pack)
        } else {
            Ok(pack)
        }
    }

    /// The blob of a new pack once more, with no base.
    pub(crate) fn whole(&self, pack: &PendingLarge) -> Result<PendingLarge> {
        let mut version = self.open(pack)?;
        self.encode(version.entry().id, &|_| Ok(None), &mut |sink| version.stream_from(0, sink))
    }

    /// The blob of a new pack.
    pub(crate) fn open(&self, pack: &PendingLarge) -> Result<Version> {
        let link = pack.file.links().next().expect("a new pack has an entry");
        let is_far = link.entry().base().is_some_and(|base| self.is_in_bucket(&base));
        Version::open_near(&self.shelf, &link, is_far.then_some(self.odb))
    }

    /// Whether any of the chain of a blob on the shelf would have to be fetched.
    fn is_in_bucket(&self, id: &ObjectId) -> bool {
        let mut chain = self.shelf.find(id).into_iter().flat_map(|link| self.shelf.chain(link));
        chain.any(|link| link.file.content.is_none())
    }

    fn encode(
        &self,
        id: ObjectId,
        earlier: &Pick<'_>,
        feed: &mut Feed<'_>,
    ) -> Result<PendingLarge> {
        let mut writer = Writer::new(&self.place)?;
        Encoder::run(&mut writer, id, earlier, self.segment_len(), feed)?;
        writer.finish()
    }

    /// An id starts with the size, so that of a stream is known only once it has been read back.
    fn with_true_id(&self, pack: &PendingLarge) -> Result<PendingLarge> {
        let (id, mut writer) = (self.open(pack)?.id(self.place.hash)?, Writer::new(&self.place)?);
        pack.file.links().try_for_each(|link| writer.copy(&link, id))?;
        writer.finish()
    }

    fn segment_len(&self) -> usize {
        usize::try_from(self.threshold / LEAST_SEGMENTS).unwrap_or(usize::MAX)
    }

    /// The version to compare a blob with: the `previous` one if that is large too, and otherwise
    /// any that has a similar `start`.
    fn earlier(&self, previous: Option<ObjectId>, start: &[u8]) -> Result<Option<Earlier>> {
        let on_shelf = previous.filter(|id| self.shelf.find(id).is_some());
        if let Some(id) = previous.filter(|_| on_shelf.is_none())
            && unless_damaged(self.odb.header(id))?.is_some_and(|it| it.size > self.threshold / 2)
        {
            return Earlier::elsewhere(self.odb, id);
        }
        let Some(id) = on_shelf.or_else(|| self.shelf.most_like(&Sketch::of(start))) else {
            return Ok(None);
        };
        let mut earlier = Earlier::on_shelf(&self.shelf, id)?;
        if self.is_in_bucket(&id) {
            earlier.iter_mut().try_for_each(|earlier| earlier.read_from(self.odb))?;
        }
        Ok(earlier)
    }
}

/// What the comparison with the earlier version has shown.
#[derive(Default)]
struct Ending {
    /// The earlier version, if the blob is the same.
    same_as: Option<ObjectId>,
    has_met_damage: bool,
    /// The packs that the earlier version is read from.
    files: Vec<PathBuf>,
}

impl Ending {
    fn of(encoder: &Encoder<'_>) -> Ending {
        let is_same = encoder.is_same_as_earlier();
        encoder.earlier.as_ref().map_or_else(Ending::default, |earlier| Ending {
            same_as: is_same.then_some(earlier.id),
            has_met_damage: earlier.is_damaged(),
            files: earlier.files.clone(),
        })
    }
}
