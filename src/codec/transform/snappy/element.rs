//! The elements of a Snappy stream: literals, and copies in three spellings.

use crate::codec::Parsed;
use crate::codec::bits::word_at;
use crate::codec::varint::Cursor;

/// The lowest two bits of an element's first byte.
pub(super) const LITERAL: u8 = 0;
/// A copy of 4 to 11 bytes, from less than 2,048 back.
pub(super) const NEAR_COPY: u8 = 1;
/// A copy whose offset takes two bytes. Spelling 3 has four.
pub(super) const COPY: u8 = 2;

pub(super) const LONGEST_COPY: usize = 64;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Element {
    pub spelling: u8,
    /// The bytes that it yields, at least 1.
    pub len: usize,
    /// How far back a copy starts.
    pub offset: usize,
}

impl Element {
    pub(super) fn is_literal(self) -> bool {
        self.spelling == LITERAL
    }

    /// Takes all of an element but the bytes of a literal.
    #[inline]
    pub(super) fn take(input: &mut Cursor<'_>) -> Parsed<Element> {
        let first = input.byte()?;
        let (spelling, high) = (first & 3, usize::from(first >> 2));
        let mut number = |len| {
            let word = word_at(input.rest(), 0);
            input.take(len).map(|_| (word & ((1 << (8 * len)) - 1)) as usize)
        };
        let (len, offset) = match spelling {
            LITERAL if high < 60 => (high + 1, 0),
            LITERAL => (number(high - 59)?.saturating_add(1), 0),
            NEAR_COPY => (4 + (high & 7), high >> 3 << 8 | number(1)?),
            COPY => (high + 1, number(2)?),
            _ => (high + 1, number(4)?),
        };
        Ok(Element { spelling, len, offset })
    }

    /// Whether its spelling has room for its length and its offset.
    pub(super) fn fits(self) -> bool {
        match self.spelling {
            LITERAL => self.len > 0,
            NEAR_COPY => (4..12).contains(&self.len) && self.offset < 1 << 11,
            spelling => {
                (1..=LONGEST_COPY).contains(&self.len)
                    && (spelling != COPY || self.offset < 1 << 16)
            }
        }
    }

    /// Writes all of an element that [fits](Element::fits), but the bytes of a literal.
    #[inline]
    pub(super) fn put(self, out: &mut Vec<u8>) {
        let Element { spelling, len, offset } = self;
        let (high, number, bytes) = match spelling {
            LITERAL if len <= 60 => (len - 1, 0, 0),
            LITERAL => {
                let bytes = (len - 1).ilog2() as usize / 8 + 1;
                (59 + bytes, len - 1, bytes)
            }
            NEAR_COPY => (offset >> 8 << 3 | (len - 4), offset, 1),
            COPY => (len - 1, offset, 2),
            _ => (len - 1, offset, 4),
        };
        let (word, end) = ((number as u64) << 8 | (high as u64) << 2, out.len() + 1 + bytes);
        out.extend_from_slice(&(word | u64::from(spelling)).to_le_bytes());
        out.truncate(end);
    }
}
