//! The settings of zstd's levels, which are the models that are tried on a frame.

use super::frame::Frame;
use super::model::Release::{V150, V151, V154, V155, V157};
use super::model::Strategy::{DoubleFast, Fast, Greedy, Lazy, Lazy2, Unknown};
use super::model::{Model, Release, Strategy};

/// A strategy, the bits of the window, of the two tables and of a search, and the bytes hashed.
type Settings = (Strategy, [u32; 5]);

/// For texts up to each size: the settings of the levels below 0, and of each level from 1 on.
#[rustfmt::skip]
const LEVELS: [(usize, &[Settings]); 4] = [
    (16 << 10, &[
        (Fast, [14, 13, 12, 0, 5]), (Fast, [14, 15, 14, 0, 5]), (Fast, [14, 15, 14, 0, 4]),
        (DoubleFast, [14, 15, 14, 0, 4]), (Greedy, [14, 14, 14, 4, 4]), (Lazy, [14, 14, 14, 3, 4]),
        (Lazy2, [14, 14, 14, 4, 4]), (Lazy2, [14, 14, 14, 6, 4]), (Lazy2, [14, 14, 14, 8, 4]),
    ]),
    (128 << 10, &[
        (Fast, [17, 12, 12, 0, 5]), (Fast, [17, 13, 12, 0, 6]), (Fast, [17, 15, 13, 0, 5]),
        (DoubleFast, [17, 16, 15, 0, 5]), (DoubleFast, [17, 17, 17, 0, 4]),
        (Greedy, [17, 17, 16, 3, 4]), (Lazy, [17, 17, 16, 3, 4]), (Lazy2, [17, 17, 16, 3, 4]),
        (Lazy2, [17, 17, 16, 4, 4]), (Lazy2, [17, 17, 16, 5, 4]), (Lazy2, [17, 17, 16, 6, 4]),
    ]),
    (256 << 10, &[
        (Fast, [18, 13, 12, 0, 5]), (Fast, [18, 14, 13, 0, 6]), (DoubleFast, [18, 14, 14, 0, 5]),
        (DoubleFast, [18, 16, 16, 0, 4]), (Greedy, [18, 17, 16, 3, 5]), (Greedy, [18, 18, 17, 5, 5]),
        (Lazy, [18, 19, 18, 3, 5]), (Lazy, [18, 19, 18, 4, 4]), (Lazy2, [18, 19, 18, 4, 4]),
        (Lazy2, [18, 19, 18, 5, 4]), (Lazy2, [18, 19, 18, 6, 4]),
    ]),
    (usize::MAX, &[
        (Fast, [19, 13, 12, 0, 6]), (Fast, [19, 14, 13, 0, 7]), (Fast, [20, 16, 15, 0, 6]),
        (DoubleFast, [21, 17, 16, 0, 5]), (DoubleFast, [21, 18, 18, 0, 5]),
        (Greedy, [21, 19, 18, 3, 5]), (Lazy, [21, 19, 18, 3, 5]), (Lazy, [21, 20, 19, 4, 5]),
        (Lazy2, [21, 20, 19, 4, 5]), (Lazy2, [22, 21, 20, 4, 5]), (Lazy2, [22, 22, 21, 5, 5]),
        (Lazy2, [22, 22, 21, 6, 5]), (Lazy2, [22, 23, 22, 6, 5]),
    ]),
];

/// The levels that are tried, the commonest first.
const ORDER: [i32; 19] = [3, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, -1, -2, -3, -4, -5, -7, -10];
/// A level with larger tables is tried only if the frame has that level's own window.
const SMALL_TABLE: usize = 1 << 20;

/// The bits of the window that a model of this frame has.
fn window_log(frame: &Frame<'_>) -> u32 {
    frame.window().next_power_of_two().ilog2().max(10)
}

/// The models that may have written a frame with `len` bytes of text, the likeliest first.
pub(super) fn models(frame: &Frame<'_>, len: usize) -> Vec<Model> {
    // An encoder may know the size and not state it.
    let sizes = [Some(len), None].into_iter().take(if frame.size.is_some() { 1 } else { 2 });
    let all =
        ORDER.into_iter().flat_map(|level| sizes.clone().filter_map(move |it| model(level, it)));
    let window_log = window_log(frame);
    let (usual, other): (Vec<_>, Vec<_>) = all.partition(|model| model.window_log == window_log);
    let other = other.into_iter().filter(|model| model.largest_table() <= SMALL_TABLE);
    let mut models = Vec::new();
    for model in usual.into_iter().chain(other) {
        for &release in releases(model.strategy) {
            let model = Model { window_log, release, ..model };
            if model.suits(len) && !models.contains(&model) {
                models.push(model);
            }
        }
    }
    models
}

/// The model that predicts no sequences.
pub(super) fn unknown(frame: &Frame<'_>) -> Model {
    Model {
        strategy: Unknown,
        release: V157,
        window_log: window_log(frame),
        hash_log: 6,
        chain_log: 6,
        min_match: 4,
        effort: 0,
        is_streamed: false,
        has_chains: false,
    }
}

/// One release for each way in which a strategy has worked.
fn releases(strategy: Strategy) -> &'static [Release] {
    match strategy {
        Fast => &[V157, V151, V150],
        DoubleFast => &[V157, V155, V150],
        _ => &[V157, V154],
    }
}

/// The model of a level, for an encoder that may know the `size` of the text.
fn model(level: i32, size: Option<usize>) -> Option<Model> {
    let (_, levels) = LEVELS.iter().find(|(most, _)| size.unwrap_or(usize::MAX) <= *most)?;
    let &(strategy, [window_log, hash_log, chain_log, search_log, min_match]) =
        levels.get(level.max(0) as usize)?;
    let needed = size.map_or(window_log, |size| size.max(64).next_power_of_two().ilog2());
    let window_log = window_log.min(needed);
    Some(Model {
        strategy,
        release: V157,
        window_log: window_log.max(10),
        hash_log: hash_log.min(window_log + 1),
        chain_log: chain_log.min(window_log),
        min_match,
        effort: if level < 0 { level.unsigned_abs() } else { search_log },
        is_streamed: false,
        has_chains: false,
    })
}
