//! Finds LZ77 matches with hash chains.
//!
//! Positions whose next few bytes, the *key*, have the same hash are linked into a chain, newest
//! first. A search follows a limited number of links. A long key keeps the chains short. Matches
//! shorter than the key pay only when they are near, so for those just the newest position is kept.
//!
//! Positions are linked ahead of the search, which allows a shortcut. Say a match of 10 bytes is
//! known and the key is 5. Any longer match also has the five bytes that end at byte 11, so the
//! search can switch to their chain, which is usually far shorter.
//!
//! Every candidate is measured in full with one vector comparison, and the best is kept
//! without a branch, so the only guess that the CPU must make is where the chain ends.
//!
//! A link is a place in the [`Window`], and indexes the table of links directly:
//! one step of the walk is one load. A link is clamped when made so that it reaches
//! back at most one window, and the wrapped difference from the current position is
//! then always the true distance. Nothing ever needs to be slid or rebased.

use std::hint::select_unpredictable;

use super::format::{MAX_MATCH, MIN_MATCH, WINDOW};
use super::window::{BATCH, GROUP, Hasher, LONGEST_KEY, USUAL_KEY, Window};
use crate::codec::cpu::{Cpu, with_best_instructions};
use crate::codec::heap::filled;

/// The most input that one [`ChainFinder::reset`] covers, so that positions fit 32 bits.
pub(crate) const MAX_INPUT: usize = 1 << 30;

/// Input up to this size uses a key of 3 bytes. Its chains are short with any key, and one table is
/// quicker to fill than three.
const SHORT_KEY_INPUT: usize = 16 * 1024;

/// The width of a hash. More bits mean fewer false candidates and more cache misses.
const HASH_BITS: u32 = 16;

/// Input up to this size gets tables of half the size, which do nearly as well.
const LONG_INPUT: usize = 256 * 1024;

/// How many links are followed before the search considers switching chains. Switching sooner skips
/// more candidates that cannot win, and meets again more that were already tried.
const STRIDE: u32 = 4;

/// When a match is already known, this many links of the position's own chain are still tried. They
/// may give shorter matches that are nearer, and so cheaper.
const NEAR_LINKS: usize = 2;

/// How many positions have their short candidates kept: the batch that is being parsed, and the
/// next.
const RECENT: usize = 2 * BATCH;

/// A repeat of the `length` bytes that start `distance` back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Match {
    pub(crate) length: usize,
    pub(crate) distance: usize,
}

/// The bounds of one search.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// Only matches longer than this count. At least 2.
    pub(crate) beat: usize,
    /// A match this long ends the search.
    pub(crate) enough: usize,
    /// The most links to follow.
    pub(crate) depth: u32,
}

/// For a short key, the table of the newest position with each hash.
struct Newest {
    hasher: Hasher,
    /// The newest place with each hash. One that is over 64 KiB old is mistaken for a newer place,
    /// which does no harm since the bytes are compared.
    places: Box<[u16; 1 << 16]>,
    /// For each recent position, what `places` held just before that position was added.
    candidates: Box<[u16; RECENT]>,
}

/// Finds matches of 3 to 258 bytes, less than 32 KiB back.
///
/// After [`Self::reset`], search positions of the same data in increasing order, within
/// [`with_cpu`](crate::codec::cpu::with_cpu). Positions that are skipped can still be matched.
pub(crate) struct ChainFinder {
    window: Window,
    hasher: Hasher,
    key: usize,
    /// For each hash, the newest position plus `WINDOW`, so that 0 is out of reach.
    heads: Box<[u32; 1 << 16]>,
    links: Box<[u16; 1 << 16]>,
    /// For matches of 3 and of 4 bytes.
    short: [Newest; USUAL_KEY - MIN_MATCH],
    short_used: [bool; USUAL_KEY - MIN_MATCH],
    /// The first position that has not been added to the tables.
    indexed: usize,
}

