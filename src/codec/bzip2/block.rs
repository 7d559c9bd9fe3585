//! One block, as its symbols and tables, and the bits that those are written in.
//!
//! ```text
//! block = MAGIC: 48, CRC of the text: 32, 0: 1, origin: 24, alphabet, tables: 3, selectors: 15,
//!         each selector's rank in unary, each table, the codes of the symbols
//! table = start: 5, for each symbol: (10 for longer | 11 for shorter)*, 0
//! ```

use super::bits::{Output, Reader};
use super::ranks::{self, List};
use super::rotations::{self, Sorted};
use super::tables::{GROUP, LONGEST_CODE, TABLES, Table, Tables};
use crate::codec::{Error, Parsed, require};

pub(super) const MAGIC: [u32; 2] = [0x31_4159, 0x26_5359];

/// The most bytes in a block at the highest level, once its runs are shortened.
pub(crate) const MAX_BLOCK: usize = 900_000;

const TABLE_NUMBERS: [u8; 6] = [0, 1, 2, 3, 4, 5];

pub(crate) struct Block {
    pub crc: u32,
    /// The row of the sorted rotations that holds the text.
    pub origin: usize,
    /// The byte values that it has, in order.
    alphabet: Vec<u8>,
    /// The last of them ends the block.
    pub symbols: Vec<u16>,
    pub tables: Tables,
}

impl Block {
    /// The block for `text`, given the transform of it with its runs shortened. It has no tables yet.
    pub(crate) fn new(text: &[u8], sorted: &Sorted) -> Block {
        let ((alphabet, symbols), mut crc) = (ranks::encode(&sorted.column), Crc::default());
        crc.update(text);
        let (origin, tables) = (sorted.origins.start, Tables::default());
        Block { crc: crc.finish(), origin, alphabet, symbols, tables }
    }

    /// How many different symbols its tables have codes for.
    pub(crate) fn symbol_count(&self) -> usize {
        self.alphabet.len() + 2
    }

    /// Its text with the runs still shortened, which may have up to `most` bytes.
    pub(super) fn restore(&self, most: usize) -> Parsed<Vec<u8>> {
        Ok(rotations::restore(&self.column(most)?, self.origin).0)
    }

    /// As [`Block::restore`], with the first row that holds the text. Fails unless [`Block::new`]
    /// would make the same symbols of that text.
    pub(crate) fn restore_exactly(&self, most: usize) -> Parsed<(Vec<u8>, usize)> {
        const UNUSUAL: &str = "a block is not the transform of its text";
        let (column, mut occurs) = (self.column(most)?, [false; 256]);
        column.iter().for_each(|&byte| occurs[usize::from(byte)] = true);
        require(self.alphabet.iter().all(|&byte| occurs[usize::from(byte)]), UNUSUAL)?;
        let (short, is_certain) = rotations::restore(&column, self.origin);
        if is_certain {
            return Ok((short, self.origin));
        }
        let sorted = Sorted::of(&short);
        require(sorted.column == column && sorted.origins.contains(&self.origin), UNUSUAL)?;
        Ok((short, sorted.origins.start))
    }

    fn column(&self, most: usize) -> Parsed<Vec<u8>> {
        let column = ranks::decode(&self.alphabet, &self.symbols, most)?;
        require(self.origin < column.len(), "a block's origin is past its end").map(|()| column)
    }

