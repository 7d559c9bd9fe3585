//! Suggests earlier versions that may be closer to an object than its neighbour is.
//!
//! Old text often comes back, when a change is reverted or a value flips between two states. Two
//! memories find the versions that had it. Both are fed only the *keys*, or short substrings, that
//! a delta adds or drops, so their cost follows the size of the changes and not of the file.
//!
//! - A table maps a sample of keys to the last version that had them.
//! - Each recent version has a *point*: every key adds 1 or -1 to one coordinate.
//!   Shared keys cancel, so the squared distance between two points estimates
//!   how many keys the versions differ in.

use std::collections::VecDeque;
use std::ops::Range;

use crate::codec::cpu::with_best_instructions;
use crate::codec::delta::Match;

/// Bytes in a key. Enough to include the context of a one-digit change.
const KEY: usize = 16;
/// A copy shorter than this is too short to count as unchanged text.
const KEPT: usize = 32;
/// The slots in the table of keys. With more, it remembers further back.
const SLOTS: usize = 1 << 16;
/// Most keys sampled from one side of a delta, roughly.
const SAMPLES: usize = 256;
/// The coordinates of a point. The relative error of a squared distance is about `sqrt(2 /
/// DIMENSIONS)`.
const DIMENSIONS: usize = 128;
/// Versions whose points are kept and compared.
const POINTS: usize = 256;

/// The difference in one coordinate is capped at this, so that the sum of the squares fits in 32
/// bits.
const LARGEST_STEP: i16 = 4000;

type Coordinates = [i16; DIMENSIONS];

/// One version's point. Its `place` is its index in the current run.
struct Point {
    place: usize,
    /// The place of the version that the coordinates are relative to. Each point is worked out from
    /// its base's, so only points that go back to the same version can be compared.
    series: usize,
    size: usize,
    coordinates: Coordinates,
}

/// The nearest base found for an object, and the copies that a delta makes from it.
pub(super) struct Nearest<'a> {
    /// Absent if the base is before the current run.
    pub place: Option<usize>,
    pub base: &'a [u8],
    pub copies: &'a [Match],
}

/// Places in the current run, the most promising first.
#[derive(Default)]
pub(super) struct Suggestions {
    /// Versions that have text which the nearest base lacks.
    pub by_text: Vec<usize>,
    /// Versions that seem to differ less than the nearest base does.
    pub by_distance: Vec<usize>,
}

pub(super) struct Recall {
    /// For each slot, 16 more bits of the key's hash as a check, and the place of the last version
    /// that had the key.
    slots: Vec<(u16, u16)>,
    points: VecDeque<Point>,
    /// The copies of the current delta that count as unchanged text.
    kept: Vec<Match>,
    /// The hashes of the keys that the last scan sampled.
    sample: Vec<u64>,
    /// A version is suggested if it has one in this many of the sampled keys.
    least_votes: usize,
}

impl Recall {
    /// The most objects that a run may have.
    pub(super) const MAX_RUN: usize = u16::MAX as usize;

    pub(super) fn new(least_votes: usize) -> Recall {
        let sample = vec![0; 2 * SAMPLES];
        Recall {
            slots: vec![(0, 0); SLOTS],
            points: VecDeque::new(),
            kept: Vec::new(),
            sample,
            least_votes,
        }
    }

    pub(super) fn clear(&mut self) {
        self.slots.fill((0, 0));
        self.points.clear();
    }

    /// Remembers the object at `place`, and suggests bases that may be better than the `nearest`.
    pub(super) fn meet(
        &mut self,
        place: usize,
        target: &[u8],
        nearest: &Nearest<'_>,
    ) -> Suggestions {
        self.keep_disjoint(nearest.copies);
        let mut dropped = [0; DIMENSIONS];
        if let Some(base_place) = nearest.place {
            let sampled = self.scan(nearest.base, |copy| copy.from, &mut dropped);
            self.credit(sampled, base_place);
        }
        self.kept.sort_unstable_by_key(|copy| copy.start);
        let mut coordinates = [0; DIMENSIONS];
        let sampled = self.scan(target, |copy| copy.start, &mut coordinates);
        let mut suggestions = Suggestions { by_text: self.vote(sampled), by_distance: Vec::new() };
        self.credit(sampled, place);

        let mut point = Point { place, series: place, size: target.len(), coordinates };
        if let Some(base) =
            self.points.iter().rev().find(|point| Some(point.place) == nearest.place)
        {
            point.series = base.series;
            for (own, (base, dropped)) in
                point.coordinates.iter_mut().zip(base.coordinates.iter().zip(dropped))
            {
                *own = own.wrapping_add(*base).wrapping_sub(dropped);
            }
            suggestions.by_distance = self.nearer_than(&point, base);
        }
        if self.points.len() == POINTS {
            self.points.pop_front();
        }
        self.points.push_back(point);
        suggestions
    }

