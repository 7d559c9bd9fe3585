//! A pack that stays in its bucket, and is read by ranges.
//!
//! Its index and table are on this machine. They give every byte that an object is built
//! from, so one request fetches the whole chain.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::client::Client;
use super::large_ranges::LargeRanges;
use super::manifest::{Listed, Part};
use super::open_packs::Successors;
use super::parity;
use super::range_cache::RangeCache;
use super::state::MAX_RESTARTS;
use super::table::Table;
use super::upload;
use crate::disk::{Content, HEAP_LIMIT, Ranges, Slice, Spool};
use crate::error::{Error, Result};
use crate::object::{HashKind, Header, ObjectId};
use crate::odb::dense::{DensePack, MAX_BLOCKS};
use crate::odb::gitpack::Chain;
use crate::odb::gitpack::index::Index;
use crate::odb::large::{LargeFile, LargePack, Shelf};
use crate::odb::limits::MAX_DEPTH;
use crate::odb::parity::resuming;
use crate::odb::thin::{Bases, ThinFile, ThinPack};
use crate::odb::{Cache, Object, Owner, Pack, PackId, Placement, Ranged, Sink};
use crate::packer::PackFormat;
use crate::progress::{Progress, Stage};

/// Largest history that is fetched along with a table. The history of a bucket with many
/// small packs then comes in parallel, and not one pack after another as it is followed.
pub(super) const EAGER_HISTORY: u64 = 64 << 10;

/// A thin pack of up to this size is fetched in one request, rather than its head and then a chain.
const EAGER_THIN: u64 = 256 << 10;

/// What is kept in memory to find a pack's objects, for each format.
enum Lookup {
    Git(Index, Owner),
    Dense(Box<DensePack>),
    Thin(ThinPack),
    Large(LargePack, Arc<LargeRanges>),
}

impl Lookup {
    /// Fetches the first `front` bytes of a thin pack, or all of a small one. Also returns the
    /// pack's checksum.
    fn of_thin_pack(
        PackContext { client, bases, afresh, .. }: &PackContext,
        listed: &Listed,
        front: u64,
        range_cache: &Arc<RangeCache>,
    ) -> Result<(Lookup, ObjectId)> {
        let (path, len) = (client.path(&listed.key(Part::Pack)), listed.size(Part::Pack));
        let front = if *afresh || len <= EAGER_THIN { len } else { front };
        let matches_name = |checksum| client.naming.of(checksum) == listed.name.hash;
        let open = || {
            let ranges = Arc::clone(range_cache);
            ThinFile::open(&path, ranges, (len, front), bases.hash, &matches_name)
        };
        let file = Arc::new(unless_cache_is_damaged(range_cache, open)?);
        let checksum = file.checksum;
        Ok((Lookup::Thin(ThinPack { file, bases: Arc::clone(bases) }), checksum))
    }

    /// Fetches the last `tail` bytes of a large pack. Also returns the pack's checksum.
    fn of_large_pack(
        PackContext { client, bases, .. }: &PackContext,
        listed: &Listed,
        tail: u64,
        range_cache: &RangeCache,
    ) -> Result<(Lookup, ObjectId)> {
        let (path, len) = (client.path(&listed.key(Part::Pack)), listed.size(Part::Pack));
        let ranges = Arc::new(LargeRanges::new(client, listed));
        let open = || {
            range_cache.one(len.saturating_sub(tail.max(1))..len)?;
            let file = LargeFile::open(&path, len, bases.hash, ranges.clone(), range_cache)?;
            match client.naming.of(file.checksum) == listed.name.hash {
                true => Ok(file),
                false => Err(Error::damaged(&path, "its checksum is not the one in its name")),
            }
        };
        let file = unless_cache_is_damaged(range_cache, open)?;
        let (checksum, mut pack) =
            (file.checksum, LargePack::new(file.into(), bases.large.clone()));
        pack.local = bases.local.clone();
        Ok((Lookup::Large(pack, ranges), checksum))
    }

