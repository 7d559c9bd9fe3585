//! The match finder of levels 3 and 4: one table for matches of eight bytes, and one for short ones.

use super::model::Release;
use super::scan::{Scan, Slots};

/// The step between positions grows by one after each so many bytes without a match.
const SPEEDS_UP_AFTER: usize = 256;

pub(super) struct Tables<'s> {
    pub long: Slots<'s>,
    pub short: Slots<'s>,
}

#[inline(always)]
pub(super) fn find<const SEAM: bool>(
    mut scan: Scan<'_, SEAM>,
    mut tables: Tables,
    release: Release,
) {
    let mut at = if SEAM { scan.anchor } else { scan.begin() };
    loop {
        let tried = match SEAM || release == Release::V150 {
            true => next_match_plainly(&mut scan, &mut tables, at),
            false => next_match(&mut scan, &mut tables, at, release >= Release::V157),
        };
        let Some(tried) = tried else { return };
        at = scan.anchor;
        if at <= scan.limit() {
            tables.put(scan.word(tried + 2), tried + 2);
            tables.long.put(scan.word(at - 2), at - 2);
            tables.short.put(scan.word(at - 1), at - 1);
        }
        while at <= scan.limit() && scan.push_second(scan.low) {
            tables.put(scan.word(at), at);
            at = scan.anchor;
        }
    }
}

impl Tables<'_> {
    /// Enters a position in both tables, and gives the long and the short one that it replaces.
    #[inline(always)]
    pub(super) fn put(&mut self, word: u64, at: usize) -> (usize, usize) {
        (self.long.put(word, at), self.short.put(word, at))
    }
}

/// Adds the next match from `at` on, and gives the last position that was tried. If it `compares`,
/// a short match gives way to a long one at the next position only if that is longer.
#[inline(always)]
fn next_match<const SEAM: bool>(
    scan: &mut Scan<'_, SEAM>,
    tables: &mut Tables,
    mut at: usize,
    compares: bool,
) -> Option<usize> {
    let lowest = (scan.low + usize::from(!compares)).max(1);
    let (mut step, mut faster_at) = (1, at + SPEEDS_UP_AFTER);
    while at + step <= scan.limit() {
        let (word, next) = (scan.word(at), at + step);
        let (long, short) = tables.put(word, at);
        if scan.repeats(at + 1, 0, 0) {
            scan.push_repeat(at + 1);
            return Some(at);
        }
        let next_word = scan.word(next);
        let next_long = tables.long.get(next_word);
        if scan.has_word(long, lowest, word) {
            scan.push_match(at, long, scan.length(at, long, 8));
        } else if scan.has_half(short, lowest, word) {
            let mut best = (at, short, scan.length(at, short, 4));
            if scan.has_word(next_long, scan.low + 1, next_word) {
                let length = scan.length(next, next_long, 8);
                if length > best.2 || !compares {
                    best = (next, next_long, length);
                }
            }
            scan.push_match(best.0, best.1, best.2);
        } else {
            if next >= faster_at {
                (step, faster_at) = (step + 1, faster_at + SPEEDS_UP_AFTER);
            }
            at = next;
            continue;
        }
        if step < 4 {
            tables.long.put(next_word, next);
        }
        return Some(at);
    }
    None
}

/// As [`next_match`], with a seam or up to release 1.5.0.
#[inline(always)]
fn next_match_plainly<const SEAM: bool>(
    scan: &mut Scan<'_, SEAM>,
    tables: &mut Tables,
    mut at: usize,
) -> Option<usize> {
    let lowest = scan.low + 1;
    while at < scan.limit() {
        let word = scan.word(at);
        let (long, short) = tables.put(word, at);
        if scan.repeats(at + 1, 0, scan.low) {
            scan.push_repeat(at + 1);
        } else if scan.has_word(long, lowest, word) {
            scan.push_match(at, long, scan.length(at, long, 8));
        } else if scan.has_half(short, lowest, word) {
            let next_word = scan.word(at + 1);
            let long = tables.long.put(next_word, at + 1);
            match scan.has_word(long, lowest, next_word) {
                true => scan.push_match(at + 1, long, scan.length(at + 1, long, 8)),
                false => scan.push_match(at, short, scan.length(at, short, 4)),
            }
        } else {
            at += (at - scan.anchor) / SPEEDS_UP_AFTER + 1;
            continue;
        }
        return Some(at);
    }
    None
}
