//! Cuts a version into *tokens*: some text, and the number that follows it if there is one.

use std::ops::Range;

use super::number::Number;
use super::row_starts;
use crate::codec::sample::middle;

/// The most tokens in a version, at 32 bytes each. A version with more is cut into windows.
pub(super) const MAX_TOKENS: usize = 1 << 20;

/// Text longer than this is cut after the next space or tag, so that an edit replaces little.
const LONG_TEXT: usize = 48;

/// What may end a row in a file that is not one row to a line, the likeliest first.
const SEPARATORS: [&[u8]; 4] = [b"},", b"</tr>", b"],", b"),"];
/// Rows that are longer than this on average are of no use.
const LONGEST_ROW: usize = 1 << 10;
/// Bytes by which the separator is judged.
const SAMPLE: usize = 16 << 10;

#[derive(Clone, Copy)]
pub(super) struct Token {
    /// A hash of its text, and of whether it has a number.
    pub shape: u64,
    pub value: i64,
    start: u32,
    text_len: u32,
    /// The row that it is in.
    pub row: u32,
    decimals: u8,
    width: u8,
    has_number: bool,
}

impl Token {
    pub(super) fn number(&self) -> Option<Number> {
        self.has_number.then_some(Number {
            value: self.value,
            decimals: self.decimals,
            width: self.width,
        })
    }

    pub(super) fn text(&self) -> Range<usize> {
        self.start as usize..(self.start + self.text_len) as usize
    }

    #[inline]
    pub(super) fn is_same(&self, other: &Token) -> bool {
        let key = |token: &Token| (token.shape, token.value, token.decimals, token.width);
        key(self) == key(other)
    }
}

/// The tokens of one version.
#[derive(Default)]
pub(super) struct Tokens {
    pub list: Vec<Token>,
    /// Where each row starts, and then the end of the version.
    pub row_starts: Vec<u32>,
}

impl Tokens {
    /// Replaces the tokens by those of `text`. Returns false if there would be over `most`.
    pub(super) fn fill(&mut self, text: &[u8], separator: &[u8], most: usize) -> bool {
        self.list.clear();
        self.row_starts = row_starts(text, separator);
        for (ends, row) in self.row_starts.windows(2).zip(0..) {
            let (text, mut from) = (&text[..ends[1] as usize], ends[0] as usize);
            while from < text.len() {
                let (place, number) = Number::find(text, from)
                    .map_or((text.len()..text.len(), None), |(place, number)| {
                        (place, Some(number))
                    });
                while let Some(end) = cut(&text[..place.start], from) {
                    self.list.push(token(text, from..end, None, row));
                    from = end;
                }
                self.list.push(token(text, from..place.start, number, row));
                from = place.end;
                if self.list.len() > most {
                    return false;
                }
            }
        }
        true
    }

    /// The offset at which a token starts. For one past the last token, it is the end of the
    /// version.
    pub(super) fn start(&self, token: usize) -> usize {
        let end = || self.row_starts[self.row_starts.len() - 1];
        self.list.get(token).map_or_else(end, |token| token.start) as usize
    }

    /// The row that starts with a token, if one does. One past the last token counts as starting
    /// one more row.
    pub(super) fn row_at(&self, token: usize) -> Option<usize> {
        let row =
            self.list.get(token).map_or(self.row_starts.len() - 1, |token| token.row as usize);
        (self.row_starts[row] as usize == self.start(token)).then_some(row)
    }
}

/// Where to end a token that starts at `from`, if the rest of `text` is too long for one.
#[inline]
fn cut(text: &[u8], from: usize) -> Option<usize> {
    let rest = text.get(from + LONG_TEXT..text.len().saturating_sub(8))?;
    Some(from + LONG_TEXT + memchr::memchr3(b' ', b'>', b'\n', rest)? + 1)
}

#[inline]
fn token(text: &[u8], place: Range<usize>, number: Option<Number>, row: u32) -> Token {
    let (Number { value, decimals, width }, has_number) =
        (number.unwrap_or_default(), number.is_some());
    let (start, text_len) = (place.start as u32, place.len() as u32);
    let shape = hash(&text[place]) ^ u64::from(has_number);
    Token { shape, value, start, text_len, row, decimals, width, has_number }
}

/// The bytes that end each row of `text`, judged by a sample from its middle. They are empty if it
/// has no rows.
pub(super) fn separator(text: &[u8]) -> &'static [u8] {
    let sample = middle(text, SAMPLE);
    let count = |separator: &[u8]| memchr::memmem::find_iter(sample, separator).count();
    let is_frequent = |separator: &&[u8]| count(separator) * LONGEST_ROW > sample.len();
    let numbers = std::iter::successors(Number::find(sample, 0), |(place, _)| {
        Number::find(sample, place.end)
    });
    let line = Some(&b"\n"[..]).filter(is_frequent);
    // Lines are the rows if they average two numbers or more. With fewer, a record probably spans
    // several lines, as in indented JSON, and another separator is better.
    line.filter(|line| numbers.count() >= 2 * count(line))
        .or(SEPARATORS.into_iter().find(is_frequent))
        .or(line)
        .unwrap_or_default()
}

/// A hash that is the same on every machine, since it steers which rows are matched.
#[inline]
pub(super) fn hash(bytes: &[u8]) -> u64 {
    let mix = |state: u64, word: u64| {
        let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15;
        (product >> 64) as u64 ^ product as u64
    };
    let (words, rest) = bytes.as_chunks();
    let last = rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte));
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    words.chain([last]).fold(0x243f_6a88_85a3_08d3, mix)
}
