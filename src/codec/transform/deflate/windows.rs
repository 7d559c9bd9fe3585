//! Opens and rebuilds a stream of any length, a *window* of whole blocks at a time.
//!
//! ```text
//! recipe = (bytes of text, length of its corrections, its corrections)*
//! ```
//!
//! A window has the corrections that a stream of its blocks would have, except that the model
//! first passes over the [lead](super::lead): the end of the text before it.

use super::estimate::{Estimate, estimate, is_exact};
use super::model::Model;
use super::open::{correct, outlines};
use super::read::Stream;
use super::rebuild::{Continued, rebuild_window};
use super::{MAX_PLAIN, MISMATCH};
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::deflate::format::WINDOW;
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::Outcome;
use crate::codec::varint::{self, Cursor};

/// A window keeps the model of the one before if its corrections then take less than one part in
/// this many of its blocks. Otherwise the search for a model starts again.
const GOOD_FIT: u64 = 256;

/// Writes the recipe of the stream that is all of `input`, and inflates to `len` bytes. Each window
/// but the last has at least `least` bytes of text, which must be no less than DEFLATE's window.
pub(super) fn open_in_windows(
    input: &[u8],
    (len, least): (usize, usize),
    recipe: &mut Sink<'_>,
) -> Outcome<()> {
    let (mut reader, mut stream) = (BitReader::new(input), Stream::default());
    let (mut done, mut model) = (0, None);
    while stream.used == 0 {
        let from = reader.position();
        stream = stream.next_window(&mut reader, least, len - done)?;
        let (corrections, used) =
            corrections(input, &stream, model, (reader.position() - from) / 8)?;
        let (text, mut head) = (stream.plain.len() - stream.lead.len(), Vec::new());
        varint::put(&mut head, text as u64);
        varint::put(&mut head, corrections.len() as u64);
        recipe(&[head, corrections].concat())?;
        (done, model) = (done + text, Some(used));
    }
    Ok(())
}

/// The corrections of a window that is `stored` in so many bytes, and the model that they use.
fn corrections(
    input: &[u8],
    stream: &Stream,
    last: Option<Model>,
    stored: u64,
) -> Result<(Vec<u8>, Model), Error> {
    let outlines = outlines(stream);
    let with = |it: Estimate| Ok((correct(input, stream, &outlines, it)?, it.model));
    let Some(model) = last else { return with(estimate(stream, &outlines)) };
    let kept = with(Estimate { model, is_exact: is_exact(stream, &outlines, model) })?;
    if kept.0.len() as u64 * GOOD_FIT < stored {
        return Ok(kept);
    }
    let other = estimate(stream, &outlines);
    if other.model == model {
        return Ok(kept);
    }
    with(other).map(|other| if other.0.len() < kept.0.len() { other } else { kept })
}

/// Writes the stream that [`open_in_windows`] took `plain` and `recipe` from.
pub(super) fn rebuild_in_windows(plain: &[u8], recipe: &[u8], out: &mut Sink<'_>) -> Outcome<()> {
    let (mut recipe, mut bytes) = (Cursor::new(recipe), Vec::new());
    let (mut state, mut done) = (Continued::default(), 0);
    loop {
        let end = done + recipe.up_to((plain.len() - done).min(MAX_PLAIN - 2 * WINDOW))?;
        let len = recipe.up_to(recipe.rest().len())?;
        let (corrections, is_last) = (recipe.take(len)?, end == plain.len());
        // Passing over a lead takes time, which a forged recipe must not demand for nothing.
        if !is_last && end - done < WINDOW {
            return Err(MISMATCH.into());
        }
        bytes.clear();
        let text = &plain[done - state.lead.len()..end];
        state = rebuild_window(text, corrections, (state, is_last), &mut bytes)?;
        out(&bytes)?;
        done = end;
        if is_last {
            return Ok(varint::finished(&[recipe])?);
        }
    }
}
