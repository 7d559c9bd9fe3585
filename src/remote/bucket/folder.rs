//! A bucket that is a folder. Files are synced and renamed into place, and a
//! conditional write compares and renames under a lock that dies with its holder.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::{Bucket, FileInfo, FileStart, LONG, MISSING, SHORT, Source, Version};
use crate::disk::{self, Access, Disk, Suspect, user_file};
use crate::error::{Error, Result};
use crate::object::HashKind;
use crate::odb::Sink;
use crate::progress::Stage;

const LOCK: &str = "manifest.flock";

/// Bytes copied between two reports of progress.
const STEP: usize = 1 << 20;

pub(super) struct Folder {
    dir: PathBuf,
}

impl Folder {
    pub(super) fn new(dir: &Path) -> Folder {
        Folder { dir: dir.to_owned() }
    }

    /// New files follow the folder: its owner, and the group that it is shared with.
    fn disk(&self) -> Disk {
        Disk::following(&self.dir)
    }

    fn fill(&self, key: &str, source: &mut Source<'_>, stage: &Stage<'_>) -> Result<()> {
        let path = self.dir.join(key);
        let dir = disk::parent(&path);
        self.disk().create_dirs(dir)?;
        let mut file = self.disk().temp_file(dir, Access::ReadOnly)?;
        source(&mut |step| {
            file.write_all(step).map_err(Error::io("write", &path))?;
            stage.advance(step.len())
        })?;
        file.persist(&path)?;
        self.disk().sync_dir(dir)
    }
}

impl Bucket for Folder {
    fn server(&self) -> &str {
        ""
    }

    fn folder(&self) -> Option<&Path> {
        Some(&self.dir)
    }

    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>> {
        let path = self.dir.join(key);
        if path.metadata().is_ok_and(|metadata| metadata.len() > limit) {
            return Err(Error::damaged(&path, LONG).in_bucket());
        }
        Ok(disk::read(&path)?.map(|bytes| {
            let version = Version(HashKind::Sha256.checksum(&bytes).to_string());
            (bytes, version)
        }))
    }

    fn read_range(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        let path = self.dir.join(key);
        let mut file = match Suspect::open(&path) {
            Err(error) if error.is_absent_file() => {
                return Err(Error::damaged(&path, MISSING).in_bucket());
            }
            file => file?,
        };
        if range.start > range.end || range.end > file.len {
            return Err(Error::damaged(&path, SHORT).in_bucket());
        }
        // A sector that cannot be read comes as zeros, which a checksum finds and parity mends.
        file.read(range, sink)
    }

    fn read_start(&self, key: &str, len: u64) -> Result<Option<FileStart>> {
        let mut file = match Suspect::open(&self.dir.join(key)) {
            Err(error) if error.is_absent_file() => return Ok(None),
            file => file?,
        };
        Ok(Some(FileStart { bytes: file.load(0..len)?.into_vec(), size: file.len }))
    }

    fn size(&self, key: &str) -> Result<Option<u64>> {
        let path = self.dir.join(key);
        match path.metadata() {
            Err(error) if disk::is_absent(&error) => Ok(None),
            found => Ok(Some(found.map_err(Error::io("read", &path))?.len())),
        }
    }

    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.fill(key, &mut |sink| bytes.chunks(STEP).try_for_each(sink), stage)
    }

    fn write_from(
        &self,
        key: &str,
        source: &mut Source<'_>,
        stage: &Stage<'_>,
    ) -> Option<Result<()>> {
        Some(self.fill(key, source, stage))
    }

    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool> {
        self.disk().create_dirs(&self.dir)?;
        let _lock = self.disk().lock(&self.dir.join(LOCK))?;
        if self.read(key, u64::MAX)?.map(|(_, version)| version).as_ref() != expected {
            return Ok(false);
        }
        self.disk().clear_stale(&self.dir);
        self.disk().write(&self.dir.join(key), bytes).map(|()| true)
    }

    fn list(&self, folder: &str) -> Result<Vec<FileInfo>> {
        let dir = self.dir.join(folder);
        self.disk().clear_stale(&dir);
        let describe = |name: std::ffi::OsString| {
            let metadata = dir.join(&name).metadata().ok()?;
            let time =
                user_file::nanoseconds(metadata.modified().ok()?).max(0) as u64 / 1_000_000_000;
            Some(FileInfo { name: name.into_string().ok()?, time, size: metadata.len() })
        };
        Ok(disk::list(&dir)?.into_iter().filter_map(describe).collect())
    }

    fn delete(&self, key: &str) -> Result<()> {
        self.disk().remove(&self.dir.join(key)).map(drop)
    }
}
