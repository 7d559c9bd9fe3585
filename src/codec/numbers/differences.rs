//! Chooses how each column is predicted and spelt, and works out the codes of its numbers.

use super::column::{COLUMNS, Change, Rule, Setting, Style};
use super::streams::{DIFFERENCE, SETTING, UNCHANGED};
use crate::codec::varint;

/// A column's setting is chosen by its next this many changes, and is chosen again after them.
const WINDOW: usize = 32;
/// What a new setting costs, in bits.
const SWITCH: u32 = 20;

/// One number that a delta rewrites, whether or not it changes.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub change: Change,
    pub column: u8,
    /// Whether it is the first number of its row, or of a rewritten stretch.
    pub is_first: bool,
}

/// The code of one cell, and any setting that comes before it.
#[derive(Clone, Copy)]
pub(super) struct Coded {
    setting: Option<Setting>,
    code: u64,
}

impl Coded {
    pub(super) fn codes(self) -> impl Iterator<Item = u64> {
        self.setting.into_iter().flat_map(|setting| [SETTING, setting.code()]).chain([self.code])
    }
}

/// A cell that changes, with all that its prediction may use.
struct Moved {
    cell: usize,
    change: Change,
    last: Change,
    leader: Change,
}

impl Moved {
    /// Its difference from what a setting predicts, if the setting can spell it.
    #[inline]
    fn step(&self, setting: Setting) -> Option<u64> {
        let Change { old, new } = self.change;
        let style = setting.style.unwrap_or(Style::of(old));
        let predicted = setting.rule.predict(old, style.most, &self.last, &self.leader);
        Some(varint::step(predicted as u64, style.value_of(new)? as u64))
    }
}

/// The codes of `cells`, in the same order.
pub(super) fn code(cells: &[Cell]) -> Vec<Coded> {
    let mut columns: Vec<Vec<Moved>> = (0..COLUMNS).map(|_| Vec::new()).collect();
    let (mut lasts, mut leader) = ([Change::default(); COLUMNS], None);
    for (cell, &Cell { change, column, is_first }) in cells.iter().enumerate() {
        leader = leader.filter(|_| !is_first);
        let last = std::mem::replace(&mut lasts[usize::from(column)], change);
        if change.old != change.new {
            columns[usize::from(column)].push(Moved {
                cell,
                change,
                last,
                leader: leader.unwrap_or_default(),
            });
            leader.get_or_insert(change);
        }
    }
    let mut coded = vec![Coded { setting: None, code: UNCHANGED }; cells.len()];
    for column in columns {
        let (mut setting, mut due) = (Setting::default(), 0);
        for (at, moved) in column.iter().enumerate() {
            let before = setting;
            if at >= due || moved.step(setting).is_none() {
                setting = best_setting(&column[at..column.len().min(at + WINDOW)], setting);
                due = at + WINDOW;
            }
            let step = moved.step(setting).expect("the setting suits the first of its window");
            coded[moved.cell] =
                Coded { setting: (setting != before).then_some(setting), code: DIFFERENCE + step };
        }
    }
    coded
}

/// The cheapest setting for a window, among those that can spell its first number. The style is
/// chosen first, and then the rule.
fn best_setting(window: &[Moved], current: Setting) -> Setting {
    let (first, news) = (window[0].change.new, window.iter().map(|moved| moved.change.new));
    let widest = news.fold(Style::of(first), |style, new| Style {
        most: style.most.max(new.decimals),
        least: style.least.min(new.decimals),
        width: style.width.max(new.width),
    });
    let cost = |setting: Setting| {
        let bits =
            |moved: &Moved| moved.step(setting).map_or(2 * SWITCH, |step| (2 * step + 1).ilog2());
        let total =
            || window.iter().map(bits).sum::<u32>() + if setting == current { 0 } else { SWITCH };
        window[0].step(setting).map(|_| (total(), setting))
    };
    let cheapest = |settings: &mut dyn Iterator<Item = Setting>| {
        settings.filter_map(cost).min_by_key(|&(cost, _)| cost)
    };
    let styles = [current.style, None, Some(widest), Some(Style::of(first))];
    let distinct = (0..styles.len()).filter(|&at| !styles[..at].contains(&styles[at]));
    let spelt = cheapest(&mut distinct.map(|at| Setting { style: styles[at], ..current }));
    let (_, Setting { style, .. }) = spelt.expect("a number's own style spells it");
    let mut rules = Rule::ALL.into_iter().map(|rule| Setting { rule, style });
    cheapest(&mut rules).expect("the style was found to suit").1
}
