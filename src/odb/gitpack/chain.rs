//! Rebuilds an object from the chain of deltas that leads to it.
//!
//! A chain is a list of *links*. Link 0 is the wanted object, each link is a delta against the
//! next, and the last is whole. Work starts at the nearest link whose object is in the cache.
//!
//! A long stretch is rebuilt in two halves, and the object in the middle is cached as a
//! *checkpoint*. Reading a chain from its far end backwards then costs `O(log depth)` deltas for
//! each object, not `O(depth)`. When reads jump about in a chain of large objects, only every few
//! links are cached instead.

use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use super::GitPack;
use super::deep::{Root, SHALLOW, lock};
use super::entry::{Entry, Form};
use crate::codec::delta::{self, Folded, Instructions};
use crate::codec::{self, Parsed};
use crate::disk::{Content, HEAP_LIMIT};
use crate::error::{Error, Result};
use crate::object::{HashKind, Kind};
use crate::odb::cache::{Cache, Owner};
use crate::odb::fold::{self, DeltaRun};
use crate::odb::pack::{Object, Pack, Sink};
use crate::odb::{limits, zlib};

/// The shortest stretch of links whose middle is worth its room in the cache.
const CHECKPOINT_FROM: usize = 8;

/// When reads jump about, objects of this size or more are cached sparsely. Fresh memory for each
/// one costs more than applying a few deltas again.
const SPARSE_FROM: usize = 8 << 10;
/// Such objects are kept only at depths that are a multiple of this.
const SPARSE_STEP: usize = 6;

/// The most bytes of deltas that are inflated at once, as one *group*, and folded together.
const GROUP_BYTES: u64 = 4 << 20;

/// Folding pays when objects are this many times larger than their deltas.
/// Below that, copying each version is cheaper than merging instructions.
const FOLD_RATIO: usize = 250;

