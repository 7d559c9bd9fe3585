//! Puts the objects that are stored as plain bytes into blocks, so that no read decodes much.
//!
//! A block is compressed as a whole, so a larger one is smaller on disk and slower to read from.
//! Each object therefore has a *budget*: the most that a read of it may cost. Objects are added to
//! the last block, one [family](super::families) after another, until the next would take the
//! block past the budget of any object in it.
//!
//! Say a file has 1,000 versions and the budget is spent after 600. Version 601 is then stored
//! whole at the start of a new block, and the rest are deltas behind it. That costs less than it
//! seems, since the whole version also shows the compressor the text that the later literals
//! resemble.
//!
//! A block may instead name an earlier block as its *parent* and use the objects there as bases.
//! A read then pays for both blocks. There is room for that only when the base is in an older pack
//! that the new one starts with, or is so large that its budget is above the usual one.
//!
//! A whole version is *dear* if it is large or hardly compresses. Git's format would store no second
//! one, so a dense pack must not either: the budget always has room for more such deltas than Git
//! chains, and the next block starts with a delta against the whole version in this one.

use std::cmp::Reverse;

use super::copies::{Delta, DeltaKind, Differ, LARGEST_LEFT_WHOLE};
use super::planned::PlannedBlock;
use super::{Kept, families};
use crate::codec::features::NUMERIC;
use crate::codec::numbers;
use crate::error::Result;
use crate::odb::dense::block::{Form, TEXT};
use crate::odb::dense::{Coder, MAX_BLOCKS};
use crate::odb::limits::expansion_limit;
use crate::packer::Job;
use crate::packer::inventory::{Item, Number};
use crate::sort;

/// What a read may cost, where decoding one literal byte costs 1. Half as much again makes a
/// history of two blocks about 1% smaller, and its slowest read half as slow again.
const BUDGET: u64 = 4 << 20;
/// The budget of a large object is this many times its size instead, if that is more.
const BUDGET_PER_BYTE: u64 = 3;
/// Further families join a well-filled block only up to this cost. Unrelated files gain less from
/// sharing a block than the versions of one file do.
const SHARED_BLOCK_COST: u64 = 3 << 20;
/// The budget always has room for this many deltas in place of dear versions. To store a
/// version whole any sooner would lose to a Git pack, whose 50 deltas take about as long to read.
const RAW_DELTAS: u64 = 128;
/// What one byte of copy instructions costs a read, which must parse and fold them.
const INSTRUCTION_COST: u64 = 8;
/// What one byte of a numeric delta costs a read to decode. Applying it is limited separately.
const NUMERIC_COST: u64 = 2;
/// The [work](numbers::work) of applying all the numeric deltas of one chain is limited to a fixed
/// amount, plus an amount for each byte of the object that is read.
const NUMERIC_WORK: u64 = 1 << 20;
const NUMERIC_WORK_PER_BYTE: u64 = 6;
/// The most records in a block. A read parses them all.
const MAX_RECORDS: usize = 1 << 13;
/// Two blocks with at most this many bytes between them are fetched from a bucket in one request.
const ONE_REQUEST_GAP: u64 = 1 << 20;
/// The most requests that one read from a bucket may need for its blocks.
const MAX_REQUESTS: u32 = 3;

/// Where the plain objects of a new pack go.
pub(super) struct Arrangement {
    pub blocks: Vec<PlannedBlock>,
    /// The object of each new record.
    pub order: Vec<Number>,
}

/// What a read from a block has to do, counting the block's ancestors too.
#[derive(Clone, Copy, Default)]
struct ReadCost {
    parent: Option<u32>,
    /// The effort of decoding, in the units of [`BUDGET`].
    cost: u64,
    /// The bytes that the blocks decode to.
    bytes: u64,
    blocks: usize,
    /// The records in those of the blocks that were kept.
    kept_records: u64,
    /// The requests that it takes to fetch the blocks from a bucket.
    requests: u32,
    /// The offset at which this block ends in the pack. For a new block, which has not been
    /// compressed yet, it is an upper bound.
    end: u64,
}

/// What one object adds to the `cost` and the `bytes` of its block's [`ReadCost`].
#[derive(Clone, Copy)]
struct Load {
    cost: u64,
    bytes: u64,
}

/// The numeric deltas on the way from a whole object to one that has been placed.
#[derive(Clone, Copy, Default)]
struct NumericChain {
    /// The work of applying them all.
    work: u64,
    /// The last object on the way that is cheap to reach. When the chain has grown too long, the
    /// next version takes that object as its base, in place of its neighbour.
    restart_point: Option<Number>,
}

