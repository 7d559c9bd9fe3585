//! Decodes a stream to its text.
//!
//! Views depend on which streams are accepted, so this is not left to a library that may change.

use std::hash::Hasher;

use super::block::{Mode, Recent, Sequence};
use super::frame::{Frame, Item, Kind, next_item};
use super::huffman::Lookup;
use super::read::{NO_TABLE, Reader};
use crate::codec::transform::kind::Sink;
use crate::codec::transform::space::{Outcome, Space};
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

/// Short copies take this many bytes whatever their length, so buffers have as many to spare.
const STRIDE: usize = 16;
/// The least text that gathers behind the window before the window is moved to the front.
const SLIDE: usize = 1 << 20;

/// Hands over the text of all the whole frames at the start of `input`, and gives their length.
pub(super) fn decode(input: &[u8], _: &dyn Space, text: &mut Sink<'_>) -> Outcome<usize> {
    let (mut input, mut has_text) = (Cursor::new(input), false);
    while let Some(item) = next_item(&mut input) {
        if let Item::Frame(frame) = item {
            decode_frame(&frame, text)?;
            has_text = true;
        }
    }
    require(has_text, "there is no whole zstd frame")?;
    Ok(input.at)
}

fn decode_frame(frame: &Frame<'_>, sink: &mut Sink<'_>) -> Outcome<()> {
    let (mut reader, window) = (Reader::new(frame.blocks), frame.window());
    let (mut text, mut literals, mut lookup) = (Vec::new(), Vec::new(), None);
    let (mut recent, mut hasher) = (Recent::AT_START, twox_hash::XxHash64::with_seed(0));
    let mut total = 0;
    while !reader.is_done() {
        if text.len() > window + SLIDE.max(window / 2) {
            text.drain(..text.len() - window);
        }
        let (packed, start) = (reader.next_block()?, text.len());
        let end = start + reader.block.len;
        match packed.kind {
            Kind::Raw => text.extend_from_slice(packed.content()),
            Kind::Run => text.resize(end, packed.content()[0]),
            Kind::Compressed => {
                decode_literals(&reader, &mut lookup, &mut literals)?;
                text.resize(end + 2 * STRIDE, 0);
                let parts = (&reader.block.sequences[..], &literals[..]);
                expand(parts, (&mut recent, window), &mut text, start)?;
                text.truncate(end);
            }
        }
        if frame.checksum.is_some() {
            hasher.write(&text[start..]);
        }
        sink(&text[start..])?;
        total += end - start;
    }
    let is_as_stated = frame.size.is_none_or(|size| size == total as u64);
    require(is_as_stated, "a zstd frame is not as long as its header says")?;
    match (frame.checksum, hasher.finish() as u32) {
        (Some(stored), computed) if stored != computed => {
            Err(Error::Checksum { stored, computed }.into())
        }
        _ => Ok(()),
    }
}

/// Sets `literals` to those of the last block, and [`STRIDE`] bytes more.
fn decode_literals(
    reader: &Reader<'_>,
    lookup: &mut Option<Lookup>,
    literals: &mut Vec<u8>,
) -> Parsed<()> {
    let (block, coded) = (&reader.block, &reader.literals);
    literals.resize(coded.count + STRIDE, 0);
    let literals = &mut literals[..coded.count];
    if let Some(code) = &coded.code {
        *lookup = Some(Lookup::new(code));
    }
    match block.literals.mode {
        Mode::Plain => literals.copy_from_slice(coded.bytes),
        Mode::Run => literals.fill(block.literals.bytes[0]),
        Mode::Described | Mode::Reused => {
            lookup.as_ref().ok_or(NO_TABLE)?.decode(coded.bytes, block.four_streams, literals)?;
        }
    }
    Ok(())
}

/// Writes the text of a block at `at`.
fn expand(
    (sequences, mut literals): (&[Sequence], &[u8]),
    (recent, window): (&mut Recent, usize),
    text: &mut [u8],
    mut at: usize,
) -> Parsed<()> {
    for &sequence in sequences {
        let (count, length) = (sequence.literals as usize, sequence.length as usize);
        text[at..][..STRIDE].copy_from_slice(&literals[..STRIDE]);
        if count > STRIDE {
            text[at..][..count].copy_from_slice(&literals[..count]);
        }
        (at, literals) = (at + count, &literals[count..]);
        let distance = recent.follow(sequence);
        require((1..=at.min(window)).contains(&distance), "a zstd match reaches too far back")?;
        let (from, end) = (at - distance, at + length);
        if distance >= STRIDE && length <= 2 * STRIDE {
            text.copy_within(from..from + STRIDE, at);
            text.copy_within(from + STRIDE..from + 2 * STRIDE, at + STRIDE);
            at = end;
        }
        while at < end {
            let len = (at - from).min(end - at);
            text.copy_within(from..from + len, at);
            at += len;
        }
    }
    text[at..][..literals.len()].copy_from_slice(literals);
    Ok(())
}
