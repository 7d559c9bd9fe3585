//! The folder `damaged/`, where each repair keeps the files that it takes out of use.

use std::path::{Path, PathBuf};

use crate::disk::{self, Disk};
use crate::error::Result;
use crate::object::{HashKind, IdSet, ObjectId};
use crate::odb::Pack;
use crate::odb::dense::{self, DensePack};
use crate::odb::gitpack::GitPack;

/// Numbered folders, each made when it is first needed, so that no file replaces another.
pub(in crate::store) struct Quarantine {
    disk: Disk,
    root: PathBuf,
    folder: Option<PathBuf>,
}

impl Quarantine {
    pub(in crate::store) fn new(disk: Disk, store: &Path) -> Quarantine {
        Quarantine { disk, root: store.join("damaged"), folder: None }
    }

    /// Moves those of `files` that exist, and gives the folder that they are now in.
    pub(super) fn take(&mut self, files: &[PathBuf]) -> Result<PathBuf> {
        for file in files.iter().filter(|file| file.exists()) {
            let place = self.place_for(file)?;
            self.disk.rename(file, &place)?;
            self.disk.sync_dir(disk::parent(&place))?;
        }
        Ok(self.folder.clone().unwrap_or_else(|| self.root.clone()))
    }

    /// Keeps a small file that is about to be replaced, if it exists, and says where.
    pub(super) fn copy(&mut self, file: &Path) -> Result<Option<PathBuf>> {
        let Some(bytes) = disk::read(file)? else { return Ok(None) };
        let place = self.place_for(file)?;
        self.disk.write_like(&place, &bytes, file)?;
        Ok(Some(place))
    }

    /// The Git packs that any repair has set aside.
    pub(super) fn git_packs(&self) -> Result<Vec<PathBuf>> {
        let mut files = self.files()?;
        files.retain(|file| file.extension().is_some_and(|extension| extension == "pack"));
        Ok(files)
    }

    /// The files that may hold any of the objects `ids`. A pack is clear only if its index is
    /// sound and lists none.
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

    fn place_for(&mut self, file: &Path) -> Result<PathBuf> {
        let mut name = file.file_name().unwrap_or_default().to_owned();
        // A loose object gets its whole id back.
        if let Some(mut id) =
            disk::parent(file).file_name().filter(|folder| folder.len() == 2).map(ToOwned::to_owned)
        {
            id.push(name);
            name = id;
        }
        let folder = self.folder.take().filter(|folder| !folder.join(&name).exists());
        let folder = folder.unwrap_or_else(|| {
            let mut numbered = (1u64..).map(|number| self.root.join(number.to_string()));
            numbered.find(|folder| !folder.exists()).expect("the numbers do not run out")
        });
        self.disk.create_dirs(&folder)?;
        Ok(self.folder.insert(folder).join(name))
    }
}
