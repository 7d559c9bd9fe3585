//! Runs the model of an encoder over the plain text, and says which token it would write next.
//!
//! The caller then says which token the stream really has, and the predictor goes on from
//! that one, so one miss does not lead to more.

use std::ops::Range;

use super::lead::Lead;
use super::matcher::{Depth, Matcher, Shape};
use super::model::{Family, Model, Rule, ZLIB_MARGIN};
use super::outline::{End, Kind, Outline};
use super::tokens::{Sequences, Token};
use crate::codec::cpu::with_cpu;
use crate::codec::deflate::format::MIN_MATCH;

/// After each stretch of this many tokens, the predictor checks whether deeper chains would be
/// quicker.
const SAMPLE: usize = 2048;

/// The bytes that such a stretch covers in a text like prose, whose many short matches repay the
/// chains of a longer hash. With fewer bytes the tokens are mostly literals, and with more there
/// are few searches.
const SHORT_MATCHES: Range<usize> = 5 * SAMPLE / 2..6 * SAMPLE;

pub(super) struct Predictor<'a> {
    pub(super) matcher: Matcher<'a>,
    /// The position of the next token.
    pub(super) at: usize,
    /// A match that the last prediction found further ahead, with its position, so that it is not
    /// searched for again.
    ahead: Option<(usize, Token)>,
    /// Whether the last prediction was a literal in place of a match that had been found.
    pub(super) passed_over: bool,
    /// Whether the encoder seems to have been flushed after the block before: that block was empty,
    /// or was compressed and ended at a given byte.
    was_flushed: bool,
}

impl<'a> Predictor<'a> {
    pub(super) fn new(text: &'a [u8], model: Model) -> Self {
        Self {
            matcher: Matcher::new(text, model),
            at: 0,
            ahead: None,
            passed_over: false,
            was_flushed: false,
        }
    }

    /// A predictor that has passed over the `lead`, with which `text` starts.
    pub(super) fn after(lead: &Lead, text: &'a [u8], model: Model) -> Self {
        let mut predictor = Self::new(text, model);
        with_cpu(|cpu| {
            for length in lead.lengths() {
                predictor.matcher.add_through(predictor.matcher.shape(cpu), predictor.at);
                predictor.advance(Token { length, distance: 0 }, false);
            }
        });
        predictor
    }

    /// Leaves the tables for this thread's next predictor.
    pub(super) fn recycle(self) {
        self.matcher.chains.recycle();
    }

    /// Gets ready for a block's tokens. A stored block has none, and is passed at once.
    pub(super) fn start_block(&mut self, outline: Outline) {
        if outline.forgets {
            self.matcher.forget(self.at);
        }
        if self.matcher.model.reloads == 1 && self.was_flushed && outline.end != End::Bytes(0) {
            self.matcher.reload(self.at);
        }
        self.was_flushed = outline.kind != Kind::Stored && matches!(outline.end, End::Bytes(_))
            || outline.end == End::Bytes(0);
        if self.matcher.model.family == Family::Libdeflate {
            self.matcher.model.min_length = outline.min_length;
        }
        self.matcher.horizon = self.matcher.text.len();
        if let End::Bytes(bytes) = outline.end {
            (self.matcher.horizon, self.ahead) = (self.at + bytes, None);
            if outline.kind == Kind::Stored {
                self.at += bytes;
            }
        }
    }

    pub(super) fn is_at_horizon(&self) -> bool {
        self.at == self.matcher.horizon
    }

    /// The next token, if the model holds. There must be text left before the horizon.
    pub(super) fn predict(&mut self) -> Token {
        with_cpu(
            #[inline(always)]
            |cpu| self.next_token(self.matcher.shape(cpu), self.matcher.model.rule),
        )
    }

    /// Moves past the `real` token, which was or was not the one predicted.
    #[inline(always)]
    pub(super) fn advance(&mut self, real: Token, was_predicted: bool) {
        self.pass(self.matcher.model.family, self.matcher.depth, real);
        if !was_predicted {
            self.ahead = None;
        }
    }

    /// Appends the next `tokens` predictions to `out`, taking them all to be right. It stops early
    /// at the horizon.
    pub(super) fn follow(&mut self, mut tokens: usize, out: &mut Sequences) {
        while tokens >= SAMPLE && !self.is_at_horizon() {
            let start = self.at;
            self.follow_at_one_depth(SAMPLE, out);
            tokens -= SAMPLE;
            if SHORT_MATCHES.contains(&(self.at - start)) {
                self.matcher.deepen(self.at);
            }
        }
        self.follow_at_one_depth(tokens, out);
    }

    fn follow_at_one_depth(&mut self, tokens: usize, out: &mut Sequences) {
        // Each use is a function of its own, in which the three arguments are constants.
        macro_rules! compiled_for {
            ($family:expr, $rule:expr, $depth:expr) => {
                with_cpu(
                    #[inline(always)]
                    |cpu| {
                        self.follow_as(
                            Shape { cpu, family: $family, depth: $depth },
                            $rule,
                            tokens,
                            out,
                        )
                    },
                )
            };
        }
        use {Depth::*, Family::Zlib, Rule::*};
        match (self.matcher.model.family, self.matcher.model.rule, self.matcher.depth) {
            (Zlib, Greedy, Sparse) => compiled_for!(Zlib, Greedy, Sparse),
            (Zlib, Lazy, Shallow) => compiled_for!(Zlib, Lazy, Shallow),
            (Zlib, Lazy, Deep) => compiled_for!(Zlib, Lazy, Deep),
            (Zlib, Lazy, Deepest) => compiled_for!(Zlib, Lazy, Deepest),
            (Family::Miniz, Lazy, Deep) => compiled_for!(Family::Miniz, Lazy, Deep),
            (Family::ZlibNg, Greedy, Sparse) => compiled_for!(Family::ZlibNg, Greedy, Sparse),
            (Family::ZlibNg, Stretching, Sparse) => {
                compiled_for!(Family::ZlibNg, Stretching, Sparse)
            }
            (Family::Libdeflate, Weighed, Shallow) => {
                compiled_for!(Family::Libdeflate, Weighed, Shallow)
            }
            (family, rule, depth) => compiled_for!(family, rule, depth),
        }
    }

