//! Puts plain objects in order and cuts them into blocks, so that no read decodes much.
//!
//! A *family* is a whole object and all that are built on it. Families stay together, with
//! versions in the order of history. A family that outgrows its block starts again from a
//! whole object, which also gives the next block's coder the text that its literals resemble.
//! Only a block that builds on an older pack, or on a very large object, has a parent.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::compress::{Draft, Streams};
use super::copies::{Delta, Differ};
use super::{Kept, is_plain};
use crate::codec::features::NUMERIC;
use crate::codec::numbers;
use crate::disk::Spool;
use crate::error::Result;
use crate::object::Kind;
use crate::odb::dense::block::{Form, STREAMS, TEXT};
use crate::odb::dense::{FindRecord, MAX_BLOCKS, deltas, numeric};
use crate::odb::limits::expansion_limit;
use crate::packer::Job;
use crate::packer::inventory::Number;
use crate::sort;

/// What a read may cost, counted in literals decoded. Half as much again makes a history
/// of two blocks about 1% smaller, and its slowest read that much slower.
const BUDGET: u64 = 4 << 20;
/// The cost up to which further families join a block. They gain less by it than versions do.
const GATHERED: u64 = 3 << 20;
/// A read may decode this many times the size of its object, if that is more than the budget.
const SIZES: u64 = 3;
/// Deltas of compressed data for which the budget always has room. Starting again from a whole
/// object sooner would lose to a Git pack, whose 50 deltas take about as long to inflate.
const RAW_DELTAS: u64 = 128;
/// What a byte of instructions costs a read, which must parse and fold it, in literals.
const NUMBER_COST: u64 = 8;
/// What a byte of a numeric delta costs a read, to decode. Applying it counts towards the next.
const NUMERIC_COST: u64 = 2;
/// The work of the numeric deltas in one chain is at most this, and so much for each byte.
const WORK: u64 = 1 << 20;
const WORK_FOR_BYTE: u64 = 6;
/// Records in a block. A read parses them all.
const RECORDS: usize = 1 << 13;
/// Blocks that are this near are fetched from a bucket in one request.
const NEAR: u64 = 1 << 20;
/// The most requests that one read may need.
const REQUESTS: u32 = 3;

/// The plain objects of a pack.
pub(super) struct Arrangement {
    pub blocks: Vec<Planned>,
    /// The object of each new record.
    pub order: Vec<Number>,
}

/// A block that is yet to be written.
pub(super) struct Planned {
    kind: Kind,
    /// Whether it is for numeric deltas rather than copies.
    is_numeric: bool,
    first_record: u32,
    /// How many blocks back its parent is, or 0.
    parent: u32,
    records: Vec<(Number, Option<Delta>)>,
    bytes: u64,
}

/// What it takes to read from a block, old or new, with its ancestors.
#[derive(Clone, Copy, Default)]
struct Burden {
    parent: Option<u32>,
    cost: u64,
    bytes: u64,
    blocks: usize,
    requests: u32,
    /// Where the block ends in the pack, at most.
    end: u64,
}

/// The way from a whole object to one that has been placed.
#[derive(Clone, Copy, Default)]
struct Route {
    /// The work of its numeric deltas.
    work: u64,
    /// The last object on it that a chain which has grown too long may start again from.
    hub: Option<Number>,
}

struct Arranger<'a> {
    is_numeric: &'a [bool],
    routes: Vec<Route>,
    job: &'a Job<'a>,
    differ: Differ<'a>,
    burdens: Vec<Burden>,
    arrangement: Arrangement,
    /// The block of each object that has been placed or was kept.
    block_of: Vec<u32>,
    first_record: u32,
    /// The most that the last block may cost, for the sake of its smallest object.
    allowance: u64,
}

