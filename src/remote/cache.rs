//! Keeps what was fetched from remotes on this machine, within a limit.
//!
//! Each remote has a folder, and each file there is named for content that never
//! changes. Nothing is synced or trusted: readers check hashes, and fetch again.
//! The files that were used longest ago, of any remote, are deleted first.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use super::RemoteOptions;
use crate::disk::{self, Access, Content, Disk, Sharing, user_file};
use crate::error::{Error, Result};
use crate::object::HashKind;
use crate::odb::Sink;

/// The prefix of each remote's folder. No other folder is ever trimmed.
const FOLDER: &str = "remote-";

/// The file with the highest generation of the manifest that this machine has seen.
pub(super) const GENERATION: &str = "generation";

/// The folder that holds the [`ScratchFolder`]s, and the lock that their users share.
const SCRATCH: &str = "scratch";
const SCRATCH_LOCK: &str = "scratch.flock";

/// The prefixes of the files from which an interrupted upload or download resumes. They do not
/// count towards the limit, and are deleted when they have served, or else after [`RESUMABLE`].
pub(super) const SENDING: &str = "sending-";
pub(super) const FETCHING: &str = "fetching-";
const RESUMABLE: Duration = Duration::from_secs(14 * 24 * 3600);

/// A process trims when it has added this fraction of the limit, and when it ends.
/// A larger number keeps closer to the limit, and lists the cache more often.
const TRIM_FRACTION: u64 = 8;

/// What a remote holds may be private, so the cache is its owner's alone.
pub(super) const DISK: Disk = Disk { sharing: Sharing::Exactly(0o600), sync: false, fence: None };

/// The cache of one remote. A file is known by the last part of its key.
pub(super) struct FileCache {
    /// Also the place for temporary files.
    pub dir: PathBuf,
    pub limit: u64,
    /// Bytes added since the last trim.
    added: AtomicU64,
    _temporary: Option<tempfile::TempDir>,
}

/// A temporary folder in the cache, which is deleted when this is dropped.
pub(super) struct ScratchFolder {
    folder: tempfile::TempDir,
    _lock: disk::Lock,
}

impl ScratchFolder {
    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

impl FileCache {
    /// Where the folder that was asked for cannot be written, a temporary one is used.
    pub(super) fn open(options: &RemoteOptions, remote: &str) -> Result<FileCache> {
        let name = format!("{FOLDER}{:.16}", HashKind::Sha256.checksum(remote.as_bytes()));
        let prepare = |root: &Path| {
            let dir = root.join(&name);
            DISK.create_dirs(&dir)?;
            disk::cache_tag::tag(DISK, &dir)?;
            DISK.temp_file(&dir, Access::Writable).map(|_| dir)
        };
        let (dir, _temporary) = match options.cache_dir.as_deref().map(prepare) {
            Some(Ok(dir)) => (dir, None),
            _ => {
                let root = disk::temporary_folder(&std::env::temp_dir())?;
                (prepare(root.path())?, Some(root))
            }
        };
        Ok(FileCache { dir, limit: options.cache_bytes, added: AtomicU64::new(0), _temporary })
    }

    pub(super) fn get(&self, key: &str) -> Option<Content> {
        let path = self.path(key);
        let content = disk::load(&path).ok()?;
        // The file's time tells `trim` that it is in use. If it cannot be set, the file is only
        // deleted sooner.
        let _ = user_file::open(&path).and_then(|(file, _)| file.set_modified(SystemTime::now()));
        Some(content)
    }

    /// Keeps a file if it can. A cache that is full or unwritable is no failure.
    pub(super) fn put(&self, key: &str, bytes: &[u8]) {
        let _ = self.fill(key, |sink| sink(bytes));
    }

