//! Rebuilds an object of a thin pack.
//!
//! Its chain is followed from pack to pack, until it reaches a whole entry or a base that can be
//! had another way: from the cache, from the store on this machine, or from a pack that is not
//! thin. The deltas are then fetched with one request for each pack, and applied as those of a Git
//! pack are. Numeric deltas cannot be folded, so some of the versions on the way are kept.

use std::path::Path;

use super::bases::{MAX_LINKS, Stashed};
use super::{Base, Bases, Entry, Link, Shape, numeric};
use crate::codec::features::OF_OLD_BUCKETS;
use crate::codec::transform::{self, Failure, Method, Opener};
use crate::disk::{self, Scratch, Slice};
use crate::error::{Error, Result};
use crate::object::ObjectId;
use crate::odb::gitpack::Chain;
use crate::odb::{Cache, Object};
use crate::sort;

/// The bytes of an object in some form.
struct Rebuilt {
    bytes: Object,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Closed,
    Opened,
    /// The view that the next delta of the chain copies from.
    View,
}

impl Rebuilt {
    fn of(entry: &Entry, bytes: Object) -> Rebuilt {
        Rebuilt { bytes, form: if entry.form.is_some() { Form::Opened } else { Form::Closed } }
    }
}

impl Bases {
    /// The object of an entry. Its hash is not checked.
    pub(crate) fn object(&self, link: Link, cache: &Cache) -> Result<Object> {
        let stored = Rebuilt::of(link.entry(), self.yielded_by(link.clone(), cache)?);
        self.closed(stored, &link.file.path, cache)
    }

    /// What an entry yields: its opened form if it has one, and otherwise its object.
    pub(crate) fn yielded_by(&self, link: Link, cache: &Cache) -> Result<Object> {
        match self.cached(&link, cache) {
            Some(stored) => Ok(stored.bytes),
            None => {
                let mut links = vec![link];
                let start = self.descend(&mut links, cache)?;
                Ok(self.apply(&links, start, cache)?.expect("there is a link").bytes)
            }
        }
    }

    /// The bytes that an entry's delta copies from, if it is one.
    pub(crate) fn base_of(&self, link: &Link, cache: &Cache) -> Result<Option<Object>> {
        let mut links = vec![link.clone()];
        let start = self.descend(&mut links, cache)?;
        let below = self.apply(&links[1..], start, cache)?;
        below.map(|below| self.shaped(below, link, cache)).transpose()
    }

    fn cached(&self, link: &Link, cache: &Cache) -> Option<Rebuilt> {
        let cached = cache.first_of(self.owner, std::iter::once(link.key())).map(|(_, it)| it);
        let bytes = cached.or_else(|| self.stash.get(&Stashed::Yield(link.key())))?;
        Some(Rebuilt::of(link.entry(), bytes))
    }

    /// Extends `links` down the chain until a base is at hand. Returns the base of the last link,
    /// or `None` if that link is whole.
    fn descend(&self, links: &mut Vec<Link>, cache: &Cache) -> Result<Option<Rebuilt>> {
        // Opening a local file is slow. If one does not give the form that the bucket names, this
        // version opens files differently, and no other will match either.
        let mut may_open = true;
        while let Some(link) = links.last().filter(|_| links.len() < MAX_LINKS) {
            let Some(base) = &link.entry().base else { return Ok(None) };
            if let Some(bytes) = self.stash.get(&Stashed::ViewOfBase(link.key())) {
                return Ok(Some(Rebuilt { bytes, form: Form::View }));
            }
            let (below, path) = (self.below(link), &link.file.path);
            if let Some(stored) = below.as_ref().and_then(|below| self.cached(below, cache)) {
                return Ok(Some(stored));
            }
            let wants_form = matches!(base.shape, Shape::Opened(_));
            if let Some(local) = self.local.as_ref().filter(|local| local.lists(base.id))
                && (may_open || !wants_form)
                && let Ok(object) = local.read_with(base.id, cache)
            {
                match self.as_base(object, base, path, cache)? {
                    Some(stored) => return Ok(Some(stored)),
                    None => may_open = false,
                }
            }
            // Try the packs that are not thin, unless a thin one has the base in a handier place or
            // form.
            if below.is_none() || base.near.is_none() && !wants_form {
                match self.read_full(base.id, path, cache) {
                    Ok(object) => {
                        let lost = || Error::damaged(path, "the opened form of its base is lost");
                        return self.as_base(object, base, path, cache)?.ok_or_else(lost).map(Some);
                    }
                    Err(error) if below.is_none() || !error.is_damage() => return Err(error),
                    Err(_) => {}
                }
            }
            links.extend(below);
        }
        Err(Error::damaged(&links[0].file.path, "its deltas form a cycle"))
    }

    /// The first sound copy in a pack that is not thin. `path` is the pack that needs it.
    fn read_full(&self, id: ObjectId, path: &Path, cache: &Cache) -> Result<Object> {
        let mut outcome = Err(Error::damaged(path, format!("its base {id} is missing")));
        for pack in &self.packs().full {
            if let Some(position) = pack.find(&id).filter(|_| outcome.is_err()) {
                let read = pack.read(position, cache);
                outcome = read.and_then(|object| object.checked(self.hash, id, pack.path()));
            }
        }
        outcome
    }

