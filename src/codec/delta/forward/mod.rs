//! Deltas of a file that is read once, from start to end, against a base that is read by range.
//!
//! Neither has to fit in memory, and offsets have 64 bits. The new file is compared with the base
//! byte for byte, so a copy is never a guess. Hashes only help to find the place again after a
//! difference: the [`Matcher`] indexes the base around that place, and knows a few [`Landmarks`]
//! in all the rest.

mod blocks;
mod fingerprint;
mod matcher;
#[cfg(test)]
mod tests;

pub(crate) use blocks::{BLOCK, Blocks};
pub(crate) use fingerprint::{KEY, Landmarks, STRIDE, Sketch, fingerprint};
pub(crate) use matcher::Matcher;

/// A base that is at hand a piece at a time.
pub(crate) trait Source {
    fn size(&self) -> u64;

    /// A piece that holds the byte at `offset`, and the offset at which the piece starts. `None`
    /// means that this part cannot be had, so nothing is copied from it.
    fn piece(&mut self, offset: u64) -> Option<(u64, &[u8])>;
}

/// Bytes of a block of the new file that the base has too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Shared {
    /// Where they start in the block.
    pub at: usize,
    /// Where they start in the base.
    pub from: u64,
    pub len: usize,
}

impl Shared {
    /// Where they end in the block.
    pub(crate) fn end(&self) -> usize {
        self.at + self.len
    }
}
