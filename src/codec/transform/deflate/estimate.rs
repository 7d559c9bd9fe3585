//! Finds the model that predicts a stream best.
//!
//! The candidates are tried, likeliest first, and each is dropped at its first miss. Usually
//! one predicts the whole stream, and that trial is the only pass over it. Otherwise those
//! that got farthest compete on a sample.

use std::cmp::Reverse;

use super::model::{Model, NEVER, PRESETS, named};
use super::outline::Outline;
use super::predictor::Predictor;
use super::read::Stream;
use super::signs::Signs;
use super::tokens::{Sequences, count_tokens, each_token};
use crate::sort;

/// A trial is compared with the stream after this many sequences at first, so that a wrong model is
/// dropped soon. The stride then grows, up to `LAST_STRIDE`.
const FIRST_STRIDE: usize = 4;
const LAST_STRIDE: usize = 128;

/// All the trials together may predict as many tokens as this many passes over the stream, plus
/// `SPARE_TOKENS`. Setting up one trial counts as `SET_UP` tokens.
const PASSES: usize = 3;
const SPARE_TOKENS: usize = 30_000;
const SET_UP: usize = 50;

/// The candidates that compete on the sample may together make this many passes over it.
const SAMPLES: usize = 12;
/// The most tokens in the sample.
const SAMPLE: usize = 20_000;

/// The presets that are tried for an encoder that has none of its own. They range from greedy to
/// lazy, and from quick to thorough.
const STAND_INS: [usize; 7] = [named::GENERAL, 59, 4, 3, 24, 43, 15];

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub(super) model: Model,
    /// Whether the model is known to predict every token.
    pub(super) is_exact: bool,
}

pub(super) fn estimate(stream: &Stream, outlines: &[Outline]) -> Estimate {
    let signs = Signs::of(stream);
    if signs.is_optimal() {
        return Estimate { model: PRESETS[named::GENERAL], is_exact: false };
    }
    let (mut trials, mut work) = (Vec::new(), 0);
    for model in signs.candidates() {
        let reached = tokens_before_a_miss(stream, outlines, model);
        if reached == signs.tokens {
            return Estimate { model, is_exact: true };
        }
        trials.push((reached, model));
        work += reached + SET_UP;
        if work > PASSES * signs.tokens + SPARE_TOKENS {
            break;
        }
    }
    Estimate { model: nearest_model(stream, outlines, &signs, trials), is_exact: false }
}

/// Whether `model` predicts every token.
pub(super) fn is_exact(stream: &Stream, outlines: &[Outline], model: Model) -> bool {
    let tokens: usize = stream.blocks.iter().map(|block| block.tokens).sum();
    tokens_before_a_miss(stream, outlines, model) == tokens
}

/// The model with the fewest misses on a sample, when none is exact. `trials` has the candidates,
/// each with the number of tokens that it predicted before its first miss.
fn nearest_model(
    stream: &Stream,
    outlines: &[Outline],
    signs: &Signs,
    mut trials: Vec<(usize, Model)>,
) -> Model {
    let general = PRESETS[named::GENERAL];
    sort::by_key(&mut trials, |&(reached, _)| Reverse(reached));
    let sample = SAMPLE.min(200 + signs.tokens / 12);
    let mut contest =
        Contest { stream, outlines, sample, model: general, misses: usize::MAX, work: 0 };
    let mut has_entered = [false; PRESETS.len()];
    for (_, model) in trials {
        if contest.work < SAMPLES * sample
            && !std::mem::replace(&mut has_entered[model.preset], true)
        {
            contest.enter(model);
        }
    }
    for preset in STAND_INS {
        contest.enter(signs.widen(PRESETS[preset]));
    }
    contest.improve(contest.work + PASSES * signs.tokens);
    contest.model
}

