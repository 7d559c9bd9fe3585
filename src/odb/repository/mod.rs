//! Finds and checks the Git repository that a store is.

mod create;
mod work_tree;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bstr::ByteSlice;

use super::config::Config;
use crate::disk::{self, Disk, Lock, Sharing};
use crate::error::{Error, Result};
use crate::notices::Notices;
use crate::object::HashKind;

/// The value of `store.format` in a new store, and in one that versions have been removed from.
const FORMAT: u32 = 1;
const FORMAT_WITH_REMOVALS: u32 = 3;

/// Extensions that leave the meaning of `objects/` as we know it.
const KNOWN_EXTENSIONS: &[&str] = &[
    "noop",
    "noop-v1",
    "objectformat",
    "partialclone",
    "preciousobjects",
    "refstorage",
    "relativeworktrees",
    "storefeatures",
    "storepacks",
    "worktreeconfig",
];

/// The file whose lock is held while refs or the config change.
const WRITE_LOCK: &str = "store-write.flock";

/// The lock file that keeps objects from being dropped. Every process that relies on objects
/// staying holds it shared, and a process that drops some holds it alone.
const OBJECTS_LOCK: &str = "store-objects.flock";

/// A repository whose format we fully understand.
#[derive(Debug)]
pub(crate) struct Repository {
    /// The folder with `objects/`, `refs/` and `config`.
    pub dir: PathBuf,
    /// The folder with `HEAD`, which differs from `dir` in a linked worktree.
    pub head_dir: PathBuf,
    pub hash: HashKind,
    /// Whether `store` made this repository. In any other, we never write a ref or the config.
    pub ours: bool,
    /// Every setting that Git would go by, wherever it is made.
    pub config: Config,
    pub disk: Disk,
    pub notices: Arc<Notices>,
}

impl Repository {
    /// Opens a store, a bare repository, or the repository of a working folder.
    pub(crate) fn open(path: &Path) -> Result<Repository> {
        let head_dir = locate(path)?.ok_or_else(|| Error::NoStore { path: path.to_owned() })?;
        let dir = common_dir(&head_dir)?;
        let config_path = dir.join("config");
        let config = Config::read(&config_path)?.0.with_all_sources(&dir, &head_dir);
        let ours = config.get("store.format").is_some();
        // A store whose config has lost that key must not be taken for a plain Git repository. It
        // might then be read with the wrong hash, and Git might prune it.
        if !ours && Repository::was_store(&dir) {
            return Err(Error::damaged(&config_path, "it does not set store.format"));
        }
        let hash = check_format(&config).map_err(|cause| Error::unsupported(&dir, cause))?;
        let disk = Disk::within(&dir, sharing(&config));
        Ok(Repository { dir, head_dir, hash, ours, config, disk, notices: Arc::default() })
    }

    /// Deletes the temporary files of processes that have died, and parity that has no pack.
    pub(crate) fn clear_stale(&self) {
        // A packer does this too, and reports a failure.
        let _ = super::parity::clear_strays(self.disk, &self.dir.join("objects"));
        for folder in ["", "objects", "objects/info", "objects/pack"] {
            self.disk.clear_stale(&self.dir.join(folder));
        }
    }

    /// Makes sure that a store of ours is known as one, and is safe from `git clean`. Every
    /// command that writes calls it. A failure here is no reason not to write.
    pub(crate) fn guard(&self) {
        if self.ours
            && let Err(error) = self.mark().and_then(|()| self.guard_from_git_clean())
        {
            self.notices.send(format!("{error}; `git clean` could delete the store"));
        }
    }

    /// Waits until no other `store` is changing refs or the config.
    pub(crate) fn lock_for_writing(&self) -> Result<Lock> {
        self.disk.lock(&self.dir.join(WRITE_LOCK))
    }

    /// Waits until no other `store` is replacing packs. Take it before the lock for writing.
    pub(crate) fn lock_for_packing(&self) -> Result<Lock> {
        self.disk.lock(&self.dir.join("store-pack.flock"))
    }

    /// Keeps every object in the store, even one that no ref leads to, for as long as the lock
    /// is held. Take it before any other lock, and list the packs afresh after it.
    pub(crate) fn hold_objects(&self) -> Result<Lock> {
        self.disk.lock_shared(&self.dir.join(OBJECTS_LOCK))
    }

    /// As [`Repository::hold_objects`], for a long read. It never creates the lock file, and goes
    /// on without the lock if it cannot be had. At worst the read then fails.
    pub(crate) fn hold_objects_for_reading(&self) -> Option<Lock> {
        self.dir.join(OBJECTS_LOCK).exists().then(|| self.hold_objects().ok())?
    }