    /// Parses and checks the `index` of a full pack. Also returns the pack's checksum.
    fn of_full_pack(
        PackContext { client, bases, .. }: &PackContext,
        listed: &Listed,
        index: Content,
        range_cache: &Arc<RangeCache>,
    ) -> Result<(Lookup, ObjectId)> {
        let [path, index_path] = [Part::Pack, Part::Index].map(|it| client.path(&listed.key(it)));
        // Both kinds of index end with the pack's checksum, and then their own.
        let checksum = index.rchunks_exact(bases.hash.id_len()).nth(1).map(ObjectId::new);
        let Some(checksum) = checksum.filter(|&it| client.naming.of(it) == listed.name.hash) else {
            return Err(Error::damaged(&index_path, "it was made for another pack"));
        };
        if listed.format == PackFormat::Git {
            let index = Index::parse(&index_path, index, bases.hash)?;
            return index.check().map(|()| (Lookup::Git(index, Owner::unique()), checksum));
        }
        let range_cache = Arc::clone(range_cache);
        let fetch = move |range| {
            let Slice { content, range } = range_cache.get(&[range], &(0..0))?.remove(0);
            Ok((content, range))
        };
        let pack = DensePack::fetching(&path, Box::new(fetch), index, bases.hash)?;
        pack.check_index().map(|()| (Lookup::Dense(Box::new(pack)), checksum))
    }
}

/// Calls `open`. Any damage may be only in the cache, so that is then emptied and the bucket asked.
fn unless_cache_is_damaged<T>(cache: &RangeCache, open: impl Fn() -> Result<T>) -> Result<T> {
    open().or_else(|error| {
        cache.forget();
        if error.is_damage() { open() } else { Err(error) }
    })
}

/// What the packs of one bucket are opened with.
#[derive(Clone)]
pub(super) struct PackContext {
    pub client: Arc<Client>,
    pub bases: Arc<Bases>,
    /// Where reads go if a pack has been replaced.
    pub successors: Option<Arc<Successors>>,
    /// Whether to take nothing from the cache, and to fetch a thin pack whole.
    pub afresh: bool,
}

pub(super) struct RemotePack {
    pub listed: Listed,
    pub checksum: ObjectId,
    client: Arc<Client>,
    hash: HashKind,
    path: PathBuf,
    lookup: Lookup,
    table: OnceLock<Table>,
    range_cache: Arc<RangeCache>,
    successors: Option<Arc<Successors>>,
    /// Whether all that is known of it came from the bucket, and none from the cache.
    is_fresh: bool,
    /// Set once a read has found that a compaction has replaced it.
    is_replaced: AtomicBool,
    /// The same pack with nothing cached, opened when a read meets damage.
    afresh: OnceLock<Box<RemotePack>>,
    /// The pack on this machine, once it has been downloaded.
    whole: OnceLock<Arc<dyn Pack>>,
}

impl RemotePack {
    /// Fetches the index of a full pack, or the head of a thin one. `cached` is the sorted list of
    /// the cache's files.
    pub(super) fn open(
        context: &PackContext,
        listed: Listed,
        cached: &[String],
    ) -> Result<RemotePack> {
        let PackContext { client, bases, successors, afresh } = context;
        let (path, hash) = (client.path(&listed.key(Part::Pack)), bases.hash);
        let range_cache = Arc::new(RangeCache::new(client, &listed, cached));
        if *afresh {
            range_cache.forget();
            [Part::Index, Part::Table].iter().for_each(|&it| client.cache.remove(&listed.key(it)));
        }
        let (lookup, checksum) = match listed.thin_front {
            Some(tail) if listed.is_large() => {
                Lookup::of_large_pack(context, &listed, tail, &range_cache)?
            }
            Some(front) => Lookup::of_thin_pack(context, &listed, front, &range_cache)?,
            None => client.cached(&listed, Part::Index, |index| {
                Lookup::of_full_pack(context, &listed, index, &range_cache)
            })?,
        };
        Ok(RemotePack {
            listed,
            checksum,
            client: Arc::clone(client),
            hash,
            path,
            lookup,
            table: OnceLock::new(),
            range_cache,
            successors: successors.clone(),
            is_fresh: *afresh,
            is_replaced: AtomicBool::new(false),
            afresh: OnceLock::new(),
            whole: OnceLock::new(),
        })
    }

    pub(super) fn identity(&self) -> PackId {
        PackId { format: self.listed.format, checksum: self.checksum }
    }

    /// Fetches the table, and the commits and trees if they are few, ahead of a walk through
    /// history. A thin pack got those when it was opened.
    pub(super) fn warm(&self) -> Result<()> {
        if self.listed.is_thin() {
            return Ok(());
        }
        let history = &self.table()?.history;
        let is_here = history.is_empty() || self.downloaded().is_some();
        if is_here || history.end - history.start > EAGER_HISTORY {
            return Ok(());
        }
        self.range_cache.one(history.clone()).map(drop)
    }

