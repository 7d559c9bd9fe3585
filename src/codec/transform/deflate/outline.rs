//! Codes what blocks a stream has: their types, where they end, and their padding.

use super::MISMATCH;
use super::channel::{Channel, context};
use super::model::{Family, Model};
use crate::codec::Error;
use crate::codec::deflate::format::MIN_MATCH;

/// A stream may have this many blocks at no extra cost, and one more for each
/// [`BYTES_PER_FREE_BLOCK`] of its text. Each further block costs a byte of corrections, so that a
/// few hostile bytes cannot demand endless blocks.
const FREE_BLOCKS: usize = 16;
const BYTES_PER_FREE_BLOCK: usize = 32;

/// gzip ends its blocks at multiples of this many tokens.
const ROUND: usize = 4096;

/// A block's type, with its number in DEFLATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Stored,
    Fixed,
    Dynamic,
}

/// Where a block ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// After this many tokens, or with the text if that comes first.
    Tokens(usize),
    /// After this many bytes. The encoder was flushed there, so no match reaches beyond.
    Bytes(usize),
}

/// What is known of a block before its tokens.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outline {
    pub(super) kind: Kind,
    pub(super) end: End,
    /// Whether the encoder had cleared its chains, as a full flush does.
    pub(super) forgets: bool,
    /// The shortest match, from 3 to 10. Only libdeflate chooses one for each block.
    pub(super) min_length: usize,
}

impl Outline {
    pub(super) const UNKNOWN: Self =
        Self { kind: Kind::Stored, end: End::Bytes(0), forgets: false, min_length: MIN_MATCH };

    /// More tokens than any text has.
    pub(super) const TO_THE_END: End = End::Tokens(super::MAX_PLAIN);
}

/// Codes the outline of each block, with what the blocks so far suggest as the prediction.
pub(super) struct Outliner {
    blocks: usize,
    /// The class of the block before: 0 if there was none, 1 for a compressed block with text, 2
    /// for an empty stored block, 3 for any other empty block, and 4 for a stored block with text.
    before: usize,
    /// The number of tokens that a block is expected to have: the last such number that was coded.
    pub(super) tokens: usize,
    /// The size that a stored block is expected to have.
    stored_bytes: usize,
    has_min_lengths: bool,
}

impl Outliner {
    pub(super) fn new(model: &Model) -> Self {
        Self {
            blocks: 0,
            before: 0,
            tokens: model.block_tokens(),
            stored_bytes: 0xffff,
            has_min_lengths: model.family == Family::Libdeflate,
        }
    }

    /// Codes the outline of the block at `at`, which has `left` bytes of text after it.
    pub(super) fn code(
        &mut self,
        channel: &mut impl Channel,
        at: usize,
        left: usize,
        real: Outline,
    ) -> Result<Outline, Error> {
        if self.blocks < FREE_BLOCKS + at / BYTES_PER_FREE_BLOCK {
            self.blocks += 1;
        } else if channel.raw(8, 0) != 0 {
            return Err(MISMATCH);
        }
        let before = self.before;
        let empty = if before == 0 { context::EMPTY_AT_START } else { context::EMPTY + before - 1 };
        let is_empty = left == 0 || channel.bit(empty, real.end == End::Bytes(0));
        let stored = context::STORED + 2 * before + usize::from(is_empty);
        let size = if is_empty { 0 } else { 1 + usize::from(left > 128) };
        let kind = if channel.bit(stored, real.kind == Kind::Stored) {
            Kind::Stored
        } else if channel.bit(context::FIXED + 3 * before + size, real.kind == Kind::Fixed) {
            Kind::Fixed
        } else {
            Kind::Dynamic
        };
        let forgets = !is_empty && before == 2 && channel.bit(context::FORGETS, real.forgets);
        let (end, class) = match (is_empty, kind) {
            (true, Kind::Stored) => (End::Bytes(0), 2),
            (true, _) => (End::Bytes(0), 3),
            (false, Kind::Stored) => (self.code_stored_end(channel, left, real.end)?, 4),
            (false, _) => (self.code_end(channel, real.end), 1),
        };
        self.before = class;
        let mut min_length = MIN_MATCH;
        if self.has_min_lengths && class == 1 {
            min_length += channel.tree(context::MIN_LENGTH, 3, real.min_length - MIN_MATCH);
        }
        match end {
            End::Bytes(bytes) if bytes > left => Err(MISMATCH),
            _ => Ok(Outline { kind, end, forgets, min_length }),
        }
    }

    fn code_stored_end(
        &mut self,
        channel: &mut impl Channel,
        left: usize,
        real: End,
    ) -> Result<End, Error> {
        let (End::Bytes(real) | End::Tokens(real)) = real;
        if left <= 0xffff && channel.bit(context::STORED_SIZE, real == left) {
            return Ok(End::Bytes(left));
        }
        if channel.bit(context::STORED_SIZE + 1, real != self.stored_bytes) {
            let is_less = channel.raw(1, (real < self.stored_bytes).into()) == 1;
            let change = channel.large(context::STORED_SIZE + 2, real.abs_diff(self.stored_bytes));
            let old = self.stored_bytes;
            let new = if is_less { old.checked_sub(change) } else { old.checked_add(change) };
            self.stored_bytes = new.filter(|new| (1..=0xffff).contains(new)).ok_or(MISMATCH)?;
        }
        Ok(End::Bytes(self.stored_bytes))
    }

    fn code_end(&mut self, channel: &mut impl Channel, real: End) -> End {
        if !channel.bit(context::NEW_END, real != End::Tokens(self.tokens)) {
            return End::Tokens(self.tokens);
        }
        let (form, size) = match real {
            End::Bytes(bytes) => (0, bytes),
            Outline::TO_THE_END => (1, 0),
            End::Tokens(tokens) if tokens % ROUND == 0 => (2, tokens / ROUND),
            End::Tokens(tokens) => (3, tokens),
        };
        let form = channel.tree(context::END_KIND, 2, form);
        if form == 1 {
            return Outline::TO_THE_END;
        }
        let size = channel.large(context::END_SIZE + 32 * form, size);
        if form == 0 {
            return End::Bytes(size);
        }
        self.tokens = if form == 2 { size.saturating_mul(ROUND) } else { size };
        End::Tokens(self.tokens)
    }

    /// Codes whether the block just outlined is the last. It is called only once the text is used
    /// up, when just empty blocks can follow.
    pub(super) fn code_last(&self, channel: &mut impl Channel, is_last: bool) -> bool {
        channel.bit(context::LAST + self.before - 1, is_last)
    }
}

/// Codes the bits that fill a byte, before a stored block's length or after the last block.
pub(super) fn code_padding(channel: &mut impl Channel, padding: u8) -> u8 {
    if channel.bit(context::HAS_PADDING, padding != 0) {
        channel.raw(7, padding.into()) as u8
    } else {
        0
    }
}
