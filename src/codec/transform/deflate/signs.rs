//! Gathers the signs in a stream's tokens that tell which encoders could have written it.

use std::ops::Range;

use super::model::{Family, Model, NEVER, PRESETS, Rule, ZLIB_MARGIN, named};
use super::read::Stream;
use crate::codec::deflate::format::{MAX_MATCH, MIN_MATCH, WINDOW};

/// The presets, from the most often met to the least.
const ORDER: [usize; 57] = [
    6, 9, 1, 11, 12, 5, 7, 8, 4, 2, 3, 18, 54, 45, 27, 37, 21, 57, 48, 30, 40, 13, 14, 22, 32, 49,
    58, 15, 16, 17, 19, 20, 23, 24, 25, 26, 28, 29, 31, 33, 34, 35, 36, 38, 39, 41, 42, 43, 44, 46,
    47, 50, 51, 52, 53, 55, 56,
];

/// Once a stream has this many matches, something that none of them does is taken to be something
/// that the encoder never does.
const TELLING: usize = 200;

/// zlib's fast levels leave the inside of any longer match out of the chains.
const ZLIB_INSERT: usize = 6;

/// The shortest match of zlib's strategy for filtered data, which most PNG writers choose.
const FILTERED: usize = 6;

#[derive(Default)]
pub(super) struct Signs {
    pub(super) tokens: usize,
    matches: usize,
    /// The matches that stop although the next byte agrees too.
    cut_short: usize,
    shortest: usize,
    farthest: usize,
    /// The farthest match of three bytes.
    farthest_triple: usize,
    copies_first_byte: bool,
    /// Whether, within the first window, some match copies from the inside of a match longer than
    /// [`ZLIB_INSERT`]. That rules out zlib's fast levels.
    copies_inside: bool,
    /// The most tokens in a block.
    largest_block: usize,
    /// Whether a block of that size has text after it.
    has_full_block: bool,
    /// Whether the stream is flushed after a whole number of windows, as pigz does.
    has_pieces: bool,
    /// Whether the stream ends with several empty blocks. Microsoft Office flushes a stream before
    /// it ends it.
    ends_like_office: bool,
}

impl Signs {
    pub(super) fn of(stream: &Stream) -> Self {
        let empty_at_end = stream.blocks.iter().rev().take_while(|block| block.text.is_empty());
        let mut signs =
            Self { shortest: NEVER, ends_like_office: empty_at_end.count() > 1, ..Self::default() };
        let plain = &stream.plain;
        let mut is_inside = vec![false; plain.len().min(WINDOW)];
        for block in &stream.blocks {
            signs.tokens += block.tokens;
            let Range { start, end } = block.text;
            signs.has_pieces |=
                start == end && start % WINDOW == 0 && (1..plain.len()).contains(&start);
            if block.tokens > signs.largest_block {
                signs.largest_block = block.tokens;
                signs.has_full_block = block.text.end < plain.len();
            }
            let mut end = block.text.start;
            for sequence in stream.sequences(block) {
                let (length, distance) = (sequence.length(), sequence.distance());
                let at = end + sequence.literals();
                end = at + length;
                if length == 0 {
                    continue;
                }
                signs.matches += 1;
                let goes_on = end < block.text.end && plain[end] == plain[end - distance];
                signs.cut_short += usize::from(goes_on && length < MAX_MATCH);
                signs.shortest = signs.shortest.min(length);
                signs.farthest = signs.farthest.max(distance);
                let triple = if length == MIN_MATCH { distance } else { 0 };
                signs.farthest_triple = signs.farthest_triple.max(triple);
                signs.copies_first_byte |= distance == at;
                if !signs.copies_inside && end <= is_inside.len() {
                    // A flush adds the last two positions even of a long match.
                    is_inside[at + 1..end - 2].fill(length > ZLIB_INSERT);
                    signs.copies_inside = is_inside[at - distance];
                }
            }
        }
        signs
    }

    /// Whether the encoder seems to be an optimal parser such as zopfli, which often cuts a match
    /// short. No model predicts that.
    pub(super) fn is_optimal(&self) -> bool {
        self.cut_short > 1 + self.matches / 100
    }

