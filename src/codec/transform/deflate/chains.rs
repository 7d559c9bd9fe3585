//! Hash chains: each position links to the last one before it whose bytes hash alike.
//!
//! The recent text, the links and the ranks are kept in rings, indexed by the low 16 bits of a
//! position, its *place*. A position's *rank* counts the positions before it on its chain. The
//! rings all lie in one array, so a search needs one register for them and no bounds checks.
//!
//! A file may hold hundreds of small streams, and clearing the tables would take longer than
//! predicting one of them. So each thread keeps its tables, and each use numbers its positions from
//! well past those of the last use. The old entries are then too far back ever to be followed.

use std::cell::Cell;

use super::MAX_PLAIN;
use super::hashes::Hash;
use crate::codec::cpu::Cpu;
use crate::codec::deflate::format::WINDOW;

/// The low 16 bits of a position. Two windows fit, so the text ahead can be kept too.
pub(super) type Place = u16;
const PLACES: usize = 1 << Place::BITS;

/// The start of the text's ring is repeated after its end, so that no match wraps around.
pub(super) const OVERHANG: usize = 512;

/// The text is copied to its ring in pieces of this size, which divides the ring's.
const PIECE: usize = 2048;

/// How many positions are hashed at once.
const BATCH: usize = 64;

/// Where each table starts. The second chains are for [`Hash::Triple`] or [`Hash::Long`].
const LINKS: usize = PLACES + OVERHANG;
const SECOND_LINKS: usize = LINKS + 2 * PLACES;
const RANKS: usize = SECOND_LINKS + 2 * PLACES;
const HEADS: usize = RANKS + 2 * PLACES;
const SECOND_HEADS: usize = HEADS + (8 << MAX_BITS);
const SIZE: usize = SECOND_HEADS + (4 << MAX_BITS);

const MAX_BITS: u32 = 17;
const SECOND_BITS: u32 = 15;

/// The range of numbers that a use may give its first position. The lowest is high enough that the
/// zeros of a fresh table are out of reach.
const FIRST_BASE: u32 = 2 * PLACES as u32;
const MAX_BASE: u32 = 2 * MAX_PLAIN as u32;

thread_local! {
    /// This thread's tables, and the number that their next use gives its first position.
    static SPARE: Cell<Option<(Box<[u8; SIZE]>, u32)>> = const { Cell::new(None) };
}

/// A view of the tables for searching.
#[derive(Clone, Copy)]
pub(super) struct Rings<'a>(&'a [u8; SIZE]);

impl Rings<'_> {
    #[inline(always)]
    fn bytes<const N: usize>(self, at: usize) -> [u8; N] {
        let mut bytes = [0; N];
        bytes.copy_from_slice(&self.0[at..at + N]);
        bytes
    }

    #[inline(always)]
    fn entry(self, ring: usize, place: Place) -> u16 {
        u16::from_ne_bytes(self.bytes(ring + 2 * usize::from(place)))
    }

    /// The place that `place` links to. If there is none, it is a whole window back.
    #[inline(always)]
    pub(super) fn link(self, place: Place) -> Place {
        self.entry(LINKS, place)
    }

    /// As [`Self::link`], on the second chains if `second` is true.
    #[inline(always)]
    pub(super) fn link_on(self, second: bool, place: Place) -> Place {
        self.entry(if second { SECOND_LINKS } else { LINKS }, place)
    }

    /// How many links lead from `place` to `earlier`, which is on its ranked chain.
    #[inline(always)]
    pub(super) fn steps(self, place: Place, earlier: Place) -> usize {
        self.entry(RANKS, place).wrapping_sub(self.entry(RANKS, earlier)).into()
    }

    /// Four bytes of the text, the first lowest.
    #[inline(always)]
    pub(super) fn four(self, place: Place, offset: u8) -> u32 {
        u32::from_le_bytes(self.bytes(usize::from(place) + usize::from(offset)))
    }

    #[inline(always)]
    fn eight(self, place: Place) -> u64 {
        u64::from_le_bytes(self.bytes(place.into()))
    }

    /// How many bytes at two places are equal, up to `most`, which is a match's length.
    #[inline(always)]
    pub(super) fn common_length(self, cpu: Cpu, a: Place, b: Place, most: usize) -> usize {
        let piece = |place: Place, offset: usize| self.bytes(usize::from(place) + offset);
        let mut length = cpu.equal_prefix(&piece(a, 0), &piece(b, 0));
        if length == Cpu::VECTOR {
            for offset in (Cpu::VECTOR..=256).step_by(Cpu::VECTOR) {
                length += cpu.equal_prefix(&piece(a, offset), &piece(b, offset));
                if length < offset + Cpu::VECTOR {
                    break;
                }
            }
        }
        length.min(most)
    }

    /// The distances from `place` to those on its chain, nearest first, as far as `reach`,
    /// which is less than a window and no more than the position.
    #[inline(always)]
    pub(super) fn distances(self, place: Place, reach: usize) -> impl Iterator<Item = usize> {
        let mut next = place;
        std::iter::from_fn(move || {
            next = self.link(next);
            Some(place.wrapping_sub(next).into()).filter(|&distance| distance <= reach)
        })
    }
}