    /// Fetches what the objects at `positions` are built from in this pack, and little else.
    pub(super) fn prefetch(&self, positions: &[u32], stage: &Stage<'_>) -> Result<()> {
        // A large pack is not cached, and each of its blobs would fetch its bases again.
        if self.listed.is_large() && 2 * positions.len() >= self.count() as usize {
            return self.download(stage).map(drop);
        }
        let mut needed = foldhash::HashSet::default();
        for &position in positions {
            needed.extend(self.sources(position)?);
        }
        self.range_cache.prefetch(needed.into_iter().collect(), stage)
    }

    /// The bytes of the index, which a thin pack does not have.
    pub(super) fn index(&self) -> &[u8] {
        match &self.lookup {
            Lookup::Git(index, _) => index.bytes(),
            Lookup::Dense(pack) => pack.index_bytes(),
            Lookup::Thin(_) | Lookup::Large(..) => &[],
        }
    }

    /// Gets the whole pack, once, and from then on reads from that copy. It is not checked.
    pub(super) fn download(&self, stage: &Stage<'_>) -> Result<Arc<dyn Pack>> {
        if let Some(whole) = self.whole.get() {
            return Ok(Arc::clone(whole));
        }
        let whole: Arc<dyn Pack> = if let Lookup::Thin(pack) = &self.lookup {
            let all = self.range_cache.one(0..pack.file.len())?;
            stage.advance(all.len())?;
            self.range_cache.hold(all.content);
            Arc::new(pack.clone())
        } else if let Lookup::Large(pack, ranges) = &self.lookup {
            ranges.hold(Arc::new(self.client.whole(&self.listed, Part::Pack, stage)?));
            Arc::new(pack.clone())
        } else {
            let mut index = Spool::new(&self.client.cache.dir, HEAP_LIMIT);
            index.append(self.index())?;
            let files = [self.client.whole(&self.listed, Part::Pack, stage)?, index.finish()?];
            self.identity().open(&self.path, files, self.hash)?
        };
        Ok(Arc::clone(self.whole.get_or_init(|| whole)))
    }

    /// From now on, reads from a copy that the caller has downloaded.
    pub(super) fn read_from(&self, copy: Arc<dyn Pack>) {
        self.whole.get_or_init(|| copy);
    }

    /// The copy on this machine, if it has been downloaded.
    pub(super) fn downloaded(&self) -> Option<&Arc<dyn Pack>> {
        self.whole.get()
    }

    fn table(&self) -> Result<&Table> {
        if let Some(table) = self.table.get() {
            return Ok(table);
        }
        let path = self.client.path(&self.listed.key(Part::Table));
        let parse = |bytes| {
            Table::parse(&path, bytes, (&self.listed, self.checksum), self.count(), self.hash)
        };
        let table = self.client.cached(&self.listed, Part::Table, parse)?;
        Ok(self.table.get_or_init(|| table))
    }

    /// The pack itself, if it is of a kind that fetches its own bytes and has no table.
    fn single_file(&self) -> Option<&dyn Pack> {
        self.as_thin().map(|it| it as _).or(self.as_large().map(|it| it as _))
    }

