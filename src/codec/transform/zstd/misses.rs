//! Codes the sequences of a block that are not all as predicted.
//!
//! Each is told against a *guess*: the first predicted match that is not yet behind.

use super::block::{MIN_MATCH, REPEATS, Recent, Sequence};
use super::chains::{Chains, LONGEST_COMPARED, Match};
use super::contexts::{
    AS_GUESSED, CLASSES, DISTANCE, DONE, HOPS, LENGTH, LITERALS, ON_CHAIN, ON_FRONTIER, RANK,
    REPEAT, SAME_DISTANCE, SAME_START, SHORTENED, SHORTER_BY,
};
use crate::codec::compare::common_prefix;
use crate::codec::transform::channel::{Channel, LARGE, SMALL};
use crate::codec::{Error, Parsed, require};

pub(super) const MISMATCH: Error = Error::Invalid("the corrections do not fit the plain text");

/// A predicted match, by its place in the text.
#[derive(Clone, Copy)]
struct Guess {
    start: usize,
    end: usize,
    distance: usize,
    is_repeat: bool,
}

/// The state of the coding of one block.
pub(super) struct Misses<'a, C> {
    pub channel: &'a mut C,
    pub chains: Option<&'a mut Chains>,
    /// All the text of the job.
    pub text: &'a [u8],
    /// The end of the last match, and of the block.
    pub anchor: usize,
    pub end: usize,
    pub window: usize,
    pub recent: Recent,
}