/// What is kept for each position that joins the chains.
#[derive(Clone, Copy)]
pub(super) struct Keeping {
    pub(super) hash: Hash,
    pub(super) bits: u32,
    pub(super) ranks: bool,
    pub(super) second: Option<Hash>,
}

pub(super) struct Chains<'a> {
    text: &'a [u8],
    tables: Box<[u8; SIZE]>,
    /// The number of position 0 in the heads. It is a multiple of [`PLACES`].
    base: u32,
    /// The text's ring holds what comes before this, with zeros past the end of the text.
    pub(super) loaded: usize,
    /// Every position before this has been added or passed over.
    pub(super) next: usize,
}

impl<'a> Chains<'a> {
    /// Empty chains over `text`, which is at most [`MAX_PLAIN`] bytes long.
    pub(super) fn new(text: &'a [u8]) -> Self {
        let spare = SPARE.take().filter(|spare| spare.1 < MAX_BASE);
        let (tables, base) = spare.unwrap_or_else(|| {
            let zeros = vec![0; SIZE].into_boxed_slice().try_into();
            (zeros.expect("the vector has the array's size"), FIRST_BASE)
        });
        Self { text, tables, base, loaded: 0, next: 0 }
    }

    /// Leaves the tables for this thread's next use.
    pub(super) fn recycle(self) {
        let base = self.next_base();
        SPARE.set(Some((self.tables, base)));
    }

    /// Empties the chains.
    pub(super) fn restart(&mut self) {
        (self.base, self.loaded, self.next) = (self.next_base(), 0, 0);
        if self.base >= MAX_BASE {
            self.tables.fill(0);
            self.base = FIRST_BASE;
        }
    }

    fn next_base(&self) -> u32 {
        self.base + (self.next.next_multiple_of(PLACES) + PLACES) as u32
    }

