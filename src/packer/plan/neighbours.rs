//! Chooses a first base for each object, from the versions around it in history and in the packing
//! order.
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
use crate::packer::inventory::{ItemReader, Number};
use crate::packer::options::Doubt;
use crate::progress::Stage;
use crate::sort;
use crate::workers;

/// How many runs to aim for. More runs share the work better, but an object can recall earlier
/// versions only within its own run.
const RUNS: u64 = 12;
/// The greatest weight of a run.
const MAX_RUN_WEIGHT: u64 = 256 << 20;

/// How many of the versions next to an object in history are tried as its base.
const HISTORY: usize = 2;

/// A delta is *costly* if it inserts at least this many bytes, and at least one in `COSTLY_SHARE`
/// of its object's bytes.
const COSTLY_LITERALS: usize = 4 << 10;
const COSTLY_SHARE: usize = 8;
/// For an object with a costly delta, this many of the objects before it are tried too. Each try
/// takes less time than compressing that delta would.
const RESCUERS: usize = 4;
/// After this many costly deltas in a row, they are taken to be normal for the file, and no more is
/// tried.
const RESCUES: usize = 2;

/// When bases for a commit or a tag are compared, one at the depth limit counts as this many bytes
/// worse than a whole one, and others in proportion.
const DEPTH_HANDICAP: u32 = 6;

/// The objects that get their first choice in one pass.
#[derive(Clone, Copy)]
pub(super) enum Round<'a> {
    All,
    /// All but the files that might be opened, which are deferred.
    Ordinary,
    /// Only these objects, which are sorted.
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
    // Commits go first, since they take longer than their weight suggests. Trees go last, since
    // their short runs keep the other threads busy while the last long run ends.
    sort::by_key(&mut runs, |(first, _)| match job.items()[*first as usize].kind {
        Kind::Commit => 0,
        Kind::Blob => 1,
        Kind::Tree | Kind::Tag => 2,
    });
    let work = |worker: &mut Worker<'_>, (first, choices): &(Number, Mutex<&mut [Choice]>)| {
        let mut choices = choices.lock().unwrap_or_else(PoisonError::into_inner);
        worker.plan_run(*first, &mut choices, round, &stage)
    };
    for (sketches, deferred) in workers::run_on_all(&runs, start, work)? {
        draft.sketches.extend(sketches);
        draft.deferred.extend(deferred);
    }
    draft.deferred.sort_unstable();
    sort::by_key(&mut draft.sketches, |sketch| sketch.number);
    Ok(())
}

/// Cuts the objects into runs of similar weight. A run has one kind of object, and ends between two
/// paths where it can.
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

/// One thread's state while it plans a run.
struct Worker<'a> {
    job: &'a Job<'a>,
    streams: Option<&'a Streams>,
    /// Whether files that might be opened are left for later.
    defers: bool,
    reader: ItemReader<'a>,
    coder: Coder<'a>,
    recall: Recall,
    /// The first object of the run.
    first: Number,
    /// The depth of each object of the run, counting only bases in the run.
    depths: Vec<u32>,
    /// How many of the last objects in a row had a costly delta, or none.
    costly: usize,
    /// The bases that have been tried for the current object.
    tried: Vec<Number>,
}

/// The search for one object's base.
struct Contest<'a> {
    number: Number,
    target: &'a Object,
    /// The estimate that another base has to beat, with any handicap for depth included.
    limit: u64,
    /// The best base so far: its number, its content, and how it compares with the target.
    best: Option<(Number, Object, Comparison)>,
}