impl<C: Channel> Misses<'_, C> {
    /// Codes the `real` sequences against the `predicted` ones, and appends them to `sequences`.
    pub(super) fn code(
        mut self,
        predicted: &[Sequence],
        real: &[Sequence],
        sequences: &mut Vec<Sequence>,
    ) -> Parsed<()> {
        let guesses = predicted.iter().scan((self.anchor, self.recent), |(end, recent), &it| {
            let (start, distance) = (*end + it.literals as usize, recent.follow(it));
            *end = start + it.length as usize;
            Some(Guess { start, end: *end, distance, is_repeat: it.offset <= REPEATS })
        });
        let (mut guesses, mut hits, mut frontier) = (guesses.peekable(), 3, Vec::new());
        let mut was_shortened = false;
        while self.anchor + MIN_MATCH <= self.end {
            while guesses.next_if(|guess| guess.end < self.anchor + MIN_MATCH).is_some() {}
            let (guess, real) = (guesses.peek().copied(), real.get(sequences.len()).copied());
            let guessed = guess.map(|guess| (guess, self.follow_guess(guess)));
            let hit = guessed.filter(|&(guess, guessed)| {
                let place =
                    2 * usize::from(guess.start < self.anchor) + usize::from(guess.is_repeat);
                let context = (4 * hits + place) * CLASSES + class(guessed.length as usize);
                self.channel.bit(AS_GUESSED + context, real == Some(guessed))
            });
            hits = (2 * hits + usize::from(hit.is_some())) % 4;
            let sequence = match hit {
                Some((_, guessed)) => guessed,
                None => {
                    let context =
                        2 * usize::from(guess.is_some()) + usize::from(self.end - self.anchor < 16);
                    if self.channel.bit(DONE + context, real.is_none()) {
                        break;
                    }
                    let real = real.unwrap_or(Sequence { literals: 0, offset: 1, length: 3 });
                    let literals =
                        self.code_literals(guessed, (sequences.last(), was_shortened), real)?;
                    self.code_match(guess, Sequence { literals, ..real }, &mut frontier)?
                }
            };
            let (at, distance) =
                (self.anchor + sequence.literals as usize, self.recent.follow(sequence));
            self.anchor = at + sequence.length as usize;
            require(
                (1..=at.min(self.window)).contains(&distance),
                "a zstd match reaches too far back",
            )?;
            was_shortened = self.text.get(self.anchor) == Some(&self.text[self.anchor - distance]);
            sequences.push(sequence);
        }
        Ok(())
    }

    /// The sequence that takes what is left of a guess.
    fn follow_guess(&self, guess: Guess) -> Sequence {
        let start = guess.start.max(self.anchor);
        let literals = (start - self.anchor) as u32;
        let is_repeat = guess.is_repeat && self.distance(literals, 1) == guess.distance;
        let offset = if is_repeat { 1 } else { guess.distance as u32 + REPEATS };
        Sequence { literals, offset, length: (guess.end - start) as u32 }
    }

    fn distance(&self, literals: u32, offset: u32) -> usize {
        self.recent.clone().follow(Sequence { literals, offset, length: 0 })
    }

    /// The length of the match at `at` with this distance, if it has one.
    fn longest(&self, at: usize, distance: usize) -> Option<usize> {
        let wanted = &self.text[at..self.end.min(at + LONGEST_COMPARED)];
        let from = (1..=at.min(self.window)).contains(&distance).then(|| at - distance)?;
        Some(common_prefix(wanted, &self.text[from..])).filter(|&length| length >= MIN_MATCH)
    }

    fn code_literals(
        &mut self,
        guessed: Option<(Guess, Sequence)>,
        (last, was_shortened): (Option<&Sequence>, bool),
        real: Sequence,
    ) -> Parsed<u32> {
        let guessed = guessed.map(|(_, sequence)| sequence.literals);
        if let Some(literals) = guessed {
            let context = SAME_START + 2 * usize::from(was_shortened) + usize::from(literals == 0);
            if self.channel.bit(context, real.literals == literals) {
                return Ok(literals);
            }
        }
        let before =
            if was_shortened { 2 } else { last.map_or(0, |it| it.literals.min(1) as usize) };
        let context = 4 * before + guessed.map_or(3, |literals| literals.min(2) as usize);
        let literals =
            self.channel.large(LITERALS + context * LARGE, real.literals as usize + 1) - 1;
        (literals <= self.end - self.anchor - MIN_MATCH).then_some(literals as u32).ok_or(MISMATCH)
    }

    /// Codes the offset and the length of a sequence whose literals are known.
    fn code_match(
        &mut self,
        guess: Option<Guess>,
        real: Sequence,
        frontier: &mut Vec<Match>,
    ) -> Parsed<Sequence> {
        let (literals, at) = (real.literals, self.anchor + real.literals as usize);
        if let Some(chains) = &mut self.chains {
            chains.enter_up_to(self.text, at);
            chains.frontier((self.text, at, self.end), self.window, frontier);
        }
        let (offset, length) = match self.code_known(guess, real, frontier)? {
            Some((offset, longest, source)) => {
                (offset, self.code_length(at, (longest, source), real.length as usize)?)
            }
            None => self.code_unknown(at, real)?,
        };
        Ok(Sequence { literals, offset, length: length as u32 })
    }

    /// Codes the offset if it is a recent one, the guessed one or one on the frontier. Gives it with
    /// the longest match there, and a number for how it was found.
    fn code_known(
        &mut self,
        guess: Option<Guess>,
        real: Sequence,
        frontier: &[Match],
    ) -> Parsed<Option<(u32, usize, usize)>> {
        let (at, best) =
            (self.anchor + real.literals as usize, frontier.last().map_or(0, |it| it.0));
        for offset in 1..=REPEATS {
            let Some(longest) = self.longest(at, self.distance(real.literals, offset)) else {
                continue;
            };
            let which = 2 * (offset as usize - 1) + usize::from(real.literals == 0);
            let context = 3 * (which * CLASSES + class(longest))
                + best.saturating_sub(longest).div_ceil(2).min(2);
            if self.channel.bit(REPEAT + context, real.offset == offset) {
                return Ok(Some((offset, longest, 0)));
            }
        }
        let wanted = real.offset.saturating_sub(REPEATS) as usize;
        if let Some(Guess { distance, .. }) = guess
            && let Some(longest) = self.longest(at, distance)
            && let context = 2 * class(longest) + usize::from(longest < best)
            && self.channel.bit(SAME_DISTANCE + context, wanted == distance)
        {
            return Ok(Some((distance as u32 + REPEATS, longest, 1)));
        }
        let rank = frontier.iter().rev().position(|it| it.1 == wanted);
        if frontier.is_empty() || !self.channel.bit(ON_FRONTIER + class(best), rank.is_some()) {
            return Ok(None);
        }
        let rank = match frontier {
            [.., (second, _), _] => {
                let context = (best - second - 1).min(3) * CLASSES + class(best);
                self.channel.small(RANK + context * SMALL, rank.unwrap_or(0))
            }
            _ => 0,
        };
        let &(longest, distance) = frontier.iter().nth_back(rank).ok_or(MISMATCH)?;
        Ok(Some((distance as u32 + REPEATS, longest, 1 + rank.min(1))))
    }

    fn code_length(
        &mut self,
        at: usize,
        (longest, source): (usize, usize),
        real: usize,
    ) -> Parsed<usize> {
        if longest == LONGEST_COMPARED {
            return self.code_any_length(at, real);
        }
        let class = class(longest);
        if !self.channel.bit(SHORTENED + source * CLASSES + class, real < longest) {
            return Ok(longest);
        }
        let by =
            1 + self.channel.small(SHORTER_BY + class * SMALL, longest.saturating_sub(real + 1));
        longest.checked_sub(by).filter(|&length| length >= MIN_MATCH).ok_or(MISMATCH)
    }

    fn code_any_length(&mut self, at: usize, real: usize) -> Parsed<usize> {
        let more = self.channel.large(LENGTH, real + 1 - MIN_MATCH) - 1;
        (more <= self.end - at - MIN_MATCH).then(|| MIN_MATCH + more).ok_or(MISMATCH)
    }

    /// Codes a length, and then which of the places with those bytes the match has.
    fn code_unknown(&mut self, at: usize, real: Sequence) -> Parsed<(u32, usize)> {
        let length = self.code_any_length(at, real.length as usize)?;
        let (class, wanted) = (class(length), real.offset.saturating_sub(REPEATS) as usize);
        if let Some(chains) = &self.chains {
            let distances = || chains.distances((self.text, at, length), self.window);
            // A decoder's dummy has no distance, and so need not be looked for.
            let hops = (wanted > 0).then(|| distances().position(|it| it == wanted)).flatten();
            if self.channel.bit(ON_CHAIN + class, hops.is_some()) {
                let hops = self.channel.small(HOPS + class * SMALL, hops.unwrap_or(0));
                return Ok((distances().nth(hops).ok_or(MISMATCH)? as u32 + REPEATS, length));
            }
        }
        let distance = self.channel.large(DISTANCE + class * LARGE, wanted);
        Ok(((distance as u32).saturating_add(REPEATS), length))
    }
}

/// The class of a match's length, below [`CLASSES`].
fn class(length: usize) -> usize {
    [4, 5, 6, 8, 11, 16, 32].partition_point(|&least| least <= length)
}
