//! The match finders of levels 5 to 12, which take the longest of several matches. The lazy ones
//! put a match off if one of the next positions has a better one.

use super::block::REPEATS;
use super::model::{Model, Release, Strategy};
use super::places::Places;
use super::scan::Scan;
use crate::codec::bits::word_at;
use crate::codec::cpu::prefetch;

/// The step between positions grows by one after each so many bytes without a match.
const SPEEDS_UP_AFTER: usize = 256;
/// Since 1.5.5, the positions that a longer step passes over are not entered.
const LONGEST_THOROUGH_STEP: usize = 8;
/// Of a longer stretch that is waiting to be entered, only the ends are.
const LONGEST_ENTERED: usize = 384;
/// The row of a position is fetched from memory this many positions before it is needed.
const PREPARED_AHEAD: usize = 8;

pub(super) struct Lazy {
    pub places: Places,
    /// The first position that has not been entered or passed over.
    pub entered: usize,
    is_skipping: bool,
    /// Room for the places of one search.
    found: Vec<u32>,
}

#[derive(Clone, Copy)]
struct Match {
    at: usize,
    /// As in a sequence: 1 for the latest distance.
    offset: usize,
    length: usize,
}

impl Match {
    #[inline(always)]
    fn worth(self, per_byte: isize) -> isize {
        per_byte * self.length as isize - self.offset.ilog2() as isize
    }
}

impl Lazy {
    pub(super) fn new(model: &Model) -> Lazy {
        let found = vec![0; 1 << model.effort];
        Lazy { places: Places::new(model), entered: 0, is_skipping: false, found }
    }

    /// Enters the lead of a job, which is `text` from `floor` on.
    pub(super) fn enter_lead(&mut self, text: &[u8], floor: usize) {
        (floor..text.len().saturating_sub(8))
            .for_each(|at| self.places.insert(word_at(text, at), at));
        self.entered = text.len();
    }

    #[inline(always)]
    pub(super) fn find<const SEAM: bool>(&mut self, mut scan: Scan<'_, SEAM>, model: &Model) {
        self.entered = self.entered.max(scan.bounds.seam);
        if let Some(excess) = (scan.anchor - self.entered).checked_sub(LONGEST_ENTERED + 1) {
            self.entered = scan.anchor - (excess + 1).min(LONGEST_ENTERED / 2);
        }
        self.is_skipping = false;
        let spare = if matches!(self.places, Places::Rows(_)) { 8 } else { 0 };
        let (limit, mut at) = (scan.limit().saturating_sub(spare), scan.begin());
        while at < limit {
            let mut best = repeat(&scan, at + 1);
            if best.is_none() || model.strategy != Strategy::Greedy {
                let found = self.search(&scan, at);
                best = found.filter(|it| best.is_none_or(|best| it.length > best.length)).or(best);
            }
            let Some(mut best) = best else {
                let step = (at - scan.anchor) / SPEEDS_UP_AFTER + 1;
                self.is_skipping = model.release >= Release::V155
                    && step > LONGEST_THOROUGH_STEP + usize::from(SEAM);
                at += step;
                continue;
            };
            let (depth, mut waited) = (model.strategy as usize - Strategy::Greedy as usize, 0);
            while waited < depth && at < limit {
                at += 1;
                let (per_byte, margin) = [(3, 4), (4, 7)][waited];
                let is_better = |it: &Match| it.worth(per_byte) > best.worth(per_byte) + 1;
                best = repeat(&scan, at).filter(is_better).unwrap_or(best);
                match self.search(&scan, at).filter(|it| it.worth(4) > best.worth(4) + margin) {
                    Some(better) => (best, waited) = (better, 0),
                    None => waited += 1,
                }
            }
            match best.offset {
                1 => scan.push_repeat(best.at),
                offset => {
                    scan.push_match(best.at, best.at + REPEATS as usize - offset, best.length)
                }
            }
            self.is_skipping = false;
            while scan.anchor <= limit && scan.push_second(scan.bounds.low(scan.anchor)) {}
            at = scan.anchor;
        }
    }

    /// The longest match at `at`, and of those the nearest.
    #[inline(always)]
    fn search<const SEAM: bool>(&mut self, scan: &Scan<'_, SEAM>, at: usize) -> Option<Match> {
        self.enter_up_to(scan, at);
        let (word, lowest) = (scan.word(at), scan.bounds.low(at));
        let count = self.places.find(word, at, lowest, &mut self.found);
        self.found[..count].iter().for_each(|&from| prefetch(scan.text, from as usize));
        if let Places::Rows(_) = self.places {
            self.enter(scan, at);
            self.entered = at + 1;
        }
        let mut best = Match { at, offset: 0, length: 3 };
        for from in self.found[..count].iter().map(|&from| from as usize) {
            if scan.half(from + best.length - 3) == scan.half(at + best.length - 3) {
                let length = scan.length(at, from, 0);
                if length > best.length {
                    best = Match { at, offset: at - from + REPEATS as usize, length };
                    if at + length == scan.text.len() {
                        break;
                    }
                }
            }
        }
        (best.offset > 0).then_some(best)
    }

    #[inline(always)]
    fn enter_up_to<const SEAM: bool>(&mut self, scan: &Scan<'_, SEAM>, at: usize) {
        let from = std::mem::replace(&mut self.entered, at);
        let (first, last) = match self.places {
            Places::Chain(_) if self.is_skipping => (at.min(from + 1), at),
            Places::Rows(_) if self.is_skipping => (from, at),
            Places::Rows(_) if at - from > LONGEST_ENTERED => (from + 96, at - 32),
            _ => (at, at),
        };
        for part in [from..first, last..at] {
            for at in part {
                self.enter(scan, at);
            }
        }
    }

    #[inline(always)]
    fn enter<const SEAM: bool>(&mut self, scan: &Scan<'_, SEAM>, at: usize) {
        self.places.prepare(word_at(scan.text, at + PREPARED_AHEAD));
        self.places.insert(scan.word(at), at);
    }
}

/// The match at `at` with the latest distance, if there is one.
#[inline(always)]
fn repeat<const SEAM: bool>(scan: &Scan<'_, SEAM>, at: usize) -> Option<Match> {
    if !scan.repeats(at, 0, scan.bounds.low(at)) {
        return None;
    }
    Some(Match { at, offset: 1, length: scan.length(at, at - scan.recent[0], 4) })
}
