//! Finds the parts of a large base that a window of the target came from.
//!
//! The numbers in a row have changed, so the row is known by *fingerprints* that may have survived:
//! of its text without the numbers, of its first few fields, and of all of it. A sample of the base's
//! fingerprints is indexed. Those of the window then vote for *chunks* of the base.

use std::ops::Range;

use memchr::memmem;

use super::number::Number;
use super::tokens::hash;

/// A row has a fingerprint for each count of leading fields up to this, and two more.
const FIELDS: usize = 4;
const KINDS: usize = FIELDS + 2;

/// The unit in which the base is voted for. Smaller chunks leave less of the base to search in
/// vain, and need more fingerprints.
const CHUNK: usize = 32 << 10;
/// The most chunks that one window takes.
const MOST_CHUNKS: usize = 64;
/// A chunk is taken if it has one in this many of the votes of the best.
const QUORUM: usize = 4;
/// The sample has about one row for this many bytes of the base, as far as the table has room.
const SAMPLE_SPACING: usize = 1 << 10;
/// The most slots of a table, at 8 bytes each.
const MOST_SLOTS: usize = 1 << 22;
/// A row is cut at this length if no separator ends it sooner.
const LONGEST_ROW: usize = 4 << 10;

/// Where the row that holds the byte `at` ends.
pub(super) fn row_end(text: &[u8], at: usize, separator: &[u8]) -> usize {
    let (at, limit) = (at.min(text.len()), text.len().min(at + LONGEST_ROW));
    let found = match separator {
        [] => None,
        &[byte] => memchr::memchr(byte, &text[at..limit]),
        _ => memmem::find(&text[at..limit], separator),
    };
    found.map_or(limit, |found| at + found + separator.len())
}

/// The rows of a text, in order.
pub(super) fn rows<'a>(
    text: &'a [u8],
    separator: &'a [u8],
) -> impl Iterator<Item = Range<usize>> + 'a {
    let row = |start: usize| (start < text.len()).then(|| start..row_end(text, start, separator));
    std::iter::successors(row(0), move |last| row(last.end))
}

/// The fingerprints of a row, the most telling first: of its text, then of ever fewer fields. The
/// last is of all its bytes, which finds it only if it has not changed, but needs no key.
fn fingerprints(row: &[u8]) -> [Option<u64>; KINDS] {
    let mix = |state: u64, bytes: &[u8]| state.rotate_left(5).wrapping_mul(31) ^ hash(bytes);
    let (mut text, mut from) = (0, 0);
    while let Some((place, _)) = Number::find(row, from) {
        (text, from) = (mix(text, &row[from..place.start]), place.end);
    }
    let mut all = [None; KINDS];
    all[0] = Some(mix(text, &row[from..]));
    let ends = (0..row.len()).filter(|&at| matches!(row[at], b',' | b';' | b'\t' | b'|'));
    let of_fields = all[1..=FIELDS].iter_mut().rev();
    of_fields.zip(ends).for_each(|(own, end)| *own = Some(hash(&row[..=end])));
    all[KINDS - 1] = Some(hash(row));
    all
}

/// Finds the one row of the base that has a fingerprint. It holds one fingerprint in `rate`.
struct Table {
    /// Part of a fingerprint above a row's offset, or 0 for an empty slot.
    slots: Vec<u64>,
    rate: u64,
}

/// The bits of a slot that hold the offset plus 1. All are set if several rows share the slot.
const OFFSET: u64 = (1 << 40) - 1;

impl Table {
    /// A table of about `count` rows' `entries`, or of a sample of them if `rate` is over 1 or
    /// they would not fit.
    fn new(count: usize, rate: usize, entries: impl Iterator<Item = (u64, usize)>) -> Table {
        let rate = rate.max(count.div_ceil(MOST_SLOTS / 4 * 3)).next_power_of_two();
        let len = (2 * count / rate).next_power_of_two().clamp(64, MOST_SLOTS);
        let (mut table, mut room) = (Table { slots: vec![0; len], rate: rate as u64 }, len / 8 * 7);
        for (key, offset) in entries {
            let Some(at) = table.slot(key) else { continue };
            if table.slots[at] != 0 {
                table.slots[at] |= OFFSET;
            } else if room > 0 {
                (table.slots[at], room) = (key & !OFFSET | (offset as u64 + 1), room - 1);
            }
        }
        table
    }

    /// The slot that has a fingerprint or would get it, unless it is outside the sample.
    #[inline]
    fn slot(&self, key: u64) -> Option<usize> {
        if key >> 22 & (self.rate - 1) != 0 {
            return None;
        }
        let slots = (key as usize..).map(|at| at & (self.slots.len() - 1));
        slots.into_iter().find(|&at| self.slots[at] == 0 || (self.slots[at] ^ key) & !OFFSET == 0)
    }

