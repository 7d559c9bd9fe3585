//! Converts between probabilities and log-odds, by tables built with integers alone.
//!
//! A probability is in 65,536ths. Log-odds, `ln(p / (1 - p))`, are in 256ths.

/// The largest log-odds: enough to reach a probability of 65,535 in 65,536.
const LIMIT: i32 = 2815;

/// `exp(-1 / 256)` in 32 fractional bits.
const DECAY: u64 = 4_278_222_805;

static SQUASH: [u16; 2 * LIMIT as usize + 1] = {
    let mut table = [0; 2 * LIMIT as usize + 1];
    let (mut odds, mut against) = (0, 1u64 << 32);
    while odds <= LIMIT {
        let chance = ((1 << 48) / ((1 << 32) + against)) as u16;
        table[(LIMIT + odds) as usize] = chance;
        table[(LIMIT - odds) as usize] = chance.wrapping_neg();
        against = (against * DECAY) >> 32;
        odds += 1;
    }
    table
};

static STRETCH: [i16; 4096] = {
    let mut table = [0; 4096];
    let (mut step, mut index) = (0, 0);
    while step < table.len() {
        while (SQUASH[index] as usize) < step * 16 + 8 {
            index += 1;
        }
        table[step] = (index as i32 - LIMIT) as i16;
        step += 1;
    }
    table
};

/// The probability, never 0, that has these log-odds.
#[inline(always)]
pub(super) fn squash(odds: i32) -> u16 {
    SQUASH[(odds.clamp(-LIMIT, LIMIT) + LIMIT) as usize]
}

/// The log-odds of a probability, of which the top 12 bits count.
#[inline(always)]
pub(super) fn stretch(chance: u16) -> i16 {
    STRETCH[usize::from(chance >> 4)]
}
