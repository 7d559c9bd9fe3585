//! What a block is made of: sequences, and a choice of table for each of its four codes.

use super::frame::Kind;
use super::fse::Shares;
use crate::codec::{Parsed, require};

/// The shortest match.
pub(super) const MIN_MATCH: usize = 3;
/// The offsets up to this one stand for recent distances.
pub(super) const REPEATS: u32 = 3;

/// Some literals, and then a match.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Sequence {
    pub literals: u32,
    /// A recent distance, or [`REPEATS`] more than the distance.
    pub offset: u32,
    pub length: u32,
}

/// The last three distances, the latest first. One that is not known is 0.
#[derive(Clone, Copy, Default)]
pub(super) struct Recent(pub [u32; 3]);

impl Recent {
    pub(super) const AT_START: Recent = Recent([1, 4, 8]);

    /// The distance of the next sequence, which then becomes the latest.
    #[inline(always)]
    pub(super) fn follow(&mut self, Sequence { literals, offset, .. }: Sequence) -> usize {
        let [first, second, third] = self.0;
        self.0 = match offset.wrapping_add(u32::from(literals == 0)) {
            _ if offset > REPEATS => [offset - REPEATS, first, second],
            1 => self.0,
            2 => [second, first, third],
            3 => [third, first, second],
            _ => [first.saturating_sub(1), first, second],
        };
        self.0[0] as usize
    }

    pub(super) fn follow_all(&mut self, sequences: &[Sequence]) {
        // Three new distances in a row leave nothing of what came before them.
        let is_new = |three: &[Sequence]| three.iter().all(|it| it.offset > REPEATS);
        for &sequence in &sequences[sequences.windows(3).rposition(is_new).unwrap_or(0)..] {
            self.follow(sequence);
        }
    }
}

/// Where the table for a code comes from. The numbers are those of the format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Mode {
    /// Literals are not coded, and sequences use the predefined table.
    #[default]
    Plain = 0,
    /// Every symbol is the same.
    Run = 1,
    Described = 2,
    Reused = 3,
}

impl Mode {
    /// The mode in the lowest two bits.
    pub(super) fn numbered(bits: usize) -> Mode {
        [Mode::Plain, Mode::Run, Mode::Described, Mode::Reused][bits & 3]
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Table {
    pub mode: Mode,
    /// The bytes that the block has for it: the one symbol of a run, or the description.
    pub bytes: Vec<u8>,
}

impl Table {
    pub(super) fn of(mode: Mode, bytes: &[u8]) -> Table {
        Table { mode, bytes: bytes.to_vec() }
    }
}

/// Everything that, with its text, fixes the bytes of a block.
#[derive(Default)]
pub(super) struct Block {
    pub kind: Kind,
    /// The bytes of text.
    pub len: usize,
    pub sequences: Vec<Sequence>,
    pub literals: Table,
    pub four_streams: bool,
    /// The tables for the three [`ALPHABETS`].
    pub tables: [Table; 3],
}

/// The symbols for one field of a sequence. A symbol stands for a range of values, and *extra bits*
/// choose among them.
pub(super) struct Alphabet {
    pub symbols: usize,
    pub max_log: u32,
    pub predefined: Shares,
    /// The least value and the extra bits of each symbol.
    pub ranges: [(u32, u32); 64],
    /// The symbols of the lowest values.
    low: [u8; 128],
}

/// The alphabets of literal lengths, offsets and match lengths.
pub(super) static ALPHABETS: [Alphabet; 3] = [
    Alphabet::new(
        (0, 16, &[1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]),
        (6, 9),
        &[
            4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1,
            1, 1, 1, -1, -1, -1, -1,
        ],
    ),
    Alphabet::new(
        (
            1,
            1,
            &[
                1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23,
                24, 25, 26, 27, 28, 29, 30, 31,
            ],
        ),
        (5, 8),
        &[
            1, 1, 1, 1, 1, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1,
            -1,
        ],
    ),
    Alphabet::new(
        (3, 32, &[1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]),
        (6, 9),
        &[
            1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
            1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1,
        ],
    ),
];

impl Alphabet {
    /// An alphabet from its `least` value, in which `exact` symbols have no extra bits and the rest
    /// have `extra`.
    const fn new(
        (least, exact, extra): (u32, usize, &[u32]),
        (log, max_log): (u32, u32),
        predefined: &[i16],
    ) -> Alphabet {
        let (symbols, mut ranges, mut low) = (exact + extra.len(), [(0, 0); 64], [0; 128]);
        let (mut symbol, mut base) = (0, least as u64);
        while symbol < symbols {
            let bits = if symbol < exact { 0 } else { extra[symbol - exact] };
            ranges[symbol] = (base as u32, bits);
            let mut value = base - least as u64;
            while value < low.len() as u64 {
                low[value as usize] = symbol as u8;
                value += 1;
            }
            (symbol, base) = (symbol + 1, base + (1 << bits));
        }
        Alphabet { symbols, max_log, predefined: Shares::new(log, predefined), ranges, low }
    }

    /// The shares that a table in this `mode` at the start of `bytes` has, unless it reuses the
    /// last ones, and its length.
    pub(super) fn read(&self, mode: Mode, bytes: &[u8]) -> Parsed<(Option<Shares>, usize)> {
        Ok(match mode {
            Mode::Plain => (Some(self.predefined), 0),
            Mode::Run => {
                let symbol = bytes.first().map_or(usize::MAX, |&symbol| symbol.into());
                require(symbol < self.symbols, "a zstd block repeats an unknown symbol")?;
                (Some(Shares::only(symbol)), 1)
            }
            Mode::Described => {
                let (shares, len) = Shares::read(bytes, self.symbols, self.max_log)?;
                (Some(shares), len)
            }
            Mode::Reused => (None, 0),
        })
    }
}

impl Sequence {
    /// The symbol of each field, in the order of [`ALPHABETS`].
    #[inline(always)]
    pub(super) fn symbols(self) -> [u8; 3] {
        // Past the lowest values, each power of two has a symbol.
        let symbol = |alphabet: &Alphabet, value: u32, first: u32| {
            let low = alphabet.low.get(value as usize).copied();
            low.unwrap_or_else(|| (first + value.ilog2()) as u8)
        };
        [
            symbol(&ALPHABETS[0], self.literals, 19),
            (self.offset | 1).ilog2() as u8,
            symbol(&ALPHABETS[2], self.length - MIN_MATCH as u32, 36),
        ]
    }
}
