//! Inflates a stream and keeps what an ordinary decoder forgets: blocks, tokens and padding.

use std::ops::Range;

use super::MAX_PLAIN;
use super::header::{Header, MAX_LENGTH, Run, each_codeword, fixed_lengths};
use super::lead::Lead;
use super::outline::Kind;
use super::tokens::{LONG_SPELLING, SYMBOLS, Sequence, Sequences, count_tokens};
use crate::codec::Error;
use crate::codec::bits::{BitReader, low_bits};
use crate::codec::deflate::format::{
    DISTANCE_RANGES, DYNAMIC_BLOCK, END_OF_BLOCK, FIRST_LENGTH_SYMBOL, FIXED_BLOCK, LENGTH_RANGES,
    LITLEN_SYMBOLS, MAX_MATCH, PRECODE_ORDER, REPEAT, STORED_BLOCK, WINDOW,
};

/// A stream may have this many blocks, plus one for each 8 bytes of the limit on its text. Empty
/// blocks yield no text, so without a limit they could fill the memory.
const SPARE_BLOCKS: usize = 1 << 16;

const BAD_CODE: Error = Error::Invalid("a block holds a code that means nothing");

pub(super) struct Block {
    pub(super) kind: Kind,
    /// The bits between a stored block's type and its length.
    pub(super) padding: u8,
    /// The position in the input, in bits, just after the block's type.
    pub(super) header_at: u64,
    pub(super) text: Range<usize>,
    pub(super) tokens: usize,
    sequences: Range<usize>,
}

/// A whole stream or one window of it, taken apart.
#[derive(Default)]
pub(super) struct Stream {
    /// The part of `plain` that comes before the first block. A whole stream has none.
    pub(super) lead: Lead,
    pub(super) plain: Vec<u8>,
    pub(super) blocks: Vec<Block>,
    sequences: Sequences,
    /// The bits that fill the last byte.
    pub(super) padding: u8,
    /// The length of the stream, or 0 for a window that is not its last.
    pub(super) used: usize,
}

impl Stream {
    pub(super) fn read(input: &[u8], limit: usize) -> Result<Self, Error> {
        Self::default().read_blocks(&mut BitReader::new(input), limit, usize::MAX..usize::MAX)
    }

    /// Reads the window after this one, which has `least` bytes of text or all that is `left`.
    pub(super) fn next_window(
        self,
        reader: &mut BitReader,
        least: usize,
        left: usize,
    ) -> Result<Self, Error> {
        let mut lead = self.lead.clone();
        for block in &self.blocks {
            lead.add(self.sequences(block), block.text.len(), self.plain.len() - block.text.end);
        }
        let lead = lead.trimmed();
        let (start, plain) = (lead.len(), self.plain[self.plain.len() - lead.len()..].to_vec());
        drop(self);
        let limit = start + left.min(MAX_PLAIN - 2 * WINDOW);
        Stream { lead, plain, ..Self::default() }.read_blocks(
            reader,
            limit,
            start + least..start + left,
        )
    }

    /// Reads blocks up to the last, or until the text ends at one of the `stops`.
    fn read_blocks(
        mut self,
        reader: &mut BitReader,
        limit: usize,
        stops: Range<usize>,
    ) -> Result<Self, Error> {
        let mut last = false;
        while !last {
            let (before, at) = (*reader, self.written());
            last = reader.read(1) == 1;
            let block = self.read_block(reader, limit);
            if reader.overran() {
                return Err(Error::Truncated);
            }
            let block = block?;
            // A flush changes what the model does next, so it is best at the start of a window.
            // The search for one goes on for an eighth of a window.
            if stops.contains(&at) && (block.text.is_empty() || at - stops.start > stops.start / 8)
            {
                *reader = before;
                self.plain.truncate(at);
                return Ok(self);
            }
            self.blocks.push(block);
            if self.blocks.len() > SPARE_BLOCKS + limit.min(stops.start) / 8 {
                return Err(Error::TooLarge { limit: limit as u64 });
            }
        }
        self.padding = read_padding(reader);
        self.used = (reader.position() / 8) as usize;
        self.plain.truncate(self.written());
        Ok(self)
    }

    pub(super) fn sequences(&self, block: &Block) -> &[Sequence] {
        &self.sequences.list[block.sequences.clone()]
    }

