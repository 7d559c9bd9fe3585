//! What a caller may ask of the packer, and what each effort means.

use std::time::Duration;

use super::format::PackFormat;
use crate::codec::deflate::Level;
use crate::codec::delta::Thoroughness;
use crate::disk::HEAP_LIMIT;
use crate::error::{Error, Result};
use crate::progress::Progress;

/// The longest chain that Git itself writes, and so the longest that every Git can be expected to
/// read.
const MAX_DEPTH: u32 = 4095;

/// The most heap that one thread needs for its delta indexes, compressors and small caches.
const THREAD_TABLES: u64 = 44 << 20;

/// How many of the largest objects one thread may hold at once, its caches included.
const OBJECTS_HELD: u64 = 10;

/// Objects up to this size stay on the heap however little memory is allowed.
const ALWAYS_ON_HEAP: u64 = 2 << 20;

/// How to pack. The result depends on `format`, `full`, `effort` and `depth` only.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PackOptions {
    /// Convert the store to this kind of pack, and keep to it from now on.
    /// The default, `None`, keeps to the last choice.
    pub format: Option<PackFormat>,
    /// Recompute every delta and leave one pack, rather than pack only what is new.
    pub full: bool,
    /// From 1 (fastest) to 9 (smallest). The default is 5.
    pub effort: u8,
    /// The most deltas between an object and a whole one, up to 4,095. The default is 50.
    /// Dense packs bound the cost of a read instead, and heed only a depth of 0.
    pub depth: u32,
    /// Threads to use. The default, 0, means one for each core.
    pub threads: usize,
    /// Bytes of heap for objects and tables. The default is 1 GiB, and under 64 MiB counts as that.
    pub memory: u64,
    /// How long forgotten versions stay in a store, so that they can be brought back. The default
    /// is seven days. For a bucket, see [`RemoteOptions::grace`](crate::RemoteOptions::grace).
    pub grace: Duration,
    /// Give each pack this many percent of parity, from 0 to 100, and keep to that from now on.
    /// The default, `None`, keeps to the last choice. Until one is made, dense packs and the packs
    /// of a bucket get 2%. Only [`Store::pack`](crate::Store::pack) and
    /// [`Remote::pack`](crate::Remote::pack) heed this.
    pub parity: Option<u8>,
    /// Receives the progress of each stage.
    pub progress: Progress,
    /// The [feature bits](crate::codec::features) that the pack may set. A bucket that older
    /// releases share allows only those that they know.
    pub(crate) features: u32,
}

impl Default for PackOptions {
    fn default() -> Self {
        let progress = Progress::default();
        PackOptions {
            format: None,
            full: false,
            effort: 5,
            depth: 50,
            threads: 0,
            memory: 1 << 30,
            grace: Duration::from_secs(7 * 24 * 3600),
            parity: None,
            progress,
            features: u32::MAX,
        }
    }
}

/// How [`PackOptions::memory`] is shared out.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub threads: usize,
    /// The largest object that a thread holds on the heap. Larger ones go through a file.
    pub heap_limit: usize,
}

impl PackOptions {
    /// The threads that were asked for, or as many as fit in the memory.
    pub(super) fn budget(&self) -> Budget {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let wanted = if self.threads == 0 { cores() } else { self.threads };
        let fitting = self.memory / (THREAD_TABLES + OBJECTS_HELD * ALWAYS_ON_HEAP);
        let threads = fitting.clamp(1, wanted.min(1024) as u64);
        let share = (self.memory / threads).saturating_sub(THREAD_TABLES) / OBJECTS_HELD;
        let heap_limit = share.clamp(ALWAYS_ON_HEAP, HEAP_LIMIT as u64) as usize;
        Budget { threads: threads as usize, heap_limit }
    }

    /// Whether the pack may set all these feature bits.
    pub(super) fn allows(&self, features: u32) -> bool {
        features & !self.features == 0
    }

    /// What the threads leave of the memory when each takes its full share.
    pub(super) fn spare_memory(&self) -> u64 {
        let Budget { threads, heap_limit } = self.budget();
        let share = THREAD_TABLES + OBJECTS_HELD * heap_limit as u64;
        self.memory.saturating_sub(threads as u64 * share)
    }

    pub(super) fn check(&self) -> Result<()> {
        let (cause, hint) = if !(1..=9).contains(&self.effort) {
            (format!("there is no effort {}", self.effort), "choose one from 1 to 9")
        } else if self.depth > MAX_DEPTH {
            (format!("a depth of {} is too great", self.depth), "choose one up to 4095")
        } else {
            return Ok(());
        };
        Err(Error::invalid(cause, hint))
    }
}

