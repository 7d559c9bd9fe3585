//! Rebuilds an object from the chain of deltas that leads to it.
//!
//! Work starts at the nearest cached link. A long stretch is rebuilt in two
//! halves and the middle is cached too, so reading a chain from its far end
//! backwards costs `O(log depth)` deltas an object rather than `O(depth)`.
//! When reads jump about, only every few links of a chain of large objects are kept.

use std::path::Path;
use std::sync::{Arc, Mutex};

use super::GitPack;
use super::deep::{Root, SHALLOW, lock};
use super::entry::{Entry, Form};
use crate::codec;
use crate::codec::delta::{self, Folded, Instructions};
use crate::disk::{self, Content, HEAP_LIMIT, Spool};
use crate::error::{Error, Result};
use crate::object::{HashKind, Kind};
use crate::odb::cache::{Cache, Owner};
use crate::odb::pack::{Object, Pack, Sink};
use crate::odb::{limits, zlib};

/// Shortest stretch whose middle is worth the room in the cache.
const CHECKPOINT_FROM: usize = 8;

/// For scattered reads of objects this large, fresh memory costs more than a few more deltas.
const SPARSE_FROM: usize = 8 << 10;
/// Such objects are kept only at depths that are a multiple of this.
const SPARSE_STEP: usize = 6;

/// Most bytes of deltas that are inflated and folded together.
const GROUP_BYTES: u64 = 4 << 20;

/// Folding pays when objects are this many times larger than their deltas.
/// Below that, copying each version is cheaper than merging instructions.
const FOLD_RATIO: usize = 250;

#[derive(Clone, Copy)]
struct ChainEntry<'a> {
    offset: u64,
    /// Bytes that `stream` inflates to.
    size: u64,
    stream: &'a [u8],
}

/// The pack that a chain is in.
struct Origin<'a> {
    path: &'a Path,
    owner: Owner,
}

impl Origin<'_> {
    fn damaged(&self, cause: impl ToString) -> Error {
        Error::damaged(self.path, cause)
    }
}

/// The entries from an object back to the whole one that it is built on.
pub(crate) struct Chain<'a> {
    pack: Origin<'a>,
    links: Vec<ChainEntry<'a>>,
    pub kind: Kind,
    /// The size of a base that is none of the links.
    outside: u64,
    /// The deltas between the last link and a whole object.
    below: usize,
    /// Nothing larger is built on the way.
    limit: u64,
}

impl GitPack {
    /// The deltas between the entry at `offset` and a whole object.
    pub(crate) fn depth(&self, offset: u64) -> Result<usize> {
        Ok(self.chain(offset)?.links.len() - 1)
    }

    /// The kind of the object at `offset`.
    pub(super) fn kind(&self, offset: u64) -> Result<Kind> {
        self.known_root(offset).map_or_else(|| Ok(self.chain(offset)?.kind), |root| Ok(root.kind))
    }

    /// Rebuilds the object at `offset`. It fails rather than build one of more than `limit` bytes.
    pub(super) fn read_at(&self, offset: u64, cache: &Cache, limit: u64) -> Result<Object> {
        // A chain is walked only as far as a cached link. Part of a chain may expand less
        // than all of it, so a failure is left for the whole chain to confirm.
        let reach = self.known_root(offset).map_or(SHALLOW, |root| root.depth + 1);
        let mut links = Vec::with_capacity(8);
        let offsets = self.walk(offset).take(reach).map(|link| {
            links.push(link);
            link.offset
        });
        if let Some((place, object, below)) = cache.first_with_depth(self.owner, offsets)
            && below + place <= limits::MAX_DEPTH
        {
            let pack = Origin { path: self.path(), owner: self.owner };
            let chain = Chain { below, limit, ..Chain::new(pack, links, object.kind) };
            if let Ok(object) = chain.build_on(Some((place, object)), &chain.links, cache) {
                return Ok(object);
            }
        }
        Chain { limit, ..self.chain(offset)? }.read(cache)
    }

    /// The root of a chain that is within the limit, if a long walk has been near it before.
    fn known_root(&self, offset: u64) -> Option<Root> {
        let root = self.deep.root(self.walk(offset).map(|link| link.offset));
        root.filter(|root| root.depth <= limits::MAX_DEPTH)
    }

