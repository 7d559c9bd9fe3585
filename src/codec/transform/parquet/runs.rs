//! Writes numbers in [runs](crate::codec::parquet::hybrid), cut where the file's writer cut them.
//!
//! Every writer is greedy. At each step it looks for a repeat that is long enough, and otherwise
//! packs some numbers. Writers differ only in a few sizes, which make up a *habit*. Runs that fit no
//! habit are listed.

use super::fix::take_bytes;
use crate::codec::parquet::hybrid::{Runs, pack};
use crate::codec::transform::recipe::put_string;
use crate::codec::varint::{self, Cursor};
use crate::codec::{Parsed, require};

#[derive(Clone, Copy)]
struct Habit {
    /// The fewest equal numbers that make a repeat.
    shortest: usize,
    /// How many numbers are packed before a repeat is looked for again.
    step: usize,
    /// The most numbers in a packed run.
    longest: usize,
    /// Whether equal numbers at the end make a repeat however few they are, unless a packed run is
    /// open.
    repeats_end: bool,
    padding: Padding,
}

/// What fills up the last step.
#[derive(Clone, Copy, PartialEq)]
enum Padding {
    Zeros,
    /// The numbers that were in those places at the step before, or zeros if there was none.
    Stale,
    /// The run ends with the byte that has its last number.
    Absent,
}

const NEVER: usize = usize::MAX;
const ARROW: Habit =
    Habit { shortest: 8, step: 8, longest: 504, repeats_end: true, padding: Padding::Zeros };
const DUCKDB: Habit = Habit { shortest: 4, step: 256, longest: 256, ..ARROW };
const PACKED: Habit = Habit { shortest: NEVER, longest: NEVER, repeats_end: false, ..ARROW };

/// In the order of their numbers.
const HABITS: [Habit; 9] = [
    // Arrow, in C++, Rust and Go.
    ARROW,
    // Java, as in Spark.
    Habit { repeats_end: false, ..ARROW },
    Habit { longest: 512, ..ARROW },
    // Polars.
    Habit { shortest: 9, longest: 8192, ..PACKED },
    Habit { padding: Padding::Stale, ..DUCKDB },
    DUCKDB,
    // Older DuckDB, which never packs.
    Habit { shortest: 1, ..ARROW },
    // fastparquet and others, which never repeat.
    Habit { padding: Padding::Absent, ..PACKED },
    PACKED,
];

/// The most padding in a listed run.
const MAX_PADDING: usize = 1 << 10;

/// Where the runs of one section of a page are cut.
#[derive(Clone, Copy)]
pub(super) enum Cuts<'a> {
    /// The number of a habit.
    Habit(usize),
    /// How many bytes the last run lacks, and the header of each run.
    Listed(&'a [u8]),
}

impl<'a> Cuts<'a> {
    pub(super) fn put(self, out: &mut Vec<u8>) {
        match self {
            Cuts::Habit(number) => out.push(number as u8 + 1),
            Cuts::Listed(list) => {
                out.push(0);
                put_string(out, list);
            }
        }
    }

    pub(super) fn take(input: &mut Cursor<'a>) -> Parsed<Self> {
        Ok(match input.up_to(HABITS.len())?.checked_sub(1) {
            Some(number) => Cuts::Habit(number),
            None => Cuts::Listed(take_bytes(input)?),
        })
    }

    /// Finds the cuts of some `runs`. If they follow a habit, it returns nothing and sets `habit`,
    /// which is also tried first. Otherwise it returns their list. A habit that only gets the
    /// padding wrong will do.
    pub(super) fn find(runs: Runs<'_>, habit: &mut usize) -> Parsed<Vec<u8>> {
        let (mut numbers, mut made, mut inexact) = (Vec::new(), Vec::new(), None);
        let real = &runs.bytes[..runs.decode(&mut numbers, |number| number as u32)?];
        for number in [*habit].into_iter().chain((0..HABITS.len()).filter(|it| it != habit)) {
            made.clear();
            HABITS[number].encode(&numbers, runs.width, &mut made);
            if made == real {
                inexact = Some(number);
                break;
            }
            if inexact.is_none()
                && made.len() == real.len()
                && listed(Runs { bytes: &made, ..runs })? == listed(runs)?
            {
                inexact = Some(number);
            }
        }
        let Some(number) = inexact else { return listed(runs) };
        *habit = number;
        Ok(Vec::new())
    }

    /// The cuts for what [`Cuts::find`] gave.
    pub(super) fn from_parts(habit: usize, list: &'a [u8]) -> Self {
        if list.is_empty() { Cuts::Habit(habit) } else { Cuts::Listed(list) }
    }

