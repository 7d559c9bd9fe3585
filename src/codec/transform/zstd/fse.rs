//! Finite state entropy (FSE), the code of zstd's sequences and of its Huffman weights.
//!
//! A table has a power of two of *states*, and each symbol has a *share* of them that goes by how
//! often it occurs. The state says which symbol is next, and a few bits then lead to the next state.

use crate::codec::bits::{BitReader, BitWriter, low_bits};
use crate::codec::{Parsed, require};

/// More than any alphabet has.
pub(super) const SYMBOLS: usize = 64;
/// The least and the most bits in the state of a table that has a description.
pub(super) const MIN_LOG: u32 = 5;
const MAX_STATES: usize = 1 << 9;
/// The share of a symbol that has one state, but is rarer than that suggests.
pub(super) const RARE: i16 = -1;

/// The shares of a table, which add up to 2 to the power of `log`.
#[derive(Clone, Copy)]
pub(super) struct Shares {
    pub log: u32,
    pub of: [i16; SYMBOLS],
}

impl Shares {
    pub(super) const fn new(log: u32, first: &[i16]) -> Shares {
        let mut of = [0; SYMBOLS];
        of.split_at_mut(first.len()).0.copy_from_slice(first);
        Shares { log, of }
    }

    /// The table of one symbol, which takes no bits.
    pub(super) fn only(symbol: usize) -> Shares {
        let mut of = [0; SYMBOLS];
        of[symbol] = 1;
        Shares { log: 0, of }
    }

    /// Reads the description at the start of `bytes`, and gives its length too.
    pub(super) fn read(bytes: &[u8], symbols: usize, max_log: u32) -> Parsed<(Shares, usize)> {
        const INVALID: &str = "a zstd block has an invalid FSE table";
        let mut bits = BitReader::new(bytes);
        let mut shares = Shares::new(MIN_LOG + bits.read(4), &[]);
        require(shares.log <= max_log, INVALID)?;
        let (mut left, mut symbol) = (1 << shares.log, 0);
        while left > 0 {
            require(symbol < symbols, INVALID)?;
            let (width, short) = field(left);
            let mut value = bits.read(width);
            if value >= short && bits.read(1) == 1 {
                value += (1 << width) - short;
            }
            shares.of[symbol] = value as i16 - 1;
            left -= value.abs_diff(1);
            symbol += 1;
            let mut zeros = if value == 1 { 3 } else { 0 };
            while zeros == 3 {
                zeros = bits.read(2);
                symbol += zeros as usize;
            }
        }
        require(!bits.overran(), INVALID)?;
        Ok((shares, bits.position().div_ceil(8) as usize))
    }

    pub(super) fn describe(&self) -> Vec<u8> {
        let mut description = Vec::with_capacity(SYMBOLS);
        let mut bits = BitWriter::new(&mut description);
        bits.write(self.log - MIN_LOG, 4);
        let (mut left, mut symbol) = (1 << self.log, 0);
        while left > 0 {
            let ((width, short), value) = (field(left), (self.of[symbol] + 1) as u32);
            let spelled = if value >> width == 0 { value } else { value + short };
            bits.write(spelled, width + u32::from(value >= short));
            left -= value.abs_diff(1);
            symbol += 1;
            if value == 1 {
                let zeros = self.of[symbol..].iter().take_while(|&&share| share == 0).count();
                (0..zeros / 3).for_each(|_| bits.write(3, 2));
                bits.write(zeros as u32 % 3, 2);
                symbol += zeros;
            }
        }
        bits.align();
        description
    }

    /// The symbol of each state.
    fn spread(&self) -> [u8; MAX_STATES] {
        let (size, mut symbols) = (1 << self.log, [0; MAX_STATES]);
        let (step, mut common, mut state) = (size / 2 + size / 8 + 3, size, 0);
        for (symbol, _) in (0..).zip(self.of).filter(|&(_, share)| share == RARE) {
            common -= 1;
            symbols[common] = symbol;
        }
        for (symbol, share) in (0..).zip(self.of) {
            for _ in 0..share {
                while state >= common {
                    state = (state + step) & (size - 1);
                }
                symbols[state] = symbol;
                state = (state + step) & (size - 1);
            }
        }
        symbols
    }
}

