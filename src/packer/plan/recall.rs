//! Remembers which version last had a piece of text.
//!
//! Text comes back: a change is reverted, a value flips, an author returns.
//! Only the bytes that a delta drops or adds are sampled, so the cost follows
//! the size of the changes, not of the files.

use std::ops::Range;

use crate::codec::delta::Match;

/// Bytes hashed at a position. Enough to include the context of a one-digit change.
const KEY: usize = 16;
/// Copies shorter than this are scraps, and count as changed text.
const KEPT: usize = 32;
/// Slots in the table. More remember further back.
const SLOTS: usize = 1 << 16;
/// Most positions sampled from one delta, roughly.
const SAMPLES: usize = 512;

/// A table from sampled text to an object's place in the current run.
pub(super) struct Recall {
    /// A 16-bit check of the text, then the place.
    slots: Vec<(u16, u16)>,
    kept: Vec<Range<usize>>,
    votes: Vec<u16>,
}

impl Recall {
    /// The most objects that a run may have.
    pub(super) const MAX_RUN: usize = u16::MAX as usize;

    pub(super) fn new() -> Recall {
        Recall { slots: vec![(0, 0); SLOTS], kept: Vec::new(), votes: Vec::new() }
    }

    pub(super) fn clear(&mut self) {
        self.slots.fill((0, 0));
    }

    /// Credits `place` with the text of a base that `copies` leave out.
    pub(super) fn note_dropped(&mut self, base: &[u8], copies: &[Match], place: usize) {
        self.keep(copies, |copy| copy.from);
        self.kept.sort_unstable_by_key(|range| range.start);
        self.note(base, place);
    }

    /// Credits `place` with the text of a target that `copies` do not supply.
    pub(super) fn note_added(&mut self, target: &[u8], copies: &[Match], place: usize) {
        self.keep(copies, |copy| copy.start);
        self.note(target, place);
    }

    /// The places that have the text which `copies` do not supply, those with the most first.
    pub(super) fn suggest(&mut self, target: &[u8], copies: &[Match]) -> Vec<usize> {
        self.keep(copies, |copy| copy.start);
        self.votes.clear();
        let mut asked = 0;
        sample(target, &self.kept, |slot, check| {
            asked += 1;
            self.votes.extend((self.slots[slot].0 == check).then_some(self.slots[slot].1));
        });
        self.votes.sort_unstable();
        let tally = self.votes.chunk_by(|a, b| a == b).map(|same| (same.len(), same[0]));
        let mut tally: Vec<_> = tally.filter(|&(votes, _)| votes * 24 > asked).collect();
        tally.sort_unstable_by(|a, b| b.cmp(a));
        tally.into_iter().map(|(_, place)| usize::from(place)).collect()
    }

    fn keep(&mut self, copies: &[Match], start: impl Fn(&Match) -> usize) {
        self.kept.clear();
        let long = copies.iter().filter(|copy| copy.len() >= KEPT);
        self.kept.extend(long.map(|copy| start(copy)..start(copy) + copy.len()));
    }

    fn note(&mut self, text: &[u8], place: usize) {
        sample(text, &self.kept, |slot, check| self.slots[slot] = (check, place as u16));
    }
}

/// Visits a sample, chosen by content, of the keys that are not inside one `kept` range.
fn sample(text: &[u8], kept: &[Range<usize>], mut visit: impl FnMut(usize, u16)) {
    let changed = || {
        let mut reach = 0usize;
        kept.iter().cloned().chain(std::iter::once(text.len()..text.len())).map(move |range| {
            let from = reach.saturating_sub(KEY - 1);
            reach = reach.max(range.end);
            &text[from..(range.start + KEY - 1).clamp(from, text.len())]
        })
    };
    let total: usize = changed().map(<[u8]>::len).sum();
    let threshold = u64::MAX / (total / SAMPLES).max(3) as u64;
    for key in changed().flat_map(|stretch| stretch.windows(KEY)) {
        let word = u128::from_le_bytes(key.try_into().expect("a window is one key long"));
        let hash = (word as u64 ^ ((word >> 64) as u64).rotate_left(29))
            .wrapping_mul(0x9e37_79b9_7f4a_7c15);
        if hash < threshold {
            let spread = (hash ^ hash >> 31).wrapping_mul(0xd6e8_feb8_6659_fd93);
            visit((spread >> 48) as usize % SLOTS, (spread >> 32) as u16 | 1);
        }
    }
}
