//! What the contexts and the matches say of the next byte.
//!
//! That depends on the data alone, and not on how it was coded. So an encoder can work it out
//! a few bytes early, and have the entries of its tables loaded by the time it needs them.

use super::Model;
use super::contexts::{CONTEXTS, Contexts};
use super::matches::Matches;

/// From this length of match on, the expected byte is guessed in one decision. A lower limit is
/// faster, and codes prose worse.
const GUESS_LENGTH: usize = 16;

/// The contexts of a byte.
#[derive(Clone, Copy, Default)]
pub(super) struct Setting {
    pub(super) hashes: [u32; CONTEXTS],
    /// The small context that picks one set of the mixer's weights.
    pub(super) choice: u8,
    /// The byte that a long match expects.
    pub(super) guess: Option<u8>,
}

/// The matches at a byte. Each field has a byte for each match, the first lowest.
#[derive(Clone, Copy, Default)]
pub(super) struct Expectations {
    /// All ones where there is a match.
    pub(super) present: u32,
    pub(super) expected: u32,
    /// Each match's state, before its vote is added.
    pub(super) trust: u32,
}

/// Reads the data as it is coded. For each byte, call [`Self::setting`] and then
/// [`Self::expectations`] with the data before it.
pub(super) struct Outlook {
    contexts: Contexts,
    matches: Matches,
}

impl Outlook {
    /// An outlook with tables to suit `len` bytes.
    pub(super) fn new(model: Model, len: usize) -> Self {
        Self { contexts: Contexts::new(model), matches: Matches::new(len) }
    }

    #[inline(always)]
    pub(super) fn setting(&mut self, data: &[u8]) -> Setting {
        let Some(&last) = data.last() else { return Setting::default() };
        self.matches.follow(data, last);
        let (hashes, choice) = self.contexts.update(data, last, &self.matches);
        let longest = self.matches.longest();
        Setting {
            hashes,
            choice,
            guess: (longest.length >= GUESS_LENGTH).then_some(longest.expected),
        }
    }

    /// The byte that the longest match expects, however short it is.
    #[inline(always)]
    pub(super) fn likeliest(&self) -> u8 {
        self.matches.longest().expected
    }

    #[inline(always)]
    pub(super) fn expectations(&mut self, data: &[u8]) -> Expectations {
        if let Some(&last) = data.last() {
            self.matches.search(data, last);
        }
        let mut all = Expectations::default();
        for index in 0..self.matches.all.len() {
            let (found, shift) = (&self.matches.all[index], 8 * index);
            all.present |= (u32::from(found.position != 0) * 0xff) << shift;
            all.expected |= u32::from(found.expected) << shift;
            all.trust |= (u32::from(found.trust()) * 4) << shift;
        }
        all
    }
}
