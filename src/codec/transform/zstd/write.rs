//! Writes a compressed block, given its text and all that its encoder chose.

use super::block::{ALPHABETS, Block, Mode, Sequence};
use super::fse::{EncodingTable, SYMBOLS};
use super::huffman::Code;
use super::read::{MANY_SEQUENCES, NO_TABLE};
use crate::codec::bits::{BitWriter, Burst, low_bits};
use crate::codec::cpu::with_best_instructions;
use crate::codec::{Parsed, require};

const NO_CODE: &str = "a zstd block has a symbol that its table lacks";
/// Literals are copied this many at a time, whatever their number.
const STRIDE: usize = 16;
/// The most bits that one sequence takes.
const SEQUENCE_BITS: usize = 26 + 63;

/// A sequence as it is coded.
#[derive(Clone, Copy, Default)]
pub(super) struct Coded {
    pub symbols: [u8; 3],
    /// The extra bits of all three fields, and their number.
    extra: u64,
    bits: u8,
}

/// The symbols of a block, and how often each occurs.
pub(super) struct Symbols {
    pub literals: Vec<u8>,
    pub literal_counts: [u32; 256],
    pub sequences: Vec<Coded>,
    pub counts: [[u32; SYMBOLS]; 3],
}

impl Symbols {
    pub(super) fn new() -> Symbols {
        let (literals, sequences) = Default::default();
        Symbols { literals, literal_counts: [0; 256], sequences, counts: [[0; SYMBOLS]; 3] }
    }

    /// Takes the symbols of the block with this `text`, within which its `sequences` must lie.
    pub(super) fn gather(&mut self, text: &[u8], sequences: &[Sequence]) {
        self.literals.resize(text.len() + STRIDE, 0);
        self.sequences.resize(sequences.len(), Coded::default());
        self.counts = [[0; SYMBOLS]; 3];
        let count = with_best_instructions(
            #[inline(always)]
            || {
                let (mut rest, mut count, literals) = (text, 0, &mut self.literals[..]);
                for (&sequence, coded) in sequences.iter().zip(&mut self.sequences) {
                    let run = sequence.literals as usize;
                    match rest.first_chunk::<STRIDE>() {
                        Some(chunk) if run <= STRIDE => {
                            literals[count..count + STRIDE].copy_from_slice(chunk);
                        }
                        _ => literals[count..count + run].copy_from_slice(&rest[..run]),
                    }
                    (rest, count) = (&rest[run + sequence.length as usize..], count + run);
                    *coded = Coded::of(sequence);
                    for (counts, symbol) in self.counts.iter_mut().zip(coded.symbols) {
                        counts[usize::from(symbol) % SYMBOLS] += 1;
                    }
                }
                literals[count..count + rest.len()].copy_from_slice(rest);
                count + rest.len()
            },
        );
        self.literals.truncate(count);
        self.literal_counts = count_bytes(&self.literals);
    }
}

/// Four tallies are kept, so that equal neighbours need not wait for one another.
fn count_bytes(bytes: &[u8]) -> [u32; 256] {
    let (mut tallies, (fours, rest)) = ([[0; 256]; 4], bytes.as_chunks::<4>());
    for four in fours {
        tallies.iter_mut().zip(four).for_each(|(tally, &byte)| tally[usize::from(byte)] += 1);
    }
    rest.iter().for_each(|&byte| tallies[0][usize::from(byte)] += 1);
    std::array::from_fn(|byte| tallies.iter().map(|tally| tally[byte]).sum())
}

impl Coded {
    #[inline(always)]
    fn of(sequence: Sequence) -> Coded {
        let symbols = sequence.symbols();
        let (mut extra, mut bits) = (0, 0);
        for (field, value) in [(0, sequence.literals), (2, sequence.length), (1, sequence.offset)] {
            let (least, width) = ALPHABETS[field].ranges[usize::from(symbols[field]) % SYMBOLS];
            extra |= u64::from(value - least) << bits;
            bits += width;
        }
        Coded { symbols, extra, bits: bits as u8 }
    }

    /// Adds the extra bits to a burst that has at most 26 since it was flushed, and flushes it.
    #[inline(always)]
    fn put_extra(&self, burst: &mut Burst<'_>) {
        const FITTING: u32 = 30;
        let (mut extra, mut bits) = (self.extra, u32::from(self.bits));
        if bits > FITTING {
            burst.put(low_bits(extra, FITTING), FITTING);
            burst.flush();
            (extra, bits) = (extra >> FITTING, bits - FITTING);
        }
        burst.put(extra, bits);
        burst.flush();
    }
}