    /// The models worth a trial, likeliest first.
    pub(super) fn candidates(&self) -> impl Iterator<Item = Model> {
        let first = match (self.farthest, self.ends_like_office) {
            (0, _) if self.tokens > TELLING => &[named::NO_MATCHES][..],
            (1, _) => &[named::RUNS],
            (_, true) => &named::OFFICE,
            _ => &[],
        };
        let rest = ORDER.iter().filter(|index| !first.contains(index));
        let presets = first.iter().chain(rest).map(|&index| self.fit(PRESETS[index]));
        let variants = (0..VARIANTS).flat_map(move |variant| {
            let presets = ORDER.iter().map(|&index| self.fit(PRESETS[index]));
            presets.filter_map(move |model| self.vary(model, variant))
        });
        presets.chain(variants).filter(|model| self.allow(model))
    }

    /// Relaxes those limits of `model` that the stream's matches break.
    pub(super) fn widen(&self, mut model: Model) -> Model {
        if self.farthest > WINDOW + 1 - model.margin || self.copies_first_byte {
            model.margin = 1;
        }
        model.far = model.far.max(self.farthest_triple.div_ceil(4096));
        model
    }

    /// The smallest window of zlib's that holds all the matches.
    fn window_bits(&self) -> usize {
        (self.farthest + ZLIB_MARGIN).next_power_of_two().ilog2().clamp(9, 15) as usize
    }

    /// Gives a preset of zlib or a fork the settings that the stream clearly shows.
    fn fit(&self, mut model: Model) -> Model {
        if !model.family.is_zlib() || model.tries == 0 {
            return model;
        }
        if self.tokens > 2 << self.window_bits() {
            model.window_bits = self.window_bits();
        }
        if model.rule == Rule::Lazy && self.shortest >= FILTERED && self.matches >= TELLING {
            model.min_length = FILTERED;
        }
        // OptiPNG and pngcrush build zlib without its limit on how far three bytes may be.
        if self.farthest_triple > model.far * 4096 {
            model.far = 8;
        }
        model.reloads =
            usize::from(self.has_pieces && model.family == Family::Zlib && model.insert != NEVER);
        // The memory level sets both the size of the blocks and the width of the hash.
        let block = self.largest_block + 1;
        if model.family == Family::Zlib && self.has_full_block && block.is_power_of_two() {
            model.hash_bits = (block.ilog2() as usize + 1).clamp(8, 16);
        }
        model
    }

    /// Changes one of zlib's settings that leave no clear sign in the stream. Returns `None` if
    /// this `variant` does not apply to the model.
    fn vary(&self, model: Model, variant: usize) -> Option<Model> {
        let is_lazy = model.rule == Rule::Lazy;
        let varied = match variant {
            0 if is_lazy => Model { min_length: FILTERED, ..model },
            1 => Model { window_bits: self.window_bits(), ..model },
            _ if model.family != Family::Zlib => model,
            2 => Model { hash_bits: 15, ..model },
            3 => Model { hash_bits: 16, ..model },
            4 if is_lazy => Model { far: 8, ..model },
            5 if is_lazy => Model { hash_bits: 16, min_length: FILTERED, ..model },
            6.. if self.largest_block < 1 << (19 - variant) => {
                Model { hash_bits: 20 - variant, ..model }
            }
            _ => model,
        };
        (model.family.is_zlib() && varied != model).then_some(varied)
    }

    /// Whether `model` could have written these tokens.
    fn allow(&self, model: &Model) -> bool {
        let copies_inside = model.insert > ZLIB_INSERT;
        let is_unlike = self.matches >= TELLING
            && self.shortest == 4
            && model.family.hashed_bytes() == MIN_MATCH;
        self.shortest >= model.min_length
            && self.farthest_triple <= model.far * 4096
            && (self.farthest <= WINDOW + 1 - model.margin || !model.family.is_zlib())
            && (!self.copies_first_byte || model.copies_first_byte() || model.tries == 0)
            && (!self.copies_inside || copies_inside || model.tries == 0)
            && !is_unlike
    }
}

/// The changes that [`Signs::vary`] knows. The last ones narrow the hash from 14 bits to 8.
const VARIANTS: usize = 13;
