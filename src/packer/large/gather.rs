//! Makes one large pack of some blobs that other large packs have.
//!
//! An entry is copied as it is stored. Only an *orphan*, a delta whose base will not be there, is
//! encoded again: against the nearest blob in its chain that will, or else whole.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::object::{IdSet, ObjectId};
use crate::odb::large::{
    Earlier, Encoder, LargeFile, LargePack, Link, PendingLarge, Place, Shelf, Version, Writer,
};
use crate::odb::{Pack, Ranged, Verifier};
use crate::progress::Progress;

#[derive(Clone, Copy)]
pub(crate) struct Gather<'a> {
    /// Where the blobs are now.
    pub source: &'a Arc<Shelf>,
    /// The packs that will be beside the new one, and whose blobs it may build on.
    pub beside: &'a [Arc<LargeFile>],
    pub place: &'a Place,
    /// Whether a copied entry is hashed too. Its CRCs show that it is what was once written, which
    /// is not enough if someone else wrote it.
    pub hashes_copies: bool,
    pub progress: &'a Progress,
}

impl Gather<'_> {
    /// A verified pack of the blobs `ids`, which the source must be able to read.
    pub(crate) fn pack(self, ids: &IdSet) -> Result<PendingLarge> {
        self.pack_with(ids, &[])
    }

    /// As [`Gather::pack`], and carries some `stranded` entries over unchanged.
    pub(crate) fn pack_with(self, ids: &IdSet, stranded: &[Link]) -> Result<PendingLarge> {
        let (pack, encoded) = self.write_from_sound_entries(ids, stranded)?;
        match self.verify(&pack, ids, if self.hashes_copies { ids } else { &encoded }) {
            // The damage may be in a base, without which the new pack can do.
            Err(error) if error.is_damage() && !self.beside.is_empty() => {
                Gather { beside: &[], ..self }.pack_with(ids, stranded)
            }
            outcome => outcome.map(|()| pack),
        }
    }

    /// Begins again whenever an entry is damaged and the source has another for its blob.
    fn write_from_sound_entries(
        self,
        ids: &IdSet,
        stranded: &[Link],
    ) -> Result<(PendingLarge, IdSet)> {
        let mut source = Arc::clone(self.source);
        loop {
            let mut copying = None;
            let outcome = Gather { source: &source, ..self }.write(ids, stranded, &mut copying);
            let is_damage = outcome.as_ref().is_err_and(Error::is_damage);
            match copying.filter(|_| is_damage).map(|link| source.without(&link)) {
                Some(rest) if ids.iter().all(|id| rest.find(id).is_some()) => source = rest.into(),
                _ => return outcome,
            }
        }
    }

    /// Also returns the blobs that were encoded again. After a failure, `copying` has the entry
    /// that was being copied, if any.
    fn write(
        self,
        ids: &IdSet,
        stranded: &[Link],
        copying: &mut Option<Link>,
    ) -> Result<(PendingLarge, IdSet)> {
        let beside = self.beside.iter().flat_map(|file| &file.entries).map(|entry| entry.id);
        let there: IdSet = beside.chain(ids.iter().copied()).collect();
        let mut ids = Vec::from_iter(ids.iter().copied());
        ids.sort_by_cached_key(|id| (self.source.depth(id), *id));
        let (mut writer, mut encoded) = (Writer::new(self.place)?, IdSet::default());
        let stage = self.progress.stage("Copying large files", ids.len());
        for id in ids {
            let link = self.source.find(&id).ok_or(Error::Missing { id })?;
            let mut below = self.source.chain(link).skip(1).map(|link| link.entry().id);
            let base = below.find(|id| there.contains(id));
            if base == link.entry().base() {
                *copying = Some(link.clone());
                writer.copy(link, id).map_err(|error| error.reading(id))?;
                *copying = None;
            } else {
                self.encode(&mut writer, id, base).map_err(|error| error.reading(id))?;
                encoded.insert(id);
            }
            stage.advance(1)?;
        }
        stranded.iter().try_for_each(|link| writer.copy(link, link.entry().id))?;
        Ok((writer.finish()?, encoded))
    }

    fn encode(self, writer: &mut Writer, id: ObjectId, base: Option<ObjectId>) -> Result<()> {
        let mut version = Version::find(self.source, id)?;
        let earlier = |_: &[u8]| base.map_or(Ok(None), |base| Earlier::on_shelf(self.source, base));
        Encoder::run(writer, id, &earlier, usize::MAX, &mut |sink| {
            version.stream_from(0, &mut |bytes| self.progress.check().and_then(|()| sink(bytes)))
        })
    }

    /// Checks that each of `ids` has a whole chain among the packs that will be there, and that
    /// those to be `hashed` come back as they were.
    fn verify(self, pending: &PendingLarge, ids: &IdSet, hashed: &IdSet) -> Result<()> {
        let shelf = Shelf::new([&pending.file].into_iter().chain(self.beside).cloned());
        if let Some(&id) = ids.iter().find(|id| shelf.find(id).is_none()) {
            return Err(Error::damaged(pending.path(), "its base is missing").reading(id));
        }
        let pack = LargePack::new(Arc::clone(&pending.file), shelf.into());
        let mut layout = pack.layout()?;
        layout.retain(|placed| hashed.contains(&pack.id(placed.position)));
        let stage = self.progress.stage("Verifying", layout.len());
        let outcome = Verifier { heap_limit: 0, ..Verifier::new(self.place.hash, &stage) }
            .objects(&pack, &layout);
        // An entry that was copied faithfully was wrong where it came from.
        outcome.map_err(|error| match &error {
            Error::Damaged { id: Some(id), path, cause, .. }
                if self.hashes_copies && path == pending.path() =>
            {
                let origin = self.source.find(id).map_or(path, |link| &link.file.path);
                Error::damaged(origin, cause).reading(*id)
            }
            _ => error,
        })
    }
}
