//! Charts a column of numbers over time, with a line for each of a few records.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt::Write;

use deltastore::data::{Run, Table};

use super::grid;
use crate::chart::Frame;
use crate::format;
use crate::html::{Html, markup};
use crate::site::address::Address;
use crate::table::text::number;

/// Most records in a chart. The style has a colour for each.
const LINES: usize = 6;

/// The chart is drawn twice, so that its labels can be read on any screen. Each has so many dates.
const SIZES: [(&str, Frame, usize); 2] = [
    ("full", Frame { width: 1100.0, height: 300.0 }, 5),
    ("narrow", Frame { width: 380.0, height: 240.0 }, 2),
];

/// So many rows decide which column is charted if the visitor has chosen none.
const SAMPLE: usize = 5000;

/// In seconds. A chart of a longer time is labelled with days, not times of day.
const FIVE_DAYS: f64 = 432_000.0;

/// A time for which a record had one number.
struct Step {
    from: f64,
    to: Option<f64>,
    value: f64,
}

/// The column that names a record for people: one such as `Name`, or else the first.
pub fn label_column(table: &Table) -> usize {
    let is_name = |column: &String| {
        let last = column.rsplit('.').next().unwrap_or_default();
        ["name", "title"].iter().any(|it| last.eq_ignore_ascii_case(it))
    };
    table.columns.iter().position(is_name).unwrap_or(0)
}

fn value(run: &Run, column: usize) -> Option<f64> {
    // The limit leaves room to work out the scale without an overflow.
    number(grid::text(&run.values[column])).filter(|value| value.abs() < 1e300)
}

fn key(table: &Table, run: &Run) -> Vec<String> {
    run.values[..table.key.len()].iter().map(|it| grid::text(it).to_owned()).collect()
}

/// Of some columns, the one whose numbers change most often within a record.
pub fn liveliest(table: &Table, columns: &[usize]) -> Option<usize> {
    let (mut latest, mut changes) = (HashMap::new(), vec![0; columns.len()]);
    for run in table.runs().take(SAMPLE) {
        let values = Vec::from_iter(columns.iter().map(|&column| value(&run, column)));
        let before = latest.insert(key(table, &run), values.clone()).unwrap_or_default();
        (0..before.len()).for_each(|at| changes[at] += usize::from(before[at] != values[at]));
    }
    (0..columns.len()).min_by_key(|&at| Reverse(changes[at])).map(|at| columns[at])
}

/// What is known of one record's numbers, so far.
struct Record {
    /// How many records came before it.
    place: usize,
    changes: usize,
    value: f64,
    last_version: u64,
    /// Whether two of its runs are in one version, so that no single line could show them.
    overlaps: bool,
}

/// The records whose number changed most often, each with its latest run, and how many records
/// there are in all.
fn busiest(table: &Table, column: usize) -> (Vec<(Run, Vec<Step>)>, usize) {
    let mut records = HashMap::new();
    for run in table.runs() {
        let (Some(value), place) = (value(&run, column), records.len()) else { continue };
        let new = Record { place, changes: 0, value, last_version: 0, overlaps: false };
        let record = records.entry(key(table, &run)).or_insert(new);
        record.changes += usize::from(record.value != value);
        record.overlaps |= run.first <= record.last_version;
        (record.value, record.last_version) = (value, run.last);
    }
    let mut ranked = Vec::from_iter(records.iter().filter(|(_, record)| !record.overlaps));
    ranked.sort_unstable_by_key(|(_, record)| (Reverse(record.changes), record.place));
    ranked.truncate(LINES);
    let mut lines = Vec::from_iter(ranked.iter().map(|_| (None, Vec::new())));
    for run in table.runs() {
        let key = key(table, &run);
        if let Some((at, value)) =
            ranked.iter().position(|it| *it.0 == key).zip(value(&run, column))
        {
            lines[at].1.push(Step { from: run.from as f64, to: run.to.map(|it| it as f64), value });
            lines[at].0 = Some(run);
        }
    }
    (lines.into_iter().filter_map(|(run, steps)| Some((run?, steps))).collect(), records.len())
}

