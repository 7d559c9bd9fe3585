//! The decoder's hot loop, for the stretch where neither buffer is near its end.
//!
//! With a margin on both sides it reads whole words and copies matches in wide
//! chunks that may overshoot. It looks up the next symbol before it copies, so the
//! two overlap. Anything unusual (the end of a block, an error, too little room) it
//! leaves unconsumed for the careful loop.
#![allow(unsafe_code)]

use std::ptr;

use super::header::Tables;
use super::table::Entry;
use crate::codec::bits::BitReader;
use crate::codec::cpu::Cpu;

/// Input that one round may load: two refills, the first of which advances up to 7 bytes.
const INPUT_MARGIN: usize = 16;

/// Output that may be scribbled on past a match. It also covers a round's literals.
pub(super) const OUTPUT_MARGIN: usize = 64;

/// A match up to this long is copied in one step, unless it overlaps itself. Wider means
/// fewer branches, and more bytes moved for nothing.
const WIDE: usize = 64;

/// The bit buffer. Only the lowest six bits of `count` mean anything, which saves a mask.
struct Bits {
    next: *const u8,
    word: u64,
    count: u32,
}

impl Bits {
    /// Fills all 64 bits of the word, and counts at least 56 of them.
    ///
    /// # Safety
    /// Eight bytes at `self.next` must be readable.
    #[inline(always)]
    unsafe fn refill(&mut self) {
        // SAFETY: the caller vouches for eight bytes, and the pointer moves by at most seven.
        unsafe {
            self.word |=
                u64::from_le(self.next.cast::<u64>().read_unaligned()).wrapping_shl(self.count);
            self.next = self.next.add((!self.count as usize >> 3) & 7);
        }
        self.count |= 56;
    }

    /// The bits that follow the symbol of `entry`.
    #[inline(always)]
    fn after(&self, entry: Entry) -> u64 {
        self.word.wrapping_shr(entry.unmasked_bits())
    }

    #[inline(always)]
    fn consume(&mut self, entry: Entry) {
        self.word = self.after(entry);
        self.count = self.count.wrapping_sub(entry.unmasked_bits());
    }
}

