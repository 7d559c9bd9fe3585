//! Runs the model of an encoder over the plain text, and says which token it would write next.
//!
//! The caller then says which token the stream really has, and the predictor goes on from
//! that one, so one miss does not lead to more.

use super::chains::{Chains, FACTOR, Hash, four_at};
use super::model::{Family, Model, NEVER, Rule};
use super::outline::{End, Kind, Outline};
use super::tokens::Token;
use crate::codec::bits::word_at;
use crate::codec::deflate::format::{MAX_MATCH, MIN_MATCH, WINDOW};

/// What zlib and its forks keep of the window for the text ahead.
const LOOKAHEAD: usize = MAX_MATCH + MIN_MATCH + 1;

/// Where every position joins the chains, this many are added at once, in a tighter loop.
const BATCH: usize = 256;

pub(super) struct Predictor<'a> {
    pub(super) text: &'a [u8],
    pub(super) model: Model,
    pub(super) chains: Chains<'a>,
    /// libdeflate's second table, which finds the nearest match of three bytes.
    triples: Option<Chains<'a>>,
    /// The position of the next token.
    pub(super) at: usize,
    /// The first position that a match may copy.
    floor: usize,
    /// The end of the text that the encoder had been given.
    horizon: usize,
    /// How far back a search goes.
    reach: usize,
    /// What the last prediction found at a later position, and that position.
    ahead: Option<(usize, Token)>,
    /// Whether the last prediction was a literal in place of a match that had been found.
    pub(super) passed_over: bool,
}

impl<'a> Predictor<'a> {
    pub(super) fn new(text: &'a [u8], model: Model) -> Self {
        let window = 1 << model.window_bits;
        let (hash, margin) = match model.family {
            Family::Zlib => (Hash::Shifted, LOOKAHEAD + 1),
            Family::ZlibNg => (Hash::Product { mask: !0, factor: 0x9e37_79b1 }, LOOKAHEAD + 1),
            Family::Chromium => (Hash::Middle, LOOKAHEAD + 1),
            Family::Miniz => (Hash::Shifted, MAX_MATCH),
            Family::MinizFast => (Hash::Folded, 1),
            Family::Libdeflate => (Hash::Product { mask: !0, factor: FACTOR }, 1),
            Family::Go => (Hash::Swapped, 1),
        };
        let chains = Chains::new(text, hash, model.hash_bits);
        let triples = (model.family == Family::Libdeflate && model.min_length == MIN_MATCH)
            .then(|| Chains::new(text, Hash::Product { mask: 0xff_ffff, factor: FACTOR }, 15));
        let (horizon, reach) = (text.len(), window - margin);
        let (at, floor, ahead, passed_over) = (0, 0, None, false);
        let mut predictor =
            Self { text, model, chains, triples, at, floor, horizon, reach, ahead, passed_over };
        predictor.forget();
        predictor
    }

    /// Leaves the tables for this thread's next predictor.
    pub(super) fn recycle(self) {
        self.triples.into_iter().chain([self.chains]).for_each(Chains::recycle);
    }

    /// Predicts no match into the text so far. Most encoders cannot copy their first byte.
    fn forget(&mut self) {
        let copies_first =
            matches!(self.model.family, Family::MinizFast | Family::Libdeflate | Family::Go);
        self.floor = self.at + usize::from(!copies_first);
    }

    /// Gets ready for a block's tokens. A stored block has none, and is passed at once.
    pub(super) fn start_block(&mut self, outline: Outline) {
        if outline.forgets {
            self.forget();
        }
        self.horizon = self.text.len();
        if let End::Bytes(bytes) = outline.end {
            (self.horizon, self.ahead) = (self.at + bytes, None);
            if outline.kind == Kind::Stored {
                self.at += bytes;
            }
        }
    }

