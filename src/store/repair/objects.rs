//! Rebuilds indexes, and saves what can be read from damaged packs and loose objects.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::Repair;
use crate::disk::{self, user_file::Stamp};
use crate::error::{Error, Result, unless_damaged};
use crate::object::{IdSet, ObjectId};
use crate::odb::gitpack::{self, GitPack};
use crate::odb::{Batch, Cache, Object, Pack, Verifier, index_extension, large, parity};
use crate::packer::{self, multi_pack_index, replace};
use crate::printable::Printable;
use crate::progress::Progress;

/// Room for bases while a pack is read object by object.
const CACHE_BYTES: usize = 64 << 20;

impl Repair<'_> {
    /// Mends the files that `problems` blame. Hold the lock for packing.
    pub(super) fn mend_objects(&mut self, problems: &[Error], progress: &Progress) -> Result<()> {
        let odb = &self.store.odb;
        // A pack and its index share a stem, so damage to either leads to the pack.
        let (mut stems, mut ids) = (BTreeSet::new(), BTreeSet::new());
        for problem in problems {
            if let Error::Damaged { id, path, .. } = problem {
                stems.insert(path.with_extension(""));
                ids.extend(id.filter(|id| odb.loose().path(id) == *path));
            }
        }
        let packs = odb.reopen()?;
        let blamed = packs.own().iter().map(|pack| pack.path());
        let blamed = blamed.filter(|path| stems.contains(&path.with_extension("")));
        for path in blamed.chain(odb.mendable(&packs)) {
            self.mend_pack(path, progress)?;
        }
        ids.into_iter().try_for_each(|id| self.mend_loose(id))?;
        self.quarantine.git_packs()?.iter().try_for_each(|path| self.revive_deltas(path))
    }

    /// Tries a new index first. If the pack itself is damaged, saves what can be read from it,
    /// and takes it out of use.
    fn mend_pack(&mut self, path: &Path, progress: &Progress) -> Result<()> {
        let odb = &self.store.odb;
        let stamp = Stamp::at(path);
        if !large::is_large(path)
            && self.rebuild_index(path)?
            && let Some(pack) = self.open(path)?
            && let stage = progress.stage("Verifying", pack.count() as usize)
            && unless_damaged(Verifier::new(odb.hash, &stage).pack(&*pack))?.is_some()
        {
            self.done.push(format!("rebuilt the index of {}", Printable::path(path)));
            return Ok(());
        }
        let pack = self.open(path)?;
        let saved = self.salvage(path, pack.as_deref(), progress)?;
        let listed = pack.map(|pack| format!(" of the {}", pack.count())).unwrap_or_default();
        self.done.push(format!("saved {saved}{listed} objects from {}", Printable::path(path)));
        // If every object was saved, the new pack may have the old one's name, and must stay.
        if stamp == Stamp::at(path) && !replace::is_marked(path) {
            self.quarantine.link(&multi_pack_index::files(&odb.pack_dir())?)?;
            multi_pack_index::delete(odb.disk, &odb.pack_dir())?;
            let endings = ["idx", "pack", "dense", "dense-idx", large::EXTENSION, "rev", "bitmap"];
            let files = endings.map(|ending| path.with_extension(ending));
            self.set_aside(path, &[&files[..], &[parity::path_of(path)]].concat())?;
            replace::update_server_list(odb)?;
        }
        odb.reopen().map(drop)
    }

    /// Replaces the index of the pack at `path`, and keeps the old one. Gives false, and changes
    /// nothing, if the pack itself is damaged.
    fn rebuild_index(&self, path: &Path) -> Result<bool> {
        let kept = self.quarantine.link(&[path.with_extension(index_extension(path))])?;
        let is_rebuilt = unless_damaged(self.store.odb.rebuild_index(path))?.is_some();
        if !is_rebuilt {
            self.quarantine.unlink(&kept)?;
        }
        Ok(is_rebuilt)
    }

    /// Keeps damaged files whose names a batch is about to give to sound ones.
    fn keep(&self, files: &[&Path]) -> Result<()> {
        self.quarantine.link(files).map(drop)
    }

    /// The pack at `path` as it is now, unless it is too damaged to open.
    fn open(&self, path: &Path) -> Result<Option<Arc<dyn Pack>>> {
        let packs = self.store.odb.reopen()?;
        let failed = packs.unreadable.iter().find(|pack| pack.path == path);
        match failed.map(|pack| pack.error()) {
            Some(Some(error)) if !error.is_damage() && !error.is_absent_file() => Err(error),
            // It did not open a moment ago, and does now.
            Some(None) => self.open(path),
            _ => Ok(packs.own().iter().find(|pack| pack.path() == path).cloned()),
        }
    }

    /// Stores durably each object that can be read from the pack at `path`, and counts them.
    fn salvage(&self, path: &Path, pack: Option<&dyn Pack>, progress: &Progress) -> Result<usize> {
        let odb = &self.store.odb;
        let keep = |files: &[&Path]| self.keep(files);
        if large::is_large(path) {
            return packer::large::local::salvage(
                self.store.repository()?,
                odb,
                path,
                &keep,
                progress,
            );
        }
        let batch = Batch::new(odb, usize::MAX, true).distrusting(path).before_replacing(&keep);
        let stage = progress.stage("Saving objects", pack.map_or(0, |pack| pack.count() as usize));
        let mut saved = IdSet::default();
        let mut save = |object: Object| {
            stage.advance(1)?;
            saved.insert(batch.put(object.kind, &object.data)?);
            Ok(())
        };
        if let Some(pack) = pack {
            // In the order of the file, each base is still in the cache when its deltas come.
            let order: Vec<u32> = match pack.layout() {
                Ok(layout) => layout.iter().map(|placed| placed.position).collect(),
                Err(_) => (0..pack.count()).collect(),
            };
            let cache = Cache::new(CACHE_BYTES);
            for position in order {
                let read = pack.read(position, &cache);
                let checked =
                    read.and_then(|object| object.checked(odb.hash, pack.id(position), path));
                unless_damaged(checked)?.map_or(Ok(()), &mut save)?;
            }
        }
        // Without a sound index, a pack in Git's format can still be read entry by entry.
        let is_git = path.extension().is_some_and(|extension| extension == "pack");
        if is_git && pack.is_none_or(|pack| pack.check_index().is_err()) {
            gitpack::scan(path, &disk::load(path)?, odb.hash, &mut |_, object| {
                // With no id to compare, a changed kind shows only as a malformed object.
                if object.is_well_formed(odb.hash) { save(object) } else { Ok(()) }
            })?;
        }
        batch.commit()?;
        Ok(saved.len())
    }

    /// Saves a damaged loose object from another copy, or from what its file still holds.
    fn mend_loose(&mut self, id: ObjectId) -> Result<()> {
        let odb = &self.store.odb;
        let path = odb.loose().path(&id);
        let stamp = Stamp::at(&path);
        if unless_damaged(odb.loose().check(id))?.is_some() {
            return Ok(());
        }
        let sound = unless_damaged(odb.read(id))?;
        if let Some(object) =
            sound.map_or_else(|| odb.loose().rescue(id), |object| Ok(Some(object)))?
        {
            let keep = |files: &[&Path]| self.keep(files);
            let batch = Batch::new(odb, 1, true).distrusting(&path).before_replacing(&keep);
            batch.put(object.kind, &object.data)?;
            batch.commit()?;
            self.done.push(format!("saved the object {id}"));
        }
        // A sound file may have replaced the damaged one: the one just saved, or one from an add.
        if stamp == Stamp::at(&path) {
            self.set_aside(&path, std::slice::from_ref(&path))?;
        }
        Ok(())
    }

    /// Rebuilds the objects of a pack in `damaged/` whose bases have been added again.
    fn revive_deltas(&mut self, path: &Path) -> Result<()> {
        let odb = &self.store.odb;
        let Ok(pack) = GitPack::open(path, &path.with_extension("idx"), odb.hash) else {
            return Ok(());
        };
        let packs = odb.packs();
        let is_lost = |id| {
            packs.all.iter().all(|pack| pack.find(&id).is_none()) && !odb.loose().path(&id).exists()
        };
        let positions = pack.by_offset().unwrap_or_default().iter().map(|entry| entry.1);
        let mut lost: Vec<u32> = positions.filter(|&at| is_lost(pack.id(at))).collect();
        let (batch, at_first) = (Batch::new(odb, 0, true), lost.len());
        // A base that is named by id may come later in the pack, and needs another round.
        loop {
            let lost_before = lost.len();
            for position in std::mem::take(&mut lost) {
                let read = pack.read_on(position, |base| odb.read(base));
                let checked =
                    read.and_then(|object| object.checked(odb.hash, pack.id(position), path));
                match unless_damaged(checked)? {
                    Some(object) => drop(batch.put(object.kind, &object.data)?),
                    None => lost.push(position),
                }
            }
            if lost.len() == lost_before {
                break;
            }
        }
        batch.commit()?;
        if let revived @ 1.. = at_first - lost.len() {
            self.done.push(format!("saved {revived} more from {}", Printable::path(path)));
        }
        Ok(())
    }
}