/// Decodes symbols into `out` from `written` on, and returns how much is then written.
/// `litlen` and `distances` look in the main tables of `tables`, or in their fused form.
#[inline(always)]
pub(super) fn decode<'a>(
    cpu: Cpu,
    (litlen, distances): (impl Fn(u64) -> &'a Entry, impl Fn(u64) -> &'a Entry),
    tables: &Tables,
    reader: &mut BitReader,
    out: &mut [u8],
    written: usize,
) -> usize {
    let input = reader.input();
    let first_byte = (reader.position() / 8) as usize;
    if first_byte + INPUT_MARGIN + 8 > input.len() || written + OUTPUT_MARGIN >= out.len() {
        return written;
    }
    let skip = (reader.position() % 8) as u32;
    let out_length = out.len();
    let out_start = out.as_mut_ptr();

    // SAFETY: a round starts only with `bits.next <= input_limit` and `to < out_limit`.
    // It refills at most twice, within INPUT_MARGIN. It writes at most six literals,
    // within OUTPUT_MARGIN, and a match only after checking that it ends by `out_limit`
    // and starts at or after `out_start`. Distances in the table are at least 1.
    unsafe {
        let input_limit = input.as_ptr().add(input.len() - INPUT_MARGIN);
        let out_limit = out_start.add(out_length - OUTPUT_MARGIN);
        let mut to = out_start.add(written);
        let mut bits = Bits { next: input.as_ptr().add(first_byte), word: 0, count: 0 };
        bits.refill();
        (bits.word, bits.count) = (bits.word >> skip, bits.count - skip);
        bits.refill();
        let mut entry = *litlen(bits.word);

        // Both readings of the bits after a symbol are loaded before the branch that picks one,
        // so a wrong guess does not delay them. Volatile reads keep the compiler from undoing that.
        let both_readings =
            |input| (ptr::read_volatile(litlen(input)), ptr::read_volatile(distances(input)));
        macro_rules! literal {
            ($next:expr) => {
                bits.consume(entry);
                to.cast::<[u8; 2]>().write(entry.literals());
                to = to.add(1 + entry.fused());
                entry = $next;
            };
        }
        while bits.next <= input_limit && to < out_limit {
            let (mut next, mut distance_entry) = both_readings(bits.after(entry));
            if entry.is_literal() {
                literal!(next);
                (next, distance_entry) = both_readings(bits.after(entry));
                if entry.is_literal() {
                    literal!(next);
                    (next, distance_entry) = both_readings(bits.after(entry));
                    if entry.is_literal() {
                        literal!(next);
                        bits.refill();
                        continue;
                    }
                }
                bits.refill();
            }
            if entry.is_special() {
                cold();
                entry = tables.litlen.follow(entry, bits.word);
                if entry.is_literal() {
                    literal!(*litlen(bits.word));
                    bits.refill();
                    continue;
                }
                if entry.is_special() {
                    break;
                }
                distance_entry = *distances(bits.after(entry));
            }

            // A match takes at most 48 bits, which leaves enough to look up the next symbol.
            let rest = bits.after(entry);
            if distance_entry.is_special() {
                cold();
                distance_entry = tables.distance.follow(distance_entry, rest);
                if distance_entry.is_special() {
                    break;
                }
            }
            next = ptr::read_volatile(litlen(rest.wrapping_shr(distance_entry.unmasked_bits())));
            let (length, distance) =
                (entry.length(cpu, bits.word), distance_entry.value(cpu, rest));
            let start = to.add(entry.fused());
            if distance > start.offset_from_unsigned(out_start)
                || start.addr() + length > out_limit.addr()
            {
                break;
            }
            // Unless the entry is fused, the match overwrites this.
            to.write(entry.literal());
            bits.consume(entry);
            bits.consume(distance_entry);
            entry = next;
            bits.refill();
            copy_match(start, distance, length);
            to = start.add(length);
        }
        reader.seek(
            bits.next.offset_from_unsigned(input.as_ptr()) as u64 * 8 - u64::from(bits.count & 63),
        );
        to.offset_from_unsigned(out_start)
    }
}

/// Marks the path that calls it as rare.
#[cold]
#[inline(always)]
fn cold() {}

/// Repeats at `to` the `length` bytes that start `distance` before it.
///
/// # Safety
/// `distance` is at least 1, and one buffer holds everything from `to - distance`
/// to `to + length + 64`.
#[inline(always)]
unsafe fn copy_match(to: *mut u8, distance: usize, length: usize) {
    // SAFETY: every step starts before `to + length` and touches at most 64 bytes.
    unsafe {
        let from = to.sub(distance);
        if length <= distance.min(WIDE) {
            copy::<WIDE>(from, to);
        } else if distance >= 32 {
            let mut done = 0;
            while done < length {
                copy::<32>(from.add(done), to.add(done));
                copy::<32>(from.add(done + 32), to.add(done + 32));
                done += 64;
            }
        } else if distance == 1 {
            let run = [from.read(); 32];
            (0..length).step_by(32).for_each(|done| to.add(done).cast::<[u8; 32]>().write(run));
        } else {
            // The first `distance` bytes of the pattern are right; each step overwrites the rest.
            let pattern = from.cast::<[u8; 32]>().read();
            let mut done = 0;
            while done < length {
                to.add(done).cast::<[u8; 32]>().write(pattern);
                done += distance;
            }
        }
    }
}

/// # Safety
/// `N` bytes must be valid at both pointers.
#[inline(always)]
unsafe fn copy<const N: usize>(from: *const u8, to: *mut u8) {
    // SAFETY: the caller vouches for both ranges, and a byte array needs no alignment.
    unsafe { to.cast::<[u8; N]>().write(from.cast::<[u8; N]>().read()) }
}