    /// The entries from `offset` towards a whole object, as far as they can be read.
    fn walk(&self, offset: u64) -> impl Iterator<Item = ChainEntry<'_>> {
        let mut next = Some(offset);
        std::iter::from_fn(move || {
            let offset = next?;
            let (entry, stream) = self.entry(offset).ok()?;
            next = self.base_offset(entry.form).ok()?;
            Some(ChainEntry { offset, size: entry.size, stream })
        })
    }

    pub(super) fn chain(&self, mut offset: u64) -> Result<Chain<'_>> {
        let mut links = Vec::with_capacity(32);
        let endless = self.endless.get().map(lock);
        let mut within_reach = 0;
        while links.len() <= self.count() as usize
            && endless.as_ref().is_none_or(|endless| !endless.contains(&offset))
        {
            let (entry, stream) = self.entry(offset)?;
            links.push(ChainEntry { offset, size: entry.size, stream });
            if let Form::Whole(kind) = entry.form {
                if links.len() > SHALLOW {
                    let root = Root { kind, depth: links.len() - 1 };
                    self.deep.remember(links.iter().map(|link| link.offset), root);
                }
                within_reach = limits::MAX_DEPTH + 1;
                if links.len() > within_reach {
                    break;
                }
                let pack = Origin { path: self.path(), owner: self.owner };
                return Ok(Chain::new(pack, links, kind));
            }
            offset = self.base_offset(entry.form)?.unwrap_or(offset);
        }
        let mut endless = endless.unwrap_or_else(|| lock(self.endless.get_or_init(Mutex::default)));
        endless.extend(links[..links.len() - within_reach].iter().map(|link| link.offset));
        Err(self.damaged(format!("its deltas form a cycle or a chain over {}", limits::MAX_DEPTH)))
    }
}

impl<'a> Chain<'a> {
    fn new(pack: Origin<'a>, links: Vec<ChainEntry<'a>>, kind: Kind) -> Self {
        Chain { pack, links, kind, outside: 0, below: 0, limit: u64::MAX }
    }

