//! The greedy and lazy parsers.
//!
//! Greedy takes the longest match at each position. Lazy first looks a byte or two
//! further, and spends literals to get there if a better match starts.

use super::estimate::literal_bits;
use super::segment::Segment;
use super::split::Splitter;
use super::token::Token;
use crate::codec::cpu::{Cpu, with_cpu};
use crate::codec::deflate::chain::{ChainFinder, Match, Search};
use crate::codec::deflate::format::{MIN_MATCH, WINDOW};

/// The tokens in each piece that is given to the [`Splitter`]. Longer pieces make splitting quicker
/// and coarser.
const PIECE_TOKENS: usize = 1024;

/// Input below this size will probably get the fixed code, in which literals are dear and every
/// match pays.
const SMALL_INPUT: usize = 512;

/// After this many literals in a row, the search skips ahead to where a match seems to start. That
/// is quicker, and misses some.
const PATIENCE: usize = 32;

/// A match takes about this many bits, plus the logarithm of its distance.
const MATCH_BITS: f32 = 8.0;

/// A literal takes about this many times its entropy, because literals share their code with the
/// lengths of matches.
const LITERAL_PENALTY: f32 = 1.2;

/// Matches of a length that pays only at a smaller distance than this are not looked for. They are
/// not worth the time for a hash table of their own.
const USEFUL_REACH: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Lazy {
    /// The most candidates tried at a position.
    pub(super) depth: u32,
    /// A match this long is taken at once.
    pub(super) enough: usize,
    /// How many positions past a match's start are tried for a better one; 0 is greedy.
    pub(super) lookahead: usize,
}

/// For each short length, the farthest distance at which a match beats its literals.
struct Reach([usize; 16]);

impl Reach {
    fn of(data: &[u8]) -> Self {
        if data.len() < SMALL_INPUT {
            return Self([WINDOW; _]);
        }
        let literal = literal_bits(data) * LITERAL_PENALTY;
        let mut reach = std::array::from_fn(|length| {
            1 << ((length as f32 * literal - MATCH_BITS) as u32).min(15)
        });
        reach[15] = WINDOW;
        Self(reach)
    }

    /// The shortest match that pays often enough to be worth looking for.
    fn shortest(&self) -> usize {
        (MIN_MATCH..).find(|&length| self.0[length] >= USEFUL_REACH).unwrap_or(MIN_MATCH)
    }

    #[inline(always)]
    fn pays(&self, found: &Match) -> bool {
        found.distance <= self.0[found.length.min(15)]
    }
}

impl Lazy {
    pub(super) fn compress(
        self,
        finder: &mut ChainFinder,
        splitter: &mut Splitter,
        segment: &mut Segment,
    ) {
        let Segment { data, start, .. } = *segment;
        let reach = Reach::of(&data[start..]);
        finder.reset(data.len(), reach.shortest());
        let mut position = start;
        while position < data.len() {
            position = with_cpu(
                #[inline(always)]
                |cpu| self.parse_piece(cpu, finder, &reach, data, position, &mut splitter.tokens),
            );
            splitter.advance(segment, position);
        }
    }

    #[inline(always)]
    fn parse_piece(
        self,
        cpu: Cpu,
        finder: &mut ChainFinder,
        reach: &Reach,
        data: &[u8],
        mut position: usize,
        tokens: &mut Vec<Token>,
    ) -> usize {
        let mut misses = 0;
        let full = tokens.len() + PIECE_TOKENS;
        let search = Search { beat: reach.shortest() - 1, enough: self.enough, depth: self.depth };
        while position < data.len() && tokens.len() < full {
            let Some(mut found) =
                finder.longest(cpu, data, position, search).filter(|found| reach.pays(found))
            else {
                tokens.push(Token::literal(data[position]));
                (position, misses) = (position + 1, misses + 1);
                if misses >= PATIENCE {
                    let likely = finder.next_likely(position, data.len());
                    tokens.extend(data[position..likely].iter().map(|&byte| Token::literal(byte)));
                    position = likely;
                }
                continue;
            };
            misses = 0;
            let mut ahead = 1;
            while ahead <= self.lookahead && found.length < self.enough {
                let search =
                    Search { beat: found.length + ahead - 1, depth: self.depth >> ahead, ..search };
                match finder.longest(cpu, data, position + ahead, search) {
                    Some(later) if worth(later) > worth(found) + 4 * ahead as i32 - 2 => {
                        tokens.extend(
                            data[position..position + ahead]
                                .iter()
                                .map(|&byte| Token::literal(byte)),
                        );
                        (position, found, ahead) = (position + ahead, later, 1);
                    }
                    _ => ahead += 1,
                }
            }
            tokens.push(Token::copy(found));
            position += found.length;
        }
        position
    }
}

/// Roughly the bits that a match saves, give or take a constant.
#[inline(always)]
fn worth(found: Match) -> i32 {
    4 * found.length as i32 - (found.distance | 1).ilog2() as i32
}
