//! Finds the encoder of each frame in a stream, and writes the corrections.
//!
//! A model is first tried on the start of a frame. One that predicts all of that is run until its
//! first miss, with each way of cutting jobs. Nearly always one of them gets to the end, and the
//! frame has then been compressed just once. Otherwise the best is run again, and its misses coded.

use std::collections::VecDeque;

use super::block::{Recent, Sequence};
use super::finder::Finder;
use super::frame::{Frame, Item, Kind, checksum, next_item};
use super::levels;
use super::misses::MISMATCH;
use super::model::{Model, Release, Strategy};
use super::plan::{Cuts, Plan};
use super::read::Reader;
use super::rebuild::SKIPPABLE;
use super::scan::Bounds;
use super::trial::{self, Patience, Progress, extent_number};
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::{Failure, Outcome, Shared, Space};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// The text on which every model is tried. Tables of different sizes predict alike on much less.
const SAMPLE: usize = 24 << 10;
/// The search for an exact plan may compress the text this many times over, and that much more.
const SEARCHED: (usize, usize) = (3, 32 << 20);
/// The text on which inexact models are compared by the size of their corrections.
const COMPARED: usize = 256 << 10;
/// Corrections of up to this size are made even for a shorter stream.
const SHORT: usize = 1 << 10;
/// Chains make rebuilding several times slower, so they must save one part in this many of a frame.
const CHAINS_SAVE: usize = 8;

pub(super) fn analyse(
    stream: &[u8],
    mut plain: &[u8],
    space: &dyn Space,
    recipe: &mut Sink<'_>,
) -> Outcome<()> {
    let (mut input, mut last) = (Cursor::new(stream), None);
    while let Some(item) = next_item(&mut input) {
        let mut head = Vec::new();
        match item {
            Item::Skippable(bytes) => {
                head.push(SKIPPABLE as u8);
                varint::put(&mut head, bytes.len() as u64);
                recipe(&head)?;
                recipe(bytes)?;
            }
            Item::Frame(frame) => {
                let len = if input.rest().is_empty() { plain.len() } else { measure(&frame)? };
                varint::put(&mut head, extent_number(len, plain.len()));
                let text = plain.split_off(..len).ok_or(MISMATCH)?;
                let is_its_text = frame.size.is_none_or(|size| size == len as u64)
                    && frame.checksum.is_none_or(|stored| stored == checksum(text));
                require(is_its_text, "a zstd frame does not hold this text")?;
                let search = Search { frame, text, space, most: SHORT.max(stream.len() / 2) };
                let (model, corrections) = search.run(last)?;
                last = Some(model);
                recipe(&[&head, frame.header.0].concat())?;
                recipe(&corrections)?;
            }
        }
    }
    Ok(require(input.rest().is_empty() && plain.is_empty(), "this is not one zstd stream")?)
}

/// The bytes of text in a frame.
fn measure(frame: &Frame<'_>) -> Parsed<usize> {
    if let Some(size) = frame.size {
        return usize::try_from(size).or(Err(MISMATCH));
    }
    let (mut reader, mut len) = (Reader::new(frame.blocks), 0usize);
    while !reader.is_done() {
        reader.next_block()?;
        len = len.saturating_add(reader.block.len);
    }
    Ok(len)
}

/// The search for the plan of one frame.
struct Search<'a> {
    frame: Frame<'a>,
    text: &'a [u8],
    space: &'a dyn Space,
    /// The search gives up on corrections of more bytes, which no caller would keep.
    most: usize,
}

