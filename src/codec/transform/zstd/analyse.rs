//! Writes the corrections of a stream, one frame after another.

use super::frame::{Frame, Item, checksum, next_item};
use super::levels;
use super::misses::MISMATCH;
use super::model::Model;
use super::read::Reader;
use super::rebuild::SKIPPABLE;
use super::search::Search;
use super::trial::extent_number;
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::{Outcome, Space};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

/// Corrections of up to this size are made even for a shorter stream.
const SHORT: usize = 1 << 10;
/// A stream may try every model on this many frames, and on one more for each so many of its bytes.
/// Otherwise a great many tiny frames could take minutes.
const FULL_SEARCHES: (usize, usize) = (16, 64 << 10);
/// How many models are tried on the other frames.
const FEW_MODELS: usize = 3;

pub(super) fn analyse(
    stream: &[u8],
    mut plain: &[u8],
    space: &dyn Space,
    recipe: &mut Sink<'_>,
) -> Outcome<()> {
    let (mut input, mut last, mut searches) = (Cursor::new(stream), None, 0);
    while let Some(item) = next_item(&mut input) {
        let mut head = Vec::new();
        match item {
            Item::Skippable(bytes) => {
                head.push(SKIPPABLE as u8);
                varint::put(&mut head, bytes.len() as u64);
                recipe(&head)?;
                recipe(bytes)?;
            }
            Item::Frame(frame) => {
                let len = if input.rest().is_empty() { plain.len() } else { measure(&frame)? };
                varint::put(&mut head, extent_number(len, plain.len()));
                let text = plain.split_off(..len).ok_or(MISMATCH)?;
                let is_its_text = frame.size.is_none_or(|size| size == len as u64)
                    && frame.checksum.is_none_or(|stored| stored == checksum(text));
                require(is_its_text, "a zstd frame does not hold this text")?;
                let search = Search { frame, text, space, most: SHORT.max(stream.len() / 2) };
                let is_full = searches < FULL_SEARCHES.0 + input.at / FULL_SEARCHES.1;
                let mut models = models(&frame, len, last);
                models.truncate(if is_full { usize::MAX } else { FEW_MODELS });
                let (model, corrections, tried) = search.run(&models)?;
                (last, searches) = (Some(model), searches + usize::from(tried > FEW_MODELS));
                recipe(&[&head, frame.header.0].concat())?;
                recipe(&corrections)?;
            }
        }
    }
    Ok(require(input.rest().is_empty() && plain.is_empty(), "this is not one zstd stream")?)
}

/// The models for a frame. Those that are most like the one of the `last` frame come first.
fn models(frame: &Frame<'_>, len: usize, last: Option<Model>) -> Vec<Model> {
    let mut models = levels::models(frame, len);
    if let Some(last) = last {
        let family = |model: &Model| (model.strategy, model.release, model.effort);
        crate::sort::by_key(&mut models, |model| (*model != last, family(model) != family(&last)));
    }
    models
}

/// The bytes of text in a frame.
fn measure(frame: &Frame<'_>) -> Parsed<usize> {
    if let Some(size) = frame.size {
        return usize::try_from(size).or(Err(MISMATCH));
    }
    let (mut reader, mut len) = (Reader::new(frame.blocks), 0usize);
    while !reader.is_done() {
        reader.next_block()?;
        len = len.saturating_add(reader.block.len);
    }
    Ok(len)
}
