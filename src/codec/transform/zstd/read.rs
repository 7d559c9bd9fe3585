//! Takes the blocks of a frame apart, one after another.

use super::backward::Backward;
use super::block::{ALPHABETS, Block, Mode, Sequence, Table};
use super::frame::{Kind, MAX_BLOCK, Packed};
use super::fse::{DecodingTable, Step};
use super::huffman::Code;
use crate::codec::bits::{low_bits, word_at};
use crate::codec::cpu::with_best_instructions;
use crate::codec::varint::Cursor;
use crate::codec::{Error, Parsed, require};

pub(super) const NO_TABLE: Error = Error::Invalid("a zstd block reuses a table that is not there");
/// From this many sequences on, their number takes three bytes.
pub(super) const MANY_SEQUENCES: usize = 0x7f00;

/// The literals of a block, not yet decoded.
#[derive(Default)]
pub(super) struct Literals<'a> {
    pub count: usize,
    /// The literals as they are, or their Huffman streams.
    pub bytes: &'a [u8],
    /// The code, if the block describes a new one.
    pub code: Option<Code>,
}

pub(super) struct Reader<'a> {
    input: Cursor<'a>,
    /// The last block that was read. Unless it is compressed, only its kind and length are set.
    pub block: Block,
    pub literals: Literals<'a>,
    tables: [Option<DecodingTable>; 3],
}

impl<'a> Reader<'a> {
    pub(super) fn new(blocks: &'a [u8]) -> Self {
        let (block, literals) = Default::default();
        Reader { input: Cursor::new(blocks), block, literals, tables: [None, None, None] }
    }

    pub(super) fn is_done(&self) -> bool {
        self.input.rest().is_empty()
    }

    pub(super) fn next_block(&mut self) -> Parsed<Packed<'a>> {
        let packed = Packed::take(&mut self.input)?;
        (self.block.kind, self.block.len) = (packed.kind, packed.size);
        self.block.sequences.clear();
        if packed.kind == Kind::Compressed {
            let mut input = Cursor::new(packed.content());
            self.read_literals(&mut input)?;
            self.read_sequences(input)?;
            let (mut literals, mut matched) = (0, 0);
            for sequence in &self.block.sequences {
                literals += u64::from(sequence.literals);
                matched += u64::from(sequence.length);
            }
            let count = self.literals.count as u64;
            require(literals <= count, "a zstd block has too few literals")?;
            require(count + matched <= MAX_BLOCK as u64, "a zstd block is too long")?;
            self.block.len = (count + matched) as usize;
        }
        Ok(packed)
    }

    fn read_literals(&mut self, input: &mut Cursor<'a>) -> Parsed<()> {
        let header = word_at(input.rest(), 0);
        let (mode, format) = (Mode::numbered(header as usize), (header >> 2 & 3) as usize);
        let field = |skipped: u32, width: u32| low_bits(header >> skipped, width) as usize;
        let (len, count, size) = match mode {
            Mode::Plain | Mode::Run => {
                let (len, skipped) = [(1, 3), (2, 4), (1, 3), (3, 4)][format];
                let count = field(skipped, 8 * len - skipped);
                (len, count, if mode == Mode::Run { 1 } else { count })
            }
            Mode::Described | Mode::Reused => {
                let (len, width) = [(3, 10), (3, 10), (4, 14), (5, 18)][format];
                (len, field(4, width), field(4 + width, width))
            }
        };
        input.take(len as usize)?;
        let bytes = input.take(size)?;
        let (code, table) = match mode {
            Mode::Described => Code::read(bytes).map(|(code, len)| (Some(code), len))?,
            _ => (None, usize::from(mode == Mode::Run)),
        };
        self.block.literals = Table::of(mode, &bytes[..table]);
        self.block.four_streams = format != 0;
        self.literals = Literals { count, bytes: &bytes[table..], code };
        Ok(())
    }

    fn read_sequences(&mut self, mut input: Cursor<'a>) -> Parsed<()> {
        let mut byte = || input.byte().map(usize::from);
        let count = match byte()? {
            few @ ..128 => few,
            255 => MANY_SEQUENCES + byte()? + 256 * byte()?,
            high => 256 * (high - 128) + byte()?,
        };
        if count == 0 {
            return require(input.rest().is_empty(), "a zstd block has bytes left over");
        }
        let modes = byte()?;
        require(modes & 3 == 0, "a zstd block sets a reserved bit")?;
        for (index, alphabet) in ALPHABETS.iter().enumerate() {
            let mode = Mode::numbered(modes >> (6 - 2 * index));
            let (shares, len) = alphabet.read(mode, input.rest())?;
            self.block.tables[index] = Table::of(mode, input.take(len)?);
            if let Some(shares) = shares {
                self.tables[index] = Some(DecodingTable::new(&shares));
            }
        }
        let [Some(literals), Some(offsets), Some(lengths)] = &self.tables else {
            return Err(NO_TABLE);
        };
        let (bits, sequences) = (Backward::new(input.rest())?, &mut self.block.sequences);
        sequences.resize(count, Sequence::default());
        with_best_instructions(
            #[inline(always)]
            || decode_sequences([literals, offsets, lengths], bits, sequences),
        )
    }
}

#[inline(always)]
fn decode_sequences(
    tables: [&DecodingTable; 3],
    mut bits: Backward<'_>,
    sequences: &mut [Sequence],
) -> Parsed<()> {
    bits.refill();
    let [mut literals, mut offset, mut length] = tables.map(|it| it.step(bits.take(it.log)));
    let mut left = 0;
    for sequence in sequences {
        bits.refill();
        sequence.offset = value(1, offset, &mut bits);
        sequence.length = value(2, length, &mut bits);
        bits.refill();
        sequence.literals = value(0, literals, &mut bits);
        // The last sequence is not followed by the bits for new states.
        left = bits.left;
        literals = advance(tables[0], literals, &mut bits);
        length = advance(tables[2], length, &mut bits);
        offset = advance(tables[1], offset, &mut bits);
    }
    require(left == 0, "the sequences of a zstd block do not end where it does")
}

#[inline(always)]
fn value(alphabet: usize, step: Step, bits: &mut Backward<'_>) -> u32 {
    let (least, extra) = ALPHABETS[alphabet].ranges[usize::from(step.symbol) % 64];
    least + bits.take(extra) as u32
}

#[inline(always)]
fn advance(table: &DecodingTable, step: Step, bits: &mut Backward<'_>) -> Step {
    table.step(usize::from(step.base) + bits.take(step.bits.into()))
}
