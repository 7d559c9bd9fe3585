//! Values of any type in memory, and Parquet's plain encoding of them.

use super::hybrid::{pack, unpack};
use crate::codec::bits::word_at;
use crate::codec::varint::{Cursor, Span};
use crate::codec::{Error, Parsed, require};

/// The most bytes of strings in one list of values.
pub(crate) const MAX_STRINGS: usize = 512 << 20;

/// How a value is stored, whatever it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Boolean,
    Int32,
    Int64,
    Float,
    Double,
    /// A string of any length.
    String,
    /// A string of this fixed length, up to 8. Most are decimals, so it is held as a big-endian
    /// integer.
    Short(usize),
    /// A string of this fixed length, over 8.
    Long(usize),
}

impl Kind {
    /// From Parquet's number for a physical type, and the length that goes with type 7.
    pub(crate) fn of(physical: usize, len: usize) -> Parsed<Kind> {
        Ok(match (physical, len) {
            (0, _) => Kind::Boolean,
            (1, _) => Kind::Int32,
            (2, _) => Kind::Int64,
            (3, _) => Kind::Long(12),
            (4, _) => Kind::Float,
            (5, _) => Kind::Double,
            (6, _) => Kind::String,
            (7, 1..=8) => Kind::Short(len),
            (7, 9..=MAX_STRINGS) => Kind::Long(len),
            _ => return Err(Error::Invalid("a column is of an unknown type")),
        })
    }

    /// The two numbers from which [`Kind::of`] makes it.
    pub(crate) fn numbers(self) -> [usize; 2] {
        match self {
            Kind::Boolean => [0, 0],
            Kind::Int32 => [1, 0],
            Kind::Int64 => [2, 0],
            Kind::Float => [4, 0],
            Kind::Double => [5, 0],
            Kind::String => [6, 0],
            Kind::Short(len) | Kind::Long(len) => [7, len],
        }
    }

    /// The bytes of each value, if all have the same and are whole bytes.
    pub(crate) fn width(self) -> Option<usize> {
        match self {
            Kind::Boolean | Kind::String => None,
            Kind::Int32 | Kind::Float => Some(4),
            Kind::Int64 | Kind::Double => Some(8),
            Kind::Short(len) | Kind::Long(len) => Some(len),
        }
    }

    pub(crate) fn is_string(self) -> bool {
        matches!(self, Kind::String | Kind::Long(_))
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Kind::Float | Kind::Double)
    }
}

/// A list of values of one kind.
#[derive(Clone)]
pub(crate) struct Values {
    pub kind: Kind,
    /// An integer with its sign extended, the bits of a float, or the number of a string. Many
    /// cells may have the same string, and equal strings may have different numbers.
    pub cells: Vec<u64>,
    text: Vec<u8>,
    strings: Vec<Span>,
}

impl Values {
    pub(crate) fn new(kind: Kind) -> Self {
        Values { kind, cells: Vec::new(), text: Vec::new(), strings: Vec::new() }
    }

    #[inline]
    pub(crate) fn string(&self, cell: u64) -> &[u8] {
        self.strings[cell as usize].of(&self.text)
    }

    /// How many strings have a number, and their bytes in all.
    pub(crate) fn strings(&self) -> (usize, usize) {
        (self.strings.len(), self.text.len())
    }

    /// Gives a string the next number. It starts with `shared` bytes of the last, and then has
    /// these `bytes`.
    #[inline]
    pub(crate) fn number_string(&mut self, shared: usize, bytes: &[u8]) -> Parsed<u64> {
        let (start, last) = (self.text.len(), self.strings.last().copied().unwrap_or_default());
        require(shared <= last.len as usize, "a string shares more than the last one has")?;
        let end = start + shared + bytes.len();
        require(end <= MAX_STRINGS, "a chunk is over the limit of 512 MiB of strings")?;
        if shared > 0 {
            self.text.extend_from_within(last.start as usize..last.start as usize + shared);
        }
        self.text.extend_from_slice(bytes);
        self.strings.push(Span::between(start, end));
        Ok(self.strings.len() as u64 - 1)
    }

    /// Appends `count` values that are in the plain encoding.
    pub(crate) fn take_plain(&mut self, input: &mut Cursor<'_>, count: usize) -> Parsed<()> {
        if self.kind == Kind::Boolean {
            unpack(input.take(count.div_ceil(8))?, 1, count, &mut self.cells, |bit| bit);
        } else if let Some(width) = self.kind.width().filter(|_| !self.kind.is_string()) {
            let (bytes, unused) = (input.take(count * width)?, 64 - 8 * width as u32);
            let words = (0..count).map(|place| word_at(bytes, place * width));
            let signed = |high: u64| (high as i64 >> unused) as u64;
            match self.kind {
                Kind::Short(_) => self.cells.extend(words.map(|it| signed(it.swap_bytes()))),
                Kind::Float => self.cells.extend(words.map(|it| u64::from(it as u32))),
                _ => self.cells.extend(words.map(|it| signed(it << unused))),
            }
        } else {
            for _ in 0..count {
                let len = self.kind.width().map_or_else(|| input.word().map(|it| it as usize), Ok);
                let cell = self.number_string(0, input.take(len?)?)?;
                self.cells.push(cell);
            }
        }
        Ok(())
    }

    /// The bytes of the values of some `cells`, without the lengths that strings are stored with.
    pub(crate) fn bytes_in(&self, cells: &[u64]) -> usize {
        match self.kind {
            Kind::String => cells.iter().map(|&it| self.strings[it as usize].len as usize).sum(),
            kind => cells.len().saturating_mul(kind.width().unwrap_or(1)),
        }
    }

    /// Appends the values of some `cells` in the plain encoding.
    pub(crate) fn put_plain(&self, cells: &[u64], out: &mut Vec<u8>) {
        match self.kind {
            Kind::Boolean => pack(cells.iter().copied(), 1, out),
            Kind::Int32 | Kind::Float => {
                out.extend(cells.iter().flat_map(|&cell| (cell as u32).to_le_bytes()))
            }
            Kind::Int64 | Kind::Double => out.extend(cells.iter().flat_map(|it| it.to_le_bytes())),
            Kind::Short(len) => {
                cells.iter().for_each(|it| out.extend_from_slice(&it.to_be_bytes()[8 - len..]))
            }
            Kind::Long(_) => cells.iter().for_each(|&it| out.extend_from_slice(self.string(it))),
            Kind::String => {
                for string in cells.iter().map(|&cell| self.string(cell)) {
                    out.extend_from_slice(&(string.len() as u32).to_le_bytes());
                    out.extend_from_slice(string);
                }
            }
        }
    }
}
