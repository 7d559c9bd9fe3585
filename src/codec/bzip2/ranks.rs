//! Move-to-front coding: each byte becomes its rank in a list, and then moves to the list's front.
//!
//! Rank `n` is the symbol `n + 1`. A run of rank 0 is written as its length in base 2, lowest digit
//! first, with the symbols 0 and 1 as the digits 1 and 2. The highest symbol ends the block.

use crate::codec::{Parsed, require};

/// The byte values that occur in `column`, in order, and its symbols.
pub(super) fn encode(column: &[u8]) -> (Vec<u8>, Vec<u16>) {
    let mut occurs = [false; 256];
    column.iter().for_each(|&byte| occurs[usize::from(byte)] = true);
    let alphabet = Vec::from_iter((0..=255).filter(|&byte| occurs[usize::from(byte)]));
    let (mut list, mut symbols) = (List::new(&alphabet), Vec::with_capacity(column.len() / 2));
    for run in column.chunk_by(|a, b| a == b) {
        let rank = list.rank(run[0]);
        list.promote(rank);
        symbols.extend((rank > 0).then_some(rank as u16 + 1));
        let mut zeros = run.len() - usize::from(rank > 0);
        while zeros > 0 {
            symbols.push((zeros - 1) as u16 & 1);
            zeros = (zeros - 1) / 2;
        }
    }
    symbols.push(alphabet.len() as u16 + 1);
    (alphabet, symbols)
}

/// The bytes for `symbols`, whose last is the end, unless they are more than `most`.
pub(super) fn decode(alphabet: &[u8], symbols: &[u16], most: usize) -> Parsed<Vec<u8>> {
    let (mut list, mut column, mut weight) = (List::new(alphabet), Vec::new(), 1);
    for &symbol in &symbols[..symbols.len() - 1] {
        if symbol > 1 {
            list.promote(usize::from(symbol) - 1);
            column.push(list.0[0]);
            weight = 1;
        } else {
            column.resize(column.len() + (weight << symbol), list.0[0]);
            weight *= 2;
        }
        require(column.len() <= most, "a block is longer than its stream allows")?;
    }
    Ok(column)
}

/// Bytes, the most recent first.
pub(super) struct List(pub [u8; 256]);

impl List {
    pub(super) fn new(alphabet: &[u8]) -> List {
        List(std::array::from_fn(|at| alphabet.get(at).copied().unwrap_or(0)))
    }

    /// The first 16 bytes as a number. Most ranks are among them, and then need no call or loop.
    #[inline(always)]
    fn front(&self) -> u128 {
        u128::from_le_bytes(self.0.as_chunks().0[0])
    }

    /// The place of a byte of the alphabet.
    #[inline(always)]
    pub(super) fn rank(&self, byte: u8) -> usize {
        const ONES: u128 = u128::MAX / 255;
        // The lowest byte of `others` that is 0 is the lowest that borrows.
        let others = self.front() ^ u128::from_le_bytes([byte; 16]);
        match others.wrapping_sub(ONES) & !others & ONES << 7 {
            0 => memchr::memchr(byte, &self.0).unwrap_or(0),
            borrows => borrows.trailing_zeros() as usize / 8,
        }
    }

    #[inline(always)]
    pub(super) fn promote(&mut self, rank: usize) {
        let byte = self.0[rank];
        if rank < 16 {
            let (front, moved) = (self.front(), u128::MAX >> (120 - 8 * rank));
            let front = front & !moved | front << 8 & moved | u128::from(byte);
            self.0[..16].copy_from_slice(&front.to_le_bytes());
        } else {
            self.0.copy_within(..rank, 1);
            self.0[0] = byte;
        }
    }
}