    #[inline(always)]
    fn follow_as(&mut self, shape: Shape, rule: Rule, mut tokens: usize, out: &mut Sequences) {
        while tokens > 0 && self.at < self.matcher.horizon {
            let token = self.next_token(shape, rule);
            self.pass(shape.family, shape.depth, token);
            out.push(token);
            tokens -= 1;
        }
    }

    /// Moves past a token. Some encoders leave the inside of a long match out of the chains.
    #[inline(always)]
    fn pass(&mut self, family: Family, depth: Depth, token: Token) {
        self.at += token.length;
        if depth == Depth::Sparse && token.length > self.matcher.model.insert {
            self.matcher.chains.skip_until(self.at - self.kept_at_end(family));
        }
    }

    /// How many positions at the end of a long match still join the chains.
    #[inline(always)]
    fn kept_at_end(&self, family: Family) -> usize {
        usize::from(
            matches!(family, Family::ZlibNg | Family::Libdeflate) && self.matcher.model.insert > 0,
        )
    }

    #[inline(always)]
    fn next_token(&mut self, shape: Shape, rule: Rule) -> Token {
        let at = self.at;
        self.passed_over = false;
        match rule {
            Rule::Greedy => return self.first_match(shape, at),
            Rule::Runs => return self.run(shape),
            _ => {}
        }
        let found = match self.ahead {
            Some((start, _)) if start > at => return Token::LITERAL,
            Some((_, found)) => found,
            None => self.first_match(shape, at),
        };
        self.ahead = None;
        match rule {
            Rule::Stretching => self.stretch(shape, found),
            _ if !found.is_match() || found.length >= self.matcher.model.lazy => found,
            Rule::Lazy => {
                let tries = self.matcher.model.tries
                    >> if found.length >= self.matcher.model.good { 2 } else { 0 };
                let next = self.matcher.search(shape, at + 1, found.length, tries);
                if next.is_match() { self.put_off(at + 1, next) } else { found }
            }
            _ => self.weigh(shape, rule, found),
        }
    }

    /// Predicts a literal, because a `better` match starts at `start`.
    #[inline(always)]
    fn put_off(&mut self, start: usize, better: Token) -> Token {
        self.ahead = Some((start, better));
        self.passed_over = true;
        Token::LITERAL
    }

    /// The match at `at` when no earlier one competes with it.
    #[inline(always)]
    fn first_match(&mut self, shape: Shape, at: usize) -> Token {
        let Model { min_length, tries, far, .. } = self.matcher.model;
        let found = self.matcher.search(shape, at, min_length - 1, tries);
        let shortest = MIN_MATCH + usize::from(shape.family == Family::Go);
        let is_miniz = matches!(shape.family, Family::Miniz | Family::MinizFast);
        if (found.length == shortest) & (found.distance + usize::from(is_miniz) > far * 4096) {
            self.passed_over = true;
            return Token::LITERAL;
        }
        found
    }

    /// The token under [`Rule::Runs`].
    #[inline(always)]
    fn run(&mut self, shape: Shape) -> Token {
        let (at, matcher) = (self.at, &mut self.matcher);
        matcher.add_through(shape, at);
        let repeats = at > 0 && matcher.text[at] == matcher.text[at - 1];
        let length = if repeats { matcher.match_length(at, 1) } else { 0 };
        if length >= matcher.model.min_length {
            Token { length, distance: 1 }
        } else {
            Token::LITERAL
        }
    }

    /// libdeflate's choice between the match that was `found` and one that starts a byte or two
    /// later.
    #[inline(always)]
    fn weigh(&mut self, shape: Shape, rule: Rule, found: Token) -> Token {
        let steps = if rule == Rule::WeighedTwice { 2 } else { 1 };
        for step in 1..steps + 1 {
            let next = self.matcher.search(
                shape,
                self.at + step,
                found.length - 1,
                self.matcher.model.tries >> step,
            );
            let worth = |token: Token| 4 * token.length as isize - token.distance.ilog2() as isize;
            if next.is_match() && worth(next) - worth(found) > 4 * step as isize - 2 {
                return self.put_off(self.at + step, next);
            }
        }
        found
    }

    /// zlib-ng's choice at its middle levels. It looks at the match after the one that was `found`,
    /// and extends that backwards. If this leaves at most one byte of the first match, the first is
    /// dropped.
    #[inline(always)]
    fn stretch(&mut self, shape: Shape, mut found: Token) -> Token {
        let at = self.at;
        while found.is_match() && self.matcher.horizon - at > ZLIB_MARGIN {
            let end = at + found.length;
            if found.length > self.matcher.model.insert {
                self.matcher.chains.blank_until(end - self.kept_at_end(shape.family));
            }
            let next = self.first_match(shape, end);
            let most = found.length.min(256usize.saturating_sub(next.length));
            let most = most.min((end - next.distance).saturating_sub(1));
            let agrees = |back: &usize| {
                self.matcher.text[end - back] == self.matcher.text[end - back - next.distance]
            };
            let gain = if next.is_match() { (1..most + 1).take_while(agrees).count() } else { 0 };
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
}
