//! Carries out a numeric delta.

use std::ops::Range;

use super::column::{self, COLUMNS, Change, Setting, Style};
use super::number::Number;
use super::streams::{DIFFERENCE, SETTING, STREAMS, StreamReader, UNCHANGED};
use super::{MAX_SIZE, Operation, row_starts};
use crate::codec::{Error, Parsed, require, varint};

const OUTSIDE: Error = Error::Invalid("a delta reaches outside its base");

/// Replaces `out` with what a `delta` makes of `base`, which must be `size` bytes.
pub(crate) fn apply(
    base: &[u8],
    delta: [&[u8]; STREAMS],
    size: usize,
    out: &mut Vec<u8>,
) -> Parsed<()> {
    require(base.len().max(size) <= MAX_SIZE, "a numeric delta is too large")?;
    out.clear();
    out.reserve(size + 64);
    let input = StreamReader::new(delta)?;
    let starts = row_starts(base, input.separator);
    let columns = [Default::default(); COLUMNS];
    let mut applier = Applier { base, starts, input, out, columns, leader: None, at: 0, row: 0 };
    while let Some((operation, count)) = applier.input.operation()? {
        applier.run(operation, count)?;
        require(applier.out.len() <= size, "a delta yields more than it claims")?;
    }
    require(out.len() == size, "a delta yields less than it claims")
}

struct Applier<'a> {
    base: &'a [u8],
    /// Where each row of the base starts.
    starts: Vec<u32>,
    input: StreamReader<'a>,
    out: &'a mut Vec<u8>,
    /// For each column, its setting and its last change.
    columns: [(Setting, Change); COLUMNS],
    /// The first change in the current row or stretch.
    leader: Option<Change>,
    /// The place in the base.
    at: usize,
    /// The row that `at` was in after the last operation on rows. It saves a search if `at` has not
    /// moved since.
    row: usize,
}

impl Applier<'_> {
    #[inline(always)]
    fn run(&mut self, operation: Operation, count: u64) -> Parsed<()> {
        let len = count.min(2 * MAX_SIZE as u64) as usize;
        match operation {
            Operation::Insert => self.out.extend_from_slice(self.input.literals.take(len)?),
            Operation::Seek => {
                let to = varint::take_step(self.at as u64, count);
                self.at = (to <= self.base.len() as u64).then_some(to as usize).ok_or(OUTSIDE)?;
            }
            Operation::Copy => self.copy(self.at + len)?,
            Operation::Rewrite => {
                self.leader = None;
                let mut from = self.at;
                for _ in 0..len {
                    let (place, old) = Number::find(self.base, from).ok_or(OUTSIDE)?;
                    let column = column::by_label(&self.base[from..place.start]);
                    from = place.end;
                    self.rewrite(place, old, column)?;
                }
                self.copy(from)?;
            }
            Operation::SeekRows => {
                let to = varint::take_step(self.current_row() as u64, count);
                self.at = self.enter_row(to.min(u32::MAX.into()) as usize)?;
            }
            Operation::CopyRows => {
                let end = self.enter_row(self.current_row() + len)?;
                self.copy(end)?;
            }
            Operation::RewriteRows => (0..len).try_for_each(|_| self.rewrite_row())?,
        }
        Ok(())
    }

    /// Copies the base up to `end`.
    #[inline(always)]
    fn copy(&mut self, end: usize) -> Parsed<()> {
        self.out.extend_from_slice(self.base.get(self.at..end).ok_or(OUTSIDE)?);
        self.at = end;
        Ok(())
    }

    #[inline(always)]
    fn current_row(&self) -> usize {
        match self.starts[self.row] as usize == self.at {
            true => self.row,
            false => self.starts.partition_point(|&start| start as usize <= self.at) - 1,
        }
    }

    /// Where a row starts.
    #[inline(always)]
    fn enter_row(&mut self, row: usize) -> Parsed<usize> {
        let start = *self.starts.get(row).ok_or(OUTSIDE)?;
        self.row = row;
        Ok(start as usize)
    }

    #[inline(always)]
    fn rewrite_row(&mut self) -> Parsed<()> {
        let end = self.enter_row(self.current_row() + 1)?;
        let (text, mut from, mut column) = (&self.base[..end], self.at, 0);
        self.leader = None;
        while let Some((place, old)) = Number::find(text, from) {
            column = column::by_place(column, &text[from..place.start]);
            from = place.end;
            self.rewrite(place, old, column)?;
        }
        self.copy(end)
    }

    /// If the number at `place` changes, copies the text up to it and writes the new one.
    #[inline(always)]
    fn rewrite(&mut self, place: Range<usize>, old: Number, column: u8) -> Parsed<()> {
        let (setting, last) = &mut self.columns[usize::from(column)];
        let mut code = self.input.code()?;
        if code == UNCHANGED {
            *last = Change { old, new: old };
            return Ok(());
        }
        if code == SETTING {
            *setting = Setting::parse(self.input.code()?)?;
            code = self.input.code()?;
        }
        let step = code.checked_sub(DIFFERENCE).ok_or(Error::Invalid("a setting is of no use"))?;
        let style = setting.style.unwrap_or(Style::of(old));
        let predicted =
            setting.rule.predict(old, style.most, last, &self.leader.unwrap_or_default());
        let new = style.spell(column::corrected(predicted, step)?);
        *last = Change { old, new };
        self.leader.get_or_insert(*last);
        self.copy(place.start)?;
        new.write(self.out);
        self.at = place.end;
        require(self.out.len() <= MAX_SIZE, "a delta yields more than it claims")
    }
}
