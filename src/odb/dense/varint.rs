//! Numbers of seven bits a byte, lowest first, with the top bit set on all but the last.

use super::{Parsed, require};
use crate::codec::Error;

pub(super) fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// How far `to` is from `from`: 0, -1, 1, -2 and so on become 0, 1, 2, 3.
pub(super) fn step(from: u64, to: u64) -> u64 {
    let difference = to.wrapping_sub(from) as i64;
    (difference << 1 ^ difference >> 63) as u64
}

/// The inverse of [`step`].
#[inline]
pub(super) fn take_step(from: u64, step: u64) -> u64 {
    from.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg())
}

/// A place in a stream that is being read.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Cursor { bytes, at: 0 }
    }

    #[inline]
    pub(super) fn byte(&mut self) -> Parsed<u8> {
        let byte = *self.bytes.get(self.at).ok_or(Error::Truncated)?;
        self.at += 1;
        Ok(byte)
    }

    #[inline]
    pub(super) fn number(&mut self) -> Parsed<u64> {
        let mut number = 0;
        for shift in (0..63).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Error::Invalid("a number is too long"))
    }

    /// A number that must not exceed `most`.
    #[inline]
    pub(super) fn up_to(&mut self, most: usize) -> Parsed<usize> {
        let number = self.number()?;
        require(number <= most as u64, "a number is out of range")?;
        Ok(number as usize)
    }

    pub(super) fn take(&mut self, len: usize) -> Parsed<&'a [u8]> {
        let taken = self.rest().get(..len).ok_or(Error::Truncated)?;
        self.at += len;
        Ok(taken)
    }

    pub(super) fn word(&mut self) -> Parsed<u32> {
        let bytes = *self.rest().first_chunk().ok_or(Error::Truncated)?;
        self.at += 4;
        Ok(u32::from_le_bytes(bytes))
    }

    /// Passes the next `end`, and gives the place of the bytes before it.
    pub(super) fn until(&mut self, end: u8) -> Parsed<Span> {
        let span = self.span(memchr::memchr(end, self.rest()).ok_or(Error::Truncated)?)?;
        self.at += 1;
        Ok(span)
    }

    /// Passes `len` bytes, and gives their place.
    pub(super) fn span(&mut self, len: usize) -> Parsed<Span> {
        let start = self.at as u32;
        self.take(len).map(|_| Span { start, len: len as u32 })
    }

    fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }
}

/// Fails unless every one of `cursors` has been read to its end.
pub(super) fn finished(cursors: &[Cursor<'_>]) -> Parsed<()> {
    require(cursors.iter().all(|cursor| cursor.rest().is_empty()), "a stream has bytes left over")
}

/// A stretch of a list that is shorter than 4 GiB.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    pub start: u32,
    pub len: u32,
}

impl Span {
    pub(super) fn between(start: usize, end: usize) -> Span {
        Span { start: start as u32, len: (end - start) as u32 }
    }

    #[inline]
    pub(super) fn of<T>(self, list: &[T]) -> &[T] {
        &list[self.start as usize..][..self.len as usize]
    }
}
