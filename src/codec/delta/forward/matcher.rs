//! Finds what each block of a new file shares with the base.
//!
//! Most of a new version goes on just where the base does, so the two are simply compared. After a
//! difference, the fingerprint at each position of the block is looked up among those of the base
//! nearby, and among the landmarks. A hit is then extended both ways. That is why sparse landmarks
//! lose nothing: the bytes that were passed on the way to one are found backwards.

use std::ops::Range;

use super::fingerprint::{KEY, Landmarks, fingerprint, roll};
use super::{Shared, Source};
use crate::codec::compare::{common_prefix, common_suffix};

/// The shortest copy. Shorter ones save little over compression, and make reads slower.
const MIN_COPY: usize = 96;
/// The shortest copy from a distant place, for which a reader has to decode another segment.
const MIN_DISTANT_COPY: usize = 4 << 10;
/// A copy this long shows where in the base the new file has got to. A shorter one may be text
/// that every row has.
const CONVINCING: usize = 512;

/// The nearby index has every this many-th position of the base.
const NEARBY_STEP: u64 = 16;
const NEARBY_BITS: u32 = 16;
/// How far the nearby index reaches past the expected place: at first, and at most. Further means
/// fewer searches by landmark, and more indexing for each edit.
const AHEAD: Range<u64> = 8 << 10..192 << 10;
/// How far back from its end the nearby index is used.
const NEARBY_SPAN: u64 = 512 << 10;
/// Bytes of a block that are searched before the nearby index is extended again.
const SEARCH_STEP: usize = 2 << 10;

/// One landmark may be followed for each this many bytes of the new file, and a few more. It
/// bounds the segments that are decoded, here and in every later read.
const BYTES_PER_JUMP: u64 = 256 << 10;
const FREE_JUMPS: u64 = 64;

/// After this many blocks in a row with no copy, only the start of each block is searched.
const PATIENCE: u32 = 4;
const GLANCE: usize = 128 << 10;

/// The state of one comparison.
pub(crate) struct Matcher {
    landmarks: Landmarks,
    /// Whether the landmarks have yet to be taken from the base.
    lacks_landmarks: bool,
    /// The high half of a fingerprint, and the low half of the offset at which its key ends.
    nearby: Vec<u64>,
    /// The part of the base that has gone into `nearby`, and the rolling hash at its end.
    indexed: Range<u64>,
    indexed_hash: u64,
    /// The offset in the new file at which the block starts.
    position: u64,
    /// The offsets in the new file and in the base at which the last convincing copy ended.
    in_step: (u64, u64),
    /// The same for the last copy of any length.
    last_end: (u64, u64),
    /// The offset in the new file at which the last long copy ended.
    last_long: u64,
    jumps: u64,
    barren_blocks: u32,
}

impl Matcher {
    /// If no `landmarks` are given, the base is read for them once they are needed.
    pub(crate) fn new(landmarks: Option<Landmarks>) -> Matcher {
        Matcher {
            lacks_landmarks: landmarks.is_none(),
            landmarks: landmarks.unwrap_or_else(|| Landmarks::new([])),
            nearby: vec![0; 1 << NEARBY_BITS],
            indexed: 0..0,
            indexed_hash: 0,
            position: 0,
            in_step: (0, 0),
            last_end: (0, 0),
            last_long: 0,
            jumps: 0,
            barren_blocks: 0,
        }
    }

    /// What the next block of the new file shares with `base`, in order and without overlaps.
    /// Blocks of about 1 MiB work best.
    pub(crate) fn copies(&mut self, base: &mut dyn Source, block: &[u8]) -> Vec<Shared> {
        let mut copies = Vec::new();
        let from = self.expected(0);
        let len = agree_after(base, from, block);
        if len >= MIN_COPY || len > 0 && self.in_step.0 == self.position {
            self.accept(Shared { at: 0, from, len }, &mut copies);
        }
        loop {
            let start = copies.last().map_or(0, Shared::end);
            let is_glance = copies.is_empty() && self.barren_blocks >= PATIENCE;
            let end = if is_glance { block.len().min(GLANCE) } else { block.len() };
            match self.search(base, block, start..end) {
                Some(copy) => self.accept(copy, &mut copies),
                None if self.lacks_landmarks && self.is_lost(base, end) => {
                    (self.landmarks, self.lacks_landmarks) = (Landmarks::of(base), false);
                }
                None => break,
            }
        }
        self.barren_blocks = if copies.is_empty() { self.barren_blocks + 1 } else { 0 };
        self.position += block.len() as u64;
        copies
    }