impl Search<'_> {
    /// The model and the corrections. The model of the `last` frame is tried first.
    fn run(&self, last: Option<Model>) -> Outcome<(Model, Shared)> {
        let mut models = levels::models(&self.frame, self.text.len());
        if let Some(place) = models.iter().position(|&model| Some(model) == last) {
            models[..=place].rotate_right(1);
        }
        let mut reader = Reader::new(self.frame.blocks);
        reader.next_block()?;
        let strictly = Patience { misses: 0, text: usize::MAX, bytes: self.most };
        let mut allowed = self.text.len().saturating_mul(SEARCHED.0).saturating_add(SEARCHED.1);
        // The best model so far, by how far it got without a miss and then by its hits in the sample.
        let mut best = ((0, 0), self.unknown());
        for model in models {
            let (hits, is_exact) = self.sample(&model, &reader);
            let mut reached = 0;
            let mut plans = VecDeque::from(if is_exact { self.plans(model) } else { Vec::new() });
            while let Some(plan) = plans.pop_front().filter(|_| allowed > 0) {
                let (progress, corrections) = self.attempt(&plan, strictly)?;
                if let Some(corrections) = corrections {
                    return Ok((model, corrections));
                }
                // The first miss may be where a job of an unusual size ends.
                if plan == Plan::whole(model) {
                    plans.extend(Plan::with_jobs_of(model, progress.text));
                }
                reached = reached.max(progress.text);
                allowed = allowed.saturating_sub(progress.text);
            }
            if (reached, hits) > best.0 {
                best = ((reached, hits), model);
            }
        }
        self.run_with_misses(best.1).map(|corrections| (best.1, corrections))
    }

    fn plans(&self, model: Model) -> Vec<Plan> {
        Plan::all(model, self.text.len(), self.frame.checksum.is_some())
    }

    fn unknown(&self) -> Model {
        Model {
            strategy: Strategy::Unknown,
            release: Release::V157,
            window_log: levels::window_log(&self.frame),
            hash_log: 6,
            chain_log: 6,
            min_match: 4,
            effort: 0,
            is_streamed: false,
            has_chains: false,
        }
    }

    /// How many matches at the start of the block in `reader` a model predicts, and whether all.
    fn sample(&self, model: &Model, reader: &Reader<'_>) -> (usize, bool) {
        let block = &reader.block;
        let Some(text) =
            self.text.get(..block.len.min(SAMPLE)).filter(|_| block.kind == Kind::Compressed)
        else {
            return (0, true);
        };
        let (bounds, mut predicted) =
            (Bounds { start: 0, floor: 0, seam: 0, window: model.window() }, Vec::new());
        Finder::new(model, &[], 0).predict(model, (text, bounds), Recent::AT_START, &mut predicted);
        // The last matches of a sample may be cut short by its end.
        let end = if text.len() < block.len { SAMPLE - SAMPLE / 8 } else { text.len() };
        let (real, predicted) = (by_end(&block.sequences, end), by_end(&predicted, end));
        let hits = real.iter().filter(|it| predicted.binary_search(it).is_ok()).count();
        (hits, hits == real.len() || text.len() < block.len && real.is_empty())
    }

    /// Runs a plan, and gives its corrections if it gets to the end of the frame.
    fn attempt(&self, plan: &Plan, patience: Patience) -> Outcome<(Progress, Option<Shared>)> {
        let (mut progress, mut out) = (Progress::default(), self.space.buffer());
        match trial::run((&self.frame, self.text), (plan, patience), &mut progress, &mut out) {
            Err(Failure::Io(error)) => Err(error.into()),
            Err(Failure::Data(_)) => Ok((Progress { bytes: usize::MAX, ..progress }, None)),
            Ok(()) => Ok((progress, progress.is_complete.then(|| out.finish()).transpose()?)),
        }
    }

    /// The bytes of corrections that a plan needs for the start of the text.
    fn cost(&self, plan: &Plan, text: usize) -> Outcome<usize> {
        Ok(self.attempt(plan, Patience { misses: usize::MAX, text, bytes: usize::MAX })?.0.bytes)
    }

    /// The corrections when no model is exact, and `nearest` came nearest.
    fn run_with_misses(&self, nearest: Model) -> Outcome<Shared> {
        let part = self.frame.blocks.len() as u64 * COMPARED.min(self.text.len()) as u64;
        let saving = (part / self.text.len().max(1) as u64) as usize / CHAINS_SAVE;
        let mut best = (self.cost(&Plan::whole(nearest), COMPARED)?, nearest);
        if best.0 > saving {
            best.0 -= saving;
            for model in [nearest, self.unknown()].map(|it| Model { has_chains: true, ..it }) {
                let cost = self.cost(&Plan::whole(model), COMPARED)?;
                if cost < best.0 {
                    best = (cost, model);
                }
            }
        }
        let mut plans = self.plans(Model { has_chains: false, ..best.1 });
        if plans.len() > 1 {
            // Plans differ from the end of the first job on.
            let text = (5 * best.1.window()).min(self.text.len());
            let mut costs = Vec::new();
            for plan in plans {
                let cost = self.cost(&plan, text)?;
                // Jobs are worth a little, since they are rebuilt side by side.
                costs.push((cost - if plan.cuts == Cuts::None { 0 } else { cost / 64 }, plan));
            }
            crate::sort::by_key(&mut costs, |it| it.0);
            plans = costs.into_iter().map(|it| it.1).collect();
        }
        for mut plan in plans {
            plan.model.has_chains = best.1.has_chains;
            let patience = Patience { misses: usize::MAX, text: usize::MAX, bytes: self.most };
            match self.attempt(&plan, patience)? {
                (_, Some(corrections)) => return Ok(corrections),
                // The frame was not cut into these jobs.
                (Progress { bytes: usize::MAX, .. }, _) => {}
                _ => break,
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
