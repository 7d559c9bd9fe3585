//! The streams of a numeric delta, and how numbers are spread over them.
//!
//! A number's first byte says how long the number is, and holds its highest bits. Those are
//! unevenly spread, and so compress well. Its low bytes are close to noise, and go to a stream of
//! their own so that they do not spoil that.

use super::Operation;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

/// Streams in a delta: operations, differences, low bytes and literals.
pub(crate) const STREAMS: usize = 4;

/// The codes of a number that stays as it is, of a new setting, and of the first difference.
pub(super) const UNCHANGED: u64 = 0;
pub(super) const SETTING: u64 = 1;
pub(super) const DIFFERENCE: u64 = 2;

/// At index `n`, the lowest first byte of a number that has `n` low bytes.
const FIRSTS: [u16; 10] = [0, 128, 192, 224, 240, 248, 252, 254, 255, 256];

/// An operation's byte can hold a count below this. For a larger count it holds this value, and the
/// rest follows as a number.
const SHORT_COUNTS: u64 = 31;

fn put_split(firsts: &mut Vec<u8>, lows: &mut Vec<u8>, number: u64) {
    let high = |len: usize| number.checked_shr(8 * len as u32).unwrap_or(0);
    let fits = |&len: &usize| high(len) < u64::from(FIRSTS[len + 1] - FIRSTS[len]);
    let len = (0..8).find(fits).unwrap_or(8);
    firsts.push(FIRSTS[len] as u8 + high(len) as u8);
    lows.extend_from_slice(&number.to_le_bytes()[..len]);
}

#[inline(always)]
fn take_split(firsts: &mut Cursor<'_>, lows: &mut Cursor<'_>) -> Parsed<u64> {
    let first = firsts.byte()?;
    if first < 128 {
        return Ok(first.into());
    }
    let len = first.leading_ones() as usize;
    let high = u64::from(u16::from(first) - FIRSTS[len]);
    Ok(lows.take(len)?.iter().rev().fold(high, |number, &byte| number << 8 | u64::from(byte)))
}

/// Writes the streams of one delta.
#[derive(Default)]
pub(super) struct StreamWriter {
    operations: Vec<u8>,
    differences: Vec<u8>,
    lows: Vec<u8>,
    literals: Vec<u8>,
}

impl StreamWriter {
    pub(super) fn new(separator: &[u8]) -> StreamWriter {
        StreamWriter {
            operations: [&[separator.len() as u8], separator].concat(),
            ..StreamWriter::default()
        }
    }

    pub(super) fn operation(&mut self, operation: Operation, count: u64) {
        self.operations.push((operation as u8) << 5 | count.min(SHORT_COUNTS) as u8);
        if let Some(rest) = count.checked_sub(SHORT_COUNTS) {
            put_split(&mut self.operations, &mut self.lows, rest);
        }
    }

    pub(super) fn insert(&mut self, bytes: &[u8]) {
        self.operation(Operation::Insert, bytes.len() as u64);
        self.literals.extend_from_slice(bytes);
    }

    pub(super) fn code(&mut self, code: u64) {
        put_split(&mut self.differences, &mut self.lows, code);
    }

    pub(super) fn finish(self) -> [Vec<u8>; STREAMS] {
        [self.operations, self.differences, self.lows, self.literals]
    }
}

/// Reads the streams of one delta.
pub(super) struct StreamReader<'a> {
    operations: Cursor<'a>,
    differences: Cursor<'a>,
    lows: Cursor<'a>,
    pub literals: Cursor<'a>,
    pub separator: &'a [u8],
}

impl<'a> StreamReader<'a> {
    pub(super) fn new(streams: [&'a [u8]; STREAMS]) -> Parsed<Self> {
        let [mut operations, differences, lows, literals] = streams.map(Cursor::new);
        let len = operations.up_to(16)?;
        Ok(StreamReader {
            separator: operations.take(len)?,
            operations,
            differences,
            lows,
            literals,
        })
    }

    /// The next operation and its count. After the last, every stream must be used up.
    #[inline(always)]
    pub(super) fn operation(&mut self) -> Parsed<Option<(Operation, u64)>> {
        let Ok(byte) = self.operations.byte() else {
            return varint::finished(&[self.differences, self.lows, self.literals]).map(|()| None);
        };
        let operation = Operation::ALL.get(usize::from(byte >> 5));
        let operation = *operation.ok_or(Error::Invalid("a delta has an unknown operation"))?;
        let mut count = u64::from(byte) & SHORT_COUNTS;
        if count == SHORT_COUNTS {
            count = count.saturating_add(take_split(&mut self.operations, &mut self.lows)?);
        }
        Ok(Some((operation, count)))
    }

    #[inline(always)]
    pub(super) fn code(&mut self) -> Parsed<u64> {
        take_split(&mut self.differences, &mut self.lows)
    }
}
