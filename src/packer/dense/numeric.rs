//! Decides which files get numeric deltas in place of copies.
//!
//! The two kinds go in different blocks, so the choice is made for a whole *group*: the versions
//! of a path, with any paths of few versions that build on it. A few stretches of the group are
//! compressed both ways, picked where the plan expects the most bytes.

use super::copies::Differ;
use crate::codec::numbers::{MAX_SIZE, STREAMS};
use crate::error::Result;
use crate::object::Kind;
use crate::odb::dense::Coder;
use crate::packer::Job;
use crate::packer::inventory::Number;
use crate::packer::opening::Scale;
use crate::packer::plan::Choice;
use crate::workers;

/// A path with fewer versions than this joins the group of its base, as dated names should.
const FEW_VERSIONS: usize = 4;
/// The bytes that a group's deltas must be expected to take. A block of its own costs some.
const LEAST_ESTIMATE: u64 = 2 << 10;

/// Stretches that are tried, their most deltas, and the most bytes of versions in one.
/// Longer ones show more of what a solid block finds again.
const STRETCHES: u64 = 4;
const STRETCH_DELTAS: usize = 12;
const STRETCH_BYTES: u64 = 2 << 20;
/// One in this many deltas of a group is tried, within those limits.
const SHARE: usize = 16;

/// A stretch is weighed only if one in this many of its literals is a digit.
const DIGITS: usize = 16;
/// What numeric deltas may cost, in hundredths of what copies do. They make reads slower.
const MOST_COST: u64 = 85;
/// The same for the mixing coder, which does better on changed digits than the trial's zstd does.
const MOST_COST_MIXED: u64 = 60;
const LEVEL: i32 = 6;

/// A version, its base, and what the plan expects it to take.
#[derive(Clone, Copy)]
struct Pair {
    number: Number,
    base: Number,
    estimate: u64,
}

/// Each object's base, and whether it is in a group that gets numeric deltas.
pub(super) fn choose<'a>(
    job: &'a Job<'a>,
    plan: &[Choice],
    threads: usize,
    differ: impl Fn() -> Differ<'a> + Sync,
) -> Result<(Vec<Option<Number>>, Vec<bool>)> {
    let (group_of, groups) = groups(job, plan);
    let is_costly =
        |group: &&Vec<Pair>| group.iter().map(|pair| pair.estimate).sum::<u64>() >= LEAST_ESTIMATE;
    let costly: Vec<&Vec<Pair>> = groups.iter().filter(is_costly).collect();
    let stage = job.options.progress.stage("Trying numeric deltas", costly.len());
    let judge = |differ: &mut Differ<'_>, group: &&Vec<Pair>| {
        stage.advance(1).and_then(|()| pays(job, differ, group))
    };
    let verdicts = workers::run(&costly, threads, differ, judge)?;

    let mut bases: Vec<_> = plan.iter().map(|choice| choice.base).collect();
    let mut is_chosen = vec![false; groups.len()];
    let chosen = costly.into_iter().zip(verdicts).filter(|&(_, pays)| pays);
    for pair in chosen.flat_map(|(group, _)| group) {
        is_chosen[group_of[pair.number as usize] as usize] = true;
        // A base that was found by content may come later, and build on this very version.
        let mut ancestors = std::iter::successors(Some(pair.base), |&at| bases[at as usize]);
        if bases[pair.number as usize].is_none() && ancestors.all(|at| at != pair.number) {
            bases[pair.number as usize] = Some(pair.base);
        }
    }
    let is_numeric = |(&group, number)| is_chosen[group as usize] && suits(job, number);
    Ok((bases, group_of.iter().zip(0..).map(is_numeric).collect()))
}

fn suits(job: &Job<'_>, number: Number) -> bool {
    let item = &job.items()[number as usize];
    item.kind == Kind::Blob && item.size <= MAX_SIZE as u64 && job.options.depth > 0
}

/// The group of each object, and the pairs of each group.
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
            // Where every number has moved, the plan may have seen no use in a base.
            let base = base.or((number > first).then(|| number - 1));
            let is_new = job.items()[number as usize].anchor_depth.is_none();
            let base = base.filter(|&base| is_new && suits(job, base) && suits(job, number));
            groups[group].extend(base.map(|base| Pair { number, base, estimate }));
        }
    }
    (group_of, groups)
}

fn pays(job: &Job<'_>, differ: &mut Differ<'_>, group: &[Pair]) -> Result<bool> {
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
        let affordable = STRETCH_BYTES / job.items()[group[middle].number as usize].size.max(1);
        let len = (group.len() / SHARE)
            .min(affordable as usize)
            .clamp(2, STRETCH_DELTAS)
            .min(group.len());
        let start = middle.saturating_sub(len / 2).min(group.len() - len);
        costs += relative_cost(differ, &group[start..start + len])?;
        // The rest would have to cost under half of what copies do.
        if costs + (stretches - stretch - 1) * 50 > stretches * most {
            return Ok(false);
        }
    }
    Ok(true)
}

/// What numeric deltas cost for some `pairs`, in hundredths of what copies do.
fn relative_cost(differ: &mut Differ<'_>, pairs: &[Pair]) -> Result<u64> {
    const NO_USE: u64 = 150;
    // Literals follow a whole version in their block, and repeat much of it.
    let context = differ.reader.read(pairs[0].base)?;
    let context = &context.data[..context.data.len().min(STRETCH_BYTES as usize / 2)];
    let [mut copied, mut numeric]: [[Vec<u8>; STREAMS]; 2] =
        std::array::from_fn(|_| [Vec::new(), Vec::new(), Vec::new(), context.to_vec()]);
    let (mut digits, mut literals) = (0, 0);
    for pair in pairs {
        let (base, target) = (differ.reader.read(pair.base)?, differ.reader.read(pair.number)?);
        let delta = differ.copied(&base.data, &target.data)?;
        digits += delta.parts[3].iter().filter(|byte| byte.is_ascii_digit()).count();
        literals += delta.parts[3].len();
        match delta.loses {
            true => copied[3].extend_from_slice(&target.data),
            false => copied
                .iter_mut()
                .zip(delta.parts)
                .for_each(|(all, part)| all.extend_from_slice(&part)),
        }
        differ.reader.hold(pair.number, target);
    }
    if digits * DIGITS <= literals {
        return Ok(NO_USE);
    }
    for pair in pairs {
        let (base, target) = (differ.reader.read(pair.base)?, differ.reader.read(pair.number)?);
        let Some(parts) = differ.numeric.encode(&base.data, &target.data) else {
            return Ok(NO_USE);
        };
        numeric.iter_mut().zip(parts).for_each(|(all, part)| all.extend(part));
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
