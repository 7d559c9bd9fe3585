//! Fetches byte ranges of a pack in a bucket, and keeps them in the cache on this machine.
//!
//! No cached range lies within another, so a lookup need only try the last one that starts at or
//! before the byte that it wants. The first read fetches just what it needs. Each further one
//! fetches twice as much around it, so reading a whole folder takes few requests.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::cache::file_name;
use super::client::{Client, LARGE_AT_ONCE, PART_BYTES};
use super::manifest::{Listed, Part};
use crate::disk::{Content, Ranges, Slice};
use crate::error::{Error, Result};
use crate::progress::Stage;
use crate::workers::map_on_own_threads;

/// The first width to which a request is rounded out. So many bytes take about as long to arrive
/// as one more request would.
const FIRST_WINDOW: u64 = 32 << 10;

/// Widest gap that a planned download fetches rather than make another request.
const GAP: u64 = 8 << 10;

/// Bytes of one pack that may stay mapped in memory, even if the cache is set smaller than this.
const MIN_HELD: u64 = 64 << 20;

struct CachedRange {
    end: u64,
    /// Absent until it is loaded from the cache.
    content: Option<Arc<Content>>,
}

/// The ranges of one pack that are on this machine.
#[derive(Default)]
struct CachedRanges {
    by_start: BTreeMap<u64, CachedRange>,
    /// Bytes that have been fetched and mapped since the ranges were last unmapped.
    held: u64,
    /// The width to which the next request is rounded out.
    window: u64,
}

impl CachedRanges {
    /// The range to ask for, so as to get `span` of a pack of `len` bytes. Within `history`, the
    /// part with the commits and trees, it is as wide as a request may be, since a walk will soon
    /// want the rest. Elsewhere it doubles with each request.
    fn widen(&mut self, span: &Range<u64>, history: &Range<u64>, len: u64) -> Range<u64> {
        let wide = if history.start <= span.start && span.end <= history.end {
            round_out(span, PART_BYTES, history)
        } else {
            let window = self.window;
            self.window = (window * 2).clamp(FIRST_WINDOW, PART_BYTES);
            round_out(span, window.max(1), &(0..len))
        };
        self.stop_at_neighbours(wide, span)
    }

    /// Shrinks `wide` towards `span`, so that it stops at the cached range on either side.
    fn stop_at_neighbours(&self, wide: Range<u64>, span: &Range<u64>) -> Range<u64> {
        let before = self.by_start.range(..=span.start).next_back();
        let after = self.by_start.range(span.start..).find(|(_, cached)| cached.end >= span.end);
        let start =
            before.map_or(wide.start, |(_, cached)| cached.end.clamp(wide.start, span.start));
        start..after.map_or(wide.end, |(&start, _)| start.clamp(span.end, wide.end))
    }

    /// Counts newly mapped bytes, and unmaps all ranges once there are more than `limit`.
    fn count_mapped(&mut self, bytes: u64, limit: u64) {
        self.held += bytes;
        if self.held > limit {
            self.held = 0;
            self.by_start.values_mut().for_each(|cached| cached.content = None);
        }
    }
}

pub(super) struct RangeCache {
    client: Arc<Client>,
    key: String,
    len: u64,
    known: Mutex<CachedRanges>,
}

impl RangeCache {
    /// `cached` is the sorted list of the cache's files.
    pub(super) fn new(client: &Arc<Client>, pack: &Listed, cached: &[String]) -> RangeCache {
        let (key, len) = (pack.key(Part::Pack), pack.size(Part::Pack));
        let range_cache =
            RangeCache { client: Arc::clone(client), key, len, known: Mutex::default() };
        let prefix = format!("{}.", file_name(&range_cache.key));
        let names = cached[cached.partition_point(|name| *name < prefix)..].iter();
        for range in names.map_while(|name| name.strip_prefix(&prefix)) {
            if let Some((start, end)) = range.split_once('-')
                && let (Ok(start), Ok(end)) = (start.parse(), end.parse())
                && start < end
            {
                range_cache.insert(&mut range_cache.known(), start..end, None);
            }
        }
        range_cache
    }

    /// From now on, serves every range from `all` of the pack.
    pub(super) fn hold(&self, all: Arc<Content>) {
        let known = &mut *self.known();
        known.by_start = [(0, CachedRange { end: self.len, content: Some(all) })].into();
    }

    /// Puts the `last` bytes of a pack into the cache, so that what was just sent is never fetched.
    pub(super) fn keep(client: &Client, pack: &Listed, last: &[u8]) {
        let len = pack.size(Part::Pack);
        client.cache.put(&name(&pack.key(Part::Pack), &(len - last.len() as u64..len)), last);
    }

