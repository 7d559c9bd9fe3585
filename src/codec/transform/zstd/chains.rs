//! The matches that a position has, by which a missed one is told more briefly than by its distance.

use super::block::MIN_MATCH;
use super::places::Chain;
use crate::codec::bits::word_at;
use crate::codec::compare::common_prefix;

/// The most bits of a position that a chain's ring holds. Each takes 4 bytes for each position.
pub(super) const MAX_RING_LOG: u32 = 22;
/// Matches are compared up to this length, so that forged corrections cannot make that slow.
pub(super) const LONGEST_COMPARED: usize = 1024;
/// For each chain, the bytes that it hashes and the places that a search tries. Most places of a
/// short hash are short matches, so a long hash reaches much farther back in as many tries.
const CHAINS: [(usize, usize); 3] = [(3, 4), (5, 16), (10, 32)];
/// The places that are counted for a match that is not on the frontier.
pub(super) const MOST_HOPS: usize = 64;

/// The length and the distance of a match.
pub(super) type Match = (usize, usize);

pub(super) struct Chains {
    chains: [Chain; CHAINS.len()],
    /// The first position that has not been entered.
    entered: usize,
}

impl Chains {
    /// Chains that reach about `reach` bytes back, and hold the positions from `first` on.
    pub(super) fn new(reach: usize, first: usize) -> Chains {
        let log = reach.next_power_of_two().ilog2().clamp(8, MAX_RING_LOG);
        Chains { chains: CHAINS.map(|_| Chain::new(8, log - 2, log)), entered: first }
    }

    pub(super) fn enter_up_to(&mut self, text: &[u8], end: usize) {
        for at in self.entered..end {
            for (chain, (bytes, _)) in self.chains.iter_mut().zip(CHAINS) {
                chain.insert(key(text, at, bytes), at);
            }
        }
        self.entered = self.entered.max(end);
    }

    /// Sets `frontier` to the matches at `at` that are longer than all that are found before them.
    /// None passes `end`, or is farther than `reach`.
    pub(super) fn frontier(
        &self,
        (text, at, end): (&[u8], usize, usize),
        reach: usize,
        frontier: &mut Vec<Match>,
    ) {
        let (wanted, mut best) = (&text[at..end.min(at + LONGEST_COMPARED)], MIN_MATCH - 1);
        frontier.clear();
        for (chain, (bytes, tries)) in self.chains.iter().zip(CHAINS) {
            let places = chain.places(key(text, at, bytes), at).take(tries);
            for from in places.take_while(|from| at - from <= reach) {
                if wanted.get(best) == Some(&text[from + best])
                    && let length = common_prefix(wanted, &text[from..])
                    && length > best
                {
                    best = length;
                    frontier.push((length, at - from));
                }
            }
        }
    }

    /// The distances within `reach` at which the `length` bytes at `at` are found, nearest first.
    pub(super) fn distances<'a>(
        &'a self,
        (text, at, length): (&'a [u8], usize, usize),
        reach: usize,
    ) -> impl Iterator<Item = usize> + 'a {
        let which = CHAINS.iter().rposition(|&(bytes, _)| bytes <= length).unwrap_or(0);
        let wanted = &text[at..at + length.min(LONGEST_COMPARED)];
        let places = self.chains[which].places(key(text, at, CHAINS[which].0), at).take(MOST_HOPS);
        let distances = places.map(move |from| at - from).take_while(move |&it| it <= reach);
        distances.filter(move |distance| text[at - distance..].starts_with(wanted))
    }

    /// As [`Finder::shift`](super::finder::Finder::shift).
    pub(super) fn shift(&mut self, by: usize) {
        self.entered = self.entered.saturating_sub(by);
        let positions = self.chains.iter_mut().flat_map(Chain::positions);
        positions.for_each(|position| *position = position.saturating_sub(by as u32));
    }
}

/// A word that stands for so many `bytes` at `at`, with zeros past the end of the text.
#[inline(always)]
fn key(text: &[u8], at: usize, bytes: usize) -> u64 {
    match bytes {
        ..=8 => word_at(text, at) << (64 - 8 * bytes) >> (64 - 8 * bytes),
        _ => word_at(text, at).wrapping_add(word_at(text, at + bytes - 8).wrapping_mul(31)),
    }
}
