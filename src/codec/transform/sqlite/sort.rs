//! Sorts the entries of an index by their keys, in bounded memory.
//!
//! Entries are sorted a *run* at a time. If they do not fit in one, the runs go to a temporary
//! file and are merged. Entries with equal keys keep their order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use super::super::recipe::put_string;
use super::super::space::{Outcome, Space};
use super::super::spill::Spill;
use crate::codec::Parsed;
use crate::codec::varint::Cursor;

/// The bytes that an entry of a run takes besides its key and itself.
const OVERHEAD: usize = 24;
/// The most bytes in a run, however much heap there is, so that its offsets fit in 32 bits.
const LONGEST_RUN: usize = 1 << 30;

pub(super) struct Sorter<'s> {
    /// The keys and the entries of this run, each back to back. The caller appends to them.
    pub keys: Vec<u8>,
    pub entries: Vec<u8>,
    /// Where each key and each entry starts, and where the last end.
    ends: Vec<[u32; 2]>,
    run_bytes: usize,
    /// The earlier runs, as strings of a key and an entry in turn, and where each run ends.
    runs: Spill<'s>,
    run_ends: Vec<usize>,
}

impl<'s> Sorter<'s> {
    pub(super) fn new(space: &'s dyn Space) -> Self {
        let (keys, entries, run_ends) = Default::default();
        let (run_bytes, runs) =
            (space.heap_limit().min(LONGEST_RUN), Spill::new(space, usize::MAX));
        Sorter { keys, entries, ends: vec![[0; 2]], run_bytes, runs, run_ends }
    }

    /// Takes what has been appended since the last call as one key and its entry.
    #[inline]
    pub(super) fn add(&mut self) {
        self.ends.push([self.keys.len() as u32, self.entries.len() as u32]);
        if self.keys.len() + self.entries.len() + OVERHEAD * self.ends.len() > self.run_bytes {
            self.end_run();
        }
    }

    fn end_run(&mut self) {
        for [key, entry] in sorted([&self.keys, &self.entries], &self.ends) {
            put_string(&mut self.runs, key);
            put_string(&mut self.runs, entry);
            self.runs.settle();
        }
        self.run_ends.push(self.runs.total());
        self.keys.clear();
        self.entries.clear();
        self.ends.truncate(1);
    }

    /// Appends all the entries to `out`, in order.
    pub(super) fn finish(mut self, out: &mut Spill<'_>) -> Outcome<()> {
        if self.run_ends.is_empty() {
            sorted([&self.keys, &self.entries], &self.ends).for_each(|[_, entry]| out.put(entry));
            return Ok(());
        }
        self.end_run();
        let (all, mut start) = (self.runs.finish()?, 0);
        let run = |&end: &usize| Cursor::new(&all[std::mem::replace(&mut start, end)..end]);
        let mut runs = Vec::from_iter(self.run_ends.iter().map(run));
        let mut heads = BinaryHeap::new();
        for (number, run) in runs.iter_mut().enumerate().filter(|(_, run)| !run.rest().is_empty()) {
            heads.push(Reverse((take(run)?, number)));
        }
        while let Some(mut head) = heads.peek_mut() {
            let Reverse((key, number)) = &mut *head;
            let run = &mut runs[*number];
            out.put(take(run)?);
            match run.rest() {
                [] => drop(PeekMut::pop(head)),
                _ => *key = take(run)?,
            }
        }
        Ok(())
    }
}

#[inline]
fn take<'a>(run: &mut Cursor<'a>) -> Parsed<&'a [u8]> {
    let len = run.up_to(usize::MAX)?;
    run.take(len)
}

/// The keys and entries of one run, in order.
fn sorted<'a>(both: [&'a [u8]; 2], ends: &'a [[u32; 2]]) -> impl Iterator<Item = [&'a [u8]; 2]> {
    let span = move |row: u32, of: usize| {
        &both[of][ends[row as usize][of] as usize..ends[row as usize + 1][of] as usize]
    };
    let mut rows: Vec<u128> = (0..ends.len() as u128 - 1).collect();
    sort(&mut rows, 0, &|row| span(row, 0));
    rows.into_iter().map(move |row| [0, 1].map(|of| span(row as u32, of)))
}

/// Sorts rows whose keys agree in their first `depth` bytes. Rows with equal keys are ordered by
/// their number.
///
/// A row's number is its lowest 32 bits. The next 12 bytes of its key are put above those, so that
/// most of the work is sorting integers.
fn sort<'k>(rows: &mut [u128], depth: usize, key: &impl Fn(u32) -> &'k [u8]) {
    const WIDTH: usize = 12;
    if depth >= 8 * WIDTH {
        return rows.sort_unstable_by_key(|&row| (key(row as u32), row as u32));
    }
    for row in rows.iter_mut() {
        let rest = key(*row as u32).get(depth..).unwrap_or_default();
        let (mut bytes, len) = ([0; 16], rest.len().min(WIDTH));
        bytes[..len].copy_from_slice(&rest[..len]);
        *row = u128::from_be_bytes(bytes) | u128::from(*row as u32);
    }
    rows.sort_unstable();
    for same in rows.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|same| same.len() > 1) {
        let len = key(same[0] as u32).len();
        if len > depth + WIDTH || same.iter().any(|&row| key(row as u32).len() != len) {
            sort(same, depth + WIDTH, key);
        }
    }
}