    /// The length of the text so far. While reading, `plain` has spare room after it.
    fn written(&self) -> usize {
        self.blocks.last().map_or(self.lead.len(), |block| block.text.end)
    }

    fn read_block(&mut self, reader: &mut BitReader, limit: usize) -> Result<Block, Error> {
        let (start, first) = (self.written(), self.sequences.list.len());
        let (kind, header_at) = (reader.take(2), reader.position());
        let mut padding = 0;
        let (kind, end) = match kind {
            STORED_BLOCK => {
                padding = read_padding(reader);
                (Kind::Stored, self.read_stored(reader, limit)?)
            }
            FIXED_BLOCK => (Kind::Fixed, self.read_tokens(reader, &fixed_lengths(), limit)?),
            DYNAMIC_BLOCK => {
                let header = read_header(reader)?;
                (Kind::Dynamic, self.read_tokens(reader, &header.lengths, limit)?)
            }
            _ => return Err(Error::Invalid("a block has an unknown type")),
        };
        if end > limit {
            return Err(Error::TooLarge { limit: limit as u64 });
        }
        let added = &self.sequences.list[first..];
        let tokens = count_tokens(added);
        let sequences = first..first + added.len();
        Ok(Block { kind, padding, header_at, text: start..end, tokens, sequences })
    }

    fn read_stored(&mut self, reader: &mut BitReader, limit: usize) -> Result<usize, Error> {
        let (length, complement) = (reader.read(16) as usize, reader.take(16) as usize);
        if length ^ complement != 0xffff {
            return Err(Error::Invalid("a stored block's two lengths differ"));
        }
        let (from, start) = ((reader.position() / 8) as usize, self.written());
        let bytes = reader.input().get(from..from + length).ok_or(Error::Truncated)?;
        make_room(&mut self.plain, start + length, limit)?;
        self.plain[start..start + length].copy_from_slice(bytes);
        reader.seek((from + length) as u64 * 8);
        Ok(start + length)
    }

    /// Reads to the end of the block, and returns where its text ends.
    fn read_tokens(
        &mut self,
        source: &mut BitReader,
        lengths: &[u8; SYMBOLS],
        limit: usize,
    ) -> Result<usize, Error> {
        let litlens = Table::<1024>::new(&lengths[..LITLEN_SYMBOLS])?;
        let distances = Table::<256>::new(&lengths[LITLEN_SYMBOLS..])?;
        let (mut reader, mut at) = (*source, self.written());
        loop {
            if at + ROOM > self.plain.len() {
                if reader.overran() {
                    return Err(Error::Truncated);
                }
                make_room(&mut self.plain, at, limit)?;
            }
            reader.refill();
            let symbol = litlens.decode(&mut reader);
            if symbol < END_OF_BLOCK {
                self.plain[at] = symbol as u8;
                self.sequences.push_literal();
                at += 1;
                continue;
            }
            if symbol == END_OF_BLOCK {
                self.sequences.end_literals();
                *source = reader;
                return Ok(at);
            }
            let range = LENGTH_RANGES.get(symbol - FIRST_LENGTH_SYMBOL).ok_or(BAD_CODE)?;
            let length = usize::from(range.base) + reader.take(range.extra_bits.into()) as usize;
            let is_long = length == MAX_MATCH && range.extra_bits > 0;
            let range = DISTANCE_RANGES.get(distances.decode(&mut reader)).ok_or(BAD_CODE)?;
            let distance = usize::from(range.base) + reader.take(range.extra_bits.into()) as usize;
            if distance > at {
                return Err(Error::Invalid("a match reaches before the start of the data"));
            }
            copy_match(&mut self.plain, at, length, distance);
            self.sequences.push_match(if is_long { LONG_SPELLING } else { length }, distance);
            at += length;
        }
    }
}

/// Matches are copied in pieces of this size, and so may write past their end.
const PIECE: usize = 16;
const ROOM: usize = MAX_MATCH + PIECE;

/// Grows `plain` so that any token fits at `at`.
#[cold]
fn make_room(plain: &mut Vec<u8>, at: usize, limit: usize) -> Result<(), Error> {
    if at > limit {
        return Err(Error::TooLarge { limit: limit as u64 });
    }
    if at + ROOM > plain.len() {
        plain.resize(limit.min(at + at.clamp(2 << 10, 64 << 10)) + ROOM, 0);
    }
    Ok(())
}

