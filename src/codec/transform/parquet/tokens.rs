//! Lists of *tokens*, in which a long run of one token is written as that token and a count.
//!
//! ```text
//! list = (a token, which never starts with 0 | 0, how often the last token comes again)*
//! ```
//!
//! The count 0 means "to the end of the list". So a column of one value stays the same as it grows.

use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

pub(super) const REPEAT: u8 = 0;

/// A shorter run is written out. A count would save little, and would hide the values around it
/// from the compressor.
const SHORTEST_RUN: usize = 8;

/// Appends a list. `put` writes a token, and may be called once for many that are `same`.
#[inline]
pub(super) fn put<T>(
    tokens: &[T],
    same: impl Fn(&T, &T) -> bool,
    out: &mut Vec<u8>,
    mut put: impl FnMut(&T, &mut Vec<u8>),
) {
    let mut left = tokens.len();
    for run in tokens.chunk_by(same) {
        left -= run.len();
        if run.len() < SHORTEST_RUN {
            run.iter().for_each(|token| put(token, out));
        } else {
            put(&run[0], out);
            out.push(REPEAT);
            varint::put(out, if left == 0 { 0 } else { run.len() as u64 - 1 });
        }
    }
}

/// Reads the count that follows a [`REPEAT`], when `done` items of a list of `len` have been read.
#[inline]
pub(super) fn take_count(input: &mut Cursor<'_>, done: usize, len: usize) -> Parsed<usize> {
    match input.up_to(len - done)? {
        _ if done == 0 => Err(Error::Invalid("a list of values starts with a repeat")),
        0 => Ok(len - done),
        count => Ok(count),
    }
}

/// Reads a list of `len` items, each of which `take` makes from its token alone.
#[inline]
pub(super) fn take<'a, T: Copy>(
    input: &mut Cursor<'a>,
    len: usize,
    mut take: impl FnMut(&mut Cursor<'a>) -> Parsed<T>,
) -> Parsed<Vec<T>> {
    let mut items = Vec::with_capacity(len);
    while items.len() < len {
        if input.rest().first() == Some(&REPEAT) {
            input.at += 1;
            let count = take_count(input, items.len(), len)?;
            items.resize(items.len() + count, items[items.len() - 1]);
        } else {
            items.push(take(input)?);
        }
    }
    Ok(items)
}
