//! Stores large files in a Git pack at the cost of their change.
//!
//! The planner builds each version that it looks at, which for a large file takes a temporary copy
//! and most of the time. So large files get their entries here first, where that is cheap:
//!
//! - Those that a Git pack already holds as light deltas keep the entries that they have.
//! - A new version is read once, and stored as a *forward delta* against the version before it.
//!
//! To the planner they are then anchors. It gets whatever changed too much for this.

use std::io::Write;

use foldhash::HashMap;

use super::Job;
use super::encode::{Stream, Streams};
use super::inventory::{Item, Number};
use super::plan::{Choice, MOST_GROWTH};
use super::segments::Host;
use crate::codec::deflate::{ZlibWriter, seekable};
use crate::codec::delta::forward::{BLOCK, Blocks};
use crate::codec::delta::{self, REACH};
use crate::disk::{Content, Spool};
use crate::error::{Error, Result, unless_damaged};
use crate::object::{IdMap, IdSet, ObjectId};
use crate::odb::gitpack::GitPack;
use crate::odb::large::Earlier;
use crate::odb::{Pack, Placement, Sink};

/// A forward delta is given up once it has replaced one part in this many of the file. The planner
/// matches more finely, and is then worth its time.
const POOR_SHARE: u64 = 32;

/// Stored deltas are kept while they take, together, at most one part in this many of what their
/// whole object takes. Past that the planner turns their chain round. That pays for a file that
/// grows, since each older version is then only a part of the newest.
const LIGHT_SHARE: u64 = 4;

/// The entries that were made or copied here.
#[derive(Default)]
pub(super) struct Settled {
    entries: IdMap<Entry>,
}

#[derive(Clone, Copy)]
struct Entry {
    base: Option<ObjectId>,
    stream: Stream,
    depth: u32,
    is_copy: bool,
}

/// Settles the large files of `job` that it can, and makes them anchors until [`Settled::enter`].
pub(super) fn settle(job: &mut Job<'_>, host: Option<&Host>, streams: &Streams) -> Result<Settled> {
    // A chain ends one short of the limit, so that its last version is an anchor in the next run.
    let limit = job.options.depth.saturating_sub(1);
    let inventory = &job.survey.inventory;
    if job.options.full || limit == 0 || !inventory.large().any(|(_, item)| item.is_new()) {
        return Ok(Settled::default());
    }
    let anchor = |(_, item): (Number, &Item)| Some((item.id, (None, item.anchor_depth?.into())));
    let kept = inventory.large().filter_map(anchor).collect();
    let mut work = Work { job, streams, limit, entries: IdMap::default(), kept };
    host.map_or(Ok(()), |host| work.note_kept(host))?;
    job.survey.inventory.git_packs().try_for_each(|pack| work.copy_light_trees(pack))?;
    work.add_new_versions()?;
    // A whole object that nothing is built on may yet find a base under another name.
    let mut entries = work.entries;
    let bases: IdSet = entries.values().filter_map(|entry| entry.base).collect();
    entries.retain(|id, entry| {
        entry.base.is_some() || bases.contains(id) || is_alone(job, id, entry.stream.size)
    });
    for item in &mut job.survey.inventory.items {
        item.anchor_depth = entries.get(&item.id).map(|it| it.depth as u16).or(item.anchor_depth);
    }
    Ok(Settled { entries })
}

impl Settled {
    /// Enters the settled objects in the `plan` that was made for the rest.
    pub(super) fn enter(&self, job: &mut Job<'_>, plan: &mut Vec<Choice>) -> Result<()> {
        let inventory = &mut job.survey.inventory;
        let mut numbers = IdMap::from_iter(inventory.large().map(|(at, item)| (item.id, at)));
        for at in 0..plan.len() {
            let Some(entry) = self.entries.get(&inventory.items[at].id) else { continue };
            // A delta that skips versions has a base in the host which the survey has not met.
            if let Some(base) = entry.base.filter(|base| !numbers.contains_key(base)) {
                numbers.insert(base, plan.len() as Number);
                let depth = entry.depth as u16 - 1;
                inventory.items.push(Item::anchor(base, inventory.odb.header(base)?, depth));
                plan.push(Choice { base: None, estimate: 0, stream: None });
            }
            inventory.items[at].anchor_depth = None;
            let base = entry.base.map(|base| numbers[&base]);
            plan[at] = Choice { base, estimate: entry.stream.len, stream: Some(entry.stream) };
        }
        Ok(())
    }

    /// The objects that need no hashing of their own. Each has the bytes that it had in its old
    /// pack, by its CRC, and is read on the way to a delta that is built on it.
    pub(super) fn proven(&self) -> IdSet {
        let bases = self.entries.values().filter_map(|entry| entry.base);
        bases.filter(|base| self.entries.get(base).is_some_and(|base| base.is_copy)).collect()
    }
}

