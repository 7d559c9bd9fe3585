//! The settings that make the predictor behave like a given encoder.

use super::MISMATCH;
use super::channel::Channel;
use super::codes::Style;
use crate::codec::Error;
use crate::codec::deflate::format::{MAX_MATCH, MIN_MATCH};

/// The family of an encoder, which fixes its hash function and the details of its search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Zlib,
    ZlibNg,
    Chromium,
    Miniz,
    MinizFast,
    Libdeflate,
    Go,
}

impl Family {
    /// How many bytes the family's hash covers.
    #[inline(always)]
    pub(super) fn hashed_bytes(self) -> usize {
        if matches!(self, Self::Zlib | Self::Miniz | Self::MinizFast) { 3 } else { 4 }
    }

    /// Whether this is zlib or a fork of it.
    pub(super) fn is_zlib(self) -> bool {
        matches!(self, Self::Zlib | Self::ZlibNg | Self::Chromium)
    }
}

/// How an encoder chooses between a match and what follows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rule {
    /// Takes the first match that it finds.
    Greedy,
    /// Writes a literal instead, if a longer match starts at the next byte.
    Lazy,
    /// As `Lazy`, but compares the two matches by both length and distance.
    Weighed,
    /// As `Weighed`, and looks at the byte after that too.
    WeighedTwice,
    /// Drops a match if the match after it can be extended backwards to cover it.
    Stretching,
    /// Makes only matches that repeat the byte before.
    Runs,
}

/// The settings of one encoder. Many have the names that zlib gives them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Model {
    /// The row of [`PRESETS`] that this was made from, which gives the family.
    pub(super) preset: usize,
    pub(super) family: Family,
    pub(super) rule: Rule,
    pub(super) hash_bits: usize,
    pub(super) window_bits: usize,
    pub(super) min_length: usize,
    /// How many places a search tries.
    pub(super) tries: usize,
    /// A match this long ends a search.
    pub(super) nice: usize,
    /// A match this long is taken without looking at the next byte.
    pub(super) lazy: usize,
    /// After a match this long, the search at the next byte gets only a quarter of the tries.
    pub(super) good: usize,
    /// The positions inside a match that is longer than this are not added to the hash chains.
    pub(super) insert: usize,
    /// The farthest that the family's shortest match may be, in units of 4,096 bytes.
    pub(super) far: usize,
    /// A match reaches back at most the size of the window less this many bytes.
    pub(super) margin: usize,
    /// 1 if after a flush the chains are made anew from the whole window, as in pigz.
    pub(super) reloads: usize,
}

/// A length that no match reaches.
pub(super) const NEVER: usize = MAX_MATCH + 1;

/// The most places that a search tries, which bounds the time for each byte.
pub(super) const MAX_TRIES: usize = 4096;

/// The part of the window that zlib and its forks keep for the text ahead.
pub(super) const ZLIB_MARGIN: usize = MAX_MATCH + MIN_MATCH + 1;

const fn preset(family: Family, rule: Rule, settings: [usize; 8]) -> Model {
    let [hash_bits, min_length, tries, nice, lazy, good, insert, far] = settings;
    let (preset, window_bits, reloads) = (0, 15, 0);
    let margin = match family {
        Family::Zlib | Family::ZlibNg | Family::Chromium => ZLIB_MARGIN + 1,
        Family::Miniz => MAX_MATCH,
        Family::MinizFast | Family::Libdeflate | Family::Go => 1,
    };
    Model {
        preset,
        family,
        rule,
        hash_bits,
        window_bits,
        min_length,
        tries,
        nice,
        lazy,
        good,
        insert,
        far,
        margin,
        reloads,
    }
}

