//! The match finder of levels 2 and below: one table, and the first match that it gives.

use super::model::{Model, Release};
use super::scan::{Scan, Slots};

/// Positions are tried in pairs, which move one further apart after each so many bytes without a match.
const SPEEDS_UP_AFTER: usize = 128;

#[inline(always)]
pub(super) fn find<const SEAM: bool>(
    mut scan: Scan<'_, SEAM>,
    mut slots: Slots<'_>,
    model: &Model,
) {
    let (step, mut at) = (model.effort.max(1) as usize + 1, scan.begin());
    let is_pipelined = model.release >= if SEAM { Release::V154 } else { Release::V151 };
    if SEAM {
        at = scan.anchor;
        if is_pipelined {
            scan.forget_beyond((at - scan.low).saturating_sub(1));
        }
    }
    let is_sparing = !SEAM && model.release >= Release::V154;
    loop {
        let tried = match (is_pipelined, SEAM) {
            (true, _) => next_match(&mut scan, &mut slots, at, (step, is_sparing)),
            (false, false) => next_match_of_pairs(&mut scan, &mut slots, at, step),
            (false, true) => next_match_of_singles(&mut scan, &mut slots, at, step - 1),
        };
        let Some(tried) = tried else { return };
        at = scan.anchor;
        if at <= scan.limit() {
            slots.put(scan.word(tried + 2), tried + 2);
            slots.put(scan.word(at - 2), at - 2);
        }
        while at <= scan.limit() && scan.push_second(if is_pipelined { 0 } else { scan.low }) {
            slots.put(scan.word(at), at);
            at = scan.anchor;
        }
    }
}

/// Adds the next match from `at` on, and gives the last position that was tried.
#[inline(always)]
fn next_match<const SEAM: bool>(
    scan: &mut Scan<'_, SEAM>,
    slots: &mut Slots<'_>,
    mut at: usize,
    (mut step, is_sparing): (usize, bool),
) -> Option<usize> {
    let (lowest, mut next, mut faster_at) = (scan.low.max(1), at + step, at + SPEEDS_UP_AFTER);
    while next + 1 < scan.limit() {
        let (word, second) = (scan.word(at), scan.word(at + 1));
        let from = slots.put(word, at);
        if scan.repeats(next, 0, 0) && !(SEAM && next - scan.recent[0] == scan.bounds.seam) {
            push_repeat_near(scan, next);
            slots.put(second, at + 1);
            return Some(at);
        }
        let second_from = slots.put(second, at + 1);
        if scan.has_half(from, lowest, word) {
            scan.push_match(at, from, scan.length(at, from, 4));
            return Some(at);
        }
        if scan.has_half(second_from, lowest, second) {
            scan.push_match(at + 1, second_from, scan.length(at + 1, second_from, 4));
            if if is_sparing { step <= 4 } else { next < scan.anchor } {
                slots.put(scan.word(next), next);
            }
            return Some(at + 1);
        }
        (at, next) = (next, next + step);
        if next >= faster_at {
            (step, faster_at) = (step + 1, faster_at + SPEEDS_UP_AFTER);
        }
    }
    None
}

/// As [`next_match`], up to release 1.5.0.
#[inline(always)]
fn next_match_of_pairs<const SEAM: bool>(
    scan: &mut Scan<'_, SEAM>,
    slots: &mut Slots<'_>,
    mut at: usize,
    step: usize,
) -> Option<usize> {
    while at + 1 < scan.limit() {
        let (word, second) = (scan.word(at), scan.word(at + 1));
        let second_from = slots.get(second);
        let from = slots.put(word, at);
        slots.put(second, at + 1);
        if scan.repeats(at + 2, 0, 0) {
            push_repeat_near(scan, at + 2);
        } else if scan.has_half(from, scan.low + 1, word) {
            scan.push_match(at, from, scan.length(at, from, 4));
        } else if scan.has_half(second_from, scan.low + 1, second) {
            scan.push_match(at + 1, second_from, scan.length(at + 1, second_from, 4));
        } else {
            at += (at - scan.anchor) / SPEEDS_UP_AFTER + step;
            continue;
        }
        return Some(at);
    }
    None
}

/// As [`next_match`], with a seam and up to release 1.5.2.
#[inline(always)]
fn next_match_of_singles<const SEAM: bool>(
    scan: &mut Scan<'_, SEAM>,
    slots: &mut Slots<'_>,
    mut at: usize,
    step: usize,
) -> Option<usize> {
    while at < scan.limit() {
        let word = scan.word(at);
        let from = slots.put(word, at);
        if scan.repeats(at + 1, 0, scan.low) {
            scan.push_repeat(at + 1);
        } else if scan.has_half(from, scan.low.max(1), word) {
            scan.push_match(at, from, scan.length(at, from, 4));
        } else {
            at += (at - scan.anchor) / (2 * SPEEDS_UP_AFTER) + step;
            continue;
        }
        return Some(at);
    }
    None
}

/// Adds the match at the latest distance that was found at `at`, and may start one byte earlier.
#[inline(always)]
fn push_repeat_near<const SEAM: bool>(scan: &mut Scan<'_, SEAM>, at: usize) {
    let is_longer = scan.text[at - 1] == scan.text[at - 1 - scan.recent[0]];
    scan.push_repeat(at - usize::from(is_longer));
}
