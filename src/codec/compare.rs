//! Measures how far two byte strings agree, many bytes at a time.
//!
//! Most comparisons end soon, and are done in line. One that proves long
//! goes on in wide blocks, with the vector instructions that the CPU has.

use super::cpu::with_best_instructions;

/// Bytes compared in one step at first, and once a match has proved long.
const STEP: usize = 32;
const BLOCK: usize = 128;

/// From this length on, wide blocks repay the call that picks the instructions.
const LONG: usize = 1024;

/// The number of leading bytes that `a` and `b` share.
#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    match difference(a.first_chunk(), b.first_chunk()) {
        0 => longer_prefix(a, b),
        bits => bits.trailing_zeros() as usize / 8,
    }
}

/// The number of trailing bytes that `a` and `b` share.
#[inline]
pub(crate) fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    match difference(a.last_chunk(), b.last_chunk()) {
        0 => longer_suffix(a, b),
        bits => bits.leading_zeros() as usize / 8,
    }
}

/// The bits in which two stretches differ, if both are there.
#[inline(always)]
fn difference(a: Option<&[u8; 16]>, b: Option<&[u8; 16]>) -> u128 {
    a.zip(b).map_or(0, |(a, b)| u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b))
}

fn longer_prefix(a: &[u8], b: &[u8]) -> usize {
    let same = short_prefix(&a[..a.len().min(LONG)], b);
    if same < LONG {
        return same;
    }
    let same = LONG + equal_blocks(a[LONG..].as_chunks().0.iter().zip(b[LONG..].as_chunks().0));
    same + short_prefix(&a[same..], &b[same..])
}

fn longer_suffix(a: &[u8], b: &[u8]) -> usize {
    let same = short_suffix(&a[a.len().saturating_sub(LONG)..], b);
    if same < LONG {
        return same;
    }
    let (a_blocks, b_blocks) =
        (a[..a.len() - LONG].as_rchunks().1, b[..b.len() - LONG].as_rchunks().1);
    let same = LONG + equal_blocks(a_blocks.iter().rev().zip(b_blocks.iter().rev()));
    same + short_suffix(&a[..a.len() - same], &b[..b.len() - same])
}

/// The bytes in the pairs of blocks before the first that differs.
fn equal_blocks<'a>(pairs: impl Iterator<Item = (&'a [u8; BLOCK], &'a [u8; BLOCK])>) -> usize {
    with_best_instructions(
        #[inline(always)]
        || {
            let mut same = 0;
            for (a, b) in pairs {
                if (0..BLOCK).fold(0, |differences, index| differences | (a[index] ^ b[index])) != 0
                {
                    break;
                }
                same += BLOCK;
            }
            same
        },
    )
}

#[inline]
fn short_prefix(a: &[u8], b: &[u8]) -> usize {
    let steps = a.as_chunks::<STEP>().0.iter().zip(b.as_chunks::<STEP>().0);
    let mut same = steps.take_while(|(x, y)| x == y).count() * STEP;
    for (x, y) in a[same..].as_chunks().0.iter().zip(b[same..].as_chunks().0) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return same + difference.trailing_zeros() as usize / 8;
        }
        same += 8;
    }
    same + a[same..].iter().zip(&b[same..]).take_while(|(x, y)| x == y).count()
}

#[inline]
fn short_suffix(a: &[u8], b: &[u8]) -> usize {
    let steps = a.as_rchunks::<STEP>().1.iter().rev().zip(b.as_rchunks::<STEP>().1.iter().rev());
    let mut same = steps.take_while(|(x, y)| x == y).count() * STEP;
    let (a_words, b_words) =
        (a[..a.len() - same].as_rchunks().1, b[..b.len() - same].as_rchunks().1);
    for (x, y) in a_words.iter().rev().zip(b_words.iter().rev()) {
        let difference = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if difference != 0 {
            return same + difference.leading_zeros() as usize / 8;
        }
        same += 8;
    }
    let rest = a[..a.len() - same].iter().rev().zip(b[..b.len() - same].iter().rev());
    same + rest.take_while(|(x, y)| x == y).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu::portable;

    #[test]
    fn a_difference_or_an_end_is_found_at_any_offset() {
        let check = || {
            let whole: Vec<u8> =
                (0..LONG + 3 * BLOCK + 13).map(|index| (index % 251) as u8).collect();
            for at in 0..whole.len() {
                let mut changed = whole.clone();
                changed[at] ^= 0x10;
                assert_eq!(common_prefix(&whole, &changed), at);
                assert_eq!(common_suffix(&whole, &changed), whole.len() - at - 1);
                assert_eq!(
                    [common_prefix(&whole, &whole[..at]), common_prefix(&whole[..at], &whole)],
                    [at; 2]
                );
                let (tail, length) = (&whole[at..], whole.len() - at);
                assert_eq!([common_suffix(&whole, tail), common_suffix(tail, &whole)], [length; 2]);
            }
        };
        check();
        portable(check);
    }
}