    #[inline(always)]
    pub(super) fn rings(&self) -> Rings<'_> {
        Rings(&self.tables)
    }

    /// Prepares for searches from `at` on, by loading the text to two overhangs past it. After
    /// stored blocks, text more than a window back is skipped, since no match can reach it.
    pub(super) fn load(&mut self, at: usize) {
        self.skip_until(at.saturating_sub(WINDOW) / BATCH * BATCH);
        self.loaded = self.loaded.max(at.saturating_sub(WINDOW) / PIECE * PIECE);
        while self.loaded < at + 2 * OVERHANG {
            let rest = self.text.get(self.loaded..).unwrap_or_default();
            let (place, size) = (self.loaded % PLACES, rest.len().min(PIECE));
            self.tables[place..place + size].copy_from_slice(&rest[..size]);
            self.tables[place + size..place + PIECE].fill(0);
            if place == 0 {
                self.tables.copy_within(..OVERHANG, PLACES);
            }
            self.loaded += PIECE;
        }
    }

    /// Adds the positions from `next` up to `end`, whose bytes must be loaded.
    #[inline(always)]
    pub(super) fn add_until(&mut self, end: usize, keeping: Keeping) {
        for at in self.next..end {
            let (word, number) = (self.rings().eight(at as Place), self.base + at as u32);
            let mut join = |heads: usize, links: usize, hash: u32| {
                let head = heads + 4 * (hash % (1 << MAX_BITS)) as usize;
                let last = replace(&mut self.tables, head, number);
                set(&mut self.tables, links, number as Place, link(number, last));
            };
            join(HEADS, LINKS, keeping.hash.of(word, keeping.bits));
            if let Some(second) = keeping.second {
                join(SECOND_HEADS, SECOND_LINKS, second.of(word, SECOND_BITS));
            }
        }
        self.skip_until(end);
    }

    /// As [`Self::add_until`], but faster for many positions, as it hashes them in vectors.
    /// It may add a few past `end`, and so must not be mixed with passing over.
    #[inline(always)]
    pub(super) fn add_batches_until(&mut self, end: usize, keeping: Keeping) {
        while self.next < end {
            let bytes: [u8; BATCH + 3] = self.rings().bytes(usize::from(self.next as Place));
            let mut hashes = [0; BATCH];
            for (index, hash) in hashes.iter_mut().enumerate() {
                let byte = |offset: usize| u32::from(bytes[index + offset]) << (8 * offset);
                *hash =
                    keeping.hash.of((byte(0) | byte(1) | byte(2) | byte(3)).into(), keeping.bits);
            }
            self.join_batch::<HEADS, LINKS>(&hashes, keeping.ranks);
            if let Some(second) = keeping.second {
                for (index, hash) in hashes.iter_mut().enumerate() {
                    *hash =
                        second.of(self.rings().eight((self.next + index) as Place), SECOND_BITS);
                }
                self.join_batch::<SECOND_HEADS, SECOND_LINKS>(&hashes, false);
            }
            self.next += BATCH;
        }
    }

    /// Puts a batch of positions from `next` at the fronts of the chains of their `hashes`.
    #[inline(always)]
    fn join_batch<const HEADS: usize, const LINKS: usize>(
        &mut self,
        hashes: &[u32; BATCH],
        ranked: bool,
    ) {
        let (tables, first) = (&mut *self.tables, self.base + self.next as u32);
        let start = usize::from(first as Place) / BATCH * BATCH;
        let mut lasts = [0; BATCH];
        for index in 0..BATCH {
            let head =
                HEADS + (hashes[index] % (1 << MAX_BITS)) as usize * if ranked { 8 } else { 4 };
            lasts[index] = replace(tables, head, first + index as u32);
            if ranked {
                // The length of the chain is kept beside its head. A later use may read that word
                // as a head, but it is under 2^16, and so out of reach.
                let rank =
                    (u32::from_ne_bytes(Rings(tables).bytes(head + 4)) as u16).wrapping_add(1);
                replace(tables, head + 4, rank.into());
                set(tables, RANKS, (start + index) as Place, rank);
            }
        }
        let links = tables[LINKS + 2 * start..][..2 * BATCH].as_chunks_mut().0;
        for index in 0..BATCH {
            links[index] = link(first + index as u32, lasts[index]).to_ne_bytes();
        }
    }

    /// Leaves the positions up to `end` out of the chains. No search may start from them.
    #[inline(always)]
    pub(super) fn skip_until(&mut self, end: usize) {
        self.next = self.next.max(end);
    }

    /// Leaves the positions up to `end` out of the chains, but gives each an empty chain, so that a
    /// search may start there.
    pub(super) fn blank_until(&mut self, end: usize) {
        for at in self.next..end {
            set(&mut self.tables, LINKS, at as Place, at.wrapping_sub(WINDOW) as Place);
        }
        self.skip_until(end);
    }
}

#[inline(always)]
fn set(tables: &mut [u8; SIZE], ring: usize, place: Place, entry: u16) {
    let at = ring + 2 * usize::from(place);
    tables[at..at + 2].copy_from_slice(&entry.to_ne_bytes());
}

#[inline(always)]
fn replace(tables: &mut [u8; SIZE], at: usize, entry: u32) -> u32 {
    let old = u32::from_ne_bytes(Rings(tables).bytes(at));
    tables[at..at + 4].copy_from_slice(&entry.to_ne_bytes());
    old
}

/// The link from the position of this `number` to the `last` one with its hash.
#[inline(always)]
fn link(number: u32, last: u32) -> Place {
    last.max(number - WINDOW as u32) as Place
}
