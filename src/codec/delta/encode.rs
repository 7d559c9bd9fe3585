//! Makes deltas: searches for matches, selects among them, and writes instructions.

use std::convert::Infallible;
use std::ops::Range;

use super::instruction;
use super::price::{BYTE, literal_price, text_price};
use super::refine::BytePrices;
use super::search::{self, Match, Search, Thoroughness};
use super::select::Selection;

/// Most target bytes that are searched and selected at once, which bounds the memory for matches.
pub(crate) const WINDOW: usize = 2 << 20;

impl Thoroughness {
    pub(crate) const DEFAULT: Thoroughness =
        Thoroughness { chain: 4, positions_per_byte: 16, exhaustive: false };
}

/// Describes `target` as copies from `base` and inserted bytes, in Git's delta format.
///
/// Copies are chosen to make the delta small once it is compressed, so short
/// matches are left as inserts. Only the first 4 GiB of `base` can be copied.
///
/// ```
/// use deltastore::codec::delta;
///
/// let base = "All work and no play makes Jack a dull boy.\n".repeat(50);
/// let target = base.replacen("Jack", "Jill", 1);
/// let patch = delta::encode(base.as_bytes(), target.as_bytes());
/// assert!(patch.len() < 20);
/// assert_eq!(delta::apply(base.as_bytes(), &patch, target.len())?, target.as_bytes());
/// # Ok::<(), deltastore::codec::Error>(())
/// ```
pub fn encode(base: &[u8], target: &[u8]) -> Vec<u8> {
    let mut delta = Vec::new();
    let Ok(()) = Encoder::new(Thoroughness::DEFAULT).stream(base, target, &mut |bytes| {
        delta.extend_from_slice(bytes);
        Ok::<(), Infallible>(())
    });
    delta
}

/// The matches between a base and a whole target, from which deltas can be written.
#[derive(Clone, Debug, Default)]
pub(crate) struct Comparison {
    matches: Vec<Match>,
    /// The copies that are worthwhile at the likely price of a literal.
    pub copies: Vec<Match>,
    /// About the size of a delta that has only the long matches. It is known early, and lets a poor
    /// rival base be dropped quickly.
    roughness: u64,
    /// The likely price of a literal, in sixteenths of a byte.
    pub price: u32,
    /// Target bytes that no worthwhile match covers.
    pub literals: usize,
    /// The delta's likely size after compression, in bytes.
    pub estimate: u64,
}

/// Makes deltas, and keeps its tables between them.
pub(crate) struct Encoder {
    thoroughness: Thoroughness,
    search: Search,
    selection: Selection,
}

impl Encoder {
    pub(crate) fn new(thoroughness: Thoroughness) -> Encoder {
        Encoder { thoroughness, search: Search::default(), selection: Selection::default() }
    }

    /// The estimate that a [`Comparison`] would have if nothing could be copied.
    pub(crate) fn estimate_whole(len: usize) -> u64 {
        text_price(len) / u64::from(BYTE)
    }

    /// Compares a target with a base. Returns `None` if the delta is estimated at `limit` bytes or
    /// more.
    ///
    /// A target longer than [`WINDOW`] gets only a rough estimate, and its delta must be written
    /// with [`Encoder::stream`].
    pub(crate) fn compare(&mut self, base: &[u8], target: &[u8], limit: u64) -> Option<Comparison> {
        self.challenge(base, target, limit, None)
    }

    /// As [`Encoder::compare`], but gives up early if the long matches alone are no better
    /// than those of a `rival`. Most bases lose, and short matches take most of the time.
    pub(crate) fn challenge(
        &mut self,
        base: &[u8],
        target: &[u8],
        limit: u64,
        rival: Option<&Comparison>,
    ) -> Option<Comparison> {
        let base = search::reachable(base);
        self.search.start(base, target);
        if target.len() > WINDOW {
            return self.compare_roughly(base, target, limit);
        }
        let window = 0..target.len();
        // Give up if the long matches leave ten times the limit unmatched. Short matches and
        // compression together seldom make up for that much.
        let mut most = limit.saturating_mul(10).saturating_add(256);
        if let Some(rival) =
            rival.filter(|_| self.search.has_long_index() && !self.thoroughness.exhaustive)
        {
            most = most.min(rival.roughness + rival.roughness / 8);
        }
        let patience = usize::try_from(most).unwrap_or(usize::MAX);
        let unmatched = self.search.find_long(base, target, window.clone(), patience);
        let roughness = (unmatched + 8 * self.search.matches.len()) as u64;
        if roughness >= most {
            return None;
        }
        self.search.find_short((base, target), window.clone(), unmatched, self.thoroughness);
        let matches = &self.search.matches;
        let (price, _) = literal_price(matches, target, window.clone(), 0);
        let total = self.selection.choose(matches, window, price);
        let literals = target.len() - self.selection.copies.iter().map(Match::len).sum::<usize>();
        let copies = total - literals as u64 * u64::from(price);
        let estimate = (copies + text_price(literals)) / u64::from(BYTE);
        (estimate < limit).then(|| Comparison {
            matches: matches.clone(),
            copies: self.selection.copies.clone(),
            roughness,
            price,
            literals,
            estimate,
        })
    }