/// The settings that one `--effort` stands for. Each trades time for size.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// How many of the objects just before a target are tried as its base, besides those that
    /// history suggests.
    pub window: usize,
    /// How many earlier versions are tried from each of the two memories in `plan::recall`.
    pub recalled: usize,
    /// How many objects with similar content, under any name, are tried as a base.
    pub similar: usize,
    pub doubt: Doubt,
    /// How many more times the depth limit is planned, with the skips of each plan measured: see
    /// `plan::skips`.
    pub skip_rounds: usize,
    /// The least weight of a run of objects that one thread plans. In a longer run more earlier
    /// versions can be recalled, but the work is shared less evenly.
    pub run_weight: u64,
    pub thoroughness: Thoroughness,
    /// How many other prices for a literal are tried when a delta is written: see `retry`.
    pub prices: usize,
    /// How many bytes may be compressed in all while trying single changes to one small delta.
    pub polish: usize,
    /// The DEFLATE level.
    pub level: Level,
    /// The level for streams of many megabytes, which would otherwise take most of the time.
    pub bulk_level: Level,
    /// Whether most deltas are accepted without compressing the whole object to compare, and tiny
    /// ones are not compressed at all.
    pub hasty: bool,
    /// Whether `bulk_level` is also used for shorter streams on which `level` would gain little.
    pub thrifty: bool,
    /// Whether a large delta that saves only a little is passed over, to keep reads quick.
    pub avoids_heavy_deltas: bool,
}

/// How readily the planner looks for a better base once it has found one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Doubt {
    /// The search ends at a delta that is estimated at no more than this many bytes.
    pub good_enough: u64,
    /// `(bytes, n)`: a delta over that many bytes, and over one `n`th of the whole object, is
    /// searched further even if it saves much. Its new text may be in another file or in a distant
    /// version.
    pub large_change: (u64, u64),
    /// A base under another name must save one part in this many.
    pub least_gain: u64,
    /// An earlier version is tried if it has over one in this many of the substrings that the base
    /// lacks.
    pub least_votes: usize,
    /// Sketches get this many times the usual number of hashes, to find smaller shared parts.
    pub fineness: usize,
}

impl Doubt {
    /// 36 bytes is about the delta of a tree in which one id has changed, which no base betters.
    const LITTLE: Doubt = Doubt {
        good_enough: 36,
        large_change: (u64::MAX, 1),
        least_gain: 16,
        least_votes: 12,
        fineness: 1,
    };
    const SOME: Doubt = Doubt { large_change: (1000, 16), ..Doubt::LITTLE };
    const MUCH: Doubt = Doubt {
        good_enough: 20,
        large_change: (200, 200),
        least_gain: 100,
        least_votes: 40,
        fineness: 4,
    };
}

impl Effort {
    /// The settings for a dense pack. A copy costs less there, so the middle efforts look harder
    /// for copies.
    pub(super) fn dense(effort: u8) -> Effort {
        let (chain, positions_per_byte) = match effort {
            4 => (8, 96),
            5 => (16, 192),
            _ => return Effort::new(effort),
        };
        let thoroughness = Thoroughness { chain, positions_per_byte, exhaustive: false };
        Effort { similar: 2, thoroughness, ..Effort::new(effort) }
    }

    /// The DEFLATE level by which alternatives are ranked: a quick one, or one `close` to the
    /// effort's own.
    pub(super) fn ranking_level(&self, close: bool) -> Level {
        Level::new(self.level.get().min(if close { 10 } else { 4 })).unwrap_or(Level::FASTEST)
    }

    pub(super) fn new(effort: u8) -> Effort {
        let (window, recalled, similar, chain, positions_per_byte, prices, level, bulk_level) =
            match effort {
                ..=1 => (0, 0, 0, 1, 0, 0, 1, 1),
                2 => (0, 0, 1, 2, 16, 0, 6, 4),
                3 => (0, 1, 1, 4, 32, 0, 7, 6),
                4 => (0, 1, 1, 4, 48, 0, 9, 6),
                5 => (0, 1, 1, 4, 64, 0, 10, 7),
                6 => (1, 2, 4, 24, 512, 2, 10, 9),
                7 => (3, 4, 6, 32, 1024, 2, 11, 10),
                8 => (8, 6, 10, 64, 2048, 3, 11, 11),
                9.. => (12, 12, 16, 128, 1 << 20, 6, 12, 12),
            };
        let (skip_rounds, polish) = match effort {
            ..=6 => (0, 0),
            7 => (3, 0),
            8 => (8, 6 << 10),
            9.. => (40, 20 << 10),
        };
        let known = |level| Level::new(level).unwrap_or(Level::BEST);
        Effort {
            window,
            recalled,
            similar,
            doubt: match effort {
                ..=5 => Doubt::LITTLE,
                6..=8 => Doubt::SOME,
                9.. => Doubt::MUCH,
            },
            skip_rounds,
            run_weight: 8 << 20 << (effort.clamp(6, 9) - 6),
            thoroughness: Thoroughness { chain, positions_per_byte, exhaustive: effort >= 9 },
            prices,
            polish,
            level: if effort >= 9 { Level::UTMOST } else { known(level) },
            bulk_level: known(bulk_level),
            hasty: effort <= 1,
            thrifty: effort == 5,
            avoids_heavy_deltas: effort == 5,
        }
    }
}