    /// Waits until nobody holds the objects. Take it before any other lock.
    pub(crate) fn lock_for_reclaiming(&self) -> Result<Lock> {
        self.disk.lock(&self.dir.join(OBJECTS_LOCK))
    }

    /// Whether the config tells of removals, in today's format or an older one.
    pub(crate) fn allows_removals(&self) -> Result<bool> {
        let (config, _) = Config::read(&self.dir.join("config"))?;
        Ok(config.get("store.format").is_some_and(|format| format != FORMAT.to_string()))
    }

    /// Durably makes older versions, which would not see a large pack, refuse the store. That takes
    /// the same format as removals do.
    pub(crate) fn allow_large_packs(&self) -> Result<()> {
        let _lock = self.lock_for_writing()?;
        self.allow_removals()
    }

    /// Durably raises `store.format`, so that older versions, which would misread the commits that
    /// a removal rewrites, refuse the store. The caller must hold the lock for writing.
    pub(crate) fn allow_removals(&self) -> Result<()> {
        let (path, wanted) = (self.dir.join("config"), FORMAT_WITH_REMOVALS.to_string());
        let (config, text) = Config::read(&path)?;
        if config.get("store.format") == Some(&wanted) {
            // An earlier run may have written it and died before it synced.
            return self.disk.sync_dir(&self.dir);
        }
        let edited = Config::edit(&text, "store", "format", Some(&wanted));
        self.disk.write(&path, &edited.ok_or_else(|| Config::not_editable(&path))?)
    }
}

/// The folder that holds `HEAD`, if `path` is a repository or a working folder with one.
fn locate(path: &Path) -> Result<Option<PathBuf>> {
    for candidate in [path.to_owned(), path.join(".git")] {
        let linked = if candidate.is_file() && candidate.ends_with(".git") {
            read_link(&candidate, b"gitdir: ")?
        } else {
            Some(candidate)
        };
        if let Some(dir) = linked
            && is_repository(&dir)?
        {
            return Ok(Some(dir));
        }
    }
    Ok(None)
}

fn is_repository(dir: &Path) -> Result<bool> {
    // `HEAD` may be a symlink to a ref that has no file of its own.
    match dir.join("HEAD").symlink_metadata() {
        // Another user's private store must not pass for a folder that holds none.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(Error::io("open", dir)(error))
        }
        head => Ok(head.is_ok_and(|head| !head.is_dir())
            && (dir.join("objects").is_dir() || dir.join("commondir").is_file())),
    }
}

/// The folder that the worktree whose `HEAD` is in `head_dir` shares with the others.
fn common_dir(head_dir: &Path) -> Result<PathBuf> {
    Ok(read_link(&head_dir.join("commondir"), b"")?.unwrap_or_else(|| head_dir.to_owned()))
}

/// Follows a file that holds a path, after `label`, relative to its own folder.
fn read_link(file: &Path, label: &[u8]) -> Result<Option<PathBuf>> {
    let text = disk::read(file)?;
    let target = text.as_ref().and_then(|text| text.lines().next()?.strip_prefix(label));
    Ok(target.map(|target| disk::parent(file).join(target.to_path_lossy())))
}

/// The repository's hash, or the reason why this version cannot read the repository.
fn check_format(config: &Config) -> Result<HashKind, String> {
    let at_most = |key: &str, newest: u32| match config.get(key) {
        Some(value) if !value.parse().is_ok_and(|version: u32| version <= newest) => {
            Err(format!("its {key} is {value}, and this version reads formats up to {newest}"))
        }
        _ => Ok(()),
    };
    at_most("store.format", FORMAT_WITH_REMOVALS)?;
    at_most("core.repositoryformatversion", 1)?;
    if let Some(name) = config.keys("extensions").find(|name| !KNOWN_EXTENSIONS.contains(name)) {
        return Err(format!("it needs the unknown extension {name}"));
    }
    if let Some(other) = config.get("extensions.refstorage")
        && !["files", "reftable"].contains(&other)
    {
        return Err(format!("it keeps its refs in the unknown format {other}"));
    }
    match config.get("extensions.objectformat") {
        None | Some("sha1") => Ok(HashKind::Sha1),
        Some("sha256") => Ok(HashKind::Sha256),
        Some(other) => Err(format!("it names objects by the unknown hash {other}")),
    }
}

fn sharing(config: &Config) -> Sharing {
    const KEY: &str = "core.sharedrepository";
    match config.get(KEY) {
        Some("all" | "world" | "everybody" | "2") => Sharing::AtLeast(0o664),
        Some(value) if value != "umask" && config.is_true(KEY) => {
            match u32::from_str_radix(value, 8) {
                Ok(bits) if bits & 0o600 == 0o600 => Sharing::Exactly(bits & 0o666),
                _ => Sharing::AtLeast(0o660),
            }
        }
        _ => Sharing::Umask,
    }
}
