//! Every useful match in a span of input, and the cheapest way through them.
//!
//! Working backwards, the cost from each position to the end is the least, over a
//! literal and every length of every match, of the step's price plus the cost from
//! where it lands. Eight lengths are priced at a time.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::prices::{Prices, STEP_BITS};
use super::token::{Histogram, Token};
use crate::codec::cpu::Cpu;
use crate::codec::deflate::chain::{ChainFinder, Match, Search};
use crate::codec::deflate::format::{MAX_MATCH, MIN_MATCH};

const LANES: usize = 8;
const STEP_MASK: i32 = (1 << STEP_BITS) - 1;

/// A span is cut short once it holds this many matches for each byte that was asked for, to limit
/// the memory.
const MATCHES_PER_BYTE: usize = 3;

/// After this many positions without a useful match, the search skips ahead to where one seems to
/// start. That gets through incompressible data quickly, and misses a few short matches.
const PATIENCE: usize = 256;

/// A match of three bytes counts as useful only within this distance. Further ones occur by chance
/// even in noise.
const NEAR: usize = 1024;

/// Inside a long repeat, a nearer copy of it is looked for after this many positions.
const RECHECK: usize = 256;

/// For the first guess, in quarter bits: what a match costs apart from its distance.
const MATCH_PRICE: i32 = 32;
/// For the first guess, in quarter bits: how much more the match at the next position must save for
/// a literal to be written first.
const PATIENT_GAIN: i32 = 8;

/// The most matches at one position.
const ROOM: usize = 256;

#[derive(Default)]
pub(super) struct Graph {
    /// The span's positions in the input. The vectors count from its start.
    pub(super) span: Range<usize>,
    /// For a match of this length or more, only its shortest and its longest lengths are priced.
    long_match: usize,
    /// The matches at each position in turn, shortest first.
    matches: Vec<Token>,
    /// Where each position's matches start.
    firsts: Vec<u32>,
    /// The cost to the end of the span. Only differences matter, so it may wrap.
    costs: Vec<i32>,
    /// The length of the cheapest step; 1 for a literal.
    steps: Vec<u16>,
}

impl Graph {
    /// Finds the matches of `span`, or of its start if there are very many. While a match
    /// with `coast` bytes to go is under way, no others are looked for.
    #[inline(always)]
    pub(super) fn build(
        &mut self,
        cpu: Cpu,
        finder: &mut ChainFinder,
        data: &[u8],
        span: Range<usize>,
        depth: u32,
        coast: usize,
    ) {
        let most_matches = span.len().max(1 << 14) * MATCHES_PER_BYTE;
        let search = Search { beat: MIN_MATCH - 1, enough: MAX_MATCH, depth };
        self.long_match = (coast + LANES).min(MAX_MATCH);
        self.firsts.resize(span.len() + 1, 0);
        let (mut longest, mut count, mut position) = (Match::default(), 0, span.start);
        let mut misses = 0;
        while position < span.end && count < most_matches {
            self.firsts[position - span.start] = count as u32;
            if self.matches.len() < count + ROOM {
                // Grow by a quarter, not double: this is most of the parser's memory.
                self.matches.reserve_exact(count / 4 + 8 * ROOM);
                self.matches.resize(self.matches.capacity(), Token::default());
            }
            let room: &mut [Token; ROOM] =
                self.matches[count..].first_chunk_mut().expect("room was just made");
            // The longest match of the last position is still a match here, one byte shorter.
            let mut carried = Match { length: longest.length.saturating_sub(1), ..longest };
            if longest.length == MAX_MATCH {
                let end = position + carried.length;
                carried.length += usize::from(data.get(end) == Some(&data[end - carried.distance]));
            }
            // Every candidate is written down, but only a longer one is kept: there is no branch.
            let mut kept = 0_u8;
            let mut offer = |found: Match, longer: bool| {
                room[usize::from(kept)] = Token::unfinished(found);
                kept = kept.wrapping_add(longer.into());
            };
            if carried.length < coast {
                longest = finder.search(cpu, data, position, search, Some(carried), &mut offer);
            } else if carried.length == MAX_MATCH && position.is_multiple_of(RECHECK) {
                longest = finder.search(cpu, data, position, search, None, &mut offer);
                if longest.length < MAX_MATCH {
                    offer(carried, true);
                    longest = carried;
                }
            } else {
                offer(carried, true);
                longest = carried;
            }
            // Only 256 matches, one of each length, would wrap the count; they are then dropped.
            count += usize::from(kept);
            position += 1;
            let is_real = longest.length + usize::from(longest.distance <= NEAR) > MIN_MATCH;
            misses = if is_real { 0 } else { misses + 1 };
            if misses >= PATIENCE {
                let likely = finder.next_likely(position, span.end);
                self.firsts[position - span.start..likely - span.start].fill(count as u32);
                position = likely;
            }
        }
        self.firsts[position - span.start] = count as u32;
        self.matches.resize(self.matches.len().max(count + 1), Token::default());
        Token::finish_all(&mut self.matches[..count]);
        self.span = span.start..position;

        // Past the end costs more than any step, so no path goes there.
        self.costs.resize(self.span.len() + 1 + MAX_MATCH + LANES, 0);
        self.costs[self.span.len()..].fill(1 << 28);
        self.costs[self.span.len()] = 0;
        self.steps.resize(self.span.len(), 0);
    }

