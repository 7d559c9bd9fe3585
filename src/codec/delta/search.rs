//! Finds where a target repeats its base, in three steps. Each costs more for a byte than the last,
//! and looks only at what the last left unmatched.
//!
//! 1. The common prefix and suffix are trimmed.
//! 2. A sparse index with long keys finds the large unchanged stretches, the *anchors*.
//! 3. What is left is looked up by short keys. The parts of the base that lie between the anchors
//!    hold the old text of each change, so they are indexed densely. The rest is only sampled.
//!
//! Matches are extended both ways and may overlap; `select` picks among them.

use std::ops::Range;

use super::filter::Filter;
use super::index::Index;
use super::instruction::REACH;
use super::key::{Key, LongKey, ShortKey};
use super::price::tier;
use crate::codec::compare::{common_prefix, common_suffix};

/// Pairs of a number of unmatched bytes, and the length of the short key from that number on. The
/// more literals a delta has, the better they compress, and the longer a copy must be to pay. A
/// longer key finds fewer copies that do not.
const SHORT_KEYS: [(usize, usize); 3] = [(0, 5), (150, 6), (1000, 8)];

/// Pairs of a size of the base's changed parts, and the distance between their indexed positions
/// from that size on.
const LOCAL_STRIDES: [(usize, usize); 3] = [(0, 1), (2 << 10, 2), (4 << 10, 4)];

/// A [`Filter`] pays if at least this many positions of the base would be indexed for each key that
/// is looked up.
const FILTER_FROM: usize = 4;

/// The least distance between long keys. Any match of key plus stride bytes is found.
const LONG_STRIDE: usize = 32;
/// Positions tried for each long key.
const LONG_CHAIN: usize = 6;
/// Most positions in the long index, at 12 bytes each. Larger bases get a wider stride.
const LONG_POSITIONS: usize = 1 << 21;
/// The least distance between short keys outside the changed parts. Indexing is most of a search.
const SHORT_STRIDE: usize = 3;
/// Most positions in the short index, from each of its two sources.
const SHORT_POSITIONS: usize = 1 << 16;
/// A large base that has changed much gets more positions, up to this many, with the aim of one in
/// every `CHANGED_STRIDE` bytes. That is Git's spacing, and it finds moved records that are too
/// short for step 2.
const CHANGED_POSITIONS: usize = 1 << 19;
const CHANGED_STRIDE: usize = 16;
/// Bases smaller than this skip step 2 and have every position indexed.
const SMALL_BASE: usize = 1024;

/// `target[start..end]` equals the base from `from` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Match {
    pub start: usize,
    pub end: usize,
    pub from: usize,
}

impl Match {
    pub(crate) fn len(&self) -> usize {
        self.end - self.start
    }
}

/// How hard to look for short matches.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Thoroughness {
    /// Positions tried for each key.
    pub chain: usize,
    /// How many positions of the base may be indexed for each byte of the target that is still
    /// unmatched. With 0, short matches are looked for only in a small base.
    pub positions_per_byte: usize,
    /// Whether every position may be indexed, by the shortest key, however much has changed.
    pub exhaustive: bool,
}

/// The indexes and matches of a search, kept between searches to spare allocation.
#[derive(Default)]
pub(super) struct Search {
    long: Index<LongKey>,
    short: Index<ShortKey>,
    filter: Filter,
    /// The matches found so far. Both their starts and their ends increase, so none contains
    /// another.
    pub matches: Vec<Match>,
    /// The matches of steps 1 and 2.
    anchors: Vec<Match>,
    prefix: usize,
    suffix: usize,
    has_long_index: bool,
    /// The base offset less the target offset, for the last long match. The next match often
    /// continues at the same difference.
    diagonal: usize,
}

/// The part of a base that copies can reach.
pub(super) fn reachable(base: &[u8]) -> &[u8] {
    &base[..(base.len() as u64).min(REACH - 1) as usize]
}

impl Search {
    /// Starts on a pair. Follow with [`Search::find_long`] and [`Search::find_short`]
    /// for each window of the target in turn.
    pub(super) fn start(&mut self, base: &[u8], target: &[u8]) {
        self.prefix = common_prefix(base, target);
        self.suffix = common_suffix(&base[self.prefix..], &target[self.prefix..]);
        self.diagonal = 0;
        let changed = target.len() - self.prefix - self.suffix;
        self.has_long_index = base.len() >= SMALL_BASE && changed >= LongKey.len() + LONG_STRIDE;
        if self.has_long_index {
            // For a small change, index only the part of the base that changed. Such a change is
            // rarely a long copy from the rest.
            let whole = changed >= base.len() / 256;
            let range = if whole { 0..base.len() } else { self.prefix..base.len() - self.suffix };
            let stride = range.len().div_ceil(LONG_POSITIONS).next_power_of_two().max(LONG_STRIDE);
            self.long.reset(LongKey, range.len().div_ceil(stride));
            self.long.add_range(base, range, stride);
        }
    }

