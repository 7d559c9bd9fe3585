//! Decides how much to repack, so that the work follows what is new.
//!
//! Each run of the packer leaves a *segment*: the objects that were planned together. Segments form
//! a stack, with the oldest at the bottom. A run plans the new objects, together with each segment
//! on top that is not much heavier than what the run has taken so far. So an object is planned
//! again only `O(log n)` times in its life.
//!
//! Say the stack has segments of weight 1,000 and 30, and new objects of weight 10 arrive. The 30
//! is within four times 10, so it is planned again. The 1,000 is not within four times 40, so it
//! stays.
//!
//! A delta cannot use a base in another pack. The new segment is therefore written behind a
//! byte-for-byte copy of the pack below it, its *host*, and can use the host's objects as bases.
//! Only if that pack is too large to copy does the segment go into a pack of its own.
//!
//! `objects/info/store-packs` lists the stack, a line for each segment:
//! `PACK OBJECTS WEIGHT FILE_BYTES`, and last their CRC-32 in hex. It is a cache:
//! a pack that it does not account for is treated as new.

use std::path::PathBuf;
use std::sync::Arc;

use super::inventory::{Item, OBJECT_WEIGHT};
use crate::disk::{self, side_file};
use crate::error::Result;
use crate::object::{Header, Kind, ObjectId};
use crate::odb::gitpack::GitPack;
use crate::odb::{Odb, Pack};

/// A segment is replanned once those above it reach this fraction of its weight.
/// A larger number keeps the store nearer to a full pack's size, with more work.
const MERGE_RATIO: u64 = 4;

/// A host of up to this size is always copied, which takes a few hundredths of a second.
const FREE_COPY: u64 = 16 << 20;
/// A host may be larger by this many bytes for each unit of weight that is being packed.
const COPY_RATIO: u64 = 8;

/// Objects that were planned together, and lie together in one pack.
#[derive(Clone)]
pub(super) struct Segment {
    pub pack: Arc<dyn Pack>,
    pub objects: usize,
    weight: u64,
    /// The sizes of its blobs, summed.
    pub file_bytes: u64,
}

impl Segment {
    pub(super) fn new(pack: Arc<dyn Pack>, totals: Totals) -> Segment {
        Segment {
            pack,
            objects: totals.objects,
            weight: totals.weight,
            file_bytes: totals.file_bytes,
        }
    }
}

/// The counts for a segment that is about to be written.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    objects: usize,
    pub weight: u64,
    file_bytes: u64,
}

impl Totals {
    pub(super) fn of(items: &[Item]) -> Totals {
        let own = items.iter().filter(|item| item.is_new());
        Totals::of_headers(own.map(|item| Header { kind: item.kind, size: item.size }))
    }

    pub(super) fn of_headers(headers: impl Iterator<Item = Header>) -> Totals {
        headers.fold(Totals::default(), |sum, Header { kind, size }| Totals {
            objects: sum.objects + 1,
            weight: sum.weight.saturating_add(size).saturating_add(OBJECT_WEIGHT),
            file_bytes: sum.file_bytes.saturating_add(if kind == Kind::Blob { size } else { 0 }),
        })
    }
}

/// The segments of a store, oldest first.
#[derive(Default)]
pub(super) struct Stack(pub Vec<Segment>);

impl Stack {
    /// Reads the list. A pack is left out unless it is among `packs` and its segments add up to its
    /// number of objects.
    pub(super) fn load(odb: &Odb, packs: &[Arc<dyn Pack>]) -> Result<Stack> {
        let text = disk::read(&list_path(odb))?.unwrap_or_default();
        // A damaged list is ignored whole: a wrong count could cut a dense pack between blocks that
        // need each other.
        let text = side_file::text_body(&text).unwrap_or_default();
        let parse = |line: &str| {
            let [name, objects, weight, file_bytes] = line.split(' ').collect::<Vec<_>>()[..]
            else {
                return None;
            };
            Some(Segment {
                pack: Arc::clone(packs.iter().find(|pack| pack.path().ends_with(name))?),
                objects: objects.parse::<u32>().ok()? as usize,
                weight: weight.parse().ok()?,
                file_bytes: file_bytes.parse().ok()?,
            })
        };
        let listed: Vec<Segment> =
            String::from_utf8_lossy(text).lines().filter_map(parse).collect();
        let mut stack = Stack::default();
        for segments in listed.chunk_by(|a, b| Arc::ptr_eq(&a.pack, &b.pack)) {
            let (pack, objects) =
                (&segments[0].pack, segments.iter().map(|s| s.objects).sum::<usize>());
            if objects == pack.count() as usize && !stack.holds(pack) {
                stack.0.extend_from_slice(segments);
            }
        }
        Ok(stack)
    }

    pub(super) fn save(&self, odb: &Odb) -> Result<()> {
        let line = |Segment { pack, objects, weight, file_bytes }: &Segment| {
            let name = pack.path().file_name().unwrap_or_default().display();
            format!("{name} {objects} {weight} {file_bytes}\n")
        };
        let path = list_path(odb);
        odb.disk.create_dirs(disk::parent(&path))?;
        let unsynced = disk::Disk { sync: false, ..odb.disk };
        let text: String = self.0.iter().map(line).collect();
        unsynced.write(&path, &side_file::seal_text(&text))
    }

