//! Turns a block's header into decoding tables.

use std::sync::LazyLock;

use super::table::{
    Code, DISTANCE_MEANINGS, DistanceTable, FusedTable, LITLEN_MEANINGS, LitlenTable,
    PRECODE_MEANINGS, PrecodeTable,
};
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::cpu::Cpu;
use crate::codec::deflate::format::{
    DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_LENGTH_SYMBOL, FIXED_LENGTHS, LITLEN_SYMBOLS,
    PRECODE_ORDER, PRECODE_SYMBOLS, VALID_DISTANCE_SYMBOLS, VALID_LITLEN_SYMBOLS,
};

/// A block that has yielded this many bytes is likely to repay a [`FusedTable`].
const LONG_BLOCK: usize = 4 << 10;

/// The tables that decode one block.
pub(super) struct Tables {
    pub(super) litlen: LitlenTable,
    pub(super) distance: DistanceTable,
}

pub(super) static FIXED_TABLES: LazyLock<Tables> = LazyLock::new(|| {
    let mut header = DynamicHeader::new();
    header.litlen.set(&FIXED_LENGTHS.litlen);
    header.distance.set(&FIXED_LENGTHS.distance);
    header.build_tables().expect("the fixed codes are complete");
    header.tables
});

/// The tables of the last dynamic header read, and the room to make them in.
pub(super) struct DynamicHeader {
    pub(super) tables: Tables,
    /// Made for the first long block.
    fused: Option<FusedTable>,
    /// How many more bytes the block must yield to count as long. `None` once its table is fused.
    pub(super) until_long: Option<usize>,
    precode_table: PrecodeTable,
    precode: Code<PRECODE_SYMBOLS>,
    litlen: Code<LITLEN_SYMBOLS>,
    distance: Code<DISTANCE_SYMBOLS>,
}

impl DynamicHeader {
    #[inline(never)]
    pub(super) fn new() -> Box<Self> {
        Box::new(Self {
            tables: Tables { litlen: LitlenTable::new(), distance: DistanceTable::new() },
            fused: None,
            until_long: None,
            precode_table: PrecodeTable::new(),
            precode: Code::new(),
            litlen: Code::new(),
            distance: Code::new(),
        })
    }

    /// Reads the header that follows the block type. The caller checks for an overrun.
    #[inline(always)]
    pub(super) fn read(&mut self, cpu: Cpu, reader: &mut BitReader) -> Result<(), Error> {
        let litlens = reader.read(5) as usize + FIRST_LENGTH_SYMBOL;
        let distances = reader.take(5) as usize + 1;
        if litlens > VALID_LITLEN_SYMBOLS || distances > VALID_DISTANCE_SYMBOLS {
            return Err(Error::Invalid("a block declares too many symbols"));
        }
        self.read_precode(reader)?;
        self.read_lengths(cpu, reader, litlens, litlens + distances)?;
        self.until_long = Some(LONG_BLOCK);
        self.build_tables()
    }

    /// The tables of a block that has proved long.
    #[inline(always)]
    pub(super) fn fused_tables(&mut self) -> (&FusedTable, &Tables) {
        let fused = self.fused.get_or_insert_with(FusedTable::new);
        if self.until_long.take().is_some() {
            fused.fuse(&self.tables.litlen, &self.tables.distance);
        }
        (fused, &self.tables)
    }

    /// Reads the precode: the small Huffman code in which the header sends the other codes'
    /// lengths.
    #[inline(always)]
    fn read_precode(&mut self, reader: &mut BitReader) -> Result<(), Error> {
        let mut lengths = [0; PRECODE_SYMBOLS];
        let sent = reader.take(4) as usize + 4;
        lengths[usize::from(PRECODE_ORDER[0])] = reader.take(3) as u8;
        reader.refill();
        for &symbol in &PRECODE_ORDER[1..sent] {
            lengths[usize::from(symbol)] = reader.take(3) as u8;
        }
        self.precode.set(&lengths);
        if self.precode_table.build(&self.precode, &PRECODE_MEANINGS)? {
            Ok(())
        } else {
            Err(Error::Invalid("a block's code for code lengths is incomplete"))
        }
    }

    /// Reads both alphabets' lengths, which are sent as one sequence. Runs of zeros cost nothing.
    #[inline(always)]
    fn read_lengths(
        &mut self,
        cpu: Cpu,
        reader: &mut BitReader,
        litlens: usize,
        total: usize,
    ) -> Result<(), Error> {
        self.litlen.clear();
        self.distance.clear();
        let lookup = self.precode_table.main();
        let mut can_end = false;
        let mut add = |index: usize, length: u8| {
            can_end |= index == END_OF_BLOCK && length > 0;
            match index.checked_sub(litlens) {
                None => self.litlen.add(index, length),
                Some(symbol) => self.distance.add(symbol, length),
            }
        };
        let (mut index, mut previous) = (0, 0);
        while index < total {
            reader.refill();
            let input = reader.peek();
            let entry = lookup(input);
            reader.consume(entry.bits());
            if entry.is_literal() {
                previous = entry.literal();
                add(index, previous);
                index += 1;
                continue;
            }
            let end = index + entry.value(cpu, input);
            if end > total || (entry.is_special() && index == 0) {
                return Err(Error::Invalid("a run of code lengths is out of bounds"));
            }
            if entry.is_special() {
                (index..end).for_each(|index| add(index, previous));
            } else {
                previous = 0;
            }
            index = end;
        }
        if can_end { Ok(()) } else { Err(Error::Invalid("a block has no code for its end")) }
    }

    #[inline(always)]
    fn build_tables(&mut self) -> Result<(), Error> {
        self.tables.litlen.build(&self.litlen, &LITLEN_MEANINGS)?;
        self.tables.distance.build(&self.distance, &DISTANCE_MEANINGS)?;
        Ok(())
    }
}