/// Holds the tables that a later block may reuse.
#[derive(Default)]
pub(super) struct Writer {
    pub code: Option<Code>,
    tables: [Option<EncodingTable>; 3],
}

impl Writer {
    /// Appends all of a compressed block but its header.
    pub(super) fn write(
        &mut self,
        block: &Block,
        symbols: &Symbols,
        out: &mut Vec<u8>,
    ) -> Parsed<()> {
        self.write_literals(block, symbols, out)?;
        match symbols.sequences.len() {
            few @ ..128 => out.push(few as u8),
            more @ ..MANY_SEQUENCES => out.extend((0x8000 + more as u16).to_be_bytes()),
            many => {
                out.push(255);
                out.extend(((many - MANY_SEQUENCES) as u16).to_le_bytes());
            }
        }
        let Some((last, earlier)) = symbols.sequences.split_last() else { return Ok(()) };
        out.push(block.tables.iter().fold(0, |modes, table| (modes | table.mode as u8) << 2));
        for (index, table) in block.tables.iter().enumerate() {
            out.extend_from_slice(&table.bytes);
            if let (Some(shares), _) = ALPHABETS[index].read(table.mode, &table.bytes)? {
                self.tables[index] = Some(EncodingTable::new(shares));
            }
        }
        let [Some(literals), Some(offsets), Some(lengths)] = &self.tables else {
            return Err(NO_TABLE);
        };
        let tables = [literals, offsets, lengths];
        for (table, counts) in tables.iter().zip(&symbols.counts) {
            let mut pairs = counts.iter().zip(table.shares.of);
            require(pairs.all(|(&count, share)| count == 0 || share != 0), NO_CODE)?;
        }
        let mut writer = BitWriter::new(out);
        with_best_instructions(
            #[inline(always)]
            || {
                writer.burst(
                    SEQUENCE_BITS * symbols.sequences.len(),
                    #[inline(always)]
                    |burst| encode_sequences(tables, (earlier, last), burst),
                )
            },
        );
        writer.align();
        Ok(())
    }

    fn write_literals(
        &mut self,
        block: &Block,
        symbols: &Symbols,
        out: &mut Vec<u8>,
    ) -> Parsed<()> {
        let (table, count) = (&block.literals, symbols.literals.len() as u64);
        let header = |fields: u64| (table.mode as u64 | fields << 2).to_le_bytes();
        if let Mode::Plain | Mode::Run = table.mode {
            let (len, fields) = match count {
                ..32 => (1, count << 1),
                32..4096 => (2, 1 | count << 2),
                _ => (3, 3 | count << 2),
            };
            out.extend_from_slice(&header(fields)[..len]);
            out.extend(if table.mode == Mode::Run { &table.bytes } else { &symbols.literals });
            return Ok(());
        }
        if table.mode == Mode::Described {
            self.code = Some(Code::read(&table.bytes)?.0);
        }
        let code = self.code.as_ref().ok_or(NO_TABLE)?;
        require(code.cost(&symbols.literal_counts).is_some(), NO_CODE)?;
        let (len, format, width) = match count {
            ..1024 => (3, block.four_streams.into(), 10),
            1024..16384 => (4, 2, 14),
            _ => (5, 3, 18),
        };
        let start = out.len();
        out.resize(start + len, 0);
        out.extend_from_slice(&table.bytes);
        code.encode(&symbols.literals, format != 0, out);
        let size = (out.len() - start - len) as u64;
        let header = header(format | (count | size << width) << 2);
        out[start..][..len].copy_from_slice(&header[..len]);
        Ok(())
    }
}

/// Codes the sequences from the last to the first, so that a decoder meets them in order.
#[inline(always)]
fn encode_sequences(
    tables: [&EncodingTable; 3],
    (earlier, last): (&[Coded], &Coded),
    burst: &mut Burst<'_>,
) {
    let mut states = [0, 1, 2].map(|field| tables[field].start(last.symbols[field]));
    last.put_extra(burst);
    for sequence in earlier.iter().rev() {
        for field in [1, 2, 0] {
            let (value, bits) = tables[field].code(&mut states[field], sequence.symbols[field]);
            burst.put(value, bits);
        }
        sequence.put_extra(burst);
    }
    for field in [2, 1, 0] {
        let (value, bits) = tables[field].finish(states[field]);
        burst.put(value, bits);
    }
    burst.put(1, 1);
}