    /// Adds a segment on top. The segments that any `host` kept are now in the new segment's pack
    /// too.
    pub(super) fn push(&mut self, top: Segment, host: Option<&Host>) {
        for segment in &mut self.0 {
            if host.is_some_and(|host| Arc::ptr_eq(&host.source, &segment.pack)) {
                segment.pack = Arc::clone(&top.pack);
            }
        }
        self.0.push(top);
    }

    /// Replaces all the segments of the pack `old` by one segment of the pack `new`.
    pub(super) fn replace(&mut self, old: &Arc<dyn Pack>, new: Arc<dyn Pack>, totals: Totals) {
        let is_old = |segment: &Segment| Arc::ptr_eq(&segment.pack, old);
        let at = self.0.iter().position(is_old).unwrap_or(self.0.len());
        self.0.retain(|segment| !is_old(segment));
        self.0.insert(at, Segment::new(new, totals));
    }

    pub(super) fn holds(&self, pack: &Arc<dyn Pack>) -> bool {
        self.0.iter().any(|segment| Arc::ptr_eq(&segment.pack, pack))
    }

    /// Takes off the segments that are to be planned again along with `weight` of new objects.
    /// Returns the pack that the new one should start with, if any.
    pub(super) fn make_room(&mut self, mut weight: u64) -> Option<Host> {
        // The bytes of the packs that have been taken off whole.
        let mut bytes_above = 0u64;
        while let Some(top) = self.0.last().cloned() {
            let bytes = top.pack.stored_bytes();
            let is_in_top_pack = |segment: &Segment| Arc::ptr_eq(&segment.pack, &top.pack);
            // Two packs are merged once the upper reaches half the lower's size, so packs stay few.
            let below = self.0.iter().rev().find(|segment| !is_in_top_pack(segment));
            let rivals_pack_below =
                below.is_some_and(|below| below.pack.stored_bytes() <= 2 * (bytes + bytes_above));
            if rivals_pack_below || bytes <= 2 * bytes_above {
                bytes_above += bytes;
                while let Some(gone) = self.0.pop_if(|segment| is_in_top_pack(segment)) {
                    weight = weight.saturating_add(gone.weight);
                }
            } else if bytes > weight.saturating_mul(COPY_RATIO).saturating_add(FREE_COPY) {
                // The pack is too large to copy for so little, so the new objects get their own.
                return None;
            } else if top.weight <= weight.saturating_mul(MERGE_RATIO) {
                weight = weight.saturating_add(top.weight);
                self.0.pop();
            } else {
                let staying = self.0.iter().filter(|segment| is_in_top_pack(segment));
                let kept = staying.map(|segment| segment.objects).sum();
                return Some(Host { source: top.pack, kept });
            }
        }
        None
    }
}

fn list_path(odb: &Odb) -> PathBuf {
    odb.loose().dir.join("info/store-packs")
}

/// An old pack whose first entries are copied to the start of the new one.
pub(super) struct Host {
    pub source: Arc<dyn Pack>,
    /// How many of its entries are copied.
    pub kept: usize,
}

impl Host {
    /// The host of a new pack in Git's format.
    pub(super) fn pack(&self) -> &GitPack {
        self.source.as_git().expect("a host has the format of the new pack")
    }

    /// The offset of an object, if it is among those kept.
    pub(super) fn offset(&self, id: &ObjectId) -> Result<Option<u64>> {
        let pack = self.pack();
        let end = pack.by_offset()?.get(self.kept).map_or(u64::MAX, |entry| entry.0);
        let offset = pack.find(id).map(|position| pack.index.offset(position)).transpose()?;
        Ok(offset.filter(|&offset| offset < end))
    }

    /// The objects after the kept ones, which have to be packed again.
    pub(super) fn dropped(&self) -> Result<Vec<ObjectId>> {
        if let Some(pack) = self.source.as_dense() {
            let dropped = (0..pack.count()).filter(|&at| pack.record(at) as usize >= self.kept);
            return Ok(dropped.map(|position| pack.id(position)).collect());
        }
        let pack = self.pack();
        Ok(pack.by_offset()?[self.kept..].iter().map(|entry| pack.id(entry.1)).collect())
    }

    /// Describes a kept object as a possible base. Returns `None` if the object is not kept, or if
    /// its chain is already `limit` deltas long.
    pub(super) fn anchor(&self, id: ObjectId, limit: u32) -> Result<Option<Item>> {
        if self.source.as_dense().is_some() {
            return super::dense::anchor(self, id);
        }
        let pack = self.pack();
        let (Some(offset), Some(position)) = (self.offset(&id)?, pack.find(&id)) else {
            return Ok(None);
        };
        let depth = pack.depth(offset)?;
        let header = pack.header(position)?;
        Ok((depth < limit as usize).then(|| Item::anchor(id, header, depth as u16)))
    }
}