/// Places every plain object. Those in `deltas` may get another base, or none.
pub(super) fn arrange<'a>(
    job: &'a Job<'a>,
    (mut deltas, is_numeric): (Vec<Option<Delta>>, &'a [bool]),
    kept: Option<Kept<'_>>,
    differ: Differ<'a>,
) -> Result<Arrangement> {
    let mut arranger = Arranger {
        is_numeric,
        routes: vec![Route::default(); deltas.len()],
        job,
        differ,
        burdens: Vec::new(),
        arrangement: Arrangement { blocks: Vec::new(), order: Vec::new() },
        block_of: vec![u32::MAX; deltas.len()],
        first_record: kept.map_or(0, |kept| kept.records),
        allowance: 0,
    };
    if let Some(kept) = kept {
        arranger.take_in(kept)?;
    }
    let mut families = families(job, &deltas);
    // Those that build on the same kept block go together, and the rest join the last of them.
    let class = |family: &[Number]| {
        (job.items()[family[0] as usize].opened.is_some(), is_numeric[family[0] as usize])
    };
    sort::by_key(&mut families, |family| {
        (Reverse(arranger.block_of[family[0] as usize].wrapping_add(1)), class(family))
    });
    let mut was_opened = false;
    for family in families {
        // Opened files get blocks of their own, which are compressed at a level of their own.
        if std::mem::replace(&mut was_opened, class(&family).0) != was_opened {
            arranger.allowance = 0;
        }
        let anchored = job.items()[family[0] as usize].anchor_depth.is_some();
        let members = &family[usize::from(anchored)..];
        let load = |&number: &Number| arranger.load(number, deltas[number as usize].as_ref()).0;
        arranger.expect(members.iter().map(load).sum());
        let mut previous = None;
        for &number in members {
            arranger.place(number, deltas[number as usize].take(), previous, anchored)?;
            previous = Some(number);
        }
    }
    Ok(arranger.arrangement)
}

/// Each family, in the survey's order but with every object after its base.
fn families(job: &Job<'_>, deltas: &[Option<Delta>]) -> Vec<Vec<Number>> {
    let based = deltas.iter().zip(0..).filter_map(|(delta, at)| Some((delta.as_ref()?.base, at)));
    let mut children: Vec<(Number, Number)> = based.collect();
    children.sort_unstable();
    let is_root = |&number: &Number| deltas[number as usize].is_none() && is_plain(job, number);
    let family = |root: Number| {
        let (mut members, mut ready) = (Vec::new(), BinaryHeap::new());
        // The rest of a lineage goes before any that branches off it, whichever sorts first.
        ready.push(Reverse((0, root)));
        let mut ranks = foldhash::HashMap::default();
        ranks.insert(job.survey.lineage[root as usize], 0);
        while let Some(Reverse((_, number))) = ready.pop() {
            members.push(number);
            let own = &children[children.partition_point(|pair| pair.0 < number)..];
            for &(_, child) in own.iter().take_while(|pair| pair.0 == number) {
                let next = ranks.len();
                let rank = *ranks.entry(job.survey.lineage[child as usize]).or_insert(next);
                ready.push(Reverse((rank, child)));
            }
        }
        members
    };
    (0..deltas.len() as Number).filter(is_root).map(family).collect()
}

