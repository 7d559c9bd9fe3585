//! Tries, for each object, the versions around it in history and in the packing order.
//!
//! The order is cut into runs that are worked on in parallel. The cuts depend
//! only on the objects, and a base always comes earlier in the order, so the
//! result is the same on any number of threads and has no cycle.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, PoisonError};

use super::recall::{Nearest, Recall};
use super::sketch::Sketch;
use super::{Choice, Draft, MIN_TARGET};
use crate::codec::delta::{Comparison, Encoder, WINDOW};
use crate::codec::transform;
use crate::error::Result;
use crate::object::Kind;
use crate::odb::Object;
use crate::packer::Job;
use crate::packer::encode::{Coder, Streams};
use crate::packer::inventory::{Number, Reader};
use crate::packer::options::Doubt;
use crate::sort;
use crate::workers;

/// Runs to aim for. More share the work better; fewer recall more earlier versions.
const RUNS: u64 = 12;
/// The greatest weight of a run.
const MAX_RUN_WEIGHT: u64 = 256 << 20;

/// Versions next to an object in history that are tried.
const HISTORY: usize = 2;

/// A delta is *costly* if it inserts this many bytes, and one in so many of its object's.
const COSTLY_LITERALS: usize = 4 << 10;
const COSTLY_SHARE: usize = 8;
/// Objects before a costly one that are tried for it. Each takes less than compressing it would.
const RESCUERS: usize = 4;
/// Costly objects in a row for which that is done. After them it is taken to be the norm.
const RESCUES: usize = 2;

/// Bytes by which a message at the depth limit must be a better base than a whole one.
const DEPTH_HANDICAP: u32 = 6;

/// The objects that get their first choice in one pass.
#[derive(Clone, Copy)]
pub(super) enum Round<'a> {
    All,
    /// All but the files that might be opened, which are deferred.
    Ordinary,
    /// These, which are sorted.
    Only(&'a [Number]),
}

/// Adds the first choices of one round to `draft`.
pub(super) fn choose(
    job: &Job<'_>,
    streams: Option<&Streams>,
    round: Round<'_>,
    draft: &mut Draft,
) -> Result<()> {
    let count = if let Round::Only(some) = round { some.len() } else { job.items().len() };
    let stage = job.options.progress.stage("Finding deltas", count);
    let readers = job.survey.inventory.readers();
    let start = || Worker {
        job,
        streams,
        defers: matches!(round, Round::Ordinary),
        reader: readers(),
        coder: Coder::new(job),
        recall: Recall::new(job.effort.doubt.least_votes),
        first: 0,
        depths: Vec::new(),
        costly: 0,
        tried: Vec::new(),
    };
    let mut rest = &mut draft.choices[..];
    let share =
        |run: Range<Number>| Some((run.start, Mutex::new(rest.split_off_mut(..run.len())?)));
    let mut runs: Vec<_> = runs(job).into_iter().filter_map(share).collect();
    // A commit takes longer than its weight says. Trees make short runs, which fill the time that
    // the last long one takes.
    sort::by_key(&mut runs, |(first, _)| match job.items()[*first as usize].kind {
        Kind::Commit => 0,
        Kind::Blob => 1,
        Kind::Tree | Kind::Tag => 2,
    });
    let work = |worker: &mut Worker<'_>, (first, choices): &(Number, Mutex<&mut [Choice]>)| {
        worker.first = *first;
        worker.depths.clear();
        worker.costly = 0;
        worker.recall.clear();
        let (mut sketches, mut deferred) = (Vec::new(), Vec::new());
        let mut choices = choices.lock().unwrap_or_else(PoisonError::into_inner);
        for (choice, number) in choices.iter_mut().zip(*first..) {
            if matches!(round, Round::Only(some) if some.binary_search(&number).is_err()) {
                worker.depths.push(0);
                continue;
            }
            match worker.choose(number, &mut sketches)? {
                Some(chosen) => *choice = chosen,
                None => {
                    worker.depths.push(0);
                    deferred.push(number);
                }
            }
            stage.advance(1)?;
        }
        Ok((sketches, deferred))
    };
    for (sketches, deferred) in workers::run_on_all(&runs, start, work)? {
        draft.sketches.extend(sketches);
        draft.deferred.extend(deferred);
    }
    draft.deferred.sort_unstable();
    sort::by_key(&mut draft.sketches, |sketch| sketch.number);
    Ok(())
}

