//! Stores the large blobs of a batch in [large packs](crate::odb::large), one for each.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Batch, lock};
use crate::disk;
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::odb::large::{Draft, Intake, PendingLarge, Place, Shelf};
use crate::odb::lookup::Stored;
use crate::odb::{Ranged, Repository};
use crate::workers;

impl Batch<'_> {
    /// Stores a blob of over `threshold` bytes from `input`, in a store that is dense. `previous`
    /// is the version that it replaces. Gives `None` if it turns out not to have a given `size`.
    pub(crate) fn put_large(
        &self,
        (repository, threshold): (&Repository, u64),
        input: (&mut dyn Read, &Path),
        size: Option<u64>,
        previous: Option<ObjectId>,
    ) -> Result<Option<ObjectId>> {
        let place = Place { disk: self.disk, ..Place::of(self.odb) };
        let shelf = Arc::new(Shelf::of_packs(self.odb.rescan()?.own()));
        let intake = Intake { place, threshold, shelf, odb: self.odb };
        let Some(Draft { id, pack, relies_on }) = intake.read(input, size, previous)? else {
            return Ok(None);
        };
        self.rely_on(relies_on);
        workers::off_callers_pool(|| match pack {
            Some(pack) => self.install_large(repository, &intake, id, pack),
            None => self.find_copy(id, |_| Ok(true)).map(drop),
        })?;
        Ok(Some(id))
    }

    /// Installs a pack, unless a sound copy of its blob is stored.
    fn install_large(
        &self,
        repository: &Repository,
        intake: &Intake<'_>,
        id: ObjectId,
        mut pack: PendingLarge,
    ) -> Result<()> {
        // Another thread may be installing the same id, and the two contents must be compared.
        let mut installed = lock(&self.installed[usize::from(id.as_bytes()[0])]);
        if self.odb.contains(id)? {
            drop(installed);
            let mut content = intake.open(&pack)?;
            if self.find_copy(id, |copy| self.has_content(copy, id, &mut content))? {
                return Ok(());
            }
            // The copy is damaged, and the new delta might lead back to it.
            if pack.file.entries[0].is_delta {
                pack = intake.whole(&pack)?;
            }
            installed = lock(&self.installed[usize::from(id.as_bytes()[0])]);
        }
        pack.install(repository)?;
        drop(installed);
        self.odb.rescan().map(drop)
    }

    /// Whether a copy of `id` can be read by `is_same`. Fails if that finds other content.
    fn find_copy(
        &self,
        id: ObjectId,
        mut is_same: impl FnMut(&Stored<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let compare = &mut |copy: Stored<'_>| Ok(is_same(&copy)?.then(|| copy.files()));
        match self.odb.find_listed(id, &*self.odb.rescan()?, compare) {
            Ok(Some(Some(files))) => {
                self.rely_on(files);
                Ok(true)
            }
            Ok(Some(None)) => Err(Error::Collision { id }),
            Ok(None) | Err(_) => Ok(false),
        }
    }

    /// Whether a copy has this `content`. Fails if the copy is damaged.
    fn has_content(
        &self,
        copy: &Stored<'_>,
        id: ObjectId,
        content: &mut dyn Ranged,
    ) -> Result<bool> {
        let size = content.header().size;
        let (mut offset, mut is_same) = (0, copy.header()? == content.header());
        copy.stream(id, self.odb.hash, self.odb.cache(), &mut |mut stored| {
            let range = offset..size.min(offset + stored.len() as u64);
            offset = range.end;
            content.stream(range, &mut |new| {
                is_same &= stored.split_off(..new.len()) == Some(new);
                Ok(())
            })
        })?;
        Ok(is_same)
    }

    /// Has files that were already there synced with the batch.
    pub(super) fn rely_on(&self, files: Vec<PathBuf>) {
        if let Some(first) = files.first().filter(|_| self.disk.sync) {
            let state = &mut *lock(&self.state);
            state.folders.insert(disk::parent(first).to_owned());
            state.relied_on.extend(files);
        }
    }
}
