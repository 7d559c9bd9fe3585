//! The growing dictionary of phrases that LZ78 and LZW share.
//!
//! Both sides count codes, bytes and bits alike, so they agree on when to start afresh
//! and no code is set aside to say so.

use std::ops::RangeInclusive;

use super::{Sink, repeat, width};
use crate::codec::Error;
use crate::codec::bits::BitReader;

/// The widths that a code may be allowed to grow to. Nine bits leave room for all single bytes and
/// some phrases; with 24, a code and a byte still fit one 32-bit key.
pub(crate) const CODE_BITS: RangeInclusive<u32> = 9..=24;

/// Bytes of input between two checks of the compression ratio, as in Unix `compress`. A smaller
/// number would react sooner to a change in the data, but also to noise.
const CHECK_BYTES: usize = 10_000;

/// What LZ78 and LZW do when every code is taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// Keep the dictionary as it is.
    Freeze,
    /// Start again with an empty one.
    Reset,
    /// Keep it until the compression ratio falls, then start again.
    #[default]
    Monitor,
}

/// How large a dictionary gets, and what happens then. In a header: `bits:5 when_full:2`.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub(crate) bits: u32,
    pub(crate) when_full: WhenFull,
}

impl Limit {
    pub(super) fn write(self, sink: &mut Sink) {
        sink.field(self.bits, 5);
        sink.field(self.when_full as u32, 2);
    }

    pub(super) fn read(source: &mut BitReader) -> Result<Self, Error> {
        let bits = source.read(5);
        match [WhenFull::Freeze, WhenFull::Reset, WhenFull::Monitor].get(source.read(2) as usize) {
            Some(&when_full) if CODE_BITS.contains(&bits) => Ok(Self { bits, when_full }),
            _ => Err(Error::Invalid("the dictionary's settings are out of range")),
        }
    }
}

/// What happens to the dictionary after a token.
#[derive(Clone, Copy)]
pub(super) enum Update {
    Add(u32),
    Keep,
    Reset,
}

impl Update {
    /// A remark for a trace; `phrase` is what would be added.
    pub(super) fn describe(self, phrase: &[u8]) -> String {
        match self {
            Update::Add(code) => format!(", adds {code} = {}", super::Shown(phrase)),
            Update::Keep => String::new(),
            Update::Reset => ", resets the dictionary".into(),
        }
    }
}

/// Hands out codes, and decides when to reset.
struct Growth {
    limit: Limit,
    first: u32,
    next: u32,
    bits_written: u64,
    next_check: usize,
    /// Bytes read for each 256 bytes written, at the last check.
    ratio: u64,
}

impl Growth {
    fn new(limit: Limit, first: u32) -> Self {
        Self { limit, first, next: first, bits_written: 0, next_check: 0, ratio: 0 }
    }

    #[inline(always)]
    fn code_width(&self) -> u32 {
        width(self.next as usize - 1)
    }

    /// Counts a token of one code and `extra_bits`, which ends at `position` in the data.
    #[inline(always)]
    fn step(&mut self, position: usize, extra_bits: u32) -> Update {
        self.bits_written += u64::from(self.code_width() + extra_bits);
        if self.next < 1 << self.limit.bits {
            self.next += 1;
            return Update::Add(self.next - 1);
        }
        let reset = match self.limit.when_full {
            WhenFull::Freeze => false,
            WhenFull::Reset => true,
            WhenFull::Monitor => position >= self.next_check && self.ratio_fell(position),
        };
        if !reset {
            return Update::Keep;
        }
        (self.next, self.ratio) = (self.first, 0);
        Update::Reset
    }

    fn ratio_fell(&mut self, position: usize) -> bool {
        self.next_check = position + CHECK_BYTES;
        let ratio = position as u64 * 8 * 256 / self.bits_written;
        ratio < std::mem::replace(&mut self.ratio, ratio)
    }
}

/// The encoder's side: a hash table from a phrase and a byte to the longer phrase.
pub(super) struct Trie {
    growth: Growth,
    /// A key, and its code or 0. At most half are in use.
    slots: Vec<(u32, u32)>,
    /// The key that was last missed, and the free slot where it belongs.
    missed: Option<(u32, usize)>,
}

impl Trie {
    /// A dictionary for `len` bytes, in which new codes start at `first`.
    pub(super) fn new(limit: Limit, first: u32, len: usize) -> Self {
        let slots = vec![(0, 0); 2 << limit.bits.min(width(len))];
        Self { growth: Growth::new(limit, first), slots, missed: None }
    }

    /// Extends the phrase `code` by as much of `input` as is known. Returns the longer
    /// phrase's code, and the bytes of `input` used.
    #[inline(always)]
    pub(super) fn extend(&mut self, mut code: u32, input: &[u8]) -> (u32, usize) {
        let shift = 32 - self.slots.len().ilog2();
        for (used, &byte) in input.iter().enumerate() {
            let key = code << 8 | u32::from(byte);
            let mut slot = (key.wrapping_mul(0x9e37_79b1) >> shift) as usize;
            code = loop {
                match self.slots[slot] {
                    (_, 0) => {
                        self.missed = Some((key, slot));
                        return (code, used);
                    }
                    (found, longer) if found == key => break longer,
                    _ => slot = (slot + 1) & (self.slots.len() - 1),
                }
            };
        }
        (code, input.len())
    }

    /// Writes the code of a token that ends at `position`, and learns the phrase last missed.
    #[inline(always)]
    pub(super) fn write(
        &mut self,
        sink: &mut Sink,
        code: u32,
        position: usize,
        extra_bits: u32,
    ) -> Update {
        sink.field(code, self.growth.code_width());
        let change = self.growth.step(position, extra_bits);
        match (change, self.missed.take()) {
            (Update::Add(code), Some((key, slot))) => self.slots[slot] = (key, code),
            (Update::Reset, _) => self.slots.fill((0, 0)),
            _ => {}
        }
        change
    }
}

/// The decoder's side: each phrase is a stretch of the output.
pub(super) struct Phrases {
    growth: Growth,
    /// The start and length of the phrase for each code from the first new one.
    spans: Vec<(u32, u32)>,
}

impl Phrases {
    pub(super) fn new(limit: Limit, first: u32) -> Self {
        Self { growth: Growth::new(limit, first), spans: Vec::new() }
    }

    /// Reads a code and appends its phrase, or returns it if it is below the first new one.
    #[inline(always)]
    pub(super) fn read(
        &self,
        source: &mut BitReader,
        output: &mut Vec<u8>,
    ) -> Result<Option<u32>, Error> {
        let code = source.read(self.growth.code_width());
        let Some(index) = code.checked_sub(self.growth.first) else { return Ok(Some(code)) };
        let span = self.spans.get(index as usize);
        let &(start, len) = span.ok_or(Error::Invalid("a code is not in the dictionary"))?;
        repeat(output, start as usize, len as usize);
        Ok(None)
    }

    /// Counts a token that ends at `position`, and learns the `len` bytes from `start`.
    #[inline(always)]
    pub(super) fn learn(&mut self, start: usize, len: usize, position: usize, extra_bits: u32) {
        match self.growth.step(position, extra_bits) {
            Update::Add(_) => self.spans.push((start as u32, len as u32)),
            Update::Keep => {}
            Update::Reset => self.spans.clear(),
        }
    }
}