    /// The next token, if the model holds. There must be text left before the horizon.
    #[inline(always)]
    pub(super) fn predict(&mut self) -> Token {
        let at = self.at;
        self.passed_over = false;
        let found = match self.ahead {
            Some((start, _)) if start > at => return Token::LITERAL,
            Some((_, found)) => found,
            None => self.first_match(at),
        };
        self.ahead = None;
        match self.model.rule {
            Rule::Stretching => self.stretch(found),
            _ if !found.is_match() || found.length >= self.model.lazy => found,
            Rule::Greedy | Rule::Runs => found,
            Rule::Lazy => {
                let tries = self.model.tries >> if found.length >= self.model.good { 2 } else { 0 };
                let next = self.search(at + 1, found.length, tries);
                if next.is_match() { self.put_off(at + 1, next) } else { found }
            }
            Rule::Weighed | Rule::WeighedTwice => self.weigh(found),
        }
    }

    /// Moves past the `real` token, which was or was not the one predicted.
    #[inline(always)]
    pub(super) fn advance(&mut self, real: Token, was_predicted: bool) {
        let end = self.at + real.length;
        if real.length > self.model.insert {
            self.chains.skip_until(end - self.kept_at_end());
        }
        self.at = end;
        if !was_predicted {
            self.ahead = None;
        }
    }

    /// How many positions at the end of a long match still join the chains.
    #[inline(always)]
    fn kept_at_end(&self) -> usize {
        usize::from(self.model.family == Family::ZlibNg && self.model.insert > 0)
    }

    /// The longest that a match at `at` can be.
    #[inline(always)]
    pub(super) fn room(&self, at: usize) -> usize {
        self.horizon.saturating_sub(at).min(MAX_MATCH)
    }

    /// The distances along the chain of the next token, through the whole window.
    pub(super) fn distances(&mut self) -> impl Iterator<Item = usize> {
        self.add_through(self.at);
        self.chains.distances(self.at, self.at.min(WINDOW - 1))
    }

    /// The distance to the last place whose three bytes hash like the next token's, if kept.
    pub(super) fn nearest_triple(&self) -> Option<usize> {
        self.triples.as_ref()?.distances(self.at, self.at.min(WINDOW - 1)).next()
    }

    fn put_off(&mut self, start: usize, better: Token) -> Token {
        self.ahead = Some((start, better));
        self.passed_over = true;
        Token::LITERAL
    }

    /// The match at `at` when no earlier one competes with it.
    #[inline(always)]
    fn first_match(&mut self, at: usize) -> Token {
        let Model { rule, family, min_length, tries, far, .. } = self.model;
        if tries == 0 || rule == Rule::Runs {
            self.add_through(at);
            let repeats = rule == Rule::Runs && at > 0;
            let length = if repeats { common_length(self.text, at, 1, self.room(at)) } else { 0 };
            return if length >= min_length {
                Token { length, distance: 1 }
            } else {
                Token::LITERAL
            };
        }
        let found = self.search(at, min_length - 1, tries);
        let shortest = MIN_MATCH + usize::from(family == Family::Go);
        let is_miniz = matches!(family, Family::Miniz | Family::MinizFast);
        if found.length == shortest && found.distance + usize::from(is_miniz) > far * 4096 {
            self.passed_over = true;
            return Token::LITERAL;
        }
        found
    }

    fn weigh(&mut self, found: Token) -> Token {
        let steps = if self.model.rule == Rule::WeighedTwice { 2 } else { 1 };
        for step in 1..=steps {
            let next = self.search(self.at + step, found.length - 1, self.model.tries >> step);
            let worth = |token: Token| 4 * token.length as isize - token.distance.ilog2() as isize;
            if next.is_match() && worth(next) - worth(found) > 4 * step as isize - 2 {
                return self.put_off(self.at + step, next);
            }
        }
        found
    }

