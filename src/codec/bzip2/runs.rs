//! The first step: a run of four or more equal bytes becomes four of them and a count of the rest.

use crate::codec::{Error, Parsed};

/// The longest run that `bzip2` writes as one.
pub(crate) const USUAL_LONGEST: usize = 255;
/// The longest that the format allows, which other programs use.
pub(crate) const LONGEST: usize = 259;

/// The equal bytes that a count follows.
const SPELT: usize = 4;

/// Where the first four equal bytes start.
fn next_run(bytes: &[u8]) -> Option<usize> {
    const STEP: usize = 16;
    let mut at = 0;
    // Without an early exit, the inner loop compiles to vector instructions.
    while let Some(some) = bytes[at..].first_chunk::<{ STEP + SPELT - 1 }>() {
        let equals_next = |at: usize| some[at] == some[at + 1];
        let is_run = |at: usize| equals_next(at) & equals_next(at + 1) & equals_next(at + 2);
        if (0..STEP).fold(false, |has, at| has | is_run(at)) {
            break;
        }
        at += STEP;
    }
    bytes[at..].windows(SPELT).position(|four| four == [four[0]; SPELT]).map(|more| at + more)
}

/// Shortens the runs in `text`, of which each has at most `longest` bytes. It stops after the first
/// run, however short, that brings the result to `enough` bytes. Gives the result, and how much of
/// the text that covers.
pub(crate) fn shorten(text: &[u8], longest: usize, enough: usize) -> (Vec<u8>, usize) {
    let (mut short, mut rest) = (Vec::with_capacity(text.len().min(enough) + SPELT), text);
    while !rest.is_empty() && short.len() < enough {
        let room = enough - short.len();
        let mut single = next_run(&rest[..rest.len().min(room + SPELT - 1)]).unwrap_or(room);
        // Two or three equal bytes stay together too.
        while single > 0 && rest.get(single) == rest.get(single - 1) && single < rest.len() {
            single += 1;
        }
        let (singles, after) = rest.split_at(single.min(rest.len()));
        short.extend_from_slice(singles);
        rest = after;
        if short.len() < enough
            && let Some(&byte) = rest.first()
        {
            let run = rest.iter().take(longest).take_while(|&&next| next == byte).count();
            short.extend_from_slice(&[byte, byte, byte, byte, (run - SPELT) as u8]);
            rest = &rest[run..];
        }
    }
    (short, text.len() - rest.len())
}

/// Hands over the text that was shortened to `short`, in pieces.
pub(super) fn expand<E: From<Error>>(
    mut short: &[u8],
    text: &mut dyn FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    const PIECE: usize = 64 << 10;
    let mut piece = Vec::new();
    while let Some((spelt, more)) = take_run(&mut short)? {
        piece.extend_from_slice(spelt);
        piece.resize(piece.len() + more, spelt[spelt.len() - 1]);
        if piece.len() >= PIECE {
            text(&piece)?;
            piece.clear();
        }
    }
    text(&piece)?;
    text(short)
}

/// The length of the text that was shortened to `short`.
pub(crate) fn expanded_len(mut short: &[u8]) -> Parsed<usize> {
    let mut len = 0;
    while let Some((spelt, more)) = take_run(&mut short)? {
        len += spelt.len() + more;
    }
    Ok(len + short.len())
}

/// Takes the bytes up to the next count off `short`, and the count.
fn take_run<'s>(short: &mut &'s [u8]) -> Parsed<Option<(&'s [u8], usize)>> {
    let Some(start) = next_run(short) else { return Ok(None) };
    let spelt;
    (spelt, *short) = short.split_at(start + SPELT);
    let more = short.split_off_first().ok_or(Error::Invalid("a run lacks its count"))?;
    Ok(Some((spelt, usize::from(*more))))
}
