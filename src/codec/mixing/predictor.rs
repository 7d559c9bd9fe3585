//! Codes one byte at a time, the same way in both directions.
//!
//! Inside a long match, the expected byte is the *guess*, and a single decision codes whether it is
//! right. That is several times faster than coding eight bits, and it leaves the statistics to the
//! bytes that are new. Any other byte is coded bit by bit, highest first.

use super::contexts::CONTEXTS;
use super::history;
use super::lanes::Lanes;
use super::matches::MATCHES;
use super::mixer::{MODELS, Mixer, Pace};
use super::outlook::{Expectations, Setting};
use super::table::{Guesses, Nibbles, Slot, keys};
use crate::codec::arithmetic::BitCoder;

const BIT_PACE: Pace = Pace { weights: 36, opinions: 24, tolerance: 256 };

/// Guesses are nearly always right, so their cost depends on how sure the mixer can get.
const GUESS_PACE: Pace = Pace { weights: 64, opinions: 64, tolerance: 4 };

/// The state of a match that expected the guess, once the guess has turned out wrong.
const RULED_OUT: u32 = 128;

/// The three matches are worked on at once, as the three low bytes of a word. This has a 1 in each
/// of those bytes.
const EACH: u32 = 0x01_01_01;
const _: () = assert!(MATCHES == 3);

pub(super) struct Predictor<L> {
    lanes: L,
    nibbles: Nibbles,
    guesses: Guesses,
    bit_mixer: Mixer,
    guess_mixer: Mixer,
}

impl<L: Lanes> Predictor<L> {
    /// A predictor with tables to suit `len` bytes.
    pub(super) fn new(lanes: L, len: usize) -> Self {
        Self {
            lanes,
            nibbles: Nibbles::new(len),
            guesses: Guesses::new(len),
            bit_mixer: Mixer::new(BIT_PACE),
            guess_mixer: Mixer::new(GUESS_PACE),
        }
    }

    /// Starts loading the entries that coding `byte` will need.
    #[inline(always)]
    pub(super) fn prepare(&self, setting: &Setting, byte: u8) {
        if let Some(guess) = setting.guess {
            self.guesses.prefetch(keys(&setting.hashes, guess.into()));
        }
        if setting.guess != Some(byte) {
            self.nibbles.prefetch(keys(&setting.hashes, 1));
            self.nibbles.prefetch(keys(&setting.hashes, 16 | u32::from(byte >> 4)));
        }
    }

    /// Codes a byte, and returns it. For a decoder, `byte` is only the one that was prepared for.
    #[inline(always)]
    pub(super) fn code(
        &mut self,
        coder: &mut impl BitCoder,
        (setting, matches): (&Setting, Expectations),
        byte: u8,
    ) -> u8 {
        match setting.guess {
            Some(guess) if self.code_guess(coder, (setting, matches), guess, byte == guess) => {
                guess
            }
            _ => self.code_bits(coder, (setting, matches), byte),
        }
    }

    #[inline(always)]
    fn code_guess(
        &mut self,
        coder: &mut impl BitCoder,
        (setting, matches): (&Setting, Expectations),
        guess: u8,
        right: bool,
    ) -> bool {
        let (keys, mut states, mut known) = (keys(&setting.hashes, guess.into()), [0; CONTEXTS], 0);
        for i in 0..CONTEXTS {
            states[i] = self.guesses.load(keys[i]);
            known += u8::from(states[i] != 0);
        }
        let votes = (EACH + equal_bytes(matches.expected, guess)) & matches.present;
        let choices = [guess, tally(votes), known, setting.choice];
        let all = all_states(states, matches.trust + votes, guess);
        let right = self.guess_mixer.code(self.lanes, coder, right, &all, choices);
        for i in 0..CONTEXTS {
            self.guesses.store(keys[i], history::next(states[i], right));
        }
        right
    }