    /// Whether [`Search::find_long`] looks further than the prefix and the suffix.
    pub(super) fn has_long_index(&self) -> bool {
        self.has_long_index
    }

    /// Finds the long matches in `window`, and gives the bytes that they leave unmatched.
    /// It stops looking once it has passed over more than `patience` bytes.
    pub(super) fn find_long(
        &mut self,
        base: &[u8],
        target: &[u8],
        window: Range<usize>,
        patience: usize,
    ) -> usize {
        let (prefix, suffix_start) = (self.prefix, target.len() - self.suffix);
        self.anchors.clear();
        if window.start < prefix {
            self.anchors.push(Match { start: window.start, end: prefix, from: window.start });
        }
        let floor = window.start;
        let mut scan =
            Scan { base, target, floor, diagonal: self.diagonal, patience, out: &mut self.anchors };
        if self.has_long_index {
            scan.run(
                &self.long,
                window.start.max(prefix)..window.end.min(suffix_start),
                LONG_CHAIN,
            );
        }
        if self.suffix > 0 && window.end > suffix_start {
            let start = suffix_start.max(window.start);
            let from = base.len() - (target.len() - start);
            let back = common_suffix(&base[..from], &target[floor..start]);
            scan.push(Match { start: start - back, end: target.len(), from: from - back });
        }
        self.diagonal = scan.diagonal;
        self.matches.clone_from(&self.anchors);
        gaps(&self.anchors, window).map(|gap| gap.len()).sum()
    }

    /// Adds short matches for the `unmatched` bytes that [`Search::find_long`] left.
    pub(super) fn find_short(
        &mut self,
        (base, target): (&[u8], &[u8]),
        window: Range<usize>,
        unmatched: usize,
        thoroughness: Thoroughness,
    ) {
        if unmatched < 2 || (thoroughness.positions_per_byte == 0 && base.len() >= SMALL_BASE) {
            return;
        }
        self.index_short((base, target), window.clone(), unmatched, thoroughness);
        self.matches.clear();
        let floor = window.start;
        let mut scan =
            Scan { base, target, floor, diagonal: 0, patience: usize::MAX, out: &mut self.matches };
        let mut anchors = self.anchors.iter();
        for gap in gaps(&self.anchors, window) {
            if !gap.is_empty() {
                scan.run(&self.short, gap, thoroughness.chain);
            }
            anchors.next().into_iter().for_each(|&anchor| scan.push(anchor));
        }
    }

    /// Builds the index of short keys, from the changed parts of the base and a sample of the rest.
    fn index_short(
        &mut self,
        (base, target): (&[u8], &[u8]),
        window: Range<usize>,
        unmatched: usize,
        thoroughness: Thoroughness,
    ) {
        let Thoroughness { positions_per_byte, exhaustive, .. } = thoroughness;
        let key = ShortKey::new(tier(&SHORT_KEYS, if exhaustive { 0 } else { unmatched }));
        let earned = (base.len() / CHANGED_STRIDE).min(unmatched.saturating_mul(2));
        let least = if exhaustive { CHANGED_POSITIONS } else { SHORT_POSITIONS };
        let positions = earned.clamp(least, CHANGED_POSITIONS);
        let budget = unmatched.saturating_mul(positions_per_byte).min(positions);
        let is_small = base.len() <= SMALL_BASE.min(budget);
        let passed_over = old_text(&self.anchors, base.len(), unmatched);
        let local: usize = passed_over.clone().map(|range| range.len()).sum();
        let least = if exhaustive { [1, 1] } else { [tier(&LOCAL_STRIDES, local), SHORT_STRIDE] };
        let local_stride = local.div_ceil(positions).max(least[0]);
        let stride = base.len().div_ceil(budget.max(1)).max(least[1]);
        // A sample sparser than the long index would find nothing that it did not.
        let sampled = if stride <= LONG_STRIDE && (exhaustive || local < base.len() * 3 / 4) {
            base.len()
        } else {
            0
        };
        let sample = if is_small { (0..base.len(), 1) } else { (0..sampled, stride) };
        let changed = passed_over.filter(|_| !is_small).map(|range| (range, local_stride));
        let sources = std::iter::once(sample).chain(changed);
        let count = sources.clone().map(|(range, stride)| range.len().div_ceil(stride)).sum();

        // If only a few keys will be looked up, index just the positions that may match one of
        // them.
        let wanted = gaps(&self.anchors, window).filter(|gap| !gap.is_empty());
        let wanted = wanted.map(|gap| gap.start.saturating_sub(key.len() - 1)..gap.end);
        let keys: usize = wanted.clone().map(|range| range.len()).sum();
        if keys > Filter::MAX_KEYS.min(count / FILTER_FROM) {
            self.short.reset(key, count);
            return sources.for_each(|(range, stride)| self.short.add_range(base, range, stride));
        }
        self.filter.want(key, target, wanted);
        sources.for_each(|(range, stride)| self.filter.test(base, range, stride));
        self.short.reset(key, self.filter.passed.len());
        self.short.add(base, self.filter.passed.iter().map(|&position| position as usize));
    }
}

