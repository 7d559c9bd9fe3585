//! Makes a new store, and recognises a store whose config is lost or damaged.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::Path;

use super::{FORMAT, Repository, WRITE_LOCK, locate};
use crate::disk::{self, Disk};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::odb::loose::Loose;
use crate::printable::Printable;

/// The first file of a new store. It says what the folder is while the config is absent or damaged.
const MARKER: &str = "STORE";
const MARKER_TEXT: &[u8] = b"This folder is a store, and may hold the only copy of its files.\n";

impl Repository {
    /// Opens the repository at `path`, first making a store there if the folder
    /// is absent or empty. Also says whether it made one.
    pub(crate) fn open_or_create(path: &Path, hash: HashKind) -> Result<(Repository, bool)> {
        let created = locate(path)?.is_none() && create(path, new_config(hash).as_bytes())?;
        let repository = Repository::open(path)?;
        if created {
            repository.guard();
        }
        Ok((repository, created))
    }

    /// Makes a store whose first config is what `edit` makes of the usual one, unless there is a
    /// store already.
    pub(crate) fn create_with(
        path: &Path,
        hash: HashKind,
        edit: impl FnOnce(Vec<u8>) -> Vec<u8>,
    ) -> Result<()> {
        create(path, &edit(new_config(hash).into_bytes())).map(drop)
    }

    /// Whether a store was begun in `dir`, whatever its config says now.
    pub(crate) fn was_store(dir: &Path) -> bool {
        // Stores made by an early version have no marker until their next write, but do have the
        // lock file.
        dir.join(MARKER).exists() || dir.join(WRITE_LOCK).exists()
    }

    /// Gives the marker to a store that lacks it.
    pub(super) fn mark(&self) -> Result<()> {
        let marker = self.dir.join(MARKER);
        if marker.exists() { Ok(()) } else { self.disk.write(&marker, MARKER_TEXT) }
    }

    /// The hash that most of the object and pack files in `dir` are named by, or `None` if there
    /// are no such files.
    pub(crate) fn hash_in_use(dir: &Path) -> Result<Option<HashKind>> {
        let (dir, mut found) = (dir.join("objects"), Vec::new());
        let packs = disk::list(&dir.join("pack"))?;
        for hash in [HashKind::Sha1, HashKind::Sha256] {
            let names = packs.iter().filter_map(|name| Path::new(name).file_stem()?.to_str());
            let packed = names.filter_map(|name| {
                ObjectId::from_hex(name.strip_prefix("pack-")?.as_bytes(), hash)
            });
            found.push((packed.count() + Loose { dir: dir.clone(), hash }.list()?.len(), hash));
        }
        Ok(found
            .into_iter()
            .filter(|found| found.0 > 0)
            .max_by_key(|found| found.0)
            .map(|found| found.1))
    }

    /// Gives the store in `dir` the config of a new one.
    pub(crate) fn reset_config(dir: &Path, hash: HashKind) -> Result<()> {
        let disk = Disk::following(dir);
        let _lock = disk.lock(&dir.join(WRITE_LOCK))?;
        disk.write(&dir.join("config"), new_config(hash).as_bytes())
    }
}

/// Makes a store and returns true, or returns false if another process did so first. `HEAD` is
/// written last. A store whose creation was cut short therefore does not open, and is completed by
/// the next call.
fn create(dir: &Path, config: &[u8]) -> Result<bool> {
    let disk = Disk::following(dir);
    let is_litter =
        |name: &OsStr| name == "lost+found" || name.as_encoded_bytes().starts_with(b"tmp_store_");
    let occupied = !disk::list(dir)?.iter().all(|name| is_litter(name));
    if occupied && !Repository::was_store(dir) {
        return Err(Error::in_the_way(
            format!("{} holds other files and is not a store", Printable::path(dir)),
            "name a new or empty folder, such as DIR/.store",
        ));
    }
    disk.create_dirs(dir)?;
    disk.write(&dir.join(MARKER), MARKER_TEXT)?;
    let _lock = disk.lock(&dir.join(WRITE_LOCK))?;
    if locate(dir)?.is_some() {
        return Ok(false);
    }
    for folder in ["objects/pack", "objects/info", "refs/heads", "refs/tags"] {
        disk.create_dirs(&dir.join(folder))?;
    }
    // An earlier run may have made some of these and died before it synced them.
    for folder in ["..", "objects", "refs"] {
        match disk.sync_dir(&dir.join(folder)) {
            Err(Error::Io { source, .. }) if source.kind() == ErrorKind::PermissionDenied => {}
            outcome => outcome?,
        }
    }
    if !dir.join("config").exists() {
        disk.write(&dir.join("config"), config)?;
    }
    disk.write(&dir.join(".gitignore"), b"*\n")?;
    disk.write(&dir.join("HEAD"), b"ref: refs/heads/main\n")?;
    Ok(true)
}

fn new_config(hash: HashKind) -> String {
    let (version, object_format) = match hash {
        HashKind::Sha1 => (0, ""),
        HashKind::Sha256 => (1, "\tobjectFormat = sha256\n"),
    };
    format!(
        "[core]\n\trepositoryformatversion = {version}\n\tfilemode = true\n\tbare = true\n\
         [extensions]\n\tpreciousObjects = true\n{object_format}\
         [store]\n\tformat = {FORMAT}\n"
    )
}