    /// Estimates the delta of a large target from its long matches alone, a window at a time.
    fn compare_roughly(&mut self, base: &[u8], target: &[u8], limit: u64) -> Option<Comparison> {
        let (mut start, mut literals, mut copies, mut estimate) = (0, 0, 0, 0);
        while start < target.len() && estimate < limit {
            let window = start..target.len().min(start + WINDOW);
            literals += self.search.find_long(base, target, window.clone(), usize::MAX);
            copies += self.search.matches.len() as u64;
            estimate = 6 * copies + Self::estimate_whole(literals);
            start = self.extended(window).end;
        }
        (estimate < limit).then(|| Comparison { literals, estimate, ..Comparison::default() })
    }

    /// The copies that are worthwhile when a literal costs `price` sixteenths of a byte.
    pub(crate) fn copies(&mut self, found: &Comparison, target_len: usize, price: u32) -> &[Match] {
        self.selection.choose(&found.matches, 0..target_len, price);
        &self.selection.copies
    }

    /// The copies that are worthwhile when each byte is priced by how often it occurs in an
    /// `earlier` delta for the same pair. An inserted byte is charged `share` sixteenths of that
    /// price.
    pub(crate) fn refined(
        &mut self,
        found: &Comparison,
        target: &[u8],
        (earlier, share): (&[u8], u32),
    ) -> &[Match] {
        BytePrices::new(earlier, target, share).choose(&mut self.selection, &found.matches);
        &self.selection.copies
    }

    /// The delta that makes these copies, and inserts the rest of `target`.
    pub(crate) fn write(base_len: usize, target: &[u8], copies: &[Match]) -> Vec<u8> {
        let literals = target.len() - copies.iter().map(Match::len).sum::<usize>();
        let mut delta = Vec::with_capacity(literals + literals / 64 + 8 * copies.len() + 32);
        instruction::write_sizes(base_len as u64, target.len() as u64, &mut delta);
        write_window(copies, target, 0..target.len(), &mut delta);
        delta
    }

    /// Hands a delta to `sink` in parts, in bounded memory whatever the sizes.
    pub(crate) fn stream<E>(
        &mut self,
        base: &[u8],
        target: &[u8],
        sink: &mut dyn FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut part = Vec::new();
        instruction::write_sizes(base.len() as u64, target.len() as u64, &mut part);
        let base = search::reachable(base);
        self.search.start(base, target);
        let (mut start, mut literals) = (0, 0);
        loop {
            let window = start..target.len().min(start + WINDOW);
            let unmatched = self.search.find_long(base, target, window.clone(), usize::MAX);
            self.search.find_short((base, target), window.clone(), unmatched, self.thoroughness);
            let window = self.extended(window);
            let (price, more) =
                literal_price(&self.search.matches, target, window.clone(), literals);
            literals += more;
            self.selection.choose(&self.search.matches, window.clone(), price);
            start = window.end;
            write_window(&self.selection.copies, target, window, &mut part);
            sink(&part)?;
            part.clear();
            if start == target.len() {
                return Ok(());
            }
        }
    }

    /// A window, lengthened to the end of its last match so that the match is not cut in two.
    fn extended(&self, window: Range<usize>) -> Range<usize> {
        window.start..self.search.matches.last().map_or(0, |last| last.end).max(window.end)
    }
}

fn write_window(copies: &[Match], target: &[u8], window: Range<usize>, out: &mut Vec<u8>) {
    let mut at = window.start;
    for copy in copies {
        instruction::write_insert(&target[at..copy.start], out);
        instruction::write_copy(copy.from, copy.len(), out);
        at = copy.end;
    }
    instruction::write_insert(&target[at..window.end], out);
}
