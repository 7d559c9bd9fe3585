//! Hash chains: each position links to the last one before it whose bytes hash alike.
//!
//! A file holds hundreds of small streams, and clearing the tables would take longer than
//! predicting one. So a thread keeps its tables, and each use numbers its positions from
//! beyond the reach of the use before. No old entry is ever followed.

use std::cell::RefCell;

use super::MAX_PLAIN;
use crate::codec::bits::word_at;
use crate::codec::deflate::format::WINDOW;

const HEADS: usize = 1 << 17;

/// Links are kept for two windows, so that positions can be added ahead of the search.
const LINKS: usize = 2 * WINDOW;

#[derive(Clone, Copy)]
pub(super) enum Hash {
    /// Three bytes, each shifted by a third of the hash's width more than the next.
    Shifted,
    /// Three bytes, folded once.
    Folded,
    /// Four bytes, or the three that `mask` leaves, times a constant.
    Product { mask: u32, factor: u32 },
    /// Four bytes, the first highest, times a constant.
    Swapped,
    /// The middle bits of a product of four bytes.
    Middle,
}

/// The factor of libdeflate and Go.
pub(super) const FACTOR: u32 = 0x1e35_a7bd;

struct Tables {
    /// For each hash, its latest position plus `base`.
    heads: Box<[u32; HEADS]>,
    /// The low 16 bits of the position that each one links to, by its own low 16 bits.
    links: Box<[u16; LINKS]>,
    /// What the next use adds to its positions. It is a multiple of [`LINKS`].
    base: u32,
}

thread_local! {
    static SPARE: RefCell<Vec<Tables>> = const { RefCell::new(Vec::new()) };
}

fn zeros<T: Copy + Default, const N: usize>() -> Box<[T; N]> {
    let boxed = vec![T::default(); N].into_boxed_slice();
    boxed.try_into().unwrap_or_else(|_| unreachable!("the vector has N items"))
}

pub(super) struct Chains<'a> {
    text: &'a [u8],
    hash: Hash,
    bits: u32,
    tables: Tables,
    /// Every position before this has been added or passed over.
    pub(super) next: usize,
}

impl<'a> Chains<'a> {
    /// Empty chains over `text`, which is at most [`MAX_PLAIN`] bytes long.
    pub(super) fn new(text: &'a [u8], hash: Hash, bits: usize) -> Self {
        let spare = SPARE.with_borrow_mut(Vec::pop).filter(|old| old.base < 2 * MAX_PLAIN as u32);
        let tables =
            spare.unwrap_or_else(|| Tables { heads: zeros(), links: zeros(), base: LINKS as u32 });
        Self { text, hash, bits: bits as u32, tables, next: 0 }
    }

    /// Leaves the tables for this thread's next use.
    pub(super) fn recycle(mut self) {
        self.tables.base += (self.text.len().next_multiple_of(LINKS) + LINKS) as u32;
        SPARE.with_borrow_mut(|spare| spare.push(self.tables));
    }

    /// Adds the positions from `next` up to `end`, which is within the text.
    #[inline(always)]
    pub(super) fn add_until(&mut self, end: usize) {
        let (bits, mask) = (self.bits, (1 << self.bits) - 1);
        match self.hash {
            Hash::Shifted => self.add(end, |word| {
                let shift = bits.div_ceil(3);
                ((word & 0xff) << (2 * shift) ^ (word >> 8 & 0xff) << shift ^ word >> 16 & 0xff)
                    & mask
            }),
            Hash::Folded => self.add(end, |word| (word ^ (word & 0xff_ffff) >> 17) & mask),
            Hash::Product { mask, factor } => {
                self.add(end, |word| (word & mask).wrapping_mul(factor) >> (32 - bits));
            }
            Hash::Swapped => {
                self.add(end, |word| word.swap_bytes().wrapping_mul(FACTOR) >> (32 - bits))
            }
            Hash::Middle => {
                self.add(end, |word| word.wrapping_add(1).wrapping_mul(66521) >> 16 & mask)
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, end: usize, hash: impl Fn(u32) -> u32) {
        let (text, base) = (self.text, self.tables.base);
        let (heads, links) = (&mut *self.tables.heads, &mut *self.tables.links);
        for at in self.next..end {
            let head = &mut heads[hash(four_at(text, at)) as usize % HEADS];
            let numbered = at as u32 + base;
            // A link of a whole window back stands for none, as no search can follow it.
            links[at % LINKS] = (*head).max(numbered - WINDOW as u32) as u16;
            *head = numbered;
        }
        self.next = self.next.max(end);
    }

    /// Passes over the positions up to `end`, from which no search will start.
    #[inline(always)]
    pub(super) fn skip_until(&mut self, end: usize) {
        self.next = self.next.max(end);
    }

    /// Passes over the positions up to `end`, and gives each an empty chain.
    pub(super) fn blank_until(&mut self, end: usize) {
        for at in self.next..end {
            self.tables.links[at % LINKS] = at.wrapping_sub(WINDOW) as u16;
        }
        self.skip_until(end);
    }

    /// The distances from `at` to the places on its chain, nearest first, as far as `reach`,
    /// which is less than a window and no more than `at`.
    #[inline(always)]
    pub(super) fn distances(&self, at: usize, reach: usize) -> impl Iterator<Item = usize> {
        let (links, mut place) = (&*self.tables.links, at as u16);
        std::iter::from_fn(move || {
            place = links[usize::from(place)];
            let distance = usize::from((at as u16).wrapping_sub(place));
            (distance <= reach).then_some(distance)
        })
    }
}

/// The four bytes at `at`, the first lowest, with zeros past the end of the text.
#[inline(always)]
pub(super) fn four_at(text: &[u8], at: usize) -> u32 {
    match text.get(at..at + 4).and_then(|bytes| bytes.first_chunk()) {
        Some(bytes) => u32::from_le_bytes(*bytes),
        None => word_at(text, at) as u32,
    }
}