/// For each gap between `anchors` in the target, the range of the base that lies between the same
/// two anchors. That is the text which the gap replaced. A range that is far longer than its gap is
/// cut short.
fn old_text(
    anchors: &[Match],
    base_len: usize,
    unmatched: usize,
) -> impl Iterator<Item = Range<usize>> + Clone {
    // Each edge of a gap is an offset in the target and one in the base.
    let starts = std::iter::once((0, 0)).chain(anchors.iter().map(|m| (m.end, m.from + m.len())));
    let ends = anchors.iter().map(|m| (m.start, m.from)).chain([(usize::MAX, base_len)]);
    starts.zip(ends).filter(|(start, end)| start.0 < end.0).map(move |(start, end)| {
        let most = (end.0 - start.0).min(unmatched).saturating_mul(4).saturating_add(256);
        start.1..end.1.clamp(start.1, start.1.saturating_add(most))
    })
}

/// What lies before each match and after the last, within `window`. Some are empty.
fn gaps(matches: &[Match], window: Range<usize>) -> impl Iterator<Item = Range<usize>> + Clone {
    let starts = std::iter::once(window.start).chain(matches.iter().map(|m| m.end));
    let ends = matches.iter().map(|m| m.start).chain([window.end]);
    starts.zip(ends).map(|(start, end)| start..end.max(start))
}

/// One pass over part of a target.
struct Scan<'a> {
    base: &'a [u8],
    target: &'a [u8],
    /// No match starts before this.
    floor: usize,
    diagonal: usize,
    /// Unmatched bytes after which the scan gives up.
    patience: usize,
    out: &'a mut Vec<Match>,
}

impl Scan<'_> {
    /// Looks up the positions of `range` in `index`, trying `chain` candidates for each. `reach` is
    /// the end of what has been matched so far, and only a match that goes past it is of use.
    #[inline]
    fn run<K: Key>(&mut self, index: &Index<K>, range: Range<usize>, chain: usize) {
        let (base, target, key) = (self.base, self.target, index.key);
        let end = K::starts_in(target, range.clone()).end;
        let mut reach = self.out.last().map_or(0, |last| last.end).max(range.start);
        let mut at = reach.saturating_sub(key.len() - 1).max(self.floor);
        while at < end && reach < target.len() && at.saturating_sub(reach) <= self.patience {
            let here = &target[at..];
            let mut try_from = |scan: &mut Self, from: usize| {
                if (reach <= at || base.get(from + (reach - at)) == target.get(reach))
                    && key.same(&base[from..], here)
                {
                    reach = scan.extend(at, from, reach);
                }
            };
            let ahead = at.wrapping_add(self.diagonal);
            if K::READS == LongKey::READS && ahead < base.len().saturating_sub(K::READS) {
                try_from(self, ahead);
            }
            index.candidates(here).take(chain).for_each(|from| try_from(self, from));
            // Take longer steps in a long run of new bytes. The step is odd, so that it still meets
            // indexed positions, which are mostly a power of two apart.
            let step = 1 + (at.saturating_sub(reach) >> 7).min(31) * 2;
            at = (at + step).max(reach.saturating_sub(key.len() - 1));
        }
    }

    /// Records the match through `at` if it ends past `reach`, and gives the new reach.
    fn extend(&mut self, at: usize, from: usize, reach: usize) -> usize {
        let len = common_prefix(&self.base[from..], &self.target[at..]);
        if at + len <= reach {
            return reach;
        }
        // The match is extended backwards only in proportion to how far it advances, so that the
        // scan stays linear.
        let floor = reach.min(at).saturating_sub(256 + 8 * (at + len - reach)).max(self.floor);
        let back = common_suffix(&self.base[..from], &self.target[floor..at]);
        self.push(Match { start: at - back, end: at + len, from: from - back });
        self.diagonal = from.wrapping_sub(at);
        self.patience = self.patience.saturating_sub((at - back).saturating_sub(reach));
        at + len
    }

    fn push(&mut self, new: Match) {
        if self.out.last().is_some_and(|last| last.start <= new.start && last.end >= new.end) {
            return;
        }
        // Drop the earlier matches that the new one makes useless. One of them can end later only
        // if the new one is an anchor, which is then the longer of the two.
        while self.out.pop_if(|last| last.start >= new.start || last.end >= new.end).is_some() {}
        self.out.push(new);
    }
}