/// The encoders that the corrections can name with one number.
#[rustfmt::skip]
pub(super) static PRESETS: [Model; 60] = {
    use {Family::*, Rule::*};
    const N: usize = NEVER;
    let mut presets = [
        //                             hash min tries nice lazy good insert far
        // 0: zlib without matches, then its levels 1 to 9, then its run-length strategy.
        preset(Zlib, Greedy,            [15, 3,    0,   N,   N,   N,   0, 8]),
        preset(Zlib, Greedy,            [15, 3,    4,   8,   N,   N,   4, 8]),
        preset(Zlib, Greedy,            [15, 3,    8,  16,   N,   N,   5, 8]),
        preset(Zlib, Greedy,            [15, 3,   32,  32,   N,   N,   6, 8]),
        preset(Zlib, Lazy,              [15, 3,   16,  16,   4,   4,   N, 1]),
        preset(Zlib, Lazy,              [15, 3,   32,  32,  16,   8,   N, 1]),
        preset(Zlib, Lazy,              [15, 3,  128, 128,  16,   8,   N, 1]),
        preset(Zlib, Lazy,              [15, 3,  256, 128,  32,   8,   N, 1]),
        preset(Zlib, Lazy,              [15, 3, 1024,   N, 128,  32,   N, 1]),
        preset(Zlib, Lazy,              [15, 3, 4096,   N, 258,  32,   N, 1]),
        preset(Zlib, Runs,              [15, 3,    0,   N,   N,   N,   0, 8]),
        // 11: Microsoft Office, in its two settings.
        preset(Zlib, Greedy,            [14, 3,    4,   8,   N,   N,   4, 8]),
        preset(Zlib, Greedy,            [14, 3,   16,   N,   N,   N,   4, 8]),
        // 13: zlib-ng, levels 1 to 9.
        preset(ZlibNg, Greedy,          [16, 4,    1,   N,   N,   N,   0, 8]),
        preset(ZlibNg, Greedy,          [16, 4,    4,   8,   N,   N,   4, 8]),
        preset(ZlibNg, Greedy,          [16, 4,    6,  16,   N,   N,  96, 8]),
        preset(ZlibNg, Greedy,          [16, 4,   24,  32,   N,   N, 192, 8]),
        preset(ZlibNg, Stretching,      [16, 4,   32,  32,   N,   N, 256, 8]),
        preset(ZlibNg, Stretching,      [16, 4,  128, 128,   N,   N, 256, 8]),
        preset(ZlibNg, Lazy,            [16, 4,  256, 128,  32,   8,   N, 8]),
        preset(ZlibNg, Lazy,            [16, 4, 1024,   N, 128,  32,   N, 8]),
        preset(Zlib, Lazy,              [15, 3, 4096,   N, 258,   N,   N, 8]),
        // 22: miniz, levels 1 to 10.
        preset(MinizFast, Greedy,       [12, 3,    1,   N,   N,   N,   0, 2]),
        preset(Miniz, Greedy,           [15, 3,    6,   N,   N,   N,   N, 2]),
        preset(Miniz, Greedy,           [15, 3,   32,   N,   N,   N,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,   16,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,   32,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,  128,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,  256,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,  512,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3,  768,   N, 128,  32,   N, 2]),
        preset(Miniz, Lazy,             [15, 3, 1500,   N, 128,  32,   N, 2]),
        // 32: libdeflate, levels 1 to 9.
        preset(Libdeflate, Greedy,      [15, 4,    2,  32,   N,   N,   N, 8]),
        preset(Libdeflate, Greedy,      [16, 3,    6,  10,   N,   N,   N, 1]),
        preset(Libdeflate, Greedy,      [16, 3,   12,  14,   N,   N,   N, 1]),
        preset(Libdeflate, Greedy,      [16, 3,   16,  30,   N,   N,   N, 1]),
        preset(Libdeflate, Weighed,     [16, 3,   16,  30,  30,   N,   N, 2]),
        preset(Libdeflate, Weighed,     [16, 3,   35,  65,  65,   N,   N, 2]),
        preset(Libdeflate, Weighed,     [16, 3,  100, 130, 130,   N,   N, 2]),
        preset(Libdeflate, WeighedTwice,[16, 3,  300,   N, 258,   N,   N, 2]),
        preset(Libdeflate, WeighedTwice,[16, 3,  600,   N, 258,   N,   N, 2]),
        // 41: Go, levels 2 to 9.
        preset(Go, Greedy,              [17, 4,    8,  16,   N,   N,   5, 1]),
        preset(Go, Greedy,              [17, 4,   32,  32,   N,   N,   6, 1]),
        preset(Go, Lazy,                [17, 4,   16,  16,   4,   N,   N, 1]),
        preset(Go, Lazy,                [17, 4,   32,  32,  16,   N,   N, 1]),
        preset(Go, Lazy,                [17, 4,  128, 128,  16,   N,   N, 1]),
        preset(Go, Lazy,                [17, 4,  256, 128,  32,   N,   N, 1]),
        preset(Go, Lazy,                [17, 4, 1024,   N, 128,   N,   N, 1]),
        preset(Go, Lazy,                [17, 4, 4096,   N, 258,   N,   N, 1]),
        // 49: Chromium's zlib, levels 1 to 9.
        preset(Chromium, Greedy,        [15, 3,    4,   8,   N,   N,   4, 8]),
        preset(Chromium, Greedy,        [15, 3,    8,  16,   N,   N,   5, 8]),
        preset(Chromium, Greedy,        [15, 3,   32,  32,   N,   N,   6, 8]),
        preset(Chromium, Lazy,          [15, 3,   16,  16,   4,   4,   N, 1]),
        preset(Chromium, Lazy,          [15, 3,   32,  32,  16,   8,   N, 1]),
        preset(Chromium, Lazy,          [15, 3,  128, 128,  16,   8,   N, 1]),
        preset(Chromium, Lazy,          [15, 3,  256, 128,  32,   8,   N, 1]),
        preset(Chromium, Lazy,          [15, 3, 1024,   N, 128,  32,   N, 1]),
        preset(Chromium, Lazy,          [15, 3, 4096,   N, 258,  32,   N, 1]),
        // 58: Go, level 1.
        preset(Libdeflate, Greedy,      [14, 4,    1,   N,   N,   N,   1, 8]),
        // 59: near enough to the encoder in Windows, which writes PNG and zip files.
        Model { margin: 1, ..preset(Zlib, Greedy, [16, 3, 5, 64, N, N, N, 1]) },
    ];
    let mut index = 0;
    while index < presets.len() {
        presets[index].preset = index;
        index += 1;
    }
    presets
};

