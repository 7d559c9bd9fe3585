//! Codes bits and numbers with adaptive probabilities, in either direction.
//!
//! The code for each part of the corrections is written once and serves both directions, so the two
//! cannot drift apart. It passes the real value to a [`Channel`], and goes on with the value that
//! comes back. When encoding, that is the same value. When decoding, the real value is not known
//! yet: a dummy is passed, and what was read comes back.
//!
//! This is part of the file format of every kind of stream that uses it.

use crate::codec::arithmetic::BitCoder;

/// The number of an adaptive probability, or of the first in a group.
pub(super) type Context = usize;

/// Numbers groups of contexts one after another.
macro_rules! groups {
    ($at:expr;) => {};
    ($at:expr; $name:ident: $size:expr, $($rest:tt)*) => {
        pub(in super::super) const $name: usize = $at;
        groups!($name + $size; $($rest)*);
    };
}
pub(super) use groups;

/// How many contexts one [`Channel::small`] takes, and one [`Channel::large`].
pub(super) const SMALL: usize = 48;
pub(super) const LARGE: usize = 32;

/// The context of a bit whose chances stay even.
const EVEN: Context = usize::MAX;

/// How many contexts one kind of corrections has.
pub(super) struct Contexts {
    /// The first so many start out expecting a 0. The others start out even.
    pub expecting_zero: usize,
    pub count: usize,
}

pub(super) trait Channel {
    fn bit(&mut self, context: Context, bit: bool) -> bool;

    /// Codes a field of `width` bits, highest first, without compressing it.
    fn raw(&mut self, width: u32, value: usize) -> usize {
        let bits = (0..width).rev().map(|index| value >> index & 1 == 1);
        bits.fold(0, |field, bit| 2 * field + usize::from(self.bit(EVEN, bit)))
    }

    /// Codes a field of `width` bits, each with the bits above it as its context. It takes `1 <<
    /// width` contexts.
    fn tree(&mut self, contexts: Context, width: u32, value: usize) -> usize {
        let bits = (0..width).rev().map(|index| value >> index & 1 == 1);
        bits.fold(1, |node, bit| 2 * node + usize::from(self.bit(contexts + node, bit)))
            - (1 << width)
    }

    /// A number under 8,191 that is likely to be near 0.
    fn small(&mut self, contexts: Context, value: usize) -> usize {
        let value = value.wrapping_add(1).max(1);
        let mut width = 0;
        while width < 12 && self.bit(contexts + width as usize, width < value.ilog2()) {
            width += 1;
        }
        // The highest two bits after the leading 1 are learned, and the rest are raw.
        let rest = width.saturating_sub(2);
        let high = self.tree(contexts + 8 + 3 * width as usize, width - rest, value >> rest);
        ((1 << width) | high << rest | self.raw(rest, value)) - 1
    }

    /// A number from 1 that fits in 32 bits.
    fn large(&mut self, contexts: Context, value: usize) -> usize {
        let width = self.tree(contexts, 5, value.max(1).ilog2() as usize) as u32;
        1 << width | self.raw(width, value)
    }
}

/// The chance of a 1, in units of 2<sup>-32</sup>, and how many bits that has been learnt from.
#[derive(Clone, Copy)]
struct Probability {
    one: u32,
    seen: u8,
}

/// A [`Channel`] over either direction of the arithmetic coder.
pub(super) struct Adaptive<C> {
    pub(super) coder: C,
    probabilities: Vec<Probability>,
}

impl<C> Adaptive<C> {
    pub(super) fn new(coder: C, contexts: &Contexts) -> Self {
        let mut probabilities = vec![Probability { one: 1 << 31, seen: 0 }; contexts.count];
        probabilities[..contexts.expecting_zero].fill(Probability { one: 1 << 28, seen: 2 });
        Self { coder, probabilities }
    }
}

impl<C: BitCoder> Channel for Adaptive<C> {
    #[inline]
    fn bit(&mut self, context: Context, bit: bool) -> bool {
        let Some(Probability { one, seen }) = self.probabilities.get_mut(context) else {
            return self.coder.code(bit, 1 << 15);
        };
        let bit = self.coder.code(bit, ((*one >> 16) as u16).max(1));
        // Each bit moves the chance by about 1 / seen of the way, and by 1 / 128 at least.
        let shift = (*seen + 2).ilog2();
        *one = if bit { *one + (!*one >> shift) } else { *one - (*one >> shift) };
        *seen = (*seen + 1).min(126);
        bit
    }
}
