//! Reads any range of a blob from its chain of entries.
//!
//! The tables of the chain are folded into one list of extents, in pairs like the rounds of a merge
//! sort. No version in between is ever built, and only the segments that hold the bytes which are
//! asked for are decoded. So a read costs about the same at any depth.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use super::extents::{Extent, Extents};
use super::segments::{KEPT_BYTES, Layer, Layers};
use super::{Entry, Link, Shelf};
use crate::codec::delta::forward::{KEY, Landmarks, STRIDE};
use crate::error::{Error, Result};
use crate::object::{Header, ObjectId};
use crate::odb::{Odb, Ranged, limits};

/// A chain is ended at this many deltas or extents. Higher limits store a whole version less
/// often, and make the start of every read slower.
const MOST_DELTAS: usize = 2000;
const MOST_EXTENTS: usize = 3 << 20;

/// A read that has decoded over 1 GiB plus this many times the blob's size without going back is
/// refused. Only a forged chain jumps about so much.
const MAX_WORK: u64 = 64;

/// An open blob.
pub(crate) struct Version {
    shelf: Arc<Shelf>,
    entry: Entry,
    extents: Extents,
    layers: Layers,
    /// The base of the lowest layer, if the rest of the chain is not used.
    below: Option<Box<dyn Ranged>>,
    /// The last offset that was read, and the number of its extent.
    last: (u64, usize),
    /// How much had been decoded when the reader last went back.
    work_before: u64,
    /// Whether another entry has had to stand in for a damaged one.
    has_met_damage: bool,
}

/// A failure, and the entry that is to blame for it.
type Blamed = (Error, Link);

impl Version {
    /// Opens the blob of an entry. If that or an entry below it is damaged, now or later, any other
    /// entry on the shelf for the same id stands in.
    pub(crate) fn open(shelf: &Arc<Shelf>, link: &Link) -> Result<Version> {
        Version::open_near(shelf, link, None)
    }

    /// As [`Version::open`], but a base that is in a bucket is read from `local` if that has it.
    pub(super) fn open_near(
        shelf: &Arc<Shelf>,
        link: &Link,
        local: Option<&Odb>,
    ) -> Result<Version> {
        let opened = Version::fold(shelf, link, local);
        opened.or_else(|blamed| Version::around(shelf, link.entry(), blamed))
    }

    /// Opens a blob by its id.
    pub(crate) fn find(shelf: &Arc<Shelf>, id: ObjectId) -> Result<Version> {
        Version::open(shelf, shelf.find(&id).ok_or(Error::Missing { id })?)
    }

    /// Opens the blob of `entry` without an entry that has failed, or else returns that failure.
    fn around(shelf: &Shelf, entry: &Entry, (error, culprit): Blamed) -> Result<Version> {
        let mut shelf = Arc::new(shelf.without(&culprit));
        while error.is_damage()
            && let Some(link) = shelf.find(&entry.id).filter(|it| it.entry().size == entry.size)
        {
            match Version::fold(&shelf, link, None) {
                Ok(version) => return Ok(Version { has_met_damage: true, ..version }),
                Err((error, culprit)) if error.is_damage() => {
                    shelf = Arc::new(shelf.without(&culprit));
                }
                Err((error, _)) => return Err(error),
            }
        }
        Err(error)
    }

    fn fold(shelf: &Arc<Shelf>, link: &Link, local: Option<&Odb>) -> Result<Version, Blamed> {
        let blame = |cause: String| (link.damaged(cause), link.clone());
        if let Some(base) = link.entry().base().filter(|_| shelf.is_stranded(link)) {
            return Err(blame(format!("its base {base} is missing")));
        }
        let (mut chain, mut layers) = (Vec::from_iter(shelf.chain(link)), Layers::default());
        let below = local.and_then(|local| cut_short(&mut chain, local));
        let extents = fold_links(&chain, 0..chain.len(), &mut layers.all)?;
        let base_size = below.as_ref().map_or(0, |base| base.header().size);
        let copies = extents.iter().filter(|extent| extent.origin.link().is_none());
        if copies.map(|copy| copy.origin.offset() + copy.len).max() > Some(base_size) {
            return Err(blame("it copies from past the end of its base".to_owned()));
        }
        let (shelf, entry) = (Arc::clone(shelf), *link.entry());
        let (last, work_before, has_met_damage) = Default::default();
        let version =
            Version { shelf, entry, extents, layers, below, last, work_before, has_met_damage };
        if entry.size > version.size_limit() {
            return Err(blame(format!("it claims {} bytes, more than it can hold", entry.size)));
        }
        Ok(version)
    }

    pub(super) fn entry(&self) -> &Entry {
        &self.entry
    }

