//! Codes the real token where the predicted one is wrong.
//!
//! An encoder seldom takes a match when a nearer one is as long. So the real match is nearly always
//! on the *frontier*: the list of matches that are longer than all nearer ones. Its rank in that
//! list costs a bit or two, where its distance would cost about fifteen.

use super::MISMATCH;
use super::channel::{Channel, Context, SMALL, context};
use super::model::MAX_TRIES;
use super::predictor::Predictor;
use super::tokens::Token;
use crate::codec::Error;
use crate::codec::deflate::format::{MIN_MATCH, WINDOW};

/// The fewest places searched for the frontier.
const FRONTIER_TRIES: usize = 64;

/// The class of a token, below [`CLASSES`](super::channel::CLASSES). For a literal, it tells
/// whether a match was found and `passed_over`.
fn class(token: Token, passed_over: bool) -> usize {
    let far = usize::from(token.distance > 256) + usize::from(token.distance > 4096);
    match token.length {
        ..MIN_MATCH => passed_over.into(),
        length @ MIN_MATCH..=6 => 2 + 3 * (length - MIN_MATCH) + far,
        7..=8 => 14,
        9..=11 => 15,
        12..=16 => 16,
        17..=32 => 17,
        33..=257 => 18,
        _ => 19,
    }
}

/// The context for the bit that says whether `guess` is wrong. The low two bits of `history` say
/// whether the two tokens before were wrong.
#[inline(always)]
pub(super) fn miss_context(predictor: &Predictor, guess: Token, history: usize) -> Context {
    context::MISSED + 4 * class(guess, predictor.passed_over) + history % 4
}

/// Codes the `real` token, given that it is not `guess`: as a literal, as a match of the frontier
/// that may be cut shorter, or as any other match.
pub(super) fn code_miss(
    channel: &mut impl Channel,
    predictor: &Predictor,
    guess: Token,
    real: Token,
) -> Result<Token, Error> {
    let guessed = class(guess, predictor.passed_over);
    if guess.is_match() && channel.bit(context::LITERAL + guessed, !real.is_match()) {
        return Ok(Token::LITERAL);
    }
    let matches =
        predictor.matcher.frontier(predictor.at, predictor.matcher.model.tries.max(FRONTIER_TRIES));
    let rank = matches
        .iter()
        .rev()
        .position(|found| found.distance == real.distance && found.length >= real.length);
    let off_frontier = context::OFF_FRONTIER + usize::from(guess.is_match());
    if matches.is_empty() || channel.bit(off_frontier, rank.is_none()) {
        return code_other_match(channel, predictor, real);
    }

    let mut index = matches.len() - 1;
    if index > 0 {
        let relation = if guess.is_match() { 1 + usize::from(matches[index] == guess) } else { 0 };
        let contexts = context::RANK + SMALL * (4 * relation + index.min(4) - 1);
        index = index.checked_sub(channel.small(contexts, rank.unwrap_or(0))).ok_or(MISMATCH)?;
    }
    let mut token = matches[index];
    let found = class(token, false);
    let shortened = context::SHORTENED + 2 * found + usize::from(index + 1 == matches.len());
    if token == guess || token.length > MIN_MATCH && channel.bit(shortened, real != token) {
        let less = token.length.saturating_sub(real.length + 1);
        let less = channel.small(context::SHORTER_BY + SMALL * found, less) + 1;
        if less + MIN_MATCH > token.length {
            return Err(MISMATCH);
        }
        token.length -= less;
    }
    Ok(token)
}

/// Codes a match that is not on the frontier. Its length comes first. Its distance is given as the
/// number of nearer places on the hash chain that match as far, or in full if it is not on the
/// chain.
fn code_other_match(
    channel: &mut impl Channel,
    predictor: &Predictor,
    real: Token,
) -> Result<Token, Error> {
    let (matcher, text, at) = (&predictor.matcher, predictor.matcher.text, predictor.at);
    let length = MIN_MATCH + channel.small(context::LENGTH, real.length.saturating_sub(MIN_MATCH));
    if length > matcher.room(at) {
        return Err(MISMATCH);
    }
    let fits = |&distance: &usize| {
        text[at + length - 1] == text[at + length - 1 - distance]
            && matcher.match_length(at, distance) >= length
    };
    let places = matcher.distances(at).take(MAX_TRIES);
    let near_enough = places.take_while(|&distance| distance <= real.distance);
    let hops = near_enough.filter(fits).position(|distance| distance == real.distance);
    let off_chain = context::OFF_CHAIN + usize::from(length == MIN_MATCH);
    let distance = if channel.bit(off_chain, hops.is_none()) {
        let distance = channel.large(context::DISTANCE, real.distance);
        Some(distance).filter(|&distance| distance <= at.min(WINDOW)).filter(fits)
    } else {
        let hops = channel.small(context::HOPS, hops.unwrap_or(0));
        matcher.distances(at).take(MAX_TRIES).filter(fits).nth(hops)
    };
    Ok(Token { length, distance: distance.ok_or(MISMATCH)? })
}

/// Codes how many tokens are predicted before the next miss, or that no miss is left in the
/// block. Blocks with few misses use this in place of a bit for each token.
pub(super) fn code_gap(
    channel: &mut impl Channel,
    is_first: bool,
    gap: Option<usize>,
) -> Option<usize> {
    let another = channel.bit(context::ANOTHER_MISS + usize::from(is_first), gap.is_some());
    another.then(|| channel.large(context::GAP, gap.unwrap_or(0) + 1) - 1)
}