impl ChainFinder {
    pub(crate) fn new() -> Self {
        Self {
            window: Window::new(),
            hasher: Hasher::default(),
            key: 0,
            heads: filled(0),
            links: filled(0),
            short: [(); _].map(|()| Newest {
                hasher: Hasher::default(),
                places: filled(0),
                candidates: filled(0),
            }),
            short_used: [false; _],
            indexed: 0,
        }
    }

    /// Gets ready for `length` bytes, at most [`MAX_INPUT`]. Matches under `shortest`
    /// bytes (3 or more) may be missed, which saves time.
    pub(crate) fn reset(&mut self, length: usize, shortest: usize) {
        let usual = if length <= SHORT_KEY_INPUT { MIN_MATCH } else { USUAL_KEY };
        self.key = shortest.clamp(usual, LONGEST_KEY);
        let hash_bits = if length > LONG_INPUT { HASH_BITS } else { HASH_BITS - 1 };
        self.hasher = Hasher::new(self.key, length, hash_bits);
        self.heads[..self.hasher.slots()].fill(0);
        for ((table, used), key) in self.short.iter_mut().zip(&mut self.short_used).zip(MIN_MATCH..)
        {
            *used = (shortest..self.key).contains(&key);
            if *used {
                table.hasher = Hasher::new(key, length, hash_bits - 1);
                table.places[..table.hasher.slots()].fill(0);
            }
        }
        self.indexed = 0;
    }

    /// Indexes batches until the longest match at `position` lies within them.
    #[cold]
    fn index_past(&mut self, data: &[u8], position: usize) {
        while position + MAX_MATCH >= self.indexed {
            let batch = self.window.load(data, self.indexed);
            self.indexed = if batch.end >= data.len() { usize::MAX } else { batch.end };
            with_best_instructions(
                #[inline(always)]
                || self.index(batch),
            );
        }
    }

    #[inline(always)]
    fn index(&mut self, batch: std::ops::Range<usize>) {
        let (heads, links) = (&mut *self.heads, &mut *self.links);
        self.window.hash(
            self.hasher,
            batch.clone(),
            #[inline(always)]
            |first, hashes| {
                for step in 0..GROUP {
                    let older = std::mem::replace(
                        &mut heads[usize::from(hashes[step])],
                        (first + step + WINDOW) as u32,
                    );
                    links[first % (1 << 16) + step] =
                        older.max((first + step) as u32) as u16 ^ WINDOW as u16;
                }
            },
        );
        for (table, _) in self.short.iter_mut().zip(self.short_used).filter(|(_, used)| *used) {
            let (places, candidates) = (&mut *table.places, &mut *table.candidates);
            self.window.hash(
                table.hasher,
                batch.clone(),
                #[inline(always)]
                |first, hashes| {
                    for step in 0..GROUP {
                        let place = &mut places[usize::from(hashes[step])];
                        candidates[first % RECENT + step] =
                            std::mem::replace(place, (first + step) as u16);
                    }
                },
            );
        }
    }

    /// The first position from `position` on where a match seems to start, judging only by the
    /// newest candidate for each. This gets through incompressible data quickly. It also stops at
    /// `end`, and at the end of what has been indexed.
    #[inline(always)]
    pub(crate) fn next_likely(&self, mut position: usize, end: usize) -> usize {
        let start = |place: u16| u32::from_le_bytes(*self.window.bytes(place, 0));
        while position < end.min(self.indexed) {
            let here = start(position as u16);
            let seen = |candidate: u16| {
                (start(candidate) == here)
                    & (usize::from((position as u16).wrapping_sub(candidate))
                        <= position.min(WINDOW - 1))
            };
            let [_, quads] = &self.short;
            if seen(if self.short_used[1] {
                quads.candidates[position % RECENT]
            } else {
                self.links[position % (1 << 16)]
            }) {
                break;
            }
            position += 1;
        }
        position
    }

