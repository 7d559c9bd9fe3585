//! The fastest parser: two candidates for each position, and almost no branches.
//!
//! On text, whether the next token is a literal or a match is close to a coin toss. A wrong guess
//! costs the CPU more than working out both and selecting one. Without branches, the CPU mostly
//! waits for each token's length before it can start the next. So the two halves of a batch are
//! parsed side by side, as two *lanes*.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::segment::Segment;
use super::split::Splitter;
use super::token::Token;
use crate::codec::cpu::{Cpu, with_best_instructions, with_cpu};
use crate::codec::deflate::chain::Match;
use crate::codec::deflate::format::{MIN_MATCH, WINDOW};
use crate::codec::deflate::window::{BATCH, GROUP, Hasher, Window};
use crate::codec::heap::filled;

/// The shortest match that is taken. Shorter ones gain little, and get in the way of longer ones.
const SHORTEST: usize = 4;

/// The width of a hash. More bits mean fewer false candidates and more cache misses.
const HASH_BITS: u32 = 15;

/// A batch with more tokens than this is mostly literals. The next one is then parsed with
/// branches, which the CPU will nearly always guess right.
const SPARSE_TOKENS: usize = BATCH * 5 / 8;

/// The tokens in each piece that is given to the [`Splitter`]. Longer pieces make splitting quicker
/// and coarser.
const PIECE_TOKENS: usize = 3000;

struct QuickFinder {
    window: Window,
    /// For each hash, the two newest places, with the newer in the low half. One that is over 64
    /// KiB old is mistaken for a newer place, which does no harm since the bytes are compared.
    buckets: Box<[u32; 1 << 16]>,
    /// The bucket that each position of the batch found.
    candidates: Box<[u32; BATCH]>,
}

impl QuickFinder {
    pub(super) fn new() -> Self {
        Self { window: Window::new(), buckets: filled(0), candidates: filled(0) }
    }

    #[inline(always)]
    fn index(&mut self, hasher: Hasher, batch: Range<usize>) {
        let (buckets, candidates) = (&mut *self.buckets, &mut *self.candidates);
        self.window.hash(
            hasher,
            batch,
            #[inline(always)]
            |first, hashes| {
                for step in 0..GROUP {
                    let bucket = &mut buckets[usize::from(hashes[step])];
                    candidates[first % BATCH + step] = *bucket;
                    *bucket = *bucket << 16 | u32::from((first + step) as u16);
                }
            },
        );
    }

    /// Scores the match at `candidate`. A longer match scores higher, and of two as long, the
    /// nearer one. A candidate that is out of reach scores 0.
    #[inline(always)]
    fn measure(&self, cpu: Cpu, candidate: u16, place: u16) -> u32 {
        let distance = place.wrapping_sub(candidate);
        let length = self.window.agreement(cpu, candidate, place) as u32;
        select_unpredictable(
            distance.wrapping_sub(1) < WINDOW as u16,
            length << 16 | u32::from(!distance),
            0,
        )
    }

    /// Adds the token at the lane's position, in data of `total` bytes.
    #[inline(always)]
    fn step(&self, cpu: Cpu, lane: &mut Lane, total: usize) {
        let (place, bucket) = (lane.position as u16, self.candidates[lane.position % BATCH]);
        let best = self.measure(cpu, bucket as u16, place).max(self.measure(
            cpu,
            (bucket >> 16) as u16,
            place,
        ));
        let found = Match {
            length: (best as usize >> 16).min(total - lane.position),
            distance: usize::from(!best as u16),
        };
        let literal = Token::literal(self.window.bytes::<1>(place, 0)[0]);
        let matched = found.length >= SHORTEST;
        lane.push(
            select_unpredictable(matched, Token::unfinished(found), literal),
            select_unpredictable(matched, found.length, 1),
        );
    }

