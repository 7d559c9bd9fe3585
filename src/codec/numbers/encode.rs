//! Makes a numeric delta: lines up two versions, and turns each run into operations.

use std::ops::Range;

use super::align::{Aligner, Run};
use super::column::{self, Change};
use super::differences::{self, Cell};
use super::streams::{STREAMS, StreamWriter};
use super::tokens::{self, MAX_TOKENS, Tokens};
use super::{MAX_SIZE, Operation, apply};
use crate::codec::compare::{common_prefix, common_suffix};
use crate::codec::varint;

/// A row of up to this many tokens is rewritten whole if any of its numbers changes.
const SHORT_ROW: usize = 160;
/// Outside short rows, a rewrite ends after this many unchanged tokens. Copying them costs less
/// than a code for each.
const CALM: usize = 12;
/// The fewest bytes worth copying at the edge of an insert.
const SHORTEST_COPY: usize = 8;

/// Makes numeric deltas, and keeps its tables between them.
#[derive(Default)]
pub(crate) struct Encoder {
    base: Tokens,
    target: Tokens,
    aligner: Aligner,
    check: Vec<u8>,
}

impl Encoder {
    /// Makes the streams of a numeric delta, or returns `None` if either version is too large. The
    /// delta is applied and compared with the target before it is returned.
    pub(crate) fn encode(&mut self, base: &[u8], target: &[u8]) -> Option<[Vec<u8>; STREAMS]> {
        let separator = tokens::separator(base);
        let is_small = base.len().max(target.len()) <= MAX_SIZE;
        let fill = |tokens: &mut Tokens, text| tokens.fill(text, separator, MAX_TOKENS);
        if !(is_small && fill(&mut self.base, base) && fill(&mut self.target, target)) {
            return None;
        }
        self.encode_tokens(base, target, separator).map(|(delta, _)| delta)
    }

    /// The delta of one window, and where in `base` the last text that it uses ends.
    pub(super) fn encode_window(
        &mut self,
        base: &[u8],
        target: &[u8],
        separator: &[u8],
    ) -> ([Vec<u8>; STREAMS], Option<usize>) {
        self.base.fill(base, separator, usize::MAX);
        self.target.fill(target, separator, usize::MAX);
        self.encode_tokens(base, target, separator).unwrap_or_else(|| {
            let mut writer = StreamWriter::new(b"");
            writer.insert(target);
            (writer.finish(), None)
        })
    }

    /// As [`Encoder::encode_window`], once both versions are cut into tokens.
    fn encode_tokens(
        &mut self,
        base: &[u8],
        target: &[u8],
        separator: &[u8],
    ) -> Option<([Vec<u8>; STREAMS], Option<usize>)> {
        let mut script = Script {
            base,
            target,
            old: &self.base,
            new: &self.target,
            steps: Vec::new(),
            cells: Vec::new(),
            at: 0,
            written: 0,
        };
        self.aligner
            .align(&self.base, &self.target)
            .into_iter()
            .for_each(|run| script.add_run(run));
        let reached = (script.written > 0).then_some(script.at);
        script.bridge(target.len(), base.len());
        let encoded = script.write(separator);
        // Tokens are matched by their hashes, and a collision would give a wrong delta.
        let applied =
            apply(base, encoded.each_ref().map(|it| &it[..]), target.len(), &mut self.check);
        let is_exact = applied.is_ok() && self.check == target;
        debug_assert!(is_exact, "a numeric delta does not give its target: {applied:?}");
        is_exact.then_some((encoded, reached))
    }
}

/// An operation that may yet be joined to the next.
enum Step {
    /// Inserts these bytes of the target.
    Insert(Range<usize>),
    /// Copies these bytes of the base.
    Copy(Range<usize>),
    /// Rewrites these `bytes` of the base, which hold this many `cells`. `rows` is the number of
    /// whole rows that they are, or 0 if they are not whole rows.
    Rewrite { bytes: Range<usize>, cells: usize, rows: usize },
}

/// The steps of one delta, as they are gathered.
struct Script<'a> {
    base: &'a [u8],
    target: &'a [u8],
    old: &'a Tokens,
    new: &'a Tokens,
    steps: Vec<Step>,
    cells: Vec<Cell>,
    /// How far the steps have come, in the base and in the target.
    at: usize,
    written: usize,
}

