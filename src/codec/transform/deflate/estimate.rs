//! Finds the model that predicts a stream best.
//!
//! A look at the tokens rules most models out. The rest are tried, likeliest first, and a
//! wrong one is dropped at its first few misses. Usually one predicts the whole stream, and
//! that trial is the only pass over it. Otherwise those that got farthest compete on a sample.

use super::model::{Family, Model, NEVER, PRESETS, Rule};
use super::outline::{End, Outline};
use super::predictor::Predictor;
use super::read::Stream;
use super::tokens::each_token;
use crate::codec::deflate::format::{MIN_MATCH, WINDOW};

/// The presets, from the most often met to the least.
const ORDER: [usize; 54] = [
    6, 9, 11, 12, 1, 5, 7, 8, 4, 2, 3, 18, 53, 45, 27, 37, 21, 55, 48, 30, 40, 13, 14, 22, 32, 49,
    15, 16, 17, 19, 20, 23, 24, 25, 26, 28, 29, 31, 33, 34, 35, 36, 38, 39, 41, 42, 43, 44, 46, 47,
    50, 51, 52, 54,
];

/// A trial goes on to this many misses within its first [`OPENING`] tokens, which tells a
/// near model from a wrong one. After those, any miss ends it.
const PATIENCE: usize = 6;
const OPENING: usize = 1000;

/// How many models compete on the sample, and the most tokens in it.
const FINALISTS: usize = 4;
const SAMPLE: usize = 8000;

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub(super) model: Model,
    /// Whether the model is known to predict every token.
    pub(super) is_exact: bool,
}

/// What the tokens give away about their encoder.
struct Signs {
    tokens: usize,
    /// The shortest match, or [`NEVER`].
    shortest: usize,
    farthest: usize,
    /// The farthest match of three bytes.
    farthest_triple: usize,
    copies_first_byte: bool,
    /// The longest match early in the text that a later one copies from the inside of.
    inserted: usize,
    /// The tokens of the largest block that is followed by more text.
    full_block: Option<usize>,
}

impl Signs {
    fn of(stream: &Stream, outlines: &[Outline]) -> Self {
        let mut signs = Self {
            tokens: stream.blocks.iter().map(|block| block.tokens).sum(),
            shortest: NEVER,
            farthest: 0,
            farthest_triple: 0,
            copies_first_byte: false,
            inserted: 0,
            full_block: None,
        };
        // For each early position inside a match, but for its last, the length of that match.
        let mut inside = vec![0u8; stream.plain.len().min(WINDOW)];
        for (block, outline) in stream.blocks.iter().zip(outlines) {
            if matches!(outline.end, End::Tokens(_)) && block.text.end < stream.plain.len() {
                signs.full_block = signs.full_block.max(Some(block.tokens));
            }
            let mut at = block.text.start;
            for sequence in stream.sequences(block) {
                at += sequence.literals();
                let (length, distance) = (sequence.length(), sequence.distance());
                if length == 0 {
                    continue;
                }
                signs.shortest = signs.shortest.min(length);
                signs.farthest = signs.farthest.max(distance);
                let triple = if length == MIN_MATCH { distance } else { 0 };
                signs.farthest_triple = signs.farthest_triple.max(triple);
                signs.copies_first_byte |= distance == at;
                if let Some(early) = inside.get_mut(at + 1..at + length - 1) {
                    early.fill(length.min(255) as u8);
                    signs.inserted = signs.inserted.max(inside[at - distance].into());
                }
                at += length;
            }
        }
        signs
    }

    /// Whether `model` could have written these tokens, or all but a few.
    fn allow(&self, model: &Model) -> bool {
        let is_zlib = matches!(model.family, Family::Zlib | Family::ZlibNg | Family::Chromium);
        let has_triples = model.min_length == MIN_MATCH && model.family != Family::Libdeflate;
        let inserts_inside = self.inserted > 6;
        self.shortest >= model.min_length
            && self.farthest_triple <= model.far * 4096
            && !(is_zlib && self.farthest > WINDOW - 262)
            && (model.insert > 6 || !inserts_inside)
            && (self.tokens < OPENING || inserts_inside == (model.insert > 6) || self.shortest >= 6)
            && (self.tokens < OPENING || !has_triples || self.shortest != 4)
    }

