//! Decides which files get numeric deltas in place of copies.
//!
//! The two kinds of delta go in different blocks, so the choice is made for a whole *group*: the
//! versions of one path, together with any paths of few versions that build on it. A few
//! *stretches* of consecutive versions are compressed both ways, and the sizes compared. The
//! stretches are taken from where the plan expects the largest deltas. Large versions are tried
//! on a few of their windows.
//!
//! The trial compares neighbours. But a chain of numeric deltas that would be slow to read goes back
//! to an earlier base, and if the file drifts, such deltas are far larger. So the choice is
//! [checked again](Chosen::give_up_losers) once the real deltas are known.

use std::borrow::Cow;
use std::path::Path;

use super::copies::{Delta, DeltaKind, Differ};
use super::planned::PlannedBlock;
use crate::codec::features::WINDOWS;
use crate::codec::numbers::{self, MAX_SIZE, STREAMS};
use crate::codec::sample::middle;
use crate::disk::{Content, Spool};
use crate::error::Result;
use crate::object::Kind;
use crate::odb::dense::Coder;
use crate::packer::Job;
use crate::packer::inventory::Number;
use crate::packer::opening::Scale;
use crate::packer::plan::Choice;
use crate::packer::shared_spool::SharedSpool;
use crate::workers;

/// A path with fewer versions than this joins the group of its base. That keeps `prices-0301.csv`
/// and `prices-0302.csv` together.
const FEW_VERSIONS: usize = 4;
/// A group is tried only if its deltas are expected to take this many bytes. With less to gain, the
/// separate block would cost more than it saves.
const LEAST_ESTIMATE: u64 = 2 << 10;

/// A version of over this many bytes is *large*, and this many of its windows are tried.
const LARGE: usize = 4 << 20;
const SAMPLED_WINDOWS: usize = 3;
/// Where the pack's other deltas do not take even one part in this many of versions over
/// [`MAX_SIZE`], the time that numeric deltas take is not worth what they could save.
const LEAST_SHARE: u64 = 512;
/// Bytes of each stream of a delta that are kept on the heap.
const STREAM_ON_HEAP: usize = 4 << 20;

/// The most stretches that are tried in a group.
const STRETCHES: u64 = 4;
/// The most deltas in one stretch, and the most bytes of versions. A longer stretch takes more
/// time, and shows better what the block's compressor will find again.
const STRETCH_DELTAS: usize = 12;
const STRETCH_BYTES: u64 = 2 << 20;
/// One in this many deltas of a group is tried, within those limits.
const SHARE: usize = 16;

/// Numeric deltas are tried on a stretch only if over one in this many of its literals is a digit.
const DIGITS: usize = 16;
/// Numeric deltas are chosen if they take at most this percentage of what copies take. They have to
/// win clearly, because they make reads slower.
const MOST_COST: u64 = 85;
/// The same for the mixing coder. It codes changed digits better than the zstd of the trial does,
/// so copies will do better than the trial shows.
const MOST_COST_MIXED: u64 = 60;
/// They are given up again if their chains' restarts bring them over this percentage.
const MOST_REAL_COST: u64 = 95;
/// The zstd level of the trial.
const LEVEL: i32 = 6;

/// Where the deltas will be compressed.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    /// Together, behind a whole version, in a block of a dense pack.
    Block,
    /// Each by itself, in a thin pack.
    Alone,
}

/// A version, its base, and the bytes that the plan expects its delta to take.
#[derive(Clone, Copy)]
struct Pair {
    number: Number,
    base: Number,
    estimate: u64,
}

/// The base of each object, and the kind of delta that it gets.
pub(super) struct Chosen {
    pub bases: Vec<Option<Number>>,
    pub kinds: Vec<DeltaKind>,
    group_of: Vec<u32>,
    /// For each numeric group, what its deltas took in the trial, as a percentage of copies.
    costs: Vec<Option<u64>>,
}

