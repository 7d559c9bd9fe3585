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

/// How the folders of remotes begin. No other folder is ever trimmed.
const FOLDER: &str = "remote-";

/// How the files begin that let an upload, or a download, go on after a failure. They do not count
/// towards the limit, and are deleted when they have served, or else after [`RESUMABLE`].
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
        // Without the mark of its use, a file is only deleted sooner.
        let _ = user_file::open(&path).and_then(|(file, _)| file.set_modified(SystemTime::now()));
        Some(content)
    }

    /// Keeps a file if it can. Not to is no failure.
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
        if (len <= self.limit / 2 || key.starts_with(SENDING))
            && file.persist(&self.path(key)).is_ok()
            && self.added.fetch_add(len.max(1), Ordering::Relaxed) + len
                > self.limit / TRIM_FRACTION
        {
            self.trim();
        }
        Ok(content)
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

    fn trim(&self) {
        self.added.store(0, Ordering::Relaxed);
        let (root, mut files) = (disk::parent(&self.dir), Vec::new());
        for folder in disk::list(root).unwrap_or_default() {
            if !folder.as_encoded_bytes().starts_with(FOLDER.as_bytes()) {
                continue;
            }
            let dir = root.join(folder);
            DISK.clear_stale(&dir);
            for name in disk::list(&dir).unwrap_or_default() {
                let (path, name) = (dir.join(&name), name.to_string_lossy());
                let Ok(metadata) = path.metadata() else { continue };
                let used = metadata.modified().ok();
                if name.starts_with("pack-") || name.starts_with("page-") {
                    files.push((used, user_file::allocated(&metadata).max(metadata.len()), path));
                } else if (name.starts_with(SENDING) || name.starts_with(FETCHING))
                    && used.and_then(|time| time.elapsed().ok()).is_some_and(|age| age > RESUMABLE)
                {
                    let _ = DISK.remove(&path);
                }
            }
        }
        files.sort_unstable();
        let mut total: u64 = files.iter().map(|(_, size, _)| size).sum();
        for (_, size, path) in files {
            if total > self.limit && DISK.remove(&path).is_ok() {
                total -= size;
            }
        }
    }
}

impl Drop for FileCache {
    fn drop(&mut self) {
        if *self.added.get_mut() > 0 {
            self.trim();
        }
    }
}

/// The name of a file about the upload of `key`.
pub(super) fn sending(key: &str, ending: &str) -> String {
    format!("{SENDING}{}.{ending}", file_name(key))
}

pub(super) fn file_name(key: &str) -> &str {
    key.rsplit('/').next().unwrap_or(key)
}