    /// A chain of entries that were fetched from the pack at `path`: the offset and the
    /// bytes of each, from the wanted one back to the whole one.
    pub(crate) fn of_entries(
        path: &'a Path,
        owner: Owner,
        hash: HashKind,
        entries: impl Iterator<Item = (u64, &'a [u8])>,
    ) -> Result<Self> {
        let (pack, mut links) = (Origin { path, owner }, Vec::new());
        for (offset, bytes) in entries {
            let Some(entry) = Entry::parse(bytes, offset, hash) else { break };
            links.push(ChainEntry { offset, size: entry.size, stream: &bytes[entry.header_len..] });
            if let Form::Whole(kind) = entry.form {
                return Ok(Chain::new(pack, links, kind));
            }
        }
        Err(pack.damaged("a chain of deltas does not lead to a whole object"))
    }

    /// A chain of zlib streams from anywhere, the wanted one first: the key of each in the
    /// cache, the bytes that it inflates to, and the stream.
    pub(crate) fn of_streams(
        path: &'a Path,
        owner: Owner,
        kind: Kind,
        streams: impl Iterator<Item = (u64, u64, &'a [u8])>,
    ) -> Self {
        let links = streams.map(|(offset, size, stream)| ChainEntry { offset, size, stream });
        Chain::new(Origin { path, owner }, links.collect(), kind)
    }

    /// Rebuilds the object from `base`. Without one, the last link is a whole object.
    pub(crate) fn read_on(mut self, base: Option<Object>, cache: &Cache) -> Result<Object> {
        self.outside = base.as_ref().map_or(0, |base| base.data.len() as u64);
        self.build_on(base.map(|base| (self.links.len(), base)), &self.links, cache)
    }

    pub(crate) fn read(&self, cache: &Cache) -> Result<Object> {
        self.read_link(0, cache)
    }

    /// Writes the object out without storing it first.
    pub(crate) fn stream(&self, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        let first = &self.links[0];
        if self.links.len() == 1 {
            return zlib::stream(self.pack.path, first.stream, 0, first.size, sink).map(drop);
        }
        let count = group_len(self.links[..self.links.len() - 1].iter());
        let base = self.read_link(count, cache)?;
        let emit = |deltas: &[&[u8]]| self.emit(&base.data, deltas, cache.heap_limit, sink);
        self.with_deltas(&self.links[..count], cache.heap_limit, emit)
    }

    fn read_link(&self, wanted: usize, cache: &Cache) -> Result<Object> {
        let links = &self.links[wanted..];
        let cached = cache.first_of(self.pack.owner, links.iter().map(|link| link.offset));
        self.build_on(cached, links, cache)
    }

    /// Rebuilds the first of `links` from the one that is `cached`, or else from the last.
    fn build_on(
        &self,
        cached: Option<(usize, Object)>,
        links: &[ChainEntry<'_>],
        cache: &Cache,
    ) -> Result<Object> {
        let heap_limit = cache.heap_limit;
        let depth = |at: usize| self.below + links.len() - 1 - at;
        let keep = |at: usize, data: Content| {
            let object = Object::new(self.kind, data);
            cache.put_with_depth(self.pack.owner, links[at].offset, &object, depth(at));
            object
        };
        // A first read keeps only its result, and so may build over the whole object.
        let is_first = cached.is_none() && links.len() > 1 && cache.is_empty();
        let (mut at, mut object) = match cached {
            Some(found) => found,
            None => {
                let whole = links.len() - 1;
                let data = self.inflate(&links[whole], heap_limit)?;
                (whole, if is_first { Object::new(self.kind, data) } else { keep(whole, data) })
            }
        };
        let size = object.data.len();
        let sparse = cache.scattered && size >= SPARSE_FROM;
        let checkpoint = match at {
            _ if !cache.takes(size as u64 * 4) || is_first => 0,
            _ if sparse => depth(0) % SPARSE_STEP,
            CHECKPOINT_FROM.. => at / 2,
            _ => 0,
        };
        while at > 0 {
            let stop = if at > checkpoint { checkpoint } else { 0 };
            let next = at - group_len(links[stop..at].iter().rev());
            let data = self.apply_group(object.data, &links[next..at], heap_limit)?;
            let worth_keeping = !sparse || next == checkpoint;
            (at, object) =
                (next, if worth_keeping { keep(next, data) } else { Object::new(self.kind, data) });
        }
        Ok(object)
    }

    fn inflate(&self, link: &ChainEntry<'_>, heap_limit: usize) -> Result<Content> {
        self.check_within(link.size, self.limit)?;
        Ok(zlib::inflate(self.pack.path, link.stream, 0, link.size, heap_limit)?.0)
    }

    fn check_within(&self, size: u64, limit: u64) -> Result<()> {
        if size > limit { Err(self.pack.damaged(codec::Error::TooLarge { limit })) } else { Ok(()) }
    }

    /// Applies a group of links to `base`, whose memory is used again if nothing else holds it.
    fn apply_group(
        &self,
        mut base: Arc<Content>,
        group: &[ChainEntry<'_>],
        heap_limit: usize,
    ) -> Result<Content> {
        let delta_bytes = group.iter().map(|link| link.size).sum::<u64>() as usize;
        let together = |base: &[u8], links| {
            self.with_deltas(links, heap_limit, |deltas| self.build(base, deltas, heap_limit))
        };
        if group.len() == 1 || folds_well(base.len(), group.len(), delta_bytes) {
            return together(&base, group);
        }
        // Two buffers take turns, and the deltas share a third: fresh memory is slow to touch.
        let (mut delta, mut spare) = (Vec::new(), Vec::new());
        for (at, link) in group.iter().enumerate().rev() {
            delta.clear();
            zlib::inflate_into(self.pack.path, link.stream, link.size as usize, &mut delta)?;
            let size = self.largest_target(&[&delta])?;
            if size > heap_limit as u64 {
                return together(&base, &group[..=at]);
            }
            // Growing a used buffer a little at each step would copy it each time.
            if (1..size as usize).contains(&spare.capacity()) {
                spare = Vec::with_capacity((size as usize).min(base.len() + delta.len()) * 9 / 8);
            }
            let target = Arc::new(self.apply(&base, &delta, spare)?);
            spare = match Arc::try_unwrap(std::mem::replace(&mut base, target)) {
                Ok(Content::Heap(bytes)) => bytes,
                _ => Vec::new(),
            };
        }
        let mut target = Arc::into_inner(base).expect("it was made here");
        if let Content::Heap(bytes) = &mut target
            && bytes.capacity() > bytes.len() + bytes.len() / 4
        {
            bytes.shrink_to_fit();
        }
        Ok(target)
    }

    /// Inflates a group of links, and passes on their deltas in the order they apply.
    fn with_deltas<T>(
        &self,
        group: &[ChainEntry<'_>],
        heap_limit: usize,
        then: impl FnOnce(&[&[u8]]) -> Result<T>,
    ) -> Result<T> {
        if let [only] = group {
            return then(&[&self.inflate(only, heap_limit)?]);
        }
        let mut bytes = Vec::new();
        for link in group.iter().rev() {
            zlib::inflate_into(self.pack.path, link.stream, link.size as usize, &mut bytes)?;
        }
        let mut rest = &bytes[..];
        let deltas = group.iter().rev().filter_map(|link| rest.split_off(..link.size as usize));
        then(&deltas.collect::<Vec<_>>())
    }

    /// The largest object that `deltas` yield on the way, checked against the limit.
    fn largest_target(&self, deltas: &[&[u8]]) -> Result<u64> {
        let mut largest = 0;
        for delta in deltas {
            let sizes = Instructions::new(delta).map_err(|cause| self.pack.damaged(cause))?;
            largest = sizes.target_size.max(largest);
        }
        if largest > HEAP_LIMIT as u64 {
            let possible =
                |link: &ChainEntry<'_>| limits::check_size(link.size, link.stream.len()).is_ok();
            let input = self.links.iter().filter(|link| possible(link)).map(|link| link.size);
            let limit = limits::expansion_limit(input.sum::<u64>() + self.outside);
            self.check_within(largest, limit)?;
        }
        self.check_within(largest, self.limit).map(|()| largest)
    }

    /// Applies `deltas` at once, by folding them unless they are too intricate.
    fn build(&self, base: &[u8], deltas: &[&[u8]], heap_limit: usize) -> Result<Content> {
        let damaged = |cause: codec::Error| self.pack.damaged(cause);
        let largest = self.largest_target(deltas)?;
        if largest > heap_limit as u64 {
            let mut spool = Spool::new(disk::parent(self.pack.path), 0);
            self.emit(base, deltas, heap_limit, &mut |bytes| spool.append(bytes))?;
            return spool.finish();
        }
        if deltas.len() > 1
            && let Ok(folded) = Folded::new(deltas)
        {
            let mut target = Vec::with_capacity(folded.target_size() as usize);
            folded.slices(base).map_err(damaged)?.for_each(|part| target.extend_from_slice(part));
            return Ok(Content::Heap(target));
        }
        let first = self.apply(base, deltas[0], Vec::new())?;
        deltas[1..].iter().try_fold(first, |base, delta| self.apply(&base, delta, Vec::new()))
    }

    /// Applies one delta, whose size has been checked, in `buffer`.
    fn apply(&self, base: &[u8], delta: &[u8], mut buffer: Vec<u8>) -> Result<Content> {
        delta::apply_into(base, delta, HEAP_LIMIT, &mut buffer)
            .map_err(|cause| self.pack.damaged(cause))?;
        Ok(Content::Heap(buffer))
    }

    fn emit(
        &self,
        base: &[u8],
        deltas: &[&[u8]],
        heap_limit: usize,
        sink: &mut Sink<'_>,
    ) -> Result<()> {
        let damaged = |cause: codec::Error| self.pack.damaged(cause);
        self.largest_target(deltas)?;
        if let [delta] = deltas {
            let mut parts = delta::slices(base, delta).map_err(damaged)?;
            return parts.try_for_each(|part| sink(part.map_err(damaged)?));
        }
        match Folded::new(deltas) {
            Ok(folded) => folded.slices(base).map_err(damaged)?.try_for_each(sink),
            Err(codec::Error::TooLarge { .. }) => {
                let (first, second) = deltas.split_at(deltas.len() / 2);
                self.emit(&self.build(base, first, heap_limit)?, second, heap_limit, sink)
            }
            Err(cause) => Err(damaged(cause)),
        }
    }
}

/// Whether folding some deltas is quicker than applying each.
fn folds_well(base_len: usize, deltas: usize, delta_bytes: usize) -> bool {
    base_len.saturating_mul(deltas) > delta_bytes * FOLD_RATIO
}

/// How many of `links` fit in one group: at least one.
fn group_len<'a>(links: impl Iterator<Item = &'a ChainEntry<'a>>) -> usize {
    let mut bytes = 0u64;
    let fitting = links.take_while(|link| {
        bytes = bytes.saturating_add(link.size);
        bytes <= GROUP_BYTES
    });
    fitting.count().max(1)
}