#[inline(always)]
fn copy_match(plain: &mut [u8], at: usize, length: usize, distance: usize) {
    if distance >= PIECE.min(length) {
        let mut to = at;
        while to < at + length {
            plain.copy_within(to - distance..to - distance + PIECE, to);
            to += PIECE;
        }
    } else if distance == 1 {
        let byte = plain[at - 1];
        plain[at..at + length].fill(byte);
    } else {
        (at..at + length).for_each(|to| plain[to] = plain[to - distance]);
    }
}

fn read_padding(reader: &mut BitReader) -> u8 {
    reader.read((reader.position().wrapping_neg() % 8) as u32) as u8
}

/// Reads what follows the type of a dynamic block.
pub(super) fn read_header(reader: &mut BitReader) -> Result<Header, Error> {
    let mut header = Header::EMPTY;
    header.litlens = reader.read(5) as usize + FIRST_LENGTH_SYMBOL;
    header.distances = reader.take(5) as usize + 1;
    header.precodes = reader.take(4) as usize + 4;
    for &symbol in &PRECODE_ORDER[..header.precodes] {
        header.precode[usize::from(symbol)] = reader.read(3) as u8;
    }
    let precode = Table::<128>::new(&header.precode)?;
    let (mut sent, mut done, total) = ([0; SYMBOLS], 0, header.litlens + header.distances);
    header.runs.reserve(total);
    while done < total {
        reader.refill();
        let symbol = u8::try_from(precode.decode(reader)).map_err(|_| BAD_CODE)?;
        let (least, extra_bits) = Run::range(symbol);
        let count = least + reader.take(extra_bits) as usize;
        if done + count > total || (usize::from(symbol) == REPEAT && done == 0) {
            return Err(Error::Invalid("a run of code lengths is out of bounds"));
        }
        let length = match usize::from(symbol) {
            ..REPEAT => symbol,
            REPEAT => sent[done - 1],
            _ => 0,
        };
        sent[done..done + count].fill(length);
        header.runs.push(Run { symbol, count: count as u8 });
        done += count;
    }
    let (litlens, distances) = sent[..total].split_at(header.litlens);
    header.lengths[..litlens.len()].copy_from_slice(litlens);
    header.lengths[LITLEN_SYMBOLS..][..distances.len()].copy_from_slice(distances);
    Ok(header)
}

/// Decodes one alphabet. Unlike the tables of our ordinary decoder, it takes any incomplete
/// code, and yields symbols rather than their meanings.
struct Table<const SIZE: usize> {
    /// `symbol << 4 | length` for the short code that the index starts with, or else 0.
    short: [u16; SIZE],
    /// The other codes as (codeword, symbol), sorted, each padded to 16 bits, first bit highest.
    long: Vec<(u16, u16)>,
}

impl<const SIZE: usize> Table<SIZE> {
    /// What is decoded from bits that start no code.
    const NO_SYMBOL: usize = 0xfff;

    fn new(lengths: &[u8]) -> Result<Self, Error> {
        let mut table = Self { short: [0; SIZE], long: Vec::new() };
        each_codeword(lengths, |symbol, length, codeword| {
            let entry = (symbol << 4 | length) as u16;
            if 1 << length > SIZE {
                return table.long.push((codeword.reverse_bits(), entry));
            }
            let slots = table.short[codeword.into()..].iter_mut();
            slots.step_by(1 << length).for_each(|slot| *slot = entry);
        })?;
        table.long.sort_unstable();
        Ok(table)
    }

    #[inline(always)]
    fn decode(&self, reader: &mut BitReader) -> usize {
        let mut entry = usize::from(self.short[reader.peek() as usize % SIZE]);
        if entry == 0 {
            entry = self.find_long(reader.peek() as u16);
        }
        reader.consume((entry & MAX_LENGTH) as u32);
        entry >> 4
    }

    #[cold]
    fn find_long(&self, input: u16) -> usize {
        let before = self.long.partition_point(|&(codeword, _)| codeword <= input.reverse_bits());
        let starts_input = |&&(codeword, entry): &&(u16, u16)| {
            low_bits(input.into(), u32::from(entry & 15)) == u64::from(codeword.reverse_bits())
        };
        let found = self.long[..before].last().filter(starts_input);
        found.map_or(Self::NO_SYMBOL << 4, |&(_, entry)| entry.into())
    }
}
