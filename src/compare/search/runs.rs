//! Turns the comings and goings of lines into runs of versions.
//!
//! Each distinct line has a count of its copies in the version at hand. Going back in time, a run
//! opens when the count leaves 0, and closes when it returns there.

use foldhash::HashMap;

use super::pattern::Shown;

/// What is the same in all versions of a run.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Line {
    pub member: Vec<u8>,
    pub text: Vec<u8>,
    /// Whether the line goes on before `text`, and after it.
    pub is_cut: [bool; 2],
}

impl Line {
    /// The line, and its column.
    pub(super) fn new(member: &[u8], Shown { text, is_cut, column }: Shown<'_>) -> (Line, usize) {
        (Line { member: member.to_vec(), text: text.to_vec(), is_cut }, column)
    }
}

/// A line, and the indexes of the first and the last of consecutive versions that hold it.
#[derive(Debug)]
pub(crate) struct Run {
    pub line: Line,
    pub first: usize,
    pub last: usize,
    /// Orders the lines of the first version.
    position: (usize, usize),
}

/// One copy of a line in a version.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    /// Where its line starts.
    pub at: usize,
    pub column: usize,
    /// The number of the distinct line.
    pub line: usize,
}

#[derive(Default)]
pub(super) struct Runs {
    numbers: HashMap<Line, usize>,
    /// For each line's number, its copies and the last version of its open run.
    open: Vec<(usize, usize)>,
    /// The first copy in the first version, and the first and the last version.
    closed: Vec<(Hit, usize, usize)>,
}

impl Runs {
    /// Counts a copy that `version` has, and that was not carried over from the next.
    pub(super) fn enter(
        &mut self,
        (line, column): (Line, usize),
        at: usize,
        version: usize,
    ) -> Hit {
        let line = *self.numbers.entry(line).or_insert(self.open.len());
        if line == self.open.len() {
            self.open.push((0, 0));
        }
        let (copies, last) = &mut self.open[line];
        if *copies == 0 {
            *last = version;
        }
        *copies += 1;
        Hit { at, column, line }
    }

    /// Takes away copies that `version` has, once all those of the one before have entered.
    pub(super) fn leave(&mut self, hits: &[Hit], version: usize) {
        for &hit in hits.iter().rev() {
            let (copies, last) = &mut self.open[hit.line];
            *copies -= 1;
            if *copies == 0 {
                self.closed.push((hit, version, *last));
            }
        }
    }

    pub(super) fn finished(self) -> Vec<Run> {
        let mut lines: Vec<_> = self.numbers.into_iter().collect();
        lines.sort_unstable_by_key(|(_, number)| *number);
        let run = |(hit, first, last): (Hit, _, _)| Run {
            line: lines[hit.line].0.clone(),
            first,
            last,
            position: (hit.at, hit.column),
        };
        self.closed.into_iter().map(run).collect()
    }
}

/// Joins the runs of searches that met end to end, and puts all in the order of their appearance.
pub(crate) fn joined(mut runs: Vec<Run>) -> Vec<Run> {
    runs.sort_unstable_by_key(|run| (run.first, run.position));
    let mut latest: HashMap<&Line, usize> = HashMap::default();
    // For each run, the last version that it reaches, unless it goes on from an earlier one.
    let mut lasts: Vec<Option<usize>> = Vec::with_capacity(runs.len());
    for (at, run) in runs.iter().enumerate() {
        let earlier = latest.entry(&run.line).or_insert(at);
        lasts.push(None);
        if lasts[*earlier].is_none_or(|last| last + 1 != run.first) {
            *earlier = at;
        }
        lasts[*earlier] = Some(run.last);
    }
    runs.into_iter().zip(lasts).filter_map(|(run, last)| Some(Run { last: last?, ..run })).collect()
}
