//! A pack that stays in its bucket, and is read by ranges.
//!
//! Its index and table are on this machine. They give every byte that an object is built
//! from, so one request fetches the whole chain.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::client::Client;
use super::manifest::{Listed, Part};
use super::open_packs::Successors;
use super::range_cache::{RangeCache, Slice};
use super::state::MAX_RESTARTS;
use super::table::Table;
use super::upload;
use crate::disk::{Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::dense::{DensePack, MAX_BLOCKS};
use crate::odb::gitpack::Chain;
use crate::odb::gitpack::index::Index;
use crate::odb::limits::MAX_DEPTH;
use crate::odb::{Cache, Object, Owner, Pack, Placement, Sink};
use crate::packer::PackFormat;
use crate::progress::{Progress, Stage};

/// Largest history that is fetched along with a table. The history of a bucket with many
/// small packs then comes in parallel, and not one pack after another as it is followed.
const EAGER_HISTORY: u64 = 64 << 10;

enum Reader {
    Git(Index, Owner),
    Dense(Box<DensePack>),
}

pub(super) struct RemotePack {
    pub listed: Listed,
    client: Arc<Client>,
    hash: HashKind,
    path: PathBuf,
    reader: Reader,
    table: OnceLock<Table>,
    range_cache: Arc<RangeCache>,
    /// Where reads go if the pack has been replaced.
    successors: Option<Arc<Successors>>,
    is_replaced: AtomicBool,
    /// The same pack with nothing cached, opened when a read meets damage.
    afresh: OnceLock<Box<RemotePack>>,
}

impl RemotePack {
    /// Gets the index. `cached` is the sorted list of the cache's files.
    pub(super) fn open(
        client: &Arc<Client>,
        listed: Listed,
        hash: HashKind,
        cached: &[String],
        successors: Option<Arc<Successors>>,
    ) -> Result<RemotePack> {
        let [path, index_path] =
            [Part::Pack, Part::Index].map(|part| client.path(&listed.key(part)));
        let range_cache = Arc::new(RangeCache::new(client, &listed, cached));
        let reader = client.cached(&listed, Part::Index, |bytes| {
            // Both kinds of index end with the pack's checksum, and then their own.
            let body = &bytes[..bytes.len().saturating_sub(hash.id_len())];
            if !body.ends_with(listed.name.hash.as_bytes()) {
                return Err(Error::damaged(&index_path, "it was made for another pack"));
            }
            if listed.format == PackFormat::Git {
                let index = Index::parse(&index_path, bytes, hash)?;
                return index.check().map(|()| Reader::Git(index, Owner::unique()));
            }
            let range_cache = Arc::clone(&range_cache);
            let fetch = move |range| {
                let Slice { content, range } = range_cache.get(&[range], &(0..0))?.remove(0);
                Ok((content, range))
            };
            let pack = DensePack::fetching(&path, Box::new(fetch), bytes, hash)?;
            pack.check_index().map(|()| Reader::Dense(Box::new(pack)))
        })?;
        let (client, (table, is_replaced, afresh)) = (Arc::clone(client), Default::default());
        Ok(RemotePack {
            listed,
            client,
            hash,
            path,
            reader,
            table,
            range_cache,
            successors,
            is_replaced,
            afresh,
        })
    }

    /// Gets the table, and the commits and trees if they are few.
    pub(super) fn warm(&self) -> Result<()> {
        let history = &self.table()?.history;
        if history.is_empty() || history.end - history.start > EAGER_HISTORY {
            return Ok(());
        }
        self.range_cache.get(std::slice::from_ref(history), history).map(drop)
    }

    /// Fetches what the objects at `positions` are built from, and little else.
    pub(super) fn prefetch(&self, positions: &[u32], stage: &Stage<'_>) -> Result<()> {
        let mut needed = foldhash::HashSet::default();
        for &position in positions {
            needed.extend(self.sources(position)?);
        }
        self.range_cache.prefetch(needed.into_iter().collect(), stage)
    }

    /// The bytes of the index.
    pub(super) fn index(&self) -> &[u8] {
        match &self.reader {
            Reader::Git(index, _) => index.bytes(),
            Reader::Dense(pack) => pack.index_bytes(),
        }
    }

    /// Downloads the whole pack into a temporary file, and checks its checksums.
    pub(super) fn download(&self, stage: &Stage<'_>) -> Result<Arc<dyn Pack>> {
        let mut index = Spool::new(&self.client.cache.dir, HEAP_LIMIT);
        index.append(self.index())?;
        self.download_with(index.finish()?, stage)
    }

    fn download_with(&self, index: Content, stage: &Stage<'_>) -> Result<Arc<dyn Pack>> {
        let files = [self.client.whole(&self.listed, Part::Pack, stage)?, index];
        let pack = self.listed.identity().open(&self.path, files, self.hash)?;
        pack.check().map(|()| pack)
    }

    fn table(&self) -> Result<&Table> {
        if let Some(table) = self.table.get() {
            return Ok(table);
        }
        let path = self.client.path(&self.listed.key(Part::Table));
        let parse = |bytes| Table::parse(&path, bytes, &self.listed, self.count(), self.hash);
        let table = self.client.cached(&self.listed, Part::Table, parse)?;
        Ok(self.table.get_or_init(|| table))
    }

    /// The entries or blocks that an object is built from, its own first.
    fn sources(&self, position: u32) -> Result<Vec<Range<u64>>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        match &self.reader {
            Reader::Git(index, _) => {
                let (table, mut next) = (self.table()?, Some(position));
                while let Some(position) = next {
                    let (row, start) = (table.row(position)?, index.offset(position)?);
                    // Each base lies before its delta, so there can be no cycle.
                    let limit =
                        ranges.last().map_or(self.listed.size(Part::Pack), |last| last.start);
                    if start.saturating_add(row.stored) > limit
                        || row.stored == 0
                        || ranges.len() > MAX_DEPTH
                    {
                        return Err(table.damaged());
                    }
                    ranges.push(start..start + row.stored);
                    next = row.base;
                }
            }
            Reader::Dense(pack) => {
                let mut next = Some(pack.block_of(pack.record(position)));
                while let Some(block) = next.filter(|_| ranges.len() < MAX_BLOCKS) {
                    let extent = pack.extent(block)?;
                    ranges.push(extent.bytes);
                    next = extent.parent;
                }
            }
        }
        Ok(ranges)
    }

    /// Fetches an object's sources, and passes on the reader for its format.
    fn with_sources<T>(
        &self,
        position: u32,
        read: impl FnOnce(Source<'_>) -> Result<T>,
    ) -> Result<T> {
        let ranges = self.sources(position)?;
        let slices = self.range_cache.get(&ranges, &self.table()?.history)?;
        read(match &self.reader {
            Reader::Git(_, owner) => {
                let entries = ranges.iter().zip(&slices).map(|(at, bytes)| (at.start, &**bytes));
                Source::Chain(Chain::of_entries(&self.path, *owner, self.hash, entries)?)
            }
            Reader::Dense(pack) => Source::Blocks(pack),
        })
    }

    fn afresh(&self) -> Result<&RemotePack> {
        if let Some(pack) = self.afresh.get() {
            return Ok(pack);
        }
        self.range_cache.forget();
        let pack = RemotePack::open(&self.client, self.listed, self.hash, &[], None)?;
        Ok(self.afresh.get_or_init(|| Box::new(pack)))
    }

    /// Tries `read` on this pack. After damage, tries the pack that has replaced it,
    /// or else bytes that are fresh from the bucket.
    fn with_fallbacks<T>(
        &self,
        position: u32,
        mut read: impl FnMut(&RemotePack, u32) -> Result<T>,
    ) -> Result<T> {
        let mut successor: Option<(Arc<RemotePack>, u32)> = None;
        for _ in 0..MAX_RESTARTS {
            let (pack, at) = successor.as_ref().map_or((self, position), |(pack, at)| (pack, *at));
            if !pack.is_replaced.load(Ordering::Relaxed) {
                match read(pack, at) {
                    Err(error) if error.is_damage() => {}
                    outcome => return outcome,
                }
            }
            let successors = self.successors.as_ref();
            let found = successors.map(|all| all.find(pack.listed.name, self.id(position)));
            let Some(found) = found.transpose()?.flatten() else {
                return pack
                    .afresh()
                    .and_then(|pack| read(pack, at))
                    .map_err(|error| self.client.blame(error));
            };
            pack.is_replaced.store(true, Ordering::Relaxed);
            successor = Some(found);
        }
        Err(Error::damaged(&self.path, "it is replaced faster than it can be read"))
    }
}

enum Source<'a> {
    Chain(Chain<'a>),
    Blocks(&'a DensePack),
}

impl Pack for RemotePack {
    fn path(&self) -> &Path {
        &self.path
    }

    fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }

    fn stored_bytes(&self) -> u64 {
        self.listed.stored_bytes()
    }

    fn count(&self) -> u32 {
        match &self.reader {
            Reader::Git(index, _) => index.count(),
            Reader::Dense(pack) => pack.count(),
        }
    }

    fn id(&self, position: u32) -> ObjectId {
        match &self.reader {
            Reader::Git(index, _) => index.id(position),
            Reader::Dense(pack) => pack.id(position),
        }
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        match &self.reader {
            Reader::Git(index, _) => index.lower_bound(id),
            Reader::Dense(pack) => pack.lower_bound(id),
        }
    }

    fn header(&self, position: u32) -> Result<Header> {
        Ok(self.table()?.row(position)?.header)
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        self.with_fallbacks(position, |pack, at| {
            let object = pack.with_sources(at, |source| match source {
                Source::Chain(chain) => chain.read(cache),
                Source::Blocks(blocks) => blocks.read(at, cache),
            })?;
            // The caller checks too, but then a damaged range would stay in the cache.
            object.checked(self.hash, pack.id(at), &pack.path)
        })
    }

    fn stream(&self, position: u32, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        // The inner result is final: once output has begun, nothing may be tried again.
        self.with_fallbacks(position, |pack, at| {
            let outcome = pack.with_sources(at, |source| match source {
                Source::Chain(chain) => Ok(chain.stream(cache, sink)),
                Source::Blocks(blocks) => Ok(blocks.stream(at, cache, sink)),
            })?;
            if outcome.as_ref().is_err_and(Error::is_damage) {
                pack.range_cache.forget();
            }
            Ok(outcome)
        })?
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        Ok(self.table()?.row(position)?.stored)
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        let table = self.table()?;
        let mut rows = (0..self.count()).map(|at| table.row(at)).collect::<Result<Vec<_>>>()?;
        rows.sort_by_cached_key(|row| match &self.reader {
            Reader::Git(index, _) => index.offset(row.position).ok(),
            Reader::Dense(pack) => Some(pack.record(row.position).into()),
        });
        Ok(rows)
    }

    /// The index was checked when the pack was opened.
    fn check_index(&self) -> Result<()> {
        Ok(())
    }

    /// Checks the files that are in the bucket, and not their copies in the cache.
    fn check(&self) -> Result<()> {
        let progress = Progress::default();
        let stage = progress.stage("", 0);
        let index = self.client.whole(&self.listed, Part::Index, &stage)?;
        let whole = self.download_with(index, &stage)?;
        let table = upload::describe(&*whole, self.listed.name.hash, self.hash)?.table;
        if *self.client.whole(&self.listed, Part::Table, &stage)? != *table {
            return Err(self.table()?.damaged());
        }
        Ok(())
    }
}