    fn offset(&self, slot: usize) -> Option<usize> {
        Some(self.slots[slot] & OFFSET)
            .filter(|&it| it != 0 && it != OFFSET)
            .map(|it| it as usize - 1)
    }
}

/// An index of one base.
pub(super) struct Locator<'a> {
    base: &'a [u8],
    pub separator: &'static [u8],
    row_count: usize,
    sample: Table,
    /// Every row by one kind of fingerprint. It is made only if the rows turn out to be shuffled.
    every_row: Option<(usize, Table)>,
}

impl<'a> Locator<'a> {
    pub(super) fn new(base: &'a [u8]) -> Self {
        let separator = super::tokens::separator(base);
        let row_count = rows(base, separator).count();
        let entries = rows(base, separator).flat_map(|row| {
            fingerprints(&base[row.clone()]).into_iter().flatten().map(move |key| (key, row.start))
        });
        let rate = row_count * SAMPLE_SPACING / base.len().max(1) / 2;
        let sample = Table::new(KINDS * row_count, rate, entries);
        Locator { base, separator, row_count, sample, every_row: None }
    }

    /// The stretches of the base in which to look for the rows of `window`. They start at `place`,
    /// where the rows would be if none had moved, unless the rows are shuffled.
    pub(super) fn extents(&mut self, window: &[u8], place: usize) -> Vec<Range<usize>> {
        let (kind, mut found, sampled) = self.vote(window);
        found.sort_unstable();
        let votes = found.chunk_by(|a, b| a / CHUNK == b / CHUNK);
        let best = votes.clone().map(<[usize]>::len).max().unwrap_or(0);
        let mut chunks: Vec<_> = votes.filter(|votes| votes.len() * QUORUM >= best).collect();
        if chunks.len() > MOST_CHUNKS && found.len() * 2 > sampled {
            return self.single_rows(window, kind);
        }
        // Numbers that agree by chance give a few votes to chunks all over the base.
        chunks.retain(|votes| votes.len() > 1);
        chunks.sort_by_key(|votes| std::cmp::Reverse(votes.len()));

        let boundary = |at: usize| if at == 0 { 0 } else { row_end(self.base, at, self.separator) };
        // A moved stretch may begin and end in chunks that had too few votes, so those are added.
        let around = |votes: &&[usize]| {
            let chunk = votes[0] / CHUNK;
            boundary(chunk.saturating_sub(1) * CHUNK)..boundary((chunk + 2) * CHUNK)
        };
        let mut extents = Vec::from_iter(chunks.iter().take(MOST_CHUNKS).map(around));
        extents.push(place..boundary(place + window.len() + window.len() / 16));
        starting_at(place, extents)
    }

    /// The kind of fingerprint that finds the window's rows best, the offsets of the rows that it
    /// finds in the sample, and the number that it would find if every row were there.
    fn vote(&self, window: &[u8]) -> (usize, Vec<usize>, usize) {
        let mut kinds: [(Vec<usize>, usize); KINDS] = Default::default();
        for row in rows(window, self.separator) {
            for ((found, sampled), key) in kinds.iter_mut().zip(fingerprints(&window[row])) {
                if let Some(slot) = key.and_then(|key| self.sample.slot(key)) {
                    *sampled += 1;
                    found.extend(self.sample.offset(slot));
                }
            }
        }
        let most = kinds.iter().map(|(found, _)| found.len()).max().unwrap_or(0);
        let kind = kinds.iter().position(|(found, _)| 4 * found.len() >= 3 * most).unwrap_or(0);
        let (found, sampled) = std::mem::take(&mut kinds[kind]);
        (kind, found, sampled)
    }

    /// The row of the base for each row of `window` that a fingerprint of this `kind` finds.
    fn single_rows(&mut self, window: &[u8], kind: usize) -> Vec<Range<usize>> {
        let (base, separator) = (self.base, self.separator);
        let (kind, table) = self.every_row.get_or_insert_with(|| {
            let entry =
                |row: Range<usize>| Some((fingerprints(&base[row.clone()])[kind]?, row.start));
            (kind, Table::new(self.row_count, 1, rows(base, separator).filter_map(entry)))
        });
        let find = |row| table.offset(table.slot(fingerprints(&window[row])[*kind]?)?);
        let starts = rows(window, separator).filter_map(find);
        starts.map(|start| start..row_end(base, start, separator)).collect()
    }
}

/// Joins the `extents` that touch. Those from `place` on come first, and then those before it.
fn starting_at(place: usize, mut extents: Vec<Range<usize>>) -> Vec<Range<usize>> {
    extents.sort_by_key(|extent| extent.start);
    extents.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    let after = extents.iter().map(|extent| extent.start.max(place)..extent.end);
    let before = extents.iter().map(|extent| extent.start..extent.end.min(place));
    after.chain(before).filter(|extent| !extent.is_empty()).collect()
}
