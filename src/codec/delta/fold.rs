//! Folds a chain of deltas into one, so a read copies each output byte once.
//!
//! Neighbouring deltas are merged in pairs, like the rounds of a merge sort:
//! a chain with `n` instructions in all costs `O(n log depth)`.

use super::instruction::{self, Instruction, Instructions};
use crate::codec::Error;

/// Most pieces that a folded chain may have. Copies of copies can multiply, so
/// this bounds the memory (32 bytes a piece); past it, apply the deltas in turn.
const MAX_PIECES: usize = 1 << 20;

/// An instruction, and the offset in the target at which it ends.
#[derive(Clone, Copy)]
struct Piece<'a> {
    end: u64,
    instruction: Instruction<'a>,
}

/// What a chain of deltas does, in terms of the chain's first base.
pub(crate) struct Folded<'a> {
    base_size: u64,
    pieces: Vec<Piece<'a>>,
}

impl<'a> Folded<'a> {
    /// Folds deltas given in the order they would be applied. The error is
    /// [`Error::TooLarge`] when the chain may be sound but is too intricate.
    pub(crate) fn new(chain: &[&'a [u8]]) -> Result<Self, Error> {
        match chain {
            [] => Err(Error::Invalid("there is no delta to fold")),
            [delta] => {
                let instructions = Instructions::new(delta)?;
                let pieces = Vec::with_capacity((delta.len() / 4).min(1024));
                let mut folded = Folded { base_size: instructions.base_size, pieces };
                for instruction in instructions {
                    folded.push(instruction?)?;
                }
                Ok(folded)
            }
            _ => {
                let (first, second) = chain.split_at(chain.len() / 2);
                Folded::new(first)?.then(&Folded::new(second)?)
            }
        }
    }

    /// A delta with no instruction yet, and room for some.
    pub(crate) fn empty(base_size: u64, room: usize) -> Self {
        Folded { base_size, pieces: Vec::with_capacity(room) }
    }

    pub(crate) fn target_size(&self) -> u64 {
        self.pieces.last().map_or(0, |piece| piece.end)
    }

    /// The target as a series of slices of the base and the deltas.
    pub(crate) fn slices(&self, base: &'a [u8]) -> Result<impl Iterator<Item = &'a [u8]>, Error> {
        if base.len() as u64 != self.base_size {
            return Err(super::WRONG_BASE);
        }
        Ok(self.pieces.iter().map(move |piece| piece.instruction.bytes(base)))
    }

    /// Rewrites the copies of `next`, which read our target, as our own pieces.
    pub(crate) fn then(&self, next: &Folded<'a>) -> Result<Self, Error> {
        if next.base_size != self.target_size() {
            return Err(super::WRONG_BASE);
        }
        let pieces = Vec::with_capacity(self.pieces.len() + next.pieces.len());
        let mut folded = Folded { base_size: self.base_size, pieces };
        let mut at = 0;
        for piece in &next.pieces {
            let Instruction::Copy { offset, len } = piece.instruction else {
                folded.push(piece.instruction)?;
                continue;
            };
            let (mut from, to) = (offset as u64, (offset + len) as u64);
            at = self.piece_at(from, at);
            loop {
                let Piece { end, instruction } = self.pieces[at];
                let skip = instruction.len() - (end - from) as usize;
                let len = (end.min(to) - from) as usize;
                folded.push(match instruction {
                    Instruction::Copy { offset, .. } => {
                        Instruction::Copy { offset: offset + skip, len }
                    }
                    Instruction::Insert(bytes) => Instruction::Insert(&bytes[skip..skip + len]),
                })?;
                if end >= to {
                    break;
                }
                (from, at) = (end, at + 1);
            }
        }
        Ok(folded)
    }

    /// The piece that yields the byte at `offset`. Copies mostly move forward
    /// a little, so the pieces from `guess` on are tried first.
    #[inline]
    fn piece_at(&self, offset: u64, guess: usize) -> usize {
        if guess == 0 || self.pieces[guess - 1].end <= offset {
            let mut near = self.pieces[guess..].iter().take(4);
            if let Some(ahead) = near.position(|piece| piece.end > offset) {
                return guess + ahead;
            }
        }
        self.pieces.partition_point(|piece| piece.end <= offset)
    }

    /// Appends an instruction, which must not be empty or copy from outside the base.
    #[inline]
    pub(crate) fn push(&mut self, instruction: Instruction<'a>) -> Result<(), Error> {
        let end = self.target_size() + instruction.len() as u64;
        if let Some(last) = self.pieces.last_mut()
            && let Instruction::Copy { offset, len } = &mut last.instruction
            && matches!(instruction, Instruction::Copy { offset: next, .. } if next == *offset + *len)
        {
            *len += instruction.len();
            last.end = end;
        } else if self.pieces.len() < MAX_PIECES {
            self.pieces.push(Piece { end, instruction });
        } else {
            return Err(Error::TooLarge { limit: (MAX_PIECES * size_of::<Piece<'_>>()) as u64 });
        }
        Ok(())
    }
}

/// Merges deltas, given in the order they would be applied, into a single one.
///
/// # Errors
///
/// If the chain is empty, a delta is malformed or does not fit the one before,
/// or the result would have more than 2<sup>20</sup> instructions.
pub fn fold(chain: &[&[u8]]) -> Result<Vec<u8>, Error> {
    let folded = Folded::new(chain)?;
    let mut delta = Vec::new();
    instruction::write_sizes(folded.base_size, folded.target_size(), &mut delta);
    for piece in &folded.pieces {
        match piece.instruction {
            Instruction::Copy { offset, len } if (offset + len) as u64 > instruction::REACH => {
                return Err(Error::TooLarge { limit: instruction::REACH });
            }
            Instruction::Copy { offset, len } => instruction::write_copy(offset, len, &mut delta),
            Instruction::Insert(bytes) => instruction::write_insert(bytes, &mut delta),
        }
    }
    Ok(delta)
}