    pub(super) fn has_matches(&self) -> bool {
        self.firsts[self.span.len()] > 0
    }

    #[inline(always)]
    fn matches_at(&self, index: usize) -> &[Token] {
        &self.matches[self.firsts[index] as usize..self.firsts[index + 1] as usize]
    }

    /// Whichever saves more of the nearest match at `index` and the longest, and how much it saves
    /// in quarter bits.
    #[inline(always)]
    fn best_saving(&self, index: usize, literal: i32) -> (Token, i32) {
        let (first, end) =
            (self.firsts[index] as usize, self.firsts[(index + 1).min(self.span.len())] as usize);
        let saving = |token: Token| {
            token.length() as i32 * literal - 2 * token.distance_symbol() as i32 - MATCH_PRICE
        };
        let (nearest, longest) = (self.matches[first], self.matches[end.saturating_sub(1)]);
        let token = select_unpredictable(saving(longest) > saving(nearest), longest, nearest);
        (token, select_unpredictable(end > first, saving(token), 0))
    }

    /// Makes a first guess at the steps by lazy parsing, as if each literal took `literal` quarter
    /// bits. Returns the counts of that parse.
    pub(super) fn guess(&mut self, data: &[u8], literal: i32) -> Histogram {
        let (mut histogram, mut index) = (Histogram::of(&[]), 0);
        while index < self.span.len() {
            let (token, saving) = self.best_saving(index, literal);
            let taken = (saving > 0)
                & (self.best_saving(index + 1, literal).1 <= saving + PATIENT_GAIN)
                & (index + token.length() <= self.span.len());
            histogram.count(select_unpredictable(
                taken,
                token,
                Token::literal(data[self.span.start + index]),
            ));
            let step = select_unpredictable(taken, token.length(), 1);
            self.steps[index] = step as u16;
            index += step;
        }
        histogram.finished()
    }

    /// Finds the cheapest step from each of `positions`. Those after them must be solved already.
    #[inline(always)]
    pub(super) fn solve(&mut self, data: &[u8], positions: Range<usize>, prices: &Prices) {
        let first = positions.start - self.span.start;
        let mut next_cost = self.costs[positions.end - self.span.start];
        let (bytes, long_match) = (&data[positions], self.long_match);
        for offset in (0..bytes.len()).rev() {
            let (index, byte) = (first + offset, bytes[offset]);
            // Prices here are relative to `next_cost`. Their low bits hold the length of the step,
            // which for a literal is 1.
            let mut best = prices.litlen[usize::from(byte)] + 1;
            let matches = self.matches_at(index);
            if !matches.is_empty() {
                let costs = &self.costs[index..index + MAX_MATCH + LANES];
                let mut lanes = [best; LANES];
                let mut from = MIN_MATCH;
                for token in matches {
                    let (length, base) = (
                        token.length(),
                        prices.distance[token.distance_symbol()].wrapping_sub(next_cost),
                    );
                    loop {
                        let (costs, steps) =
                            (&costs[from..from + LANES], &prices.length[from..from + LANES]);
                        for lane in 0..LANES {
                            let price = costs[lane].wrapping_add(steps[lane]).wrapping_add(base);
                            let fits = steps[lane] & STEP_MASK <= length as i32;
                            lanes[lane] = lanes[lane].min(if fits { price } else { i32::MAX });
                        }
                        if from + LANES > length {
                            break;
                        }
                        // In a long match, the middle lengths offer little that the longest lack.
                        let longest = length.saturating_sub(2 * LANES - 1);
                        from = (from + LANES).max(if length >= long_match { longest } else { 0 });
                    }
                }
                for lane in &lanes {
                    best = best.min(*lane);
                }
            }
            next_cost = next_cost.wrapping_add(best & !STEP_MASK);
            self.costs[index] = next_cost;
            self.steps[index] = (best & STEP_MASK) as u16;
        }
    }

    /// Appends up to `count` tokens of the chosen path from `position`, and returns where they end.
    #[inline(always)]
    pub(super) fn follow(
        &self,
        data: &[u8],
        mut position: usize,
        count: usize,
        tokens: &mut Vec<Token>,
    ) -> usize {
        for _ in 0..count {
            let index = position - self.span.start;
            let Some(&step) = self.steps.get(index) else { break };
            let step = usize::from(step);
            // The nearest match that is long enough is mostly one of the first three, and
            // is found without a branch. For a literal the result is junk, and is not used.
            let too_short = |at: usize| self.matches[at].length() < step;
            let mut at = self.firsts[index] as usize;
            at += usize::from(too_short(at));
            at += usize::from(too_short(at));
            while too_short(at) {
                at += 1;
            }
            let copy = self.matches[at].with_length(step.max(MIN_MATCH));
            tokens.push(select_unpredictable(step > 1, copy, Token::literal(data[position])));
            position += step;
        }
        position
    }
}
