//! Follows rows back through the versions, and writes each run down once its start is known.
//!
//! Only the runs that reach the version in hand are in memory. The others are in a spool, with the
//! latest start first, so reading that from its end gives the oldest first:
//!
//! ```text
//! run = row, first (8), last (8), from (8), to (8), length of the row (8)
//! ```

use std::cmp::Reverse;

use foldhash::HashMap;

use super::encode::{self, Row};
use super::{Run, Version};
use crate::disk::{Content, Scratch, Spool};
use crate::error::Result;

/// Most bytes of finished runs on the heap. A larger table pays for a trip through a file.
const HEAP_LIMIT: usize = 4 << 20;

/// Stands for the end of a run that is current.
const NEVER: i64 = i64::MIN;

/// A run whose start has not been reached.
#[derive(Clone, Copy)]
struct OpenRun {
    last: u64,
    to: i64,
    /// The row's place in the earliest version so far that has it.
    place: usize,
}

/// The runs of one row. Where there is no key, a version may hold the same row many times.
struct Copies {
    runs: Vec<OpenRun>,
    /// How many of them the version in hand has.
    seen: usize,
}

pub(super) struct OpenRuns {
    open: HashMap<Row, Copies>,
    /// The version after the one in hand, apart from any that were skipped.
    later: Option<Version>,
    spool: Spool,
    finished: u64,
}

impl OpenRuns {
    pub(super) fn new(scratch: Scratch<'_>) -> OpenRuns {
        let spool = Spool::new(scratch.dir, HEAP_LIMIT);
        OpenRuns { open: HashMap::default(), later: None, spool, finished: 0 }
    }

    /// Goes back to an earlier version, which has these rows.
    pub(super) fn step_back(&mut self, version: Version, rows: Vec<Row>) -> Result<()> {
        let to = self.later.map_or(NEVER, |later| later.time);
        for (place, row) in rows.into_iter().enumerate() {
            let has_key = !row.key().is_empty();
            let one = || Copies { runs: Vec::with_capacity(1), seen: 0 };
            let copies = self.open.entry(row).or_insert_with(one);
            match copies.runs.get_mut(copies.seen) {
                // The same key with the same values is the same record, however often it is listed.
                _ if has_key && copies.seen > 0 => continue,
                Some(run) => run.place = place,
                None => copies.runs.push(OpenRun { last: version.number, to, place }),
            }
            copies.seen += 1;
        }
        self.finish_unseen()?;
        self.later = Some(version);
        Ok(())
    }

    /// The runs that the version in hand lacks started with the later one.
    fn finish_unseen(&mut self) -> Result<()> {
        let mut started = Vec::new();
        self.open.retain(|row, copies| {
            let seen = std::mem::take(&mut copies.seen);
            started.extend(copies.runs.drain(seen..).map(|run| (run, row.clone())));
            seen > 0
        });
        let Some(first) = self.later else { return Ok(()) };
        started.sort_unstable_by_key(|(run, _)| Reverse(run.place));
        for (run, Row { bytes, .. }) in started {
            let words =
                [first.number, run.last, first.time as u64, run.to as u64, bytes.len() as u64];
            self.spool.append(&bytes)?;
            self.spool.append(words.map(u64::to_le_bytes).as_flattened())?;
            self.finished += 1;
        }
        Ok(())
    }

    /// The number of runs, and the spool that [`read`] takes.
    pub(super) fn finish(mut self) -> Result<(u64, Content)> {
        self.finish_unseen()?;
        Ok((self.finished, self.spool.finish()?))
    }
}

/// The runs in a spool, each with so many columns.
pub(super) fn read(mut spooled: &[u8], columns: usize) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || {
        let mut word = || {
            let (rest, word) = spooled.split_last_chunk()?;
            spooled = rest;
            Some(u64::from_le_bytes(*word))
        };
        let (len, to, from, last, first) =
            (word()?, word()? as i64, word()? as i64, word()?, word()?);
        let row = spooled.split_off(spooled.len() - len as usize..)?;
        let mut values = vec![None; columns];
        encode::decode(row).for_each(|(column, value)| values[column] = Some(value));
        Some(Run { first, last, from, to: (to != NEVER).then_some(to), values })
    })
}
