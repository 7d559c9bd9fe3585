//! LZ77 and LZSS: a repeat of recent bytes becomes a distance and a length.
//!
//! Both take the longest match they find, with DEFLATE's match finder. Fields are as wide
//! as the window and the look-ahead need.
//!
//! ```text
//! header = (window - 1):15 lookahead:9
//! LZ77   = ((distance - 1) length byte)*
//! LZSS   = (0 byte | 1 (distance - 1) (length - 3))*
//! ```

use std::ops::RangeInclusive;

use super::{Coder, Shown, Sink, read_tokens, repeat, width};
use crate::codec::Error;
use crate::codec::bits::BitReader;
use crate::codec::cpu::with_cpu;
use crate::codec::deflate::chain::{ChainFinder, Match, Search};

/// The shortest match that the finder reports, and that is worth an LZSS token.
const MIN_MATCH: usize = 3;

/// The windows and look-aheads that the match finder can serve.
pub(crate) const WINDOWS: RangeInclusive<usize> = 1..=32768;
pub(crate) const LOOKAHEADS: RangeInclusive<usize> = MIN_MATCH..=258;

/// Candidates tried for a match. More find longer matches, and take longer.
const DEPTH: u32 = 24;

/// How far back a match may start, and how long it may be.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub(crate) size: usize,
    pub(crate) lookahead: usize,
}

impl Window {
    /// Writes the header, and returns a finder for `input`.
    fn start(self, input: &[u8], sink: &mut Sink) -> ChainFinder {
        sink.field(self.size as u32 - 1, 15);
        sink.field(self.lookahead as u32, 9);
        sink.end_header();
        let mut finder = ChainFinder::new();
        finder.reset(input.len(), MIN_MATCH);
        finder
    }

    fn read(source: &mut BitReader) -> Result<Self, Error> {
        let window =
            Self { size: source.read(15) as usize + 1, lookahead: source.read(9) as usize };
        if LOOKAHEADS.contains(&window.lookahead) {
            Ok(window)
        } else {
            Err(Error::Invalid("the look-ahead is out of range"))
        }
    }

    /// The longest match of three bytes or more, or else one of length 0.
    #[inline(always)]
    fn longest(self, finder: &mut ChainFinder, input: &[u8], position: usize) -> Match {
        let mut best = Match::default();
        let search = Search { beat: MIN_MATCH - 1, enough: self.lookahead, depth: DEPTH };
        with_cpu(
            #[inline(always)]
            |cpu| {
                // Nearer candidates come first, so one in the window is seen before a longer one outside.
                finder.search(cpu, input, position, search, None, |found, longest| {
                    if longest && found.distance <= self.size {
                        best = Match { length: found.length.min(self.lookahead), ..found };
                    }
                })
            },
        );
        best
    }

    #[inline(always)]
    fn distance_bits(self) -> u32 {
        width(self.size - 1)
    }
}

/// Appends the `length` bytes that start `distance` back.
#[inline(always)]
pub(super) fn copy(output: &mut Vec<u8>, distance: usize, length: usize) -> Result<(), Error> {
    let start = output.len().checked_sub(distance);
    repeat(output, start.ok_or(Error::Invalid("a match starts before the data"))?, length);
    Ok(())
}

/// Every token is a match, perhaps empty, and the byte after it.
pub(crate) struct Lz77(pub(crate) Window);

/// Finds the matches of one and two bytes, which a triple carries at no extra cost.
struct ShortMatches {
    /// For each byte, one more than the position where it last occurred, or 0 if it has not.
    singles: [u32; 256],
    /// The same for each pair of bytes.
    pairs: Vec<u32>,
    indexed: usize,
}

impl ShortMatches {
    fn new() -> Self {
        Self { singles: [0; 256], pairs: vec![0; 1 << 16], indexed: 0 }
    }

    /// The longest such match at `position`, which must not be the input's last byte.
    #[inline(always)]
    fn longest(&mut self, input: &[u8], position: usize, window: usize) -> Match {
        let pair = |at: usize| usize::from(input[at]) << 8 | usize::from(input[at + 1]);
        while self.indexed < position {
            let at = self.indexed;
            self.singles[usize::from(input[at])] = at as u32 + 1;
            self.pairs[pair(at)] = at as u32 + 1;
            self.indexed += 1;
        }
        let found = |after: u32, length| {
            let distance = position + 1 - after as usize;
            (after > 0 && distance <= window).then_some(Match { length, distance })
        };
        let single = || found(self.singles[usize::from(input[position])], 1);
        found(self.pairs[pair(position)], 2).or_else(single).unwrap_or_default()
    }
}

impl Coder for Lz77 {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let window = self.0;
        let (mut finder, mut short) = (window.start(input, sink), ShortMatches::new());
        let mut position = 0;
        while position < input.len() {
            // The last byte is never part of a match, since a byte must follow one.
            let most = input.len() - position - 1;
            let mut found = Match::default();
            if most > 0 {
                found = window.longest(&mut finder, input, position);
                if found.length == 0 {
                    found = short.longest(input, position, window.size);
                }
            }
            let (distance, length) = (found.distance, found.length.min(most));
            let byte = input[position + length];
            sink.field(distance.saturating_sub(1) as u32, window.distance_bits());
            sink.field(length as u32, width(window.lookahead));
            sink.field(byte.into(), 8);
            sink.token(|| format!("({distance}, {length}, {})", Shown(&[byte])));
            position += length + 1;
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let window = Window::read(source)?;
        read_tokens(source, len, |source, output| {
            let distance = source.read(window.distance_bits()) as usize + 1;
            let length = source.take(width(window.lookahead)) as usize;
            if length > 0 {
                copy(output, distance, length)?;
            }
            output.push(source.take(8) as u8);
            Ok(())
        })
    }
}

/// A flag tells a match from a literal, so short matches and empty ones are never written.
pub(crate) struct Lzss(pub(crate) Window);

impl Coder for Lzss {
    fn write(&self, input: &[u8], sink: &mut Sink) {
        let window = self.0;
        let mut finder = window.start(input, sink);
        let mut position = 0;
        while position < input.len() {
            let Match { distance, length } = window.longest(&mut finder, input, position);
            sink.field((length > 0).into(), 1);
            if length > 0 {
                sink.field(distance as u32 - 1, window.distance_bits());
                sink.field((length - MIN_MATCH) as u32, width(window.lookahead - MIN_MATCH));
                sink.token(|| {
                    format!("({distance}, {length}) for {}", Shown(&input[position..][..length]))
                });
            } else {
                sink.field(input[position].into(), 8);
                sink.token(|| Shown(&input[position..][..1]).to_string());
            }
            position += length.max(1);
        }
    }

    fn read(&self, source: &mut BitReader, len: usize) -> Result<Vec<u8>, Error> {
        let window = Window::read(source)?;
        read_tokens(source, len, |source, output| {
            if source.read(1) == 0 {
                output.push(source.take(8) as u8);
                return Ok(());
            }
            let distance = source.take(window.distance_bits()) as usize + 1;
            let length = source.take(width(window.lookahead - MIN_MATCH)) as usize + MIN_MATCH;
            copy(output, distance, length)
        })
    }
}