    /// The entries or blocks that an object is built from, its own first.
    fn sources(&self, position: u32) -> Result<Vec<Range<u64>>> {
        let mut ranges: Vec<Range<u64>> = Vec::new();
        match &self.lookup {
            Lookup::Git(index, _) => {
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
            Lookup::Dense(pack) => {
                let mut next = Some(pack.block_of(pack.record(position)));
                while let Some(block) = next.filter(|_| ranges.len() < MAX_BLOCKS) {
                    let extent = pack.extent(block)?;
                    ranges.push(extent.bytes);
                    next = extent.parent;
                }
            }
            Lookup::Thin(pack) => ranges.push(pack.extent(position)),
            Lookup::Large(..) => {}
        }
        Ok(ranges)
    }

    /// Fetches the bytes that an object is built from, and calls `read` with what can decode them.
    fn with_sources<T>(
        &self,
        position: u32,
        read: impl FnOnce(Source<'_>) -> Result<T>,
    ) -> Result<T> {
        if let Some(pack) = self.whole.get().map(|it| &**it).or(self.single_file()) {
            return read(Source::Pack(pack));
        }
        let ranges = self.sources(position)?;
        let slices = self.range_cache.get(&ranges, &self.table()?.history)?;
        read(match &self.lookup {
            Lookup::Git(_, owner) => {
                let entries = ranges.iter().zip(&slices).map(|(at, bytes)| (at.start, &**bytes));
                Source::Chain(Chain::of_entries(&self.path, *owner, self.hash, entries)?)
            }
            Lookup::Dense(pack) => Source::Pack(&**pack),
            Lookup::Thin(pack) => Source::Pack(pack),
            Lookup::Large(pack, _) => Source::Pack(pack),
        })
    }

    /// This pack opened again from the bucket, in case the damage that a read met is in the cache.
    fn afresh(&self) -> Result<&RemotePack> {
        if let Some(pack) = self.afresh.get() {
            return Ok(pack);
        }
        let pack = self.reopen()?;
        Ok(self.afresh.get_or_init(|| Box::new(pack)))
    }

    fn reopen(&self) -> Result<RemotePack> {
        self.range_cache.forget();
        let bases =
            self.as_thin().map_or_else(|| Bases::new(self.hash, None), |it| Arc::clone(&it.bases));
        bases.forget();
        self.as_large().inspect(|pack| bases.large.set(Shelf::clone(&pack.shelf.get())));
        let context =
            PackContext { client: Arc::clone(&self.client), bases, successors: None, afresh: true };
        RemotePack::open(&context, self.listed, &[])
    }

    /// Tries `read` on bytes that are fresh from the bucket, and again whenever parity has mended
    /// another file.
    fn read_afresh<T>(&self, mut read: impl FnMut(&RemotePack) -> Result<T>) -> Result<T> {
        let mut outcome = if self.is_fresh { Ok(self) } else { self.afresh() }.and_then(&mut read);
        let mut stand_ins = 0;
        while let Err(error) = &outcome
            && error.is_damage()
        {
            parity::mend_after(&self.client, error)?;
            let now = self.client.stand_ins().count();
            if std::mem::replace(&mut stand_ins, now) == now {
                break;
            }
            outcome = self.reopen().and_then(|pack| read(&pack));
        }
        outcome
    }

    /// Compares the CRC of each entry that an object in Git's format is built from. Its zlib streams
    /// are checked only at their ends, which is too late for bytes that have been handed over.
    fn check_entries(&self, position: u32) -> Result<()> {
        let Lookup::Git(index, _) = &self.lookup else { return Ok(()) };
        if let Some(whole) = self.whole.get() {
            return whole.check_before_streaming(position);
        }
        let (table, mut next) = (self.table()?, Some(position));
        for entry in self.range_cache.get(&self.sources(position)?, &table.history)? {
            let Some(position) = next else { break };
            if index.crc(position).is_some_and(|crc| crc != crc32fast::hash(&entry)) {
                return Err(Error::damaged(&self.path, "an entry fails its CRC"));
            }
            next = table.row(position)?.base;
        }
        Ok(())
    }

    /// Tries `read` on this pack. After damage, tries the pack that has replaced it,
    /// or else bytes that are fresh from the bucket or mended from parity.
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
            let found = successors.map(|all| all.find(pack, self.id(position)));
            let Some(found) = found.transpose()?.flatten() else {
                let outcome = pack.read_afresh(|pack| read(pack, at));
                return outcome.map_err(|error| self.client.blame(error));
            };
            pack.is_replaced.store(true, Ordering::Relaxed);
            successor = Some(found);
        }
        Err(Error::damaged(&self.path, "it is replaced faster than it can be read"))
    }
}