    /// Appends `numbers` of `width` bits, at most 32.
    pub(super) fn encode<T: Number>(
        self,
        numbers: &[T],
        width: u32,
        out: &mut Vec<u8>,
    ) -> Parsed<()> {
        let mut list = match self {
            Cuts::Habit(number) => {
                HABITS[number].encode(numbers, width, out);
                return Ok(());
            }
            Cuts::Listed(list) => Cursor::new(list),
        };
        let (start, lacking, mut rest) = (out.len(), list.up_to(4 * MAX_PADDING)?, numbers);
        while !rest.is_empty() {
            let header = list.up_to(u32::MAX as usize)?;
            let count = (header / 2).saturating_mul(if header & 1 == 1 { 8 } else { 1 });
            let run;
            (run, rest) = rest.split_at(count.min(rest.len()));
            if header & 1 == 1 {
                require(count - run.len() <= MAX_PADDING, "a run has too much padding")?;
                put_packed(run, count, width, out);
            } else {
                put_repeat(run.first().copied().unwrap_or_default(), count, width, out);
            }
        }
        out.truncate(start.max(out.len().saturating_sub(lacking)));
        varint::finished(&[list])
    }
}

/// A level, an index or a boolean.
pub(super) trait Number: Copy + Default + Eq + Into<u64> {}
impl<T: Copy + Default + Eq + Into<u64>> Number for T {}

fn listed(runs: Runs<'_>) -> Parsed<Vec<u8>> {
    let (mut headers, mut lacking, mut list) = (Vec::new(), 0, Vec::new());
    runs.walk(|header, _, bytes| {
        varint::put(&mut headers, header);
        lacking =
            (header & 1) * (header / 2 * u64::from(runs.width)).saturating_sub(bytes.len() as u64);
    })?;
    varint::put(&mut list, lacking);
    Ok([list, headers].concat())
}

impl Habit {
    fn encode<T: Number>(self, numbers: &[T], width: u32, out: &mut Vec<u8>) {
        // The numbers from `open` up to `at` are still to be packed.
        let (mut open, mut at, mut last_step) = (0, 0, &numbers[..0]);
        while at < numbers.len() {
            let rest = &numbers[at..];
            let equal = if self.shortest == NEVER { 0 } else { leading_equals(rest) };
            if equal >= self.shortest || self.repeats_end && equal == rest.len() && open == at {
                put_packed(&numbers[open..at], at - open, width, out);
                put_repeat(rest[0], equal, width, out);
                at += equal;
                open = at;
            } else if let Some(step) = rest.get(..self.step) {
                (at, last_step) = (at + self.step, step);
                if at - open >= self.longest {
                    put_packed(&numbers[open..at], at - open, width, out);
                    open = at;
                }
            } else {
                break;
            }
        }
        let (run, start) = (&numbers[open..], out.len());
        let count = run.len().next_multiple_of(self.step);
        if self.padding == Padding::Stale && run.len() < count {
            let stale = last_step.get(run.len() % self.step..).unwrap_or_default();
            return put_packed(&[run, stale].concat(), count, width, out);
        }
        put_packed(run, count, width, out);
        if self.padding == Padding::Absent {
            out.truncate(start.max(out.len() - (count - run.len()) * width as usize / 8));
        }
    }
}

/// How many of `numbers` equal the first before one does not.
#[inline]
fn leading_equals<T: Number>(numbers: &[T]) -> usize {
    let first = numbers[0];
    let all_equal = |block: &&[T; 8]| block.iter().fold(true, |all, &it| all & (it == first));
    let blocks = 8 * numbers.as_chunks().0.iter().take_while(all_equal).count();
    blocks + numbers[blocks..].iter().take_while(|&&it| it == first).count()
}

fn put_repeat<T: Number>(number: T, count: usize, width: u32, out: &mut Vec<u8>) {
    varint::put(out, 2 * count as u64);
    let end = out.len() + width.div_ceil(8) as usize;
    out.extend_from_slice(&number.into().to_le_bytes());
    out.truncate(end);
}

/// Writes a packed run of `count` numbers, unless that is 0. Zeros follow the given ones.
fn put_packed<T: Number>(numbers: &[T], count: usize, width: u32, out: &mut Vec<u8>) {
    if count > 0 {
        varint::put(out, count as u64 / 4 + 1);
        let end = out.len() + count / 8 * width as usize;
        pack(numbers.iter().map(|&number| number.into()), width, out);
        out.resize(end, 0);
    }
}