    /// The bytes of each of the `needed` ranges. One request fetches all those that are not cached.
    fn gather(&self, needed: &[Range<u64>], history: &Range<u64>) -> Result<Vec<Slice>> {
        // Threads that want the same bytes wait here, and find them fetched.
        let known = &mut *self.known();
        let found: Vec<_> = needed.iter().map(|range| self.find(known, range)).collect();
        let lacking = needed.iter().zip(&found).filter(|(_, found)| found.is_none());
        let Some(span) = span(lacking.map(|(range, _)| range.clone())) else {
            return Ok(found.into_iter().flatten().collect());
        };
        if span.end > self.len || needed.iter().any(Range::is_empty) {
            return Err(Error::damaged(
                &self.client.path(&self.key),
                "an object lies past its end",
            ));
        }
        let wide = known.widen(&span, history, self.len);
        let (content, wide) = match self.fetch(&wide) {
            // The damage may lie only in the bytes by which the request was widened.
            Err(error) if error.is_damage() && wide != span => (self.fetch(&span)?, span),
            fetched => (fetched?, wide),
        };
        known.count_mapped(wide.end - wide.start, self.client.cache.limit.max(MIN_HELD));
        self.insert(known, wide.clone(), Some(Arc::clone(&content)));
        let slices = needed.iter().zip(found);
        Ok(slices
            .map(|(range, found)| found.unwrap_or_else(|| slice(&content, wide.start, range)))
            .collect())
    }

    /// Fetches all of `needed` and little else, several ranges at once.
    pub(super) fn prefetch(&self, mut needed: Vec<Range<u64>>, stage: &Stage<'_>) -> Result<()> {
        needed.retain(|range| !range.is_empty() && self.find(&mut self.known(), range).is_none());
        needed.sort_unstable_by_key(|range| range.start);
        needed.dedup_by(|next, last| {
            let joins = next.start <= last.end + GAP && next.end - last.start <= PART_BYTES;
            if joins {
                last.end = last.end.max(next.end);
            }
            joins
        });
        let fetch = |range: &Range<u64>| {
            let content = self.fetch(range)?;
            stage.advance(content.len())?;
            self.insert(&mut self.known(), range.clone(), Some(content));
            Ok(())
        };
        map_on_own_threads(&needed, LARGE_AT_ONCE, fetch).map(drop)
    }

    /// The bytes of `range`, if a cached range holds them. One whose file has gone is forgotten.
    fn find(&self, known: &mut CachedRanges, range: &Range<u64>) -> Option<Slice> {
        let (&start, cached) = known.by_start.range_mut(..=range.start).next_back()?;
        if cached.end < range.end || range.is_empty() {
            return None;
        }
        if cached.content.is_none() {
            let content = self.client.cache.get(&self.name(&(start..cached.end)));
            let complete = content.filter(|content| content.len() as u64 == cached.end - start);
            cached.content = complete.map(Arc::new);
        }
        let found = cached.content.as_ref().map(|content| slice(content, start, range));
        if found.is_none() {
            known.by_start.remove(&start);
        }
        found
    }

    fn fetch(&self, range: &Range<u64>) -> Result<Arc<Content>> {
        let receive =
            |sink: &mut crate::odb::Sink<'_>| self.client.receive(&self.key, range.clone(), sink);
        self.client.cache.fill(&self.name(range), receive).map(Arc::new)
    }

    /// Adds a range, and drops those that lie within it.
    fn insert(&self, known: &mut CachedRanges, range: Range<u64>, content: Option<Arc<Content>>) {
        let before = known.by_start.range(..=range.start).next_back();
        if before.is_some_and(|(_, cached)| cached.end >= range.end) {
            return;
        }
        while let Some((&start, cached)) = known.by_start.range(range.start..).next()
            && cached.end <= range.end
        {
            self.client.cache.remove(&self.name(&(start..cached.end)));
            known.by_start.remove(&start);
        }
        known.by_start.insert(range.start, CachedRange { end: range.end, content });
    }

    fn name(&self, range: &Range<u64>) -> String {
        name(&self.key, range)
    }

    fn known(&self) -> MutexGuard<'_, CachedRanges> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ranges for RangeCache {
    fn get(&self, needed: &[Range<u64>], history: &Range<u64>) -> Result<Vec<Slice>> {
        self.gather(needed, history)
    }

    fn forget(&self) {
        for (start, cached) in std::mem::take(&mut self.known().by_start) {
            self.client.cache.remove(&self.name(&(start..cached.end)));
        }
    }
}

/// The name in the cache of a range of the file `key`.
fn name(key: &str, range: &Range<u64>) -> String {
    format!("{key}.{}-{}", range.start, range.end)
}

/// The least range that holds all of `ranges`.
pub(super) fn span(ranges: impl Iterator<Item = Range<u64>>) -> Option<Range<u64>> {
    ranges.reduce(|all, range| all.start.min(range.start)..all.end.max(range.end))
}

fn round_out(range: &Range<u64>, step: u64, within: &Range<u64>) -> Range<u64> {
    (range.start / step * step).max(within.start)..range.end.next_multiple_of(step).min(within.end)
}

fn slice(content: &Arc<Content>, start: u64, range: &Range<u64>) -> Slice {
    let range = (range.start - start) as usize..(range.end - start) as usize;
    Slice { content: Arc::clone(content), range }
}