impl Chosen {
    /// Changes to copies each group that has lost its gain, between the `planned` deltas and those
    /// in the `blocks`. Returns the objects whose kind has changed.
    pub(super) fn give_up_losers(
        &mut self,
        planned: &[Option<Delta>],
        blocks: &[PlannedBlock],
        (spooled, scale): (&[u8], Scale<'_>),
    ) -> Result<Vec<usize>> {
        let mut deltas = vec![[Vec::new(), Vec::new()]; self.costs.len()];
        for (number, real) in blocks.iter().flat_map(|block| &block.records) {
            if let (Some(planned), Some(real)) = (&planned[*number as usize], real) {
                let [all_planned, all_real] = &mut deltas[self.group_of[*number as usize] as usize];
                all_planned.push(planned);
                all_real.push(real);
            }
        }
        for (cost, [planned, real]) in self.costs.iter_mut().zip(&deltas) {
            let Some(in_trial) = *cost else { continue };
            let has_lost = |planned: u64, real: u64| in_trial * real > MOST_REAL_COST * planned;
            let len = |deltas: &[&Delta]| deltas.iter().map(|delta| delta.bytes()).sum();
            let weight = |deltas| compressed(deltas, spooled, &scale);
            // Restarts from one base may repeat each other, so their length is only a first sign.
            if has_lost(len(planned), len(real)) && has_lost(weight(planned)?, weight(real)?) {
                *cost = None;
            }
        }
        let is_loser = |&at: &usize| {
            self.kinds[at] == DeltaKind::Numeric && self.costs[self.group_of[at] as usize].is_none()
        };
        let losers = Vec::from_iter((0..self.kinds.len()).filter(is_loser));
        losers.iter().for_each(|&at| self.kinds[at] = DeltaKind::Copies);
        Ok(losers)
    }
}

/// About how many bytes some deltas take when they are compressed together.
fn compressed(deltas: &[&Delta], spooled: &[u8], scale: &Scale<'_>) -> Result<u64> {
    let of_stream = |stream: usize| {
        let mut joined = scale.0.spool();
        deltas.iter().try_for_each(|delta| joined.append(&spooled[delta.parts[stream].clone()]))?;
        scale.compressed(&joined.finish()?, LEVEL)
    };
    (0..STREAMS).map(of_stream).sum()
}

/// The streams of the numeric delta between two versions, with temporary files in `dir`.
pub(crate) fn encode(
    encoder: &mut numbers::Encoder,
    (base, target): (&[u8], &[u8]),
    dir: &Path,
) -> Result<[Content; STREAMS]> {
    let mut spools = std::array::from_fn(|_| Spool::new(dir, STREAM_ON_HEAP));
    encoder.stream(base, target, &mut |parts| {
        spools.iter_mut().zip(parts).try_for_each(|(spool, part)| spool.append(&part))
    })?;
    let [operations, differences, lows, literals] = spools.map(Spool::finish);
    Ok([operations?, differences?, lows?, literals?])
}

/// As [`choose`], for a thin pack: changes the bases in `plan`, and says which deltas are numeric.
pub(in crate::packer) fn choose_for_thin_pack(
    job: &Job<'_>,
    plan: &mut [Choice],
) -> Result<Vec<bool>> {
    let spooled = SharedSpool::new(job.scratch, 0);
    let differ = || Differ::new(job, Coder::Zstd, &spooled);
    let Chosen { bases, kinds, .. } = choose(job, plan, Setting::Alone, differ)?;
    plan.iter_mut().zip(bases).for_each(|(choice, base)| choice.base = base);
    Ok(kinds.into_iter().map(|kind| kind == DeltaKind::Numeric).collect())
}

/// Tries each costly group. The bases are the plan's, except that a version in a numeric group may
/// get one where the plan found none.
pub(super) fn choose<'a>(
    job: &'a Job<'a>,
    plan: &[Choice],
    setting: Setting,
    differ: impl Fn() -> Differ<'a> + Sync,
) -> Result<Chosen> {
    let (group_of, groups) = groups(job, plan);
    let is_costly = |group: &&Vec<Pair>| {
        let sizes = group.iter().map(|pair| job.items()[pair.number as usize].size);
        let least = sizes.filter(|&size| size > MAX_SIZE as u64).sum::<u64>() / LEAST_SHARE;
        group.iter().map(|pair| pair.estimate).sum::<u64>() >= least.max(LEAST_ESTIMATE)
    };
    let costly: Vec<&Vec<Pair>> = groups.iter().filter(is_costly).collect();
    let stage = job.options.progress.stage("Trying numeric deltas", costly.len());
    let judge = |differ: &mut Differ<'_>, group: &&Vec<Pair>| {
        stage.advance(1).and_then(|()| cost_if_it_pays(job, differ, group, setting))
    };
    let verdicts = workers::run(&costly, super::threads(job.options), differ, judge)?;

    let mut bases: Vec<_> = plan.iter().map(|choice| choice.base).collect();
    let mut costs = vec![None; groups.len()];
    let chosen = costly.into_iter().zip(verdicts).filter(|(_, cost)| cost.is_some());
    for (pair, cost) in chosen.flat_map(|(group, cost)| group.iter().map(move |it| (it, cost))) {
        costs[group_of[pair.number as usize] as usize] = cost;
        // The plan may have made the previous version a delta against this one. Taking it as a base
        // would then close a cycle.
        let mut ancestors = std::iter::successors(Some(pair.base), |&at| bases[at as usize]);
        if bases[pair.number as usize].is_none() && ancestors.all(|at| at != pair.number) {
            bases[pair.number as usize] = Some(pair.base);
        }
    }
    let kind = |(&group, number)| {
        let is_numeric = costs[group as usize].is_some() && suits(job, number);
        if is_numeric { DeltaKind::Numeric } else { DeltaKind::Copies }
    };
    let kinds = group_of.iter().zip(0..).map(kind).collect();
    Ok(Chosen { bases, kinds, group_of, costs })
}

