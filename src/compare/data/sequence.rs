//! Matches the items of two lists in which order counts, with the line diff's algorithm.

use std::hash::Hash;

use imara_diff::{Algorithm, Diff, Hunk, InternedInput, Interner};

use super::rows::{self, Pair};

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

/// Lines up two lists: the items that stayed as well as those that changed, in order.
pub(super) fn line_up<T: Hash + Eq>(
    old: impl ExactSizeIterator<Item = T>,
    new: impl Iterator<Item = T>,
    likeness: impl Fn(usize, usize) -> usize,
) -> Vec<Pair> {
    let (old_len, mut pairs, mut done) = (old.len(), Vec::new(), [0, 0]);
    let unchanged = |[old, new]: [usize; 2], end: usize| {
        (old..end).zip(new..).map(|(old, new)| [Some(old), Some(new)])
    };
    for hunk in hunks(old, new) {
        pairs.extend(unchanged(done, hunk.before.start as usize));
        pairs.extend(align(&indexes(&hunk), &likeness));
        done = [hunk.before.end as usize, hunk.after.end as usize];
    }
    pairs.extend(unchanged(done, old_len));
    pairs
}

/// Two lists that are lined up, although some items may have moved.
pub(super) struct WithMoves {
    /// Every item, in the new order.
    pub pairs: Vec<Pair>,
    /// For each new item, whether it is an old one that left its place among the others.
    pub has_moved: Vec<bool>,
}

/// As [`line_up`], but an item that left one place and came to another is paired with itself.
pub(super) fn line_up_with_moves<T: Hash + Eq>(
    lens: [usize; 2],
    item: impl Fn(usize, usize) -> T,
    likeness: impl Fn(usize, usize) -> usize,
) -> WithMoves {
    let item = &item;
    let all = |side: usize| (0..lens[side]).map(move |at| item(side, at));
    let hunks: Vec<_> = hunks(all(0), all(1)).iter().map(indexes).collect();
    let changed =
        [0, 1].map(|side| Vec::from_iter(hunks.iter().flat_map(|it| it[side].iter().copied())));
    let mut partners = vec![None; lens[1]];
    let unchanged = |side: usize| {
        let mut changed = changed[side].iter().peekable();
        (0..lens[side]).filter(move |at| changed.next_if_eq(&at).is_none())
    };
    unchanged(0).zip(unchanged(1)).for_each(|(old, new)| partners[new] = Some(old));

    let changed_items = |side: usize| changed[side].iter().map(move |&at| item(side, at));
    let mut has_moved = lens.map(|len| vec![false; len]);
    for (partner, &new) in
        rows::partners(changed_items(0), changed_items(1)).into_iter().zip(&changed[1])
    {
        if let Some(old) = partner.map(|at| changed[0][at]) {
            (partners[new], has_moved[0][old], has_moved[1][new]) = (Some(old), true, true);
        }
    }

    for mut hunk in hunks {
        (0..2).for_each(|side| hunk[side].retain(|&at| !has_moved[side][at]));
        for [old, new] in align(&hunk, &likeness) {
            new.into_iter().for_each(|new| partners[new] = old);
        }
    }
    let [_, has_moved] = has_moved;
    WithMoves { pairs: rows::in_order(lens[0], &partners), has_moved }
}

/// Whether the items that both sides have are in another order. `pairs` are in the new order.
pub(super) fn is_reordered(pairs: &[Pair]) -> bool {
    !pairs.iter().filter_map(|&[old, new]| new.and(old)).is_sorted()
}

/// The words that two texts share, as a measure of their likeness.
pub(super) fn shared_words(old: &str, new: &str) -> usize {
    shared(old.split_whitespace(), new.split_whitespace())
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
