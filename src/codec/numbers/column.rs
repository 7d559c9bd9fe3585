//! Predicts a number from the one that it replaces, and from the last in its column.

use super::number::{LIMIT, MAX_DIGITS, Number};
use crate::codec::{Error, Parsed, require};

/// How many columns are told apart. The first half are places in a row. The second half are hashes
/// of the label before a number.
pub(super) const COLUMNS: usize = 256;
const LAST_PLACE: u8 = 127;

/// The column of a number in a row, given the column of the `last` number, or 0 for none, and the
/// text between the two.
#[inline(always)]
pub(super) fn by_place(last: u8, gap: &[u8]) -> u8 {
    let is_delimiter = |byte: u8| matches!(byte, b',' | b';' | b'\t' | b'|');
    let cells = match gap {
        [] | [_] => 1,
        // A comma and a space are more often inside a cell than between two.
        [.., end] => {
            let inner = gap.windows(2).filter(|two| is_delimiter(two[0]) && two[1] != b' ');
            (inner.count() + usize::from(is_delimiter(*end))).max(1)
        }
    };
    (usize::from(last) + cells).min(LAST_PLACE.into()) as u8
}

/// The column of a number that is not in a row, from the last eight bytes of the text before it. In
/// JSON, those are the end of its key.
#[inline(always)]
pub(super) fn by_label(gap: &[u8]) -> u8 {
    let label = gap[gap.len().saturating_sub(8)..].iter();
    LAST_PLACE + 1 + label.fold(0u8, |hash, &byte| hash.wrapping_mul(37).wrapping_add(byte)) % 128
}

/// What a new number is expected to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Rule {
    /// The old number.
    #[default]
    Same,
    /// The old number, changed by as much as the last one in its column. This suits totals and
    /// times.
    Shifted,
    /// The last new number in its column. This suits the key of a sorted table.
    Neighbour,
    /// The old number, changed in the same proportion as the *leader*, which is the first changed
    /// number of the row. This suits a figure that is worked out from another.
    Proportional,
}

impl Rule {
    /// In the order of their numbers in a delta.
    pub(super) const ALL: [Rule; 4] =
        [Rule::Same, Rule::Shifted, Rule::Neighbour, Rule::Proportional];
}

/// How a new number is spelt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Style {
    /// How many decimals the value has. Trailing zeros are then dropped, down to `least` decimals.
    pub most: u8,
    pub least: u8,
    /// The fewest digits before the point.
    pub width: u8,
}

impl Style {
    #[inline(always)]
    pub(super) fn of(number: Number) -> Style {
        Style { most: number.decimals, least: number.decimals, width: number.width }
    }

    #[inline(always)]
    pub(super) fn spell(self, value: i64) -> Number {
        let mut number = Number { value, decimals: self.most, width: self.width };
        while number.decimals > self.least && number.value % 10 == 0 {
            (number.value, number.decimals) = (number.value / 10, number.decimals - 1);
        }
        number
    }

    /// The value that this style spells as `number`, if there is one.
    #[inline(always)]
    pub(super) fn value_of(self, number: Number) -> Option<i64> {
        let value = number.with_decimals(self.most);
        let spelt = self.spell(value);
        let is_as_wide = self.width == number.width
            || (number.width == 0 && self.width <= number.whole_digits());
        let is_same = (spelt.value, spelt.decimals) == (number.value, number.decimals);
        (is_same && is_as_wide && value.abs() < LIMIT).then_some(value)
    }
}

/// How a column is coded until further notice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Setting {
    pub rule: Rule,
    /// How to spell the numbers. With `None`, each is spelt like the one that it replaces.
    pub style: Option<Style>,
}

impl Setting {
    const RADIX: u64 = MAX_DIGITS as u64 + 1;

    pub(super) fn code(self) -> u64 {
        let style = self.style.map_or(0, |Style { most, least, width }| {
            1 + u64::from(most) + Self::RADIX * (u64::from(least) + Self::RADIX * u64::from(width))
        });
        style * Rule::ALL.len() as u64 + self.rule as u64
    }

    pub(super) fn parse(code: u64) -> Parsed<Setting> {
        let rules = Rule::ALL.len() as u64;
        require(code / rules <= Self::RADIX.pow(3), "a number has an unknown style")?;
        let style = (code / rules).checked_sub(1).map(|style| {
            let [most, least, width] =
                [0, 1, 2].map(|at| (style / Self::RADIX.pow(at) % Self::RADIX) as u8);
            Style { most, least, width }
        });
        Ok(Setting { rule: Rule::ALL[(code % rules) as usize], style })
    }
}

/// An old number and the new one that took its place.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Change {
    pub old: Number,
    pub new: Number,
}

impl Rule {
    /// The value that is expected in place of `old`, with this many `decimals`. `last` is the last
    /// change in the column, and `leader` the first in the row.
    #[inline(always)]
    pub(super) fn predict(self, old: Number, decimals: u8, last: &Change, leader: &Change) -> i64 {
        let value = |number: Number| number.with_decimals(decimals);
        match self {
            Rule::Same => value(old),
            Rule::Shifted => (value(old) + value(last.new) - value(last.old)).clamp(-LIMIT, LIMIT),
            Rule::Neighbour => value(last.new),
            Rule::Proportional => {
                let decimals = leader.old.decimals.max(leader.new.decimals);
                let [from, to] = [leader.old, leader.new].map(|it| it.with_decimals(decimals));
                let twice = value(old).checked_mul(2 * to).and_then(|it| it.checked_div(from));
                twice.map_or(value(old), |twice| (twice.clamp(-2 * LIMIT, 2 * LIMIT) + 1) >> 1)
            }
        }
    }
}

/// The value that is a `step` from a prediction.
#[inline(always)]
pub(super) fn corrected(predicted: i64, step: u64) -> Parsed<i64> {
    let value = crate::codec::varint::take_step(predicted as u64, step) as i64;
    (value.unsigned_abs() < LIMIT as u64)
        .then_some(value)
        .ok_or(Error::Invalid("a number is too long"))
}
