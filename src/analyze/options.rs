//! The settings of the classic coders.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::WhenFull;
use crate::codec::classic::{CODE_BITS, LOOKAHEADS, MAX_ORDER, WINDOWS};
use crate::{Error, Result};

/// The settings of the classic coders. A value out of its range is refused when used.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// Bytes of context for arithmetic coding and the highest entropy: 0 to 7, by default 2.
    pub order: u32,
    /// How far back LZ77 and LZSS look: 1 to 32,768 bytes, by default the most.
    pub window: usize,
    /// The longest match of LZ77 and LZSS: 3 to 258 bytes, by default 31.
    pub lookahead: usize,
    /// The widest code of LZ78 and LZW: 9 to 24 bits, by default 16.
    pub code_bits: u32,
    /// What LZ78 and LZW do when every code is taken.
    pub when_full: WhenFull,
    /// Whether LZW starts new codes at 128 instead of 256 when the input is all ASCII.
    pub ascii: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            order: 2,
            window: *WINDOWS.end(),
            lookahead: 31,
            code_bits: 16,
            when_full: WhenFull::default(),
            ascii: false,
        }
    }
}

impl Options {
    /// Checks that each value is in its range.
    ///
    /// # Errors
    /// [`Error::Refused`], naming the first that is not.
    pub fn check(&self) -> Result<()> {
        within("order", self.order, 0..=MAX_ORDER)?;
        within("window", self.window, WINDOWS)?;
        within("look-ahead", self.lookahead, LOOKAHEADS)?;
        within("code width", self.code_bits, CODE_BITS)
    }
}

fn within<T: PartialOrd + Display>(name: &str, value: T, range: RangeInclusive<T>) -> Result<()> {
    if range.contains(&value) {
        return Ok(());
    }
    let cause =
        format!("the {name} must be from {} to {}, not {value}", range.start(), range.end());
    Err(Error::invalid(cause, "leave it out to use the default"))
}