    /// Gives the bytes that `source` yields, in little memory, and keeps them if they fit.
    pub(super) fn fill(
        &self,
        key: &str,
        source: impl FnOnce(&mut Sink<'_>) -> Result<()>,
    ) -> Result<Content> {
        // Anyone may delete a cache, at any time.
        DISK.create_dirs(&self.dir)?;
        let mut file = DISK.temp_file(&self.dir, Access::ReadOnly)?;
        source(&mut |bytes| file.write_all(bytes).map_err(Error::io("write in", &self.dir)))?;
        let content = disk::load(file.path())?;
        let len = content.len() as u64;
        let fits = len <= self.limit / 2 || key.starts_with(SENDING);
        if fits && file.persist(&self.path(key)).is_ok() {
            let added = self.added.fetch_add(len.max(1), Ordering::Relaxed) + len;
            if added > self.limit / TRIM_FRACTION {
                self.trim();
            }
        }
        Ok(content)
    }

    pub(super) fn scratch_folder(&self) -> Result<ScratchFolder> {
        DISK.create_dirs(&self.dir)?;
        let _lock = DISK.lock_shared(&self.dir.join(SCRATCH_LOCK))?;
        let parent = self.dir.join(SCRATCH);
        DISK.create_dirs(&parent)?;
        Ok(ScratchFolder { folder: disk::temporary_folder(&parent)?, _lock })
    }

    /// Deletes the temporary files and folders of processes that were killed.
    pub(super) fn clear_leftovers(&self) {
        clear_leftovers(&self.dir);
    }

    pub(super) fn remove(&self, key: &str) {
        let _ = DISK.remove(&self.path(key));
    }

    /// The names of the files, sorted.
    pub(super) fn names(&self) -> Vec<String> {
        let names = disk::list(&self.dir).unwrap_or_default().into_iter();
        names.filter_map(|name| name.into_string().ok()).collect()
    }

    fn path(&self, key: &str) -> PathBuf {
        self.dir.join(file_name(key))
    }

    /// Deletes the files that were used longest ago, of any remote, until the rest are within
    /// the limit.
    fn trim(&self) {
        self.added.store(0, Ordering::Relaxed);
        let root = disk::parent(&self.dir);
        let folders = disk::list(root).unwrap_or_default().into_iter();
        let folders = folders.filter(|name| name.as_encoded_bytes().starts_with(FOLDER.as_bytes()));
        let mut files = Vec::from_iter(folders.flat_map(|name| tidy_and_list(&root.join(name))));
        files.sort_unstable();
        let mut total: u64 = files.iter().map(|file| file.size).sum();
        for CachedFile { size, path, .. } in files {
            if total > self.limit && DISK.remove(&path).is_ok() {
                total -= size;
            }
        }
    }
}

/// A file that counts towards the limit. The one that was used longest ago sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct CachedFile {
    used: Option<SystemTime>,
    size: u64,
    path: PathBuf,
}

/// Deletes what has been abandoned in the folder of one remote, and lists the files that count.
fn tidy_and_list(dir: &Path) -> Vec<CachedFile> {
    clear_leftovers(dir);
    let mut files = Vec::new();
    for name in disk::list(dir).unwrap_or_default() {
        let (path, name) = (dir.join(&name), name.to_string_lossy());
        let Ok(metadata) = path.metadata() else { continue };
        let used = metadata.modified().ok();
        let has_expired = used.and_then(|it| it.elapsed().ok()).is_some_and(|age| age > RESUMABLE);
        if name.starts_with("pack-") || name.starts_with("page-") {
            let size = user_file::allocated(&metadata).max(metadata.len());
            files.push(CachedFile { used, size, path });
        } else if has_expired && (name.starts_with(SENDING) || name.starts_with(FETCHING)) {
            let _ = DISK.remove(&path);
        }
    }
    files
}

fn clear_leftovers(dir: &Path) {
    DISK.clear_stale(dir);
    // The lock can be taken only while no living process has a scratch folder.
    if let Ok((lock, _)) = user_file::open(&dir.join(SCRATCH_LOCK))
        && lock.try_lock().is_ok()
    {
        let _ = DISK.remove_all(&dir.join(SCRATCH));
    }
}

impl Drop for FileCache {
    fn drop(&mut self) {
        if *self.added.get_mut() > 0 {
            self.trim();
        }
    }
}

/// The name of one of the files from which the upload of `key` resumes.
pub(super) fn sending(key: &str, ending: &str) -> String {
    format!("{SENDING}{}.{ending}", file_name(key))
}

pub(super) fn file_name(key: &str) -> &str {
    key.rsplit('/').next().unwrap_or(key)
}