    /// Opens `object` if `base` asks for an opened form. Returns `None` if no method gives the form
    /// with that hash.
    fn as_base(
        &self,
        object: Object,
        base: &Base,
        path: &Path,
        cache: &Cache,
    ) -> Result<Option<Rebuilt>> {
        let Shape::Opened(wanted) = base.shape else {
            return Ok(Some(Rebuilt { bytes: object, form: Form::Closed }));
        };
        let scratch = scratch(path, cache);
        // A file may open differently for an old bucket, which lacks some features.
        for features in [u32::MAX, OF_OLD_BUCKETS] {
            let (opener, mut needed) = (Opener::new(cache.heap_limit).keeping_to(features), 0);
            for method in Method::ALL {
                let mut spool = scratch.spool();
                let opened = opener.open(&object.data, method, &scratch, &mut spool);
                let (opened, form) = (opened.map_err(scratch.failure())?, spool.finish()?);
                if opened.is_some() && self.hash.checksum(&form) == wanted {
                    let bytes = Object::new(object.kind, form);
                    return Ok(Some(Rebuilt { bytes, form: Form::Opened }));
                }
                needed |= transform::features(&form).unwrap_or(0);
            }
            if needed & !OF_OLD_BUCKETS == 0 {
                break;
            }
        }
        Ok(None)
    }

    /// Applies `links` to `start`, from the last link to the first.
    fn apply(
        &self,
        links: &[Link],
        mut start: Option<Rebuilt>,
        cache: &Cache,
    ) -> Result<Option<Rebuilt>> {
        let streams = fetch(links)?;
        let mut streams = &streams[..];
        // Within a run the deltas can be folded. Between two runs, the bytes have to change shape.
        for run in links.chunk_by(folds_onto).rev() {
            let (top, own);
            (top, (streams, own)) = (&run[0], streams.split_at(streams.len() - run.len()));
            let base = start.map(|it| self.shaped(it, &run[run.len() - 1], cache)).transpose()?;
            let (entry, path) = (top.entry(), &*top.file.path);
            let bytes = match base {
                Some(base) if entry.is_numeric => {
                    let (delta, place) = ((&*own[0], entry.inflated), (path, cache.heap_limit));
                    Object::new(entry.header.kind, numeric::apply(&base.data, delta, place)?)
                }
                base => {
                    let entries = run.iter().zip(own);
                    let entries = entries.map(|(it, own)| (it.key(), it.entry().inflated, &**own));
                    let chain = Chain::of_streams(path, self.owner, entry.header.kind, entries);
                    chain.read_on(base, cache)?
                }
            };
            // The next read is often of the version before, so more are kept near the end.
            if entry.is_numeric && (streams.is_empty() || streams.len().is_power_of_two()) {
                self.stash.put(Stashed::Yield(top.key()), &bytes);
            }
            start = Some(Rebuilt::of(entry, bytes));
        }
        Ok(start)
    }

    /// Gives the base of `link` the shape that its delta copies from.
    fn shaped(&self, base: Rebuilt, link: &Link, cache: &Cache) -> Result<Object> {
        let path = &link.file.path;
        match link.entry().base.as_ref().map(|base| &base.shape) {
            Some(Shape::Opened(_)) => Ok(base.bytes),
            Some(Shape::View(_)) if base.form == Form::View => Ok(base.bytes),
            Some(Shape::View(parts)) => {
                let object = self.closed(base, path, cache)?;
                let view = made_from(&object, path, cache, |scratch, out| {
                    transform::write_view(&object.data, parts, scratch, out)
                });
                view.inspect(|view| self.stash.put(Stashed::ViewOfBase(link.key()), view))
            }
            _ => self.closed(base, path, cache),
        }
    }

    /// The object itself, which is rebuilt first if `stored` is its opened form.
    fn closed(&self, stored: Rebuilt, path: &Path, cache: &Cache) -> Result<Object> {
        let Rebuilt { bytes, form: Form::Opened } = stored else { return Ok(stored.bytes) };
        made_from(&bytes, path, cache, |scratch, out| self.joiner.join(&bytes.data, scratch, out))
    }
}

/// Whether the delta of `upper` copies from the very bytes that `lower` yields, and neither is
/// numeric.
fn folds_onto(upper: &Link, lower: &Link) -> bool {
    match upper.entry().base.as_ref().map(|base| &base.shape) {
        _ if upper.entry().is_numeric || lower.entry().is_numeric => false,
        Some(Shape::Opened(_)) => true,
        Some(Shape::Plain) => lower.entry().form.is_none(),
        _ => false,
    }
}

/// The stream of each link, fetched with one request for each pack.
fn fetch(links: &[Link]) -> Result<Vec<Slice>> {
    let mut order = Vec::from_iter(0..links.len());
    sort::by_key(&mut order, |&at| links[at].key());
    let mut found = Vec::new();
    for same in order.chunk_by(|&a, &b| links[a].file.first_key == links[b].file.first_key) {
        let streams = links[same[0]].file.streams(same.iter().map(|&at| links[at].number))?;
        found.extend(same.iter().zip(streams));
    }
    sort::by_key(&mut found, |(at, _)| **at);
    Ok(found.into_iter().map(|(_, stream)| stream).collect())
}

/// What a transform writes, as an object of the same kind as `source`.
fn made_from(
    source: &Object,
    path: &Path,
    cache: &Cache,
    write: impl FnOnce(&Scratch<'_>, &mut disk::Spool) -> Result<(), Failure>,
) -> Result<Object> {
    let scratch = scratch(path, cache);
    let mut spool = scratch.spool();
    match write(&scratch, &mut spool) {
        Ok(()) => Ok(Object::new(source.kind, spool.finish()?)),
        Err(Failure::Io(error)) => Err(scratch.failure()(error)),
        Err(Failure::Data(cause)) => Err(Error::damaged(path, cause)),
    }
}

fn scratch<'a>(path: &'a Path, cache: &Cache) -> Scratch<'a> {
    Scratch { dir: disk::parent(path), heap_limit: cache.heap_limit }
}
