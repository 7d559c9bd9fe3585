//! Finds the encoder of one frame.
//!
//! A model is first tried on the start of the frame. One that predicts all of that is run until its
//! first miss, with each way of cutting jobs. Nearly always one of them gets to the end, and the
//! frame has then been compressed just once. Otherwise the best is run again, and its misses coded.

use std::collections::VecDeque;

use super::block::{Block, Recent, Sequence};
use super::finder::Finder;
use super::frame::{Frame, Kind};
use super::levels;
use super::misses::MISMATCH;
use super::model::Model;
use super::plan::{Cuts, Plan};
use super::read::Reader;
use super::scan::Bounds;
use super::trial::{self, Patience, Progress};
use crate::codec::transform::space::{Failure, Outcome, Shared, Space};

/// The text on which every model is tried. Tables of different sizes predict alike on much less.
const SAMPLE: usize = 24 << 10;
/// The search for an exact plan may do the work of compressing the text this many times over, and
/// that of so many bytes more.
const SEARCHED: (usize, usize) = (3, 32 << 20);
/// Inexact models are compared by the size of their corrections, after this much work.
const COMPARED: usize = 256 << 10;
/// Chains make rebuilding several times slower, so they must save one part in this many of a frame.
const CHAINS_SAVE: usize = 8;

pub(super) struct Search<'a> {
    pub frame: Frame<'a>,
    pub text: &'a [u8],
    pub space: &'a dyn Space,
    /// The search gives up on corrections of more bytes, which no caller would keep.
    pub most: usize,
}

/// How a run of one plan ended.
enum Ending {
    Complete(Shared),
    GaveUp,
    /// The frame cannot have been cut into these jobs.
    Impossible,
}

impl Search<'_> {
    /// The best of the `models` and its corrections, with how many models were tried.
    pub(super) fn run(&self, models: &[Model]) -> Outcome<(Model, Shared, usize)> {
        let mut reader = Reader::new(self.frame.blocks);
        reader.next_block()?;
        let strictly = Patience { misses: 0, bytes: self.most, ..Patience::ENDLESS };
        let mut allowed = self.text.len().saturating_mul(SEARCHED.0).saturating_add(SEARCHED.1);
        // The best model so far, by how far it got without a miss and then by its hits in the sample.
        let mut best = ((0, 0), levels::unknown(&self.frame));
        for (tried, &model) in (1..).zip(models) {
            let ((hits, is_exact), mut reached) = (self.sample(&model, &reader.block), 0);
            let mut plans = VecDeque::from(if is_exact { self.plans(model) } else { Vec::new() });
            while let Some(plan) = plans.pop_front().filter(|_| allowed > 0) {
                let (progress, ending) = self.attempt(&plan, strictly)?;
                if let Ending::Complete(corrections) = ending {
                    return Ok((model, corrections, tried));
                }
                // The first miss may be where a job of an unusual size ends.
                if plan == Plan::whole(model) {
                    plans.extend(Plan::with_jobs_of(model, progress.text));
                }
                reached = reached.max(progress.text);
                allowed = allowed.saturating_sub(progress.work);
            }
            if (reached, hits) > best.0 {
                best = ((reached, hits), model);
            }
        }
        Ok((best.1, self.run_with_misses(self.cheapest(best.1)?)?, models.len()))
    }

    fn plans(&self, model: Model) -> Vec<Plan> {
        Plan::all(model, self.text.len(), self.frame.checksum.is_some())
    }

    /// How many matches at the start of the first `block` a model predicts, and whether all.
    fn sample(&self, model: &Model, block: &Block) -> (usize, bool) {
        let text = self.text.get(..block.len.min(SAMPLE));
        let Some(text) = text.filter(|_| block.kind == Kind::Compressed) else { return (0, true) };
        let (bounds, mut predicted) =
            (Bounds { start: 0, floor: 0, seam: 0, window: model.window() }, Vec::new());
        Finder::new(model, &[], 0).predict(model, (text, bounds), Recent::AT_START, &mut predicted);
        // The last matches of a sample may be cut short by its end.
        let end = if text.len() < block.len { SAMPLE - SAMPLE / 8 } else { text.len() };
        let (real, predicted) = (by_end(&block.sequences, end), by_end(&predicted, end));
        let hits = real.iter().filter(|it| predicted.binary_search(it).is_ok()).count();
        (hits, hits == real.len())
    }

    fn attempt(&self, plan: &Plan, patience: Patience) -> Outcome<(Progress, Ending)> {
        let (mut progress, mut out) = (Progress::default(), self.space.buffer());
        let outcome =
            trial::run((&self.frame, self.text), (plan, patience), &mut progress, &mut out);
        let ending = match outcome {
            Ok(true) => Ending::Complete(out.finish()?),
            Ok(false) => Ending::GaveUp,
            Err(Failure::Data(_)) => Ending::Impossible,
            Err(failure) => return Err(failure),
        };
        Ok((progress, ending))
    }

    /// Of the `nearest` model with chains and without, and of no model, the one that costs least.
    fn cheapest(&self, nearest: Model) -> Outcome<Model> {
        let patience = Patience { work: COMPARED, ..Patience::ENDLESS };
        let (plain, _) = self.attempt(&Plan::whole(nearest), patience)?;
        let mut best = (plain.bytes.saturating_sub(plain.packed / CHAINS_SAVE), nearest);
        for model in [nearest, levels::unknown(&self.frame)] {
            let model = Model { has_chains: true, ..model };
            if best.0 > 0
                && let (chained, _) = self.attempt(&Plan::whole(model), patience)?
                && chained.bytes < best.0
            {
                best = (chained.bytes, model);
            }
        }
        Ok(best.1)
    }

    /// The corrections under a model that is not exact.
    fn run_with_misses(&self, model: Model) -> Outcome<Shared> {
        let plans = self.plans(Model { has_chains: false, ..model });
        // Plans differ from the end of the first job on, which has four windows.
        let text = if plans.len() > 1 { 5 * model.window() } else { 0 };
        let mut costs = Vec::new();
        for plan in plans {
            let (Progress { bytes, .. }, ending) =
                self.attempt(&plan, Patience { text, ..Patience::ENDLESS })?;
            // Jobs are worth a little, since they are rebuilt side by side.
            let cost = bytes - if plan.cuts == Cuts::None { 0 } else { bytes / 64 };
            costs.extend((!matches!(ending, Ending::Impossible)).then_some((cost, plan)));
        }
        crate::sort::by_key(&mut costs, |it| it.0);
        for (_, mut plan) in costs {
            plan.model.has_chains = model.has_chains;
            match self.attempt(&plan, Patience { bytes: self.most, ..Patience::ENDLESS })?.1 {
                Ending::Complete(corrections) => return Ok(corrections),
                Ending::GaveUp => break,
                Ending::Impossible => {}
            }
        }
        Err(MISMATCH.into())
    }
}

/// The end, the length and the offset of each match that ends by `limit`.
fn by_end(sequences: &[Sequence], limit: usize) -> Vec<(usize, u32, u32)> {
    let ends = sequences.iter().scan(0, |end, it| {
        *end += (it.literals + it.length) as usize;
        Some((*end, it.length, it.offset))
    });
    ends.take_while(|it| it.0 <= limit).collect()
}