    /// Parses one lane up to `end`, with a branch on whether there is a match. That is quicker when
    /// there seldom is one.
    #[inline(always)]
    fn parse_sparse(&self, cpu: Cpu, lane: &mut Lane, end: usize, total: usize) {
        while lane.position < end {
            let bucket = self.candidates[lane.position % BATCH];
            let next = self.window.bytes::<SHORTEST>(lane.position as u16, 0);
            if (self.window.bytes(bucket as u16, 0) == next)
                | (self.window.bytes((bucket >> 16) as u16, 0) == next)
            {
                self.step(cpu, lane, total);
            } else {
                lane.push(Token::literal(next[0]), 1);
            }
        }
    }

    /// Parses a batch from `start` to at least `end`, and returns the position that follows.
    #[inline(always)]
    fn parse(
        &self,
        cpu: Cpu,
        data: &[u8],
        positions: Range<usize>,
        sparse: bool,
        room: &mut Room,
        tokens: &mut Vec<Token>,
    ) -> usize {
        let [first_room, second_room] = room;
        let mut first = Lane { position: positions.start, tokens: first_room, count: 0 };
        if sparse {
            self.parse_sparse(cpu, &mut first, positions.end, data.len());
            tokens.extend_from_slice(first.finish());
            return first.position;
        }
        let middle = positions.start.midpoint(positions.end);
        let mut second = Lane { position: middle, tokens: second_room, count: 0 };
        while first.position < middle && second.position < positions.end {
            self.step(cpu, &mut first, data.len());
            self.step(cpu, &mut second, data.len());
        }
        for (lane, end) in [(&mut first, middle), (&mut second, positions.end)] {
            while lane.position < end {
                self.step(cpu, lane, data.len());
            }
        }

        // The first lane's last token may reach past the middle. Drop or shorten the second lane's
        // tokens that it covers.
        tokens.extend_from_slice(first.finish());
        let (mut rest, mut position) = (second.finish().iter(), middle);
        while position < first.position
            && let Some(token) = rest.next()
        {
            position += token.bytes();
            match position.saturating_sub(first.position) {
                left @ MIN_MATCH.. => tokens.push(token.with_length(left)),
                left => tokens.extend(
                    data[position - left..position].iter().map(|&byte| Token::literal(byte)),
                ),
            }
        }
        tokens.extend_from_slice(rest.as_slice());
        first.position.max(second.position)
    }
}

/// Room for the tokens of two lanes.
type Room = [[Token; BATCH]; 2];

/// The parse of part of a batch.
struct Lane<'a> {
    position: usize,
    tokens: &'a mut [Token; BATCH],
    count: usize,
}

impl Lane<'_> {
    #[inline(always)]
    fn push(&mut self, token: Token, bytes: usize) {
        self.tokens[self.count % BATCH] = token;
        self.count += 1;
        self.position += bytes;
    }

    #[inline(always)]
    fn finish(&mut self) -> &[Token] {
        Token::finish_all(&mut self.tokens[..self.count]);
        &self.tokens[..self.count]
    }
}

/// The finder and room of the fastest level.
pub(super) struct Quick {
    finder: QuickFinder,
    room: Box<Room>,
}

impl Quick {
    pub(super) fn new() -> Self {
        Self { finder: QuickFinder::new(), room: Box::new([[Token::default(); BATCH]; 2]) }
    }

    pub(super) fn compress(&mut self, splitter: &mut Splitter, segment: &mut Segment) {
        let data = segment.data;
        let Self { finder, room } = self;
        let hasher = Hasher::new(SHORTEST, data.len(), HASH_BITS);
        finder.buckets[..hasher.slots()].fill(0);
        // With no history yet, most tokens are literals.
        let (mut position, mut sparse) = (segment.start, segment.start == 0);
        for first in (0..data.len()).step_by(BATCH) {
            let batch = finder.window.load(data, first);
            let (end, before) = (batch.end.min(data.len()), splitter.tokens.len());
            with_best_instructions(
                #[inline(always)]
                || finder.index(hasher, batch),
            );
            if position >= end {
                continue;
            }
            position = with_cpu(
                #[inline(always)]
                |cpu| finder.parse(cpu, data, position..end, sparse, room, &mut splitter.tokens),
            );
            sparse = splitter.tokens.len() - before > SPARSE_TOKENS;
            if position == data.len() || splitter.loose_tokens() >= PIECE_TOKENS {
                splitter.advance(segment, position);
            }
        }
    }
}