    fn stretch(&mut self, mut found: Token) -> Token {
        let at = self.at;
        while found.is_match() && self.horizon - at > LOOKAHEAD {
            let end = at + found.length;
            if found.length > self.model.insert {
                self.chains.blank_until(end - self.kept_at_end());
            }
            let next = self.first_match(end);
            let most = found.length.min(256usize.saturating_sub(next.length));
            let most = most.min((end - next.distance).saturating_sub(1));
            let agrees =
                |back: &usize| self.text[end - back] == self.text[end - back - next.distance];
            let gain = if next.is_match() { (1..=most).take_while(agrees).count() } else { 0 };
            let stretched = Token { length: next.length + gain, ..next };
            match found.length - gain {
                0 => found = stretched,
                1 => return self.put_off(at + 1, stretched),
                _ => {
                    self.ahead = Some((end, next));
                    break;
                }
            }
        }
        found
    }

    /// Makes sure that `at` has joined the chains, or been passed over.
    #[inline(always)]
    fn add_through(&mut self, at: usize) {
        if at < self.chains.next {
            return;
        }
        let end = if self.model.insert == NEVER { self.text.len().min(at + BATCH) } else { at + 1 };
        for chains in [Some(&mut self.chains), self.triples.as_mut()].into_iter().flatten() {
            // What is this far behind, after stored blocks, can never be reached.
            chains.skip_until(at.saturating_sub(2 * WINDOW));
            chains.add_until(end);
        }
    }

    /// The longest match at `at` of over `best` bytes that `tries` places give, or a literal.
    #[inline(always)]
    fn search(&mut self, at: usize, mut best: usize, mut tries: usize) -> Token {
        let (text, room) = (self.text, self.room(at));
        if at >= text.len() {
            return Token::LITERAL;
        }
        self.add_through(at);
        if best >= room || tries == 0 {
            return Token::LITERAL;
        }
        let (family, behind) = (self.model.family, at.saturating_sub(self.floor));
        let (mut found, mut reach) = (Token::LITERAL, self.reach.min(behind));
        if best < MIN_MATCH
            && let Some(distance) =
                self.triples.as_ref().and_then(|t| t.distances(at, reach).next())
            && common_length(text, at, distance, MIN_MATCH) == MIN_MATCH
        {
            (found, best) = (Token { length: MIN_MATCH, distance }, MIN_MATCH);
            if best == room {
                return found;
            }
        }
        // zlib and its forks let the first place on a chain be one byte farther than the rest.
        if behind > reach
            && matches!(family, Family::Zlib | Family::ZlibNg | Family::Chromium)
            && self.chains.distances(at, reach + 1).next() == Some(reach + 1)
        {
            reach += 1;
        }
        // miniz tries places in threes, and a promising one ends its three.
        let in_threes = family == Family::Miniz;
        if in_threes {
            tries = tries.next_multiple_of(3);
        }
        let nice = self.model.nice.min(room);
        // A longer match must agree in the bytes up to and with the first that the best lacks.
        let tail_of = |best: usize| {
            let offset = best.saturating_sub(3);
            let mask = if in_threes { 0xffff_0000 } else { !0u32 } >> (8 * (offset + 3 - best));
            (at + offset, mask, four_at(text, at + offset))
        };
        let (mut tail_at, mut mask, mut tail) = tail_of(best);
        for distance in self.chains.distances(at, reach) {
            tries -= 1;
            if (four_at(text, tail_at - distance) ^ tail) & mask == 0 {
                let length = common_length(text, at, distance, room);
                if length > best {
                    (found, best) = (Token { length, distance }, length);
                    if length >= nice {
                        break;
                    }
                    (tail_at, mask, tail) = tail_of(best);
                }
                if in_threes {
                    tries -= tries % 3;
                }
            }
            if tries == 0 {
                break;
            }
        }
        found
    }
}

/// How many bytes at `at`, up to `most`, equal those `distance` before them.
#[inline(always)]
pub(super) fn common_length(text: &[u8], at: usize, distance: usize, most: usize) -> usize {
    let mut length = 0;
    while length < most {
        let difference = word_at(text, at + length) ^ word_at(text, at + length - distance);
        if difference != 0 {
            return most.min(length + difference.trailing_zeros() as usize / 8);
        }
        length += 8;
    }
    most
}