/// One link: an entry of a pack. Its offset is also its key in the cache.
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
    /// The size of the base, if it was handed in and is not one of the links.
    outside: u64,
    /// If the links stop at a cached object, the number of deltas between that and a whole one.
    below: usize,
    /// The largest object that may be built on the way.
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
        // First try to walk the chain only as far as a cached link. The limit on expansion is lower
        // for part of a chain than for all of it, so a failure here is not final.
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

    /// The far end of the chain at `offset`, if an earlier long walk has passed near it and the
    /// chain is not too deep.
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

    /// Walks the whole chain of the entry at `offset`. Fails if it is a cycle or is too deep.
    pub(super) fn chain(&self, mut offset: u64) -> Result<Chain<'_>> {
        let mut links = Vec::with_capacity(32);
        let endless = self.endless.get().map(lock);
        // How many of the last links are near enough to a whole object to be readable themselves.
        let mut readable = 0;
        // A chain with more links than the pack has entries must be a cycle.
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
                readable = limits::MAX_DEPTH + 1;
                if links.len() > readable {
                    break;
                }
                let pack = Origin { path: self.path(), owner: self.owner };
                return Ok(Chain::new(pack, links, kind));
            }
            offset = self.base_offset(entry.form)?.unwrap_or(offset);
        }
        // Remember the refused entries, so that the walk is not repeated for each of them.
        let mut endless = endless.unwrap_or_else(|| lock(self.endless.get_or_init(Mutex::default)));
        endless.extend(links[..links.len() - readable].iter().map(|link| link.offset));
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

    /// The offset of each link.
    pub(super) fn offsets(&self) -> impl Iterator<Item = u64> {
        self.links.iter().map(|link| link.offset)
    }

    pub(crate) fn read(&self, cache: &Cache) -> Result<Object> {
        self.read_link(0, cache)
    }

    /// Hands the object to `sink` in pieces. Its last group of deltas is applied on the fly, so the
    /// object itself is never stored.
    pub(crate) fn stream(&self, cache: &Cache, sink: &mut Sink<'_>) -> Result<()> {
        let first = &self.links[0];
        if self.links.len() == 1 {
            return zlib::stream(self.pack.path, first.stream, 0, first.size, sink).map(drop);
        }
        let count = group_len(self.links[..self.links.len() - 1].iter());
        let base = self.read_link(count, cache)?;
        self.with_deltas(&self.links[..count], cache.heap_limit, |group| {
            self.largest_target(group.deltas)?;
            fold::write(group, 0..count, base.data, sink)
        })
    }

    /// Rebuilds the object of the link at index `wanted`.
    fn read_link(&self, wanted: usize, cache: &Cache) -> Result<Object> {
        let links = &self.links[wanted..];
        let cached = cache.first_of(self.pack.owner, links.iter().map(|link| link.offset));
        self.build_on(cached, links, cache)
    }

    /// Rebuilds the first of `links`. It starts from the `cached` object, which comes with the
    /// index of its link, or else from the last link.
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
        // Most processes read only one object. So the first read does not cache the whole object
        // that it starts from, and can then reuse that memory.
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
        // The index of the link to stop at on the way, and cache. With 0 there is no such stop.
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

    /// Applies a group of links to `base`, by folding them or one at a time, whichever is quicker.
    fn apply_group(
        &self,
        base: Arc<Content>,
        group: &[ChainEntry<'_>],
        heap_limit: usize,
    ) -> Result<Content> {
        let delta_bytes = group.iter().map(|link| link.size).sum::<u64>() as usize;
        if group.len() == 1 || folds_well(base.len(), group.len(), delta_bytes) {
            self.apply_together(base, group, heap_limit)
        } else {
            self.apply_in_turn(base, group, heap_limit)
        }
    }

    fn apply_together(
        &self,
        base: Arc<Content>,
        links: &[ChainEntry<'_>],
        heap_limit: usize,
    ) -> Result<Content> {
        self.with_deltas(links, heap_limit, |group| group.build(0..links.len(), base))
    }

    /// Builds every version in turn. Fresh memory is slow to touch, so two buffers take turns as
    /// base and target, and the deltas share a third. The memory of `base` is one of the two if
    /// nothing else holds it.
    fn apply_in_turn(
        &self,
        mut base: Arc<Content>,
        group: &[ChainEntry<'_>],
        heap_limit: usize,
    ) -> Result<Content> {
        let (mut delta, mut spare) = (Vec::new(), Vec::new());
        for (at, link) in group.iter().enumerate().rev() {
            delta.clear();
            zlib::inflate_into(self.pack.path, link.stream, link.size as usize, &mut delta)?;
            let size = self.largest_target(&[&delta])?;
            if size > heap_limit as u64 {
                return self.apply_together(base, &group[..=at], heap_limit);
            }
            // A used buffer that is too small is replaced by one with room to spare. Growing it a
            // little at each step would copy it each time.
            if (1..size as usize).contains(&spare.capacity()) {
                spare = Vec::with_capacity((size as usize).min(base.len() + delta.len()) * 9 / 8);
            }
            let target = Arc::new(self.apply(&base, &delta, spare)?);
            spare = match Arc::try_unwrap(std::mem::replace(&mut base, target)) {
                Ok(Content::Heap(bytes)) => bytes,
                _ => Vec::new(),
            };
        }
        // The cache counts an object by its length, so it must not keep much more than that.
        let mut target = Arc::into_inner(base).expect("it was made here");
        if let Content::Heap(bytes) = &mut target
            && bytes.capacity() > bytes.len() + bytes.len() / 4
        {
            bytes.shrink_to_fit();
        }
        Ok(target)
    }

    /// Inflates a group of links, and passes their deltas to `then`.
    fn with_deltas<T>(
        &self,
        group: &[ChainEntry<'_>],
        heap_limit: usize,
        then: impl FnOnce(&Group<'_>) -> Result<T>,
    ) -> Result<T> {
        let then = |deltas: &[&[u8]]| then(&Group { chain: self, deltas, heap_limit });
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

    /// The size of the largest object that `deltas` yield on the way. Fails if that is past our
    /// `limit`, or is far more than the bytes of the chain could honestly describe.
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

    /// Applies one delta, whose size has been checked, in `buffer`.
    fn apply(&self, base: &[u8], delta: &[u8], mut buffer: Vec<u8>) -> Result<Content> {
        delta::apply_into(base, delta, HEAP_LIMIT, &mut buffer)
            .map_err(|cause| self.pack.damaged(cause))?;
        Ok(Content::Heap(buffer))
    }
}

/// Some inflated deltas of a chain, in the order in which they apply.
struct Group<'a> {
    chain: &'a Chain<'a>,
    deltas: &'a [&'a [u8]],
    heap_limit: usize,
}

impl DeltaRun for Group<'_> {
    fn fold(&self, deltas: Range<usize>) -> Parsed<Folded<'_>> {
        Folded::new(&self.deltas[deltas])
    }

    fn write_one(&self, delta: usize, base: &[u8], sink: &mut Sink<'_>) -> Result<()> {
        let damaged = |cause| self.damaged(cause);
        let mut parts = delta::slices(base, self.deltas[delta]).map_err(damaged)?;
        parts.try_for_each(|part| sink(part.map_err(damaged)?))
    }

    fn build(&self, range: Range<usize>, base: Arc<Content>) -> Result<Content> {
        let (chain, deltas) = (self.chain, &self.deltas[range.clone()]);
        if chain.largest_target(deltas)? > self.heap_limit as u64 {
            return fold::to_file(self, range, base, chain.pack.path);
        }
        if deltas.len() > 1
            && let Ok(folded) = Folded::new(deltas)
        {
            let mut target = Vec::with_capacity(folded.target_size() as usize);
            let slices = folded.slices(&base).map_err(|cause| self.damaged(cause))?;
            slices.for_each(|part| target.extend_from_slice(part));
            return Ok(Content::Heap(target));
        }
        // Every version fits on the heap, so building each is quicker than trying to fold again.
        let first = chain.apply(&base, deltas[0], Vec::new())?;
        deltas[1..].iter().try_fold(first, |base, delta| chain.apply(&base, delta, Vec::new()))
    }

    fn damaged(&self, cause: codec::Error) -> Error {
        self.chain.pack.damaged(cause)
    }
}

/// Whether folding some deltas is quicker than applying each.
fn folds_well(base_len: usize, deltas: usize, delta_bytes: usize) -> bool {
    base_len.saturating_mul(deltas) > delta_bytes * FOLD_RATIO
}

/// How many of `links`, from the first, fit in one group. It is at least one.
fn group_len<'a>(links: impl Iterator<Item = &'a ChainEntry<'a>>) -> usize {
    let mut bytes = 0u64;
    let fitting = links.take_while(|link| {
        bytes = bytes.saturating_add(link.size);
        bytes <= GROUP_BYTES
    });
    fitting.count().max(1)
}
