//! Matches the items of two lists in which order counts, with the line diff's algorithm.

use std::hash::Hash;

use imara_diff::{Algorithm, Diff, Hunk, InternedInput, Interner};

use super::rows::Pair;

/// How far ahead a better partner is looked for, where one side of a change is longer.
const LOOK_AHEAD: usize = 32;

/// The stretches in which two lists differ.
pub(super) fn hunks<T: Hash + Eq>(
    old: impl Iterator<Item = T>,
    new: impl Iterator<Item = T>,
) -> Vec<Hunk> {
    let mut input = InternedInput { before: vec![], after: vec![], interner: Interner::new(0) };
    input.update_before(old);
    input.update_after(new);
    Diff::compute(Algorithm::Myers, &input).hunks().collect()
}

/// The indexes that a hunk covers on each side.
pub(super) fn indexes(Hunk { before, after }: &Hunk) -> [Vec<usize>; 2] {
    [before, after].map(|range| (range.start as usize..range.end as usize).collect())
}

/// Says which items of a change became which, in order. The surplus of the longer side is left
/// alone, chosen so that the pairs have the most `likeness`.
pub(super) fn align(
    sides: &[Vec<usize>; 2],
    likeness: impl Fn(usize, usize) -> usize,
) -> Vec<Pair> {
    let is_shrunk = sides[0].len() > sides[1].len();
    let (mut long, short) = (&sides[usize::from(!is_shrunk)][..], &sides[usize::from(is_shrunk)]);
    let pair = |long, short| if is_shrunk { [long, short] } else { [short, long] };
    let mut pairs = Vec::with_capacity(long.len());
    for (done, &item) in short.iter().enumerate() {
        let surplus = long.len() - (short.len() - done);
        let score = |&at: &usize| match surplus {
            0 => 0,
            _ if is_shrunk => likeness(long[at], item),
            _ => likeness(item, long[at]),
        };
        let skipped = (0..=surplus.min(LOOK_AHEAD)).rev().max_by_key(score).unwrap_or(0);
        pairs.extend(long[..skipped].iter().map(|&alone| pair(Some(alone), None)));
        pairs.push(pair(Some(long[skipped]), Some(item)));
        long = &long[skipped + 1..];
    }
    pairs.extend(long.iter().map(|&alone| pair(Some(alone), None)));
    pairs
}

/// How many of the first few items of `new` are among the first few of `old`.
pub(super) fn shared<T: Hash + Eq>(
    old: impl Iterator<Item = T>,
    new: impl Iterator<Item = T>,
) -> usize {
    const FEW: usize = 64;
    let known: foldhash::HashSet<T> = old.take(FEW).collect();
    new.take(FEW).filter(|item| known.contains(item)).count()
}