impl Arranger<'_> {
    fn take_in(&mut self, kept: Kept<'_>) -> Result<()> {
        for block in 0..kept.blocks {
            let (extent, header) = (kept.pack.extent(block)?, kept.pack.block_header(block)?);
            let (text, bytes) = (header.len(TEXT), header.decoded_bytes());
            let mut burden = self.under(extent.parent);
            burden.cost += text
                + (bytes - text)
                    * if header.form == Form::Numeric { NUMERIC_COST } else { NUMBER_COST };
            burden.bytes += bytes;
            burden.end = extent.bytes.end;
            self.burdens.push(burden);
        }
        for (number, item) in self.job.items().iter().enumerate() {
            if let Some(record) = item.anchor_depth.and_then(|_| kept.record(&item.id)) {
                self.block_of[number] = kept.pack.block_of(record);
                if kept.pack.features() & NUMERIC != 0 {
                    self.routes[number].work = kept.pack.numeric_work(record)?;
                }
                self.routes[number].hub = Some(number as Number);
            }
        }
        Ok(())
    }

    /// The burden of an empty block that would come next.
    fn under(&self, parent: Option<u32>) -> Burden {
        let end = self.burdens.last().map_or(0, |last| last.end);
        let above = parent.map_or(Burden::default(), |parent| self.burdens[parent as usize]);
        let far = parent.is_none() || end.saturating_sub(above.end) > NEAR;
        let (blocks, requests) = (above.blocks + 1, above.requests + u32::from(far));
        Burden { parent, blocks, requests, end, ..above }
    }

    /// What an object adds to the cost of a block, and to its bytes.
    fn load(&self, number: Number, delta: Option<&Delta>) -> (u64, u64) {
        let (numbers, text) = match delta {
            None => (0, self.job.items()[number as usize].size),
            Some(Delta { parts: [numbers @ .., text], .. }) => {
                (numbers.iter().map(|part| part.len() as u64).sum(), text.len() as u64)
            }
        };
        let cost = if delta.is_some_and(|delta| delta.copies.is_none()) {
            NUMERIC_COST
        } else {
            NUMBER_COST
        };
        let is_raw = delta.is_some_and(|delta| delta.is_raw);
        let most = if is_raw { self.budget(number) / RAW_DELTAS } else { u64::MAX };
        (most.min(text + cost * (numbers + 2)), text + numbers + 2)
    }

    /// What a read of an object may cost.
    fn budget(&self, number: Number) -> u64 {
        BUDGET.max(SIZES * self.job.items()[number as usize].size)
    }

    /// Ends a block that is well filled, rather than split the next family for lack of room.
    fn expect(&mut self, cost: u64) {
        if let Some(last) = self.burdens.last().filter(|last| last.parent.is_none())
            && last.cost > BUDGET / 4
            && last.cost + cost > GATHERED
        {
            self.allowance = 0;
        }
    }

    fn place(
        &mut self,
        number: Number,
        mut delta: Option<Delta>,
        previous: Option<Number>,
        anchored: bool,
    ) -> Result<()> {
        let item = self.job.items()[number as usize];
        // What builds on a block that was filled to the budget needs some room beyond it.
        let allowance = self.budget(number) / 2 * if anchored { 3 } else { 2 };
        if let (Some(old), Some(previous)) = (&delta, previous)
            && !self.reaches(old.base)
            && self.job.items()[old.base as usize].anchor_depth.is_none()
        {
            delta = self.differ.delta(previous, number, self.is_numeric[number as usize])?;
        }
        let (mut delta, is_hub) = self.within_work(number, delta)?;
        let is_numeric =
            delta.as_ref().map_or(self.is_numeric[number as usize], |delta| delta.copies.is_none());
        let fits = |burden: &Burden, (cost, bytes): (u64, u64), allowance: u64| {
            burden.cost + cost <= allowance && item.size <= expansion_limit(burden.bytes + bytes)
        };
        let joins = |load| {
            let open = self.arrangement.blocks.last().zip(self.burdens.last());
            open.is_some_and(|(block, burden)| {
                let room = (block.kind, block.is_numeric) == (item.kind, is_numeric)
                    && block.records.len() < RECORDS;
                room && fits(burden, load, allowance.min(self.allowance))
            })
        };
        // The burden of a new block, if one is needed.
        let mut opening = None;
        if let Some(base) = delta.as_ref().map(|delta| delta.base)
            && let load = self.load(number, delta.as_ref())
            && !(self.reaches(base) && joins(load))
        {
            opening = Some(self.under(Some(self.block_of[base as usize]))).filter(|burden| {
                let near = burden.blocks <= MAX_BLOCKS && burden.requests <= REQUESTS;
                near && fits(burden, load, allowance)
            });
            delta = delta.filter(|_| opening.is_some());
        }
        let load = self.load(number, delta.as_ref());
        if delta.is_none() && !joins(load) {
            opening = Some(self.under(None));
        }
        if let Some(burden) = opening {
            self.open(burden, item.kind, is_numeric);
        }
        self.allowance = self.allowance.min(allowance);
        let work = self.work(number, delta.as_ref());
        let is_hub = delta.is_none() || (is_hub && work <= self.most_work(number) / 2);
        let hub = if is_hub {
            Some(number)
        } else {
            delta.as_ref().and_then(|delta| self.routes[delta.base as usize].hub)
        };
        self.routes[number as usize] = Route { work, hub };
        self.add(number, delta, load);
        Ok(())
    }

    fn most_work(&self, number: Number) -> u64 {
        WORK + WORK_FOR_BYTE * self.job.items()[number as usize].size
    }

    /// The work of the numeric deltas on the way to an object, if it gets this `delta`.
    fn work(&self, number: Number, delta: Option<&Delta>) -> u64 {
        let size = self.job.items()[number as usize].size;
        let own = |delta: &Delta| {
            if delta.copies.is_none() { numbers::work(size, delta.lens()) } else { 0 }
        };
        delta.map_or(0, |delta| self.routes[delta.base as usize].work + own(delta))
    }

    /// Numeric deltas do not fold, so a chain of them that is too long to read starts again from
    /// its last hub, or else from nothing. Tells whether that was done.
    fn within_work(
        &mut self,
        number: Number,
        delta: Option<Delta>,
    ) -> Result<(Option<Delta>, bool)> {
        let fits = |this: &Self, delta: &Delta| {
            delta.copies.is_some() || this.work(number, Some(delta)) <= this.most_work(number)
        };
        let Some(base) = delta.as_ref().filter(|delta| !fits(self, delta)).map(|delta| delta.base)
        else {
            return Ok((delta, false));
        };
        let hub = self.routes[base as usize].hub.filter(|&hub| hub != base);
        let shorter = hub.map_or(Ok(None), |hub| self.differ.delta(hub, number, true))?;
        Ok((shorter.filter(|delta| fits(self, delta)), true))
    }

    /// Whether an object is in the last block, if that is new, or among its ancestors.
    fn reaches(&self, base: Number) -> bool {
        let last = self.arrangement.blocks.last().map(|_| self.burdens.len() as u32 - 1);
        std::iter::successors(last, |&block| self.burdens[block as usize].parent)
            .any(|block| block == self.block_of[base as usize])
    }

    fn open(&mut self, burden: Burden, kind: Kind, is_numeric: bool) {
        self.arrangement.blocks.push(Planned {
            kind,
            is_numeric,
            first_record: self.first_record + self.arrangement.order.len() as u32,
            parent: burden.parent.map_or(0, |parent| self.burdens.len() as u32 - parent),
            records: Vec::new(),
            bytes: 0,
        });
        self.burdens.push(burden);
        self.allowance = u64::MAX;
    }

    fn add(&mut self, number: Number, delta: Option<Delta>, (cost, bytes): (u64, u64)) {
        const OPEN: &str = "a block is opened for the first object";
        self.block_of[number as usize] = self.burdens.len() as u32 - 1;
        let burden = self.burdens.last_mut().expect(OPEN);
        burden.cost += cost;
        burden.bytes += bytes;
        burden.end += bytes;
        let block = self.arrangement.blocks.last_mut().expect(OPEN);
        block.records.push((number, delta));
        block.bytes += bytes;
        self.arrangement.order.push(number);
    }
}

