//! Match models: each follows an earlier stretch of the data and expects its next byte.
//!
//! A match is found by a hash of the latest bytes, and is kept through mismatches: after a
//! changed field it skips to the same delimiter in the earlier copy. Three run at once. The
//! long one finds the previous version of a document, the short one finds phrases, and
//! the third ignores numbers, so it finds a row whose figures have all changed.

use super::memory::Table;
use super::table::hash;
use crate::codec::compare::common_suffix;

pub(super) const MATCHES: usize = 3;
const LONG: usize = 0;
const SHORT: usize = 1;
pub(super) const ROW: usize = 2;

/// How many bits each new byte shifts a 64-bit rolling key by, so that the three keys cover 16, 4
/// and 32 bytes. A longer key finds the right copy more often, but later.
const KEY_SHIFTS: [u32; MATCHES] = [4, 16, 2];

/// Most positions in each index, as a power of two: 4 MiB. More reach further back.
const MAX_INDEX_BITS: u32 = 20;

/// Bytes compared to judge a candidate. More tell versions apart better, and take longer.
const MAX_VERIFIED: usize = 256;

/// How far a match looks ahead for a delimiter. More gets past longer changed fields.
const MAX_SKIP: usize = 32;

/// A match is dropped once more than this many of the last 32 bytes were wrong. A higher limit
/// survives a whole row of new figures, and follows a false match for longer.
const MAX_MISSES: u32 = 24;

#[derive(Clone, Copy, Default)]
pub(super) struct Match {
    /// The position of the expected byte, or 0 when there is no match.
    pub(super) position: usize,
    /// Bytes that have been right since the last wrong one.
    pub(super) length: usize,
    /// One bit for each recent byte, set where it was wrong; the latest is lowest.
    pub(super) misses: u32,
    pub(super) expected: u8,
}

#[inline(always)]
fn is_delimiter(byte: u8) -> bool {
    matches!(byte, b',' | b'\t' | b'\n' | b'"')
}

impl Match {
    /// Steps past `byte`, the last of `data`.
    #[inline(always)]
    fn follow(&mut self, data: &[u8], byte: u8) {
        self.misses = self.misses << 1 | u32::from(byte != self.expected);
        if byte == self.expected {
            self.length += 1;
            self.position += 1;
        } else {
            self.length = 0;
            if is_delimiter(byte) {
                let mut ahead = data[self.position..].iter().take(MAX_SKIP);
                self.position += ahead.position(|&b| b == byte).map_or(0, |skip| skip + 1);
            } else if !is_delimiter(self.expected) {
                self.position += 1;
            }
        }
        match data.get(self.position) {
            Some(&next) if self.misses.count_ones() <= MAX_MISSES => self.expected = next,
            _ => *self = Self::default(),
        }
    }

    /// Moves to `candidate` if that looks better for this kind of match.
    #[inline(always)]
    fn consider(&mut self, kind: usize, data: &[u8], candidate: usize) {
        let open = match kind {
            LONG => self.length < 32,
            SHORT => self.length < 16,
            _ => self.length < 4 && (self.position == 0 || self.misses.count_ones() >= 8),
        };
        if !open || candidate == 0 || candidate == self.position {
            return;
        }
        let least = match kind {
            LONG => (self.length + 1).max(16),
            SHORT => self.length.max(4),
            _ => 1,
        };
        let earlier = &data[candidate.saturating_sub(MAX_VERIFIED)..candidate];
        // Most candidates fail on their last byte, which is cheap to test first.
        if earlier.last() == data.last() {
            let length = common_suffix(earlier, data);
            if length >= least {
                *self = Self { position: candidate, length, misses: 0, expected: data[candidate] };
            }
        }
    }

    /// A number from 0 to 31 that sums up how long the match is and how often it has been wrong
    /// lately.
    #[inline(always)]
    pub(super) fn trust(&self) -> u8 {
        let class = if self.length < 4 { self.length as u32 } else { self.length.ilog2() + 2 };
        let misses = self.misses.count_ones().div_ceil(4).min(3);
        (if class < 7 { class + 7 * misses } else { 21 + class.min(10) }) as u8
    }
}

pub(super) struct Matches {
    pub(super) all: [Match; MATCHES],
    /// Rolling hashes, from which old bytes are shifted out.
    keys: [u64; MATCHES],
    /// The keys of the step before. They are looked up one step late, so that their entries have
    /// had time to load.
    pending: [u32; MATCHES],
    /// For each key, the position at which it last occurred.
    indexes: [Table<4>; MATCHES],
}

impl Matches {
    pub(super) fn new(len: usize) -> Self {
        let indexes = std::array::from_fn(|_| Table::new(len, 0, MAX_INDEX_BITS));
        Self { all: Default::default(), keys: [0; MATCHES], pending: [0; MATCHES], indexes }
    }

    /// Steps each match past `byte`, the last of `data`.
    #[inline(always)]
    pub(super) fn follow(&mut self, data: &[u8], byte: u8) {
        for current in &mut self.all {
            if current.position != 0 {
                current.follow(data, byte);
            }
        }
    }

    /// Indexes the end of `data`, whose last byte is `byte`, and takes up better matches.
    #[inline(always)]
    pub(super) fn search(&mut self, data: &[u8], byte: u8) {
        self.search_one(LONG, data, byte);
        self.search_one(SHORT, data, byte);
        if !matches!(byte, b'0'..=b'9' | b'.' | b'-') {
            self.search_one(ROW, data, byte);
        }
    }

    #[inline(always)]
    fn search_one(&mut self, kind: usize, data: &[u8], byte: u8) {
        let rolled =
            (self.keys[kind] << KEY_SHIFTS[kind]).wrapping_add(hash(0, byte.into()).into());
        self.keys[kind] = rolled;
        let key = (rolled.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
        self.indexes[kind].prefetch(key);
        let entry = self.indexes[kind].entry(std::mem::replace(&mut self.pending[kind], key));
        let candidate = std::mem::replace(entry, (data.len() as u32).to_le_bytes());
        self.all[kind].consider(kind, data, u32::from_le_bytes(candidate) as usize);
    }

    /// The longest match. Of several as long, it is the first.
    #[inline(always)]
    pub(super) fn longest(&self) -> Match {
        let longer = |a: Match, b: Match| if b.length > a.length { b } else { a };
        longer(longer(self.all[LONG], self.all[SHORT]), self.all[ROW])
    }
}
