//! Compresses segments, and keeps the decoded ones that a read may want again.

use std::io;

use rayon::prelude::*;
use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::{CParameter, Strategy};

use super::Link;
use super::table::Literals;
use crate::codec::sample::middle;
use crate::error::Result;
use crate::workers;

/// The shortest match that zstd can be held to. Shorter ones that occur by chance among digits
/// cost more than they save.
const LONG_MATCHES: CParameter = CParameter::MinMatch(7);
/// A careful search of only the last 16 KiB. For rows of a table that is both quicker and smaller
/// than a wide one, since any row has a like one close by, and near matches are cheap to write.
const NEARBY: [CParameter; 4] = [
    LONG_MATCHES,
    CParameter::WindowLog(14),
    CParameter::Strategy(Strategy::ZSTD_lazy2),
    CParameter::SearchLog(2),
];

/// The ways to compress that are tried, the quickest first: a zstd level, and what differs from it.
/// Level 6 takes four times as long as level 1, but a segment is compressed only once.
const SETTINGS: [(i32, &[CParameter]); 4] =
    [(1, &[LONG_MATCHES]), (6, &NEARBY), (6, &[LONG_MATCHES]), (6, &[])];
/// Each is tried on this many bytes.
const TRIAL: usize = 256 << 10;

/// The most decoded bytes that one read keeps. A chain is ended before it needs more.
pub(super) const KEPT_BYTES: usize = 96 << 20;
/// The most segments of one entry that are kept. A read seldom goes back, and a buffer that is used
/// again is still in the processor's cache.
const KEPT_PER_LINK: usize = 4;

/// Compresses `literals` in segments of `len` bytes, on all cores.
pub(super) fn compress(literals: &[u8], len: usize) -> io::Result<Vec<Vec<u8>>> {
    let (mut best, mut limit) = (SETTINGS[0], usize::MAX);
    for setting in SETTINGS {
        let size = compressor(setting)?.compress(middle(literals, TRIAL))?.len();
        if size < limit {
            // A slower setting must win by a margin.
            (best, limit) = (setting, size - size / 64);
        }
    }
    let compress = |segment| compressor(best)?.compress(segment);
    workers::off_callers_pool(|| literals.par_chunks(len).map(compress).collect())
}

fn compressor((level, changes): (i32, &[CParameter])) -> io::Result<Compressor<'static>> {
    let mut compressor = Compressor::new(level)?;
    changes.iter().try_for_each(|&change| compressor.set_parameter(change))?;
    Ok(compressor)
}

/// One link of a chain that is being read.
pub(super) struct Layer {
    pub link: Link,
    pub literals: Literals,
    /// Its decoded segments, the most recently used first.
    decoded: Vec<Decoded>,
}

impl Layer {
    pub(super) fn new(link: Link, literals: Literals) -> Layer {
        Layer { link, literals, decoded: Vec::new() }
    }

    /// The segment that was last [loaded](Layers::load).
    pub(super) fn current(&self) -> &[u8] {
        &self.decoded[0].bytes
    }
}

struct Decoded {
    number: usize,
    /// When it was last used, counted in loads.
    used: u64,
    bytes: Vec<u8>,
}

/// The literals of all the links of a chain.
#[derive(Default)]
pub(super) struct Layers {
    pub all: Vec<Layer>,
    /// Bytes that have been decoded so far.
    pub work: u64,
    kept_bytes: usize,
    loads: u64,
    decompressor: Decompressor<'static>,
}

impl Layers {
    /// Makes a segment the [current](Layer::current) one of its layer.
    pub(super) fn load(&mut self, place: usize, number: usize) -> Result<()> {
        self.loads += 1;
        let found = self.all[place].decoded.iter().position(|it| it.number == number);
        let at = found.map_or_else(|| self.decode(place, number), Ok)?;
        let decoded = &mut self.all[place].decoded;
        decoded[..=at].rotate_right(1);
        decoded[0].used = self.loads;
        Ok(())
    }

    /// Returns the segment's place among the decoded ones of its layer.
    fn decode(&mut self, place: usize, number: usize) -> Result<usize> {
        let mut bytes = self.make_room(place);
        let Layer { link, literals, decoded } = &mut self.all[place];
        let (stored, range) = (link.segment(literals, number)?, literals.decoded(number));
        let len = (range.end - range.start) as usize;
        bytes.clear();
        bytes.reserve_exact(len);
        if self.decompressor.decompress_to_buffer(&stored, &mut bytes).ok() != Some(len) {
            return Err(link.damaged("a segment does not decode to its length"));
        }
        self.work += len as u64;
        self.kept_bytes += bytes.capacity();
        decoded.push(Decoded { number, used: 0, bytes });
        Ok(decoded.len() - 1)
    }

    /// Drops segments until one more fits in the layer at `place`, and returns a buffer for it.
    fn make_room(&mut self, place: usize) -> Vec<u8> {
        let mut buffer = Vec::new();
        loop {
            let last_used = |at: usize| Some((self.all[at].decoded.last()?.used, at));
            let victim = if self.all[place].decoded.len() >= KEPT_PER_LINK {
                Some(place)
            } else if self.kept_bytes > KEPT_BYTES {
                (0..self.all.len()).filter_map(last_used).min().map(|(_, at)| at)
            } else {
                None
            };
            let Some(dropped) = victim.and_then(|at| self.all[at].decoded.pop()) else {
                return buffer;
            };
            self.kept_bytes -= dropped.bytes.capacity();
            buffer = dropped.bytes;
        }
    }
}
