//! The folder `damaged/`, where each repair keeps the files that it takes out of use or replaces.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::dense::{self, DensePack};
use crate::odb::gitpack::GitPack;
use crate::odb::large::{self, LargeFile};
use crate::odb::{Pack, parity};
use crate::packer;
use crate::printable::Printable;

/// Numbered folders, each made when it is first needed, so that no file replaces another.
pub(in crate::store) struct Quarantine {
    disk: Disk,
    root: PathBuf,
    /// The folder that this repair last put a file in.
    folder: Mutex<Option<PathBuf>>,
}

impl Quarantine {
    pub(in crate::store) fn new(disk: Disk, store: &Path) -> Quarantine {
        Quarantine { disk, root: store.join("damaged"), folder: Mutex::default() }
    }

    /// Moves those of `files` that exist into one folder, and gives that folder.
    pub(super) fn take(&self, files: &[impl AsRef<Path>]) -> Result<PathBuf> {
        let (folder, places) = self.places_for(files)?;
        for (file, place) in places {
            self.disk.rename(file, &place)?;
            self.disk.sync_dir(&folder)?;
        }
        Ok(folder)
    }

    /// Keeps those of `files` that exist, which are about to be replaced or deleted, and says
    /// where. Each gets a second name, so that even a large pack takes no more room.
    pub(super) fn link(&self, files: &[impl AsRef<Path>]) -> Result<Vec<PathBuf>> {
        let (folder, places) = self.places_for(files)?;
        for (file, place) in &places {
            if !self.disk.link(file, place)? {
                let cause = format!("another repair has written {}", Printable::path(place));
                return Err(Error::busy(cause, "try again when it has finished"));
            }
            self.disk.sync_file(place)?;
            self.disk.sync_dir(&folder)?;
        }
        Ok(places.into_iter().map(|(_, place)| place).collect())
    }

    /// Deletes what [`Quarantine::link`] kept of files that were not replaced after all.
    pub(super) fn unlink(&self, kept: &[PathBuf]) -> Result<()> {
        self.delete(kept)?;
        kept.iter().for_each(|file| self.disk.remove_empty_dir(disk::parent(file)));
        Ok(())
    }

    /// Keeps a copy of a small file that is about to be rewritten, if it exists, and says where.
    pub(super) fn copy(&self, file: &Path) -> Result<Option<PathBuf>> {
        let Some(bytes) = disk::read(file)? else { return Ok(None) };
        let name = kept_name(file);
        let place = self.folder_for(&[&name])?.join(name);
        self.disk.write_like(&place, &bytes, file)?;
        Ok(Some(place))
    }

    /// The Git packs that any repair has set aside.
    pub(super) fn git_packs(&self) -> Result<Vec<PathBuf>> {
        let mut files = self.files()?;
        files.retain(|file| file.extension().is_some_and(|extension| extension == "pack"));
        Ok(files)
    }

    /// The files that may hold any of the objects `ids`. A pack is ruled out only if its index
    /// is sound and lists none of them.
    pub(in crate::store) fn files_with(&self, ids: &IdSet, hash: HashKind) -> Result<Vec<PathBuf>> {
        let is_clear = |pack: &dyn Pack| {
            pack.check_index().is_ok() && ids.iter().all(|id| pack.find(id).is_none())
        };
        let may_hold = |file: &PathBuf| match file.extension().and_then(|ending| ending.to_str()) {
            Some("pack") => !GitPack::open(file, &file.with_extension("idx"), hash)
                .is_ok_and(|it| is_clear(&it)),
            Some(dense::PACK_EXTENSION) => {
                !DensePack::open(file, hash).is_ok_and(|it| is_clear(&it))
            }
            Some(large::EXTENSION) => !LargeFile::load(file, hash)
                .is_ok_and(|it| !packer::large::holds_or_needs(&it, ids)),
            // Nothing tells what old parity gives away.
            Some(parity::EXTENSION) => true,
            _ => {
                let name = file.file_name().unwrap_or_default().as_encoded_bytes();
                ObjectId::from_hex(name, hash).is_some_and(|id| ids.contains(&id))
            }
        };
        Ok(self.files()?.into_iter().filter(|file| !ids.is_empty() && may_hold(file)).collect())
    }

    /// Durably deletes some of the files.
    pub(in crate::store) fn delete(&self, files: &[PathBuf]) -> Result<()> {
        files.iter().try_for_each(|file| {
            self.disk.remove(file).and_then(|_| self.disk.sync_dir(disk::parent(file)))
        })
    }

    fn files(&self) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for folder in disk::list(&self.root)?.iter().map(|name| self.root.join(name)) {
            files.extend(disk::list(&folder)?.iter().map(|name| folder.join(name)));
        }
        Ok(files)
    }

    /// A folder with room for all of `files` that exist, and each one's path in it. They stay
    /// together, since a pack can be read only beside its index.
    fn places_for<'f>(
        &self,
        files: &'f [impl AsRef<Path>],
    ) -> Result<(PathBuf, Vec<(&'f Path, PathBuf)>)> {
        let existing = files.iter().map(AsRef::as_ref).filter(|file| file.exists());
        let named: Vec<_> = existing.map(|file| (file, kept_name(file))).collect();
        if named.is_empty() {
            return Ok((self.root.clone(), Vec::new()));
        }
        let folder = self.folder_for(&Vec::from_iter(named.iter().map(|(_, name)| name)))?;
        let places = named.into_iter().map(|(file, name)| (file, folder.join(name))).collect();
        Ok((folder, places))
    }

    /// This repair's folder, or a new one if that already has one of the `names`.
    fn folder_for(&self, names: &[&OsString]) -> Result<PathBuf> {
        let mut current = self.folder.lock().unwrap_or_else(PoisonError::into_inner);
        let has_room = |folder: &PathBuf| names.iter().all(|name| !folder.join(name).exists());
        let folder = current.take().filter(has_room).unwrap_or_else(|| {
            let mut numbered = (1u64..).map(|number| self.root.join(number.to_string()));
            numbered.find(|folder| !folder.exists()).expect("the numbers do not run out")
        });
        self.disk.create_dirs(&folder)?;
        Ok(current.insert(folder).clone())
    }
}

/// What a file is called in `damaged/`. The loose object `ab/cdef…` becomes `abcdef…`.
fn kept_name(file: &Path) -> OsString {
    let first_digits = disk::parent(file).file_name().filter(|folder| folder.len() == 2);
    first_digits.into_iter().chain(file.file_name()).collect()
}
