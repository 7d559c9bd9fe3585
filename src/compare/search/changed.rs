//! Finds the stretches of lines in which two versions differ, at about the speed of comparing.
//!
//! Unlike a diff it does not hash lines, and may take in some that did not change. Past a
//! difference it takes an *anchor*, a few lines of the new side, and looks for that in the old.
//! Each miss doubles the distance, so the work is in proportion to the size of the change.

use std::ops::Range;

use memchr::{memchr, memmem, memrchr};

use crate::codec::compare::{common_prefix, common_suffix};

/// Bytes that must agree for the two sides to be in step again. Fewer would be fooled by the
/// repeated keys of JSON; more would pass over short unchanged stretches.
const ANCHOR: usize = 96;

/// Calls `visit` with the ranges of `old` and `new` that differ, in order. All are whole lines,
/// and what lies between them is the same on both sides.
pub(super) fn lines(old: &[u8], new: &[u8], mut visit: impl FnMut(Range<usize>, Range<usize>)) {
    let (mut old_at, mut new_at) = (0, 0);
    loop {
        let (old_rest, new_rest) = (&old[old_at..], &new[new_at..]);
        let same = common_prefix(old_rest, new_rest);
        if same == old_rest.len() && same == new_rest.len() {
            return;
        }
        let start = memrchr(b'\n', &new_rest[..same]).map_or(0, |end| end + 1);
        let (old_len, new_len) = change(&old_rest[start..], &new_rest[start..]);
        let (old_start, new_start) = (old_at + start, new_at + start);
        (old_at, new_at) = (old_start + old_len, new_start + new_len);
        visit(old_start..old_at, new_start..new_at);
    }
}

/// The start of the first line that begins after `at`, or else the end.
fn next_line(text: &[u8], at: usize) -> usize {
    let end = text.get(at..).and_then(|rest| memchr(b'\n', rest));
    end.map_or(text.len(), |end| at + end + 1)
}

/// The lengths of the change with which both sides start. They are not both 0.
fn change(old: &[u8], new: &[u8]) -> (usize, usize) {
    let (old_line, new_line) = (next_line(old, 0), next_line(new, 0));
    let anchor = |at: usize| new.get(at..at + ANCHOR);
    // Most often one line was edited.
    if anchor(new_line).is_some_and(|anchor| old[old_line..].starts_with(anchor)) {
        return (old_line, new_line);
    }
    let (mut new_end, mut old_end) = (new_line, None);
    // With the line end before it, an anchor is found only at the start of a line.
    while old_end.is_none()
        && let Some(anchor) = new.get(new_end.wrapping_sub(1)..new_end + ANCHOR)
    {
        let reach = old.len().min(old_line + 2 * new_end + 4 * ANCHOR);
        old_end = memmem::find(&old[..reach], anchor).map(|at| at + 1);
        if old_end.is_none() {
            new_end = next_line(new, 2 * new_end);
        }
    }
    let (old, new) = old_end.map_or((old, new), |end| (&old[..end], &new[..new_end]));
    // The anchor was some way past the change.
    let same = common_suffix(old, new);
    let starts_line = |text: &[u8]| text[..text.len() - same].last().is_none_or(|&it| it == b'\n');
    let kept = match starts_line(old) && starts_line(new) {
        true => same,
        false => new.len() - next_line(new, new.len() - same),
    };
    (old.len() - kept, new.len() - kept)
}
