//! Matches rows whose order does not count: those of a table, or records in JSON.
//!
//! Rows that are the same on both sides are set aside first. The rest, usually few, are matched
//! by a key. Without a given key it is a column whose values are unique on both sides, and of
//! those one that pairs rows which look alike: a column that only counts the rows does not.

use std::hash::Hash;

use foldhash::{HashMap, HashMapExt, HashSet};

/// Most columns that are tried as the key.
const CANDIDATES: usize = 32;

/// The index of an item on the old side and on the new. One may be absent.
pub(super) type Pair = [Option<usize>; 2];

/// Two sides, 0 for the old and 1 for the new, and the columns that they share.
pub(super) trait Rows {
    type Cell: Hash + Eq;
    type Row: Hash + Eq;

    fn len(&self, side: usize) -> usize;
    fn columns(&self) -> usize;
    fn name(&self, column: usize) -> &str;
    fn cell(&self, side: usize, row: usize, column: usize) -> Self::Cell;
    /// All of a row that is compared.
    fn row(&self, side: usize, row: usize) -> Self::Row;

    fn may_be_key(&self, _side: usize, _row: usize, _column: usize) -> bool {
        true
    }
}

/// The rows that differ.
pub(super) struct Matched {
    /// The columns that they were matched by.
    pub key: Vec<usize>,
    pub pairs: Vec<Pair>,
    /// Whether a given key is the same in several of those rows.
    pub key_repeats: bool,
}

/// For each of `new`, the index of an equal item of `old`. Copies are paired in order.
pub(super) fn partners<T: Hash + Eq>(
    old: impl DoubleEndedIterator<Item = T> + ExactSizeIterator,
    new: impl Iterator<Item = T>,
) -> Vec<Option<usize>> {
    // The first unpaired copy of each item, and after each copy the next.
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

/// Matches by the columns of `key`, or if there are none by the best that can be found.
pub(super) fn matched<R: Rows>(rows: &R, key: Vec<usize>) -> Matched {
    let lens = [0, 1].map(|side| rows.len(side));
    // Most rows stay where they are, and need no hashing.
    let is_same = |[old, new]: [usize; 2]| rows.row(0, old) == rows.row(1, new);
    let shortest = lens[0].min(lens[1]);
    let head = (0..shortest).take_while(|&at| is_same([at, at])).count();
    let tail = (1..=shortest - head).take_while(|back| is_same(lens.map(|len| len - back))).count();
    let middle = |side: usize| (head..lens[side] - tail).map(move |at| rows.row(side, at));
    let same = partners(middle(0), middle(1));
    let mut left = [Vec::new(), Vec::new()];
    let mut is_same = vec![false; lens[0] - head - tail];
    for (at, partner) in same.iter().enumerate() {
        partner.map_or_else(|| left[1].push(head + at), |old| is_same[old] = true);
    }
    left[0].extend((0..is_same.len()).filter(|&at| !is_same[at]).map(|at| head + at));
    if left.iter().all(Vec::is_empty) {
        return Matched { key, pairs: Vec::new(), key_repeats: false };
    }

    let is_given = !key.is_empty();
    let key = if is_given { key } else { Vec::from_iter(find_key(rows, &left)) };
    let keys = |side: usize| {
        let key = &key;
        left[side].iter().map(move |&row| Cells { rows, side, row, columns: key })
    };
    let key_repeats = is_given && !(is_unique(keys(0)) && is_unique(keys(1)));
    let mut all = same.clone();
    if !key.is_empty() {
        for (&new, old) in left[1].iter().zip(partners(keys(0), keys(1))) {
            all[new - head] = old.map(|old| left[0][old] - head);
        }
    }
    let mut pairs = in_order(is_same.len(), &all);
    pairs.retain(|[_, new]| new.is_none_or(|new| same[new].is_none()));
    pairs.iter_mut().flatten().flatten().for_each(|at| *at += head);
    Matched { key, pairs, key_repeats }
}

/// Some cells of a row, to be hashed and compared together.
struct Cells<'a, R> {
    rows: &'a R,
    side: usize,
    row: usize,
    columns: &'a [usize],
}

