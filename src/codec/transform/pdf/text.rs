//! The text of a PDF in a recipe: its own bytes, with codes in the place of some numbers.
//!
//! ```text
//! text = (any byte but ESCAPE | ESCAPE, code, the code's arguments)*
//! ```

use foldhash::HashMap;
use memchr::{memchr, memrchr};

use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed};

const ESCAPE: u8 = 1;

/// How many leading bytes of a name, such as `/Parent`, are used to tell it from others.
const KEY: usize = 16;
/// The most names whose last reference is remembered.
const MAX_KEYS: usize = 1 << 16;
/// The most digits in a number that is replaced by a code.
const MAX_DIGITS: usize = 10;

/// What follows [`ESCAPE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    /// The escape byte itself.
    Escape,
    /// An object starts. Its number is a step from that of the last.
    Object,
    /// `N 0 R`, with `N` as a step from the last reference that followed the same name.
    Reference,
    /// The data of a stream.
    Data,
    /// The length of the next stream's data, padded with spaces to a width.
    NextLength,
    /// The length of the last stream's data, likewise.
    LastLength,
    /// A cross-reference table starts.
    Table,
    /// Entries of such a table: the first object as a step, their count, and their line ending.
    Entries,
    /// The offset of the table or object that is so many back.
    Offset,
    /// The next stream is a cross-reference stream, and is made from what follows.
    CrossReferences,
}

impl Code {
    /// In the order of their numbers, which start at 0.
    const ALL: [Code; 10] = {
        use Code::*;
        [
            Escape,
            Object,
            Reference,
            Data,
            NextLength,
            LastLength,
            Table,
            Entries,
            Offset,
            CrossReferences,
        ]
    };
}

/// Predicts object numbers, so that each is stored as a small step from an earlier one.
///
/// A reference is predicted from the last one that followed the same name. In `/Parent 3 0 R
/// /Contents 41 0 R`, the 3 is a step from the previous `/Parent` and the 41 from the previous
/// `/Contents`.
#[derive(Default)]
struct Numbering {
    object: u64,
    /// The start of the last name.
    key: [u8; KEY],
    references: HashMap<[u8; KEY], u64>,
}

impl Numbering {
    /// Notes the last name in a stretch of text between two codes.
    fn pass(&mut self, text: &[u8]) {
        if let Some(slash) = memrchr(b'/', text) {
            let name = text[slash + 1..].iter().take_while(|byte| byte.is_ascii_alphanumeric());
            self.key = [0; KEY];
            self.key.iter_mut().zip(name).for_each(|(slot, &byte)| *slot = byte);
        }
    }

    /// What the next reference is a step from. The caller then sets it to that reference.
    fn reference(&mut self) -> &mut u64 {
        if self.references.len() >= MAX_KEYS {
            self.references.clear();
        }
        self.references.entry(self.key).or_insert(self.object)
    }
}

/// Writes text into a recipe.
#[derive(Default)]
pub(super) struct TextWriter {
    pub recipe: Vec<u8>,
    numbering: Numbering,
    /// Where the text since the last code starts in the recipe, unless that code is the last thing.
    stretch: Option<usize>,
}

impl TextWriter {
    pub(super) fn literal(&mut self, mut text: &[u8]) {
        loop {
            let plain = &text[..memchr(ESCAPE, text).unwrap_or(text.len())];
            self.stretch.get_or_insert(self.recipe.len());
            self.recipe.extend_from_slice(plain);
            let Some(rest) = text.get(plain.len() + 1..) else { return };
            self.code(Code::Escape, &[]);
            text = rest;
        }
    }

    pub(super) fn code(&mut self, code: Code, numbers: &[u64]) {
        if let Some(start) = self.stretch.take() {
            self.numbering.pass(&self.recipe[start..]);
        }
        self.recipe.extend([ESCAPE, code as u8]);
        numbers.iter().for_each(|&number| varint::put(&mut self.recipe, number));
    }

    pub(super) fn object(&mut self, number: u64) {
        let last = std::mem::replace(&mut self.numbering.object, number);
        self.code(Code::Object, &[varint::step(last, number)]);
    }

    pub(super) fn reference(&mut self, number: u64) {
        self.code(Code::Reference, &[]);
        let last = std::mem::replace(self.numbering.reference(), number);
        varint::put(&mut self.recipe, varint::step(last, number));
    }
}

/// One piece of the text in a recipe.
pub(super) enum Piece<'r> {
    Literal(&'r [u8]),
    Object(u64),
    /// A reference, spelled out.
    Reference(String),
    /// Any other code. Its arguments have not been read.
    Other(Code),
}

/// Reads text from a recipe.
#[derive(Default)]
pub(super) struct TextReader(Numbering);

impl TextReader {
    pub(super) fn next<'r>(&mut self, recipe: &mut Cursor<'r>) -> Parsed<Option<Piece<'r>>> {
        let (numbering, rest) = (&mut self.0, recipe.rest());
        let text = recipe.take(memchr(ESCAPE, rest).unwrap_or(rest.len()))?;
        if !text.is_empty() {
            numbering.pass(text);
            return Ok(Some(Piece::Literal(text)));
        }
        if recipe.byte().is_err() {
            return Ok(None);
        }
        let code = Code::ALL.get(usize::from(recipe.byte()?)).ok_or(MISPLACED)?;
        Ok(Some(match code {
            Code::Escape => Piece::Literal(&[ESCAPE]),
            Code::Object => {
                numbering.object = varint::take_step(numbering.object, recipe.number()?);
                Piece::Object(numbering.object)
            }
            Code::Reference => {
                let last = numbering.reference();
                *last = varint::take_step(*last, recipe.number()?);
                Piece::Reference(format!("{last} 0 R"))
            }
            &other => Piece::Other(other),
        }))
    }
}

pub(super) const MISPLACED: Error =
    Error::Invalid("the text of a PDF has a code that does not belong");

/// A run of digits in a text.
pub(super) struct Digits {
    pub start: usize,
    pub end: usize,
    pub value: u64,
    /// Whether printing the value gives the same digits.
    pub is_plain: bool,
}

/// The first short run of digits that starts at `from` or later.
pub(super) fn next_digits(text: &[u8], mut from: usize) -> Option<Digits> {
    loop {
        let start = from + text.get(from..)?.iter().position(u8::is_ascii_digit)?;
        let len = text[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        from = start + len;
        if len <= MAX_DIGITS {
            let value =
                text[start..from].iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
            return Some(Digits {
                start,
                end: from,
                value,
                is_plain: len == 1 || text[start] != b'0',
            });
        }
    }
}

/// What follows the number in a reference, and in the header of an object.
pub(super) const REFERENCE: &[u8] = b" 0 R";
pub(super) const OBJECT: &[u8] = b" 0 obj";
