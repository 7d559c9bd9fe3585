//! Lines up the tokens of a target with those of its base, although their numbers differ.
//!
//! The target is followed along a *diagonal*: a fixed distance between the index of a token and
//! that of its partner in the base. Wherever the two differ, other partners are looked up by text
//! and by value. The alignment jumps to one of them if its diagonal soon saves more than the jump
//! costs, and the jump is then moved back to where it saves most. In this way a row that has moved
//! is found by its name, and a shifted series by its values.

use std::ops::Range;

use super::tokens::{Token, Tokens};

/// The cost of a jump. Like all costs here, it is in bits.
const JUMP: i32 = 24;
/// A jump must pay for itself within this many tokens.
const LOOK_AHEAD: usize = 24;
/// The most that one token is counted to cost.
const DEAREST: usize = 160;

/// A range of target tokens that have the same text as the base's tokens from `from` on. Their
/// numbers may differ.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub target: Range<usize>,
    pub from: usize,
}

/// The indexes of a base's tokens. They are kept from one pair of versions to the next, to save
/// allocating them.
#[derive(Default)]
pub(super) struct Aligner {
    /// For each hash of a shape, the first base token that has it.
    by_shape: Vec<u32>,
    /// For each base token, the next with that hash of its shape.
    next: Vec<u32>,
    /// For each of the [`value_keys`], the first base token that has it.
    by_value: Vec<u32>,
}

const NONE: u32 = u32::MAX;

/// Two versions' tokens.
#[derive(Clone, Copy)]
struct Pair<'a> {
    base: &'a [Token],
    target: &'a [Token],
}

impl Pair<'_> {
    /// The base token on a diagonal from the target token `at`, if it has the same text.
    fn partner(&self, at: usize, diagonal: usize) -> Option<&Token> {
        self.base
            .get(at.wrapping_add(diagonal))
            .filter(|token| token.shape == self.target[at].shape)
    }

    /// About what a target token costs on a diagonal.
    #[inline]
    fn cost(&self, at: usize, diagonal: usize) -> i32 {
        let token = &self.target[at];
        let bits = |value: i64| 64 - value.unsigned_abs().leading_zeros() as i32;
        match (self.partner(at, diagonal).map(Token::number), token.number()) {
            (None, _) => (16 + 3 * token.text().len()).min(DEAREST) as i32 + bits(token.value),
            (Some(Some(old)), Some(new)) if old != new => {
                3 + bits(new.value - old.with_decimals(new.decimals))
            }
            _ => 0,
        }
    }

    /// What switching from the `current` diagonal to the `other` saves from `at` on, if that soon
    /// exceeds the cost of the jump.
    fn pays(&self, at: usize, current: usize, other: usize) -> Option<i32> {
        let mut saved = 0;
        for at in at..self.target.len().min(at + LOOK_AHEAD) {
            self.partner(at, other)?;
            saved += self.cost(at, current) - self.cost(at, other);
            if !(-JUMP / 3..=JUMP).contains(&saved) {
                break;
            }
        }
        (saved > JUMP).then_some(saved)
    }

    /// The best place in `range` to jump, given that jumping at its end is known to pay.
    fn jump_place(&self, range: Range<usize>, current: usize, other: usize) -> usize {
        let starts_row = |at: usize| at == 0 || self.target[at - 1].row != self.target[at].row;
        // Jumps between rows are cheaper to write.
        let bonus = |at: usize| if starts_row(at) { JUMP / 2 } else { 0 };
        let (mut best, mut saved) = ((bonus(range.end), range.end), 0);
        for at in range.rev().take_while(|&at| self.partner(at, other).is_some()) {
            saved += self.cost(at, current) - self.cost(at, other);
            best = best.max((saved + bonus(at), at));
            if saved < best.0 - 4 * JUMP {
                break;
            }
        }
        best.1
    }
}