    /// Whether the search has been out of step for long, by the byte `at` of the block. Bytes that
    /// follow the whole base do not count, since they were most likely appended.
    fn is_lost(&self, base: &dyn Source, at: usize) -> bool {
        let (last, far) = (self.in_step.1, AHEAD.end);
        self.expected(at) - last > far && base.size() - last > far
    }

    /// Where the base has the byte `at` of the block, if nothing has changed its length.
    fn expected(&self, at: usize) -> u64 {
        (self.in_step.1 + self.position + at as u64).saturating_sub(self.in_step.0)
    }

    /// The first copy whose key ends in `range` of the block, and that has a key's length there.
    ///
    /// The key may begin in the copy before. In rows that are mostly the same text, that copy may
    /// be of the wrong row, and have left too few bytes for a key that tells the right one.
    fn search(
        &mut self,
        base: &mut dyn Source,
        block: &[u8],
        range: Range<usize>,
    ) -> Option<Shared> {
        let mut hash = fingerprint(&block[range.start.saturating_sub(KEY)..range.start]);
        let is_new = |copy: &Shared| copy.end() >= range.start + KEY;
        for step in range.clone().step_by(SEARCH_STEP) {
            self.index_nearby(base, step);
            for (end, &byte) in (step + 1..).zip(&block[step..range.end.min(step + SEARCH_STEP)]) {
                hash = roll(hash, byte);
                let (near, far) = (self.find_nearby(hash), self.landmarks.find(hash));
                if (near.is_some() || far.is_some()) && end >= KEY {
                    let at = end - KEY;
                    let copy = near.and_then(|from| self.try_nearby(base, block, at, from));
                    let distant = || self.try_landmark(base, block, at, (hash, far?));
                    let copy = copy.filter(is_new).or_else(distant).filter(is_new);
                    if copy.is_some() {
                        return copy;
                    }
                }
            }
        }
        None
    }

    /// In a run of equal bytes every place matches, so the expected one is tried first.
    fn try_nearby(
        &self,
        base: &mut dyn Source,
        block: &[u8],
        at: usize,
        from: u64,
    ) -> Option<Shared> {
        let mut copies = [self.expected(at), from].into_iter();
        copies.find_map(|from| extend(base, block, at, from).filter(|copy| copy.len >= MIN_COPY))
    }

    fn try_landmark(
        &mut self,
        base: &mut dyn Source,
        block: &[u8],
        at: usize,
        (hash, from): (u64, u64),
    ) -> Option<Shared> {
        if self.jumps >= FREE_JUMPS + self.position / BYTES_PER_JUMP {
            return None;
        }
        self.jumps += 1;
        let copy = extend(base, block, at, from).filter(|copy| copy.len >= MIN_DISTANT_COPY);
        if copy.is_none() {
            self.landmarks.remove(hash);
        }
        copy
    }

    /// Appends a copy. It takes the place of earlier ones that it covers, and gives way to one
    /// that it only overlaps.
    fn accept(&mut self, mut copy: Shared, copies: &mut Vec<Shared>) {
        while copies.pop_if(|earlier| earlier.at >= copy.at).is_some() {}
        let overlap = copies.last().map_or(0, |earlier| earlier.end().saturating_sub(copy.at));
        (copy.at, copy.from, copy.len) =
            (copy.at + overlap, copy.from + overlap as u64, copy.len - overlap);
        let end = (self.position + copy.end() as u64, copy.from + copy.len as u64);
        // Two short copies in a row that agree on the place are as good as a long one.
        let drift = (end.0 + self.last_end.1).abs_diff(end.1 + self.last_end.0);
        if copy.len >= CONVINCING || drift < KEY as u64 {
            self.in_step = end;
        }
        if copy.len >= CONVINCING {
            self.last_long = end.0;
        }
        self.last_end = end;
        copies.push(copy);
    }