/// A run that is current is drawn up to the time `newest`.
pub fn chart(here: &Address, table: &Table, column: usize, newest: i64) -> Html {
    let (lines, records) = busiest(table, column);
    let steps = || lines.iter().flat_map(|(_, steps)| steps);
    let bounds = |numbers: &mut dyn Iterator<Item = f64>| {
        numbers
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], it| [low.min(it), high.max(it)])
    };
    if lines.is_empty() {
        return markup! {
            p : "Several records have these values at once. Choose one of them above to see a \
             chart.";
        };
    }
    let [start, mut end] =
        bounds(&mut steps().flat_map(|step| [Some(step.from), step.to]).flatten());
    if steps().any(|step| step.to.is_none()) || end == start {
        // What is current needs some width to be seen.
        end = end.max(newest as f64);
        end += ((end - start) * 0.02).max(1.0);
    }
    let levels = Levels::around(bounds(&mut steps().map(|step| step.value)));
    let label = |run: &Run| {
        format!("{:.80}", grid::shortened(grid::text(&run.values[label_column(table)])))
    };
    let mut title = grid::shortened(&table.columns[column]);
    if let ([(run, _)], false) = (&lines[..], table.key.is_empty()) {
        title = format!("{}: {title}", label(run));
    }
    let picture = |(class, frame, dates): (&str, Frame, usize)| {
        let date = |at| {
            format::in_words(
                (start + (end - start) * at as f64 / (dates - 1) as f64) as i64,
                end - start < FIVE_DAYS,
            )
        };
        let x = |time: Option<f64>| frame.x((time.unwrap_or(end) - start) / (end - start)).round();
        let marks = markup! {
            @ for (at, (_, steps)) in lines.iter().enumerate() {
                path(
                    class=format!("series s{at}"),
                    d=outline(steps, x, |value| frame.y(levels.share(value)))
                );
            }
        };
        markup! {
            div(class=class) {
                : frame.draw(
                    &title, &levels.labels(), &Vec::from_iter((0..dates).map(date)), marks
                );
            }
        }
    };
    markup! {
        h2 : &title;
        figure {
            : Html::from_iter(SIZES.map(picture));
            @ if records > 1 {
                figcaption {
                    @ for (at, (run, _)) in lines.iter().enumerate() {
                        a(class=format!("s{at}"), href=grid::record_address(here, table, run)) {
                            : label(run);
                        }
                    }
                    @ if records > lines.len() {
                        span(class="soft") {
                            : format!(
                                "The {} that changed most often, of {}",
                                lines.len(),
                                format::count(records as u64, "record")
                            );
                        }
                    }
                }
            }
        }
    }
}

/// A line in steps, which is broken where the record was absent. The steps that start at one place
/// across are drawn as one stroke from their lowest to their highest, so the line stays short.
fn outline(steps: &[Step], x: impl Fn(Option<f64>) -> f64, y: impl Fn(f64) -> f64) -> String {
    let (mut path, mut reached) = (String::new(), None);
    for same in steps.chunk_by(|one, next| x(Some(one.from)) == x(Some(next.from))) {
        let (first, last) = (&same[0], &same[same.len() - 1]);
        // Writing to a string cannot fail.
        let _ = match reached == Some(x(Some(first.from))) {
            true => write!(path, "V{}", y(first.value)),
            false => write!(path, "M{} {}", x(Some(first.from)), y(first.value)),
        };
        if same.len() > 1 {
            let values = || same.iter().map(|step| step.value);
            let [low, high] =
                [values().fold(first.value, f64::min), values().fold(first.value, f64::max)];
            let _ = write!(path, "V{}V{}V{}", y(low), y(high), y(last.value));
        }
        let _ = write!(path, "H{}", x(last.to));
        reached = Some(x(last.to));
    }
    path
}

/// Round numbers that span some values.
struct Levels {
    low: f64,
    step: f64,
    steps: usize,
}

impl Levels {
    fn around([low, high]: [f64; 2]) -> Levels {
        // A value that never changes is drawn in the middle.
        let margin = if high > low { 0.0 } else { (high.abs() / 10.0).max(1.0) };
        let (low, high) = (low - margin, high + margin);
        let span = (high - low).max(high.abs() * 1e-9).max(1e-200);
        let power = 10f64.powf((span / 5.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|it| it * power)
            .into_iter()
            .find(|it| 5.0 * it >= span)
            .unwrap_or(10.0 * power);
        let low = (low / step).floor() * step;
        Levels { low, step, steps: (((high - low) / step).ceil() as usize).clamp(1, 8) }
    }

    fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.step * self.steps as f64)
    }

    fn labels(&self) -> Vec<String> {
        let label = |at: usize| {
            let value = self.low + self.step * at as f64;
            match self.step {
                _ if value.abs() < self.step / 2.0 => "0".to_owned(),
                1e12.. | ..1e-6 => format!("{value:.2e}"),
                1e9.. => format!("{} bn", value / 1e9),
                1e6.. => format!("{} M", value / 1e6),
                1.0.. => format!(
                    "{}{}",
                    if value < 0.0 { "-" } else { "" },
                    indicatif::HumanCount(value.abs() as u64)
                ),
                step => format!("{value:.*}", (-step.log10() - 1e-9).ceil() as usize),
            }
        };
        (0..=self.steps).map(label).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_are_round_and_span_the_values() {
        assert_eq!(Levels::around([500.0, 963_309.0]).labels()[..2], ["0", "200,000"]);
        assert_eq!(
            Levels::around([-0.12, 0.1]).labels(),
            ["-0.15", "-0.10", "-0.05", "0", "0.05", "0.10"]
        );
        for bounds in [[7.0, 7.0], [0.0, 0.0], [-9e299, 9e299], [1e15, 1e15 + 1.0], [0.0, 5e-324]] {
            let levels = Levels::around(bounds);
            assert!(bounds.iter().all(|&it| (0.0..=1.0).contains(&levels.share(it))), "{bounds:?}");
        }
    }
}