/// Whether an object can be the base or the target of a numeric delta.
fn suits(job: &Job<'_>, number: Number) -> bool {
    let item = &job.items()[number as usize];
    let fits = item.size <= MAX_SIZE as u64 || job.options.allows(WINDOWS);
    item.kind == Kind::Blob && fits && job.options.depth > 0
}

/// Returns the group of each object, and for each group the deltas that could be numeric.
fn groups(job: &Job<'_>, plan: &[Choice]) -> (Vec<u32>, Vec<Vec<Pair>>) {
    let (mut group_of, mut groups) = (Vec::<u32>::new(), vec![Vec::new()]);
    for path in job.survey.lineage.chunk_by(|a, b| a == b) {
        let first = group_of.len() as Number;
        let host =
            plan[first as usize].base.filter(|&base| base < first && path.len() < FEW_VERSIONS);
        let group = host.map_or(groups.len(), |base| group_of[base as usize] as usize);
        groups.resize(groups.len().max(group + 1), Vec::new());
        group_of.resize(group_of.len() + path.len(), group as u32);
        for number in (first..).take(path.len()) {
            let Choice { base, estimate, .. } = plan[number as usize];
            // If every number in a file has changed, the plan finds nothing to copy and so picks no
            // base. The neighbouring version is still a good base for a numeric delta.
            let base = base.or((number > first).then(|| number - 1));
            let is_new = job.items()[number as usize].is_new();
            let base = base.filter(|&base| is_new && suits(job, base) && suits(job, number));
            groups[group].extend(base.map(|base| Pair { number, base, estimate }));
        }
    }
    (group_of, groups)
}

/// The [relative cost](relative_cost) of a group's numeric deltas, if it is low enough.
fn cost_if_it_pays(
    job: &Job<'_>,
    differ: &mut Differ<'_>,
    group: &[Pair],
    setting: Setting,
) -> Result<Option<u64>> {
    // Stretches are spread evenly over the running total of the estimates, so costly parts of the
    // history are sampled more.
    let ends = group.iter().scan(0, |end, pair| {
        *end += pair.estimate;
        Some(*end)
    });
    let ends: Vec<u64> = ends.collect();
    let stretches = STRETCHES.min(group.len().div_ceil(SHARE) as u64);
    let most = if differ.coder == Coder::Mixing { MOST_COST_MIXED } else { MOST_COST };
    let (mut costs, total) = (0, ends[ends.len() - 1]);
    for stretch in 0..stretches {
        let middle = ends.partition_point(|&end| end < total / (2 * stretches) * (2 * stretch + 1));
        let size = job.items()[group[middle].number as usize].size;
        let affordable = STRETCH_BYTES / size.max(1);
        let len = (group.len() / SHARE)
            .min(affordable as usize)
            .clamp(if size > LARGE as u64 { 1 } else { 2 }, STRETCH_DELTAS)
            .min(group.len());
        let start = middle.saturating_sub(len / 2).min(group.len() - len);
        costs += relative_cost(
            differ,
            &group[start..start + len],
            setting,
            job.options.allows(WINDOWS),
        )?;
        // Give up once the remaining stretches would have to come in under 50% to save the average.
        if costs + (stretches - stretch - 1) * 50 > stretches * most {
            return Ok(None);
        }
    }
    Ok(Some(costs / stretches))
}