impl Aligner {
    /// The runs in the order of the target. Tokens between them have no partner.
    pub(super) fn align(&mut self, base: &Tokens, target: &Tokens) -> Vec<Run> {
        let pair = Pair { base: &base.list, target: &target.list };
        self.index(pair.base);
        let (mut runs, mut start, mut floor, mut diagonal) = (Vec::new(), 0, 0, 0usize);
        for (at, token) in pair.target.iter().enumerate() {
            if pair.base.get(at.wrapping_add(diagonal)).is_some_and(|old| old.is_same(token)) {
                continue;
            }
            let others =
                self.candidates(pair, at, diagonal).map(|from| (from as usize).wrapping_sub(at));
            let others = others.into_iter().filter(|&other| other != diagonal);
            let paying = others.filter_map(|other| Some((pair.pays(at, diagonal, other)?, other)));
            // Of the jumps that pay, take the one that costs least over the next few tokens.
            let ahead = at..pair.target.len().min(at + LOOK_AHEAD / 3);
            let best = paying.min_by_key(|&(_, other)| {
                ahead.clone().map(|at| pair.cost(at, other)).sum::<i32>()
            });
            if let Some((_, other)) = best {
                let place = pair.jump_place(floor..at, diagonal, other);
                add_runs(&mut runs, pair, start..place, diagonal);
                (start, floor, diagonal) = (place, at.saturating_sub(LOOK_AHEAD).max(place), other);
            }
        }
        add_runs(&mut runs, pair, start..pair.target.len(), diagonal);
        runs
    }

    fn index(&mut self, base: &[Token]) {
        let slots = base.len().next_power_of_two().max(16);
        for (table, len) in [
            (&mut self.by_shape, 2 * slots),
            (&mut self.next, base.len()),
            (&mut self.by_value, 4 * slots),
        ] {
            table.clear();
            table.resize(len, NONE);
        }
        for (at, token) in base.iter().enumerate().rev() {
            let slot = slot(&self.by_shape, token.shape);
            self.next[at] = std::mem::replace(&mut self.by_shape[slot], at as u32);
            for key in value_keys(base, at) {
                let slot = self::slot(&self.by_value, key);
                self.by_value[slot] = at as u32;
            }
        }
    }

    /// Base tokens that the target's token `at` may have come from. Some are wrong, or `NONE`.
    fn candidates(&mut self, pair: Pair<'_>, at: usize, diagonal: usize) -> [u32; 6] {
        let [alone, with_next] =
            value_keys(pair.target, at).map(|key| self.by_value[slot(&self.by_value, key)]);
        let mut found = [with_next, alone, NONE, NONE, NONE, NONE];
        if pair.partner(at, diagonal).is_none() {
            let (shape, here) = (pair.target[at].shape, at.wrapping_add(diagonal));
            let next = |&from: &u32| self.next.get(from as usize).copied();
            let first = self.by_shape[slot(&self.by_shape, shape)];
            let is_like =
                |from: &usize| pair.base.get(*from).is_some_and(|token| token.shape == shape);
            // A rare text is looked for anywhere, and a common one close by.
            let mut anywhere = std::iter::successors(Some(first), next)
                .take(64)
                .map(|from| from as usize)
                .filter(is_like);
            let nearest = anywhere.clone().min_by_key(|from| from.abs_diff(here));
            let ahead = (1..LOOK_AHEAD).map(|by| here.wrapping_add(by)).find(is_like);
            let behind = (1..LOOK_AHEAD).map(|by| here.wrapping_sub(by)).find(is_like);
            for (place, from) in
                found[2..].iter_mut().zip([ahead, behind, nearest, anywhere.next()])
            {
                *place = from.map_or(NONE, |from| from as u32);
            }
        }
        found
    }
}

fn slot(table: &[u32], key: u64) -> usize {
    (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - table.len().ilog2())) as usize
}

/// Two hashes by which to find a token: of its text and value, and of those together with the next
/// token's.
fn value_keys(tokens: &[Token], at: usize) -> [u64; 2] {
    let key = |token: &Token| token.shape.wrapping_add(token.value as u64);
    let next = tokens.get(at + 1).map_or(0, key);
    [key(&tokens[at]), key(&tokens[at]).wrapping_mul(0x2545_f491_4f6c_dd1d) ^ next]
}

/// Adds the stretches of `range` whose tokens have partners on a diagonal.
fn add_runs(runs: &mut Vec<Run>, pair: Pair<'_>, range: Range<usize>, diagonal: usize) {
    for at in range.filter(|&at| pair.partner(at, diagonal).is_some()) {
        let from = at.wrapping_add(diagonal);
        match runs.last_mut() {
            Some(run) if run.target.end == at && run.from + run.target.len() == from => {
                run.target.end += 1
            }
            _ => runs.push(Run { target: at..at + 1, from }),
        }
    }
}