/// The block that an object goes into.
enum Home {
    LastBlock,
    NewBlock(ReadCost),
}

struct Arranger<'a> {
    job: &'a Job<'a>,
    /// The kind of delta that was chosen for each object.
    kinds: &'a [DeltaKind],
    differ: Differ<'a>,
    arrangement: Arrangement,
    /// One for each block: first the kept ones, then the new ones.
    read_costs: Vec<ReadCost>,
    /// One for each object that has been placed or was kept.
    numeric_chains: Vec<NumericChain>,
    /// For each object that has been placed, the new whole one that its chain starts with, and the
    /// cost of reading as far as that.
    roots: Vec<Option<(Number, u64)>>,
    /// The block of each object that has been placed or was kept, and `u32::MAX` for the others.
    block_of: Vec<u32>,
    /// The number of the first new record.
    first_record: u32,
    /// The most that the last block may cost: the smallest budget of any object in it.
    block_budget: u64,
}

/// Places every plain object, behind any `kept` blocks. An object that has a delta in `deltas`
/// may get a delta against another base instead, or be stored whole.
pub(super) fn arrange<'a>(
    job: &'a Job<'a>,
    deltas: &[Option<Delta>],
    kinds: &'a [DeltaKind],
    kept: Option<Kept<'_>>,
    differ: Differ<'a>,
) -> Result<Arrangement> {
    let mut arranger = Arranger {
        job,
        kinds,
        differ,
        arrangement: Arrangement { blocks: Vec::new(), order: Vec::new() },
        read_costs: Vec::new(),
        numeric_chains: vec![NumericChain::default(); deltas.len()],
        roots: vec![None; deltas.len()],
        block_of: vec![u32::MAX; deltas.len()],
        first_record: kept.map_or(0, |kept| kept.records),
        block_budget: 0,
    };
    if let Some(kept) = kept {
        arranger.note_kept_blocks(kept)?;
        arranger.note_anchors(kept)?;
    }
    let mut families = families::find(job, deltas);
    sort::by_key(&mut families, |family| arranger.family_rank(family[0]));
    let mut last_was_opened = false;
    for family in families {
        // Opened files get blocks of their own, because they are compressed at another level.
        let is_opened = arranger.item(family[0]).opened.is_some();
        if is_opened != last_was_opened {
            arranger.close_block();
        }
        last_was_opened = is_opened;
        arranger.place_family(&family, deltas)?;
    }
    Ok(arranger.arrangement)
}