    /// The models worth a trial, likeliest first.
    fn candidates(&self, has_office_ending: bool) -> Vec<Model> {
        if self.shortest == NEVER && self.tokens > OPENING / 4 {
            return vec![PRESETS[0]];
        }
        let mut models = Vec::new();
        if self.farthest == 1 {
            models.push(PRESETS[10]);
        }
        if has_office_ending {
            models.extend([PRESETS[11], PRESETS[12]]);
        }
        // zlib's memory level sets both the width of its hash and the size of its blocks.
        let is_zlibs =
            |tokens: &usize| (127..=32767).contains(tokens) && (tokens + 1).is_power_of_two();
        let hash_bits = self.full_block.filter(is_zlibs).map(|tokens| tokens.ilog2() as usize + 2);
        let window_bits = (self.farthest + 262).next_power_of_two().ilog2().clamp(9, 15) as usize;
        let mut later = Vec::new();
        for preset in ORDER.map(|index| PRESETS[index]) {
            if has_office_ending && matches!(preset.preset, 11 | 12) {
                continue;
            }
            let mut model = preset;
            let is_zlib = matches!(model.family, Family::Zlib | Family::ZlibNg | Family::Chromium);
            if is_zlib && window_bits < 15 && self.tokens > 2 << window_bits {
                model.window_bits = window_bits;
            }
            if model.family == Family::Libdeflate && self.shortest < 10 {
                model.min_length = model.min_length.max(self.shortest);
            }
            if is_zlib && model.rule == Rule::Lazy && self.shortest >= 6 {
                if self.tokens < OPENING / 4 {
                    later.push(Model { min_length: 6, ..model });
                } else {
                    model.min_length = 6;
                }
            }
            if (1..=9).contains(&model.preset) {
                match hash_bits {
                    // gzip has zlib's largest blocks with its usual hash.
                    Some(16) => models.push(Model { hash_bits: 16, ..model }),
                    Some(bits) => model.hash_bits = bits,
                    None => later.extend(
                        (8..=16)
                            .rev()
                            .filter(|&bits| {
                                bits != 15
                                    && (bits > 13 || self.tokens < 1 << (bits - 1))
                                    && bits > 11
                            })
                            .map(|hash_bits| Model { hash_bits, ..model }),
                    ),
                }
            }
            if is_zlib && model.window_bits > window_bits {
                later.push(Model { window_bits, ..model });
            }
            models.push(model);
        }
        models.extend(later);
        models.retain(|model| self.allow(model));
        models
    }
}

/// How a model did on the start of a stream.
#[derive(Clone, Copy, Default)]
struct Trial {
    tokens: usize,
    misses: usize,
}

/// Runs `model` beside the real tokens until `go_on` returns false.
fn run(
    stream: &Stream,
    outlines: &[Outline],
    model: Model,
    go_on: impl Fn(Trial) -> bool,
) -> Trial {
    let (mut predictor, mut trial) = (Predictor::new(&stream.plain, model), Trial::default());
    for (block, &outline) in stream.blocks.iter().zip(outlines) {
        predictor.start_block(outline);
        let is_whole = each_token(stream.sequences(block), |real| {
            let is_predicted = predictor.predict() == real;
            predictor.advance(real, is_predicted);
            trial.tokens += 1;
            trial.misses += usize::from(!is_predicted);
            go_on(trial)
        });
        if !is_whole {
            break;
        }
    }
    predictor.recycle();
    trial
}

pub(super) fn estimate(stream: &Stream, outlines: &[Outline]) -> Estimate {
    let signs = Signs::of(stream, outlines);
    let has_office_ending =
        stream.blocks.iter().rev().take_while(|block| block.text.is_empty()).count() > 1;
    let mut trials = Vec::new();
    let mut work = 0;
    for model in signs.candidates(has_office_ending) {
        let go_on =
            |trial: Trial| trial.misses == 0 || trial.misses < PATIENCE && trial.tokens < OPENING;
        let trial = run(stream, outlines, model, go_on);
        if trial.misses == 0 {
            return Estimate { model, is_exact: true };
        }
        trials.push((trial, model));
        work += trial.tokens;
        if work > 3 * signs.tokens + 4 * SAMPLE {
            break;
        }
    }
    trials.sort_by_key(|(trial, _)| (std::cmp::Reverse(trial.tokens), trial.misses));
    let sample = SAMPLE.min(signs.tokens / 4 + OPENING / 2);
    let general = [
        Model { tries: 256, ..PRESETS[21] },
        Model { tries: 256, nice: NEVER, insert: NEVER, ..PRESETS[3] },
    ];
    let finalists = trials.iter().take(FINALISTS).map(|trial| trial.1).chain(general);
    let (mut model, mut fewest) = (general[0], usize::MAX);
    for finalist in finalists {
        let go_on = |trial: Trial| trial.misses < fewest && trial.tokens < sample;
        let misses = run(stream, outlines, finalist, go_on).misses;
        if misses < fewest {
            (model, fewest) = (finalist, misses);
        }
    }
    Estimate { model, is_exact: false }
}
