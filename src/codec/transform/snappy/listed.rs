//! Describes the stream of an unknown encoder element by element, in a few bits for each.
//!
//! Most of an element is known from the text. A copy usually comes from one of the last places
//! that had the same four bytes, runs as far as the text allows, and takes its shortest spelling.
//! Only where it does not is more than a decision or two coded.

use super::element::{COPY, Element, LITERAL, LONGEST_COPY, NEAR_COPY};
use crate::codec::arithmetic::{Decoder, Encoder};
use crate::codec::bits::word_at;
use crate::codec::compare::common_prefix;
use crate::codec::transform::channel::{Adaptive, Channel, Context, Contexts, LARGE, SMALL};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

const MISMATCH: Error = Error::Invalid("the corrections do not fit the plain text");

/// How far back the chains reach, and how many slots their table has.
const WINDOW: usize = 1 << 16;
/// The most places of a chain that are looked at. More would find few more offsets, and take time.
const DEPTH: usize = 16;

/// The groups of contexts. Those that have three go by the [`Lister::last`] element.
const IS_COPY: Context = 0;
const SAME_OFFSET: Context = IS_COPY + 3;
const ON_CHAIN: Context = SAME_OFFSET + 3;
const IS_LONGEST: Context = ON_CHAIN + 1;
const IS_SHORTEST_SPELLING: Context = IS_LONGEST + 2;
const SPELLING: Context = IS_SHORTEST_SPELLING + 1;
const COPY_LENGTH: Context = SPELLING + 4;
const RANK: Context = COPY_LENGTH + LONGEST_COPY;
const OFFSET: Context = RANK + SMALL;
const IS_LONG_LITERAL: Context = OFFSET + LARGE;
const SHORT_LITERAL: Context = IS_LONG_LITERAL + 1;
const LONG_LITERAL: Context = SHORT_LITERAL + 16;
const CONTEXTS: Contexts = Contexts { expecting_zero: 0, count: LONG_LITERAL + LARGE };

/// The list for the `elements` of a stream that yields `text`.
pub(super) fn describe(elements: &[u8], text: &[u8]) -> Parsed<Vec<u8>> {
    let mut channel = Adaptive::new(Encoder::new(), &CONTEXTS);
    let (mut lister, mut input) = (Lister::new(text), Cursor::new(elements));
    while lister.at < text.len() {
        let element = Element::take(&mut input)?;
        input.take(if element.is_literal() { element.len } else { 0 })?;
        lister.code(&mut channel, element)?;
    }
    varint::finished(&[input])?;
    // A literal whose length is padded with zeros cannot be listed.
    (lister.out == elements).then(|| channel.coder.finish()).ok_or(MISMATCH)
}

pub(super) fn rebuild(list: &[u8], text: &[u8]) -> Parsed<Vec<u8>> {
    let (mut channel, mut lister) =
        (Adaptive::new(Decoder::new(list), &CONTEXTS), Lister::new(text));
    while lister.at < text.len() {
        lister.code(&mut channel, Element::default())?;
        channel.coder.check()?;
    }
    channel.coder.finish().map(|()| lister.out)
}

/// The state that both directions share.
struct Lister<'t> {
    text: &'t [u8],
    at: usize,
    /// The elements so far.
    out: Vec<u8>,
    /// 0 after a literal, 1 after a copy of under 60 bytes, and 2 after a longer one.
    last: usize,
    last_offset: usize,
    /// For each hash, 1 + the last position that had it.
    heads: Vec<u32>,
    /// For each position in the window, what the head of its chain was before.
    links: Vec<u32>,
}

impl<'t> Lister<'t> {
    fn new(text: &'t [u8]) -> Self {
        let (heads, links) = (vec![0; WINDOW], vec![0; WINDOW]);
        Lister { text, at: 0, out: Vec::new(), last: 0, last_offset: 0, heads, links }
    }

    /// Codes the next element and writes it. When decoding, `real` is a dummy.
    fn code(&mut self, channel: &mut impl Channel, real: Element) -> Parsed<()> {
        let element = if channel.bit(IS_COPY + self.last, !real.is_literal()) {
            self.code_copy(channel, real)?
        } else {
            let len = match channel.bit(IS_LONG_LITERAL, real.len > 16) {
                true => channel.large(LONG_LITERAL, real.len),
                false => 1 + channel.tree(SHORT_LITERAL, 4, real.len.wrapping_sub(1)),
            };
            Element { spelling: LITERAL, len, offset: 0 }
        };
        let bytes = self.text[self.at..].get(..element.len).filter(|_| element.fits());
        let bytes = bytes.ok_or(MISMATCH)?;
        element.put(&mut self.out);
        self.out.extend_from_slice(if element.is_literal() { bytes } else { &[] });
        self.last = if element.is_literal() { 0 } else { 1 + usize::from(element.len >= 60) };
        for at in self.at..self.at + element.len {
            let slot = self.slot(at);
            self.links[at % WINDOW] = std::mem::replace(&mut self.heads[slot], at as u32 + 1);
        }
        self.at += element.len;
        Ok(())
    }

    fn code_copy(&mut self, channel: &mut impl Channel, real: Element) -> Parsed<Element> {
        let offset = if channel.bit(SAME_OFFSET + self.last, real.offset == self.last_offset) {
            self.last_offset
        } else {
            let rank = (real.offset > 0).then(|| self.chain().position(|it| it == real.offset));
            let rank = rank.flatten();
            match channel.bit(ON_CHAIN, rank.is_some()) {
                true => self.chain().nth(channel.small(RANK, rank.unwrap_or(0))).ok_or(MISMATCH)?,
                false => channel.large(OFFSET, real.offset),
            }
        };
        require((1..=self.at).contains(&offset), "a Snappy copy starts outside the text")?;
        self.last_offset = offset;
        let ahead = &self.text[self.at..self.text.len().min(self.at + LONGEST_COPY)];
        let longest = common_prefix(&self.text[self.at - offset..], ahead);
        let context = IS_LONGEST + usize::from(longest == LONGEST_COPY);
        let len = match channel.bit(context, real.len == longest) {
            true => longest,
            false => 1 + channel.tree(COPY_LENGTH, 6, real.len.wrapping_sub(1)),
        };
        let spelled = |spelling| Element { spelling, len, offset };
        let shortest = [NEAR_COPY, COPY].into_iter().find(|&it| spelled(it).fits()).unwrap_or(3);
        let spelling = match channel.bit(IS_SHORTEST_SPELLING, real.spelling == shortest) {
            true => shortest,
            false => channel.tree(SPELLING, 2, real.spelling.into()) as u8,
        };
        (len <= longest && spelling != LITERAL).then(|| spelled(spelling)).ok_or(MISMATCH)
    }

    fn slot(&self, at: usize) -> usize {
        ((word_at(self.text, at) as u32).wrapping_mul(0x9e37_79b1) >> 16) as usize
    }

    /// The offsets of the last places whose next four bytes have the same hash as those here.
    fn chain(&self) -> impl Iterator<Item = usize> {
        let place = |link: u32| (link as usize).checked_sub(1).filter(|it| self.at - it < WINDOW);
        let first = place(self.heads[self.slot(self.at)]);
        let places = std::iter::successors(first, move |&it| place(self.links[it % WINDOW]));
        places.take(DEPTH).map(|it| self.at - it)
    }
}