/// Whether no other object is large enough to be the base of this one.
fn is_alone(job: &Job<'_>, id: &ObjectId, size: u64) -> bool {
    job.items().iter().all(|other| other.id == *id || other.size < size / MOST_GROWTH)
}

struct Work<'a> {
    job: &'a Job<'a>,
    streams: &'a Streams,
    /// The greatest depth of a delta.
    limit: u32,
    entries: IdMap<Entry>,
    /// The base and the depth of each large object that is an anchor or that the host keeps.
    kept: IdMap<(Option<ObjectId>, u32)>,
}

impl Work<'_> {
    fn note_kept(&mut self, host: &Host) -> Result<()> {
        let pack = host.pack();
        let mut depths = HashMap::default();
        for Placement { position, header, base, .. } in pack.layout()? {
            let (id, depth) = (pack.id(position), base.map_or(0, |base| depths[&base] + 1));
            depths.insert(position, depth);
            if header.size > self.job.survey.inventory.large_from && host.offset(&id)?.is_some() {
                self.kept.insert(id, (base.map(|base| pack.id(base)), depth));
            }
        }
        Ok(())
    }

    /// The base and the depth of an object that is settled or kept.
    fn place(&self, id: &ObjectId) -> Option<(Option<ObjectId>, u32)> {
        let settled = self.entries.get(id).map(|entry| (entry.base, entry.depth));
        settled.or_else(|| self.kept.get(id).copied())
    }

    /// Copies the entries of large objects from each *tree* of `pack`, a whole object and all that
    /// is built on it, whose deltas are light. An entry whose base has gone is not copied.
    fn copy_light_trees(&mut self, pack: &GitPack) -> Result<()> {
        let wanted = self.job.survey.inventory.large().filter(|(_, item)| item.is_new());
        let wanted: IdSet = wanted.map(|(_, item)| item.id).collect();
        for tree in pack.layout()?.chunk_by(|_, next| next.base.is_some()) {
            let deltas: u64 = tree[1..].iter().map(|placed| placed.stored).sum();
            if deltas > tree[0].stored / LIGHT_SHARE {
                continue;
            }
            for placed in tree.iter().filter(|it| wanted.contains(&pack.id(it.position))) {
                self.copy(pack, placed)?;
            }
        }
        Ok(())
    }

    fn copy(&mut self, pack: &GitPack, placed: &Placement) -> Result<()> {
        let (id, base) = (pack.id(placed.position), placed.base.map(|base| pack.id(base)));
        let depth = base.map_or(Some(0), |base| Some(self.place(&base)?.1 + 1));
        let Some(depth) = depth.filter(|&it| it <= self.limit + 1 && self.place(&id).is_none())
        else {
            return Ok(());
        };
        let stored = pack.stored_entry(pack.index.offset(placed.position)?)?;
        // A whole object that another program compressed is compressed again, to make it seekable.
        let suits = |stream: &[u8]| base.is_some() || seekable::has_marker(stream);
        if let Some(stored) = stored.filter(|it| suits(&it.stream) && it.is_intact()) {
            let stream = self.streams.put(&stored.stream, stored.entry.size)?;
            self.entries.insert(id, Entry { base, stream, depth, is_copy: true });
        }
        Ok(())
    }

    /// Makes forward deltas for the large objects that are in no Git pack yet, the oldest first.
    fn add_new_versions(&mut self) -> Result<()> {
        let (survey, inventory) = (&self.job.survey, &self.job.survey.inventory);
        let is_fresh = |item: &Item| item.is_new() && !inventory.is_in_git_pack(item);
        let fresh = Vec::from_iter(inventory.large().rev().filter(|(_, item)| is_fresh(item)));
        let stage = self.job.options.progress.stage("Comparing large files", fresh.len());
        // The objects that follow on from no large one. Each is settled once it is needed as a base.
        let mut firsts = Vec::new();
        for (number, item) in fresh {
            let mut earlier = survey.older(number).filter(|it| inventory.is_large(it)).peekable();
            let has_earlier = earlier.peek().is_some();
            match earlier.find(|it| self.place(&it.id).is_some() || firsts.contains(&it.id)) {
                Some(previous) => self.add(item, previous)?,
                None if is_alone(self.job, &item.id, item.size) => self.add_whole(item)?,
                None if !has_earlier => firsts.push(item.id),
                None => {}
            }
            stage.advance(1)?;
        }
        Ok(())
    }

    /// Settles `item` if it has a good delta against the `previous` version or one before that.
    fn add(&mut self, item: &Item, previous: &Item) -> Result<()> {
        let Some(base) = self.base_after(previous.id) else { return Ok(()) };
        let Some(stream) = self.delta(item, base)? else { return Ok(()) };
        if self.place(&base).is_none() {
            self.add_whole(previous)?;
        }
        let depth = self.place(&base).map_or(0, |(_, depth)| depth) + 1;
        self.entries.insert(item.id, Entry { base: Some(base), stream, depth, is_copy: false });
        Ok(())
    }

    /// The base for the version that follows `previous`. It is `previous` itself unless that is at
    /// the depth limit. Then it is the last object on the [spine](super::plan::depth), which is the
    /// last one in the chain at which the tree has forked.
    fn base_after(&self, previous: ObjectId) -> Option<ObjectId> {
        let has_room = |id: &ObjectId| self.place(id).is_none_or(|(_, depth)| depth < self.limit);
        if has_room(&previous) {
            return Some(previous);
        }
        let base_of = |id: &ObjectId| self.place(id)?.0;
        let all = || self.entries.keys().chain(self.kept.keys());
        let is_on_spine = |id: &ObjectId| {
            base_of(id).is_none() || all().any(|it| it != id && base_of(it) == base_of(id))
        };
        std::iter::successors(Some(previous), base_of).find(is_on_spine).filter(has_room)
    }

    /// The compressed delta of `item` against `base`, or `None` if it is poor.
    fn delta(&self, item: &Item, base: ObjectId) -> Result<Option<Stream>> {
        let odb = self.job.survey.inventory.odb;
        let base_size = unless_damaged(odb.header(base))?.map_or(0, |header| header.size);
        // Readers limit how much a chain expands, and Git's copies reach only so far.
        if base_size > REACH || item.size > base_size * MOST_GROWTH {
            return Ok(None);
        }
        let Some(earlier) = Earlier::elsewhere(odb, base)? else { return Ok(None) };
        let room = item.size.saturating_sub(base_size) + item.size / POOR_SHARE;
        let mut delta = Delta { earlier, room: Some(room), ready: Vec::new() };
        delta::write_sizes(base_size, item.size, &mut delta.ready);
        let (bytes, size) = compress(self.job, |sink| {
            let mut blocks = Blocks::default();
            odb.stream(item.id, &mut |bytes| blocks.write(bytes, |it| delta.write(it, sink)))?;
            delta.write(blocks.rest(), sink)
        })?;
        delta.room.map(|_| self.streams.put(&bytes, size)).transpose()
    }

    fn add_whole(&mut self, item: &Item) -> Result<()> {
        let odb = self.job.survey.inventory.odb;
        let (bytes, size) = compress(self.job, |sink| odb.stream(item.id, sink).map(drop))?;
        let stream = self.streams.put(&bytes, size)?;
        self.entries.insert(item.id, Entry { base: None, stream, depth: 0, is_copy: false });
        Ok(())
    }
}

