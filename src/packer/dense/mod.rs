//! Turns a set of objects into one verified dense pack.
//!
//! Bases are chosen as for a Git pack, but chains are not cut to a depth. Instead, [`arrange`]
//! limits how much a read must decode. The steps are: [`numeric`] picks the kind of delta for each
//! file, [`copies`] makes the deltas, [`arrange`] puts them into blocks, [`linked`] adds blocks for
//! the trees and commits, and [`compress`] compresses and writes all the blocks.

mod arrange;
mod compress;
mod copies;
mod families;
mod linked;
mod noise;
pub(super) mod numeric;
mod planned;
pub(super) mod zstd_frame;

use std::path::Path;
use std::sync::Arc;

use self::arrange::Arrangement;
use self::compress::{Draft, Output};
use self::copies::Differ;
use self::numeric::Setting;
use self::planned::PlannedBlock;
use super::inventory::{Inventory, Item, Number, Opened};
use super::options::{Effort, PackOptions};
use super::plan::{self, Choice};
use super::segments::Host;
use super::shared_spool::SharedSpool;
use super::{Job, opening};
use crate::codec::features::{NUMERIC, OF_TRANSFORMS, SHORT_IDS, WINDOWS};
use crate::codec::transform::Method;
use crate::disk::Disk;
use crate::error::Result;
use crate::object::{IdMap, Kind, ObjectId};
use crate::odb::dense::block::Form;
use crate::odb::dense::{Coder, DensePack, DenseWriter, PendingDense, WORTH_SHORTENING};
use crate::odb::{Pack, Verifier};
use crate::workers;

/// The largest tree or commit that is split into fields. A larger one is stored as plain bytes.
const MAX_LINKED: u64 = 8 << 20;

/// The most heap that one thread needs to compress a frame or to verify a block.
const THREAD_BYTES: u64 = 112 << 20;

/// Bytes of deltas, or of compressed frames, that wait on the heap. The rest wait in a file.
const SPOOL_ON_HEAP: usize = 8 << 20;

/// The first blocks of an older pack, which are copied to the start of the new one.
#[derive(Clone, Copy)]
struct Kept<'a> {
    pack: &'a DensePack,
    blocks: u32,
    records: u32,
}

impl<'a> Kept<'a> {
    /// Returns `None` if the host is not a dense pack.
    fn of(host: &'a Host) -> Option<Self> {
        let (pack, records) = (host.source.as_dense()?, host.kept as u32);
        Some(Kept { pack, blocks: pack.block_of(records), records })
    }

    /// The feature bits that the kept blocks need. The old pack may have set others for blocks
    /// that are not kept.
    fn features(&self) -> Result<u32> {
        let mut needed = 0;
        for block in 0..self.blocks {
            needed |= match self.pack.block_header(block)?.form {
                Form::Opened => OF_TRANSFORMS,
                Form::Numeric => OF_TRANSFORMS | NUMERIC,
                _ => 0,
            };
        }
        Ok(needed & self.pack.features())
    }

    /// The number of objects other than blobs that are kept, which are nearly all trees and
    /// commits.
    fn linked(&self) -> Result<usize> {
        let of_block = |block| {
            let header = self.pack.block_header(block)?;
            Ok(if header.form.kind() == Kind::Blob { 0 } else { header.records as usize })
        };
        (0..self.blocks).map(of_block).sum()
    }

    /// The record of an object, if it is in one of the kept blocks.
    fn record(&self, id: &ObjectId) -> Option<u32> {
        Some(self.pack.record(self.pack.find(id)?)).filter(|&record| record < self.records)
    }
}

