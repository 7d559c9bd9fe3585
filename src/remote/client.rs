//! Moves files to and from one bucket, through the cache on this machine, and counts the bytes.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::RemoteOptions;
use super::bucket::sealed::{Sealed, Vault};
use super::bucket::{Bucket, CallContext, SHORT};
use super::cache::{FETCHING, FileCache, file_name};
use super::manifest::{Listed, Part};
use super::naming::Naming;
use super::parity::{Known, StandIns};
use super::partial::Partial;
use super::scrub::LivePacks;
use crate::disk::{Content, Spool};
use crate::error::{Error, Result, unless_damaged};
use crate::notices::Notices;
use crate::odb::Sink;
use crate::progress::{Progress, Stage};
use crate::workers::map_on_own_threads;

/// Bytes in one request of a download. More saves requests and costs memory.
pub(super) const PART_BYTES: u64 = 8 << 20;

/// Largest download that is held on the heap. Thousands of them may be held at once.
const SMALL_FILE: usize = 64 << 10;

/// Smallest download that can be resumed. A smaller one is quick to make again from its start.
const WORTH_RESUMING: u64 = 1 << 20;

/// Small requests at once. More hides latency better, and opens more connections.
pub(super) const SMALL_AT_ONCE: usize = 16;

/// Files, or parts of one, that move at once. Each part is held in memory.
pub(super) const LARGE_AT_ONCE: usize = 4;

/// How many files to download at once, if the largest has this many bytes.
pub(super) fn downloads_at_once(largest: u64) -> usize {
    if largest <= PART_BYTES { SMALL_AT_ONCE } else { LARGE_AT_ONCE }
}

/// The way to one bucket. Each call of the library works with a copy of its own, from
/// [`Client::for_call`].
pub(super) struct Client {
    pub bucket: Sealed,
    pub cache: Arc<FileCache>,
    pub naming: Arc<Naming>,
    pub parity: Arc<Known>,
    /// The bucket's URL, which holds no secret.
    pub url: String,
    pub grace: Duration,
    /// Where the call reports, and learns that it is cancelled.
    pub progress: Progress,
    /// Told of requests that are being made again.
    pub retries: Arc<Notices>,
    notices: Arc<Notices>,
    this_call: CallState,
}