/// Where an object is read from, once its bytes are on this machine.
enum Source<'a> {
    Chain(Chain<'a>),
    Pack(&'a dyn Pack),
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
        match &self.lookup {
            Lookup::Git(index, _) => index.count(),
            Lookup::Dense(pack) => pack.count(),
            Lookup::Thin(pack) => pack.count(),
            Lookup::Large(pack, _) => pack.count(),
        }
    }

    fn id(&self, position: u32) -> ObjectId {
        match &self.lookup {
            Lookup::Git(index, _) => index.id(position),
            Lookup::Dense(pack) => pack.id(position),
            Lookup::Thin(pack) => pack.id(position),
            Lookup::Large(pack, _) => pack.id(position),
        }
    }

    fn lower_bound(&self, id: &ObjectId) -> u32 {
        match &self.lookup {
            Lookup::Git(index, _) => index.lower_bound(id),
            Lookup::Dense(pack) => pack.lower_bound(id),
            Lookup::Thin(pack) => pack.lower_bound(id),
            Lookup::Large(pack, _) => pack.lower_bound(id),
        }
    }

    fn header(&self, position: u32) -> Result<Header> {
        match self.single_file() {
            Some(pack) => pack.header(position),
            None => Ok(self.table()?.row(position)?.header),
        }
    }

    fn read(&self, position: u32, cache: &Cache) -> Result<Object> {
        self.with_fallbacks(position, |pack, at| {
            let object = pack.with_sources(at, |source| match source {
                Source::Chain(chain) => chain.read(cache),
                Source::Pack(pack) => pack.read(at, cache),
            })?;
            // The caller checks the hash too, but only a failure here gets a damaged range out of
            // the cache and the read tried again.
            object.checked(self.hash, pack.id(at), &pack.path)
        })
    }

    fn stream(&self, position: u32, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        // Each piece of a large blob is checked, so after a failure the read can go on from there.
        if self.listed.is_large() {
            let mut done = 0;
            return self.with_fallbacks(position, |pack, at| {
                let mut content = match pack.as_large() {
                    Some(large) => Box::new(large.version(at)?) as Box<dyn Ranged>,
                    None => Box::new(pack.read(at, cache)?),
                };
                content.stream_from(done, &mut |bytes| {
                    done += bytes.len() as u64;
                    sink(bytes)
                })
            });
        }
        // A thin pack rebuilds the whole object before any output, so `read` loses nothing, and can
        // try again after damage.
        if self.listed.is_thin() {
            return sink(&self.read(position, cache)?.data);
        }
        // A later attempt goes on where the last one stopped. The caller hashes what they all gave.
        let mut handed = 0;
        self.with_fallbacks(position, |pack, at| {
            pack.check_entries(at)?;
            let sink = &mut resuming(&mut handed, sink);
            pack.with_sources(at, |source| match source {
                Source::Chain(chain) => chain.stream(cache, sink),
                Source::Pack(pack) => pack.stream(at, cache, sink),
            })
        })
    }

    fn parity_bytes(&self) -> Result<u64> {
        Ok(self.client.bucket.stored_size(&self.listed.parity_key())?.unwrap_or(0))
    }

    fn ranged(&self, position: u32) -> Result<Option<Box<dyn Ranged>>> {
        self.with_fallbacks(position, |pack, at| {
            pack.as_large().map_or(Ok(None), |it| it.ranged(at))
        })
    }

    fn stored_size(&self, position: u32) -> Result<u64> {
        match self.single_file() {
            Some(pack) => pack.stored_size(position),
            None => Ok(self.table()?.row(position)?.stored),
        }
    }

    fn layout(&self) -> Result<Vec<Placement>> {
        if let Some(pack) = self.single_file() {
            return pack.layout();
        }
        let table = self.table()?;
        let mut rows = (0..self.count()).map(|at| table.row(at)).collect::<Result<Vec<_>>>()?;
        rows.sort_by_cached_key(|row| match &self.lookup {
            Lookup::Git(index, _) => index.offset(row.position).ok(),
            Lookup::Dense(pack) => Some(pack.record(row.position).into()),
            Lookup::Thin(_) | Lookup::Large(..) => None,
        });
        Ok(rows)
    }

    /// The index was checked when the pack was opened.
    fn check_index(&self) -> Result<()> {
        Ok(())
    }

    /// Checks the files that are in the bucket, and not their copies in the cache.
    fn check(&self) -> Result<()> {
        if !self.is_fresh {
            let mut keys = self.listed.parts().iter().map(|&part| self.listed.key(part));
            if let Some(key) = keys.find(|key| self.client.stand_ins().get(key).is_some()) {
                return Err(Error::damaged(&self.client.path(&key), "a mended copy stands in"));
            }
            return self.afresh()?.check();
        }
        let whole = self.download(&Progress::default().stage("", 0))?;
        whole.check()?;
        if !self.listed.is_thin()
            && *self.table()?.bytes != *upload::describe(&*whole, self.checksum, self.hash)?.table
        {
            return Err(self.table()?.damaged());
        }
        Ok(())
    }

    fn as_large(&self) -> Option<&LargePack> {
        if let Lookup::Large(pack, _) = &self.lookup { Some(pack) } else { None }
    }

    fn as_thin(&self) -> Option<&ThinPack> {
        if let Lookup::Thin(pack) = &self.lookup { Some(pack) } else { None }
    }
}
