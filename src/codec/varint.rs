//! Varints: numbers of seven bits a byte, with the top bit set on all bytes but the last.
//!
//! The usual kind has its lowest bits first. Git's *offset* kind, in packs and reftables, has
//! its highest bits first and adds 1 before each shift, so that no number has two spellings.
//! SQLite's kind has its highest bits first too, and all eight bits of a ninth byte.

use super::{Error, Parsed, require};

/// Takes a number of up to 63 bits off the front of `bytes`.
#[inline]
pub(crate) fn read(bytes: &mut &[u8]) -> Parsed<u64> {
    let mut cursor = Cursor::new(bytes);
    let number = cursor.number()?;
    *bytes = cursor.rest();
    Ok(number)
}

/// Takes a number of the offset kind off the front of `bytes`.
#[inline(always)]
pub(crate) fn read_offset(bytes: &mut &[u8]) -> Option<u64> {
    let mut byte = *bytes.split_off_first()?;
    let mut number = u64::from(byte & 0x7f);
    while byte >= 0x80 {
        byte = *bytes.split_off_first()?;
        number = number.checked_add(1)?.checked_mul(128)? | u64::from(byte & 0x7f);
    }
    Some(number)
}

/// Appends a number of the offset kind.
pub(crate) fn put_offset(out: &mut Vec<u8>, mut number: u64) {
    let start = out.len();
    out.push(number as u8 & 0x7f);
    while number >= 0x80 {
        number = (number >> 7) - 1;
        out.push(number as u8 | 0x80);
    }
    out[start..].reverse();
}

/// Appends a number. [`read`] takes those of up to 63 bits.
#[inline]
pub(crate) fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// The bytes that a number takes in an SQLite file: seven bits in each, and eight in a ninth.
#[inline]
pub(crate) fn sqlite_len(number: u64) -> usize {
    (((number | 1).ilog2() / 7) as usize + 1).min(9)
}

/// Reads a number as SQLite writes it, highest bits first. It must be in its shortest form.
#[inline]
pub(crate) fn read_sqlite(bytes: &mut &[u8]) -> Option<u64> {
    let (mut number, mut len) = (0, 1);
    loop {
        let byte = u64::from(*bytes.split_off_first()?);
        number = if len == 9 { number << 8 | byte } else { number << 7 | byte & 0x7f };
        if byte < 0x80 || len == 9 {
            return (len == 1 || len == sqlite_len(number)).then_some(number);
        }
        len += 1;
    }
}

/// Writes a number as SQLite does at the start of `out`, and gives its [`sqlite_len`].
#[inline]
pub(crate) fn write_sqlite(out: &mut [u8], mut number: u64) -> usize {
    let len = sqlite_len(number);
    let last_bits = if len == 9 { 8 } else { 7 };
    out[len - 1] = (number & ((1 << last_bits) - 1)) as u8;
    number >>= last_bits;
    for byte in out[..len - 1].iter_mut().rev() {
        (*byte, number) = (number as u8 | 0x80, number >> 7);
    }
    len
}

/// Appends a number as SQLite writes it.
#[inline]
pub(crate) fn put_sqlite(out: &mut Vec<u8>, number: u64) {
    if number < 0x80 {
        return out.push(number as u8);
    }
    let mut bytes = [0; 9];
    let len = write_sqlite(&mut bytes, number);
    out.extend_from_slice(&bytes[..len]);
}

/// How far `to` is from `from`: 0, -1, 1, -2 and so on become 0, 1, 2, 3.
pub(crate) fn step(from: u64, to: u64) -> u64 {
    let difference = to.wrapping_sub(from) as i64;
    (difference << 1 ^ difference >> 63) as u64
}

/// The inverse of [`step`].
#[inline]
pub(crate) fn take_step(from: u64, step: u64) -> u64 {
    from.wrapping_add(step >> 1 ^ (step & 1).wrapping_neg())
}

/// A place in a stream that is being read.
#[derive(Clone, Copy)]
pub(crate) struct Cursor<'a> {
    bytes: &'a [u8],
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        Cursor { bytes, at: 0 }
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Parsed<u8> {
        let byte = *self.bytes.get(self.at).ok_or(Error::Truncated)?;
        self.at += 1;
        Ok(byte)
    }

    #[inline(always)]
    pub(crate) fn number(&mut self) -> Parsed<u64> {
        self.of_bits::<63>()
    }

    /// A number of all 64 bits, such as the [`step`] between any two.
    #[inline(always)]
    pub(crate) fn wide(&mut self) -> Parsed<u64> {
        self.of_bits::<64>()
    }

    #[inline(always)]
    fn of_bits<const BITS: u32>(&mut self) -> Parsed<u64> {
        match self.byte()? {
            small @ ..0x80 => Ok(small.into()),
            first => self.long::<BITS>(u64::from(first & 0x7f)),
        }
    }

    /// The rest of a number of several bytes.
    #[inline]
    fn long<const BITS: u32>(&mut self, mut number: u64) -> Parsed<u64> {
        for shift in (7..BITS).step_by(7) {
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
    pub(crate) fn up_to(&mut self, most: usize) -> Parsed<usize> {
        let number = self.number()?;
        require(number <= most as u64, "a number is out of range")?;
        Ok(number as usize)
    }

    pub(crate) fn take(&mut self, len: usize) -> Parsed<&'a [u8]> {
        let taken = self.rest().get(..len).ok_or(Error::Truncated)?;
        self.at += len;
        Ok(taken)
    }

    pub(crate) fn word(&mut self) -> Parsed<u32> {
        let bytes = *self.rest().first_chunk().ok_or(Error::Truncated)?;
        self.at += 4;
        Ok(u32::from_le_bytes(bytes))
    }

    /// Passes the next `end`, and gives the place of the bytes before it.
    pub(crate) fn until(&mut self, end: u8) -> Parsed<Span> {
        let span = self.span(memchr::memchr(end, self.rest()).ok_or(Error::Truncated)?)?;
        self.at += 1;
        Ok(span)
    }

    /// Passes `len` bytes, and gives their place.
    pub(crate) fn span(&mut self, len: usize) -> Parsed<Span> {
        let start = self.at as u32;
        self.take(len).map(|_| Span { start, len: len as u32 })
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.at..).unwrap_or_default()
    }
}

/// Fails unless every one of `cursors` has been read to its end.
pub(crate) fn finished(cursors: &[Cursor<'_>]) -> Parsed<()> {
    require(cursors.iter().all(|cursor| cursor.rest().is_empty()), "a stream has bytes left over")
}

/// A stretch of a list that is shorter than 4 GiB.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: u32,
    pub len: u32,
}

impl Span {
    pub(crate) fn between(start: usize, end: usize) -> Span {
        Span { start: start as u32, len: (end - start) as u32 }
    }

    #[inline]
    pub(crate) fn of<T>(self, list: &[T]) -> &[T] {
        &list[self.start as usize..][..self.len as usize]
    }
}