    /// Keeps the long copies, sorted by their place in the base, with no part of it used twice.
    fn keep_disjoint(&mut self, copies: &[Match]) {
        self.kept.clear();
        self.kept.extend(copies.iter().filter(|copy| copy.len() >= KEPT));
        self.kept.sort_unstable_by_key(|copy| (copy.from, copy.start));
        let mut reach = 0usize;
        self.kept.retain_mut(|copy| {
            let used = reach.saturating_sub(copy.from).min(copy.len());
            (copy.start, copy.from) = (copy.start + used, copy.from + used);
            let long = copy.len() >= KEPT;
            reach = if long { copy.from + copy.len() } else { reach };
            long
        });
    }

    /// Goes through the keys of `text` that are not wholly inside a kept copy, and adds each to the
    /// coordinates in `sum`. `start` tells where a copy begins in this text.
    ///
    /// Some of the keys are put in `self.sample`, and their number is returned. They are picked by
    /// their hash, so that another version with the same text picks the same ones.
    fn scan(
        &mut self,
        text: &[u8],
        start: impl Fn(&Match) -> usize,
        sum: &mut Coordinates,
    ) -> usize {
        let changed = text.len() - self.kept.iter().map(|copy| copy.len() - KEY).sum::<usize>();
        let threshold = u64::MAX / (changed / SAMPLES).max(3) as u64;
        let kept = self.kept.iter().map(|copy| start(copy)..start(copy) + copy.len());
        let (mut from, mut sampled) = (0, 0);
        for Range { start, end } in kept.chain(std::iter::once(text.len()..text.len() + KEY)) {
            for key in text[from..text.len().min(start + KEY - 1)].windows(KEY) {
                let word = u128::from_le_bytes(key.try_into().expect("a window is one key long"));
                let product = u128::from(word as u64 ^ 0x9e37_79b9_7f4a_7c15)
                    * (word >> 64 ^ 0xd6e8_feb8_6659_fd93);
                let hash = (product >> 64) as u64 ^ product as u64;
                let coordinate = &mut sum[(hash >> 33) as usize % DIMENSIONS];
                *coordinate = coordinate.wrapping_add((hash >> 31) as i16 & 2).wrapping_sub(1);
                self.sample[sampled] = hash;
                sampled = (sampled + usize::from(hash < threshold)).min(2 * SAMPLES - 1);
            }
            from = end - (KEY - 1);
        }
        sampled
    }

    /// Records in the table that the version at `place` has the sampled keys.
    fn credit(&mut self, sampled: usize, place: usize) {
        for &hash in &self.sample[..sampled] {
            self.slots[hash as usize % SLOTS] = (check(hash), place as u16);
        }
    }

    /// The versions that had enough of the sampled keys, those with the most first.
    fn vote(&self, sampled: usize) -> Vec<usize> {
        let (mut votes, mut count) = ([0; 2 * SAMPLES], 0);
        for &hash in &self.sample[..sampled] {
            let (found, place) = self.slots[hash as usize % SLOTS];
            votes[count] = place;
            count += usize::from(found == check(hash));
        }
        let votes = &mut votes[..count];
        votes.sort_unstable();
        let tally = votes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0]));
        let mut tally: Vec<_> =
            tally.filter(|&(votes, _)| votes * self.least_votes > sampled).collect();
        tally.sort_unstable_by(|a, b| b.cmp(a));
        tally.into_iter().map(|(_, place)| usize::from(place)).collect()
    }

    /// The recent versions whose points are nearer to `target` than `base` is, the nearest first.
    fn nearer_than(&self, target: &Point, base: &Point) -> Vec<usize> {
        let to_beat = target.cost_from(base);
        // A change this small is a single short edit, and no other base would need less.
        if to_beat < 4 * KEY as i64 {
            return Vec::new();
        }

        let mut nearer = Vec::new();
        with_best_instructions(
            #[inline(always)]
            || {
                for point in &self.points {
                    if point.series == target.series
                        && let cost = target.cost_from(point)
                        && cost < to_beat
                    {
                        nearer.push((cost, target.place - point.place));
                    }
                }
            },
        );
        nearer.sort_unstable();
        nearer.into_iter().map(|(_, back)| target.place - back).collect()
    }
}

impl Point {
    /// A measure of the size of the delta from `base`. Keys that only the base has count for less,
    /// since dropping text is cheap.
    #[inline(always)]
    fn cost_from(&self, base: &Point) -> i64 {
        let mut distance = 0;
        for dimension in 0..DIMENSIONS {
            let difference = self.coordinates[dimension].wrapping_sub(base.coordinates[dimension]);
            let difference = i32::from(difference.clamp(-LARGEST_STEP, LARGEST_STEP));
            distance += difference * difference;
        }
        i64::from(distance) + (self.size as i64 - base.size as i64) / 2
    }
}

/// The 16 bits of a hash that are kept in its slot. They are never 0, which marks an empty slot.
fn check(hash: u64) -> u16 {
    (hash >> 16) as u16 | 1
}
