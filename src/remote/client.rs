//! Moves files to and from one bucket, through the cache on this machine, and counts the bytes.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use super::RemoteOptions;
use super::bucket::sealed::{Sealed, Vault};
use super::bucket::{Bucket, Call};
use super::cache::{FETCHING, FileCache, file_name};
use super::manifest::{Listed, Part};
use super::naming::Naming;
use super::partial::Partial;
use crate::disk::{Content, Spool};
use crate::error::{Error, Result};
use crate::notices::Notices;
use crate::odb::Sink;
use crate::progress::{Progress, Stage};
use crate::workers::map_on_own_threads;

/// Bytes in one request of a download. More saves requests and costs memory.
pub(super) const PART_BYTES: u64 = 8 << 20;

/// Largest download that is held on the heap. Thousands of them may be held at once.
const SMALL_FILE: usize = 64 << 10;

/// Smallest download of which the start is kept. Smaller ones are soon made again.
const WORTH_RESUMING: u64 = 1 << 20;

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
    pub bucket: Sealed,
    pub cache: Arc<FileCache>,
    pub naming: Arc<Naming>,
    /// It holds no secret.
    pub url: String,
    pub grace: Duration,
    /// Where the call reports, and learns that it is cancelled.
    pub progress: Progress,
    /// Told of requests that are being made again.
    pub retries: Arc<Notices>,
    notices: Arc<Notices>,
    /// The cache's files with the starts of large downloads, if this call keeps such.
    partials: OnceLock<Mutex<Vec<String>>>,
    sent: AtomicU64,
    received: AtomicU64,
}

impl Client {
    pub(super) fn new(
        inner: Arc<dyn Bucket>,
        url: String,
        options: &RemoteOptions,
    ) -> Result<Client> {
        let cache = Arc::new(FileCache::open(options, &format!("{} {url}", inner.server()))?);
        let vault = Arc::new(Vault::new(&url, options, &cache.dir));
        let bucket = Sealed { inner, vault, cache: Arc::clone(&cache), url: url.clone() };
        let (naming, progress, retries, partials, sent, received) = Default::default();
        let notices = Arc::new(Notices::unlimited());
        let grace = options.grace;
        Ok(Client {
            bucket,
            cache,
            naming,
            url,
            grace,
            progress,
            retries,
            notices,
            partials,
            sent,
            received,
        })
    }

    /// Runs one call, with a client that heeds `progress` and counts bytes from zero.
    pub(super) fn for_call<T>(
        &self,
        progress: &Progress,
        call: impl FnOnce(&Arc<Client>) -> Result<T>,
    ) -> Result<T> {
        progress.check()?;
        let mut bucket = self.bucket.clone();
        let (cache, retries) = (Arc::clone(&self.cache), Arc::clone(&self.retries));
        let shared =
            Call { progress: progress.clone(), cache: Some(cache), retries, ..Call::default() };
        bucket.inner = bucket.inner.for_call(&shared).unwrap_or(bucket.inner);
        let client = Arc::new(Client {
            bucket,
            cache: Arc::clone(&self.cache),
            naming: Arc::clone(&self.naming),
            url: self.url.clone(),
            grace: self.grace,
            progress: shared.progress,
            retries: shared.retries,
            notices: Arc::clone(&self.notices),
            partials: OnceLock::new(),
            sent: AtomicU64::new(0),
            received: AtomicU64::new(0),
        });
        let outcome = call(&client);
        if outcome.as_ref().err().is_none_or(Error::is_damage) {
            client.drop_partials();
        }
        // A request that was cut short fails in its own way, which would only mislead.
        outcome.map_err(|error| progress.check().err().unwrap_or_else(|| self.blame(error)))
    }

    /// From now on, what arrives of a large download is kept in case this call fails.
    pub(super) fn keep_partials(&self) {
        self.partials.get_or_init(Mutex::default);
    }

    pub(super) fn drop_partials(&self) {
        let Some(names) = self.partials.get() else { return };
        let names = std::mem::take(&mut *names.lock().unwrap_or_else(PoisonError::into_inner));
        names.iter().for_each(|name| self.cache.remove(name));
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
        self.notices.send(notice);
    }

    pub(super) fn take_notices(&self) -> Vec<String> {
        self.notices.take()
    }

    /// What to call a file in an error.
    pub(super) fn path(&self, key: &str) -> PathBuf {
        Path::new(&self.url).join(key)
    }

    pub(super) fn send(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.progress.check()?;
        self.bucket.write(key, bytes, stage).map(|()| self.count_sent(bytes.len()))
    }

    /// Fetches a range in one request, less what an earlier call has kept of it.
    pub(super) fn receive(
        &self,
        key: &str,
        mut range: Range<u64>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let (len, mut partial) = (range.end - range.start, None);
        if let Some(names) = self.partials.get().filter(|_| len > WORTH_RESUMING) {
            let name = format!("{FETCHING}{}.{}-{}", file_name(key), range.start, range.end);
            range.start += partial.insert(Partial::resume(&self.cache, &name, len, sink)?).kept;
            names.lock().unwrap_or_else(PoisonError::into_inner).push(name);
        }
        if range.is_empty() {
            return Ok(());
        }
        self.bucket.read_range(key, range, &mut |bytes| {
            self.received.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            partial.iter_mut().for_each(|partial| partial.add(bytes));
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
