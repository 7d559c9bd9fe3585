//! The way to one remote: its bucket, its cache, and a count of what has travelled.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::RemoteOptions;
use super::bucket::Bucket;
use super::cache::FileCache;
use super::manifest::{Listed, Part};
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::odb::Sink;
use crate::progress::Stage;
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

pub(super) struct Client {
    pub bucket: Box<dyn Bucket>,
    pub cache: FileCache,
    /// It holds no secret.
    pub url: String,
    pub grace: Duration,
    sent: AtomicU64,
    received: AtomicU64,
}

impl Client {
    pub(super) fn new(
        bucket: Box<dyn Bucket>,
        url: String,
        options: &RemoteOptions,
    ) -> Result<Client> {
        let cache = FileCache::open(options, &format!("{} {url}", bucket.server()))?;
        let (sent, received) = Default::default();
        Ok(Client { bucket, cache, url, grace: options.grace, sent, received })
    }

    /// What to call a file in an error.
    pub(super) fn path(&self, key: &str) -> PathBuf {
        Path::new(&self.url).join(key)
    }

    pub(super) fn send(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.bucket.write(key, bytes, stage).map(|()| self.count_sent(bytes.len()))
    }

    /// Fetches a range in one request.
    pub(super) fn receive(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        self.bucket.read_range(key, range, &mut |bytes| {
            self.received.fetch_add(bytes.len() as u64, Ordering::Relaxed);
            sink(bytes)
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
