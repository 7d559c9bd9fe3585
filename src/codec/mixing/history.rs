//! Bit histories: one byte that sums up the bits seen in a context.
//!
//! A history is a count of zeros, a count of ones and, while both are small, the last bit.
//! A bit cuts down the count of its opposite, so recent bits weigh more. What a history
//! predicts is not fixed: the mixer learns it from the data.

/// The limit on one count, indexed by the other count. All histories must fit in a byte, and a long
/// run matters most when the other bit has never been seen.
const CAP: [u8; 7] = [44, 28, 14, 8, 6, 6, 6];

/// The largest total at which a mixed history still records its last bit.
const RECENT_TOTAL: u8 = 15;

#[derive(Clone, Copy)]
struct Counts {
    of: [u8; 2],
    last: u8,
}

impl Counts {
    const fn after(mut self, bit: usize) -> Self {
        let other = self.of[1 - bit];
        let other = if other > 2 { min((other + 3) / 2, 6) } else { other };
        self.of[1 - bit] = other;
        self.of[bit] = min(self.of[bit] + 1, CAP[other as usize]);
        self.last = if self.of[0] + self.of[1] <= RECENT_TOTAL { bit as u8 } else { 0 };
        self
    }

    const fn same(self, other: Self) -> bool {
        self.of[0] == other.of[0] && self.of[1] == other.of[1] && self.last == other.last
    }
}

const fn min(a: u8, b: u8) -> u8 {
    if a < b { a } else { b }
}

/// Every history that can be reached from the empty one, which is number 0.
struct Histories {
    next: [[u8; 2]; 256],
    counts: [Counts; 256],
}

static HISTORIES: Histories = {
    let mut all = Histories { next: [[0; 2]; 256], counts: [Counts { of: [0; 2], last: 0 }; 256] };
    let (mut step, mut found) = (0, 1);
    while step < found * 2 {
        let after = all.counts[step / 2].after(step % 2);
        let mut number = 0;
        while number < found && !all.counts[number].same(after) {
            number += 1;
        }
        if number == found {
            all.counts[number] = after;
            found += 1;
        }
        all.next[step / 2][step % 2] = number as u8;
        step += 1;
    }
    all
};

/// The history after one more bit.
#[inline(always)]
pub(super) fn next(history: u8, bit: bool) -> u8 {
    HISTORIES.next[usize::from(history)][usize::from(bit)]
}

/// The zeros and the ones that a history counts.
#[inline(always)]
pub(super) fn counts(history: u8) -> [u8; 2] {
    HISTORIES.counts[usize::from(history)].of
}

/// The number of bits that a history counts.
#[inline(always)]
pub(super) fn total(history: u8) -> u8 {
    static TOTALS: [u8; 256] = {
        let (mut totals, mut history) = ([0; 256], 0);
        while history < totals.len() {
            let [zeros, ones] = HISTORIES.counts[history].of;
            totals[history] = zeros + ones;
            history += 1;
        }
        totals
    };
    TOTALS[usize::from(history)]
}
