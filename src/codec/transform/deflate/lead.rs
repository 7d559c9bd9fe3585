//! The *lead* of a window: the text just before it, which its matches may copy.
//!
//! Some encoders leave the inside of a long match out of their hash chains. To have the same chains
//! as they had, the model must know how the lead was cut into tokens.

use std::collections::VecDeque;

use super::tokens::{Sequence, each_token};
use crate::codec::deflate::format::WINDOW;

/// The lengths of the tokens of a lead. A byte of a stored block counts as a literal.
#[derive(Clone, Default)]
pub(super) struct Lead {
    lengths: VecDeque<u16>,
    bytes: usize,
}

impl Lead {
    /// Its bytes of text.
    pub(super) fn len(&self) -> usize {
        self.bytes
    }

    pub(super) fn lengths(&self) -> impl Iterator<Item = usize> {
        self.lengths.iter().map(|&length| length.into())
    }

    /// Adds a block of `len` bytes, which has no `sequences` if it is stored. `left` bytes of the
    /// window follow it.
    pub(super) fn add(&mut self, sequences: &[Sequence], len: usize, left: usize) {
        if left >= 2 * WINDOW {
            self.lengths.clear();
        } else if sequences.is_empty() {
            self.lengths.extend(std::iter::repeat_n(1, len));
        } else {
            each_token(sequences, |token| {
                self.lengths.push_back(token.length as u16);
                if self.lengths.len() > 2 * WINDOW {
                    self.lengths.pop_front();
                }
                true
            });
        }
        self.bytes += len;
    }

    /// Drops all but the lead of the next window, once the blocks of this one have been added. It
    /// starts at a multiple of DEFLATE's window in the text, since some encoders work in pieces of
    /// that size. A token that starts before it counts as literals.
    pub(super) fn trimmed(mut self) -> Lead {
        self.bytes = self.bytes.min(WINDOW + self.bytes % WINDOW);
        let (mut room, mut kept) = (self.bytes, VecDeque::new());
        while room > 0 {
            let length = self.lengths.pop_back().filter(|&length| usize::from(length) <= room);
            if length.is_none() {
                self.lengths.clear();
            }
            kept.push_front(length.unwrap_or(1));
            room -= usize::from(kept[0]);
        }
        Lead { lengths: kept, bytes: self.bytes }
    }
}