    /// The longest match at `position` that the search finds.
    #[inline(always)]
    pub(crate) fn longest(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        position: usize,
        search: Search,
    ) -> Option<Match> {
        Some(self.search(cpu, data, position, search, None, |_, _| {}))
            .filter(|best| best.length > search.beat)
    }

    /// Searches at `position`, and returns the longest match, or a length of `search.beat` if there
    /// is none.
    ///
    /// Each candidate is passed to `offer`, with a flag that says whether it is the longest so far.
    /// One without that flag may not be a match at all. If a match is already `known`, the nearest
    /// few candidates are offered first, then the known match, and then longer ones.
    #[inline(always)]
    pub(crate) fn search(
        &mut self,
        cpu: Cpu,
        data: &[u8],
        position: usize,
        search: Search,
        known: Option<Match>,
        mut offer: impl FnMut(Match, bool),
    ) -> Match {
        if position + MAX_MATCH >= self.indexed {
            self.index_past(data, position);
        }
        let (place, most) = (position as u16, (data.len() - position).min(MAX_MATCH));
        let mut best = Match { length: search.beat, distance: 0 };
        if best.length >= most {
            return best;
        }
        macro_rules! consider {
            ($length:expr, $distance:expr) => {
                let found = Match { length: $length.min(most), distance: $distance };
                let longer = found.length > best.length;
                offer(found, longer);
                best.distance = select_unpredictable(longer, found.distance, best.distance);
                best.length = best.length.max(found.length);
            };
        }
        // First the matches that are shorter than the key.
        for index in 0..self.short.len() {
            if self.short_used[index] && search.beat < MIN_MATCH + index {
                let candidate = self.short[index].candidates[position % RECENT];
                // Where not even three bytes repeat, the chain is hardly worth a look.
                if index == 0
                    && known.is_none()
                    && self.window.bytes::<MIN_MATCH>(candidate, 0) != self.window.bytes(place, 0)
                {
                    return best;
                }
                let distance = usize::from(place.wrapping_sub(candidate));
                let length = self.window.agreement(cpu, candidate, place);
                consider!(
                    select_unpredictable((1..WINDOW).contains(&distance), length, 0),
                    distance
                );
            }
        }

        let reach = position.min(WINDOW - 1);
        let mut link = place;
        if let Some(known) = known {
            if self.key == MIN_MATCH
                && usize::from(place.wrapping_sub(self.links[usize::from(place)])) > reach
            {
                return best;
            }
            for _ in 0..NEAR_LINKS {
                let candidate = self.links[usize::from(link)];
                let distance = usize::from(place.wrapping_sub(candidate));
                let length = self.window.agreement(cpu, candidate, place);
                consider!(select_unpredictable(distance <= reach, length, 0), distance);
                link = select_unpredictable(distance <= reach, candidate, link);
            }
            consider!(known.length, known.distance);
            if best.length >= most {
                return best;
            }
        }
        let beat = if known.is_some() { best.length } else { search.beat };
        // Then the chains. `offset` is where in the match the key lies whose chain is being
        // followed.
        let (mut offset, mut depth) = ((beat + 1).saturating_sub(self.key) as u16, search.depth);
        link = select_unpredictable(offset == 0, link, place.wrapping_add(offset));
        loop {
            for _ in 0..STRIDE.min(depth) {
                link = self.links[usize::from(link)];
                let candidate = link.wrapping_sub(offset);
                let distance = usize::from(place.wrapping_sub(candidate));
                if distance > reach {
                    return best;
                }
                consider!(self.window.agreement(cpu, candidate, place), distance);
            }
            if depth <= STRIDE || best.length >= search.enough.min(most) {
                return best;
            }
            depth -= STRIDE;
            let tail = (best.length + 1).saturating_sub(self.key) as u16;
            link = select_unpredictable(tail == offset, link, place.wrapping_add(tail));
            offset = tail;
        }
    }
}