/// About how many tokens `model` predicts before its first miss. The answer is the number of all
/// the tokens only if there is no miss.
fn tokens_before_a_miss(stream: &Stream, outlines: &[Outline], model: Model) -> usize {
    let (mut predictor, mut predicted) =
        (Predictor::after(&stream.lead, &stream.plain, model), Sequences::default());
    let (mut reached, mut stride) = (0, FIRST_STRIDE);
    'blocks: for (block, &outline) in stream.blocks.iter().zip(outlines) {
        predictor.start_block(outline);
        let mut rest = stream.sequences(block);
        while !rest.is_empty() {
            let real;
            (real, rest) = rest.split_at(stride.min(rest.len()));
            predicted.list.clear();
            predictor.follow(count_tokens(real), &mut predicted);
            predicted.end_literals();
            let same =
                real.iter().zip(&predicted.list).take_while(|(a, b)| a.same_tokens(**b)).count();
            reached += count_tokens(&real[..same]);
            if same < real.len() {
                break 'blocks;
            }
            stride = LAST_STRIDE.min(stride + stride / 2);
        }
    }
    predictor.recycle();
    reached
}

/// The model with the fewest misses so far, on the first tokens of a stream.
struct Contest<'a> {
    stream: &'a Stream,
    outlines: &'a [Outline],
    sample: usize,
    model: Model,
    misses: usize,
    /// The tokens predicted so far, by all models.
    work: usize,
}

impl Contest<'_> {
    /// Changes one setting after another for as long as that helps, until `work` is reached.
    fn improve(&mut self, work: usize) {
        const LENGTHS: &[usize] = &[4, 5, 6, 8, 16, 32, 64, 128, NEVER];
        type Setting = fn(&mut Model) -> &mut usize;
        let ladders: [(Setting, &[usize]); 7] = [
            (|model| &mut model.insert, &[0, 4, 6, 16, 32, NEVER]),
            (
                |model| &mut model.tries,
                &[1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 64, 128, 256, 1024, 4096],
            ),
            (|model| &mut model.nice, LENGTHS),
            (|model| &mut model.lazy, LENGTHS),
            (|model| &mut model.good, &[4, 8, 32, NEVER]),
            (|model| &mut model.hash_bits, &[12, 13, 14, 15, 16]),
            (|model| &mut model.min_length, &[3, 4, 5, 6]),
        ];
        let mut before = usize::MAX;
        while self.misses < before {
            before = self.misses;
            for (setting, values) in ladders {
                let now = *setting(&mut self.model);
                let (lower, higher) = values.split_at(values.partition_point(|&value| value < now));
                self.climb(setting, lower.iter().rev(), work);
                if *setting(&mut self.model) == now {
                    self.climb(setting, higher.iter().filter(|&&value| value > now), work);
                }
            }
        }
    }

    /// Tries `values` for one setting, until one does worse than the best.
    fn climb<'v>(
        &mut self,
        setting: fn(&mut Model) -> &mut usize,
        values: impl Iterator<Item = &'v usize>,
        work: usize,
    ) {
        for &value in values {
            let mut model = self.model;
            *setting(&mut model) = value;
            if self.misses <= 1 || self.work >= work || !self.enter(model) {
                return;
            }
        }
    }

    /// Tries `model` on the sample, and keeps it if it is the best so far. Returns whether it does
    /// at least as well as the best.
    fn enter(&mut self, model: Model) -> bool {
        let mut predictor = Predictor::after(&self.stream.lead, &self.stream.plain, model);
        let (mut tokens, mut misses) = (0, 0);
        self.stream.blocks.iter().zip(self.outlines).all(|(block, &outline)| {
            predictor.start_block(outline);
            each_token(self.stream.sequences(block), |real| {
                let is_predicted = predictor.predict() == real;
                predictor.advance(real, is_predicted);
                (tokens, misses) = (tokens + 1, misses + usize::from(!is_predicted));
                tokens < self.sample && misses <= self.misses
            })
        });
        predictor.recycle();
        self.work += tokens + SET_UP;
        if misses < self.misses {
            (self.model, self.misses) = (model, misses);
        }
        misses == self.misses
    }
}