impl Worker<'_> {
    /// Fills in the `choices` of the run that starts at the object `first`. Returns the sketches
    /// that it made, and the files that it deferred.
    fn plan_run(
        &mut self,
        first: Number,
        choices: &mut [Choice],
        round: Round<'_>,
        stage: &Stage<'_>,
    ) -> Result<(Vec<Sketch>, Vec<Number>)> {
        self.first = first;
        self.depths.clear();
        self.costly = 0;
        self.recall.clear();
        let (mut sketches, mut deferred) = (Vec::new(), Vec::new());
        for (choice, number) in choices.iter_mut().zip(first..) {
            if matches!(round, Round::Only(some) if some.binary_search(&number).is_err()) {
                self.depths.push(0);
                continue;
            }
            match self.choose(number, &mut sketches)? {
                Some(chosen) => *choice = chosen,
                None => {
                    self.depths.push(0);
                    deferred.push(number);
                }
            }
            stage.advance(1)?;
        }
        Ok((sketches, deferred))
    }

    /// Chooses the base of one object, or returns `None` for a file that is deferred.
    fn choose(&mut self, number: Number, sketches: &mut Vec<Sketch>) -> Result<Option<Choice>> {
        let job = self.job;
        let item = job.survey.inventory.item(number);
        let whole = Encoder::estimate_whole(item.size as usize);
        let mut choice = Choice { base: None, estimate: whole, stream: None };
        let gets_no_base = job.options.depth == 0 || (job.blobs_only && item.kind != Kind::Blob);
        if item.is_anchor() || item.size < MIN_TARGET || gets_no_base {
            self.depths.push(item.anchor_depth.map_or(0, u32::from));
            return Ok(Some(choice));
        }
        if self.defers && job.survey.inventory.was_opened(item)? {
            return Ok(None);
        }
        let target = self.reader.read(number)?;
        if self.defers && transform::is_promising(&target.data) {
            return Ok(None);
        }
        self.note_container(number, &target);

        let mut contest =
            Contest { number, target: &target, limit: whole - whole / 16, best: None };
        self.search(&mut contest)?;
        if let Some((base, _, found)) = &contest.best {
            (choice.base, choice.estimate) = (Some(*base), found.estimate);
        }
        let is_seeking = self.sketch(number, &target, (choice.estimate, whole), sketches);
        if let Some(streams) = self.streams.filter(|_| self.compresses_now(&contest, is_seeking)) {
            let base = contest.best.as_ref().map(|(_, base, found)| (&base.data[..], found));
            self.coder.turn_to(job, number);
            self.coder.encode(&target.data, base, streams, &mut choice)?;
        }
        self.depths.push(choice.base.map_or(0, |base| self.depth(base) + 1));
        self.reader.hold(number, target);
        Ok(Some(choice))
    }

    /// Notes if a file is one that a dense pack might open, so that the report can say so. The
    /// versions of a path nearly always have one format, so only the first new one is looked at.
    fn note_container(&self, number: Number, object: &Object) {
        let survey = &self.job.survey;
        if survey.starts_lineage(number) || survey.inventory.item(number - 1).is_anchor() {
            let is_container = object.kind == Kind::Blob && transform::is_promising(&object.data);
            survey.inventory.met_container.fetch_or(is_container, Ordering::Relaxed);
        }
    }

    /// Sketches an object for the search under other names, given the `estimate` for its delta and
    /// that for the `whole` object. Returns whether the object itself seeks a better base.
    ///
    /// It does if its delta is poor, or if it is the newest version of its path. The oldest
    /// version of a path is sketched in any case, as a base for the file that it was renamed from.
    fn sketch(
        &self,
        number: Number,
        object: &Object,
        (estimate, whole): (u64, u64),
        sketches: &mut Vec<Sketch>,
    ) -> bool {
        let Job { survey, effort, .. } = self.job;
        if effort.similar == 0 || is_message(object.kind) {
            return false;
        }
        let Doubt { good_enough, large_change: (bytes, share), fineness, .. } = effort.doubt;
        let is_poor = estimate * 2 > whole || estimate > bytes.max(whole / share);
        let is_seeking = estimate > good_enough && (is_poor || survey.starts_lineage(number));
        if is_seeking || survey.starts_lineage(number + 1) {
            sketches.push(Sketch::new(number, &object.data, is_seeking, fineness));
        }
        is_seeking
    }

    /// Whether to compress an object while it is in memory. For one that `is_seeking` a better
    /// base, that work may turn out to be wasted.
    fn compresses_now(&self, contest: &Contest<'_>, is_seeking: bool) -> bool {
        let is_worth_the_risk = match contest.best {
            // To compress a large object later, both it and its base would have to be read again.
            Some(_) => contest.target.data.len() > WINDOW,
            // The newest of many versions seldom finds a base elsewhere. Left for later, it would
            // be compressed while all the other threads wait.
            None => self.job.survey.heads_many(contest.number),
        };
        !is_seeking || is_worth_the_risk
    }

    /// Tries the likely bases in turn: the neighbours in history, the objects just before in the
    /// packing order, and earlier versions.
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

    /// Tries a few versions further back if the best delta is costly. The neighbour may lack much
    /// of what the versions around it share, as a failed download does. [`Recall`] has already
    /// covered the objects from `recalled` on, so only earlier ones are tried.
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

    /// Tries up to `most` earlier versions from each of the two lists that [`Recall`] suggests.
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

    /// Compares the target with the object `number`, and makes that the best base if it wins.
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
        // A commit or a tag has many bases that are about equally good. So it keeps to the depth
        // limit from the start and prefers shallow bases, which is cheaper than shortening its
        // chain later.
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

    /// The depth of an object, counting only the bases within this run.
    fn depth(&self, number: Number) -> u32 {
        number.checked_sub(self.first).map_or(0, |place| self.depths[place as usize])
    }
}

fn is_message(kind: Kind) -> bool {
    matches!(kind, Kind::Commit | Kind::Tag)
}
