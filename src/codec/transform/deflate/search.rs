//! Finds the match that an encoder would find by walking a hash chain.
//!
//! The encoder's own walk tries a number of places, nearest first, and keeps each match that is
//! longer than the best so far. A deep search gets the same result with less work.
//!
//! Say the best match so far is `the quick`. A longer one must also have the bytes `ck` and the
//! byte after them at its end. Those three bytes have a hash chain of their own, often far shorter
//! than that of `the`. Both chains are walked in step, which takes hardly longer than one, since
//! each step waits for memory. Either chain leads to the same next match, and the search is over
//! when either ends.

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
    /// The greatest distance of a match.
    pub(super) reach: u16,
    /// How many places the encoder would try. It is at least 1.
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
    /// The encoder's own walk, which calls `keep` with each match that is the best so far. With
    /// `in_threes` it counts tries as miniz does, in groups of three: a place whose last two bytes
    /// look promising uses up the rest of its group.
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

    /// Gets the result of [`Search::walk`] by walking two chains. The chains must be ranked, and
    /// must hold every position that a match could cover. Their hash covers `width` bytes. With
    /// `has_long`, the second chains are those of [`LONG`] bytes.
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
