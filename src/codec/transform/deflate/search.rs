//! Finds the match that an encoder would find by walking a hash chain.
//!
//! The result is that of the plain walk: try so many places, nearest first, and keep each
//! match that is longer than the best so far. A deep search gets it with less work. A longer
//! match must also hold the bytes where the best one *ends*, and those have a chain of their
//! own, often a far shorter one. Both chains are walked in step, which takes hardly longer
//! than one, since each step waits for memory. Either leads to the same next match, and the
//! end of either ends the search.

use super::chains::{Place, Rings};
use super::hashes::LONG;
use super::tokens::Token;
use crate::codec::cpu::Cpu;

/// The bounds of one search.
#[derive(Clone, Copy)]
pub(super) struct Search {
    pub(super) place: Place,
    /// A match must be longer than this, which is at least 2 and less than `room`.
    pub(super) best: usize,
    /// The longest that a match can be.
    pub(super) room: usize,
    /// A match this long ends the search. It is no more than `room`.
    pub(super) nice: usize,
    pub(super) reach: u16,
    /// At least 1.
    pub(super) tries: usize,
}

/// The last bytes, up to four, of the shortest match that would beat the best one.
#[derive(Clone, Copy)]
struct Tail {
    offset: u8,
    bytes: u32,
    mask: u32,
}

impl Tail {
    /// `mask` picks among four bytes, the last highest.
    #[inline(always)]
    fn new(rings: Rings, place: Place, best: usize, mask: u32) -> Self {
        let (offset, mask) = if best < 3 { (0, mask >> 8) } else { ((best - 3) as u8, mask) };
        Self { offset, bytes: rings.four(place, offset), mask }
    }

    #[inline(always)]
    fn is_at(self, rings: Rings, place: Place) -> bool {
        (rings.four(place, self.offset) ^ self.bytes) & self.mask == 0
    }
}

impl Search {
    /// The plain walk, which tells `keep` of each match that it keeps. With `in_threes` it
    /// counts as miniz does: a place whose last two bytes look promising uses up what is left
    /// of three tries.
    #[inline(always)]
    pub(super) fn walk(self, cpu: Cpu, rings: Rings, in_threes: bool, mut keep: impl FnMut(Token)) {
        let Self { place, mut best, room, nice, reach, mut tries } = self;
        let mask = if in_threes { 0xffff_0000 } else { !0 };
        let (mut near, mut tail) = (place, Tail::new(rings, place, best, mask));
        while tries > 0 {
            near = rings.link(near);
            tries -= 1;
            if place.wrapping_sub(near) > reach {
                return;
            }
            if !tail.is_at(rings, near) {
                continue;
            }
            let length = rings.common_length(cpu, place, near, room);
            if length > best {
                keep(Token { length, distance: place.wrapping_sub(near).into() });
                if length >= nice {
                    return;
                }
                (best, tail) = (length, Tail::new(rings, place, length, mask));
            }
            if in_threes {
                tries -= tries % 3;
            }
        }
    }

    /// The plain walk's result, from two chains. They must be ranked, and hold every position
    /// up to the end of the room. Their hash covers `width` bytes, and with `has_long` the
    /// second chains are those of [`LONG`] bytes.
    #[inline(always)]
    pub(super) fn walk_two(
        self,
        cpu: Cpu,
        rings: Rings,
        (width, has_long): (usize, bool),
        mut keep: impl FnMut(Token),
    ) {
        let Self { place, mut best, room, nice, reach, tries } = self;
        let (mut near, mut left, start) = (place, tries, rings.four(place, 0));
        loop {
            let tail = Tail::new(rings, place, best, !0);
            let is_long = has_long && best + 1 >= LONG;
            let offset = (best + 1).saturating_sub(if is_long { LONG } else { width }) as u16;
            let mut end = place.wrapping_add(offset);
            let (length, found) = loop {
                (near, end) = (rings.link(near), rings.link_on(is_long, end));
                let far = end.wrapping_sub(offset);
                if place.wrapping_sub(near) > reach || place.wrapping_sub(far) > reach {
                    return;
                }
                let starts_alike = (rings.four(far, 0) ^ start) & tail.mask == 0;
                if starts_alike {
                    let length = rings.common_length(cpu, place, far, room);
                    if length > best {
                        break (length, far);
                    }
                }
                if tail.is_at(rings, near) {
                    let length = rings.common_length(cpu, place, near, room);
                    if length > best {
                        break (length, near);
                    }
                }
                left -= 1;
                if left == 0 {
                    return;
                }
            };
            let tried = rings.steps(place, found);
            if tried > tries {
                return;
            }
            keep(Token { length, distance: place.wrapping_sub(found).into() });
            (near, best, left) = (found, length, tries - tried);
            if length >= nice || left == 0 {
                return;
            }
        }
    }
}
