//! Deltas that say how each number in a text changed, instead of spelling it anew.
//!
//! Say the row `Berlin,10482,3.51` becomes `Berlin,10497,3.49`. A delta of copies has to store the
//! new digits, and an instruction around each. A numeric delta stores "rewrite this row", +15 and
//! -2.
//!
//! A *numeric delta* is a list of [`Operation`]s that move through the base. Besides copying and
//! inserting, they can *rewrite* a stretch: its text is copied, and each number in it is replaced
//! by a prediction plus a stored difference. No schema is needed, since a number is any run of
//! digits, and rows end at a separator that the writer picks.
//!
//! Versions too large to line up in memory are cut into [`windows`], each with a delta of its own.
//!
//! [`apply`], with `number`, `column`, `streams` and [`Windows`], is a file format: see
//! `docs/formats/numeric-deltas.md`. How [`encode`] lines up two versions is free to change.

mod align;
mod apply;
mod column;
mod differences;
mod encode;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod locate;
mod number;
mod streams;
#[cfg(test)]
mod tests;
mod tokens;
mod windows;

pub(crate) use apply::apply;
pub(crate) use encode::Encoder;
pub(crate) use streams::STREAMS;
pub(crate) use windows::{Windows, has_windows, samples};

/// The largest version that a numeric delta without windows may yield or build on.
pub(crate) const MAX_SIZE: usize = 32 << 20;

/// About how many nanoseconds a delta takes to apply, given the `size` of its result and the
/// lengths of its streams.
pub(crate) fn work(size: u64, [operations, differences, ..]: [u64; STREAMS]) -> u64 {
    size / 16 + 20 * (operations + differences)
}

/// What one instruction does with its count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Operation {
    Insert,
    Seek,
    Copy,
    Rewrite,
    SeekRows,
    CopyRows,
    RewriteRows,
}

impl Operation {
    /// In the order of their numbers in a delta.
    const ALL: [Operation; 7] = [
        Operation::Insert,
        Operation::Seek,
        Operation::Copy,
        Operation::Rewrite,
        Operation::SeekRows,
        Operation::CopyRows,
        Operation::RewriteRows,
    ];
}

/// Where each row of `text` starts, and then where the last ends.
fn row_starts(text: &[u8], separator: &[u8]) -> Vec<u32> {
    let mut starts = vec![0];
    match separator {
        [] => {}
        &[byte] => starts.extend(memchr::memchr_iter(byte, text).map(|at| at as u32 + 1)),
        _ => starts.extend(
            memchr::memmem::find_iter(text, separator).map(|at| (at + separator.len()) as u32),
        ),
    }
    if starts.last() != Some(&(text.len() as u32)) {
        starts.push(text.len() as u32);
    }
    starts
}
