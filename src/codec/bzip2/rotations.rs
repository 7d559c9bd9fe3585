//! The Burrows-Wheeler transform: sort the rotations of a text, and keep the last byte of each.
//!
//! The rotations of a text that is its own least rotation are in the same order as its suffixes. So
//! the text is first turned to that rotation, and a suffix sort does the rest.

use std::ops::Range;

use super::suffixes;

/// The transform of a text.
#[derive(PartialEq, Eq)]
pub(crate) struct Sorted {
    /// The last byte of each rotation, in their order.
    pub column: Vec<u8>,
    /// The rows that hold the text itself. There are several if it is one part repeated.
    pub origins: Range<usize>,
}

impl Sorted {
    /// The text must not be empty.
    pub(crate) fn of(text: &[u8]) -> Sorted {
        let (start, period) = least_rotation(text);
        let (part, repeats) = (rotated(text, start, period), text.len() / period);
        let order = suffixes::sorted(&part);
        let last = |&at: &i32| part[(at as usize).checked_sub(1).unwrap_or(period - 1)];
        let mut column: Vec<u8> = order.iter().map(last).collect();
        if repeats > 1 {
            column = column.iter().flat_map(|&byte| std::iter::repeat_n(byte, repeats)).collect();
        }
        let own = ((text.len() - start) % period) as i32;
        let row = order.iter().take_while(|&&at| at != own).count();
        Sorted { column, origins: row * repeats..(row + 1) * repeats }
    }
}

/// Where each rotation of `text` starts, in their order.
pub(crate) fn order(text: &[u8]) -> Vec<usize> {
    let (start, period) = least_rotation(text);
    let of_part = suffixes::sorted(&rotated(text, start, period));
    let equal = |at: i32| ((start + at as usize) % period..text.len()).step_by(period);
    of_part.into_iter().flat_map(equal).collect()
}

fn rotated(text: &[u8], start: usize, len: usize) -> Vec<u8> {
    text[start..].iter().chain(text).take(len).copied().collect()
}

/// Where the least rotation of `text` starts, and the shortest turn that leaves the text as it is.
fn least_rotation(text: &[u8]) -> (usize, usize) {
    let (len, least) = (text.len(), text.iter().copied().min().unwrap_or(0));
    let candidate = |from: usize| {
        text.get(from..).and_then(|rest| memchr::memchr(least, rest)).map_or(len, |it| from + it)
    };
    let byte = |at: usize| text[if at < len { at } else { at - len }];
    // Every start before `rival` but `best` has been seen to lose to another.
    let mut best = candidate(0);
    let mut rival = candidate(best + 1);
    while rival < len {
        let Some(same) = (0..len).find(|&at| byte(best + at) != byte(rival + at)) else {
            return (best, rival - best);
        };
        // If one start loses after `same` bytes, so do the `same` starts after it.
        if byte(best + same) < byte(rival + same) {
            rival = candidate(rival + same + 1);
        } else {
            (best, rival) = (rival, candidate((best + same).max(rival) + 1));
        }
    }
    (best, len)
}

/// The text in the row `origin` of the rotations that end in `column`, which is shorter than 16 MiB.
///
/// Also says whether that visited every row. Then the column is certainly the transform of the text,
/// and no other row holds it.
pub(super) fn restore(column: &[u8], origin: usize) -> (Vec<u8>, bool) {
    let (mut starts, mut total) = ([0u32; 256], 0);
    column.iter().for_each(|&byte| starts[usize::from(byte)] += 1);
    starts.iter_mut().for_each(|start| total += std::mem::replace(start, total));
    // For each row: the row of the rotation that starts one byte later, and its own first byte.
    let mut links = vec![0u32; column.len()];
    for (row, &byte) in column.iter().enumerate() {
        let start = &mut starts[usize::from(byte)];
        links[*start as usize] = (row as u32) << 8 | u32::from(byte);
        *start += 1;
    }
    let (stretches, walked) = walk(&links, origin % SPACING);
    let (mut text, mut at) = (Vec::with_capacity(column.len()), origin / SPACING);
    while text.is_empty() || at != origin / SPACING {
        let Stretch { walker, bytes, next } = &stretches[at];
        text.extend_from_slice(&walked[*walker][bytes.clone()]);
        at = *next;
    }
    let is_whole = text.len() == column.len();
    while text.len() < column.len() {
        text.extend_from_within(..text.len().min(column.len() - text.len()));
    }
    (text, is_whole)
}

/// Each step along the links waits for memory, so this many walks take their steps side by side.
const WALKERS: usize = 8;
/// A walk starts at one row in this many, and ends at the next such row that it comes to.
const SPACING: usize = 1024;

/// What one walk found.
#[derive(Clone, Default)]
struct Stretch {
    /// Who walked it, and where it is among that walker's bytes.
    walker: usize,
    bytes: Range<usize>,
    /// The number of the stretch that follows it in the text.
    next: usize,
}

/// The stretches that start at the row `first` and at every [`SPACING`] rows from there, and the
/// bytes of each walker.
fn walk(links: &[u32], first: usize) -> (Vec<Stretch>, [Vec<u8>; WALKERS]) {
    let mut starts = (first..links.len()).step_by(SPACING);
    let mut stretches = vec![Stretch::default(); starts.len()];
    let mut walked = [(); WALKERS].map(|()| Vec::with_capacity(links.len() / (WALKERS - 1)));
    // For each walker at work: its row, its stretch, and where that starts among its bytes.
    let mut states = [(); WALKERS].map(|()| starts.next().map(|row| (row, row / SPACING, 0)));
    let mut left = stretches.len();
    while left > 0 {
        for (walker, (state, bytes)) in states.iter_mut().zip(&mut walked).enumerate() {
            let Some((row, number, from)) = state else { continue };
            let link = links[*row];
            bytes.push(link as u8);
            *row = link as usize >> 8;
            if *row % SPACING == first {
                let next = *row / SPACING;
                stretches[*number] = Stretch { walker, bytes: *from..bytes.len(), next };
                *state = starts.next().map(|row| (row, row / SPACING, bytes.len()));
                left -= 1;
            }
        }
    }
    (stretches, walked)
}
