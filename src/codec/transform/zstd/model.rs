//! The settings of the encoder that is taken to have written a frame.

use std::ops::RangeInclusive;

use super::frame::{MAX_BLOCK, MAX_WINDOW_LOG};
use crate::codec::{Parsed, require};

/// How matches are found, by the names that zstd gives its strategies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Strategy {
    Fast,
    DoubleFast,
    Greedy,
    Lazy,
    Lazy2,
    /// No sequences are predicted, so each is a miss.
    Unknown,
}

/// The releases in which the reference encoder changed what it writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Release {
    V150,
    V151,
    V154,
    V155,
    V157,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Model {
    pub strategy: Strategy,
    pub release: Release,
    pub window_log: u32,
    /// The bits that index the first table of positions, and the second.
    pub hash_log: u32,
    pub chain_log: u32,
    /// The bytes that are hashed.
    pub min_match: u32,
    /// For [`Strategy::Fast`], how far below 0 the level is. For the greedy and lazy ones, a search
    /// tries 2 to this power of places.
    pub effort: u32,
    /// Whether the text came through the ring buffer of a single-threaded stream.
    pub is_streamed: bool,
    /// Whether misses are told by their place in [chains](super::chains), which is smaller and slower.
    pub has_chains: bool,
}

/// The widths of the fields in a model's 32 bits, lowest first.
const WIDTHS: [u32; 9] = [3, 3, 5, 5, 5, 2, 7, 1, 1];
const TABLE_LOGS: RangeInclusive<u32> = 6..=24;
const MAX_SEARCH_LOG: u32 = 8;

impl Model {
    pub(super) fn to_word(self) -> u32 {
        let fields = [
            self.strategy as u32,
            self.release as u32,
            self.window_log,
            self.hash_log,
            self.chain_log,
            self.min_match - 4,
            self.effort,
            self.is_streamed.into(),
            self.has_chains.into(),
        ];
        fields.into_iter().zip(WIDTHS).rev().fold(0, |word, (field, width)| word << width | field)
    }

    /// The model in `word`, which must suit a frame with `len` bytes of text.
    pub(super) fn from_word(mut word: u32, len: usize) -> Parsed<Model> {
        use Release::{V150, V151, V154, V155, V157};
        use Strategy::{DoubleFast, Fast, Greedy, Lazy, Lazy2, Unknown};
        const INVALID: &str = "the corrections name an unknown zstd encoder";
        let [
            strategy,
            release,
            window_log,
            hash_log,
            chain_log,
            min_match,
            effort,
            streamed,
            chains,
        ] = WIDTHS.map(|width| {
            let field = word % (1 << width);
            word >>= width;
            field
        });
        require(strategy <= Unknown as u32 && release <= V157 as u32, INVALID)?;
        let model = Model {
            strategy: [Fast, DoubleFast, Greedy, Lazy, Lazy2, Unknown][strategy as usize],
            release: [V150, V151, V154, V155, V157][release as usize],
            window_log,
            hash_log,
            chain_log,
            min_match: min_match + 4,
            effort,
            is_streamed: streamed == 1,
            has_chains: chains == 1,
        };
        require(model.suits(len), INVALID).map(|()| model)
    }

    /// Whether the settings are within their limits for a frame with `len` bytes of text. A short
    /// text may not have huge tables, since clearing them would take far longer than using them.
    pub(super) fn suits(&self, len: usize) -> bool {
        (10..=MAX_WINDOW_LOG).contains(&self.window_log)
            && TABLE_LOGS.contains(&self.hash_log)
            && TABLE_LOGS.contains(&self.chain_log)
            && (self.strategy == Strategy::Fast || self.effort <= MAX_SEARCH_LOG)
            && self.largest_table() <= len.saturating_mul(256).max(1 << 20)
    }

    /// The least text in a job that is not the last of its frame, for the same reason.
    pub(super) fn shortest_job(&self) -> usize {
        self.largest_table().div_ceil(256)
    }

    pub(super) fn largest_table(&self) -> usize {
        1 << self.hash_log.max(self.chain_log)
    }

    pub(super) fn window(&self) -> usize {
        1 << self.window_log
    }

    /// The bytes in a full block.
    pub(super) fn block(&self) -> usize {
        self.window().min(MAX_BLOCK)
    }
}