/// What starts afresh with each call.
#[derive(Default)]
struct CallState {
    /// The cache's files with what has arrived of large downloads, if this call keeps those.
    partials: Mutex<Option<Vec<String>>>,
    /// A line for each file that was copied to `damaged/`, if this call is a repair.
    kept_files: Mutex<Option<Vec<String>>>,
    /// Set if the cache is to be scrubbed when the call ends.
    live_packs: Mutex<Option<LivePacks>>,
    stand_ins: StandIns,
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
        let notices = Arc::new(Notices::unlimited());
        let vault = Arc::new(Vault::new(&url, options, &cache.dir, Arc::clone(&notices)));
        Ok(Client {
            bucket: Sealed { inner, vault, cache: Arc::clone(&cache), url: url.clone() },
            cache,
            naming: Arc::default(),
            parity: Arc::default(),
            url,
            grace: options.grace,
            progress: Progress::default(),
            retries: Arc::default(),
            notices,
            this_call: CallState::default(),
        })
    }

    /// Runs one call, with a client that heeds `progress` and counts bytes from zero.
    pub(super) fn for_call<T>(
        &self,
        progress: &Progress,
        call: impl FnOnce(&Arc<Client>) -> Result<T>,
    ) -> Result<T> {
        progress.check()?;
        let context = CallContext {
            progress: progress.clone(),
            cache: Some(Arc::clone(&self.cache)),
            retries: Arc::clone(&self.retries),
            has_given_up: Arc::default(),
        };
        let mut bucket = self.bucket.clone();
        bucket.inner = bucket.inner.for_call(&context).unwrap_or(bucket.inner);
        let client = Arc::new(Client {
            bucket,
            cache: Arc::clone(&self.cache),
            naming: Arc::clone(&self.naming),
            parity: Arc::clone(&self.parity),
            url: self.url.clone(),
            grace: self.grace,
            progress: context.progress,
            retries: context.retries,
            notices: Arc::clone(&self.notices),
            this_call: CallState::default(),
        });
        let outcome = call(&client);
        // Partial downloads are of use only after a failure that may pass, such as a lost network.
        if outcome.as_ref().err().is_none_or(Error::is_damage) {
            client.drop_partials();
        }
        if let Some(live_packs) = lock(&client.this_call.live_packs).take() {
            live_packs.scrub(&self.cache);
        }
        // After a cancellation, the failure of the request that it cut short would only mislead.
        outcome.map_err(|error| progress.check().err().unwrap_or_else(|| self.blame(error)))
    }

    /// From now on, what arrives of a large download is kept in case this call fails.
    pub(super) fn keep_partials(&self) {
        lock(&self.this_call.partials).get_or_insert_default();
    }

    pub(super) fn drop_partials(&self) {
        let names = lock(&self.this_call.partials).as_mut().map(std::mem::take);
        names.iter().flatten().for_each(|name| self.cache.remove(name));
    }

    /// Has the cache scrubbed of all but these packs when the call ends. To do so sooner would
    /// miss what the call itself goes on to fetch.
    pub(super) fn scrub_cache_later(&self, live_packs: LivePacks) {
        *lock(&self.this_call.live_packs) = Some(live_packs);
    }

    /// From now on, [`Client::send`] copies a file to `damaged/` before it replaces its content.
    pub(super) fn keep_overwritten_files(&self) {
        lock(&self.this_call.kept_files).get_or_insert_default();
    }

    /// Copies a file to `damaged/`, if it exists.
    pub(super) fn keep_in_damaged(&self, key: &str) -> Result<()> {
        if let Some(copy) = self.bucket.keep_in_damaged(key, &self.progress)? {
            let line = format!("kept the old {} as {copy}", file_name(key));
            lock(&self.this_call.kept_files).get_or_insert_default().push(line);
        }
        Ok(())
    }

    /// A line for the user about each file that has been copied to `damaged/`.
    pub(super) fn take_kept_files(&self) -> Vec<String> {
        lock(&self.this_call.kept_files).as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// The mended copies that this call reads in place of damaged files.
    pub(super) fn stand_ins(&self) -> &StandIns {
        &self.this_call.stand_ins
    }

    /// Marks damage as the bucket's, if the file that it names is.
    pub(super) fn blame(&self, error: Error) -> Error {
        match &error {
            Error::Damaged { path, .. } if path.starts_with(&self.url) => error.in_bucket(),
            _ => error,
        }
    }

    /// Tells the user something that is no failure.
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

    /// Writes a file. A pack gets its parity too.
    pub(super) fn send(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.progress.check()?;
        let keeps_files = lock(&self.this_call.kept_files).is_some();
        if keeps_files && self.has_other_content(key, bytes)? {
            self.keep_in_damaged(key)?;
        }
        let parity = self.bucket.write(key, bytes, self.parity.share_for(key), stage)?;
        self.count_sent(bytes.len() + parity);
        Ok(())
    }

    /// Whether the file `key` exists, and holds anything but `bytes`.
    fn has_other_content(&self, key: &str, bytes: &[u8]) -> Result<bool> {
        let (len, mut unmatched) = (bytes.len() as u64, Some(bytes));
        match self.bucket.size(key)? {
            Some(size) if size == len && len > 0 => {}
            size => return Ok(size.is_some_and(|size| size != len)),
        }
        let read = self.bucket.read_range(key, 0..len, &mut |part| {
            unmatched = unmatched.and_then(|rest| rest.strip_prefix(part));
            Ok(())
        });
        Ok(unless_damaged(read)?.is_none() || unmatched.is_none())
    }

    /// Fetches a range in one request, less what an earlier call has kept of it.
    pub(super) fn receive(
        &self,
        key: &str,
        mut range: Range<u64>,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        if let Some(text) = self.stand_ins().get(key) {
            let bytes = text.get(range.start as usize..range.end as usize);
            return sink(bytes.ok_or_else(|| Error::damaged(&self.path(key), SHORT))?);
        }
        let (len, mut partial) = (range.end - range.start, None);
        if len > WORTH_RESUMING && lock(&self.this_call.partials).is_some() {
            let name = format!("{FETCHING}{}.{}-{}", file_name(key), range.start, range.end);
            range.start += partial.insert(Partial::resume(&self.cache, &name, len, sink)?).kept;
            lock(&self.this_call.partials).get_or_insert_default().push(name);
        }
        if range.is_empty() {
            return Ok(());
        }
        self.bucket.read_range(key, range, &mut |bytes| {
            self.this_call.received.fetch_add(bytes.len() as u64, Ordering::Relaxed);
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
        self.this_call.sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    /// Bytes sent so far.
    pub(super) fn sent(&self) -> u64 {
        self.this_call.sent.load(Ordering::Relaxed)
    }

    /// Bytes of packs, indexes and tables received so far.
    pub(super) fn received(&self) -> u64 {
        self.this_call.received.load(Ordering::Relaxed)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
