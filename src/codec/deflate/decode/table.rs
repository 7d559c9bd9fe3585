//! Lookup tables that decode a Huffman symbol, and say what it means, in one step.
//!
//! The next few input bits index the main table. A longer code goes through a link
//! to a subtable. The main table is no larger than the longest code needs, and is
//! filled by doubling, so the small codes of small blocks are cheap to set up.

use std::hint::select_unpredictable;

use crate::codec::Error;
use crate::codec::bits::low_bits;
use crate::codec::cpu::Cpu;
use crate::codec::deflate::format::{
    DISTANCE_RANGES, DISTANCE_SYMBOLS, END_OF_BLOCK, FIRST_LENGTH_SYMBOL, LENGTH_RANGES,
    LITLEN_SYMBOLS, MIN_MATCH, PRECODE_SYMBOLS, RUN_RANGES, Range,
};
use crate::codec::heap::filled;
use crate::codec::huffman::{LengthCounts, MAX_CODE_LENGTH};

/// Main tables of 11 and 8 bits hold nearly all codes met and stay in the L1 cache.
/// The sizes leave room for the subtables of the worst code (zlib's `enough` gives them).
pub(super) type LitlenTable = Table<LITLEN_BITS, 2342>;
pub(super) type DistanceTable = Table<DISTANCE_BITS, 402>;
pub(super) type PrecodeTable = Table<7, 128>;
const LITLEN_BITS: usize = 11;
const DISTANCE_BITS: usize = 8;

/// Both main tables at their full size, with a literal and the code after it in one entry wherever
/// both are short. Making it takes as long as decoding a few kilobytes, so only a long block gets
/// one.
pub(super) struct FusedTable(Box<[Entry; (1 << LITLEN_BITS) + (1 << DISTANCE_BITS)]>);

/// What a code means.
///
/// ```text
/// value:16 | special:1 link:1 fused:1 code bits:5 | unused:1 literal:1 all bits:6
/// ```
///
/// "All bits" counts the extra field too. In a link, the value is where the subtable
/// starts and "code bits" is its width. The end of the block is special, with value 1.
///
/// A literal is the value's low byte, and a length, less 3, its high byte. So there is room
/// for a *fused* entry: a literal, and then a length or another literal.
#[derive(Clone, Copy)]
pub(super) struct Entry(u32);

impl Entry {
    const LITERAL: u32 = 1 << 6;
    const SPECIAL: u32 = 1 << 15;
    const LINK: u32 = 1 << 14;
    const FUSED: u32 = 1 << 13;
    const END: u32 = 1 << 16;
    const INVALID: Self = Self(Self::SPECIAL);

    const fn range(range: Range) -> Self {
        Self((range.base as u32) << 16 | range.extra_bits as u32)
    }

    /// This literal followed by `next`, or only itself if their codes take more than `room` bits.
    #[inline(always)]
    fn then(self, next: Self, room: u32) -> Self {
        let fits =
            self.is_literal() & !next.is_special() & (self.bits() + next.code_bits() <= room);
        let value = if next.is_literal() { next.0 >> 16 << 24 } else { next.0 >> 24 << 24 };
        let both = (self.0 & !Self::LITERAL).wrapping_add(next.0 & 0xffff) | value | Self::FUSED;
        Self(select_unpredictable(fits, both, self.0))
    }

    #[inline(always)]
    fn code_bits(self) -> u32 {
        self.0 >> 8 & 31
    }

    /// 1 for a fused entry, and otherwise 0.
    #[inline(always)]
    pub(super) fn fused(self) -> usize {
        usize::from(self.0 & Self::FUSED != 0)
    }

    /// The entry's one or two literals. If it has only one, the second byte means nothing.
    #[inline(always)]
    pub(super) fn literals(self) -> [u8; 2] {
        ((self.0 >> 16) as u16).to_le_bytes()
    }

    /// The length of a match, given the input from the start of the code.
    #[inline(always)]
    pub(super) fn length(self, cpu: Cpu, input: u64) -> usize {
        let field = cpu.low_bits(input, self.0) as u32;
        (self.0 >> 24) as usize + MIN_MATCH + field.wrapping_shr(self.0 >> 8) as usize
    }

    #[inline(always)]
    fn with_code_length(self, length: usize) -> Self {
        Self(self.0 + length as u32 * 0x101)
    }

    #[inline(always)]
    pub(super) fn is_literal(self) -> bool {
        self.0 & Self::LITERAL != 0
    }

    /// A link, the end of the block, or a code that may not occur.
    #[inline(always)]
    pub(super) fn is_special(self) -> bool {
        self.0 & Self::SPECIAL != 0
    }

    #[inline(always)]
    pub(super) fn is_end(self) -> bool {
        self.0 & (Self::SPECIAL | Self::LINK | Self::END) == Self::SPECIAL | Self::END
    }

    #[inline(always)]
    pub(super) fn literal(self) -> u8 {
        (self.0 >> 16) as u8
    }