/// Describes a blob that `host` keeps, so that new versions can use it as their base.
pub(super) fn anchor(host: &Host, id: ObjectId) -> Result<Option<Item>> {
    let Some(kept) = Kept::of(host) else { return Ok(None) };
    let Some((position, record)) = kept.pack.find(&id).zip(kept.record(&id)) else {
        return Ok(None);
    };
    if kept.pack.block_header(kept.pack.block_of(record))?.form.bytes_of() != Some(Kind::Blob) {
        return Ok(None);
    }
    let mut item = Item::anchor(id, kept.pack.header(position)?, 0);
    if let Some(size) = kept.pack.opened_size(position)? {
        let original = std::mem::replace(&mut item.size, size);
        item.opened = Some(Opened { method: Method::Everything, original });
    }
    Ok(Some(item))
}

/// Packs `inventory` into temporary files in `dir`. The pack starts with the blocks that any `host`
/// keeps.
pub(super) fn pack(
    mut inventory: Inventory<'_>,
    host: Option<&Host>,
    (disk, dir): (Disk, &Path),
    coder: Coder,
    options: &PackOptions,
) -> Result<PendingDense> {
    disk.create_dirs(dir)?;
    inventory.host = host.map(|host| Arc::clone(&host.source));
    let mut job = Job::new(inventory, host, dir, options)?;
    job.blobs_only = true;
    job.effort = Effort::dense(options.effort);
    // A thorough search spends most of its time on short matches, which a dense delta drops anyway.
    job.effort.thoroughness.chain = job.effort.thoroughness.chain.div_ceil(4);
    job.effort.thoroughness.positions_per_byte /= 12;
    let kept = host.and_then(Kept::of);
    let draft = plan::Draft::of_ordinary(&job)?;
    let features = match &draft.deferred[..] {
        [] => 0,
        candidates => opening::open(&mut job, candidates, compress::trial_level(options))?,
    };
    match write(&job, &draft.finish(&job)?, kept, (disk, coder, features)) {
        // An opened file that cannot be rebuilt exactly must not keep the store from being packed,
        // so try again with all files closed. If it is the source that is damaged, this fails too.
        Err(error) if error.is_damage() && features != 0 => {
            opening::close(&mut job);
            write(&job, &plan::choose_bases(&job, None)?, kept, (disk, coder, 0))
        }
        outcome => outcome,
    }
}

/// Writes a pack by `plan`, and verifies it. `features` are the bits that its opened files need.
fn write(
    job: &Job<'_>,
    plan: &[Choice],
    kept: Option<Kept<'_>>,
    (disk, coder, features): (Disk, Coder, u32),
) -> Result<PendingDense> {
    let (dir, options) = (job.scratch, job.options);
    let (threads, spooled) = (threads(options), SharedSpool::new(dir, SPOOL_ON_HEAP));
    let Arrangement { blocks, mut order } = plain_blocks(job, plan, kept, coder, &spooled)?;

    // The records are numbered in this order: kept ones, plain ones, trees, commits.
    let first = kept.map_or(0, |kept| kept.records);
    let linked = [Kind::Tree, Kind::Commit].map(|kind| linked_objects(job, kind));
    let linked_from = first + order.len() as u32;
    order.extend(linked.iter().flatten());
    let id = |&number: &Number| job.items()[number as usize].id;
    let records: IdMap<u32> = order.iter().map(id).zip(first..).collect();
    let find = |id: &ObjectId| records.get(id).copied().or_else(|| kept?.record(id));

    let features = features | layout_features(kept, &blocks, linked.iter().map(Vec::len).sum())?;
    let mut writer = DenseWriter::new((disk, dir), job.survey.inventory.odb.hash, coder, features)?;
    if let Some(kept) = kept {
        writer.copy_start(kept.pack, kept.blocks)?;
    }
    let spooled = spooled.finish()?;
    let mut drafts: Vec<Draft<'_>> =
        blocks.iter().map(|block| block.draft(job, &spooled, &find)).collect();
    drafts.extend(linked::drafts(job, &linked, linked_from, &find));
    let mut ids = order.iter().map(id);
    Output::new(job, coder, threads, (&drafts, features)).write(&drafts, &mut ids, &mut writer)?;
    let pending = writer.finish()?;
    verify(job, &pending.open()?, kept.map_or(0, |kept| kept.blocks), threads)?;
    Ok(pending)
}