impl<R: Rows> Cells<'_, R> {
    fn each(&self) -> impl Iterator<Item = R::Cell> {
        self.columns.iter().map(|&column| self.rows.cell(self.side, self.row, column))
    }
}

impl<R: Rows> Hash for Cells<'_, R> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.each().for_each(|cell| cell.hash(state));
    }
}

impl<R: Rows> PartialEq for Cells<'_, R> {
    fn eq(&self, other: &Self) -> bool {
        self.each().eq(other.each())
    }
}

impl<R: Rows> Eq for Cells<'_, R> {}

fn is_unique<T: Hash + Eq>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = HashSet::default();
    items.all(|item| seen.insert(item))
}

/// Whether a column is called such as `id`, `order_id` or `UniqueId`.
fn sounds_like_key(name: &str) -> bool {
    let last = name.rsplit(['_', ' ', '.', '-']).next().unwrap_or_default();
    ["id", "key", "uuid", "guid"].iter().any(|word| last.eq_ignore_ascii_case(word))
        || name.ends_with("Id")
        || name.ends_with("ID")
}

/// The first unique column that pairs at least about half as many of the `left` rows with a
/// similar one as any other does.
fn find_key<R: Rows>(rows: &R, left: &[Vec<usize>; 2]) -> Option<usize> {
    let mut columns: Vec<_> = (0..rows.columns()).collect();
    columns.sort_by_key(|&column| !sounds_like_key(rows.name(column)));
    let is_key = |&column: &usize| {
        [0, 1].into_iter().all(|side| {
            is_unique((0..rows.len(side)).map(|row| rows.cell(side, row, column)))
                && (0..rows.len(side)).all(|row| rows.may_be_key(side, row, column))
        })
    };
    let is_near = |score: usize, best: usize| 2 * score + 1 >= best;
    let mut scores = Vec::new();
    for column in columns.into_iter().take(CANDIDATES).filter(is_key) {
        let cells = |side: usize| left[side].iter().map(move |&row| rows.cell(side, row, column));
        let is_alike = |&(partner, &new): &(Option<usize>, &usize)| {
            let agrees = |old, at| rows.cell(0, left[0][old], at) == rows.cell(1, new, at);
            let agreeing = |old| (0..rows.columns()).filter(|&at| agrees(old, at)).count();
            partner.is_some_and(|old| 2 * agreeing(old) >= rows.columns())
        };
        let score = partners(cells(0), cells(1)).into_iter().zip(&left[1]).filter(is_alike).count();
        if scores.is_empty() && is_near(score, left[0].len().min(left[1].len())) {
            return Some(column);
        }
        scores.push((column, score));
    }
    let best = scores.iter().map(|&(_, score)| score).max()?;
    scores.into_iter().find(|&(_, score)| is_near(score, best)).map(|(column, _)| column)
}

/// The columns that the user named as the key, and whether any table has had them.
pub(super) struct WantedKey<'a> {
    pub names: &'a [String],
    pub is_found: bool,
    /// The columns of the first table that lacked them.
    pub others: Option<Vec<String>>,
}

impl WantedKey<'_> {
    /// The key's columns in a table; none if it lacks any.
    pub(super) fn columns<R: Rows>(&mut self, rows: &R) -> Vec<usize> {
        if self.names.is_empty() {
            return Vec::new();
        }
        let columns: Vec<_> = (0..rows.columns()).map(|at| rows.name(at)).collect();
        let found = self.among(&columns);
        self.is_found |= found.is_some();
        found.unwrap_or_default()
    }

    /// Case counts only where it has to, and a nested field answers to its own name.
    pub(super) fn among(&mut self, columns: &[impl AsRef<str>]) -> Option<Vec<usize>> {
        let all = || columns.iter().map(AsRef::as_ref);
        let find = |name: &String| {
            (all().position(|column| column == name))
                .or_else(|| all().position(|column| column.eq_ignore_ascii_case(name.trim())))
                .or_else(|| all().position(|column| column.rsplit('.').next() == Some(name)))
        };
        let found: Option<Vec<_>> = self.names.iter().map(find).collect();
        if found.is_none() && !columns.is_empty() {
            self.others.get_or_insert_with(|| all().map(String::from).collect());
        }
        found
    }
}

pub(super) const KEY_REPEATS: &str = "some rows have the same key, and were matched in their order";