    /// The bits of the code and its extra field.
    #[inline(always)]
    pub(super) fn bits(self) -> u32 {
        self.0 & 63
    }

    /// A number whose lowest six bits are [`Self::bits`], for shifts that ignore the rest.
    #[inline(always)]
    pub(super) fn unmasked_bits(self) -> u32 {
        self.0
    }

    /// The distance or run, given the input from the start of the code.
    #[inline(always)]
    pub(super) fn value(self, cpu: Cpu, input: u64) -> usize {
        let field = cpu.low_bits(input, self.0);
        (self.0 >> 16) as usize + field.wrapping_shr(self.0 >> 8) as usize
    }

    /// The least value of a distance or run.
    #[inline(always)]
    pub(super) fn base(self) -> usize {
        (self.0 >> 16) as usize
    }
}

const fn meanings<const N: usize>(
    literals: usize,
    first_range: usize,
    ranges: &[Range],
) -> [Entry; N] {
    let mut entries = [Entry::INVALID; N];
    let mut symbol = 0;
    while symbol < first_range + ranges.len() {
        if symbol < literals {
            entries[symbol] = Entry(Entry::LITERAL | (symbol as u32) << 16);
        } else if symbol >= first_range {
            entries[symbol] = Entry::range(ranges[symbol - first_range]);
        }
        symbol += 1;
    }
    entries
}

pub(super) static LITLEN_MEANINGS: [Entry; LITLEN_SYMBOLS] = {
    let (mut entries, mut index) = (meanings(256, 256, &[]), 0);
    while index < LENGTH_RANGES.len() {
        let Range { base, extra_bits } = LENGTH_RANGES[index];
        entries[FIRST_LENGTH_SYMBOL + index] =
            Entry((base as u32 - MIN_MATCH as u32) << 24 | extra_bits as u32);
        index += 1;
    }
    entries[END_OF_BLOCK] = Entry(Entry::SPECIAL | Entry::END);
    entries
};

pub(super) static DISTANCE_MEANINGS: [Entry; DISTANCE_SYMBOLS] = meanings(0, 0, &DISTANCE_RANGES);

/// Code lengths are literals. The repeat of the previous length is marked special.
pub(super) static PRECODE_MEANINGS: [Entry; PRECODE_SYMBOLS] = {
    let mut entries = meanings(16, 16, &RUN_RANGES);
    entries[16].0 |= Entry::SPECIAL;
    entries
};

/// The symbols of one code, grouped by code length as they are read.
pub(super) struct Code<const SYMBOLS: usize> {
    per_length: LengthCounts,
    symbols: Box<[[u16; SYMBOLS]; MAX_CODE_LENGTH + 1]>,
}

impl<const SYMBOLS: usize> Code<SYMBOLS> {
    pub(super) fn new() -> Self {
        Self { per_length: LengthCounts::default(), symbols: filled([0; SYMBOLS]) }
    }

    pub(super) fn clear(&mut self) {
        self.per_length = LengthCounts::default();
    }

    /// Adds a symbol greater than all those added before.
    #[inline(always)]
    pub(super) fn add(&mut self, symbol: usize, length: u8) {
        let length = usize::from(length) & MAX_CODE_LENGTH;
        self.symbols[length][usize::from(self.per_length[length])] = symbol as u16;
        self.per_length[length] += 1;
    }

    /// Replaces the code with that of `lengths`.
    #[inline(always)]
    pub(super) fn set(&mut self, lengths: &[u8]) {
        self.clear();
        lengths.iter().enumerate().for_each(|(symbol, &length)| self.add(symbol, length));
    }

    #[inline(always)]
    fn of_length(&self, length: usize) -> &[u16] {
        &self.symbols[length][..self.per_length[length].into()]
    }
}

/// A main table of up to `BITS` bits, followed by its subtables.
pub(super) struct Table<const BITS: usize, const SIZE: usize> {
    entries: Box<[Entry; SIZE]>,
    mask: usize,
}

impl<const BITS: usize, const SIZE: usize> Table<BITS, SIZE> {
    pub(super) fn new() -> Self {
        Self { entries: filled(Entry::INVALID), mask: 0 }
    }