    /// Reads what follows the magic number.
    pub(super) fn read(input: &mut Reader<'_>) -> Parsed<Block> {
        let crc = input.take(32);
        require(!input.bit(), "a block is randomised, as only bzip2 0.9.0 did it")?;
        let (origin, mut alphabet) = (input.take(24) as usize, Vec::new());
        for high in Vec::from_iter((0..16).filter(|_| input.bit())) {
            alphabet.extend((0..16).filter(|_| input.bit()).map(|low| 16 * high + low));
        }
        let (tables, selectors) = (input.take(3) as usize, input.take(15));
        require(!alphabet.is_empty() && TABLES.contains(&tables), "a block's head is malformed")?;
        let mut list = List::new(&TABLE_NUMBERS);
        let selector = |_| {
            let rank = (0..tables).find(|_| !input.bit() && !input.overran());
            list.promote(rank.ok_or(Error::Invalid("a selector names no table"))?);
            Ok(list.0[0])
        };
        let selectors = (0..selectors).map(selector).collect::<Parsed<_>>()?;
        let tables = (0..tables).map(|_| read_table(input, alphabet.len() + 2));
        let tables = Tables { tables: tables.collect::<Parsed<_>>()?, selectors };
        let symbols = read_symbols(input, &tables, alphabet.len() as u16 + 1)?;
        Ok(Block { crc, origin, alphabet, symbols, tables })
    }

    /// Its tables must be within the format's limits, and have a selector for each group.
    pub(crate) fn write(&self, out: &mut impl Output) {
        let Tables { tables, selectors } = &self.tables;
        MAGIC.iter().for_each(|&half| out.put(half, 24));
        out.note(|| "a block".to_owned());
        out.put(self.crc, 32);
        out.note(|| "its checksum".to_owned());
        out.put(self.origin as u32, 25);
        out.note(|| format!("the text is row {}", self.origin));
        let mut sixteens = [0; 16];
        self.alphabet.iter().for_each(|&it| sixteens[usize::from(it / 16)] |= 0x8000 >> (it % 16));
        sixteens.iter().for_each(|&bits| out.put((bits != 0).into(), 1));
        sixteens.iter().filter(|&&bits| bits != 0).for_each(|&bits| out.put(bits, 16));
        out.note(|| format!("{} byte values in use", self.alphabet.len()));

        out.put(tables.len() as u32, 3);
        out.put(selectors.len() as u32, 15);
        let mut list = List::new(&TABLE_NUMBERS);
        for &selector in selectors {
            let rank = list.rank(selector);
            list.promote(rank);
            out.put((2 << rank) - 2, rank as u32 + 1);
        }
        out.note(|| format!("which of {} tables each group takes", tables.len()));
        for (number, table) in tables.iter().enumerate() {
            write_table(out, table);
            out.note(|| format!("the lengths of table {number}"));
        }

        let codes = Vec::from_iter(tables.iter().map(|table| Vec::from_iter(table.codes())));
        let mut narrator = Narrator { list: List::new(&self.alphabet), weight: 1 };
        for (group, &selector) in self.symbols.chunks(GROUP).zip(selectors) {
            let codes = &codes[usize::from(selector)][..];
            for symbol in group.iter().copied().map(usize::from) {
                out.put(codes[symbol].0, codes[symbol].1);
                out.note(|| narrator.describe(symbol, codes.len()));
            }
        }
    }
}

/// Follows the symbols of a block, to say what each stands for.
struct Narrator {
    list: List,
    weight: usize,
}

impl Narrator {
    fn describe(&mut self, symbol: usize, count: usize) -> String {
        let weight = std::mem::replace(&mut self.weight, 1);
        if symbol + 1 == count {
            "the end of the block".to_owned()
        } else if symbol > 1 {
            self.list.promote(symbol - 1);
            format!("'{}' at rank {}", self.list.0[0].escape_ascii(), symbol - 1)
        } else {
            self.weight = 2 * weight;
            format!("{} x '{}' at rank 0", weight << symbol, self.list.0[0].escape_ascii())
        }
    }
}

fn read_table(input: &mut Reader<'_>, count: usize) -> Parsed<Table> {
    let start = input.take(5) as u8;
    let mut length = start;
    let next = |_| loop {
        require((1..=LONGEST_CODE).contains(&length), "a code has an impossible length")?;
        if !input.bit() {
            return Ok(length);
        }
        length = if input.bit() { length - 1 } else { length + 1 };
    };
    Ok(Table { start, lengths: (0..count).map(next).collect::<Parsed<_>>()? })
}

