//! Predicts an FSE table: how the reference encoder shares the states out among the symbols.

use super::fse::{MIN_LOG, RARE, SYMBOLS, Shares};

/// Shares are worked out as fractions of 2 to this power.
const PRECISION: u32 = 62;
/// A share under 8 is rounded up if its fraction is more than this many 2<sup>-20</sup>.
const ROUNDED_UP_ABOVE: [u64; 8] =
    [0, 473_195, 504_333, 520_860, 550_000, 700_000, 750_000, 830_000];

/// The last symbol that occurs.
pub(super) fn last_symbol(counts: &[u32]) -> usize {
    counts.iter().rposition(|&count| count > 0).unwrap_or(0)
}

/// The bits of a table for `total` symbols, of at least two kinds: `spare` fewer than would number
/// them, up to `most`, but enough for the alphabet.
pub(super) fn table_log(total: u32, last_symbol: usize, spare: u32, most: u32) -> u32 {
    let wanted = (total - 1).ilog2().wrapping_sub(spare).min(most);
    wanted.max((total.ilog2() + 1).min(last_symbol.ilog2() + 2)).max(MIN_LOG)
}

/// The shares for symbols with these `counts`, of at least two kinds. The rarest get `least`,
/// which is 1 or [`RARE`]. Returns `None` where the reference would fail.
pub(super) fn share_out(counts: &[u32; SYMBOLS], log: u32, least: i16) -> Option<Shares> {
    let (total, scale) = (counts.iter().sum::<u32>(), PRECISION - log);
    let (unit, mut shares) = ((1 << PRECISION) / u64::from(total), Shares::new(log, &[]));
    let (mut left, mut largest) = (1 << log, (0, 0));
    for (symbol, &count) in counts.iter().enumerate().filter(|it| *it.1 > 0) {
        if count <= total >> log {
            shares.of[symbol] = least;
            left -= 1;
            continue;
        }
        let exact = u64::from(count) * unit;
        let (whole, fraction) = (exact >> scale, exact % (1 << scale));
        let limit = ROUNDED_UP_ABOVE.get(whole as usize);
        let share = whole as i16 + i16::from(limit.is_some_and(|it| fraction > it << (scale - 20)));
        if share > largest.1 {
            largest = (symbol, share);
        }
        shares.of[symbol] = share;
        left -= share;
    }
    if -left < shares.of[largest.0] >> 1 {
        shares.of[largest.0] += left;
    } else {
        shares = share_out_crowded(counts, log, least)?;
    }
    let states: i16 = shares.of.iter().map(|share| share.abs()).sum();
    (states == 1 << log).then_some(shares)
}

/// The second method, for when rounding up has taken too much from the commonest symbol. The rare
/// symbols get one state each, and the others divide the rest.
fn share_out_crowded(counts: &[u32; SYMBOLS], log: u32, least: i16) -> Option<Shares> {
    let total: u32 = counts.iter().sum();
    // The states and the occurrences that are left once each count up to `small` has one state.
    let left_after = |small: u32| {
        let served = counts.iter().filter(|count| (1..=small).contains(count));
        let states = (1u32 << log).checked_sub(served.clone().count() as u32)?;
        Some((states, total - served.sum::<u32>()))
    };
    let mut small = (3 * total) >> (log + 1);
    let (mut states, mut rest) = left_after(small)?;
    if rest.checked_div(states)? > small {
        small = 3 * rest / (2 * states);
        (states, rest) = left_after(small)?;
    }
    let scale = PRECISION - log;
    let mut reached = (1 << (scale - 1)) - 1;
    let unit = ((u64::from(states) << scale) + reached).checked_div(rest.into())?;
    let mut shares = Shares::new(log, &[]);
    for (share, &count) in shares.of.iter_mut().zip(counts).filter(|it| *it.1 > 0) {
        *share = if count <= total >> log {
            least
        } else if count <= small {
            1
        } else {
            let before = reached >> scale;
            reached += u64::from(count) * unit;
            Some(((reached >> scale) - before) as i16).filter(|&share| share > 0)?
        };
    }
    Some(shares)
}

/// The table of one field of a block's sequences, whose last has the symbol `last`.
pub(super) fn for_sequences(mut counts: [u32; SYMBOLS], last: u8, most: u32) -> Option<Shares> {
    /// From this many sequences on, the rarest symbols are marked as such.
    const MANY: u32 = 2048;
    let mut total = counts.iter().sum();
    if counts[usize::from(last)] == total {
        return None;
    }
    let log = table_log(total, last_symbol(&counts), 2, most);
    // The last symbol is told by the first state, and so takes no bits of its own.
    if counts[usize::from(last)] > 1 {
        counts[usize::from(last)] -= 1;
        total -= 1;
    }
    share_out(&counts, log, if total >= MANY { RARE } else { 1 })
}
