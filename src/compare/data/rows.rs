//! Matches rows whose order does not count: those of a table, or records in JSON.
//!
//! Rows that are the same on both sides are set aside first. The rest, usually few, are matched
//! by a key, which the user gives or which is [chosen](super::key).

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash};

use foldhash::{HashMap, HashMapExt};

use super::by_items::ByItems;
use super::key::{self, Naming, is_unique};
use super::tolerance::{self, Tolerance};

/// How many rows on each side of the likeliest one are tried, to find one within the tolerance.
const NEIGHBOURS: usize = 32;

pub(super) const KEY_REPEATS: &str = "some rows have the same key, and were matched in their order";

/// The index of an item on the old side and on the new. One may be absent.
pub(super) type Pair = [Option<usize>; 2];

/// Two sides, 0 for the old and 1 for the new, and the columns that they share.
pub(super) trait Rows {
    fn len(&self, side: usize) -> usize;
    fn columns(&self) -> usize;
    fn name(&self, column: usize) -> &str;
    fn cell(&self, side: usize, row: usize, column: usize) -> impl Hash + Eq;
    /// A cell as it is spelled, if it could be a number.
    fn text(&self, side: usize, row: usize, column: usize) -> Option<&str>;
    /// All of a row that is compared.
    fn row(&self, side: usize, row: usize) -> impl Hash + Eq;
    /// Whether an old row and a new one differ only in numbers that are within the tolerance.
    fn are_close(&self, old: usize, new: usize, tolerance: &Tolerance) -> bool;

    fn may_be_key(&self, _side: usize, _row: usize, _column: usize) -> bool {
        true
    }
}

/// How the rows of two sides correspond.
#[derive(Default)]
pub(super) struct Matched {
    /// The columns that they were matched by.
    pub key: Vec<usize>,
    /// The rows that differ, in the new order.
    pub pairs: Vec<Pair>,
    /// Whether a given key is the same in several of those rows.
    pub key_repeats: bool,
    /// Whether the rows that both sides have are in another order.
    pub is_reordered: bool,
}

/// For each of `new`, the index of an equal item of `old`. Copies are paired in order.
pub(super) fn partners<T: Hash + Eq>(
    old: impl DoubleEndedIterator<Item = T> + ExactSizeIterator,
    new: impl Iterator<Item = T>,
) -> Vec<Option<usize>> {
    // The copies of an item form a list: `first` has the earliest unpaired one, `next` the rest.
    let (mut first, mut next) = (HashMap::with_capacity(old.len()), vec![None; old.len()]);
    for (at, item) in old.enumerate().rev() {
        next[at] = first.insert(item, Some(at)).flatten();
    }
    let take = |item: T| {
        let slot = first.get_mut(&item)?;
        let at = (*slot)?;
        *slot = next[at];
        Some(at)
    };
    new.map(take).collect()
}

/// Every item, in the new order. One that only the old side has comes after its old neighbour.
pub(super) fn in_order(old_len: usize, partners: &[Option<usize>]) -> Vec<Pair> {
    let mut is_paired = vec![false; old_len];
    partners.iter().flatten().for_each(|&at| is_paired[at] = true);
    let alone_from =
        |start: usize| (start..old_len).take_while(|&at| !is_paired[at]).map(|at| [Some(at), None]);
    let mut pairs: Vec<Pair> = alone_from(0).collect();
    for (at, &partner) in partners.iter().enumerate() {
        pairs.push([partner, Some(at)]);
        pairs.extend(partner.into_iter().flat_map(|partner| alone_from(partner + 1)));
    }
    pairs
}

/// Pairs things by their names.
pub(super) fn by_name<'a, T, N: Hash + Eq>(
    sides: [&'a [T]; 2],
    name: impl Fn(&'a T) -> N,
) -> impl Iterator<Item = [Option<&'a T>; 2]> {
    let partners = partners(sides[0].iter().map(&name), sides[1].iter().map(&name));
    let pairs = in_order(sides[0].len(), &partners).into_iter();
    pairs.map(move |pair| [0, 1].map(|side| pair[side].map(|at| &sides[side][at])))
}

/// The matching of two sides, apart from the rows at their starts and ends that are the same.
struct Matching<'r, R> {
    rows: &'r R,
    /// The number of equal rows at the start. The vectors below count from there.
    skipped: usize,
    old_len: usize,
    /// For each new row, its old partner.
    partners: Vec<Option<usize>>,
}

impl<'r, R: Rows> Matching<'r, R> {
    /// Pairs the rows that are equal.
    fn of_equal_rows(rows: &'r R) -> Self {
        let lens = [0, 1].map(|side| rows.len(side));
        // Most rows stay where they are, and need no hashing.
        let is_same = |[old, new]: [usize; 2]| rows.row(0, old) == rows.row(1, new);
        let shortest = lens[0].min(lens[1]);
        let head = (0..shortest).take_while(|&at| is_same([at, at])).count();
        let tail =
            (1..=shortest - head).take_while(|back| is_same(lens.map(|len| len - back))).count();
        let middle = |side: usize| (head..lens[side] - tail).map(move |at| rows.row(side, at));
        let partners = partners(middle(0), middle(1));
        Matching { rows, skipped: head, old_len: lens[0] - head - tail, partners }
    }

