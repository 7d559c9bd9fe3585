//! Snappy's raw format as a kind of stream, as it is found in the pages of Parquet files.
//!
//! Nearly every encoder is a port of Google's, which has no levels and differs between releases
//! only in its hash and its pace. So the corrections are usually one byte, which names the
//! [`encoder`] to run again. A stream that none of them writes has its elements [`listed`].
//!
//! ```text
//! corrections = the number of an encoder | LISTED, the list
//! ```
//!
//! [`encoder`] and [`listed`] are a file format: see `docs/formats/parquet.md`.

mod element;
mod encoder;
mod listed;
#[cfg(test)]
mod tests;

use self::element::Element;
use self::encoder::{BLOCK, ENCODERS, Encoder};
use super::kind::{Sink, StreamKind};
use super::space::{Outcome, Space};
use crate::codec::features::PARQUET;
use crate::codec::parquet::MAX_PAGE;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// A copy may reach back to the start of the text, so the text is held whole, and may be no longer
/// than a page.
pub(super) const SNAPPY: StreamKind =
    StreamKind { name: "snappy", tag: 21, feature: PARQUET, decode, analyse, rebuild };

const LISTED: u8 = 255;

fn decode(input: &[u8], _: &dyn Space, sink: &mut Sink<'_>) -> Outcome<usize> {
    let mut input = Cursor::new(input);
    let len = input.up_to(MAX_PAGE)?;
    // No element yields more than 22 times its own length.
    let mut text = Vec::with_capacity(len.min(22 * input.rest().len()));
    while text.len() < len {
        let element = Element::take(&mut input)?;
        require(element.len <= len - text.len(), "a Snappy stream is longer than it says")?;
        if element.is_literal() {
            text.extend_from_slice(input.take(element.len)?);
        } else {
            copy(&mut text, element)?;
        }
    }
    sink(&text).map(|()| input.at)
}

#[inline]
fn copy(text: &mut Vec<u8>, Element { len, offset, .. }: Element) -> Parsed<()> {
    require((1..=text.len()).contains(&offset), "a Snappy copy starts outside the text")?;
    let (from, end) = (text.len() - offset, text.len() + len);
    // A copy that overlaps itself repeats a pattern, so each round may take twice as much.
    while text.len() < end {
        text.extend_from_within(from..text.len().min(from + end - text.len()));
    }
    Ok(())
}

fn analyse(stream: &[u8], text: &[u8], _: &dyn Space, corrections: &mut Sink<'_>) -> Outcome<()> {
    const DIFFERS: Error = Error::Invalid("a Snappy stream is not spelled as it could be rebuilt");
    let elements = stream.strip_prefix(&header(text)[..]).ok_or(DIFFERS)?;
    let writes_it = |encoder: &Encoder| {
        let (mut rest, mut block) = (elements, Vec::new());
        text.chunks(BLOCK).all(|text| {
            block.clear();
            encoder.compress(text, &mut block);
            rest.split_off(..block.len()) == Some(&block[..])
        })
    };
    match ENCODERS.iter().position(writes_it) {
        Some(number) => corrections(&[number as u8]),
        None => corrections(&[&[LISTED], &listed::describe(elements, text)?[..]].concat()),
    }
}

fn rebuild(text: &[u8], corrections: &[u8], _: &dyn Space, stream: &mut Sink<'_>) -> Outcome<()> {
    const UNKNOWN: Error = Error::Invalid("the corrections name no Snappy encoder");
    require(text.len() <= MAX_PAGE, "a Snappy stream is too long")?;
    stream(&header(text))?;
    let encoder = match *corrections {
        [LISTED, ..] => return stream(&listed::rebuild(&corrections[1..], text)?),
        [number] => ENCODERS.get(usize::from(number)).ok_or(UNKNOWN)?,
        _ => return Err(UNKNOWN.into()),
    };
    let mut block = Vec::with_capacity(text.len().min(BLOCK) + 16);
    text.chunks(BLOCK).try_for_each(|text| {
        block.clear();
        encoder.compress(text, &mut block);
        stream(&block)
    })
}

fn header(text: &[u8]) -> Vec<u8> {
    let mut header = Vec::new();
    varint::put(&mut header, text.len() as u64);
    header
}
