//! Chooses the column that identifies a row, when the user has named none.
//!
//! A key has a different value in each row. So has a column that only numbers the rows, but once a
//! row is inserted, that one pairs each row with its neighbour. So the unique columns compete: for
//! each row that changed, a column gets a vote if the partner that it proposes is the most alike.

use std::hash::Hash;

use foldhash::HashSet;

use super::rows::{Rows, partners};

/// Most columns that are tried as the key.
const CANDIDATES: usize = 32;

/// Most rows that vote.
const VOTERS: usize = 1000;

/// What programs call a column that numbers the rows of an export, in lower case.
const ROW_NUMBERS: [&str; 14] = [
    "objectid",
    "object_id",
    "objectid_1",
    "fid",
    "ogc_fid",
    "oid",
    "rowid",
    "row_id",
    "row",
    "row_number",
    "rownum",
    "index",
    "#",
    "unnamed: 0",
];

pub(super) fn is_unique<T: Hash + Eq>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = HashSet::default();
    items.all(|item| seen.insert(item))
}

/// What the name of a column says, from the likeliest key to the least likely.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Naming {
    /// Such as `id`, `order_id` or `UniqueId`.
    Identifier,
    Other,
    RowNumber,
}

impl Naming {
    pub(super) fn of(name: &str) -> Naming {
        let is_one_of =
            |words: &[&str], text: &str| words.iter().any(|it| text.eq_ignore_ascii_case(it));
        let last_word = name.rsplit(['_', ' ', '.', '-']).next().unwrap_or_default();
        if is_one_of(&ROW_NUMBERS, name.rsplit('.').next().unwrap_or_default()) {
            Naming::RowNumber
        } else if is_one_of(&["id", "key", "uuid", "guid"], last_word)
            || name.ends_with("Id")
            || name.ends_with("ID")
        {
            Naming::Identifier
        } else {
            Naming::Other
        }
    }
}

struct Candidate {
    column: usize,
    naming: Naming,
    /// Whether its values go up by one from each row to the next.
    is_counter: bool,
    /// For each voter, the partner that this column proposes, and in how many cells the two agree.
    proposed: Vec<Option<usize>>,
    agreement: Vec<usize>,
}

/// `changed` has the rows of each side that have no equal on the other.
pub(super) fn choose(rows: &impl Rows, changed: &[Vec<usize>; 2]) -> Option<usize> {
    let mut columns: Vec<_> =
        (0..rows.columns()).map(|at| (Naming::of(rows.name(at)), at)).collect();
    columns.sort_unstable();
    let mut candidates = Vec::new();
    for (naming, column) in columns.into_iter().take(CANDIDATES) {
        let Some(candidate) = Candidate::new(rows, changed, column, naming) else { continue };
        // The usual case needs no competition: an id that pairs about half the rows with a like one.
        let alike =
            candidate.agreement.iter().filter(|&&cells| 2 * cells >= rows.columns()).count();
        let is_clear = 2 * alike + 1 >= candidate.agreement.len().min(changed[0].len());
        if candidates.is_empty() && !candidate.is_counter && is_clear {
            if is_key(rows, column) {
                return Some(column);
            }
        } else {
            candidates.push(candidate);
        }
    }
    // Checking all the rows takes longest, so it is done only for a winner.
    loop {
        let column = candidates.remove(winner(&candidates, rows.columns())?).column;
        if is_key(rows, column) {
            return Some(column);
        }
    }
}

fn is_key(rows: &impl Rows, column: usize) -> bool {
    [0, 1].into_iter().all(|side| {
        is_unique((0..rows.len(side)).map(|row| rows.cell(side, row, column)))
            && (0..rows.len(side)).all(|row| rows.may_be_key(side, row, column))
    })
}

impl Candidate {
    /// Gives `None` for a column that is not even unique among the changed rows.
    fn new(
        rows: &impl Rows,
        changed: &[Vec<usize>; 2],
        column: usize,
        naming: Naming,
    ) -> Option<Candidate> {
        let cell = |side: usize| move |&row: &usize| rows.cell(side, row, column);
        if !(0..2).all(|side| is_unique(changed[side].iter().map(cell(side)))) {
            return None;
        }
        let voters = changed[1].iter().step_by(changed[1].len().div_ceil(VOTERS).max(1));
        let proposed = partners(changed[0].iter().map(cell(0)), voters.clone().map(cell(1)));
        let agreement = proposed.iter().zip(voters).map(|(partner, &new)| {
            let agrees =
                |old: usize, at: usize| rows.cell(0, changed[0][old], at) == rows.cell(1, new, at);
            partner.map_or(0, |old| (0..rows.columns()).filter(|&at| agrees(old, at)).count())
        });
        let counts_rows = |side: usize| {
            let number =
                |row| rows.text(side, row, column).and_then(|text| text.trim().parse::<i64>().ok());
            (1..rows.len(side).min(VOTERS)).all(|row| {
                number(row)
                    .zip(number(row - 1))
                    .is_some_and(|(it, above)| it.wrapping_sub(above) == 1)
            })
        };
        let is_counter = naming == Naming::RowNumber
            || counts_rows(0) && counts_rows(1) && rows.len(0).max(rows.len(1)) > 1;
        let agreement = agreement.collect();
        Some(Candidate { column, naming, is_counter, proposed, agreement })
    }
}

/// The first candidate with about half as many votes as any other. A counter needs as many as any,
/// and one that is named as a row number gives way to any that is named as an id.
fn winner(candidates: &[Candidate], columns: usize) -> Option<usize> {
    let has_identifier = candidates.first()?.naming == Naming::Identifier;
    let running =
        candidates.iter().take_while(|it| !has_identifier || it.naming != Naming::RowNumber);
    let mut votes = vec![0; running.clone().count()];
    for voter in 0..candidates[0].agreement.len() {
        let best = running.clone().map(|candidate| candidate.agreement[voter]).max().unwrap_or(0);
        let is_best = |it: &&Candidate| it.agreement[voter] == best && 2 * best >= columns;
        // In a tie between two partners, it is likelier that the row was renumbered.
        let favoured = running.clone().filter(is_best).min_by_key(|it| it.is_counter);
        for (votes, candidate) in votes.iter_mut().zip(candidates) {
            let is_outvoted = candidate.is_counter
                && favoured.is_some_and(|it| it.proposed[voter] != candidate.proposed[voter]);
            *votes += usize::from(is_best(&candidate) && !is_outvoted);
        }
    }
    let most = *votes.iter().max()?;
    let is_enough = |(&votes, it): (&usize, &Candidate)| {
        if it.is_counter { votes == most } else { 2 * votes + 1 >= most }
    };
    votes.iter().zip(candidates).position(is_enough)
}