/// Compresses all that `feed` hands to its sink, and also returns how many bytes that was.
fn compress(
    job: &Job<'_>,
    feed: impl FnOnce(&mut Sink<'_>) -> Result<()>,
) -> Result<(Content, u64)> {
    let (mut spool, mut size) = (Spool::new(job.scratch, BLOCK), 0);
    let failed = || Error::io("write a temporary file in", job.scratch);
    let mut writer = ZlibWriter::seekable(&mut spool, job.effort.bulk_level);
    feed(&mut |bytes| {
        size += bytes.len() as u64;
        writer.write_all(bytes).map_err(failed())
    })?;
    writer.finish().map_err(failed())?;
    Ok((spool.finish()?, size))
}

/// A delta in Git's format, made as its target goes by.
struct Delta {
    earlier: Earlier,
    /// How many more bytes it may insert, or `None` once it is poor and has been given up.
    room: Option<u64>,
    /// The bytes of the delta that have not been handed on.
    ready: Vec<u8>,
}

impl Delta {
    /// Takes the next block of the target.
    fn write(&mut self, block: &[u8], sink: &mut Sink<'_>) -> Result<()> {
        let Some(room) = self.room else { return Ok(()) };
        let (mut at, mut inserted) = (0, block.len());
        for copy in self.earlier.shared_with(block)? {
            delta::write_insert(&block[at..copy.at], &mut self.ready);
            delta::write_copy(copy.from as usize, copy.len, &mut self.ready);
            (at, inserted) = (copy.end(), inserted - copy.len);
        }
        delta::write_insert(&block[at..], &mut self.ready);
        self.room = room.checked_sub(inserted as u64);
        sink(&self.ready)?;
        self.ready.clear();
        Ok(())
    }
}