    /// The files that it is read from.
    pub(super) fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.layers.all.iter().map(|layer| layer.link.file.path.clone())
    }

    /// The literals of the whole chain, counted in bytes.
    fn literals(&self) -> u64 {
        self.layers.all.iter().map(|layer| layer.literals.len).sum()
    }

    /// The largest blob that a reader accepts from this chain.
    pub(super) fn size_limit(&self) -> u64 {
        limits::expansion_limit(
            self.literals() + self.below.as_ref().map_or(0, |it| it.header().size),
        )
    }

    /// Whether reads would stay quick with one more delta on top.
    pub(super) fn can_be_base(&self) -> bool {
        // A read holds a segment of each layer to which it keeps coming back.
        let mut visits = vec![0u64; self.layers.all.len()];
        self.extents.iter().filter_map(|it| it.origin.link()).for_each(|at| visits[at] += 1);
        let held = self.layers.all.iter().zip(visits).map(|(Layer { literals, .. }, visits)| {
            let is_scattered = visits > literals.segments.len() as u64 + 2;
            if is_scattered { literals.len.min(literals.segment_len) } else { 0 }
        });
        self.layers.all.len() <= MOST_DELTAS
            && self.extents.count() <= MOST_EXTENTS
            && held.sum::<u64>() <= KEPT_BYTES as u64 * 2 / 3
            && self.literals() / 2 <= self.entry.size
            && !self.has_met_damage
    }

    /// The stored fingerprints whose keys this blob has, with their offsets in it.
    pub(super) fn landmarks(&self) -> Landmarks {
        Landmarks::new(self.extents.iter().flat_map(|Extent { start, len, origin }| {
            let (place, first) = (origin.link(), origin.offset());
            let end = (first + len + 1).saturating_sub(KEY as u64);
            (first.div_ceil(STRIDE)..end.div_ceil(STRIDE)).filter_map(move |number| {
                let fingerprint = self.layers.all[place?].literals.fingerprints[number as usize];
                Some((fingerprint, start + number * STRIDE - first))
            })
        }))
    }

    /// The extent that holds `offset`.
    fn extent_at(&mut self, offset: u64) -> Extent {
        if offset < self.last.0 {
            self.work_before = self.layers.work;
        }
        self.last = (offset, self.extents.find(offset, self.last.1));
        self.extents.get(self.last.1)
    }

    /// Decodes the segment that holds an `offset` in the literals of the layer at `place`. Returns
    /// the offset at which that segment starts.
    fn load(&mut self, place: usize, offset: u64) -> Result<u64, Blamed> {
        let segment_len = self.layers.all[place].literals.segment_len;
        let loaded = self.layers.load(place, (offset / segment_len) as usize);
        loaded.map_err(|error| (error, self.layers.all[place].link.clone()))?;
        if self.layers.work - self.work_before > MAX_WORK * self.entry.size + (1 << 30) {
            let top = &self.layers.all[0].link;
            return Err((top.damaged("its copies jump about too much"), top.clone()));
        }
        Ok(offset / segment_len * segment_len)
    }
}

impl Ranged for Version {
    fn header(&self) -> Header {
        self.entry.header()
    }

    fn piece(&mut self, offset: u64) -> Result<(u64, &[u8])> {
        loop {
            let extent = self.extent_at(offset);
            let within = extent.origin.offset() + offset - extent.start;
            let Some(place) = extent.origin.link() else {
                let base = self.below.as_mut().expect("copies were checked against the base");
                return Ok(part_of(extent, base.piece(within)?));
            };
            match self.load(place, within) {
                Ok(start) => return Ok(part_of(extent, (start, self.layers.all[place].current()))),
                Err(blamed) => *self = Version::around(&self.shelf, &self.entry, blamed)?,
            }
        }
    }
}

/// What an extent takes of a piece of its origin, and the offset of that in the blob.
fn part_of(extent: Extent, (start, piece): (u64, &[u8])) -> (u64, &[u8]) {
    let first = extent.origin.offset();
    let part = first.max(start)..(first + extent.len).min(start + piece.len() as u64);
    let bytes = &piece[(part.start - start) as usize..(part.end - start) as usize];
    (extent.start + part.start - first, bytes)
}

/// Ends a chain above the first base that `local` has, and opens that base.
fn cut_short(chain: &mut Vec<&Link>, local: &Odb) -> Option<Box<dyn Ranged>> {
    let place = 1 + chain[1..].iter().position(|link| local.lists(link.entry().id))?;
    let base = local.open_ranges(chain[place].entry().id).ok()?;
    chain.truncate(place);
    Some(base)
}

/// Folds the links at some `places` of a chain, and appends their literals to `layers`.
fn fold_links(
    chain: &[&Link],
    places: Range<usize>,
    layers: &mut Vec<Layer>,
) -> Result<Extents, Blamed> {
    if places.len() == 1 {
        let link = chain[places.start];
        let (extents, literals) = link.table(places.start).map_err(|it| (it, link.clone()))?;
        layers.push(Layer::new(link.clone(), literals));
        return Ok(extents);
    }
    let middle = places.start.midpoint(places.end);
    let newer = fold_links(chain, places.start..middle, layers)?;
    let (older, delta) = (fold_links(chain, middle..places.end, layers)?, chain[middle - 1]);
    newer.over(&older).map_err(|cause| (delta.damaged(cause), delta.clone()))
}
