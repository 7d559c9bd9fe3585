//! Picks the matches that make the smallest delta once it is compressed.
//!
//! A copy's bytes are close to random and hardly compress, while literal text
//! does, so the price of a literal decides how short a copy may be. Given that
//! price, the cheapest cover is a shortest path through the matches.

use std::ops::Range;

use super::price::BYTE;
use super::search::Match;

/// How many overlapping matches a copy may directly follow. More is slower and hardly smaller.
const OVERLAPS: usize = 6;

const NONE: u32 = u32::MAX;

/// The cheapest way to cover the target up to the end of one match, with a copy from that match
/// last.
#[derive(Clone, Copy)]
struct Route {
    cost: i64,
    /// The match that the copy before comes from, or `NONE`.
    previous: u32,
}

/// What the parts of a delta cost.
pub(super) trait Prices {
    /// The price of inserting the target from offset 0 to `end`.
    fn literals(&self, end: usize) -> i64;
    /// The price of beginning an insert.
    fn insert(&self) -> i64;
    fn copy(&self, from: usize, len: usize) -> i64;
}

/// One price for every literal, and a whole byte for each byte of an instruction.
struct Flat(i64);

impl Prices for Flat {
    #[inline]
    fn literals(&self, end: usize) -> i64 {
        self.0 * end as i64
    }

    #[inline]
    fn insert(&self) -> i64 {
        BYTE.into()
    }

    #[inline]
    fn copy(&self, from: usize, len: usize) -> i64 {
        copy_price(from, len)
    }
}

/// Space for choosing, kept between choices to spare allocation.
#[derive(Default)]
pub(super) struct Selection {
    routes: Vec<Route>,
    /// The chosen copies, in order and without overlap.
    pub copies: Vec<Match>,
}

impl Selection {
    /// Chooses the copies for `window` when each literal has the price `literal`. Leaves them in
    /// `copies`, and returns the total price.
    pub(super) fn choose(&mut self, matches: &[Match], window: Range<usize>, literal: u32) -> u64 {
        self.choose_by(matches, window, &Flat(literal.into()))
    }

    /// As [`Selection::choose`], at any prices.
    pub(super) fn choose_by(
        &mut self,
        matches: &[Match],
        window: Range<usize>,
        prices: &impl Prices,
    ) -> u64 {
        let insert = prices.insert();
        // `open` is the best route after which to start an insert, among the matches before
        // `opened`. Its cost has the price of the literals up to its end taken off, so that adding
        // the literals up to any later offset gives the full cost there.
        let mut open = Route { cost: -prices.literals(window.start), previous: NONE };
        let mut opened = 0;
        self.routes.clear();
        for (place, found) in matches.iter().enumerate() {
            while matches[opened].end < found.start {
                open = self.better_start(open, opened, matches, prices);
                opened += 1;
            }
            // Either the copy follows an insert ...
            let lead = if found.start == window.start { 0 } else { insert };
            let cost = open.cost + prices.literals(found.start) + lead;
            let mut best = Route { cost: cost + prices.copy(found.from, found.len()), ..open };
            // ... or it directly follows the copy of a match that overlaps it.
            let first = opened.max(place.saturating_sub(OVERLAPS));
            for (before, earlier) in (first..).zip(&matches[first..place]) {
                let rest = after(*found, earlier.end);
                let cost = self.routes[before].cost + prices.copy(rest.from, rest.len());
                if cost < best.cost {
                    best = Route { cost, previous: before as u32 };
                }
            }
            self.routes.push(best);
        }
        let ends_in_copy = matches.last().is_some_and(|last| last.end == window.end);
        for place in opened..matches.len() - usize::from(ends_in_copy) {
            open = self.better_start(open, place, matches, prices);
        }
        let mut last = Route { cost: open.cost + prices.literals(window.end) + insert, ..open };
        if let Some(route) =
            self.routes.last().filter(|route| ends_in_copy && route.cost <= last.cost)
        {
            last = Route { cost: route.cost, previous: matches.len() as u32 - 1 };
        }
        self.trace(matches, last.previous);
        last.cost as u64
    }

    /// The better of two routes after which to start an insert: `open`, or the one that ends with
    /// the match at `place`.
    fn better_start(
        &self,
        open: Route,
        place: usize,
        matches: &[Match],
        prices: &impl Prices,
    ) -> Route {
        let cost = self.routes[place].cost - prices.literals(matches[place].end);
        if cost < open.cost { Route { cost, previous: place as u32 } } else { open }
    }

    /// Fills `copies` by following the routes back from the match at `place`.
    fn trace(&mut self, matches: &[Match], mut place: u32) {
        self.copies.clear();
        while let Some(&found) = matches.get(place as usize) {
            place = self.routes[place as usize].previous;
            self.copies.push(after(found, matches.get(place as usize).map_or(0, |m| m.end)));
        }
        self.copies.reverse();
        for next in 1..self.copies.len() {
            let Ok([left, right]) = self.copies.get_disjoint_mut([next - 1, next]) else {
                continue;
            };
            let whole = matches[matches.partition_point(|m| m.end < right.end)];
            shift_boundary(left, right, whole.start);
        }
    }
}

/// Where two adjacent copies could meet at any offset from `earliest` on, moves the boundary so
/// that a byte of an offset or a size becomes zero. Git's format leaves such bytes out.
fn shift_boundary(left: &mut Match, right: &mut Match, earliest: usize) {
    if left.end != right.start {
        return;
    }
    let room = right.start - earliest.max(left.start + 1).min(right.start);
    let price = |back: usize| {
        copy_price(left.from, left.len() - back) + copy_price(right.from - back, right.len() + back)
    };
    let rounded = [0, right.from & 0xff, left.len() & 0xff, right.len().wrapping_neg() & 0xff];
    let back = rounded.into_iter().filter(|&back| back <= room).min_by_key(|&back| price(back));
    let back = back.unwrap_or(0);
    left.end -= back;
    right.start -= back;
    right.from -= back;
}

/// The part of a match from `offset` on.
pub(super) fn after(found: Match, offset: usize) -> Match {
    let skip = offset.saturating_sub(found.start);
    Match { start: found.start + skip, from: found.from + skip, ..found }
}

#[inline]
fn copy_price(from: usize, len: usize) -> i64 {
    let fields = (from as u64 | (len as u64) << 32).to_le_bytes();
    i64::from(BYTE) * (1 + fields.iter().filter(|&&byte| byte != 0).count() as i64)
}
