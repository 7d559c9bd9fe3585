//! Shortens a small delta by trial: it changes one copy, and keeps what compresses better.
//!
//! In so short a stream, no price can say what a byte costs. Most of the cost is its entry in the
//! Huffman table, so an instruction is cheap if its bytes happen to occur elsewhere in the delta.

use super::encode::Encoder;
use super::search::Match;
use super::select::after;
use crate::codec::compare::{common_prefix, common_suffix};

/// A copy up to this long may be cheaper inserted, or taken from another place.
const SHORT_COPY: usize = 24;

/// Places that are tried for a short copy, and how far into the base they are looked for.
const SOURCES: usize = 2;
const SOURCE_REACH: usize = 4 << 10;

/// One search for a better delta.
pub(crate) struct Polish<'a> {
    pub base: &'a [u8],
    pub target: &'a [u8],
    /// The most changes that are tried.
    pub trials: usize,
    /// Gives the size of a delta once it is compressed.
    pub measure: &'a mut dyn FnMut(&[u8]) -> usize,
}

impl Polish<'_> {
    /// The best delta that is found, starting from `copies`.
    pub(crate) fn run(mut self, mut copies: Vec<Match>) -> Vec<u8> {
        let mut best = self.write(&copies);
        let (mut least, mut improved) = ((self.measure)(&best), true);
        while std::mem::take(&mut improved) {
            for old in copies.clone() {
                if self.trials == 0 {
                    return best;
                }
                for new in self.variants(old).into_iter().take(self.trials) {
                    self.trials -= 1;
                    let changed = replaced(&copies, old, new);
                    let delta = self.write(&changed);
                    let size = (self.measure)(&delta);
                    if size < least {
                        (copies, best, least, improved) = (changed, delta, size, true);
                    }
                }
            }
        }
        best
    }

    fn write(&self, copies: &[Match]) -> Vec<u8> {
        Encoder::write(self.base.len(), self.target, copies)
    }

    /// What might take the place of `copy`: itself with an end moved by a byte, the same text
    /// from another place, or nothing.
    fn variants(&self, copy: Match) -> Vec<Option<Match>> {
        let (Match { start, end, from }, base, target) = (copy, self.base, self.target);
        let mut others = Vec::new();
        if copy.len() > 1 {
            others.extend([after(copy, start + 1), Match { end: end - 1, ..copy }]);
        }
        if common_suffix(&base[..from], &target[..start]) > 0 {
            others.push(Match { start: start - 1, end, from: from - 1 });
        }
        if common_prefix(&base[from + copy.len()..], &target[end..]) > 0 {
            others.push(Match { end: end + 1, ..copy });
        }
        let is_short = copy.len() <= SHORT_COPY;
        if is_short {
            let near = &base[..base.len().min(SOURCE_REACH)];
            let places = memchr::memmem::find_iter(near, &target[start..end]).take(SOURCES);
            others.extend(places.filter(|&place| place != from).map(|from| Match { from, ..copy }));
        }
        others.into_iter().map(Some).chain(is_short.then_some(None)).collect()
    }
}

/// `copies` without the stretch of the target that `old` covers, and with any `new` one.
fn replaced(copies: &[Match], old: Match, new: Option<Match>) -> Vec<Match> {
    let both = new.unwrap_or(old);
    let (start, end) = (both.start.min(old.start), both.end.max(old.end));
    let earlier = copies.iter().filter(|copy| copy.start < start);
    let earlier = earlier.map(|&copy| Match { end: copy.end.min(start), ..copy });
    let later = copies.iter().filter(|copy| copy.end > end).map(|&copy| after(copy, end));
    earlier.chain(new).chain(later).collect()
}
