//! Finds, checks and creates the Git repository that a store is.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use bstr::ByteSlice;

use super::config::Config;
use super::loose::Loose;
use crate::disk::{self, Disk, Lock, Sharing};
use crate::error::{Error, Result};
use crate::object::{HashKind, ObjectId};
use crate::printable::Printable;

/// The newest value of `store.format` that this version reads.
const FORMAT: u32 = 1;

/// Extensions that leave the meaning of `objects/` as we know it.
const KNOWN_EXTENSIONS: &[&str] = &[
    "noop",
    "noop-v1",
    "objectformat",
    "partialclone",
    "preciousobjects",
    "refstorage",
    "relativeworktrees",
    "storepacks",
    "worktreeconfig",
];

/// The file whose lock is held while refs or the config change.
const WRITE_LOCK: &str = "store-write.flock";

/// A repository whose format we fully understand.
#[derive(Debug)]
pub(crate) struct Repository {
    /// The folder with `objects/`, `refs/` and `config`.
    pub dir: PathBuf,
    /// The folder with `HEAD`, which differs from `dir` in a linked worktree.
    pub head_dir: PathBuf,
    pub hash: HashKind,
    /// Whether a store made it. In any other we never write a ref or the config.
    pub ours: bool,
    pub config: Config,
    pub disk: Disk,
}

impl Repository {
    /// Opens a store, a bare repository, or the repository of a working folder.
    pub(crate) fn open(path: &Path) -> Result<Repository> {
        let head_dir = locate(path)?.ok_or_else(|| Error::NoStore { path: path.to_owned() })?;
        let dir = read_link(&head_dir.join("commondir"), b"")?.unwrap_or_else(|| head_dir.clone());
        let config_path = dir.join("config");
        let config = Config::parse(&disk::read(&config_path)?.unwrap_or_default())
            .map_err(|line| Error::damaged(&config_path, format!("line {line} is malformed")))?;
        let ours = config.get("store.format").is_some();
        // Taken for Git's, it might be read with the wrong hash, and be pruned.
        if !ours && Repository::was_store(&dir) {
            return Err(Error::damaged(&config_path, "it does not set store.format"));
        }
        let hash = check_format(&config).map_err(|cause| Error::unsupported(&dir, cause))?;
        let disk = Disk { sharing: sharing(&config), sync: true };
        Ok(Repository { dir, head_dir, hash, ours, config, disk })
    }

    /// Opens the repository at `path`, first making a store there if the folder
    /// is absent or empty. Also says whether it made one.
    pub(crate) fn open_or_create(path: &Path, hash: HashKind) -> Result<(Repository, bool)> {
        let created = locate(path)?.is_none() && create(path, hash)?;
        Ok((Repository::open(path)?, created))
    }

    /// Whether a store was begun in `dir`, whatever its config says now.
    pub(crate) fn was_store(dir: &Path) -> bool {
        dir.join(WRITE_LOCK).exists()
    }

    /// The hash by which the files of the store in `dir` are named, if it has any.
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
        let _lock = Disk::default().lock(&dir.join(WRITE_LOCK))?;
        Disk::default().write(&dir.join("config"), new_config(hash).as_bytes())
    }

    /// Deletes the temporary files of processes that have died.
    pub(crate) fn clear_stale(&self) {
        for folder in ["", "objects", "objects/info", "objects/pack"] {
            self.disk.clear_stale(&self.dir.join(folder));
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
}

/// The folder that holds `HEAD`.
fn locate(path: &Path) -> Result<Option<PathBuf>> {
    let is_repository = |dir: &Path| {
        dir.join("HEAD").is_file()
            && (dir.join("objects").is_dir() || dir.join("commondir").is_file())
    };
    for candidate in [path.to_owned(), path.join(".git")] {
        let linked = if candidate.is_file() && candidate.ends_with(".git") {
            read_link(&candidate, b"gitdir: ")?
        } else {
            Some(candidate)
        };
        if let Some(dir) = linked.filter(|dir| is_repository(dir)) {
            return Ok(Some(dir));
        }
    }
    Ok(None)
}

/// Follows a file that holds a path, after `label`, relative to its own folder.
fn read_link(file: &Path, label: &[u8]) -> Result<Option<PathBuf>> {
    let text = disk::read(file)?;
    let target = text.as_ref().and_then(|text| text.lines().next()?.strip_prefix(label));
    Ok(target.map(|target| disk::parent(file).join(target.to_path_lossy())))
}

fn check_format(config: &Config) -> Result<HashKind, String> {
    let at_most = |key: &str, newest: u32| match config.get(key) {
        Some(value) if !value.parse().is_ok_and(|version: u32| version <= newest) => {
            Err(format!("its {key} is {value}, and this version reads formats up to {newest}"))
        }
        _ => Ok(()),
    };
    at_most("store.format", FORMAT)?;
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

/// Makes a store, unless another process does so first. `HEAD` is written last,
/// so a store that was cut short is not taken for one, and is finished here.
fn create(dir: &Path, hash: HashKind) -> Result<bool> {
    let disk = Disk::default();
    let occupied = disk::list(dir)?.iter().any(|name| name != "lost+found");
    // The lock file is made first, so it marks a folder in which a store was begun.
    if occupied && !Repository::was_store(dir) {
        return Err(Error::in_the_way(
            format!("{} holds other files and is not a store", Printable::path(dir)),
            "name a new or empty folder, such as DIR/.store",
        ));
    }
    disk.create_dirs(dir)?;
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
        disk.write(&dir.join("config"), new_config(hash).as_bytes())?;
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