/// The width of the field for a share when `left` states remain, and the value from which it
/// takes one bit more.
fn field(left: u32) -> (u32, u32) {
    let width = (left + 1).ilog2();
    (width, (2 << width) - 2 - left)
}

/// What a decoder does in one state: the next is `base` plus a field of so many `bits`.
#[derive(Clone, Copy, Default)]
pub(super) struct Step {
    pub symbol: u8,
    pub bits: u8,
    pub base: u16,
}

pub(super) struct DecodingTable {
    pub log: u32,
    steps: [Step; MAX_STATES],
}

impl DecodingTable {
    pub(super) fn new(shares: &Shares) -> Self {
        let (mut next, size) = (shares.of.map(i16::unsigned_abs), 1 << shares.log);
        let mut steps = [Step::default(); MAX_STATES];
        for (step, symbol) in steps[..size].iter_mut().zip(shares.spread()) {
            let number = &mut next[usize::from(symbol)];
            let bits = shares.log - number.ilog2();
            *step = Step { symbol, bits: bits as u8, base: (*number << bits) - size as u16 };
            *number += 1;
        }
        DecodingTable { log: shares.log, steps }
    }

    #[inline(always)]
    pub(super) fn step(&self, state: usize) -> Step {
        self.steps[state % MAX_STATES]
    }
}

/// Codes symbols from the last to the first. Its states have the size of the table added.
pub(super) struct EncodingTable {
    pub shares: Shares,
    /// For each symbol: what, added to a state, has the number of bits to write in its high half;
    /// and what, added to the bits that remain, gives the place in `states`.
    symbols: [(u32, u32); SYMBOLS],
    /// The states of one symbol after another.
    states: [u16; MAX_STATES],
}

impl EncodingTable {
    pub(super) fn new(shares: Shares) -> Self {
        let (mut symbols, mut places, mut total) = ([(0, 0); SYMBOLS], [0; SYMBOLS], 0u32);
        for (symbol, share) in shares.of.into_iter().enumerate().filter(|it| it.1 != 0) {
            let share = u32::from(share.unsigned_abs());
            let most_bits = shares.log - share.ilog2();
            symbols[symbol] =
                ((most_bits << 16).wrapping_sub(share << most_bits), total.wrapping_sub(share));
            places[symbol] = total as usize;
            total += share;
        }
        let mut states = [0; MAX_STATES];
        for (state, symbol) in (total as u16..2 * total as u16).zip(shares.spread()) {
            states[places[usize::from(symbol)]] = state;
            places[usize::from(symbol)] += 1;
        }
        EncodingTable { shares, symbols, states }
    }

    /// The state for the last symbol. Any of its states would do, and encoders take the lowest.
    pub(super) fn start(&self, symbol: u8) -> u32 {
        let share = self.shares.of[usize::from(symbol)].unsigned_abs();
        self.state(symbol, share.into())
    }

    /// Moves to a state of `symbol`, and gives the bits that lead back, with their number.
    #[inline(always)]
    pub(super) fn code(&self, state: &mut u32, symbol: u8) -> (u64, u32) {
        let bits = state.wrapping_add(self.symbols[usize::from(symbol) % SYMBOLS].0) >> 16;
        let field = low_bits((*state).into(), bits);
        *state = self.state(symbol, *state >> bits);
        (field, bits)
    }

    /// The field that tells a decoder to begin in `state`.
    pub(super) fn finish(&self, state: u32) -> (u64, u32) {
        (low_bits(state.into(), self.shares.log), self.shares.log)
    }

    #[inline(always)]
    fn state(&self, symbol: u8, number: u32) -> u32 {
        let place = number.wrapping_add(self.symbols[usize::from(symbol) % SYMBOLS].1);
        self.states[place as usize % MAX_STATES].into()
    }
}
