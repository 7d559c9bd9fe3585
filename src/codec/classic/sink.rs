//! Where a coder writes its bits and, when asked, says what they mean.
//!
//! An explanation is recorded by the real encoder as it runs, so the two cannot disagree.

use std::fmt::{self, Write};

use crate::codec::bits::BitWriter;

/// What an encoder did, with bits spelled as `0` and `1`.
#[derive(Default)]
pub(crate) struct Trace {
    /// A static code's symbols, each with its count and code.
    pub(crate) table: Vec<(u8, u32, String)>,
    /// The payload: each token, and the bits written for it.
    pub(crate) tokens: Vec<(String, String)>,
    /// The bits since the last token.
    pending: String,
}

pub(crate) struct Sink<'a> {
    writer: BitWriter<'a>,
    pub(super) trace: Option<&'a mut Trace>,
}

impl<'a> Sink<'a> {
    pub(super) fn new(output: &'a mut Vec<u8>, trace: Option<&'a mut Trace>) -> Self {
        Self { writer: BitWriter::new(output), trace }
    }

    /// Writes a number of `count` bits, at most 32. A trace shows its highest bit first.
    #[inline(always)]
    pub(crate) fn field(&mut self, value: u32, count: u32) {
        self.writer.write(value, count);
        if let Some(trace) = &mut self.trace {
            trace.pending.extend(spell(value, count).rev());
        }
    }

    /// Writes `count` bits of a prefix code, whose first bit is lowest.
    #[inline(always)]
    pub(super) fn code(&mut self, code: u32, count: u32) {
        self.writer.write(code, count);
        if let Some(trace) = &mut self.trace {
            trace.pending.extend(spell(code, count));
        }
    }

    /// Writes from the next whole byte. Nothing may follow.
    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.writer.align();
        bytes.iter().for_each(|&byte| self.field(byte.into(), 8));
    }

    /// Marks the bits since the last token as not being payload.
    pub(super) fn end_header(&mut self) {
        if let Some(trace) = &mut self.trace {
            trace.pending.clear();
        }
    }

    /// Says what the bits since the last token stand for.
    #[inline(always)]
    pub(super) fn token(&mut self, describe: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.trace {
            trace.tokens.push((describe(), std::mem::take(&mut trace.pending)));
        }
    }

    pub(super) fn finish(mut self) {
        self.writer.align();
    }
}

/// The lowest `count` bits, lowest first.
pub(super) fn spell(bits: u32, count: u32) -> impl DoubleEndedIterator<Item = char> {
    (0..count).map(move |place| if bits >> place & 1 == 1 { '1' } else { '0' })
}

/// Displays bytes in quotes, as ASCII with escapes.
pub(super) struct Shown<'a>(pub(super) &'a [u8]);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_char('\'')?;
        for &byte in self.0 {
            if byte == b'"' { f.write_char('"') } else { byte.escape_ascii().fmt(f) }?;
        }
        f.write_char('\'')
    }
}