fn runs(job: &Job<'_>) -> Vec<Range<Number>> {
    let items = job.items();
    let total = items.iter().fold(0u64, |sum, item| sum.saturating_add(item.weight()));
    let aim = (total / RUNS).clamp(job.effort.run_weight, MAX_RUN_WEIGHT);
    let (mut runs, mut start, mut weight) = (Vec::new(), 0, 0u64);
    for (item, end) in items.iter().zip(1..) {
        weight = weight.saturating_add(item.weight());
        let full = weight >= aim && (end - start >= 4 || job.survey.starts_lineage(end));
        let ends_kind = items.get(end as usize).is_none_or(|next| next.kind != item.kind);
        let ends_name = weight >= aim / 2 && job.survey.starts_lineage(end);
        if full || ends_kind || ends_name || (end - start) as usize == Recall::MAX_RUN {
            runs.push(start..end);
            (start, weight) = (end, 0);
        }
    }
    runs
}

struct Worker<'a> {
    job: &'a Job<'a>,
    streams: Option<&'a Streams>,
    /// Whether files that might be opened are left for later.
    defers: bool,
    reader: Reader<'a>,
    coder: Coder<'a>,
    recall: Recall,
    /// The first object of the run.
    first: Number,
    /// The depth of each object of the run, counting only bases in the run.
    depths: Vec<u32>,
    /// How many of the last objects in a row had a costly delta, or none.
    costly: usize,
    tried: Vec<Number>,
}

/// The search for one object's base.
struct Contest<'a> {
    number: Number,
    target: &'a Object,
    /// The estimate to beat, with any handicap.
    limit: u64,
    best: Option<(Number, Object, Comparison)>,
}