impl Planned {
    pub(super) fn has_numeric_deltas(&self) -> bool {
        self.is_numeric && self.records.iter().any(|(_, delta)| delta.is_some())
    }

    /// The means to make this block's streams, given the spooled deltas.
    pub(super) fn draft<'a>(
        &'a self,
        job: &'a Job<'a>,
        spooled: &'a [u8],
        find: &'a FindRecord<'a>,
    ) -> Draft<'a> {
        let item = |number: Number| &job.items()[number as usize];
        let has_opened = self.records.iter().any(|&(number, _)| item(number).opened.is_some());
        let form = match (self.has_numeric_deltas(), has_opened) {
            (true, _) => Form::Numeric,
            (false, true) => Form::Opened,
            (false, false) => Form::Deltas(self.kind),
        };
        let make = move || {
            let reader = job.survey.inventory.readers()();
            let mut spools = std::array::from_fn(|_| Spool::new(job.scratch, 2 << 20));
            let [heads, parts @ ..]: &mut [Spool; STREAMS] = &mut spools;
            let (mut head, mut last_original, mut last_size) = (Vec::new(), 0, 0);
            for ((number, delta), record) in self.records.iter().zip(self.first_record..) {
                head.clear();
                let sizes = (std::mem::replace(&mut last_size, item(*number).size), last_size);
                if form != Form::Deltas(self.kind) {
                    let original = item(*number).opened.map(|opened| opened.original.into());
                    deltas::put_original(&mut head, original, &mut last_original);
                }
                if let Some(delta) = delta {
                    let base = &job.items()[delta.base as usize];
                    let at = find(&base.id).expect("a base is in the pack");
                    let outside = (at < self.first_record).then_some(base.size);
                    match delta.copies {
                        Some(copies) => deltas::put_delta(&mut head, record - at, outside, copies),
                        None => numeric::put_delta(&mut head, record - at, sizes, delta.lens()),
                    }
                    for (spool, part) in parts.iter_mut().zip(&delta.parts) {
                        spool.append(&spooled[part.clone()])?;
                    }
                } else {
                    let object = reader.read(*number)?;
                    deltas::put_whole(&mut head, object.data.len() as u64);
                    parts[TEXT - 1].append(&object.data)?;
                }
                heads.append(&head)?;
            }
            let [a, b, c, d, text] = spools.map(Spool::finish);
            let records = self.records.len() as u32;
            Ok(vec![Streams {
                form,
                records,
                parent: self.parent,
                has_opened,
                all: [a?, b?, c?, d?, text?],
            }])
        };
        Draft { bytes: self.bytes, has_opened, make: Box::new(make) }
    }
}