    /// The rows of each side that have no partner yet, counted from the top of the table.
    fn unpaired(&self) -> [Vec<usize>; 2] {
        let mut is_paired = vec![false; self.old_len];
        self.partners.iter().flatten().for_each(|&old| is_paired[old] = true);
        let old = (0..self.old_len).filter(|&old| !is_paired[old]);
        let new = (0..self.partners.len()).filter(|&new| self.partners[new].is_none());
        [old.map(|at| at + self.skipped).collect(), new.map(|at| at + self.skipped).collect()]
    }

    fn pair(&mut self, old: usize, new: usize) {
        self.partners[new - self.skipped] = Some(old - self.skipped);
    }

    /// Pairs the rows that are left by their key, and says whether any key is in several of them.
    fn pair_by_key(&mut self, key: &[usize]) -> bool {
        let (rows, unpaired) = (self.rows, self.unpaired());
        let keys = |side: usize| {
            let cells = move |row| key.iter().map(move |&column| rows.cell(side, row, column));
            unpaired[side].iter().map(move |&row| ByItems(cells(row)))
        };
        for (old, &new) in partners(keys(0), keys(1)).into_iter().zip(&unpaired[1]) {
            old.into_iter().for_each(|old| self.pair(unpaired[0][old], new));
        }
        !is_unique(keys(0)) || !is_unique(keys(1))
    }

    /// Pairs the rows that are left and are within the tolerance of each other. The `identifying`
    /// columns may be spelled another way, but id 7 is not id 8 at any tolerance.
    fn pair_close_rows(&mut self, tolerance: &Tolerance, identifying: &[usize]) {
        let (rows, [old_rows, new_rows]) = (self.rows, self.unpaired());
        let is_same_id = |old: usize, new: usize, column: usize| {
            let texts = rows.text(0, old, column).zip(rows.text(1, new, column));
            texts.is_none_or(|(old, new)| old == new || Tolerance::are_equal(old, new))
        };
        let mut waiting: BTreeSet<_> =
            old_rows.into_iter().map(|old| (sort_key(rows, 0, old), old)).collect();
        for new in new_rows {
            let place = (sort_key(rows, 1, new), 0);
            let near = waiting
                .range(place..)
                .take(NEIGHBOURS)
                .chain(waiting.range(..place).rev().take(NEIGHBOURS));
            let partner = near.copied().find(|&(_, old)| {
                rows.are_close(old, new, tolerance)
                    && identifying.iter().all(|&it| is_same_id(old, new, it))
            });
            if let Some(entry @ (_, old)) = partner {
                waiting.remove(&entry);
                self.pair(old, new);
            }
        }
    }

    /// Whether the paired rows cannot be found in the old side in their new order.
    fn is_reordered(&self) -> bool {
        let row = |old: usize| self.rows.row(0, self.skipped + old);
        let mut remaining = 0..self.old_len;
        // Any copy of a row will do, as it is arbitrary which of them was paired.
        !self
            .partners
            .iter()
            .flatten()
            .all(|&old| remaining.any(|it| it == old || row(it) == row(old)))
    }
}

/// Orders rows so that those within a tolerance are near each other: by the hash of the cells that
/// are no numbers, and then by the sum of those that are.
fn sort_key(rows: &impl Rows, side: usize, row: usize) -> (u64, i64) {
    let (mut hash, mut sum) = (0, 0.0f64);
    for column in 0..rows.columns() {
        match rows.text(side, row, column).and_then(tolerance::approximate) {
            // Uneven weights keep apart rows that have the same numbers in other columns.
            Some(number) => sum += number * ((column + 2) as f64).sqrt(),
            None => {
                hash = foldhash::fast::FixedState::default()
                    .hash_one((hash, rows.cell(side, row, column)))
            }
        }
    }
    let size = sum.abs().to_bits() as i64;
    (hash, if sum < 0.0 { -size } else { size })
}

/// Matches by the columns of `key`, or if there are none by the best that can be found.
pub(super) fn matched(
    rows: &impl Rows,
    mut key: Vec<usize>,
    tolerance: Option<&Tolerance>,
) -> Matched {
    let mut matching = Matching::of_equal_rows(rows);
    let is_equal: Vec<_> = matching.partners.iter().map(Option::is_some).collect();
    let (is_given, changed) = (!key.is_empty(), matching.unpaired());
    if !is_given && changed.iter().any(|rows| !rows.is_empty()) {
        key.extend(key::choose(rows, &changed));
    }
    let key_repeats = !key.is_empty() && matching.pair_by_key(&key);
    if let Some(tolerance) = tolerance {
        let is_id = |column: &usize| is_given || Naming::of(rows.name(*column)) != Naming::Other;
        matching.pair_close_rows(tolerance, &Vec::from_iter(key.iter().copied().filter(is_id)));
    }
    let mut pairs = in_order(matching.old_len, &matching.partners);
    pairs.retain(|[_, new]| new.is_none_or(|new| !is_equal[new]));
    pairs.iter_mut().flatten().flatten().for_each(|at| *at += matching.skipped);
    Matched { key, pairs, key_repeats, is_reordered: matching.is_reordered() }
}
