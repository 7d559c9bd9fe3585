//! Moves files to and from one bucket, through the cache on this machine, and counts the bytes.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::RemoteOptions;
use super::bucket::Bucket;
use super::cache::FileCache;
use super::manifest::{Listed, Part};
use crate::disk::{Content, Spool};
use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::progress::{Progress, Stage};
use crate::workers::map_on_own_threads;

/// Bytes in one request of a download. More saves requests and costs memory.
pub(super) const PART_BYTES: u64 = 8 << 20;

/// Largest download that is held on the heap. Thousands of them may be held at once.
const SMALL_FILE: usize = 64 << 10;

/// Small requests at once. More hides latency better, and opens more connections.
pub(super) const SMALL_AT_ONCE: usize = 16;

/// Files, or parts of one, that move at once. Each part is held in memory.
pub(super) const LARGE_AT_ONCE: usize = 4;

/// How many files to download at once, if the largest has this many bytes.
pub(super) fn downloads_at_once(largest: u64) -> usize {
    if largest <= PART_BYTES { SMALL_AT_ONCE } else { LARGE_AT_ONCE }
}

/// Each call of the library works with a copy of its own, from [`Client::for_call`].
pub(super) struct Client {
    pub bucket: Arc<dyn Bucket>,
    pub cache: Arc<FileCache>,
    /// It holds no secret.
    pub url: String,
    pub grace: Duration,
    /// Where the call reports, and learns that it is cancelled.
    pub progress: Progress,
    notices: Arc<Mutex<Vec<String>>>,
    sent: AtomicU64,
    received: AtomicU64,
}

impl Client {
    pub(super) fn new(
        bucket: Arc<dyn Bucket>,
        url: String,
        options: &RemoteOptions,
    ) -> Result<Client> {
        let cache = Arc::new(FileCache::open(options, &format!("{} {url}", bucket.server()))?);
        let (progress, notices, sent, received) = Default::default();
        Ok(Client { bucket, cache, url, grace: options.grace, progress, notices, sent, received })
    }

    /// Runs one call, with a client that heeds `progress` and counts bytes from zero.
    pub(super) fn for_call<T>(
        &self,
        progress: &Progress,
        call: impl FnOnce(&Arc<Client>) -> Result<T>,
    ) -> Result<T> {
        progress.check()?;
        let client = Client {
            bucket: self.bucket.cancelled_by(progress).unwrap_or_else(|| Arc::clone(&self.bucket)),
            cache: Arc::clone(&self.cache),
            url: self.url.clone(),
            grace: self.grace,
            progress: progress.clone(),
            notices: Arc::clone(&self.notices),
            sent: AtomicU64::new(0),
            received: AtomicU64::new(0),
        };
        // A request that was cut short fails in its own way, which would only mislead.
        call(&Arc::new(client))
            .map_err(|error| progress.check().err().unwrap_or_else(|| self.blame(error)))
    }

    /// Marks damage as the bucket's, if the file that it names is.
    pub(super) fn blame(&self, error: Error) -> Error {
        match &error {
            Error::Damaged { path, .. } if path.starts_with(&self.url) => error.in_bucket(),
            _ => error,
        }
    }

    /// Keeps something for the user to know that is no failure.
    pub(super) fn notify(&self, notice: String) {
        let mut notices = self.notices.lock().unwrap_or_else(PoisonError::into_inner);
        if !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    pub(super) fn take_notices(&self) -> Vec<String> {
        std::mem::take(&mut self.notices.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// What to call a file in an error.
    pub(super) fn path(&self, key: &str) -> PathBuf {
        Path::new(&self.url).join(key)
    }

    pub(super) fn send(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.progress.check()?;
        self.bucket.write(key, bytes, stage).map(|()| self.count_sent(bytes.len()))
    }

    /// Fetches a range in one request.
    pub(super) fn receive(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        self.bucket.read_range(key, range, &mut |bytes| {
            self.received.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            self.progress.check().and_then(|()| sink(bytes))
        })
    }

    /// Fetches a whole file, several parts at once, and hands them over in order.
    pub(super) fn download(
        &self,
        pack: &Listed,
        part: Part,
        stage: &Stage<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let (key, len) = (pack.key(part), pack.size(part));
        let fetch = |&start: &u64| {
            let mut bytes = Vec::new();
            self.receive(&key, start..len.min(start + PART_BYTES), &mut |step| {
                bytes.extend_from_slice(step);
                stage.advance(step.len())?;
                Ok(())
            })?;
            Ok(bytes)
        };
        let mut starts = (0..len).step_by(PART_BYTES as usize).peekable();
        while starts.peek().is_some() {
            let round: Vec<u64> = starts.by_ref().take(LARGE_AT_ONCE).collect();
            map_on_own_threads(&round, LARGE_AT_ONCE, fetch)?
                .iter()
                .try_for_each(|bytes| sink(bytes))?;
        }
        Ok(())
    }

    /// A whole file, straight from the bucket and not kept.
    pub(super) fn whole(&self, pack: &Listed, part: Part, stage: &Stage<'_>) -> Result<Content> {
        let mut spool = Spool::new(&self.cache.dir, SMALL_FILE);
        self.download(pack, part, stage, &mut |bytes| spool.append(bytes))?;
        spool.finish()
    }

    /// An index or a table, from the cache if `parse` accepts the copy there.
    pub(super) fn cached<T>(
        &self,
        pack: &Listed,
        part: Part,
        parse: impl Fn(Content) -> Result<T>,
    ) -> Result<T> {
        let key = pack.key(part);
        if let Some(Ok(parsed)) = self.cache.get(&key).map(&parse) {
            return Ok(parsed);
        }
        parse(self.cache.fill(&key, |sink| self.receive(&key, 0..pack.size(part), sink))?)
    }

    pub(super) fn count_sent(&self, bytes: usize) {
        self.sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    /// Bytes sent so far.
    pub(super) fn sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }

    /// Bytes of packs, indexes and tables received so far.
    pub(super) fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}
