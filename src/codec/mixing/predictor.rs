//! Codes one byte at a time, the same way in both directions.
//!
//! Inside a long match, one decision says whether the expected byte is right, which is
//! several times faster than eight and leaves the statistics to the bytes that are new.
//! Any other byte is coded bit by bit, highest first.

use super::contexts::{CONTEXTS, Contexts};
use super::lanes::Lanes;
use super::matches::{MATCHES, Matches};
use super::mixer::{MODELS, Mixer, Pace};
use super::table::{Guesses, Keys, Nibbles, Slot};
use super::{Model, history};
use crate::codec::arithmetic::BitCoder;

/// Match length from which the byte is guessed whole. Less is faster, and codes prose worse.
const GUESS_LENGTH: usize = 16;

const BIT_PACE: Pace = Pace { weights: 36, opinions: 24, tolerance: 256 };

/// Guesses are nearly always right, so their cost depends on how sure the mixer can get.
const GUESS_PACE: Pace = Pace { weights: 64, opinions: 64, tolerance: 4 };

/// Marks the state of a match whose byte has just been ruled out.
const RULED_OUT: u8 = 128;

pub(super) struct Predictor<L> {
    lanes: L,
    contexts: Contexts,
    /// The contexts of the next byte.
    hashes: [u32; CONTEXTS],
    /// The choice of weights that came with `hashes`.
    choice: u8,
    matches: Matches,
    nibbles: Nibbles,
    guesses: Guesses,
    bit_mixer: Mixer,
    guess_mixer: Mixer,
}

impl<L: Lanes> Predictor<L> {
    /// A predictor with tables to suit `len` bytes.
    pub(super) fn new(lanes: L, model: Model, len: usize) -> Self {
        Self {
            lanes,
            contexts: Contexts::new(model),
            hashes: [0; CONTEXTS],
            choice: 0,
            matches: Matches::new(len),
            nibbles: Nibbles::new(len),
            guesses: Guesses::new(len),
            bit_mixer: Mixer::new(BIT_PACE),
            guess_mixer: Mixer::new(GUESS_PACE),
        }
    }

    /// Codes the byte after `data`, and returns it. A decoder ignores `byte`.
    #[inline(always)]
    pub(super) fn code(&mut self, coder: &mut impl BitCoder, data: &[u8], byte: u8) -> u8 {
        if let Some(&last) = data.last() {
            self.matches.follow(data, last);
            (self.hashes, self.choice) = self.contexts.update(data, last, &self.matches);
        }
        let longest = self.matches.longest();
        let guess = (longest.length >= GUESS_LENGTH).then_some(longest.expected);
        let mut keys = match guess {
            Some(guess) => self.guesses.keys(&self.hashes, guess),
            None => self.nibbles.keys(&self.hashes, 1),
        };
        // The search fills the time that the keys' entries take to load.
        if let Some(&last) = data.last() {
            self.matches.search(data, last);
        }
        if let Some(guess) = guess {
            if self.code_guess(coder, keys, guess, byte == guess) {
                return guess;
            }
            keys = self.nibbles.keys(&self.hashes, 1);
        }
        self.code_bits(coder, keys, byte, guess)
    }

    #[inline(always)]
    fn code_guess(
        &mut self,
        coder: &mut impl BitCoder,
        keys: Keys,
        guess: u8,
        right: bool,
    ) -> bool {
        let mut states = [guess; MODELS];
        for (state, key) in states.iter_mut().zip(keys) {
            *state = self.guesses.load(key);
        }
        let mut votes = 0;
        for (state, found) in states[CONTEXTS..].iter_mut().zip(&self.matches.all) {
            let vote = if found.position == 0 { 0 } else { 1 + u8::from(found.expected == guess) };
            *state = found.trust() * 4 + vote;
            votes = votes * 3 + vote;
        }
        let choices = [guess, votes, known(&states), self.choice];
        let right = self.guess_mixer.code(self.lanes, coder, right, &states, choices);
        for (key, state) in keys.into_iter().zip(states) {
            self.guesses.store(key, history::next(state, right));
        }
        right
    }

    /// Codes a byte that is known not to be `wrong`.
    #[inline(always)]
    fn code_bits(
        &mut self,
        coder: &mut impl BitCoder,
        mut keys: Keys,
        byte: u8,
        wrong: Option<u8>,
    ) -> u8 {
        let voters = Voters::new(&self.matches, wrong);
        // A 1, then the bits coded so far.
        let mut prefix = 1;
        for lowest in [4, 0] {
            let mut slots: [Slot; CONTEXTS] = Default::default();
            let mut ways = [0; CONTEXTS];
            for i in 0..CONTEXTS {
                (slots[i], ways[i]) = self.nibbles.load(keys[i]);
            }
            let mut node = 1;
            for place in (lowest..lowest + 4).rev() {
                let mut states = [prefix as u8; MODELS];
                for (state, slot) in states.iter_mut().zip(&slots) {
                    *state = slot[node % 16];
                }
                let votes = voters.vote(prefix, place, &mut states[CONTEXTS..]);
                let choices = [prefix as u8, votes, known(&states) * 8 + place, self.choice];
                let bit = self.bit_mixer.code(
                    self.lanes,
                    coder,
                    byte >> place & 1 == 1,
                    &states,
                    choices,
                );
                for (slot, state) in slots.iter_mut().zip(states) {
                    slot[node % 16] = history::next(state, bit);
                }
                prefix = prefix * 2 + u32::from(bit);
                node = node * 2 + usize::from(bit);
            }
            let used = keys;
            if lowest == 4 {
                keys = self.nibbles.keys(&self.hashes, prefix);
            }
            for i in 0..CONTEXTS {
                self.nibbles.store(used[i], ways[i], slots[i]);
            }
        }
        prefix as u8
    }
}

/// What the matches say about the bits of one byte.
struct Voters {
    /// Each match's byte under a leading 1, or 0 for no match.
    expected: [u32; MATCHES],
    /// Each match's state, before its vote is added.
    trust: [u8; MATCHES],
    after_guess: bool,
}

impl Voters {
    #[inline(always)]
    fn new(matches: &Matches, wrong: Option<u8>) -> Self {
        let (mut expected, mut trust) = ([0; MATCHES], [0; MATCHES]);
        for (i, found) in matches.all.iter().enumerate() {
            expected[i] = if found.position == 0 { 0 } else { 256 | u32::from(found.expected) };
            trust[i] = if wrong == Some(found.expected) { RULED_OUT } else { found.trust() * 4 };
        }
        Self { expected, trust, after_guess: wrong.is_some() }
    }

    /// Writes each match's state for the bit at `place`, and returns all votes as one number.
    #[inline(always)]
    fn vote(&self, prefix: u32, place: u8, states: &mut [u8]) -> u8 {
        let mut votes = u8::from(self.after_guess);
        for ((state, expected), trust) in states.iter_mut().zip(self.expected).zip(self.trust) {
            let agrees = u8::from(expected >> (place + 1) == prefix);
            let vote = 1 + (expected >> place & 1) as u8;
            *state = agrees * (trust + vote + if trust == RULED_OUT { place * 4 } else { 0 });
            votes = votes * 3 + agrees * vote;
        }
        votes
    }
}

/// How many contexts have been seen before.
#[inline(always)]
fn known(states: &[u8; MODELS]) -> u8 {
    states[..CONTEXTS].iter().map(|&state| u8::from(state != 0)).sum()
}