/// Makes the deltas of the plain objects, with their bytes in `spooled`, and puts them into blocks.
fn plain_blocks(
    job: &Job<'_>,
    plan: &[Choice],
    kept: Option<Kept<'_>>,
    coder: Coder,
    spooled: &SharedSpool,
) -> Result<Arrangement> {
    let differ = || Differ::new(job, coder, spooled);
    let find = |bases: &[_], kinds: &[_]| {
        copies::find_all(job, (bases, kinds), (coder, threads(job.options)), spooled)
    };
    let mut chosen = numeric::choose(job, plan, Setting::Block, differ)?;
    let mut deltas = find(&chosen.bases, &chosen.kinds)?;
    let arranged = arrange::arrange(job, &deltas, &chosen.kinds, kept, differ())?;
    let reader = job.survey.inventory.readers()();
    let scale = opening::Scale(reader.scratch());
    let losers =
        spooled.peek(|bytes| chosen.give_up_losers(&deltas, &arranged.blocks, (bytes, scale)))?;
    if losers.is_empty() {
        return Ok(arranged);
    }
    let mut bases = vec![None; deltas.len()];
    losers.iter().for_each(|&at| bases[at] = chosen.bases[at]);
    let mut copies = find(&bases, &chosen.kinds)?;
    losers.iter().for_each(|&at| deltas[at] = copies[at].take());
    arrange::arrange(job, &deltas, &chosen.kinds, kept, differ())
}

/// The threads that fit in the memory while deltas are made and compressed.
pub(super) fn threads(options: &PackOptions) -> usize {
    (options.memory / THREAD_BYTES).clamp(1, rayon::current_num_threads() as u64) as usize
}

/// The feature bits that a pack needs for its `kept` blocks, its new `blocks` of plain bytes, and
/// its number of `new_linked` trees and commits.
fn layout_features(
    kept: Option<Kept<'_>>,
    blocks: &[PlannedBlock],
    new_linked: usize,
) -> Result<u32> {
    let mut features = kept.map_or(Ok(0), |kept| kept.features())?;
    if new_linked + kept.map_or(Ok(0), |kept| kept.linked())? >= WORTH_SHORTENING {
        features |= SHORT_IDS;
    }
    if blocks.iter().any(PlannedBlock::has_numeric_deltas) {
        features |= NUMERIC;
    }
    if blocks.iter().any(PlannedBlock::has_windows) {
        features |= WINDOWS;
    }
    Ok(features)
}

/// Whether an object is stored as plain bytes, and not split into fields as trees and commits are.
fn is_plain(job: &Job<'_>, number: Number) -> bool {
    let item = &job.items()[number as usize];
    matches!(item.kind, Kind::Blob | Kind::Tag) || item.size > MAX_LINKED
}

/// The trees or the commits that are split into fields, in the survey's order.
fn linked_objects(job: &Job<'_>, kind: Kind) -> Vec<Number> {
    let of_kind = job.items().iter().zip(0..).filter(|(item, _)| item.kind == kind);
    of_kind.map(|(_, number)| number).filter(|&number| !is_plain(job, number)).collect()
}

/// Checks a new pack's checksums, and the hash of every object from block `first` on.
fn verify(job: &Job<'_>, pack: &DensePack, first: u32, threads: usize) -> Result<()> {
    let stage = job.options.progress.stage("Verifying", job.items().len());
    let heap_limit = job.options.budget().heap_limit;
    let verifier = Verifier { hash: job.survey.inventory.odb.hash, heap_limit, stage: &stage };
    let check_block = |(): &mut (), &block: &u32| {
        pack.prepare(block, heap_limit)?;
        verifier.objects(pack, &pack.block_layout(block)?)
    };
    pack.check()?;
    workers::run(&Vec::from_iter(first..pack.blocks()), threads, || (), check_block).map(drop)
}