    /// A function from the next input bits to an entry of the main table.
    #[inline(always)]
    pub(super) fn main<'a>(&'a self) -> impl Fn(u64) -> &'a Entry + Copy {
        let mask = self.mask & ((1 << BITS) - 1);
        let entries = &*self.entries;
        move |input| &entries[input as usize & mask]
    }

    /// Fills `wide` with copies of the main table, so that it can be indexed by more bits with the
    /// same result.
    #[inline(always)]
    fn repeat_into(&self, wide: &mut [Entry]) {
        let main = &self.entries[..=self.mask];
        wide.chunks_mut(main.len()).for_each(|part| part.copy_from_slice(main));
    }

    /// The entry that `entry` links to, or `entry` itself.
    #[inline(always)]
    pub(super) fn follow(&self, entry: Entry, input: u64) -> Entry {
        if entry.0 & Entry::LINK == 0 {
            return entry;
        }
        let index = entry.base() + low_bits(input >> BITS, entry.code_bits()) as usize;
        self.entries.get(index).copied().unwrap_or(Entry::INVALID)
    }

    #[inline(always)]
    pub(super) fn lookup(&self, input: u64) -> Entry {
        self.follow(*self.main()(input), input)
    }

    /// Fills the table and says whether the code is complete. Like zlib, it takes an
    /// incomplete code only if that is empty or a single code of one bit.
    #[inline(always)]
    pub(super) fn build<const N: usize>(
        &mut self,
        code: &Code<N>,
        meanings: &[Entry; N],
    ) -> Result<bool, Error> {
        let per_length = &code.per_length;
        let longest = per_length.iter().rposition(|&codes| codes > 0).unwrap_or(0).max(1);
        let taken =
            (1..=longest).fold(0, |taken, length| taken * 2 + u32::from(per_length[length]));
        let complete = taken == 1 << longest;
        if taken > 1 << longest || (!complete && longest > 1) {
            return Err(Error::Invalid("a block's code lengths do not form a Huffman code"));
        }

        let (width, entries) = (longest.min(BITS), &mut *self.entries);
        self.mask = (1 << width) - 1;
        entries[..2].fill(Entry::INVALID.with_code_length(1));
        let mut codeword = 0;
        for length in 1..=width {
            for &symbol in code.of_length(length) {
                entries[codeword] = meanings[usize::from(symbol)].with_code_length(length);
                codeword = next_codeword(codeword, length);
            }
            if length < width {
                entries.copy_within(..1 << length, 1 << length);
            }
        }
        if longest > BITS {
            self.build_subtables(code, meanings, codeword);
        }
        Ok(complete)
    }

    fn build_subtables<const N: usize>(
        &mut self,
        code: &Code<N>,
        meanings: &[Entry; N],
        mut codeword: usize,
    ) {
        let (mut prefix, mut start, mut end) = (usize::MAX, 0, 1 << BITS);
        for length in BITS + 1..=MAX_CODE_LENGTH {
            let symbols = code.of_length(length);
            for (done, &symbol) in symbols.iter().enumerate() {
                if codeword & self.mask != prefix {
                    prefix = codeword & self.mask;
                    // Widen until the codes still to come fill the subtable.
                    let (mut width, mut filled) = (length - BITS, symbols.len() - done);
                    while filled < 1 << width {
                        width += 1;
                        filled = filled * 2 + usize::from(code.per_length[BITS + width]);
                    }
                    (start, end) = (end, end + (1 << width));
                    self.entries[prefix] =
                        Entry((start << 16 | width << 8) as u32 | Entry::SPECIAL | Entry::LINK);
                }
                let entry = meanings[usize::from(symbol)].with_code_length(length);
                let slots = self.entries[start + (codeword >> BITS)..end].iter_mut();
                slots.step_by(1 << (length - BITS)).for_each(|slot| *slot = entry);
                codeword = next_codeword(codeword, length);
            }
        }
    }
}

impl FusedTable {
    pub(super) fn new() -> Self {
        Self(filled(Entry::INVALID))
    }

    /// As [`Table::main`], for the litlen code and for the distance code.
    #[inline(always)]
    pub(super) fn mains<'a>(&'a self) -> (impl Fn(u64) -> &'a Entry, impl Fn(u64) -> &'a Entry) {
        let (litlen, distance) = self.0.split_at(1 << LITLEN_BITS);
        (
            move |input| &litlen[input as usize % litlen.len()],
            move |input| &distance[input as usize % distance.len()],
        )
    }

    #[inline(always)]
    pub(super) fn fuse(&mut self, plain: &LitlenTable, distance: &DistanceTable) {
        const STEP: usize = 256;
        let lookup = plain.main();
        let (litlens, distances) = self.0.split_at_mut(1 << LITLEN_BITS);
        plain.repeat_into(litlens);
        distance.repeat_into(distances);
        // The look-ups have a loop of their own, so that the rest is done with vectors.
        let mut seconds = [Entry::INVALID; STEP];
        for (step, firsts) in litlens.as_chunks_mut::<STEP>().0.iter_mut().enumerate() {
            for at in 0..STEP {
                let input = (step * STEP + at) as u64;
                seconds[at] = *lookup(input.wrapping_shr(firsts[at].unmasked_bits()));
            }
            for at in 0..STEP {
                firsts[at] = firsts[at].then(seconds[at], LITLEN_BITS as u32);
            }
        }
    }
}

/// Adds one to a codeword whose bits are reversed.
#[inline(always)]
fn next_codeword(codeword: usize, length: usize) -> usize {
    let highest_zero = 1 << ((codeword ^ ((1 << length) - 1)) | 1).ilog2();
    codeword & (highest_zero - 1) | highest_zero
}