impl Script<'_> {
    /// Adds the steps for a run of tokens whose text is the same in both versions: rewrites where
    /// numbers differ, and copies in between.
    fn add_run(&mut self, Run { target, from }: Run) {
        let (old, new) = (&self.old.list[from..][..target.len()], &self.new.list[target.clone()]);
        let differs = |at: &usize| !old[*at].is_same(&new[*at]);
        let bytes = |tokens: Range<usize>| {
            self.old.start(from + tokens.start)..self.old.start(from + tokens.end)
        };
        let all = bytes(0..old.len());
        // A very short run is not worth a seek to another part of the base. Its text is inserted
        // instead.
        let jumps = all.start.wrapping_sub(self.at) > 256;
        if jumps && all.len() < SHORTEST_COPY {
            return;
        }
        self.bridge(self.new.start(target.start), all.start);
        let mut done = 0;
        while let Some(first) = (done..old.len()).find(differs) {
            let row = self.short_row(from + done..from + old.len(), from + first);
            let tokens = match &row {
                Some(row) => row.start - from..row.end - from,
                None => first..self.last_of_stretch(from, old.len(), first, differs) + 1,
            };
            self.copy(self.old.start(from + done)..self.old.start(from + tokens.start));
            self.rewrite(
                from + tokens.start..from + tokens.end,
                target.start + tokens.start,
                row.is_some(),
            );
            done = tokens.end;
        }
        self.copy(self.old.start(from + done)..all.end);
        (self.at, self.written) = (all.end, self.new.start(target.end));
    }

    /// The last changed token that is rewritten along with the `first`, outside short rows. The
    /// stretch ends at a calm part, or where the next change is in a short row of its own. Tokens
    /// count from the start of a run, which has `len` of them and starts at `from` in the base.
    fn last_of_stretch(
        &self,
        from: usize,
        len: usize,
        first: usize,
        differs: impl Fn(&usize) -> bool + Copy,
    ) -> usize {
        let (old, mut last) = (&self.old.list[from..], first);
        while let Some(next) = (last + 1..len.min(last + CALM)).find(differs)
            && (old[next].row == old[last].row
                || self.short_row(from + last + 1..from + len, from + next).is_none())
        {
            last = next;
        }
        last
    }

    /// The tokens of the base's row that holds `token`, if the row is short and is `within` a range.
    fn short_row(&self, within: Range<usize>, token: usize) -> Option<Range<usize>> {
        let starts_row = |at: &usize| self.old.row_at(*at).is_some();
        let start = (within.start..=token).rev().take(SHORT_ROW).find(starts_row)?;
        Some(start..(token + 1..=within.end.min(start + SHORT_ROW)).find(starts_row)?)
    }

    /// Covers the gap in the target up to `end`, where a run starts that is at `next` in the base.
    /// Edited text often starts and ends as it did before, so those parts are copied and the middle
    /// is inserted.
    fn bridge(&mut self, end: usize, next: usize) {
        let worthwhile = |len: usize| if len >= SHORTEST_COPY { len } else { 0 };
        let gap = &self.target[self.written..end];
        let prefix = worthwhile(common_prefix(&self.base[self.at..], gap));
        let suffix = worthwhile(common_suffix(&self.base[..next], &gap[prefix..]));
        self.copy(self.at..self.at + prefix);
        if prefix + suffix < gap.len() {
            self.steps.push(Step::Insert(self.written + prefix..end - suffix));
        }
        self.copy(next - suffix..next);
    }

    fn copy(&mut self, bytes: Range<usize>) {
        match self.steps.last_mut() {
            _ if bytes.is_empty() => {}
            Some(Step::Copy(last)) if last.end == bytes.start => last.end = bytes.end,
            _ => self.steps.push(Step::Copy(bytes)),
        }
    }

    /// Rewrites some `tokens` of the base as those of the target from `first` on.
    fn rewrite(&mut self, tokens: Range<usize>, first: usize, is_row: bool) {
        let bytes = self.old.start(tokens.start)..self.old.start(tokens.end);
        let (before, mut from, mut column) = (self.cells.len(), bytes.start, 0);
        for (at, partner) in tokens.zip(&self.new.list[first..]) {
            let token = &self.old.list[at];
            if let Some((old, new)) = token.number().zip(partner.number()) {
                let gap = &self.base[from..token.text().end];
                column = if is_row { column::by_place(column, gap) } else { column::by_label(gap) };
                let is_first = self.cells.len() == before;
                self.cells.push(Cell { change: Change { old, new }, column, is_first });
                from = self.old.start(at + 1);
            }
        }
        let added = self.cells.len() - before;
        match self.steps.last_mut() {
            Some(Step::Rewrite { bytes: last, cells, rows })
                if is_row && *rows > 0 && last.end == bytes.start =>
            {
                (last.end, *cells, *rows) = (bytes.end, *cells + added, *rows + 1);
            }
            _ => self.steps.push(Step::Rewrite { bytes, cells: added, rows: is_row.into() }),
        }
    }

    /// Turns the steps into streams. A seek or a copy that ends at the start of a row is counted in
    /// rows, which gives smaller numbers than bytes do.
    fn write(self, separator: &[u8]) -> [Vec<u8>; STREAMS] {
        let starts = &self.old.row_starts;
        // A reader has to find every row before it can count in rows. That is not worth its time
        // for only a few operations.
        let has_rows = self.steps.len() * 256 >= starts.len()
            || self.steps.iter().any(|step| matches!(step, Step::Rewrite { rows: 1.., .. }));
        let row_of = |at: usize| starts.partition_point(|&start| start as usize <= at) - 1;
        let row_at =
            |at: usize| Some(row_of(at)).filter(|&row| has_rows && starts[row] as usize == at);
        let mut writer = StreamWriter::new(if has_rows { separator } else { b"" });
        let (mut coded, mut at) = (differences::code(&self.cells).into_iter(), 0);
        for step in &self.steps {
            let bytes = match step {
                Step::Insert(bytes) => {
                    writer.insert(&self.target[bytes.clone()]);
                    continue;
                }
                Step::Copy(bytes) | Step::Rewrite { bytes, .. } => bytes,
            };
            match row_at(bytes.start) {
                _ if bytes.start == at => {}
                Some(row) => writer
                    .operation(Operation::SeekRows, varint::step(row_of(at) as u64, row as u64)),
                None => {
                    writer.operation(Operation::Seek, varint::step(at as u64, bytes.start as u64))
                }
            }
            at = bytes.end;
            if let &Step::Rewrite { cells, rows, .. } = step {
                let (operation, count) = if rows > 0 {
                    (Operation::RewriteRows, rows)
                } else {
                    (Operation::Rewrite, cells)
                };
                writer.operation(operation, count as u64);
                coded
                    .by_ref()
                    .take(cells)
                    .flat_map(|cell| cell.codes())
                    .for_each(|code| writer.code(code));
            } else if let Some(row) = row_at(bytes.end) {
                writer.operation(Operation::CopyRows, (row - row_of(bytes.start)) as u64);
            } else {
                writer.operation(Operation::Copy, bytes.len() as u64);
            }
        }
        writer.finish()
    }
}