fn write_table(out: &mut impl Output, table: &Table) {
    out.put(table.start.into(), 5);
    let mut last = table.start;
    for &length in &table.lengths {
        (0..length.abs_diff(last)).for_each(|_| out.put(2 + u32::from(length < last), 2));
        out.put(0, 1);
        last = length;
    }
}

/// Reads codes up to and with that of the symbol `end`.
fn read_symbols(input: &mut Reader<'_>, tables: &Tables, end: u16) -> Parsed<Vec<u16>> {
    let decoders = Vec::from_iter(tables.tables.iter().map(Decoder::new));
    let (mut symbols, mut reader) = (Vec::new(), *input);
    for &selector in &tables.selectors {
        let decoder = decoders[usize::from(selector)].as_ref();
        let decoder = decoder.ok_or(Error::Invalid("a table has too many short codes"))?;
        for _ in 0..GROUP {
            let symbol = decoder.symbol(&mut reader)?;
            symbols.push(symbol);
            if symbol == end {
                *input = reader;
                return Ok(symbols);
            }
        }
        if reader.overran() {
            return Err(Error::Truncated);
        }
    }
    Err(Error::Invalid("a block has too few selectors"))
}

/// Codes of up to this many bits are looked up at once. More would take longer to set up.
const QUICK: u32 = 10;

struct Decoder {
    /// For each start of the input, 32 times the symbol plus its length, or 0 if that is longer.
    quick: [u16; 1 << QUICK],
    ranges: [(u32, u32); LONGEST_CODE as usize + 1],
    /// The symbols with longer codes, in the order of those codes.
    rare: Vec<u16>,
}

impl Decoder {
    /// Returns `None` if the codes cannot be told apart, which is harmless in a table that is unused.
    fn new(table: &Table) -> Option<Decoder> {
        let (ranges, mut quick, mut rare) = (table.ranges(), [0; 1 << QUICK], Vec::new());
        let (first, count) = ranges[usize::from(LONGEST_CODE)];
        if first + count > 1 << LONGEST_CODE {
            return None;
        }
        for ((code, length), symbol) in table.codes().zip(0..) {
            match QUICK.checked_sub(length) {
                Some(free) => {
                    quick[(code as usize) << free..][..1 << free].fill(32 * symbol + length as u16);
                }
                None => rare.push(symbol),
            }
        }
        rare.sort_by_key(|&symbol| table.lengths[usize::from(symbol)]);
        Some(Decoder { quick, ranges, rare })
    }

    #[inline(always)]
    fn symbol(&self, input: &mut Reader<'_>) -> Parsed<u16> {
        let entry = self.quick[input.peek(QUICK) as usize];
        if entry != 0 {
            input.at += u64::from(entry % 32);
            return Ok(entry / 32);
        }
        let mut shorter = 0;
        for length in QUICK + 1..=LONGEST_CODE.into() {
            let (first, count) = self.ranges[length as usize];
            let place = input.peek(length).wrapping_sub(first);
            if place < count {
                input.at += u64::from(length);
                return Ok(self.rare[(shorter + place) as usize]);
            }
            shorter += count;
        }
        Err(Error::Invalid("a code stands for no symbol"))
    }
}

/// The checksum of a block's text: the CRC-32 of gzip, but with the highest bit of each byte first.
#[derive(Default)]
pub(super) struct Crc(crc32fast::Hasher);

impl Crc {
    pub(super) fn update(&mut self, bytes: &[u8]) {
        let mut mirrored = [0; 1024];
        for piece in bytes.chunks(mirrored.len()) {
            mirrored.iter_mut().zip(piece).for_each(|(to, from)| *to = from.reverse_bits());
            self.0.update(&mirrored[..piece.len()]);
        }
    }

    pub(super) fn finish(self) -> u32 {
        self.0.finalize().reverse_bits()
    }
}
