//! SQLite's records, and the list of rows in which a tree's records travel.
//!
//! ```text
//! rows = (step of the row id from the last one plus 1, length, record)*
//! ```

use super::super::recipe::big_endian;
use crate::codec::Parsed;
use crate::codec::varint::{self, Cursor};

/// The most values in a record that is taken apart. SQLite's own limit is 2,000.
pub(super) const MAX_COLUMNS: usize = 2048;

/// The serial type of a floating-point number.
pub(super) const REAL: u64 = 7;
/// The serial type of the empty text. Each byte adds two, and even types from 12 are blobs.
pub(super) const TEXT: u64 = 13;

/// One value of a record.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Value<'a> {
    /// SQLite's *serial type*, which gives the kind and the length. 0 is NULL.
    pub serial: u64,
    pub body: &'a [u8],
}

impl Value<'_> {
    #[inline]
    pub(super) fn integer(self) -> Option<i64> {
        match self.serial {
            1..=6 => {
                let unused = 64 - 8 * self.body.len();
                Some((big_endian(self.body) << unused) as i64 >> unused)
            }
            8 | 9 => Some(self.serial as i64 - 8),
            _ => None,
        }
    }

    pub(super) fn real(self) -> Option<f64> {
        (self.serial == REAL).then(|| f64::from_bits(big_endian(self.body)))
    }

    pub(super) fn is_text(self) -> bool {
        self.serial >= TEXT && self.serial % 2 == 1
    }
}

/// The bytes that a value of some serial type takes.
#[inline]
pub(super) fn body_len(serial: u64) -> usize {
    match [0, 1, 2, 3, 4, 6, 8, 8, 0, 0, 0, 0].get(serial as usize) {
        Some(&len) => len,
        None => usize::try_from((serial - 12) / 2).unwrap_or(usize::MAX),
    }
}

/// The serial type that SQLite gives an integer: the shortest.
#[inline]
pub(super) fn serial_of(integer: i64) -> u64 {
    let bytes = (64 - (integer ^ integer >> 63).leading_zeros()) / 8;
    if integer as u64 <= 1 { 8 + integer as u64 } else { [1, 2, 3, 4, 5, 5, 6, 6][bytes as usize] }
}

/// The length of a record's header whose serial types take `serials` bytes. The header starts with
/// its own length as a varint, and that length includes the varint.
#[inline]
fn header_len(serials: usize) -> usize {
    let first = serials + varint::sqlite_len(serials as u64);
    serials + varint::sqlite_len(first as u64)
}

/// Takes a record apart into `values`. Fails if the record is malformed, has too many columns, or
/// is not spelled as a [`RecordWriter`] would spell it, since it could then not be rebuilt exactly.
#[inline]
pub(super) fn values<'a>(record: &'a [u8], values: &mut Vec<Value<'a>>) -> Option<()> {
    values.clear();
    let mut header = record;
    let len = usize::try_from(varint::read_sqlite(&mut header)?).ok()?;
    let mut bodies = record.get(len..)?;
    header = record.get(record.len() - header.len()..len)?;
    (header_len(header.len()) == len).then_some(())?;
    while !header.is_empty() && values.len() < MAX_COLUMNS {
        let serial = varint::read_sqlite(&mut header)?;
        values.push(Value { serial, body: bodies.split_off(..body_len(serial))? });
    }
    (header.is_empty() && bodies.is_empty()).then_some(())
}

/// Makes records, one value at a time.
#[derive(Default)]
pub(super) struct RecordWriter {
    serials: Vec<u8>,
    bodies: Vec<u8>,
}

impl RecordWriter {
    #[inline]
    pub(super) fn push(&mut self, value: Value<'_>) {
        varint::put_sqlite(&mut self.serials, value.serial);
        self.bodies.extend_from_slice(value.body);
    }

    #[inline(always)]
    pub(super) fn push_integer(&mut self, integer: i64) {
        let serial = serial_of(integer);
        // Writing eight bytes and dropping some is faster than a copy of unknown length.
        let (len, start) = (body_len(serial), self.bodies.len());
        self.serials.push(serial as u8);
        self.bodies.extend_from_slice(&integer.wrapping_shl(64 - 8 * len as u32).to_be_bytes());
        self.bodies.truncate(start + len);
    }

    /// Appends the record to a list of rows, and starts a new one.
    #[inline]
    pub(super) fn finish(&mut self, step: u64, rows: &mut Vec<u8>) {
        let header = header_len(self.serials.len());
        varint::put(rows, step);
        varint::put(rows, (header + self.bodies.len()) as u64);
        varint::put_sqlite(rows, header as u64);
        rows.append(&mut self.serials);
        rows.append(&mut self.bodies);
    }
}

/// One row of a table, or one entry of an index, whose row id means nothing.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub id: u64,
    pub record: &'a [u8],
}

/// Takes the first row off a list of rows, and gives its record.
#[inline]
pub(in super::super) fn take_row<'a>(list: &mut &'a [u8]) -> Option<&'a [u8]> {
    let mut rows = Rows::new(list);
    let row = rows.row().ok()?;
    *list = rows.input.rest();
    Some(row.record)
}

/// Reads a list of rows.
#[derive(Clone)]
pub(super) struct Rows<'a> {
    input: Cursor<'a>,
    /// The id of the last row.
    pub id: u64,
}

impl<'a> Rows<'a> {
    pub(super) fn new(rows: &'a [u8]) -> Self {
        Rows::after(0, rows)
    }

    /// Reads the part of a list that follows the row with some `id`.
    pub(super) fn after(id: u64, rows: &'a [u8]) -> Self {
        Rows { input: Cursor::new(rows), id }
    }

    #[inline]
    pub(super) fn row(&mut self) -> Parsed<Row<'a>> {
        self.id = varint::take_step(self.id.wrapping_add(1), self.input.wide()?);
        let len = self.input.up_to(self.input.rest().len())?;
        Ok(Row { id: self.id, record: self.input.take(len)? })
    }
}

impl<'a> Iterator for Rows<'a> {
    type Item = Parsed<Row<'a>>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        (!self.input.rest().is_empty()).then(|| self.row())
    }
}