impl<'a> Arranger<'a> {
    fn item(&self, number: Number) -> &'a Item {
        &self.job.items()[number as usize]
    }

    /// Works out what a read from each kept block costs, since a new block may take one as parent.
    fn note_kept_blocks(&mut self, kept: Kept<'_>) -> Result<()> {
        for block in 0..kept.blocks {
            let (extent, header) = (kept.pack.extent(block)?, kept.pack.block_header(block)?);
            let (literals, bytes) = (header.len(TEXT), header.decoded_bytes());
            let rate = if header.form == Form::Numeric { NUMERIC_COST } else { INSTRUCTION_COST };
            let mut read = self.cost_of_empty_block(extent.parent);
            read.cost += literals + (bytes - literals) * rate;
            read.bytes += bytes;
            read.kept_records += u64::from(header.records);
            read.end = extent.bytes.end;
            self.read_costs.push(read);
        }
        Ok(())
    }

    /// Looks up the block and the numeric chain of each kept object that may serve as a base.
    fn note_anchors(&mut self, kept: Kept<'_>) -> Result<()> {
        let has_numeric_deltas = kept.pack.features() & NUMERIC != 0;
        for (item, number) in self.job.items().iter().zip(0..) {
            if let Some(record) = item.anchor_depth.and_then(|_| kept.record(&item.id)) {
                let work = if has_numeric_deltas { kept.pack.numeric_work(record)? } else { 0 };
                self.block_of[number as usize] = kept.pack.block_of(record);
                self.numeric_chains[number as usize] =
                    NumericChain { work, restart_point: Some(number) };
            }
        }
        Ok(())
    }

    /// The key by which families are ordered. Those that build on the same kept block go together,
    /// the latest block first, and those that build on none come last. Within each such group,
    /// families that can share a block are side by side.
    fn family_rank(&self, root: Number) -> impl Ord + use<> {
        // The `u32::MAX` of a root that is not kept wraps round to the lowest value.
        let kept_block = self.block_of[root as usize].wrapping_add(1);
        (Reverse(kept_block), self.item(root).opened.is_some(), self.kinds[root as usize])
    }

    fn place_family(&mut self, family: &[Number], deltas: &[Option<Delta>]) -> Result<()> {
        // A root that is an anchor is in the pack already.
        let is_anchored = self.item(family[0]).is_anchor();
        let members = &family[usize::from(is_anchored)..];
        let cost = |&number: &Number| self.load(number, deltas[number as usize].as_ref()).cost;
        self.close_block_before_family(members.iter().map(cost).sum());

        let mut previous = None;
        for &number in members {
            let delta =
                self.with_reachable_base(number, deltas[number as usize].clone(), previous)?;
            // A kept block may be filled to the budget, so what builds on one gets half more.
            let halves = if is_anchored { 3 } else { 2 };
            self.place(number, delta, self.budget(number) / 2 * halves)?;
            previous = Some(number);
        }
        Ok(())
    }

    /// Closes the last block if it is well filled and a family of this `cost` would overfill it.
    /// The family then starts in an empty block, where it is less likely to be split.
    fn close_block_before_family(&mut self, cost: u64) {
        if let Some(last) = self.read_costs.last().filter(|last| last.parent.is_none())
            && last.cost > BUDGET / 4
            && last.cost + cost > SHARED_BLOCK_COST
        {
            self.close_block();
        }
    }

    /// Keeps any further object from joining the last block.
    fn close_block(&mut self) {
        self.block_budget = 0;
    }

    /// If the base of `delta` was left behind in an earlier block, makes a new delta against the
    /// `previous` member of the family, which is in the last block.
    fn with_reachable_base(
        &mut self,
        number: Number,
        delta: Option<Delta>,
        previous: Option<Number>,
    ) -> Result<Option<Delta>> {
        let is_left_behind = |base| !self.last_block_reaches(base) && !self.item(base).is_anchor();
        match previous {
            Some(previous) if delta.as_ref().is_some_and(|delta| is_left_behind(delta.base)) => {
                self.differ.delta(previous, number, self.kinds[number as usize])
            }
            _ => Ok(delta),
        }
    }

    /// Puts an object in a block: as `delta` if its `budget` allows that, and otherwise whole.
    fn place(&mut self, number: Number, mut delta: Option<Delta>, budget: u64) -> Result<()> {
        let restarts = delta.as_ref().is_some_and(|delta| self.is_too_much_work(number, delta));
        if let Some(too_long) = delta.take_if(|_| restarts) {
            delta = self.delta_from_restart_point(number, too_long.base)?;
        }
        let kind = delta.as_ref().map_or(self.kinds[number as usize], |delta| delta.kind);
        let mut home = delta.as_ref().and_then(|it| self.home_of_delta(number, it, budget));
        if home.is_none()
            && let Some(homeless) = delta.take()
        {
            (delta, home) = self.delta_from_root(number, &homeless, budget)?.unzip();
        }
        let home = home.unwrap_or_else(|| self.home_of_whole(number, kind, budget));
        if let Home::NewBlock(read) = home {
            self.open_block(read, number, kind);
        }
        self.block_budget = self.block_budget.min(budget);
        self.numeric_chains[number as usize] = self.numeric_chain(number, delta.as_ref(), restarts);
        let base = delta.as_ref().map(|delta| delta.base);
        self.add_to_last_block(number, delta);
        let own = self.read_costs.last().map(|read| (number, read.cost));
        self.roots[number as usize] = base.map_or(own, |base| self.roots[base as usize]);
        Ok(())
    }

    /// Where a delta can go: in the last block, or else in a new one whose parent has its base.
    fn home_of_delta(&self, number: Number, delta: &Delta, budget: u64) -> Option<Home> {
        let load = self.load(number, Some(delta));
        if self.last_block_reaches(delta.base)
            && self.last_block_takes(number, delta.kind, load, budget)
        {
            return Some(Home::LastBlock);
        }
        let mut read = self.cost_of_empty_block(Some(self.block_of[delta.base as usize]));
        if self.item(delta.base).is_anchor() && self.is_capped(number, delta) {
            // The headers of kept blocks do not say which of their deltas were counted for less.
            let capped = read.kept_records * (self.budget(number) / RAW_DELTAS);
            read.cost = read.cost.min(self.item(number).size + capped);
        }
        self.new_home(number, read, load, budget)
    }

    /// A new block that has the cost `read` when empty, if an object fits there.
    fn new_home(&self, number: Number, read: ReadCost, load: Load, budget: u64) -> Option<Home> {
        let is_within_reach = read.blocks <= MAX_BLOCKS && read.requests <= MAX_REQUESTS;
        (is_within_reach && self.fits(number, &read, load, budget)).then_some(Home::NewBlock(read))
    }

    /// For a dear version whose delta is `homeless`, one against the whole version at the start of
    /// its chain, and a new block for it. A read decodes the parent's text only as far as that.
    fn delta_from_root(
        &mut self,
        number: Number,
        homeless: &Delta,
        budget: u64,
    ) -> Result<Option<(Delta, Home)>> {
        let root = self.roots[homeless.base as usize].filter(|_| self.is_dear(number, homeless));
        let Some((root, cost)) = root else { return Ok(None) };
        let most = self.item(number).size / 4 * 3;
        let delta = self.differ.delta(root, number, DeltaKind::Copies)?;
        let saves = |delta: &Delta| delta.bytes() < most;
        let Some(delta) = delta.filter(saves) else { return Ok(None) };
        let read =
            ReadCost { cost, ..self.cost_of_empty_block(Some(self.block_of[root as usize])) };
        let home = self.new_home(number, read, self.load(number, Some(&delta)), budget);
        Ok(home.map(|home| (delta, home)))
    }

    /// Whether a version that has this `delta` would be dear if it were whole. An opened file or a
    /// table of numbers is so far ahead of Git's format that its size alone does not make it so.
    fn is_dear(&self, number: Number, delta: &Delta) -> bool {
        let item = self.item(number);
        let is_large = item.size > LARGEST_LEFT_WHOLE as u64 && item.opened.is_none();
        delta.kind == DeltaKind::Copies && (delta.is_raw || is_large)
    }

    /// Whether a delta counts for at most one of the [`RAW_DELTAS`]. The mixing coder is too slow
    /// to decode so many of anything but noise.
    fn is_capped(&self, number: Number, delta: &Delta) -> bool {
        delta.is_raw || self.differ.coder == Coder::Zstd && self.is_dear(number, delta)
    }

    /// Where a whole object goes, when deltas of this `kind` are to follow it.
    fn home_of_whole(&self, number: Number, kind: DeltaKind, budget: u64) -> Home {
        if self.last_block_takes(number, kind, self.load(number, None), budget) {
            Home::LastBlock
        } else {
            Home::NewBlock(self.cost_of_empty_block(None))
        }
    }

    /// Whether the last block is a new one of the right sort, and has room for an object.
    fn last_block_takes(&self, number: Number, kind: DeltaKind, load: Load, budget: u64) -> bool {
        let last = self.arrangement.blocks.last().zip(self.read_costs.last());
        last.is_some_and(|(block, read)| {
            (block.kind, block.delta_kind) == (self.item(number).kind, kind)
                && block.records.len() < MAX_RECORDS
                && self.fits(number, read, load, budget.min(self.block_budget))
        })
    }

    /// Whether a block stays within `budget` with an object added, and whether readers would accept
    /// the object there: they refuse one that is far larger than the blocks that it is built from.
    fn fits(&self, number: Number, block: &ReadCost, load: Load, budget: u64) -> bool {
        block.cost + load.cost <= budget
            && self.item(number).size <= expansion_limit(block.bytes + load.bytes)
    }

    /// Whether the last block is a new one, and `base` is in it or in one of its ancestors.
    fn last_block_reaches(&self, base: Number) -> bool {
        let last = self.arrangement.blocks.last().map(|_| self.read_costs.len() as u32 - 1);
        std::iter::successors(last, |&block| self.read_costs[block as usize].parent)
            .any(|block| block == self.block_of[base as usize])
    }

    /// What a read would cost from an empty block with this `parent`, if that block came next.
    fn cost_of_empty_block(&self, parent: Option<u32>) -> ReadCost {
        let end = self.read_costs.last().map_or(0, |last| last.end);
        let inherited = parent.map_or(ReadCost::default(), |at| self.read_costs[at as usize]);
        let needs_request = parent.is_none() || end.saturating_sub(inherited.end) > ONE_REQUEST_GAP;
        let requests = inherited.requests + u32::from(needs_request);
        ReadCost { parent, blocks: inherited.blocks + 1, requests, end, ..inherited }
    }

    /// What an object adds to its block, as `delta` or else whole.
    fn load(&self, number: Number, delta: Option<&Delta>) -> Load {
        /// About what a record takes in the stream of heads.
        const HEAD_BYTES: u64 = 2;
        let [instructions @ .., literals] =
            delta.map_or([0, 0, 0, self.item(number).size], Delta::lens);
        let instructions = instructions.iter().sum::<u64>() + HEAD_BYTES;
        let rate = match delta.map(|delta| delta.kind) {
            Some(DeltaKind::Numeric) => NUMERIC_COST,
            Some(DeltaKind::Copies) | None => INSTRUCTION_COST,
        };
        let mut cost = literals + rate * instructions;
        if delta.is_some_and(|delta| self.is_capped(number, delta)) {
            cost = cost.min(self.budget(number) / RAW_DELTAS);
        }
        Load { cost, bytes: literals + instructions }
    }

    /// The most that a read of an object may cost.
    fn budget(&self, number: Number) -> u64 {
        BUDGET.max(BUDGET_PER_BYTE * self.item(number).size)
    }

    /// The most work that the numeric deltas on the way to an object may take.
    fn work_limit(&self, number: Number) -> u64 {
        NUMERIC_WORK + NUMERIC_WORK_PER_BYTE * self.item(number).size
    }

    /// The work of the numeric deltas on the way to an object, if it is stored as `delta`.
    fn work(&self, number: Number, delta: &Delta) -> u64 {
        let own = match delta.kind {
            DeltaKind::Numeric => numbers::work(self.item(number).size, delta.lens()),
            DeltaKind::Copies => 0,
        };
        self.numeric_chains[delta.base as usize].work + own
    }

    /// Whether `delta` would make a chain of numeric deltas too slow to read. Such deltas cannot be
    /// folded into one as copies can, so a read builds every version on the way. The first is
    /// always allowed, or a large table of nothing but short numbers would get none.
    fn is_too_much_work(&self, number: Number, delta: &Delta) -> bool {
        let is_first = self.numeric_chains[delta.base as usize].work == 0;
        delta.kind == DeltaKind::Numeric
            && !is_first
            && self.work(number, delta) > self.work_limit(number)
    }

    /// A delta against the restart point of the chain that leads to `base`, if that is quick enough
    /// to read.
    fn delta_from_restart_point(&mut self, number: Number, base: Number) -> Result<Option<Delta>> {
        let restart_point = self.numeric_chains[base as usize].restart_point;
        let Some(point) = restart_point.filter(|&point| point != base) else { return Ok(None) };
        let delta = self.differ.delta(point, number, DeltaKind::Numeric)?;
        Ok(delta.filter(|delta| !self.is_too_much_work(number, delta)))
    }

    /// The chain that ends in an object. A whole object is a restart point. So is one at which the
    /// chain `restarts`, if it leaves half of the allowed work to the versions that follow.
    fn numeric_chain(&self, number: Number, delta: Option<&Delta>, restarts: bool) -> NumericChain {
        let Some(delta) = delta else {
            return NumericChain { work: 0, restart_point: Some(number) };
        };
        let work = self.work(number, delta);
        let restart_point = if restarts && work <= self.work_limit(number) / 2 {
            Some(number)
        } else {
            self.numeric_chains[delta.base as usize].restart_point
        };
        NumericChain { work, restart_point }
    }

    /// Starts a block for objects like `first`.
    fn open_block(&mut self, read: ReadCost, first: Number, delta_kind: DeltaKind) {
        self.arrangement.blocks.push(PlannedBlock {
            kind: self.item(first).kind,
            delta_kind,
            first_record: self.first_record + self.arrangement.order.len() as u32,
            parent: read.parent.map_or(0, |parent| self.read_costs.len() as u32 - parent),
            records: Vec::new(),
            bytes: 0,
        });
        self.read_costs.push(read);
        self.block_budget = u64::MAX;
    }

    fn add_to_last_block(&mut self, number: Number, delta: Option<Delta>) {
        const OPEN: &str = "a block is opened for the first object";
        let Load { cost, bytes } = self.load(number, delta.as_ref());
        self.block_of[number as usize] = self.read_costs.len() as u32 - 1;
        let read = self.read_costs.last_mut().expect(OPEN);
        read.cost += cost;
        read.bytes += bytes;
        read.end += bytes;
        let block = self.arrangement.blocks.last_mut().expect(OPEN);
        block.records.push((number, delta));
        block.bytes += bytes;
        self.arrangement.order.push(number);
    }
}