impl Worker<'_> {
    /// Gives `None` for a file that is deferred.
    fn choose(&mut self, number: Number, sketches: &mut Vec<Sketch>) -> Result<Option<Choice>> {
        let item = self.job.survey.inventory.item(number);
        let whole = Encoder::estimate_whole(item.size as usize);
        let mut choice = Choice { base: None, estimate: whole, stream: None };
        let spared =
            self.job.options.depth == 0 || (self.job.blobs_only && item.kind != Kind::Blob);
        if item.anchor_depth.is_some() || item.size < MIN_TARGET || spared {
            self.depths.push(item.anchor_depth.map_or(0, u32::from));
            return Ok(Some(choice));
        }
        if self.defers && self.job.survey.inventory.was_opened(item)? {
            return Ok(None);
        }
        let target = self.reader.read(number)?;
        if self.defers && transform::is_promising(&target.data) {
            return Ok(None);
        }
        // The versions of a name are of one format, nearly always.
        let follows_anchor = || self.job.items()[number as usize - 1].anchor_depth.is_some();
        if self.job.survey.starts_lineage(number) || follows_anchor() {
            let is_container = item.kind == Kind::Blob && transform::is_promising(&target.data);
            self.job.survey.inventory.met_container.fetch_or(is_container, Ordering::Relaxed);
        }
        let mut contest =
            Contest { number, target: &target, limit: whole - whole / 16, best: None };
        self.search(&mut contest)?;

        let estimate = contest.best.as_ref().map_or(whole, |(_, _, found)| found.estimate);
        let searchable = self.job.effort.similar > 0 && !is_message(item.kind);
        let Doubt { good_enough, large_change: (bytes, share), fineness, .. } =
            self.job.effort.doubt;
        let is_large = estimate > bytes.max(whole / share);
        let poor = estimate > good_enough
            && (estimate * 2 > whole || is_large || self.job.survey.starts_lineage(number));
        if searchable && (poor || self.job.survey.starts_lineage(number + 1)) {
            sketches.push(Sketch::new(number, &target.data, poor, fineness));
        }
        if let Some((base, _, found)) = &contest.best {
            (choice.base, choice.estimate) = (Some(*base), found.estimate);
        }
        // A large object is compressed now or read twice more, so its first base has to do.
        let settled =
            !(searchable && poor) || (contest.best.is_some() && target.data.len() > WINDOW);
        // The newest of many versions seldom finds a base elsewhere, and would be compressed
        // while the other threads wait.
        let heads_many = contest.best.is_none() && self.job.survey.heads_many(number);
        if let Some(streams) = self.streams.filter(|_| settled || heads_many) {
            let base = contest.best.as_ref().map(|(_, base, found)| (&base.data[..], found));
            self.coder.turn_to(self.job, number);
            self.coder.encode(&target.data, base, streams, &mut choice)?;
        }
        self.depths.push(choice.base.map_or(0, |base| self.depth(base) + 1));
        self.reader.hold(number, target);
        Ok(Some(choice))
    }

    fn search(&mut self, contest: &mut Contest<'_>) -> Result<()> {
        let (job, number) = (self.job, contest.number);
        self.tried.clear();
        for base in job.survey.neighbours(number).rev().filter(|&base| base < number).take(HISTORY)
        {
            self.try_base(contest, base)?;
        }
        let small = contest.target.data.len() <= WINDOW;
        let window =
            if small { job.effort.window } else { 0 } + usize::from(contest.best.is_none());
        (0..number).rev().take(window).try_for_each(|base| self.try_base(contest, base))?;
        if small && job.effort.recalled > 0 {
            self.search_earlier(contest, job.effort.recalled)?;
        }
        self.rescue(contest, if small { self.first } else { number })
    }

    /// Looks past a version that lacks much of what its neighbours share, such as a failed
    /// download. [`Recall`] does that for the objects from `recalled` on, and knows no others.
    fn rescue(&mut self, contest: &mut Contest<'_>, recalled: Number) -> Result<()> {
        let (job, number) = (self.job, contest.number);
        let is_costly = |contest: &Contest<'_>| {
            let len = contest.target.data.len();
            let literals = contest.best.as_ref().map_or(len, |(_, _, found)| found.literals);
            literals >= COSTLY_LITERALS.max(len / COSTLY_SHARE)
        };
        if job.effort.recalled > 0 && self.costly < RESCUES {
            let lineage = |number: Number| job.survey.lineage[number as usize];
            for base in (0..number).rev().take(RESCUERS) {
                if base < recalled && lineage(base) == lineage(number) && is_costly(contest) {
                    self.try_base(contest, base)?;
                }
            }
        }
        self.costly = if is_costly(contest) { self.costly + 1 } else { 0 };
        Ok(())
    }

    /// Tries up to `most` of each kind of earlier version that [`Recall`] suggests.
    fn search_earlier(&mut self, contest: &mut Contest<'_>, most: usize) -> Result<()> {
        let (target, first) = (&contest.target.data, self.first);
        let nearest = match &contest.best {
            Some((number, base, found)) => Nearest {
                place: number.checked_sub(first).map(|place| place as usize),
                base: &base.data,
                copies: &found.copies,
            },
            None => Nearest { place: None, base: &[], copies: &[] },
        };
        let suggested = self.recall.meet((contest.number - first) as usize, target, &nearest);
        for places in [suggested.by_distance, suggested.by_text] {
            let mut bases: Vec<_> =
                places.into_iter().map(|place| first + place as Number).collect();
            bases.retain(|base| !self.tried.contains(base));
            bases.into_iter().take(most).try_for_each(|base| self.try_base(contest, base))?;
        }
        Ok(())
    }

    fn try_base(&mut self, contest: &mut Contest<'_>, number: Number) -> Result<()> {
        let (item, target) = (self.job.survey.inventory.item(number), contest.target);
        let done = contest.best.is_some() && contest.limit <= self.job.effort.doubt.good_enough;
        if done
            || self.tried.contains(&number)
            || !super::suits(item, target.header(), contest.limit)
        {
            return Ok(());
        }
        self.tried.push(number);
        // Messages have many bases that are about as good, so they keep to the depth as they go.
        let mut handicap = 0;
        if is_message(item.kind) {
            let (depth, limit) = (self.depth(number), self.job.options.depth);
            if depth >= limit || number < self.first {
                return Ok(());
            }
            handicap = u64::from(depth * DEPTH_HANDICAP / limit);
        }
        let base = self.reader.read(number)?;
        let limit = contest.limit.saturating_sub(handicap);
        let rival = contest.best.as_ref().map(|(_, _, found)| found);
        if let Some(found) = self.coder.delta.challenge(&base.data, &target.data, limit, rival) {
            contest.limit = found.estimate + handicap;
            contest.best = Some((number, base, found));
        }
        Ok(())
    }

    fn depth(&self, number: Number) -> u32 {
        number.checked_sub(self.first).map_or(0, |place| self.depths[place as usize])
    }
}

fn is_message(kind: Kind) -> bool {
    matches!(kind, Kind::Commit | Kind::Tag)
}