    /// Codes a byte that is known not to be the guess.
    #[inline(always)]
    fn code_bits(
        &mut self,
        coder: &mut impl BitCoder,
        (setting, matches): (&Setting, Expectations),
        byte: u8,
    ) -> u8 {
        let mut voters = Voters::new(matches, setting.guess);
        // A 1, then the bits coded so far.
        let mut prefix = 1;
        for lowest in [4, 0] {
            let used = keys(&setting.hashes, prefix);
            // A decoder may have prepared for another byte.
            self.nibbles.prefetch(used);
            let (mut slots, mut ways) = ([[0; 16]; CONTEXTS], [0; CONTEXTS]);
            for i in 0..CONTEXTS {
                (slots[i], ways[i]) = self.nibbles.load(used[i]);
            }
            let (known, mut node) = (known_by_node(&slots), 1);
            for step in 0..4 {
                let (place, at) = (lowest + 3 - step, node % 16);
                let mut states = [0; CONTEXTS];
                for i in 0..CONTEXTS {
                    states[i] = slots[i][at];
                }
                let (match_states, votes) = voters.vote(place);
                let choices = [prefix as u8, votes, known[at] * 8 + place, setting.choice];
                let all = all_states(states, match_states, prefix as u8);
                let bit = byte >> place & 1 == 1;
                let bit = self.bit_mixer.code(self.lanes, coder, bit, &all, choices);
                for i in 0..CONTEXTS {
                    slots[i][at] = history::next(states[i], bit);
                }
                voters.learn(place, bit);
                prefix = prefix * 2 + u32::from(bit);
                node = node * 2 + usize::from(bit);
            }
            for i in 0..CONTEXTS {
                self.nibbles.store(used[i], ways[i], slots[i]);
            }
        }
        prefix as u8
    }
}

/// The states of the contexts, of the matches, and of the model with no context.
#[inline(always)]
fn all_states(contexts: [u8; CONTEXTS], matches: u32, plain: u8) -> [u8; MODELS] {
    let ([a, b, c, d, e, f, g, h], [i, j, k, _]) = (contexts, matches.to_le_bytes());
    [a, b, c, d, e, f, g, h, i, j, k, plain]
}

/// What the matches say about the bits of one byte.
struct Voters {
    /// The matches. One stops being `present` once it disagrees with a bit of this byte.
    matches: Expectations,
    /// A 1 in the byte of each match that expected the guess, which was wrong.
    ruled_out: u32,
    after_guess: bool,
}

impl Voters {
    #[inline(always)]
    fn new(mut matches: Expectations, wrong: Option<u8>) -> Self {
        let ruled_out = wrong.map_or(0, |wrong| equal_bytes(matches.expected, wrong));
        matches.trust = matches.trust & !(ruled_out * 0xff) | (ruled_out * RULED_OUT);
        Self { matches, ruled_out, after_guess: wrong.is_some() }
    }

    /// The matches' states for the bit at `place`, and all votes as one number.
    #[inline(always)]
    fn vote(&self, place: u8) -> (u32, u8) {
        let Expectations { present, expected, trust } = self.matches;
        let votes = EACH + (expected >> place & EACH);
        let states = trust + votes + self.ruled_out * u32::from(place * 4);
        (states & present, tally(votes & present) + 27 * u8::from(self.after_guess))
    }

    #[inline(always)]
    fn learn(&mut self, place: u8, bit: bool) {
        let agree = ((self.matches.expected >> place) ^ u32::from(bit).wrapping_sub(1)) & EACH;
        self.matches.present &= agree * 0xff;
    }
}

/// A 1 for each match whose byte of `bytes` is `byte`.
#[inline(always)]
fn equal_bytes(bytes: u32, byte: u8) -> u32 {
    let difference = bytes ^ (EACH * u32::from(byte));
    // Adding 127 carries any of a byte's low bits into its top one.
    !(((difference & (EACH * 127)) + EACH * 127) | difference) >> 7 & EACH
}

/// The matches' votes as the digits of a number in base 3, the first highest.
#[inline(always)]
fn tally(votes: u32) -> u8 {
    (votes.wrapping_mul(0x09_03_01) >> 16) as u8
}

/// For each prefix of half a byte, how many contexts have been seen with it before.
#[inline(always)]
fn known_by_node(slots: &[Slot; CONTEXTS]) -> Slot {
    let mut known = [0; 16];
    for slot in slots {
        for node in 0..known.len() {
            known[node] += slot[node].min(1);
        }
    }
    known
}