    /// Makes the nearby index cover the base around the byte `at` of the block. It reaches further
    /// ahead the longer there has been no long copy.
    fn index_nearby(&mut self, base: &mut dyn Source, at: usize) {
        let expected = self.expected(at);
        let ahead = (AHEAD.start + 4 * (self.position + at as u64 - self.last_long)).min(AHEAD.end);
        let start = self.in_step.1.max(expected.saturating_sub(AHEAD.end));
        let start = start.saturating_sub(SEARCH_STEP as u64);
        if !(self.indexed.start..=self.indexed.end).contains(&start) {
            (self.indexed, self.indexed_hash) = (start..start, 0);
        }
        let end = base.size().min(expected + ahead);
        while self.indexed.end < end
            && let Some((start, piece)) = base.piece(self.indexed.end)
        {
            let (mut hash, mut offset) = (self.indexed_hash, self.indexed.end);
            let piece = &piece[..(end - start).min(piece.len() as u64) as usize];
            for &byte in &piece[(offset - start) as usize..] {
                (hash, offset) = (roll(hash, byte), offset + 1);
                if offset.is_multiple_of(NEARBY_STEP) {
                    self.nearby[slot(hash)] = hash >> 32 << 32 | u64::from(offset as u32);
                }
            }
            (self.indexed_hash, self.indexed.end) = (hash, offset);
        }
        self.indexed.start = self.indexed.start.max(self.indexed.end.saturating_sub(NEARBY_SPAN));
    }

    /// The offset of a key in the nearby part of the base that may have this hash.
    #[inline(always)]
    fn find_nearby(&self, hash: u64) -> Option<u64> {
        let entry = self.nearby[slot(hash)];
        if entry >> 32 != hash >> 32 {
            return None;
        }
        let end =
            self.indexed.start + u64::from((entry as u32).wrapping_sub(self.indexed.start as u32));
        end.checked_sub(KEY as u64).filter(|_| end <= self.indexed.end)
    }
}

#[inline(always)]
fn slot(hash: u64) -> usize {
    (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - NEARBY_BITS)) as usize
}

/// The longest copy through the byte `at` of the block and `from` of the base, if the keys there
/// are the same.
fn extend(base: &mut dyn Source, block: &[u8], at: usize, from: u64) -> Option<Shared> {
    let after = Some(agree_after(base, from, &block[at..])).filter(|&len| len >= KEY)?;
    let before = agree_before(base, from, &block[..at]);
    Some(Shared { at: at - before, from: from - before as u64, len: before + after })
}

/// How many of `bytes`, from their start, the base has at `from`.
fn agree_after(base: &mut dyn Source, from: u64, bytes: &[u8]) -> usize {
    let mut same = 0;
    while same < bytes.len()
        && let offset = from + same as u64
        && offset < base.size()
        && let Some((start, piece)) = base.piece(offset)
    {
        let piece = &piece[(offset - start) as usize..];
        let len = common_prefix(piece, &bytes[same..]);
        same += len;
        if len < piece.len() {
            break;
        }
    }
    same
}

/// How many of `bytes`, from their end, the base has before `end`.
fn agree_before(base: &mut dyn Source, end: u64, bytes: &[u8]) -> usize {
    let mut same = 0;
    while same < bytes.len()
        && let offset @ 1.. = end - same as u64
        && let Some((start, piece)) = base.piece(offset - 1)
    {
        let piece = &piece[..(offset - start) as usize];
        let len = common_suffix(piece, &bytes[..bytes.len() - same]);
        same += len;
        if len < piece.len() {
            break;
        }
    }
    same
}