/// The bases and targets that stand for two versions in a trial: the versions themselves, or some
/// windows of large ones that may have them.
fn samples<'a>(
    base: &'a [u8],
    target: &'a [u8],
    has_windows: bool,
) -> Vec<(Cow<'a, [u8]>, &'a [u8])> {
    let digits = |bytes: &[u8]| bytes.iter().filter(|byte| byte.is_ascii_digit()).count();
    let probes = || target.chunks(target.len() / 16).map(|part| middle(part, 4 << 10));
    if !has_windows || base.len().max(target.len()) <= LARGE || target.len() < LARGE / 2 {
        vec![(base.into(), target)]
    } else if probes().any(|probe| digits(probe) * 4 * DIGITS > probe.len()) {
        numbers::samples(base, target, SAMPLED_WINDOWS)
    } else {
        // Indexing the rows of a large file takes too long to do for one that has no numbers.
        Vec::new()
    }
}

/// What numeric deltas take for some `pairs`, as a percentage of what copies take.
fn relative_cost(
    differ: &mut Differ<'_>,
    pairs: &[Pair],
    setting: Setting,
    has_windows: bool,
) -> Result<u64> {
    const NO_USE: u64 = 150;
    let mut versions = Vec::new();
    for pair in pairs {
        let (base, target) = (differ.reader.read(pair.base)?, differ.reader.read(pair.number)?);
        differ.reader.hold(pair.number, target.clone());
        versions.push((base.data, target.data));
    }
    let samples = versions.iter().flat_map(|(base, target)| {
        samples(base, target, has_windows).into_iter().map(move |sample| (base, sample))
    });
    let samples = Vec::from_iter(samples);
    // In a real block the literals follow a whole version and repeat much of it. So the trial puts
    // one in front of them too, and subtracts its size afterwards.
    let context = if setting == Setting::Block { &versions[0].0[..] } else { &[] };
    let context = &context[..context.len().min(STRETCH_BYTES as usize / 2)];
    let [mut copied, mut numeric]: [[Vec<u8>; STREAMS]; 2] =
        std::array::from_fn(|_| [Vec::new(), Vec::new(), Vec::new(), context.to_vec()]);
    let (mut digits, mut literals) = (0, 0);
    // Copies may come from all of the base, and not just from the rows that a window was given.
    for (base, (_, target)) in &samples {
        let delta = differ.copied(base, target)?;
        digits += delta.parts[3].iter().filter(|byte| byte.is_ascii_digit()).count();
        literals += delta.parts[3].len();
        match delta.is_better_whole && setting == Setting::Block {
            true => copied[3].extend_from_slice(target),
            false => copied
                .iter_mut()
                .zip(delta.parts)
                .for_each(|(all, part)| all.extend_from_slice(&part)),
        }
    }
    if digits * DIGITS <= literals {
        return Ok(NO_USE);
    }
    for (_, (base, target)) in &samples {
        let Some(parts) = differ.numeric_delta(base, target)? else { return Ok(NO_USE) };
        numeric.iter_mut().zip(parts).for_each(|(all, part)| all.extend_from_slice(&part));
    }
    let scale = Scale(differ.reader.scratch());
    let shared = scale.compressed(context, LEVEL)?;
    let cost = |streams: &[Vec<u8>; STREAMS]| -> Result<u64> {
        let sum =
            streams.iter().map(|stream| scale.compressed(stream, LEVEL)).sum::<Result<u64>>()?;
        Ok(sum.saturating_sub(shared).max(1))
    };
    Ok((100 * cost(&numeric)? / cost(&copied)?).min(NO_USE))
}
