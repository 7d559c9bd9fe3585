//! Decides where blocks end.
//!
//! A parser hands over its tokens in short *pieces*. The two neighbouring pieces that gain most
//! from sharing a Huffman code are joined, again and again, until no pair gains. The pieces that
//! remain are the blocks. The last one is held back, since it may join what comes next.

use super::block::write_block;
use super::dynamic::Tuning;
use super::estimate::block_bits;
use super::segment::Segment;
use super::token::{Histogram, Token};
use crate::codec::cpu::with_best_instructions;

/// Tokens gathered before blocks are chosen. More gives longer blocks and takes more memory.
const GATHERED_TOKENS: usize = 48 * 1024;

/// A stretch of tokens, which starts where the one before it ends.
#[derive(Clone)]
pub(super) struct Piece {
    pub(super) histogram: Histogram,
    /// The positions of its bytes in the input.
    pub(super) bytes: std::ops::Range<usize>,
    token_end: usize,
}

/// A piece that has not been joined to the one before it.
struct Candidate {
    piece: usize,
    bits: f32,
    /// The size if joined with the next candidate.
    joined_bits: f32,
}

/// Tokens that wait to be written.
#[derive(Default)]
pub(super) struct Splitter {
    pub(super) tokens: Vec<Token>,
    pieces: Vec<Piece>,
    start: usize,
    tuning: Tuning,
}

impl Splitter {
    /// Gets ready for tokens that begin at input position `start`.
    pub(super) fn reset(&mut self, start: usize, tuning: Tuning) {
        self.tokens.clear();
        self.pieces.clear();
        (self.start, self.tuning) = (start, tuning);
    }

    /// How many tokens are not yet in a piece.
    #[inline]
    pub(super) fn loose_tokens(&self) -> usize {
        self.tokens.len() - self.pieces.last().map_or(0, |piece| piece.token_end)
    }

    /// Makes a piece of the loose tokens, which end at input position `end`.
    pub(super) fn end_piece(&mut self, end: usize) {
        let histogram = Histogram::of(&self.tokens[self.tokens.len() - self.loose_tokens()..]);
        let start = self.pieces.last().map_or(self.start, |piece| piece.bytes.end);
        self.pieces.push(Piece { histogram, bytes: start..end, token_end: self.tokens.len() });
    }

    /// Ends a piece, and writes blocks if enough has gathered or the data ends.
    pub(super) fn advance(&mut self, segment: &mut Segment, end: usize) {
        self.end_piece(end);
        if end == segment.data.len() || self.tokens.len() >= GATHERED_TOKENS {
            self.write(segment);
        }
    }

    /// The piece held back by the last [`Self::write`].
    pub(super) fn held(&self) -> Option<Piece> {
        self.pieces.first().cloned()
    }

    /// Drops every token and piece after the one that [`Self::held`] returned, so that they can be
    /// parsed again.
    pub(super) fn rewind(&mut self, held: Option<&Piece>) {
        self.tokens.truncate(held.map_or(0, |piece| piece.token_end));
        self.pieces.clear();
        self.pieces.extend(held.cloned());
    }

    /// Joins the pieces into blocks.
    pub(super) fn join(&mut self) -> &[Piece] {
        if self.pieces.len() > 1 {
            with_best_instructions(
                #[inline(always)]
                || join_pieces(&mut self.pieces),
            );
        }
        &self.pieces
    }

    /// Joins the pieces and writes them as blocks. The last is held back, unless it ends the data
    /// or is already large.
    pub(super) fn write(&mut self, segment: &mut Segment) {
        let Segment { data, last, ref mut out, .. } = *segment;
        self.join();
        let mut written = 0;
        self.pieces.retain_mut(|piece| {
            let (tokens, ends_data) =
                (&self.tokens[written..piece.token_end], piece.bytes.end == data.len());
            if piece.token_end == self.tokens.len()
                && !ends_data
                && tokens.len() < GATHERED_TOKENS * 3 / 4
            {
                piece.token_end -= written;
                return true;
            }
            write_block(
                out,
                &data[piece.bytes.clone()],
                tokens,
                &piece.histogram,
                self.tuning,
                last && ends_data,
            );
            (written, self.start) = (piece.token_end, piece.bytes.end);
            false
        });
        self.tokens.drain(..written);
    }
}

impl Piece {
    #[inline(always)]
    fn joined(&self, next: &Self) -> Self {
        let mut histogram = self.histogram.clone();
        histogram.add(&next.histogram);
        Self { histogram, bytes: self.bytes.start..next.bytes.end, token_end: next.token_end }
    }

    #[inline(always)]
    fn bits(&self) -> f32 {
        block_bits(&self.histogram, self.bytes.len())
    }
}

/// Joins neighbouring pieces, the most profitable pair first, for as long as that saves bits.
#[inline(always)]
fn join_pieces(pieces: &mut Vec<Piece>) {
    let mut candidates = Vec::with_capacity(pieces.len());
    for (index, piece) in pieces.iter().enumerate() {
        candidates.push(Candidate { piece: index, bits: piece.bits(), joined_bits: 0.0 });
    }
    // The candidates whose `joined_bits` have to be worked out again.
    let mut stale = 0..candidates.len();
    loop {
        for index in stale.start..stale.end.min(candidates.len() - 1) {
            let (piece, next) =
                (&pieces[candidates[index].piece], &pieces[candidates[index + 1].piece]);
            candidates[index].joined_bits = piece.joined(next).bits();
        }
        let gains =
            candidates.windows(2).map(|pair| pair[0].bits + pair[1].bits - pair[0].joined_bits);
        let best =
            gains.enumerate().reduce(|best, other| if other.1 > best.1 { other } else { best });
        let Some((index, 0.0..)) = best else { break };
        let (next, kept) = (candidates.remove(index + 1), &mut candidates[index]);
        pieces[kept.piece] = pieces[kept.piece].joined(&pieces[next.piece]);
        kept.bits = kept.joined_bits;
        stale = index.saturating_sub(1)..index + 1;
    }
    for (index, candidate) in candidates.iter().enumerate() {
        pieces.swap(index, candidate.piece);
    }
    pieces.truncate(candidates.len());
}