/// The numbers of the presets that are picked by name.
pub(super) mod named {
    pub(in super::super) const NO_MATCHES: usize = 0;
    pub(in super::super) const RUNS: usize = 10;
    pub(in super::super) const OFFICE: [usize; 2] = [11, 12];
    /// The nearest that a simple rule comes to an optimal parser.
    pub(in super::super) const GENERAL: usize = 21;
}

impl Model {
    /// The settings that may differ from the preset's, each with its least and greatest value.
    fn settings(&mut self) -> [(&mut usize, usize, usize); 11] {
        [
            (&mut self.hash_bits, 8, 17),
            (&mut self.window_bits, 9, 15),
            (&mut self.min_length, MIN_MATCH, 10),
            (&mut self.tries, 1, MAX_TRIES),
            (&mut self.nice, 4, NEVER),
            (&mut self.lazy, 4, NEVER),
            (&mut self.insert, 0, NEVER),
            (&mut self.far, 1, 8),
            (&mut self.good, 4, NEVER),
            (&mut self.margin, 1, ZLIB_MARGIN + 1),
            (&mut self.reloads, 0, 1),
        ]
    }

    /// Codes the model as its preset and the settings that differ from that, in their order.
    pub(super) fn code(mut self, channel: &mut impl Channel) -> Result<Self, Error> {
        let mut model = *PRESETS.get(channel.raw(6, self.preset)).ok_or(MISMATCH)?;
        let (real, mut settings) = (self.settings(), model.settings());
        let mut next = 0;
        loop {
            let changed = (next..real.len()).find(|&index| real[index].0 != settings[index].0);
            if channel.raw(1, changed.is_some().into()) == 0 {
                return Ok(model);
            }
            let index = channel.raw(4, changed.unwrap_or(0));
            let (setting, least, most) = settings.get_mut(index).ok_or(MISMATCH)?;
            let width = (*most - *least).ilog2() + 1;
            **setting = *least + channel.raw(width, real[index].0.saturating_sub(*least));
            if index < next || **setting > *most {
                return Err(MISMATCH);
            }
            next = index + 1;
        }
    }

    /// Whether a match may copy the first byte of the text. Most encoders cannot, because they use
    /// position 0 to mark the end of a chain.
    pub(super) fn copies_first_byte(&self) -> bool {
        self.margin == 1 || (self.family == Family::ZlibNg && self.tries == 1)
    }

    /// The style expected of the first header.
    pub(super) fn style(&self) -> Style {
        match self.family {
            Family::Zlib | Family::ZlibNg | Family::Chromium => Style::Zlib,
            Family::Miniz | Family::MinizFast => Style::Miniz,
            Family::Libdeflate => Style::Libdeflate,
            Family::Go => Style::Go,
        }
    }

    /// The tokens expected in a full block.
    pub(super) fn block_tokens(&self) -> usize {
        match self.family {
            Family::Zlib => (1 << (self.hash_bits - 1)) - 1,
            Family::ZlibNg | Family::Chromium => (1 << 14) - 1,
            Family::Go => 1 << 14,
            Family::Miniz | Family::MinizFast | Family::Libdeflate => super::MAX_PLAIN,
        }
    }
}
